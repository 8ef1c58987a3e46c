"""The gates of Cirq's library that are written directly, rather than decomposed.

Lookup is by exact class, because a subclass may act differently.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import partial
from numbers import Integral
from typing import Any

import cirq

from sopsim.circuits.angles import EIGHTH, HALF, QUARTER, Angle, from_radians, from_turns
from sopsim.circuits.gates import literal
from sopsim.circuits.synthesis import write_diagonal, write_matrix
from sopsim.circuits.writer import GateWriter
from sopsim.limits import MAX_GATES, check_limit

Wires = Sequence[int]
# Writes a gate on wires in Cirq's order, under control literals, and says whether it is exact.
Write = Callable[[GateWriter, Any, Wires, Wires], bool]
# Writes a power of a gate without its global shift. The angle is half of the exponent.
WritePower = Callable[[GateWriter, Angle, Wires, Wires], None]


def pauli_axes(string: cirq.BaseDensePauliString, wires: Wires) -> dict[int, str]:
    """The wires on which a Pauli string is not the identity, with their axes."""
    pairs = zip(wires, string.pauli_mask.tolist(), strict=True)
    return {wire: "IXYZ"[code] for wire, code in pairs if code}


def write_unitary(writer: GateWriter, matrix: Any, wires: Wires, controls: Wires) -> bool:
    """`write_matrix` for Cirq's matrices, whose first qubit is the highest bit."""
    return write_matrix(writer, matrix, wires[::-1], controls)


def _turns(half_turns: Any) -> Angle:
    if isinstance(half_turns, Integral):
        return Fraction(int(half_turns), 2)
    return from_turns(float(half_turns) / 2)


def _is_flip(angle: Angle) -> bool:
    return isinstance(angle, Fraction) and angle.denominator == 2


def _axis_power(axis: str, writer: GateWriter, angle: Angle, wires: Wires, controls: Wires) -> None:
    """A power of a Pauli on the last wire, controlled by the others."""
    *others, target = wires
    controls = (*controls, *map(literal, others))
    if axis == "Z" or not _is_flip(angle):
        writer.pauli_phase(angle, {target: axis}, controls)
    elif axis == "X":
        writer.x(target, controls)
    else:
        writer.phase(-QUARTER, (literal(target),))
        writer.x(target, controls)
        writer.phase(QUARTER, (literal(target),))


def _parity_power(
    axis: str, writer: GateWriter, angle: Angle, wires: Wires, controls: Wires
) -> None:
    writer.pauli_phase(angle, dict.fromkeys(wires, axis), controls)


def _h_power(writer: GateWriter, angle: Angle, wires: Wires, controls: Wires) -> None:
    (wire,) = wires
    if _is_flip(angle):
        writer.h(wire, controls)
        return
    writer.rotate(-EIGHTH, {wire: "Y"})
    writer.phase(angle, (*controls, literal(wire)))
    writer.rotate(EIGHTH, {wire: "Y"})


def _swap_power(writer: GateWriter, angle: Angle, wires: Wires, controls: Wires) -> None:
    first, second = wires
    if _is_flip(angle):
        writer.swap(first, second, controls)
        return
    writer.x(first, (literal(second),))
    _axis_power("X", writer, angle, wires, controls)
    writer.x(first, (literal(second),))


def _iswap_power(writer: GateWriter, angle: Angle, wires: Wires, controls: Wires) -> None:
    if not _is_flip(angle):
        for axis in "XY":
            writer.rotate(-angle / 2, dict.fromkeys(wires, axis), controls)
        return
    writer.swap(wires[0], wires[1], controls)
    writer.pauli_phase(angle / 2, dict.fromkeys(wires, "Z"), controls)


def _power(
    write: WritePower, writer: GateWriter, gate: cirq.EigenGate, wires: Wires, controls: Wires
) -> bool:
    angle = _turns(gate.exponent)
    if angle:
        write(writer, angle, wires, controls)
    if not (gate.global_shift and angle):
        return isinstance(angle, Fraction)
    shift = angle * from_turns(float(gate.global_shift))
    if not isinstance(shift, Fraction):
        shift = from_turns(shift)
    writer.phase(shift, controls)
    return isinstance(angle, Fraction) and isinstance(shift, Fraction)


def _identity(writer: GateWriter, gate: cirq.Gate, wires: Wires, controls: Wires) -> bool:
    return True


def _matrix(writer: GateWriter, gate: cirq.Gate, wires: Wires, controls: Wires) -> bool:
    return write_unitary(writer, cirq.unitary(gate), wires, controls)


def _diagonal(writer: GateWriter, gate: cirq.DiagonalGate, wires: Wires, controls: Wires) -> bool:
    angles = [from_radians(float(angle)) for angle in gate.diag_angles_radians]
    return write_diagonal(writer, angles, wires[::-1], controls)


def _controlled_swap(writer: GateWriter, gate: cirq.Gate, wires: Wires, controls: Wires) -> bool:
    writer.swap(wires[1], wires[2], (*controls, literal(wires[0])))
    return True


def _pauli_string(
    writer: GateWriter, gate: cirq.BaseDensePauliString, wires: Wires, controls: Wires
) -> bool:
    for wire, axis in pauli_axes(gate, wires).items():
        _axis_power(axis, writer, HALF, (wire,), controls)
    return write_matrix(writer, [[complex(gate.coefficient)]], (), controls)


def _pauli_phasor(
    writer: GateWriter, gate: cirq.PauliStringPhasorGate, wires: Wires, controls: Wires
) -> bool:
    # Cirq defines this gate by its decomposition, whose parity takes in identity factors as Z.
    axes = dict.fromkeys(wires, "Z") | pauli_axes(gate.dense_pauli_string, wires)
    if not axes:
        return True
    positive, negative = _turns(gate.exponent_pos), _turns(gate.exponent_neg)
    writer.pauli_phase(negative - positive, axes, controls)
    if positive:
        writer.phase(positive, controls)
    return isinstance(negative - positive, Fraction)


def _pauli_rotation(writer: GateWriter, gate: Any, wires: Wires, controls: Wires) -> bool:
    angle = -2 * from_radians(float(gate.rads))
    writer.rotate(angle, pauli_axes(gate.unit_dense_pauli_string, wires), controls)
    return isinstance(angle, Fraction)


def _phased_fsim(
    writer: GateWriter, gate: cirq.PhasedFSimGate, wires: Wires, controls: Wires
) -> bool:
    given = gate.theta, gate.zeta, gate.chi, gate.gamma, gate.phi
    theta, zeta, chi, gamma, phi = angles = [from_radians(float(angle)) for angle in given]
    for wire, sign in zip(wires, (1, -1), strict=True):
        writer.phase((sign * (zeta + chi) - gamma) / 2, (*controls, literal(wire)))
    for axis in "XY":
        writer.rotate(theta, dict.fromkeys(wires, axis), controls)
    writer.phase(-phi, (*controls, *map(literal, wires)))
    for wire, sign in zip(wires, (1, -1), strict=True):
        writer.phase((sign * (zeta - chi) - gamma) / 2, (*controls, literal(wire)))
    return all(isinstance(angle, Fraction) for angle in angles)


def _phase_gradient(
    writer: GateWriter, gate: cirq.PhaseGradientGate, wires: Wires, controls: Wires
) -> bool:
    angle = _turns(gate.exponent) * 2
    for wire in wires:
        angle /= 2
        writer.phase(angle, (*controls, literal(wire)))
    return isinstance(angle, Fraction)


def _fourier(
    writer: GateWriter, gate: cirq.QuantumFourierTransformGate, wires: Wires, controls: Wires
) -> bool:
    width = len(wires)
    check_limit("gates after expansion", width * (width + 1) // 2, MAX_GATES)
    angles = [Fraction(1, 2 << distance) for distance in range(width)]
    for i, wire in enumerate(wires):
        for j in range(i):
            writer.phase(angles[i - j], (*controls, literal(wire), literal(wires[j])))
        writer.h(wire, controls)
    if gate == cirq.QuantumFourierTransformGate(width):
        for i in range(width // 2):
            writer.swap(wires[i], wires[-1 - i], controls)
    return True


_POWERS: list[tuple[WritePower, tuple[type, ...]]] = [
    (
        partial(_axis_power, "X"),
        (type(cirq.X), cirq.XPowGate, cirq.Rx, cirq.CXPowGate, cirq.CCXPowGate),
    ),
    (
        partial(_axis_power, "Y"),
        (type(cirq.Y), cirq.YPowGate, cirq.Ry, cirq.CYPowGate, cirq.CCYPowGate),
    ),
    (
        partial(_axis_power, "Z"),
        (type(cirq.Z), cirq.ZPowGate, cirq.Rz, cirq.CZPowGate, cirq.CCZPowGate),
    ),
    (partial(_parity_power, "X"), (cirq.XXPowGate, cirq.MSGate)),
    (partial(_parity_power, "Y"), (cirq.YYPowGate,)),
    (partial(_parity_power, "Z"), (cirq.ZZPowGate,)),
    (_h_power, (cirq.HPowGate,)),
    (_swap_power, (cirq.SwapPowGate,)),
    (_iswap_power, (cirq.ISwapPowGate,)),
]

WRITERS: dict[type, Write] = {
    **{kind: partial(_power, write) for write, kinds in _POWERS for kind in kinds},
    cirq.IdentityGate: _identity,
    cirq.WaitGate: _identity,
    cirq.GlobalPhaseGate: _matrix,
    cirq.MatrixGate: _matrix,
    cirq.DiagonalGate: _diagonal,
    cirq.TwoQubitDiagonalGate: _diagonal,
    cirq.ThreeQubitDiagonalGate: _diagonal,
    cirq.CSwapGate: _controlled_swap,
    cirq.DensePauliString: _pauli_string,
    cirq.MutableDensePauliString: _pauli_string,
    cirq.PauliStringPhasorGate: _pauli_phasor,
    cirq.PhasedFSimGate: _phased_fsim,
    cirq.PhaseGradientGate: _phase_gradient,
    cirq.QuantumFourierTransformGate: _fourier,
}
if hasattr(cirq, "PauliRotationGate"):  # New in Cirq 1.8.
    WRITERS[cirq.PauliRotationGate] = _pauli_rotation

# Gates whose decomposition is known to keep the global phase, and so needs no check.
FAITHFUL_DECOMPOSITIONS = frozenset(
    {
        cirq.FSimGate,
        cirq.ParallelGate,
        cirq.PhasedISwapPowGate,
        cirq.PhasedXPowGate,
        cirq.PhasedXZGate,
        cirq.QubitPermutationGate,
        cirq.SingleQubitCliffordGate,
    }
)
