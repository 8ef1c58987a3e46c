"""A prepared sum's values and derivatives, in lanes and item by item, against a state vector."""

import math
import pickle
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import numpy as np
import pytest

from sopsim import costs
from sopsim.circuits.angles import FreeAngle
from sopsim.circuits.gates import concatenate
from sopsim.circuits.writer import GateWriter
from sopsim.contraction.adjoints import Reversal
from sopsim.contraction.prepared import NO_OUTPUTS, PreparedSum, prepare, term_values
from sopsim.planning.network import network_of
from sopsim.planning.planner import plan_trees
from sopsim.planning.plans import TreePlan
from sopsim.reduction.build import reduce_gates
from sopsim.runtime.run import Run
from tests.dense import gates_state
from tests.random_gates import (
    all_outputs,
    layered_gates,
    open_term,
    random_gates,
    random_tree,
    with_free_angles,
)

SLOTS, STEP = 3, 1e-6


def some_gates(seed):
    gates = layered_gates(seed, 6, 3) if seed % 3 == 0 else random_gates(seed, 5, 40, floats=True)
    return with_free_angles(gates, seed, SLOTS)


def dense(gates, point):
    """The state, and the derivatives of its real part by each slot."""
    steps = STEP * np.eye(len(point))
    moved = [
        gates_state(gates.bound(point + s)) - gates_state(gates.bound(point - s)) for s in steps
    ]
    return gates_state(gates.bound(point)), np.array(moved).real.T / (2 * STEP)


def check(prepared, gates, seed, run, count=3):
    """At a random point, and at one where every free angle is Clifford or nearly all are."""
    rng = np.random.default_rng(seed)
    points = np.array([rng.normal(size=SLOTS), rng.integers(2, size=SLOTS) / 2])
    states, slopes = map(np.array, zip(*(dense(gates, point) for point in points), strict=True))
    at = rng.integers(2, size=count)
    index = np.argsort(-abs(states[0]))[rng.integers(24, size=count)]
    outputs = all_outputs(gates.num_wires)[index]
    values = prepared.values(outputs, run, points[at]).to_complex()
    assert values == pytest.approx(states[at, index], abs=1e-12)
    values, found = prepared.gradients(outputs, run, points[at])
    assert values == pytest.approx(states[at, index].real, abs=1e-12)
    assert found == pytest.approx(slopes[at, index], abs=1e-6)


@pytest.fixture
def without_lanes(monkeypatch):
    monkeypatch.setattr(costs, "LANE_JOIN", 1.0)


@pytest.mark.parametrize("seed", range(15))
def test_lanes_give_the_state_and_its_derivatives(seed, run):
    gates = some_gates(seed)
    plan = plan_trees(open_term(gates, run), run, separately=seed % 2)
    check(PreparedSum(plan), gates, seed, run, count=[1, 8, 75][seed % 3])


@pytest.mark.parametrize("seed", range(15))
def test_any_tree_runs_backwards(seed, without_lanes, run):
    gates = some_gates(seed)
    term = open_term(gates, run)
    tree = random_tree(network_of(term), np.random.default_rng(seed), [0, 0.3, 1, 0.1][seed % 4])
    check(PreparedSum(TreePlan(term, [tree])), gates, seed, run)


def test_independent_parts_each_get_the_product_of_the_rest(run):
    parts = [layered_gates(i, 2, 3).on_wires([2 * i, 2 * i + 1], 6) for i in range(3)]
    gates = with_free_angles(concatenate(parts), 1, SLOTS)
    plan = plan_trees(open_term(gates, run), run, separately=True)
    assert len(plan.trees) >= 3
    check(PreparedSum(plan), gates, 0, run)


def test_a_gradient_fits_in_the_memory_of_a_value_or_little_more(run):
    gates = with_free_angles(layered_gates(0, 6, 11), 0, SLOTS)
    plan = plan_trees(open_term(gates, run), run)
    (tree,) = plan.trees
    is_free = np.arange(tree.network.num_leaves) < tree.network.num_leaves - 1
    whole, in_segments = (Reversal.of(tree, is_free, ~is_free, n).layout[1] for n in (1, 4))
    assert in_segments < 0.7 * whole
    for entries in (0.8 * whole, 0.9 * in_segments):
        with Run({"memory_limit": 16 * entries}) as limited:
            check(PreparedSum(plan), gates, 0, limited, count=1)


def test_a_gradient_is_sliced_where_no_order_of_joins_fits(run):
    gates = with_free_angles(layered_gates(1, 12, 8), 1, SLOTS)
    plan = plan_trees(reduce_gates(gates, [0] * 12, run), run)
    point = np.array([[0.1, 0.2, 0.3]])
    expected = dense(gates, point[0])[1][0]
    # A gradient holds more than a value does, so a value's memory is too little.
    with Run({"memory_limit": plan.memory}) as limited:
        assert PreparedSum(plan).gradients(NO_OUTPUTS, limited, point)[1][0] == pytest.approx(
            expected, abs=1e-7
        )


@pytest.mark.parametrize("lanes", [True, False])
def test_a_long_sum_has_derivatives_where_its_value_is_zero(lanes, monkeypatch, run):
    monkeypatch.setattr(costs, "LANE_JOIN", 0.0 if lanes else 1.0)
    writer, count = GateWriter(), 1500
    for slot in range(count):
        writer.rotate(FreeAngle(slot, 1.0), {0: "Y"})
        writer.rotate(FreeAngle(count, 1.0), {0: "X"})
    prepared = prepare(reduce_gates(writer.finish(1), [1], run), 1, run)
    value, slopes = prepared.gradients(NO_OUTPUTS, run, np.zeros((1, count + 1)))
    assert value == pytest.approx(0, abs=1e-12)
    assert slopes[0] == pytest.approx([math.pi] * count + [0], abs=1e-8)


def test_lanes_keep_tiny_and_ordinary_values_apart(run):
    writer, count = GateWriter(), 60
    for wire in range(count):
        writer.rotate(FreeAngle(0, 1.0), {wire: "Y"})
    prepared = prepare(reduce_gates(writer.finish(count), [1] * count, run), 2, run)
    turns = np.array([[0.5], [1e-7]])
    mantissas, exponents = prepared.values(NO_OUTPUTS, run, turns)
    expected = count * np.log2(np.sin(math.pi * turns[:, 0]))
    assert np.log2(abs(mantissas)) + exponents == pytest.approx(expected, abs=1e-6)


def test_many_outputs_in_lanes_agree_with_one_at_a_time(run):
    term = open_term(layered_gates(2, 70, 1, floats=True), run)
    outputs = np.random.default_rng(0).integers(2, size=(300, 70), dtype=np.uint8)
    together = PreparedSum(plan_trees(term, run, 300)).values(outputs, run).to_complex()
    for row in (0, 63, 64, 299):
        alone = term_values(term, outputs[[row]], run).to_complex()[0]
        assert together[row] == pytest.approx(alone, rel=1e-10, abs=0)


@pytest.mark.parametrize("lanes", [True, False])
def test_it_is_pickled_and_shared_out(lanes, monkeypatch, run):
    monkeypatch.setattr(costs, "LANE_JOIN", 1e-4 if lanes else 1.0)
    monkeypatch.setattr(costs, "FREE_ITEM", 1.0)
    monkeypatch.setattr(costs, "DIRECT_JOIN", 1e-4)
    gates = some_gates(0)
    prepared = PreparedSum(plan_trees(open_term(gates, run), run))
    check(prepared, gates, 0, run, count=40)
    with ThreadPoolExecutor(2) as executor, Run({"executor": executor}) as remote:
        check(pickle.loads(pickle.dumps(prepared)), gates, 1, remote, count=40)


def test_free_angles_cancel_as_forms_and_never_by_value(run):
    def rotations(*angles):
        writer = GateWriter()
        for angle in angles:
            writer.rotate(angle, {0: "X", 1: "Y"})
        return reduce_gates(writer.finish(2), [0, 0], run)

    a, b = FreeAngle(0, 0.3), FreeAngle(1, 0.7, Fraction(1, 8))
    cancelled = rotations(a, b, a, -b, a * -2)
    assert (cancelled.num_variables, cancelled.free) == (0, None)
    assert set(rotations(a, b, -a).free.slots.tolist()) == {1}
    assert rotations(a, FreeAngle(1, -0.3)).num_variables > 0
