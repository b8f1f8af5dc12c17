"""Advances each tuning race as far as the stored runs allow, and keeps its rounds and its choice.

Rounds are stored once they are drawn, so a race goes on in the same way under another version of SciPy.
"""

import json
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from ksatlab.base.errors import KsatlabError
from ksatlab.base.files import write_text
from ksatlab.base.hashing import derive_seed
from ksatlab.ranking import racing
from ksatlab.ranking.margins import Outcomes
from ksatlab.store.format.hdf5 import open_file
from ksatlab.store.format.run_files import KINDS, run_table
from ksatlab.store.live.folder import ResultsFolder
from ksatlab.store.live.index import NONE, StoredRun, StoreIndex
from ksatlab.study.plan import ExperimentPlan, Plan, Race, Score


def raced(plan: Plan, index: StoreIndex) -> Plan:
    """Return the plan with the rounds of its races so far, and with the chosen values in their entries."""
    if not plan.races:
        return plan
    races = {race.id: _advanced(_as_stored(race, index.folder), index) for race in plan.races}

    def filled_in(experiment: ExperimentPlan) -> ExperimentPlan:
        entries = [
            race.filled_in(entry, race.chosen)
            if (race := races.get(entry.race or "")) and race.chosen
            else entry
            for entry in experiment.entries
        ]
        # A sweep may hold the very value that tuning chose.
        fixed = {repr((e.label, e.k, e.setting.key_fields())) for e in entries if not e.race}
        entries = [
            e for e in entries if not e.race or repr((e.label, e.k, e.setting.key_fields())) not in fixed
        ]
        own = (replace(races[race.id], family=race.family) for race in experiment.races)
        return replace(experiment, entries=tuple(entries), races=tuple(own))

    return replace(plan, experiments=tuple(map(filled_in, plan.experiments)))


def next_rounds(plan: Plan) -> tuple[ExperimentPlan, ...]:
    return tuple(race.round_plan(race.rounds[-1]) for race in plan.races if race.rounds and not race.chosen)


def keep_races(folder: ResultsFolder, races: Iterable[Race]) -> None:
    """Store each race that has got further than the folder's record of it."""
    for race in races:
        known = _as_stored(replace(race, rounds=(), chosen=None), folder)
        if not known.chosen and (race.chosen or len(race.rounds) > len(known.rounds)):
            state = {
                name: value for name, value in asdict(race).items() if name in ("rounds", "scores", "chosen")
            }
            write_text(folder.race(race.id), json.dumps(state))


def _as_stored(race: Race, folder: ResultsFolder) -> Race:
    try:
        state = json.loads(folder.race(race.id).read_text())
        rounds = [
            racing.Round(**each | {"candidates": tuple(map(tuple, each["candidates"]))})
            for each in state["rounds"]
        ]
        scores = [Score(**each | {"candidate": tuple(each["candidate"])}) for each in state["scores"]]
        return replace(
            race,
            rounds=tuple(rounds),
            scores=tuple(scores),
            chosen=state["chosen"] and tuple(state["chosen"]),
        )
    except (FileNotFoundError, ValueError, KeyError, TypeError):  # The stored runs give the same race again.
        return race


def _advanced(race: Race, index: StoreIndex) -> Race:
    if race.chosen:
        return race
    if not race.training.run_count():
        raise KsatlabError(f"{race.training.name} has no satisfiable instance to train on")
    rounds, outcomes = list(race.rounds), list[Outcomes]()
    while True:
        if len(outcomes) == len(rounds):
            scores = racing.scores(race.ranges, rounds, outcomes) if rounds else {}
            following = racing.next_round(race.ranges, race.runs, derive_seed(race.id), rounds, scores)
            if following is None:
                break
            rounds.append(following)
        if (found := _outcomes(race.round_plan(rounds[len(outcomes)]), index)) is None:
            return replace(race, rounds=tuple(rounds[: len(outcomes) + 1]))
        outcomes.append(found)
    finished: dict[racing.Candidate, int] = defaultdict(int)
    for each, runs in zip(rounds, outcomes, strict=True):
        for candidate, count in zip(each.candidates, runs.finished.sum(axis=0).tolist(), strict=True):
            finished[candidate] += count
    listed = tuple(Score(candidate, finished[candidate], score) for candidate, score in scores.items())
    return replace(race, rounds=tuple(rounds), scores=listed, chosen=racing.winner(rounds, scores))


def _outcomes(plan: ExperimentPlan, index: StoreIndex) -> Outcomes | None:
    """Return the outcomes of a round, or None if it is unfinished. A run that failed loses, unless all did."""
    runs = plan.runs()
    stored = [index.stored(entry) for entry in index.results(runs).tolist() if entry != NONE]
    if len(stored) < len(runs) or all(each.extent.status == "failed" for each in stored):
        return None
    entry = plan.entries[0]
    counts_steps = entry.step_kind not in (None, "step after decimation")
    in_steps = counts_steps and not (plan.max_seconds or any(each.extent.is_timed for each in stored))
    rows = []
    for run, (_, _, extent), (hard, energy) in zip(runs, stored, _energies(stored), strict=True):
        is_finished = extent.status in ("solved", "unsat", "optimum")
        gave_up = extent.status == "failed" or (extent.ended and not is_finished and not extent.is_timed)
        cost = max(extent.steps, 1) if in_steps else max(extent.cpu_seconds, 1e-6)
        limit: float = max(run.max_steps, 1) if in_steps else run.cutoff.seconds
        if not (in_steps or is_finished or gave_up):  # It had only the time that its own limit allowed.
            allowed = run.entry.setting.params.get("time_limit", np.inf) if entry.is_external else np.inf
            limit = min(limit, allowed) if extent.is_timed else cost
        rows.append((is_finished, cost, limit, gave_up, np.inf if energy is None else hard or 0, energy or 0))
    kinds = (bool, float, float, bool, float, float)
    columns = zip(zip(*rows, strict=True), kinds, strict=True)
    return Outcomes(*(np.array(column, kind).reshape(-1, len(plan.entries)) for column, kind in columns))


def _energies(stored: list[StoredRun]) -> list[tuple[Any, Any]]:
    """Return the violated hard clauses and the best energy of each run."""
    columns: dict[Path, list[tuple[Any, Any]]] = {}
    for path in {each.path for each in stored}:
        with open_file(path, *KINDS) as file:
            table = run_table(file)
            columns[path] = list(zip(table.column("hard_violated"), table.column("best_energy"), strict=True))
    return [columns[each.path][each.row] for each in stored]
