"""The terms made from a†·b, which is a phase on the free wires just when a and b are equal.

Every term runs b and then a backwards. The reducer works gate by gate, so the two cancel from
their junction outwards.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sopsim.circuits.cones import only
from sopsim.circuits.gates import PHASE, Gates, concatenate, literal
from sopsim.circuits.writer import GateWriter
from sopsim.reduction.build import OPEN, reduce_gates
from sopsim.reduction.packed import PackedTerm
from sopsim.runtime.run import Run

BasisState = tuple[int, ...]  # a basis state of all wires

# In turns: what a transpiler's arithmetic does to an angle, and what the reducer always forgives.
_ROUNDING = 1e-14
_LEAST_SLACK = 2.0**-51
# A float this close to a multiple of 1/_GRID turns was computed from one.
_GRID = 1 << 12
# Moving an angle by δ turns moves the circuit by 2πδ, and the parities of a product by twice that.
_DRIFT_PER_TURN = 2 * math.tau


@dataclass(frozen=True, eq=False)
class Miter:
    """Two circuits on the same wires, of which all but the `free` ones start in |0⟩.

    Reducing may move each of the `num_floats` approximate angles by `slack` turns, and `snapped`
    bounds the distance from these gates to the user's.
    """

    a: Gates
    b: Gates
    free: tuple[int, ...]
    num_floats: int
    slack: float
    snapped: float

    @staticmethod
    def of(a: Gates, b: Gates, free: tuple[int, ...], tolerance: float) -> Miter:
        """A miter whose own drift is a small part of `tolerance`."""
        count = _count_floats(a) + _count_floats(b)
        slack = min(_ROUNDING, tolerance / (8 * _DRIFT_PER_TURN * max(count, 1)))
        (a, moved_a), (b, moved_b) = _snap(a, slack), _snap(b, slack)
        return Miter(a, b, free, _count_floats(a) + _count_floats(b), slack, moved_a + moved_b)

    @property
    def num_wires(self) -> int:
        return self.a.num_wires

    @property
    def drift(self) -> float:
        """A bound, in operator norm, on how far the terms are from the user's circuits."""
        return self.snapped + _DRIFT_PER_TURN * self.num_floats * (self.slack + _LEAST_SLACK)

    def loosened(self, drift: float) -> Miter:
        """The same miter, with as much slack as that drift allows, on fine dyadic angles too."""
        if not drift:
            return self
        a, b = (_with_fine_angles_approximate(gates) for gates in (self.a, self.b))
        if not (count := _count_floats(a) + _count_floats(b)):
            return self
        slack = (drift - self.snapped) / (_DRIFT_PER_TURN * count) - _LEAST_SLACK
        return replace(self, a=a, b=b, num_floats=count, slack=max(slack, self.slack))

    def without_small_angles(self, drift: float) -> Miter | None:
        """The miter less as many of its smallest phases as that drift allows, if it allows any."""
        sizes = [[float(abs(angle - round(angle))) for angle in g.angles] for g in (self.a, self.b)]
        totals: defaultdict[float, float] = defaultdict(float)
        for gates, of_angles in zip((self.a, self.b), sizes, strict=True):
            for size, count in zip(of_angles, _uses(gates), strict=True):
                totals[size] += math.tau * size * count
        largest = dropped = 0.0
        for size in sorted(totals):
            if self.drift + dropped + totals[size] > drift:
                break
            largest, dropped = size if totals[size] else largest, dropped + totals[size]
        if not dropped:
            return None
        a, b = (
            only(
                gates,
                ~_is_local(gates)
                | (np.take([*of_angles, 0], gates.angle_ids, mode="clip") > largest),
            )
            for gates, of_angles in zip((self.a, self.b), sizes, strict=True)
        )
        return replace(self, a=a, b=b, snapped=self.snapped + dropped)

    def mirrored(self) -> Miter:
        """The miter of the inverses, which cancels from the other end. All wires must be free."""
        return replace(self, a=self.a.dagger(), b=self.b.dagger())

    @cached_property
    def gates(self) -> Gates:
        return concatenate([self.b, self.a.dagger()])

    def state(self, free_bits: Iterable[int] = ()) -> BasisState:
        """The input with these bits on the first free wires, and 0 elsewhere."""
        bits = dict(zip(self.free, free_bits, strict=False))
        return tuple(int(bits.get(wire, 0)) for wire in range(self.num_wires))

    def started(self, gates: Gates, state: BasisState) -> Gates:
        """The gates, after those that make the state."""
        writer = GateWriter()
        for wire in np.flatnonzero(state).tolist():
            writer.x(wire)
        return concatenate([writer.finish(self.num_wires), gates])

    def applied(
        self, gates: Gates, state: BasisState, run: Run, end: BasisState | None = None
    ) -> PackedTerm:
        """gates|state⟩, or its amplitude at `end`."""
        ends = np.full(self.num_wires, OPEN) if end is None else end
        return self._reduced(self.started(gates, state), ends, run)

    def trace(self, fixed: Sequence[int], run: Run) -> PackedTerm:
        """The mean diagonal entry of a†·b, over inputs with `fixed` on the first free wires."""
        state, pairs = self.state(fixed), self._bell_pairs(self.free[len(fixed) :])
        gates = concatenate([self.started(pairs, state), self.gates, pairs.dagger()])
        return self._reduced(gates, np.pad(state, (0, pairs.num_wires - len(state))), run)

    def choi_state(self, run: Run, widest_expanded: int = 3) -> PackedTerm:
        """a†·b applied to halves of Bell pairs. The other halves come last, and hold the input."""
        gates = concatenate([self._bell_pairs(self.free), self.gates])
        ends = np.full(gates.num_wires, OPEN)
        return reduce_gates(gates, ends, run, widest_expanded=widest_expanded, tolerance=self.slack)

    def pauli_weights(self, choi_state: PackedTerm, run: Run) -> PackedTerm:
        """The weights of a†·b as a sum of Pauli products, with the identity's at |0…0⟩."""
        gates = self._bell_pairs(self.free).dagger()
        return reduce_gates(gates, np.full(gates.num_wires, OPEN), run, start=choi_state)

    def _bell_pairs(self, wires: Sequence[int]) -> Gates:
        writer = GateWriter()
        for partner, wire in enumerate(wires, self.num_wires):
            writer.h(partner)
            writer.x(wire, (literal(partner),))
        return writer.finish(self.num_wires + len(wires))

    def _reduced(self, gates: Gates, ends: ArrayLike, run: Run) -> PackedTerm:
        """A CCZ must be expanded to cancel against T gates, but is cheaper to sum when whole."""
        expanded = reduce_gates(gates, ends, run, widest_expanded=3, tolerance=self.slack)
        if not expanded.num_internal:
            return expanded
        whole = reduce_gates(gates, ends, run, tolerance=self.slack)
        return min(whole, expanded, key=lambda term: (term.num_variables, len(term.rows)))


def _is_local(gates: Gates) -> NDArray[np.bool_]:
    """Which gates are phases on some wire. A global phase is never moved."""
    return (gates.kinds == PHASE) & (np.diff(gates.starts) > 0)


def _uses(gates: Gates) -> list[int]:
    """How many local phases have each angle."""
    return np.bincount(gates.angle_ids[_is_local(gates)], minlength=len(gates.angles)).tolist()


def _with_fine_angles_approximate(gates: Gates) -> Gates:
    angles = (a if a * _GRID % 1 == 0 else float(a - round(a)) for a in gates.angles)
    return replace(gates, angles=tuple(angles))


def _count_floats(gates: Gates) -> int:
    uses = zip(gates.angles, _uses(gates), strict=True)
    return sum(count for angle, count in uses if isinstance(angle, float))


def _snap(gates: Gates, slack: float) -> tuple[Gates, float]:
    """The gates with nearly dyadic angles made dyadic, and how far that moves the circuit."""
    angles, turns = list(gates.angles), 0.0
    counts = np.bincount(gates.angle_ids[gates.kinds == PHASE], minlength=len(angles)).tolist()
    for index, (angle, count) in enumerate(zip(gates.angles, counts, strict=True)):
        if isinstance(angle, float):
            nearest = round(angle % 1 * _GRID)
            if (gap := abs(angle % 1 - nearest / _GRID)) <= slack:
                angles[index] = Fraction(nearest, _GRID)
                turns += count * gap
    return replace(gates, angles=tuple(angles)), math.tau * turns
