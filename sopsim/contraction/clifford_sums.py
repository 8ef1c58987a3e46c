"""Running a plan of compiled branching, in doubles or exactly.

The kernel only counts, so both are exact until the counts are weighted.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from sopsim import costs
from sopsim.bit_arrays import Words, bit_products, pack
from sopsim.contraction.arena import share_out
from sopsim.contraction.number_systems import Scaled
from sopsim.kernels.branching.lane_sums import WORD_BITS, Branches, sum_lanes
from sopsim.kernels.extensions.bit_lanes import VECTOR_WORDS
from sopsim.planning.clifford_branching import ROWS_AT_ONCE, CliffordPlan
from sopsim.reduction.packed import unpack_angle
from sopsim.ring.cyclotomic import Cyclotomic
from sopsim.runtime.run import Run

Result = TypeVar("Result")


@dataclass(frozen=True, eq=False)
class _CliffordSumJob:
    """Words of 64 branches are numbered by boundary values, weighted variables and counted ones."""

    plan: CliffordPlan
    boundary: NDArray[np.uint8]

    @property
    def _angles(self) -> list[Fraction]:
        return [unpack_angle(limbs) for limbs in self.plan.term.angles[self.plan.others]]

    @property
    def num_words(self) -> int:
        return len(self.boundary) << (self.plan.num_weighted + self.plan.num_counted - WORD_BITS)

    def _words(self, vectors: range) -> range:
        return range(VECTOR_WORDS * vectors.start, min(VECTOR_WORDS * vectors.stop, self.num_words))

    def _tallies(self, words: range, run: Run) -> Iterator[tuple[Words, NDArray[np.bool_], Words]]:
        """For rows of given variables: their sums, which other factors apply, and their tallies."""
        plan, space = self.plan, self.plan.new_space()
        shift, sizes = plan.num_counted - WORD_BITS, plan.term.sizes[plan.others]
        vectors = math.ceil(costs.CLIFFORD_CALL / plan.word_seconds / VECTOR_WORDS)
        stride = min(VECTOR_WORDS * vectors, ROWS_AT_ONCE << shift)
        for start in range(words.start, words.stop, stride):
            run.check()
            end = min(start + stride, words.stop)
            first_row, end_row = start >> shift, ((end - 1) >> shift) + 1
            # Python's integers count the words, which may be more than a word can.
            first_sum, first_weighted = divmod(first_row, 1 << plan.num_weighted)
            rows = first_weighted + np.arange(end_row - first_row)
            sums = first_sum + (rows >> plan.num_weighted)
            given = np.ones((len(rows), plan.num_given), np.uint8)
            given[:, 1 : 1 + plan.term.num_boundary] = self.boundary[sums]
            weighted = (rows[:, None] >> np.arange(plan.num_weighted)) & 1
            given[:, 1 + plan.term.num_boundary :] = weighted
            tallies = np.zeros((len(rows), plan.num_free + 1, 2), np.int64)
            branches, offset = Branches(pack(given), plan.num_counted), first_row << shift
            sum_lanes(plan.factors, branches, space, start - offset, end - offset, tallies)
            applies = np.zeros((len(rows), 0), bool)
            if len(sizes):
                parities = bit_products(branches.given, plan.other_rows) & 1
                applies = np.logical_and.reduceat(parities, np.cumsum(sizes) - sizes, axis=1)
            run.progress.advance((end - start) * plan.word_seconds)
            yield sums, applies, tallies

    def in_doubles(self, vectors: range, run: Run) -> tuple[int, NDArray[np.complex128]]:
        """The first sum that these vectors belong to, and their part of each from there on."""
        plan, words = self.plan, self._words(vectors)
        powers = np.cumprod(np.full(2 * plan.num_free + 1, 1 + 1j))[plan.num_free :] / (1 + 1j)
        phases = np.exp([math.tau * 1j * (angle - round(angle)) for angle in self._angles])
        shift = plan.num_weighted + plan.num_counted - WORD_BITS
        first = words.start >> shift
        totals = np.zeros(((words.stop - 1) >> shift) + 1 - first, np.complex128)
        for sums, applies, tallies in self._tallies(words, run):
            values = (tallies.astype(np.float64).view(np.complex128)[..., 0] * powers).sum(axis=1)
            np.add.at(totals, sums - first, values * np.where(applies, phases, 1).prod(axis=1))
        return first, totals

    def exactly(self, vectors: range, run: Run) -> Cyclotomic:
        angles, root = self._angles, 1 + Cyclotomic.root(Fraction(1, 4))
        order = max((angle.denominator for angle in angles), default=1)
        steps = np.array([int(angle * order) for angle in angles], object)
        by_step: dict[int, Words | int] = defaultdict(int)
        for _, applies, tallies in self._tallies(self._words(vectors), run):
            for step, tally in zip(applies @ steps % order, tallies, strict=True):
                by_step[step] += tally
        values = []
        for step, tally in by_step.items():
            run.check()
            real = imaginary = 0
            for a, b in np.asarray(tally)[::-1].tolist():  # Horner's rule in 1 + i
                real, imaginary = real - imaginary + a, real + imaginary + b
            value = Cyclotomic.from_coefficients([real, imaginary])
            values.append(value * Cyclotomic.root(Fraction(step, order)))
        return _total(values, run) * root**self.plan.num_free


def _shared_out(
    job: _CliffordSumJob, work: Callable[[range, Run], Result], run: Run
) -> list[Result]:
    vectors, seconds = -(-job.num_words // VECTOR_WORDS), VECTOR_WORDS * job.plan.word_seconds
    task_bytes, least = job.plan.memory / costs.MODEL_THREADS, costs.CLIFFORD_TASK
    return share_out(work, vectors, seconds, task_bytes, run, is_sliced=True, least_task=least)


def _total(values: list[Cyclotomic], run: Run) -> Cyclotomic:
    """In halves, since an addition takes as long as its operands have terms."""
    run.check()
    half = len(values) // 2
    return _total(values[:half], run) + _total(values[half:], run) if half else values[0]


def clifford_values(plan: CliffordPlan, boundary: NDArray[np.uint8], run: Run) -> Scaled:
    """The term's sum, without its scale and constant phase, for each row of boundary values."""
    job, totals = _CliffordSumJob(plan, boundary), np.zeros(len(boundary), np.complex128)
    for first, part in _shared_out(job, job.in_doubles, run):
        totals[first : first + len(part)] += part
    return Scaled(totals, np.full(len(totals), -plan.num_idle))


def exact_clifford_value(plan: CliffordPlan, run: Run) -> Cyclotomic:
    """The same for a closed term, exactly."""
    job = _CliffordSumJob(plan, np.zeros((1, 0), np.uint8))
    return _total(_shared_out(job, job.exactly, run), run) / (1 << plan.num_idle)
