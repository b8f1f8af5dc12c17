"""Repeating a stored run, and comparing it exactly."""

import numpy as np

from ksatlab.protocols.run import Run
from ksatlab.store.records import CIRCUMSTANTIAL, STATE, public_columns, result_row, setting_of
from ksatlab.store.results import ResultFiles
from ksatlab.store.table import Row


def replay(results: ResultFiles, stored: Row) -> list[str]:
    """Returns the differences."""
    columns = stored.columns
    run = Run(results.formulas.formula(columns["instance_id"]), setting_of(stored), columns["seed"])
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
