"""Cirq circuits read with free symbols, against the same circuits resolved by Cirq."""

import cirq
import numpy as np
import pytest
import sympy

import sopsim
from sopsim.circuits.unitary import unitary_gates
from tests.dense import gates_matrix

a, b, c = cirq.LineQubit.range(3)
s, t, u = sympy.symbols("s t10 t2")
LINEAR, CURVED = 2 * s - t / 3 + 0.5, sympy.sin(s * u) + sympy.sqrt(t) / (1 + u)
POWERS = [
    *(cirq.XPowGate, cirq.YPowGate, cirq.ZPowGate, cirq.HPowGate, cirq.CZPowGate, cirq.CXPowGate),
    *(cirq.CYPowGate, cirq.CCXPowGate, cirq.CCZPowGate, cirq.XXPowGate, cirq.YYPowGate),
    *(cirq.ZZPowGate, cirq.SwapPowGate, cirq.ISwapPowGate),
]


class Turn(cirq.Gate):
    """Has the matrix of a power of Z, and decomposes with the given global shift."""

    def __init__(self, exponent, shift):
        self.exponent, self.shift = exponent, shift

    def _num_qubits_(self):
        return 1

    def _unitary_(self):
        return cirq.unitary(cirq.Z**self.exponent, NotImplemented)

    def _decompose_(self, qubits):
        return cirq.ZPowGate(exponent=self.exponent, global_shift=self.shift)(*qubits)

    def _parameter_names_(self):
        return cirq.parameter_names(self.exponent)

    def _resolve_parameters_(self, resolver, recursive):
        return Turn(resolver.value_of(self.exponent, recursive), self.shift)


def check(*operations):
    circuit = cirq.Circuit(operations)
    order = sorted(circuit.all_qubits(), reverse=True)
    loaded = sopsim.load(circuit, qubit_order=order, keep_parameters=True)
    assert list(loaded.parameters.names) == sorted(loaded.parameters.names)
    assert cirq.parameter_names(circuit) <= set(loaded.parameters.names)
    point = [1.37, 0.81, 2.9][: len(loaded.parameters.names)]
    gates = unitary_gates(loaded).bound(loaded.parameters.slot_values(np.array([point]))[0])
    resolved = cirq.resolve_parameters(
        circuit, dict(zip(loaded.parameters.names, point, strict=True))
    )
    np.testing.assert_allclose(gates_matrix(gates), resolved.unitary(), atol=1e-10)
    return loaded


@pytest.mark.parametrize(
    "gate",
    [
        *(kind(exponent=LINEAR, global_shift=0.3) for kind in POWERS),
        *(cirq.rx(s), cirq.ry(CURVED), cirq.rz(LINEAR), cirq.ms(s), cirq.givens(s), cirq.cphase(t)),
        cirq.PhasedXPowGate(phase_exponent=s, exponent=CURVED, global_shift=0.2),
        cirq.PhasedXZGate(x_exponent=s, z_exponent=LINEAR, axis_phase_exponent=u),
        cirq.PhasedISwapPowGate(phase_exponent=s, exponent=t),
        cirq.FSimGate(s, CURVED),
        cirq.PhasedFSimGate(s, t, u, LINEAR, 0.3),
        cirq.DiagonalGate([s, 0.3, LINEAR, 0]),
        cirq.TwoQubitDiagonalGate([s, 0.3, LINEAR, 0]),
        cirq.PhaseGradientGate(num_qubits=2, exponent=LINEAR),
        cirq.PauliStringPhasorGate(cirq.DensePauliString("XY"), exponent_neg=s, exponent_pos=t),
        cirq.PauliInteractionGate(cirq.X, True, cirq.Y, False, exponent=s),
        cirq.ParallelGate(cirq.X**s, 2),
        cirq.GlobalPhaseGate(1j**s),
        cirq.GlobalPhaseGate(-sympy.exp(sympy.I * s / 2)),
        Turn(s, 0),
    ],
    ids=lambda gate: type(gate).__name__,
)
def test_gates_bare_and_controlled(gate):
    targets = cirq.LineQubit.range(1, 1 + cirq.num_qubits(gate))
    check(cirq.H(a), cirq.GateOperation(gate, targets))
    check(cirq.ControlledOperation([a], cirq.GateOperation(gate, targets), [0]))


def test_subcircuits_may_rename_and_bind_symbols():
    inner = cirq.CircuitOperation(cirq.FrozenCircuit(cirq.H(a), cirq.CX(a, b) ** s, cirq.ry(t)(b)))
    check(inner.with_params({s: t * u, t: 0.3}).repeat(-2), inner.with_qubits(c, a))


def test_a_linear_angle_needs_no_further_slot():
    loaded = check(cirq.rx(2 * s + sympy.pi / 2)(a), cirq.Z(a) ** (t - s + 0.25))
    assert not loaded.parameters.derived
    assert loaded.inexact_gate is None


@pytest.mark.parametrize(
    ("operation", "name"),
    [
        (Turn(s, -0.5)(a), "Turn"),
        (cirq.X(a) ** sympy.floor(s), "floor"),
        (cirq.global_phase_operation(s), "factor s"),
        (cirq.X(a).with_probability(s), "prob"),
        (cirq.CircuitOperation(cirq.FrozenCircuit(cirq.X(a)), repetitions=s), "repeats s"),
    ],
)
def test_what_needs_numbers_is_named(operation, name):
    with pytest.raises(sopsim.UnsupportedError, match=name):
        sopsim.load(cirq.Circuit(operation), keep_parameters=True)
