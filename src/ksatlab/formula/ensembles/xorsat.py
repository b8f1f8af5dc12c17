"""Parity equations, written as clauses."""

import numpy as np

from ksatlab.base.intrinsics import count_ones
from ksatlab.base.jit import kernel
from ksatlab.base.parameters import SWITCH, Parameter
from ksatlab.base.types import Array
from ksatlab.formula.ensembles.clauses import random_clauses, random_values, regular_clauses
from ksatlab.formula.ensembles.interface import Distribution, Recipe, fixed_length, with_planted
from ksatlab.formula.formula import Formula


def _draw(recipe: Recipe, seed: int) -> Formula:
    k, n, m = recipe.k or 0, recipe.n, recipe.m
    deal = regular_clauses if recipe.params.get("regular") else random_clauses
    variables = np.abs(deal(recipe.key("clauses", seed), k, n, m)).reshape(m, k)
    values = random_values(recipe.key("planted", seed), n) if recipe.params.get("planted") else None
    if values is None:
        is_odd = random_values(recipe.key("parities", seed), m)
    else:
        is_odd = np.logical_xor.reduce(values[variables - 1], axis=1)
    literals = np.empty(m * k * 2 ** (k - 1), np.int32)
    _spell(variables, is_odd, literals)
    return with_planted(Formula(n, literals, k), values)


@kernel
def _spell(variables: Array, is_odd: Array, literals: Array) -> None:
    """A clause against each assignment of the wrong parity."""
    k, position = variables.shape[1], 0
    for equation in range(len(variables)):
        for forbidden in range(1 << k):
            if count_ones(forbidden) & 1 != is_odd[equation]:
                for place in range(k):
                    literals[position] = variables[equation, place] * (1 - 2 * (forbidden >> place & 1))
                    position += 1


ENSEMBLE = Distribution(
    "xorsat",
    "α·N parity equations of K variables, each as 2^(K−1) clauses. 3R3X is K = 3 and α = 1, planted and regular",
    _draw,
    (
        Parameter("planted", SWITCH, False, "take the parities from a hidden assignment"),
        Parameter("regular", SWITCH, False, "all variables occur equally often, to within one"),
    ),
    lambda recipe: fixed_length(recipe, 2 ** ((recipe.k or 1) - 1)),
    is_planted=lambda params: bool(params.get("planted")),
)
