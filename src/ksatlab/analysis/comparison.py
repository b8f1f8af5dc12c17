"""Solvers side by side on the same instances."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ksatlab.analysis.figures.comparison import charts
from ksatlab.analysis.interface import Analysis
from ksatlab.analysis.runs import Runs, Tables, groups
from ksatlab.analysis.statistics import mean

VIRTUAL_BEST = "virtual best"
_MOST_PAIRED = 6
METHOD = f"""\
Settings are compared on the instances that all of them have run. Cost is in steps only where a step means the
same for all, and else in CPU seconds. A run is finished if it found a solution or gave a proof; a failed one is
not. PAR-2 is the mean cost with each unfinished run charged twice the limit; in seconds, that is the longest time
limit or run among the files, or at that size.
The virtual best takes the best setting on each instance. A paired difference is
the mean over instances of the difference in that penalised cost; with more than {_MOST_PAIRED} settings, each is
paired with the best only."""


def analyse(runs: Runs, summary: pd.DataFrame) -> Tables:
    frame = runs.everything[runs.everything["protocol"] == "solve"]
    # Files are one benchmark set. Random instances are pooled over densities and sizes, but not over K.
    frame = frame.assign(k=frame["k"].where(frame["is_random"]))
    parts: dict[str, list[pd.DataFrame]] = {
        "par2": [],
        "cactus": [],
        "paired-differences": [],
        "paired-costs": [],
    }
    for keys, pool in groups(frame, ["k"]):
        pool = pool[pool.groupby("instance_id")["setting"].transform("nunique") == pool["setting"].nunique()]
        if pool["setting"].nunique() > 1:
            for name, table in _compare(pool).items():
                parts[name].append(pd.DataFrame(keys | {column: table[column] for column in table}))
    return {name: pd.concat(tables, ignore_index=True) for name, tables in parts.items() if tables}


def _compare(pool: pd.DataFrame) -> Tables:
    in_steps = pool["step_kind"].notna().all() and pool["step_kind"].nunique() == 1
    unit, cost = ("steps", pool["steps"]) if in_steps else ("CPU seconds", pool["cpu_seconds"])
    limit = pool["max_steps"]
    if not in_steps:
        # One limit for all, or a solver would gain by reaching its cutoff quickly.
        limit = (
            pool["time_limit"].fillna(cost).groupby(pool["variables"] * pool["is_random"]).transform("max")
        )
    pool = pool.assign(cost=cost.where(pool["finished"], 2 * limit.fillna(0)))
    ranked = pool.sort_values(["finished", "cost"], ascending=[False, True], kind="stable")
    best = ranked.drop_duplicates(["instance_id", "repeat"]).assign(setting=VIRTUAL_BEST)
    scores, curves = [], []
    for keys, group in groups(pd.concat([pool, best]), ["setting"]):
        counts = {"unit": unit, "runs": len(group), "finished": int(group["finished"].sum())}
        scores.append(keys | counts | mean(group["cost"], group["instance_id"]).columns("par2"))
        costs = np.sort(group["cost"][group["finished"]].to_numpy(float))
        kept = np.unique(np.linspace(0, len(costs) - 1, min(len(costs), 500)).round().astype(int))
        curves.append(pd.DataFrame(keys | {"unit": unit, "finished": kept + 1, "cost": costs[kept]}))
    par2 = pd.DataFrame(scores).sort_values("par2", kind="stable")
    order = [setting for setting in par2["setting"] if setting != VIRTUAL_BEST]
    return {"par2": par2, "cactus": pd.concat(curves, ignore_index=True)} | _pairs(pool, order, unit)


def _pairs(pool: pd.DataFrame, order: list[str], unit: str) -> Tables:
    cost = pool.pivot_table("cost", "instance_id", "setting", aggfunc="mean")
    pairs = (
        itertools.combinations(order, 2)
        if len(order) <= _MOST_PAIRED
        else [(order[0], other) for other in order[1:]]
    )
    differences, points = [], []
    for first, second in pairs:
        names: dict[str, Any] = {"first": first, "second": second, "unit": unit}
        difference = cost[second] - cost[first]
        wins = {"first_wins": int((difference > 0).sum()), "second_wins": int((difference < 0).sum())}
        differences.append(names | wins | mean(difference, cost.index).columns("second_minus_first"))
        if first == order[0]:
            points.append(pd.DataFrame(names | {"first_cost": cost[first], "second_cost": cost[second]}))
    return {
        "paired-differences": pd.DataFrame(differences),
        "paired-costs": pd.concat(points, ignore_index=True),
    }


def findings(tables: Tables) -> Iterator[str]:
    for keys, ranking in groups(tables["par2"], ["k", "unit"]):
        places = (
            f"{row.setting} {row.par2:.3g} ({row.finished}/{row.runs} finished)"
            for row in ranking.itertuples()
        )
        yield f"PAR-2 in {keys['unit']}: {', '.join(places)}."


ANALYSIS = Analysis("comparison", METHOD, analyse, charts, findings)
