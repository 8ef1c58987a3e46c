"""A reduced term that is planned and scheduled once, and evaluated many times."""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sopsim.bit_arrays import pack, unpack
from sopsim.contraction.arena import contract, root_table
from sopsim.contraction.branch_sums import sum_branches
from sopsim.contraction.clifford_sums import clifford_values
from sopsim.contraction.large_joins import tiled_joins
from sopsim.contraction.number_systems import Doubles, Ring, Scaled, scalar
from sopsim.kernels.joins.small_joins import POWERS_OF_I
from sopsim.planning.choose import admit
from sopsim.planning.clifford_branching import CliffordPlan
from sopsim.planning.planner import plan_term, plan_trees
from sopsim.planning.plans import BranchPlan, Plan, TreePlan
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
        return PreparedSum(plan_trees(term, run, len(self.outputs))).values(self.outputs, run)

    def add(self, first: Scaled, second: Scaled, angle: Fraction | None) -> Scaled:
        if angle is not None:  # e^(2ia) − 1 = 2i·sin(a)·e^(ia), with no cancellation
            half = scalar(angle / 2, 0)[0]
            second = Scaled(second.mantissas * (2j * half.imag * half), second.exponents)
        return first.plus(second)


class _Price(NamedTuple):
    seconds: float
    memory: float
    width: int
    remark: str


class PreparedSum:
    """A plan, with its schedules."""

    def __init__(self, plan: Plan, count: int | None = None) -> None:
        self.plan, self.term = plan, plan.term
        trees = plan.trees if isinstance(plan, TreePlan) else []
        self._count = count or max((tree.repeats for tree in trees), default=1)
        self._is_open = any(tree.network.is_open for tree in trees)
        self.seconds, self.memory, self.width = plan.seconds, plan.memory, plan.width
        self._schedules: list[Schedule] | None = None

    def seconds_for(self, count: int) -> float:
        return self.seconds if self._is_open else self.seconds * count / self._count

    def values(self, outputs: Bits, run: Run) -> Scaled:
        plan, term, remark = self.plan, self.term, getattr(self.plan, "remark", "")
        admit(_Price(self.seconds_for(len(outputs)), self.memory, self.width, remark), run)
        if isinstance(plan, BranchPlan):
            return sum_branches(plan, _Arithmetic(outputs), run)
        mantissa, exponent = scalar(term.phase, term.root_twos)
        result = Scaled(np.zeros(len(outputs), np.complex128), np.full(len(outputs), exponent))
        values, possible = outputs, np.full(len(outputs), not term.is_zero)
        if outputs.shape[1]:
            values, possible = boundary_values(term, outputs)
        result.mantissas[possible] = mantissa
        if isinstance(plan, CliffordPlan):
            if possible.any():
                scale = Scaled(result.mantissas[possible], result.exponents[possible])
                product = scale.times(clifford_values(plan, values[possible], run))
                result.mantissas[possible], result.exponents[possible] = product
        elif plan.trees and possible.any():
            self._schedules = self._schedules or [schedule(tree, run) for tree in plan.trees]
            product = Scaled(result.mantissas[possible], result.exponents[possible])
            sums = _look_up if self._is_open else contract
            for steps in self._schedules:
                product = product.times(sums(steps, Doubles(), values[possible], run))
            result.mantissas[possible], result.exponents[possible] = product
        return result


def prepare(term: PackedTerm, count: int, run: Run, rival_seconds: float = math.inf) -> PreparedSum:
    plan = plan_term(term, run, count, whole_table=True, rival_seconds=rival_seconds)
    return PreparedSum(plan, count)


def term_values(term: PackedTerm, outputs: Bits, run: Run) -> Scaled:
    return prepare(term, len(outputs), run).values(outputs, run)


def term_value(term: PackedTerm, run: Run) -> complex:
    """The value of a closed term."""
    return complex(term_values(term, NO_OUTPUTS, run).to_complex()[0])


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
