"""An experiment's runs, as analyses see them."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ksatlab.base.types import Array
from ksatlab.formula.ensemble import ALPHA_SAT
from ksatlab.store.frames import run_frame
from ksatlab.store.results import ResultFiles

# A cell is one setting on one ensemble. `setting` names the solver and those parameters that vary.
SETTING = ["solver", "setting", "params", "protocol", "protocol_params"]
ENSEMBLE = ["k", "max_weight", "n", "alpha", "alpha_over_sat"]
CELL = SETTING + ENSEMBLE
# The columns that tell cells apart, with how each is spelt.
LEGEND = {
    "setting": "{}",
    "k": "K = {:g}",
    "max_weight": "W = {:g}",
    "n": "N = {:,.0f}",
    "alpha": "α = {:.4g}",
}
Tables = dict[str, pd.DataFrame]


class Runs:
    """`frame` has the runs that did not fail; `everything` has those that did, too."""

    def __init__(self, everything: pd.DataFrame, results: ResultFiles | None = None) -> None:
        self._results = results
        self.everything = _with_derived_columns(everything)
        self.frame = self.everything[self.everything["status"] != "failed"]

    @staticmethod
    def of(results: ResultFiles, experiment: str) -> "Runs":
        frame = run_frame(results)
        frame["instance_id"] = results.column("instance_id")
        frame, plan = frame[frame["experiment"] == experiment], results.plan.experiment(experiment)
        files = {file.id for ensemble in plan.ensembles for file in ensemble.files}
        frame["algorithm"] = frame["solver"].map(
            {entry.label: entry.setting.solver for entry in plan.entries}
        )
        step_kinds = {entry.label: entry.step_kind for entry in plan.entries}
        return Runs(
            frame.assign(
                is_random=~frame["instance_id"].isin(files), step_kind=frame["solver"].map(step_kinds)
            ),
            results,
        )

    def series(self, name: str, runs: pd.DataFrame) -> Iterator[tuple[Any, dict[str, Array]]]:
        """That series of each of `runs` that has it, with the run's index."""
        first = 0
        for table in self._results.tables if self._results else ():
            wanted = sorted(index - first for index in runs.index if first <= index < first + len(table))
            if name in table.series_names:
                for index, row in zip(wanted, table.rows(wanted, [name]), strict=True):
                    if name in row.series:
                        yield index + first, row.series[name]
            first += len(table)


def groups(frame: pd.DataFrame, keys: list[str]) -> Iterator[tuple[dict[str, Any], pd.DataFrame]]:
    """In order of first appearance, which is the study's order. Missing values form groups too."""
    if not keys and len(frame):
        yield {}, frame
    elif keys:
        for values, group in frame.groupby(keys, dropna=False, sort=False):
            yield dict(zip(keys, values, strict=True)), group


def name_of(cell: dict[str, Any]) -> str:
    """For a sentence about it."""
    parts = [form.format(cell[key]) for key, form in LEGEND.items() if not pd.isna(cell.get(key))]
    return ", ".join(parts)


def with_interval(row: dict[str, Any], name: str) -> str:
    value, low, high = (row.get(name + part, np.nan) for part in ("", "_low", "_high"))
    if row.get(f"{name}_is_bound") is True:
        return f"at least {value:.4g}"
    return f"{value:.4g}" + ("" if pd.isna(low) else f" [{low:.4g}, {high:.4g}]")


def without(keys: list[str], *dropped: str) -> list[str]:
    return [key for key in keys if key not in dropped]


def parameters(row: Any) -> dict[str, Any]:
    """The solver's and the protocol's parameters of a row or cell."""
    return json.loads(row["params"]) | json.loads(row["protocol_params"] or "{}")


def swept_parameters(frame: pd.DataFrame) -> list[str]:
    """Those that take several values in `frame`, which should hold one solver at one K."""
    settings = [parameters(row) for _, row in frame.drop_duplicates(["params", "protocol_params"]).iterrows()]
    names = dict.fromkeys(name for setting in settings for name in setting if name != "sha256")
    return [name for name in names if any(other.get(name) != settings[0].get(name) for other in settings)]


def setting_label(solver: str, values: dict[str, Any], shown: list[str]) -> str:
    def spell(value: Any) -> str:
        if isinstance(value, dict) and "name" in value:  # a finisher
            others = [f"{name}={spell(v)}" for name, v in value.get("params", {}).items() if v is not None]
            return f"{value['name']}({', '.join(others)})"
        if isinstance(value, list):
            return " ".join(map(spell, value))
        return f"{value:g}" if isinstance(value, float) and float(f"{value:g}") == value else str(value)

    return " ".join([solver, *(f"{name}={spell(values.get(name))}" for name in shown)])


def _with_derived_columns(frame: pd.DataFrame) -> pd.DataFrame:
    frame = frame.copy()
    # The searches of x-satisfiability differ in their distance alone, and make one cell.
    frame["protocol_params"] = (
        frame["protocol_params"].fillna("").mask(frame["protocol"] == "x_satisfiability", "")
    )
    for name in ("k", "n", "max_weight", "steps", "max_steps"):
        frame[name] = frame[name].astype(float)
    frame["variables"] = frame["n"].clip(lower=1)
    frame["steps_per_n"] = frame["steps"] / frame["variables"]
    frame["finished"] = frame["status"].isin(["solved", "unsat", "optimum"])
    frame["solved"] = frame["status"] == "solved"
    frame["energy"] = frame["best_energy"].astype(float)
    # Files of mixed clause lengths belong to no ensemble, so they are pooled.
    frame.loc[frame["k"].isna(), ["n", "alpha"]] = np.nan
    frame["alpha_over_sat"] = frame["alpha"] / frame["k"].map(ALPHA_SAT)
    frame["setting"], frame["time_limit"] = "", np.nan
    for solver, same in groups(frame, ["solver", "k", "protocol"]):
        shown = swept_parameters(same)
        for setting, runs in groups(same, ["params", "protocol_params"]):
            frame.loc[runs.index, "setting"] = setting_label(solver["solver"], parameters(setting), shown)
            if runs["step_kind"].isna().all():
                frame.loc[runs.index, "time_limit"] = parameters(setting)["time_limit"]
    return frame
