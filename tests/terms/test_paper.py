"""The worked examples of arXiv 2205.02600, each step compared with the printed term."""

from functools import reduce

import pytest

from sopsim.calculus.constructors import identity, renumber, swap, term
from sopsim.calculus.derivation import derivation
from sopsim.calculus.stepping import apply, matches
from sopsim.terms.monomials import expand
from tests.brute_force import assert_same_value, exact_matrix


def follow(start, *steps):
    """Apply each (rule, variables, printed result), and return the last term."""
    current = start
    for rule, variables, printed in steps:
        current = apply(current, rule, *variables)
        if printed is not None:
            assert expand(current) == expand(printed)
    assert_same_value(current, start)
    return current


def reduced(start):
    return expand(renumber(derivation(start, 32, lambda: None).result))


def test_hadamard_and_toffoli_are_unitary():
    hadamard = term("y0y1/2", "y1", "y0", scale=2**-0.5)
    toffoli = term(outputs="y0, y1, y2 ⊕ y0y1", inputs="y0, y1, y2")
    assert reduced(hadamard.dagger() @ hadamard) == identity(1)
    assert reduced(toffoli.dagger() @ toffoli) == identity(3)


def test_the_reduction_that_needs_hhnl_and_hhgen():
    start = term("y0y1y2/2 + y2/2 + y2y3y4/2", "y4", "y0")
    assert not any(matches(start, rule) for rule in ("Elim", "HH", "ω", "Z", "ket", "bra"))
    follow(
        start,
        ("HHnl", (1, 3), term("(y0y1y2 + y2 + y1y2y4 + y0y1y2y4)/2", "y4", "y0", scale=2)),
        ("HHgen", (2, 1), term("(y0y2 + y2 + y2y4 + y0y2y4)/2", "y4", "y0", scale=2)),
    )
    assert len(reduced(start).variables) == 3


def test_three_irreducible_forms_of_one_term():
    start = term("(y0y6 + y8y9y6 + y4y5y6 + y8y9y12)/2", "y0")
    either = "y4y5 ⊕ y8y9 ⊕ y4y5y8y9"
    forms = [
        follow(start, ("HH", (6, 0), term("y8y9y12/2", "y4y5 ⊕ y8y9", scale=2))),
        follow(
            start,
            (
                "HHnl",
                (4, 8),
                term(
                    "(y9y4y5y6 + y0y6 + y9y4y6 + y9y12y4 + y4y5y6y9y12 + y4y5y6)/2", "y0", scale=2
                ),
            ),
            ("HH", (6, 0), term("y9y12y4/2", "y9y12y4y5 ⊕ y9y4 ⊕ y9y4y5 ⊕ y4y5", scale=4)),
        ),
        follow(
            start,
            (
                "HHnl",
                (6, 12),
                term("(y0y8y9y6 + y0y6 + y8y9y6 + y4y5y6y8y9 + y4y5y6)/2", "y0", scale=2),
            ),
            ("HHgen", (6, 0), term("y8y9y6/2", either, scale=2)),
        ),
    ]
    assert len({expand(renumber(form)) for form in forms}) == 3
    assert not any(map(matches, forms))


@pytest.mark.parametrize("k", [2, 30])
def test_the_exponential_family_stays_factored(k):
    blocks = [(3 * i, f"y{3 * i + 1} ⊕ y{3 * i + 2}") for i in range(k + 1)]
    current = term(" + ".join(f"y{y}({parity} ⊕ 1)/2" for y, parity in blocks))
    for y, _ in blocks[1:]:
        current = apply(current, "HHnl", 0, y)
    assert current.size <= 2 * (k + 2)
    if k == 2:
        product = "".join(f"({parity})" for _, parity in blocks)
        assert expand(current) == expand(term(f"y0({product} + 1)/2", scale=2**k))


def test_the_term_that_is_one():
    one = term("1/8 + 3y0/4", scale=2**-0.5)
    assert exact_matrix(one).item() == 1
    assert apply(one, "√2", 0) == apply(one, "ω", 0) == term()


def test_a_term_is_the_composite_of_its_monomials():
    names = "y0, y1, y2"
    layers = [term(monomial, names, names) for monomial in ("y0/4", "y0y1y2/8", "y1y2/2")]
    whole = term("0", "y0 ⊕ y1y2", names, scale=3)
    for layer in [*layers, term("0", names, "y0, y1")]:
        whole = whole @ layer
    assert_same_value(
        reduced(whole), term("y0/4 + y0y1y2/8 + y1y2/2", "y0 ⊕ y1y2", "y0, y1", scale=3)
    )


# The axioms of the ZH-calculus, from the appendix.


def z_spider(inputs, outputs):
    return term("0", ["y0"] * outputs, ["y0"] * inputs, variables=[0])


def h_spider(inputs, outputs):
    names = [f"y{v}" for v in range(inputs + outputs)]
    return term("*".join(["1", *names]) + "/2", names[inputs:], names[:inputs])


def tensor(*terms):
    return reduce(lambda left, right: left.tensor(right), terms)


def scalar(value):
    return term(scale=value)


def x_spider(inputs, outputs):
    before, after = (tensor(scalar(1), *[h_spider(1, 1)] * n) for n in (inputs, outputs))
    return tensor(scalar(0.5), after @ z_spider(inputs, outputs) @ before)


MIDDLE_SWAP = tensor(identity(), swap(), identity())
COPY_BOTH = MIDDLE_SWAP @ tensor(z_spider(1, 2), z_spider(1, 2))
AXIOMS = {
    "ZS1": (z_spider(1, 3) @ z_spider(2, 1), z_spider(2, 3)),
    "ZS2": (z_spider(1, 1), identity()),
    "HS1": (h_spider(1, 2) @ h_spider(1, 1) @ h_spider(2, 1), tensor(scalar(2), h_spider(2, 2))),
    "HS2": (h_spider(1, 1) @ h_spider(1, 1), tensor(scalar(2), identity())),
    "BA1": (z_spider(1, 2) @ x_spider(2, 1), tensor(x_spider(2, 1), x_spider(2, 1)) @ COPY_BOTH),
    "BA2": (
        h_spider(1, 2) @ x_spider(2, 1),
        tensor(z_spider(2, 1), z_spider(2, 1)) @ MIDDLE_SWAP @ tensor(*[h_spider(1, 2)] * 2),
    ),
    "M": (z_spider(2, 1) @ tensor(h_spider(0, 1), h_spider(0, 1)), z_spider(0, 1)),
    "IV": (tensor(scalar(0.5), z_spider(0, 0)), term()),
}


@pytest.mark.parametrize("sides", AXIOMS.values(), ids=AXIOMS)
def test_both_sides_of_a_zh_axiom_reduce_to_one_term(sides):
    left, right = map(reduced, sides)
    assert left == right


def test_axiom_z():
    follow(term("y0/2", scale=2**-0.5), ("Z", (0,), term("y0/2")))


def test_axiom_o():
    right = follow(
        term("(y0y1 + y2y3y4 + y0y1y4)/2", "y0, y3", "y4"),
        ("HHnl", (1, 2), term("(y0y1 + y0y1y4 + y1y3y4)/2", "y0, y3", "y4", scale=2)),
    )
    left = term("(y0y2y3 + y0y3 + y1y2y3)/2", "y0, y1", "y2", scale=2)
    assert expand(renumber(right)) == expand(left)


def test_axiom_and():
    left = follow(
        term("(y0y1 + y0y2y3)/2", "y1", "y2, y3"),
        ("HH", (0, 1), term("0", "y2y3", "y2, y3", scale=2)),
    )
    negated = "1 ⊕ y4, 1 ⊕ y7"
    flipped = "(y0y1y8 + y0 + y8y1y7 + y8y1 + y1 + y1y3y4 + y1y3 + y0y8)/2"
    right = follow(
        term("(y0 + y8y1y7 + y1 + y1y3y4 + y0y1y2 + y0y2)/2", "y0", negated, scale=1 / 4),
        (
            "HHnl",
            (8, 2),
            term("(y0y1y8 + y0 + y8y1y7 + y1 + y1y3y4 + y0y8)/2", "y0", negated, scale=1 / 2),
        ),
        ("bra", (4,), None),
        ("bra", (7,), term(flipped, "y0", "y4, y7", scale=1 / 2)),
        ("HHnl", (8, 3), term("(y0y1y8 + y0 + y8y1y4y7 + y1 + y8y1 + y0y8)/2", "y0", "y4, y7")),
        ("HHgen", (1, 0), term("(y1 + y8y1 + y8 + 1)/2", "y4y7y8 ⊕ y8 ⊕ 1", "y4, y7")),
        ("HH", (1, 8), term("0", "y4y7", "y4, y7", scale=2)),
    )
    assert renumber(left) == renumber(right)
