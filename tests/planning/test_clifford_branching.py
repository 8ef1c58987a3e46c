"""Compiled branching gives the state vector's values, and reaches where tables do not."""

import math
import pickle
from concurrent.futures import ThreadPoolExecutor
from random import Random

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector

import sopsim
from sopsim.contraction import exact
from sopsim.contraction.prepared import NO_OUTPUTS, PreparedSum
from sopsim.planning.clifford_branching import CoverSearch
from tests.dense import gates_state
from tests.random_gates import all_outputs, likely_amplitude, open_term, random_gates


@pytest.mark.parametrize("seed", range(40))
def test_clifford_sums_add_up_to_the_state_vector(seed, run):
    denominators = (2, 4) if seed % 2 else (2, 2, 2, 4, 4, 4, 16)
    gates = random_gates(seed, 7, 70, floats=seed % 8 == 0, denominators=denominators)
    term, value = likely_amplitude(gates, seed, run)
    if plan := CoverSearch(term, 1).improve(run, 0.05):
        assert PreparedSum(plan).values(NO_OUTPUTS, run).to_complex()[0] == pytest.approx(value)
        if seed % 8:
            assert exact.evaluate(plan, 0, run) == exact.exact_value(term, run)
    gates = gates.take(np.arange(min(40, len(gates))))
    plan = pickle.loads(pickle.dumps(CoverSearch(open_term(gates, run), 1).improve(run, math.inf)))
    values = PreparedSum(plan).values(all_outputs(7), run).to_complex()
    assert np.allclose(values, gates_state(gates), atol=1e-12)


def controlled_cliffords(seed, controls, targets, gates, t_gates=0):
    """H on all qubits, gates that are Clifford once the controls are known, and H again."""
    rng, circuit = Random(seed), QuantumCircuit(controls + targets)
    circuit.h(circuit.qubits)
    for _ in range(gates):
        a, b = rng.sample(range(controls), 2)
        c, d, e, f = rng.sample(range(controls, controls + targets), 4)
        circuit.cx(a, b), circuit.ccz(b, c, d), circuit.cx(d, e), circuit.cz(c, f)
        circuit.mcp(math.pi / 2, [a, b], f) if rng.random() < 0.3 else circuit.s(e)
    for qubit in range(t_gates):
        circuit.t(qubit)
    circuit.h(circuit.qubits)
    return circuit


@pytest.mark.parametrize("threads", [1, 3])
def test_forced_branching_agrees_with_qiskit(threads):
    circuit = controlled_cliffords(0, 5, 8, 20, t_gates=2)
    state, chosen = Statevector(circuit).data, range(0, 1 << 13, 3)
    values = sopsim.amplitudes(circuit, chosen, method="branching", threads=threads)
    assert np.allclose(values, state[chosen], atol=1e-12)
    assert sopsim.plan(circuit, method="branching").method == "branching"
    assert complex(sopsim.exact_amplitude(circuit, 5, method="branching")) == pytest.approx(
        state[5]
    )


@pytest.mark.parametrize("seed", range(2))
def test_more_free_variables_than_a_word_holds(seed):
    """With the controls in a basis state, the circuit is Clifford, so the rules alone sum it."""
    circuit = controlled_cliffords(seed, 3, 90, 250)
    assert sopsim.plan(circuit, method="branching").seconds < 0.003
    opened = circuit.copy()
    del opened.data[:3]
    branches = [sopsim.exact_amplitude(opened, 0, initial=x, method="rewriting") for x in range(8)]
    expected = sum(branches) * sopsim.Cyclotomic.sqrt2(-3)
    assert sopsim.exact_amplitude(circuit, 0, method="branching") == expected != 0


def test_shared_controls_are_found_and_their_branches_shared_out():
    circuit = controlled_cliffords(1, 14, 50, 90)
    plan = sopsim.plan(circuit)
    assert (plan.method, plan.pieces) == ("branching", 1 << 14)
    value = sopsim.exact_amplitude(circuit, 0, threads=1)
    with ThreadPoolExecutor(2) as pool:
        assert sopsim.exact_amplitude(circuit, 0, executor=pool) == value != 0
        assert sopsim.amplitude(circuit, 0, executor=pool) / complex(value) == pytest.approx(1)


def test_too_many_branches_are_refused():
    with pytest.raises(sopsim.LimitError, match="branches"):
        sopsim.amplitude(
            controlled_cliffords(1, 24, 50, 150), 0, method="branching", work_limit=0.01
        )
