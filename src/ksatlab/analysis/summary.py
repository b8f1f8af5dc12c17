"""The table that every experiment gets: one row per setting and ensemble."""

from typing import Any

import pandas as pd

from ksatlab.analysis.runs import CELL, Runs, groups
from ksatlab.analysis.statistics import censored_median, mean, share


def summarise(runs: Runs) -> pd.DataFrame:
    rows = []
    for cell, everything in groups(runs.everything, CELL):
        done = everything[everything["status"] != "failed"]
        counts = {
            "instances": everything["instance_id"].nunique(),
            "runs": len(everything),
            "solved": int(done["solved"].sum()),
            "unsat": int((done["status"] == "unsat").sum()),
            "optimum": int((done["status"] == "optimum").sum()),
            "cutoff": int((done["status"] == "cutoff").sum()),
            "failed": len(everything) - len(done),
        }
        rows.append(cell | counts | (_estimates(done) if (done["status"] != "measured").any() else {}))
    return pd.DataFrame(rows)


def _estimates(done: pd.DataFrame) -> dict[str, Any]:
    instances, scored = done["instance_id"], done.dropna(subset="energy")
    columns = share(done["solved"], instances).columns("solved_share")
    if done["steps"].notna().all():
        columns |= censored_median(done["steps_per_n"], done["finished"], instances).columns(
            "median_steps_per_n"
        )
    columns |= censored_median(done["cpu_seconds"], done["finished"], instances).columns("median_cpu_seconds")
    return columns | mean(scored["energy"], scored["instance_id"]).columns("mean_best_energy")
