import math

import cirq
import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.classical import expr

from sopsim.circuits.statements import Assign, Equals, Exit, Formula, If, Measure, Scope
from sopsim.circuits.writer import GateWriter
from sopsim.dynamic import weights
from sopsim.errors import InputError, LimitError, TimeLimitError
from sopsim.limits import MAX_LOOP_ITERATIONS
from sopsim.queries.expectation import expectation, expectations
from sopsim.queries.probability import probability
from sopsim.queries.sample import records, sample
from tests.dynamic.reference import assert_follows, circuit_of


def teleportation(hops, angle):
    """RY(angle)|0⟩ goes back and forth between qubits 0 and 2."""
    circuit = QuantumCircuit(3, 3)
    circuit.ry(angle, 0)
    source, target = 0, 2
    for _ in range(hops):
        circuit.reset([1, target])
        circuit.h(1)
        circuit.cx(1, target)
        circuit.cx(source, 1)
        circuit.h(source)
        circuit.measure([source, 1], [0, 1])
        with circuit.if_test((1, 1)):
            circuit.x(target)
        with circuit.if_test((0, 1)):
            circuit.z(target)
        source, target = target, source
    return circuit


def test_a_teleportation_chain():
    circuit = teleportation(41, 1.0)
    circuit.measure(2, 2)
    chance = math.sin(0.5) ** 2
    expected = {f"{i:03b}": (chance if i >= 4 else 1 - chance) / 4 for i in range(8)}
    assert_follows(sample(circuit, 5000, seed=1), expected)


def test_teleportation_keeps_coherence():
    found = expectations(teleportation(41, 1.0), ["XII", "YII", "ZII", "IIX"])
    np.testing.assert_allclose(found, [math.sin(1), 0, math.cos(1), 0], atol=1e-12)


def phase_estimation(turns, digits):
    circuit = QuantumCircuit(2, digits)
    circuit.x(1)
    for digit in range(digits):
        circuit.reset(0)
        circuit.h(0)
        circuit.cp(math.tau * (turns * 2 ** (digits - 1 - digit) % 1), 0, 1)
        for earlier in range(digit):
            with circuit.if_test((earlier, 1)):
                circuit.p(-math.pi / 2 ** (digit - earlier), 0)
        circuit.h(0)
        circuit.measure(0, digit)
    return circuit


def test_iterative_phase_estimation_reads_a_dyadic_phase():
    assert sample(phase_estimation(0b1011001101 / 1024, 10), 100) == {"1011001101": 100}


def test_iterative_phase_estimation_spreads_around_any_other_phase():
    def chance(k):
        return abs(np.exp(1j * math.tau * (0.3 - k / 16) * np.arange(16)).mean()) ** 2

    counts = sample(phase_estimation(0.3, 4), 5000, seed=2)
    assert_follows(counts, {f"{k:04b}": chance(k) for k in range(16)})


def repeat_until_success():
    """Applies (I + i√2 X)/√3 to qubit 1. A try succeeds three times in four, or does nothing."""
    circuit = QuantumCircuit(2, 2)
    circuit.x(0)
    circuit.measure(0, 0)
    with circuit.while_loop((0, 1)):
        circuit.reset(0)
        circuit.h(0)
        circuit.t(0)
        circuit.cx(0, 1)
        circuit.h(0)
        circuit.cx(0, 1)
        circuit.t(0)
        circuit.h(0)
        circuit.measure(0, 0)
    return circuit


def test_repeat_until_success():
    circuit = repeat_until_success()
    assert probability(circuit, "10") == pytest.approx(2 / 3, abs=1e-12)
    assert abs(expectation(circuit, "YI")) == pytest.approx(math.sqrt(8) / 3, abs=1e-12)
    circuit.measure(1, 1)
    assert_follows(sample(circuit, 5000, seed=3), {"00": 1 / 3, "10": 2 / 3})


def test_a_long_loop_that_ends_is_not_refused():
    circuit = QuantumCircuit(1, 1)
    with circuit.while_loop((0, 0)):
        circuit.ry(2 * math.asin(math.sqrt(0.15)), 0)
        circuit.measure(0, 0)
    assert sample(circuit, 3000, seed=1) == {"1": 3000}
    assert probability(circuit, "1") == pytest.approx(1, abs=1e-12)


def test_shots_of_different_branches_are_mixed_and_padded():
    qubit = cirq.LineQubit(0)
    body = cirq.FrozenCircuit(cirq.H(qubit), cirq.measure(qubit, key="m"))
    until = cirq.KeyCondition(cirq.MeasurementKey("m"))
    circuit = cirq.Circuit(cirq.CircuitOperation(body, repeat_until=until))
    log = records(circuit, 4000, seed=4).logs["m"][:, :, 0]
    assert (log.sum(axis=1) == 1).all()
    for part in np.split(log.argmax(axis=1), 4):
        assert_follows(dict(enumerate(np.bincount(part))), {k: 0.5 ** (k + 1) for k in range(40)})
    counts = sample(circuit, 4000, seed=4)
    assert_follows(counts, {"0" * k + "1": 0.5 ** (k + 1) for k in range(40)})


def test_a_parity_correction():
    circuit = QuantumCircuit(9, 9)
    circuit.h(range(8))
    circuit.cx(range(8), 8)
    circuit.measure(range(8), range(8))
    parity = expr.lift(circuit.clbits[0])
    for bit in circuit.clbits[1:8]:
        parity = expr.bit_xor(parity, bit)
    with circuit.if_test(parity):
        circuit.x(8)
    circuit.measure(8, 8)
    assert_follows(sample(circuit, 3000, seed=5), {f"{i:09b}": 1 / 256 for i in range(256)})


def random_bases(width):
    circuit = QuantumCircuit(width, 2 * width)
    for qubit in range(width):
        circuit.h(qubit)
        circuit.measure(qubit, qubit)
        circuit.reset(qubit)
        with circuit.if_test((qubit, 1)):
            circuit.h(qubit)
        circuit.measure(qubit, width + qubit)
    return circuit


def test_conditional_hadamards():
    bits = records(random_bases(20), 1000, seed=6).bits
    bases, outcomes = bits[:, :20], bits[:, 20:]
    assert not outcomes[bases == 0].any()
    assert outcomes[bases == 1].mean() == pytest.approx(0.5, abs=0.03)


def test_a_condition_on_a_register_of_more_than_64_bits():
    circuit = QuantumCircuit(71, 70)
    circuit.h(0)
    circuit.cx(0, range(1, 70))
    circuit.measure(range(70), range(70))
    with circuit.if_test((circuit.cregs[0], 2**70 - 1)):
        circuit.x(70)
    circuit.measure(70, 0)
    assert_follows(sample(circuit, 500, seed=8), {"0" * 70: 0.5, "1" * 70: 0.5})


def test_a_division_by_zero_is_an_error_only_if_it_happens():
    circuit = QuantumCircuit(3, 2)
    circuit.h([0, 1])
    circuit.measure([0, 1], [0, 1])
    quotient_is_one = expr.equal(expr.div(3, circuit.cregs[0]), 1)
    unguarded = circuit.copy()
    with circuit.if_test(expr.not_equal(circuit.cregs[0], 0)), circuit.if_test(quotient_is_one):
        circuit.x(2)
    assert_follows(sample(circuit, 400, seed=9), {f"{i:02b}": 0.25 for i in range(4)})
    assert probability(circuit, "1**") == pytest.approx(0.5)
    with unguarded.if_test(quotient_is_one):
        unguarded.x(2)
    with pytest.raises(InputError, match="divides by zero"):
        sample(unguarded, 400, seed=9)


def counting_loop(iterations):
    counter = tuple(range(14))
    done = If(Equals(counter, iterations), (Exit(),))
    loop = Scope((done, Assign(counter, Formula(counter, lambda n: n + 1))), repeat=True)
    return circuit_of(loop, Measure((0,), (14,)), clbits=15)


def test_a_loop_may_run_up_to_the_limit_and_no_further():
    assert sample(counting_loop(MAX_LOOP_ITERATIONS), 3) == {f"{MAX_LOOP_ITERATIONS:015b}": 3}
    with pytest.raises(LimitError, match="10,000 iterations"):
        sample(counting_loop(MAX_LOOP_ITERATIONS + 1), 3)


@pytest.mark.parametrize("method", [None, "forward", "branching"])
@pytest.mark.parametrize(("query", "argument"), [(sample, 100), (probability, "**")])
def test_an_endless_loop_is_refused(query, argument, method):
    circuit = QuantumCircuit(2, 1)
    with circuit.while_loop((0, 0)):
        circuit.h(1)
        circuit.cx(1, 0)
        circuit.cx(1, 0)
        circuit.measure(0, 0)
    with pytest.raises(LimitError, match="10,000 iterations"):
        query(circuit, argument, method=method)


def test_a_loop_that_measures_into_the_wrong_bit_is_refused_at_once():
    circuit = QuantumCircuit(1, 2)
    with circuit.while_loop((0, 0)):
        circuit.h(0)
        circuit.measure(0, 1)
        with circuit.if_test((1, 1)):
            circuit.reset(0)
    with pytest.raises(LimitError, match="10,000 iterations"):
        sample(circuit, 1000)


def test_nested_loops_obey_the_timeout():
    forever = Scope((counting_loop(9000).body[0], Assign(tuple(range(14)), Equals((), 1))), True)
    with pytest.raises(TimeLimitError):
        sample(circuit_of(forever, clbits=15), 1, timeout=0.05)


def test_a_long_chain_of_alternatives_meets_no_recursion_limit():
    flip = GateWriter()
    flip.x(0)
    block = (flip.finish(3),)
    for _ in range(3000):
        block = (If(Equals((0,), 1), (), block),)
    assert sample(circuit_of(*block, Measure((0,), (0,))), 5) == {"0001": 5}


def test_too_many_branches_to_average_are_refused(monkeypatch):
    monkeypatch.setattr(weights, "MAX_OPEN_BRANCHES", 8)
    circuit = QuantumCircuit(8, 8)
    circuit.h(range(8))
    circuit.measure(range(8), range(8))
    for qubit in range(8):
        with circuit.if_test((qubit, 1)):
            circuit.reset(qubit)
    with pytest.raises(LimitError, match="branches to average over; use sample"):
        probability(circuit, 0, method="branching")
