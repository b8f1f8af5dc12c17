"""Simulated heating (Ardelius 2006, chapter 5): trap a search, then heat and quench it in turn, ever hotter."""

from dataclasses import replace

import numpy as np

from ksatlab.base.parameters import PROBABILITY, Parameter, integer, real
from ksatlab.base.types import Params
from ksatlab.protocols.interface import Protocol
from ksatlab.solvers.interface import SLICE_SECONDS, Outcome, Saved, Setup, Solver
from ksatlab.solvers.local.engine.search import LocalSearch, SteeredSearch

_COLUMNS = ("noise", "hot_energy", "quenched_energy", "distance")
_TRAJECTORY_COLUMNS = ("step", "noise", "energy", "distance")


class Heating(SteeredSearch):
    """A search whose phases alternate between running at some noise and a quench at noise 0.

    The first two phases trap the search. All distances are measured from the assignment at the end of that first
    quench.
    """

    def __init__(self, solver: Solver, setup: Setup, params: Params) -> None:
        search = solver.start(setup)
        assert isinstance(search, LocalSearch) and solver.noise_parameter
        self._search, self._params, self._noise_name = search, setup.params, solver.noise_parameter
        heatings = _heatings(params)
        noises = [params["trap_noise"], *(round(params["noise_step"] * (i + 1), 12) for i in range(heatings))]
        lengths = [params["trap_steps_per_n"], *[params["heat_steps_per_n"]] * heatings]
        self._noises = [value for noise in noises for value in (noise, 0.0)]
        phases = [per_n for length in lengths for per_n in (length, params["quench_steps_per_n"])]
        self._phase_ends = np.cumsum([max(round(per_n * setup.formula.n), 1) for per_n in phases]).tolist()
        # These hold the energy and the distance at the end of each finished phase.
        self._energies: list[float] = setup.saved["energies"].tolist() if setup.saved else []
        self._distances: list[float] = setup.saved["distances"].tolist() if setup.saved else []
        self._trap = setup.saved["trap"] if setup.saved else np.packbits(search.state.value)
        self._samples = params.get("samples_per_phase", 0)
        self._trajectory: list[list[float]] = []
        if setup.saved and self._samples:
            self._trajectory = setup.saved["course"].tolist()

    @property
    def _ended(self) -> bool:
        return self._search.ended or len(self._energies) == len(self._phase_ends)

    def advance(self, max_steps: int, seconds: float = SLICE_SECONDS) -> bool:
        if not self._ended:
            phase, search = len(self._energies), self._search
            search.retune(self._params | {self._noise_name: self._noises[phase]})
            due = self._next_sample(phase)
            search.advance(min(max_steps, due), seconds)
            if self._samples and phase > 1 and self.steps == due:
                self._trajectory.append([due, self._noises[phase], search.energy, self._distance()])
            if self.steps == self._phase_ends[phase]:
                if phase <= 1:
                    self._trap = np.packbits(search.state.value)
                self._energies.append(float(search.energy))
                self._distances.append(self._distance())
        return self._ended or self.steps >= max_steps

    def _next_sample(self, phase: int) -> int:
        """Return the step of the next sample. Samples are evenly spaced, and the last is at the phase's end."""
        if not self._samples or phase <= 1:
            return self._phase_ends[phase]
        start, length = self._phase_ends[phase - 1], self._phase_ends[phase] - self._phase_ends[phase - 1]
        taken = ((self.steps - start + 1) * self._samples - 1) // length
        return start + (taken + 1) * length // self._samples

    def _distance(self) -> float:
        state = self._search.state
        return int(np.bitwise_count(np.packbits(state.value) ^ self._trap).sum()) / state.n

    def save(self) -> Saved:
        own = {
            "energies": np.array(self._energies),
            "distances": np.array(self._distances),
            "trap": self._trap,
        }
        if self._samples:
            own["course"] = np.array(self._trajectory)
        return self._search.save() | own

    def outcome(self) -> Outcome:
        outcome = replace(self._search.outcome(), ended=self._ended)
        paired = len(self._energies) // 2 * 2  # A heating counts only once its quench has finished.
        columns = (
            self._noises[:paired:2],
            self._energies[:paired:2],
            self._energies[1::2],
            self._distances[1::2],
        )
        outcome.series["heating"] = {
            name: np.array(values, float) for name, values in zip(_COLUMNS, columns, strict=True)
        }
        if self._trajectory:
            outcome.series["heating_course"] = dict(
                zip(_TRAJECTORY_COLUMNS, np.array(self._trajectory, float).T, strict=True)
            )
        return outcome


def _heatings(params: Params) -> int:
    return max(int(params["max_noise"] / params["noise_step"] + 1e-9), 1)


def _steps_per_n(params: Params) -> float:
    """Each phase counts one step per variable more, which covers the rounding of its length."""
    trap, heat, quench = (params[f"{phase}_steps_per_n"] + 1 for phase in ("trap", "heat", "quench"))
    return trap + quench + _heatings(params) * (heat + quench)


PROTOCOL = Protocol(
    "heating",
    "Traps a search at low noise, then heats and quenches it at rising noise",
    1,
    (
        Parameter("trap_noise", PROBABILITY, 0.1, "the noise while the search gets trapped"),
        Parameter(
            "noise_step",
            real(0.0001, 1),
            0.01,
            "the noise of the first heating, and its increase in each later one",
        ),
        Parameter("max_noise", PROBABILITY, 0.35, "the noise of the last heating"),
        Parameter(
            "trap_steps_per_n", real(0, 1e9, above=True), 1000.0, "steps per variable for trapping the search"
        ),
        Parameter("heat_steps_per_n", real(0, 1e9, above=True), 150.0, "steps per variable in each heating"),
        Parameter(
            "quench_steps_per_n",
            real(0, 1e9, above=True),
            20.0,
            "steps per variable in each quench, at noise 0",
        ),
        Parameter(
            "samples_per_phase",
            integer(0, 10**6),
            0,
            "how often the energy and the distance are sampled within each heating and each quench",
            added_later=True,
        ),
    ),
    Heating,
    family="local",
    steps_per_n=_steps_per_n,
    suits=lambda solver: solver.noise_parameter is not None,
)
