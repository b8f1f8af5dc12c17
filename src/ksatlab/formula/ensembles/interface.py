"""What every random ensemble offers to the rest of the project."""

import json
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field, replace
from decimal import ROUND_HALF_UP, Decimal
from typing import Any, NamedTuple

import numpy as np

from ksatlab.base.errors import InputError
from ksatlab.base.hashing import canonical, derive_seed
from ksatlab.base.parameters import Parameter, resolve
from ksatlab.base.types import Array, Params
from ksatlab.formula.ensembles.clauses import random_weights
from ksatlab.formula.formula import Formula
from ksatlab.formula.limits import check_memory, check_size

UNIFORM = "uniform"
MAX_K = 100


@dataclass(frozen=True)
class Recipe:
    """All that a random instance depends on, but its seed. Its JSON is in keys, so the fields must stay as they are."""

    name: str
    k: int | None
    n: int
    m: int  # α·N, which counts clauses, equations or pairs
    max_weight: int | None = None
    params: Params = field(default_factory=dict)
    revision: int = 0  # of a user's ensemble

    def to_json(self) -> str:
        return canonical(asdict(self))

    @staticmethod
    def from_json(text: str) -> "Recipe":
        return Recipe(**json.loads(text))

    def key(self, purpose: str, seed: int) -> int:
        """Of one stream of random numbers."""
        return derive_seed(purpose, self.name, self.params, self.k, self.n, self.m, seed)


class Shape(NamedTuple):
    k: int | None  # None for mixed lengths
    m: int
    literal_count: int  # on average, where it varies


def fixed_length(recipe: Recipe, clauses_each: int = 1) -> Shape:
    if recipe.k is None:
        raise InputError(f"{recipe.name} needs k, the number of variables in a clause")
    return Shape(recipe.k, recipe.m * clauses_each, recipe.k * recipe.m * clauses_each)


def clause_count(n: int, alpha: float) -> int:
    """α·N rounded, halves upward, in decimal so that α means what was typed."""
    return int((Decimal(repr(alpha)) * n).to_integral_value(ROUND_HALF_UP))


@dataclass(frozen=True)
class Distribution:
    """A store may hold nothing but seeds, so what `draw` gives for a seed must never change."""

    name: str
    summary: str
    draw: Callable[[Recipe, int], Formula]
    parameters: tuple[Parameter, ...] = ()
    shape: Callable[[Recipe], Shape] = fixed_length  # raises if the recipe is impossible
    is_planted: Callable[[Params], bool] = lambda params: False
    # Of a fixed set. The seed is then an instance's number from 1, and the study's seed plays no part.
    size: Callable[[Recipe], int] | None = None
    revision: int = 0
    file: str | None = None  # that defines a user's ensemble

    def recipe(
        self, k: int | None, n: int, alpha: float, max_weight: int | None, given: Mapping[str, Any]
    ) -> Recipe:
        if k is not None and not 1 <= k <= MAX_K:
            raise InputError(f"k must lie between 1 and {MAX_K}, not {k}")
        if k is not None and k > n:
            raise InputError(f"k = {k} is greater than n = {n}: a clause needs k distinct variables")
        if (m := clause_count(n, alpha)) < 1:
            raise InputError(f"alpha = {alpha} gives no clauses at n = {n}")
        check_size(n, m)
        # Without what is off, so that an option can be added with no change to any key.
        params = resolve(self.name, self.parameters, given, k)
        params = {name: v for name, v in params.items() if self.file or not (v is None or v is False)}
        recipe = Recipe(self.name, k, n, m, max_weight, params, self.revision)
        shape = self.shape(recipe)
        check_size(n, shape.m, shape.literal_count)
        return recipe if self.file else replace(recipe, k=shape.k)

    def check_number(self, recipe: Recipe, name: str, number: int) -> None:
        if self.size and not 1 <= number <= (size := self.size(recipe)):
            raise InputError(
                f"{self.name} has {size} formulas in a cell, so {name} must lie between 1 and {size}"
            )

    def formula(self, recipe: Recipe, seed: int) -> Formula:
        self.check_number(recipe, "the seed, which numbers them,", seed)
        shape = self.shape(recipe)
        check_memory(4 * shape.literal_count + 8 * shape.m * bool(recipe.max_weight), "this formula")
        formula = self.draw(recipe, seed)
        if recipe.max_weight is None:
            return formula
        key = derive_seed("weights", formula.k, formula.n, formula.m, seed)
        weights = random_weights(key, formula.m, recipe.max_weight)
        return with_planted(
            Formula(formula.n, formula.literals, formula.k or formula.lengths, weights), formula.planted
        )


def with_planted(formula: Formula, values: Array | None) -> Formula:
    formula.planted = None if values is None else np.asarray(values, bool)
    return formula
