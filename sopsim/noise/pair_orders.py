"""In which order to multiply the tensors of a network, two at a time.

A leg is an index of one or two tensors; one that two share is summed over. Tensors are numbered
in time order, and each product takes the next free number.
"""

from __future__ import annotations

import copy
import heapq
import math
import random
from collections.abc import Sequence

from sopsim import costs
from sopsim.runtime.run import Run

# Two operands, their reordered copies and their product, at 8 bytes an entry.
WORKING_BYTES = 5 * 8
_MOST_TRIES = 256
_PAIRS_BETWEEN_CHECKS = 512


class PairOrder:
    """A network, and the pairs that have been multiplied so far."""

    def __init__(self, legs: Sequence[Sequence[int]], lengths: Sequence[int], run: Run) -> None:
        self._lengths, self._check = lengths, run.check
        self._most_entries = run.memory_limit / WORKING_BYTES
        self.pairs: list[tuple[int, int]] = []
        self.sizes = [self._size(own) for own in legs]
        # For one evaluation: the numbers that are read or written, and the multiplications.
        self.entries = self.products = self.largest = 0.0
        self._legs = {tensor: frozenset(own) for tensor, own in enumerate(legs)}
        self._times = list(range(len(legs)))
        # For each leg, the sum of its tensors' numbers, where -1 stands in for a missing one.
        self._ends: dict[int, int] = {}
        for tensor, own in enumerate(legs):
            for leg in own:
                self._ends[leg] = self._ends[leg] + tensor + 1 if leg in self._ends else tensor - 1

    @property
    def num_tensors(self) -> int:
        return len(self._legs)

    @property
    def seconds(self) -> float:
        """For each point of a batch."""
        return costs.DENSITY_ENTRY * self.entries + costs.DENSITY_PRODUCT * self.products

    def _size(self, legs: Sequence[int] | frozenset[int]) -> float:
        return math.prod(map(self._lengths.__getitem__, legs), start=1.0)

    def copy(self) -> PairOrder:
        forked = copy.copy(self)
        for name in ("pairs", "sizes", "_legs", "_times", "_ends"):
            setattr(forked, name, getattr(self, name).copy())
        return forked

    def _neighbours(self, tensor: int) -> set[int]:
        return {self._ends[leg] - tensor for leg in self._legs[tensor]} - {-1}

    def _size_of_pair(self, first: int, second: int) -> float:
        shared = self._size(self._legs[first] & self._legs[second])
        return self.sizes[first] * self.sizes[second] / shared**2

    def _multiply(self, first: int, second: int) -> int:
        if not len(self.pairs) % _PAIRS_BETWEEN_CHECKS:
            self._check()
        sizes, result, size = self.sizes, len(self.sizes), self._size_of_pair(first, second)
        if sizes[first] < sizes[second]:
            first, second = second, first
        legs = self._legs[result] = self._legs[first] ^ self._legs[second]
        for tensor in (first, second):
            for leg in self._legs.pop(tensor) & legs:
                self._ends[leg] += result - tensor
        self.pairs.append((first, second))
        self._times.append(self._times[first])
        self.entries += sizes[first] + sizes[second] + size
        self.products += math.sqrt(sizes[first] * sizes[second] * size)
        self.largest = max(self.largest, sizes[first], size)
        sizes.append(size)
        return result

    def _is_within(self, seconds: float) -> bool:
        return self.seconds < seconds and self.largest <= self._most_entries

    def absorb(self) -> None:
        """Multiply neighbours for as long as that makes nothing larger."""
        pending = sorted(self._legs, key=self.sizes.__getitem__, reverse=True)
        while pending:
            if (tensor := pending.pop()) in self._legs:
                for other in sorted(self._neighbours(tensor)):
                    largest = max(self.sizes[tensor], self.sizes[other])
                    if self._size_of_pair(tensor, other) <= largest:
                        pending.append(self._multiply(tensor, other))
                        break

    def finish_in_time_order(self, bound: float) -> bool:
        """A density matrix that takes gates as they come. It also joins unconnected parts."""
        held, *rest = sorted(self._legs, key=self._times.__getitem__)
        for tensor in rest:
            if not self._is_within(bound):
                break
            held = self._multiply(held, tensor)
        return self._is_within(bound)

    def grow(self, bound: float, backwards: bool) -> None:
        """One tensor takes in whichever neighbour leaves it smallest, as along a chain."""
        for held in sorted(self._legs, key=self._times.__getitem__, reverse=backwards):
            met: dict[int, int] = {}
            while held in self._legs and (neighbours := self._neighbours(held)):
                if not self._is_within(bound):
                    return
                ranked = (
                    (self._size_of_pair(held, other), met.setdefault(other, len(met)), other)
                    for other in sorted(neighbours)
                )
                held = self._multiply(held, min(ranked)[2])

    def pair_greedily(self, bound: float, seed: int) -> None:
        """Always the pair that shrinks most, as suits a tree. A seed other than 0 adds chance."""
        rng = random.Random(seed)
        power, spread = (rng.uniform(0.3, 1.2), rng.uniform(0, 0.6)) if seed else (1.0, 0.0)
        heap: list[tuple[float, int, int]] = []

        def offer(tensor: int) -> None:
            for other in sorted(self._neighbours(tensor)):
                if other < tensor:
                    inputs = (self.sizes[tensor] + self.sizes[other]) ** power
                    growth = math.log(self._size_of_pair(tensor, other) / inputs)
                    heapq.heappush(heap, (growth + spread * rng.gauss(), tensor, other))

        for tensor in list(self._legs):
            offer(tensor)
        while heap and self._is_within(bound):
            _, first, second = heapq.heappop(heap)
            if first in self._legs and second in self._legs:
                offer(self._multiply(first, second))


class OrderSearch:
    """Tries more ways to finish an order the more they could save, and goes on if that rises."""

    def __init__(self, legs: Sequence[Sequence[int]], lengths: Sequence[int], run: Run) -> None:
        self._start = PairOrder(legs, lengths, run)
        self._start.absorb()
        self._best: PairOrder | None = None
        self._tries = 0

    def best(self, stake: float, evaluations: int) -> PairOrder | None:
        """None if no order so far fits in memory."""
        each = costs.DENSITY_ORDER * self._start.num_tensors
        while self._tries < _MOST_TRIES:
            bound = math.inf if self._best is None else self._best.seconds
            spent, worth = self._tries * each, min(bound * evaluations, stake)
            if spent > (worth if self._tries < 4 else min(worth / 10, costs.HOPELESS_SEARCH)):
                break
            order = self._start.copy()
            # The first try is plain time order.
            if self._tries in (2, 3):
                order.grow(bound, backwards=self._tries == 2)
            elif self._tries:
                order.pair_greedily(bound, self._tries - 1)
            if order.finish_in_time_order(bound):
                self._best = order
            self._tries += 1
        return self._best
