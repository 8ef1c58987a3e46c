"""Boolean polynomials, kept factored as an XOR of products of affine rows."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import chain

from sopsim.limits import check_limit
from sopsim.terms.rows import Product, bit, echelon, isolate, renamed, support

# The most products or monomials that one expansion may make.
MAX_EXPANSION = 1 << 17


@dataclass(frozen=True, slots=True)
class Polynomial:
    """`row` XOR all of `products`; `Polynomial(row)` is affine.

    The products are distinct, sorted and in echelon form, with two rows or more each. One
    function has many such forms, so `==` compares how two polynomials are written.
    """

    row: int = 0
    products: tuple[Product, ...] = ()

    @staticmethod
    def xor_of(products: Iterable[Iterable[int]], row: int = 0) -> Polynomial:
        """`row` XOR any products of rows."""
        odd: set[Product] = set()
        for rows in products:
            product = echelon(rows)
            if product is None:
                continue
            if len(product) > 1:
                odd ^= {product}
            else:
                row ^= product[0] if product else 1
        return Polynomial(row, tuple(sorted(odd)))

    @property
    def support(self) -> int:
        """The set of variables that it is written with."""
        return support(chain((self.row,), *self.products))

    @property
    def size(self) -> int:
        """The number of rows in its products."""
        return sum(map(len, self.products))

    @property
    def summands(self) -> tuple[Product, ...]:
        """The products and the row, as one list to XOR."""
        return ((self.row,), *self.products) if self.row else self.products

    def __xor__(self, other: Polynomial) -> Polynomial:
        products = tuple(sorted(set(self.products) ^ set(other.products)))
        return Polynomial(self.row ^ other.row, products)

    def __invert__(self) -> Polynomial:
        return Polynomial(self.row ^ 1, self.products)

    def __mul__(self, other: Polynomial) -> Polynomial:
        left, right = self.summands, other.summands
        check_limit("products in a polynomial", len(left) * len(right), MAX_EXPANSION)
        return Polynomial.xor_of(a + b for a in left for b in right)

    def at(self, point: int) -> int:
        """The value where exactly the variables in the set `point` are 1."""
        point |= 1
        ones = (all((row & point).bit_count() & 1 for row in rows) for rows in self.summands)
        return sum(ones) & 1

    def slope(self, variable: int) -> Polynomial:
        """A, where this is y_variable·A ⊕ B and neither A nor B holds the variable."""
        mask = bit(variable)
        return Polynomial.xor_of(
            isolate(rows, variable)[1] for rows in self.summands if support(rows) & mask
        )

    def substitute(self, variable: int, value: Polynomial) -> Polynomial:
        mask = bit(variable)
        if not self.support & mask:
            return self
        change = mask ^ value.row
        linear = Polynomial.xor_of(
            [row ^ change if row & mask else row for row in rows] for rows in self.summands
        )
        if not value.products:
            return linear
        return linear ^ (self.slope(variable) * Polynomial(0, value.products))

    def renamed(self, names: Mapping[int, int]) -> Polynomial:
        return Polynomial.xor_of([renamed(row, names) for row in rows] for rows in self.summands)


ZERO = Polynomial(0)
ONE = Polynomial(1)
