"""A few seeded histories. verification/test_histories.py tries many more."""

import pytest
from hypothesis import Phase, settings
from hypothesis.stateful import run_state_machine_as_test

from tests.histories import Histories


@pytest.mark.slow
def test_a_folder_shows_what_a_fresh_run_would_whatever_came_before():
    few = settings(max_examples=6, stateful_step_count=8, phases=[Phase.generate])
    run_state_machine_as_test(Histories, settings=few)
