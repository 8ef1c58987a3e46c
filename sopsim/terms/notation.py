"""Terms written as the paper writes them, as text and as LaTeX."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import TYPE_CHECKING

from sopsim.circuits.angles import Angle
from sopsim.ring import formatting as numbers
from sopsim.terms.phase import Factor
from sopsim.terms.polynomial import Polynomial
from sopsim.terms.rows import Product, bit, variables_of

if TYPE_CHECKING:
    from sopsim.terms.term import Term

# A half turn on y·(a parity) is written as monomials if the parity is at most this long.
_LONGEST_SPLIT_PARITY = 4
# A term with more mentions of variables than this is summarised where space is short.
_MOST_MENTIONS = 200


class Notation(ABC):
    """The layout of a term. Subclasses supply the symbols."""

    xor: str
    variable_template: str

    def variable(self, variable: int) -> str:
        return self.variable_template % variable

    def row(self, row: int) -> str:
        names = ["1"] * (row & 1) + [self.variable(v) for v in variables_of(row)]
        return self.xor.join(names) or "0"

    def product(self, rows: Product) -> str:
        return "".join(
            self.row(row) if row.bit_count() == 1 and row > 1 else f"({self.row(row)})"
            for row in rows
        )

    def polynomial(self, polynomial: Polynomial) -> str:
        pieces = [self.row(polynomial.row)] if polynomial.row else []
        return self.xor.join(pieces + list(map(self.product, polynomial.products))) or "0"

    def term(self, term: Term) -> str:
        phase = " + ".join(self.factor(angle, self.product(rows)) for angle, rows in _split(term))
        outputs, inputs = (
            ", ".join(map(self.polynomial, wires)) for wires in (term.outputs, term.inputs)
        )
        scale = self.scale(term.scalar, term.sqrt2_power)
        pieces = self.pieces(term.variables, phase.replace("+ -", "- "), outputs, inputs)
        return " ".join(filter(None, ["" if scale == "1" else scale, *pieces])) or "1"

    @abstractmethod
    def scale(self, scalar: float, sqrt2_power: int) -> str: ...

    @abstractmethod
    def factor(self, angle: Angle, product: str) -> str: ...

    @abstractmethod
    def pieces(self, variables: Sequence[int], phase: str, outputs: str, inputs: str) -> list[str]:
        """The sum, the exponential and the ket-bra, each empty if the term has none."""


class _Text(Notation):
    xor = "⊕"
    variable_template = "y%d"

    def scale(self, scalar: float, sqrt2_power: int) -> str:
        if isinstance(scalar, float):
            return f"{scalar}·{self.scale(1, sqrt2_power)}" if sqrt2_power else str(scalar)
        return numbers.text([(Fraction(0), scalar)], sqrt2_power)

    def factor(self, angle: Angle, product: str) -> str:
        if isinstance(angle, float):
            return f"{angle}·{product}" if product else str(angle)
        numerator = "" if angle.numerator == 1 and product else numbers.digits(angle.numerator)
        return f"{numerator}{product}/{numbers.power_of_two(angle.denominator.bit_length() - 1)}"

    def pieces(self, variables: Sequence[int], phase: str, outputs: str, inputs: str) -> list[str]:
        names = ",".join(map(self.variable, variables))
        return [
            names and f"Σ[{names}]",
            phase and f"e^(2iπ({phase}))",
            (outputs and f"|{outputs}⟩") + (inputs and f"⟨{inputs}|"),
        ]


class _Latex(Notation):
    xor = r"{\oplus}"
    variable_template = "y_{%d}"

    def scale(self, scalar: float, sqrt2_power: int) -> str:
        if isinstance(scalar, float):
            return rf"{scalar} \cdot {self.scale(1, sqrt2_power)}" if sqrt2_power else str(scalar)
        return numbers.latex([(Fraction(0), scalar)], sqrt2_power)

    def factor(self, angle: Angle, product: str) -> str:
        if isinstance(angle, float):
            return rf"{angle}\,{product}"
        below = numbers.power_of_two(angle.denominator.bit_length() - 1, "2^{%d}")
        return rf"\frac{{{numbers.digits(angle.numerator)}}}{{{below}}}{product}"

    def pieces(self, variables: Sequence[int], phase: str, outputs: str, inputs: str) -> list[str]:
        names = ",".join(map(self.variable, variables))
        return [
            names and rf"\sum_{{{names}}}",
            phase and rf"e^{{2i\pi\left({phase}\right)}}",
            outputs and rf"\left|{outputs}\right\rangle",
            inputs and rf"\left\langle {inputs}\right|",
        ]


TEXT: Notation = _Text()
LATEX: Notation = _Latex()


def is_short(term: Term) -> bool:
    wires = term.outputs + term.inputs
    if len(term.variables) + len(term.factors) + len(wires) > _MOST_MENTIONS:
        return False
    products = [rows for _, rows in term.phase_terms()]
    products += [rows for wire in wires for rows in wire.summands]
    return sum(row.bit_count() for rows in products for row in rows) <= _MOST_MENTIONS


def brief(term: Term) -> str:
    """The term if it fits in a few lines, and otherwise its size."""
    if is_short(term):
        return str(term)
    shape = f", {term.num_inputs} → {term.num_outputs} wires" if term.outputs or term.inputs else ""
    return f"[{len(term.variables)} variables, {len(term.factors)} non-Clifford factors{shape}]"


def _split(term: Term) -> Iterator[Factor]:
    for angle, rows in term.phase_terms():
        is_edge = len(rows) == 2 and angle == Fraction(1, 2) and not rows[1] & 1
        if is_edge and rows[1].bit_count() <= _LONGEST_SPLIT_PARITY:
            yield from (Factor(angle, (rows[0], bit(v))) for v in variables_of(rows[1]))
        else:
            yield Factor(angle, rows)
