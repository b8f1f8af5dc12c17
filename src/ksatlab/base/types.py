"""Type aliases shared by all packages."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
# A Record is one element of a structured array. Kernels get it by reference, and use its fields as attributes.
Record = Any
# Params holds the parameters of a solver, a protocol or an ensemble, as plain JSON values.
Params = dict[str, Any]
# Series holds named groups of equally long columns, such as {"trace": {"step": ..., "energy": ...}}.
Series = dict[str, dict[str, Array]]
# This maps the name of each file of a user's code or data to the first 16 hex digits of its SHA-256.
Code = dict[str, str]
# This has the files that a result rests on, by their *owner*: the plugin, command or measure that read them.
Reads = dict[str, Code]
