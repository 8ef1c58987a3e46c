import random
from itertools import pairwise

import numpy as np
import pytest

import sopsim
from sopsim.forward.segments import HeldShots, compile_segment
from sopsim.runtime.run import Run
from tests.dynamic.reference import assert_follows, circuit_of
from tests.forward.mixed_states import BITS, noisy_distribution, random_body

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


def check_random_segments(seed, kinds):
    rng = random.Random(seed)
    qubits = rng.choice([3, 4, 5])
    body = random_body(rng, qubits, 10, kinds)
    cuts = [0, *sorted(rng.sample(range(len(body)), 4)), len(body)]
    held, basis, draws = HeldShots.at_start(20_000, BITS), None, np.random.default_rng(seed)
    for first, end in pairwise(cuts):
        segment = compile_segment(body[first:end], qubits, BITS, basis, Run(), end == len(body))
        held, basis = segment.run(held, draws, Run()), segment.basis
        held = held.take(draws.permutation(len(held.bits)))
    counts = {f"{bits:04b}": n for bits, n in enumerate(np.bincount(held.bits[:, 0])) if n}
    assert_follows(counts, noisy_distribution(circuit_of(*body, qubits=qubits)))


@pytest.mark.parametrize("seed", range(16))
def test_shots_go_on_from_any_statement(seed):
    check_random_segments(seed, KINDS[seed % 4])
