"""Repeating a stored run, and comparing it exactly."""

import json

import numpy as np

from ksatlab.protocols.interface import Setting
from ksatlab.protocols.run import Run
from ksatlab.store.records import CIRCUMSTANTIAL, STATE, public_columns, result_row
from ksatlab.store.results import ResultFiles
from ksatlab.store.table import Row


def replay(results: ResultFiles, stored: Row) -> list[str]:
    """Returns the differences."""
    columns = stored.columns
    run = Run(results.formulas.formula(columns["instance_id"]), _setting(results, stored), columns["seed"])
    while not run.advance(columns["max_steps"]):
        pass
    fresh = result_row(run.checked())
    then, now = public_columns(columns), public_columns(columns | fresh.columns)
    differences = [
        f"{name}: stored {then.get(name)}, replayed {now.get(name)}"
        for name in then | now
        if name not in CIRCUMSTANTIAL and then.get(name) != now.get(name)
    ]
    for name in (stored.series | fresh.series).keys() - {STATE}:
        old, new = stored.series.get(name, {}), fresh.series.get(name, {})
        differences += [
            f"{name}/{column} differs"
            for column in old | new
            if not np.array_equal(old.get(column, []), new.get(column, []), equal_nan=True)
        ]
    return differences


def _setting(results: ResultFiles, row: Row) -> Setting:
    """The plan's own, which also knows where a user's solver or program was."""
    wanted = json.loads(row.columns["setting"])
    entries = results.plan.experiment(row.columns["experiment"]).entries
    return next(entry.setting for entry in entries if entry.setting.key_fields() == wanted)
