"""The formula type, which supports mixed clause lengths, weights and hard clauses."""

import hashlib
import math
import operator
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property

import numpy as np

from ksatlab.base.errors import InputError
from ksatlab.base.jit import kernel
from ksatlab.base.types import Array
from ksatlab.formula.limits import MAX_WEIGHT, check_size

HARD = -1  # marks a hard clause in the array of weights


class Formula:
    """A CNF formula over the variables 1 to n, whose clauses may have weights.

    Get one from `generate`, `read` or `Formula.from_clauses`. The constructor is internal. Literals are
    signed as in DIMACS: 3 is variable 3, and -3 is its negation. No clause contains a variable twice, because
    repeated literals are merged and tautologies are dropped.

    Two formulas are equal if they have the same n, and the same clauses and weights in the same order. Do not
    modify a formula's attributes.

    Attributes:
        n (int): The number of variables.
        m (int): The number of clauses.
        k (int | None): The number of literals in each clause, or None if the clauses differ in length.
        literals (numpy.ndarray): The literals of all clauses in one flat int32 array; see `starts`.
        weights (numpy.ndarray | None): The weight of each clause as int64 or float64, with -1 for a hard
            clause. It is None for an unweighted formula.
        planted (numpy.ndarray | None): The solution that the ensemble planted, as a boolean for each
            variable, or None if there is none.

    Example:
        >>> import ksatlab
        >>> formula = ksatlab.Formula.from_clauses([[1, -2], [2, 3, -1]])
        >>> formula.n, formula.m, formula.k
        (3, 2, None)
        >>> formula.array.tolist()
        [[1, -2, 0], [2, 3, -1]]
    """

    def __init__(
        self,
        n: int,
        literals: Array,
        lengths: int | Array,
        weights: Array | None = None,
        whole: "Formula | None" = None,
    ) -> None:
        """This constructor is internal; use `Formula.from_clauses`.

        The clauses must already be normalised. `lengths` is K, or the length of each clause. If the formula
        is what remains of the formula `whole`, it measures energy in the same way as `whole`.
        """
        if not isinstance(lengths, int) and len(lengths) and lengths.min() == lengths.max() > 0:
            lengths = int(lengths[0])
        self.n = n
        self.k = lengths if isinstance(lengths, int) else None
        self.m = len(literals) // lengths if isinstance(lengths, int) else len(lengths)
        self.literals = literals
        self.weights = weights
        self.planted: Array | None = None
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
        """Build a formula from lists of literals.

        Args:
            clauses: The clauses, each a sequence of signed literals without a closing 0.
            n: The number of variables. The default is the largest variable in the clauses.
            weights: A weight from 0 to 2^63 - 1 for each clause, or None in place of a weight for a hard
                clause. By default the formula is unweighted.

        Returns:
            The formula, with repeated literals merged and tautologies dropped.

        Raises:
            InputError: A literal is not an integer, is 0 or exceeds n; a weight is out of range; the numbers
                of weights and clauses differ; or the formula is too large.

        Example:
            >>> import ksatlab
            >>> ksatlab.Formula.from_clauses([[1, 2], [-1], [-2]], weights=[None, 3, 5]).weights.tolist()
            [-1, 3, 5]
        """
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
        """The clause density m / n, or None if the formula has no variables."""
        return self.m / self.n if self.n else None

    @property
    def lengths(self) -> Array:
        """A read-only array with the number of literals in each clause."""
        return np.broadcast_to(np.asarray(self._lengths, np.int32), self.m)

    @cached_property
    def starts(self) -> Array:
        """An array of m + 1 offsets, such that clause c is `literals[starts[c]:starts[c + 1]]`."""
        starts = np.zeros(self.m + 1, np.uint32)
        np.cumsum(self.lengths, dtype=np.uint32, out=starts[1:])
        return starts

    @property
    def array(self) -> Array:
        """A new array with a row of signed literals for each clause. Shorter clauses are padded with zeros."""
        lengths = self.lengths
        rows = np.zeros((self.m, self.k or lengths.max(initial=0)), np.int32)
        rows[np.arange(rows.shape[1]) < lengths[:, None]] = self.literals
        return rows

    @cached_property
    def has_unequal_weights(self) -> bool:
        """Whether the weights make the energy differ from the number of violated clauses."""
        weights = self.weights
        return weights is not None and not (bool((weights == 1).all()) or bool((weights == HARD).all()))

    @cached_property
    def hard_weight(self) -> float:
        """The energy of a violated hard clause, which is the total weight of the soft clauses plus one."""
        return 1 if self.weights is None else total_weight(self.weights[self.weights != HARD]) + 1

    @cached_property
    def sha256(self) -> str:
        """The SHA-256 of n, the clauses and the weights, in hexadecimal.

        The comments, spacing and compression of a file do not affect it.
        """
        weights = "none" if self.weights is None else self.weights.dtype.name
        content = hashlib.sha256(f"{self.n} {self.m} {self.k or 0} {weights}\n".encode())
        for array in (self.literals, None if self.k else self.lengths, self.weights):
            if array is not None:
                content.update(np.ascontiguousarray(array, array.dtype.newbyteorder("<")).data)
        return content.hexdigest()

    def clauses(self) -> Iterator[list[int]]:
        """Iterate over the clauses in order.

        Yields:
            Each clause as a list of signed literals.
        """
        for clause in range(self.m):
            yield self.literals[self.starts[clause] : self.starts[clause + 1]].tolist()

    def subset(self, keep: Array) -> "Formula":
        """Select some of the clauses.

        Args:
            keep: A numpy array with a boolean for each clause, which is true for the clauses to keep.

        Returns:
            A new formula with the same variables, and with the selected clauses and their weights. It has no
            planted solution.

        Raises:
            ValueError: `keep` does not have m elements. For a weighted formula the error is an IndexError.
        """
        weights = None if self.weights is None else self.weights[keep]
        return Formula(self.n, self.literals[np.repeat(keep, self.lengths)], self.lengths[keep], weights)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Formula):
            return False
        return self.sha256 == other.sha256 and self.hard_weight == other.hard_weight

    def __hash__(self) -> int:
        return hash(self.sha256)

    def __repr__(self) -> str:
        return f"<Formula n={self.n} m={self.m} k={self.k}{'' if self.weights is None else ' weighted'}>"


def total_weight(weights: Array) -> float:
    """Sum the weights: integers exactly, even beyond 64 bits, and real numbers with correct rounding."""
    if weights.dtype.kind == "f":
        return math.fsum(weights)
    return (int((weights >> 32).sum()) << 32) + int((weights & 0xFFFFFFFF).sum())


def _pack_weights(weights: Sequence[float | None], m: int) -> Array:
    if len(weights) != m:
        raise InputError(f"there are {m} clauses but {len(weights)} weights")
    soft = [weight for weight in weights if weight is not None]
    if not all(0 <= weight <= MAX_WEIGHT for weight in soft):
        raise InputError("weights must lie between 0 and 2^63 - 1, or be None for a hard clause")
    are_integers = all(weight == int(weight) for weight in soft)
    return np.array(
        [HARD if weight is None else weight for weight in weights], np.int64 if are_integers else float
    )


def normalise(
    n: int, literals: Array, lengths: Array, weights: Array | None
) -> tuple[Array, Array, Array | None]:
    """Return the literals, lengths and weights without repeated literals and without tautologies.

    `literals` and `lengths` are overwritten rather than copied, because they may be most of the process's memory.
    """
    used = _compact(literals, lengths, np.zeros(n + 1, np.int8))
    kept = lengths >= 0
    if kept.all():
        return literals[:used], lengths, weights
    return literals[:used], lengths[kept], None if weights is None else weights[kept]


@kernel
def _compact(literals: Array, lengths: Array, sign_seen: Array) -> int:
    """Return the number of literals that remain. A tautology gets the length -1."""
    read = written = 0
    for clause in range(len(lengths)):
        first = written
        tautology = False
        for position in range(read, read + lengths[clause]):
            literal = literals[position]
            sign = 1 if literal > 0 else -1
            seen = sign_seen[abs(literal)]
            if seen == 0:
                sign_seen[abs(literal)] = sign
                literals[written] = literal
                written += 1
            elif seen != sign:
                tautology = True
        read += lengths[clause]
        for position in range(first, written):
            sign_seen[abs(literals[position])] = 0
        lengths[clause] = -1 if tautology else written - first
        if tautology:
            written = first
    return written
