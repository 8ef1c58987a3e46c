"""Compiled branching: fix so many parities that every branch is a Clifford sum.

A half turn is Clifford once all but two of its rows are known, a quarter turn once all but one are,
and any other factor once all are.
Where the same few parities settle many factors, as the controls of Toffoli gates tend to, the
branches are few. They need no tables, and are never reduced one by one.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sopsim import costs
from sopsim.bit_arrays import Words, bit_products, from_ints, pack, to_ints, unpack
from sopsim.echelon import Echelon
from sopsim.kernels.branching.lane_sums import (
    VALUE_VECTORS,
    WORD_BITS,
    Branches,
    CliffordFactors,
    LaneSpace,
    sum_lanes,
)
from sopsim.kernels.branching.parity_cover import Scores, cover, peel
from sopsim.kernels.extensions.bit_lanes import VECTOR_WORDS
from sopsim.kernels.reduction.workspace import LIMB_BITS
from sopsim.reduction.packed import PackedTerm
from sopsim.runtime.machine import empty_lines
from sopsim.runtime.run import Run

_MOST_PARITIES = 52  # so that branches can be counted in a word
_MOST_WEIGHTED = 24  # parities on which the other factors depend
_MOST_INTERNAL = 400
_MOST_ROWS = 2000
_MOST_ATTEMPTS = 32
_SEARCH_SHARE = 0.1
_VECTOR_LANES = 64 * VECTOR_WORDS
_QUARTER_SHIFT = LIMB_BITS - 2
ROWS_AT_ONCE = 1024  # of given variables, each of which has its tallies


@dataclass(frozen=True, eq=False)
class CliffordPlan:
    """The term's sum is 2^−num_idle · Σ_weighted weight · Σ_counted Σ_free Π factors.

    The given variables are the constant 1, the boundary variables and the weighted ones. The weight
    is the product of the term's factors `others`, whose rows over those are `other_rows`. Counted
    variables number at least `WORD_BITS`, of which `num_idle` are only there to fill a word.
    """

    term: PackedTerm
    factors: CliffordFactors
    others: Words
    other_rows: Words
    num_weighted: int
    num_counted: int
    num_idle: int
    num_free: int
    repeats: float
    is_exact: bool = False
    work: int = 0  # vectors handled for each vector of branches

    width = 0

    @property
    def num_given(self) -> int:
        return 1 + self.term.num_boundary + self.num_weighted

    @property
    def pieces(self) -> int:
        return 1 << (self.num_weighted + self.num_counted - self.num_idle)

    @property
    def word_seconds(self) -> float:
        """For 64 branches."""
        steps = len(self.factors.quarters) + self.num_free
        vector = costs.CLIFFORD_STEP * steps + costs.CLIFFORD_VECTOR * self.work
        row = costs.EXACT_CLIFFORD_ROW if self.is_exact else costs.CLIFFORD_ROW
        return vector / VECTOR_WORDS + row / 2 ** (self.num_counted - WORD_BITS)

    @property
    def seconds(self) -> float:
        words = self.repeats * 2.0 ** (self.num_weighted + self.num_counted - WORD_BITS)
        return costs.CLIFFORD_SUMS + words * self.word_seconds

    @property
    def memory(self) -> float:
        rows = min(self.repeats * 2**self.num_weighted, ROWS_AT_ONCE)
        return (
            costs.MODEL_THREADS
            * (self.num_free + 8)
            * (4 * VECTOR_WORDS * self.num_free + 48 * rows)
        )

    @property
    def remark(self) -> str:
        return f" in {self.pieces:,} branches"

    def new_space(self) -> LaneSpace:
        free, powers = self.num_free, (2 * self.num_free).bit_length()
        counts = [self.num_counted + self.num_given, VALUE_VECTORS + powers, free * (free + 1) // 2]
        sizes = [VECTOR_WORDS * count for count in [*counts, free, free, free, free]]
        room = empty_lines(sum(sizes)).view(np.int64)
        arrays = [room[start:end] for start, end in pairwise(accumulate(sizes, initial=0))]
        sets = np.empty((free + 2, self.factors.free.shape[1]), np.int64)
        return LaneSpace._make([*arrays, sets[0], sets[1], np.empty(free, np.int64), sets[2:]])


def _allowed_rows(term: PackedTerm) -> Words:
    """For each factor, how many rows may stay unknown with the factor being Clifford."""
    quarters, rest = np.divmod(term.angles[:, 0], 1 << _QUARTER_SHIFT)
    is_other = (rest != 0) | term.angles[:, 1:].any(axis=1)
    return np.where(is_other, 0, 2 - (quarters & 1))


def may_be_clifford(term: PackedTerm) -> bool:
    """A quick test, which most terms with no Toffoli gates fail."""
    if len(term.rows) == len(term.angles) or term.num_internal > _MOST_INTERNAL:
        return False
    is_other = np.repeat(_allowed_rows(term) == 0, term.sizes)
    weighted = int(np.count_nonzero(is_other & (term.owns > term.num_boundary)))
    return weighted <= min(_MOST_WEIGHTED, term.num_internal - 3) and len(term.rows) <= _MOST_ROWS


def cover_seconds(term: PackedTerm) -> float:
    steps = min(len(term.angles), term.num_internal, _MOST_PARITIES)
    return costs.COVER + costs.COVER_PAIR * steps * len(term.rows) * term.rows.size


def _parities(term: PackedTerm, allowed: Words, attempt: int, most: int) -> Words | None:
    """At most `most` parities to fix. Every other attempt narrows the choice by peeling first."""
    rows = term.rows & ~from_ints([(2 << term.num_boundary) - 1], term.rows.shape[1])
    columns, owners = rows.T.copy(), np.repeat(np.arange(len(allowed)), term.sizes)
    is_other, (seed, peels) = allowed == 0, divmod(attempt, 2)
    if peels:
        demand, is_freed = np.empty(term.num_variables + 1, np.int64), np.empty_like(owners)
        peel(columns, owners, allowed, seed, demand, is_freed)
        allowed = allowed - np.bincount(owners[is_freed > 0], minlength=len(allowed))
        columns[:, is_freed > 0] = 0
    fixed = np.empty((most, len(columns)), np.int64)
    scores = Scores(*np.empty((3, len(owners)), np.int64))
    count = cover(columns, owners, allowed, is_other, scores, seed, fixed)
    return None if count < 0 else fixed[:count]


def _substitution(term: PackedTerm, parities: Words, num_weighted: int) -> NDArray[np.uint8]:
    """The term's variables as parities of new ones: counted, given and free, in that order."""
    size, first_weighted = term.num_variables + 1, 1 + term.num_boundary
    num_counted = len(parities) - num_weighted
    names = [
        *range(num_counted + first_weighted, len(parities) + first_weighted),
        *range(num_counted),
    ]
    # Each equation says that a parity, in the high bits, equals a new variable, in the low ones.
    equations = [
        (row << size) | (1 << name) for row, name in zip(to_ints(parities), names, strict=True)
    ]
    solved = Echelon(-1 << size, equations).reduced()
    pivots = [pivot - size for pivot in solved]
    free = [v for v in range(first_weighted, size) if v + size not in solved]
    matrix = np.zeros((size, size), np.uint8)
    matrix[range(first_weighted), range(num_counted, num_counted + first_weighted)] = 1
    matrix[free, range(size - len(free), size)] = 1
    bits = unpack(from_ints([*solved.values()], 2 * parities.shape[1]), 2 * size)
    matrix[pivots] = bits[:, :size] + bit_products(pack(bits[:, size:]), pack(matrix.T))
    return matrix


def _plan(term: PackedTerm, allowed: Words, parities: Words, repeats: float) -> CliffordPlan:
    size, sizes, is_clifford = term.num_variables + 1, term.sizes, allowed > 0
    in_clifford = np.repeat(is_clifford, sizes)
    num_weighted = len(Echelon(-2 << term.num_boundary, to_ints(term.rows[~in_clifford])).by_pivot)
    num_counted, num_free = len(parities) - num_weighted, term.num_internal - len(parities)
    columns = pack(_substitution(term, parities, num_weighted).T)
    rows: NDArray[Any] = bit_products(term.rows, columns) & 1

    # Modulo 4, q(y) is yᵀ·(edges + linear)·y. Over the new variables, it becomes one factor for
    # each variable's edges to earlier ones, and one for its linear term.
    left: NDArray[Any] = bit_products(columns, term.quadratic)
    left += unpack(columns, size) * term.linear.astype(np.uint8)
    new_form: NDArray[Any] = bit_products(pack(left & 1), columns)
    new_form += 2 * bit_products(pack(left & 2), columns)
    units, linear = np.eye(size, dtype=np.uint8), new_form.diagonal() & 3
    earlier = new_form & np.tri(size, k=-1, dtype=np.uint8)
    pairs = np.stack((units, earlier), axis=1)[earlier.any(axis=1)]
    singles = linear > 0
    all_rows: NDArray[Any] = np.concatenate(
        (rows[in_clifford], pairs.reshape(-1, size), units[singles])
    )
    twos, ones = np.full(len(pairs), 2), np.ones(np.count_nonzero(singles), np.int64)
    quarters = term.angles[is_clifford, 0] >> _QUARTER_SHIFT

    num_fixed, num_idle = size - num_free, max(WORD_BITS - num_counted, 0)
    idle = np.zeros((len(all_rows), num_idle), np.uint8)
    factors = CliffordFactors(
        quarters=np.concatenate((quarters, twos, linear[singles]), dtype=np.int64),
        starts=np.cumsum(np.concatenate(([0], sizes[is_clifford], twos, ones))),
        fixed=pack(np.concatenate((idle, all_rows[:, :num_fixed]), axis=1)),
        free=pack(all_rows[:, num_fixed:]),
    )
    others = np.flatnonzero(~is_clifford), pack(rows[~in_clifford, num_counted:num_fixed])
    counts = num_weighted, num_counted + num_idle, num_idle, num_free
    return CliffordPlan(term, factors, *others, *counts, repeats)


def _with_work(plan: CliffordPlan, is_exact: bool) -> CliffordPlan:
    """Count the work on one vector of branches in which most variables are 1, a dense case."""
    given = pack(np.ones((VECTOR_WORDS, plan.num_given), np.uint8))
    tallies = np.zeros((VECTOR_WORDS, plan.num_free + 1, 2), np.int64)
    end = max(1 << (plan.num_counted - WORD_BITS), VECTOR_WORDS)
    branches = Branches(given, plan.num_counted)
    work = sum_lanes(plan.factors, branches, plan.new_space(), end - VECTOR_WORDS, end, tallies)
    return replace(plan, work=work, is_exact=is_exact)


class CoverSearch:
    """The fewest parities found so far, for a term that `may_be_clifford`."""

    def __init__(self, term: PackedTerm, repeats: float, is_exact: bool = False) -> None:
        self._term, self._allowed, self._is_exact = term, _allowed_rows(term), is_exact
        self._repeats = 1 if is_exact else repeats  # One count serves every embedding.
        self._parities: Words | None = None
        self._plan: CliffordPlan | None = None
        self._attempts = 0

    def _least_seconds(self, count: int) -> float:
        """About the least that it takes to sum the branches of this many parities."""
        free = max(self._term.num_internal - count, 0)
        vector = (
            costs.CLIFFORD_STEP * (len(self._allowed) + free) + costs.CLIFFORD_VECTOR * 3 * free**2
        )
        return self._repeats * vector * 2.0**count / _VECTOR_LANES

    def improve(self, run: Run, stake: float) -> CliffordPlan | None:
        """The best plan, unless that would cost more than `stake` seconds."""
        term = self._term
        while self._attempts < _MOST_ATTEMPTS:
            count = _MOST_PARITIES + 1 if self._parities is None else len(self._parities)
            at_stake = min(stake, self._least_seconds(count))
            if not count or self._attempts * cover_seconds(term) > _SEARCH_SHARE * at_stake:
                break
            run.check()
            if (found := _parities(term, self._allowed, self._attempts, count - 1)) is not None:
                self._parities, self._plan = found, None
            self._attempts += 1
        if self._parities is None or self._least_seconds(len(self._parities)) > stake:
            return None
        if self._plan is None:
            self._plan = _with_work(
                _plan(term, self._allowed, self._parities, self._repeats), self._is_exact
            )
        return self._plan
