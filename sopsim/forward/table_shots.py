"""Shots of a circuit that measures only at its end, drawn from one table."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sopsim import costs
from sopsim.bit_arrays import Words, pack, unpack, words_for
from sopsim.circuits.gates import Gates
from sopsim.errors import InputError
from sopsim.forward.table_plan import TablePlan
from sopsim.forward.table_pricing import TableJob
from sopsim.forward.table_program import TableProgram
from sopsim.forward.table_stages import NO_WEIGHTS
from sopsim.kernels.forward.steps import MAX_WIRES
from sopsim.kernels.forward.table_draws import draw_states, total_weight
from sopsim.kernels.forward.tile_passes import PointArrays
from sopsim.kernels.words import Reals
from sopsim.runtime.run import Run

_SHOTS_AT_ONCE, _PART_ENTRIES = 1 << 20, 1 << 19
_SHOT_BYTES = 100
_MOST_PROJECTIONS = 400  # the table is not normalised, and more could make its weight underflow


class StaticShotPlan(TablePlan):
    """Draws the wanted wires, given that every PROJECT succeeds."""

    def __init__(self, job: TableJob, wanted: Sequence[int], shots: int) -> None:
        super().__init__(job)
        place_of = {wire: place for place, wire in enumerate(job.wires.tolist())}
        # No state has bit MAX_WIRES, which therefore serves the wires that no gate touches.
        self._places = np.array([place_of.get(wire, MAX_WIRES) for wire in wanted], np.int64)
        self._table_seconds = job.lowering_seconds + job.state_seconds
        self.seconds = self._table_seconds + costs.TABLE_SHOT * shots
        self.memory = job.memory() + _SHOT_BYTES * min(shots, _SHOTS_AT_ONCE)

    def draw(self, shots: int, rng: np.random.Generator, run: Run) -> Words:
        stages = self.state_stages(run)
        point = PointArrays(
            stages.program.angles, 0.0, np.zeros((1, 0)), NO_WEIGHTS, np.zeros((1, 0))
        )
        table = stages.run_point(point, self._table_seconds, run)
        parts = table.reshape(-1, min(len(table), 2 * _PART_ENTRIES))
        weights = np.array(run.map(total_weight, list(parts)))
        if not weights.sum():
            raise InputError("cannot sample given an outcome that never happens")
        run.require_memory(8 * len(self._places) * words_for(shots), f"{shots:,} shots")
        rows = np.zeros((len(self._places), words_for(shots)), np.int64)
        for first in range(0, shots, _SHOTS_AT_ONCE):
            count = min(_SHOTS_AT_ONCE, shots - first)
            states = _draw_from_parts(stages.program, parts, weights, count, rng, run)
            by_wire = pack(np.ascontiguousarray(unpack(states[:, None], MAX_WIRES + 1).T))
            rows[:, first // 64 : first // 64 + words_for(count)] = by_wire[self._places]
            run.progress.advance(costs.TABLE_SHOT * count)
        return rows


def _draw_from_parts(
    program: TableProgram,
    parts: Reals,
    weights: Reals,
    shots: int,
    rng: np.random.Generator,
    run: Run,
) -> Words:
    """Basis states, as a bit for each wire, in random order."""
    live = np.flatnonzero(weights)
    counts = rng.multinomial(shots, weights[live] / weights.sum())
    ends, uniforms, states = np.cumsum(counts), rng.random(shots), np.empty(shots, np.int64)

    def fill(i: int) -> None:
        own, part = slice(ends[i] - counts[i], ends[i]), int(live[i])
        targets = np.sort(uniforms[own]) * weights[part]
        start = part * _PART_ENTRIES
        draw_states(parts[part], start, targets, program.wires, program.support, states[own])

    run.map(fill, np.flatnonzero(counts).tolist())
    rng.shuffle(states)
    return states


def plan_static_shots(gates: Gates, wires: Sequence[int], shots: int) -> StaticShotPlan | None:
    job = TableJob.of(gates)
    if job is None or job.projections > _MOST_PROJECTIONS:
        return None
    return StaticShotPlan(job, wires, shots)
