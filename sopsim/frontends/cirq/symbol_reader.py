"""Cirq's gate parameters, as numbers or as expressions in the circuit's symbols."""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterable
from functools import reduce
from operator import add, mul
from typing import Any

import cirq
import sympy

from sopsim.circuits.angles import from_turns
from sopsim.errors import InputError, UnsupportedError
from sopsim.frontends.expansion.slots import Linear, Real, Slots

# By sympy's class, the name in `FUNCTIONS`.
_FUNCTIONS = {
    **{getattr(sympy, name): name for name in ("sin", "cos", "tan", "exp", "log", "sign", "atan2")},
    **{getattr(sympy, f"a{name}"): f"arc{name}" for name in ("sin", "cos", "tan")},
    sympy.Abs: "abs",
}
# Cirq skips resolution when given no values, but only resolution turns sympy constants to numbers.
_NO_VALUES = cirq.ParamResolver({sympy.Symbol("unused"): 0})
_PLAIN_GATES = frozenset(map(type, (cirq.X, cirq.Y, cirq.Z)))


class SymbolReader:
    """Leaves the symbols with the given names free. Without names, any symbol is an error."""

    def __init__(self, names: set[str] | None) -> None:
        self.keeps_symbols, self._names = names is not None, names or set()
        self.slots = Slots(sorted(self._names))
        # Symbols that were met though their gate did not declare them, as `PhasedFSimGate`'s.
        self.missed: set[str] = set()
        self._known: dict[Any, Real] = {}

    def real(self, value: Any) -> Real:
        if type(value) is float or not isinstance(value, sympy.Basic):
            return float(value)
        if (known := self._known.get(value)) is None:
            try:
                known = self._known[value] = self._translate(value)
            except (TypeError, ArithmeticError):
                raise InputError(f"an angle must be a finite real number, not {value}") from None
        return known

    def radians(self, half_turns: Any) -> Real:
        """An exponent as an angle. Every gate has a period of 4 in it, or a divisor of that."""
        if isinstance(half_turns, int) and abs(half_turns) > 4:
            half_turns %= 4
        value = self.real(half_turns)
        if not isinstance(value, Linear) and not abs(value) <= 4:
            value = math.fmod(from_turns(value), 4)
        return value * math.pi

    def angle_of_power(self, gate: Any) -> Real:
        """`radians` of the gate's exponent. A symbolic rotation has it in a simpler form."""
        rads = getattr(gate, "_rads", None)
        return self.real(rads) if isinstance(rads, sympy.Symbol) else self.radians(gate.exponent)

    def argument(self, factor: Any) -> Real:
        """The θ of a symbolic factor e^(iθ)."""
        if isinstance(factor, sympy.Mul):
            return reduce(add, map(self.argument, factor.args))
        if isinstance(factor, sympy.exp) and (angle := factor.args[0].as_coefficient(sympy.I)):
            return self.real(angle)
        base, exponent = factor.as_base_exp()
        if base.is_number and math.isclose(abs(complex(base)), 1, rel_tol=1e-15):
            return self.real(exponent) * cmath.phase(complex(base))
        raise UnsupportedError(f"the factor {factor} cannot be left free; give it a value first")

    def is_symbolic(self, subject: Any) -> bool:
        """Whether a gate or an operation has symbols, which must all be free ones."""
        names = cirq.parameter_names(subject)
        if names and not self.keeps_symbols:
            raise _unspecified(names, f" in {describe(subject)}")
        return bool(names)

    def _translate(self, node: Any) -> Real:
        if node.is_Symbol and node.name in self._names:
            return self.slots.parameter(node.name)
        if node.is_Symbol and self.keeps_symbols:
            self.missed.add(node.name)
            return Linear(self.slots, {0: 1.0})
        if node.is_Symbol:
            raise _unspecified([node.name])
        if node.is_number:
            return float(node)
        operands = [self.real(operand) for operand in node.args]
        if node.is_Add or node.is_Mul:
            return reduce(add if node.is_Add else mul, operands)
        if node.is_Pow:
            return self.slots.apply("power", *operands)
        if type(node) in _FUNCTIONS:
            return self.slots.apply(_FUNCTIONS[type(node)], *operands)
        raise UnsupportedError(f"the expression {node} cannot be left free; give it a value first")


def _unspecified(names: Iterable[str], where: str = "") -> InputError:
    return InputError(
        f"some symbols were not specified{where}: {', '.join(sorted(names))}; "
        "give them values with cirq.resolve_parameters"
    )


def describe(subject: object) -> str:
    """A gate or an operation, in a few words."""
    text = str(subject)
    unhelpful = len(text) > 80 or "\n" in text or " object at 0x" in text
    return type(subject).__name__ if unhelpful else text


def without_constants(subject: Any) -> Any:
    """A gate or an operation that has no symbols, with sympy's constants as numbers."""
    return (
        cirq.resolve_parameters(subject, _NO_VALUES) if cirq.is_parameterized(subject) else subject
    )


def symbol_names(operations: Iterable[cirq.Operation]) -> set[str]:
    """As `cirq.parameter_names`, but several times faster on powers of gates."""
    names: set[str] = set()
    exponents = set()
    for operation in operations:
        gate: Any = operation.gate
        is_power = isinstance(gate, cirq.EigenGate) and type(operation) is cirq.GateOperation
        if is_power and type(gate)._parameter_names_ is cirq.EigenGate._parameter_names_:
            exponents.add(getattr(gate, "_rads", gate.exponent))
        elif type(gate) not in _PLAIN_GATES or operation.tags:
            names |= cirq.parameter_names(operation)
    symbols = (getattr(exponent, "free_symbols", ()) for exponent in exponents)
    return names | {symbol.name for found in symbols for symbol in found}
