"""What the forward pass on one table would cost, from a look at the gates that compiles nothing."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from sopsim import costs
from sopsim.bit_arrays import Words
from sopsim.circuits.gates import PHASE, PROJECT, Gates, H, X
from sopsim.kernels.forward.pass_order import WINDOW, Tiling
from sopsim.kernels.forward.steps import LEAST_RANK, MAX_WIRES

TILING = Tiling(whole_bits=15, tile_bits=14, low_bits=4)
ENTRY_BYTES = 16
_GATE_BYTES = 120  # a step, its conditions and its factors


@dataclass(frozen=True, eq=False)
class TableJob:
    """Gates on few enough wires, and bounds on what they lower to.

    Wire i of `gates` is the caller's wire `wires[i]`; the caller's other wires stay at 0.
    """

    gates: Gates
    wires: Words
    width: int
    matrices: int
    diagonals: int
    projections: int

    @staticmethod
    def of(gates: Gates, read_wires: Collection[int] = ()) -> TableJob | None:
        """None if too many wires are in use, counting those that must be kept to be read."""
        operands = gates.literals >> 1
        is_used = np.bincount(operands, minlength=gates.num_wires) > 0
        used, wires = int(np.count_nonzero(is_used)), np.arange(gates.num_wires)
        if gates.num_wires > MAX_WIRES:
            is_used[list(read_wires)] = True
            wires = np.flatnonzero(is_used)
            if len(wires) > MAX_WIRES:
                return None
            gates = gates.on_wires(np.cumsum(is_used) - 1, len(wires))
        sizes = gates.starts[1:] - gates.starts[:-1]
        # By kind, and by whether they have 0, 1, 2 or more operands.
        counts = np.bincount(4 * gates.kinds + np.minimum(sizes, 3), minlength=4 * PROJECT + 4)
        hadamards, toffolis = int(counts[4 * H + 1]), int(counts[4 * X + 3])
        width = max(min(used, hadamards + toffolis), LEAST_RANK)
        joint = int(counts[2::4].sum() + counts[3::4].sum())
        phases = int(counts[4 * PHASE + 1 : 4 * PHASE + 4].sum()) + toffolis
        matrices = min(hadamards, used + 2 * joint)
        low, high = costs.TABLE_CLOSER_LOOK
        if low < matrices * costs.TABLE_MATRIX_ENTRY * 2.0**width < high:
            matrices = _runs_with_hadamards(gates, sizes)
        projections = int(counts[4 * PROJECT + 1])
        diagonals = min(phases + projections, used + joint)
        return TableJob(gates, wires, width, matrices + 2 * toffolis, diagonals, projections)

    @property
    def lowering_seconds(self) -> float:
        return costs.TABLE_SETUP + costs.TABLE_GATE * len(self.gates)

    @property
    def state_seconds(self) -> float:
        """To fill the table once."""
        # About two layers of matrices are done while the table is still small.
        at_full_size = max(self.matrices - 2 * self.width, self.matrices / 2)
        per_entry = costs.TABLE_MATRIX_ENTRY * at_full_size
        per_entry += costs.TABLE_DIAGONAL_ENTRY * self.diagonals
        steps = self.matrices + self.diagonals
        passes = 2 + at_full_size / costs.TABLE_STEPS_PER_PASS
        return costs.TABLE_FACTOR * len(self.gates) + self.seconds_of(steps, per_entry, passes)

    def seconds_of(self, steps: int, per_entry: float, passes: float) -> float:
        """For steps that take `per_entry` in all, and so many passes if the table is tiled."""
        if self.width > TILING.whole_bits:
            per_entry += costs.TABLE_PASS_ENTRY * passes
        else:
            per_entry *= costs.MODEL_THREADS  # One tile is one thread's work.
        return costs.TABLE_STEP * steps + per_entry * 2.0**self.width

    def memory(self, tables: int = 1) -> float:
        tiles = (
            (2 * costs.MODEL_THREADS) << TILING.tile_bits if self.width >= TILING.whole_bits else 0
        )
        entries = tables * 2.0**self.width + tiles + 8 * WINDOW
        return ENTRY_BYTES * entries + _GATE_BYTES * len(self.gates)


def _runs_with_hadamards(gates: Gates, sizes: Words) -> int:
    """How many runs of one-qubit gates have an H. Each is fused into one matrix."""
    is_hadamard = gates.kinds == H
    slots = np.flatnonzero(np.repeat(is_hadamard | (sizes > 1), sizes))
    wires = (gates.literals[slots] >> 1).astype(np.uint8)
    order = np.argsort(wires, kind="stable")
    flags, wires = np.repeat(is_hadamard, sizes)[slots[order]], wires[order]
    continued = flags[1:] & flags[:-1] & (wires[1:] == wires[:-1])
    return int(np.count_nonzero(flags) - np.count_nonzero(continued))
