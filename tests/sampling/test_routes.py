"""Each route, forced in turn, against a state vector's probabilities."""

import math
import pickle

import numpy as np
import pytest
from scipy.stats import chi2

from sopsim.bit_arrays import unpack
from sopsim.circuits.angles import EIGHTH
from sopsim.circuits.gates import concatenate, literal
from sopsim.circuits.writer import GateWriter
from sopsim.planning.choose import choose
from sopsim.runtime.run import Run
from sopsim.sampling import routes
from tests.dense import gates_state
from tests.random_gates import layered_gates, random_gates

SHOTS = 6000
ROUTES = ["table", "chain", "marginals", "stepwise"]


def draw(gates, wires, seed, shots=SHOTS, **options):
    with Run(options) as run:
        plan = choose(routes.term_methods(gates, wires, shots, run), run).candidate
        return unpack(plan.draw(shots, np.random.default_rng(seed), run), shots)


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
def test_each_route_follows_the_true_distribution(route):
    for seed in range(24):
        gates = (
            layered_gates(seed, 6, 3) if seed % 4 == 0 else random_gates(seed, 6, 40, floats=True)
        )
        wires = np.random.default_rng(seed).permutation(6)[: 6 - seed % 3 * 2].tolist()
        assert_distributed(gates, wires, draw(gates, wires, seed, method=route))


@pytest.mark.parametrize("route", ROUTES)
def test_each_route_conditions_on_projections(route):
    for seed in range(8):
        middle = GateWriter()
        middle.project(0, seed % 2), middle.project(3, 1)
        first, second = (layered_gates(seed + i, 5, 2, floats=True) for i in (0, 50))
        gates = concatenate([first, middle.finish(5), second])
        assert_distributed(gates, [0, 1, 4], draw(gates, [0, 1, 4], seed, 2000, method=route))


def test_without_interference_no_route_is_needed():
    for seed in range(10):
        writer = GateWriter()
        for wire in range(5):
            writer.h(wire), writer.phase(EIGHTH, [literal(wire)])
        arithmetic = random_gates(seed, 8, 60)
        gates = concatenate([writer.finish(8), arithmetic.take(np.flatnonzero(arithmetic.kinds))])
        with Run() as run:
            assert (
                choose(routes.term_methods(gates, range(8), SHOTS, run), run).candidate.width == 0
            )
        assert_distributed(gates, range(8), draw(gates, range(8), seed))


def test_independent_parts_are_sampled_apart():
    parts = [layered_gates(seed, 4, 9, floats=True) for seed in range(30)]
    gates = concatenate([part.on_wires(np.arange(4) * 30 + i, 120) for i, part in enumerate(parts)])
    bits = draw(gates, range(120), 0)
    for i, part in enumerate(parts):
        assert_distributed(part, range(4), bits[i::30])
    pair = concatenate([parts[0], parts[1].on_wires(np.arange(4, 8), 8)])
    assert_distributed(pair, range(8), np.vstack((bits[0::30], bits[1::30])))


def test_a_long_chain_does_not_underflow():
    count, writer = 1500, GateWriter()
    for wire in range(count):
        writer.rotate(0.2, {wire: "Y"}, [literal(wire - 1)] if wire else [])
        writer.rotate(0.1, {wire: "Y"})
    bits = draw(writer.finish(count), range(count), 0, 128, method="chain")
    for before, turns in ((0, 0.1), (1, 0.3)):
        share = bits[1:][bits[:-1] == before].mean()
        assert share == pytest.approx(math.sin(math.pi * turns) ** 2, abs=0.01)


def test_a_chain_does_not_overflow_on_a_deep_wire():
    gates = layered_gates(0, 1, 3000, floats=True)
    assert_distributed(gates, [0], draw(gates, [0], 0, method="chain"))


@pytest.mark.parametrize("route", ROUTES)
def test_a_seed_reproduces_shots_on_any_number_of_threads(route):
    gates = layered_gates(0, 8, 3, floats=True)
    one, three = (draw(gates, range(8), 5, threads=threads, method=route) for threads in (1, 3))
    assert np.array_equal(one, three)
    assert not np.array_equal(one, draw(gates, range(8), 6, method=route))


@pytest.mark.parametrize("route", ROUTES)
def test_a_pickled_plan_draws_any_number_of_shots(route):
    gates = layered_gates(1, 5, 3, floats=True)
    with Run({"method": route}) as run:
        choice = choose(routes.term_methods(gates, [4, 0, 2], 10, run), run)
    assert choice.name == route
    plan, rng = pickle.loads(pickle.dumps(choice.candidate)), np.random.default_rng(0)
    with Run() as run:
        for shots in (3000, 1001):
            assert_distributed(gates, [4, 0, 2], unpack(plan.draw(shots, rng, run), shots))
