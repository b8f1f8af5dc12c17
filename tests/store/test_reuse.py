"""The reason that a release stored for a run decides whether the run is reused."""

import h5py
import pytest

from ksatlab.base.rows import Block, Row
from ksatlab.protocols.columns import RUN_SCHEMA
from ksatlab.store.format.run_files import run_table
from ksatlab.store.format.table import write_table
from ksatlab.store.live.reuse import extents_of
from ksatlab.study.runs import Cutoff


def stored(reason, **columns):
    """Return the extent of a run in a file of format 2, which has no stop code."""
    usual = {
        "status": "cutoff",
        "ended": False,
        "steps": 50,
        "cpu_seconds": 2,
        "max_steps": 100,
        "max_seconds": 2,
    }
    row = usual | {"run": "0" * 24, "reason": reason, "params": "{}"} | columns
    schema = {name: RUN_SCHEMA[name] for name in row}
    with h5py.File.in_memory() as file:
        file.attrs.update(format_version=2, study="{}")
        write_table(file.create_group("runs"), schema, [Block.of([Row(row, {})], schema)])
        (block,) = run_table(file).blocks(None, (), set(RUN_SCHEMA) - {"cpu"})
    return extents_of(block.columns).item(0)


@pytest.mark.parametrize("sentence", ["max_seconds was reached", "timeout: the time limit was reached"])
def test_a_run_stopped_by_a_time_limit_is_reused_only_for_the_same_budget(sentence):
    assert stored(sentence).answers(Cutoff(1000, 2)) and not stored(sentence).answers(Cutoff(100, 3))
    assert not stored("another").answers(Cutoff(1000, 2)) and stored("another").answers(Cutoff(100, 3))


def test_a_run_whose_minisat_answer_was_not_read_is_never_reused():
    sentence, cutoff = "it ended with no answer", Cutoff(100, 2)
    assert not stored(sentence, params='{"command": ["minisat"]}').answers(cutoff)
    assert stored(sentence, params='{"command": ["kissat"]}').answers(cutoff)
