import random
from collections import Counter
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sopsim.calculus.building import gates_term
from sopsim.calculus.constructors import identity, term
from sopsim.calculus.derivation import amplitude_derivation, derivation
from sopsim.calculus.stepping import apply
from sopsim.circuits.gates import literal
from sopsim.circuits.writer import GateWriter
from sopsim.errors import LimitError, TimeLimitError
from sopsim.terms.strategy import nonlinear_steps
from tests.brute_force import assert_same_value, float_matrix
from tests.terms.random_terms import random_gates, random_term, seeded

generators = st.integers(0, 10**9).map(random.Random)


def no_check():
    pass


def ccz(a, b, c):
    return f"y{a}y{b}y{c}/2"


def ccz_in_t_gates(a, b, c):
    return f"(y{a} + y{b} + y{c} - (y{a}^y{b}) - (y{a}^y{c}) - (y{b}^y{c}) + (y{a}^y{b}^y{c}))/8"


def ladder(length, write_ccz):
    """Rung i is a Toffoli from y_3i and y_{3i+1} onto the next rung, through y_{3i+2}."""
    rungs = [write_ccz(3 * i, 3 * i + 1, 3 * i + 2) for i in range(length)]
    links = [f"y{3 * i + 2}y{3 * i + 4}/2" for i in range(length - 1)]
    controls = [1, 3 * length - 1, *range(0, 3 * length, 3)]
    return term("+".join(rungs + links), [f"y{v}" for v in controls]), controls


@seeded(100)
@given(generators, st.sampled_from([0, 4, 32]))
def test_a_derivation_keeps_the_value_and_the_budget_and_can_be_replayed(rng, budget):
    current = start = random_term(rng)
    steps = derivation(start, budget, no_check).steps
    for match, after in steps:
        assert after.size <= start.size + budget
        assert apply(current, match) == after
        current = after
    assert_same_value(current, start)


@pytest.mark.parametrize("constraint", ["y{1} + y{2} + 1", "y{1}y{2} + y{3}y{4}"])
def test_the_exponential_family_stays_small(constraint):
    # Eighths on the other variables leave (HHnl) as the way to remove most constraints.
    blocks = [range(5 * i, 5 * i + 5) for i in range(20)]
    pieces = [f"y{b[0]}({constraint.format(*b)})/2" for b in blocks]
    start = term("+".join(pieces + [f"y{v}/8" for b in blocks for v in b[1:]]))
    steps = derivation(start, 32, no_check).steps
    assert steps
    assert max(after.size for _, after in steps) <= start.size + 32
    assert nonlinear_steps(start, no_check)[0].size <= start.size


@pytest.mark.parametrize("write_ccz", [ccz, ccz_in_t_gates])
@pytest.mark.parametrize("length", [2, 3, 100])
def test_a_ladder_becomes_one_wide_factor(length, write_ccz):
    before, controls = ladder(length, write_ccz)
    after, fired = nonlinear_steps(before, no_check)
    names = [f"y{v}" for v in controls]
    assert after == term("".join(names) + "/2", names, scale=2 ** (length - 1))
    assert fired == {"HH": length - 1}


def test_ladders_joined_by_hadamards_all_collapse():
    # As in Grover's search, each control has a neighbour that is not worth substituting.
    rounds, length = 8, 38
    rungs = [ccz(3 * i, 3 * i + 1, 3 * i + 2) for i in range(rounds * length)]
    links = [f"y{3 * i - 1}y{3 * i + 1}/2" for i in range(rounds * length) if i % length]
    hadamards = [f"y{3 * i}y{3 * (i + length)}/2" for i in range((rounds - 1) * length)]
    before = term("+".join(rungs + links + hadamards))
    after, _ = nonlinear_steps(before, no_check)
    assert len(after.factors) <= rounds


def test_computing_and_uncomputing_a_ladder_leaves_one_factor():
    width = 12
    rungs = [(0, 1, width)] + [(i + 1, width + i - 1, width + i) for i in range(1, width - 1)]
    writer = GateWriter()
    for rung in [*rungs, None, *reversed(rungs)]:
        if rung is None:
            writer.phase(Fraction(1, 16), [literal(rungs[-1][2])])
            continue
        writer.h(rung[2])
        writer.phase(Fraction(1, 2), list(map(literal, rung)))
        writer.h(rung[2])
    ends = [None] * width + [0] * (width - 1)
    after, _ = nonlinear_steps(gates_term(writer.finish(len(ends)), ends, ends, no_check), no_check)
    assert [(angle, len(rows)) for angle, rows in after.factors] == [(Fraction(1, 16), width)]


@pytest.mark.parametrize(
    ("before", "rule"),
    [
        (term("y0(1 + y1(y2 ^ y3)y4)/2 + y2/8", "y1, y2, y3, y4"), "HHgen"),
        (term("y0y2y3/2 + y1y2y3y4/2", "y2, y3, y4"), "HHnl"),
    ],
)
def test_other_non_linear_steps(before, rule):
    after, fired = nonlinear_steps(before, no_check)
    assert fired[rule]
    assert after.size < before.size
    assert_same_value(after, before)


def test_a_step_that_would_grow_the_term_or_bend_an_output_is_left():
    for stuck in [
        term("y0(y1 + y2y3)/2 + 0.1(y1^y4) + 0.2(y1^y5) + 0.3y1", "y2, y3, y4, y5"),
        term("y0(y1 + y2y3)/2", "y1, y2, y3"),
    ]:
        assert nonlinear_steps(stuck, no_check) == (stuck, {})


def test_non_linear_steps_on_random_terms():
    total = Counter()
    for seed in range(600):
        before = random_term(random.Random(seed), affine=True, most_variables=8)
        after, fired = nonlinear_steps(before, no_check)
        if fired:
            assert after.size <= before.size
            assert not any(wire.products for wire in after.outputs + after.inputs)
            assert_same_value(after, before)
        total += fired
    assert set(total) == {"HH", "HHgen", "HHnl"}


def test_both_strategies_stop_when_told_to():
    def expired():
        raise TimeLimitError("stopped")

    with pytest.raises(TimeLimitError):
        nonlinear_steps(ladder(3, ccz)[0], expired)
    with pytest.raises(TimeLimitError):
        derivation(ladder(3, ccz)[0], 32, expired)


@pytest.mark.parametrize("seed", range(12))
def test_an_amplitude_derivation_ends_at_the_amplitude(seed):
    rng = random.Random(seed)
    gates = random_gates(rng, 3, 14)
    state = float_matrix(gates_term(gates, [0] * 3, [None] * 3, no_check))[:, 0]
    index = int(np.argmax(abs(state)))
    result = amplitude_derivation(gates, [int(b) for b in f"{index:03b}"], no_check).result
    assert float_matrix(result).item() == pytest.approx(state[index])


def test_the_listing():
    writer = GateWriter()
    writer.h(0)
    writer.phase(Fraction(1, 8), [literal(0)])
    listing = amplitude_derivation(writer.finish(1), [1], no_check)
    assert str(listing).splitlines() == [
        "  1/(2√2) Σ[y0,y1] e^(2iπ(y0y1/2 + y1/2 + y0/8))",
        "→ HH(y1, [y0 ← 1])",
        "  1/√2 e^(2iπ(1/8))",
    ]
    assert r"\xrightarrow{\text{HH}(y_{1}, y_{0})}" in listing._repr_latex_()


def test_a_long_listing_summarises_its_terms():
    listing = str(amplitude_derivation(random_gates(random.Random(0), 20, 300), [0] * 20, no_check))
    assert "non-Clifford factors]" in listing
    assert max(map(len, listing.splitlines())) < 2000


def test_a_derivation_too_long_to_keep_is_refused():
    with pytest.raises(LimitError, match="variables in a derivation"):
        derivation(identity(5000), 0, no_check)
