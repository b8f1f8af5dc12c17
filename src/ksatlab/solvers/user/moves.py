"""The functions that a user's move rule calls.

Unlike the engine's functions, these check their indices, so that a mistake fails a run and does not crash its
rank. For those that take no index, `ksatlab.plugins` gives the engine's own.
"""

from ksatlab.base.intrinsics import signed, wide_unsigned
from ksatlab.base.jit import inline
from ksatlab.base.types import Array
from ksatlab.solvers.local.engine import moves
from ksatlab.solvers.local.engine.entries import all_entries, false_entries, true_entries
from ksatlab.solvers.local.engine.layouts import choice
from ksatlab.solvers.local.engine.scores import formula_weight
from ksatlab.solvers.local.engine.state import State

NEVER = 2**62  # the age of a variable that has not been flipped since the last restart


@inline
def _checked_variable(s: State, variable: int) -> int:
    if wide_unsigned(variable) >= wide_unsigned(s.n):
        raise IndexError("a variable is out of range: they count from 0 to s.n - 1")
    return variable


@inline
def _checked_clause(s: State, clause: int) -> int:
    if wide_unsigned(clause) >= wide_unsigned(s.m):
        raise IndexError("a clause is out of range: they count from 0 to s.m - 1")
    return clause


@inline
def step_count(s: State) -> int:
    """Count the steps of the search.

    Args:
        s: The search state, which is the move rule's first argument.

    Returns:
        The number of steps taken before the current one.
    """
    return s.now.step


@inline
def age(s: State, variable: int) -> int:
    """Count the steps since a variable was last flipped.

    Args:
        s: The search state, which is the move rule's first argument.
        variable: A variable, from 0 to `s.n - 1`.

    Returns:
        1 if the previous step flipped the variable, 2 if the step before it did, and so on. The result is 0
        if the current step has flipped it, and 2^62 if it has not been flipped since the last restart.

    Raises:
        IndexError: The variable is out of range.
    """
    if wide_unsigned(variable) >= wide_unsigned(len(s.memory.steps_of_flips)):
        raise IndexError("a variable is out of range: they count from 0 to s.n - 1")
    flipped = s.memory.steps_of_flips[wide_unsigned(variable)]
    return s.now.step + 1 - flipped if flipped else NEVER


@inline
def violated_at(s: State, index: int) -> int:
    """Look up a clause in the list of violated clauses. Each flip changes the order of that list.

    Args:
        s: The search state, which is the move rule's first argument.
        index: A position in the list, from 0 to `violated_count(s) - 1`. Hard clauses come first.

    Returns:
        The index of the clause in the formula.

    Raises:
        IndexError: The index is out of range.
    """
    if not 0 <= index < moves.violated_count(s):
        raise IndexError("an index is out of range: violated_at counts from 0 to violated_count - 1")
    return moves.violated_at(s, index)


@inline
def clause_length(s: State, clause: int) -> int:
    """Count the literals of a clause.

    Args:
        s: The search state, which is the move rule's first argument.
        clause: A clause, from 0 to `s.m - 1`.

    Returns:
        The number of literals.

    Raises:
        IndexError: The clause is out of range.
    """
    return moves.clause_length(s, _checked_clause(s, clause))


@inline
def variable_in(s: State, clause: int, place: int) -> int:
    """Look up the variable of a literal in a clause.

    Args:
        s: The search state, which is the move rule's first argument.
        clause: A clause, from 0 to `s.m - 1`.
        place: The position of a literal in the clause, from 0 to `clause_length(s, clause) - 1`.

    Returns:
        The variable, from 0 to `s.n - 1`.

    Raises:
        IndexError: The clause or the place is out of range.
    """
    if not 0 <= place < clause_length(s, clause):
        raise IndexError("a place is out of range: they count from 0 to clause_length - 1")
    return moves.variable_in(s, clause, place)


@inline
def is_true(s: State, clause: int, place: int) -> bool:
    """Evaluate a literal of a clause.

    Args:
        s: The search state, which is the move rule's first argument.
        clause: A clause, from 0 to `s.m - 1`.
        place: The position of a literal in the clause, from 0 to `clause_length(s, clause) - 1`.

    Returns:
        Whether the literal is true under the current assignment.

    Raises:
        IndexError: The clause or the place is out of range.
    """
    value = s.value[variable_in(s, clause, place)]
    return value == (s.literals[moves.clause_start(s, clause) + place] > 0)


@inline
def true_count(s: State, clause: int) -> int:
    """Count the true literals of a clause.

    Args:
        s: The search state, which is the move rule's first argument.
        clause: A clause, from 0 to `s.m - 1`.

    Returns:
        The number of literals that are true under the current assignment. It is 0 for a violated clause.

    Raises:
        IndexError: The clause is out of range.
    """
    return choice.true_count(s, _checked_clause(s, clause))


@inline
def clause_weight(s: State, clause: int) -> float:
    """Look up the weight of a clause, as `breaks` and `makes` count it.

    Args:
        s: The search state, which is the move rule's first argument.
        clause: A clause, from 0 to `s.m - 1`.

    Returns:
        The weight in units of the mean weight of the soft clauses, or 1 in an unweighted formula. A hard
        clause weighs more than all the soft clauses of any one literal together.

    Raises:
        IndexError: The clause is out of range.
    """
    return formula_weight(s, _checked_clause(s, clause))


@inline
def degree(s: State, variable: int) -> int:
    """Count the clauses that contain a variable.

    Args:
        s: The search state, which is the move rule's first argument.
        variable: A variable, from 0 to `s.n - 1`.

    Returns:
        The number of clauses that contain the variable or its negation.

    Raises:
        IndexError: The variable is out of range.
    """
    entries = all_entries(s, _checked_variable(s, variable))
    return signed(entries.stop - entries.start)


@inline
def clause_of(s: State, variable: int, index: int) -> int:
    """Look up one of the clauses that contain a variable.

    Args:
        s: The search state, which is the move rule's first argument.
        variable: A variable, from 0 to `s.n - 1`.
        index: A position in the variable's list of clauses, from 0 to `degree(s, variable) - 1`.

    Returns:
        The index of the clause in the formula.

    Raises:
        IndexError: The variable or the index is out of range.
    """
    if not 0 <= index < degree(s, variable):
        raise IndexError("an index is out of range: clause_of counts from 0 to degree - 1")
    return signed(s.occurrences[signed(all_entries(s, variable).start) + index])


@inline
def breaks(s: State, variable: int) -> float:
    """Compute the break count of a variable.

    Args:
        s: The search state, which is the move rule's first argument.
        variable: A variable, from 0 to `s.n - 1`.

    Returns:
        The total `clause_weight` of the clauses that flipping the variable would violate. In an unweighted
        formula, that is their number.

    Raises:
        IndexError: The variable is out of range.
    """
    return choice.breaks(s, _checked_variable(s, variable))


@inline
def makes(s: State, variable: int) -> float:
    """Compute the make count of a variable.

    Args:
        s: The search state, which is the move rule's first argument.
        variable: A variable, from 0 to `s.n - 1`.

    Returns:
        The total `clause_weight` of the clauses that flipping the variable would satisfy. In an unweighted
        formula, that is their number.

    Raises:
        IndexError: The variable is out of range.
    """
    return moves.makes(s, _checked_variable(s, variable))


@inline
def make2(s: State, variable: int) -> float:
    """Compute the second-level make count of a variable.

    Args:
        s: The search state, which is the move rule's first argument.
        variable: A variable, from 0 to `s.n - 1`.

    Returns:
        The total `clause_weight` of the clauses that flipping the variable would take from one true literal
        to two. In an unweighted formula, that is their number.

    Raises:
        IndexError: The variable is out of range.
    """
    return moves.make2(s, _checked_variable(s, variable))


@inline
def _sum_weights(s: State, entries: range, true_literals: int, weights: Array) -> float:
    """Sum the weights of the clauses among `entries` that have exactly `true_literals` true literals."""
    if len(weights) != s.m:
        raise IndexError("a clause is out of range of the weights, which must be a per_clause array")
    total = 0.0
    for entry in entries:
        clause = s.occurrences[entry]
        if choice.true_count(s, clause) == true_literals:
            total += weights[clause]
    return total


@inline
def weighted_breaks(s: State, variable: int, weights: Array) -> float:
    """Compute the break count of a variable with clause weights that the rule maintains.

    Args:
        s: The search state, which is the move rule's first argument.
        variable: A variable, from 0 to `s.n - 1`.
        weights: The weight of each clause, in an array that the rule declares with `per_clause`.

    Returns:
        The sum of `weights` over the clauses that flipping the variable would violate.

    Raises:
        IndexError: The variable is out of range, or `weights` does not have `s.m` elements.
    """
    return _sum_weights(s, true_entries(s, _checked_variable(s, variable)), 1, weights)


@inline
def weighted_makes(s: State, variable: int, weights: Array) -> float:
    """Compute the make count of a variable with clause weights that the rule maintains.

    Args:
        s: The search state, which is the move rule's first argument.
        variable: A variable, from 0 to `s.n - 1`.
        weights: The weight of each clause, in an array that the rule declares with `per_clause`.

    Returns:
        The sum of `weights` over the clauses that flipping the variable would satisfy.

    Raises:
        IndexError: The variable is out of range, or `weights` does not have `s.m` elements.
    """
    return _sum_weights(s, false_entries(s, _checked_variable(s, variable)), 0, weights)


@inline
def flip(s: State, variable: int) -> None:
    """Invert the value of a variable, and update the search state.

    A step may flip any number of variables, or none.

    Args:
        s: The search state, which is the move rule's first argument.
        variable: A variable, from 0 to `s.n - 1`.

    Raises:
        IndexError: The variable is out of range.
    """
    moves.flip(s, _checked_variable(s, variable))
    if len(s.memory.steps_of_flips):
        s.memory.steps_of_flips[variable] = s.now.step + 1
