"""A reduced term that is planned and scheduled once, and then evaluated for batches of inputs.

Its inputs are the bits of its outputs and the values of its free angles' slots. A bit that only
decides a sign, such as a fault or an earlier outcome, is one more output.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property, partial, reduce
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sopsim import costs
from sopsim.bit_arrays import BitRows, unpack
from sopsim.circuits.parameters import Points
from sopsim.contraction.branch_sums import sum_branches
from sopsim.contraction.clifford_sums import clifford_values
from sopsim.contraction.number_systems import Scaled, scalar
from sopsim.contraction.open_tables import OpenTable, overlaps
from sopsim.contraction.tree_sums import GRADIENT_JOINS, TreeSum
from sopsim.errors import UnsupportedError
from sopsim.kernels.extensions.simd import LINE
from sopsim.planning.choose import Method, admit, cheapest, mapped
from sopsim.planning.clifford_branching import CliffordPlan
from sopsim.planning.planner import plan_trees, term_methods
from sopsim.planning.plans import BranchPlan, TermPlan, TreePlan
from sopsim.reduction.packed import PackedTerm
from sopsim.runtime.run import Run

NO_OUTPUTS: BitRows = np.zeros((1, 0), np.uint8)
NO_SLOTS: Points = np.zeros((1, 0))
_MOST_BATCH_INPUTS = 1 << 22


def boundary_values(term: PackedTerm, outputs: BitRows) -> tuple[BitRows, NDArray[np.bool_]]:
    """The boundary variables that give each row of outputs, and whether any do."""
    rows = unpack(term.outputs, 1 + term.num_boundary)
    values = outputs[:, term.boundary] ^ rows[term.boundary, 0]
    others = np.ones(len(rows), bool)
    others[term.boundary] = False
    implied = (overlaps(values, rows[others, 1:]) + rows[others, 0]) & 1
    return values, (implied == outputs[:, others]).all(axis=1) & (not term.is_zero)


class Price(NamedTuple):
    """One evaluation, as `admit` takes it."""

    seconds: float
    memory: float
    width: int
    remark: str = ""


class _NonzeroRows(NamedTuple):
    """The rows of a batch at which the term can be other than 0, with the term's scale at each."""

    is_possible: NDArray[np.bool_] | None  # None if all are
    boundary: BitRows
    slot_values: Points
    scale: Scaled

    def spread(self, rows: NDArray[Any]) -> NDArray[Any]:
        """With zeros for the other rows."""
        if self.is_possible is None:
            return rows
        whole = np.zeros((len(self.is_possible), *rows.shape[1:]), rows.dtype)
        whole[self.is_possible] = rows
        return whole


def _product(scale: Scaled, sums: list[Scaled]) -> Scaled:
    """The scale is near 1, so the last product needs no normalising."""
    if not sums:
        return scale
    mantissas, exponents = reduce(Scaled.times, sums)
    return Scaled(scale.mantissas * mantissas, scale.exponents + exponents)


class PreparedSum:
    """A plan, with all that is laid out to run it. It can be pickled, and used on several threads.

    As a candidate, it is priced for so many `calls` for `count` values. If it `keeps_table`, a
    plan that reads its values from one open table holds on to that between calls.
    """

    keeps_table = False

    def __init__(
        self, plan: TermPlan, count: int | None = None, with_gradient: bool = False, calls: int = 1
    ) -> None:
        self.plan, self.term = plan, plan.term
        trees = plan.trees if isinstance(plan, TreePlan) else []
        count = count or max((round(tree.repeats) for tree in trees), default=1)
        self._count = count * calls
        self._open_tree = trees[0] if trees and trees[0].network.is_open else None
        self._parts = [] if self._open_tree else [TreeSum(tree, self.term.free) for tree in trees]
        self._table: OpenTable | None = None
        self.seconds = plan.seconds
        if self._parts:
            self.seconds = calls * self.seconds_for(count, with_gradient) + costs.TREE * len(trees)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_table": None}

    @cached_property
    def memory(self) -> float:
        return self.plan.memory

    @cached_property
    def width(self) -> int:
        return self.plan.width

    @cached_property
    def pieces(self) -> int:
        return self.plan.pieces

    @cached_property
    def remark(self) -> str:
        return getattr(self.plan, "remark", "")

    def seconds_for(self, count: int, with_gradient: bool = False) -> float:
        if self._open_tree:
            return costs.OPEN_TABLE_ENTRY * count if self._table else self.plan.seconds
        if not self._parts:
            return self.plan.seconds * count / self._count
        return sum(part.seconds_for(count, with_gradient) for part in self._parts)

    @cached_property
    def _scale(self) -> tuple[complex, int]:
        return scalar(self.term.phase, self.term.root_twos)

    @cached_property
    def _phase_turns(self) -> Points | None:
        """What each of the first slots adds to the constant phase."""
        free = self.term.free
        if free is None or not (chosen := free.factors == len(self.term.angles)).any():
            return None
        return np.bincount(free.slots[chosen], free.scales[chosen]).astype(float)

    def _batch(self, outputs: BitRows, slot_values: Points) -> _NonzeroRows:
        count = len(slot_values) if len(outputs) == 1 else len(outputs)
        boundary, is_possible = np.empty((count, 0), np.uint8), None
        if len(slot_values) != count:
            slot_values = np.repeat(slot_values, count, axis=0)
        if outputs.shape[1] or self.term.is_zero:
            boundary, is_possible = boundary_values(self.term, outputs)
            if len(outputs) != count:
                boundary, is_possible = np.repeat(boundary, count, 0), np.repeat(is_possible, count)
            if is_possible.all():
                is_possible = None
            else:
                boundary, slot_values = boundary[is_possible], slot_values[is_possible]
        mantissa, exponent = self._scale
        mantissas = np.full(len(boundary), mantissa, np.complex128)
        if self._phase_turns is not None:
            turns = slot_values[:, : len(self._phase_turns)] @ self._phase_turns
            mantissas *= np.exp((turns - np.rint(turns)) * (math.tau * 1j))
        scale = Scaled(mantissas, np.full(len(boundary), exponent))
        return _NonzeroRows(is_possible, boundary, slot_values, scale)

    def _sums(self, batch: _NonzeroRows, run: Run) -> list[Scaled]:
        """The values of the independent parts."""
        if not len(batch.boundary):
            return []
        if isinstance(self.plan, CliffordPlan):
            return [clifford_values(self.plan, batch.boundary, run)]
        if self._open_tree:
            table = self._table or OpenTable(self._open_tree, run)
            self._table = table if self.keeps_table else None
            return [table.values(batch.boundary, run)]
        return [part.values(batch.boundary, batch.slot_values, run) for part in self._parts]

    def values(self, outputs: BitRows, run: Run, slot_values: Points = NO_SLOTS) -> Scaled:
        """Admit a batch, and `evaluate` it."""
        seconds = self.seconds_for(max(len(outputs), len(slot_values)))
        admit(Price(seconds, self.memory, self.width, self.remark), run)
        return self.evaluate(outputs, run, slot_values)

    def evaluate(self, outputs: BitRows, run: Run, slot_values: Points = NO_SLOTS) -> Scaled:
        """The term at each row of outputs and of slots. Either may have one row for all."""
        if isinstance(self.plan, BranchPlan):
            once = sum_branches(self.plan, _FloatArithmetic(outputs), run)
            copies = len(slot_values) if len(outputs) == 1 else 1
            return Scaled._make(np.repeat(part, copies) for part in once)
        batch = self._batch(outputs, slot_values)
        return Scaled(*map(batch.spread, _product(batch.scale, self._sums(batch, run))))

    def at_each_point(
        self, outputs: BitRows, slot_values: Points, run: Run
    ) -> NDArray[np.complex128]:
        """A row for each row of slots, and a column for each row of outputs."""
        if self.term.free is None:
            return np.repeat(self.evaluate(outputs, run).to_complex()[None], len(slot_values), 0)
        if len(outputs) == 1:
            return self.evaluate(outputs, run, slot_values).to_complex()[:, None]
        values = np.empty(len(slot_values) * len(outputs), np.complex128)
        size = max(1, _MOST_BATCH_INPUTS // (outputs.shape[1] + slot_values.shape[1]))
        for start in range(0, len(values), size):
            point, row = np.divmod(np.arange(start, min(start + size, len(values))), len(outputs))
            batch = self.evaluate(outputs[row], run, slot_values[point])
            values[start : start + size] = batch.to_complex()
        return values.reshape(len(slot_values), len(outputs))

    def gradients(self, outputs: BitRows, run: Run, slot_values: Points) -> tuple[Points, Points]:
        """The real parts of what `evaluate` gives, and their derivatives by each slot."""
        if self.term.free is None:
            reals = self.evaluate(outputs, run, slot_values).to_complex().real
            return reals, np.zeros((len(reals), slot_values.shape[1]))
        batch = self._batch(outputs, slot_values)
        parts, seeds, total = self._parts if len(batch.boundary) else [], [batch.scale], batch.scale
        if len(parts) > 1:  # A part's seed is the product of all the rest.
            sums = self._sums(batch, run)
            before = accumulate(sums[:-1], Scaled.times, initial=batch.scale)
            after = accumulate(sums[:0:-1], Scaled.times, initial=Scaled.full(len(total[0]), 1))
            seeds = list(map(Scaled.times, before, reversed(list(after))))
        slopes = np.zeros_like(batch.slot_values)
        for part, seed in zip(parts, seeds, strict=False):
            value, own = part.gradients(batch.boundary, batch.slot_values, seed, run)
            slopes += own
            total = Scaled(seed.mantissas * value.mantissas, seed.exponents + value.exponents)
        values = total.to_complex()
        if (turns := self._phase_turns) is not None:
            slopes[:, : len(turns)] -= math.tau * values.imag[:, None] * turns
        return batch.spread(values.real), batch.spread(slopes)


@dataclass(frozen=True, eq=False)
class _FloatArithmetic:
    outputs: BitRows

    def value_of(self, term: PackedTerm, run: Run) -> Scaled:
        return PreparedSum(plan_trees(term, run, len(self.outputs))).values(self.outputs, run)

    def add(self, first: Scaled, second: Scaled, angle: Fraction | None) -> Scaled:
        if angle is not None:  # e^(2ia) − 1 = 2i·sin(a)·e^(ia), with no cancellation
            half = scalar(angle / 2, 0)[0]
            second = Scaled(second.mantissas * (2j * half.imag * half), second.exponents)
        return first.plus(second)


def sum_methods(
    term: PackedTerm, count: int, run: Run, *, with_gradient: bool = False, calls: int = 1
) -> list[Method[PreparedSum]]:
    """The ways to so many calls for `count` values. Free angles rule out all but trees."""
    is_free = term.free is not None
    prepared = partial(
        PreparedSum, count=count, with_gradient=with_gradient and is_free, calls=calls
    )
    if not term.num_variables:
        return [Method("tables", lambda _: prepared(TreePlan(term, [])))]
    repeats = count * calls * (GRADIENT_JOINS if with_gradient and is_free else 1)
    methods = term_methods(term, run, repeats, whole_table=not is_free)
    if is_free:
        methods = [m for m in methods if m.name == "tables" and run.method != "branching"]
    if is_free or count >= LINE:
        # A search takes what no tree can save from the stake, and in lanes that is far less.
        unsaved = costs.LEAST_JOIN * len(term.angles) * repeats * (1 - 1 / LINE)
        methods = [_with_more_at_stake(m, unsaved) if m.name == "tables" else m for m in methods]
    return [mapped(method, prepared) for method in methods]


def _with_more_at_stake(method: Method[TermPlan], seconds: float) -> Method[TermPlan]:
    return replace(method, price=lambda stake: method.price(stake and stake + seconds))


def prepare(term: PackedTerm, count: int, run: Run, rival_seconds: float = math.inf) -> PreparedSum:
    """The cheapest of `sum_methods`. `rival_seconds` is the price of another way to the values."""
    if (choice := cheapest(sum_methods(term, count, run), run, rival_seconds)) is None:
        raise UnsupportedError(f"method {run.method!r} cannot do this job within its limits")
    return choice.candidate


def term_values(term: PackedTerm, outputs: BitRows, run: Run) -> Scaled:
    return prepare(term, len(outputs), run).values(outputs, run)
