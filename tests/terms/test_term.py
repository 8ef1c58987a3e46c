import pickle
import random
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sopsim.calculus.constructors import cap, cup, identity, renumber, swap, term
from sopsim.errors import InputError, LimitError
from sopsim.terms.monomials import expand
from sopsim.terms.notation import TEXT
from tests.brute_force import assert_same_value, exact_matrix, float_matrix
from tests.terms.random_terms import EXACT_ANGLES, random_term, seeded

generators = st.integers(0, 10**9).map(random.Random)
HADAMARD = term("y0y1/2", "y1", "y0", scale=2**-0.5)


def test_hadamard_and_toffoli():
    assert HADAMARD.is_exact
    np.testing.assert_allclose(float_matrix(HADAMARD) * 2**0.5, [[1, 1], [1, -1]], atol=1e-12)
    toffoli = term(outputs="y0, y1, y2 ^ y0*y1", inputs=["y0", "y1", "y2"])
    assert (exact_matrix(toffoli) == np.eye(8)[[0, 1, 2, 3, 4, 5, 7, 6]]).all()


@seeded(40)
@given(generators)
def test_composition_tensor_and_dagger_act_on_matrices(rng):
    f = random_term(rng, shape=(1, 2), most_variables=4)
    g = random_term(rng, shape=(2, 1), most_variables=4)
    assert (exact_matrix(f @ g) == exact_matrix(f) @ exact_matrix(g)).all()
    assert (exact_matrix(f.tensor(g)) == np.kron(exact_matrix(f), exact_matrix(g))).all()
    assert (exact_matrix(f.dagger()) == exact_matrix(f).conjugate().T).all()


@seeded(60)
@given(generators)
def test_other_forms_of_a_term_are_equal_to_it(rng):
    original = random_term(rng, [*EXACT_ANGLES, 0.3], most_variables=5)
    affine = original.with_affine_boundary()
    assert not any(wire.products for wire in affine.outputs + affine.inputs)
    for form in (affine, expand(original), renumber(original)):
        assert_same_value(form, original)
    assert pickle.loads(pickle.dumps(original)) == original


def test_expansion_is_canonical():
    parities = "y0/8 + y1/8 + y2/8 - (y0^y1)/8 - (y0^y2)/8 - (y1^y2)/8 + (y0^y1^y2)/8"
    assert expand(term(parities, "y0(1 + y1)")) == term("y0y1y2/2", "y0 + y0y1")


def test_an_exponential_expansion_is_refused():
    with pytest.raises(LimitError, match="monomials"):
        expand(term(outputs="".join(f"(y{2 * i} ^ y{2 * i + 1})" for i in range(40))))


def test_structural_terms():
    assert (exact_matrix(identity(2)) == np.eye(4)).all()
    state = term("y0/8 + y1/4", "y0, y1, 1")
    assert_same_value(swap(1, 2) @ state, term("y0/8 + y1/4", "y1, 1, y0"))
    assert_same_value(cap(2).tensor(identity(2)) @ identity(2).tensor(cup(2)), identity(2))
    assert exact_matrix(cap() @ cup()).item() == 2


@pytest.mark.parametrize("scale", [3, -6, Fraction(5, 8), 0, -(8**-0.5), 0.3, Fraction(1, 3)])
def test_scales(scale):
    assert float_matrix(term(scale=scale)).item() == pytest.approx(scale)
    assert term(scale=scale).is_exact == (scale not in (0.3, Fraction(1, 3)))


def test_printing():
    assert str(HADAMARD) == "1/√2 Σ[y0,y1] e^(2iπ(y0y1/2)) |y1⟩⟨y0|"
    assert HADAMARD.latex() == (
        r"\frac{1}{\sqrt{2}} \sum_{y_{0},y_{1}} e^{2i\pi\left(\frac{1}{2}y_{0}y_{1}\right)} "
        r"\left|y_{1}\right\rangle \left\langle y_{0}\right|"
    )
    written = term("1/2^70 + 3(y0^y1)/8 - 0.1y0y1", "1 ^ y0 ^ y1y2, 0", scale=0.3)
    assert str(written) == (
        "0.3 Σ[y0,y1,y2] e^(2iπ(1/2^70 + 3(y0⊕y1)/8 - 0.1·y0y1)) |1⊕y0⊕y1y2, 0⟩"
    )
    assert str(term()) == "1"
    assert repr(identity(500)) == "<Term [500 variables, 0 non-Clifford factors, 500 → 500 wires]>"


@seeded(60)
@given(generators)
def test_what_is_printed_can_be_read_back(rng):
    original = random_term(rng)
    phase = "+".join(TEXT.factor(a, TEXT.product(rows)) for a, rows in original.phase_terms())
    outputs, inputs = (map(TEXT.polynomial, side) for side in (original.outputs, original.inputs))
    scale = 2 ** (original.sqrt2_power / 2)
    assert (
        term(phase or "0", outputs, inputs, scale=scale, variables=original.variables) == original
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"phase": "x0/2"}, "expected a variable such as y0, a number or '\\(', but found 'x'"),
        ({"phase": "(y0"}, "expected '\\)', but found the end"),
        ({"phase": "y0 2"}, "expected an operator or the end"),
        ({"phase": "y0/y1"}, "a number after '/'"),
        ({"phase": "y0/0"}, "divides by zero"),
        ({"phase": 0.5}, "is a string"),
        ({"outputs": "y0/2"}, "fractional coefficient"),
        ({"outputs": 1}, "lists of strings"),
        ({"scale": 1j}, "finite real"),
        ({"scale": float("nan")}, "finite real"),
        ({"variables": [-1]}, "whole number"),
    ],
)
def test_malformed_terms_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        term(**arguments)


@pytest.mark.parametrize("phase", ["y99999999999", "(" * 500, "y0/2^999999999"])
def test_oversized_terms_are_refused(phase):
    with pytest.raises(LimitError):
        term(phase)


def test_shapes_must_fit():
    with pytest.raises(InputError, match="f has 2 inputs but g has 1 outputs"):
        identity(2) @ HADAMARD
    with pytest.raises(InputError, match="expected a Term, not int"):
        HADAMARD.tensor(2)
