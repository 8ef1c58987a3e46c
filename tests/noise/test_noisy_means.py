"""Probabilities, expectation values and gradients under noise, against density matrices."""

import itertools
import math
import pickle

import cirq
import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit.quantum_info import (
    Clifford,
    Kraus,
    Operator,
    Pauli,
    SparsePauliOp,
    random_clifford,
    random_quantum_channel,
)
from qiskit_aer import noise

import sopsim
from tests.noise import random_noise as cases


def labels(width):
    return ["".join(letters) for letters in itertools.product("IXYZ", repeat=width)]


def means(state, paulis):
    return [state.expectation_value(Pauli(label)).real for label in paulis]


def model_of(**errors):
    model = noise.NoiseModel()
    for name, error in errors.items():
        model.add_all_qubit_quantum_error(error, name)
    return model


def ghz(width):
    circuit = QuantumCircuit(width)
    circuit.h(0)
    circuit.cx(range(width - 1), range(1, width))
    return circuit


@pytest.mark.parametrize("seed", range(8))
def test_random_circuits_agree_with_aer(seed):
    rng = np.random.default_rng(seed)
    model, circuit = cases.aer_model(rng), cases.qiskit_circuit(rng)
    state = cases.aer_state(circuit, model)
    found = sopsim.expectations(circuit, labels(3), noise=model)
    assert found == pytest.approx(means(state, labels(3)), abs=1e-9)
    found = sopsim.probability(circuit, "1*0", noise=model)
    assert found == pytest.approx(state.probabilities([0, 2])[0b10], abs=1e-9)


@pytest.mark.parametrize("method", ["density", "tables", "forward"])
def test_every_kind_of_error_by_every_method(method):
    rng = np.random.default_rng(0)
    for make in cases.ONE_QUBIT_ERRORS + cases.TWO_QUBIT_ERRORS:
        error, circuit = make(rng), QuantumCircuit(2)
        circuit.u(1, 2, 3, [0, 1])
        circuit.cx(0, 1)
        circuit.append(error, [1, 0][: error.num_qubits])
        circuit.cp(0.7, 0, 1)
        observable = SparsePauliOp(["XY", "ZX"], [1, 0.37])
        expected = cases.aer_state(circuit, None).expectation_value(observable).real
        found = sopsim.expectation(circuit, observable, method=method)
        assert found == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("seed", range(8))
def test_random_circuits_agree_with_cirq(seed):
    rng = np.random.default_rng(seed)
    circuit = cases.cirq_circuit(rng)
    model = [None, cirq.depolarize(0.05), cirq.amplitude_damp(0.1)][seed % 3]
    state = cases.cirq_state(circuit, model)
    expected = [np.trace(state @ Pauli(label).to_matrix()).real for label in labels(3)]
    found = sopsim.expectations(circuit, labels(3), noise=model)
    assert found == pytest.approx(expected, abs=1e-9)
    assert sopsim.probability(circuit, "110", noise=model) == pytest.approx(state[6, 6], abs=1e-9)


def test_a_dense_channel_on_three_qubits():
    channel, circuit = Kraus(random_quantum_channel(8, rank=11, seed=1)), ghz(3)
    circuit.append(channel, [2, 0, 1])
    paulis = labels(3)[::5]
    expected = means(cases.aer_state(circuit, None), paulis)
    assert sopsim.expectations(circuit, paulis) == pytest.approx(expected, abs=1e-9)


def test_gates_under_many_controls():
    rng = np.random.default_rng(1)
    model, circuit, wide = cases.aer_model(rng), cases.qiskit_circuit(rng, 5), QuantumCircuit(5)
    circuit.h(range(5))
    wide.mcx([0, 1, 2, 3], 4)
    wide.mcp(0.7, [4, 1, 2], 0)
    state, paulis = cases.aer_state(circuit, model).evolve(Operator(wide)), labels(5)[::97]
    found = sopsim.expectations(circuit.compose(wide), paulis, noise=model, method="density")
    assert found == pytest.approx(means(state, paulis), abs=1e-9)


def test_a_damped_ghz_state_of_300_qubits():
    width, rate, circuit = 300, 0.01, ghz(300)
    circuit.id(range(width))
    model = model_of(id=noise.amplitude_damping_error(rate))
    zeros, ones = (sopsim.probability(circuit, bit * width, noise=model) for bit in "01")
    assert zeros == pytest.approx((1 + rate**width) / 2, abs=1e-12)
    assert ones == pytest.approx((1 - rate) ** width / 2, abs=1e-12)
    paulis = ["X" * width, "Z" * width, "Z" + "I" * (width - 2) + "Z"]
    expected = [(1 - rate) ** (width / 2), *((1 + (2 * rate - 1) ** k) / 2 for k in (width, 2))]
    assert sopsim.expectations(circuit, paulis, noise=model) == pytest.approx(expected, abs=1e-12)


def test_pauli_noise_on_a_wide_clifford_circuit():
    """Each error that meets the stabilizer, as that is carried back, shrinks it by one factor."""
    rng, circuit, rate = np.random.default_rng(2), QuantumCircuit(60), 1e-3
    for _ in range(300):
        pair = rng.permutation(60)[:2].tolist()
        circuit.compose(random_clifford(1, rng).to_circuit(), pair[:1], inplace=True)
        circuit.cx(*pair)
    stabilizer = Pauli(Clifford(circuit).to_labels(mode="S")[7])
    carried, met = stabilizer, 0
    for instruction in reversed(circuit.data):
        qubits = [circuit.find_bit(qubit).index for qubit in instruction.qubits]
        met += len(qubits) == 2 and (carried.x | carried.z)[qubits].any()
        carried = carried.evolve(instruction.operation, qubits)
    found = sopsim.expectation(
        circuit, stabilizer, noise=model_of(cx=noise.depolarizing_error(rate, 2))
    )
    assert met > 20
    assert found == pytest.approx((1 - rate) ** met, abs=1e-12)


def test_a_probability_on_a_few_qubits_of_a_deep_clifford_circuit():
    """With depolarising on the way there and back, each Z string shrinks by its own factor."""
    there = random_clifford(20, seed=1).to_circuit()
    circuit = there.compose(there.inverse())
    model = model_of(cx=noise.depolarizing_error(1e-3, 2))
    shrunk = sopsim.expectations(circuit, ["I" * 18 + z for z in ("IZ", "ZI", "ZZ")], noise=model)
    found = sopsim.probability(circuit, "*" * 18 + "01", noise=model)
    assert 0 < shrunk.min() < shrunk.max() < 1
    assert found == pytest.approx((1 + shrunk @ (-1, 1, -1)) / 4, abs=1e-12)


def test_a_lindblad_error_on_200_qubits():
    width, circuit = 200, ghz(200)
    generators = ["I" * at + "ZY" + "I" * (width - 2 - at) for at in range(width - 1)]
    error = noise.PauliLindbladError([*generators, "Z" * width], [1e-3] * width)
    circuit.append(error, range(width))
    # Only the Y on qubit 0 anticommutes with this.
    found = sopsim.expectation(circuit, "Z" + "I" * (width - 2) + "Z")
    assert found == pytest.approx(math.exp(-2e-3), abs=1e-12)


@pytest.mark.parametrize("method", [None, "density"])
def test_gradients_agree_with_parameter_shifts_in_aer(method):
    rng, angles, circuit = np.random.default_rng(3), ParameterVector("a", 4), QuantumCircuit(3)
    model = cases.aer_model(rng)
    for index, angle in enumerate(angles):
        circuit.compose(cases.qiskit_circuit(rng, length=4), inplace=True)
        circuit.rx(angle, index % 3) if index % 2 else circuit.rzz(angle, index % 3, 1)
    observable = SparsePauliOp(["IXZ", "YZI", "ZZZ"], [1, -0.5, 0.25])

    def reference(point):
        state = cases.aer_state(circuit.assign_parameters(point), model)
        return state.expectation_value(observable).real

    points = np.array([rng.uniform(0, 6, 4), [0, math.pi / 2, 0, math.pi]])
    compiled = sopsim.compile_expectation(circuit, observable, noise=model, method=method)
    values, gradients = compiled.value_and_gradient(points)
    assert pickle.loads(pickle.dumps(compiled))(points) == pytest.approx(values, abs=1e-12)
    for point, value, gradient in zip(points, values, gradients, strict=True):
        shifts = np.eye(4) * math.pi / 2
        assert value == pytest.approx(reference(point), abs=1e-9)
        expected = [(reference(point + shift) - reference(point - shift)) / 2 for shift in shifts]
        assert gradient == pytest.approx(expected, abs=1e-9)


def check_gradient(compiled):
    point, step = np.array([0.05, 0.12]), np.array([1e-6, 2e-6])
    _, gradient = compiled.value_and_gradient(point)
    above, below = compiled([point + step, point - step])
    assert abs(above - below) > 1e-8
    assert 2 * gradient @ step == pytest.approx(above - below)


def test_a_deep_gradient_keeps_checkpoints_within_the_memory_limit():
    angles, circuit = ParameterVector("a", 2), QuantumCircuit(6)
    for layer in range(40):
        circuit.ry(0.1, range(6))
        circuit.rx(angles[layer % 2], layer % 6)
        circuit.cz(range(layer % 2, 5, 2), range(layer % 2 + 1, 6, 2))
    model = model_of(cz=noise.depolarizing_error(0.01, 2))
    options = {"method": "density", "memory_limit": 2e6}
    check_gradient(sopsim.compile_expectation(circuit, "IIIZII", noise=model, **options))


def test_the_gradient_of_a_wide_circuit_that_is_nearly_clifford():
    angles, there = ParameterVector("a", 2), random_clifford(20, seed=2).to_circuit()
    circuit = there.copy()
    circuit.rx(angles[0], range(3))
    circuit.ry(2 * angles[1], range(3, 6))
    circuit.compose(there.inverse(), inplace=True)
    model = model_of(cx=noise.depolarizing_error(1e-3, 2))
    check_gradient(sopsim.compile_expectation(circuit, {"Z" * 20: 1, "IZ" * 10: 2}, noise=model))


def test_feedback_reads_what_was_misread():
    circuit = QuantumCircuit(2, 1)
    circuit.ry(1.0, 0)
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.x(1)
    model = model_of(x=noise.amplitude_damping_error(0.3))
    model.add_all_qubit_readout_error([[0.9, 0.1], [0.2, 0.8]])
    one = math.sin(0.5) ** 2
    reported = 0.8 * one + 0.1 * (1 - one)
    assert sopsim.probability(circuit, "1*", noise=model) == pytest.approx(0.7 * reported)
    assert sopsim.probability(circuit, "10", noise=model) == pytest.approx(0, abs=1e-15)
    assert sopsim.expectation(circuit, "IZ", noise=model) == pytest.approx(1 - 2 * one)


def test_each_pass_of_a_loop_has_noise_of_its_own():
    circuit = QuantumCircuit(2, 1)
    with circuit.while_loop((0, 0)):
        circuit.id(1)
        circuit.reset(0)
        circuit.ry(2.8, 0)
        circuit.measure(0, 0)
    success, shrink = math.sin(1.4) ** 2, 0.8
    model = model_of(id=noise.depolarizing_error(1 - shrink, 1))
    expected = success * shrink / (1 - (1 - success) * shrink)
    assert sopsim.expectation(circuit, "ZI", noise=model) == pytest.approx(expected, abs=1e-9)


def test_readout_errors_count_only_in_probabilities_of_measured_qubits():
    model, circuit = noise.NoiseModel(), ghz(2)
    model.add_all_qubit_readout_error([[0.9, 0.1], [0.2, 0.8]])
    assert sopsim.probability(circuit, "01", noise=model) == 0
    circuit.measure_all()
    assert sopsim.probability(circuit, "01", noise=model) == pytest.approx((0.09 + 0.16) / 2)
    assert sopsim.expectation(circuit, "XX", noise=model) == pytest.approx(1)
