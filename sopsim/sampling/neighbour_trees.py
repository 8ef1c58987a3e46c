"""Planning a run of terms, each a little smaller than the one before, without searching afresh."""

from dataclasses import replace

import numpy as np

from sopsim import costs
from sopsim.bit_arrays import Words
from sopsim.planning.network import Network, network_of
from sopsim.planning.planner import plan_term
from sopsim.planning.plans import Plan, TreePlan
from sopsim.planning.search import anneal, sweep_seconds
from sopsim.planning.slicing import sliced_to_fit
from sopsim.planning.tree import Tree
from sopsim.reduction.packed import PackedTerm
from sopsim.runtime.run import Run

_SEARCH_SHARE = 0.1  # of a term's running time
_FEWEST_SWEEPS = 4
_FRESH_AFTER = 4.0  # a price that has fallen this many times may call for another kind of plan


def with_numbered_rows(term: PackedTerm) -> PackedTerm:
    """Each row gets a gate hint of its own, by which its leaf is known after more rules fire."""
    return replace(term, gates=np.argsort(np.argsort(term.gates, kind="stable")))


def _leaf_names(network: Network) -> list[int]:
    """The empty leaves have none."""
    starts: Words = network.leaf_starts[:-1]
    names: list[int] = np.minimum.reduceat(
        network.gates, starts[starts < network.num_vertices]
    ).tolist()
    return names


def _like(trees: list[Tree], network: Network, repeats: int) -> Tree:
    """The same joins, among the leaves that are left. Any new leaves are joined last."""
    unused = set(range(network.num_leaves))
    leaf_named = {name: leaf for leaf, name in enumerate(_leaf_names(network))}
    links: list[tuple[int, int]] = []

    def joined(left: int, right: int) -> int:
        if left < 0 or right < 0:
            return max(left, right)
        links.append((left, right))
        return network.num_leaves + len(links) - 1

    root = -1
    for tree in trees:
        nodes = [leaf_named.pop(name, -1) for name in _leaf_names(tree.network)]
        unused.difference_update(nodes)
        nodes += [-1] * (tree.network.num_leaves - len(nodes))
        for left, right in tree.joins.tolist():
            nodes.append(joined(nodes[left], nodes[right]))
        root = joined(root, nodes[-1])
    for leaf in sorted(unused):
        root = joined(root, leaf)
    return Tree.of(network, np.array(links), repeats)


class NeighbourPlanner:
    """Each term is to be evaluated `repeats` times. `plan` is the latest plan."""

    def __init__(self, plan: Plan, repeats: int, run: Run) -> None:
        self.plan, self._repeats, self._run = plan, repeats, run
        self._fresh_seconds = plan.seconds

    def _from_neighbour(self, term: PackedTerm, trees: list[Tree]) -> TreePlan:
        tree = _like(trees, network_of(term), self._repeats)
        seconds = _SEARCH_SHARE * min(tree.seconds, self.plan.seconds, costs.LONGEST_SEARCH)
        if (sweeps := int(seconds / sweep_seconds(tree))) >= _FEWEST_SWEEPS:
            annealed = anneal(tree, sweeps, len(term.rows), self._run)
            tree = annealed if annealed.seconds < tree.seconds else tree
        return TreePlan(term, [sliced_to_fit(tree, self._run)])

    def next(self, term: PackedTerm) -> Plan:
        plans: list[Plan] = []
        seconds = self.plan.seconds
        if isinstance(self.plan, TreePlan) and term.num_internal:
            plans.append(self._from_neighbour(term, self.plan.trees))
            seconds = plans[0].seconds
        has_fallen = costs.FRESH_PLAN < seconds < self._fresh_seconds / _FRESH_AFTER
        if not plans or has_fallen or seconds > 2 * self.plan.seconds + costs.FRESH_PLAN:
            plans.append(plan_term(term, self._run, self._repeats, rival_seconds=seconds))
            self._fresh_seconds = min(seconds, plans[-1].seconds)
        self.plan = min(plans, key=lambda plan: plan.seconds)
        return self.plan
