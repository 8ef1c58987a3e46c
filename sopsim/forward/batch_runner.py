"""One thread's work on batches of shots: their memory, and the calls of the kernels."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sopsim.bit_arrays import Words, pack, unpack
from sopsim.forward.shot_program import Segment, ShotProgram
from sopsim.kernels.extensions.simd import LINE
from sopsim.kernels.forward import shot_groups as fields
from sopsim.kernels.forward.fault_draws import (
    SPARE_EVENTS,
    FaultRoom,
    start_shots,
)
from sopsim.kernels.forward.pauli_tables import FIRST_TABLE, table_size
from sopsim.kernels.forward.shot_codes import CHECK, END_OUTCOME, FIRST_OUTCOME
from sopsim.kernels.forward.shot_groups import BatchEnds, GroupStack
from sopsim.kernels.forward.shot_rows import ShotBatch, sort_by_signs
from sopsim.kernels.forward.shot_steps import FINISHED, ShotSteps, run_groups
from sopsim.kernels.words import Reals
from sopsim.runtime.run import Run

_EVENTS_PER_CALL = 1 << 23
_WORDS_IN_CACHE = 1 << 13
_MOST_CHECKS = 1024
_FEWEST_ALIKE = 16
_MOST_SLOT_BITS = 14
_FIRST_TABLES = np.eye(1, LINE)  # the one table of a circuit's start
_NO_INPUTS = np.zeros((0, 0), np.int64)


def shot_bytes(segments: Sequence[Segment]) -> int:
    """What a batch holds for each of its shots."""
    words = max(len(segment.program.sources.base) for segment in segments) + 2
    if len(segments) > 1:
        words += sum(len(segment.result_words) for segment in segments)
        words += 2 * max(table_size(segment.final_width) for segment in segments)
    return 8 * words


def stack_doubles(segments: Sequence[Segment], batch_size: int) -> int:
    """Room for the tables. Each group has at most half the shots of the one below it."""
    levels = batch_size.bit_length() - 1
    return (
        FIRST_TABLE
        + LINE
        + max(
            sum(map(table_size, (*program.top_widths, *program.split_widths[:levels])))
            for program, _, _ in segments
        )
    )


class BatchRunner:
    """For batches of up to `size` shots. It may leave out shots that set a post-selected output."""

    def __init__(
        self, segments: Sequence[Segment], size: int, postselected: Words, explores: bool
    ) -> None:
        self.work = 0  # on tables so far, as `run_groups` counts it
        self._segments, self._postselected, self._explores = segments, postselected, explores
        programs = [segment.program for segment in segments]
        self._words = np.empty(size * max(len(p.sources.base) for p in programs), np.int64)
        self._members, self._labels = np.empty((2, size), np.int64)
        self._stream = np.empty(1, np.int64)
        tables = np.empty(stack_doubles(segments, size))
        self._tables = tables[(-tables.ctypes.data // 8) % LINE :]

    def finished_rows(self, shots: int, seed: int, run: Run) -> Words:
        """Each starts with a shot's outputs. The next call may overwrite them."""
        self._stream[0] = seed >> 2
        if len(self._segments) > 1:
            return self._through_segments(shots, run)
        program = self._segments[0].program
        steps, early, checks = _with_checks(program, self._postselected)
        batch = self._started(program, shots, early, _NO_INPUTS, run)
        if len(steps.steps):
            groups = _groups_by_signs(program, batch)
            self._run(steps, checks, batch, _ends(groups, _FIRST_TABLES, _FIRST_TABLES[:0]), run)
        return batch.rows

    def _through_segments(self, shots: int, run: Run) -> Words:
        result = np.zeros((shots, len(self._postselected)), np.int64)
        carried, tables, table_of = _NO_INPUTS, _FIRST_TABLES, self._labels[:shots]
        table_of[:] = 0
        for program, result_words, final_width in self._segments:
            nothing = np.zeros((1, program.output_words), np.int64)
            batch = self._started(program, shots, nothing[0], carried, run)
            if len(program.steps.steps):
                batch.members[:shots] = np.argsort(table_of, kind="stable")
                groups = _groups_ending_at(np.cumsum(np.bincount(table_of)))
                groups[:, fields.TABLE] = np.arange(len(groups))
                ends = _ends(groups, tables, np.empty((shots, table_size(final_width))))
                self._run(program.steps, nothing, batch, ends, run)
                tables = ends.final_tables
            result[:, result_words] ^= batch.rows[:, : len(result_words)]
            carried = batch.rows[:, len(result_words) : program.output_words].copy()
        return result

    def _started(
        self, program: ShotProgram, shots: int, early: Words, inputs: Words, run: Run
    ) -> ShotBatch:
        sources, kept = program.sources, 0
        size = len(sources.base)
        few = min(shots, _WORDS_IN_CACHE // (size + len(sources.count_table)) + 1)
        events = np.empty((2, few * len(sources.count_table) + SPARE_EVENTS), np.int64)
        room = FaultRoom(np.tile(sources.base, few), np.full(program.num_sites, -1), *events)
        step = int(_EVENTS_PER_CALL / (program.events + size)) + 1
        for first in range(0, shots, step):
            run.check()
            span, words = (first, min(first + step, shots)), self._words[kept * size :]
            kept += start_shots(sources, inputs, early, room, span, words, self._stream)
        rows = self._words[: kept * size].reshape(kept, size)
        return ShotBatch(rows, self._members, self._labels, self._stream)

    def _run(
        self, steps: ShotSteps, checks: Words, batch: ShotBatch, ends: BatchEnds, run: Run
    ) -> None:
        levels = len(batch.rows).bit_length() + 2
        most_outcomes = (steps.steps[:, END_OUTCOME] - steps.steps[:, FIRST_OUTCOME]).max()
        stack = GroupStack(
            groups=np.empty((levels, fields.GROUP_FIELDS), np.int64),
            shared_rows=np.empty((levels, batch.rows.shape[1]), np.int64),
            scales=np.ones(levels),
            tables=self._tables,
            weights=np.empty(most_outcomes),
            checks=checks,
            explores=self._explores,
        )
        depth = -1
        while depth != FINISHED:
            run.check()
            depth = run_groups(steps, batch, stack, ends, depth)
        self.work += int(ends.counts[fields.WORK])


def _ends(groups: Words, tables: Reals, final_tables: Reals) -> BatchEnds:
    return BatchEnds(groups, tables, final_tables, np.zeros(3, np.int64))


def _groups_ending_at(ends: Words) -> Words:
    groups = np.zeros((len(ends), fields.GROUP_FIELDS), np.int64)
    groups[1:, fields.FIRST], groups[:, fields.END] = ends[:-1], ends
    return groups


def _groups_by_signs(program: ShotProgram, batch: ShotBatch) -> Words:
    """Common signs get a group each: comparing them at every step costs more than a table."""
    shots, least = len(batch.rows), max(1 << program.width, _FEWEST_ALIKE)
    slot_bits = min((shots // least).bit_length() + 2, _MOST_SLOT_BITS)
    slots = np.empty((2, 1 + (1 << slot_bits)), np.int64)
    sort_by_signs(batch, program.output_words, min(least, shots), slots)
    groups = _groups_ending_at(slots[0])
    groups[:-1, fields.ALIKE] = True
    return groups[groups[:, fields.FIRST] < groups[:, fields.END]]


def _with_checks(program: ShotProgram, postselected: Words) -> tuple[ShotSteps, Words, Words]:
    """The steps with their checks, the outputs that faults alone decide, and the checks' masks."""
    if not postselected.any():
        return program.steps, postselected, postselected[None]
    last = program.last_steps
    is_tested = unpack(postselected, len(last)) != 0
    deciding = np.unique(last[is_tested & (last >= 0)])
    deciding = deciding[:: len(deciding) // _MOST_CHECKS + 1]
    steps = program.steps.steps.copy()
    steps[deciding, CHECK] = np.arange(len(deciding))
    early = pack(is_tested & (last < 0)) & ~program.coin_outputs
    checks = pack(is_tested & (last <= np.append(deciding, -1)[:, None]))
    return program.steps._replace(steps=steps), early, checks
