"""Writing a term as a sum of two simpler ones, each reduced again."""

from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from sopsim import costs
from sopsim.bit_arrays import Words, from_ints, unpack
from sopsim.planning.network import WIDEST_LEAF
from sopsim.reduction.build import OPEN, reduce_term
from sopsim.reduction.packed import PackedTerm, unpack_angle
from sopsim.runtime.run import Run

_MOST_SCORED_ROWS = 512


class TermBranch(NamedTuple):
    """The term counts e^(2πi·angle) − 1 times, or once if there is no angle."""

    angle: Fraction | None
    term: PackedTerm


def _restricted(term: PackedTerm, rows: Words, value: int, run: Run) -> PackedTerm:
    ends = np.repeat([OPEN, value], [len(term.outputs), len(rows)])
    outputs = np.concatenate((term.outputs, rows))
    return reduce_term(replace(term, outputs=outputs), run, ends)


def _busiest_parity(term: PackedTerm) -> Words:
    """The row that most products share, or else the variable that most short rows hold."""
    in_products = term.rows[np.repeat(term.sizes > 1, term.sizes)]
    if len(in_products):
        in_products[:, 0] &= ~1
        rows, counts = np.unique(in_products, axis=0, return_counts=True)
        return rows[[counts.argmax()]]
    # Every variable is in the row that owns it, so only the other rows tell them apart.
    shared = term.rows[term.owns == 0][:_MOST_SCORED_ROWS]
    holds = unpack(shared, term.num_variables + 1)[:, 1 + term.num_boundary :]
    scores = (1 / np.maximum(holds.sum(axis=1, dtype=np.float32), 1)) @ holds
    return from_ints([2 << (term.num_boundary + int(scores.argmax()))], term.rows.shape[1])


def branch(term: PackedTerm, side: int, run: Run) -> TermBranch:
    """Side 0 or 1 of a reduced term with internal variables.

    A wide factor splits as 1 + (e^(2πi·angle) − 1)·[its rows are all 1]. Else a parity is fixed.
    """
    sizes = term.sizes
    widest = int(sizes.argmax())
    if sizes[widest] <= WIDEST_LEAF:
        return TermBranch(None, _restricted(term, _busiest_parity(term), side, run))
    rest = term.with_factors(np.arange(len(sizes)) != widest)
    if side == 0:
        return TermBranch(None, reduce_term(rest, run))
    rows = term.rows[term.starts[widest] : term.starts[widest + 1]]
    return TermBranch(unpack_angle(term.angles[widest]), _restricted(rest, rows, 1, run))


def branch_seconds(term: PackedTerm) -> float:
    """About how long it takes to make one branch and look at it."""
    return costs.BRANCH + costs.BRANCH_ROW * len(term.rows) + costs.BRANCH_WORD * term.rows.size
