"""Noise, sweeps and saved states through Qiskit's and Cirq's own interfaces."""

import math
import pickle
from collections import Counter

import cirq
import numpy as np
import pytest
import sympy
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import ClassicalRegister, Parameter
from qiskit.circuit.library import HamiltonianGate
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_aer import AerSimulator, noise

import sopsim
from sopsim_cirq import SopSimulator
from sopsim_qiskit import SopBackend, SopEstimator, SopSampler
from tests.dynamic.reference import assert_follows
from tests.noise import random_noise as cases


def ghz(width):
    circuit = QuantumCircuit(width)
    circuit.h(0)
    circuit.cx(range(width - 1), range(1, width))
    return circuit


def test_the_backend_and_both_primitives_take_a_model():
    rng = np.random.default_rng(4)
    model, circuit = cases.aer_model(rng), cases.qiskit_circuit(rng)
    state, measured = cases.aer_state(circuit, model), circuit.measure_all(inplace=False)
    settings = {"shots": 2000, "seed_simulator": 1}
    for job in (
        SopBackend(noise_model=model).run(measured, **settings),
        SopBackend().run(measured, noise_model=model, **settings),
    ):
        assert_follows(job.result().get_counts(), state.probabilities_dict())
    bits = SopSampler(noise_model=model, seed=1).run([measured]).result()[0].data.meas
    assert_follows(bits.get_counts(), state.probabilities_dict())
    observable = SparsePauliOp(["XZI", "IYZ"], [1, 2])
    found = SopEstimator(noise_model=model).run([(circuit, observable)]).result()[0].data.evs
    assert found == pytest.approx(state.expectation_value(observable).real, abs=1e-9)
    with pytest.raises(sopsim.UnsupportedError, match="noise"):
        SopBackend(noise_model=model).amplitude(ghz(2), "00")


def test_transpile_targets_the_gates_of_the_model():
    model, circuit, backend = noise.NoiseModel(), ghz(3), SopBackend()
    model.add_all_qubit_quantum_error(noise.depolarizing_error(0.1, 2), "cx")
    circuit.ccz(0, 1, 2)
    circuit.append(noise.depolarizing_error(0.1, 1), [0])
    assert transpile(circuit, backend).count_ops() == circuit.count_ops()
    backend.set_options(noise_model=model)
    assert set(transpile(circuit, backend).count_ops()) == {"rz", "sx", "cx", "quantum_channel"}


def test_a_scheduled_circuit_agrees_with_aer_on_a_small_device():
    device, circuit = GenericBackendV2(3, seed=1), ghz(3)
    circuit.delay(80_000, 0)
    backend = SopBackend.from_backend(device)
    scheduled = transpile(circuit, backend, scheduling_method="alap", seed_transpiler=1)
    scheduled.save_probabilities()
    scheduled.save_expectation_value(SparsePauliOp("XXX"), range(3))
    expected = AerSimulator.from_backend(device, method="density_matrix").run(scheduled).result()
    found = backend.run(scheduled).result().data()
    assert found["expectation_value"] < 0.97
    for label, value in expected.data().items():
        assert found[label] == pytest.approx(value, abs=1e-9)


def test_a_ghz_state_on_a_fake_ibm_device():
    fake_provider = pytest.importorskip("qiskit_ibm_runtime.fake_provider")
    device = fake_provider.FakeTorino()
    backend, circuit = SopBackend.from_backend(device), QuantumCircuit(device.num_qubits)
    # Along a spanning tree of the couplings, so that nothing is routed.
    reached, graph = [60], device.coupling_map
    circuit.h(60)
    for qubit in reached:
        for other in sorted(set(graph.neighbors(qubit)) - set(reached)):
            if device.target["cz"][qubit, other].error < 0.5:
                circuit.cx(qubit, other)
                reached.append(other)
    circuit.measure_all()
    layout = range(device.num_qubits)
    scheduled = transpile(
        circuit, backend, initial_layout=layout, scheduling_method="alap", optimization_level=1
    )
    assert len(reached) > 100
    assert "delay" in scheduled.count_ops()
    memory = backend.run(scheduled, shots=2000, memory=True, seed_simulator=1).result().get_memory()
    loaded = sopsim.load(scheduled, noise=backend.options.noise_model)
    # The parity of the first two qubits, whose readout errors are included in both.
    ends = [dict(zip(reached, (bit, 1 - bit), strict=False)) for bit in (0, 1)]
    odd = sum(sopsim.probability(loaded, [end.get(qubit) for qubit in layout]) for end in ends)
    assert 0.005 < odd < 0.5
    counts = Counter(shot[~reached[0]] != shot[~reached[1]] for shot in memory)
    assert_follows(counts, {True: odd, False: 1 - odd})


@pytest.mark.parametrize("takes_only_numbers", [False, True])
def test_sweeps(takes_only_numbers):
    angle, circuit = Parameter("t"), QuantumCircuit(11)
    if takes_only_numbers:
        circuit.append(HamiltonianGate(SparsePauliOp("X", 0.5), angle), [9])
    else:
        circuit.rx(angle, 9)
    circuit.x(1)
    circuit.global_phase = angle
    circuit.add_register(low := ClassicalRegister(3, "low"), high := ClassicalRegister(8, "high"))
    circuit.measure(range(11), [*low, *high])
    data = SopSampler().run([(circuit, [[0], [math.pi]])], shots=5).result()[0].data
    assert data.low.get_counts() == {"010": 10}
    assert [data.high.get_counts(i) for i in (0, 1)] == [{"00000000": 5}, {"01000000": 5}]
    result = SopBackend().run(circuit, [{angle: [0, math.pi]}], shots=5).result()
    assert result.get_counts() == [{"00000000 010": 5}, {"01000000 010": 5}]
    assert result.results[1].header["global_phase"] == pytest.approx(math.pi)


def test_saved_probabilities_and_vectors_agree_with_aer():
    circuit = QuantumCircuit(3)
    circuit.x(1)
    circuit.ry(1.0, 2)
    circuit.t(2)
    circuit.save_probabilities([2, 1])
    circuit.save_statevector()
    circuit.append(noise.amplitude_damping_error(0.2), [1])
    circuit.save_probabilities_dict([1, 0, 2], label="noisy")
    found = SopBackend().run(circuit).result()
    assert found.data()["probabilities"] == pytest.approx([0, 0, 0.770151, 0.229849], abs=1e-6)
    pure = AerSimulator().run(circuit).result()
    assert found.get_statevector().data == pytest.approx(pure.get_statevector().data)
    del circuit.data[4]
    mixed = AerSimulator(method="density_matrix").run(circuit).result()
    assert dict(found.data()["noisy"]) == pytest.approx(dict(mixed.data()["noisy"]))


def test_saved_probabilities_of_a_wide_state():
    circuit = ghz(40)
    circuit.save_probabilities_dict()
    found = SopBackend().run(circuit).result().data()["probabilities"]
    assert dict(found) == pytest.approx({0: 0.5, 2**40 - 1: 0.5})


def test_a_vector_after_a_measurement_is_that_of_the_last_shot():
    circuit = ghz(2)
    circuit.measure_all()
    circuit.save_statevector()
    for seed in range(6):
        result = SopBackend().run(circuit, shots=2, memory=True, seed_simulator=seed).result()
        assert result.get_statevector() == Statevector.from_label(result.get_memory()[-1])


def test_a_finished_job_pickles():
    circuit = ghz(2).measure_all(inplace=False)
    job = SopBackend().run(circuit)
    copy = pickle.loads(pickle.dumps(job))
    assert (copy.job_id(), copy.done()) == (job.job_id(), True)
    assert copy.result().get_counts() == job.result().get_counts()
    job = SopSampler().run([circuit])
    assert pickle.loads(pickle.dumps(job)).result()[0].data.meas == job.result()[0].data.meas


def test_cirq_noise_in_every_call():
    qubits, model = cirq.LineQubit.range(3), cirq.amplitude_damp(0.1)
    circuit = cases.cirq_circuit(np.random.default_rng(1), length=6)
    simulator, state = SopSimulator(noise=model, seed=1), cases.cirq_state(circuit, model)
    measured = circuit + cirq.Circuit(cirq.measure(qubits, key="m"))
    counts = simulator.run(measured, repetitions=2000).histogram(key="m")
    assert_follows(counts, dict(enumerate(state.diagonal().real)))
    observable = cirq.X(qubits[0]) * cirq.Z(qubits[2])
    expected = cirq.DensityMatrixSimulator(noise=model, dtype=np.complex128)
    assert simulator.simulate_expectation_values(
        circuit, observable, initial_state=5
    ) == pytest.approx(expected.simulate_expectation_values(circuit, observable, initial_state=5))
    sampler = sopsim.compile_sampler(circuit, noise=model)
    vectors = np.array([sampler.final_state(seed=seed).vector for seed in range(100)])
    assert np.abs(vectors.T @ vectors.conj() / 100 - state).max() < 0.12
    with pytest.raises(sopsim.UnsupportedError, match="noise"):
        simulator.compute_amplitudes(circuit, [0])


def test_cirq_records_have_the_shapes_and_types_of_cirqs_own():
    a, b = cirq.LineQubit.range(2)
    x, t = cirq.unitary(cirq.X), sympy.Symbol("t")
    keyed = cirq.KrausChannel([0 * x, 0 * x, x], key="k").on(b)
    for middle in (
        [],
        [cirq.measure(a, key="early"), cirq.X(a)],
        [cirq.bit_flip(1.0).on(a)],
        [keyed, cirq.X(a).with_classical_controls("k")],
        [cirq.CircuitOperation(cirq.FrozenCircuit(keyed), measurement_key_map={"k": "inner"})],
    ):
        circuit = cirq.Circuit(cirq.X(a) ** t, middle, cirq.measure(a, b, key="m"))
        sweep = cirq.Points("t", [0, 1])
        ours, theirs = (s.run_sweep(circuit, sweep, 3) for s in (SopSimulator(), cirq.Simulator()))
        ours.append(SopSimulator().run(circuit, {"t": 1}, 3))
        for found, expected in zip(ours, [*theirs, theirs[1]], strict=True):
            assert found == expected
            assert [found.records[key].dtype for key in expected.records] == [
                bits.dtype for bits in expected.records.values()
            ]
        found, expected = (
            s.simulate(circuit, {"t": 1}) for s in (SopSimulator(), cirq.Simulator())
        )
        np.testing.assert_equal(found.measurements, expected.measurements)
