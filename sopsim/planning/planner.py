"""The methods that sum a reduced term, each with its price, for `choose` to pick from."""

import math
from functools import cached_property, partial

import numpy as np

from sopsim import costs
from sopsim.planning.branching import branch, branch_seconds
from sopsim.planning.choose import Method
from sopsim.planning.clifford_branching import CoverSearch, cover_seconds, may_be_clifford
from sopsim.planning.network import Network, network_of
from sopsim.planning.plans import ENTRY_BYTES, BranchPlan, TermPlan, TreePlan
from sopsim.planning.search import TreeSearch
from sopsim.planning.slicing import sliced_to_fit
from sopsim.planning.tree import Tree
from sopsim.reduction.convert import may_match, reduce_nonlinearly
from sopsim.reduction.packed import PackedTerm
from sopsim.runtime.run import Run

_SMALL_COMPONENT = 24  # vertices; any tree over so few is cheap
_PROBE_BRANCHES = 300  # a look at branching takes as long as making this many branches
_DEEPEST_BRANCHING = 40
_PROBE_PATHS = 4
_WORTH_SLICING = 8
_FEW_VARIABLES = 36  # tables over no more are likely to be small


def _parts(network: Network, separately: bool) -> list[Network]:
    """Large components are planned one by one, and small ones together unless `separately`."""
    labels = network.components
    is_alone = np.bincount(labels[network.leaf_of]) > (0 if separately else _SMALL_COMPONENT)
    if np.count_nonzero(is_alone) < 2:
        return [network]
    groups = [labels == label for label in np.flatnonzero(is_alone)]
    if not is_alone.all():
        groups.append(np.append(~is_alone, False)[labels])
    return [network.part(leaves, with_fixed_phase=i == 0) for i, leaves in enumerate(groups)]


class _TermSearch:
    """A term, with a search under way for each of its parts."""

    def __init__(self, term: PackedTerm, repeats: float, separately: bool = False) -> None:
        parts = _parts(network_of(term), separately) if term.num_variables else []
        self.term, self._searches = term, [TreeSearch(part, repeats) for part in parts]

    def improved(self, run: Run, stake: float) -> TreePlan:
        return TreePlan(self.term, [search.improve(run, stake) for search in self._searches])


def _sliced(plan: TreePlan, run: Run) -> TreePlan:
    return TreePlan(plan.term, [sliced_to_fit(tree, run) for tree in plan.trees])


def plan_trees(
    term: PackedTerm, run: Run, repeats: float = 1, separately: bool = False
) -> TreePlan:
    """A plan with no branching, for a term that is to be evaluated `repeats` times."""
    return _sliced(_TermSearch(term, repeats, separately).improved(run, math.inf), run)


def _probe_branching(
    term: PackedTerm, repeats: float, to_beat: float, run: Run
) -> BranchPlan | None:
    """Follow one path down the branches, to find the depth at which they would cost least."""
    best, current, overhead, spent = None, term, 0.0, 0.0
    for depth in range(1, _DEEPEST_BRANCHING + 1):
        overhead += 2**depth * branch_seconds(current)
        spent += 3 * branch_seconds(current)
        is_futile = overhead > min(to_beat, 100 * run.work_limit) or spent > costs.LONGEST_PROBE
        if (is_futile and depth > 1) or not current.num_internal:
            break
        sides = [branch(current, side, run).term for side in (0, 1)]
        current = max(sides, key=lambda side: side.num_variables)
        rest = _TermSearch(current, repeats).improved(run, 0.0)
        if (seconds := overhead + 2**depth * rest.seconds) < to_beat:
            best, to_beat = BranchPlan(term, depth, seconds, rest), seconds
    return best


def _repriced(plan: BranchPlan, repeats: float, run: Run) -> BranchPlan:
    """Many branches end early. The mean over random paths is an unbiased estimate (Knuth's)."""
    seconds, sides = 0.0, np.random.default_rng(0)
    for _ in range(_PROBE_PATHS):
        current, depth = plan.term, 0
        while depth < plan.depth and current.num_internal:
            depth += 1
            seconds += 2**depth * branch_seconds(current)
            current = branch(current, int(sides.integers(2)), run).term
        last = plan_trees(current, run, repeats)
        seconds += 2**depth * last.seconds
    sample = max(last, _sliced(plan.sample, run), key=lambda trees: trees.memory)
    return BranchPlan(plan.term, plan.depth, seconds / _PROBE_PATHS, sample)


class _Pricing:
    """What the methods for one term share: its first trees, and one try of the non-linear rules."""

    def __init__(
        self, term: PackedTerm, run: Run, repeats: float, separately: bool, is_exact: bool
    ) -> None:
        self._term, self._run, self._repeats, self._separately = term, run, repeats, separately
        self._may_simplify, self._is_exact = True, is_exact
        self._last_sliced: tuple[list[Tree], TreePlan] | None = None
        self.cover = CoverSearch(term, repeats, is_exact) if may_be_clifford(term) else None

    @cached_property
    def _search(self) -> _TermSearch:
        return _TermSearch(self._term, self._repeats, self._separately)

    def _simplify(self, stake: float) -> None:
        """Try the non-linear rules, once enough is at stake to pay for them."""
        price, first_stake = nonlinear_seconds(self._term), costs.SEARCH_STAKES[0]
        if not self._may_simplify or min(stake, costs.LONGEST_NONLINEAR_PASS) <= price:
            return
        seconds = self._search.improved(self._run, first_stake).seconds
        if seconds <= price:
            return
        self._may_simplify, term = False, self._term
        if may_match(term) and (simpler := reduce_nonlinearly(term, self._run)) is not term:
            other = _TermSearch(simpler, self._repeats, self._separately)
            # Fewer variables are better for branching, so they may cost a little more as tables.
            if other.improved(self._run, first_stake).seconds < 2 * seconds:
                self._search = other

    def rewriting(self, _: float) -> TreePlan | None:
        term = reduce_nonlinearly(self._term, self._run)
        return None if term.num_internal else plan_trees(term, self._run, self._repeats)

    def first_trees(self, stake: float) -> TreePlan | None:
        """With no search: only to spare a small job a look at the other methods."""
        plan = self._search.improved(self._run, 0.0)
        return _sliced(plan, self._run) if plan.seconds <= stake else None

    def tables(self, stake: float) -> TreePlan:
        self._simplify(stake)
        plan = self._search.improved(self._run, stake)
        # A plan that costs far more than is at stake will lose, or be asked for again.
        if plan.seconds > _WORTH_SLICING * stake:
            return plan
        if self._last_sliced is None or self._last_sliced[0] != plan.trees:
            self._last_sliced = plan.trees, _sliced(plan, self._run)
        return self._last_sliced[1]

    def branching(self, _: float) -> TermPlan | None:
        self._simplify(math.inf)
        tables, run = self._search.improved(self._run, 0.0), self._run
        if not tables.term.num_internal:
            return _sliced(tables, run)
        to_beat = math.inf if run.method == "branching" else tables.seconds / 2
        compiled, term = self.cover.improve(run, to_beat) if self.cover else None, tables.term
        if compiled is None and term is not self._term and may_be_clifford(term):
            compiled = CoverSearch(term, self._repeats, self._is_exact).improve(run, to_beat)
        to_beat = to_beat if compiled is None else min(to_beat, compiled.seconds / 2)
        plan = _probe_branching(term, self._repeats, to_beat, run)
        return compiled if plan is None else _repriced(plan, self._repeats, run)


def nonlinear_seconds(term: PackedTerm) -> float:
    return costs.NONLINEAR_PASS + costs.NONLINEAR_ROW * len(term.rows)


def open_table(term: PackedTerm, run: Run) -> Method[TreePlan]:
    """The term at all values of its outputs at once, if that fits in memory."""
    network = network_of(term, is_open=True)
    entries = 2.0 ** min(network.open_rank, 100)
    searches: list[TreeSearch] = []

    def price(stake: float) -> TreePlan | None:
        if not run.has_room_for(2 * ENTRY_BYTES * entries):
            return None
        searches[:] = searches or [TreeSearch(network, 1)]
        plan = TreePlan(term, [searches[0].improve(run, stake)])
        return plan if run.has_room_for(plan.memory) else None

    return Method("tables", price, costs.OPEN_TABLE_ENTRY * entries, searches=True)


def term_methods(
    term: PackedTerm,
    run: Run,
    repeats: float = 1,
    *,
    separately: bool = False,
    whole_table: bool = False,
    is_exact: bool = False,
) -> list[Method[TermPlan]]:
    """The ways to evaluate a term `repeats` times. A plan's own `term` may be a simpler one.

    `separately` gives each component its own tree. `whole_table` says that the repeats differ only
    in the term's outputs, so that they may all be read from one open table. `is_exact` says that
    they are the embeddings of one exact value.
    """
    pricing = _Pricing(term, run, repeats, separately, is_exact)
    if run.method == "rewriting":
        return [Method("rewriting", pricing.rewriting)]
    probe_seconds = _PROBE_BRANCHES * branch_seconds(term)
    methods: list[Method[TermPlan]] = []
    search_seconds = 0.0
    if pricing.cover is not None:
        # A short look at compiled branching goes before the search for a tree, which it may spare.
        # If it is very cheap, it spares a large term its first trees too.
        look_seconds, search_seconds = costs.CLIFFORD_PLAN + cover_seconds(term), costs.FIRST_TREES
        first_seconds = costs.FIRST_TREES if term.num_internal > _FEW_VARIABLES else 0.0
        improve = partial(pricing.cover.improve, run)
        if look_seconds < first_seconds:
            methods.append(Method("branching", lambda _: improve(first_seconds), look_seconds))
        methods.append(Method("tables", pricing.first_trees, first_seconds))
        methods.append(
            Method("branching", improve, max(look_seconds, first_seconds), searches=True)
        )
    methods.append(Method("tables", pricing.tables, search_seconds, searches=True))
    methods.append(Method("branching", pricing.branching, probe_seconds))
    if whole_table and repeats > 1 and term.num_boundary:
        methods.append(open_table(term, run))
    return methods
