"""The values that a user gives to a program's `input` variables."""

from __future__ import annotations

import cmath
import re
import reprlib
from collections.abc import Mapping, Sequence
from numbers import Complex, Integral, Real
from typing import Any

import numpy as np
from openqasm3 import ast

from sopsim.errors import InputError, SopsimError, listed
from sopsim.frontends.qasm import typed_values as values
from sopsim.frontends.qasm.evaluator import Evaluator
from sopsim.frontends.qasm.syntax import parse_program
from sopsim.frontends.qasm.typed_values import Type, Value, constant


class Inputs:
    """A value is a number, a nested sequence of numbers, or an expression in OpenQASM."""

    def __init__(
        self, statements: Sequence[Any], given: Mapping[Any, Any], keep_parameters: bool
    ) -> None:
        self.given = {str(name): value for name, value in given.items()}
        declared = {
            node.identifier.name: node.type
            for node in statements
            if isinstance(node, ast.IODeclaration) and node.io_identifier is ast.IOKeyword.input
        }
        if unknown := sorted(self.given.keys() - declared.keys()):
            known = f"; it has {listed(list(declared))}" if declared else ""
            raise InputError(f"the program has no input named {unknown[0]}{known}")
        absent = sorted(declared.keys() - self.given.keys())
        reals = [name for name in absent if type(declared[name]) in (ast.FloatType, ast.AngleType)]
        self.free = reals if keep_parameters else []
        self.missing = sorted(set(absent).difference(self.free))

    def value(self, name: str, kind: Type, shape: Sequence[int], evaluator: Evaluator) -> Any:
        """A `Value`, or for an array, nested lists of them."""
        if name in self.given:
            try:
                return _checked(self.given[name], kind, shape, evaluator)
            except SopsimError:
                what = f"an array of {kind} with the shape {tuple(shape)}" if shape else kind
                given = reprlib.repr(self.given[name])
                raise InputError(f"the input {name} must be {what}, not {given}") from None
        if self.missing:
            raise InputError(
                f"the program has unbound parameters ({listed(self.missing)}); "
                "give their values with load(..., inputs=) or --input NAME=VALUE"
            )
        return Value(values.FLOAT, ("parameter", name))


def _checked(given: Any, kind: Type, shape: Sequence[int], evaluator: Evaluator) -> Any:
    if isinstance(given, str):
        given = _parsed(given.strip(), kind, evaluator)
    if isinstance(given, ast.ArrayLiteral):
        given = given.values
    if isinstance(given, np.ndarray | np.generic):
        given = given.tolist()
    if shape:
        if not isinstance(given, list | tuple) or len(given) != shape[0]:
            raise InputError
        return [_checked(item, kind, shape[1:], evaluator) for item in given]
    value = _scalar(given, evaluator)
    stored = values.cast(value, kind)
    if kind.kind in values.WHOLE:
        stored = values.from_bits(kind, values.to_bits(stored))
        if stored.tree != value.tree:
            raise InputError
    elif value.tree[0] == "constant" and not cmath.isfinite(value.tree[1]):
        raise InputError
    return stored


def _parsed(text: str, kind: Type, evaluator: Evaluator) -> Any:
    if kind.kind == "bit" and kind.width and re.fullmatch("[01]+", text):
        text = f'"{text}"'
    text = {"True": "true", "False": "false"}.get(text, text)
    if text.startswith("["):
        text = text.replace("[", "{").replace("]", "}")
    match parse_program(f"int value = {text};", evaluator.source, lambda: None):
        case [ast.ClassicalDeclaration(init_expression=ast.Expression() as node)]:
            return node
    raise InputError


def _scalar(given: Any, evaluator: Evaluator) -> Value:
    if isinstance(given, ast.Expression):
        with evaluator.within([{}]):
            return evaluator.value(given)
    if isinstance(given, Integral):
        return Value(values.INT, constant(int(given)))
    if isinstance(given, Real):
        return Value(values.FLOAT, constant(float(given)))
    if isinstance(given, Complex):
        return Value(values.COMPLEX, constant(complex(given)))
    raise InputError
