from fractions import Fraction

import numpy as np
import pytest

from sopsim import Cyclotomic, LimitError
from sopsim.circuits.gates import PHASE, H, X, literal
from sopsim.circuits.writer import GateWriter
from sopsim.contraction import sparse
from sopsim.contraction.exact import exact_value
from sopsim.kernels.joins.small_joins import FOLD_TERMS
from sopsim.reduction.build import reduce_gates
from sopsim.ring.modular import PRIME_BOUND, Embeddings
from tests.random_gates import all_outputs, layered_gates, random_gates


def exact_state(gates):
    """A state vector of exact numbers."""
    state = [Cyclotomic(index == 0) for index in range(1 << gates.num_wires)]

    def holds(index, literals):
        return all(index >> (each >> 1) & 1 != each & 1 for each in literals)

    for kind, literals, angle in gates:
        masks = [1 << (each >> 1) for each in literals]
        old = state[:]
        for i in range(len(state)):
            if kind == PHASE:
                state[i] *= Cyclotomic.root(angle) if holds(i, literals) else 1
            elif kind == X:
                state[i] = old[i ^ masks[-1] * holds(i, literals[:-1])]
            elif kind == H:
                sign = -1 if i & masks[0] else 1
                state[i] = (old[i & ~masks[0]] + sign * old[i | masks[0]]) * Cyclotomic.sqrt2(-1)
            elif bool(i & masks[0]) != bool(i & masks[1]):
                state[i] = old[i ^ masks[0] ^ masks[1]]
    return state


def exact_amplitudes(gates, run):
    terms = (reduce_gates(gates, ends, run) for ends in all_outputs(gates.num_wires))
    return [exact_value(term, run, is_amplitude=True) for term in terms]


@pytest.mark.parametrize("denominators", [(4, 8), (8, 64), (256, 1024), (8, 2**40), (2**130,)])
@pytest.mark.parametrize("seed", range(6))
def test_exact_values_equal_an_exact_state_vector(seed, denominators, run):
    count = 20 if denominators[-1] > 64 else 50
    gates = random_gates(seed, 4, count, denominators=denominators)
    assert exact_amplitudes(gates, run) == exact_state(gates)


def test_the_squared_moduli_of_a_deep_circuit_sum_to_one(run):
    values = exact_amplitudes(layered_gates(0, 4, 200), run)
    assert sum(value * value.conjugate() for value in values) == 1
    assert max(abs(c.numerator) for _, c in values[0].terms()) > 2**64


def fourier_sum(count):
    writer = GateWriter()
    for wire in range(count):
        writer.h(wire), writer.phase(Fraction(1, 2 ** (40 + wire)), [literal(wire)]), writer.h(wire)
    return writer.finish(count)


def test_a_sum_in_a_huge_ring_stays_sparse_or_is_refused(run, monkeypatch):
    value = exact_value(reduce_gates(fourier_sum(5), [0] * 5, run), run)
    assert len(list(value.terms())) == 32
    monkeypatch.setattr(sparse, "_MOST_PRODUCTS", 1)
    with pytest.raises(LimitError, match="too large"):
        exact_value(reduce_gates(fourier_sum(5), [0] * 5, run), run)


@pytest.mark.parametrize("order_bits", [2, 3, 7])
def test_coefficients_at_the_bound_are_recovered(order_bits):
    embeddings, half = Embeddings.for_bound(order_bits, 100), 1 << order_bits - 1
    coefficients = [(-1) ** j * (2**100 - j // 2) for j in range(half)]
    which = np.arange(embeddings.count)
    roots, moduli = (
        embeddings.roots(which, np.arange(half)),
        embeddings.moduli(which).astype(object),
    )
    real, imaginary = (
        (part.astype(int).astype(object) @ np.array(coefficients, object) % moduli).astype(float)
        for part in (roots.real, roots.imag)
    )
    images = embeddings.images(real + 1j * imaginary)
    assert embeddings.recover(images) == Cyclotomic.from_coefficients(coefficients)


def test_the_longest_unreduced_sum_of_residues_is_held_exactly():
    largest = PRIME_BOUND // 2 + 1
    assert FOLD_TERMS * 2 * largest**2 + PRIME_BOUND < 2**53
