"""Puts the table `ranking` into sentences, each with the numbers that it rests on."""

from typing import Any

import pandas as pd

from ksatlab.analysis.derived_columns import swept_values
from ksatlab.analysis.formatting import (
    cell_name,
    describe_instances,
    format_estimate,
    format_list,
    format_number,
    round_up,
    stated,
)
from ksatlab.analysis.grouping import groups
from ksatlab.analysis.ranking import ALL_SOLVERS, GROUP, OWN_SCOPE, SECONDS, STEPS, TIME
from ksatlab.analysis.scores import describe_references
from ksatlab.base.plurals import agreeing, format_count
from ksatlab.study.runs import format_parameters

NOT_APART = "cannot be told apart"
_MAX_NEEDED = 100  # Advice ends at this many times the present number of instances.
_MAX_NAMED = 5  # More beaten settings than this are only counted.
_MEDIAN_IS_OPEN = "That interval is for the median ratio; the test also counts how large each lead is."
_Row = dict[str, Any]


def in_order(table: pd.DataFrame | None, *, sweeps_first: bool = False) -> list[pd.DataFrame]:
    """Return the groups of the table. Those that decide something come first, and among them the hardest."""

    def priority(group: pd.DataFrame) -> tuple[Any, ...]:
        is_pool = group["among"].iloc[0] == ALL_SOLVERS or group[["n", "alpha"]].iloc[0].isna().any()
        is_open = bool(group["is_unbeaten"].all())
        finished = group["finished"].sum() / group["runs"].sum()
        return (
            is_open and sweeps_first,
            is_pool == sweeps_first,
            is_open,
            is_open and group["objective"].iloc[0] != TIME,
            finished,
            -group["cost"].fillna(0).iloc[0],
        )

    return [] if table is None else sorted((group for _, group in groups(table, GROUP)), key=priority)


def sentences(table: pd.DataFrame | None) -> list[str]:
    return [describe_group(group) for group in in_order(table)]


def rests_on_seconds(table: pd.DataFrame | None, *, sweeps_first: bool = False) -> bool:
    """Tell whether one of the groups that a finding states is ranked in seconds."""
    return any(
        group["unit"].iloc[0] == SECONDS for group in stated(in_order(table, sweeps_first=sweeps_first))
    )


def describe_group(group: pd.DataFrame, when: str = "", *, with_references: bool = True) -> str:
    """Put one group of the table into sentences. `when` may open them, as in "After 60 CPU seconds"."""
    rows = group.to_dict("records")
    leader, is_time = rows[0], rows[0]["objective"] == TIME
    cell = cell_name({key: leader[key] for key in ("max_weight", "n", "alpha")})
    where = describe_instances(leader["instances"], leader)
    if cell:
        where += f"{',' if pd.notna(leader['k']) else ' at'} {cell}"
    if leader["ensembles"] > 1:
        where += f", pooled from {leader['ensembles']:,} ensembles"
    opening = f"In {leader['unit']}" if is_time else when
    where = f"{opening}, on {where}" if opening else f"On {where}"
    parts = [f"{where}, {_conclusion(rows)}.", *(_without_result(rows) if is_time else _without_cost(rows))]
    if is_time and leader["is_winner"] and rows[1]["cost_ratio_low"] < 1:
        parts.append(_MEDIAN_IS_OPEN)
    beaten = [row["setting"] for row in rows if not row["is_unbeaten"]]
    if leader["is_winner"]:
        parts += _name_beaten(beaten[1:], " too")
    elif len(beaten) < len(rows) - 1:
        parts += _name_beaten(beaten)
    if beaten and leader["scope"] == OWN_SCOPE:
        parts.append("That holds for these instances, and need not hold for others like them.")
    if _is_scored(leader) and with_references:
        parts.append(describe_references(int(leader["with_best_known"]), leader["instances"]))
    return " ".join(parts)


def _name_beaten(settings: list[str], ending: str = "") -> list[str]:
    if len(settings) > _MAX_NAMED:
        return [f"The other {len(settings):,} settings are beaten{ending}."]
    verb = agreeing(len(settings), "is", "are")
    return [f"{format_list(settings)} {verb} beaten{ending}."] if settings else []


def _is_scored(row: _Row) -> bool:
    return pd.notna(row.get("score"))


def _with_result(rows: list[_Row]) -> list[_Row]:
    """Leave out the settings that have nothing to be compared by, although too few runs may have beaten them."""
    if rows[0]["objective"] == TIME:
        return [row for row in rows if row["finished"] or row["answered"]]
    return [row for row in rows if row["feasible"]] or [row for row in rows if row["answered"]]


def _without_result(rows: list[_Row]) -> list[str]:
    silent = [
        row["setting"] for row in rows if row["is_unbeaten"] and not (row["finished"] or row["answered"])
    ]
    return [f"{format_list(silent)} gave no result."] if silent else []


def _conclusion(rows: list[_Row]) -> str:
    leader, second = rows[:2]
    name, is_time = leader["setting"], leader["objective"] == TIME
    unbeaten = [row for row in _with_result(rows) or rows if row["is_unbeaten"]]
    names = format_list(row["setting"] for row in unbeaten)
    if not is_time and not any(row["feasible"] for row in rows):
        if len(unbeaten) == 1:
            return f"no setting is best, although {names} violates the fewest hard clauses"
        return f"{names} {NOT_APART} by their violated hard clauses"
    numbers = (_time_numbers if is_time else _energy_numbers)(leader, second)
    if leader["is_winner"]:
        if leader["among"] != ALL_SOLVERS and swept_values(leader):
            values = " ".join(format_parameters(swept_values(leader), " = "))
            return f"{leader['solver']} is best at {values}: it {numbers}"
        if is_time:
            return f"{name} does best: it {numbers}"
        return (
            f"{name} {'scores highest' if _is_scored(leader) else 'reaches the lowest energy'}: it {numbers}"
        )
    if not unbeaten:
        return f"no setting is best, as each is beaten by another; {name} {numbers}"
    is_unfair = is_time and any(row["is_cut_in_steps"] for row in unbeaten)
    budget = "a cutoff in steps gives them unequal times, so give max_seconds"
    if pd.notna(leader["succeeds_less_than"]):
        (other,) = (row for row in rows if row["setting"] == leader["succeeds_less_than"])
        count, state = (
            ("finished", "unfinished") if is_time else ("feasible", "without a feasible assignment")
        )
        return (
            f"no setting is best: {name} is {'faster' if is_time else 'lower'} than {other['setting']} on "
            f"{other['losses']:,} of {other['pairs']:,}, "
            f"but leaves {format_count(leader['runs'] - leader[count], 'run')} "
            f"{state} where {other['setting']} leaves {other['runs'] - other[count]:,}"
        ) + (f" ({budget})" if is_unfair else "")
    rivals = [row for row in (*unbeaten, *rows) if row is not leader and row["is_unbeaten"]]
    advice = budget if is_unfair else _advice(next(iter(rivals), second))
    if len(unbeaten) > 2 and not is_unfair:
        advice = f"for the first two, {advice}"
    if len(unbeaten) == 1:
        return f"{names} leads, but the runs are too few to call it best ({advice}): {name} {numbers}"
    if leader["among"] == ALL_SOLVERS and len({row["solver"] for row in unbeaten}) == 1:
        return f"{leader['solver']} beats the other solvers, but {names} {NOT_APART} ({advice}): {name} {numbers}"
    return f"{names} {NOT_APART} ({advice}): {name} {numbers}"


def _advice(rival: _Row) -> str:
    """Say how many instances would separate the leader from its nearest rival."""
    noun = "instances" if rival["pairs"] == rival["instances"] else "runs of each"
    if not rival["wins"] + rival["losses"]:
        is_time = rival["objective"] == TIME
        return "they are even throughout, or too quick to time" if is_time else "they are even"
    if _is_scored(rival) and rival["wins"] > rival["losses"]:
        return f"{rival['setting']} does better more often, but not in the mean"
    if not rival["needed"] < _MAX_NEEDED * rival["pairs"]:
        return f"they are so close that it would take more than {_MAX_NEEDED * rival['pairs']:,} {noun}"
    return f"that would take about {round_up(rival['needed'], least_lead=3):,} {noun}"


def _time_numbers(leader: _Row, other: _Row) -> str:
    verb = "solves" if all(row["solved"] == row["finished"] for row in (leader, other)) else "finishes"
    text = f"{verb} {leader['finished']:,} of {format_count(leader['runs'], 'run')}"
    if pd.notna(leader["cutoff"]):
        text += f" within {format_number(leader['cutoff'])} {'steps' if leader['unit'] == STEPS else 's'}"
    if pd.isna(other["cost_ratio"]) or (other["cost_ratio_is_bound"] and other["cost_ratio"] < 1):
        return f"{text}, and {other['setting']} {verb} {other['finished']:,}"
    ratio = format_estimate(other, "cost_ratio", 2)
    return f"{text}, and is {ratio} times as fast as {other['setting']}, which {verb} {other['finished']:,}"


def _energy_numbers(leader: _Row, other: _Row) -> str:
    numbers = []
    if _is_scored(leader):
        own, theirs = (format_estimate(row, "score", 4) for row in (leader, other))
        numbers.append(f"has a mean score of {own}, and {other['setting']} of {theirs}")
    is_one_scale = not numbers or 1 in (leader["instances"], leader["ensembles"])
    if is_one_scale and leader["feasible"] == other["feasible"] == leader["runs"]:
        own, theirs = format_number(leader["cost"]), format_number(other["cost"])
        text = f"has a mean best energy of {own}, and {other['setting']} of {theirs}"
        if other["cost_difference_low"] > 0 or other["is_unbeaten"]:
            text += f", a difference of {format_estimate(other, 'cost_difference')}"
        numbers.append(text)
    elif not numbers:  # Their means would be over different runs.
        text = f"has {leader['feasible']:,} feasible runs of {leader['runs']:,}"
        numbers.append(f"{text}, and {other['setting']} has {other['feasible']:,}")
    numbers.append(f"does better on {other['losses']:,} of {other['pairs']:,} and worse on {other['wins']:,}")
    return f"; {leader['setting'] if _is_scored(leader) else 'it'} ".join(numbers)


def _without_cost(rows: list[_Row]) -> list[str]:
    """Count the runs that are infeasible, or that gave no assignment."""
    notes = []
    if any(row["feasible"] < row["answered"] for row in rows):
        feasible, runs = (sum(row[name] for row in rows) for name in ("feasible", "runs"))
        notes.append(f"{feasible:,} of {format_count(runs, 'run')} satisfy the hard clauses.")
    silent = [
        f"{row['setting']} gave no assignment in {row['runs'] - row['answered']:,} "
        f"of {format_count(row['runs'], 'run')}"
        for row in rows
        if row["answered"] < row["runs"]
    ]
    return [*notes, f"{format_list(silent)}."] if silent else notes
