"""Real control flow on the forward pass, against density matrices and closed forms."""

import random
from functools import reduce

import numpy as np
import pytest

import sopsim
from sopsim.circuits.statements import Equals, Exit, If, Scope
from sopsim.dynamic.interpreted import interpreted_means
from tests.dynamic.reference import (
    assert_follows,
    circuit_of,
    final_states,
    random_block,
    random_start,
)
from tests.dynamic.test_random_circuits import LETTERS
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


@pytest.mark.parametrize("seed", range(30))
def test_means_match_the_density_matrices(seed, run):
    rng = random.Random(seed)
    circuit = circuit_of(*random_start(rng), *random_block(rng, 5))
    labels = ["".join(rng.choices("IIXXYYZZ01+-rl", k=3)) for _ in range(6)]
    rho = sum(final_states(circuit).values())
    expected = [np.trace(rho @ reduce(np.kron, map(LETTERS.get, label))).real for label in labels]
    products = [[(q, p) for q, p in enumerate(label[::-1]) if p != "I"] for label in labels]
    np.testing.assert_allclose(interpreted_means(circuit, products, 5, run), expected, atol=1e-12)
