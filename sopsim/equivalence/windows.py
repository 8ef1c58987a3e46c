"""Cancelling runs of gates that are equal only numerically.

A transpiler replaces short runs by others with unrelated angles, which no rewrite rule can
match. Here a†·b grows from its junction as a tensor product of small windows, and a wire leaves
its window whenever it factors out. The error of each such step is measured and added up, so the
result bounds the distance between the circuits. It can prove equality, but never refute it.
"""

import cmath
import math
from collections import deque
from collections.abc import Container, Iterator
from dataclasses import dataclass

import numpy as np

from sopsim.circuits.gate_matrices import GateMatrix, Matrix, fused, times
from sopsim.equivalence.miter import Miter
from sopsim.runtime.run import Run

WIDEST_WINDOW = 8
_WIDEST_GATE = 6
# Matrix entries that one attempt may update, at first and then for each block taken in. Windows
# that stay wide are cancelling nothing.
_FIRST_WORK, _WORK_PER_BLOCK = 1 << 21, 1 << 11
_ROUNDING_PER_GATE = 2.0**-52
_LEAST_THRESHOLD = 1e-13
# One step may use this share of the tolerance. A small share keeps small gates that would cancel;
# a large one passes over angles that were written with few digits.
_STEP_SHARES = (1 / 4096, 1 / 16, 1 / 256)
# Widths added to a's and b's blocks when choosing the next one. Letting one circuit lead keeps the
# other from running ahead, and which should lead depends on which was compiled from which.
_HANDICAPS = ((2, 0), (0, 2), (0, 0))


@dataclass(eq=False)
class _Window:
    """A unitary from wires of b, `wires[1]`, to wires of a, `wires[0]`."""

    wires: tuple[list[int], list[int]]
    matrix: Matrix

    def __len__(self) -> int:
        return len(self.wires[0])


_Parts = tuple[list[_Window], float]


def _split(
    window: _Window, side: int, wire: int, threshold: float
) -> tuple[_Window, _Window, float] | None:
    """The window as a product of one wire of a (side 0) or of b, and the rest, and the error."""
    width, half = len(window), len(window.matrix) // 2
    place = window.wires[side].index(wire)
    for other in range(width):
        row, column = (other, place) if side else (place, other)
        shape = (1 << row, 2, half >> row, 1 << column, 2, half >> column)
        flat = window.matrix.reshape(shape).transpose(1, 4, 0, 2, 3, 5).reshape(4, -1)
        gram = flat @ flat.conj().T
        # For a product this has rank one, so its heaviest column is the lone wire's matrix.
        lone = gram[:, gram.diagonal().real.argmax()]
        lone = lone * math.sqrt(2 / np.vdot(lone, lone).real)
        rest = lone.conj() @ flat / 2
        error = float(np.linalg.norm(flat - np.outer(lone, rest)))
        if error <= threshold:
            of_a, of_b = list(window.wires[0]), list(window.wires[1])
            single = _Window(([of_a.pop(row)], [of_b.pop(column)]), lone.reshape(2, 2))
            return single, _Window((of_a, of_b), rest.reshape(half, half)), error
    return None


def _local_parts(block: GateMatrix, threshold: float) -> _Parts | None:
    """A block of two wires that entangles nothing, as one part per wire, and the error."""
    if len(block.wires) != 2:
        return None
    parts = _split(_Window((block.wires, block.wires), block.matrix), 0, block.wires[0], threshold)
    return parts and ([parts[0], parts[1]], parts[2])


class _Side:
    """The blocks of one circuit that the windows have yet to take in, from the junction on."""

    def __init__(self, blocks: list[GateMatrix], num_wires: int) -> None:
        self.progress = {block: index / len(blocks) for index, block in enumerate(blocks)}
        self._queues: list[deque[GateMatrix]] = [deque() for _ in range(num_wires)]
        for block in blocks:
            for wire in block.wires:
                self._queues[wire].append(block)
        self.ready = dict.fromkeys(filter(self._is_ready, blocks))

    def _is_ready(self, block: GateMatrix) -> bool:
        return all(self._queues[wire][0] is block for wire in block.wires)

    def remove(self, block: GateMatrix) -> None:
        del self.ready[block]
        queues = [self._queues[wire] for wire in block.wires]
        for queue in queues:
            queue.popleft()
        self.ready |= {queue[0]: None for queue in queues if queue and self._is_ready(queue[0])}


class _WindowProduct:
    """The part of a†·b grown so far, to within `error`."""

    def __init__(self, num_wires: int, threshold: float) -> None:
        self.error, self.spare_work, self._threshold = 0.0, _FIRST_WORK, threshold
        windows = [_Window(([w], [w]), np.eye(2, dtype=complex)) for w in range(num_wires)]
        self.window_of = (windows, list(windows))

    def touched(self, side: int, block: GateMatrix) -> list[_Window]:
        return list(dict.fromkeys(self.window_of[side][wire] for wire in block.wires))

    def take_local(self, side: int, parts: list[_Window], error: float) -> None:
        """Take in a block that is one-wire gates and perhaps a swap, without joining windows."""
        self.error += error
        moves = []
        for part in parts:
            (new,), (old,) = part.wires
            self.take(side, GateMatrix([old], part.matrix))
            window = self.window_of[side][old]
            moves.append((window, window.wires[side].index(old), new))
        for window, place, new in moves:
            window.wires[side][place], self.window_of[side][new] = new, window

    def take(self, side: int, block: GateMatrix) -> None:
        window, *others = self.touched(side, block)
        for other in others:
            wires = (window.wires[0] + other.wires[0], window.wires[1] + other.wires[1])
            window = _Window(wires, np.asarray(np.kron(window.matrix, other.matrix), complex))
        places = [window.wires[side].index(wire) for wire in block.wires]
        if side:
            window.matrix = times(block.matrix.conj(), places, window.matrix.T).T
        else:
            window.matrix = times(block.matrix, places, window.matrix)
        self.spare_work += _WORK_PER_BLOCK - window.matrix.size
        for part in self._factors(window, side, block.wires):
            for window_of, held in zip(self.window_of, part.wires, strict=True):
                for wire in held:
                    window_of[wire] = part

    def _factors(self, window: _Window, side: int, changed: list[int]) -> Iterator[_Window]:
        for wire in changed:
            if len(window) > 1 and (parts := _split(window, side, wire, self._threshold)):
                single, window, error = parts
                self.error += error
                yield single
        yield window


def _next_block(
    sides: list[_Side],
    product: _WindowProduct,
    local: Container[GateMatrix],
    handicaps: tuple[int, int],
) -> tuple[int, GateMatrix] | None:
    """A block that widens no window, or else the one that makes the smallest, if any fits."""
    choices = []
    for index, side in enumerate(sides):
        for block in side.ready:
            windows = product.touched(index, block)
            if len(windows) == 1 or block in local:
                return index, block
            if (width := sum(map(len, windows))) <= WIDEST_WINDOW:
                choices.append((width + handicaps[index], side.progress[block], index, block))
    return min(choices, key=lambda choice: choice[:2])[2:] if choices else None


def _as_phase(window: _Window, free: set[int]) -> tuple[float, float]:
    """The phase in turns that the window is nearest to, and its distance from that phase."""
    of_a, of_b = window.wires
    if sorted(of_a) != sorted(of_b):
        return 0.0, math.inf
    width, size = len(window), len(window.matrix)
    order = [*map(of_a.index, of_b), width]
    matrix = window.matrix.reshape((2,) * width + (size,)).transpose(order).reshape(size, size)
    zeroed = sum(1 << place for place, wire in enumerate(reversed(of_b)) if wire not in free)
    inputs = np.flatnonzero(np.arange(size) & zeroed == 0)
    radians = cmath.phase(matrix[inputs, inputs].sum())
    gap = (matrix - cmath.exp(1j * radians) * np.eye(size))[:, inputs]
    return radians / math.tau, float(np.linalg.norm(gap, 2))


def _grow(
    sides: list[_Side],
    product: _WindowProduct,
    local: dict[GateMatrix, _Parts],
    handicaps: tuple[int, int],
    tolerance: float,
    run: Run,
) -> bool:
    """Take in blocks until none is left, which is success, or the windows jam."""
    while move := _next_block(sides, product, local, handicaps):
        run.check()
        if product.error > tolerance or product.spare_work < 0:
            break
        index, block = move
        if block in local:
            product.take_local(index, *local[block])
        else:
            product.take(index, block)
        sides[index].remove(block)
    return not any(side.ready for side in sides)


def _thresholds(tolerance: float) -> Iterator[float]:
    """Finer ones follow, so that a looser tolerance does not fail where a tighter one succeeds."""
    yield from (max(share * tolerance, _LEAST_THRESHOLD) for share in _STEP_SHARES)
    threshold = _STEP_SHARES[0] * tolerance
    while (threshold := threshold / 16) > 16 * _LEAST_THRESHOLD:
        yield threshold


def cancel_in_windows(miter: Miter, tolerance: float, run: Run) -> tuple[float, float] | None:
    """A phase in turns, and a bound within the tolerance on the distance from a†·b to it."""
    if np.diff(miter.gates.starts).max(initial=0) > _WIDEST_GATE:
        return None
    (of_a, turns_a), (of_b, turns_b) = (fused(gates.dagger(), run) for gates in (miter.a, miter.b))
    free, rounding = set(miter.free), miter.snapped + _ROUNDING_PER_GATE * len(miter.gates)
    for threshold in _thresholds(tolerance):
        local = {block: parts for block in of_a + of_b if (parts := _local_parts(block, threshold))}
        for handicaps in _HANDICAPS:
            sides = [_Side(blocks, miter.num_wires) for blocks in (of_a, of_b)]
            product = _WindowProduct(miter.num_wires, threshold)
            if _grow(sides, product, local, handicaps, tolerance, run):
                phases = [_as_phase(window, free) for window in dict.fromkeys(product.window_of[0])]
                error = product.error + sum(gap for _, gap in phases) + rounding
                if error <= tolerance:
                    return math.fsum([turns_a, -turns_b, *(turns for turns, _ in phases)]), error
                break
    return None
