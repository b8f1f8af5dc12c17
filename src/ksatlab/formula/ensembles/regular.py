"""K-SAT with balanced literals (Boufkhad, Dubois, Interian and Selman 2005)."""

from ksatlab.formula.ensembles.clauses import regular_clauses
from ksatlab.formula.ensembles.interface import Distribution, Recipe
from ksatlab.formula.formula import Formula


def _draw(recipe: Recipe, seed: int) -> Formula:
    k = recipe.k or 0
    return Formula(recipe.n, regular_clauses(recipe.key("clauses", seed), k, recipe.n, recipe.m), k)


ENSEMBLE = Distribution(
    "regular",
    "α·N clauses of K distinct variables, in which all 2N literals occur equally often, to within one",
    _draw,
)
