"""What an earlier release pickled opens whole, and still gives its answers."""

import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from qiskit.quantum_info import Operator, Statevector

import sopsim
from sopsim import calculus
from tests.stored import objects

RELEASES = sorted((Path(__file__).parent / "stored").glob("*.pickle"))


@pytest.fixture(scope="module", params=RELEASES, ids=lambda path: path.stem)
def stored(request):
    return pickle.loads(request.param.read_bytes())


@pytest.mark.parametrize("path", RELEASES, ids=lambda path: path.stem)
def test_a_pickle_opens_before_anything_is_imported(path):
    code = "import pickle, sys; print(len(pickle.load(open(sys.argv[1], 'rb'))))"
    done = subprocess.run([sys.executable, "-c", code, path], capture_output=True, check=True)
    assert int(done.stdout) == 13


def test_results(stored):
    circuit = objects.unitary()
    assert stored["cyclotomic"] == sopsim.exact_amplitude(circuit, "111")
    assert complex(stored["cyclotomic"]) == pytest.approx(Statevector(circuit)[7])
    assert stored["equal"] == sopsim.equivalent(circuit, circuit)
    assert str(stored["equal"]) == "equal (exact)"
    unequal = stored["unequal"]
    assert not unequal and str(unequal).startswith("not equal (exact)")
    for entry, as_data in zip(unequal.witness, unequal.to_dict()["witness"], strict=True):
        value = sopsim.amplitude(circuit, entry.output, initial=entry.input)
        assert value == pytest.approx(entry.a) and as_data["input"] == list(entry.input)
    plan = stored["plan"]
    assert plan.qubits == plan.to_dict()["qubits"] == 3 and plan.method in str(plan)
    logs = stored["records"].logs
    assert stored["records"].bits.shape == (20, 3)
    assert np.array_equal(logs["m"].any(axis=2), logs["n"][:, :, 0])


def test_terms(stored):
    expected = Operator(objects.unitary().reverse_bits()).data
    derivation = stored["derivation"]
    assert isinstance(derivation, calculus.Derivation) and derivation.start == stored["term"]
    assert isinstance(derivation.steps[0], calculus.Step) and "→" in str(derivation)
    for term in (stored["term"], derivation.result):
        assert np.allclose(calculus.matrix(term), expected)


@pytest.mark.parametrize("name", ["unitary", "routed", "cirq_unitary"])
def test_unitary_circuits(stored, name):
    fresh = getattr(objects, name)()
    assert isinstance(stored[name], sopsim.Circuit)
    assert sopsim.equivalent(stored[name], fresh, up_to_phase=False)
    expected = sopsim.amplitudes(fresh, range(4))
    assert np.allclose(sopsim.amplitudes(stored[name], range(4)), expected)


@pytest.mark.parametrize("name", ["dynamic", "cirq_dynamic", "from_file"])
def test_dynamic_circuits(stored, name):
    again, fresh = pickle.loads(pickle.dumps(stored[name])), getattr(objects, name)()
    for pattern in ("1**", "**1", "011"):
        expected = sopsim.probability(fresh, pattern)
        assert sopsim.probability(again, pattern) == pytest.approx(expected, abs=1e-12)
    counts, expected = (sopsim.sample(source, 4000, seed=1) for source in (stored[name], fresh))
    assert counts == pytest.approx(expected, abs=200)
