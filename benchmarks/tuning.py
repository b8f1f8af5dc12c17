"""This suite compares our racing with Optuna's default sampler, at equal CPU time. It needs `pip install optuna`."""

import importlib
from pathlib import Path

import numpy as np

import ksatlab
from benchmarks.measure import heading, row, spread
from ksatlab.ranking import racing
from ksatlab.ranking.margins import Outcomes

_N, _ALPHA, _CUTOFF = 500, 4.1, 300_000
_RANGES = (racing.Range("eta", 0.02, 0.9), racing.Range("restart", 1e3, 1e6, log=True, is_whole=True))
_TEST_INSTANCES = 200


def _solve(instance: int, eta: float, restart: float) -> ksatlab.Result:
    formula = ksatlab.generate(3, _N, _ALPHA, instance)
    return ksatlab.solve(formula, "fms", eta=eta, restart=int(restart), seed=instance, max_steps=_CUTOFF)


def _par2(result: ksatlab.Result) -> float:
    return result.steps if result.status == "solved" else 2 * _CUTOFF


def _race(seed: int) -> tuple[racing.Candidate, float]:
    """Return the chosen candidate, and the CPU seconds of its race."""
    rounds: list[racing.Round] = []
    outcomes, seconds = [], 0.0
    scores: dict[racing.Candidate, float] = {}
    while each := racing.next_round(_RANGES, racing.DEFAULT_RUNS, seed, rounds, scores):
        instances = range(10**6 * seed + each.first_slot, 10**6 * seed + each.first_slot + each.slots)
        results = [[_solve(instance, *candidate) for candidate in each.candidates] for instance in instances]
        steps, energy, cpu = (
            np.array([[getattr(result, name) for result in line] for line in results], float)
            for name in ("steps", "best_energy", "cpu_seconds")
        )
        zeros, seconds = np.zeros(steps.shape), seconds + cpu.sum()
        rounds.append(each)
        outcomes.append(Outcomes(energy == 0, steps, zeros + _CUTOFF, zeros > 0, zeros, energy))
        scores = racing.scores(_RANGES, rounds, outcomes)
    return racing.winner(rounds, scores, outcomes[-1]), seconds


def _optuna(seed: int, seconds: float, instances: int) -> racing.Candidate:
    """Each trial gets the mean PAR-2 on the same few instances. The sampler's own time is not charged."""
    optuna = importlib.import_module("optuna")
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed))
    while seconds > 0:
        trial = study.ask()
        values = [trial.suggest_float(each.name, each.low, each.high, log=each.log) for each in _RANGES]
        results = [_solve(10**6 * seed + index, *values) for index in range(instances)]
        seconds -= sum(result.cpu_seconds for result in results)
        study.tell(trial, np.mean(list(map(_par2, results))))
    return tuple(study.best_params[each.name] for each in _RANGES)


def against_optuna(folder: Path, repeats: int) -> None:
    chosen: dict[str, list[racing.Candidate]] = {}
    for seed in range(1, repeats + 1):
        candidate, seconds = _race(seed)
        chosen.setdefault("Racing", []).append(candidate)
        for instances in (5, 20):
            chosen.setdefault(f"Optuna, {instances} instances a trial", []).append(
                _optuna(seed, seconds, instances)
            )
    heading("Tuner", "PAR-2 of its choice on fresh instances, in thousands of steps")
    chosen["None: the published η, with no restarts"] = [(0.36, 1e9)]
    for name, candidates in chosen.items():
        costs = [
            np.mean([_par2(_solve(i, *each)) for i in range(1, _TEST_INSTANCES + 1)]) / 1000
            for each in candidates
        ]
        row(name, spread(list(map(float, costs)), 0))
