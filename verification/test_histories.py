"""Long random histories of one study, each of which must end as a fresh run does."""

import pytest
from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis.stateful import run_state_machine_as_test

from tests.histories import Histories


@pytest.mark.parametrize("number", range(4))
def test_a_folder_shows_what_a_fresh_run_would_whatever_came_before(number):
    many = settings(
        max_examples=15,
        stateful_step_count=15,
        phases=[Phase.generate],  # Shrinking a failure takes hours.
        deadline=None,
        database=None,
        suppress_health_check=list(HealthCheck),
    )
    run_state_machine_as_test(seed(number)(Histories), settings=many)
