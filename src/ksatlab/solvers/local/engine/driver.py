"""The driver is the loop around every move rule. It handles restarts, the best assignment and the trace."""

from ksatlab.base.intrinsics import by_pointer, by_value, overwrite, thread_seconds, unsigned
from ksatlab.base.jit import inline, kernel
from ksatlab.base.types import Record
from ksatlab.formula.occurrences import variable_of
from ksatlab.solvers.local.engine.blocks import (
    BLANK,
    READY,
    Buffers,
    begin_next_run,
    copy_sample,
    end_slice,
    read_clock,
)
from ksatlab.solvers.local.engine.layouts.choice import rebuild
from ksatlab.solvers.local.engine.moves import (
    add_violated,
    clause_length,
    clause_start,
    next_bits,
    violated_count,
)
from ksatlab.solvers.local.engine.state import RULE_FIELDS, State
from ksatlab.solvers.local.engine.timing import is_reading_due


@inline
def step(s: State, p: Record) -> None:
    """This placeholder is replaced by the move rule's step."""


@inline
def begin_try(s: State, p: Record) -> None:
    """This placeholder is replaced by what a rule does with a new assignment, such as filling its memory."""


@inline
def look_ahead(s: State) -> None:
    """This placeholder is replaced by a rule's lookahead, which prefetches for the coming steps."""


@inline
def skip(s: State, p: Record, last: int) -> None:
    """This placeholder is replaced by a rule's faster way through steps that change nothing, up to step `last`."""


@inline
def observe(s: State, is_new_try: bool) -> None:
    """This placeholder is replaced by a probe."""


def search(state: State, p: Record, stop: int, is_new: bool, block: Buffers) -> None:
    """Search until step `stop`, or until no clause is violated. Then go on to the block's next run, if it has one.

    This is the template of all search kernels.
    """
    s = by_pointer(state)
    now, at = s.now, block.at
    at.clock = thread_seconds()
    while True:
        if at.recorded > at.run:
            begin_next_run(block)
            stop = at.first_stop
        overwrite(s, "step_key", block.step_keys[at.run])
        overwrite(s, "draw_key", block.draw_keys[at.run])
        # Whatever is due at a step is done before stopping there, so stopping does not affect the run.
        if at.start == READY and not is_new and now.step == now.try_end and violated_count(s):
            at.start = BLANK
        if at.start != READY:
            if at.start == BLANK:
                randomise(by_value(s, RULE_FIELDS))
            recompute_counts(by_value(s, RULE_FIELDS))
            at.start, is_new = READY, True
        if is_new:
            now.try_end = now.step + p.restart if p.restart else -1
            begin_try(s, p)
            observe(s, True)
            keep_if_best(s)
            is_new = False
        if now.step == s.sample_steps[now.samples]:
            copy_sample(now, s.trace[now.samples])
            now.samples += 1
        if now.step >= stop or not violated_count(s):
            if end_slice(now, s.trace, s.best, block):
                continue
            return
        pause = min(stop, s.sample_steps[now.samples], now.try_end if p.restart else stop, at.next_reading)
        while now.step < pause and violated_count(s):
            if s.uses_lookahead:
                look_ahead(s)
            skip(s, p, pause - 1)
            step(s, p)
            now.step += 1
            observe(s, False)
            keep_if_best(s)
        if is_reading_due(now, at):
            read_clock(now, block)


@kernel
def randomise(state: State) -> None:
    s = by_pointer(state)
    for variable in range(s.n):
        s.value[variable] = next_bits(s) < 0


@kernel
def recompute_counts(state: State) -> None:
    """Recompute the counts, the list of violated clauses, the energy and the layout from a new assignment."""
    s = by_pointer(state)
    now = s.now
    now.hard = now.high = now.low = now.soft = 0
    now.journal_length = len(s.flip_log)
    for clause in range(s.m):
        first = clause_start(s, clause)
        count = 0
        for place in range(clause_length(s, clause)):
            literal = s.literals[unsigned(first + place)]
            count += s.value[variable_of(literal)] == (literal > 0)
        s.true_count[clause] = count
        if count == 0:
            add_violated(s, clause)
    rebuild(s)


@inline
def keep_if_best(s: State) -> None:
    """Save the assignment if its energy is the lowest so far.

    Only the variables in the flip log are copied. If the log is full, there have been enough flips to pay for
    copying all variables.
    """
    now = s.now
    if s.weighted:
        if (now.hard, now.high, now.low) >= (now.best_hard, now.best_high, now.best_low):
            return
    elif now.low >= now.best_low:
        return
    now.best_hard, now.best_high, now.best_low = now.hard, now.high, now.low
    if now.journal_length < len(s.flip_log):
        for variable in s.flip_log[: now.journal_length]:
            s.best[variable] = s.value[variable]
    else:
        for variable in range(s.n):
            s.best[variable] = s.value[variable]
    now.journal_length = 0
