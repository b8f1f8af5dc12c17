"""The one formula type: mixed clause lengths, weights and hard clauses."""

import hashlib
import math
import operator
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property

import numpy as np

from ksatlab.base.errors import InputError
from ksatlab.base.types import Array
from ksatlab.formula.limits import MAX_WEIGHT, check_size
from ksatlab.formula.normalise import normalise

HARD = -1  # stands in the weight array for a hard clause


class Formula:
    """Clauses over the variables 1..n. Make one with `generate`, `read` or `Formula.from_clauses`.

    No clause holds a variable twice: repeated literals are merged, and tautologies dropped.
    """

    def __init__(
        self,
        n: int,
        literals: Array,
        lengths: int | Array,
        weights: Array | None = None,
        whole: "Formula | None" = None,
    ) -> None:
        """Internal: takes clauses that are already normal. `lengths` is K, or each clause's length.

        What is left of a formula `whole` measures energy as that does.
        """
        if not isinstance(lengths, int) and len(lengths) and lengths.min() == lengths.max() > 0:
            lengths = int(lengths[0])
        self.n = n
        self.k = lengths if isinstance(lengths, int) else None
        self.m = len(literals) // lengths if isinstance(lengths, int) else len(lengths)
        self.literals = literals  # int32, signed as in DIMACS
        self.weights = weights  # None for plain CNF; else int64 or float64, with HARD for hard clauses
        self.planted: Array | None = (
            None  # a boolean for each variable, where an ensemble has hidden a solution
        )
        self._lengths = lengths
        if whole is not None:
            self.hard_weight, self.has_unequal_weights = whole.hard_weight, whole.has_unequal_weights

    @classmethod
    def from_clauses(
        cls,
        clauses: Iterable[Sequence[int]],
        *,
        n: int | None = None,
        weights: Sequence[float | None] | None = None,
    ) -> "Formula":
        """Clauses are lists of signed literals. A weight of None makes its clause hard."""
        try:
            listed = [[operator.index(literal) for literal in clause] for clause in clauses]
        except TypeError as error:
            raise InputError(f"clauses must be lists of whole numbers: {error}") from None
        flat = [literal for clause in listed for literal in clause]
        largest = max(map(abs, flat), default=0)
        n = largest if n is None else n
        if 0 in flat or largest > n:
            raise InputError(f"literals must lie between -{n} and {n}, and not be 0")
        check_size(n, len(listed), len(flat))
        lengths = np.array([len(clause) for clause in listed], np.int32)
        packed = None if weights is None else _pack_weights(weights, len(listed))
        return cls(n, *normalise(n, np.array(flat, np.int32), lengths, packed))

    @property
    def alpha(self) -> float | None:
        return self.m / self.n if self.n else None

    @property
    def lengths(self) -> Array:
        return np.broadcast_to(np.asarray(self._lengths, np.int32), self.m)

    @cached_property
    def starts(self) -> Array:
        """Clause c is `literals[starts[c]:starts[c + 1]]`."""
        starts = np.zeros(self.m + 1, np.uint32)
        np.cumsum(self.lengths, dtype=np.uint32, out=starts[1:])
        return starts

    @property
    def array(self) -> Array:
        """A new array with a row of signed literals for each clause. Shorter clauses are filled up with zeros."""
        lengths = self.lengths
        rows = np.zeros((self.m, self.k or lengths.max(initial=0)), np.int32)
        rows[np.arange(rows.shape[1]) < lengths[:, None]] = self.literals
        return rows

    @cached_property
    def has_unequal_weights(self) -> bool:
        """Whether the energy is anything but the number of violated clauses."""
        weights = self.weights
        return weights is not None and not (bool((weights == 1).all()) or bool((weights == HARD).all()))

    @cached_property
    def hard_weight(self) -> float:
        """What a violated hard clause adds to the energy: one more than all soft clauses together."""
        return 1 if self.weights is None else total_weight(self.weights[self.weights != HARD]) + 1

    @cached_property
    def sha256(self) -> str:
        """A digest of the clauses alone: comments, spacing and compression of a file do not change it."""
        weights = "none" if self.weights is None else self.weights.dtype.name
        content = hashlib.sha256(f"{self.n} {self.m} {self.k or 0} {weights}\n".encode())
        for array in (self.literals, None if self.k else self.lengths, self.weights):
            if array is not None:
                content.update(np.ascontiguousarray(array, array.dtype.newbyteorder("<")).data)
        return content.hexdigest()

    def clauses(self) -> Iterator[list[int]]:
        for clause in range(self.m):
            yield self.literals[self.starts[clause] : self.starts[clause + 1]].tolist()

    def subset(self, keep: Array) -> "Formula":
        """The clauses for which `keep` is true."""
        weights = None if self.weights is None else self.weights[keep]
        return Formula(self.n, self.literals[np.repeat(keep, self.lengths)], self.lengths[keep], weights)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Formula) and (self.sha256, self.hard_weight) == (
            other.sha256,
            other.hard_weight,
        )

    def __hash__(self) -> int:
        return hash(self.sha256)

    def __repr__(self) -> str:
        return f"<Formula n={self.n} m={self.m} k={self.k}{'' if self.weights is None else ' weighted'}>"


def total_weight(weights: Array) -> float:
    """An exact int for whole weights, whose sum may pass 64 bits; a correctly rounded float otherwise."""
    if weights.dtype.kind == "f":
        return math.fsum(weights)
    return (int((weights >> 32).sum()) << 32) + int((weights & 0xFFFFFFFF).sum())


def _pack_weights(weights: Sequence[float | None], m: int) -> Array:
    if len(weights) != m:
        raise InputError(f"there are {m} clauses but {len(weights)} weights")
    soft = [weight for weight in weights if weight is not None]
    if not all(0 <= weight <= MAX_WEIGHT for weight in soft):
        raise InputError("weights must lie between 0 and 2^63 - 1, or be None for a hard clause")
    whole = all(weight == int(weight) for weight in soft)
    return np.array([HARD if weight is None else weight for weight in weights], np.int64 if whole else float)
