"""Every operation in Qiskit's library, with no transpiling and at a fair cost."""

import contextlib
import inspect
import math
import pickle
import sys
import threading
from random import Random

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Gate, Instruction
from qiskit.circuit import library as lib
from qiskit.quantum_info import Operator, Pauli, SparsePauliOp, Statevector, random_unitary
from scipy.linalg import expm

import sopsim
from sopsim import calculus
from sopsim.circuits.unitary import unitary_gates
from sopsim.frontends.qiskit.standard_gates import CODE_OF_CLASS
from tests.dense import apply_gates
from tests.frontends.qiskit_checks import alone, matrix_of

pytestmark = pytest.mark.filterwarnings(
    "ignore::DeprecationWarning",
    "ignore::PendingDeprecationWarning",
    "ignore::scipy.sparse.SparseEfficiencyWarning",
)

ONE_QUBIT = [random_unitary(2, seed).data for seed in range(4)]
FORMULAS = ["(a & ~b) | (c ^ a)", "a & ~a", "a | ~a", "~(a | b | c) ^ (b & c & d)"]
SPARSE = np.array([0.6, 0, 0, 0, 0, 0.48j, -0.64, 0])
# By class name, arguments for a few small instances.
EXAMPLES = {
    "AndGate": [(3, [1, -1, 0])],
    "BitFlipOracleGate": [(formula,) for formula in FORMULAS],
    "BitwiseXorGate": [(3, 5)],
    "C4XGate": [()],
    "DiagonalGate": [(np.exp(1j * np.arange(8) ** 2),)],
    "ExactReciprocalGate": [(3, 0.125), (3, 0.25, True)],
    "FullAdderGate": [(2,)],
    "GraphStateGate": [([[0, 1], [1, 0]],)],
    "HalfAdderGate": [(2,)],
    "HamiltonianGate": [(SparsePauliOp(["XZ", "IY"]).to_matrix(), 0.7)],
    "InnerProductGate": [(2,)],
    "IntegerComparatorGate": [
        (4, v, geq) for v in (-1, 0, 1, 5, 8, 10.5, 15, 16, 20) for geq in (0, 1)
    ],
    "Isometry": [(random_unitary(4, 1).data[:, :2], 0, 0)],
    "LinearAmplitudeFunctionGate": [(3, [1, -0.5], [0, 2], (0, 4), (0, 2), 0.3, [0, 2])],
    "LinearFunction": [([[1, 1, 0], [0, 1, 1], [0, 0, 1]],)],
    "LinearPauliRotationsGate": [(3, 0.3, 0.2, "X")],
    "MCGupDiag": [(ONE_QUBIT[0], 2, 0, 0)],
    "MCMTGate": [(lib.RYGate(0.4), 2, 2, 1), (lib.HGate(), 1, 3)],
    "MCPhaseGate": [(0.3, 3)],
    "MCU1Gate": [(0.3, 3)],
    "MCXGate": [(5,)],
    "MCXGrayCode": [(5,)],
    "MCXRecursive": [(3,), (5,)],
    "MCXVChain": [(count, dirty, None, 1) for count in (1, 2, 3, 4) for dirty in (False, True)],
    "MSGate": [(3, 0.3)],
    "ModularAdderGate": [(3,)],
    "MultiplierGate": [(1,), (2,), (2, 3)],
    "OrGate": [(3, [1, -1, 1])],
    "PauliEvolutionGate": [(SparsePauliOp(["XZ", "IY"]), 0.7)],
    "PauliGate": [("XIY",)],
    "PauliProductRotationGate": [(Pauli("-XZY"), 0.3)],
    "PermutationGate": [([2, 0, 1],)],
    "PhaseOracleGate": [(formula,) for formula in FORMULAS],
    "PiecewiseChebyshevGate": [(np.sqrt, 3, 2, [2, 5])],
    "PiecewiseLinearPauliRotationsGate": [(3, [1, 5], [0.2, -0.3], [0.1, 0.5])],
    "PiecewisePolynomialPauliRotationsGate": [
        (3, [0, 3, 6], [[0.1, 0.2], [0.3, 0, -0.1], [1.0]], "X"),
        (2, [0], [[0.1, 0.2]]),
    ],
    "PolynomialPauliRotationsGate": [(3, [0.1, 0.2, -0.3, 0.05], axis) for axis in "XYZ"],
    "QFTGate": [(3,)],
    "QuadraticFormGate": [(3, [[1, 2], [0, -1]], [1, 0], 1)],
    "RVGate": [(0.1, 0.2, -0.7)],
    "StatePreparation": [(SPARSE,), (SPARSE, None, True), ("r-1",), (5, 3)],
    "UCGate": [(ONE_QUBIT,), (ONE_QUBIT, True)],
    "UCPauliRotGate": [([0.1, 0.2], "Y")],
    "UCRXGate": [([0.1, 0, 7, -3],)],
    "UCRYGate": [([0.1, 0, 7, -3],)],
    "UCRZGate": [([0.1],)],
    "UniformSuperpositionGate": [(5, 3)],
    "UnitaryGate": [(random_unitary(4, 2),)],
    "WeightedSumGate": [(3, [1, 0, 5]), (2,), (1, [0])],
}
NOT_UNITARY = {"Barrier", "Initialize", "Measure", "PauliProductMeasurement", "Reset"}


def reference(operation):
    if isinstance(operation, lib.WeightedSumGate):  # Qiskit has no definition for it.
        count, size = operation.num_state_qubits, 1 << operation.num_qubits
        sums = [sum(w * (x >> i & 1) for i, w in enumerate(operation.params)) for x in range(size)]
        return np.eye(size)[:, [(x + (total << count)) % size for x, total in enumerate(sums)]]
    if isinstance(operation, lib.MCXVChain) and operation._dirty_ancillas:
        circuit, count = QuantumCircuit(operation.num_qubits), operation.num_ctrl_qubits
        circuit.mcx(list(range(count)), count, ctrl_state=operation.ctrl_state)
        return Operator(circuit).data
    if hasattr(operation, "boolean_expression"):  # Older Qiskits cannot define a constant one.
        formula, size = operation.boolean_expression, 1 << operation.boolean_expression.num_bits
        holds = [formula.simulate(f"{x:0{formula.num_bits}b}"[::-1]) for x in range(size)]
        if operation.num_qubits == formula.num_bits:
            return np.diag(np.where(holds, -1, 1))
        return np.eye(2 * size)[[x ^ (size * holds[x % size]) for x in range(2 * size)]]
    if isinstance(operation, lib.MultiplierGate):  # Older Qiskits cannot multiply its definition.
        count, size = operation.num_state_qubits, 1 << operation.num_qubits
        products = [(x % 2**count) * (x // 2**count % 2**count) for x in range(size)]
        return np.eye(size)[:, [(x + (p << 2 * count)) % size for x, p in enumerate(products)]]
    return Operator(operation).data


def output(operation, *numbers):
    """What a gate makes of numbers, each given with its width, the lowest qubits first."""
    circuit, first = QuantumCircuit(operation.num_qubits), 0
    for value, width in numbers:
        for bit in range(width):
            if value >> bit & 1:
                circuit.x(first + bit)
        first += width
    circuit.append(operation, circuit.qubits)
    (bits,) = sopsim.sample(circuit, 1, seed=1)
    assert sopsim.exact_amplitude(circuit, bits) == 1
    return int(bits, 2) >> first


def test_no_operation_of_the_library_is_left_out():
    classes = {
        name: kind
        for name, kind in vars(lib).items()
        if inspect.isclass(kind) and issubclass(kind, Instruction) and kind not in CODE_OF_CLASS
    }
    assert classes.keys() <= EXAMPLES.keys() | NOT_UNITARY


@pytest.mark.parametrize("name", [name for name in EXAMPLES if hasattr(lib, name)])
def test_bare_and_controlled(name):
    for arguments in EXAMPLES[name]:
        operation = getattr(lib, name)(*arguments)
        expected = reference(operation)
        np.testing.assert_allclose(matrix_of(alone(operation)), expected, atol=1e-9)
        if isinstance(operation, Gate) and operation.num_qubits < 7:
            modified = operation.control(1, annotated=True).inverse(annotated=True)
            if modified.num_qubits == operation.num_qubits + 1:
                expected = np.kron(np.eye(len(expected)), np.diag([1, 0])) + np.kron(
                    expected.conj().T, np.diag([0, 1])
                )
                np.testing.assert_allclose(matrix_of(alone(modified)), expected, atol=1e-9)


@pytest.mark.parametrize("mode", ["noancilla", "recursion", "v-chain", "v-chain-dirty"])
@pytest.mark.parametrize("count", [2, 3, 6])
def test_every_mode_of_mcx(mode, count):
    for state in ((1 << count) - 1, 1):
        circuit = QuantumCircuit(2 * count)
        circuit.x(range(count))
        circuit.mcx(
            list(range(count)),
            count,
            list(range(count + 1, 2 * count)),
            mode=mode,
            ctrl_state=state,
        )
        assert sopsim.load(circuit).inexact_gate is None
        assert sopsim.sample(circuit, 1) == {f"{int(state > 1)}".zfill(count) + "1" * count: 1}


def test_the_references_are_qiskit_s_gates():
    for gate in (
        lib.PhaseOracleGate(FORMULAS[0]),
        lib.BitFlipOracleGate(FORMULAS[3]),
        lib.MultiplierGate(1),
    ):
        np.testing.assert_allclose(reference(gate), Operator(gate).data, atol=1e-9)


def test_wide_arithmetic():
    rng, third = Random(3), 2**32 // 3
    a, b = rng.getrandbits(32), rng.getrandbits(32)
    for value in (third - 1, third, a):
        assert output(lib.IntegerComparatorGate(32, third), (value, 32)) == (value >= third)
    assert output(lib.MultiplierGate(32), (a, 32), (b, 32)) == a * b
    assert output(lib.HalfAdderGate(32), (a, 32), (b, 32)) == (a + b) >> 32
    weights = [rng.getrandbits(20) for _ in range(32)]
    total = sum(weight for i, weight in enumerate(weights) if a >> i & 1)
    assert output(lib.WeightedSumGate(32, weights), (a, 32)) == total


def test_a_wide_comparator_on_all_inputs_at_once():
    circuit = QuantumCircuit(33)
    circuit.h(range(32))
    circuit.append(lib.IntegerComparatorGate(32, 2**32 // 3), range(33))
    chance = 1 - (2**32 // 3) / 2**32
    assert sopsim.probability(circuit, "1" + "*" * 32) == pytest.approx(chance, abs=1e-12)


def test_a_wide_polynomial():
    circuit, value = QuantumCircuit(41), 2**39 + 12345
    circuit.x([bit for bit in range(40) if value >> bit & 1])
    circuit.append(lib.PolynomialPauliRotationsGate(40, [0.1, 2e-12, 3e-24]), range(41))
    expected = math.sin((0.1 + 2e-12 * value + 3e-24 * value**2) / 2)
    assert sopsim.amplitude(circuit, f"1{value:040b}") == pytest.approx(expected, abs=1e-12)


def test_a_wide_oracle():
    rng, names = Random(2), [f"x{i}" for i in range(40)]
    clauses = [
        " | ".join(rng.choice(["", "~"]) + n for n in rng.sample(names, 4)) for _ in range(12)
    ]
    formula = f"({') & ('.join(clauses)}) ^ ({' ^ '.join(names)}) ^ (x0 & ~x0)"
    gate = lib.BitFlipOracleGate(formula, names)
    for _ in range(12):
        value = rng.getrandbits(40)
        expected = gate.boolean_expression.simulate(f"{value:040b}"[::-1])
        assert output(gate, (value, 40)) == expected


def test_scratch_wires_are_right_in_every_query():
    gate = lib.IntegerComparatorGate(4, 5)
    circuit, plain = QuantumCircuit(5), QuantumCircuit(5)
    for own, operation in ((circuit, gate), (plain, gate.definition)):
        own.ry(0.7, range(4))
        own.compose(operation, inplace=True)
        own.h(0)
    loaded, state = sopsim.load(circuit), Statevector(plain)
    assert loaded.scratch_wires
    assert sopsim.amplitude(loaded, "10110") == pytest.approx(state.data[0b10110])
    assert sopsim.expectation(loaded, "ZIXIZ") == pytest.approx(
        state.expectation_value(Pauli("ZIXIZ"))
    )
    assert sopsim.probability(loaded, "1****") == pytest.approx(state.probabilities([4])[1])
    assert {len(bits) for bits in sopsim.sample(loaded, 50, seed=1)} == {5}
    assert sopsim.equivalent(alone(gate), gate.definition)
    assert not sopsim.equivalent(alone(gate), alone(lib.IntegerComparatorGate(4, 7)))
    np.testing.assert_allclose(
        calculus.matrix(calculus.from_circuit(alone(gate))),
        calculus.matrix(calculus.from_circuit(gate.definition)),
        atol=1e-12,
    )


@pytest.mark.parametrize("how", ["initialize", "prepare_state", "nested", "after_reset"])
def test_sparse_states_cost_what_their_amplitudes_do(how):
    vector = np.zeros(1 << 14, complex)
    vector[[5, 9000, 16383]] = 0.6, 0.48j, -0.64
    circuit = QuantumCircuit(14)
    if how == "after_reset":
        circuit.x(3)
        circuit.reset(3)
    (circuit.initialize if how == "initialize" else circuit.prepare_state)(vector)
    loaded = sopsim.load(alone(circuit.to_gate()) if how == "nested" else circuit)
    assert len(loaded.body[-1]) < 60
    for index in (5, 6, 9000, 16383):
        assert sopsim.probability(loaded, f"{index:014b}") == pytest.approx(abs(vector[index]) ** 2)


@pytest.mark.parametrize("seed", range(6))
def test_random_states(seed):
    rng = np.random.default_rng(seed)
    vector = rng.choice([0, 0, 1, 1j, rng.normal()][seed % 3 :], 32) + (np.arange(32) == seed)
    circuit = QuantumCircuit(5)
    circuit.initialize(vector, normalize=True)
    found = apply_gates(unitary_gates(sopsim.load(circuit)), np.eye(32)[0])
    np.testing.assert_allclose(found, vector / np.linalg.norm(vector), atol=1e-14)


def test_a_preparation_is_qiskit_s_unitary_on_other_inputs():
    circuit = alone(lib.StatePreparation(SPARSE))
    loaded, expected = pickle.loads(pickle.dumps(sopsim.load(circuit))), Operator(circuit).data
    assert sopsim.amplitude(loaded, "101") == pytest.approx(SPARSE[5])
    for row in range(8):
        found = sopsim.amplitude(loaded, f"{row:03b}", initial="011")
        assert found == pytest.approx(expected[row, 3])
    assert sopsim.equivalent(
        loaded, transpile(circuit, basis_gates=["u", "cx"], optimization_level=0)
    )
    loaded, twice = sopsim.load(circuit), circuit.compose(circuit)
    circuit.clear()
    assert sopsim.amplitude(loaded, "110", initial="011") == pytest.approx(expected[6, 3])
    assert sopsim.amplitude(twice, "110") == pytest.approx(Statevector(twice).data[6])


def test_ibm_s_instructions():
    """They are plain instructions with these names and shapes, as QPY also gives them back."""
    circuit = QuantumCircuit(2, 4)
    circuit.append(Gate("xslow", 1, []), [0])
    circuit.x(1)
    circuit.append(Instruction("measure_2", 1, 1, []), [0], [0])
    circuit.append(Instruction("measure_reset", 1, 1, []), [1], [1])
    circuit.append(Instruction("reset_2", 1, 0, []), [0])
    circuit.measure([0, 1], [2, 3])
    assert sopsim.sample(circuit, 5) == {"0011": 5}


class Endless(Gate):
    def _define(self):
        while True:
            self.cancel.set()


def test_a_definition_can_be_stopped():
    gate = Endless("endless", 1, [])
    gate.cancel = threading.Event()
    with pytest.raises(sopsim.CancelledError):
        sopsim.amplitude(alone(gate), "0", cancel=gate.cancel)
    with pytest.raises(sopsim.TimeLimitError):
        sopsim.amplitude(alone(gate), "0", timeout=0.05)
    with pytest.raises(sopsim.TimeLimitError):
        sopsim.amplitude(alone(lib.MultiplierGate(1000)), "0" * 4000, timeout=0.05)


def tiny_rotations(angle):
    x, h = lib.XGate().to_matrix(), lib.HGate().to_matrix()
    rx, cos, sin = lib.RXGate(angle).to_matrix(), math.cos(angle), math.sin(angle)
    return [
        *map(lib.UnitaryGate, (rx, x @ rx, h @ rx, np.kron(h, rx), lib.CRYGate(angle).to_matrix())),
        lib.UnitaryGate(expm(1j * angle * SparsePauliOp(["XX", "ZY"]).to_matrix())),
        lib.DiagonalGate([1, np.exp(1.3j * angle)]),
        lib.DiagonalGate([1, -np.exp(1j * angle)]),
        lib.UCRYGate([0, 1.3 * angle]),
        lib.UCGate([np.eye(2), rx], mux_simp=False),
        lib.RVGate(angle, angle, 0),
        lib.HamiltonianGate(x, angle),
        lib.PauliEvolutionGate(SparsePauliOp(["X", "Z"], [math.pi, angle]), 1),
        lib.StatePreparation([cos, sin]),
        lib.Initialize([cos, sin]),
        lib.Isometry(np.array([cos, sin]), 0, 0),
        lib.RXGate(angle).power(0.5, annotated=True),
        lib.HGate().power(angle, annotated=True),
    ]


@pytest.mark.parametrize("exponent", [36, 48, 50, 53, 60, 200])
def test_what_was_rounded_is_not_called_exact(exponent):
    for operation in tiny_rotations(math.pi / 2**exponent):
        loaded = sopsim.load(alone(operation))
        angles = unitary_gates(loaded).angles
        is_kept = any(a.denominator > 2**30 for a in angles if not isinstance(a, float))
        assert loaded.inexact_gate or is_kept, operation
    verdict = sopsim.equivalent(alone(tiny_rotations(math.pi / 2**exponent)[0]), QuantumCircuit(1))
    assert not (verdict and verdict.exact)


def test_plain_matrices_and_states_stay_exact():
    gates = lib.HGate(), lib.RXGate(math.pi), lib.CRZGate(math.pi), lib.TGate(), lib.ECRGate()
    others = (
        lib.DiagonalGate(np.exp(1j * np.pi * np.arange(4) / 2)),
        lib.Initialize([0.5**0.5, 0, 0, -(0.5**0.5)]),
    )
    for operation in (*(lib.UnitaryGate(gate.to_matrix()) for gate in gates), *others):
        assert sopsim.load(alone(operation)).inexact_gate is None


def test_a_circuit_that_another_thread_changes():
    circuit, done = QuantumCircuit(3), threading.Event()
    whole = QuantumCircuit(3)
    for _ in range(300):
        whole.rx(0.1, 0)
        whole.append(lib.MCPhaseGate(0.2, 2), [0, 1, 2])
        whole.cx(0, 1)

    def change():
        while not done.is_set():
            with contextlib.suppress(RuntimeError):  # Qiskit's own guard against two users at once.
                circuit.compose(whole, inplace=True, copy=False)
                del circuit.data[1:]

    thread, interval, outcomes = threading.Thread(target=change), sys.getswitchinterval(), set()
    sopsim.load(whole)
    sys.setswitchinterval(1e-6)
    thread.start()
    try:
        for _ in range(300):
            try:
                outcomes.add(type(sopsim.load(circuit)))
            except (sopsim.InputError, RuntimeError) as error:
                outcomes.add(type(error))
    finally:
        done.set()
        thread.join()
        sys.setswitchinterval(interval)
    assert outcomes <= {sopsim.Circuit, sopsim.InputError, RuntimeError}
