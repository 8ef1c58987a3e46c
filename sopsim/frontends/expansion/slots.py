"""Arithmetic on free parameters. What is linear stays so; anything else takes a new slot."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from sopsim.circuits import angles
from sopsim.circuits.angles import AngleSum, AnyAngle, FreeAngle
from sopsim.circuits.parameters import FUNCTIONS, Derived, Parameters
from sopsim.errors import InputError, UnsupportedError


class Slots:
    """Builds the `Parameters` of one circuit."""

    def __init__(self, names: Iterable[str]) -> None:
        self.names = tuple(names)
        self._slot_of_name = {name: slot for slot, name in enumerate(self.names)}
        self._derived: list[Derived] = []
        self._slot_of_derived: dict[object, int] = {}

    def parameter(self, name: str) -> Linear:
        return Linear(self, {self._slot_of_name[name]: 1.0})

    def apply(self, function: str, *operands: Real) -> Real:
        """One of `FUNCTIONS`. The operators of `Linear` come here only for what is not linear."""
        if any(isinstance(operand, Linear) for operand in operands):
            return Linear(self, {self._derive(function, *map(self._operand, operands)): 1.0})
        with np.errstate(all="ignore"):
            return float(FUNCTIONS[function].value(*np.array(operands, float)))

    def finish(self) -> Parameters:
        return Parameters(self.names, tuple(self._derived))

    def _operand(self, value: Real) -> int | float:
        """As `Derived` takes it: a slot or a constant."""
        if not isinstance(value, Linear):
            return float(value)
        total: int | float = value.constant
        for index, (slot, weight) in enumerate(sorted(value.weights.items())):
            term = slot if weight == 1 else self._derive("multiply", slot, weight)
            total = self._derive("add", term, total) if index or value.constant else term
        return total

    def _derive(self, function: str, *operands: int | float) -> int:
        # Slot 1 and the constant 1.0 are equal as keys, but for their types.
        key = function, operands, tuple(map(type, operands))
        if key not in self._slot_of_derived:
            self._slot_of_derived[key] = len(self.names) + len(self._derived)
            self._derived.append(Derived(function, operands))
        return self._slot_of_derived[key]


class Linear:
    """A real number that is not yet known: `constant` plus a weighted sum of slots.

    It mixes with floats under + − * / and **. A result in which every slot cancels is a float.
    """

    __slots__ = ("constant", "slots", "weights")
    __array_ufunc__ = None  # Makes a numpy scalar on the left defer to the methods below.

    def __init__(self, slots: Slots, weights: dict[int, float], constant: float = 0.0) -> None:
        self.slots, self.weights, self.constant = slots, weights, constant

    def __add__(self, other: Real) -> Real:
        if not isinstance(other, Linear):
            return Linear(self.slots, self.weights, self.constant + float(other))
        weights = dict(self.weights)
        for slot, weight in other.weights.items():
            weights[slot] = weights.get(slot, 0.0) + weight
            if not weights[slot]:
                del weights[slot]
        constant = self.constant + other.constant
        return Linear(self.slots, weights, constant) if weights else constant

    def __mul__(self, other: Real) -> Real:
        if isinstance(other, Linear):
            return self.slots.apply("multiply", self, other)
        if not (factor := float(other)):
            return 0.0
        weights = {slot: weight * factor for slot, weight in self.weights.items()}
        return Linear(self.slots, weights, self.constant * factor)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> Real:
        return self * -1.0

    def __sub__(self, other: Real) -> Real:
        return self + -other

    def __rsub__(self, other: float) -> Real:
        return -self + other

    def __truediv__(self, other: Real) -> Real:
        if isinstance(other, Linear):
            return self.slots.apply("divide", self, other)
        return self * (1 / float(other))

    def __rtruediv__(self, other: float) -> Real:
        return self.slots.apply("divide", other, self)

    def __pow__(self, other: Real) -> Real:
        if not isinstance(other, Linear) and other in (0, 1):
            return self if other else 1.0
        return self.slots.apply("power", self, other)

    def __rpow__(self, other: float) -> Real:
        return self.slots.apply("power", other, self)


Real = float | Linear


def no_free_angles(name: str) -> UnsupportedError:
    return UnsupportedError(f"the parameters of {name} cannot be left free; give them values first")


def angle_of(radians: Real, factor: float = 1.0) -> AnyAngle:
    """The angle of `factor` times a number of radians, as `GateWriter` takes it."""
    if not isinstance(radians, Linear):
        return angles.from_radians(radians * factor)
    scale = factor / math.tau
    if len(radians.weights) == 1 and not radians.constant:
        [(slot, weight)] = radians.weights.items()
        if math.isfinite(weight):
            return FreeAngle(slot, weight * scale)
    parts: list[AnyAngle] = []
    for slot, weight in radians.weights.items():
        if not math.isfinite(weight):
            raise InputError(f"an angle must be a finite number, not {weight} times a parameter")
        parts.append(FreeAngle(slot, weight * scale))
    if radians.constant:
        parts.append(angles.from_radians(radians.constant * factor))
    return AngleSum(tuple(parts))
