"""The instances of a plan, and the ensembles that they come in."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from ksatlab.base.hashing import derive_seed, digest

UNIFORM = "uniform"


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
    path: str | None = None  # for a file


@dataclass(frozen=True)
class Ensemble:
    """A block of files, or `count` random instances like `model`."""

    name: str  # of its file
    store_clauses: bool
    files: tuple[Instance, ...] = ()
    model: Instance | None = None  # with the study's seed
    count: int = 0
    family: str = UNIFORM

    def __len__(self) -> int:
        return self.count or len(self.files)

    @property
    def kinds(self) -> tuple[Instance, ...]:
        """One instance of each shape, for what does not depend on the seed."""
        return (self.model,) if self.model else self.files

    def instances(self) -> Iterator[Instance]:
        yield from self.files
        if model := self.model:
            shape = (model.k, model.n, model.m, model.alpha, model.literal_count, model.weighted)
            for index in range(self.count):
                recipe = (model.k, model.n, model.m, model.max_weight)
                seed = derive_seed("instance", model.seed, *recipe, index)
                yield Instance(digest([*recipe, seed]), str(index), *shape, model.max_weight, seed)


def distinct(ensembles: Iterable[Ensemble]) -> tuple[Ensemble, ...]:
    """Where blocks of one family overlap, the larger count holds."""
    kept: dict[tuple[str, str], Ensemble] = {}
    for ensemble in ensembles:
        place = ensemble.name, ensemble.family
        kept[place] = max(kept.get(place, ensemble), ensemble, key=len)
    return tuple(kept.values())
