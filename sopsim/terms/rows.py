"""Affine rows over F2, and their products.

A row is an int: bit 0 is the constant 1 and bit v + 1 is the variable y_v. A set of variables is
a row without the constant. A product of rows is 1 where all of them are, so it is an affine
subspace, and its reduced echelon form is canonical.
"""

from collections.abc import Iterable, Mapping
from random import Random

from sopsim.echelon import Echelon

Product = tuple[int, ...]

_PROBES = 12


def bit(variable: int) -> int:
    """The row that is y_variable alone."""
    return 2 << variable


def variables_of(row: int) -> list[int]:
    """The variables in a row, in ascending order."""
    found = []
    while row > 1:
        top = row.bit_length() - 1
        found.append(top - 1)
        row ^= 1 << top
    return found[::-1]


def support(rows: Iterable[int]) -> int:
    """The set of variables in any of the rows."""
    union = 0
    for row in rows:
        union |= row
    return union & ~1


def renamed(row: int, names: Mapping[int, int]) -> int:
    return sum(bit(names[variable]) for variable in variables_of(row)) | (row & 1)


def echelon(rows: Iterable[int]) -> Product | None:
    """The canonical form of a product: `()` if it is always 1, and None if it is always 0."""
    # Work on the equations `row ^ 1 = 0`, which add linearly. The pivot is the top bit.
    equations = Echelon(-1, [row ^ 1 for row in rows]).reduced()
    return None if 0 in equations else tuple([equation ^ 1 for equation in equations.values()])


def isolate(product: Product, variable: int) -> tuple[int, Product]:
    """Rewrite a product that holds `variable` as one row with it, times rows without it."""
    mask = bit(variable)
    at = next(i for i, row in enumerate(product) if row & mask)
    chosen = product[at]
    later = (row ^ chosen ^ 1 if row & mask else row for row in product[at + 1 :])
    return chosen, (*product[:at], *later)


def coordinates(rows: Iterable[int]) -> list[int]:
    """Each row over new variables, where variable i is row i if no earlier rows give it."""
    # A row's variables go above its constant and a tag for each row, which follow the elimination.
    rows = list(rows)
    basis, rewritten = Echelon(-1 << (len(rows) + 1)), []
    for index, row in enumerate(rows):
        is_new = basis.add(((row & ~1) << len(rows)) | bit(index) | (row & 1))
        rewritten.append(bit(index) if is_new else basis.vanishing[-1] ^ bit(index))
    return rewritten


def probe_points(variables: int) -> list[int]:
    """A few fixed, scattered subsets of a set of variables, to refute an identity cheaply."""
    source = Random(0)
    return [source.getrandbits(variables.bit_length()) & variables for _ in range(_PROBES)]
