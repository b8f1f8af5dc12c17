"""Probes of a running local search. They only read its state, so they change no trajectory."""

from typing import Any

import numpy as np

from ksatlab.base.types import Array
from ksatlab.measures.counters import DEPTH_FROM, LAGS, Counters, Window, new_counters, observe
from ksatlab.solvers.interface import SLICE_SECONDS, Outcome, Saved, nested, restore_into, unnested
from ksatlab.solvers.local.engine.search import LocalSearch, SteeredSearch
from ksatlab.solvers.local.engine.state import SAMPLE_STEPS, State, true_counts

PROBES = (
    "clause_classes",
    "neighbours",
    "violation_times",
    "violation_window",
    "return_times",
    "exploration",
)
_NEED_COUNTERS = {"violation_times", "violation_window", "return_times", "exploration"}
_COUNTERS_PREFIX = "tallies"  # Checkpoints store the counters under this name.
# Clauses are classed by their number of true literals. The last class also holds all higher numbers.
_CLASSES = 8
_RANKS = 200


def clause_classes(s: State) -> Array:
    """Return the fractions of the clauses that have 0, 1, 2, ... true literals."""
    return np.bincount(np.minimum(true_counts(s), _CLASSES - 1), minlength=_CLASSES) / max(s.m, 1)


def critical_neighbours(s: State) -> Array:
    """Return the number of pairs of a violated and a critical clause, and the number expected by chance.

    A critical clause has exactly one true literal. A pair counts once for each variable that its clauses share.
    """
    variables, counts = np.abs(s.literals), np.repeat(true_counts(s), np.diff(s.clause_starts))
    violated, critical, degree = (
        np.bincount(v, minlength=s.n + 1) for v in (variables[counts == 0], variables[counts == 1], variables)
    )
    # By chance, each other literal of a violated clause's variable is critical as often as any literal is.
    critical_fraction = critical.sum() / max(len(variables) - 1, 1)
    return np.array([violated @ critical, violated @ (degree - 1) * critical_fraction])


class ProbedSearch(SteeredSearch):
    """A local search with probes. It pauses the search at each step that the trace samples, and measures there."""

    def __init__(self, search: LocalSearch, probes: tuple[str, ...], saved: Saved | None) -> None:
        self._search, self._probes = search, probes
        samplers = {
            "clause_classes": clause_classes,
            "neighbours": critical_neighbours,
            "exploration": _packed_assignment,
        }
        self._samplers = {name: sampler for name, sampler in samplers.items() if name in probes}
        self._samples = {
            name: list(saved[f"samples/{name}"]) if saved else [] for name in ("step", *self._samplers)
        }
        if _NEED_COUNTERS & set(probes):
            counters = new_counters(search.state.n, search.state.m)
            for name, array in unnested(_COUNTERS_PREFIX, saved or {}).items():
                restore_into(_buffer(counters, name), array)
            search.watch(observe, counters, is_new=not saved)
        self._window = (
            Window(search.state, unnested("window", saved or {})) if "violation_window" in probes else None
        )
        if not saved:
            self._sample(self._samples)

    def advance(self, max_steps: int, seconds: float = SLICE_SECONDS) -> bool:
        due = int(SAMPLE_STEPS[len(self._samples["step"])])
        self._search.advance(min(max_steps, due, self._window.due if self._window else due), seconds)
        if self._window and self.steps == self._window.due:
            self._window.record(_times_violated(self._search.state.probe, self.steps))
        if self.steps == due:
            self._sample(self._samples)
        return self._search.ended or self.steps >= max_steps

    def _sample(self, samples: dict[str, list[Any]]) -> None:
        samples["step"].append(self.steps)
        for name, sampler in self._samplers.items():
            samples[name].append(sampler(self._search.state))

    def save(self) -> Saved:
        counters = self._search.state.probe
        copies = {name: _buffer(counters, name).copy() for name in Counters._fields} if counters else {}
        samples = {name: np.array(values) for name, values in self._samples.items()}
        window = nested("window", self._window.save() if self._window else {})
        return self._search.save() | nested("samples", samples) | nested(_COUNTERS_PREFIX, copies) | window

    def outcome(self) -> Outcome:
        outcome, s = self._search.outcome(), self._search.state
        lists = {name: list(values) for name, values in self._samples.items()}
        if lists["step"][-1] != self.steps:
            self._sample(lists)
        samples = {name: np.array(values) for name, values in lists.items()}
        steps = samples["step"]
        if "clause_classes" in self._probes:
            shares = {f"share_{count}": samples["clause_classes"][:, count] for count in range(_CLASSES)}
            outcome.series["clause_classes"] = {"step": steps} | shares
        if "neighbours" in self._probes:
            pairs, by_chance = samples["neighbours"].T
            outcome.series["neighbours"] = {"step": steps, "pairs": pairs, "pairs_by_chance": by_chance}
        if "violation_times" in self._probes and s.m:
            outcome.series["violation_times"] = _ranked_times(s.probe, self.steps)
        if self._window and (series := self._window.series()):
            outcome.series["violation_window"] = series
        if "return_times" in self._probes:
            returns = s.probe.returns
            outcome.series["return_times"] = {
                "steps": np.arange(len(returns)) * s.probe.sums["bin_width"],
                "count": returns.copy(),
            }
        if "exploration" in self._probes:
            outcome.details |= _exploration(s, self.steps, samples["exploration"])
        return outcome


def _packed_assignment(s: State) -> Array:
    return np.packbits(s.value)


def _buffer(counters: Counters, name: str) -> Array:
    """Return one field of the counters as a writable array, for saving and restoring."""
    return counters.sums.base.view(np.uint8) if name == "sums" else getattr(counters, name)


def _times_violated(counters: Counters, steps: int) -> Array:
    return counters.time_violated + counters.was_violated * (steps - counters.since)


def _ranked_times(counters: Counters, steps: int) -> dict[str, Array]:
    """Rank the clauses by the steps for which they were violated, and keep logarithmically spaced ranks."""
    times = np.sort(_times_violated(counters, steps))[::-1]
    spaced, top_percent = np.geomspace(1, len(times), _RANKS).round(), max(len(times) // 100, 1)
    ranks = np.unique(np.append(spaced, top_percent).astype(int))
    return {
        "rank": ranks,
        "steps": times[ranks - 1],
        "cumulative_share": np.cumsum(times)[ranks - 1] / max(times.sum(), 1),
    }


def _exploration(s: State, steps: int, visited: Array) -> dict[str, float]:
    """Return the depth, mobility and coverage of Schuurmans and Southey.

    Coverage rests on the largest gap between any assignment and the visited ones, which is hard to find. It is
    estimated here: the opposite of the sampled assignments' majority is taken as the farthest point, and the gap is
    its distance to the nearest sample.
    """
    found = {
        f"mobility_{lag}": int(s.probe.distance_sums[i]) / (steps // lag)
        for i, lag in enumerate(LAGS)
        if steps >= lag
    }
    if steps > DEPTH_FROM:
        found["depth"] = float(s.probe.sums["violated_sum"]) / (steps - DEPTH_FROM)
    values = np.unpackbits(visited, axis=1, count=s.n)
    farthest = 2 * values.sum(axis=0) < len(values)
    gap = int((values != farthest).sum(axis=1).min())
    return found | {"coverage": 1 - gap / max(s.n, 1)}
