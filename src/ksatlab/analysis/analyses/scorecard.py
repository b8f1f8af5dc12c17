"""Scores on RandCSPBench (Skenderi et al., arXiv:2602.18419), beside the published ones."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ksatlab.analysis.chart import Chart
from ksatlab.analysis.estimators.statistics import Estimate, share
from ksatlab.analysis.finding import Finding, Priority, count, estimate, tabulate
from ksatlab.analysis.formatting import cell_name
from ksatlab.analysis.grouping import groups
from ksatlab.analysis.interface import Analysis
from ksatlab.analysis.runs import Runs, Tables
from ksatlab.base.errors import InputError
from ksatlab.base.plurals import format_count
from ksatlab.formula.ensembles.randcspbench import DENSITIES, LARGEST_SCORED, SIZES, TESTED
from ksatlab.study.published_results import read_results, result_files

# Each published results file maps to the solver's name in our tables and to its published scores by K.
_PUBLISHED = {
    "FMS_nsteps=100N^2": ("their FMS", {3: 99.98, 4: 95.15}),
    "SimulatedAnnealing_nsteps=1000N^2": ("their annealing", {3: 98.75, 4: 82.61}),
    "QuerySAT_niters=2N_Ntrain=256": ("their QuerySAT", {3: 92.38, 4: 66.57}),
    "NeuroSAT_unsupervised_niters=2N_Ntrain=256": ("their NeuroSAT", {3: 84.48, 4: 47.52}),
    "SurveyPropagation_frac-decimated=0.00125": ("their SP", {3: 82.28, 4: 60.20}),
}
_ON_OLDER_FORMULAS = ("FMS", "SurveyPropagation", "QuerySAT")
_PUBLISHED_4SAT_CAVEAT = (
    "The published 4-SAT scores are about 5% too low: at α ≥ 9 their FMS, SP and QuerySAT ran on other formulas than "
    "the rest, which swells their denominator"
)
METHOD = f"""\
For the test set of the ensemble randcspbench. A score is 100 × the instances that a solver solves / those that any
solver solves; repeats are averaged. With published_results, “any” includes all of their algorithms; without, it is
this experiment's solvers alone, which can only raise the scores. The published scores are for all instances up to N
= {LARGEST_SCORED}, with 100·N² steps for FMS and 1000·N² for annealing. A score on a part of that set has an
interval. {_PUBLISHED_4SAT_CAVEAT}. Those results are left out here."""
_INSTANCE = ["k", "n", "m", "id"]
_POOL = ["family", "k", "sizes"]
OURS, THEIRS = "this study", "published"


def analyse(runs: Runs, summary: pd.DataFrame) -> Tables:
    ensembles = [ensemble for ensemble in (runs.plan.ensembles if runs.plan else ()) if ensemble.is_benchmark]
    frame = runs.planned[runs.planned["instance_id"].isin({i.id for e in ensembles for i in e.instances()})]
    frame = frame[frame["protocol"] == "solve"]
    if frame.empty or frame["pending"].any():
        return {}
    frame = frame.assign(
        id=frame["instance"].astype(int) + 1,
        sizes=np.where(frame["n"] <= LARGEST_SCORED, f"up to {LARGEST_SCORED}", f"above {LARGEST_SCORED}"),
    ).astype(dict.fromkeys(_INSTANCE, int))
    instance = ["family", "sizes", "alpha", *_INSTANCE]
    measures = {"solved": "mean", "energy": "median", "cpu_seconds": "mean"}
    ours = frame.groupby([*instance, "setting"], dropna=False, sort=False, as_index=False).agg(measures)
    theirs, why_missing = _published_results(runs, ours[instance].drop_duplicates())
    every = pd.concat([ours.assign(source=OURS), theirs], ignore_index=True)
    every["is_solvable"] = every.groupby(_INSTANCE)["solved"].transform("max") > 0
    shown = every.dropna(subset="setting")
    return {
        "scorecard": pd.DataFrame(
            row | {"denominator": why_missing or "any solver, ours or theirs"}
            for pool in groups(shown, _POOL)
            for row in _scores(*pool)
        ),
        "scorecard-sizes": pd.DataFrame(
            keys | {"solvable": len(same)} | _score(same["solved"])
            for keys, same in groups(shown[shown["is_solvable"]], ["setting", "family", "k", "n"])
        ),
        "scorecard-energies": pd.DataFrame(row for pool in groups(shown, _POOL) for row in _energies(*pool)),
        "scorecard-shares": pd.DataFrame(
            keys | {"instances": len(same), "solved_share": same["solved"].mean()}
            for keys, same in groups(shown, ["setting", "family", "k", "n", "alpha"])
        ),
    }


def _published_results(runs: Runs, instances: pd.DataFrame) -> tuple[pd.DataFrame | None, str | None]:
    """Return the published results on these instances, or None with the reason why there are none."""
    if not (runs.plan and runs.plan.published_results):
        return None, "this study's solvers alone"
    folder, parts = Path(runs.plan.published_results[0]), []
    try:
        for k in instances["k"].unique():
            for name, path in result_files(folder, k).items():
                part = pd.DataFrame(read_results(path), columns=["n", "m", "id", "energy"]).assign(k=k)
                if k == 4 and name.startswith(_ON_OLDER_FORMULAS):
                    part = part[(part["m"] < 9 * part["n"]) | (part["n"] > LARGEST_SCORED)]
                parts.append(part.assign(setting=_PUBLISHED.get(name, [None])[0]).drop_duplicates(_INSTANCE))
    except InputError:  # The files may be gone, as when an archive is read on another machine.
        return None, f"this study's solvers alone, as their results are no longer in {folder}"
    found = instances.merge(pd.concat(parts), on=_INSTANCE)
    return found.assign(solved=(found["energy"] == 0).astype(float), source=THEIRS), None


def _score(solved: pd.Series) -> dict[str, float]:
    """Return the score in percent, with its Clopper-Pearson interval."""
    value, low, high, _ = share(solved, range(len(solved)))
    return Estimate(100 * value, 100 * low, 100 * high).columns("score")


def _scores(pool: dict[str, Any], results: pd.DataFrame) -> Iterator[dict[str, Any]]:
    """Yield the scorecard's row for each of our solvers and each published one."""
    count, k = len(results.drop_duplicates(_INSTANCE)), pool["k"]
    is_scored_set = results["n"].max() <= LARGEST_SCORED
    whole = TESTED[k] * len(DENSITIES[k]) * sum(n <= LARGEST_SCORED for n in SIZES)
    rows: dict[tuple[str, str], dict[str, Any]] = {}
    for keys, own in groups(results, ["setting", "source"]):
        if len(own) < count:  # Some published results are left out or were never run.
            continue
        solvable = own[own["is_solvable"]]
        row = {"instances": count, "solvable": len(solvable), "solved": own["solved"].sum(), "score": np.nan}
        if len(solvable):
            row |= (
                {"score": 100 * solvable["solved"].mean()}
                if is_scored_set and count == whole
                else _score(solvable["solved"])
            )
        rows[keys["setting"], keys["source"]] = row | {
            "core_hours": own["cpu_seconds"].sum(min_count=1) / 3600
        }
    if is_scored_set:
        for name, scores in _PUBLISHED.values():
            rows[name, THEIRS] = rows.get((name, THEIRS), {}) | {"published_score": scores[k]}
    for (setting, source), row in rows.items():
        yield {"setting": setting, "source": source} | pool | row | {"planned": count}


def _energies(pool: dict[str, Any], results: pd.DataFrame) -> Iterator[dict[str, Any]]:
    """Count the instances on which our best energy is equal to, lower or higher than each published one."""
    for keys, ours in groups(results[results["source"] == OURS].dropna(subset="energy"), ["setting"]):
        for other, theirs in groups(results[results["source"] == THEIRS], ["setting"]):
            pairs = ours.merge(theirs, on=_INSTANCE)
            signs = np.sign(pairs["energy_x"] - pairs["energy_y"])
            row = keys | {"beside": other["setting"]} | pool | {"instances": len(pairs), "planned": len(ours)}
            yield row | {"equal": (signs == 0).sum(), "lower": (signs < 0).sum(), "higher": (signs > 0).sum()}


def charts(tables: Tables) -> Iterator[Chart]:
    if (sizes := tables.get("scorecard-sizes")) is not None:
        caption = "The score at each size. Bars are 95% intervals."
        yield Chart("scorecard", caption, sizes, "n", "score", series=["setting"], panels=["k"], log="x")
    yield Chart(
        "scorecard-shares",
        "Share of all instances that each solver solves, satisfiable or not.",
        tables["scorecard-shares"],
        x="alpha",
        y="solved_share",
        y_label="share of instances solved",
        series=["setting"],
        panels=["k", "n"],
    )


def _pool_findings(tables: Tables) -> Iterator[Finding]:
    for pool, rows in groups(tables["scorecard"], _POOL):
        ours = rows[rows["source"] == OURS].sort_values("score", ascending=False, kind="stable")
        first, place = ours.iloc[0], f"{cell_name(pool)}, N {pool['sizes']}"
        instances = format_count(int(first["instances"]), "instance")
        if not first["solvable"]:
            yield Finding(f"{place}: no solver solves any of {instances}.")
            continue
        part = "a sample of " if pd.notna(first.get("score_low")) else ""
        text = f"{place}: {first['setting']} scores {first['score']:.2f} on {part}{instances}"
        notes = [f"The denominator is the {first['solvable']:,.0f} solved by {first['denominator']}."]
        if "published_score" in rows and rows["published_score"].notna().any():
            best = rows.loc[rows["published_score"].idxmax()]
            text += f", beside a published {best['published_score']:.2f} for {best['setting']}"
            notes += [f"{_PUBLISHED_4SAT_CAVEAT}."] if pool["k"] == 4 else []
        yield Finding(f"{text}.", notes=tuple(notes))


def conclusions(tables: Tables) -> Iterator[str]:
    yield from (" ".join([each.sentence, *each.notes]) for each in _pool_findings(tables))
    energies = tables.get("scorecard-energies", pd.DataFrame(columns=["beside"]))
    for row in energies[energies["beside"] == "their FMS"].to_dict("records"):
        yield (
            f"{cell_name(row)}: the best energy equals that of their FMS on {row['equal']:,} of "
            f"{format_count(row['instances'], 'instance')}, and is lower on {row['lower']:,}."
        )


def finding(tables: Tables) -> Finding:
    ours = tables["scorecard"][tables["scorecard"]["source"] == OURS]
    rows = tabulate(
        ours,
        {"N": lambda row: row["sizes"], "solved": count("solved", "solvable"), "score": estimate("score", 4)},
    )
    return next(_pool_findings(tables))._replace(table=rows, figure="scorecard", priority=Priority.PRIMARY)


ANALYSIS = Analysis("scorecard", METHOD, analyse, charts, conclusions, finding)
