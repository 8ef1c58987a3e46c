"""Gates multiplied together into small matrices."""

import cmath
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sopsim.circuits.angles import Angle
from sopsim.circuits.gates import SWAP, Gates, H
from sopsim.runtime.run import Run

Matrix = NDArray[np.complex128]

_HADAMARD = np.array([[1, 1], [1, -1]], np.complex128) / math.sqrt(2)
_SWAP = np.eye(4, dtype=np.complex128)[[0, 2, 1, 3]]


@dataclass(eq=False)
class GateMatrix:
    """A unitary on `wires`, of which the first is the most significant."""

    wires: list[int]
    matrix: Matrix

    def apply(self, matrix: Matrix, wires: list[int]) -> None:
        """Follow this block by a matrix on some of its wires."""
        self.matrix = times(matrix, [self.wires.index(wire) for wire in wires], self.matrix)


def times(small: Matrix, places: list[int], large: Matrix) -> Matrix:
    """small · large, where `small` acts on these bits of the row index, counted from the top."""
    if places == list(range(places[0], places[0] + len(places))):
        return (small @ large.reshape(1 << places[0], len(small), -1)).reshape(large.shape)
    width = len(large).bit_length() - 1
    order = [*places, *(axis for axis in range(width + 1) if axis not in places)]
    moved = large.reshape((2,) * width + (-1,)).transpose(order)
    product = (small @ moved.reshape(len(small), -1)).reshape(moved.shape)
    return product.transpose(np.argsort(order)).reshape(large.shape)


def fused(gates: Gates, run: Run) -> tuple[list[GateMatrix], float]:
    """Blocks with the same product as the gates, and the global phase in turns.

    A block is as wide as its widest gate, and has one wire only if that wire meets no other.
    """
    blocks: list[GateMatrix] = []
    latest: dict[int, GateMatrix] = {}
    turns = []
    for kind, literals, angle in gates:
        wires = [operand >> 1 for operand in literals]
        if not wires:
            turns.append(float(angle or 0) % 1)
            continue
        block = latest.get(wires[0])
        is_open = block is not None and len(block.wires) <= 2
        if block is None or not is_open or any(latest.get(wire) is not block for wire in wires):
            run.check()
            block = GateMatrix(
                list(dict.fromkeys(wires)), np.eye(1 << len(set(wires)), dtype=complex)
            )
            for wire in block.wires:
                if (before := latest.get(wire)) is not None and len(before.wires) == 1:
                    block.apply(before.matrix, [wire])
                    before.wires = []
                latest[wire] = block
            blocks.append(block)
        block.apply(_gate_matrix(kind, literals, angle), wires)
    return [block for block in blocks if block.wires], math.fsum(turns)


def _gate_matrix(kind: int, literals: list[int], angle: Angle | None) -> Matrix:
    if kind in (H, SWAP):
        return _HADAMARD if kind == H else _SWAP
    matrix, active = np.eye(1 << len(literals), dtype=np.complex128), 0
    for operand in literals:
        active = (active << 1) | (~operand & 1)
    if angle is None:
        matrix[[active, active - 1]] = matrix[[active - 1, active]]
    else:
        matrix[active, active] = cmath.exp(1j * math.tau * float(angle % 1))
    return matrix
