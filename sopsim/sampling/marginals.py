"""Sampling a few outputs of a part from the table of their probabilities.

That is the table of the doubled term, in which all that those outputs do not depend on cancels.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from numpy.typing import NDArray

from sopsim.bit_arrays import Words, submatrix, words_for
from sopsim.kernels.reduction.factor_angles import LIMB_MASK
from sopsim.planning.choose import Method
from sopsim.reduction.build import reduce_term
from sopsim.reduction.packed import PackedTerm
from sopsim.runtime.run import Run
from sopsim.sampling.draws import affine_values, coin_flips
from sopsim.sampling.parts import Part, unit_rows
from sopsim.sampling.shot_plan import ShotPlan
from sopsim.sampling.table import table_method


@dataclass(frozen=True)
class MarginalRoute:
    """`outputs` are rows over the variables that `table` draws. Those of unread outputs are 0."""

    table: ShotPlan
    outputs: Words
    seconds: float
    memory: float
    width: int

    def draw(self, shots: int, rng: np.random.Generator, run: Run) -> Words:
        variables = np.concatenate((coin_flips(1, shots, rng), self.table.draw(shots, rng, run)))
        return affine_values(self.outputs, variables, run)


def _doubled(term: PackedTerm, reported: NDArray[np.bool_]) -> PackedTerm:
    """A part times its conjugate, summed over the outputs that are not reported. Not reduced."""
    count, shared = term.num_variables + 1, term.num_boundary + 1
    total = 2 * count - shared
    variables, rows = np.arange(count), np.arange(len(term.rows))
    quadratic, linear = np.zeros((total, words_for(total)), np.int64), np.zeros(total, np.int64)
    copies = []
    for sign, renamed in (
        (1, variables),
        (-1, variables + (variables >= shared) * (count - shared)),
    ):
        quadratic[renamed] ^= submatrix(term.quadratic, variables, renamed, total)
        linear[renamed] += sign * term.linear
        copies.append(submatrix(term.rows, rows, renamed, total))
    negated, borrow = term.angles.copy(), np.zeros(len(term.angles), bool)
    for limb in reversed(range(negated.shape[1])):
        difference = -negated[:, limb] - borrow
        negated[:, limb], borrow = difference & LIMB_MASK, difference < 0
    return replace(
        term,
        linear=linear & 3,
        quadratic=quadratic,
        rows=np.concatenate(copies),
        starts=np.concatenate((term.starts[:-1], term.starts + len(rows))),
        angles=np.concatenate((term.angles, negated)),
        slacks=np.tile(term.slacks, 2),
        gates=np.tile(term.gates, 2),
        wires=np.tile(term.wires, 2),
        outputs=unit_rows(1 + np.flatnonzero(reported), total),
        output_wires=term.output_wires[reported],
    )


def marginal_method(part: Part, shots: int, run: Run) -> Method[ShotPlan]:
    @cache
    def table() -> tuple[Method[ShotPlan], Words]:
        term = reduce_term(_doubled(part.term, part.is_read), run)
        outputs = np.zeros((len(part.is_read), term.outputs.shape[1]), np.int64)
        outputs[part.is_read] = term.outputs
        return table_method(term, shots, run, holds_probabilities=True), outputs

    def price(stake: float) -> ShotPlan | None:
        if part.is_read.all() and run.method != "marginals":
            return None
        method, outputs = table()
        if method.look_seconds > stake or (plan := method.price(stake)) is None:
            return None
        return MarginalRoute(plan, outputs, plan.seconds, plan.memory, plan.width)

    return Method("marginals", price, 2 * part.look_seconds, searches=True)
