"""Choosing how to evaluate a reduced term. Each idea is tried only if it could pay for itself."""

import math

import numpy as np

from sopsim.planning.branching import branch, branch_seconds
from sopsim.planning.network import Network, network_of
from sopsim.planning.plans import (
    ENTRY_BYTES,
    BranchPlan,
    Plan,
    TreePlan,
    expected_seconds,
    tree_bytes,
)
from sopsim.planning.search import TreeSearch
from sopsim.planning.slicing import slice_once
from sopsim.planning.stretches import fused
from sopsim.planning.tree import Tree
from sopsim.reduction.convert import may_match, reduce_nonlinearly
from sopsim.reduction.packed import PackedTerm
from sopsim.runtime.run import Run

_SMALL_COMPONENT = 24  # vertices; any tree over so few is cheap
_NONLINEAR_SECONDS_PER_ROW = 5e-4  # at stake, before the non-linear rules are worth their time
_MOST_NONLINEAR_STAKE = 10.0  # which keeps them off the largest terms, where they take seconds
_PROBE_BRANCHES = 300  # likewise for a look at branching, in the time to make one branch
_DEEPEST_BRANCHING = 40
_MOST_PROBE_SECONDS = 1.0
_PROBE_PATHS = 4
_READ_SECONDS = 4e-9  # to transform and read one entry of an open table
_REMOTE_SLICE_SECONDS = 4.0
_MOST_REMOTE_SLICES = 10  # log2
# A first look at the trees gets the effort that a job this long would.
_GLANCE_SECONDS = 0.1


def _parts(network: Network, separately: bool) -> list[Network]:
    """Large components are planned one by one, and small ones together unless `separately`."""
    labels = network.components
    is_alone = np.bincount(labels[network.leaf_of]) > (0 if separately else _SMALL_COMPONENT)
    if np.count_nonzero(is_alone) < 2:
        return [network]
    groups = [labels == label for label in np.flatnonzero(is_alone)]
    if not is_alone.all():
        groups.append(np.append(~is_alone, False)[labels])
    return [network.part(leaves, with_parameter_phase=i == 0) for i, leaves in enumerate(groups)]


class _Sketch:
    """A term, with a search under way for each of its parts."""

    def __init__(self, term: PackedTerm, repeats: float, separately: bool = False) -> None:
        parts = _parts(network_of(term), separately) if term.num_variables else []
        self.term, self._searches = term, [TreeSearch(part, repeats) for part in parts]

    def improved(self, run: Run, rival_seconds: float) -> TreePlan:
        return TreePlan(self.term, [s.improve(run, rival_seconds) for s in self._searches])

    def finished(self, run: Run, rival_seconds: float) -> TreePlan:
        trees = self.improved(run, rival_seconds).trees
        return TreePlan(self.term, [_fitted(tree, run) for tree in trees])


def _fitted(tree: Tree, run: Run) -> Tree:
    """Sliced until it fits in memory, and for an executor, until there is work to share out."""
    while expected_seconds(tree.seconds, run) <= run.work_limit:
        sliced_bits = tree.network.num_sliced
        too_large = tree.seconds > 1e-3 or bool(run.options)
        too_large = too_large and tree_bytes(tree) > run.memory_limit
        too_long = run.executor is not None and sliced_bits < _MOST_REMOTE_SLICES
        too_long = too_long and tree.seconds / tree.repeats / 2**sliced_bits > _REMOTE_SLICE_SECONDS
        sliced = slice_once(tree, run) if too_large or too_long else None
        if sliced is None or (not too_large and sliced.seconds > 1.5 * tree.seconds):
            break
        tree = sliced
    return (tree.network.num_sliced and fused(tree, tree.seconds, run)) or tree


def _probe_branching(
    term: PackedTerm, repeats: float, to_beat: float, run: Run
) -> BranchPlan | None:
    """Follow one line of branches, and find the depth at which all of them would cost least."""
    best, current, overhead, spent = None, term, 0.0, 0.0
    for depth in range(1, _DEEPEST_BRANCHING + 1):
        overhead += 2**depth * branch_seconds(current)
        spent += 3 * branch_seconds(current)
        is_futile = overhead > min(to_beat, 100 * run.work_limit) or spent > _MOST_PROBE_SECONDS
        if is_futile or not current.num_internal:
            break
        sides = [branch(current, side, run).term for side in (0, 1)]
        current = max(sides, key=lambda side: side.num_variables)
        rest = _Sketch(current, repeats).improved(run, 0.0)
        if (seconds := overhead + 2**depth * rest.seconds) < to_beat:
            best, to_beat = BranchPlan(term, depth, seconds, rest), seconds
    return best


def _repriced(plan: BranchPlan, repeats: float, run: Run) -> BranchPlan:
    """Many branches end early. The mean over random lines is an unbiased estimate (Knuth's)."""
    seconds, sides, sample = 0.0, np.random.default_rng(0), plan.sample
    for _ in range(_PROBE_PATHS):
        current, depth = plan.term, 0
        while depth < plan.depth and current.num_internal:
            depth += 1
            seconds += 2**depth * branch_seconds(current)
            current = branch(current, int(sides.integers(2)), run).term
        seconds += 2**depth * plan_trees(current, run, repeats).seconds
    return BranchPlan(plan.term, plan.depth, seconds / _PROBE_PATHS, sample)


def plan_trees(
    term: PackedTerm, run: Run, repeats: float = 1, separately: bool = False
) -> TreePlan:
    """A plan with no branching, for a term that is to be evaluated `repeats` times."""
    return _Sketch(term, repeats, separately).finished(run, math.inf)


def plan_term(
    term: PackedTerm,
    run: Run,
    repeats: float = 1,
    *,
    separately: bool = False,
    rival_seconds: float = math.inf,
) -> Plan:
    """The cheapest plan found. `rival_seconds` is the price of another way to the same answer."""
    glance, sketch = min(rival_seconds, _GLANCE_SECONDS), _Sketch(term, repeats, separately)
    seconds = sketch.improved(run, glance).seconds
    at_stake = min(seconds, rival_seconds, _MOST_NONLINEAR_STAKE)
    if at_stake > _NONLINEAR_SECONDS_PER_ROW * (len(term.rows) + 100) and may_match(term):
        simpler = reduce_nonlinearly(term, run)
        other = sketch if simpler is term else _Sketch(simpler, repeats, separately)
        # Fewer variables are better for branching, so they may cost a little more as tables.
        if (other_seconds := other.improved(run, glance).seconds) < 2 * seconds:
            sketch, seconds = other, other_seconds
    at_stake, branching = min(seconds, rival_seconds), None
    if at_stake > _PROBE_BRANCHES * branch_seconds(term):
        branching = _probe_branching(sketch.term, repeats, at_stake / 2, run)
    if branching is None:
        return sketch.finished(run, rival_seconds)
    branching = _repriced(branching, repeats, run)
    tables = sketch.finished(run, min(rival_seconds, branching.seconds))
    return tables if tables.seconds < branching.seconds else branching


def plan_table(
    term: PackedTerm, run: Run, rival_seconds: float, effort: float = math.inf
) -> TreePlan | None:
    """A plan for the term at all values of its outputs at once, if that fits in memory.

    The search goes on as if no more than `effort` seconds were at stake.
    """
    network = network_of(term, is_open=True)
    entries = 2.0 ** min(network.open_rank, 100)
    if 2 * ENTRY_BYTES * entries > run.memory_limit or _READ_SECONDS * entries > rival_seconds:
        return None
    plan = TreePlan(term, [TreeSearch(network, 1).improve(run, min(rival_seconds, effort))])
    return plan if plan.memory + ENTRY_BYTES * entries <= run.memory_limit else None


def table_seconds(plan: TreePlan) -> float:
    return plan.seconds + 4e-4 + _READ_SECONDS * 2.0 ** plan.trees[0].network.open_rank
