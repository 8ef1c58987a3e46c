"""Gate parameters as numbers and as angles."""

import math
from fractions import Fraction
from typing import Any

from qiskit.circuit import ParameterExpression, QuantumCircuit

from sopsim.circuits.angles import from_radians
from sopsim.errors import InputError
from sopsim.frontends.expansion.tape import listed


class UnboundError(InputError):
    """Parameters have no value. The one argument lists their names."""

    def __str__(self) -> str:
        return f"the circuit has unbound parameters ({self.args[0]}); use assign_parameters first"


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


def global_phase_of(circuit: QuantumCircuit) -> float:
    """Qiskit wraps a global phase into one turn, so it is as accurate as 2π is and no more."""
    phase = real(circuit.global_phase)
    if phase and isinstance(from_radians(phase), float):
        wrapped = from_radians(phase + math.tau)
        if isinstance(wrapped, Fraction) and wrapped != 1:
            return float(wrapped - 1) * math.tau
    return phase
