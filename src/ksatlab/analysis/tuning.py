"""The candidates of each tuning race. An experiment with a tuned parameter always gets this analysis."""

import math
import re
from collections.abc import Iterator
from typing import Any

import pandas as pd

from ksatlab.analysis.chart import Chart
from ksatlab.analysis.column_names import WHOLE_NUMBERS, user_columns
from ksatlab.analysis.formatting import cell_name, format_list
from ksatlab.analysis.grouping import groups
from ksatlab.analysis.interface import Analysis
from ksatlab.analysis.runs import CELL, Runs, Tables
from ksatlab.base.plurals import format_count
from ksatlab.study.plan import ExperimentPlan, Race
from ksatlab.study.runs import format_parameters, varying_parameters

METHOD = """\
Candidates race on training instances that the experiment never sees. Each round drops the worse ones, and draws new
ones near the best from a Sobol sequence. A score says how a candidate fared beside the chosen one, on the runs that
candidates share: in time, or in energy where neither run finished. Scores are smoothed over neighbouring
candidates. A default that lies within the ranges meets the best candidate in a final, and is kept unless it is
beaten there by a signed-rank test. The scores flatter the winner, and only the experiment's own runs say how good
it is."""
_MAX_STATED = 6  # A finding lists the choices of at most this many races.
_RACE = ["solver", "family", "k", "race"]
# No parameter gets a column of these names, which belong to this table or mean something in every table.
_OUR_COLUMNS = (
    *_RACE,
    *("tuned", "rounds", "runs", "finished", "failed", "score", "chosen", "is_default", "at_edge"),
    *CELL,
    *WHOLE_NUMBERS,
)


def _format_values(values: dict[str, Any]) -> str:
    return ", ".join(
        f"{name} = {'null' if value is None else format(value, 'g')}" for name, value in values.items()
    )


def _is_tie(race: Race) -> bool:
    return len({each.score for each in race.scores}) == 1


def _edges(race: Race) -> list[str]:
    values = () if race.chosen == race.default or _is_tie(race) else race.chosen or ()
    ends = ((each.name, each.end_near(value)) for each, value in zip(race.ranges, values, strict=False))
    return [name for name, end in ends if end is not None and (name, end) not in race.fixed_ends]


def analyse(runs: Runs, summary: pd.DataFrame) -> Tables:
    races, rows = _races(runs.plan), []
    columns = user_columns({each.name for _, race in races for each in race.ranges}, _OUR_COLUMNS, "param_")
    for label, race in races:
        keys = {
            "solver": label,
            "family": None if runs.only_family else race.family,
            "k": race.k,
            "race": race.id[:8],
            "tuned": " ".join(each.name for each in race.ranges),
        }
        best = next(each.score for each in race.scores if each.candidate == race.chosen)
        for scored in race.scores:
            values = race.values(scored.candidate)
            slots = [each.slots for each in race.rounds if scored.candidate in each.candidates]
            is_chosen = scored.candidate == race.chosen
            edges = _edges(race) if is_chosen else []
            outcome = {
                "rounds": len(slots),
                "runs": sum(slots),
                "finished": scored.finished,
                "failed": scored.failed,
                "score": math.exp(scored.score - best),
                "chosen": is_chosen,
                "is_default": scored.candidate == race.default,
                "planned": sum(slots),
                "at_edge": " ".join(edges) or None,
                "_values": values,
                "_edges": edges,
            }
            rows.append(keys | {columns[name]: value for name, value in values.items()} | outcome)
    return {"tuning": pd.DataFrame(rows), "tuning-files": pd.DataFrame(_training_files(runs.plan))}


def _training_files(plan: ExperimentPlan | None) -> list[dict[str, Any]]:
    files = {
        file.id: {"family": ensemble.family, "instance": file.name, "planned": 0}
        for _, race in _races(plan)
        for ensemble in race.training.ensembles
        for file in ensemble.files
    }
    return list(files.values())


def _races(plan: ExperimentPlan | None) -> list[tuple[str, Race]]:
    """Return each finished race, with the label of a solver that it tunes."""
    races = {race.id: race for race in plan.races if race.chosen} if plan else {}
    labels = dict.fromkeys((entry.label, entry.race) for entry in plan.entries) if plan else {}
    return [(label, races[race]) for label, race in labels if race in races]


def charts(tables: Tables) -> Iterator[Chart]:
    table = tables["tuning"][[*_RACE, "score", "chosen", "_values"]].sort_values("chosen", kind="stable")
    table = table.assign(role=table["chosen"].map({False: "dropped", True: "chosen"}))
    for name in dict.fromkeys(name for candidate in tables["tuning"]["_values"] for name in candidate):
        rows = table.assign(value=[candidate.get(name) for candidate in table["_values"]]).dropna(
            subset="value"
        )
        values, tuned = rows["value"], frozenset().union(*rows["_values"])
        others = " The candidates also differ in their other tuned parameters." if len(tuned) > 1 else ""
        has_several_races = rows.groupby(_RACE[:3], dropna=False)["race"].nunique().max() > 1
        yield Chart(
            f"tuning-{re.sub(r'[^A-Za-z0-9_]', '_', name)}",
            f"The training score of each candidate against {name}; lower is better. Scores are smoothed, and most "
            f"candidates have few runs, so a gentle slope may be noise.{others}",
            rows,
            x="value",
            y="score",
            parameter=name,
            y_label="smoothed score",
            series=["role"],
            panels=["solver", "k", "race"] if has_several_races else ["solver", "k"],
            style="scatter",
            varied=tuned,
            log="xy" if 0 < 8 * values.min() <= values.max() else "y",
        )


def conclusions(tables: Tables) -> Iterator[str]:
    for keys, rows in groups(tables["tuning"], _RACE):
        (chosen,) = rows[rows["chosen"]].to_dict("records")
        values = ("the default " if chosen["is_default"] else "") + _format_values(chosen["_values"])
        text = (
            f"{cell_name(keys | {'setting': keys['solver']})}: tuning chose {values} among "
            f"{format_count(len(rows), 'candidate')}, in {format_count(rows['runs'].sum(), 'training run')}."
        )
        if chosen["_edges"]:
            text += f" That is at the edge of the range of {format_list(chosen['_edges'])}."
        yield text


def caveats(plan: ExperimentPlan | None) -> list[str]:
    """Return the sentences on tuning that follow the experiment's finding."""
    races = _races(plan)

    def case(race: Race) -> str:
        """Say what tells the race from the others of its solver."""
        params = race.training.entries[0].setting.params
        alike = [
            each
            for _, each in races
            if (each.k, each.training.entries[0].label) == (race.k, race.training.entries[0].label)
        ]
        swept = varying_parameters([each.training.entries[0].setting.params for each in alike])
        words = format_parameters({name: params.get(name) for name in swept}, " = ")
        words += [f"K = {race.k}"] if race.k and len({each.k for _, each in races}) > 1 else []
        words += [race.family] if len({each.family for each in alike}) > 1 else []
        return f" for {', '.join(words)}" if words else ""

    notes, edges = [], dict.fromkeys(f"{name} of {label}" for label, race in races for name in _edges(race))
    for form, is_kept in (
        ("Tuning put {}.", False),
        ("Tuning kept the default, which no candidate clearly beat: {}.", True),
    ):
        chosen = [
            f"{label} at {_format_values(race.values(race.chosen or ()))}{case(race)}"
            for label, race in races
            if (race.chosen == race.default) == is_kept and (is_kept or not _is_tie(race))
        ]
        notes += [form.format(format_list(chosen))] if chosen else []
    if len(races) > _MAX_STATED:
        notes = ["The table tuning has the values that tuning chose."]
    if untried := dict.fromkeys(label for label, race in races if race.excludes_default):
        notes.append(f"The ranges exclude the default of {format_list(untried)}, which may do better.")
    if tied := [(label, race) for label, race in races if _is_tie(race)]:
        names = format_list(label + case(race) for label, race in tied)
        text = f"All candidates of {names} were tied, so any value but a default is arbitrary."
        if not any(score.finished for _, race in tied for score in race.scores):
            text += " No training run finished: raise the cutoff, or train on easier instances."
        notes.append(text)
    for label, race in races:
        if failed := sum(each.failed or 0 for each in race.scores):
            notes.append(
                f"{format_count(failed, 'training run')} of {label}{case(race)} failed, one with: {race.failure}"
            )
    if files := _training_files(plan):
        count = format_count(len(files), "file")
        notes.append(
            f"It trained on {count}, which the experiment leaves out; the table tuning-files has the names."
        )
    if edges:
        notes.append(f"A wider range may do better, as {format_list(edges)} ended at the edge.")
    return notes


ANALYSIS = Analysis("tuning", METHOD, analyse, charts, conclusions)
