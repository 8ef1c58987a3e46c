"""Qiskit's gate parameters, as numbers or as expressions in the circuit's free parameters."""

import math
import operator
from collections.abc import Callable, Iterable
from fractions import Fraction
from typing import Any

from qiskit.circuit import Parameter, ParameterExpression, QuantumCircuit

from sopsim.circuits.angles import from_radians
from sopsim.errors import InputError, UnsupportedError, listed
from sopsim.frontends.expansion.slots import Linear, Real, Slots, no_free_angles

# By the name of Qiskit's opcode. A function is named as in `FUNCTIONS`.
_OPERATORS: dict[str, Callable[[Any, Any], Real]] = {
    "ADD": operator.add,
    "SUB": operator.sub,
    "MUL": operator.mul,
    "DIV": operator.truediv,
    "POW": operator.pow,
    "RSUB": lambda left, right: right - left,
    "RDIV": lambda left, right: right / left,
    "RPOW": lambda left, right: right**left,
}
_FUNCTIONS = {
    **{name.upper(): name for name in ("sin", "cos", "tan", "exp", "log", "abs", "sign")},
    **{f"A{name.upper()}": f"arc{name}" for name in ("sin", "cos", "tan")},
}


class UnboundError(InputError):
    """Parameters have no value. The one argument lists their names."""

    def __str__(self) -> str:
        return f"the circuit has unbound parameters ({self.args[0]}); use assign_parameters first"


def number(value: Any) -> float:
    """A parameter as a finite float."""
    if isinstance(value, ParameterExpression):
        if value.parameters:
            raise UnboundError(listed(sorted(map(str, value.parameters))))
        value = value.numeric()
    try:
        result = complex(value)
    except (TypeError, ValueError, OverflowError):
        result = complex("nan")
    if result.imag or not math.isfinite(result.real):
        raise InputError(f"an angle must be a finite real number, not {value}")
    return result.real


class ParameterReader:
    """Leaves the parameters that it is given free. Any other is an `UnboundError`."""

    def __init__(self, free: Iterable[Parameter] = ()) -> None:
        free = list(free)
        self.slots = Slots([parameter.name for parameter in free])
        self._free = {key: Linear(self.slots, {slot: 1.0}) for slot, key in enumerate(free)}

    def real(self, value: Any) -> Real:
        if not (self._free and isinstance(value, ParameterExpression)):
            return number(value)
        if isinstance(value, Parameter):
            return self._free.get(value) or number(value)
        try:
            result = self._replay(value)
        except (ArithmeticError, TypeError):  # The latter for a complex constant.
            raise InputError(f"an angle must be a finite real number, not {value}") from None
        return result if isinstance(result, Linear) else number(result)

    def global_phase(self, circuit: QuantumCircuit) -> Real:
        """Qiskit wraps a global phase into one turn, so it is as accurate as 2π is and no more."""
        phase = self.real(circuit.global_phase)
        if phase and isinstance(phase, float) and isinstance(from_radians(phase), float):
            wrapped = from_radians(phase + math.tau)
            if isinstance(wrapped, Fraction) and wrapped != 1:
                return float(wrapped - 1) * math.tau
        return phase

    def require_numbers(self, operation: Any) -> None:
        """Refuse an operation that has parameters, where they cannot be left free."""
        for value in getattr(operation, "params", ()):
            if isinstance(value, ParameterExpression) and value.parameters:
                self.real(value)
                raise no_free_angles(operation.name)

    def _replay(self, expression: ParameterExpression) -> Real:
        """Run the steps in which QPY saves an expression: the only view of it without sympy."""
        stack: list[Real] = []
        for step in expression._qpy_replay:
            name, left, right = str(step.op).removeprefix("OpCode."), step.lhs, step.rhs
            # An operand that a step does not name is the result of an earlier step.
            if name in _OPERATORS:
                right = stack.pop() if right is None else self.real(right)
            left = stack.pop() if left is None else self.real(left)
            if name in _OPERATORS:
                stack.append(_OPERATORS[name](left, right))
            elif name in _FUNCTIONS:
                stack.append(self.slots.apply(_FUNCTIONS[name], left))
            elif name == "CONJ":
                stack.append(left)
            else:
                raise UnsupportedError(f"the angle {expression} cannot be left free")
        if stack:
            return stack.pop()
        # Qiskit 2.2 has no steps for a lone symbol or number, which may be all that did not cancel.
        if expression.is_symbol():
            return self.real(next(p for p in expression.parameters if p.name == str(expression)))
        return number(expression.bind(dict.fromkeys(expression.parameters, 1.0)))
