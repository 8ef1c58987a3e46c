"""Qiskit's classical expressions as trees (see `classical`)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from qiskit.circuit import ClassicalRegister, Clbit, QuantumCircuit
from qiskit.circuit.classical import expr, types
from qiskit.circuit.exceptions import CircuitError

from sopsim.circuits.statements import Assign, Expression
from sopsim.errors import InputError, UnsupportedError
from sopsim.frontends.classical import (
    CHAINED,
    ExpressionTree,
    Scratch,
    checked_index,
    expression_of,
)
from sopsim.limits import MAX_NESTING, check_limit


def width_of(kind: types.Type) -> int:
    if kind.kind is types.Uint:
        return kind.width
    if kind.kind is types.Bool:
        return 1
    if kind.kind is types.Float:
        return 64
    raise UnsupportedError(f"classical values of type {kind} are not supported")


class BitFinder(Scratch):
    """Also remembers where the registers of the latest circuit are, since Qiskit is slow to say."""

    _circuit: QuantumCircuit | None = None

    def positions(self, circuit: QuantumCircuit, bits: Clbit | ClassicalRegister) -> list[int]:
        if circuit is not self._circuit:
            self._circuit, self._positions = circuit, dict[Any, list[int]]()
        if (found := self._positions.get(bits)) is None:
            try:
                own = [bits] if isinstance(bits, Clbit) else bits
                found = self._positions[bits] = [circuit.find_bit(bit).index for bit in own]
            except CircuitError:
                raise InputError(f"a condition reads {bits}, which is not in its circuit") from None
        return found


@dataclass(frozen=True)
class ExpressionTranslator:
    """Translates the expressions of `circuit`, whose clbit i is our `bits[i]`."""

    circuit: QuantumCircuit
    bits: Sequence[int]
    scratch: BitFinder

    def bits_of(self, variable: expr.Var) -> tuple[int, ...]:
        return self.scratch.bits_of(variable, width_of(variable.type))

    def condition(self, condition: Any, negated: bool = False) -> Expression:
        if isinstance(condition, expr.Expr):
            tree = self.tree(condition)
        else:
            target, value = condition
            value = bool(value) if isinstance(target, Clbit) else value
            tree = ("EQUAL", self.tree(target), ("constant", int(value)))
        return expression_of(("LOGIC_NOT", tree) if negated else tree)

    def store(self, target: expr.Expr, value: expr.Expr) -> Assign:
        tree = self.tree(value)
        if isinstance(target, expr.Index) and self.tree(target)[0] != "read":
            _, whole, index, width = self.tree(target)
            return self.assign(whole[1:], ("with_bit", whole, index, width, tree))
        if target.type.kind is types.Float:
            return self.assign(self.bits_of(target), ("pack", tree))
        return self.assign(self.tree(target)[1:], tree)

    @staticmethod
    def assign(bits: Sequence[int], tree: ExpressionTree) -> Assign:
        return Assign(tuple(bits), expression_of(tree))

    def tree(self, node: Any, depth: int = 0) -> ExpressionTree:
        """The tree of an expression, a clbit or a register, reading our bits."""
        check_limit("levels of nesting in an expression", depth, 2 * MAX_NESTING)
        if isinstance(node, Clbit | ClassicalRegister):
            return ("read", *map(self.bits.__getitem__, self.scratch.positions(self.circuit, node)))
        width = width_of(node.type)
        is_float = node.type.kind is types.Float
        if isinstance(node, expr.Var):
            if not node.standalone:
                return self.tree(node.var)
            read = ("read", *self.bits_of(node))
            return ("unpack", read) if is_float else read
        if isinstance(node, expr.Value):
            return ("constant", float(node.value) if is_float else int(node.value))
        if isinstance(node, expr.Index):
            whole, index = self.tree(node.target, depth + 1), self.tree(node.index, depth + 1)
            size = width_of(node.target.type)
            if whole[0] == "read" and index[0] == "constant":
                bit = whole[1 + checked_index(index[1], size) :][:1]
                return ("read", *bit) if bit else ("constant", 0)
            return ("bit", whole, index, ("constant", size))
        if isinstance(node, expr.Cast):
            result = self.tree(node.operand, depth + 1)
            if is_float or node.type.kind is types.Bool:
                return ("to_float" if is_float else "to_bool", result)
            if result[0] == "read":
                return result[: 1 + width]
        elif isinstance(node, expr.Unary):
            result = (node.op.name, self.tree(node.operand, depth + 1))
        elif isinstance(node, expr.Binary) and node.op.name in CHAINED:
            result = (node.op.name, *[self.tree(link, depth + 1) for link in _links(node)])
        elif isinstance(node, expr.Binary):
            left, right = self.tree(node.left, depth + 1), self.tree(node.right, depth + 1)
            limit = [("constant", width)] if node.op is expr.Binary.Op.SHIFT_LEFT else []
            result = (node.op.name, left, right, *limit)
        else:
            raise UnsupportedError(f"the classical expression {node} is not supported")
        wraps = isinstance(node, expr.Cast) or node.op.name in _WRAPPING
        return ("to_uint", result, ("constant", width)) if wraps and not is_float else result


def _links(chain: expr.Binary) -> Iterator[expr.Expr]:
    """The operands of a run of one operator, from left to right, however it is bracketed."""
    pending: list[expr.Expr] = [chain]
    while pending:
        node = pending.pop()
        # The rounding of floats depends on their brackets.
        may_open = node is chain or node.type.kind is not types.Float
        if may_open and isinstance(node, expr.Binary) and node.op is chain.op:
            pending += [node.right, node.left]
        else:
            yield node


# The operators whose integer result can fall outside its width.
_WRAPPING = frozenset({"BIT_NOT", "NEGATE", "ADD", "SUB", "MUL", "SHIFT_LEFT"})
