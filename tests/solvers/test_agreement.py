"""Quick comparisons with other programs. scripts/verify makes all of them, with more runs."""

import pytest

from tests.solvers.agreement import CHAIN_LENGTHS, assert_agrees_with_seitz, assert_chain_length
from tests.support import reference_line


@pytest.mark.parametrize("index", range(7))
def test_steps_and_awd_agree_with_the_authors_program(index):
    results = assert_agrees_with_seitz(reference_line("focused-runs.jsonl", index), 60)
    if index in CHAIN_LENGTHS:
        assert_chain_length(results, *CHAIN_LENGTHS[index])
