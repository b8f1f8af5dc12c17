"""A binary tree over the variables that always knows the least key, and draws among those that have it.

Node 1 is the root, node i has the children 2i and 2i + 1, and the leaves come last. Each node holds the least
key below it and the tickets of the leaves with that key. An update stops as soon as a node is unchanged.
"""

import math

import numpy as np

from ksatlab.base.intrinsics import select, unsigned
from ksatlab.base.jit import inline
from ksatlab.base.types import Array, Record
from ksatlab.solvers.local.engine.moves import below
from ksatlab.solvers.local.engine.state import State

NODE = np.dtype([("key", np.float64), ("tickets", np.int64)])
OUT = math.inf  # the key of a variable that may not be drawn


def new_tree(n: int) -> Array:
    tree = np.zeros(2 << max(n - 1, 1).bit_length(), NODE)
    tree["key"] = OUT
    return tree


@inline
def least_key(s: State) -> float:
    return s.memory.tree[1].key


@inline
def set_leaf(s: State, variable: int, key: float, tickets: int) -> None:
    """To be followed by `rebuild`."""
    leaf = s.memory.tree[len(s.memory.tree) // 2 + variable]
    leaf.key, leaf.tickets = key, tickets


@inline
def _joined(key: float, tickets: int, other: Record) -> tuple[float, int]:
    least = min(key, other.key)
    return least, select(key == least, tickets, 0) + select(other.key == least, other.tickets, 0)


@inline
def update(s: State, variable: int, key: float, tickets: int) -> None:
    """The winner so far stays in registers, so no level waits for the store of the one below."""
    tree, node = s.memory.tree, unsigned(len(s.memory.tree) // 2 + variable)
    while (tree[node].key != key) | (tree[node].tickets != tickets):
        tree[node].key, tree[node].tickets = key, tickets
        if node == 1:
            return
        key, tickets = _joined(key, tickets, tree[unsigned(node ^ 1)])
        node = unsigned(node >> 1)


@inline
def rebuild(s: State) -> None:
    tree = s.memory.tree
    for node in range(len(tree) // 2 - 1, 0, -1):
        tree[node].key, tree[node].tickets = _joined(
            tree[2 * node].key, tree[2 * node].tickets, tree[2 * node + 1]
        )


@inline
def draw_least(s: State) -> int:
    """A variable of least key, with chances in proportion to its tickets."""
    tree, leaves = s.memory.tree, len(s.memory.tree) // 2
    key, ticket, node = tree[1].key, below(s, tree[1].tickets), 1
    while node < leaves:
        left = tree[unsigned(2 * node)]
        on_the_left = select(left.key == key, left.tickets, 0)
        goes_right = ticket >= on_the_left
        node, ticket = 2 * node + goes_right, ticket - select(goes_right, on_the_left, 0)
    return node - leaves
