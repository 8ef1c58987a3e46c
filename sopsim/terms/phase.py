"""A phase polynomial while it is being built or rewritten."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from fractions import Fraction
from typing import NamedTuple

from sopsim.circuits.angles import HALF, Angle
from sopsim.limits import check_limit
from sopsim.terms.polynomial import MAX_EXPANSION, Polynomial
from sopsim.terms.rows import Product, bit, echelon, support, variables_of

QUARTER_TURNS = tuple(Fraction(count, 4) for count in range(4))


class Factor(NamedTuple):
    """The phase e^{2πi·angle} where all the rows are 1."""

    angle: Angle
    rows: Product


def wrapped(angle: Angle) -> Angle:
    """The angle less whole turns. Floats keep their sign, since 1 − ε would lose ε."""
    if isinstance(angle, float):
        return angle - round(angle)
    return angle if 0 <= angle.numerator < angle.denominator else angle % 1


def denominator(angle: Angle) -> int:
    """The denominator of an exact angle, and 0 for a float."""
    return 0 if isinstance(angle, float) else angle.denominator


def lifted(angle: Angle, summands: Iterable[Product], limit: int = MAX_EXPANSION) -> list[Factor]:
    """`angle` times an XOR of products, as a sum of at most `limit` factors."""
    factors: list[Factor] = []
    carrying: list[Factor] = []
    for product in summands:
        # a ⊕ b = a + b − 2ab, where doubling soon takes a dyadic angle to zero.
        added = [Factor(angle, product)]
        for carry, rows in carrying:
            if (both := echelon(rows + product)) is not None:
                added.append(Factor(carry, both))
        factors += added
        check_limit("factors in an expanded phase", len(factors), limit)
        carrying += [Factor(carry, f.rows) for f in added if (carry := wrapped(-2 * f.angle))]
    return factors


class Phase:
    """A constant, a Clifford form and factors, in turns, normalised as they are added.

    Factors are in echelon form, distinct and not Clifford, and a lone row has no constant.
    """

    def __init__(self) -> None:
        self.constant: Angle = Fraction(0)
        # The variables whose coefficient includes a quarter turn, and a half turn.
        self.quarters = 0
        self.halves = 0
        # For each variable, the variables that it shares a half turn with.
        self.edges: defaultdict[int, int] = defaultdict(int)
        self.size = 0  # rows in all factors
        # Whether to add a factor of two rows as three factors of one row.
        self.splits_pairs = False
        # Factors go by number, since hashing a wide one takes as long as reading it.
        self._factors: dict[int, Factor] = {}
        self._numbers: dict[Product, int] = {}
        self._holding: defaultdict[int, set[int]] = defaultdict(set)
        self._next_number = 0
        self._replaced: list[tuple[Product, Angle]] | None = None
        self._saved = self._clifford_part()

    def factors(self) -> list[Factor]:
        return sorted(self._factors.values(), key=lambda f: (len(f.rows), f.rows))

    def factors_with(self, variable: int) -> list[Factor]:
        return [self._factors[number] for number in self._holding[variable]]

    def degree(self, variable: int) -> int:
        """The number of factors that hold the variable."""
        return len(self._holding[variable])

    def quarter_turns(self, variable: int) -> int:
        """The variable's own coefficient in the Clifford form, from 0 to 3."""
        return ((self.quarters >> (variable + 1)) & 1) + 2 * ((self.halves >> (variable + 1)) & 1)

    def add(self, angle: Angle, rows: Iterable[int] = ()) -> None:
        """Add `angle` times the product of any rows."""
        product = echelon(rows)
        if product is None:
            return
        if not product:
            self.constant = wrapped(self.constant + angle)
            return
        if len(product) == 1 and product[0] & 1:
            self.constant = wrapped(self.constant + angle)
            angle, product = -angle, (product[0] ^ 1,)
        number = self._numbers.get(product)
        angle = wrapped(angle if number is None else angle + self._factors[number].angle)
        if len(product) == 1 and denominator(angle) in (2, 4):
            self._add_quarters(int(4 * angle), product[0])
        elif len(product) == 2 and denominator(angle) == 2:
            self._add_half(*product)
        elif len(product) == 2 and self.splits_pairs:
            first, second = product
            for share, row in ((angle, first), (angle, second), (-angle, first ^ second)):
                self.add(share / 2, (row,))
        else:
            self._set(product, angle)
            return
        if number is not None:
            self._set(product, QUARTER_TURNS[0])

    def add_lifted(self, angle: Angle, polynomial: Polynomial, limit: int = MAX_EXPANSION) -> None:
        """Add `angle` where the polynomial is 1."""
        for share, rows in lifted(angle, polynomial.summands, limit):
            self.add(share, rows)

    def constrain(self, variable: int, polynomial: Polynomial) -> None:
        """Add y·Q/2, so that summing over a new variable y leaves twice the paths with Q = 0."""
        for rows in polynomial.summands:
            self.add(HALF, (bit(variable), *rows))

    def substitute(self, variable: int, row: int) -> None:
        """Replace a variable by an affine row, which may hold that variable."""
        mask = bit(variable)
        count, neighbours = self.quarter_turns(variable), self.edges.pop(variable, 0)
        self.quarters &= ~mask
        self.halves &= ~mask
        for other in variables_of(neighbours):
            self.edges[other] ^= mask
        factors = self.factors_with(variable)
        for factor in factors:
            self._set(factor.rows, QUARTER_TURNS[0])
        if count:
            self.add(QUARTER_TURNS[count], (row,))
        self._add_half(row, neighbours)
        for angle, rows in factors:
            self.add(angle, [old ^ mask ^ row if old & mask else old for old in rows])

    def mark(self) -> None:
        """Remember the present state for `undo` and `changed_variables`."""
        self._replaced = []
        self._saved = self._clifford_part()

    def undo(self) -> None:
        replaced, self._replaced = self._replaced or [], None
        for rows, angle in reversed(replaced):
            self._set(rows, angle)
        self.constant, self.quarters, self.halves, self.edges = self._saved

    def changed_variables(self) -> int:
        """The set of variables in the factors that came or went since `mark`."""
        return support(row for rows, _ in self._replaced or () for row in rows)

    def _clifford_part(self) -> tuple[Angle, int, int, defaultdict[int, int]]:
        return self.constant, self.quarters, self.halves, self.edges.copy()

    def _add_quarters(self, count: int, row: int) -> None:
        if count & 1:
            self.halves ^= self.quarters & row
            self.quarters ^= row
            for variable in variables_of(row):
                self.edges[variable] ^= row ^ bit(variable)
        if count & 2:
            self.halves ^= row

    def _add_half(self, first: int, second: int) -> None:
        if first & second & 1:
            self.constant = wrapped(self.constant + HALF)
        linear = (first & second) ^ (second if first & 1 else 0) ^ (first if second & 1 else 0)
        self.halves ^= linear & ~1
        first, second = first & ~1, second & ~1
        if first and second:
            for variable in variables_of(first):
                self.edges[variable] ^= second
            for variable in variables_of(second):
                self.edges[variable] ^= first

    def _set(self, rows: Product, angle: Angle) -> None:
        number = self._numbers.get(rows)
        if self._replaced is not None:
            old = QUARTER_TURNS[0] if number is None else self._factors[number].angle
            self._replaced.append((rows, old))
        if angle:
            if number is None:
                number = self._numbers[rows] = self._next_number
                self._next_number += 1
                self.size += len(rows)
                for variable in variables_of(support(rows)):
                    self._holding[variable].add(number)
            self._factors[number] = Factor(angle, rows)
        elif number is not None:
            del self._numbers[rows], self._factors[number]
            self.size -= len(rows)
            for variable in variables_of(support(rows)):
                self._holding[variable].remove(number)
