"""Expectation values from one table, and their derivatives by the adjoint method."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from sopsim import costs
from sopsim.circuits.circuit import PauliProduct
from sopsim.circuits.gates import Gates
from sopsim.forward.table_plan import TablePlan, over_rows
from sopsim.forward.table_pricing import TableJob
from sopsim.forward.table_program import lower
from sopsim.forward.table_stages import NO_WEIGHTS, Stages
from sopsim.kernels.forward.lowering import PauliMasks
from sopsim.kernels.forward.steps import MAX_WIRES
from sopsim.kernels.forward.tile_passes import MEASURE, OVERLAP, UNDO, WEIGH, PointArrays
from sopsim.kernels.words import Reals
from sopsim.runtime.run import Run

# Bit w of each of a product's `PauliMasks` is at place w of one 64-bit field of an integer.
_FLIPPED, _SIGNED, _ZEROS, _ONES = (1 << (64 * field) for field in range(4))
_FIELDS = {"X": _FLIPPED, "Y": _FLIPPED | _SIGNED, "Z": _SIGNED, "0": _ZEROS, "1": _ONES}


class MeansPlan(TablePlan):
    """⟨ψ|P|ψ⟩ for some products P, where ψ is the gates on all zeros, not normalised."""

    def __init__(self, job: TableJob, masks: PauliMasks, points: int, gradients: bool) -> None:
        super().__init__(job)
        self._masks, self._count = masks, len(masks.flipped)
        self._gradient_stages: Stages | None = None
        directions = len(set(masks.flipped.tolist()))
        per_entry = costs.TABLE_DIRECTION_ENTRY * directions
        per_entry += costs.TABLE_DIAGONAL_ENTRY * (self._count - directions)
        passes = 1 + directions / costs.TABLE_STEPS_PER_PASS
        self._state_seconds = job.state_seconds
        self._product_seconds = job.seconds_of(self._count, per_entry, passes)
        lowering = job.lowering_seconds + costs.TABLE_PRODUCT * self._count
        self.seconds = lowering + self.seconds_for(points, gradients)
        self.memory = job.memory(tables=1 + gradients)

    def seconds_for(self, points: int, gradients: bool = False) -> float:
        """For one call, once the gates are lowered."""
        each = self._state_seconds + self._product_seconds
        if gradients:
            each += costs.TABLE_UNDO * self._state_seconds + self._product_seconds / 2
        return costs.TABLE_CALL + points * each

    def _lowered(self, gradients: bool, run: Run) -> Stages:
        if self._stages is None:
            program = lower(self.job.gates, run, self._masks)
            products = range(program.gate_passes, len(program.arrays.passes))
            self._stages = Stages(program, [(MEASURE, index) for index in products])
        if not gradients:
            return self._stages
        if self._gradient_stages is None:
            program = self._stages.program
            products = range(program.gate_passes, len(program.arrays.passes))
            actions = [(WEIGH, index) for index in products]
            actions.append((OVERLAP, products[-1]))
            actions += [(UNDO, index) for index in reversed(range(program.gate_passes))]
            self._gradient_stages = Stages(program, actions)
        return self._gradient_stages

    def values(self, slot_values: Reals, run: Run) -> Reals:
        """A row for each point, with the mean of each product."""
        self._lowered(False, run)
        return over_rows(self._values, slot_values, self.seconds_for(len(slot_values)), run)

    def _values(self, slot_values: Reals, run: Run) -> Reals:
        return self._results(False, slot_values, NO_WEIGHTS, self._count, run)

    def values_and_gradients(
        self, slot_values: Reals, weights: Reals, run: Run
    ) -> tuple[Reals, Reals]:
        """The weighted sum of the means at each point, and its derivative by each slot.

        `weights` is one row for all points, or a row for each. The gates must not project.
        """
        assert not self.job.projections
        self._lowered(True, run)
        run.require_memory(self.job.memory(tables=2), "this gradient")
        count, slots = slot_values.shape
        rows = np.empty((count, slots + self._count))
        rows[:, :slots], rows[:, slots:] = slot_values, weights
        results = over_rows(
            partial(self._gradients, slots), rows, self.seconds_for(count, True), run
        )
        return results[:, 0], results[:, 1:]

    def _gradients(self, slots: int, rows: Reals, run: Run) -> Reals:
        return self._results(True, rows[:, :slots], rows[:, slots:].copy(), 1 + slots, run)

    def _results(
        self, gradients: bool, slot_values: Reals, weights: Reals, columns: int, run: Run
    ) -> Reals:
        stages, results = self._lowered(gradients, run), np.zeros((len(slot_values), columns))
        slot_values = np.array(slot_values, np.float64, order="C")
        points = PointArrays(stages.program.angles, 0.0, slot_values, weights, results)
        stages.run_points(points, self.seconds_for(len(results), gradients), run)
        return results


def plan_means(
    gates: Gates, products: Sequence[PauliProduct], *, points: int = 1, gradients: bool = False
) -> MeansPlan | None:
    """None if the gates are too wide, a letter is unknown, or a gradient meets a PROJECT."""
    is_wide = gates.num_wires > MAX_WIRES
    job = TableJob.of(gates, {w for product in products for w, _ in product} if is_wide else ())
    if job is None or (gradients and job.projections):
        return None
    field_of = {
        (wire, letter): field << place
        for place, wire in enumerate(job.wires.tolist())
        for letter, field in _FIELDS.items()
    }
    try:
        packed = [sum(map(field_of.__getitem__, p)).to_bytes(32, "little") for p in products]
    except KeyError:
        return None
    fields = np.frombuffer(b"".join(packed), "<i8").reshape(-1, 4).T.astype(np.int64, order="C")
    return MeansPlan(job, PauliMasks(*fields), points, gradients)
