"""The free angles of a network's leaves."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sopsim.bit_arrays import Words
from sopsim.circuits.parameters import Points
from sopsim.contraction.number_systems import Constants, Doubles, Scaled
from sopsim.planning.network import Network
from sopsim.reduction.packed import FreeParts

_NONE_FREE = FreeParts(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))


@dataclass(frozen=True, eq=False)
class FreeLeaves:
    """Entry i adds `scales[i]` times the value of `slots[i]` to the angle of `leaves[i]`."""

    leaves: Words  # in order
    slots: Words
    scales: NDArray[np.float64]
    starts: Words  # of each leaf's entries

    @staticmethod
    def of(network: Network, free: FreeParts | None) -> FreeLeaves:
        factors, slots, scales = free or _NONE_FREE
        leaf_of = np.full(max(factors.max(initial=0), network.factors.max()) + 2, -1)
        leaf_of[network.factors] = np.arange(network.num_leaves)
        leaves = leaf_of[factors]
        order = np.argsort(leaves, kind="stable")[np.count_nonzero(leaves < 0) :]
        starts = np.searchsorted(leaves[order], np.arange(network.num_leaves + 1))
        return FreeLeaves(leaves[order], slots[order], scales[order], starts)

    @property
    def is_free(self) -> NDArray[np.bool_]:
        return self.starts[1:] > self.starts[:-1]

    def turns(self, slot_values: Points) -> Points:
        """The free angle of each leaf that has one."""
        terms = slot_values[:, self.slots] * self.scales
        return np.add.reduceat(terms, self.starts[:-1][self.is_free], axis=1)


@dataclass(frozen=True, eq=False)
class DoublesAtPoints:
    """Like `Doubles`, but each sum is wanted at its own values of the slots."""

    free: FreeLeaves
    fixed: Constants
    slot_values: Points

    @property
    def count(self) -> int:
        return len(self.slot_values)

    def constants(self, _: Network, which: Words) -> Constants:
        turns, is_free = self.free.turns(self.slot_values[which % self.count]), self.free.is_free
        turned = np.expm1((turns - np.rint(turns)) * (math.tau * 1j))
        coefficients = np.repeat(self.fixed.coefficients, len(which), axis=0)
        coefficients[:, is_free] += (1 + self.fixed.coefficients[:, is_free]) * turned
        return Constants(coefficients, np.zeros(len(which)))

    def summed(self, values: Scaled, starts: Words, which: Words) -> Scaled:
        return Doubles().summed(values, starts, which)
