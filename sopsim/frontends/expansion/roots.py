"""A power of a gate that is not whole: each eigenvalue e^(iθ), with −π < θ ≤ π, becomes e^(ikθ)."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sopsim.circuits.angles import HALF, Angle, FreeAngle, from_turns
from sopsim.circuits.gates import PHASE, SWAP, Gates, H, X
from sopsim.circuits.synthesis import write_diagonal, write_matrix
from sopsim.circuits.writer import GateWriter
from sopsim.errors import InputError, UnsupportedError
from sopsim.frontends.expansion.forms import Form, Place, Synthesised
from sopsim.frontends.expansion.tape import Tape
from sopsim.limits import MAX_MATRIX_QUBITS, check_limit

Row = tuple[int, list[int], Any]  # A gate, as `Gates` lists it.

# An eigenvalue this near to −1, in turns, is taken to be −1 whichever way it was rounded.
_CUT = 1e-13
_TINY = 2.0**-30


class FractionalPower(Form):
    """It depends only on the matrix of `base`, and not on how that is written."""

    def __init__(self, base: Form, num_qubits: int, exponent: float) -> None:
        check_limit("qubits under a power that is not whole", num_qubits, MAX_MATRIX_QUBITS)
        if not math.isfinite(exponent):
            raise InputError(f"an exponent must be a finite number, not {exponent}")
        self.base, self.num_qubits, self.exponent = base, num_qubits, exponent
        self.enclose([base])

    def write(self, tape: Tape, place: Place) -> None:
        apart = tape.apart(self.num_qubits)
        self.base.write(apart, Place(range(self.num_qubits)))
        rows = [row for gates in apart.finish() if isinstance(gates, Gates) for row in gates]
        if any(isinstance(angle, FreeAngle) for _, _, angle in rows):
            raise UnsupportedError("a power that is not whole cannot have a free parameter")

        def synthesise(writer: GateWriter, wires: Sequence[int], controls: Sequence[int]) -> bool:
            change, core = _conjugation(rows)
            if any(kind != PHASE for kind, _, _ in core):
                matrix = _power(_matrix(rows, len(wires), tape.run.check), self.exponent)
                exact = write_matrix(writer, matrix, wires, controls)
            else:
                # Exact at any size of angle, which a matrix is not.
                angles = [_times(turns, self.exponent) for turns in _diagonal(core, len(wires))]
                _write_rows(writer, change, wires)
                exact = write_diagonal(writer, angles, wires, controls)
                _write_rows(writer, [_inverse(row) for row in reversed(change)], wires)
            given: list[Any] = [angle for _, _, angle in rows if angle is not None]
            if any(isinstance(angle, float) for angle in given):
                return False
            # Floats would hide a tiny angle beside a larger one, and a tiny power in a matrix.
            finest = max((Fraction(angle).denominator for angle in given), default=1)
            is_tiny = abs(self.exponent) < _TINY or finest > 1 / _TINY
            is_lone = sum(bool(row[1]) for row in core) == 1 and core[0][0] == PHASE
            return exact and (is_lone or not is_tiny)

        Synthesised(4**self.num_qubits, synthesise).write(tape, place)


def _inverse(row: Row) -> Row:
    kind, literals, angle = row
    return kind, literals, None if angle is None else -angle


def _conjugation(rows: list[Row]) -> tuple[list[Row], list[Row]]:
    """The gates as a change of basis, a core, and then the inverse of that change."""
    scalars = [row for row in rows if not row[1]]
    rows = [row for row in rows if row[1]]
    count = 0
    while 2 * count + 1 < len(rows) and rows[count] == _inverse(rows[-1 - count]):
        count += 1
    change, core = rows[:count], rows[count : len(rows) - count]
    if len(core) == 1 and core[0][0] == X:
        literals = core[0][1]
        change, core = [*change, (H, literals[-1:], None)], [(PHASE, literals, HALF)]
    return change, core + scalars


def _holds(literals: Sequence[int], width: int) -> NDArray[np.bool_]:
    """For each basis state, whether all the literals hold."""
    states, holds = np.arange(1 << width), np.ones(1 << width, bool)
    for literal in literals:
        holds &= ((states >> (literal >> 1)) & 1) != (literal & 1)
    return holds


def _diagonal(phases: Sequence[Row], width: int) -> list[Angle]:
    turns = np.full(1 << width, Fraction(0))
    for _, literals, angle in phases:
        turns[_holds(literals, width)] += angle
    return turns.tolist()


def _times(turns: Angle, exponent: float) -> Angle:
    cut = 0 if isinstance(turns, Fraction) else _CUT
    return from_turns(float(turns - math.ceil(turns - HALF - cut)) * exponent)


def _matrix(rows: Sequence[Row], width: int, check: Callable[[], None]) -> NDArray[np.complex128]:
    states, matrix = np.arange(1 << width), np.eye(1 << width, dtype=complex)
    for kind, literals, angle in rows:
        check()
        if kind == PHASE:
            matrix[_holds(literals, width)] *= np.exp(1j * math.tau * float(angle % 1))
            continue
        target = 1 << (literals[-1] >> 1)
        if kind == H:
            signs = np.where(states & target, -1, 1)[:, None]
            matrix = (matrix[states & ~target] + signs * matrix[states | target]) / math.sqrt(2)
        elif kind == X:
            matrix = matrix[np.where(_holds(literals[:-1], width), states ^ target, states)]
        else:
            differ = _holds(literals[:1], width) != _holds(literals[1:], width)
            matrix = matrix[np.where(differ, states ^ target ^ (1 << (literals[0] >> 1)), states)]
    return matrix


def _power(unitary: NDArray[np.complex128], exponent: float) -> NDArray[np.complex128]:
    from scipy.linalg import schur

    triangle, basis = schur(unitary, output="complex")
    turns = np.angle(np.diag(triangle)) / math.tau
    turns[turns < _CUT - 0.5] += 1
    return (basis * np.exp(1j * math.tau * exponent * turns)) @ basis.conj().T


def _write_rows(writer: GateWriter, rows: Sequence[Row], wires: Sequence[int]) -> None:
    for kind, local, angle in rows:
        literals = [2 * wires[literal >> 1] + (literal & 1) for literal in local]
        if kind == PHASE:
            writer.phase(angle, literals)
        elif kind == X:
            writer.x(literals[-1] >> 1, literals[:-1])
        elif kind == SWAP:
            writer.swap(literals[0] >> 1, literals[1] >> 1)
        else:
            writer.h(literals[0] >> 1)
