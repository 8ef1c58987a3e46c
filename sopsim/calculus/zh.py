"""Terms to and from the ZH-calculus, as PyZX graphs, scalar included.

PyZX measures phases in half turns. Its Hadamard edges and X spiders are built from the unitary
Hadamard, while an H-box with parameter r is 1 everywhere but r where all its legs are 1.
"""

import cmath
import math
from fractions import Fraction
from numbers import Number, Rational, Real
from types import ModuleType
from typing import Any

from sopsim.calculus.constructors import split_scale
from sopsim.circuits.angles import HALF, Angle, from_radians, from_turns
from sopsim.errors import InputError, UnsupportedError
from sopsim.limits import MAX_VARIABLES, check_limit
from sopsim.terms.phase import Phase
from sopsim.terms.polynomial import Polynomial
from sopsim.terms.rows import bit, variables_of
from sopsim.terms.term import Term, require_term

# The layers of a drawing, from left to right.
_INPUTS, _INPUT_PARITIES, _VARIABLES, _PARITIES, _BOXES, _OUTPUTS = range(6)


def to_zh(term: Term) -> Any:
    """A PyZX graph: a Z spider per variable, an X spider per parity and an H-box per factor."""
    zx = _pyzx()
    term = require_term(term).with_affine_boundary()
    graph = zx.Graph()
    graph.scalar.add_power(term.sqrt2_power)
    graph.scalar.add_float(term.scalar)
    filled = [0] * (_OUTPUTS + 1)

    def add_vertex(kind: Any, layer: int, neighbours: list[int], phase: int = 0) -> int:
        vertex = graph.add_vertex(kind, qubit=filled[layer], row=layer, phase=phase)
        filled[layer] += 1
        for neighbour in neighbours:
            graph.add_edge((neighbour, vertex))
        return vertex

    spiders = {v: add_vertex(zx.VertexType.Z, _VARIABLES, []) for v in term.variables}

    def carrier(row: int, layer: int) -> int:
        """A vertex whose next leg carries the row's value."""
        neighbours = [spiders[variable] for variable in variables_of(row)]
        if len(neighbours) == 1 and not row & 1:
            return neighbours[0]
        # An X spider with n legs is √2^(2 − n) where their parity is its phase.
        graph.scalar.add_power(len(neighbours) - 1)
        return add_vertex(zx.VertexType.X, layer, neighbours, row & 1)

    normalised = Term.assemble(term.variables, term.editable_phase())
    for angle, rows in normalised.phase_terms():
        if not rows and isinstance(angle, Fraction):
            graph.scalar.add_phase(2 * angle)
        elif not rows:
            graph.scalar.add_float(cmath.exp(1j * math.tau * angle))
        else:
            box = add_vertex(zx.VertexType.H_BOX, _BOXES, [carrier(row, _PARITIES) for row in rows])
            if isinstance(angle, Fraction):
                graph.set_phase(box, 2 * angle)
            else:
                zx.utils.set_h_box_label(graph, box, cmath.exp(1j * math.tau * angle))
    for wires, end, layer, declare in (
        (term.inputs, _INPUTS, _INPUT_PARITIES, graph.set_inputs),
        (term.outputs, _OUTPUTS, _PARITIES, graph.set_outputs),
    ):
        declare(
            tuple(add_vertex(zx.VertexType.BOUNDARY, end, [carrier(w.row, layer)]) for w in wires)
        )
    return graph


def from_zh(graph: Any) -> Term:
    """The term of a PyZX graph of Z and X spiders, Z-boxes and H-boxes of any parameter.

    It is exact if every phase is dyadic and every parameter is 0 or a dyadic root of unity.
    """
    zx = _pyzx()
    if not isinstance(graph, zx.graph.base.BaseGraph):
        raise InputError(f"expected a PyZX graph, not {type(graph).__name__}")
    if graph.is_hybrid():
        raise UnsupportedError("a graph with grounds is a channel, and has no term")
    kinds = zx.VertexType
    reader = _DiagramReader()
    spiders: dict[Any, int] = {}
    legs: dict[Any, list[int]] = {}
    for vertex in graph.vertices():
        kind = graph.type(vertex)
        if kind in (kinds.Z, kinds.X, kinds.Z_BOX):
            spiders[vertex] = reader.new_row()
        elif kind in (kinds.H_BOX, kinds.BOUNDARY):
            legs[vertex] = []
        elif kind != kinds.DUMMY or graph.vertex_degree(vertex):
            raise UnsupportedError(f"vertex {vertex} is a {kinds(kind).name}, which ZH lacks")
    for edge in graph.edges():
        ends = graph.edge_st(edge)
        hadamards = [graph.edge_type(edge) == zx.EdgeType.HADAMARD]
        hadamards += [graph.type(end) == kinds.X for end in ends]
        rows = reader.join(spiders.get(ends[0]), spiders.get(ends[1]), bool(sum(hadamards) % 2))
        for end, row in zip(ends, rows, strict=True):
            if end in legs:
                legs[end].append(row)
    for vertex, rows_of_vertex in [*((v, [row]) for v, row in spiders.items()), *legs.items()]:
        kind = graph.type(vertex)
        label = graph.vdata(vertex, "label", None) if kind in (kinds.H_BOX, kinds.Z_BOX) else None
        if label is not None:
            reader.add_box(_number(label), rows_of_vertex)
        elif kind != kinds.BOUNDARY:
            reader.phase.add(_turns(graph.phase(vertex)), rows_of_vertex)
    reader.add_scalar(graph.scalar)

    boundary = [*graph.outputs(), *graph.inputs()]
    expected = {vertex for vertex in legs if graph.type(vertex) == kinds.BOUNDARY}
    if sorted(boundary) != sorted(expected) or any(len(legs[v]) != 1 for v in boundary):
        raise InputError(
            "the graph's inputs and outputs must be its boundary vertices, each with one edge"
        )
    outputs, inputs = (
        [Polynomial(legs[vertex][0]) for vertex in side]
        for side in (graph.outputs(), graph.inputs())
    )
    return Term.assemble(
        range(reader.count), reader.phase, outputs, inputs, reader.sqrt2_power, reader.scalar
    )


class _DiagramReader:
    def __init__(self) -> None:
        self.phase = Phase()
        self.count = 0
        self.sqrt2_power = 0
        self.scalar: float = 1

    def new_row(self) -> int:
        self.count += 1
        check_limit("variables in a term", self.count, MAX_VARIABLES)
        return bit(self.count - 1)

    def join(self, first: int | None, second: int | None, hadamard: bool) -> tuple[int, int]:
        """The rows at an edge's two ends, where None is an end that takes any row."""
        if hadamard:
            first, second = first or self.new_row(), second or self.new_row()
            self.phase.add(HALF, (first, second))
            self.sqrt2_power -= 1
            return first, second
        if first and second:
            self.phase.add(HALF, (self.new_row(), first ^ second))
            self.sqrt2_power -= 2
            return first, second
        row = first or second or self.new_row()
        return row, row

    def add_box(self, parameter: complex, rows: list[int]) -> None:
        """Multiply by `parameter` where all the rows are 1."""
        if not parameter:
            self.phase.add(HALF, (self.new_row(), *rows))
            self.sqrt2_power -= 2
            return
        size = abs(parameter)
        self.phase.add(from_radians(cmath.phase(parameter)), rows)
        if not rows:
            self._scale(size)
        elif split_scale(size) != (0, 1):
            # ½·Σ_y e^{2πi·α(y − ½)} is cos(πα), which shrinks one side to fit the other.
            angle, y = math.acos(min(size, 1 / size)) / math.pi, self.new_row()
            self.sqrt2_power -= 2
            if size > 1:
                self._scale(size)
                self.phase.add(angle, (y,))
                self.phase.add(-angle / 2)
                angle = -angle
            self.phase.add(angle, (y, *rows))
            self.phase.add(-angle / 2, rows)

    def add_scalar(self, scalar: Any) -> None:
        if scalar.is_unknown:
            raise UnsupportedError("the graph's scalar is unknown")
        self.sqrt2_power += scalar.power2
        self.phase.add(_turns(scalar.phase))
        for phase in scalar.phasenodes:
            self.phase.add(_turns(phase), (self.new_row(),))
        self.add_box(0 if scalar.is_zero else _number(scalar.floatfactor), [])
        if weights := scalar.sum_of_phases:
            total = sum(c * cmath.exp(1j * math.tau * _turns(p)) for p, c in weights.items())
            self.add_box(total, [])

    def _scale(self, size: float) -> None:
        power, rest = split_scale(int(size) if size.is_integer() and size < 2**53 else size)
        self.sqrt2_power += power
        self.scalar *= rest


def _turns(half_turns: object) -> Angle:
    if isinstance(half_turns, Rational) and int(half_turns.denominator).bit_count() == 1:
        return Fraction(int(half_turns.numerator), 2 * int(half_turns.denominator))
    if not isinstance(half_turns, Real):
        raise UnsupportedError(f"the phase {half_turns} is symbolic; give it a value first")
    return from_turns(float(half_turns) / 2)


def _number(label: Any) -> complex:
    value: Any = label
    if not isinstance(label, Number) or not cmath.isfinite(value):
        raise UnsupportedError(f"the parameter {label} is not a finite number")
    return complex(value)


def _pyzx() -> ModuleType:
    try:
        import pyzx
    except ImportError as error:
        raise UnsupportedError(
            'the ZH translation needs PyZX; in the sopsim checkout, run: pip install ".[zx]"'
        ) from error
    return pyzx
