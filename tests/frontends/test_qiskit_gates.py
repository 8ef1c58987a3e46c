"""Unitary Qiskit circuits, read and compared with Qiskit's own matrices."""

import copy
import math
import pickle
from fractions import Fraction
from random import Random

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm2, transpile
from qiskit.circuit import (
    AnnotatedOperation,
    ControlModifier,
    Gate,
    InverseModifier,
    Parameter,
    PowerModifier,
)
from qiskit.circuit import library as lib
from qiskit.quantum_info import (
    Operator,
    SparseObservable,
    SparsePauliOp,
    random_clifford,
    random_statevector,
    random_unitary,
)
from qiskit.transpiler import CouplingMap
from scipy.linalg import expm

from sopsim.circuits.gates import PHASE, Gates, X
from sopsim.circuits.unitary import unitary_gates
from sopsim.errors import InputError, LimitError, UnsupportedError
from sopsim.frontends.load import load
from sopsim.frontends.qiskit import scan
from tests.dense import gates_state
from tests.frontends.qiskit_checks import alone, matrix_of
from tests.random_qiskit import STANDARD_GATES, random_circuit

# Qiskit's own matrix of an evolution gate warns.
pytestmark = pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")


def assert_read_rightly(circuit, expected=None):
    expected = Operator(circuit).data if expected is None else expected
    np.testing.assert_allclose(matrix_of(circuit), expected, atol=1e-9)


def controlled_matrix(matrix, count, state):
    chosen = np.diag(np.arange(1 << count) == state)
    return np.kron(matrix, chosen) + np.kron(np.eye(len(matrix)), np.eye(1 << count) - chosen)


@pytest.fixture(params=["compiled", "python"])
def either_scan(request, monkeypatch):
    if request.param == "python":
        monkeypatch.setattr(scan, "C_API", None)


def test_the_c_api_is_in_use():
    if not hasattr(scan.capi, "qk_circuit_view_instruction"):
        pytest.skip("this Qiskit has no views of instructions")
    assert scan.C_API is not None


@pytest.mark.parametrize("example", STANDARD_GATES, ids=lambda gate: gate.name)
def test_standard_gate_alone_and_under_controls(example):
    rng = Random(example.name)
    gate = example.base_class(*[rng.uniform(-7, 7) for _ in example.params])
    assert_read_rightly(alone(gate))
    for count, state in [(1, 0), (2, 1), (2, 3)]:
        expected = controlled_matrix(gate.to_matrix(), count, state)
        modified = AnnotatedOperation(gate, ControlModifier(count, state))
        assert_read_rightly(alone(modified), expected)
        assert_read_rightly(alone(gate.control(count, ctrl_state=state, annotated=False)), expected)


@pytest.mark.parametrize("seed", range(25))
@pytest.mark.parametrize("dyadic", [False, True])
def test_random_circuits(seed, dyadic, either_scan):
    circuit = random_circuit(1 + seed % 5, 20, seed, dyadic=dyadic)
    assert_read_rightly(circuit)
    loaded = load(circuit)
    assert [type(statement) for statement in loaded.body] == [Gates]
    if dyadic:
        assert loaded.inexact_gate is None
        assert all(isinstance(angle, Fraction) for angle in loaded.body[0].angles)


LIBRARY_GATES = {
    "qft": lambda: lib.QFTGate(4),
    "permutation": lambda: lib.PermutationGate([1, 2, 0, 4, 3, 5]),
    "linear": lambda: lib.LinearFunction([[1, 1, 0], [0, 1, 1], [0, 0, 1]]),
    "clifford": lambda: random_clifford(3, 5),
    "mcmt": lambda: lib.MCMTGate(lib.RYGate(0.3), 2, 3, ctrl_state=1),
    "c4x": lambda: lib.C4XGate(ctrl_state=5),
    "open cu": lambda: lib.CUGate(0.1, 0.2, 0.3, 0.4, ctrl_state=0),
    "multiplier": lambda: lib.MultiplierGate(1),
    "adder": lambda: lib.FullAdderGate(2),
    "comparator": lambda: lib.IntegerComparatorGate(3, 5),
    "oracle": lambda: lib.PhaseOracleGate("(a & ~b) | c"),
    "or": lambda: lib.OrGate(3, [1, -1, 1]),
    "multiplexer": lambda: lib.UCGate([random_unitary(2, s).data for s in range(4)]),
    "ucry": lambda: lib.UCRYGate([0.1, 0.2, 0.3, 0.4]),
    "state": lambda: lib.StatePreparation(random_statevector(8, 1)),
    "hamiltonian": lambda: lib.HamiltonianGate(SparsePauliOp(["XY", "ZI"]).to_matrix(), 0.3),
    "rv": lambda: lib.RVGate(0.1, 0.2, 0.3),
    "ms": lambda: lib.MSGate(3, 0.3),
    "controlled matrix": lambda: lib.UnitaryGate(random_unitary(4, 2)).control(2, ctrl_state=2),
    "root": lambda: AnnotatedOperation(lib.ECRGate(), [InverseModifier(), PowerModifier(0.3)]),
    "zeroth power": lambda: AnnotatedOperation(lib.HGate(), PowerModifier(0)),
    "large nested": lambda: random_circuit(3, 150, 1, standard_only=True).to_gate(),
}


@pytest.mark.parametrize("name", LIBRARY_GATES)
def test_library_gate_alone_and_controlled(name):
    gate = LIBRARY_GATES[name]()
    expected = Operator(gate).data
    assert_read_rightly(alone(gate), expected)
    controlled = AnnotatedOperation(gate, ControlModifier(1, 0))
    assert_read_rightly(alone(controlled), controlled_matrix(expected, 1, 0))


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_controlled_gate_with_ancillas_is_its_definition():
    assert_read_rightly(alone(lib.MCXVChain(3, ctrl_state=2)))


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_circuit_that_builds_itself_on_demand(either_scan):
    assert_read_rightly(lib.QFT(3))


def test_a_large_gate_is_reused_on_other_wires_and_under_other_controls():
    gate = random_circuit(2, 120, 3, standard_only=True).to_gate()
    circuit = QuantumCircuit(4)
    for wires in ([0, 1], [3, 0]):
        circuit.append(gate, wires)
    for state, wires in [(0, [2, 1, 3]), (1, [0, 3, 2]), (0, [3, 2, 1])]:
        circuit.append(gate.control(1, ctrl_state=state, annotated=True), wires)
    assert_read_rightly(circuit)


def test_wide_controlled_gates_stay_whole(either_scan):
    circuit = QuantumCircuit(1001)
    circuit.mcx(list(range(1000)), 1000, ctrl_state=2**1000 - 2)
    circuit.mcp(math.pi / 4, list(range(1000)), 1000)
    assert list(load(circuit).body[0]) == [
        (X, [1, *range(2, 2002, 2)], None),
        (PHASE, list(range(0, 2002, 2)), Fraction(1, 8)),
    ]


def test_a_gate_known_only_by_its_matrix():
    class Mystery(Gate):
        def __array__(self, dtype=None, copy=None):
            return random_unitary(4, 9).data

    circuit = alone(Mystery("mystery", 2, []))
    assert_read_rightly(circuit)
    assert load(circuit).inexact_gate == "mystery"


def test_parameters_bound_inside_controlled_custom_gates():
    theta = Parameter("theta")
    inner = QuantumCircuit(2, global_phase=theta / 3)
    inner.rxx(theta, 0, 1)
    inner.p(2 * theta, 1)
    for annotated in (False, True):
        circuit = alone(inner.to_gate().control(1, ctrl_state=0, annotated=annotated))
        expected = controlled_matrix(Operator(inner.assign_parameters([0.7])).data, 1, 0)
        assert_read_rightly(circuit.assign_parameters([0.7]), expected)


@pytest.mark.parametrize(
    "operator",
    [
        SparsePauliOp(["XX", "YY", "ZZ", "II"], [0.1, 0.2, 0.3, 0.4]),
        SparsePauliOp(["IXX", "IZI", "YII", "IZI"], [0.5, 0.6, 0.7, 0.1]),
        SparseObservable.from_list([("+Z1", 0.3), ("-Z0", 0.4)]),
        SparseObservable.from_list([("rXl", 0.3)]),
        SparseObservable.from_list([("0+", 0.3), ("XZ", 0.8)]),
    ],
)
def test_evolution_is_the_true_exponential(operator):
    if isinstance(operator, SparseObservable):
        matrix = SparsePauliOp.from_sparse_observable(operator).to_matrix()
    else:
        matrix = operator.to_matrix()
    gate, expected = lib.PauliEvolutionGate(operator, 1.3), expm(-1.3j * matrix)
    assert_read_rightly(alone(gate), expected)
    assert_read_rightly(alone(gate.control(1, ctrl_state=0)), controlled_matrix(expected, 1, 0))


def test_wide_evolution_is_read_if_its_terms_commute_and_else_refused():
    chain = [("ZZ", [i, i + 1], 1.0) for i in range(39)]
    commuting = lib.PauliEvolutionGate(SparsePauliOp.from_sparse_list(chain, 40), math.pi / 8)
    assert load(alone(commuting)).inexact_gate is None
    field = [("X", [i], 1.0) for i in range(40)]
    ising = lib.PauliEvolutionGate(SparsePauliOp.from_sparse_list(chain + field, 40), 0.1)
    with pytest.raises(UnsupportedError, match=r"PauliEvolution.*do not commute across 40"):
        load(alone(ising))


@pytest.mark.parametrize(
    ("radians", "turns"),
    [
        (11 * math.pi / 16, Fraction(11, 32)),
        (-math.pi / 2**70, Fraction(-1, 2**71)),
        (2049.25 * math.pi, Fraction(5, 8)),
        (2**50 * math.pi, 0),
    ],
)
def test_dyadic_angles_are_exact(radians, turns):
    [angle] = load(alone(lib.PhaseGate(radians))).body[0].angles
    assert isinstance(angle, Fraction)
    assert angle == turns


def test_many_angles_are_recognised_as_a_few_are():
    values = [k * math.pi / 2**e for k in range(-41, 41, 2) for e in (-12, 0, 4, 70)]
    values += [value * (1 + 2.0**-e) for value in values for e in (44, 51)] + [0.3 * 2**45]
    circuit = QuantumCircuit(1)
    for value in values:
        circuit.p(value, 0)
    together = [repr(angle) for _, _, angle in load(circuit).body[0]]
    assert together == [repr(load(alone(lib.PhaseGate(v))).body[0].angles[0]) for v in values]


def test_an_angle_of_many_turns_keeps_its_digits():
    assert_read_rightly(alone(lib.RZGate(0.3 * 2**45)))


def test_the_first_inexact_gate_is_named():
    circuit = QuantumCircuit(3)
    circuit.rz(math.pi / 4, 0)
    circuit.crx(math.pi / 4 + 1e-12, 2, 1)
    circuit.p(0.5, 0)
    assert load(circuit).inexact_gate == f"crx({math.pi / 4 + 1e-12}) on qubits 2, 1"
    circuit.name = "oracle"
    assert load(alone(circuit.to_gate())).inexact_gate.endswith(" in oracle")
    assert load(QuantumCircuit(1, global_phase=0.25)).inexact_gate == "global_phase(0.25)"


def test_a_layout_gives_the_places_of_the_original_qubits():
    circuit = random_circuit(3, 15, 4, standard_only=True)
    routed = transpile(
        circuit,
        coupling_map=CouplingMap.from_line(5),
        basis_gates=["u", "cx"],
        initial_layout=[4, 0, 2],
        seed_transpiler=1,
    )
    layout = load(routed).layout
    assert (layout.initial[:3], layout.num_original) == ((4, 0, 2), 3)
    assert sorted(layout.initial) == sorted(layout.final) == list(range(5))
    places = [sum((i >> q & 1) << layout.final[q] for q in range(3)) for i in range(8)]
    state = gates_state(unitary_gates(load(routed)))
    np.testing.assert_allclose(state[places], Operator(circuit).data[:, 0], atol=1e-7)
    assert load(circuit).layout is None


def test_gates_defined_in_openqasm_2_with_or_without_their_definition_built():
    circuit = qasm2.loads(
        """include "qelib1.inc"; qreg q[3];
        gate inner(a) x, y { rx(a / 2) y; barrier x, y; cx x, y; u3(a, 1, sin(a)) x; }
        gate outer(a, b) x, y, z { inner(a + b) z, x; ccx x, y, z; inner(a * b) y, z; }
        outer(0.1, 0.2) q[0], q[1], q[2]; outer(0.3, 0.4) q[2], q[0], q[1];"""
    )
    before = matrix_of(circuit)
    np.testing.assert_allclose(before, Operator(circuit).data, atol=1e-9)
    assert_read_rightly(circuit)


def test_the_input_is_unchanged_and_the_result_pickles():
    circuit = random_circuit(4, 40, 7)
    saved = copy.deepcopy(circuit)
    loaded = pickle.loads(pickle.dumps(load(circuit)))
    assert load(loaded) is loaded
    assert_read_rightly(loaded, Operator(saved).data)
    assert_read_rightly(circuit, Operator(saved).data)
    assert [(i.name, i.qubits) for i in circuit.data] == [(i.name, i.qubits) for i in saved.data]


def test_a_change_between_calls_is_seen():
    circuit = alone(lib.HGate())
    load(circuit)
    circuit.data[0] = circuit.data[0].replace(operation=lib.TGate())
    assert_read_rightly(circuit)


def test_barriers_and_delays_do_nothing(either_scan):
    circuit = QuantumCircuit(2)
    circuit.barrier()
    circuit.delay(10, 0)
    assert load(circuit).body == ()


@pytest.mark.parametrize(
    ("operation", "error", "message"),
    [
        (lambda: Gate("secret", 1, []), UnsupportedError, "secret is opaque"),
        (lambda: lib.RZGate(Parameter("theta")), InputError, r"unbound parameters \(theta\)"),
        (lambda: lib.MCPhaseGate(Parameter("phi"), 3), InputError, "unbound.*phi"),
        (lambda: lib.HamiltonianGate(np.eye(2), Parameter("t")), InputError, "unbound"),
        (lambda: lib.PauliEvolutionGate(SparsePauliOp("X"), Parameter("t")), InputError, "unbound"),
        (lambda: lib.RVGate(Parameter("x"), 0, 1), InputError, "unbound"),
        (lambda: lib.RZGate(math.nan), InputError, r"finite number: rz\(nan\) on qubit 0"),
        (lambda: lib.MCPhaseGate(math.inf, 3), InputError, "finite"),
        (lambda: lib.QFTGate(20_000), LimitError, "gates after expansion"),
        (lambda: AnnotatedOperation(lib.TGate(), PowerModifier(2**60)), LimitError, "expansion"),
    ],
)
def test_refusals(operation, error, message, either_scan):
    with pytest.raises(error, match=message):
        load(alone(operation()))


@pytest.mark.parametrize("value", [None, 3, b"file.qasm", [QuantumCircuit(1)], lib.HGate()])
def test_what_is_no_circuit_is_refused(value):
    with pytest.raises(InputError, match=f"not a {type(value).__name__}"):
        load(value)


def test_qubit_order_is_only_for_cirq():
    with pytest.raises(InputError, match="only to Cirq"):
        load(QuantumCircuit(1), qubit_order=[0])
