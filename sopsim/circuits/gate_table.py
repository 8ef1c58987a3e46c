"""The named gates of every frontend in terms of primitive ones, global phase included.

A gate's code is its place in `GATES`. Its writer takes controls, wires and angles in turns, and
puts the controls only on what does not cancel without them.
"""

import math
from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from sopsim.circuits.angles import EIGHTH, HALF, QUARTER, Angle
from sopsim.circuits.gates import literal
from sopsim.circuits.writer import GateWriter
from sopsim.kernels.frontends.row_expansion import GateTemplates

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


def _power(axes: str) -> Write:
    """A product of Paulis to the power of twice the angle."""

    def write(out: GateWriter, controls: Controls, *operands: Any) -> None:
        *wires, angle = operands
        out.pauli_phase(angle, dict(zip(wires, axes, strict=True)), controls)

    return write


def _h_power(out: GateWriter, controls: Controls, wire: int, angle: Angle) -> None:
    out.rotate(-EIGHTH, {wire: "Y"})
    _p(out, controls, wire, angle)
    out.rotate(EIGHTH, {wire: "Y"})


def _swap_power(out: GateWriter, controls: Controls, a: int, b: int, angle: Angle) -> None:
    out.x(a, (literal(b),))
    out.pauli_phase(angle, {b: "X"}, (*controls, literal(a)))
    out.x(a, (literal(b),))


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


class TableGate(NamedTuple):
    name: str
    num_qubits: int
    num_params: int
    write: Write

    def fixed(self, name: str, angle: Angle) -> "TableGate":
        return TableGate(name, 1, 0, lambda out, on, wire: self.write(out, on, wire, angle))

    def controlled(self, name: str, count: int = 1) -> "TableGate":
        def write(out: GateWriter, controls: Controls, *operands: Any) -> None:
            self.write(out, (*controls, *map(literal, operands[:count])), *operands[count:])

        return TableGate(name, count + self.num_qubits, self.num_params, write)


_P, _X_POWER = TableGate("p", 1, 1, _p), TableGate("x_pow", 1, 1, _power("X"))
_X, _Z, _SX = TableGate("x", 1, 0, _x), _P.fixed("z", HALF), _X_POWER.fixed("sx", QUARTER)
_WITH_CONTROLLED_FORM = (
    *(_P, _X, _Z, _SX),
    TableGate("h", 1, 0, _h),
    TableGate("y", 1, 0, _y),
    _P.fixed("s", QUARTER),
    _P.fixed("sdg", -QUARTER),
    TableGate("u1", 1, 1, _p),
    TableGate("u3", 1, 3, _u),
    TableGate("swap", 2, 0, _swap),
    *(TableGate(f"r{axis}", 1, 1, _rotation(axis.upper())) for axis in "xyz"),
)
# Qiskit's standard gates, under its names. Its only standard mcx has three controls.
STANDARD_GATES = (
    *_WITH_CONTROLLED_FORM,
    *(gate.controlled(f"c{gate.name}") for gate in _WITH_CONTROLLED_FORM),
    *(TableGate(f"r{axes}", 2, 1, _rotation(axes.upper())) for axes in ("xx", "yy", "zz", "zx")),
    TableGate("id", 1, 0, _identity),
    TableGate("global_phase", 0, 1, _global_phase),
    _P.fixed("t", EIGHTH),
    _P.fixed("tdg", -EIGHTH),
    _X_POWER.fixed("sxdg", -QUARTER),
    TableGate("r", 1, 2, _r),
    TableGate("u", 1, 3, _u),
    TableGate("u2", 1, 2, _u2),
    TableGate("iswap", 2, 0, _iswap),
    TableGate("dcx", 2, 0, _dcx),
    TableGate("ecr", 2, 0, _ecr),
    TableGate("xx_plus_yy", 2, 2, _xx_plus_yy),
    TableGate("xx_minus_yy", 2, 2, _xx_minus_yy),
    TableGate("rccx", 3, 0, _rccx),
    TableGate("rcccx", 4, 0, _rcccx),
    TableGate("u", 1, 4, _u_with_phase).controlled("cu"),
    _X.controlled("ccx", 2),
    _Z.controlled("ccz", 2),
    _X.controlled("mcx", 3),
    _SX.controlled("c3sx", 3),
)
# G_pow(θ) multiplies the −1 eigenspace of G by e^(iθ), so it is G to the power θ/π. For Z it is p.
GATES = (
    *STANDARD_GATES,
    _X_POWER,
    *(TableGate(f"{a}_pow", len(a), 1, _power(a.upper())) for a in ("y", "xx", "yy", "zz")),
    TableGate("y", 1, 0, _y).controlled("ccy", 2),
    TableGate("h_pow", 1, 1, _h_power),
    TableGate("swap_pow", 2, 1, _swap_power),
)
CODE_OF_NAME = {gate.name: code for code, gate in enumerate(GATES)}


def _trace(gate: TableGate, controlled: bool) -> Iterator[tuple[list[int], float]]:
    """The gate's steps, each with its scale, as `GateTemplates` holds them.

    Each angle is a constant or a multiple of one parameter, so it is found by writing the gate
    with no parameter set, and then with each one set in turn.
    """
    control = literal(gate.num_qubits)
    probes = []
    for chosen in range(-1, gate.num_params):
        out = GateWriter()
        angles = [Fraction(index == chosen) for index in range(gate.num_params)]
        gate.write(out, (control,) * controlled, *range(gate.num_qubits), *angles)
        probes.append(list(out.finish(gate.num_qubits + 1)))
    for (kind, literals, constant), *probed in zip(*probes, strict=True):
        parameter, scale = -1, float(constant or 0) * math.tau
        for index, (_, _, angle) in enumerate(probed):
            if angle != constant:
                parameter, scale = index, float(angle or 0)
        own = [operand for operand in literals if operand != control]
        yield [kind, parameter, control in literals, len(own), *own, *[0] * (4 - len(own))], scale


def _table() -> GateTemplates:
    steps: list[list[int]] = []
    templates, scales = [], []
    for gate in GATES:
        for controlled in (False, True):
            first = len(steps)
            for step, scale in _trace(gate, controlled):
                steps.append(step)
                scales.append(scale)
            templates.append((gate.num_qubits, gate.num_params, first, len(steps)))
    return GateTemplates(np.array(templates, np.int32), np.array(steps, np.int32), np.array(scales))


TABLE = _table()
