"""Gate parameters as numbers and as angles."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qiskit.circuit import ParameterExpression, QuantumCircuit

from sopsim.circuits.angles import Angle, from_radians, from_turns
from sopsim.errors import InputError

# Past this, dividing by 2π costs digits of the fraction of a turn, which is all that matters.
_LARGE_RADIANS = 1024.0
_BULK = 32
_SHOWN = 4


class UnboundError(InputError):
    """Parameters have no value. The one argument lists their names."""

    def __str__(self) -> str:
        return f"the circuit has unbound parameters ({self.args[0]}); use assign_parameters first"


def listed(items: Sequence[object]) -> str:
    return ", ".join([*map(str, items[:_SHOWN]), *["..."] * (len(items) > _SHOWN)])


def real(value: Any) -> float:
    """A parameter as a finite float."""
    if isinstance(value, ParameterExpression):
        if value.parameters:
            raise UnboundError(listed(sorted(map(str, value.parameters))))
        value = value.numeric()
    try:
        number = complex(value)
    except (TypeError, ValueError, OverflowError):
        number = complex("nan")
    if number.imag or not math.isfinite(number.real):
        raise InputError(f"an angle must be a finite real number, not {value}")
    return number.real


def angle_of(radians: float) -> Angle:
    """`from_radians`, without loss of accuracy on angles of many turns."""
    if abs(radians) < _LARGE_RADIANS or not math.isfinite(radians):
        return from_radians(radians)
    mantissa, exponent = math.frexp(radians / math.tau)
    if isinstance(dyadic := from_turns(mantissa), Fraction):
        return dyadic * 2**exponent % 2
    return math.atan2(math.sin(radians), math.cos(radians)) / math.tau


def angles_of(radians: NDArray[np.float64]) -> tuple[Angle, ...]:
    """`angle_of` for each, passing quickly over those that are far from dyadic."""
    if len(radians) < _BULK:
        return tuple(map(angle_of, radians.tolist()))
    turns = radians / math.tau
    # A short numerator leaves the last bits of the mantissa nearly all 0 or all 1.
    is_near = (turns.view(np.int64) + 128) & 0xFFFF < 256
    doubtful = np.flatnonzero(is_near | ~(np.abs(radians) < _LARGE_RADIANS))
    angles = turns.tolist()
    for index, value in zip(doubtful.tolist(), radians[doubtful].tolist(), strict=True):
        angles[index] = angle_of(value)
    return tuple(angles)


def global_phase_of(circuit: QuantumCircuit) -> float:
    """Qiskit wraps a global phase into one turn, so it is as accurate as 2π is and no more."""
    phase = real(circuit.global_phase)
    if phase and isinstance(from_radians(phase), float):
        wrapped = from_radians(phase + math.tau)
        if isinstance(wrapped, Fraction) and wrapped != 1:
            return float(wrapped - 1) * math.tau
    return phase


def describe(name: str, params: Sequence[Any]) -> str:
    """A gate as a user would write it."""
    if not params or not all(isinstance(value, float | int) for value in params):
        return name
    return f"{name}({listed(params)})"
