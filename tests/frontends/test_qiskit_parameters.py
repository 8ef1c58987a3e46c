"""Qiskit circuits read with free parameters, against the same circuits bound by Qiskit."""

import math
from fractions import Fraction
from random import Random

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter, ParameterVector
from qiskit.circuit import library as lib
from qiskit.quantum_info import Operator, SparsePauliOp

import sopsim
from sopsim.circuits.angles import FreeAngle
from sopsim.circuits.statements import If
from sopsim.circuits.unitary import unitary_gates
from sopsim.frontends.qiskit import scan
from tests.dense import gates_matrix
from tests.frontends.qiskit_checks import alone

pytestmark = pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")

A, B, C = map(Parameter, "abc")
WITH_PARAMETERS = [
    gate
    for gate in lib.get_standard_gate_name_mapping().values()
    if gate.name != "delay" and gate.params
]


def bound_matrix(loaded, gates, point):
    return gates_matrix(gates.bound(loaded.parameters.slot_values(np.array([point]))[0]))


def assert_read_rightly(circuit, rng=None):
    loaded = sopsim.load(circuit, keep_parameters=True)
    assert loaded.parameters.names == tuple(parameter.name for parameter in circuit.parameters)
    rng = rng or Random(1)
    point = [rng.uniform(0.1, 0.9) for _ in circuit.parameters]
    expected = Operator(circuit.assign_parameters(point)).data
    np.testing.assert_allclose(
        bound_matrix(loaded, unitary_gates(loaded), point), expected, atol=1e-9
    )
    return loaded


def random_expression(rng, depth):
    if not depth:
        return rng.choice([A, B, C])
    x = random_expression(rng, depth - 1)
    y = rng.choice([2, 0.7, random_expression(rng, rng.randrange(depth))])
    positive, small = x.abs() + 0.5, x.sin() / 2
    return rng.choice(
        [
            *(
                x + y,
                x - y,
                y - x,
                x * y,
                y / positive,
                -x,
                x**2,
                positive**y,
                2**small,
                x - x + y + A,
            ),
            *(x.cos(), small.tan(), small.exp(), positive.log(), positive.sign(), x.conjugate()),
            *(small.arcsin(), small.arccos(), x.arctan(), (x * B).subs({B: 2 * C})),
        ]
    )


@pytest.mark.parametrize("compiled", [True, False])
def test_every_standard_gate(compiled, monkeypatch):
    if not compiled:
        monkeypatch.setattr(scan, "C_API", None)
    values = [A, 2 * A - B / 3 + math.pi / 2, (A * C).sin(), 0.4]
    for index, example in enumerate(WITH_PARAMETERS):
        gate = example.base_class(*(values * 2)[index % 3 :][: len(example.params)])
        circuit = alone(gate)
        circuit.global_phase = B / 2 + 1
        assert_read_rightly(circuit)
        if gate.num_qubits:
            assert_read_rightly(alone(gate.control(2, ctrl_state=1, annotated=True).inverse()))


def test_random_expressions():
    rng = Random(5)
    for _ in range(150):
        circuit = QuantumCircuit(1)
        circuit.rx(random_expression(rng, 3), 0)
        assert_read_rightly(circuit, rng)


@pytest.mark.parametrize("angle", [A - A + B, A - A + 2, A + 0])
def test_parameters_that_cancel(angle):
    assert_read_rightly(alone(lib.RXGate(angle)))


def test_a_linear_angle_needs_no_further_slot_and_keeps_its_offset_exact():
    circuit = QuantumCircuit(1)
    circuit.p(2 * A - B + math.pi / 2, 0)
    loaded = assert_read_rightly(circuit)
    assert not loaded.parameters.derived
    assert loaded.inexact_gate is None
    assert {angle for _, _, angle in loaded.body[0]} == {
        FreeAngle(0, 2 / math.tau),
        FreeAngle(1, -1 / math.tau),
        Fraction(1, 4),
    }


def test_vectors_are_in_qiskit_s_order():
    assert_read_rightly(lib.efficient_su2(3, reps=2))
    angles = ParameterVector("v", 12)
    circuit = QuantumCircuit(2)
    for index, angle in enumerate(reversed(angles)):
        circuit.ry(angle, 0)
        circuit.append(lib.UnitaryGate(lib.CHGate().to_matrix()), [index % 2, 1 - index % 2])
    assert_read_rightly(circuit)


def defined_gate():
    inner = QuantumCircuit(2, global_phase=A)
    inner.rxx(A * B, 0, 1)
    inner.ry(B + 1, 1)
    return inner.to_gate()


@pytest.mark.parametrize(
    "operation",
    [
        defined_gate(),
        defined_gate().control(1, annotated=False),
        defined_gate().control(2, annotated=True),
        defined_gate().power(-2, annotated=True),
        lib.MCPhaseGate(A + B, 3),
        lib.MCMTGate(lib.RYGate(A - B), 2, 2),
        lib.CUGate(A, B, 0.3, A * B).control(1, annotated=True),
        lib.PauliEvolutionGate(SparsePauliOp(["ZZI", "XXI", "IIY", "III"], [1, 2, 3, 4]), A + B),
        lib.PauliEvolutionGate(SparsePauliOp(["ZZ", "IX", "YI"], [1, 0.5, 3]), A * B),
        lib.PauliEvolutionGate(SparsePauliOp(["ZY"]), A - B).control(1),
        lib.HamiltonianGate(SparsePauliOp(["ZZ", "IX"]).to_matrix(), A + B),
    ],
    ids=lambda operation: operation.name,
)
def test_gates_that_hold_parameters(operation):
    circuit = alone(operation)
    assert_read_rightly(circuit)
    assert_read_rightly(circuit.assign_parameters({A: 2 * A + C}))
    assert_read_rightly(circuit.assign_parameters({A: 0.3}))


def test_bodies_of_control_flow():
    circuit = QuantumCircuit(1, 1)
    with circuit.if_test((0, 0)), circuit.for_loop(range(3)) as index:
        circuit.rx(index * A + B, 0)
    loaded = sopsim.load(circuit, keep_parameters=True)
    (branch,) = loaded.body
    assert isinstance(branch, If)
    # Qiskit 2.2 counts the loop's variable among the parameters.
    point = [{"a": 0.2, "b": 0.5}.get(name, 0.0) for name in loaded.parameters.names]
    np.testing.assert_allclose(
        bound_matrix(loaded, branch.then[0], point), lib.RXGate(2.1).to_matrix(), atol=1e-12
    )


def test_a_gate_that_needs_numbers_is_named():
    circuit = alone(defined_gate().power(0.5, annotated=True))
    with pytest.raises(
        sopsim.UnsupportedError, match="parameters of annotated cannot be left free"
    ):
        sopsim.load(circuit, keep_parameters=True)


def test_other_queries_refuse_free_parameters():
    circuit = alone(lib.RXGate(A))
    with pytest.raises(sopsim.InputError, match=r"unbound parameters \(a\)"):
        sopsim.load(circuit)
    with pytest.raises(sopsim.InputError, match=r"free parameters \(a\)"):
        sopsim.amplitude(sopsim.load(circuit, keep_parameters=True), "0")
