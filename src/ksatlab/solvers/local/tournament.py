"""A binary tree over the variables that always knows the least key, and draws among those that have it.

Node 1 is the root, node i has the children 2i and 2i + 1, and the leaves come last. Each node holds the least
key below it and the tickets of the leaves with that key. An update stops as soon as a node is unchanged.
"""

import math

import numpy as np

from ksatlab.base.intrinsics import select, unsigned
from ksatlab.base.jit import inline
from ksatlab.base.types import Array
from ksatlab.solvers.local.moves import below
from ksatlab.solvers.local.state import State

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
def set_leaf(s: State, variable: int, key: float, tickets: int) -> bool:
    """Returns whether that changed it. Follow with `rebuild`, or use `update`."""
    leaf = s.memory.tree[unsigned(len(s.memory.tree) // 2 + variable)]
    if leaf.key == key and leaf.tickets == tickets:
        return False
    leaf.key, leaf.tickets = key, tickets
    return True


@inline
def _combine(tree: Array, node: int) -> bool:
    left, right, parent = tree[unsigned(2 * node)], tree[unsigned(2 * node + 1)], tree[unsigned(node)]
    key = min(left.key, right.key)
    tickets = select(left.key == key, left.tickets, 0) + select(right.key == key, right.tickets, 0)
    has_changed = (parent.key != key) | (parent.tickets != tickets)
    parent.key, parent.tickets = key, tickets
    return has_changed


@inline
def update(s: State, variable: int, key: float, tickets: int) -> None:
    if set_leaf(s, variable, key, tickets):
        node = (len(s.memory.tree) // 2 + variable) >> 1
        while node and _combine(s.memory.tree, node):
            node >>= 1


@inline
def rebuild(s: State) -> None:
    for node in range(len(s.memory.tree) // 2 - 1, 0, -1):
        _combine(s.memory.tree, node)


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
