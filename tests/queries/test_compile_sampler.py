import pickle
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import stim
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import Statevector

import sopsim
from tests.dynamic.reference import assert_follows

SIGMAS = 5


def memory_experiment(rounds, noise=0.01):
    return stim.Circuit.generated(
        "repetition_code:memory",
        distance=3,
        rounds=rounds,
        after_clifford_depolarization=noise,
        before_measure_flip_probability=noise,
    )


def with_t_gates():
    """Detectors that faults decide, one that the table decides, and one that is 1 without noise."""
    return stim.Circuit("""
        RX 0 1
        X 3
        S[T] 0 1
        CX 0 2
        DEPOLARIZE1(0.1) 0 1 2 3
        CX 0 2
        S_DAG[T] 0
        MX 0 1
        M 2 3
        DETECTOR rec[-4]
        DETECTOR rec[-2]
        DETECTOR rec[-1]
        OBSERVABLE_INCLUDE(0) rec[-3]
        OBSERVABLE_INCLUDE(1) rec[-1] rec[-4]
    """)


def assert_same_rates(first, second, shots):
    mean = (first + second) / 2
    assert (abs(first - second) <= SIGMAS * np.sqrt(2 * mean * (1 - mean) / shots)).all()


def turned(angle):
    circuit = QuantumCircuit(2)
    circuit.ry(angle, 0)
    circuit.cx(0, 1)
    circuit.rx(2 * angle, 1)
    return circuit


def test_a_sampler_gives_what_the_queries_give_whatever_it_did_before():
    circuit = turned(0.7).measure_all(inplace=False)
    sampler = sopsim.compile_sampler(circuit)
    sampler.sample(900, seed=0)
    assert sampler.sample(1000, seed=3) == sopsim.sample(circuit, 1000, seed=3)
    np.testing.assert_array_equal(
        sampler.records(50, seed=3).bits, sopsim.records(circuit, 50, seed=3).bits
    )


def test_parameters_are_a_list_a_mapping_or_a_batch():
    angle = Parameter("angle")
    sampler = sopsim.compile_sampler(turned(angle))
    found = [
        sampler.sample(5000, seed=1, parameters=[0.4]),
        sampler.sample(5000, seed=2, parameters={angle: 1.3}),
        *sampler.sample(5000, seed=3, parameters=[[0.0], [2.1]]),
    ]
    for counts, value in zip(found, (0.4, 1.3, 0.0, 2.1), strict=True):
        assert_follows(counts, Statevector(turned(value)).probabilities_dict())
    with pytest.raises(sopsim.InputError, match="has 1 parameters"):
        sampler.sample(10)


@pytest.mark.parametrize("circuit", [with_t_gates(), memory_experiment(3)], ids=["t", "clifford"])
def test_a_seed_gives_the_same_shots_on_threads_workers_and_copies(circuit):
    sampler = sopsim.compile_sampler(circuit, cancel=threading.Event(), method="forward")
    expected = sampler.detect(40_000, seed=5, threads=1)
    copy = pickle.loads(pickle.dumps(sampler))
    with ThreadPoolExecutor(3) as pool:
        found = list(pool.map(lambda n: sampler.detect(40_000, seed=5, threads=n), (1, 2, 3)))
    for result in (*found, copy.detect(40_000, seed=5)):
        np.testing.assert_array_equal(np.hstack(result), np.hstack(expected))


def test_an_executor_gets_the_batches_of_a_long_job():
    class Counting(ThreadPoolExecutor):
        tasks = 0

        def submit(self, *arguments):
            self.tasks += 1
            return super().submit(*pickle.loads(pickle.dumps(arguments)))

    sampler, shots = sopsim.compile_sampler(memory_experiment(10, 0.1), method="forward"), 1_500_000
    with Counting(2) as pool:
        remote = sampler.survivors(shots, seed=1, executor=pool)
    local = sampler.survivors(shots, seed=1)
    assert pool.tasks > 1
    assert (remote.kept, remote.errors.tolist()) == (local.kept, local.errors.tolist())


def test_outputs_are_flips_unless_raw_or_random():
    sampler, shots = sopsim.compile_sampler(with_t_gates()), 20_000
    flips, raw = (np.hstack(sampler.detect(shots, seed=1, raw=raw)) for raw in (False, True))
    np.testing.assert_array_equal(flips ^ raw, np.tile([0, 0, 1, 0, 1], (shots, 1)))
    packed = sampler.detect(shots, seed=1, bit_packed=True)
    for bytes_, bits in zip(packed, np.split(flips, [3], axis=1), strict=True):
        np.testing.assert_array_equal(bytes_, np.packbits(bits, axis=1, bitorder="little"))


def test_a_detector_that_is_nearly_always_1_counts_as_random():
    circuit = stim.Circuit("X 0\nI[R_X(theta=0.001*pi)] 0\nM 0\nDETECTOR rec[-1]")
    assert sopsim.compile_sampler(circuit).detect(100, seed=1)[0].all()


@pytest.mark.parametrize("postselect", [None, [0], [], np.array([False, True, True])])
@pytest.mark.parametrize("raw", [False, True])
def test_survivors_count_what_detect_shows(postselect, raw):
    sampler, shots = sopsim.compile_sampler(with_t_gates()), 50_000
    detectors, observables = sampler.detect(shots, seed=1, raw=raw)
    is_kept = ~detectors[:, slice(None) if postselect is None else postselect].any(axis=1)
    found = sampler.survivors(shots, seed=2, raw=raw, postselect=postselect)
    assert found.shots == shots
    expected = np.array([is_kept.sum(), *observables[is_kept].sum(axis=0)])
    assert_same_rates(np.array([found.kept, *found.errors]) / shots, expected / shots, shots)


@pytest.mark.parametrize("method", ["forward", "products"])
def test_survivors_take_no_more_memory_for_more_shots(method):
    sampler = sopsim.compile_sampler(
        memory_experiment(2, 0.001), threads=1, memory_limit=2e6, method=method
    )
    sampler.survivors(1_000_000)
    tracemalloc.start()
    try:
        sampler.survivors(1_400_000)
        assert tracemalloc.get_traced_memory()[1] < 2e6
    finally:
        tracemalloc.stop()


def test_thousands_of_rounds_run_in_segments():
    circuit, shots = memory_experiment(2500, 0.001), 2000
    circuit += stim.Circuit("X 0\nM 0 0\nDETECTOR rec[-1] rec[-2]\nR 0\nX 0\nM 0\nDETECTOR rec[-1]")
    # At once, its rows would need several times this memory.
    sampler = sopsim.compile_sampler(circuit, memory_limit=6e7, method="forward")
    ours = np.hstack(sampler.detect(shots, seed=1))
    theirs = circuit.compile_detector_sampler(seed=1).sample(shots, append_observables=True)
    for part in (slice(-3, None), slice(-7, -3), slice(None, -7)):
        rates = [bits[:, part].mean() for bits in (ours, theirs)]
        assert_same_rates(*rates, ours[:, part].size / 4)
    assert ours.mean(axis=0)[:-1].max() < 0.03
    assert sampler.survivors(100, postselect=[circuit.num_detectors - 1]).kept == 100


def test_no_shots_give_empty_results():
    sampler = sopsim.compile_sampler(with_t_gates())
    assert [part.shape for part in sampler.detect(0)] == [(0, 3), (0, 2)]
    assert sampler.survivors(0).kept == 0
    assert sampler.sample(0) == {}


def test_a_circuit_without_detectors_has_none():
    sampler = sopsim.compile_sampler(turned(1.0))
    assert [part.shape for part in sampler.detect(5)] == [(5, 0), (5, 0)]
    assert sampler.survivors(5).kept == 5


@pytest.mark.parametrize("postselect", [[3], [-1], [True], "all", 1, [0.5]])
def test_postselect_must_name_detectors(postselect):
    with pytest.raises(sopsim.InputError, match="postselect must be 3 booleans"):
        sopsim.compile_sampler(with_t_gates()).survivors(1, postselect=postselect)


def test_a_long_job_obeys_its_limits():
    sampler = sopsim.compile_sampler(with_t_gates())
    with pytest.raises(sopsim.LimitError, match="work_limit"):
        sampler.survivors(10**14)
    with pytest.raises(sopsim.TimeLimitError):
        sampler.survivors(10**10, timeout=0.05)
    with pytest.raises(sopsim.LimitError, match="memory_limit"):
        sampler.detect(10**8, memory_limit=1e7)
