"""The compiled rules keep a term's value, and leave it in the form that planning relies on."""

from fractions import Fraction
from random import Random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sopsim import LimitError
from sopsim.bit_arrays import unpack
from sopsim.circuits.angles import EIGHTH, HALF, QUARTER
from sopsim.circuits.cones import in_light_cone, only
from sopsim.circuits.gates import concatenate, literal
from sopsim.circuits.writer import GateWriter
from sopsim.contraction.prepared import term_values
from sopsim.kernels.circuits.gate_kinds import CANCELLED
from sopsim.reduction import reducer
from sopsim.reduction.build import OPEN, reduce_gates, without_hadamard_pairs
from sopsim.reduction.convert import pack_term, reduce_nonlinearly, unpack_term
from sopsim.reduction.packed import unpack_angle
from sopsim.runtime.run import Run
from tests.dense import gates_matrix, gates_state
from tests.random_gates import (
    all_outputs,
    layered_gates,
    likely_amplitude,
    open_term,
    random_gates,
    term_value,
)


def enumerated(term):
    """The state of a packed term, by summing over every path."""
    count = term.num_variables + 1
    points = np.hstack((np.ones((1 << count - 1, 1), int), all_outputs(count - 1)))
    quarters = ((points @ unpack(term.quadratic, count) + term.linear) * points).sum(axis=1)
    turns, rows = quarters / 4 + float(term.phase), points @ unpack(term.rows, count).T & 1
    for f, angle in enumerate(term.angles):
        holds = rows[:, term.starts[f] : term.starts[f + 1]].all(axis=1)
        turns += float(unpack_angle(angle)) * holds
    state = np.zeros(1 << len(term.outputs), complex)
    outputs = points @ unpack(term.outputs, count).T & 1
    np.add.at(state, outputs @ (1 << np.arange(len(term.outputs))), np.exp(2j * np.pi * turns))
    return state * 2 ** (term.root_twos / 2) * (not term.is_zero)


@settings(max_examples=300, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(1, 6), st.integers(0, 22), st.integers(2, 4))
def test_a_reduced_term_sums_to_the_state(seed, wires, count, widest_expanded):
    gates = random_gates(seed, wires, count, floats=True, projections=True)
    with Run() as run:
        term = reduce_gates(gates, [OPEN] * wires, run, widest_expanded=widest_expanded)
    if term.num_variables <= 16:
        assert np.allclose(enumerated(term), gates_state(gates), atol=1e-12)
    assert sorted(term.owns[term.owns > 0]) == [*range(term.num_boundary + 1, len(term.linear))]
    assert not unpack(term.outputs, len(term.linear))[:, term.num_boundary + 1 :].any()
    assert not (term.sizes == 2).any()


@pytest.mark.parametrize("seed", range(40))
def test_cancelling_hadamards_keeps_the_matrix(seed):
    gates = random_gates(seed, 3, 60, projections=True, denominators=(2,))
    shorter = without_hadamard_pairs(gates)
    assert np.allclose(gates_matrix(only(shorter, shorter.kinds != CANCELLED)), gates_matrix(gates))


def test_a_wire_named_twice_in_a_gate_blocks_cancellation(run):
    writer = GateWriter()
    writer.h(1), writer.h(0), writer.phase(HALF, [literal(0), literal(0), literal(1)]), writer.h(0)
    gates = writer.finish(2)
    assert np.allclose(enumerated(open_term(gates, run)), gates_state(gates))


@pytest.mark.parametrize("seed", range(60))
def test_a_light_cone_keeps_what_is_read(seed):
    gates = random_gates(seed, 6, 25, projections=True)
    readings = np.random.default_rng(seed).choice(3, 6, p=[0.5, 0.3, 0.2]).astype(np.uint8)
    index = np.arange(64)

    def visible(state):
        density = np.outer(state, state.conj())
        unread, dephased = (sum(1 << w for w in range(6) if readings[w] == r) for r in (0, 1))
        density *= (index[:, None] ^ index) & (unread | dephased) == 0
        reduced = np.zeros((64, 64), complex)
        np.add.at(reduced, ((index & ~unread)[:, None], index & ~unread), density)
        return reduced

    cone = only(gates, in_light_cone(gates, readings))
    assert np.allclose(visible(gates_state(cone)), visible(gates_state(gates)))


def test_clifford_gates_leave_no_variable_and_fire_every_linear_rule(run):
    rng, writer = Random(1), GateWriter()
    for _ in range(4000):
        a, b = rng.sample(range(90), 2)
        writer.h(a), writer.x(a, [literal(b)]), writer.phase(QUARTER, [literal(b)])
    gates = writer.finish(90)
    term = reduce_gates(concatenate([gates, gates.dagger()]), [0] * 90, run)
    assert (term.num_variables, term_value(term, run)) == (0, 1)
    state = open_term(gates, run)
    assert state.num_internal == 0 and {"HH", "ω"} <= set(state.fired)


@pytest.mark.parametrize("seed", range(10))
def test_a_circuit_cancels_against_its_inverse(seed, run):
    gates = random_gates(seed, 40, 1500, floats=True)
    term = reduce_gates(concatenate([gates, gates.dagger()]), [0] * 40, run)
    assert term.num_variables == 0
    assert term_value(term, run) == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize("controls", [2, 5])
def test_a_toffoli_cancels_against_its_uncomputation(controls, run):
    writer, literals = GateWriter(), [literal(wire) for wire in range(controls)]
    for wire in range(controls):
        writer.h(wire)
    writer.x(controls, literals)
    writer.phase(EIGHTH, [literal(controls)])
    writer.x(controls, literals)
    gates = writer.finish(controls + 1)
    term = open_term(gates, run)
    assert not term.outputs[controls].any()
    assert np.allclose(enumerated(term), gates_state(gates))


def ladder(controls):
    writer = GateWriter()
    rungs = [(controls, [0, 2])]
    rungs += [(controls + i - 1, [2 * i, 2 * (controls + i - 2)]) for i in range(2, controls - 1)]
    for wire in range(controls):
        writer.h(wire), writer.phase(EIGHTH, [literal(wire)])
    for target, literals in rungs:
        writer.x(target, literals)
    writer.phase(HALF, [literal(controls - 1), literal(rungs[-1][0])])
    for target, literals in rungs[::-1]:
        writer.x(target, literals)
    for wire in range(controls):
        writer.h(wire)
    return writer.finish(2 * controls - 2)


def test_the_non_linear_rules_turn_a_ladder_into_one_factor(run):
    gates = ladder(7)
    term = reduce_nonlinearly(reduce_gates(gates, [0] * gates.num_wires, run), run)
    assert sorted(term.sizes) == [1] * 7 + [7]
    assert term_value(term, run) == pytest.approx(gates_state(gates)[0], abs=1e-14)


@pytest.mark.parametrize("seed", range(60))
def test_the_non_linear_rules_keep_the_state(seed, run):
    gates = random_gates(seed, 7, 40, floats=seed % 2, denominators=(2, 8))
    term = reduce_nonlinearly(open_term(gates, run), run)
    assert np.allclose(term_values(term, all_outputs(7), run).to_complex(), gates_state(gates))
    closed, value = likely_amplitude(gates, seed, run)
    assert term_value(reduce_nonlinearly(closed, run), run) == pytest.approx(value, abs=1e-12)


@pytest.mark.parametrize("seed", range(10))
def test_packing_undoes_unpacking(seed, run):
    term = open_term(random_gates(seed, 4, 15), run)
    assert np.allclose(enumerated(pack_term(unpack_term(term))), enumerated(term))


@pytest.mark.parametrize(
    ("angles", "survives"),
    [
        ((0.3, 0.2 - 0.5), False),
        ((0.1, 0.15), False),
        ((0.1, 0.15 + 1e-14), True),
        ((Fraction(1, 2**200), QUARTER), True),
        ((Fraction(1, 2**200), QUARTER - Fraction(1, 2**200)), False),
        ((1e-40,), True),
    ],
)
def test_a_sum_of_angles_is_clifford_only_within_their_rounding(angles, survives, run):
    writer = GateWriter()
    writer.h(0)
    for angle in angles:
        writer.phase(angle, [literal(0)])
    assert len(open_term(writer.finish(1), run).rows) == survives


def test_too_many_live_variables_are_refused(run, monkeypatch):
    monkeypatch.setattr(reducer, "MAX_VARIABLES", 127)
    with pytest.raises(LimitError, match="127 path variables"):
        open_term(layered_gates(0, 4, 50), run)
