"""Random K-SAT."""

from ksatlab.base.hashing import derive_seed
from ksatlab.formula.ensembles.clauses import random_clauses
from ksatlab.formula.ensembles.interface import UNIFORM, Distribution, Recipe
from ksatlab.formula.formula import Formula

# This maps K to the satisfiability threshold, in clauses per variable.
ALPHA_SAT = {2: 1.0, 3: 4.267, 4: 9.931, 5: 21.117, 6: 43.37, 7: 87.79, 8: 176.54}
# Above the first of these densities the solutions fall into many clusters, and above the second a few clusters hold
# nearly all of them (Montanari, Ricci-Tersenghi and Semerjian 2008).
ALPHA_CLUSTERING = {3: 3.86, 4: 9.38, 5: 19.16, 6: 36.53}
ALPHA_CONDENSATION = {3: 3.86, 4: 9.547, 5: 20.80, 6: 43.08}


def _draw(recipe: Recipe, seed: int) -> Formula:
    k, n, m = recipe.k or 0, recipe.n, recipe.m
    return Formula(n, random_clauses(derive_seed("clauses", k, n, m, seed), k, n, m), k)


ENSEMBLE = Distribution(
    UNIFORM,
    "Random K-SAT: α·N clauses of K distinct, uniformly drawn variables, each negated with probability ½",
    _draw,
)
