"""Shots under noise follow the true distribution, by the methods that draw faults first."""

import math
import pickle
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import reduce

import cirq
import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit_aer import noise

import sopsim
from sopsim import costs
from tests.dynamic.reference import assert_follows
from tests.noise import random_noise as cases

MISREADING = np.array([[0.9, 0.1], [0.25, 0.75]])


def distribution(circuit, model):
    """From Aer's density matrix, with `MISREADING` on every qubit."""
    width = circuit.num_qubits
    chances = cases.aer_state(circuit, model).probabilities() @ reduce(
        np.kron, [MISREADING] * width
    )
    return {f"{state:0{width}b}": chance for state, chance in enumerate(chances)}


def check(circuit, model, shots, method):
    expected = distribution(circuit, model)
    model.add_all_qubit_readout_error(MISREADING)
    # The measurement that `sample` adds takes readout errors too.
    given = circuit if method == "products" else circuit.measure_all(inplace=False)
    assert_follows(sopsim.sample(given, shots, seed=1, noise=model, method=method), expected)


def depolarising(rate):
    model = noise.NoiseModel()
    model.add_all_qubit_quantum_error(noise.depolarizing_error(rate, 2), "cx")
    model.add_all_qubit_quantum_error(noise.pauli_error([("Y", rate), ("I", 1 - rate)]), "sx")
    return model


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("method", [None, "products"])
def test_random_circuits_under_every_kind_of_error(seed, method):
    rng = np.random.default_rng(seed)
    model, circuit = cases.aer_model(rng), cases.qiskit_circuit(rng, length=8)
    circuit.ccx(0, 1, 2)
    circuit.swap(0, 2)
    circuit.h(1)
    check(circuit, model, 3000, method)


@pytest.mark.parametrize("method", ["faults", "products"])
def test_faults_inside_lowered_toffolis(method):
    circuit = QuantumCircuit(4)
    circuit.x(0)
    circuit.h(1)
    circuit.ccx(0, 1, 2)
    circuit.s(2)
    circuit.ccx(2, 0, 3)
    circuit.cz(3, 1)
    circuit.h(1)
    lowered = transpile(circuit, basis_gates=["rz", "sx", "x", "cx"], optimization_level=1)
    check(lowered, depolarising(0.01), 4000, method)


@pytest.mark.parametrize("method", [None, "faults", "products"])
def test_feedback_on_a_misread_bit(method):
    circuit = QuantumCircuit(2, 2)
    circuit.ry(2.0, 0)
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.x(1)
    circuit.measure(1, 1)
    model = noise.NoiseModel()
    model.add_all_qubit_quantum_error(noise.pauli_error([("X", 0.7), ("I", 0.3)]), "x")
    model.add_readout_error(MISREADING, [0])
    low, high = np.array([math.cos(1) ** 2, math.sin(1) ** 2]) @ MISREADING
    counts = sopsim.sample(circuit, 5000, seed=2, noise=model, method=method)
    assert_follows(counts, {"00": low, "01": 0.7 * high, "11": 0.3 * high})


def test_a_wide_lowered_circuit_on_basis_states():
    """No table can hold it, and it gives the right answer at least when nothing goes wrong."""
    rng, circuit, bits = np.random.default_rng(0), QuantumCircuit(70), [1, 1, 0, 1, 1] * 14
    circuit.x(np.flatnonzero(bits).tolist())
    for a, b, target in (rng.permutation(70)[:3].tolist() for _ in range(150)):
        circuit.ccx(a, b, target)
        bits[target] ^= bits[a] & bits[b]
    circuit.measure_all()
    lowered = transpile(circuit, basis_gates=["rz", "sx", "x", "cx"], optimization_level=1)
    sampler = sopsim.compile_sampler(lowered, noise=depolarising(5e-4))
    counts = sampler.sample(2000, seed=3)
    faultless = (1 - 5e-4) ** sum(lowered.count_ops()[name] for name in ("cx", "sx"))
    assert faultless < counts["".join(map(str, bits[::-1]))] / 2000 < 0.9
    assert pickle.loads(pickle.dumps(sampler)).sample(2000, seed=3, threads=1) == counts


@pytest.mark.parametrize("method", ["faults", "products"])
def test_an_executor_draws_the_same_shots(method, monkeypatch):
    circuit, model = QuantumCircuit(3), depolarising(0.05)
    circuit.sx([0, 1])
    circuit.cx(0, 2)
    circuit.t(2)
    circuit.sx(2)
    settings = {"seed": 5, "noise": model, "method": method}
    alone = sopsim.sample(circuit, 500, threads=1, **settings)
    # Only a long job is sent away.
    monkeypatch.setattr(costs, "PATTERN", 1.0)
    monkeypatch.setattr(costs, "PRODUCT_STATE_STEP", 1e-4)
    with ThreadPoolExecutor(1, "worker") as executor:
        assert sopsim.sample(circuit, 500, executor=executor, **settings) == alone
        assert any(thread.name.startswith("worker") for thread in threading.enumerate())


@pytest.mark.parametrize("method", [None, "faults", "products"])
def test_cirq_keyed_channels_and_confusion_maps(method):
    a, b = cirq.LineQubit.range(2)
    paulis = [(0.5, np.eye(2)), (0.2, cirq.unitary(cirq.X)), (0.3, cirq.unitary(cirq.Z))]
    # Both matrices read the true outcome, and the second decides what b reports.
    confusion = {(0, 1): np.eye(4)[[0, 3, 2, 1]], (1,): MISREADING}
    circuit = cirq.Circuit(
        cirq.MixedUnitaryChannel(paulis, key="k").on(b),
        cirq.measure(a, b, key="m", confusion_map=confusion),
    )
    logs = sopsim.records(circuit, 4000, seed=4, method=method).logs
    rows, counts = np.unique(
        np.hstack([logs["k"][:, 0], logs["m"][:, 0]]), axis=0, return_counts=True
    )
    expected = {
        f"{index:02b}{flipped:d}{reported}": chance * MISREADING[int(flipped), reported]
        for index, (chance, _) in enumerate(paulis)
        for flipped in [index == 1]
        for reported in (0, 1)
    }
    assert_follows(
        dict(zip(("".join(map(str, row)) for row in rows), counts, strict=True)), expected
    )
