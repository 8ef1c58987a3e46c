import random

import pytest

import sopsim
from tests.dynamic.reference import assert_follows, circuit_of
from tests.forward.mixed_states import noisy_distribution, random_body

KINDS = [(), ("pauli",), ("monomial",), ("pauli", "monomial", "dense")]


def check_random_circuit(seed, kinds):
    rng = random.Random(seed)
    qubits = rng.choice([3, 4, 5])
    circuit = circuit_of(*random_body(rng, qubits, rng.choice([3, 8, 14]), kinds), qubits=qubits)
    counts = sopsim.sample(circuit, 30_000, seed=seed, method="forward")
    assert_follows(counts, noisy_distribution(circuit))


@pytest.mark.parametrize("kinds", KINDS, ids="+".join)
@pytest.mark.parametrize("seed", range(20))
def test_shots_follow_the_density_matrices(seed, kinds):
    check_random_circuit(seed, kinds)
