import pytest

from tests.solvers.agreement import CHAIN_LENGTHS, assert_agrees_with_seitz, assert_chain_length
from tests.support import reference_lines


@pytest.mark.parametrize("index", range(8))
def test_steps_and_awd_agree_with_the_authors_program(index):
    line = reference_lines("focused-runs.jsonl")[index]
    results = assert_agrees_with_seitz(line, 2 * len(line["steps"]))
    if index in CHAIN_LENGTHS:
        assert_chain_length(results, *CHAIN_LENGTHS[index])
