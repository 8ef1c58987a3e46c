"""Each route, forced in turn, against a state vector's probabilities."""

import math

import numpy as np
import pytest
from scipy.stats import chi2

from sopsim.bit_arrays import unpack
from sopsim.circuits.angles import EIGHTH
from sopsim.circuits.gates import concatenate, literal
from sopsim.circuits.writer import GateWriter
from sopsim.runtime.run import Run
from sopsim.sampling import routes, stepwise
from sopsim.sampling.chain import ChainRoute
from sopsim.sampling.marginals import MarginalRoute
from sopsim.sampling.stepwise import StepwiseRoute
from sopsim.sampling.table import TableRoute
from tests.dense import gates_state
from tests.random_gates import layered_gates, random_gates

SHOTS = 6000
PART_ROUTES = {"table": TableRoute, "chain": ChainRoute, "marginals": MarginalRoute}
ROUTES = [*PART_ROUTES, "hadamard steps", "non-Clifford steps"]


def force(route, monkeypatch):
    """Leaves one route open, and returns a list that notes each use of it."""
    used, chosen = [], PART_ROUTES.get(route, StepwiseRoute)
    draw = chosen.draw
    monkeypatch.setattr(chosen, "draw", lambda self, *args: used.append(self) or draw(self, *args))
    for other in {*PART_ROUTES.values(), StepwiseRoute} - {chosen}:
        monkeypatch.setattr(other, "of", lambda *_: None)
    if route == "hadamard steps":
        monkeypatch.setattr(stepwise, "_non_clifford_steps", lambda _: None)
    if route == "non-Clifford steps":
        monkeypatch.setattr(stepwise, "_WIDEST_INSERTED", 6)
        monkeypatch.setattr(stepwise, "_hadamard_steps", stepwise._non_clifford_steps)
    return used


def draw(gates, wires, seed, shots=SHOTS, **options):
    with Run(options) as run:
        words = routes.sample_wires(gates, wires, shots, np.random.default_rng(seed), run)
    return unpack(words.view(np.int64), shots)


def assert_distributed(gates, wires, bits):
    index, weights = np.arange(1 << gates.num_wires), 1 << np.arange(len(wires))
    outcomes = (index[:, None] >> np.array(wires) & 1) @ weights
    expected = np.bincount(outcomes, abs(gates_state(gates)) ** 2)
    expected *= bits.shape[1] / expected.sum()
    seen = np.bincount(weights @ bits, minlength=len(expected))
    assert not seen[expected < 1e-12].any()
    common = expected >= 5
    seen, expected = ([*x[common], x[~common].sum()] for x in (seen, expected))
    statistic = sum((s - e) ** 2 / max(e, 1) for s, e in zip(seen, expected, strict=True))
    assert chi2.sf(statistic, len(seen)) > 1e-5


@pytest.mark.parametrize("route", ROUTES)
def test_each_route_follows_the_true_distribution(route, monkeypatch):
    used = force(route, monkeypatch)
    for seed in range(24):
        gates = (
            layered_gates(seed, 6, 3) if seed % 4 == 0 else random_gates(seed, 6, 40, floats=True)
        )
        wires = np.random.default_rng(seed).permutation(6)[: 6 - seed % 3 * 2].tolist()
        assert_distributed(gates, wires, draw(gates, wires, seed))
    assert len(used) >= 12


@pytest.mark.parametrize("route", ROUTES[:-1])
def test_each_route_conditions_on_projections(route, monkeypatch):
    used = force(route, monkeypatch)
    for seed in range(8):
        middle = GateWriter()
        middle.project(0, seed % 2), middle.project(3, 1)
        first, second = (layered_gates(seed + i, 5, 2, floats=True) for i in (0, 50))
        gates = concatenate([first, middle.finish(5), second])
        assert_distributed(gates, [0, 1, 4], draw(gates, [0, 1, 4], seed, 2000))
    assert used


def test_without_interference_no_route_is_needed(monkeypatch):
    monkeypatch.setattr(routes, "_sample_interference", None)
    for seed in range(10):
        writer = GateWriter()
        for wire in range(5):
            writer.h(wire), writer.phase(EIGHTH, [literal(wire)])
        arithmetic = random_gates(seed, 8, 60)
        gates = concatenate([writer.finish(8), arithmetic.take(np.flatnonzero(arithmetic.kinds))])
        assert_distributed(gates, range(8), draw(gates, range(8), seed))


def test_independent_parts_are_sampled_apart():
    parts = [layered_gates(seed, 4, 9, floats=True) for seed in range(30)]
    gates = concatenate([part.on_wires(np.arange(4) * 30 + i, 120) for i, part in enumerate(parts)])
    bits = draw(gates, range(120), 0)
    for i, part in enumerate(parts):
        assert_distributed(part, range(4), bits[i::30])
    pair = concatenate([parts[0], parts[1].on_wires(np.arange(4, 8), 8)])
    assert_distributed(pair, range(8), np.vstack((bits[0::30], bits[1::30])))


@pytest.mark.parametrize("route", ["chain", "marginals"])
def test_marginals_do_not_underflow_on_a_long_chain(route, monkeypatch):
    used, count, writer = force(route, monkeypatch), 1500, GateWriter()
    for wire in range(count):
        writer.rotate(0.2, {wire: "Y"}, [literal(wire - 1)] if wire else [])
        writer.rotate(0.1, {wire: "Y"})
    bits = draw(writer.finish(count), range(count), 0, 128)
    for before, turns in ((0, 0.1), (1, 0.3)):
        share = bits[1:][bits[:-1] == before].mean()
        assert share == pytest.approx(math.sin(math.pi * turns) ** 2, abs=0.01)
    assert used


def test_a_chain_does_not_overflow_on_a_deep_wire(monkeypatch):
    used, gates = force("chain", monkeypatch), layered_gates(0, 1, 3000, floats=True)
    assert_distributed(gates, [0], draw(gates, [0], 0))
    assert used


@pytest.mark.parametrize("route", ROUTES[:-1])
def test_a_seed_reproduces_shots_on_any_number_of_threads(route, monkeypatch):
    force(route, monkeypatch)
    gates = layered_gates(0, 8, 3, floats=True)
    one, three = (draw(gates, range(8), 5, threads=threads) for threads in (1, 3))
    assert np.array_equal(one, three)
    assert not np.array_equal(one, draw(gates, range(8), 6))
