"""`plan` names the method that each query would use, and `method=` forces the same."""

import json
import pickle

import pytest
from qiskit import QuantumCircuit, qasm2
from qiskit.quantum_info import Pauli, Statevector
from qiskit_aer.noise import NoiseModel, amplitude_damping_error

import sopsim
from sopsim.cli import main
from tests.circuits import scrambler


def ghz(qubits):
    circuit = QuantumCircuit(qubits)
    circuit.h(0)
    circuit.cx(range(qubits - 1), range(1, qubits))
    return circuit


def damping():
    model = NoiseModel()
    model.add_all_qubit_quantum_error(amplitude_damping_error(0.1), ["h", "t"])
    return model


def ask(circuit, subject, **options):
    """Run the query that `plan(circuit, **subject)` prices."""
    (kind, value), *noise = subject.items()
    queries = {
        "bits": sopsim.amplitude,
        "pattern": sopsim.probability,
        "observable": sopsim.expectation,
    }
    options |= dict(noise)
    if kind == "shots":
        return sopsim.sample(circuit, value, seed=1, **options)
    return queries[kind](circuit, value, **options)


SUBJECTS = [
    {"bits": 5},
    {"shots": 512},
    {"pattern": "****1*0*"},
    {"observable": {"IIIIZIIZ": 1.0, "IIXXIIII": 0.5}},
    {"shots": 64, "noise": damping()},
    {"observable": "IIIIZIIZ", "noise": damping()},
]


@pytest.mark.parametrize("subject", SUBJECTS, ids=" ".join)
@pytest.mark.parametrize("circuit", [ghz(8), scrambler(8, 4, dyadic=True)], ids=["ghz", "mixing"])
def test_the_named_method_can_be_forced_and_gives_the_same_answer(circuit, subject):
    found = sopsim.plan(circuit, **subject)
    assert sopsim.plan(circuit, **subject, method=found.method).method == found.method
    assert ask(circuit, subject, method=found.method) == pytest.approx(ask(circuit, subject))
    assert pickle.loads(pickle.dumps(found)) == found and found.method in str(found)


@pytest.mark.parametrize("subject", SUBJECTS, ids=" ".join)
def test_the_price_is_what_the_query_is_refused_for(subject):
    circuit = scrambler(8, 6, dyadic=True)
    found = sopsim.plan(circuit, **subject)
    with pytest.raises(sopsim.LimitError, match="work_limit"):
        ask(circuit, subject, method=found.method, work_limit=found.seconds / 100)


@pytest.mark.parametrize("method", ["tables", "branching", "forward"])
def test_each_method_for_a_number_agrees_with_qiskit(method):
    circuit = scrambler(6, 4, dyadic=True)
    state = Statevector(circuit)
    assert sopsim.plan(circuit, method=method).method == method
    assert sopsim.plan(circuit, method=method).variables_after > 0
    assert sopsim.plan(circuit, observable="ZIIIXI", method=method).method == method
    assert sopsim.amplitude(circuit, 3, method=method) == pytest.approx(state[3])
    expected = state.expectation_value(Pauli("ZIIIXI")).real
    assert sopsim.expectation(circuit, "ZIIIXI", method=method) == pytest.approx(expected)


def test_rewriting_is_forced_only_where_it_leaves_nothing():
    assert sopsim.plan(ghz(60), observable="X" * 60).method == "rewriting"
    assert sopsim.amplitude(ghz(60), 0, method="rewriting") == pytest.approx(0.5**0.5)
    with pytest.raises(sopsim.UnsupportedError, match="rewriting"):
        sopsim.amplitude(scrambler(6, 4), 0, method="rewriting")


def test_the_steps_of_a_query_share_one_budget():
    circuit = scrambler(8, 4, dyadic=True)
    seconds = sopsim.plan(circuit, method="branching").seconds
    assert sopsim.amplitude(circuit, 0, method="branching", work_limit=1.01 * seconds)
    two = {"observable": {"IIIIII+0": 1, "IIIIIIr0": 1}, "method": "forward"}
    with pytest.raises(sopsim.LimitError, match="work_limit"):
        sopsim.expectation(circuit, **two, work_limit=0.9 * sopsim.plan(circuit, **two).seconds)


@pytest.mark.parametrize(
    "subject",
    [{"bits": 0, "shots": 1}, {"initial": 0, "pattern": "**"}, {"shots": -1}, {"noise": damping()}],
)
def test_an_unclear_query_is_refused(subject):
    with pytest.raises(sopsim.InputError):
        sopsim.plan(ghz(2), **subject)


@pytest.mark.parametrize(
    ("flags", "query"),
    [
        ("", "amplitude"),
        ("--shots 1e4", "sample"),
        ("--pattern 1**", "probability"),
        ("--observable ZZI-XXX", "expectation"),
    ],
)
def test_the_command_prices_each_query(flags, query, tmp_path, capsys):
    path = tmp_path / "ghz.qasm"
    path.write_text(qasm2.dumps(ghz(3)))
    assert main(["plan", str(path), "--json", *flags.split()]) == 0
    assert json.loads(capsys.readouterr().out)["query"] == query
