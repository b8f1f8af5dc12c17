"""Deciding by content, not by file times, which steps are out of date.

Each step leaves a marker. Removing it is all that Snakemake needs to run the step, and those after it, again.
"""

import contextlib
import json
from collections.abc import Callable, Collection
from dataclasses import asdict

from ksatlab.base.files import write_text
from ksatlab.base.hashing import digest
from ksatlab.base.version import __version__
from ksatlab.store.ensembles import covers
from ksatlab.store.hdf5 import is_intact
from ksatlab.store.layout import Layout
from ksatlab.store.products import has_products, remove_products
from ksatlab.study.plan import Plan


def forget_stale_steps(
    layout: Layout, plan: Plan, unfinished: Collection[str], tell: Callable[[str], None]
) -> None:
    record = layout.work / "digests.json"
    before: dict[str, str] = {}
    with contextlib.suppress(FileNotFoundError, ValueError):
        before = json.loads(record.read_text())
    # runs.h5 quotes the study and the plan, so it follows any edit to its own experiment.
    now = {
        e.name: digest([__version__, asdict(e), plan.study["experiments"][e.name]]) for e in plan.experiments
    }
    stale = [name for name in now if name in unfinished or now[name] != before.get(name)]
    stale += [name for name in now if name not in stale and not _has_runs(layout, name, tell)]
    gone = [name for name in before if name and name not in now]
    undrawn = [name for name in now if not has_products(layout, name)]
    now[""] = digest([plan.name, plan.study, list(now)])
    markers = [layout.done("gather", name) for name in stale + gone]
    markers += [layout.done("analyse", name) for name in stale + gone + undrawn]
    if markers or now[""] != before.get("") or not layout.report.exists():
        markers.append(layout.done("report"))
    if not _has_ensembles(layout, plan, tell):
        markers.append(layout.done("generate"))
    for marker in markers:
        marker.unlink(missing_ok=True)
    for name in gone:  # its runs stay in the store
        layout.runs(name).unlink(missing_ok=True)
        remove_products(layout, name)
    if now != before:
        write_text(record, json.dumps(now))


def is_up_to_date(layout: Layout, plan: Plan) -> bool:
    steps = [layout.done(step, e.name) for e in plan.experiments for step in ("gather", "analyse")]
    return all(marker.exists() for marker in (*steps, layout.done("generate"), layout.done("report")))


def _has_runs(layout: Layout, experiment: str, tell: Callable[[str], None]) -> bool:
    path = layout.runs(experiment)
    if path.exists() and not is_intact(path):
        tell(f"{path} is damaged, and is gathered again")
        return False
    return path.exists()


def _has_ensembles(layout: Layout, plan: Plan, tell: Callable[[str], None]) -> bool:
    complete = True
    for ensemble in plan.ensembles():
        path = layout.ensemble(ensemble.name)
        if path.exists() and not is_intact(path):
            tell(f"{path} is damaged, and is generated again")
            path.unlink()
        complete &= path.exists() and covers(path, ensemble)
    return complete
