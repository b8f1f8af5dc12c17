"""The runs that a job has yet to hand out: their order, and which go together in a batch.

The runs are numbered by their index in `Backlog.runs`, and all that is known of them is held in arrays.
"""

from collections import deque
from collections.abc import Iterator

import numpy as np

from ksatlab.base.arrays import grouped, stretch_bounds
from ksatlab.base.rows import Row
from ksatlab.base.types import Array
from ksatlab.runner.costs import CostModel
from ksatlab.runner.job.batches import BATCH_SECONDS, Batch, BatchResult, Computed, Start
from ksatlab.runner.job_spec import JobSpec, read_runs
from ksatlab.store.live.folder import ResultsFolder
from ksatlab.store.live.index import NONE, StoredRun, StoreIndex
from ksatlab.store.live.measures import MeasureIndex
from ksatlab.store.live.stages import due
from ksatlab.study.keys import KeyIndex
from ksatlab.study.plan import Plan, PluginFunction
from ksatlab.study.runs import RunList

_MAX_BATCH_RUNS = 1 << 15
# Loading a state takes about this long. A run that got there sooner is quicker to take from its seed, in a block.
_RESUMING_SECONDS = 5e-4


class Backlog:
    """The queue of one attempt of a job.

    Attributes:
        total: This is the number of the job's runs.
        done, failed: So many of them have a result, from this attempt or an earlier one.
    """

    def __init__(self, folder: ResultsFolder, plan: Plan, job: JobSpec) -> None:
        self._ranks = job.ranks
        wanted = read_runs(folder, job.name, plan)
        runs = RunList.joined(list(wanted.values()))
        first = KeyIndex(runs.keys).first_occurrences()
        self._measures, chosen = _measure_sets(plan, wanted, first)
        # Experiments may want one run at several cutoffs. It is then carried from each to the next.
        shared = _by_key_and_cutoff(runs, first)
        is_left = np.ones(len(runs), bool)
        is_left[shared] = False
        is_left[shared := shared[stretch_bounds(first[shared], *runs.take(shared).cutoffs())[:-1]]] = True
        having, references = runs.references()
        self._index = index = StoreIndex(folder, np.append(runs.keys, references.keys))
        self.runs, self._measure_set, self._starts = runs, chosen, dict[int, Start]()
        is_left = self._without_stored(is_left, job, MeasureIndex(index, due(plan)))
        self._resume = index.furthest(runs)
        (resumed,) = (self._resume != NONE).nonzero()
        is_worth_it = self._is_worth_resuming(resumed, index.extents.cpu_seconds[self._resume[resumed]])
        self._resume[resumed[~is_worth_it]] = NONE
        unmeasured = np.array(list(self._starts), np.int32)
        self.total = self.done + self.failed + int(is_left.sum()) + len(unmeasured)
        self.costs = CostModel(runs.take(np.append(is_left.nonzero()[0], unmeasured)))
        self._is_answered, self._following = ~is_left, np.full(len(runs), NONE, np.int32)
        shared = shared[is_left[shared]]
        follows = first[shared[1:]] == first[shared[:-1]]
        self._following[shared[:-1][follows]] = shared[1:][follows]
        is_ready = is_left.copy()
        is_ready[shared[1:][follows]] = False
        self._dependants: dict[int, Array] = {}
        self._find_references(having[is_ready[having]], references.take(is_ready[having]), is_left, is_ready)
        self._queue = deque(filter(len, (*self._in_order(is_ready.nonzero()[0]), unmeasured)))
        self._waiting = sum(map(len, self._queue))
        # This is a moving average of the time of a run, by class, or 0 if none has finished.
        self._seconds = np.zeros(self.costs.class_count)
        self._is_external = np.array([kind.entry.is_external for kind in runs.kinds])

    def _is_worth_resuming(self, numbers: Array, cpu_seconds: Array) -> Array:
        """Under `max_seconds` a state always counts, since the run might not get as far a second time."""
        is_timed = self.runs.take(numbers).by_kind(lambda kind: kind.cutoff.seconds < np.inf, bool)
        return is_timed | (cpu_seconds >= _RESUMING_SECONDS)

    def _without_stored(self, is_left: Array, job: JobSpec, known: MeasureIndex) -> Array:
        """Count what earlier attempts of this job have stored, and note the stored runs that lack measures."""
        index, runs = self._index, self.runs
        is_own = np.array([path.name.startswith(f"{job.name}-") for path in index.paths], bool)
        is_own = np.append(is_own[index.file], False)  # The last element stands for NONE.
        answers = np.where(is_left, index.answers(runs), NONE)
        (answered,) = (answers != NONE).nonzero()
        for chosen, members in grouped(self._measure_set[answered]) if self._measures[1:] else ():
            lacking = known.lacking(runs.take(answered[members]), self._measures[chosen], retry=True)
            for member, (stored, measures) in lacking.items():
                self._starts[number := int(answered[members[member]])] = Start(stored=stored)
                self._measure_set[number] = _number_of(measures, self._measures)
        self.done = int(is_own[np.delete(answers, list(self._starts))].sum())
        # The next command tries a failed run again.
        has_failed = is_left & (answers == NONE) & is_own[index.failures(runs)]
        self.failed = int(has_failed.sum())
        return is_left & (answers == NONE) & ~has_failed

    def _find_references(self, numbers: Array, references: RunList, is_left: Array, is_ready: Array) -> None:
        """Give those runs their stored reference runs, and hold back the others until theirs are computed."""
        entries = self._index.answers(references)
        for number, entry in zip(
            numbers[entries != NONE].tolist(), entries[entries != NONE].tolist(), strict=True
        ):
            self._starts[number] = Start(reference=self._index.stored(entry))
        numbers, references = numbers[entries == NONE], references.take(entries == NONE)
        is_ready[numbers] = False
        if len(numbers):
            dependant, awaited = KeyIndex(self.runs.keys).pairs(references.keys)
            limits = zip(references.take(dependant).cutoffs(), self.runs.take(awaited).cutoffs(), strict=True)
            is_match = np.all([is_left[awaited], *(mine == theirs for mine, theirs in limits)], axis=0)
            dependants = numbers[dependant[is_match]]
            self._dependants = {run: np.sort(dependants[pairs]) for run, pairs in grouped(awaited[is_match])}

    def _in_order(self, numbers: Array) -> tuple[Array, Array]:
        """One run of each class goes first, so that the time left is soon known. Then come the longest."""
        numbers = numbers[np.argsort(-self.costs.work[self.runs.kind[numbers]], kind="stable")].astype(
            np.int32
        )
        firsts = np.full(self.costs.class_count, len(numbers))
        np.minimum.at(firsts, self.costs.classes[self.runs.kind[numbers]], np.arange(len(numbers)))
        firsts = np.sort(firsts[firsts < len(numbers)])
        return numbers[firsts], np.delete(numbers, firsts)

    def __bool__(self) -> bool:
        return bool(self._queue)

    def next_batch(self) -> tuple[Array, Batch]:
        """Return a batch with the numbers of its runs. The last batches are small, so that ranks finish together."""
        head = self._queue.popleft()
        fitting = BATCH_SECONDS / self._expected(head[:1])[0]
        if (size := max(1, int(min(self._waiting // (2 * self._ranks), _MAX_BATCH_RUNS, fitting)))) > 1:
            size = max(1, int(np.cumsum(self._expected(head[:size])).searchsorted(BATCH_SECONDS)))
        numbers, self._waiting = head[:size], self._waiting - len(head)
        self.put_back(head[size:])
        if size > 1:
            numbers = numbers[np.argsort(self.runs.take(numbers).stack_classes(), kind="stable")]
        (resumed,) = (self._resume[numbers] != NONE).nonzero()
        starts = {i: Start(self._index.stored(self._resume[numbers[i]])) for i in resumed.tolist()}
        for i, number in enumerate(numbers.tolist()) if self._starts else ():
            if start := self._starts.get(number):
                starts[i] = start._replace(resume=start.resume or starts.get(i, start).resume)
        sets = self._measure_set[numbers].tolist() if self._measures[1:] else []
        measures = {i: self._measures[chosen] for i, chosen in enumerate(sets) if chosen}
        return numbers, Batch(self.runs.take(numbers).trimmed(), starts, measures)

    def _expected(self, numbers: Array) -> Array:
        """A run that may be long counts as a whole batch, so that no other run waits behind it."""
        kinds = self.runs.kind[numbers]
        seconds = self._seconds[self.costs.classes[kinds]]
        # An answered run is only measured.
        is_program = self._is_external[kinds] & ~self._is_answered[numbers]
        return np.where(is_program | (seconds == 0), BATCH_SECONDS, 1.25 * seconds)

    def put_back(self, numbers: Array) -> None:
        """Put runs at the head of the queue. No batch joins them with others."""
        if len(numbers):
            self._queue.appendleft(numbers)
            self._waiting += len(numbers)

    def record(self, numbers: Array, result: BatchResult) -> bool:
        """Take note of a batch's result, and queue what follows from it. Return whether some of that needs its rows."""
        count = len(result.seconds)
        finished, kinds = numbers[:count], self.runs.kind[numbers[:count]]
        self.put_back(numbers[count + bool(result.overran) :])
        if result.overran:
            self._starts[int(numbers[count])] = result.overran
            self.put_back(numbers[count : count + 1])
        runs, seconds = self.costs.by_class(kinds), self.costs.by_class(kinds, result.seconds)
        self._seconds = (self._seconds + seconds) / np.maximum((self._seconds > 0) + runs, 1)
        if (is_measured := self._is_answered[finished]).any():
            self.done += int(is_measured.sum())
            self.costs.record(kinds[is_measured], result.seconds[is_measured])
        is_needed = bool(
            result.computed
            and self._record_rows(finished[result.computed.indices], result.computed, result.seconds)
        )
        for number in finished.tolist() if self._starts else ():
            self._starts.pop(number, None)
        return is_needed

    def _record_rows(self, numbers: Array, computed: Computed, seconds: Array) -> bool:
        has_failed, is_needed = computed.extents.status == "failed", False
        # A short run takes longer than its search, and the search of a resumed one took longer than this batch.
        cpu_seconds = np.where(
            has_failed, np.nan, np.maximum(computed.extents.cpu_seconds, seconds[computed.indices])
        )
        for rows, answered in self._answered_by(numbers, computed):
            self._is_answered[answered] = True
            self.failed += (failed := int(np.count_nonzero(has_failed[rows])))
            self.done += len(rows) - failed
            self.costs.record(self.runs.kind[answered], cpu_seconds[rows])
            for row, number in zip(rows.tolist(), answered.tolist(), strict=True) if self._dependants else ():
                if not has_failed[row] and number in self._dependants:
                    reference, is_needed = _with_assignment_only(computed.place_of(row)), True
                    self._starts |= dict.fromkeys(
                        self._dependants[number].tolist(), Start(reference=reference)
                    )
                    self.put_back(self._dependants.pop(number))
        return self._queue_following(numbers, computed) or is_needed

    def _answered_by(self, numbers: Array, computed: Computed) -> Iterator[tuple[Array, Array]]:
        """Yield rows with the runs that they answer: their own, and then the same runs at higher cutoffs."""
        rows = np.arange(len(numbers))
        yield rows, numbers
        while len(rows := rows[self._following[numbers] != NONE]):
            numbers = self._following[numbers[self._following[numbers] != NONE]]
            answers = computed.extents.take(rows).answers(self.runs.take(numbers).cutoffs())
            answers &= ~self._is_answered[numbers]
            yield rows[answers], numbers[answers]

    def _queue_following(self, numbers: Array, computed: Computed) -> bool:
        """Queue each run at its next cutoff that is unanswered, to go on from its row if that is the furthest."""
        if (following := self._following[numbers]).max() == NONE:
            return False
        while (is_passed := (following != NONE) & self._is_answered[following]).any():
            following[is_passed] = self._following[following[is_passed]]
        (rows,) = (following != NONE).nonzero()
        following, extents = following[rows], computed.extents.take(rows)
        can_resume = computed.has_state[rows] & extents.is_within(self.runs.take(following).cutoffs())
        can_resume &= self._is_worth_resuming(following, extents.cpu_seconds)
        (stored,) = (self._resume[following] != NONE).nonzero()
        can_resume[stored] &= (
            self._index.extents.steps[self._resume[following[stored]]] <= extents.steps[stored]
        )
        for row, number, resumes in zip(rows.tolist(), following.tolist(), can_resume.tolist(), strict=True):
            reference = self._starts.get(int(numbers[row]), Start()).reference
            if resumes or reference:
                self._starts[number] = Start(computed.place_of(row) if resumes else None, reference)
        self.put_back(np.sort(following))
        return bool(can_resume.any())


def _by_key_and_cutoff(runs: RunList, first: Array) -> Array:
    """Return the runs whose key another has too. Those of one key stand together, with the lowest cutoff first."""
    (shared,) = (np.bincount(first)[first] > 1).nonzero()
    return shared[np.lexsort((*reversed(runs.take(shared).cutoffs()), first[shared]))]


def _measure_sets(
    plan: Plan, wanted: dict[str, RunList], first: Array
) -> tuple[list[tuple[PluginFunction, ...]], Array]:
    """Return sets of measures, and the number of each run's. That has the measures of all runs with its key."""
    sets: list[tuple[PluginFunction, ...]] = [()]
    measures, numbers = {each.name: each.measures for each in due(plan)}, np.zeros(len(first), np.int16)
    for name, own in zip(wanted, np.split(first, np.cumsum(list(map(len, wanted.values())))), strict=False):
        for number, members in grouped(numbers[own]) if measures[name] else ():
            numbers[own[members]] = _number_of(tuple(dict.fromkeys((*sets[number], *measures[name]))), sets)
    return sets, numbers[first]


def _number_of(measures: tuple[PluginFunction, ...], sets: list[tuple[PluginFunction, ...]]) -> int:
    if measures not in sets:
        sets.append(measures)
    return sets.index(measures)


def _with_assignment_only(place: StoredRun | Row) -> StoredRun | Row:
    if isinstance(place, StoredRun):
        return place
    return Row(place.columns, {name: place.series[name] for name in place.series.keys() & {"assignment"}})
