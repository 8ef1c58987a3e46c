"""Qiskit's standard gates in terms of ours, global phase included.

A gate's code is its place in `GATES`. Its writer takes controls, wires and angles in turns, and
puts the controls only on what does not cancel without them.
"""

import math
from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from qiskit.circuit.library import C3XGate, get_standard_gate_name_mapping

from sopsim.circuits.angles import EIGHTH, HALF, QUARTER, Angle
from sopsim.circuits.gates import literal
from sopsim.circuits.writer import GateWriter

Controls = tuple[int, ...]
Write = Callable[..., None]


def _identity(out: GateWriter, controls: Controls, wire: int) -> None:
    """Writes nothing."""


def _global_phase(out: GateWriter, controls: Controls, angle: Angle) -> None:
    out.phase(angle, controls)


def _h(out: GateWriter, controls: Controls, wire: int) -> None:
    out.h(wire, controls)


def _x(out: GateWriter, controls: Controls, wire: int) -> None:
    out.x(wire, controls)


def _p(out: GateWriter, controls: Controls, wire: int, angle: Angle) -> None:
    out.phase(angle, (*controls, literal(wire)))


def _y(out: GateWriter, controls: Controls, wire: int) -> None:
    _p(out, (), wire, -QUARTER)
    out.x(wire, controls)
    _p(out, (), wire, QUARTER)


def _x_power(out: GateWriter, controls: Controls, wire: int, angle: Angle) -> None:
    out.pauli_phase(angle, {wire: "X"}, controls)


def _rotation(axes: str) -> Write:
    def write(out: GateWriter, controls: Controls, *operands: Any) -> None:
        *wires, angle = operands
        out.rotate(angle, dict(zip(wires, axes, strict=True)), controls)

    return write


def _r(out: GateWriter, controls: Controls, wire: int, theta: Angle, phi: Angle) -> None:
    _p(out, (), wire, -phi)
    out.rotate(theta, {wire: "X"}, controls)
    _p(out, (), wire, phi)


def _u(
    out: GateWriter, controls: Controls, wire: int, theta: Angle, phi: Angle, lam: Angle
) -> None:
    _p(out, controls, wire, lam)
    out.rotate(theta, {wire: "Y"}, controls)
    _p(out, controls, wire, phi)


def _u_with_phase(out: GateWriter, controls: Controls, wire: int, *angles: Angle) -> None:
    _u(out, controls, wire, *angles[:3])
    out.phase(angles[3], controls)


def _u2(out: GateWriter, controls: Controls, wire: int, phi: Angle, lam: Angle) -> None:
    _p(out, controls, wire, lam)
    _p(out, controls, wire, HALF)
    out.h(wire, controls)
    _p(out, controls, wire, phi)


def _swap(out: GateWriter, controls: Controls, a: int, b: int) -> None:
    out.swap(a, b, controls)


def _iswap(out: GateWriter, controls: Controls, a: int, b: int) -> None:
    out.pauli_phase(QUARTER, {a: "Z", b: "Z"}, controls)
    out.swap(a, b, controls)


def _dcx(out: GateWriter, controls: Controls, a: int, b: int) -> None:
    out.x(b, (*controls, literal(a)))
    out.x(a, (*controls, literal(b)))


def _ecr(out: GateWriter, controls: Controls, a: int, b: int) -> None:
    out.rotate(QUARTER, {a: "Z", b: "X"}, controls)
    out.x(a, controls)


def _exchange(
    out: GateWriter, controls: Controls, a: int, b: int, theta: Angle, beta: Angle, parity: int
) -> None:
    """Rotate the two basis states of the given parity into each other."""
    _p(out, (), a, beta)
    out.x(b, (literal(a),))
    out.rotate(theta, {a: "X"}, (*controls, literal(b, parity)))
    out.x(b, (literal(a),))
    _p(out, (), a, -beta)


def _xx_plus_yy(
    out: GateWriter, controls: Controls, a: int, b: int, theta: Angle, beta: Angle
) -> None:
    _exchange(out, controls, a, b, theta, beta, 1)


def _xx_minus_yy(
    out: GateWriter, controls: Controls, a: int, b: int, theta: Angle, beta: Angle
) -> None:
    _exchange(out, controls, a, b, theta, -beta, 0)


def _rccx(out: GateWriter, controls: Controls, a: int, b: int, target: int) -> None:
    """Z where only `a` is set, and Y where both are."""
    one, both = (*controls, literal(a)), (*controls, literal(a), literal(b))
    _p(out, one, target, HALF)
    out.x(target, both)
    out.phase(QUARTER, both)


def _rcccx(out: GateWriter, controls: Controls, a: int, b: int, c: int, target: int) -> None:
    both = (*controls, literal(a), literal(b))
    _rccx(out, both[:-1], b, c, target)
    out.phase(QUARTER, both)


def _fixed(write: Write, angle: Angle) -> Write:
    return lambda out, controls, wire: write(out, controls, wire, angle)


def _controlled(write: Write, count: int = 1) -> Write:
    return lambda out, controls, *operands: write(
        out, (*controls, *map(literal, operands[:count])), *operands[count:]
    )


_WRITERS: dict[str, Write] = {
    "id": _identity,
    "global_phase": _global_phase,
    "h": _h,
    "x": _x,
    "y": _y,
    "z": _fixed(_p, HALF),
    "s": _fixed(_p, QUARTER),
    "sdg": _fixed(_p, -QUARTER),
    "t": _fixed(_p, EIGHTH),
    "tdg": _fixed(_p, -EIGHTH),
    "sx": _fixed(_x_power, QUARTER),
    "sxdg": _fixed(_x_power, -QUARTER),
    "p": _p,
    "r": _r,
    "u": _u,
    "u1": _p,
    "u2": _u2,
    "u3": _u,
    "swap": _swap,
    "iswap": _iswap,
    "dcx": _dcx,
    "ecr": _ecr,
    "xx_plus_yy": _xx_plus_yy,
    "xx_minus_yy": _xx_minus_yy,
    "rccx": _rccx,
    "rcccx": _rcccx,
    "cu": _controlled(_u_with_phase),
    "ccx": _controlled(_x, 2),
    "ccz": _controlled(_fixed(_p, HALF), 2),
    "mcx": _controlled(_x, 3),
    "c3sx": _controlled(_fixed(_x_power, QUARTER), 3),
}
for _axes in ("x", "y", "z", "xx", "yy", "zz", "zx"):
    _WRITERS["r" + _axes] = _rotation(_axes.upper())
for _base in ("h", "x", "y", "z", "s", "sdg", "sx", "p", "u1", "u3", "rx", "ry", "rz", "swap"):
    _WRITERS["c" + _base] = _controlled(_WRITERS[_base])


class StandardGate(NamedTuple):
    name: str
    gate_class: type
    num_qubits: int
    num_params: int


# Of all gates named mcx, Qiskit counts only the one with three controls as standard.
_EXAMPLES = {**get_standard_gate_name_mapping(), "mcx": C3XGate()}
GATES = tuple(
    StandardGate(name, gate.base_class, gate.num_qubits, len(gate.params))
    for name in _WRITERS
    for gate in [_EXAMPLES[name]]
)
CODE_OF_NAME = {gate.name: code for code, gate in enumerate(GATES)}
CODE_OF_CLASS = {gate.gate_class: code for code, gate in enumerate(GATES)}


def _trace(gate: StandardGate, controlled: bool) -> Iterator[tuple[list[int], float]]:
    """The gate's steps, as rows of `STEPS` with their entries in `SCALES`.

    Each angle is a constant or a multiple of one parameter, so it is found by writing the gate
    with no parameter set, and then with each one set in turn.
    """
    control = literal(gate.num_qubits)
    probes = []
    for chosen in range(-1, gate.num_params):
        out = GateWriter()
        angles = [Fraction(index == chosen) for index in range(gate.num_params)]
        _WRITERS[gate.name](out, (control,) * controlled, *range(gate.num_qubits), *angles)
        probes.append(list(out.finish(gate.num_qubits + 1)))
    for (kind, literals, constant), *probed in zip(*probes, strict=True):
        parameter, scale = -1, float(constant or 0) * math.tau
        for index, (_, _, angle) in enumerate(probed):
            if angle != constant:
                parameter, scale = index, float(angle or 0)
        own = [operand for operand in literals if operand != control]
        yield [kind, parameter, control in literals, len(own), *own, *[0] * (4 - len(own))], scale


_TRACES = [list(_trace(gate, controlled)) for gate in GATES for controlled in (False, True)]

# The tables that `loops` reads; it describes their columns.
STEPS = np.array([step for trace in _TRACES for step, _ in trace], np.int32)
SCALES = np.array([scale for trace in _TRACES for _, scale in trace])
_FIRST_STEPS = np.cumsum([0, *map(len, _TRACES)])
TEMPLATES = np.array(
    [
        (gate.num_qubits, gate.num_params, _FIRST_STEPS[index], _FIRST_STEPS[index + 1])
        for code, gate in enumerate(GATES)
        for index in (2 * code, 2 * code + 1)
    ],
    np.int32,
)
