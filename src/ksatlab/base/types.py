"""Type aliases shared by all packages."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
# One element of a structured array. Kernels get it by reference, and use its fields as attributes.
Record = Any
# A solver's or protocol's parameters, as plain JSON values.
Params = dict[str, Any]
# Groups of equally long columns, such as {"trace": {"step": ..., "energy": ...}}.
Series = dict[str, dict[str, Array]]
