import random
from itertools import combinations

from hypothesis import given
from hypothesis import strategies as st

from sopsim.calculus.parsing import parse_boolean
from sopsim.terms.monomials import is_zero
from sopsim.terms.polynomial import Polynomial
from sopsim.terms.rows import bit, echelon
from sopsim.terms.simplify import merged, simplified
from tests.terms.random_terms import random_polynomial, seeded

POINTS = range(0, 32, 2)
rows = st.integers(0, 31)
products = st.lists(rows, max_size=4)
polynomials = st.lists(products, max_size=6).map(Polynomial.xor_of)


def ones(product):
    return frozenset(p for p in POINTS if all((row & (p | 1)).bit_count() % 2 for row in product))


def table(polynomial):
    return [polynomial.at(point) for point in POINTS]


def all_echelon_products():
    return {echelon(c) for size in range(4) for c in combinations(range(16), size)} - {None}


@seeded(200)
@given(products)
def test_echelon_keeps_the_function(product):
    form = echelon(product)
    assert ones(product) == (frozenset() if form is None else ones(form))


def test_echelon_form_is_unique():
    forms = all_echelon_products()
    assert len({ones(form) for form in forms}) == len(forms) == 51


def test_products_merge_exactly_when_their_xor_is_a_product():
    forms = {ones(form): form for form in all_echelon_products()}
    for (first_ones, first), (second_ones, second) in combinations(forms.items(), 2):
        assert merged(first, second) == forms.get(first_ones ^ second_ones)


@seeded(200)
@given(polynomials, polynomials)
def test_algebra_agrees_with_truth_tables(p, q):
    assert table(p ^ q) == [a ^ b for a, b in zip(table(p), table(q), strict=True)]
    assert table(p * q) == [a & b for a, b in zip(table(p), table(q), strict=True)]
    assert table(p.slope(1)) == [p.at(point) ^ p.at(point ^ bit(1)) for point in POINTS]
    replaced = [p.at(point & ~bit(1) | bit(1) * q.at(point)) for point in POINTS]
    assert table(p.substitute(1, q)) == replaced


def test_simplifying_keeps_the_function_and_never_grows():
    rng = random.Random(0)
    for _ in range(500):
        polynomial = random_polynomial(rng, [0, 1, 2, 3], widths=(1, 2, 2, 3), most=7)
        shorter = simplified(polynomial)
        assert table(shorter) == table(polynomial)
        assert shorter.size <= polynomial.size
        assert is_zero(polynomial ^ shorter)
        assert is_zero(polynomial) == (not any(table(polynomial)))


def test_a_majority_is_one_product():
    assert len(simplified(parse_boolean("y0y1 ⊕ y1y2 ⊕ y0y2")[0]).products) == 1
