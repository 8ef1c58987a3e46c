"""The syntax tree of an OpenQASM 3 program, and what can be told from it alone.

The reference parser takes about a millisecond for each statement. Nearly every line of a large file
is a plain gate or measurement, so those are made into the same nodes by regular expressions.
"""

import re
from bisect import bisect_left
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

from antlr4 import CommonTokenStream, InputStream, PredictionMode
from antlr4.error.ErrorListener import ErrorListener
from openqasm3 import ast
from openqasm3.parser import QASM3ParsingError, QASMNodeVisitor, qasm3Lexer, qasm3Parser

from sopsim.errors import InputError, LimitError
from sopsim.frontends.qasm.source import Source

_KEYWORDS = {name.strip("'") for name in qasm3Lexer.literalNames} | {"true", "false", "pragma"}
_NAME = rf"(?!(?:{'|'.join(filter(str.isalpha, sorted(_KEYWORDS)))})\b)[A-Za-z_][A-Za-z0-9_]*+"
_INDEXED = rf"{_NAME}(?:\[[0-9]{{1,18}}\])?"
_OPERAND = rf"(?:{_INDEXED}|\$[0-9]{{1,18}})"
_FACTOR = r"-?(?:pi|(?:[0-9]{1,40}+(?:\.[0-9]*+)?|\.[0-9]++)(?:[eE][-+]?[0-9]++)?)"
_ANGLE = rf"{_FACTOR}(?:[*/]{_FACTOR}){{0,8}}"
_PLAIN_LINE = re.compile(
    rf"[ \t]*+(?:(?P<gate>{_NAME})(?:\((?P<angles>{_ANGLE}(?:, ?{_ANGLE})*)\) ?| )"
    rf"(?P<qubits>{_OPERAND}(?:, ?{_OPERAND})*)"
    rf"|(?P<bit>{_INDEXED}) = measure (?P<source>{_OPERAND})"
    rf"|measure (?P<qubit>{_OPERAND}) -> (?P<target>{_INDEXED}));[ \t]*+"
)
# The statement that stands for a run of plain lines in the text that the parser sees.
_PLACEHOLDER = "ǂrun"
_CHECK_EVERY = 256


class _AbridgedText:
    """The text with a placeholder on one line for each run of plain lines."""

    def __init__(self, text: str, check: Callable[[], None]) -> None:
        self.runs: list[list[Any]] = []
        # The line of each placeholder, and how many lines were dropped up to each.
        self._lines: list[int] = []
        self._dropped = [0]
        self._operand, self._angle = cache(operand), cache(_angle)
        kept: list[str] = []
        in_run, may_start = False, True
        for number, line in enumerate(text.split("\n"), 1):
            if not number % _CHECK_EVERY:
                check()
            if may_start and (plain := _PLAIN_LINE.fullmatch(line)):
                if not in_run:
                    kept.append(f"{_PLACEHOLDER}({len(self.runs)}) q;")
                    self.runs.append([])
                    self._lines.append(len(kept))
                    self._dropped.append(0)
                self._dropped[-1], in_run = number - len(kept), True
                self.runs[-1].append(self._statement(plain, number))
                continue
            kept.append(line)
            in_run = False
            if line := line.strip():
                # After anything else, the next line may be the whole body of an `if` or a loop.
                may_start = line[-1] in ";{}" and "@" not in line[0]
                may_start |= line.startswith(("#pragma", "pragma "))
        self.text = "\n".join(kept)

    def true_line(self, line: int) -> int:
        return line + self._dropped[bisect_left(self._lines, line)]

    def _statement(self, plain: re.Match[str], line: int) -> ast.Statement:
        statement: ast.Statement
        if plain["gate"]:
            angles = list(map(self._angle, plain["angles"].split(","))) if plain["angles"] else []
            qubits = list(map(self._operand, plain["qubits"].split(",")))
            statement = ast.QuantumGate([], self._operand(plain["gate"]), angles, qubits)
        else:
            measure = ast.QuantumMeasurement(self._operand(plain["source"] or plain["qubit"]))
            target = self._operand(plain["bit"] or plain["target"])
            statement = ast.QuantumMeasurementStatement(measure, target)
        statement.span = ast.Span(line, 0, line, 0)
        return statement


def operand(text: str) -> Any:
    """The node of a name, with or without a number as its index."""
    if not re.fullmatch(r"\s*(?:\w+(?:\[[0-9]{1,18}\])?|\$[0-9]{1,18})", text):
        raise InputError(f"{text!r} is not a qubit")
    name, _, index = text.strip(" ]").partition("[")
    if not index:
        return ast.Identifier(name)
    return ast.IndexedIdentifier(ast.Identifier(name), [[ast.IntegerLiteral(int(index))]])


def _angle(text: str) -> ast.Expression:
    first, *rest = re.split(r"([*/])", text.strip())
    node = _factor(first)
    for symbol, factor in zip(rest[::2], rest[1::2], strict=True):
        node = ast.BinaryExpression(ast.BinaryOperator[symbol], node, _factor(factor))
    return node


def _factor(text: str) -> ast.Expression:
    if text.endswith("pi"):
        pi = ast.Identifier("pi")
        return pi if text == "pi" else ast.UnaryExpression(ast.UnaryOperator["-"], pi)
    is_whole = text.lstrip("-").isdigit()
    return ast.IntegerLiteral(int(text)) if is_whole else ast.FloatLiteral(float(text))


_BINARY_RULES = [
    *("Multiplicative", "Additive", "Bitshift", "Comparison", "Equality"),
    *("BitwiseAnd", "BitwiseXor", "BitwiseOr", "LogicalAnd", "LogicalOr"),
]
_BINARY = tuple(getattr(qasm3Parser, f"{rule}ExpressionContext") for rule in _BINARY_RULES)


class _Visitor(QASMNodeVisitor):
    def __init__(self, outline: _AbridgedText, check: Callable[[], None]) -> None:
        super().__init__()
        self.outline, self.check = outline, check

    def visit(self, tree: Any) -> Any:
        """Without recursion along a chain such as `a ^ b ^ c`, which may be thousands long."""
        links = []
        while isinstance(tree, _BINARY):
            links.append(tree)
            tree = tree.expression(0)
        node = tree.accept(self)
        for link in reversed(links):
            right = self.visit(link.expression(1))
            node = ast.BinaryExpression(ast.BinaryOperator[link.op.text], node, right)
            node.span = right.span
        return node

    def visitStatement(self, ctx: Any) -> Any:
        self.check()
        statement = super().visitStatement(ctx)
        if isinstance(statement, ast.QuantumGate) and statement.name.name == _PLACEHOLDER:
            number: Any = statement.arguments[0]
            statement = ast.CompoundStatement(self.outline.runs[number.value])
        # An annotation may come first, on a line of its own.
        line = self.outline.true_line(ctx.getChild(-1).start.line)
        statement.span = ast.Span(line, 0, line, 0)
        return statement

    def visitStatementOrScope(self, ctx: Any) -> Any:
        """With few frames, since each level of blocks takes many."""
        return self.visitScope(ctx.scope()) if ctx.scope() else self.visitStatement(ctx.statement())


class _Raise(ErrorListener):
    def syntaxError(
        self, _: Any, token: Any, line: int, column: int, message: str, *rest: Any
    ) -> None:
        if token is None:
            message = "syntax error at " + message.partition(": ")[2]
        elif token.text == _PLACEHOLDER:
            message = "syntax error at the start of this line"
        else:
            found = "the end of the file" if token.type == token.EOF else repr(token.text)
            message = f"syntax error at {found}"
        raise QASM3ParsingError(message, line)


class _Tokens(CommonTokenStream):
    """Lets a timeout stop the parser."""

    check: Callable[[], None]

    def consume(self) -> None:
        if not self.index % _CHECK_EVERY:
            self.check()
        super().consume()


def _parse_tree(text: str, mode: PredictionMode, check: Callable[[], None]) -> Any:
    # The parser cannot take an empty text.
    lexer = qasm3Lexer(InputStream("OPENQASM 3; " + text))
    tokens = _Tokens(lexer)
    tokens.check = check
    parser = qasm3Parser(tokens)
    parser._interp.predictionMode = mode
    for recogniser in (lexer, parser):
        recogniser.removeErrorListeners()
        recogniser.addErrorListener(_Raise())
    return parser.program()


def parse_program(text: str, source: Source, check: Callable[[], None]) -> list[Any]:
    """The statements of `text`, whose lines are those of `source`."""
    outline = _AbridgedText(text, check)
    try:
        try:
            # Much faster, and gives the same tree whenever it gives one.
            tree = _parse_tree(outline.text, PredictionMode.SLL, check)
        except QASM3ParsingError:
            tree = _parse_tree(outline.text, PredictionMode.LL, check)
        return _Visitor(outline, check).visitProgram(tree).statements
    except QASM3ParsingError as error:
        # What follows "but received" is a list of the parser's own objects.
        message = re.sub(r"^L\d+(:C\d+)?: |, but received .*", "", str(error))
        line = getattr(error, "line", None)
        raise source.located(InputError(message), line and outline.true_line(line)) from None
    except ValueError:
        raise source.located(InputError("a number has too many digits"), None) from None
    except RecursionError:
        raise source.located(LimitError("an expression is nested too deeply"), None) from None


def nodes(value: Any, closed: tuple[type, ...] = ()) -> Iterator[Any]:
    """Every node in or under a node or a list, but for those under a node of a `closed` type."""
    pending = [value]
    while pending:
        item = pending.pop()
        if isinstance(item, list | tuple):
            pending += item
        elif isinstance(item, ast.QASMNode):
            yield item
            if not isinstance(item, closed):
                pending += vars(item).values()


def assigned_names(statements: list[Any]) -> set[str]:
    """The names that may be written to, directly or through an alias."""
    targets: list[Any] = []
    for node in nodes(statements, (ast.QuantumGate,)):
        if isinstance(node, ast.ClassicalAssignment):
            targets.append(node.lvalue)
        elif isinstance(node, ast.QuantumMeasurementStatement):
            targets.append(node.target)
        elif isinstance(node, ast.AliasStatement):
            targets.append(node.value)
    names = (getattr(node, "name", None) for node in nodes(targets, (ast.IndexedIdentifier,)))
    return {getattr(name, "name", name) for name in names if name}


def whole_register_uses(statements: list[Any], name: str) -> int:
    """How many statements act on a name without an index."""
    uses = 0
    for node in nodes(statements, (ast.QuantumGateDefinition, ast.SubroutineDefinition)):
        if isinstance(node, ast.QuantumGate | ast.QuantumReset):
            uses += ast.Identifier(name) in nodes(node.qubits, (ast.IndexedIdentifier,))
        elif isinstance(node, ast.QuantumMeasurement):
            uses += node.qubit == ast.Identifier(name)
    return uses
