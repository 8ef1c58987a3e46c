"""Qiskit's arithmetic gates and oracles whose definitions are missing or needlessly large."""

from __future__ import annotations

import ast
import math
import operator
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from functools import partial, reduce
from itertools import zip_longest
from typing import Any

import numpy as np

from sopsim.circuits.angles import from_radians
from sopsim.circuits.arithmetic import (
    Clause,
    Logic,
    at_least,
    computed,
    write_addition,
    write_marking,
)
from sopsim.circuits.gates import literal
from sopsim.circuits.truth_tables import exclusive_products
from sopsim.circuits.writer import GateWriter
from sopsim.errors import InputError, UnsupportedError
from sopsim.frontends.expansion.forms import Form, Synthesised
from sopsim.frontends.qiskit.parameter_reader import number

Wires = Sequence[int]

# Up to this many variables, an oracle's truth table is tried too, since it needs no scratch wire.
_TABULATED_VARIABLES = 20


def comparator_form(gate: Any) -> Form:
    def write(out: GateWriter, wires: Wires, controls: Wires) -> None:
        _write_comparison(out, wires[:-1], gate.value, wires[-1], controls)
        if not gate.geq:
            out.x(wires[-1], controls)

    return Synthesised(2 * gate.num_qubits, write)


def _write_comparison(out: GateWriter, wires: Wires, least: Any, target: int, on: Wires) -> None:
    with computed(out, lambda logic: at_least(logic, wires, math.ceil(least))) as holds:
        write_marking(out, holds, target, on)


def weighted_sum_form(gate: Any) -> Form:
    count, weights = gate.num_state_qubits, gate.params
    weights = [weight if isinstance(weight, int) else number(weight) for weight in weights]
    if len(weights) != count or any(weight < 0 or weight % 1 for weight in weights):
        raise InputError(f"{gate.name} needs {count} weights that are whole and not negative")

    def write(out: GateWriter, wires: Wires, controls: Wires) -> None:
        for wire, weight in zip(wires, map(int, weights), strict=False):
            chosen = (*controls, literal(wire))
            addend = [chosen if (weight >> i) & 1 else None for i in range(weight.bit_length())]
            write_addition(out, addend, wires[count:])

    return Synthesised(6 * count * gate.num_sum_qubits, write)


def multiplier_form(gate: Any) -> Form:
    count = gate.num_state_qubits

    def write(out: GateWriter, wires: Wires, controls: Wires) -> None:
        for shift, wire in enumerate(wires[count : 2 * count]):
            addend = [(*controls, literal(wire), literal(other)) for other in wires[:count]]
            write_addition(out, addend, wires[2 * count + shift :])

    return Synthesised(6 * count * gate.num_result_qubits, write)


def polynomial_form(gate: Any) -> Form:
    def write(out: GateWriter, wires: Wires, controls: Wires) -> None:
        _write_polynomial(out, _exact(gate.coeffs), gate.basis, wires[:-1], wires[-1], controls)

    return Synthesised(_polynomial_size(gate.num_qubits - 1, gate.coeffs), write)


def piecewise_polynomial_form(gate: Any) -> Form:
    """From each breakpoint on, the rotation gains the difference of two polynomials."""
    count = gate.num_qubits - gate.num_compare - 1

    def write(out: GateWriter, wires: Wires, controls: Wires) -> None:
        state, target = wires[:count], wires[count]
        before: list[Fraction] = []
        with out.scratch(not gate.num_compare and bool(gate.breakpoints[0])) as spare:
            flag = [*wires, *spare][-1]
            for index, least in enumerate(gate.breakpoints[:-1]):
                own = _exact(gate.coeffs[index])
                step = [a - b for a, b in zip_longest(own, before, fillvalue=Fraction(0))]
                before = own
                if not (index or least):
                    _write_polynomial(out, step, gate.basis, state, target, controls)
                    continue
                _write_comparison(out, state, least, flag, ())
                _write_polynomial(out, step, gate.basis, state, target, (*controls, literal(flag)))
                _write_comparison(out, state, least, flag, ())

    if len(gate.coeffs) < len(gate.breakpoints) - 1:
        raise InputError(f"{gate.name} needs a polynomial for each of its intervals")
    return Synthesised(sum(_polynomial_size(count, own) + 4 * count for own in gate.coeffs), write)


def _exact(coefficients: Sequence[Any]) -> list[Fraction]:
    return [Fraction(number(value)) for value in coefficients]


def _polynomial_size(count: int, coefficients: Sequence[Any]) -> int:
    return 2 * sum(math.comb(count, size) for size in range(len(coefficients)))


def _write_polynomial(
    out: GateWriter, coefficients: list[Fraction], axis: str, state: Wires, target: int, on: Wires
) -> None:
    """Rotate the target by a polynomial of the state: one rotation for each product of its bits."""
    radians: dict[int, Fraction] = defaultdict(Fraction)
    power = {0: 1}  # By mask, the weight of each product in a power of the state.
    for degree, coefficient in enumerate(coefficients):
        if degree:
            lower, power = power, defaultdict(int)
            for mask, weight in lower.items():
                out.check()
                for bit in range(len(state)):
                    power[mask | (1 << bit)] += weight << bit
        for mask, weight in power.items():
            radians[mask] += coefficient * weight
    with out.z_basis({target: axis.upper() if axis.upper() in ("X", "Y") else "Z"}):
        for mask, angle in radians.items():
            if angle:
                ones = [literal(wire) for bit, wire in enumerate(state) if (mask >> bit) & 1]
                out.rotate(from_radians(float(angle)), {target: "Z"}, (*on, *ones))


def oracle_form(gate: Any) -> Form:
    """A `PhaseOracleGate` or a `BitFlipOracleGate`, from its formula."""
    expression = gate.boolean_expression
    tree, names = expression.expression_ast, expression.args

    def formula(logic: Logic) -> Clause:
        joins = {ast.BitAnd: logic.all_of, ast.BitOr: logic.any_of, ast.BitXor: logic.parity}
        return _fold(tree, {name: Clause((literal(i),)) for i, name in enumerate(names)}, joins)

    def write(out: GateWriter, wires: Wires, controls: Wires) -> None:
        target = wires[-1] if len(wires) > len(names) else None
        products = _tabulated(tree, names, out) if len(names) <= _TABULATED_VARIABLES else None
        if products is not None and len(products) <= size:
            for product in products:
                write_marking(out, Clause(product), target, controls)
            return
        with computed(out, formula) as holds:
            write_marking(out, holds, target, controls)

    size = 2 * sum(isinstance(node, ast.Name) for node in ast.walk(tree))
    return Synthesised(size, write)


def _tabulated(tree: ast.Module, names: Sequence[str], out: GateWriter) -> list[tuple[int, ...]]:
    # Each variable varies along an axis of its own, so a small clause has a small table.
    columns = {name: np.array([False, True]).reshape(2, *[1] * i) for i, name in enumerate(names)}
    operators = {ast.BitAnd: operator.and_, ast.BitOr: operator.or_, ast.BitXor: operator.xor}
    table = _fold(tree, columns, {kind: partial(reduce, op) for kind, op in operators.items()})
    return exclusive_products(np.broadcast_to(table, [2] * len(names)).ravel(), out.check)


def _fold(node: Any, values: dict[str, Any], joins: Mapping[Any, Callable[..., Any]]) -> Any:
    """The value of a formula. A chain of one operator is joined at once, however long it is."""
    match node:
        case ast.Module([ast.Expr(inner)]):
            return _fold(inner, values, joins)
        case ast.Name(name):
            return values[name]
        case ast.UnaryOp(ast.Invert() | ast.Not(), operand):
            return ~_fold(operand, values, joins)
        case ast.BinOp(op=op) if type(op) in joins:
            operands = []
            while isinstance(node, ast.BinOp) and type(node.op) is type(op):
                operands.append(node.right)
                node = node.left
            return joins[type(op)]([_fold(part, values, joins) for part in [node, *operands[::-1]]])
    raise UnsupportedError(f"an oracle's formula may use only ~, &, | and ^: {ast.unparse(node)}")
