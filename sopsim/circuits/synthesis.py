"""Writing a unitary matrix as gates, with its global phase and as much structure as it has."""

from __future__ import annotations

import cmath
import math
from collections import Counter
from collections.abc import Sequence
from fractions import Fraction
from functools import cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sopsim.circuits.angles import EIGHTH, HALF, QUARTER, Angle, from_turns
from sopsim.circuits.gates import literal
from sopsim.circuits.writer import GateWriter
from sopsim.errors import InputError
from sopsim.limits import MAX_MATRIX_QUBITS, check_limit

Matrix = NDArray[np.complex128]

# Rounding leaves entries this far from their true values, so anything smaller carries no meaning.
_NOISE = 2e-15
_NOISE_TURNS = _NOISE / math.tau
# Entries have absolute errors, so their angles are compared with a fixed grid of dyadic angles.
_GRID = 1 << 20
# Qiskit and Cirq both accept a matrix whose U†U is about this far from the identity.
_UNITARITY_TOLERANCE = 2e-5
_ROUNDING_DEFECT = 1e-13
_MAX_SYLLABLES = 6
_MAX_STATE_AMPLITUDES = 4096


def write_matrix(
    writer: GateWriter, matrix: ArrayLike, wires: Sequence[int], controls: Sequence[int] = ()
) -> bool:
    """Write a unitary whose lowest index bit is `wires[0]`; return whether it is exactly dyadic.

    A matrix that is unitary only to a few digits stands for the nearest unitary, and is inexact.
    """
    check_limit("qubits under one matrix", len(wires), MAX_MATRIX_QUBITS)
    unitary = np.asarray(matrix, np.complex128)
    size = 1 << len(wires)
    if unitary.shape != (size, size):
        raise InputError(
            f"a matrix on {len(wires)} qubits must be {size} by {size}, not {unitary.shape}"
        )
    if not np.isfinite(unitary).all():
        raise InputError("a gate's matrix must hold finite numbers")
    defect = np.abs(unitary.conj().T @ unitary - np.eye(size)).max()
    if not defect <= _UNITARITY_TOLERANCE:
        raise InputError(f"a gate's matrix is not unitary: U†U is {defect:.2g} from the identity")
    synthesis = _Synthesis(writer)
    if defect > _ROUNDING_DEFECT:
        left, _, right = np.linalg.svd(unitary)
        unitary, synthesis.exact = left @ right, False
    synthesis.unitary(unitary, tuple(wires), tuple(controls))
    return synthesis.exact


def write_diagonal(
    writer: GateWriter, angles: Sequence[Angle], wires: Sequence[int], controls: Sequence[int] = ()
) -> bool:
    """Give basis state i the phase `angles[i]`, in turns. Otherwise as `write_matrix`."""
    synthesis = _Synthesis(writer)
    synthesis.diagonal(angles, tuple(wires), tuple(controls))
    return synthesis.exact


def write_state(
    writer: GateWriter, amplitudes: ArrayLike, wires: Sequence[int], controls: Sequence[int] = ()
) -> bool:
    """Take wires from |0…0⟩ to a normalised state. Otherwise as `write_matrix`."""
    vector = np.asarray(amplitudes, np.complex128)
    if not np.isfinite(vector).all():
        raise InputError("a state must hold finite numbers, and not only zeros")
    support = np.flatnonzero(np.abs(vector) > _NOISE)
    check_limit("non-zero amplitudes in one state", len(support), _MAX_STATE_AMPLITUDES)
    synthesis = _Synthesis(writer)
    synthesis.state(support, vector[support], tuple(wires), tuple(controls))
    return synthesis.exact


def _write_permutation(
    writer: GateWriter, images: ArrayLike, wires: Sequence[int], controls: Sequence[int] = ()
) -> None:
    """Send basis state i to `images[i]`. An affine map needs no gate with two controls.

    Flips are applied to the images until each is back in its place, lowest first. A flip whose
    controls spell at least `state` cannot disturb the states below it.
    """
    current = np.array(images, np.int64)
    flips = []
    for state in range(len(current)):
        while (image := int(current[state])) != state:
            missing = state & ~image
            target = (missing or image ^ state).bit_length() - 1
            available, mask = image if missing else state, 0
            while mask < state:
                mask |= 1 << ((available ^ mask).bit_length() - 1)
            current[current & mask == mask] ^= 1 << target
            flips.append((target, mask))
    for target, mask in reversed(flips):
        writer.x(wires[target], (*controls, *_ones(mask, wires)))


class _Synthesis:
    def __init__(self, writer: GateWriter) -> None:
        self.writer = writer
        self.exact = True

    def phase(self, angle: Angle, literals: Sequence[int]) -> None:
        if angle:
            self.exact &= isinstance(angle, Fraction)
            self.writer.phase(angle, literals)

    def unitary(self, matrix: Matrix, wires: tuple[int, ...], controls: tuple[int, ...]) -> None:
        rows, columns = np.nonzero(np.abs(matrix) > _NOISE)
        if len(rows) == len(matrix):
            images = rows[np.argsort(columns)]
            entries = matrix[images, np.arange(len(matrix))].tolist()
            self.diagonal([_argument(entry) for entry in entries], wires, controls)
            _write_permutation(self.writer, images, wires, controls)
            return
        if len(wires) == 1:
            self.one_qubit(matrix, wires[0], controls)
            return
        changed_bits = np.bitwise_or.reduce(rows ^ columns)
        for bit, wire in enumerate(wires):
            blocks, others = _blocks(matrix, bit), wires[:bit] + wires[bit + 1 :]
            if factors := _tensor_factors(blocks):
                self.unitary(factors[0], (wire,), controls)
                self.unitary(factors[1], others, controls)
                return
            if not changed_bits >> bit & 1:
                for value in (0, 1):
                    self.unitary(blocks[value, value], others, (*controls, literal(wire, value)))
                return
        self.multiplexed(matrix[np.newaxis], wires, controls)

    def one_qubit(self, matrix: Matrix, wire: int, controls: tuple[int, ...]) -> None:
        """As phase, rotation, phase, followed by any Clifford+T word that makes those dyadic."""
        angles, word = _euler_angles(matrix), ""
        if not _all_dyadic(angles):
            words, inverses = _clifford_t_words()
            rests = inverses @ matrix
            doubled = 2 * np.abs(rests[:, 0, 0]) ** 2
            for index in np.flatnonzero(np.abs(doubled - np.rint(doubled)) < 1e-12):
                if _all_dyadic(candidate := _euler_angles(rests[index])):
                    angles, word = candidate, words[index]
                    break
        overall, before, tilt, after = angles
        on_one = (*controls, literal(wire))
        self.phase(overall, controls)
        if tilt == QUARTER:  # RY(π/2) is H·Z.
            self.phase(_reduced(before + HALF), on_one)
            self.writer.h(wire, controls)
        else:
            self.phase(before, on_one)
            self.exact &= isinstance(tilt, Fraction)
            self.writer.rotate(tilt, {wire: "Y"}, controls)
        self.phase(after, on_one)
        for letter in word:
            if letter == "H":
                self.writer.h(wire, controls)
            else:
                self.phase(QUARTER if letter == "S" else EIGHTH, on_one)

    def diagonal(
        self, angles: Sequence[Angle], wires: tuple[int, ...], controls: tuple[int, ...]
    ) -> None:
        """As a polynomial in the bits, or state by state if that takes fewer phases."""
        coefficients = _polynomial(angles)
        usual, count = Counter(angles).most_common(1)[0]
        if sum(map(bool, coefficients[1:])) <= len(angles) - count:
            for mask, coefficient in enumerate(coefficients):
                self.phase(coefficient, (*controls, *_ones(mask, wires)))
            return
        self.phase(usual, controls)
        for state, angle in enumerate(angles):
            if angle != usual:
                spelled = (literal(wire, state >> bit & 1) for bit, wire in enumerate(wires))
                self.phase(_reduced(angle - usual), (*controls, *spelled))

    def state(
        self,
        indices: NDArray[np.intp],
        amplitudes: Matrix,
        wires: tuple[int, ...],
        controls: tuple[int, ...],
    ) -> None:
        """Share the weight between the values of the highest wire, then go on under each."""
        if not wires:
            self.phase(_argument(amplitudes[0]), controls)
            return
        wire, high = wires[-1], indices >> (len(wires) - 1) & 1 == 1
        if high.all() or not high.any():
            if high.all():
                self.writer.x(wire, controls)
            self.state(indices, amplitudes, wires[:-1], controls)
            return
        weights = np.linalg.norm(amplitudes[high]), np.linalg.norm(amplitudes[~high])
        tilt = _snapped(math.atan2(*weights) / math.pi)
        self.exact &= isinstance(tilt, Fraction)
        self.writer.rotate(tilt, {wire: "Y"}, controls)
        for value, part in enumerate((~high, high)):
            chosen = (*controls, literal(wire, value))
            self.state(indices[part], amplitudes[part], wires[:-1], chosen)

    def multiplexed(
        self, blocks: Matrix, wires: tuple[int, ...], controls: tuple[int, ...]
    ) -> None:
        """Apply `blocks[i]` to the low wires where the high wires spell i.

        Cosine-sine decompositions leave diagonals between 2^(n+1) H gates, against the 4^n of a
        synthesis into one- and two-qubit gates; and every H costs a path variable.
        """
        from scipy.linalg import cossin

        half = blocks.shape[1] // 2
        if not half:
            self.diagonal([_argument(entry) for entry in blocks.ravel().tolist()], wires, controls)
            return
        if half == 1:
            left, tilts, right = _cosine_sine_of_pairs(blocks)
        else:
            parts = [cossin(block, p=half, q=half, separate=True) for block in blocks]
            left, tilts, right = (np.array(part) for part in zip(*parts, strict=True))
        # A rotation by θ is S·H·diag(e^-iθ, e^iθ)·H·S†. Where the controls fail, H meets H.
        left[:, 1] *= 1j
        right[:, 1] *= -1j
        turns = np.stack((-tilts, tilts), axis=1).ravel() / math.tau
        wire = wires[half.bit_length() - 1]
        self.multiplexed(right.reshape(-1, half, half), wires, controls)
        self.writer.h(wire)
        self.diagonal([_snapped(turn) for turn in turns.tolist()], wires, controls)
        self.writer.h(wire)
        self.multiplexed(left.reshape(-1, half, half), wires, controls)


def _ones(mask: int, wires: Sequence[int]) -> list[int]:
    return [literal(wire) for bit, wire in enumerate(wires) if mask >> bit & 1]


def _all_dyadic(angles: Sequence[Angle]) -> bool:
    return all(isinstance(angle, Fraction) for angle in angles)


def _snapped(turns: float) -> Angle:
    """The angle of a matrix entry: one on the grid, a finer dyadic one, or else a float."""
    nearest = round(turns * _GRID)
    if abs(turns - nearest / _GRID) > _NOISE_TURNS:
        return from_turns(turns)
    if nearest == 0 and turns and isinstance(tiny := from_turns(turns), Fraction):
        return tiny
    return Fraction(nearest, _GRID)


def _argument(entry: complex) -> Angle:
    return _snapped(cmath.phase(entry) / math.tau)


def _reduced(angle: Angle) -> Angle:
    """A sum of angles, brought within half a turn of zero."""
    angle -= round(angle)
    if isinstance(angle, Fraction):
        return angle
    nearest = round(angle * _GRID)
    return Fraction(nearest, _GRID) if abs(angle - nearest / _GRID) <= _NOISE_TURNS else angle


def _polynomial(angles: Sequence[Angle]) -> list[Angle]:
    """Coefficients by mask, such that each angle is the sum of those whose bits it has."""
    exact = _all_dyadic(angles)
    values = np.array(angles, object if exact else float)
    for bit in range(len(angles).bit_length() - 1):
        pairs = values.reshape(-1, 2, 1 << bit)
        pairs[:, 1] -= pairs[:, 0]
        if not exact:  # Noise left in would double at each step.
            values -= np.rint(values)
            values[np.abs(values) <= _NOISE_TURNS] = 0
    return [_reduced(value) for value in values.tolist()]


def _euler_angles(matrix: Matrix) -> tuple[Angle, Angle, Angle, Angle]:
    """(overall, before, tilt, after), for the matrix overall·P(after)·RY(tilt)·P(before)."""
    (a, b), (c, d) = matrix.tolist()
    # The argument of a small entry is noisy, so it must not reach a large one. Zero has none.
    a, c = (entry if abs(entry) > _NOISE else 1e-100 for entry in (a, c))
    before = d / c if abs(a) >= abs(c) else -b / a
    tilt = _snapped(math.atan2(abs(c), abs(a)) / math.pi) if abs(c) > _NOISE else Fraction(0)
    return _argument(a), _argument(before), tilt, _argument(c / a)


@cache
def _clifford_t_words() -> tuple[list[str], Matrix]:
    """The short Matsumoto-Amano words, in circuit order, and their inverse matrices."""
    letters = {
        "H": np.array([[1, 1], [1, -1]], np.clongdouble) / np.sqrt(np.longdouble(2)),
        "S": np.diag([1, 1j]),
        "T": np.diag([1, (1 + 1j) / np.sqrt(np.longdouble(2))]),
    }
    layer = {"": np.eye(2), "T": letters["T"]}
    words = dict(layer)
    for _ in range(_MAX_SYLLABLES):
        layer = {
            syllable + word: np.linalg.multi_dot(
                [matrix, *map(letters.__getitem__, syllable[::-1])]
            )
            for word, matrix in layer.items()
            for syllable in ("TH", "THS")
        }
        words |= layer
    return list(words), np.array([matrix.conj().T for matrix in words.values()], np.complex128)


def _blocks(matrix: Matrix, bit: int) -> Matrix:
    """The matrix indexed by [row's bit, column's bit, rest of row, rest of column]."""
    low, half = 1 << bit, len(matrix) // 2
    split = matrix.reshape(half // low, 2, low, half // low, 2, low)
    return split.transpose(1, 4, 0, 2, 3, 5).reshape(2, 2, half, half)


def _tensor_factors(blocks: Matrix) -> tuple[Matrix, Matrix] | None:
    """The unitaries on the one bit and on the rest, if the matrix is their product."""
    row, column, *position = np.unravel_index(np.abs(blocks).argmax(), blocks.shape)
    single = blocks[:, :, position[0], position[1]] / blocks[row, column, *position]
    single /= np.linalg.norm(single[0])
    rest = blocks[row, column] / single[row, column]
    if np.abs(np.multiply.outer(single, rest) - blocks).max() > _NOISE:
        return None
    return single, rest


def _cosine_sine_of_pairs(blocks: Matrix) -> tuple[Matrix, NDArray[np.float64], Matrix]:
    """What `cossin` gives for each 2 by 2 block, without a call for each."""
    a, b, c, d = blocks.reshape(-1, 4).T
    left = np.exp(1j * np.angle(np.stack((a, c), axis=1)))
    second = np.where(np.abs(a) >= np.abs(c), d / left[:, 1], -b / left[:, 0])
    right = np.stack((np.ones_like(second), second / np.abs(second)), axis=1)
    return left, np.arctan2(np.abs(c), np.abs(a)), right
