"""The reason that a release stored for a run decides whether the run is reused."""

import pytest

from ksatlab.solvers.interface import StopCode, stop_reason
from ksatlab.store.live.reuse import Extent
from ksatlab.study.runs import Cutoff


def stored(reason, **columns):
    usual = {
        "status": "cutoff",
        "ended": False,
        "steps": 50,
        "cpu_seconds": 2,
        "max_steps": 100,
        "max_seconds": 2,
    }
    return Extent.of(usual | {"reason": reason, "params": "{}"} | columns)


@pytest.mark.parametrize("sentence", ["max_seconds was reached", "timeout: the time limit was reached"])
def test_a_run_stopped_by_a_time_limit_is_reused_only_for_the_same_budget(sentence):
    assert stored(sentence).answers(Cutoff(1000, 2)) and not stored(sentence).answers(Cutoff(100, 3))
    assert not stored("another").answers(Cutoff(1000, 2)) and stored("another").answers(Cutoff(100, 3))


def test_a_run_whose_minisat_answer_was_not_read_is_never_reused():
    sentence, cutoff = "it ended with no answer", Cutoff(100, 2)
    assert not stored(sentence, params='{"command": ["minisat"]}').answers(cutoff)
    assert stored(sentence, params='{"command": ["kissat"]}').answers(cutoff)


@pytest.mark.parametrize("code", StopCode)
def test_each_stored_sentence_reads_back_as_its_code(code):
    assert stop_reason(code.sentence) is code
