"""Probes of a running local search. They only read its state, so they change no trajectory."""

from typing import Any

import numpy as np

from ksatlab.base.types import Array
from ksatlab.measures.tallies import DEPTH_FROM, LAGS, Tallies, new_tallies, observe
from ksatlab.measures.window import Window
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
_TALLIED = {"violation_times", "violation_window", "return_times", "exploration"}
_CLASSES = 8  # the last is that many true literals or more
_RANKS = 200


def clause_classes(s: State) -> Array:
    return np.bincount(np.minimum(true_counts(s), _CLASSES - 1), minlength=_CLASSES) / max(s.m, 1)


def critical_neighbours(s: State) -> Array:
    """Pairs of a violated and a singly satisfied clause, once for each variable they share; and that by chance."""
    variables, counts = np.abs(s.literals), np.repeat(true_counts(s), np.diff(s.clause_starts))
    violated, critical, degree = (
        np.bincount(v, minlength=s.n + 1) for v in (variables[counts == 0], variables[counts == 1], variables)
    )
    # By chance, each other literal of a violated clause's variable is critical as often as any literal is.
    return np.array(
        [violated @ critical, violated @ (degree - 1) * (critical.sum() / max(len(variables) - 1, 1))]
    )


class ProbedSearch(SteeredSearch):
    """Stops the search at each step of the trace's grid to look at it."""

    def __init__(self, search: LocalSearch, probes: tuple[str, ...], saved: Saved | None) -> None:
        self._search, self._probes = search, probes
        takers = {"clause_classes": clause_classes, "neighbours": critical_neighbours, "exploration": _packed}
        self._takers = {name: take for name, take in takers.items() if name in probes}
        self._samples = {
            name: list(saved[f"samples/{name}"]) if saved else [] for name in ("step", *self._takers)
        }
        if _TALLIED & set(probes):
            tallies = new_tallies(search.state.n, search.state.m)
            for name, array in unnested("tallies", saved or {}).items():
                restore_into(_buffer(tallies, name), array)
            search.watch(observe, tallies, is_new=not saved)
        self._window = (
            Window(search.state, unnested("window", saved or {})) if "violation_window" in probes else None
        )
        if not saved:
            self._sample(self._samples)

    def advance(self, max_steps: int, seconds: float = SLICE_SECONDS) -> bool:
        due = int(SAMPLE_STEPS[len(self._samples["step"])])
        self._search.advance(min(max_steps, due, self._window.due if self._window else due), seconds)
        if self._window and self.steps == self._window.due:
            self._window.look(_times_violated(self._search.state.probe, self.steps))
        if self.steps == due:
            self._sample(self._samples)
        return self._search.ended or self.steps >= max_steps

    def _sample(self, samples: dict[str, list[Any]]) -> None:
        samples["step"].append(self.steps)
        for name, take in self._takers.items():
            samples[name].append(take(self._search.state))

    def save(self) -> Saved:
        tallies = self._search.state.probe
        counted = {name: _buffer(tallies, name).copy() for name in Tallies._fields} if tallies else {}
        samples = {name: np.array(values) for name, values in self._samples.items()}
        window = nested("window", self._window.save() if self._window else {})
        return self._search.save() | nested("samples", samples) | nested("tallies", counted) | window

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


def _packed(s: State) -> Array:
    return np.packbits(s.value)


def _buffer(tallies: Tallies, name: str) -> Array:
    return tallies.sums.base.view(np.uint8) if name == "sums" else getattr(tallies, name)


def _times_violated(tallies: Tallies, steps: int) -> Array:
    return tallies.time_violated + tallies.was_violated * (steps - tallies.since)


def _ranked_times(tallies: Tallies, steps: int) -> dict[str, Array]:
    """Thinned to logarithmically spaced ranks."""
    times = np.sort(_times_violated(tallies, steps))[::-1]
    ranks = np.unique(
        np.append(np.geomspace(1, len(times), _RANKS).round(), max(len(times) // 100, 1)).astype(int)
    )
    return {
        "rank": ranks,
        "steps": times[ranks - 1],
        "cumulative_share": np.cumsum(times)[ranks - 1] / max(times.sum(), 1),
    }


def _exploration(s: State, steps: int, visited: Array) -> dict[str, float]:
    """After Schuurmans and Southey. The true gap is hard to find, so coverage is an estimate: it takes the opposite
    of the sampled assignments' majority as the farthest point, and measures the gap from it to the nearest of them."""
    found = {
        f"mobility_{lag}": int(s.probe.distance_sums[i]) / (steps // lag)
        for i, lag in enumerate(LAGS)
        if steps >= lag
    }
    if steps > DEPTH_FROM:
        found["depth"] = float(s.probe.sums["violated_sum"]) / (steps - DEPTH_FROM)
    values = np.unpackbits(visited, axis=1, count=s.n)
    farthest = 2 * values.sum(axis=0) < len(values)
    return found | {"coverage": 1 - int((values != farthest).sum(axis=1).min()) / max(s.n, 1)}
