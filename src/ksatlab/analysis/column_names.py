"""What the name of a table's column means, and how a user's names are kept apart from ours."""

from collections.abc import Collection, Iterable

# The column `x` of an estimate owns the columns with these endings, whether or not the table has them.
ESTIMATE_ENDINGS = ("_low", "_high", "_is_bound")
WHOLE_NUMBERS = ("k", "n", "max_weight", "planned", "instances", "solvable")


def is_internal(column: str) -> bool:
    """Tell whether a column only carries values to an analysis's charts and sentences, and is never written."""
    return column.startswith("_")


def user_columns(names: Iterable[str], ours: Collection[str], prefix: str) -> dict[str, str]:
    """Choose a column for each name that a user gave. It gets the prefix until it can be taken for no other.

    `ours` must hold each column that the table may have, so that a name does not depend on the runs.
    """
    taken = {column for name in ours for column in _owned_by(name)}
    columns = {}
    # The names that are free choose first, so that they stay as they are.
    for name in sorted(names, key=lambda name: (name in taken, name)):
        column = name
        while is_internal(column) or taken & _owned_by(column):
            column = prefix + column
        columns[name] = column
        taken |= _owned_by(column)
    return columns


def _owned_by(column: str) -> set[str]:
    return {column, *(column + ending for ending in ESTIMATE_ENDINGS)}
