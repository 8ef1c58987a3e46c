"""Shorten a Boolean polynomial without multiplying it out."""

from itertools import chain

from sopsim.echelon import cleared
from sopsim.terms.polynomial import Polynomial
from sopsim.terms.rows import Product, coordinates, echelon, support, variables_of

# Both searches are quadratic or worse, so longer lists are left as they are.
_MOST_PAIRS = 64
_MOST_MERGED = 24


def simplified(polynomial: Polynomial) -> Polynomial:
    """The same function, in as few products as local identities give."""
    while polynomial.products:
        shorter = _drop_pair(polynomial) or _merge_two(polynomial) or _absorb_row(polynomial)
        if shorter is None:
            break
        polynomial = shorter
    return polynomial


def merged(first: Product, second: Product) -> Product | None:
    """The XOR of two distinct echelon products as one, by P·a ⊕ P·b = P·(a ⊕ b), if they fit."""
    if len(first) < len(second):
        first, second = second, first
    if len(first) > len(second) + 1:
        return None
    # Find the rows of `second` that `first` implies. All others must fail in the same way.
    shared, odd_row, odd_residue = [], 1, 0
    for row, residue in zip(second, _residues(second, first), strict=True):
        if not residue:
            shared.append(row)
        elif not odd_residue and len(first) == len(second):
            odd_row, odd_residue = row, residue
        elif residue == odd_residue:
            shared.append(row ^ odd_row ^ 1)
        else:
            return None
    common = echelon(shared) or ()
    extra = next(residue for residue in _residues(first, common) if residue) ^ 1
    return echelon((*common, extra ^ odd_row))


def _residues(rows: Product, given: Product) -> list[int]:
    """1 ⊕ each row, reduced by the echelon product `given`: zero if `given` implies the row."""
    equations = {row.bit_length() - 1: row ^ 1 for row in given}
    return [cleared(row ^ 1, equations) for row in rows]


def _drop_pair(polynomial: Polynomial) -> Polynomial | None:
    """Fold a product of two rows into the others, if one of its rows depends on theirs."""
    pairs = [product for product in polynomial.products if len(product) == 2]
    if not 1 < len(pairs) <= _MOST_PAIRS:
        return None
    combinations = coordinates(chain(*pairs))
    index = next((i for i, c in enumerate(combinations) if c != 2 << i), None)
    if index is None:
        return None
    # The pair is A·B, where A is the XOR of the rows `used` and perhaps of 1.
    used = set(variables_of(combinations[index]))
    partner = pairs[index // 2][1 - index % 2]
    row = polynomial.row ^ (partner if combinations[index] & 1 else 0)
    kept = [product for product in polynomial.products if len(product) > 2]
    for position, (first, second) in enumerate(pairs):
        uses_first, uses_second = 2 * position in used, 2 * position + 1 in used
        if position == index // 2:
            row ^= partner if uses_first else 0
        else:
            kept.append((first ^ (partner * uses_second), second ^ (partner * uses_first)))
            row ^= partner if uses_first and uses_second else 0
    return Polynomial.xor_of(kept, row)


def _merge_two(polynomial: Polynomial) -> Polynomial | None:
    products = polynomial.products
    if len(products) > _MOST_MERGED:
        return None
    supports = [support(product) for product in products]
    for i, first in enumerate(products):
        for j, second in enumerate(products[:i]):
            if supports[i] & supports[j] and (both := merged(first, second)) is not None:
                others = products[:j] + products[j + 1 : i] + products[i + 1 :]
                return Polynomial.xor_of((*others, both), polynomial.row)
    return None


def _absorb_row(polynomial: Polynomial) -> Polynomial | None:
    """Use a ⊕ a·b = a·(1 ⊕ b) to leave a constant in place of the affine part."""
    row, products = polynomial.row, polynomial.products
    if row < 2:
        return None
    for i, product in enumerate(products):
        if len(product) == 2 and not row & ~support(product) & ~1:
            for constant in (0, 1):
                if (both := merged(product, (row ^ constant,))) is not None:
                    return Polynomial.xor_of((*products[:i], *products[i + 1 :], both), constant)
    return None
