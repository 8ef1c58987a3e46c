"""Each way to share work among Pauli products, forced in turn, against a state vector."""

import math
from functools import reduce
from random import Random

import numpy as np
import pytest

from sopsim.observables import weights
from tests.dense import gates_state
from tests.random_gates import layered_gates, random_gates

WIDTH = 6
MATRICES = {
    "I": np.eye(2),
    "X": np.array([[0, 1], [1, 0]]),
    "Y": np.array([[0, -1j], [1j, 0]]),
    "Z": np.diag([1, -1]),
    "0": np.diag([1, 0]),
    "1": np.diag([0, 1]),
}


def case(seed, letters):
    rng = Random(seed)
    gates = (
        layered_gates(seed, WIDTH, 3) if seed % 2 else random_gates(seed, WIDTH, 40, floats=True)
    )
    products = [
        {wire: rng.choice(letters) for wire in rng.sample(range(WIDTH), rng.randrange(WIDTH))}
        for _ in range(20)
    ]
    state = gates_state(gates)
    matrices = (
        reduce(np.kron, (MATRICES[product.get(wire, "I")] for wire in reversed(range(WIDTH))))
        for product in products
    )
    return gates, products, [np.vdot(state, matrix @ state).real for matrix in matrices]


@pytest.mark.parametrize("seed", range(8))
def test_from_one_term_with_symbolic_exponents(seed, run, monkeypatch):
    monkeypatch.setattr(weights, "_WIDEST_TABLE", -1)
    gates, products, expected = case(seed, "XYZ" if seed < 6 else "Z")
    assert weights._shared(gates, products, math.inf, run) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("seed", range(8))
def test_from_the_whole_table(seed, run):
    gates, products, expected = case(seed, "XYZ01")
    assert weights._shared(gates, products, math.inf, run) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("seed", range(4))
def test_one_at_a_time(seed, run, monkeypatch):
    monkeypatch.setattr(weights, "_shared", lambda *_: None)
    gates, products, expected = case(seed, "XYZ01")
    assert weights.pauli_weights(gates, products, run) == pytest.approx(expected, abs=1e-12)
