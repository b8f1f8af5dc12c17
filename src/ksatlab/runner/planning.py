"""From what the user names to a plan."""

from ksatlab.store.layout import Layout
from ksatlab.study.bundled import locate_study
from ksatlab.study.plan import Plan
from ksatlab.study.planner import make_plan
from ksatlab.study.studyfile import load_study
from ksatlab.study.userfiles import FileCatalogue


def plan_study(study: str | None, layout: Layout, scale: str | None, *, remember: bool = True) -> Plan:
    source = load_study(locate_study(study), scale or "laptop")
    catalogue = FileCatalogue(layout.work / "files.json")
    plan = make_plan(source, catalogue)
    if remember:
        catalogue.save()
    return plan
