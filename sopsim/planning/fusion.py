"""Taking in many vertices in place, a few passes in all, where they keep a table's size.

The table stands for  (−1)^(q(a) + Σ_u x_u·s_u(a)) · table[a],  where u runs over the vertices that
are still outside and s_u is u's signature. Taking in a vertex v keeps the size if that leaves one
direction (e, x_v) that no signature sees. The sum along it is a 2×2 matrix on pairs of entries.
Steps whose directions fit one tile share a pass, and steps on the same pairs become one.

Functions of the address are masks, with one more bit, at the table's rank, for the constant.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import reduce
from operator import or_
from typing import NamedTuple

import numpy as np

from sopsim import costs
from sopsim.bit_arrays import Words, set_bits
from sopsim.echelon import Echelon, combine
from sopsim.planning.join_algebra import Frame, odd, pairings
from sopsim.planning.tiling import ENTRIES_PER_LINE_BITS, Walk, plain_walk
from sopsim.runtime.run import Run

# A tile has this many directions to work along. Its other bits are the lowest addresses left.
TILE_BITS, _ACTIVE_BITS = 14, 11
_MOST_STEPS, _MOST_FACTORS = 64, 4  # in a pass and in a step; more could overflow a double

Pattern = tuple[int, int, int, int]  # a 2×2 matrix, row by row


class Factor(NamedTuple):
    """The matrix w(0)·at_zero + w(1)·at_one, for the weights w of a vertex."""

    vertex: int
    at_zero: Pattern
    at_one: Pattern


class _Step(NamedTuple):
    direction: int
    pivot: int
    mask: int
    factors: list[Factor]


class _Choice(NamedTuple):
    vertex: int
    direction: int
    is_mimicked: bool


class Sweep(NamedTuple):
    """One pass. The steps are as `tile_steps` takes them; each applies its factors in turn."""

    walk: Walk
    tile_bits: int
    steps: Words
    factors: list[list[Factor]]


@dataclass(frozen=True)
class Fusion:
    sweeps: list[Sweep]
    frame: Frame

    @property
    def cost_per_entry(self) -> float:
        return sum(
            costs.FUSED_PASS_ENTRY + costs.FUSED_STEP_ENTRY * len(sweep.steps)
            for sweep in self.sweeps
        )


class _Frontier:
    def __init__(self, edges: list[int], outside: int, basis: list[int]) -> None:
        self.edges, self.outside, self.rank = edges, outside, len(basis)
        self.one = 1 << self.rank
        self.form = [0] * (self.rank + 1)  # q(a) = Σ_i a_i·form[i](a)
        self.signatures: dict[int, int] = {}
        for i, vector in enumerate(basis):
            self._extend_signatures(vector, 1 << i)

    def _add_product(self, first: int, second: int) -> None:
        for i in set_bits(first):
            self.form[i] ^= second

    def _extend_signatures(self, vertices: int, function: int) -> None:
        for u in set_bits(vertices & self.outside):
            if signature := self.signatures.pop(u, 0) ^ function:
                self.signatures[u] = signature

    def _slope(self, direction: int) -> int:
        """q(a ⊕ direction) + q(a)."""
        row = combine(self.form, direction)
        return row ^ pairings(self.form, direction) ^ self.one * odd(row, direction)

    def choices(self, candidates: Iterable[int]) -> Iterator[_Choice]:
        """The candidates that can be taken in now.

        Either v alone sees some direction, or there is one that the others cannot tell from x_v.
        """
        addresses = self.one - 1
        tagged = (s & addresses | self.one << u for u, s in self.signatures.items())
        echelon = Echelon(addresses, tagged)
        # Sets of vertices: those whose signatures add up to nothing, and to each address bit.
        dependencies = [row >> self.rank for row in echelon.vanishing]
        makers = [row >> self.rank for row in echelon.reduced().values()]
        shared, seeing = reduce(or_, dependencies, 0), sum(1 << u for u in self.signatures)
        for v in candidates:
            neighbours = self.edges[v] & self.outside
            if (seeing & ~shared) >> v & 1:
                yield _Choice(v, pairings(makers, 1 << v), False)
            elif not neighbours & ~seeing:
                for seen_by in {neighbours, neighbours | 1 << v & seeing}:
                    if not any(odd(dependency, seen_by) for dependency in dependencies):
                        yield _Choice(v, pairings(makers, seen_by), True)

    def observers(self, direction: int) -> list[int]:
        return [u for u, s in self.signatures.items() if (s & direction).bit_count() & 1]

    def take(self, v: int, direction: int, pivot: int, is_mimicked: bool) -> _Step:
        signature, slope = self.signatures.pop(v, 0), self._slope(direction)
        self.outside ^= 1 << v
        at_zero: Pattern
        if not is_mimicked:  # The pivot bit becomes x_v, by a Fourier transform.
            mask, at_zero, at_one = slope, (1, 1, 0, 0), (0, 0, 1, -1)
            self._add_product(pivot, slope ^ signature ^ pivot)
            self._extend_signatures(self.edges[v], pivot)
        elif direction:  # x_v moves the address along the direction.
            crosses = odd(signature, direction)
            mask = signature ^ slope ^ (pivot | self.one) * crosses
            at_zero, at_one = (1, 0, 0, 1), (0, 1, 1 - 2 * crosses, 0)
            self._add_product(pivot, mask)
        else:
            sign = -1 if signature & self.one else 1
            return _Step(
                0, 0, signature & ~self.one, [Factor(v, (1, 0, 0, 1), (sign, 0, 0, -sign))]
            )
        if mask & self.one:
            at_zero, at_one = ((a, -b, c, -d) for a, b, c, d in (at_zero, at_one))
        return _Step(direction, pivot, mask & ~self.one, [Factor(v, at_zero, at_one)])

    def frame(self, basis: list[int]) -> Frame:
        seen = 0
        for vector in basis:
            seen |= vector & self.outside
        equations = [
            pairings(basis, 1 << u) | self.signatures.get(u, 0) << self.rank for u in set_bits(seen)
        ]
        solved = Echelon(self.one - 1, equations).reduced().values()
        return Frame.of_functions([row >> self.rank for row in solved], self.form)


class _Pass:
    """Takes in all that it can within one tile, and widens the tile while there is room."""

    def __init__(self, frontier: _Frontier, pending: dict[int, None]) -> None:
        self._frontier, self._pending = frontier, pending
        self._span = Echelon(-1)
        self._tile_bits = min(TILE_BITS, frontier.rank)
        self._room = min(_ACTIVE_BITS, self._tile_bits - ENTRIES_PER_LINE_BITS)
        self.steps: list[_Step] = []

    def _take(self, v: int, direction: int, is_mimicked: bool) -> None:
        """Take in v, and then whatever follows it along the same direction."""
        pivot = 1 << direction.bit_length() >> 1
        while len(self.steps) < _MOST_STEPS:
            step = self._frontier.take(v, direction, pivot, is_mimicked)
            del self._pending[v]
            last = self.steps[-1] if self.steps else None
            if (
                last
                and direction
                and last.direction == direction
                and not step.mask
                and len(last.factors) < _MOST_FACTORS
            ):
                last.factors.extend(step.factors)
            else:
                self.steps.append(step)
            following = self._frontier.observers(direction)
            if len(following) != 1 or following[0] not in self._pending:
                return
            v, is_mimicked = following[0], False

    def _most_helpful(self, choices: list[_Choice]) -> _Choice:
        """The earliest choice that holds up this tile's own directions, or else the earliest."""
        frontier, waiting, blocking = self._frontier, 0, 0
        for direction in self._span.by_pivot.values():
            for u in frontier.observers(direction):
                waiting |= 1 << u
        for u in self._pending.keys() & set_bits(waiting):
            blocking |= frontier.edges[u] & frontier.outside
        blocking |= waiting
        return min(
            choices, key=lambda c: (not (frontier.edges[c.vertex] | 1 << c.vertex) & blocking, c)
        )

    def fill(self) -> None:
        while self._pending and len(self.steps) < _MOST_STEPS:
            candidates = self._pending.keys() & self._frontier.signatures.keys()
            choices = list(self._frontier.choices({next(iter(self._pending)), *candidates}))
            inside = [choice for choice in choices if not self._span.reduce(choice.direction)]
            if not inside and (not choices or len(self._span.by_pivot) == self._room):
                return
            choice = min(inside) if inside else self._most_helpful(choices)
            self._span.add(choice.direction)
            self._take(*choice)

    def sweep(self) -> Sweep:
        active = self._span.reduced()
        rest = [1 << bit for bit in range(self._frontier.rank) if bit not in active]
        addresses = [*rest[:ENTRIES_PER_LINE_BITS], *active.values(), *rest[ENTRIES_PER_LINE_BITS:]]
        # In doubles, the walk's index has one more bit at the bottom.
        places = {1 << bit: 2 << ENTRIES_PER_LINE_BITS + i for i, bit in enumerate(active)}
        steps = [
            (
                sum(place for pivot, place in places.items() if step.direction & pivot),
                places.get(step.pivot, 0),
                2 * pairings(addresses, step.mask),
            )
            for step in self.steps
        ]
        factors = [step.factors for step in self.steps]
        return Sweep(plain_walk(addresses), self._tile_bits, np.array(steps), factors)


def fuse(
    edges: list[int],
    outside: int,
    vertices: list[int],
    before: list[int],
    after: list[int],
    run: Run,
) -> Fusion | None:
    """Passes that take `vertices` into a canonical table, or None if it would have to grow.

    `outside` has the vertices that are not in the table; `before` and `after` are its bases.
    """
    frontier = _Frontier(edges, outside, before)
    pending, sweeps = dict.fromkeys(vertices), []
    while pending:
        run.check()
        current = _Pass(frontier, pending)
        current.fill()
        if not current.steps:
            return None
        sweeps.append(current.sweep())
    return Fusion(sweeps, frontier.frame(after))
