"""The means of products of Paulis, from lists of the Paulis that they depend on.

Carried backwards, a Pauli stays one Pauli through Clifford gates and Pauli noise, and becomes two
at a rotation or at damping. Equal ones are merged, and none is ever dropped for being small. The
means of the listed Paulis are then summed forwards, from the start.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import reduce
from itertools import product as combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sopsim import costs
from sopsim.circuits.angles import FreeAngle
from sopsim.circuits.circuit import PauliProduct
from sopsim.kernels.words import Reals
from sopsim.noise.pauli_network import READINGS, START
from sopsim.noise.transfer_matrices import Transfer
from sopsim.runtime.run import Run

Indices = NDArray[np.intp]

_MOST_PROJECTORS = 16
_TERM_BYTES = 80
_BATCH_TERMS = 1 << 20
# A wire that starts here needs no Pauli before it: in |0⟩, I and Z both have the mean 1.
_STARTING = START * np.eye(1, 4)


class Sum(NamedTuple):
    """Each of `length` means adds up its terms: a coefficient times the mean of a source.

    `coefficients` has one row, or with a free angle three (see `Transfer`).
    """

    length: int
    targets: Indices
    sources: Indices
    coefficients: Reals
    angle: FreeAngle | None = None


class PauliListSearch:
    """Carries the lists backwards for as long as the stake allows, and goes on if it rises."""

    def __init__(
        self, steps: Sequence[Transfer], products: Sequence[PauliProduct], run: Run
    ) -> None:
        self._steps, self._left, self._run = steps, len(steps), run
        self._first: dict[int, int] = {}
        for index, step in enumerate(steps):
            for wire in step.wires:
                self._first.setdefault(wire, index)
        self._row_of = {wire: row for row, wire in enumerate(self._first)}
        self._sums: list[Sum] = []
        self._spent = self._size = 0.0
        self._products: Sequence[PauliProduct] | None = products
        # A row for each wire and a column for each Pauli, and the Paulis' hashes.
        self._letters = np.zeros((len(self._row_of), 0), np.uint8)
        self._keys = np.zeros(0, np.int64)
        self._hashes = np.random.default_rng(0).integers(1 << 63, size=(len(self._row_of), 4))
        # What the steps since the last sum have multiplied each Pauli's mean by.
        self._scales = np.ones(0)

    def sums(self, stake: float) -> list[Sum] | None:
        """In the order in which they are done, from one mean of 1 to those of the products."""
        budget = min(stake / 2, costs.LONGEST_PAULI_LIST) + costs.DENSITY_STEP * len(self._steps)
        each = costs.LISTED_PAULI + costs.LISTED_LETTER * len(self._row_of)
        if self._products is not None:
            counts = [sum(letter in "01" for _, letter in product) for product in self._products]
            if max(counts) > _MOST_PROJECTORS or 50 * each * sum(2**k for k in counts) > budget:
                return None
            self._read(self._products)
            self._products = None
        while self._left:
            self._run.check()
            # Lists rarely shrink, so one that is too long for the steps to come is given up.
            count = len(self._keys)
            room = self._size + 16 * count * (2 * len(self._row_of) + _TERM_BYTES)
            ahead = costs.CARRIED_PAULI * count * self._left
            if self._spent + ahead > budget or not self._run.has_room_for(room):
                return None
            self._left -= 1
            self._spent += costs.CARRIED_PAULI * count + each * self._carry(self._left)
        first = np.arange(len(self._scales))
        return [Sum(len(first), first, 0 * first, self._scales[None]), *reversed(self._sums)]

    def _read(self, products: Sequence[PauliProduct]) -> None:
        terms = [
            (index, [self._row_of[wire] for wire, _ in product], letters)
            for index, product in enumerate(products)
            for letters in combinations(*(READINGS[letter].nonzero()[0] for _, letter in product))
        ]
        letters = np.zeros((len(self._row_of), len(terms)), np.uint8)
        coefficients = np.empty((1, len(terms)))
        for column, (index, rows, own) in enumerate(terms):
            letters[rows, column] = own
            pairs = zip(products[index], own, strict=True)
            coefficients[0, column] = math.prod(READINGS[read][at] for (_, read), at in pairs)
        keys = np.bitwise_xor.reduce(np.take_along_axis(self._hashes, letters, 1), axis=0)
        targets = np.array([index for index, _, _ in terms], np.intp)
        self._add(Sum(len(products), targets, self._merged(letters, keys), coefficients))

    def _carry(self, index: int) -> int:
        """Go back through one step. Returns how many terms had to be merged."""
        wires, matrix, angle = self._steps[index]
        if any(starts := [self._first[wire] == index for wire in wires]):
            matrix = matrix @ reduce(np.kron, (_STARTING if s else np.eye(4) for s in starts))
        parts, rows = matrix.reshape(-1, *matrix.shape[-2:]), [self._row_of[w] for w in wires]
        letters, keys, after = self._letters, self._keys, np.zeros(len(self._keys), np.intp)
        for row in rows:
            after = 4 * after + letters[row]
        pattern = np.asarray(parts.any(axis=0))
        targets, before = pattern[after].nonzero()
        coefficients = parts[:, after[targets], before] * self._scales[targets]
        # If no two Paulis can meet and each stays one, the list keeps its order.
        is_renaming = angle is None and len(targets) == len(keys) and _is_one_to_one(pattern)
        if not is_renaming:
            letters, keys = letters[:, targets], keys[targets]
        for place, row in enumerate(reversed(rows)):
            new = (before >> (2 * place)) & 3
            keys ^= self._hashes[row, letters[row]] ^ self._hashes[row, new]
            letters[row] = new
        if is_renaming:
            self._scales = coefficients[0]
            return 0
        self._add(Sum(len(after), targets, self._merged(letters, keys), coefficients, angle))
        return len(targets)

    def _merged(self, letters: NDArray[np.uint8], keys: NDArray[np.int64]) -> Indices:
        """Make the distinct ones the list, and return where each is in it."""
        _, firsts, places = np.unique(keys, return_index=True, return_inverse=True)
        repeats = np.flatnonzero(firsts[places] != np.arange(len(keys)))
        # Two hashes may collide.
        if (letters[:, repeats] != letters[:, firsts[places[repeats]]]).any():
            _, firsts, places = np.unique(letters, True, True, axis=1)
        self._letters, self._keys = letters[:, firsts], keys[firsts]
        self._scales = np.ones(len(firsts))
        return places.ravel()

    def _add(self, found: Sum) -> None:
        self._sums.append(found)
        self._size += _TERM_BYTES * len(found.targets)


def _is_one_to_one(pattern: NDArray[np.bool_]) -> bool:
    count = np.count_nonzero(pattern)
    return count == np.count_nonzero(pattern.any(axis=0)) == np.count_nonzero(pattern.any(axis=1))


class PauliListPlan:
    def __init__(self, sums: list[Sum], points: int, gradients: bool) -> None:
        self._sums, self._terms = sums, sum(len(each.targets) for each in sums)
        self._varies = any(each.angle is not None for each in sums)
        self._batch = max(_BATCH_TERMS // (self._terms + 1), 1)
        self.width = max(max(each.length for each in sums) - 1, 0).bit_length()
        self.memory = _TERM_BYTES * self._terms * min(self._batch, points)
        self.seconds = self.seconds_for(points, gradients)

    def seconds_for(self, points: int, gradients: bool = False) -> float:
        points = points if self._varies else 1
        calls = 2 * costs.DENSITY_PAIR * len(self._sums) * math.ceil(points / self._batch)
        return (calls + costs.SUMMED_PAULI * points * self._terms) * (3 if gradients else 1)

    def values(self, slot_values: Reals, run: Run) -> Reals:
        """A row for each point, and a column for each product."""
        values = np.empty((len(slot_values), self._sums[-1].length))
        size = self._batch if self._varies else max(len(values), 1)
        for start in range(0, len(values), size):
            values[start : start + size] = self._means(slot_values[start : start + size], run)[-1]
        run.progress.advance(self.seconds_for(len(values)))
        return values

    def values_and_gradients(
        self, slot_values: Reals, weights: Reals, run: Run
    ) -> tuple[Reals, Reals]:
        """The weighted sum of the products at each point, and its derivative by each slot."""
        weights = np.broadcast_to(weights, (len(slot_values), self._sums[-1].length))
        totals, gradients = np.empty(len(slot_values)), np.zeros(slot_values.shape)
        for start in range(0, len(slot_values), self._batch):
            rows = slice(start, start + self._batch)
            slots, adjoints = slot_values[rows], weights[rows]
            means = self._means(slots, run)
            totals[rows] = (means.pop() * adjoints).sum(axis=1)
            for each in reversed(self._sums):
                run.check()
                earlier, adjoints = means.pop(), adjoints[:, each.targets]
                if each.angle is not None:
                    slopes = adjoints * _coefficients(each, slots, True) * earlier[:, each.sources]
                    gradients[rows, each.angle.slot] += slopes.sum(axis=1)
                terms = adjoints * _coefficients(each, slots)
                adjoints = _summed(terms, each.sources, earlier.shape[1])
        run.progress.advance(self.seconds_for(len(totals), True))
        return totals, gradients

    def _means(self, slots: Reals, run: Run) -> list[Reals]:
        """Before the first sum and after each: a row for each point, or one that serves all."""
        means = [np.ones((1, 1))]
        for each in self._sums:
            run.check()
            terms = _coefficients(each, slots) * means[-1][:, each.sources]
            means.append(_summed(terms, each.targets, each.length))
        return means


def _coefficients(each: Sum, slots: Reals, differentiated: bool = False) -> Reals:
    if each.angle is None:
        return each.coefficients
    rate = math.tau * each.angle.scale
    radians, (constant, by_cos, by_sin) = rate * slots[:, [each.angle.slot]], each.coefficients
    if differentiated:
        return rate * (np.cos(radians) * by_sin - np.sin(radians) * by_cos)
    return constant + np.cos(radians) * by_cos + np.sin(radians) * by_sin


def _summed(terms: Reals, places: Indices, count: int) -> Reals:
    flat = (places + count * np.arange(len(terms))[:, None]).ravel()
    totals = np.bincount(flat, terms.ravel(), len(terms) * count)
    return np.asarray(totals, np.float64).reshape(len(terms), count)
