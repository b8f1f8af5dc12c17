import pytest
from hypothesis import HealthCheck, settings

from ksatlab.base.machine import relax_garbage_collector
from tests import support

relax_garbage_collector()
pytest.register_assert_rewrite("tests.histories")

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=60,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def _even_the_shortest_runs_resume():
    """The tests' runs are tiny, and must still show that resuming works."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("ksatlab.runner.job.backlog._RESUMING_SECONDS", 0)
        yield


@pytest.fixture(autouse=True)
def _only_marked_tests_use_system_programs(request, monkeypatch):
    is_marked = any(request.node.get_closest_marker(name) for name in ("system", "long"))
    monkeypatch.setattr(support, "may_use_system_programs", is_marked)
