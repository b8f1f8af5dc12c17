"""The messages between the dispatcher and the ranks: a batch of runs, and the results that come back."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ksatlab.base.rows import Block, Row
from ksatlab.base.types import Array
from ksatlab.protocols.columns import RUN_SCHEMA
from ksatlab.store.format.run_files import planned_columns
from ksatlab.store.live.index import StoredRun
from ksatlab.store.live.reuse import Extent
from ksatlab.study.plan import PluginFunction
from ksatlab.study.runs import RunList

BATCH_SECONDS = 2.0


class Start(NamedTuple):
    """What a run starts from, if that is more than its seed."""

    resume: StoredRun | Row | None = None  # where the run stopped before
    reference: StoredRun | Row | None = None  # the run whose solution it starts from
    stored: StoredRun | None = None  # If the run has this result already, it is only measured.
    is_long: bool = False  # It has held up a batch before.


class Batch(NamedTuple):
    """The runs that a rank gets at once. The two mappings are by index in `runs`, and omit what is empty."""

    runs: RunList
    starts: Mapping[int, Start]
    measures: Mapping[int, tuple[PluginFunction, ...]]


class Computed(NamedTuple):
    """The new rows of a batch. Rank 0 gets them only if they are small, and otherwise the rank has stored them."""

    indices: Array  # of each row's run in the batch
    extents: Extent
    has_state: Array
    rows: Block | Path
    size: int  # of the rows, in bytes

    def place_of(self, row: int) -> StoredRun | Row:
        if isinstance(self.rows, Block):
            return self.rows.row(row)
        return StoredRun(self.rows, row, self.extents.item(row))


class BatchResult(NamedTuple):
    seconds: Array  # the time that each of the first so many runs took; the others were not finished
    is_stopping: bool
    computed: Computed | None = None
    measured: tuple[Row, ...] = ()  # the values of the measures of the finished runs
    overran: Start | None = None  # If this is given, the next run is to be carried on alone, from there.


def whole_rows(results: Sequence[Block], runs: RunList, machine: Mapping[str, Any]) -> Block:
    """Join the results of those runs, and add the columns that the plan gives and those that name the machine."""
    block = Block.joined(results)
    others = {name: machine.get(name) for name in RUN_SCHEMA}
    planned = planned_columns(runs) | block.columns
    return Block(planned, block.series).with_values(
        RUN_SCHEMA, **{n: v for n, v in others.items() if n not in planned}
    )
