import random

import numpy as np
import pytest

import sopsim
from sopsim.circuits.readout import Readout
from sopsim.forward.segments import compile_segments
from sopsim.forward.shot_batches import ForwardPlan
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
    circuit = circuit_of(*random_body(rng, qubits, 10, kinds), qubits=qubits)
    readout = Readout(circuit, [(bit,) for bit in range(BITS)])
    segments = compile_segments(readout, rng.choice([1, 4, 12]), Run())
    assert len(segments) > 1
    plan = ForwardPlan(segments, BITS, 20_000, np.zeros(1, np.int64))
    shots = np.concatenate(list(plan.chunks(np.random.default_rng(seed), Run())))
    counts = {f"{bits:04b}": n for bits, n in enumerate(np.bincount(shots[:, 0])) if n}
    assert_follows(counts, noisy_distribution(circuit))


@pytest.mark.parametrize("seed", range(16))
def test_segments_may_end_anywhere(seed):
    check_random_segments(seed, KINDS[seed % 4])
