"""Every layout gives the same run, and a checkpoint made on one continues on another."""

import itertools

import pytest

import ksatlab
from ksatlab.solvers.local.engine.layouts.choice import (
    BIT_ROWS,
    COUNTS,
    KEPT_BREAKS,
    LAYOUTS,
    Reads,
    fastest_layout,
)
from ksatlab.solvers.local.engine.state import search_graph
from tests.formulas import mixed
from tests.support import comparable, finish, start_search

FORMULAS = [
    ksatlab.generate(8, 20, 260),  # counts that need the fourth plane, in rows of two words of marks
    ksatlab.generate(3, 40, 5),
    mixed(4),
    ksatlab.Formula.from_clauses([list(range(1, 16)), [-1], [1], [1], [2, 3], [2, 3], [-2], [-3]]),
]


def assert_same_on_all_layouts(name, formulas=FORMULAS):
    for formula in formulas:
        params = {"restart": 700}
        expected = comparable(finish(start_search(name, formula, params, layout=COUNTS), 2000))
        for layout in (KEPT_BREAKS, BIT_ROWS):
            assert comparable(finish(start_search(name, formula, params, layout=layout), 2000)) == expected
        saved = None
        for stop, layout in zip((1, 333, 700, 1234, 1500, 2000), itertools.cycle(LAYOUTS)):
            search = start_search(name, formula, params, saved=saved, layout=layout)
            outcome, saved = finish(search, stop), search.save()
        assert comparable(outcome) == expected


def test_a_rule_that_uses_all_that_a_layout_offers():
    """scripts/verify does this for every rule, which takes minutes to compile."""
    assert_same_on_all_layouts("walksat_lm")


@pytest.mark.parametrize(
    ("k", "n", "alpha", "max_weight", "layout"),
    [
        (3, 64, 4.3, None, COUNTS),
        (8, 40, 99, None, BIT_ROWS),
        (8, 40, 99, 3, COUNTS),
        (7, 2000, 87, None, KEPT_BREAKS),
        (16, 40, 99, None, KEPT_BREAKS),
    ],
)
def test_the_choice(k, n, alpha, max_weight, layout):
    graph = search_graph(ksatlab.generate(k, n, alpha, max_weight=max_weight))
    assert fastest_layout(graph, Reads.CLAUSE) == layout and fastest_layout(graph, Reads.COUNTS) == COUNTS
