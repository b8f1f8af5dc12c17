"""The loop around every move rule: restarts, the best assignment and the trace."""

from ksatlab.base.intrinsics import unsigned
from ksatlab.base.jit import inline, kernel
from ksatlab.base.types import Record
from ksatlab.formula.occurrences import variable_of
from ksatlab.solvers.local.engine.layouts.choice import rebuild
from ksatlab.solvers.local.engine.moves import (
    add_violated,
    clause_length,
    clause_start,
    next_bits,
    violated_count,
)
from ksatlab.solvers.local.engine.state import State


@inline
def step(s: State, p: Record) -> None:
    """Stands for the move rule."""


@inline
def begin_try(s: State, p: Record) -> None:
    """Stands for what a rule does with a new assignment, such as filling its memory."""


@inline
def look_ahead(s: State) -> None:
    """Stands for a rule's prefetches."""


@inline
def observe(s: State, is_new_try: bool) -> None:
    """Stands for a probe."""


def search(s: State, p: Record, stop: int, is_new: bool) -> None:
    """The template of all search kernels. Runs until step `stop`, or until nothing is violated."""
    now = s.now
    while True:
        # Whatever is due at a step is done before stopping there, so stopping leaves no mark.
        if not is_new and now.step == now.try_end and violated_count(s):
            randomise(s)
            count_afresh(s)
            is_new = True
        if is_new:
            now.try_end = now.step + p.restart if p.restart else -1
            begin_try(s, p)
            observe(s, True)
            keep_if_best(s)
            is_new = False
        if now.step == s.sample_steps[now.samples]:
            _sample(s)
        if now.step >= stop or not violated_count(s):
            return
        pause = min(stop, s.sample_steps[now.samples], now.try_end if p.restart else stop)
        while now.step < pause and violated_count(s):
            if s.is_large:
                look_ahead(s)
            step(s, p)
            now.step += 1
            observe(s, False)
            keep_if_best(s)


@kernel
def randomise(s: State) -> None:
    for variable in range(s.n):
        s.value[variable] = next_bits(s) < 0


@kernel
def count_afresh(s: State) -> None:
    """Derive the counts, the violated clauses and the energy from a new assignment."""
    now = s.now
    now.hard = now.high = now.low = now.soft = 0
    now.journal_length = len(s.journal)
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
    """Copies only the variables in the journal. A full journal means enough flips to pay for copying all."""
    now = s.now
    if s.weighted:
        if (now.hard, now.high, now.low) >= (now.best_hard, now.best_high, now.best_low):
            return
    elif now.low >= now.best_low:
        return
    now.best_hard, now.best_high, now.best_low = now.hard, now.high, now.low
    if now.journal_length < len(s.journal):
        for variable in s.journal[: now.journal_length]:
            s.best[variable] = s.value[variable]
    else:
        for variable in range(s.n):
            s.best[variable] = s.value[variable]
    now.journal_length = 0


@inline
def _sample(s: State) -> None:
    now, row = s.now, s.trace[s.now.samples]
    row.step, row.flips, row.chain_starts = now.step, now.flips, now.chain_starts
    row.hard, row.high, row.low = now.hard, now.high, now.low
    row.best_hard, row.best_high, row.best_low = now.best_hard, now.best_high, now.best_low
    now.samples += 1
