import random
from functools import reduce

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator
from scipy.stats import chi2_contingency

from sopsim.circuits.statements import Measure
from sopsim.queries.expectation import expectations
from sopsim.queries.sample import sample
from tests.dynamic.reference import (
    assert_follows,
    circuit_of,
    distribution,
    final_states,
    random_block,
    random_gates,
    random_start,
)

LETTERS = {
    "I": np.eye(2),
    "X": np.array([[0, 1], [1, 0]]),
    "Y": np.array([[0, -1j], [1j, 0]]),
    "Z": np.diag([1, -1]),
}
for axis, (plus, minus) in {"Z": "01", "X": "+-", "Y": "rl"}.items():
    LETTERS[plus], LETTERS[minus] = (np.eye(2) + LETTERS[axis]) / 2, (np.eye(2) - LETTERS[axis]) / 2


@pytest.mark.parametrize("method", [None, "forward", "branching"])
@pytest.mark.parametrize("seed", range(25))
def test_samples_follow_the_density_matrices(seed, method):
    rng = random.Random(seed)
    circuit = circuit_of(*random_start(rng), *random_block(rng, 7), Measure((0, 2), (2, 3)))
    assert_follows(sample(circuit, 4000, seed=seed, method=method), distribution(circuit))


@pytest.mark.parametrize("method", ["density", "forward", "tables"])
@pytest.mark.parametrize("seed", range(25))
def test_expectation_values_match_the_density_matrices(seed, method):
    rng = random.Random(seed)
    # A gate on every qubit at the end, so that no earlier measurement is a final one.
    body = (*random_start(rng), *random_block(rng, 6), random_gates(rng, 2), random_start(rng)[0])
    labels = ["".join(rng.choices("IIXXYYZZ01+-rl", k=3)) for _ in range(6)]
    rho = sum(final_states(circuit_of(*body)).values())
    expected = [np.trace(rho @ reduce(np.kron, map(LETTERS.get, label))).real for label in labels]
    found = expectations(circuit_of(*body, Measure((0, 1), (0, 1))), labels, method=method)
    np.testing.assert_allclose(found, expected, atol=1e-10)


def random_qiskit_circuit(rng):
    circuit = QuantumCircuit(3, 3)

    def gates():
        first, second, _ = rng.sample(range(3), 3)
        rng.choice([circuit.h, circuit.sx, circuit.x, circuit.t])(first)
        circuit.ry(rng.uniform(0, 3), second)
        rng.choice([circuit.cx, circuit.cz, circuit.swap])(first, second)

    for _ in range(4):
        gates()
        circuit.measure(rng.randrange(3), rng.randrange(3))
        match rng.randrange(4):
            case 0:
                circuit.reset(rng.randrange(3))
            case 1:
                with circuit.if_test((circuit.cregs[0], rng.randrange(4))):
                    gates()
            case 2:
                with circuit.if_test((rng.randrange(3), 1)) as otherwise:
                    gates()
                    circuit.measure(rng.randrange(3), rng.randrange(3))
                with otherwise:
                    circuit.reset(rng.randrange(3))
            case 3:
                with circuit.switch(circuit.cregs[0]) as case:
                    with case(1, 4):
                        gates()
                    with case(case.DEFAULT):
                        circuit.h(rng.randrange(3))
    circuit.measure([0, 1], [0, 1])
    return circuit


@pytest.mark.parametrize("seed", range(10))
def test_samples_agree_with_aer(seed):
    circuit = random_qiskit_circuit(random.Random(seed))
    ours = sample(circuit, 3000, seed=seed)
    theirs = AerSimulator().run(circuit, shots=3000, seed_simulator=seed).result().get_counts()
    table = [[counts.get(key, 0) for key in ours | theirs] for counts in (ours, theirs)]
    assert chi2_contingency(table).pvalue > 1e-5
