"""SopSimulator against cirq.Simulator, on unitary circuits and at the edges of its interface."""

import pickle
import subprocess
import sys

import cirq
import numpy as np
import pytest
import sympy

import sopsim
from sopsim_cirq import SopSimulator
from tests.random_cirq import random_circuit

a, b, c = cirq.LineQubit.range(3)
t = sympy.Symbol("t")
reference = cirq.Simulator(dtype=np.complex128)


def assert_close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-10)


def ghz(qubits):
    return cirq.Circuit(cirq.H(qubits[0]), map(cirq.CX, qubits, qubits[1:]))


@pytest.mark.parametrize("seed", range(12))
def test_random_circuits(seed):
    circuit, simulator = random_circuit(4, 8, seed), SopSimulator()
    order = [cirq.LineQubit(i) for i in np.random.default_rng(seed).permutation(5).tolist()]
    state = reference.simulate(circuit, qubit_order=order).final_state_vector
    assert_close(simulator.simulate(circuit, qubit_order=order).final_state_vector, state)
    assert_close(simulator.compute_amplitudes(circuit, [9, 0, 9], None, order), state[[9, 0, 9]])
    observables = [cirq.X(a) * cirq.Y(c) - 0.5 * cirq.Z(b) + 2, cirq.Y(b), cirq.Z(order[0])]
    assert_close(
        simulator.simulate_expectation_values(circuit, observables, qubit_order=order),
        reference.simulate_expectation_values(circuit, observables, qubit_order=order),
    )


@pytest.mark.parametrize("seed", range(6))
def test_exact_amplitudes_of_dyadic_circuits(seed):
    circuit = random_circuit(4, 6, seed, dyadic=True)
    state = reference.simulate(circuit).final_state_vector
    assert_close(complex(sopsim.exact_amplitude(circuit, "0011")), state[3])


@pytest.mark.parametrize(
    "state",
    [
        6,
        [1, 0, 0],
        cirq.KET_PLUS(a) * cirq.KET_ONE(c) * cirq.KET_MINUS_IMAG(b),
        cirq.testing.random_superposition(8, random_state=1),
        cirq.testing.random_superposition(8, random_state=2).reshape(2, 2, 2),
        cirq.quantum_state(3, qid_shape=(2, 2, 2)),
    ],
)
def test_initial_states(state):
    circuit, observable = random_circuit(3, 5, 1), cirq.X(a) + cirq.Z(b) * cirq.Y(c)
    given = {"initial_state": state, "qubit_order": [c, a, b]}
    vector = reference.simulate(circuit, **given).final_state_vector
    found = SopSimulator().simulate(circuit, **given).final_state_vector
    np.testing.assert_allclose(found, vector, atol=1e-7)  # Cirq rounds a state to single precision.
    assert SopSimulator().simulate_expectation_values(circuit, observable, **given) == (
        pytest.approx(reference.simulate_expectation_values(circuit, observable, **given), abs=1e-6)
    )


@pytest.mark.parametrize("state", [8, -1, [0, 2, 0], np.ones(8), np.ones(4) / 2, cirq.KET_ONE(a)])
def test_bad_initial_states(state):
    with pytest.raises(ValueError, match=r"initial_state|normalized|shape"):
        SopSimulator().simulate(ghz([a, b, c]), initial_state=state)


def test_sweeps():
    circuit = cirq.Circuit(cirq.X(a) ** t, cirq.CX(a, b), cirq.rz(2 * t + 1)(b))
    sweep, simulator = cirq.Linspace("t", 0, 1, 4), SopSimulator()
    assert_close(
        simulator.compute_amplitudes_sweep(circuit, [0, 3], sweep),
        reference.compute_amplitudes_sweep(circuit, [0, 3], sweep),
    )
    assert_close(
        simulator.simulate_expectation_values_sweep(circuit, cirq.Z(b), sweep),
        reference.simulate_expectation_values_sweep(circuit, cirq.Z(b), sweep),
    )
    assert [result.params for result in simulator.simulate_sweep(circuit, sweep)] == list(sweep)
    frame = simulator.sample(
        circuit + cirq.measure(a, b, key="m"), repetitions=2, params=cirq.Points("t", [0, 1])
    )
    assert frame["m"].tolist() == [0, 0, 3, 3]


def test_hundreds_of_qubits():
    qubits, simulator = cirq.GridQubit.rect(10, 20), SopSimulator(seed=1)
    circuit, ones = ghz(qubits) + cirq.T(qubits[-1]), 2**200 - 1
    assert_close(simulator.compute_amplitudes(circuit, [0, 1, ones]), [0.5**0.5, 0, 0.5 + 0.5j])
    result = simulator.run(circuit + cirq.measure(qubits, key="m"), repetitions=50)
    assert set(result.histogram(key="m")) == {0, ones}
    assert set(simulator.sample_from_amplitudes(circuit, {}, 1, repetitions=50)) == {0, ones}
    ends = cirq.Z(qubits[0]) * cirq.Z(qubits[-1])
    assert_close(simulator.simulate_expectation_values(circuit, ends, initial_state=1), [-1])
    with pytest.raises(sopsim.LimitError, match="at most 24 qubits"):
        simulator.simulate(circuit)


@pytest.mark.parametrize("exponent", [1, 0.5, 0.25])
def test_sample_from_amplitudes_teleports_a_state(exponent):
    circuit = cirq.Circuit(cirq.H(b), cirq.CX(b, c), cirq.X(a) ** sympy.Symbol("t"))
    circuit += [cirq.CX(a, b), cirq.H(a), cirq.CX(b, c), cirq.CZ(a, c), cirq.H(a), cirq.H(b)]
    counts = SopSimulator().sample_from_amplitudes(circuit, {"t": exponent}, 1, 40_000)
    assert set(counts) <= {0, 1}
    assert counts[1] / 40_000 == pytest.approx(np.sin(np.pi * exponent / 2) ** 2, abs=0.01)


def test_sample_from_amplitudes_follows_the_qubit_order():
    sample = SopSimulator().sample_from_amplitudes
    assert sample(cirq.Circuit(cirq.X(a)), {}, 1, 5, qubit_order=[b, a, c]) == {2: 5}
    assert sample(cirq.Circuit(), {}, 1, 5) == {0: 5}
    assert sample(cirq.Circuit(cirq.X(a)), {}, 1, 0) == {}


def test_terminal_measurements():
    blurred = cirq.measure(a, key="m", confusion_map={(0,): np.eye(2)[::-1]})
    circuit = ghz([a, b]) + cirq.CircuitOperation(cirq.FrozenCircuit(blurred))
    simulator = SopSimulator(seed=1)
    assert_close(simulator.compute_amplitudes(circuit, [0, 3]), [0.5**0.5] * 2)
    results = [simulator.simulate(circuit) for _ in range(20)]
    seen = {(result.measurements["m"][0], result.dirac_notation()) for result in results}
    assert seen == {(1, "|00⟩"), (0, "|11⟩")}


@pytest.mark.parametrize(
    "middle",
    [
        [cirq.measure(a, key="m", invert_mask=(True,)), cirq.H(c).with_classical_controls("m")],
        [cirq.measure_single_paulistring(-cirq.Y(a) * cirq.X(b), key="m")],
        [cirq.reset(a), cirq.measure(b, key="m"), cirq.I(c).with_classical_controls("m")],
        [cirq.measure(c, key="m"), cirq.StatePreparationChannel(np.array([3, 4j]))(c)],
        cirq.CircuitOperation(
            cirq.FrozenCircuit(cirq.H(a), cirq.measure(a, key="m")),
            repeat_until=cirq.KeyCondition(cirq.MeasurementKey("m")),
        ),
    ],
)
def test_simulate_follows_the_outcomes_that_cirq_can_reach(middle):
    circuit = cirq.Circuit(ghz([a, b, c]), cirq.Y(b) ** 0.3, middle, cirq.CX(a, c), cirq.H(b))

    def ends(simulator, runs):
        results = (simulator.simulate(circuit, initial_state=4) for _ in range(runs))
        states = ((result.measurements["m"][0], result.density_matrix_of()) for result in results)
        return {(bit, *np.round(matrix, 7).ravel().tolist()) for bit, matrix in states}

    assert ends(SopSimulator(seed=1), 50) == ends(cirq.Simulator(seed=1, dtype=np.complex128), 80)


def test_simulate_stops_an_endless_loop():
    qubits = cirq.LineQubit.range(1)
    body = cirq.FrozenCircuit(cirq.measure(qubits, key="m"))
    loop = cirq.CircuitOperation(body, repeat_until=cirq.KeyCondition(cirq.MeasurementKey("m")))
    with pytest.raises(sopsim.LimitError, match="10,000 iterations"):
        SopSimulator().simulate(cirq.Circuit(loop))


def test_expectation_values_average_over_measurements_and_resets():
    values = SopSimulator().simulate_expectation_values
    both = [cirq.X(a) * cirq.X(b), cirq.Z(a) * cirq.Z(b)]
    measured = ghz([a, b]) + cirq.measure(a)
    assert_close(values(measured, both, permit_terminal_measurements=True), [0, 1])
    with pytest.raises(ValueError, match="permit_terminal_measurements"):
        values(measured, both)
    assert_close(values(ghz([a, b]) + cirq.reset(a), [cirq.Z(a), cirq.Z(b)]), [1, 0])


@pytest.mark.parametrize(
    "operations",
    [
        [cirq.measure(a), cirq.X(a)],
        [cirq.measure(a, key="m"), cirq.X(b).with_classical_controls("m")],
        [cirq.measure_single_paulistring(cirq.Z(a) * cirq.Z(b))],
        [cirq.reset(a)],
    ],
)
def test_amplitudes_of_a_random_state_are_refused(operations):
    with pytest.raises(sopsim.UnsupportedError, match="use"):
        SopSimulator().compute_amplitudes(ghz([a, b]) + operations, [0])


@pytest.mark.parametrize("make_seed", [int, np.random.RandomState, np.random.default_rng])
def test_a_seed_reproduces_a_stream_of_runs(make_seed):
    circuit = cirq.Circuit(cirq.H(a), cirq.measure(a))
    first, second = (SopSimulator(seed=make_seed(5)) for _ in range(2))
    runs = [first.run(circuit, repetitions=64) for _ in range(2)]
    assert runs == [second.run(circuit, repetitions=64) for _ in range(2)]
    assert runs[0] != runs[1]


def test_pauli_sum_collector():
    circuit = cirq.Circuit(cirq.ry(0.7)(a), cirq.CX(a, b))
    energy = 2 * cirq.X(a) * cirq.X(b) - cirq.Z(b) + 0.5
    collector = cirq.PauliSumCollector(circuit, energy, samples_per_term=20_000)
    collector.collect(SopSimulator(seed=1))
    exact = 2 * np.sin(0.7) - np.cos(0.7) + 0.5
    assert collector.estimated_energy() == pytest.approx(exact, abs=0.06)


def test_refusals():
    simulator, qutrit = SopSimulator(), cirq.LineQid(0, 3)
    with pytest.raises(sopsim.UnsupportedError, match="qudit"):
        simulator.run(cirq.Circuit(cirq.measure(qutrit)))
    with pytest.raises(sopsim.UnsupportedError, match="qudit"):
        simulator.simulate(cirq.Circuit(cirq.IdentityGate(qid_shape=[3])(qutrit)), initial_state=1)
    with pytest.raises(ValueError, match="-1"):
        simulator.run(cirq.Circuit(cirq.measure(a)), repetitions=-1)
    for index in (-1, 4):
        with pytest.raises(sopsim.InputError):
            simulator.compute_amplitudes(ghz([a, b]), [index])
    with pytest.raises(ValueError, match="not in the circuit"):
        simulator.simulate_expectation_values(ghz([a, b]), cirq.Z(c))
    with pytest.raises(ValueError, match="no option 'split'"):
        SopSimulator(split=True)


def test_options_reach_the_queries():
    with pytest.raises(sopsim.LimitError, match="memory_limit"):
        SopSimulator(memory_limit=1000).run(cirq.Circuit(cirq.measure(a)), repetitions=10**6)


def test_a_simulator_can_be_pickled():
    simulator = pickle.loads(pickle.dumps(SopSimulator(dtype=np.complex64)))
    assert simulator.simulate(ghz([a, b])).final_state_vector.dtype == np.complex64


def test_without_cirq_the_import_says_what_to_install():
    program = "import sys; sys.modules['cirq'] = None; import sopsim; import sopsim_cirq"
    finished = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert "pip install cirq-core" in finished.stderr.splitlines()[-1]


def test_sweeps_of_amplitudes_and_expectations_are_read_once(monkeypatch):
    (a, b), x, y = cirq.LineQubit.range(2), sympy.Symbol("x"), sympy.Symbol("y")
    circuit = cirq.Circuit(cirq.X(a) ** y, cirq.CNOT(a, b), cirq.rx(x * y)(b))
    sweep = cirq.Linspace("x", 0, 1, 3) * cirq.Linspace("y", 0.2, 1, 2)
    reads, load = [], sopsim.load
    monkeypatch.setattr(sopsim, "load", lambda *args, **kw: reads.append(1) or load(*args, **kw))
    ours, theirs = SopSimulator(), cirq.Simulator(dtype=np.complex128)
    for name, wanted in [
        ("compute_amplitudes_sweep", [1, 0]),
        ("simulate_expectation_values_sweep", [cirq.Z(b), cirq.X(a) * cirq.Y(b)]),
    ]:
        found, expected = (getattr(s, name)(circuit, wanted, sweep) for s in (ours, theirs))
        np.testing.assert_allclose(found, expected, atol=1e-12)
    assert len(reads) == 2
