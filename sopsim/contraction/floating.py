"""The value of a reduced term in complex doubles, at any number of values of its outputs."""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from sopsim.bit_arrays import pack, unpack
from sopsim.contraction.arena import contract, root_table
from sopsim.contraction.branch_sums import sum_branches
from sopsim.contraction.large_joins import tiled_joins
from sopsim.contraction.number_systems import Doubles, Ring, Scaled, scalar
from sopsim.kernels.joins.small_joins import POWERS_OF_I
from sopsim.planning.choose import admit
from sopsim.planning.planner import plan_term, plan_trees
from sopsim.planning.plans import BranchPlan, Plan
from sopsim.planning.schedule import Schedule, schedule
from sopsim.reduction.packed import PackedTerm
from sopsim.runtime.run import Run

Bits = NDArray[np.uint8]

NO_OUTPUTS: Bits = np.zeros((1, 0), np.uint8)
_LOOKUP_BATCH = 1 << 16


def _parities(bits: Bits, masks: Bits) -> NDArray[np.int64]:
    """For each row of bits, how many it shares with each mask."""
    return (bits.astype(np.float32) @ masks.T.astype(np.float32)).astype(np.int64)


def boundary_values(term: PackedTerm, outputs: Bits) -> tuple[Bits, NDArray[np.bool_]]:
    """The boundary variables that give each row of outputs, and whether any do."""
    rows = unpack(term.outputs, 1 + term.num_boundary)
    values = outputs[:, term.boundary] ^ rows[term.boundary, 0]
    others = np.ones(len(rows), bool)
    others[term.boundary] = False
    implied = _parities(values, rows[others, 1:]) + rows[others, 0] & 1
    return values, (implied == outputs[:, others]).all(axis=1) & (not term.is_zero)


@dataclass(frozen=True, eq=False)
class _Arithmetic:
    outputs: Bits

    def value_of(self, term: PackedTerm, run: Run) -> Scaled:
        return evaluate(plan_trees(term, run, len(self.outputs)), self.outputs, run)

    def add(self, first: Scaled, second: Scaled, angle: Fraction | None) -> Scaled:
        if angle is not None:  # e^(2ia) − 1 = 2i·sin(a)·e^(ia), with no cancellation
            half = scalar(angle / 2, 0)[0]
            second = Scaled(second.mantissas * (2j * half.imag * half), second.exponents)
        return first.plus(second)


def evaluate(plan: Plan, outputs: Bits, run: Run) -> Scaled:
    """Run a plan, after checking it against the limits."""
    admit(plan, run)
    if isinstance(plan, BranchPlan):
        return sum_branches(plan, _Arithmetic(outputs), run)
    term = plan.term
    mantissa, exponent = scalar(term.phase, term.root_twos)
    result = Scaled(np.zeros(len(outputs), np.complex128), np.full(len(outputs), exponent))
    values, possible = outputs, np.full(len(outputs), not term.is_zero)
    if outputs.shape[1]:
        values, possible = boundary_values(term, outputs)
    result.mantissas[possible] = mantissa
    if plan.trees and possible.any():
        product = Scaled(result.mantissas[possible], result.exponents[possible])
        for tree in plan.trees:
            sums = _look_up if tree.network.is_open else contract
            product = product.times(sums(schedule(tree, run), Doubles(), values[possible], run))
        result.mantissas[possible], result.exponents[possible] = product
    return result


def _look_up(steps: Schedule, ring: Ring, values: Bits, run: Run) -> Scaled:
    """Like `contract`, for an open network: make the whole table once and read from it."""
    network, count = steps.tree.network, steps.tree.network.num_vertices
    assert steps.readout is not None
    table, exponent = root_table(steps, ring, run)
    table = tiled_joins.read_table(table, steps.readout, 0.0, run)
    parities = unpack(steps.root_basis, len(network.linear))[:, count + 1 :]
    edges = unpack(network.adjacency[count + 1 :], len(network.linear))[:, count:]
    linear = network.linear[count + 1 :] + 2 * edges[:, 0]
    mantissas = np.empty(len(values), np.complex128)
    for start in range(0, len(values), _LOOKUP_BATCH):
        run.check()
        batch = values[start : start + _LOOKUP_BATCH]
        quarters = ((_parities(batch, edges[:, 1:]) + linear) * batch).sum(axis=1)
        places = pack((_parities(batch, parities) & 1).astype(np.uint8))[:, 0]
        mantissas[start : start + _LOOKUP_BATCH] = table[places] * POWERS_OF_I[quarters & 3]
    return Scaled(mantissas, np.full(len(values), exponent + steps.readout.twos))


def plan_outputs(
    term: PackedTerm, count: int, run: Run, rival_seconds: float = math.inf
) -> tuple[Plan, float]:
    """The cheaper way to `count` values of an open term, one by one or from its whole table."""
    plan = plan_term(term, run, count, whole_table=True, rival_seconds=rival_seconds)
    return plan, plan.seconds


def term_values(term: PackedTerm, outputs: Bits, run: Run) -> Scaled:
    return evaluate(plan_outputs(term, len(outputs), run)[0], outputs, run)


def term_value(term: PackedTerm, run: Run) -> complex:
    """The value of a closed term."""
    return complex(term_values(term, NO_OUTPUTS, run).to_complex()[0])
