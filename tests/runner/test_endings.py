"""What follows each way that a SLURM job can end."""

import pytest

from ksatlab.runner.control.endings import Again, Ending, Patience, Verdict
from ksatlab.runner.progress import Progress
from ksatlab.runner.site.queue import Queued

# From SLURM's manual, and one that it may add.
ENDS = ["BOOT_FAIL", "CANCELLED", "DEADLINE", "FAILED", "NODE_FAIL", "OUT_OF_MEMORY", "PREEMPTED", "REVOKED"]
ENDS += ["TIMEOUT", "GONE", "NOVEL"]


def progress(**changes):
    return Progress("job", 9, has_ended=True, **changes)


@pytest.mark.parametrize("state", [*ENDS, "COMPLETED"])
def test_no_end_is_waited_on_or_retried_for_ever(state):
    assert Queued("1", state).has_ended
    patience = Patience(has_rounds=True)
    outcomes = [patience.judge(Ending(state, progress(), False, "a line")) for _ in range(100)]
    assert isinstance(outcomes[-1], Verdict) and None not in outcomes
    assert "cluster." in outcomes[-1].text or "a line" in outcomes[-1].text or state == "CANCELLED"


@pytest.mark.parametrize("state", [state for state in ENDS if state != "OUT_OF_MEMORY"])
def test_a_job_goes_on_while_its_lives_bear_fruit_and_not_once_it_is_complete(state):
    patience = Patience(has_rounds=True)
    assert all(isinstance(patience.judge(Ending(state, None, True)), Again) for _ in range(200))
    assert patience.judge(Ending(state, progress(is_complete=True), True)) is None


@pytest.mark.parametrize(
    ("state", "log"), [("OUT_OF_MEMORY", ""), ("FAILED", "slurmstepd: error: Detected 1 oom-kill event(s)")]
)
def test_a_lack_of_memory_is_told_apart(state, log):
    assert Patience(has_rounds=True).judge(Ending(state, None, True, log)).needs_memory


def test_a_steps_own_error_is_not_retried():
    verdict = Patience(has_rounds=True).judge(Ending("FAILED", None, False, "noise\nerror: the disk is full"))
    assert verdict.text == "failed: the disk is full"


def test_the_time_limit_leads_to_another_round_or_life_or_names_its_key():
    late = progress(is_out_of_time=True)
    assert Patience(has_rounds=True).judge(Ending("COMPLETED", late, True)) is None
    assert isinstance(Patience(has_rounds=False).judge(Ending("COMPLETED", late, True)), Again)
    assert "cluster.runtime" in Patience(has_rounds=True).judge(Ending("COMPLETED", late, False)).text
