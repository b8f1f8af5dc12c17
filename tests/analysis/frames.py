"""Made-up runs with known statistics."""

import pandas as pd

from ksatlab.analysis.runs import Runs
from ksatlab.analysis.summary import summarise
from ksatlab.protocols.columns import COLUMNS

_DEFAULTS = {
    "solver": "s",
    "params": "{}",
    "k": 3,
    "n": 100,
    "alpha": 4.0,
    "protocol": "solve",
    "cpu_seconds": 1.0,
    "repeat": 0,
    "ended": False,
    "family": "uniform",
}


def run(instance, steps, cutoff=1e18, **columns):
    """Return the row of a run that needs `steps`, and is cut off if that exceeds `cutoff`."""
    outcome = (
        {"status": "solved", "steps": steps} if steps <= cutoff else {"status": "cutoff", "steps": cutoff}
    )
    row = (
        dict.fromkeys(COLUMNS)
        | _DEFAULTS
        | outcome
        | {"max_steps": cutoff, "instance": str(instance)}
        | columns
    )
    return (
        {"is_random": True, "is_uniform": True, "algorithm": "s", "step_kind": "flip"}
        | row
        | {"instance_id": f"{row['n']}-{row['alpha']}-{instance}"}
    )


def runs_of(rows, best_known=()):
    reals = [name for name, kind in COLUMNS.items() if kind is float]
    return Runs(pd.DataFrame(rows).astype(dict.fromkeys(reals, float)), best_known=best_known)


def analysed(module, rows):
    runs = runs_of(rows)
    return module.analyse(runs, summarise(runs))
