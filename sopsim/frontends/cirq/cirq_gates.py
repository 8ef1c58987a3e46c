"""The gates of Cirq's library that are translated directly, rather than decomposed.

Lookup is by exact class, because a subclass may act differently. Wires are in Cirq's order, in
which the first is the highest bit of a matrix index.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import partial
from typing import Any

import cirq
import sympy

from sopsim.circuits.angles import from_radians, from_turns
from sopsim.circuits.gate_table import CODE_OF_NAME
from sopsim.circuits.gates import literal
from sopsim.circuits.synthesis import write_diagonal
from sopsim.circuits.writer import GateWriter
from sopsim.frontends.cirq.symbol_reader import SymbolReader
from sopsim.frontends.expansion.forms import (
    NOTHING,
    Controlled,
    Form,
    GateSequence,
    GateUse,
    Standard,
    Synthesised,
)
from sopsim.frontends.expansion.library_forms import fourier_form, matrix_form
from sopsim.frontends.expansion.slots import Linear, Real, angle_of

Wires = Sequence[int]
Translate = Callable[[Any, SymbolReader], Form]

# The table's gates for some common powers.
_FIXED: dict[tuple[str, Real], str] = {
    ("p", math.pi): "z",
    ("p", math.pi / 2): "s",
    ("p", -math.pi / 2): "sdg",
    ("p", math.pi / 4): "t",
    ("p", -math.pi / 4): "tdg",
    ("cp", math.pi): "cz",
    ("x_pow", math.pi / 2): "sx",
    ("x_pow", -math.pi / 2): "sxdg",
}
# What a power of a Pauli is with a global shift of −1/2.
_ROTATIONS = {"x_pow": "rx", "y_pow": "ry", "p": "rz"}


def pauli_axes(string: cirq.BaseDensePauliString, wires: Wires) -> dict[int, str]:
    """The wires on which a Pauli string is not the identity, with their axes."""
    pairs = zip(wires, string.pauli_mask.tolist(), strict=True)
    return {wire: "IXYZ"[code] for wire, code in pairs if code}


def _step(name: str, qubits: Wires, *params: Real) -> GateUse:
    return CODE_OF_NAME[name], params, qubits


def _is_odd(radians: Real) -> bool:
    """Whether it is an odd number of half-turns."""
    if isinstance(radians, Linear) or abs(math.cos(radians) + 1) > 1e-9:
        return False
    angle = from_radians(radians)
    return isinstance(angle, Fraction) and angle.denominator == 2


def _with_shift(form: Form, gate: Any, read: SymbolReader, num_qubits: int) -> Form:
    if not gate.global_shift:
        return form
    exponent = read.real(gate.exponent)
    if isinstance(exponent, Linear):
        phase = exponent * (math.pi * float(gate.global_shift))
    else:
        phase = read.radians(exponent * float(gate.global_shift))
    return GateSequence([(form, (), range(num_qubits)), _step("global_phase", (), phase)])


def _power(whole: str | None, part: str, num_controls: int, gate: Any, read: SymbolReader) -> Form:
    """A power of the table's gate `whole`, or unless it is odd, `part` under some controls."""
    radians = read.angle_of_power(gate)
    if whole and _is_odd(radians):
        form: Form = Standard(CODE_OF_NAME[whole], ())
    elif not radians:
        form = NOTHING
    elif not num_controls and (part, radians) in _FIXED:
        form = Standard(CODE_OF_NAME[_FIXED[part, radians]], ())
    elif gate.global_shift == -0.5 and part in _ROTATIONS and not num_controls:
        return Standard(CODE_OF_NAME[_ROTATIONS[part]], (radians,))
    else:
        form = Standard(CODE_OF_NAME[part], (radians,))
        if num_controls:
            form = Controlled(form, num_controls, (1 << num_controls) - 1)
    return _with_shift(form, gate, read, gate._num_qubits_())


def _iswap_power(gate: cirq.ISwapPowGate, read: SymbolReader) -> Form:
    radians = read.radians(gate.exponent)
    if _is_odd(radians):
        steps = [_step("swap", (0, 1)), _step("zz_pow", (0, 1), radians / 2)]
    else:
        steps = [_step(name, (0, 1), radians / -2) for name in ("rxx", "ryy") if radians]
    return _with_shift(GateSequence(steps), gate, read, 2)


def _phased_x(gate: Any, read: SymbolReader) -> Form:
    """Also `PhasedXZGate`, which ends with a power of Z."""
    if type(gate) is cirq.PhasedXZGate:
        x, exponents = (
            cirq.XPowGate(exponent=gate.x_exponent),
            (gate.axis_phase_exponent, gate.z_exponent),
        )
    else:
        x = cirq.XPowGate(exponent=gate.exponent, global_shift=gate.global_shift)
        exponents = gate.phase_exponent, 0
    axis, z = map(read.radians, exponents)
    turn = (_power("x", "x_pow", 0, x, read), (), (0,))
    return GateSequence(
        [_step("p", (0,), -axis), turn, _step("p", (0,), axis), _step("p", (0,), z)]
    )


def _fsim(gate: Any, read: SymbolReader) -> Form:
    """Also `PhasedFSimGate`. Its angles are not added up, since that would round them."""
    theta, phi = read.real(gate.theta), read.real(gate.phi)
    steps = [_step(name, (0, 1), theta) for name in ("rxx", "ryy") if theta]
    steps.append(_step("cp", (0, 1), -phi))
    if type(gate) is cirq.FSimGate:
        return GateSequence(steps)
    zeta, chi, gamma = (read.real(angle) / 2 for angle in (gate.zeta, gate.chi, gate.gamma))

    def phases(chi: Real) -> list[GateUse]:
        terms = [(0, zeta), (0, chi), (0, -gamma), (1, -zeta), (1, -chi), (1, -gamma)]
        return [_step("p", (qubit,), angle) for qubit, angle in terms]

    return GateSequence([*phases(chi), *steps, *phases(-chi)])


def _phase(factor: Any, read: SymbolReader) -> Form:
    if isinstance(factor, sympy.Basic) and factor.free_symbols:
        return Standard(CODE_OF_NAME["global_phase"], (read.argument(factor),))
    return matrix_form("a phase", 0, lambda: [[complex(factor)]])


def _diagonal(gate: cirq.DiagonalGate, read: SymbolReader) -> Form:
    entries = list(map(read.real, gate.diag_angles_radians))

    def write(out: GateWriter, wires: Wires, controls: Wires) -> bool:
        for state, entry in enumerate(entries):
            if isinstance(entry, Linear):
                spelled = (
                    literal(wire, (state >> bit) & 1) for bit, wire in enumerate(wires[::-1])
                )
                out.phase(angle_of(entry), (*controls, *spelled))
        angles = [from_radians(0.0 if isinstance(entry, Linear) else entry) for entry in entries]
        return write_diagonal(out, angles, wires[::-1], controls)

    return Synthesised(len(entries), write)


def _pauli_string(gate: cirq.BaseDensePauliString, read: SymbolReader) -> Form:
    axes = pauli_axes(gate, range(len(gate)))
    steps = [_step(axis.lower(), (qubit,)) for qubit, axis in axes.items()]
    if isinstance(gate.coefficient, sympy.Basic) or gate.coefficient != 1:
        steps.append((_phase(gate.coefficient, read), (), ()))
    return GateSequence(steps)


def _pauli_phasor(gate: cirq.PauliStringPhasorGate, read: SymbolReader) -> Form:
    # Cirq defines this gate by its decomposition, whose parity takes in identity factors as Z.
    qubits = range(len(gate.dense_pauli_string))
    axes = dict.fromkeys(qubits, "Z") | pauli_axes(gate.dense_pauli_string, qubits)
    positive, negative = read.radians(gate.exponent_pos), read.radians(gate.exponent_neg)

    def write(out: GateWriter, wires: Wires, controls: Wires) -> None:
        ends: list[Any] = [angle_of(negative), angle_of(positive)]
        is_free = isinstance(positive, Linear) or isinstance(negative, Linear)
        out.pauli_phase(
            angle_of(negative - positive) if is_free else ends[0] - ends[1], axes, controls
        )
        if positive and axes:
            out.phase(ends[1], controls)

    return Synthesised(2 * len(axes) + 1, write)


def _pauli_rotation(gate: Any, read: SymbolReader) -> Form:
    angle, string = angle_of(read.real(gate.rads), -2), gate.unit_dense_pauli_string
    return Synthesised(
        2 * len(string) + 1,
        lambda out, wires, controls: out.rotate(angle, pauli_axes(string, wires), controls),
    )


def _phase_gradient(gate: cirq.PhaseGradientGate, read: SymbolReader) -> Form:
    turns = read.real(gate.exponent)

    def write(out: GateWriter, wires: Wires, controls: Wires) -> None:
        angle = (
            angle_of(turns, math.tau) if isinstance(turns, Linear) else from_turns(turns / 2) * 2
        )
        for wire in wires:
            angle /= 2
            out.phase(angle, (*controls, literal(wire)))

    return Synthesised(gate.num_qubits(), write)


def _fourier(gate: cirq.QuantumFourierTransformGate, read: SymbolReader) -> Form:
    width = gate.num_qubits()
    swaps = gate == cirq.QuantumFourierTransformGate(width)
    return GateSequence([(fourier_form(width, swaps), (), range(width)[::-1])])


def unitary_form(name: str, width: int, build: Callable[[], Any]) -> Form:
    """`matrix_form` for Cirq's order of qubits."""
    return GateSequence([(matrix_form(name, width, build), (), range(width)[::-1])])


# The arguments of `_power`, and the classes that they are for.
_POWERS: list[tuple[str | None, str, int, tuple[type, ...]]] = [
    ("x", "x_pow", 0, (type(cirq.X), cirq.XPowGate, cirq.Rx)),
    ("y", "y_pow", 0, (type(cirq.Y), cirq.YPowGate, cirq.Ry)),
    (None, "p", 0, (type(cirq.Z), cirq.ZPowGate, cirq.Rz)),
    ("cx", "x_pow", 1, (cirq.CXPowGate,)),
    ("cy", "y_pow", 1, (cirq.CYPowGate,)),
    (None, "cp", 0, (cirq.CZPowGate,)),
    ("ccx", "x_pow", 2, (cirq.CCXPowGate,)),
    ("ccy", "y_pow", 2, (cirq.CCYPowGate,)),
    ("ccz", "p", 2, (cirq.CCZPowGate,)),
    (None, "xx_pow", 0, (cirq.XXPowGate, cirq.MSGate)),
    (None, "yy_pow", 0, (cirq.YYPowGate,)),
    (None, "zz_pow", 0, (cirq.ZZPowGate,)),
    ("h", "h_pow", 0, (cirq.HPowGate,)),
    ("swap", "swap_pow", 0, (cirq.SwapPowGate,)),
]

# These come to a few rows of the gate table, so translating one again is cheaper than a look-up.
SMALL_GATES: dict[type, Translate] = {
    **{
        kind: partial(_power, whole, part, count)
        for whole, part, count, kinds in _POWERS
        for kind in kinds
    },
    cirq.ISwapPowGate: _iswap_power,
    cirq.PhasedXPowGate: _phased_x,
    cirq.PhasedXZGate: _phased_x,
    cirq.FSimGate: _fsim,
    cirq.PhasedFSimGate: _fsim,
    cirq.CSwapGate: lambda gate, read: Standard(CODE_OF_NAME["cswap"], ()),
    cirq.IdentityGate: lambda gate, read: NOTHING,
}
TRANSLATIONS: dict[type, Translate] = {
    **SMALL_GATES,
    cirq.WaitGate: lambda gate, read: NOTHING,
    cirq.GlobalPhaseGate: lambda gate, read: _phase(gate.coefficient, read),
    cirq.MatrixGate: lambda gate, read: unitary_form(
        "a MatrixGate", gate.num_qubits(), gate._unitary_
    ),
    cirq.DiagonalGate: _diagonal,
    cirq.TwoQubitDiagonalGate: _diagonal,
    cirq.ThreeQubitDiagonalGate: _diagonal,
    cirq.DensePauliString: _pauli_string,
    cirq.MutableDensePauliString: _pauli_string,
    cirq.PauliStringPhasorGate: _pauli_phasor,
    cirq.PhaseGradientGate: _phase_gradient,
    cirq.QuantumFourierTransformGate: _fourier,
}
if hasattr(cirq, "PauliRotationGate"):  # New in Cirq 1.8.
    TRANSLATIONS[cirq.PauliRotationGate] = _pauli_rotation

# Gates whose decomposition is known to keep the global phase, and so needs no check.
FAITHFUL_DECOMPOSITIONS = frozenset(
    {
        cirq.ParallelGate,
        cirq.PhasedISwapPowGate,
        cirq.QubitPermutationGate,
        cirq.SingleQubitCliffordGate,
    }
)
