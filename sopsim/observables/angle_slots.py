"""A slot for each angle, so that cones which differ only in their numbers have one shape."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from sopsim.bit_arrays import Words
from sopsim.circuits.angles import FreeAngle
from sopsim.circuits.gates import PHASE, Gates
from sopsim.circuits.parameters import Points

_ONE = -1  # as a source: the number 1


@dataclass(frozen=True, eq=False)
class AngleSlots:
    """New slot i is `factors[i]` times the circuit's slot `sources[i]`."""

    sources: Words
    factors: Points

    def values(self, slot_values: Points) -> Points:
        with_one = np.hstack((slot_values, np.ones((len(slot_values), 1))))
        return with_one[:, self.sources] * self.factors

    def slopes(self, by_new_slot: Points, num_slots: int) -> Points:
        slopes = np.zeros((num_slots + 1, len(by_new_slot)))
        np.add.at(slopes, self.sources, (by_new_slot * self.factors).T)
        return slopes[:_ONE].T


def count_numbers(gates: Gates) -> int:
    """How many sizes the inexact angles and the scales of the free ones have."""
    scales = [getattr(a, "scale", a) for a in gates.angles if type(a) is not Fraction]
    return len(np.unique(abs(np.frexp(scales)[0])))


def with_angle_slots(gates: Gates) -> tuple[Gates, AngleSlots]:
    """Angles whose ratio is a power of two share a slot, so that they still cancel. Exact angles
    stay as they are."""
    angles, first_of = list(gates.angles), dict[tuple[int, float], tuple[int, float]]()
    for index in dict.fromkeys(gates.angle_ids[gates.kinds == PHASE].tolist()):
        angle = angles[index]
        source, scale = (angle.slot, angle.scale) if isinstance(angle, FreeAngle) else (_ONE, angle)
        if source != _ONE or isinstance(angle, float):
            key = source, abs(math.frexp(scale)[0])
            slot, factor = first_of.setdefault(key, (len(first_of), scale))
            angles[index] = FreeAngle(slot, scale / factor if factor else 0.0)
    sources = np.array([source for source, _ in first_of], np.int64)
    factors = np.array([factor for _, factor in first_of.values()])
    return replace(gates, angles=tuple(angles)), AngleSlots(sources, factors)
