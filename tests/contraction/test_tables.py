"""Every way of joining tables gives the state vector's value, in doubles and exactly."""

import numpy as np
import pytest

from sopsim import costs
from sopsim.contraction import exact
from sopsim.contraction.large_joins import tiled_joins
from sopsim.contraction.prepared import NO_OUTPUTS, PreparedSum
from sopsim.planning import tiling
from sopsim.planning.network import network_of
from sopsim.planning.plans import TreePlan
from sopsim.planning.schedule import TiledStep, schedule
from sopsim.reduction.build import reduce_gates
from tests.dense import gates_state
from tests.random_gates import (
    all_outputs,
    layered_gates,
    likely_amplitude,
    open_term,
    random_gates,
    random_tree,
    term_value,
)


def some_gates(seed):
    return layered_gates(seed, 8, 4) if seed % 3 == 0 else random_gates(seed, 7, 45)


@pytest.fixture(params=["as priced", "tiny tiles", "every transform"])
def layout(request, monkeypatch):
    if request.param == "tiny tiles":
        monkeypatch.setattr(
            tiling, "_tile", lambda whole, _: tiling.ProductShape(*(min(n, 1) for n in whole))
        )
        monkeypatch.setattr(tiling, "TILE_BITS", 3)
        monkeypatch.setattr(tiled_joins, "_SHARED_BITS", 6)
    if request.param == "every transform":
        monkeypatch.setattr(costs, "MOVED_ENTRY", 0.0)
        monkeypatch.setattr(costs, "TRANSFORMED_ENTRY", 0.0)
        monkeypatch.setattr(costs, "TILED_LAYOUT", 0.0)
        monkeypatch.setattr(tiling, "_BLAS_BITS", 1)


@pytest.mark.parametrize("seed", range(25))
def test_any_tree_gives_the_amplitude(seed, layout, run):
    term, value = likely_amplitude(some_gates(seed), seed, run)
    tree = random_tree(network_of(term), np.random.default_rng(seed), [0.2, 1][seed % 2])
    plan = TreePlan(term, [tree])
    assert PreparedSum(plan).values(NO_OUTPUTS, run).to_complex()[0] == pytest.approx(
        value, abs=1e-12
    )
    if tree.width <= 10:
        assert exact.evaluate(plan, term.num_variables, run) == exact.exact_value(term, run)


@pytest.mark.parametrize("is_open", [False, True])
@pytest.mark.parametrize("seed", range(12))
def test_any_tree_gives_the_state(seed, is_open, layout, run):
    gates = some_gates(seed)
    term, chosen = open_term(gates, run), slice(None, None, 1 if is_open else 37)
    tree = random_tree(network_of(term, is_open=is_open), np.random.default_rng(seed), 0.3)
    values = PreparedSum(TreePlan(term, [tree])).values(all_outputs(gates.num_wires)[chosen], run)
    assert np.allclose(values.to_complex(), gates_state(gates)[chosen], atol=1e-12)


def test_large_joins_are_tiled_and_right_in_both_rings(run):
    term, value = likely_amplitude(layered_gates(1, 18, 14), 1, run)
    plan = exact.plan_trees(term, run)
    steps = schedule(plan.trees[0], run).steps
    assert any(isinstance(step, TiledStep) and sum(step.work.tiles) for step in steps)
    assert PreparedSum(plan).values(NO_OUTPUTS, run).to_complex()[0] == pytest.approx(
        value, rel=1e-10
    )
    assert complex(exact.evaluate(plan, 160, run)) == pytest.approx(value, rel=1e-10)


def test_tables_neither_overflow_nor_underflow(run):
    gates = layered_gates(0, 2, 3000, floats=True)
    term = reduce_gates(gates, [0, 1], run)
    assert term.root_twos < -5000
    assert term_value(term, run) == pytest.approx(gates_state(gates)[2], abs=1e-10)
