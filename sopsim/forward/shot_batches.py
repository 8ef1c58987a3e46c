"""The plan of the sampling method "forward": its price, and its batches on threads or workers."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise
from typing import NamedTuple, TypeVar

import numpy as np

from sopsim import costs
from sopsim.bit_arrays import Bytes, Words, bytes_for, pack, unpack
from sopsim.forward.batch_runner import BatchRunner, shot_bytes, stack_doubles
from sopsim.forward.shot_prices import TableWork
from sopsim.forward.shot_program import Segment
from sopsim.kernels.forward.shot_rows import copy_outputs, count_survivors
from sopsim.runtime.executors import is_remote, map_remotely
from sopsim.runtime.run import Run

Result = TypeVar("Result")

BATCH_BYTES = 1 << 23
_BATCHES_IN_A_CHUNK = 16
_FEWEST_IN_A_BATCH = 16  # whatever they take
_MOST_HALVINGS = 4  # into 16 batches, unless memory asks for more
_TASKS_PER_THREAD = 4
_MOST_REMOTE_TASKS = 256
_TRIAL_SIZES = (4096, 1024, 256, 64, 16, 4)
_TRIAL_SHARE = 0.02  # of the price at worst


@dataclass(frozen=True)
class ForwardPlan:
    """It is priced for `shots`. Batch i of a call has its own stream, so any thread may run it."""

    segments: tuple[Segment, ...]
    num_outputs: int
    shots: int
    postselected: Words  # a mask of outputs: a shot that sets one may be left unfinished, or out
    batch_bytes: float = BATCH_BYTES
    sharing: float = 1.0  # the work on tables in a trial, over what the steps alone suggest
    explores: bool = False  # whether all possible outcomes are to be equally likely

    @property
    def width(self) -> int:
        return max(segment.program.width for segment in self.segments)

    @property
    def seconds(self) -> float:
        return self._batching[1]

    @property
    def memory(self) -> float:
        """For one thread."""
        size = self._batching[0]
        return size * shot_bytes(self.segments) + 8 * stack_doubles(self.segments, size)

    @cached_property
    def _table_work(self) -> TableWork:
        return TableWork.of([segment.program for segment in self.segments])

    @cached_property
    def _batching(self) -> tuple[int, float]:
        """The size of a batch, and the price. Small ones suit threads; large ones share tables."""
        most = max(int(self.batch_bytes) // shot_bytes(self.segments), _FEWEST_IN_A_BATCH)
        sizes = {min(max(-(-self.shots >> k), 1), most) for k in range(_MOST_HALVINGS + 1)}
        per_shot = sum(
            costs.SHOT_ROW * math.sqrt(len(program.sources.base))
            + costs.SHOT_EVENT * program.events
            for program, _, _ in self.segments
        )
        prices = {}
        for size in sizes:
            count = -(-self.shots // size)
            each = costs.SHOT_BATCH * len(self.segments)
            each += self.sharing * self._table_work.seconds(size)
            threads = max(min(count, costs.MODEL_THREADS), 1)
            starting = costs.SHOT_BATCH * (threads - 1)
            prices[size] = starting + (self.shots * per_shot + count * each) / threads
        size = min(size for size in sizes if prices[size] <= 1.05 * min(prices.values()))
        return size, prices[size]

    def tried(self, run: Run) -> ForwardPlan:
        """Priced by a few shots: only running tells which outcomes are certain or rejected."""
        budget = min(_TRIAL_SHARE * self.seconds, costs.SEARCH_STAKES[0])
        for size in _TRIAL_SIZES:
            expected = self._table_work.seconds(size)
            is_small = size <= self._batching[0] and costs.SHOT_BATCH + expected < budget
            if is_small and run.has_room_for(self.memory):
                runner = BatchRunner(self.segments, size, self.postselected, False)
                runner.finished_rows(size, 0, run)
                return replace(self, sharing=self._table_work.share(runner.work, size))
        return self

    def for_shots(self, shots: int) -> ForwardPlan:
        return self if shots == self.shots else replace(self, shots=shots)

    def draw(self, shots: int, rng: np.random.Generator, run: Run) -> Words:
        by_shot = np.concatenate(list(self.for_shots(shots).chunks(rng, run)))
        return pack(unpack(by_shot, self.num_outputs).T)

    def chunks(self, rng: np.random.Generator, run: Run) -> Iterator[Bytes]:
        """Arrays with a row for each shot, packed lowest bit first."""
        everything, size = self._task(rng), bytes_for(self.num_outputs)
        step = max(
            _BATCHES_IN_A_CHUNK * int(self.batch_bytes) // (everything.batch_size * size + 1), 1
        )
        for first in range(0, len(everything.batches), step):
            task = everything._replace(batches=everything.batches[first : first + step])
            if is_remote(run, self.seconds, False):
                yield np.concatenate(_shared_out(_outputs_of, task, run))
                continue
            result = np.empty((task.shots, size), np.uint8)
            _shared_out(partial(_outputs_of, result=result, first=first), task, run)
            yield result

    def survivors(self, counted: Words, rng: np.random.Generator, run: Run) -> Words:
        """The totals of `count_survivors`."""
        parts = _shared_out(partial(_survivors_of, counted=counted), self._task(rng), run)
        return np.sum(parts, axis=0)

    def _task(self, rng: np.random.Generator) -> _Task:
        size = self._batching[0]
        return _Task(self, int(rng.integers(1 << 63)), size, range(-(-self.shots // size)))


class _Task(NamedTuple):
    plan: ForwardPlan
    seed: int
    batch_size: int
    batches: range

    @property
    def shots(self) -> int:
        first, end = self.batches.start * self.batch_size, self.batches.stop * self.batch_size
        return min(end, self.plan.shots) - first

    def split(self, most: int) -> list[_Task]:
        count = max(min(most, len(self.batches)), 1)
        ends = [len(self.batches) * i // count for i in range(count + 1)]
        return [self._replace(batches=self.batches[first:end]) for first, end in pairwise(ends)]

    def finished_rows(self, run: Run) -> Iterator[Words]:
        plan = self.plan
        runner = BatchRunner(plan.segments, self.batch_size, plan.postselected, plan.explores)
        for batch in self.batches:
            shots = min(self.batch_size, plan.shots - batch * self.batch_size)
            seed = np.random.SeedSequence([self.seed, batch]).generate_state(1, np.uint64)[0]
            yield runner.finished_rows(shots, int(seed), run)
            run.progress.advance(plan.seconds * shots / plan.shots)


def _shared_out(function: Callable[[_Task, Run], Result], task: _Task, run: Run) -> list[Result]:
    plan = task.plan
    if is_remote(run, plan.seconds, False):
        worth = plan.seconds * task.shots / plan.shots
        return map_remotely(function, task.split(_MOST_REMOTE_TASKS), worth, run)
    threads = run.threads
    while threads > 1 and not run.has_room_for(threads * plan.memory):
        threads -= 1
    most = threads * (_TASKS_PER_THREAD if threads == run.threads > 1 else 1)
    return run.map(lambda part: function(part, run), task.split(most))


def _outputs_of(task: _Task, run: Run, result: Bytes | None = None, first: int = 0) -> Bytes:
    """They go to their place in `result`, if that is given. It starts with the batch `first`."""
    if result is None:
        part = np.empty((task.shots, bytes_for(task.plan.num_outputs)), np.uint8)
    else:
        part = result[(task.batches.start - first) * task.batch_size :][: task.shots]
    for i, rows in enumerate(task.finished_rows(run)):
        copy_outputs(rows.view(np.uint8), part[i * task.batch_size :])
    return part


def _survivors_of(task: _Task, run: Run, counted: Words) -> Words:
    totals = np.zeros(64 * len(counted) + 1, np.int64)
    for rows in task.finished_rows(run):
        count_survivors(rows, task.plan.postselected, counted, totals)
    return totals
