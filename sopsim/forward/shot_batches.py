"""Running a shot program in batches, on threads or on the caller's executor."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from sopsim.bit_arrays import Words, pack, unpack
from sopsim.forward.shot_program import ShotProgram
from sopsim.kernels.extensions.simd import LINE
from sopsim.kernels.forward import shot_groups as fields
from sopsim.kernels.forward.fault_draws import (
    Batch,
    copy_outputs,
    count_survivors,
    sort_by_signs,
    start_shots,
)
from sopsim.kernels.forward.pauli_tables import FIRST_TABLE, Reals, table_size
from sopsim.kernels.forward.shot_codes import CHECK, END_OUTCOME, FIRST_OUTCOME
from sopsim.kernels.forward.shot_groups import Ends, Stack, run_groups
from sopsim.runtime.executors import is_remote, map_remotely
from sopsim.runtime.run import Run

Result = TypeVar("Result")
Bytes = NDArray[np.uint8]

_EVENTS_PER_CALL = 1 << 23
_CHUNK_BYTES = 1 << 26
_TASKS_PER_THREAD = 4
_MOST_REMOTE_TASKS = 256
_MOST_CHECKS = 1024
_FEWEST_ALIKE = 16
FIRST_TABLES = np.eye(1, LINE)  # the one table of a circuit's start


def table_doubles(width: int, batch_size: int) -> int:
    """Room for a stack and one copy. Each group has at most half the shots of the one below."""
    return FIRST_TABLE + LINE + (batch_size.bit_length() + 1) * table_size(width)


@dataclass(frozen=True)
class Batches:
    """So many shots of a program. Batch i has its own stream, so who runs it does not matter."""

    program: ShotProgram
    shots: int
    batch_size: int
    seed: int
    seconds: float
    postselected: Words  # a mask of outputs: a shot that sets one may be left unfinished or out
    explores: bool = False

    @property
    def count(self) -> int:
        return -(-self.shots // self.batch_size)

    @property
    def memory(self) -> int:
        """For each thread."""
        size = min(self.batch_size, self.shots)
        rows = size * (len(self.program.sources.base) + 2) + self.program.num_sites
        return 8 * (rows + table_doubles(self.width, size))

    @property
    def width(self) -> int:
        return self.program.width

    def chunks(self, run: Run) -> Iterator[Bytes]:
        """Arrays with a row for each shot, packed lowest bit first."""
        size = (self.program.num_outputs + 7) >> 3
        step = max(_CHUNK_BYTES // (self.batch_size * size + 1), 1)
        for first in range(0, self.count, step):
            indices = range(first, min(first + step, self.count))
            if is_remote(run, self.seconds, False):
                yield np.concatenate(self._map(_outputs_of, indices, run))
                continue
            result = np.empty((self.shots_in(indices), size), np.uint8)
            self._map(partial(_outputs_of, result=result, first=first), indices, run)
            yield result

    def survivors(self, counted: Words, run: Run) -> Words:
        """The totals of `count_survivors`."""
        parts = self._map(partial(_survivors_of, counted=counted), range(self.count), run)
        return np.sum(parts, axis=0)

    def shots_in(self, indices: range) -> int:
        return min(indices.stop * self.batch_size, self.shots) - indices.start * self.batch_size

    def _map(
        self, function: Callable[[_Task, Run], Result], indices: range, run: Run
    ) -> list[Result]:
        def tasks(most: int) -> list[_Task]:
            count = max(min(most, len(indices)), 1)
            ends = [len(indices) * i // count for i in range(count + 1)]
            return [_Task(self, indices[start:end]) for start, end in pairwise(ends)]

        if is_remote(run, self.seconds, False):
            worth = self.seconds * len(indices) / self.count
            return map_remotely(function, tasks(_MOST_REMOTE_TASKS), worth, run)
        threads = run.threads
        while threads > 1 and not run.has_room_for(threads * self.memory):
            threads -= 1
        most = threads * (_TASKS_PER_THREAD if threads == run.threads > 1 else 1)
        return run.map(lambda task: function(task, run), tasks(most))


class _Task(NamedTuple):
    batches: Batches
    indices: range


def _outputs_of(task: _Task, run: Run, result: Bytes | None = None, first: int = 0) -> Bytes:
    """They go to their place in `result`, if that is given. It starts with the batch `first`."""
    batches, size = task.batches, task.batches.batch_size
    shots, width = batches.shots_in(task.indices), (batches.program.num_outputs + 7) >> 3
    if result is None:
        part = np.empty((shots, width), np.uint8)
    else:
        part = result[(task.indices.start - first) * size :][:shots]
    for i, rows in enumerate(_finished_rows(task, run) if width else ()):
        copy_outputs(rows.view(np.uint8), part[i * size : (i + 1) * size])
    return part


def _survivors_of(task: _Task, run: Run, counted: Words) -> Words:
    totals = np.zeros(64 * len(counted) + 1, np.int64)
    for rows in _finished_rows(task, run):
        count_survivors(rows, task.batches.postselected, counted, totals)
    return totals


def _finished_rows(task: _Task, run: Run) -> Iterator[Words]:
    """The rows of each batch in turn, in the same array."""
    batches = task.batches
    workspace = Workspace(
        batches.program,
        min(batches.batch_size, batches.shots),
        batches.postselected,
        batches.explores,
    )
    for index in task.indices:
        shots = batches.shots_in(range(index, index + 1))
        seed = np.random.SeedSequence([batches.seed, index]).generate_state(1, np.uint64)[0]
        yield workspace.finished_rows(shots, int(seed), run)
        run.progress.advance(batches.seconds * shots / batches.shots)


class Workspace:
    """What one thread needs to run batches of up to `size` shots."""

    def __init__(
        self, program: ShotProgram, size: int, postselected: Words, explores: bool = False
    ) -> None:
        self._program = program
        self._steps, self._early, checks = _with_checks(program, postselected)
        words, depth = len(program.sources.base), size.bit_length() + 2
        self.batch = Batch(
            np.empty((size, words), np.int64),
            np.empty(size, np.int64),
            np.empty(size, np.int64),
            np.empty(1, np.int64),
        )
        self.work = 0  # of all groups so far
        steps, tables = self._steps.steps, np.empty(table_doubles(program.width, size))
        self._stack = Stack(
            np.empty((depth, fields.GROUP_FIELDS), np.int64),
            np.empty((depth, words), np.int64),
            np.ones(depth),
            tables[(-tables.ctypes.data // 8) % LINE :],
            np.empty((steps[:, END_OUTCOME] - steps[:, FIRST_OUTCOME]).max(initial=0)),
            checks,
            explores,
        )

    def finished_rows(self, shots: int, seed: int, run: Run) -> Words:
        """Without most of those that post-selection rejects. The next call overwrites them."""
        rows = self.started_rows(shots, seed, run)
        if len(self._steps.steps):
            self.run(self._groups_by_signs(len(rows)), FIRST_TABLES, FIRST_TABLES[:0], run)
        return rows

    def started_rows(self, shots: int, seed: int, run: Run) -> Words:
        sources, kept = self._program.sources, 0
        self.batch.stream[0] = seed >> 2
        last_shot = np.full(self._program.num_sites, -1)
        step = int(_EVENTS_PER_CALL / (events_per_shot(self._program) + len(sources.base))) + 1
        for first in range(0, shots, step):
            run.check()
            end = min(first + step, shots)
            kept = start_shots(sources, self._early, self.batch, last_shot, first, end, kept)
        return self.batch.rows[:kept]

    def run(self, groups: Words, tables: Reals, final_tables: Reals, run: Run) -> int:
        """Take the groups through all steps, and return how many final tables are kept."""
        ends, depth = Ends(groups, tables, final_tables, np.zeros(3, np.int64)), -1
        while depth != fields.FINISHED:
            run.check()
            depth = run_groups(self._steps, self.batch, self._stack, ends, depth)
        self.work += int(ends.counts[fields.WORK])
        return int(ends.counts[fields.ENDED])

    def _groups_by_signs(self, shots: int) -> Words:
        """Common signs get a group each: comparing them at every step costs more than a table."""
        least = max(1 << self._program.width, _FEWEST_ALIKE)
        slots = np.empty((2, 1 + (1 << min((shots // least).bit_length() + 2, 14))), np.int64)
        sort_by_signs(self.batch, shots, self._program.output_words, min(least, shots), slots)
        groups = groups_ending_at(slots[0])
        groups[:-1, fields.ALIKE] = True
        return groups[groups[:, fields.FIRST] < groups[:, fields.END]]


def groups_ending_at(ends: Words) -> Words:
    groups = np.zeros((len(ends), fields.GROUP_FIELDS), np.int64)
    groups[1:, fields.FIRST], groups[:, fields.END] = ends[:-1], ends
    return groups


def events_per_shot(program: ShotProgram) -> float:
    return program.fault_rate + program.sources.num_coins / 2


def _with_checks(program: ShotProgram, postselected: Words) -> tuple[fields.Steps, Words, Words]:
    """The steps with their checks, the outputs that faults alone decide, and the checks' masks."""
    if not postselected.any():
        return program.steps, postselected, postselected[None]
    is_tested, last = unpack(postselected, program.num_outputs) != 0, program.last_steps
    deciding = np.unique(last[is_tested & (last >= 0)])
    deciding = deciding[:: len(deciding) // _MOST_CHECKS + 1]
    steps = program.steps.steps.copy()
    steps[deciding, CHECK] = np.arange(len(deciding))
    early = pack(is_tested & (last < 0)) & ~program.coin_outputs
    checks = pack(is_tested & (last <= np.append(deciding, -1)[:, None]))
    return program.steps._replace(steps=steps), early, checks
