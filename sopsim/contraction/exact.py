"""The exact value of a reduced, closed term whose angles are all dyadic."""

from __future__ import annotations

from fractions import Fraction
from functools import partial

import numpy as np

from sopsim.bit_arrays import Words
from sopsim.contraction.arena import contract
from sopsim.contraction.branch_sums import sum_branches
from sopsim.contraction.clifford_sums import exact_clifford_value
from sopsim.contraction.join_programs import forward_program
from sopsim.contraction.number_systems import Residues
from sopsim.contraction.prepared import NO_OUTPUTS
from sopsim.contraction.sparse import sparse_sum
from sopsim.planning.choose import Method, admit, choose, mapped
from sopsim.planning.clifford_branching import CliffordPlan
from sopsim.planning.planner import plan_trees, term_methods
from sopsim.planning.plans import BranchPlan, TermPlan, TreePlan, tree_bytes
from sopsim.planning.schedule import schedule
from sopsim.planning.tree import Tree
from sopsim.reduction.packed import PackedTerm, unpack_angle
from sopsim.ring.cyclotomic import Cyclotomic
from sopsim.ring.modular import MAX_ORDER_BITS, Embeddings
from sopsim.runtime.run import Run

# Up to this order all components share one set of embeddings. Past it each gets its own ring.
_SMALL_ORDER_BITS = 6
_BITS_PER_PRIME = 23


def _order_bits(angles: Words) -> int:
    """log2 of the order of the smallest ring that holds these phases, and i."""
    finest = unpack_angle(np.bitwise_or.reduce(angles, axis=0))
    return max(finest.denominator.bit_length() - 1, 2)


def _repeats(term: PackedTerm, bound_bits: int) -> float:
    order_bits = _order_bits(term.angles)
    if order_bits > MAX_ORDER_BITS:
        return 1
    return ((bound_bits + 2) // _BITS_PER_PRIME + 1) << (order_bits - 2)


def _modular_product(trees: list[Tree], embeddings: Embeddings, run: Run) -> Cyclotomic:
    ring, which = Residues(embeddings), np.arange(embeddings.count)
    images, moduli = np.ones(1, np.int64), np.array(embeddings.primes)[:, None]
    for tree in trees:
        program = forward_program(schedule(tree, run))
        sums = contract(program, ring, NO_OUTPUTS, tree_bytes(tree), run)
        images = images * embeddings.images(ring.summed(sums, which, which).mantissas) % moduli
    return embeddings.recover(images)


def _product(trees: list[Tree], bound_bits: int, run: Run) -> Cyclotomic:
    order_bits = max(_order_bits(tree.network.angles) for tree in trees)
    # A sum with few factors has few terms, however large its ring.
    is_sparse = len(trees) == 1 and trees[0].network.num_leaves < order_bits > _SMALL_ORDER_BITS
    embeddings = None if is_sparse else Embeddings.for_bound(order_bits, bound_bits)
    if embeddings is not None:
        return _modular_product(trees, embeddings, run)
    value = Cyclotomic(1)
    for tree in trees:
        value *= sparse_sum(tree, run)
    return value


def evaluate(plan: TermPlan, bound_bits: int, run: Run) -> Cyclotomic:
    admit(plan, run)
    return _value(plan, bound_bits, run)


def _value(plan: TermPlan, bound_bits: int, run: Run) -> Cyclotomic:
    if isinstance(plan, BranchPlan):
        return sum_branches(plan, _ExactArithmetic(), run)
    term = plan.term
    value = Cyclotomic.root(term.phase) * Cyclotomic.sqrt2(term.root_twos) * int(not term.is_zero)
    if isinstance(plan, CliffordPlan):
        value *= exact_clifford_value(plan, run)
    elif len(plan.trees) > 1 and _needs_separate_rings(term):
        for tree in plan.trees:
            network = tree.network
            value *= _product([tree], int(np.count_nonzero(~network.is_fourier)) + 1, run)
    elif plan.trees:
        value *= _product(plan.trees, bound_bits, run)
    return value


def _needs_separate_rings(term: PackedTerm) -> bool:
    return _order_bits(term.angles) > _SMALL_ORDER_BITS


class _ExactArithmetic:
    def value_of(self, term: PackedTerm, run: Run) -> Cyclotomic:
        bound_bits = term.num_variables
        plan: TreePlan = plan_trees(
            term, run, _repeats(term, bound_bits), _needs_separate_rings(term)
        )
        return evaluate(plan, bound_bits, run)

    def add(self, first: Cyclotomic, second: Cyclotomic, angle: Fraction | None) -> Cyclotomic:
        return first + (second if angle is None else second * (Cyclotomic.root(angle) - 1))


def _bound_bits(term: PackedTerm, is_amplitude: bool) -> int:
    """A bound on the coefficients of the term's sum, as a power of two.

    Each coefficient is an average of the sum's Galois conjugates times roots of unity. A conjugate
    is a sum of 2^variables roots of unity. If the term is an amplitude of a unitary circuit, so is
    each of its conjugates, and then the scaled sum is at most 1.
    """
    if is_amplitude:
        return min(term.num_variables, max(-(term.root_twos // 2), 0))
    return term.num_variables


class ExactSum:
    """A plan for an exact value. Its caller admits it."""

    def __init__(self, is_amplitude: bool, plan: TermPlan) -> None:
        self._plan, self._bound_bits = plan, _bound_bits(plan.term, is_amplitude)
        self.seconds, self.memory, self.width = plan.seconds, plan.memory, plan.width
        self.remark: str = getattr(plan, "remark", "")

    def value(self, _: object, run: Run) -> Cyclotomic:
        return _value(self._plan, self._bound_bits, run)


def exact_sum_methods(term: PackedTerm, run: Run, *, is_amplitude: bool) -> list[Method[ExactSum]]:
    """`is_amplitude` promises that the term is ⟨x|U|y⟩, which saves some primes."""
    repeats = _repeats(term, _bound_bits(term, is_amplitude))
    methods = term_methods(
        term, run, repeats, separately=_needs_separate_rings(term), is_exact=True
    )
    return [mapped(method, partial(ExactSum, is_amplitude)) for method in methods]


def exact_value(term: PackedTerm, run: Run, *, is_amplitude: bool = False) -> Cyclotomic:
    plan = choose(exact_sum_methods(term, run, is_amplitude=is_amplitude), run).candidate
    admit(plan, run)
    return plan.value(None, run)
