import sys
from contextlib import closing, suppress
from importlib.metadata import Distribution
from random import Random

import numpy as np
import pytest
from qiskit.quantum_info import Operator, Pauli, SparsePauliOp, Statevector

from benchmarks import families, known_answers
from benchmarks.__main__ import main
from benchmarks.answers import DISPUTED, RIGHT, UNCHECKED, WRONG, judge, parity_means
from benchmarks.cases import CASES
from benchmarks.circuits import Circuit, Job, Sweep
from benchmarks.processes import TIMED_OUT, Worker
from benchmarks.simulators import SIMULATORS, Declined
from benchmarks.worker import DECLINED, DONE, FAILED, plain_value

WIDE = Job("amplitude", Circuit(100), "0" * 100)
TINY = 2.0**-50


@pytest.mark.parametrize("seed", range(3))
def test_known_outputs_are_certain(seed):
    rng = Random(seed)
    for circuit, output in (families.hidden_shift(8, 4, rng), families.fourier_adder(4, rng)):
        assert Statevector(circuit.to_qiskit())[int(output[::-1], 2)] == pytest.approx(1)


def test_t_gates_keep_the_unitary():
    circuit = families.reversible(4, 12, Random(1))
    assert Operator(families.in_t_gates(circuit).to_qiskit()) == Operator(circuit.to_qiskit())


def test_known_answers_match_a_state_vector():
    cubic = families.coloured_cubic(3, 6, Random(1))
    found = [known_answers.coloured_cubic_amplitude(cubic, f"{i:09b}"[::-1]) for i in range(512)]
    assert found == pytest.approx(Statevector(cubic.to_qiskit()).data)
    qaoa = families.qaoa(12, 1, Random(1))
    mean = Statevector(qaoa.to_qiskit()).expectation_value(Pauli("ZZ"), [3, 4])
    assert known_answers.z_mean(qaoa, {3, 4}, 1) == pytest.approx(mean)


def test_a_seed_picks_the_instance():
    case = next(case for case in CASES if case.name == "t_count/10")
    assert case.instance(1) == case.instance(1) != case.instance(2)
    assert sum(gate.name == "t" for gate in case.instance(1)[0].circuit.gates) == 10


@pytest.mark.parametrize(
    ("known", "values", "verdicts"),
    [
        (TINY, {"sopsim": TINY, "quimb": -TINY, "Clifft": -TINY}, [RIGHT, WRONG, RIGHT]),
        (None, {"sopsim": 0, "quimb": TINY, "DDSIM": TINY}, [WRONG, RIGHT, RIGHT]),
        (None, {"sopsim": TINY, "quimb": 1.01 * TINY}, [DISPUTED, DISPUTED]),
        (None, {"sopsim": TINY, "sopsim exact": TINY}, [UNCHECKED, UNCHECKED]),
        (None, {"sopsim": np.nan}, [DISPUTED]),
    ],
)
def test_verdicts(known, values, verdicts):
    assert list(judge(WIDE, known, values).values()) == verdicts


def test_samples_are_checked_on_their_parities():
    job = Job("sample", Circuit(2), 1000)
    bell = parity_means({"00": 500, "11": 500})
    values = {
        "sopsim": parity_means({"00": 480, "11": 520}),
        "Stim": parity_means(np.array([[0, 0], [0, 1], [1, 0], [1, 1]] * 250)),
    }
    assert judge(job, bell, values) == {"sopsim": RIGHT, "Stim": WRONG}


def small_jobs():
    """Lopsided circuits over every gate, with the answers that Qiskit gives."""
    mixed = families.in_t_gates(families.hidden_shift(6, 1, Random(1))[0])
    mixed.gates += families.qaoa(6, 1, Random(1)).gates + families.iqp(5, 0.3, Random(1)).gates
    mixed.add("ccx", 4, 0, 2)
    mixed.add("sdg", 1)
    clifford = families.clifford_t(6, 1, 0, Random(1))
    clifford.add("x", 0)
    for circuit in (mixed, clifford):
        state = Statevector(circuit.to_qiskit())
        yield Job("sample", circuit, 4000), parity_means(state.probabilities_dict())
    state = Statevector(mixed.to_qiskit())
    yield Job("sample", mixed, 4000, unread=3), parity_means(state.probabilities_dict([0, 1, 2]))
    yield Job("amplitude", mixed, "110100"), state[0b001011]
    yield Job("amplitudes", mixed, ["110100", "100000"]), [state[0b001011], state[1]]
    yield Job("expectation", mixed, "ZYIXII"), state.expectation_value(Pauli("IIXIYZ"))
    yield Job("equivalent", mixed, families.in_t_gates(mixed)), True
    yield Job("equivalent", mixed, clifford), False
    adder, output = families.fourier_adder(3, Random(2))
    yield Job("amplitude", adder, output), 1
    dyadic = families.clifford_t(6, 6, 8, Random(1))
    dyadic.gates += families.hidden_shift(6, 1, Random(1))[0].gates
    yield Job("amplitude", dyadic, "110100"), Statevector(dyadic.to_qiskit())[0b001011]
    yield Job("dynamic", families.ghz_by_feedback(3), 400), parity_means({"0000": 1, "0111": 1})
    # Stim's text stands in for the circuit. Padding to whole bytes gives the zeros.
    text = "RX 0\nZ_ERROR(0.25) 0\nMX 0\nDETECTOR rec[-1]\nOBSERVABLE_INCLUDE(0) rec[-1]"
    known = parity_means({"0" * 16: 3, "00000001" * 2: 1})
    yield Job("detect", Circuit(0), 4000, stim_text=text), known
    yield from sweep_jobs()


def sweep_jobs():
    """One ansatz, by itself and among idle qubits that rule out a state vector."""
    ansatz, weights = families.brickwork(4, 2), families.hopping_terms(4, 3, Random(1))
    observable = SparsePauliOp.from_list([(pauli[::-1], w) for pauli, w in weights.items()])
    point, circuit = np.linspace(0.1, 3, ansatz.num_parameters), ansatz.to_qiskit()

    def mean(angles):
        return Statevector(circuit.assign_parameters(angles)).expectation_value(observable)

    slopes = [(mean(point + h) - mean(point - h)) / 2 for h in np.eye(len(point)) * np.pi / 2]
    for width in (4, 30):
        sweep = Sweep({pauli.ljust(width, "I"): w for pauli, w in weights.items()}, [list(point)])
        yield Job("sweep", Circuit(width, ansatz.gates), sweep), [mean(point)]
        yield Job("gradient", Circuit(width, ansatz.gates), sweep), [slopes]


@pytest.fixture(scope="module")
def jobs():
    return list(small_jobs())


@pytest.mark.parametrize("name", SIMULATORS)
def test_adapters(name, jobs):
    simulator = SIMULATORS[name]
    if not any(Distribution.discover(name=simulator.package)):
        pytest.skip(f"{simulator.package} is not installed")
    verdicts = []
    for job, known in jobs:
        if job.query in simulator.queries:
            with suppress(Declined):
                value = plain_value(job.query, simulator.prepare(job)())
                verdicts.append(judge(job, known, {name: value})[name])
    assert set(verdicts) == {RIGHT}


def test_a_worker_outlives_timeouts_and_failures():
    hopeless = Job("amplitude", families.dense(60, 30, Random(1)), "0" * 60)
    easy = Job("amplitude", *families.fourier_adder(2, Random(1)))
    with closing(Worker("Aer MPS", sys.executable)) as worker:
        assert worker.time(hopeless, timeout=0.1).status == TIMED_OUT
        outcome = worker.time(easy, timeout=60)
        assert (outcome.status, outcome.value) == (DONE, pytest.approx(1))
        assert worker.time(Job("amplitude", easy.circuit, "0"), timeout=60).status == FAILED
    with closing(Worker("Aer", sys.executable)) as worker:
        assert worker.time(hopeless, timeout=60).status == DECLINED


def test_the_command_writes_tables_and_a_plot(tmp_path):
    options = ["--peers", "^Aer$", "--timeout", "60", "--out", str(tmp_path)]
    assert main(["width/8$|sample/qaoa", *options]) == 0
    tables = (tmp_path / "benchmarks.md").read_text(encoding="utf-8")
    assert "| Case | Circuit | sopsim | sopsim exact | Aer |" in tables
    assert "† |" not in tables
    assert "Seed 1" in tables
    assert (tmp_path / "benchmarks.png").read_bytes().startswith(b"\x89PNG")
