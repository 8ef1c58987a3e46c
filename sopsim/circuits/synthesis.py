"""Writing a unitary matrix as gates, with its global phase and as much structure as it has."""

from __future__ import annotations

import cmath
import math
from collections import Counter
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sopsim.circuits.angles import (
    EIGHTH,
    ENTRY_NOISE,
    HALF,
    QUARTER,
    Angle,
    EntryAngles,
    from_radians,
    wrapped,
)
from sopsim.circuits.gates import literal
from sopsim.circuits.truth_tables import write_permutation
from sopsim.circuits.writer import GateWriter
from sopsim.errors import InputError
from sopsim.limits import MAX_MATRIX_QUBITS, check_limit

Matrix = NDArray[np.complex128]

# Qiskit and Cirq both accept a matrix whose U†U is about this far from the identity.
_UNITARITY_TOLERANCE = 2e-5
_ROUNDING_DEFECT = 1e-13
_MAX_SYLLABLES = 6
_ENTRIES_BETWEEN_CHECKS = 4096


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
        unitary = left @ right
    synthesis.exact = bool(defect <= ENTRY_NOISE)
    entries = unitary[unitary != 0]
    synthesis.note_entries(entries if len(entries) > size else _without_tiny_dyadics(entries))
    synthesis.unitary(unitary, tuple(wires), tuple(controls))
    return synthesis.exact


def write_phases(
    writer: GateWriter, entries: ArrayLike, wires: Sequence[int], controls: Sequence[int] = ()
) -> bool:
    """`write_matrix` for a diagonal matrix of any width, given by its diagonal."""
    diagonal = np.asarray(entries, np.complex128)
    if not (defect := np.abs(np.abs(diagonal) - 1).max()) <= _UNITARITY_TOLERANCE:
        raise InputError("the entries of a diagonal gate must be finite and have modulus 1")
    synthesis = _Synthesis(writer)
    synthesis.note_error(defect)
    synthesis.note_entries(_without_tiny_dyadics(diagonal))
    synthesis.diagonal(synthesis.of_entries(diagonal), tuple(wires), tuple(controls))
    return synthesis.exact


def write_diagonal(
    writer: GateWriter, angles: Sequence[Angle], wires: Sequence[int], controls: Sequence[int] = ()
) -> bool:
    """Give basis state i the phase `angles[i]`, in turns. Otherwise as `write_matrix`."""
    synthesis = _Synthesis(writer)
    synthesis.diagonal(angles, tuple(wires), tuple(controls))
    return synthesis.exact


class _Synthesis(EntryAngles):
    def __init__(self, writer: GateWriter) -> None:
        super().__init__()
        self.writer = writer

    def of_entries(self, entries: Matrix) -> list[Angle]:
        angles: dict[complex, Angle] = {}
        for count, entry in enumerate(dict.fromkeys(entries.tolist())):
            if not count % _ENTRIES_BETWEEN_CHECKS:
                self.writer.check()
            angles[entry] = self.of_entry(entry)
        return list(map(angles.__getitem__, entries.tolist()))

    def phase(self, angle: Angle, literals: Sequence[int]) -> None:
        if angle:
            self.writer.phase(angle, literals)

    def unitary(self, matrix: Matrix, wires: tuple[int, ...], controls: tuple[int, ...]) -> None:
        self.writer.check()
        rows, columns = np.nonzero(np.abs(matrix) > ENTRY_NOISE)
        if len(rows) == len(matrix):
            images = rows[np.argsort(columns)]
            self.diagonal(self.of_entries(matrix[images, np.arange(len(matrix))]), wires, controls)
            write_permutation(self.writer, images, wires, controls)
            return
        if len(wires) == 1:
            self.one_qubit(matrix, wires[0], controls)
            return
        changed_bits = np.bitwise_or.reduce(rows ^ columns)
        for bit, wire in enumerate(wires):
            blocks, others = _blocks(matrix, bit), wires[:bit] + wires[bit + 1 :]
            single, rest, error = _tensor_factors(blocks)
            if error <= ENTRY_NOISE:
                self.note_error(error)
                self.unitary(single, (wire,), controls)
                self.unitary(rest, others, controls)
                return
            if not (changed_bits >> bit) & 1:
                for value in (0, 1):
                    self.unitary(blocks[value, value], others, (*controls, literal(wire, value)))
                return
        self.multiplexed(matrix[np.newaxis], wires, controls)

    def one_qubit(self, matrix: Matrix, wire: int, controls: tuple[int, ...]) -> None:
        """As phase, rotation, phase, followed by any Clifford+T word that makes those dyadic."""
        (angles, exact), word = _euler_angles(matrix), ""
        if not _all_dyadic(angles):
            words, inverses = _clifford_t_words()
            rests = inverses @ matrix
            doubled = 2 * np.abs(rests[:, 0, 0]) ** 2
            for index in np.flatnonzero(np.abs(doubled - np.rint(doubled)) < 1e-12):
                if _all_dyadic((candidate := _euler_angles(rests[index]))[0]):
                    (angles, exact), word = candidate, words[index]
                    break
        self.exact &= exact
        overall, before, tilt, after = angles
        on_one = (*controls, literal(wire))
        self.phase(overall, controls)
        if tilt == QUARTER:  # RY(π/2) is H·Z.
            self.phase(wrapped(before + HALF), on_one)
            self.writer.h(wire, controls)
        else:
            self.phase(before, on_one)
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
        self.exact &= _all_dyadic(angles)
        coefficients = _polynomial(angles, self.writer.check)
        usual, count = Counter(angles).most_common(1)[0]
        if sum(map(bool, coefficients[1:])) <= len(angles) - count:
            for mask, coefficient in enumerate(coefficients):
                self.phase(coefficient, (*controls, *_ones(mask, wires)))
            return
        self.phase(usual, controls)
        for state, angle in enumerate(angles):
            if angle != usual:
                spelled = (literal(wire, (state >> bit) & 1) for bit, wire in enumerate(wires))
                self.phase(wrapped(angle - usual), (*controls, *spelled))

    def multiplexed(
        self, blocks: Matrix, wires: tuple[int, ...], controls: tuple[int, ...]
    ) -> None:
        """Apply `blocks[i]` to the low wires where the high wires spell i.

        Cosine-sine decompositions leave diagonals between 2^(n+1) H gates, against the 4^n of a
        synthesis into one- and two-qubit gates; and every H costs a path variable.
        """
        from scipy.linalg import cossin

        self.writer.check()
        half = blocks.shape[1] // 2
        if not half:
            self.diagonal(self.of_entries(blocks.ravel()), wires, controls)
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
        self.diagonal(list(map(self.of_turns, turns.tolist())), wires, controls)
        self.writer.h(wire)
        self.multiplexed(left.reshape(-1, half, half), wires, controls)


def _ones(mask: int, wires: Sequence[int]) -> list[int]:
    return [literal(wire) for bit, wire in enumerate(wires) if (mask >> bit) & 1]


def _without_tiny_dyadics(phases: Matrix) -> Matrix:
    """A lone entry near 1 shows its angle to full precision, so a dyadic one is not dropped."""
    kept = phases.copy()
    for index in np.flatnonzero(
        (phases.real > 0) & (phases.imag != 0) & (abs(phases.imag) < 1e-13)
    ):
        if isinstance(from_radians(cmath.phase(phases[index])), Fraction):
            kept[index] = 1
    return kept


def _all_dyadic(angles: Sequence[Angle]) -> bool:
    return all(isinstance(angle, Fraction) for angle in angles)


def _polynomial(angles: Sequence[Angle], check: Callable[[], None]) -> list[Angle]:
    """Coefficients by mask, such that each angle is the sum of those whose bits it has."""
    exact = _all_dyadic(angles)
    values = np.array(angles, object if exact else float)
    for bit in range(len(angles).bit_length() - 1):
        check()
        pairs = values.reshape(-1, 2, 1 << bit)
        pairs[:, 1] -= pairs[:, 0]
        if not exact:  # Noise left in would double at each step.
            values -= np.rint(values)
            values[np.abs(values) <= ENTRY_NOISE / math.tau] = 0
    return [wrapped(value) for value in values.tolist()]


def _euler_angles(matrix: Matrix) -> tuple[tuple[Angle, ...], bool]:
    """(overall, before, tilt, after) of overall·P(after)·RY(tilt)·P(before), and if it is exact."""
    (a, b), (c, d) = matrix.tolist()
    # The argument of a small entry is noisy, so it must not reach a large one. Zero has none.
    a, c = (entry if abs(entry) > ENTRY_NOISE else 1e-100 for entry in (a, c))
    before = d / c if abs(a) >= abs(c) else -b / a
    read = EntryAngles()
    tilt = read.of_turns(math.atan2(abs(c), abs(a)) / math.pi if abs(c) > ENTRY_NOISE else 0.0)
    return (read.of_entry(a), read.of_entry(before), tilt, read.of_entry(c / a)), read.exact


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


def _tensor_factors(blocks: Matrix) -> tuple[Matrix, Matrix, float]:
    """Unitaries on the one bit and on the rest, and how far the matrix is from their product."""
    row, column, *position = np.unravel_index(np.abs(blocks).argmax(), blocks.shape)
    single = blocks[:, :, position[0], position[1]] / blocks[row, column, *position]
    single /= np.linalg.norm(single[0])
    rest = blocks[row, column] / single[row, column]
    return single, rest, np.abs(np.multiply.outer(single, rest) - blocks).max()


def _cosine_sine_of_pairs(blocks: Matrix) -> tuple[Matrix, NDArray[np.float64], Matrix]:
    """What `cossin` gives for each 2 by 2 block, without a call for each."""
    a, b, c, d = blocks.reshape(-1, 4).T
    left = np.exp(1j * np.angle(np.stack((a, c), axis=1)))
    second = np.where(np.abs(a) >= np.abs(c), d / left[:, 1], -b / left[:, 0])
    right = np.stack((np.ones_like(second), second / np.abs(second)), axis=1)
    return left, np.arctan2(np.abs(c), np.abs(a)), right
