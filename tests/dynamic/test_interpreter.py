"""Real control flow on the forward pass, against density matrices and closed forms."""

import math
import pickle
import random
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from qiskit import QuantumCircuit

import sopsim
from sopsim.circuits.statements import Assign, Equals, Exit, Formula, If, Measure, Scope
from sopsim.circuits.writer import GateWriter
from tests.dynamic.reference import (
    assert_follows,
    circuit_of,
)
from tests.forward.mixed_states import noisy_distribution, random_body


def once(*body):
    """The same statements, in a loop that no method can see through."""
    return Scope((*body, If(Equals((), 0), (Exit(),))), repeat=True)


@pytest.mark.parametrize("kinds", [(), ("pauli",), ("pauli", "monomial", "dense")], ids=len)
@pytest.mark.parametrize("seed", range(12))
def test_shots_follow_the_density_matrices(seed, kinds):
    rng = random.Random(seed)
    qubits = rng.choice([3, 4, 5])
    body = random_body(rng, qubits, 10, kinds)
    counts = sopsim.sample(
        circuit_of(once(*body), qubits=qubits), 20_000, seed=seed, method="forward"
    )
    assert_follows(counts, noisy_distribution(circuit_of(*body, qubits=qubits)))


@pytest.mark.parametrize("seed", range(10))
def test_noisy_averages_agree_between_methods_and_with_the_density_matrices(seed):
    body = random_body(random.Random(seed), 3, 6, ("pauli", "monomial", "dense"))
    # The loop's exit waits on a coin, so that no method sees a single branch.
    coin = GateWriter()
    coin.h(3)
    loop = Scope((coin.finish(4), Measure((3,), (3,)), If(Equals((3,), 1), (Exit(),))), True)
    start = body[:-1]
    expected = np.zeros(8)
    for key, chance in noisy_distribution(
        circuit_of(*start, Measure((0, 1, 2), (0, 1, 2)))
    ).items():
        expected[int(key, 2) & 7] += chance
    circuit = circuit_of(*start, loop, qubits=4)
    labels = [f"I{outcome:03b}" for outcome in range(8)]
    for method in ("density", "forward"):
        assert np.allclose(
            sopsim.expectations(circuit, labels, method=method), expected, atol=1e-12
        )


def test_a_wide_clifford_circuit_with_a_branch_for_every_shot():
    """Each qubit of a GHZ state is measured along Z or X, as a coin says."""
    width = 130
    circuit = QuantumCircuit(width + 1, 2 * width)
    circuit.h(0)
    circuit.cx(range(width - 1), range(1, width))
    for qubit in range(width):
        circuit.h(width)
        circuit.measure(width, width + qubit)
        with circuit.if_test((width + qubit, 1)):
            circuit.h(qubit)
            circuit.reset(width)
        circuit.measure(qubit, qubit)
    bits = sopsim.records(circuit, 300, seed=1).bits
    outcomes, along_x = bits[:, :width], bits[:, width:] == 1
    assert all(len(set(row[~skipped])) == 1 for row, skipped in zip(outcomes, along_x, strict=True))
    assert outcomes[along_x].mean() == pytest.approx(0.5, abs=0.02)
    assert outcomes[~along_x].mean() == pytest.approx(0.5, abs=0.15)


def rare_success(chance, turn, loops=1):
    """Each loop turns its own qubit about X once for each try."""
    circuit = QuantumCircuit(loops + 1, 1)
    for qubit in range(loops):
        circuit.reset(loops)
        circuit.measure(loops, 0)
        with circuit.while_loop((0, 0)):
            circuit.rx(turn, qubit)
            circuit.ry(2 * math.asin(math.sqrt(chance)), loops)
            circuit.measure(loops, 0)
    mean = chance * np.exp(1j * turn) / (1 - (1 - chance) * np.exp(1j * turn))
    return circuit, mean.real


@pytest.mark.parametrize("method", [None, "forward", "density"])
def test_an_average_over_thousands_of_iterations(method):
    circuit, mean = rare_success(0.02, 0.01)
    assert sopsim.expectation(circuit, "IZ", method=method) == pytest.approx(mean, abs=1e-11)


def test_shots_of_thousands_of_iterations():
    circuit, mean = rare_success(0.004, 0.003)
    circuit.measure(0, 0)
    assert_follows(sopsim.sample(circuit, 2000, seed=1), {"0": (1 + mean) / 2, "1": (1 - mean) / 2})


def test_loops_in_a_row_add_their_costs_in_an_average():
    circuit, mean = rare_success(0.4, 0.3, loops=5)
    assert sopsim.expectation(circuit, "IZZZZZ") == pytest.approx(mean**5, abs=1e-12)


def test_a_circuit_too_wide_for_a_table_still_branches():
    circuit = QuantumCircuit(61, 61)
    circuit.h(range(40))
    circuit.ccx(range(20), range(20, 40), range(40, 60))
    circuit.ry(0.3, range(40))
    circuit.ry(-0.3, range(40))
    with circuit.while_loop((60, 0)):
        circuit.h(60)
        circuit.measure(60, 60)
    circuit.measure(range(60), range(60))
    bits = sopsim.records(circuit, 200, seed=1).bits
    assert np.array_equal(bits[:, :20] & bits[:, 20:40], bits[:, 40:60]) and bits[:, 60].all()


def test_a_seed_gives_the_same_shots_on_any_threads_and_on_an_executor():
    circuit, _ = rare_success(0.01, 0.01)
    circuit.measure(0, 0)
    sampler = pickle.loads(pickle.dumps(sopsim.compile_sampler(circuit)))
    with ThreadPoolExecutor(2) as pool:
        found = [
            sampler.records(3000, seed=1, **options).bits
            for options in ({"threads": 1}, {"threads": 3}, {"executor": pool})
        ]
    assert all(np.array_equal(found[0], bits) for bits in found)


def test_wide_formulas_are_computed_as_they_come():
    wide, sum_bits = tuple(range(70)), tuple(range(70, 140))
    coin = GateWriter()
    coin.h(0)
    add = Assign(sum_bits, Formula(wide, lambda number: number + (1 << 68)))
    is_odd = If(Formula(sum_bits, lambda number: number >> 69), (Assign((140,), Equals((), 0)),))
    circuit = circuit_of(coin.finish(3), Measure((0,), (68,)), once(add, is_odd), clbits=141)
    bits = sopsim.records(circuit, 100, seed=1, method="forward").bits
    assert 20 < bits[:, 68].sum() < 80
    assert (bits[:, [139, 140]] == bits[:, [68]]).all() and (bits[:, 138] != bits[:, 68]).all()
