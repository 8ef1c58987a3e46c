"""Every query on circuits that leave rewriting nothing to find, against Qiskit's state vector."""

from random import Random
from threading import Event

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit.quantum_info import SparsePauliOp, Statevector

import sopsim

OBSERVABLE = SparsePauliOp(["XIYZ", "ZZII", "IYXI", "YIXI"], [0.5, -1, 2, 0.25])


def layers(qubits, depth, angle):
    rng, circuit = Random(depth), QuantumCircuit(qubits)
    for _ in range(depth):
        for qubit in range(qubits):
            circuit.rz(angle(rng), qubit)
            circuit.rx(angle(rng), qubit)
        order = rng.sample(range(qubits), qubits)
        circuit.cz(order[0::2], order[1::2])
        circuit.cx(*order[1:3])
    return circuit


def any_angle(rng):
    return rng.uniform(0, 6)


def test_more_rotations_than_a_term_has_variables():
    block, repeats, circuit = layers(4, 10, any_angle), 1024, QuantumCircuit(4)
    for _ in range(repeats):
        circuit.compose(block, inplace=True, copy=False)
    columns = [Statevector.from_int(index, 16).evolve(block).data for index in range(16)]
    unitary = np.linalg.matrix_power(np.transpose(columns), repeats)
    state, loaded = Statevector(unitary[:, 0].copy()), sopsim.load(circuit)
    assert sopsim.amplitude(loaded, 5, initial=3) == pytest.approx(unitary[5, 3], abs=1e-9)
    np.testing.assert_allclose(sopsim.amplitudes(loaded, range(16)), state.data, atol=1e-9)
    assert sopsim.probability(loaded, "0101") == pytest.approx(abs(state[5]) ** 2, abs=1e-9)
    expected = state.expectation_value(OBSERVABLE).real
    assert sopsim.expectation(loaded, OBSERVABLE) == pytest.approx(expected, abs=1e-9)
    counts = sopsim.sample(loaded, 20_000, seed=1)
    shares = [counts.get(f"{index:04b}", 0) / 20_000 for index in range(16)]
    np.testing.assert_allclose(shares, state.probabilities(), atol=0.015)


def test_an_exact_amplitude_of_a_deep_circuit():
    circuit = layers(4, 60, lambda rng: rng.choice([1, 3]) * np.pi / 4)
    value = sopsim.exact_amplitude(circuit, 6, initial=9, method="forward")
    assert value == sopsim.exact_amplitude(circuit, 6, initial=9, method="tables")
    assert complex(value) == pytest.approx(Statevector.from_int(9, 16).evolve(circuit)[6])


@pytest.mark.parametrize("value", [0, np.pi / 2, 0.7])
def test_gradients_by_shared_parameters(value):
    symbols = ParameterVector("a", 3)
    circuit = layers(4, 4, lambda rng: rng.choice([1, -2]) * rng.choice(symbols))
    circuit.cry(symbols[0], 0, 2)
    circuit.ccx(2, 1, 3)
    circuit.rxx(symbols[1], 0, 3)
    point = np.array([value, 0.3, value])

    def energy(at):
        return Statevector(circuit.assign_parameters(at)).expectation_value(OBSERVABLE).real

    compiled = sopsim.compile_expectation(circuit, OBSERVABLE, method="forward")
    found, gradient = compiled.value_and_gradient(point)
    assert found == pytest.approx(energy(point), abs=1e-12)
    slopes = [(energy(point + h) - energy(point - h)) / 2e-6 for h in 1e-6 * np.eye(3)]
    np.testing.assert_allclose(gradient, slopes, atol=1e-6)


@pytest.mark.parametrize("query", [sopsim.amplitude, sopsim.sample])
def test_one_table_keeps_to_the_limits(query):
    circuit, cancel, shares = layers(20, 8, any_angle), Event(), []
    with pytest.raises(sopsim.LimitError, match="memory_limit"):
        query(circuit, 1, method="forward", memory_limit=1 << 22)
    with pytest.raises(sopsim.LimitError, match="work_limit"):
        query(circuit, 1, method="forward", work_limit=1e-3)
    cancel.set()
    with pytest.raises(sopsim.CancelledError):
        query(circuit, 1, method="forward", cancel=cancel)
    query(circuit, 1, method="forward", progress=shares.append)
    assert shares == sorted(shares) and shares[-1] == 1


def test_product_states_serve_a_circuit_with_no_noise():
    circuit = layers(4, 2, any_angle)
    circuit.ccx(0, 1, 3)
    counts = sopsim.sample(circuit, 10_000, seed=1, method="products")
    shares = [counts.get(f"{index:04b}", 0) / 10_000 for index in range(16)]
    np.testing.assert_allclose(shares, Statevector(circuit).probabilities(), atol=0.02)
