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
from sopsim.kernels.forward.fault_draws import Batch, count_survivors, start_shots
from sopsim.kernels.forward.pauli_tables import FIRST_TABLE, table_size
from sopsim.kernels.forward.shot_codes import CHECK, END_OUTCOME, FIRST_OUTCOME, WIDTH
from sopsim.kernels.forward.shot_groups import Stack, run_groups
from sopsim.runtime.executors import is_remote, map_remotely
from sopsim.runtime.run import Run

Result = TypeVar("Result")
Bytes = NDArray[np.uint8]

_EVENTS_PER_CALL = 1 << 23
_CHUNK_BYTES = 1 << 26
_TASKS_PER_THREAD = 4
_MOST_REMOTE_TASKS = 256
_MOST_CHECKS = 1024


def table_doubles(steps: Words, batch_size: int) -> int:
    """Room for the stack's tables. Each group on it has at most half the shots of the one below."""
    widths = steps[:, WIDTH]
    # Groups part only at a step with terms, and a step with terms may take a copy as well.
    return (
        FIRST_TABLE + LINE + (batch_size.bit_length() + 1) * table_size(int(widths.max(initial=0)))
    )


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
        return 8 * (rows + table_doubles(self.program.steps.steps, size))

    @property
    def width(self) -> int:
        return int(self.program.steps.steps[:, WIDTH].max(initial=0))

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
        # As single items, the rows are copied without a loop over their bytes.
        items = rows.view(np.uint8)[:, :width].view(f"V{width}")
        part[i * size : (i + 1) * size].view(f"V{width}")[:] = items
    return part


def _survivors_of(task: _Task, run: Run, counted: Words) -> Words:
    totals = np.zeros(64 * len(counted) + 1, np.int64)
    for rows in _finished_rows(task, run):
        count_survivors(rows, task.batches.postselected, counted, totals)
    return totals


def _finished_rows(task: _Task, run: Run) -> Iterator[Words]:
    """The rows of each batch in turn, in the same array."""
    batches = task.batches
    workspace = Workspace(batches, min(batches.batch_size, batches.shots))
    for index in task.indices:
        shots = batches.shots_in(range(index, index + 1))
        stream = np.random.SeedSequence([batches.seed, index]).generate_state(1, np.uint64)
        yield workspace.finished_rows(shots, (stream >> 2).view(np.int64), run)
        run.progress.advance(batches.seconds * shots / batches.shots)


class Workspace:
    """What one thread needs to run batches of up to `size` shots."""

    def __init__(self, batches: Batches, size: int) -> None:
        program, self._sources = batches.program, batches.program.sources
        self._steps, self._early, checks = _with_checks(program, batches.postselected)
        words, depth = len(self._sources.base), size.bit_length() + 2
        self._batch = Batch(
            np.empty((size, words), np.int64),
            np.empty(size, np.int64),
            np.empty(size, np.int64),
            np.empty(1, np.int64),
        )
        self._last_shot = np.empty(program.num_sites, np.int64)
        self._shots_per_call = int(_EVENTS_PER_CALL / (events_per_shot(program) + words)) + 1
        steps = self._steps.steps
        tables = np.empty(table_doubles(steps, size))
        self._stack = Stack(
            np.empty((depth, fields.GROUP_FIELDS), np.int64),
            np.empty((depth, words), np.int64),
            np.ones(depth),
            tables[(-tables.ctypes.data // 8) % LINE :],
            np.empty((steps[:, END_OUTCOME] - steps[:, FIRST_OUTCOME]).max(initial=0)),
            checks,
            batches.explores,
        )

    def finished_rows(self, shots: int, stream: Words, run: Run) -> Words:
        batch, held = self._batch._replace(stream=stream), np.zeros(2, np.int64)
        self._last_shot[:] = -1
        for first in range(0, shots, self._shots_per_call):
            run.check()
            end = min(first + self._shots_per_call, shots)
            start_shots(self._sources, self._early, batch, self._last_shot, first, end, held)
        (plain, others), size = held.tolist(), len(batch.members)
        if len(self._steps.steps):
            self._run_group(batch, range(plain), True, run)
            self._run_group(batch, range(size - others, size), False, run)
        return batch.rows[: plain + others]

    def _run_group(self, batch: Batch, members: range, is_alike: bool, run: Run) -> None:
        stack, depth = self._stack, 0 if members else -1
        group = stack.groups[0]
        group[fields.FIRST], group[fields.END], group[fields.STEP] = members.start, members.stop, 0
        group[fields.TABLE], group[fields.ALIKE] = FIRST_TABLE, is_alike
        group[fields.OUTCOME] = fields.UNDRAWN
        stack.shared_rows[0] = 0
        stack.tables[FIRST_TABLE : FIRST_TABLE + LINE] = np.arange(LINE) == 0
        while depth >= 0:
            run.check()
            depth = run_groups(self._steps, batch, stack, depth)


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
