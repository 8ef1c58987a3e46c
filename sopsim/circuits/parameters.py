"""A circuit's free parameters, and the slots through which its angles depend on them.

The first slots are the parameters themselves. Each later one is a function of earlier slots.
"""

from __future__ import annotations

import reprlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sopsim.errors import InputError

Points = NDArray[np.float64]  # one row for each point


class _Function(NamedTuple):
    value: Callable[..., Any]
    slopes: Callable[..., tuple[Any, ...]]  # one for each operand


FUNCTIONS = {
    "add": _Function(np.add, lambda a, b: (1.0, 1.0)),
    "subtract": _Function(np.subtract, lambda a, b: (1.0, -1.0)),
    "multiply": _Function(np.multiply, lambda a, b: (b, a)),
    "divide": _Function(np.divide, lambda a, b: (np.divide(1, b), -np.divide(a, b * b))),
    "power": _Function(
        np.power, lambda a, b: (b * np.power(a, b - 1), np.power(a, b) * np.log(a + (a == 0)))
    ),
    "atan2": _Function(np.arctan2, lambda a, b: (b / (a * a + b * b), -a / (a * a + b * b))),
    "sin": _Function(np.sin, lambda a: (np.cos(a),)),
    "cos": _Function(np.cos, lambda a: (-np.sin(a),)),
    "tan": _Function(np.tan, lambda a: (np.cos(a) ** -2,)),
    "arcsin": _Function(np.arcsin, lambda a: ((1 - a * a) ** -0.5,)),
    "arccos": _Function(np.arccos, lambda a: (-((1 - a * a) ** -0.5),)),
    "arctan": _Function(np.arctan, lambda a: (1 / (1 + a * a),)),
    "exp": _Function(np.exp, lambda a: (np.exp(a),)),
    "log": _Function(np.log, lambda a: (1 / a,)),
    "abs": _Function(np.abs, lambda a: (a / np.abs(a),)),
    "sign": _Function(np.sign, lambda a: (0 / a,)),
}


class Derived(NamedTuple):
    """One of `FUNCTIONS`. An operand is an earlier slot if it is an int, and else a constant."""

    function: str
    operands: tuple[int | float, ...]


@dataclass(frozen=True)
class Parameters:
    names: tuple[str, ...] = ()
    derived: tuple[Derived, ...] = ()

    @cached_property
    def _index_of(self) -> dict[str, int]:
        return {name: index for index, name in enumerate(self.names)}

    def read(self, values: Any) -> tuple[Points, bool]:
        """The points that a user gave, and whether they gave a batch."""
        if isinstance(values, Mapping):
            values = self._in_order(values)
        points = _real_array(() if values is None else values)
        count = len(self.names)
        if points.ndim == 0 and count == 1:
            points = points.reshape(1)
        if points.ndim not in (1, 2) or points.shape[-1] != count:
            raise InputError(
                f"the circuit has {count} parameters{self._listing()}, so its values must have "
                f"the shape ({count},) or (points, {count}), not {points.shape}"
            )
        if not np.isfinite(points).all():
            where = tuple(np.argwhere(~np.isfinite(points))[0])
            name = self.names[where[-1]]
            raise InputError(f"parameter {name} must be a finite number, not {points[where]}")
        return np.atleast_2d(points), points.ndim == 2

    def slot_values(self, points: Points) -> Points:
        if not self.derived:
            return points
        slots = list(points.T)
        with np.errstate(all="ignore"):
            for function, operands in self.derived:
                slots.append(FUNCTIONS[function].value(*_values_of(operands, slots)))
        values = np.stack(slots, axis=1)
        if not np.isfinite(values).all():
            function = self.derived[np.isfinite(values).all(axis=0).argmin() - len(self.names)][0]
            raise InputError(f"an angle has no real, finite value at this point ({function})")
        return values

    def gradient(self, slot_values: Points, slot_gradients: Points) -> Points:
        """The chain rule: derivatives by each slot become derivatives by each parameter."""
        if not self.derived:
            return slot_gradients
        count, totals = len(self.names), slot_gradients.T.copy()
        with np.errstate(all="ignore"):
            for slot, (function, operands) in reversed(list(enumerate(self.derived, count))):
                slopes = FUNCTIONS[function].slopes(*_values_of(operands, slot_values.T))
                for operand, slope in zip(operands, slopes, strict=True):
                    if isinstance(operand, int):
                        totals[operand] += totals[slot] * slope
        if not np.isfinite(totals[:count]).all():
            name = self.names[np.isfinite(totals[:count]).all(axis=1).argmin()]
            raise InputError(f"an angle has no derivative by parameter {name} at this point")
        return np.ascontiguousarray(totals[:count].T)

    def _listing(self) -> str:
        shown = [*self.names[:4], *["..."] * (len(self.names) > 4)]
        return f" ({', '.join(shown)})" if shown else ""

    def _in_order(self, values: Mapping[Any, Any]) -> Points:
        """A key is a name, a framework's symbol, or a vector of Qiskit's parameters."""
        columns: dict[str, Points] = {}
        for key, value in values.items():
            column = _real_array(value)
            if not hasattr(key, "params"):
                columns[str(key)] = column
            elif column.shape[-1:] == (len(key),):
                columns.update(zip(map(str, key), column.T, strict=True))
            else:
                raise InputError(f"{key.name} needs {len(key)} values, not {column.shape}")
        if unknown := columns.keys() - self._index_of.keys():
            known = f"; it has{self._listing()}" if self.names else ""
            raise InputError(f"the circuit has no parameter named {min(unknown)!r}{known}")
        if missing := [name for name in self.names if name not in columns]:
            raise InputError(f"parameter {missing[0]} has no value")
        try:
            ordered = np.broadcast_arrays(*map(columns.__getitem__, self.names))
        except ValueError:
            raise InputError("each parameter needs one value, or equally many") from None
        return np.stack(ordered, axis=-1) if ordered else np.zeros(0)


NO_PARAMETERS = Parameters()


def _values_of(operands: tuple[int | float, ...], slots: Any) -> list[Any]:
    return [slots[operand] if isinstance(operand, int) else operand for operand in operands]


def _real_array(values: Any) -> Points:
    try:
        array = np.asarray(values)
        if array.dtype.kind in "biufO" or (array.dtype.kind == "c" and not array.imag.any()):
            return np.asarray(array.real, np.float64)
    except (TypeError, ValueError):
        pass
    raise InputError(f"parameter values must be real numbers, not {reprlib.repr(values)}")
