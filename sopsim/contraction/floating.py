"""The former names of `prepared`."""

import math

from sopsim.contraction.number_systems import Scaled
from sopsim.contraction.prepared import (
    NO_OUTPUTS,
    Bits,
    PreparedSum,
    boundary_values,
    prepare,
    term_value,
    term_values,
)
from sopsim.planning.plans import Plan
from sopsim.reduction.packed import PackedTerm
from sopsim.runtime.run import Run

__all__ = ["NO_OUTPUTS", "Bits", "boundary_values", "term_value", "term_values"]


def evaluate(plan: Plan, outputs: Bits, run: Run) -> Scaled:
    return PreparedSum(plan, len(outputs)).values(outputs, run)


def plan_outputs(
    term: PackedTerm, count: int, run: Run, rival_seconds: float = math.inf
) -> tuple[Plan, float]:
    prepared = prepare(term, count, run, rival_seconds)
    return prepared.plan, prepared.seconds
