"""Each route, forced in turn, against a state vector's probabilities."""

import math
import pickle
from concurrent.futures import ThreadPoolExecutor
from random import Random

import numpy as np
import pytest
from scipy.stats import chi2

from sopsim import costs
from sopsim.bit_arrays import unpack
from sopsim.circuits.angles import EIGHTH, HALF
from sopsim.circuits.gates import concatenate, literal
from sopsim.circuits.writer import GateWriter
from sopsim.contraction.prepared import term_values
from sopsim.planning.choose import choose
from sopsim.runtime.run import Run
from sopsim.sampling import routes
from sopsim.sampling.circuit_steps import circuit_steps_method
from tests.dense import gates_state
from tests.random_gates import layered_gates, open_term, random_gates

SHOTS = 6000
ROUTES = ["table", "chain", "marginals", "stepwise"]


def draw(gates, wires, seed, shots=SHOTS, **options):
    with Run(options) as run:
        plan = choose(routes.term_shot_methods(gates, wires, shots, run), run).candidate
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
                choose(routes.term_shot_methods(gates, range(8), SHOTS, run), run).candidate.width
                == 0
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
        choice = choose(routes.term_shot_methods(gates, [4, 0, 2], 10, run), run)
    assert choice.name == route
    plan, rng = pickle.loads(pickle.dumps(choice.candidate)), np.random.default_rng(0)
    with Run() as run:
        for shots in (3000, 1001):
            assert_distributed(gates, [4, 0, 2], unpack(plan.draw(shots, rng, run), shots))


def cubic_gates(seed, wires, layers):
    """H gates around layers of CCZ and CX."""
    rng, writer = Random(seed), GateWriter()
    for wire in range(wires):
        writer.h(wire)
    for _ in range(layers):
        for _ in range(wires // 3):
            writer.phase(HALF, [literal(wire) for wire in rng.sample(range(wires), 3)])
            control, target = rng.sample(range(wires), 2)
            writer.x(target, [literal(control)])
    for wire in range(wires):
        writer.h(wire)
    return writer.finish(wires)


@pytest.mark.parametrize("seed", range(3))
def test_steps_pass_through_products_and_amplitudes_that_are_zero(seed):
    gates = concatenate([cubic_gates(seed, 7, 3), cubic_gates(seed + 9, 7, 2)])
    assert_distributed(gates, range(7), draw(gates, range(7), seed, method="stepwise"))


def test_steps_reach_a_state_too_wide_for_any_table():
    """Of a shot and a neighbour, the shot is the likelier one as often as their amplitudes say."""
    gates, shots = layered_gates(3, 44, 2, floats=True), 2000
    drawn = draw(gates, range(44), 0, shots, method="stepwise").T
    neighbours = (
        drawn ^ np.eye(44, dtype=np.uint8)[np.random.default_rng(1).integers(44, size=shots)]
    )
    with Run() as run:
        values = term_values(open_term(gates, run), np.vstack((drawn, neighbours)), run)
    own, other = abs(values.to_complex()).reshape(2, shots) ** 2
    share = np.maximum(own, other) / (own + other)
    assert abs(((own > other) - share).sum()) < 4 * math.sqrt((share * (1 - share)).sum())


class CountingExecutor(ThreadPoolExecutor):
    tasks = 0

    def submit(self, *arguments):
        self.tasks += 1
        return super().submit(*arguments)


@pytest.mark.parametrize("route", ["chain", "stepwise"])
def test_an_executor_draws_the_same_shots(route, monkeypatch):
    for price in ("CHAIN_SHOT_LINK", "LANE_LEAF", "DIRECT_JOIN"):
        monkeypatch.setattr(costs, price, 5e-5)  # Otherwise so small a job is not worth sending.
    writer = GateWriter()
    for wire in range(36):
        writer.rotate(0.2, {wire: "Y"})
    for wire in range(35):
        writer.phase(0.3, [literal(wire), literal(wire + 1)])
        writer.h(wire)
    gates = writer.finish(36)
    with CountingExecutor(1) as executor:
        bits = draw(gates, range(36), 0, 300, method=route, executor=executor)
    assert executor.tasks
    assert np.array_equal(bits, draw(gates, range(36), 0, 300, method=route))


def test_steps_keep_to_a_memory_limit_that_no_table_meets():
    gates = layered_gates(4, 14, 4, floats=True)
    with Run({"memory_limit": 100_000}) as run:
        methods = {
            method.name: method for method in routes.term_shot_methods(gates, range(14), 500, run)
        }
        assert methods["table"].price(math.inf) is None
        plan = methods["stepwise"].price(math.inf)
        assert plan.memory <= 100_000
        bits = unpack(plan.draw(1500, np.random.default_rng(0), run), 1500)
    assert_distributed(gates, [0, 5, 9, 13], bits[[0, 5, 9, 13]])


def test_a_chain_follows_a_ladder_however_its_wires_are_numbered():
    order, writer = np.random.default_rng(0).permutation(200).tolist(), GateWriter()
    for before, wire in zip([None, *order], order, strict=False):
        writer.rotate(0.2, {wire: "Y"}, [] if before is None else [literal(before)])
        writer.rotate(0.1, {wire: "Y"})
    bits = draw(writer.finish(200), order, 0, 500, method="chain")
    assert bits[1:][bits[:-1] == 1].mean() == pytest.approx(math.sin(0.3 * math.pi) ** 2, abs=0.02)


def uncomputing_gates(seed, inputs, ancillas):
    """Phases that are put on by way of ancillas, between two layers of H."""
    rng, writer = Random(seed), GateWriter()
    for wire in range(inputs):
        writer.h(wire)
    for ancilla in range(inputs, inputs + ancillas):
        controls = [literal(wire) for wire in rng.sample(range(inputs), 2)]
        writer.x(ancilla, controls)
        writer.phase(rng.random(), [literal(ancilla), literal(rng.randrange(inputs))])
        writer.x(ancilla, controls)
    for wire in range(inputs):
        writer.h(wire)
    return writer.finish(inputs + ancillas)


@pytest.mark.parametrize("seed", range(4))
def test_steps_through_the_circuit_follow_the_true_distribution(seed):
    gates = uncomputing_gates(seed, 4, 3) if seed % 2 else random_gates(seed, 7, 40, floats=True)
    with Run() as run:
        plan = circuit_steps_method(gates, SHOTS, run).price(math.inf)
        bits = unpack(plan.draw(SHOTS, np.random.default_rng(seed), run), SHOTS)
    assert_distributed(gates, range(7), bits)


def test_uncomputed_ancillas_do_not_stop_the_steps():
    gates = uncomputing_gates(0, 40, 36)
    bits = draw(gates, range(76), 0, 64, method="stepwise", memory_limit=1 << 24)
    assert bits[:40].any()
    assert not bits[40:].any()


def test_rejection_conditions_on_projections():
    middle = GateWriter()
    middle.project(0, 1), middle.project(3, 0)
    first, second = (layered_gates(seed, 5, 2, floats=True) for seed in (0, 50))
    gates = concatenate([first, middle.finish(5), second])
    with Run() as run:
        (method,) = (
            m for m in routes.term_shot_methods(gates, [4, 1], 999, run) if m.name == "rejection"
        )
        bits = unpack(method.price(math.inf).draw(999, np.random.default_rng(0), run), 999)
    assert_distributed(gates, [4, 1], bits)
