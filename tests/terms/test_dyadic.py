import random
from fractions import Fraction

import pytest

from sopsim.calculus.constructors import identity, term
from sopsim.calculus.derivation import derivation
from sopsim.calculus.dyadic import ascend, descend, psi
from sopsim.errors import InexactError, InputError
from sopsim.ring.cyclotomic import Cyclotomic
from tests.brute_force import assert_same_value, exact_matrix


def term_of_level(rng, level):
    products = rng.sample(["1", "y0", "(y0^y1)", "y1y2", "(1^y0)(y1^y2)", "y0y1y2"], 3)
    phase = "+".join(f"{rng.randrange(1 << level)}*{product}/2^{level}" for product in products)
    outputs, inputs = rng.choice(["y0", "y0 ^ y1y2, y1", ""]), rng.choice(["y2", "1 ^ y1", ""])
    return term(phase, outputs, inputs, scale=rng.choice([3, 0.5, 2**-0.5 if level > 2 else 1]))


@pytest.mark.parametrize("k", [1, 2, 3, 70])
@pytest.mark.parametrize("seed", range(8))
def test_ascending_is_psi_and_descending_undoes_it(k, seed):
    original = term_of_level(random.Random(seed), k + 1)
    raised = ascend(original, k)
    assert raised.sqrt2_power % 2 == 0
    assert all((angle * 2**k).denominator == 1 for angle, _ in raised.phase_terms())
    assert (exact_matrix(raised) == psi(exact_matrix(original), k)).all()
    assert_same_value(derivation(descend(raised, k), 32, lambda: None).result, original)


def test_psi_of_the_finest_root():
    assert psi([[Cyclotomic.root(Fraction(1, 8))]], 2).tolist() == [[0, 1], [1j, 0]]


def test_ascending_twice_takes_t_to_toffoli_hadamard():
    t_gate = term("y0/8", "y0", "y0")
    real = ascend(ascend(t_gate, 2), 1)
    assert {angle for angle, _ in real.phase_terms()} == {Fraction(1, 2)}
    assert (exact_matrix(real) == psi(psi(exact_matrix(t_gate), 2), 1)).all()


def test_terms_outside_the_level_are_refused():
    with pytest.raises(InputError, match="multiples of 1/2\\^3 of a turn, not 1/16"):
        ascend(term("y0/16"), 2)
    with pytest.raises(InputError, match="odd power of √2"):
        ascend(term(scale=2**0.5), 1)
    with pytest.raises(InexactError):
        ascend(term("0.1y0"), 2)
    with pytest.raises(InputError, match="k must be"):
        ascend(identity(), 0)
    with pytest.raises(InputError, match="at least one output and one input"):
        descend(term(outputs="y0"), 1)
    with pytest.raises(InputError, match="needs entries in"):
        psi([[Cyclotomic.sqrt2()]], 1)
