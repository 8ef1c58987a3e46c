from fractions import Fraction
from random import Random

import numpy as np
import pytest

from sopsim import LimitError
from sopsim.bit_arrays import to_ints
from sopsim.circuits.angles import HALF, QUARTER
from sopsim.circuits.gates import concatenate, literal
from sopsim.circuits.writer import GateWriter
from sopsim.contraction import exact
from sopsim.contraction.prepared import NO_OUTPUTS, PreparedSum
from sopsim.echelon import Echelon
from sopsim.planning.choose import cheapest
from sopsim.planning.first_trees import GreedyStarts, Grouping, first_trees
from sopsim.planning.network import network_of
from sopsim.planning.planner import plan_trees, term_methods
from sopsim.planning.plans import BranchPlan, TreePlan
from sopsim.planning.search import anneal
from sopsim.planning.slicing import slice_once
from sopsim.reduction.build import reduce_gates
from sopsim.runtime.run import Run
from tests.dense import gates_state
from tests.random_gates import (
    all_outputs,
    layered_gates,
    likely_amplitude,
    open_term,
    random_gates,
    term_value,
)


def plan_term(term, run):
    return cheapest(term_methods(term, run, 1), run).candidate


@pytest.mark.parametrize("seed", range(5))
def test_ranks_are_the_ranks_of_the_cuts(seed, run):
    network = network_of(likely_amplitude(random_gates(seed, 10, 200), seed, run)[0])
    tree, edges = anneal(first_trees(network, 1)[0], 20, seed, run), to_ints(network.edges)
    starts = network.leaf_starts
    members = [set(range(starts[leaf], starts[leaf + 1])) for leaf in range(network.num_leaves)]
    for left, right in tree.joins:
        members.append(members[left] | members[right])
        outside = ~sum(1 << v for v in members[-1])
        rank = len(Echelon(outside, [edges[v] for v in members[-1]]).by_pivot)
        assert tree.ranks[len(members) - 1] == rank
    assert members[-1] == set(range(network.num_vertices))


def test_search_finds_a_chain_whose_qubits_are_shuffled(run):
    rng, writer = Random(0), GateWriter()
    order = rng.sample(range(200), 200)
    for layer in range(6):
        for wire in range(200):
            writer.h(wire), writer.phase(rng.random(), [literal(wire)])
        for at in range(layer % 2, 199, 2):
            writer.phase(HALF, [literal(order[at]), literal(order[at + 1])])
    assert plan_term(reduce_gates(writer.finish(200), [0] * 200, run), run).width <= 12


@pytest.mark.parametrize("grouping", Grouping)
@pytest.mark.parametrize("seed", range(3))
def test_every_greedy_start_gives_the_amplitude(grouping, seed, run):
    term, value = likely_amplitude(layered_gates(seed, 5, 14), seed, run)
    starts = GreedyStarts(network_of(term), 1)
    for attempt in range(3):
        plan = TreePlan(term, [starts.next_tree(grouping, attempt, run)])
        assert PreparedSum(plan).values(NO_OUTPUTS, run).to_complex()[0] == pytest.approx(value)


def test_wires_that_meet_as_a_tree_get_the_width_of_one_edge(run):
    """A wire, with its phases towards its parent, has twice that rank if it is joined whole."""
    rng, writer, wires, layers = Random(0), GateWriter(), 63, 12
    for layer in range(layers + 1):
        for wire in range(wires):
            writer.rotate(rng.random(), {wire: "X"})
        for wire in range(1, wires if layer < layers else 0):
            parent = [literal((wire - 1) // 2)]
            (
                writer.x(wire, parent),
                writer.phase(rng.random(), [literal(wire)]),
                writer.x(wire, parent),
            )
    assert plan_term(reduce_gates(writer.finish(wires), [0] * wires, run), run).width <= layers + 3


def test_a_plan_is_the_same_on_any_number_of_threads():
    plans = []
    for threads in (1, 3):
        with Run({"threads": threads}) as run:
            plans.append(plan_term(reduce_gates(layered_gates(0, 20, 8), [0] * 20, run), run))
    assert np.array_equal(plans[0].trees[0].joins, plans[1].trees[0].joins)


def test_components_are_planned_apart(run):
    halves = [layered_gates(seed, 5, 12, floats=True) for seed in (0, 1)] + [layered_gates(2, 1, 2)]
    moved = [half.on_wires(np.arange(half.num_wires) + 5 * i, 11) for i, half in enumerate(halves)]
    gates = concatenate(moved)
    term = open_term(gates, run)
    plan = plan_trees(term, run)
    assert len(plan.trees) == 3
    assert np.allclose(
        PreparedSum(plan).values(all_outputs(11), run).to_complex(), gates_state(gates)
    )


@pytest.mark.parametrize("seed", range(20))
def test_slices_add_up_to_the_same_value(seed, run):
    gates = layered_gates(seed, 8, 5) if seed % 2 else random_gates(seed, 8, 100)
    term, value = likely_amplitude(gates, seed, run)
    tree = first_trees(network_of(term), 1)[0]
    for _ in range(4):
        sliced = slice_once(tree, run) or tree
        assert sliced.width <= tree.width
        tree = sliced
    plan = TreePlan(term, [tree])
    assert PreparedSum(plan).values(NO_OUTPUTS, run).to_complex()[0] == pytest.approx(
        value, abs=1e-12
    )
    assert exact.evaluate(plan, term.num_variables, run) == exact.exact_value(term, run)


def test_a_plan_beyond_the_memory_limit_is_sliced_or_refused(run):
    term, value = likely_amplitude(layered_gates(3, 14, 12), 0, run)
    limit = plan_term(term, run).memory / 4
    with Run({"memory_limit": limit}) as tight:
        plan = plan_term(term, tight)
        assert plan.pieces > 1 and plan.memory <= limit
        assert term_value(term, tight) == pytest.approx(value, rel=1e-10)
    with Run({"memory_limit": 100}) as hopeless, pytest.raises(LimitError, match="memory_limit"):
        term_value(term, hopeless)


@pytest.mark.parametrize("seed", range(20))
def test_branches_add_up_to_the_same_value(seed, run):
    gates = layered_gates(seed, 6, 4) if seed % 4 == 0 else random_gates(seed, 7, 70)
    term, value = likely_amplitude(gates, seed, run)
    plan = BranchPlan(term, 3, 0.0, TreePlan(term, []))
    assert PreparedSum(plan).values(NO_OUTPUTS, run).to_complex()[0] == pytest.approx(
        value, abs=1e-12
    )
    assert exact.evaluate(plan, term.num_variables, run) == exact.exact_value(term, run)
    plan = BranchPlan(open_term(gates, run), 3, 0.0, plan.sample)
    values = PreparedSum(plan).values(all_outputs(gates.num_wires), run).to_complex()
    assert np.allclose(values, gates_state(gates))


def test_a_wide_gate_among_clifford_gates_is_split(run):
    """C†·(1 + (i − 1)|1…1⟩⟨1…1|)·C has too large a rank for tables, and is two Clifford sums."""
    rng, writer = Random(2), GateWriter()
    for _ in range(6000):
        a, b = rng.sample(range(150), 2)
        writer.h(a), writer.x(a, [literal(b)]), writer.phase(QUARTER, [literal(b)])
    before, after = writer.finish(150), writer.finish(150).take(np.arange(9000))
    wide = GateWriter()
    wide.phase(Fraction(1, 8), [literal(wire) for wire in range(140)])
    projection = GateWriter()
    for wire in range(140):
        projection.project(wire, 1)

    def amplitude(*middle):
        gates = concatenate([before, *middle, after])
        return reduce_gates(gates, [0] * 150, run)

    term = amplitude(wide.finish(150))
    assert isinstance(plan_term(term, run), BranchPlan)
    plain, projected = (
        exact.exact_value(t, run) for t in (amplitude(), amplitude(projection.finish(150)))
    )
    weight = exact.Cyclotomic.root(Fraction(1, 8)) - 1
    assert exact.exact_value(term, run) == plain + weight * projected != 0
