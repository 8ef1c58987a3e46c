import random
from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sopsim.calculus.constructors import term
from sopsim.calculus.stepping import apply, matches
from sopsim.errors import InputError
from sopsim.terms.draft import Draft
from sopsim.terms.monomials import expand
from sopsim.terms.rules import RULES, attempt
from tests.brute_force import assert_same_value
from tests.terms.random_terms import EXACT_ANGLES, random_term, seeded

ROOT2 = 2**0.5
# y0·y1·y2/2 in T gates.
CCZ = "y0/8 + y1/8 + y2/8 - (y0^y1)/8 - (y0^y2)/8 - (y1^y2)/8 + (y0^y1^y2)/8"

STEPS = [
    ("Elim", [0], term("y1/8", "y1", variables=[0]), term("y1/8", "y1", scale=2)),
    ("Elim", [0], term(f"{CCZ} + y0y1y2/2", "y1, y2"), term("0", "y1, y2", scale=2)),
    ("Z", [0], term("y0/2 + y1/8", "y1", "1", scale=3), term("y0/2", "0", "0")),
    ("√2", [0], term("1/8 + 3y0/4 + y1/8", "y1"), term("y1/8", "y1", scale=ROOT2)),
    (
        "ω",
        [0],
        term("y0/4 + y0(y1 ^ y2y3)/2", "y1, y2, y3"),
        term("1/8 - (y1 ^ y2y3)/4", "y1, y2, y3", scale=ROOT2),
    ),
    (
        "HH",
        [0, 1],
        term("y0(y1 + y2 + y3y4)/2 + y1/16 + y1y2/4", "y1", "y3"),
        term("(y2 ^ y3y4)/16 + (y2 ^ y3y4)y2/4", "y2 ^ y3y4", "y3", scale=2),
    ),
    ("HH", [0, 3], term(f"{CCZ} + y0y3/2", "y3"), term("0", "y1y2", scale=2)),
    (
        "HH",
        [0, 3],
        term("y0y1/4 + y0y2/4 - y0(y1^y2)/4 + y0y3/2 + y3/8"),
        term("y1y2/8", scale=2),
    ),
    (
        "HHgen",
        [0, 1],
        term("y0(y1y2 + y2y3 + 1)/2 + y1/8", "y1, y2, y3"),
        term("y0(y2 + 1)/2 + (1 ^ y2y3)/8", "1 ^ y2y3, y2, y3"),
    ),
    (
        "HHnl",
        [0, 1],
        term("y0y2y3/2 + y1(y4 + y2)/2 + y2/8", "y2, y3, y4"),
        term("y0(y2y3 ^ y4 ^ y2 ^ y2y3(y4 ^ y2))/2 + y2/8", "y2, y3, y4", scale=2),
    ),
    (
        "ket",
        [0],
        term("y0/8", "y1, y0 ^ y1y2", "y0"),
        term("(y0 ^ y1y2)/8", "y1, y0", "y0 ^ y1y2"),
    ),
    ("bra", [0], term("y0/8", "y1", "y0 ^ y1 ^ 1, y0"), term("(y0^y1^1)/8", "y1", "y0, y0^y1^1")),
]

NEAR_MISSES = {
    "Elim, in the phase": ("Elim", [0], term("y0y1/8", "y1")),
    "Elim, in an output": ("Elim", [0], term("0", "y0y1")),
    "Elim, in an input": ("Elim", [0], term("0", "y1", "y0")),
    "Z, in R": ("Z", [0], term("y0/2 + y0y1y2/2", "y1")),
    "Z, in an output": ("Z", [0], term("y0/2", "y0")),
    "Z, in an input": ("Z", [0], term("y0/2", "", "y0")),
    "Z, nearly a half": ("Z", [0], term("y0/2 + y0/2^80", "y1")),
    "Z, already zero": ("Z", [0], term("y0/2", "0", "0")),
    "√2, one quarter": ("√2", [0], term("1/8 + y0/4")),
    "√2, in R": ("√2", [0], term("1/8 + 3y0/4 + y0y1/2", "y1")),
    "√2, in an output": ("√2", [0], term("1/8 + 3y0/4", "y0")),
    "ω, in R": ("ω", [0], term("y0/4 + y0y1/4", "y1")),
    "ω, an eighth": ("ω", [0], term("y0/8 + y0y1/2", "y1")),
    "ω, in an input": ("ω", [0], term("y0/4 + y0y1/2", "y1", "y0")),
    "HH, y0 in R": ("HH", [0, 1], term("y0y1/2 + (y0 ^ y2)/8")),
    "HH, y0 in a float": ("HH", [0, 1], term("y0y1/2 + 1e-30y0")),
    "HH, y0 in an output": ("HH", [0, 1], term("y0y1/2", "y0y2")),
    "HH, y0 in an input": ("HH", [0, 1], term("y0y1/2", "", "y0")),
    "HH, yi in Q": ("HH", [0, 1], term("y0(y1 + y1y2y3)/2")),
    "HH, one T turned": ("HH", [0, 3], term(f"{CCZ} + y0y3/2 + y0/4")),
    "HHgen, QQ′ ≠ Q′": ("HHgen", [0, 1], term("y0(y1y2 + y3 + 1)/2")),
    "HHgen, no 1": ("HHgen", [0, 1], term("y0(y1y2 + y2y3)/2")),
    "HHgen, y0 in R": ("HHgen", [0, 1], term("y0(y1y2 + 1)/2 + y0y3/4")),
    "HHgen, y0 in an output": ("HHgen", [0, 1], term("y0(y1y2 + 1)/2", "y0")),
    "HHnl, y0′ in Q": ("HHnl", [0, 1], term("y0y1y2/2 + y1y3/2")),
    "HHnl, y0 in R": ("HHnl", [0, 1], term("y0y2/2 + y1y3/2 + y0/4")),
    "HHnl, y0′ in R": ("HHnl", [0, 1], term("y0y2/2 + y1y3/2 + y1/8")),
    "HHnl, y0′ in an output": ("HHnl", [0, 1], term("y0y2/2 + y1y3/2", "y1")),
    "HHnl, one variable twice": ("HHnl", [0, 0], term("y0y2/2")),
    "ket, O′ = 0": ("ket", [0], term("0", "y0")),
    "ket, in O′": ("ket", [0], term("0", "y0 ^ y0y1 ^ y2")),
    "ket, in an earlier output": ("ket", [0], term("0", "y0y2, y0 ^ y1")),
    "bra, I′ = 0": ("bra", [0], term("0", "", "y0")),
    "bra, in I′": ("bra", [0], term("0", "", "y0 ^ y0y1 ^ y2")),
    "bra, in an earlier input": ("bra", [0], term("0", "", "y0, y0 ^ y1")),
    "bra, in an output": ("bra", [0], term("0", "y0", "y0 ^ y1")),
}


@pytest.mark.parametrize(("rule", "variables", "before", "after"), STEPS)
def test_each_rule_gives_the_stated_term(rule, variables, before, after):
    result = apply(before, rule, *variables)
    assert expand(result) == expand(after)
    assert_same_value(result, before)
    assert tuple(variables) in [match.variables for match in matches(before, rule)]


@pytest.mark.parametrize(("rule", "variables", "near"), NEAR_MISSES.values(), ids=NEAR_MISSES)
def test_near_misses_do_not_match(rule, variables, near):
    assert tuple(variables) not in [match.variables for match in matches(near, rule)]
    with pytest.raises(InputError, match="does not apply"):
        apply(near, rule, *variables)


def test_hhgen_with_a_given_polynomial():
    before = term("y0(y1y2 + y2y3 + 1)/2 + y1/8", "y1, y2, y3")
    result = apply(before, "HHgen'", 0, 1, given="y3")
    assert expand(result) == expand(term("y0(y2 + 1)/2 + (1 ^ y3)/8", "1 ^ y3, y2, y3"))
    assert_same_value(result, before)


@pytest.mark.parametrize("wrong", ["y3 ^ 1", "y3 ^ y0(1 ^ y2)", "y3 ^ y1(1 ^ y2)", "y3 ^ y9(1^y2)"])
def test_hhgen_refuses_a_wrong_polynomial(wrong):
    with pytest.raises(InputError, match="does not apply"):
        apply(term("y0(y1y2 + y2y3 + 1)/2"), "HHgen′", 0, 1, given=wrong)


def test_a_substituted_product_widens_its_factor():
    parities = "".join(f"(y{i} ^ y{i + 1})" for i in range(2, 82, 2))
    result = apply(term(f"y0(y1 + {parities})/2 + y1y90y91/16"), "HH", 0, 1)
    assert result == term(f"{parities}y90y91/16", scale=2)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (("HHH", 0), {}, "there is no rule 'HHH'"),
        (("HH", 0), {}, "takes 2 of the term's variables, not 1"),
        (("HH", "y0", 1), {}, "whole number"),
        (("HH", 0, 1), {"given": "0"}, "only \\(HHgen′\\)"),
        (("omega", 7), {}, "does not apply at y7"),
    ],
)
def test_misuse_is_explained(arguments, options, message):
    with pytest.raises(InputError, match=message):
        apply(term("y0y1/2"), *arguments, **options)


def test_every_match_in_random_terms_keeps_the_value():
    fired = Counter()
    for seed in range(300):
        rng = random.Random(seed)
        before = random_term(rng, EXACT_ANGLES + [0.13] * (seed % 5 == 0), most_variables=6)
        for rule, match in {match.rule: match for match in matches(before)}.items():
            assert_same_value(apply(before, match), before)
            fired[rule] += 1
    assert set(fired) == set(RULES)


@seeded(60)
@given(st.integers(0, 10**9).map(random.Random))
def test_a_step_that_is_taken_back_leaves_no_trace(rng):
    before = random_term(rng)
    draft = Draft(before)
    for match in matches(before):
        assert not attempt(draft, match, largest_size=-1)
        assert draft.term() == before
