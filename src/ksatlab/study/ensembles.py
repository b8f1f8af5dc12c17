"""The instances of a plan, and the ensembles that they come in."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from ksatlab.base.hashing import derive_seed, digest
from ksatlab.formula.ensembles.interface import UNIFORM, Recipe


@dataclass(frozen=True, slots=True)
class Instance:
    id: str  # a digest of the recipe of a random instance, or of the clauses of a file
    name: str
    k: int | None
    n: int
    m: int
    alpha: float | None
    literal_count: int
    weighted: bool = False
    max_weight: int | None = None
    seed: int | None = None  # for a random instance
    path: str | None = None  # of a file, or of the plugin that draws it
    recipe: str | None = None  # as JSON, for a random instance that is not uniform

    @property
    def is_uniform(self) -> bool:
        return self.seed is not None and self.recipe is None


@dataclass(frozen=True)
class Screen:
    """The choice of an ensemble's first satisfiable instances. Its `count` is that of the candidates."""

    wanted: int
    max_conflicts: int
    least_share: float
    kept: tuple[int, ...] | None = (
        None  # None until the store has been asked; the first candidates then stand in
    )
    undecided: tuple[int, ...] = ()
    is_settled: bool = False


@dataclass(frozen=True)
class Ensemble:
    """A block of files, or `count` random instances like `model`."""

    name: str  # of its file
    store_clauses: bool
    files: tuple[Instance, ...] = ()
    model: Instance | None = None  # with the study's seed
    count: int = 0
    family: str = UNIFORM
    is_numbered: bool = False  # a fixed set, whose seeds are 1, 2, ...
    screen: Screen | None = None

    def __len__(self) -> int:
        return self.count or len(self.files)

    @property
    def kinds(self) -> tuple[Instance, ...]:
        """One instance of each shape, for what does not depend on the seed."""
        return (self.model,) if self.model else self.files

    @property
    def can_be_redrawn(self) -> bool:
        """With no file or code of the user's."""
        return bool(self.model and not self.model.path)

    @property
    def is_benchmark(self) -> bool:
        """Whether its instances are those that RandCSPBench scores."""
        if (
            not (self.is_numbered and self.model and self.model.recipe)
            or self.screen
            or self.model.max_weight
        ):
            return False
        return not Recipe.from_json(self.model.recipe).params

    @property
    def searched_of_a_kind(self) -> int:
        if screen := self.screen:
            return len(screen.kept or ()) if screen.is_settled else screen.wanted
        return self.count or 1

    def instances(self) -> Iterator[Instance]:
        """All that its file holds."""
        yield from self.files
        if model := self.model:
            shape = (model.k, model.n, model.m, model.alpha, model.literal_count, model.weighted)
            keyed: list[object] = [model.k, model.n, model.m, model.max_weight]
            drawn = keyed
            if model.recipe:  # an edit to a plugin gives new ids, but leaves the seeds
                keyed, drawn = [model.recipe], [replace(Recipe.from_json(model.recipe), revision=0).to_json()]
            for index in range(self.count):
                seed = index + 1 if self.is_numbered else derive_seed("instance", model.seed, *drawn, index)
                yield Instance(
                    digest([*keyed, seed]),
                    str(index),
                    *shape,
                    model.max_weight,
                    seed,
                    model.path,
                    model.recipe,
                )

    def searched(self) -> Iterator[tuple[int, Instance]]:
        """Those that get runs, each with its position in the file."""
        kept = None if self.screen is None or self.screen.kept is None else set(self.screen.kept)
        return (each for each in enumerate(self.instances()) if kept is None or each[0] in kept)

    def describe(self) -> str:
        model = self.kinds[0]
        return f"{self.family}, {f'K = {model.k}, ' * bool(model.k)}N = {model.n:,}, α = {model.alpha:g}"


def distinct(ensembles: Iterable[Ensemble]) -> tuple[Ensemble, ...]:
    """Where blocks of one family overlap, the larger count holds."""
    kept: dict[tuple[str, str], Ensemble] = {}
    for ensemble in ensembles:
        place = ensemble.name, ensemble.family
        kept[place] = max(kept.get(place, ensemble), ensemble, key=len)
    return tuple(kept.values())
