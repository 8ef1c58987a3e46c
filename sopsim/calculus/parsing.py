"""Read polynomials as the paper writes them, such as `y0(y1 ⊕ y2y3)/2 + 3y1/8`.

expression = sum {("⊕" | "^") sum}
sum        = ["-"] product {("+" | "-") product}
product    = atom {["*" | "·"] atom | "/" atom}
atom       = variable | number ["^" digits, after "/"] | "(" expression ")"
"""

import re
from fractions import Fraction

from sopsim.circuits.angles import Angle, from_turns
from sopsim.errors import InputError
from sopsim.limits import MAX_NESTING, MAX_VARIABLES, check_limit
from sopsim.terms.phase import Phase
from sopsim.terms.polynomial import MAX_EXPANSION, ONE, Polynomial
from sopsim.terms.rows import bit

_TOKEN = re.compile(r"y_?\d{1,100}|\d{1,4000}(?:\.\d{0,100})?(?:e[-+]?\d{1,3})?|\S", re.ASCII)
_LARGEST_EXPONENT = 100_000

# A real combination of Boolean polynomials.
_Sum = list[tuple[Fraction, Polynomial]]


def parse_phase(text: str) -> tuple[Phase, int]:
    """A phase in turns, and the set of variables that it mentions."""
    parser = _TermParser(text)
    phase = Phase()
    for coefficient, polynomial in parser.read():
        phase.add_lifted(_angle(coefficient), polynomial)
    return phase, parser.mentioned


def parse_boolean(text: str) -> tuple[Polynomial, int]:
    """A polynomial over F2, where + is also XOR, and the set of variables that it mentions."""
    parser = _TermParser(text)
    return parser.boolean(parser.read()), parser.mentioned


def _angle(coefficient: Fraction) -> Angle:
    if coefficient.denominator.bit_count() == 1:
        return coefficient
    return from_turns(float(coefficient - round(coefficient)))


class _TermParser:
    def __init__(self, text: str) -> None:
        if not isinstance(text, str):
            raise InputError(f"a polynomial is a string such as 'y0 ⊕ y1y2', not {text!r}")
        self.mentioned = 0
        self._text = text
        self._tokens = ["", *reversed(_TOKEN.findall(text))]

    def read(self) -> _Sum:
        result = self._expression(0)
        self._expect("")
        return result

    def boolean(self, terms: _Sum) -> Polynomial:
        if any(coefficient.denominator != 1 for coefficient, _ in terms):
            raise self._error("a Boolean polynomial cannot have a fractional coefficient")
        return Polynomial.xor_of(rows for c, p in terms if c % 2 for rows in p.summands)

    def _expression(self, depth: int) -> _Sum:
        check_limit("nested parentheses", depth, MAX_NESTING)
        operands = [self._sum(depth)]
        while self._take("⊕", "^"):
            operands.append(self._sum(depth))
        if len(operands) == 1:
            return operands[0]
        return [(Fraction(1), self.boolean([term for terms in operands for term in terms]))]

    def _sum(self, depth: int) -> _Sum:
        total: _Sum = []
        sign: str | None = self._take("-", "−") or "+"
        while sign:
            total += [(c if sign == "+" else -c, p) for c, p in self._product(depth)]
            sign = self._take("+", "-", "−")
        return total

    def _product(self, depth: int) -> _Sum:
        result = self._atom(depth)
        while True:
            if self._take("/"):
                divisor = self._divisor()
                result = [(c / divisor, p) for c, p in result]
            elif self._take("*", "·") or self._tokens[-1].startswith(("y", "(")):
                other = self._atom(depth)
                check_limit("terms in a polynomial", len(result) * len(other), MAX_EXPANSION)
                result = [(c * d, p * q) for c, p in result for d, q in other]
            else:
                return result

    def _divisor(self) -> Fraction:
        divisor = self._number("a number after '/'")
        if not divisor:
            raise self._error("it divides by zero")
        if divisor != 2 or not self._take("^"):
            return divisor
        exponent = int(self._number("an exponent after '/2^'", whole=True))
        check_limit("halvings of an angle", exponent, _LARGEST_EXPONENT)
        return Fraction(1 << exponent)

    def _atom(self, depth: int) -> _Sum:
        if self._take("("):
            inner = self._expression(depth + 1)
            self._expect(")")
            return inner
        if re.fullmatch(r"y_?\d+", self._tokens[-1]):
            variable = int(self._tokens.pop().lstrip("y_"))
            check_limit("variables in a term", variable + 1, MAX_VARIABLES)
            self.mentioned |= bit(variable)
            return [(Fraction(1), Polynomial(bit(variable)))]
        return [(self._number("a variable such as y0, a number or '('"), ONE)]

    def _number(self, expected: str, *, whole: bool = False) -> Fraction:
        token = self._tokens[-1]
        if not re.fullmatch(r"\d+" if whole else r"\d.*", token, re.ASCII):
            raise self._unexpected(expected)
        return Fraction(self._tokens.pop())

    def _take(self, *tokens: str) -> str | None:
        return self._tokens.pop() if self._tokens[-1] in tokens else None

    def _expect(self, token: str) -> None:
        if self._take(token) is None:
            raise self._unexpected(repr(token) if token else "an operator or the end")

    def _unexpected(self, expected: str) -> InputError:
        found = repr(self._tokens[-1]) if self._tokens[-1] else "the end"
        return self._error(f"expected {expected}, but found {found}")

    def _error(self, reason: str) -> InputError:
        return InputError(f"cannot read the polynomial {self._text!r}: {reason}")
