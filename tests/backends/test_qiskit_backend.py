"""SopBackend against what users of Aer expect."""

import math
import pickle
import threading

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, transpile
from qiskit.circuit import Clbit, Parameter
from qiskit.exceptions import QiskitError
from qiskit.providers import JobStatus, JobTimeoutError, QiskitBackendNotFoundError
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_aer import AerSimulator
from scipy.stats import chisquare

import sopsim
from sopsim_qiskit import SopBackend, SopProvider
from tests.random_qiskit import random_circuit

pytestmark = pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")


def coins(count=8):
    circuit = QuantumCircuit(count)
    circuit.h(range(count))
    circuit.measure_all()
    return circuit


def test_the_provider():
    provider = SopProvider()
    backend = provider.get_backend("sopsim", shots=7)
    assert (backend.provider, backend.options.shots, backend.num_qubits) == (provider, 7, None)
    assert [b.name for b in provider.backends()] == ["sopsim"]
    assert provider.backends(filters=lambda _: False) == []
    with pytest.raises(QiskitBackendNotFoundError, match="aer"):
        provider.get_backend("aer")


@pytest.mark.parametrize("seed", range(4))
def test_counts_follow_the_state_vector(seed):
    circuit = random_circuit(4, 12, seed)
    expected = 4000 * Statevector(circuit).probabilities()
    circuit.measure_all()
    counts = SopBackend().run(circuit, shots=4e3, seed_simulator=seed).result().get_counts()
    seen = np.array([counts.get(f"{i:04b}", 0) for i in range(16)])
    assert not seen[expected < 1e-9].any()
    assert chisquare(seen[expected > 1e-9], expected[expected > 1e-9]).pvalue > 1e-4


def test_registers_memory_and_headers_match_aer():
    a, b = ClassicalRegister(2, "a"), ClassicalRegister(70, "b")
    circuit = QuantumCircuit(QuantumRegister(2), a, b, name="two", metadata={"k": [1]})
    circuit.x(0)
    circuit.measure(0, a[0])
    with circuit.if_test((a, 1)):
        circuit.x(1)
    circuit.measure(1, b[69])
    ours, aers = (
        backend.run(circuit, shots=3, memory=True).result()
        for backend in (SopBackend(), AerSimulator())
    )
    ours = pickle.loads(pickle.dumps(ours))
    assert ours.get_counts(circuit) == aers.get_counts() == {"1" + "0" * 69 + " 01": 3}
    assert ours.get_memory() == aers.get_memory()
    assert ours.data(0) == aers.data(0)
    for field in ("name", "metadata", "creg_sizes", "qreg_sizes", "memory_slots", "n_qubits"):
        assert ours.results[0].header[field] == aers.results[0].header[field]


def test_bits_outside_registers_give_whole_keys():
    circuit = QuantumCircuit(QuantumRegister(1), [Clbit()], ClassicalRegister(2))
    circuit.x(0)
    circuit.measure(0, 0)
    assert SopBackend().run(circuit, shots=2).result().get_counts() == {"001": 2}


def test_no_measurements_and_no_shots():
    result = SopBackend().run(QuantumCircuit(2, 2)).result()
    assert result.success
    with pytest.raises(QiskitError, match="No counts"):
        result.get_counts()
    assert SopBackend().run(coins(), shots=0).result().get_counts() == {}


def test_a_seed_reproduces_a_job_whose_circuits_are_independent():
    def run(**options):
        return SopBackend(shots=50).run([coins(), coins()], **options).result()

    first = run()
    again = run(seed_simulator=first.results[0].seed_simulator, memory=True)
    assert first.get_counts() == again.get_counts() != run().get_counts()
    assert first.get_counts(0) != first.get_counts(1)
    assert again.get_memory(0) != sorted(again.get_memory(0))


def test_parameter_binds():
    theta, circuit = Parameter("theta"), QuantumCircuit(1, name="turn")
    circuit.rx(theta, 0)
    circuit.measure_all()
    fixed = circuit.assign_parameters([math.pi])
    job = SopBackend(shots=5).run([circuit, fixed], parameter_binds=[{theta: [0, math.pi]}, {}])
    circuit.clear()
    assert job.result().get_counts() == [{"0": 5}, {"1": 5}, {"1": 5}]
    assert job.result().results[1].header["name"] == "turn"


def test_mistakes_are_refused():
    a, b, circuit = Parameter("a"), Parameter("b"), QuantumCircuit(1)
    circuit.r(a, b, 0)
    for options, message in [
        ({}, "unbound parameters"),
        ({"parameter_binds": [{a: [1]}]}, "no values for b"),
        ({"parameter_binds": [{a: [1], b: [1, 2]}]}, "equally many"),
        ({"parameter_binds": [{}, {}]}, "one dict for each"),
        ({"shots": -1}, "shots must be"),
        ({"shots": 1.5}, "shots must be"),
        ({"noise_model": object()}, "must be a NoiseModel"),
    ]:
        with pytest.raises(sopsim.SopsimError, match=message):
            SopBackend().run(circuit, **options)
    with pytest.raises(sopsim.InputError, match="not a str"):
        SopBackend().run("file.qasm")
    with pytest.raises(AttributeError):
        SopBackend().set_options(method="statevector")
    with pytest.warns(UserWarning, match="ignores the option 'method'"):
        assert SopBackend().run(coins(), method="statevector").result().success


def test_an_error_in_the_job_is_raised_by_its_result():
    job = SopBackend(memory_limit=1000).run(coins(), shots=10**6)
    job.wait_for_final_state()
    assert job.status() is JobStatus.ERROR
    with pytest.raises(sopsim.LimitError, match="memory_limit"):
        job.result()
    assert not job.cancel()


def test_running_and_queued_jobs_can_be_cancelled(monkeypatch):
    started, stopped = threading.Event(), threading.Event()

    def endless(*_, cancel, **__):
        started.set()
        assert cancel.wait(60)
        stopped.set()
        raise sopsim.CancelledError

    with monkeypatch.context() as patch:
        patch.setattr(sopsim, "records", endless)
        running = SopBackend().run(coins())
        assert started.wait(60)
    queued, last = SopBackend().run(coins()), SopBackend().run(coins())
    assert (running.status(), queued.status()) == (JobStatus.RUNNING, JobStatus.QUEUED)
    with pytest.raises(JobTimeoutError):
        running.result(timeout=0.01)
    for job in (queued, running):
        assert job.cancel()
        assert job.cancelled()
        with pytest.raises(sopsim.CancelledError):
            job.result()
    assert stopped.wait(60)
    assert last.result().job_id == last.job_id()
    assert last.done()


def test_a_thousand_qubits_through_the_default_transpiler():
    circuit = QuantumCircuit(1000)
    circuit.h(0)
    circuit.cx(range(999), range(1, 1000))
    circuit.measure_all()
    backend = pickle.loads(pickle.dumps(SopBackend(seed_simulator=1)))
    counts = backend.run(transpile(circuit, backend)).result().get_counts()
    assert set(counts) == {"0" * 1000, "1" * 1000}


def test_amplitudes_from_the_backend_undo_a_layout():
    circuit, backend = QuantumCircuit(2), SopBackend()
    circuit.x(0)
    circuit.swap(0, 1)
    circuit.s(1)
    compiled = transpile(circuit, backend)
    assert compiled.layout is not None
    assert backend.amplitude(compiled, "10") == pytest.approx(1j)
    assert backend.amplitudes(compiled, ["01", "00"], initial="11") == pytest.approx([1, 0])


@pytest.mark.parametrize("level", [None, 0, 2])
def test_save_instructions_match_aer(level):
    operator = SparsePauliOp(["XY", "ZI", "IZ"], [0.3, 0.5, -0.2])
    circuit = QuantumCircuit(3, global_phase=0.2)
    circuit.ry(0.4, range(3))
    circuit.cx(0, 1)
    circuit.t(0)
    circuit.swap(0, 2)
    circuit.save_amplitudes([1, 4, 6], label="early")
    circuit.rx(0.7, 0)
    circuit.save_expectation_value(operator, [2, 0])
    circuit.save_expectation_value_variance(operator, [1, 2])
    circuit.save_amplitudes_squared([0, 5])
    circuit.save_amplitudes(["011"])
    circuit.measure_all()
    backend = SopBackend()
    ours = circuit if level is None else transpile(circuit, backend, optimization_level=level)
    data = backend.run(ours).result().data(0)
    expected = AerSimulator(method="statevector").run(circuit).result().data(0)
    assert data.keys() == expected.keys()
    for label in data.keys() - {"counts"}:
        np.testing.assert_allclose(data[label], expected[label], atol=1e-9)


def test_saves_after_a_measurement_and_unsupported_saves():
    def run(save):
        circuit = QuantumCircuit(1, 1)
        circuit.ry(1.0, 0)
        circuit.measure(0, 0)
        save(circuit)
        return SopBackend().run(circuit).result().data(0)

    data = run(lambda c: c.save_expectation_value(SparsePauliOp(["X", "Z"]), [0]))
    assert data["expectation_value"] == pytest.approx(math.cos(1.0))
    for save, message in [
        (lambda c: c.save_amplitudes([0]), "before any measurement"),
        (lambda c: c.save_density_matrix(), "save_density_matrix is not supported"),
        (lambda c: c.save_amplitudes_squared([0], pershot=True), "pershot"),
    ]:
        with pytest.raises(sopsim.UnsupportedError, match=message):
            run(save)
