"""Comparing the circuits on single basis states, which can refute equality but not prove it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from random import Random

import numpy as np

from sopsim.bit_arrays import to_ints
from sopsim.contraction.prepared import NO_OUTPUTS, prepare
from sopsim.equivalence.miter import BasisState, Miter
from sopsim.equivalence.values import SplitTable
from sopsim.reduction.packed import PackedTerm
from sopsim.runtime.run import Run
from sopsim.terms.rows import echelon

_RANDOM_INPUTS = 6
_AIMED_INPUTS = 8
_ALL_INPUTS_UP_TO = 5  # free wires
_MOST_COLUMN_BITS = 18
# Far above the rounding error of a computed probability.
_PROBABILITY_NOISE = 1e-10


@dataclass(frozen=True)
class Column:
    """b|input⟩ is `overlap`·a|input⟩, plus an orthogonal part of norm at least `leak`."""

    input: BasisState
    overlap: complex
    leak: float


@dataclass(frozen=True)
class Difference:
    """One or two columns that show the circuits to be at least `distance` apart.

    A distance of 0 is one that only exact arithmetic can see.
    """

    columns: tuple[Column, ...]
    distance: float


class Probe:
    """The sum that gives one column. Looking `closely` finds a leak too small for the overlap."""

    def __init__(
        self, miter: Miter, state: BasisState, closely: bool, run: Run, stake: float
    ) -> None:
        self.state, self._table = state, None
        if closely:
            term = miter.applied(miter.gates, state, run)
            self._table = SplitTable.of(term, _MOST_COLUMN_BITS, run, stake)
        if self._table is None:
            self.prepared = prepare(miter.applied(miter.gates, state, run, state), 1, run, stake)
        else:
            self.prepared = self._table.prepared

    def column(self, run: Run) -> Column:
        if self._table is not None:
            overlap, others = self._table.at(np.array(self.state, np.uint8), run)
            return Column(self.state, overlap, float(np.linalg.norm(others)))
        overlap = complex(self.prepared.values(NO_OUTPUTS, run).to_complex()[0])
        leak = math.sqrt(max(1 - abs(overlap) ** 2 - _PROBABILITY_NOISE, 0))
        return Column(self.state, overlap, leak)


def widest_difference(latest: Column, earlier: list[Column], up_to_phase: bool) -> Difference:
    if not up_to_phase:
        return Difference((latest,), math.hypot(abs(latest.overlap - 1), latest.leak))
    # No one phase is nearer to both overlaps than half their distance.
    pairs = [Difference((c, latest), abs(c.overlap - latest.overlap) / 2) for c in earlier]
    return max([Difference((latest,), latest.leak), *pairs], key=lambda found: found.distance)


def likely_inputs(miter: Miter, choi_state: PackedTerm) -> list[BasisState]:
    """Inputs to try first. They are the same on every call, so that witnesses are too."""
    count, source = len(miter.free), Random(0)
    inputs = [miter.state(), miter.state([1] * count)]
    inputs += [miter.state(source.choices((0, 1), k=count)) for _ in range(_RANDOM_INPUTS)]
    inputs += _aimed_inputs(miter, choi_state, source)
    if count <= _ALL_INPUTS_UP_TO:
        inputs += map(miter.state, product((0, 1), repeat=count))
    return list(dict.fromkeys(inputs))


def _aimed_inputs(miter: Miter, choi_state: PackedTerm, source: Random) -> Iterator[BasisState]:
    """Inputs of paths on which the widest leftover factors act, as random inputs miss those."""
    sizes, starts = choi_state.sizes, choi_state.starts
    input_rows = to_ints(choi_state.outputs[miter.num_wires :])
    for factor in np.argsort(-sizes, kind="stable")[:_AIMED_INPUTS].tolist():
        path = source.getrandbits(choi_state.num_variables + 1) | 1
        for row in echelon(to_ints(choi_state.rows[starts[factor] : starts[factor + 1]])) or ():
            if not (row & path).bit_count() & 1:
                path ^= 1 << (row.bit_length() - 1)
        yield miter.state((row & path).bit_count() & 1 for row in input_rows)
