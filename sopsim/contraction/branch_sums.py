"""Adding up the branches of a branching plan, in any number system."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from typing import Generic, Protocol, TypeVar

from sopsim.planning.branching import branch
from sopsim.planning.plans import BranchPlan
from sopsim.reduction.packed import PackedTerm
from sopsim.runtime.executors import is_remote, map_remotely
from sopsim.runtime.run import Run

Value = TypeVar("Value")

_MOST_REMOTE_DEPTH = 8


class Arithmetic(Protocol[Value]):
    def value_of(self, term: PackedTerm, run: Run) -> Value:
        """Plan and evaluate a term without branching."""

    def add(self, first: Value, second: Value, angle: Fraction | None) -> Value:
        """first + second, with the second weighted as a `Branch` says."""


@dataclass(frozen=True)
class _Descent(Generic[Value]):
    arithmetic: Arithmetic[Value]
    depth: int

    def total(self, term: PackedTerm, run: Run, worth: float = 0.0) -> Value:
        if not self.depth or not term.num_internal:
            with run.paid_for(worth):
                return self.arithmetic.value_of(term, run)
        below = _Descent(self.arithmetic, self.depth - 1)
        first = below.total(branch(term, 0, run).term, run, worth / 2)
        angle, second = branch(term, 1, run)
        return self.arithmetic.add(first, below.total(second, run, worth / 2), angle)


def sum_branches(plan: BranchPlan, arithmetic: Arithmetic[Value], run: Run) -> Value:
    if not is_remote(run, plan.seconds, is_divided=True):
        return _Descent(arithmetic, plan.depth).total(plan.term, run, plan.seconds)
    # The top levels are made here, numbered as in a heap, and their tips go to the executor.
    top = min(plan.depth, _MOST_REMOTE_DEPTH)
    tips, angles = {1: plan.term}, {}
    for node in range(1, 1 << top):
        if node in tips and tips[node].num_internal:
            term = tips.pop(node)
            tips[2 * node] = branch(term, 0, run).term
            angles[node], tips[2 * node + 1] = branch(term, 1, run)
    below = _Descent(arithmetic, plan.depth - top)
    values = dict(
        zip(tips, map_remotely(below.total, [*tips.values()], plan.seconds, run), strict=True)
    )
    for node, angle in reversed(angles.items()):
        values[node] = arithmetic.add(values[2 * node], values[2 * node + 1], angle)
    return values[1]
