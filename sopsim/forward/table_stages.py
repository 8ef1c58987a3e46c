"""Running the stages of a program: many points to a call, or the tiles of one point on threads."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from functools import partial

import numpy as np

from sopsim import costs
from sopsim.forward.table_pricing import ENTRY_BYTES, TILING
from sopsim.forward.table_program import TableProgram
from sopsim.kernels.forward.pass_order import WINDOW
from sopsim.kernels.forward.tile_passes import APPLY, STAGE, UNDO, PointArrays, Tables, run_stages
from sopsim.kernels.words import Reals
from sopsim.runtime.machine import empty_lines
from sopsim.runtime.run import Run

NO_WEIGHTS = np.zeros((1, 0))
_WHOLE = (0, 1)
_LEAST_SHARES = 8
_MOST_RANK_SIDE_BY_SIDE = 20  # larger tables would only crowd each other out of the cache
_CLEARED_AT_ONCE = 1 << 22


class Stages:
    """Actions on the passes of a program, in order."""

    def __init__(self, program: TableProgram, actions: Iterable[tuple[int, int]] = ()) -> None:
        """The passes that make the table come first, and then these (action, pass) pairs."""
        stages = [*((APPLY, index) for index in range(program.gate_passes)), *actions]
        self.program, self._stages = program, np.array(stages, STAGE)
        self._rank, self._has_adjoint = program.rank, stages[-1][0] == UNDO
        self._tile_size = 2 << TILING.tile_bits if self._rank >= TILING.whole_bits else 0
        # An upper estimate for each stage, and into how many shares its tiles are divided.
        self._seconds: list[float] = []
        self._shares: list[int] = []
        passes = program.arrays.passes.tolist()
        chains = costs.TABLE_FACTOR * len(program.arrays.factors) / program.gate_passes
        for action, index in stages:
            first, end, rank, tile_bits = passes[index]
            step = costs.TABLE_STEP + costs.TABLE_MATRIX_ENTRY * 2.0**rank
            seconds = (end - first + 2) * step + chains * (index < program.gate_passes)
            seconds *= costs.TABLE_UNDO if action == UNDO else 1
            shares = max(int(seconds / costs.TABLE_SHARE), _LEAST_SHARES)
            shares = min(shares, int(seconds / costs.TABLE_SHARED_STAGE), 1 << (rank - tile_bits))
            self._seconds.append(seconds)
            self._shares.append(max(shares, 1))
        self._total, self._is_shared = sum(self._seconds), max(self._shares) > 1

    def _tables(self, shared: Tables | None = None) -> Tables:
        """New tables, or another thread's view of the shared ones."""
        size = 0 if shared else 2 << self._rank
        adjoint_at, tiles_at = size, size * (1 + self._has_adjoint)
        room = empty_lines(tiles_at + self._tile_size * (1 + self._has_adjoint))
        return Tables(
            shared.state if shared else room[:adjoint_at],
            shared.adjoint if shared else room[adjoint_at:tiles_at],
            room[tiles_at:],
            np.empty((WINDOW, 4), np.complex128),
            np.empty((WINDOW, 3)),
            np.zeros(TILING.whole_bits, np.int64),
        )

    def run_point(self, point: PointArrays, worth: float, run: Run) -> Reals:
        """The table after one point's stages. Progress advances by `worth`."""
        tables, arrays = self._tables(), self.program.arrays
        parts = [
            table[first : first + _CLEARED_AT_ONCE]
            for table in (tables.state, tables.adjoint)
            for first in range(0, len(table), _CLEARED_AT_ONCE)
        ]
        if len(tables.state) > _CLEARED_AT_ONCE:
            run.map(lambda part: part.fill(0), parts)
        else:
            for part in parts:
                part.fill(0)
        tables.state[0], first = 1, 0
        while first < len(self._stages):
            run.check()
            end, seconds, shares = first + 1, self._seconds[first], self._shares[first]
            if shares > 1:
                # The shares do not depend on the threads, so neither does the rounding.
                work = partial(self._run_share, first, point, tables)
                point.results[:] += sum(run.map(work, range(shares)))
            else:
                while seconds < costs.TABLE_KERNEL_CALL and self._shares[end : end + 1] == [1]:
                    end, seconds = end + 1, seconds + self._seconds[end]
                run_stages(arrays, self._stages[first:end], point, tables, _WHOLE, False)
            run.progress.advance(worth * seconds / self._total)
            first = end
        return tables.state

    def _run_share(self, stage: int, point: PointArrays, shared: Tables, share: int) -> Reals:
        own = point._replace(results=np.zeros_like(point.results))
        stages, which = self._stages[stage : stage + 1], (share, self._shares[stage])
        run_stages(self.program.arrays, stages, own, self._tables(shared), which, False)
        return own.results

    def for_each(
        self, work: Callable[[int], None], items: range, run: Run, points_each: int = 1
    ) -> None:
        """Do work that needs a table for each item: on threads if that is better than sharing."""
        size = ENTRY_BYTES * (1 + self._has_adjoint) * ((1 << self._rank) + self._tile_size)
        if (
            len(items) >= (run.threads if self._is_shared else 2)
            and points_each * self._total > costs.TABLE_SHARED_STAGE
            and self._rank <= _MOST_RANK_SIDE_BY_SIDE
            and run.has_room_for(run.threads * size)
        ):
            run.map(work, items)
        else:
            for item in items:
                work(item)

    def run_points(self, points: PointArrays, worth: float, run: Run) -> None:
        """Fill in the results of every point."""
        count = len(points.results)
        is_brief = self._total < costs.TABLE_KERNEL_CALL and not self._is_shared
        at_once = 1
        if is_brief:
            seconds = max(count * self._total / run.threads, 2 * costs.TABLE_SHARED_STAGE)
            at_once = math.ceil(min(seconds, costs.TABLE_KERNEL_CALL) / self._total)

        def work(first: int) -> None:
            rows = slice(first, first + at_once)
            weights = points.weights if len(points.weights) == 1 else points.weights[rows]
            part = PointArrays(*points[:2], points.slot_values[rows], weights, points.results[rows])
            if not is_brief:
                self.run_point(part, worth / count, run)
                return
            run.check()
            run_stages(self.program.arrays, self._stages, part, self._tables(), _WHOLE, True)
            run.progress.advance(worth * len(part.results) / count)

        self.for_each(work, range(0, count, at_once), run, at_once)
