"""Measurement, reset and control flow in Qiskit circuits, against distributions worked by hand."""

import math
import pickle

import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import (
    AnnotatedOperation,
    BreakLoopOp,
    Clbit,
    ControlModifier,
    Measure,
    Parameter,
    Qubit,
    library,
)
from qiskit.circuit.classical import expr, types
from qiskit.circuit.exceptions import CircuitError
from qiskit.quantum_info import Pauli

from sopsim.circuits import statements
from sopsim.circuits.circuit import Register
from sopsim.circuits.gates import Gates
from sopsim.errors import InputError, LimitError, UnsupportedError
from sopsim.frontends.load import load
from sopsim.frontends.qiskit import scan
from tests.frontends.branches import distribution


@pytest.fixture(params=["compiled", "python"], autouse=True)
def either_scan(request, monkeypatch):
    if request.param == "python":
        monkeypatch.setattr(scan, "C_API", None)


def assert_gives(circuit, expected):
    loaded = pickle.loads(pickle.dumps(load(circuit)))
    assert distribution(loaded) == pytest.approx(expected, abs=1e-9)


def with_random_register(width, spare=1):
    """A circuit whose first register holds a uniform value, with spare qubits and bits after it."""
    value = ClassicalRegister(width, "value")
    circuit = QuantumCircuit(QuantumRegister(width + spare), value, ClassicalRegister(spare, "out"))
    circuit.h(range(width))
    circuit.measure(range(width), value)
    return circuit, value


def test_neighbouring_statements_are_merged_and_registers_kept():
    a, b = ClassicalRegister(2, "a"), ClassicalRegister(1, "b")
    circuit = QuantumCircuit(QuantumRegister(4), [Clbit()], a, b)
    circuit.h(0)
    circuit.barrier()
    circuit.mcx([0, 1], 2, ctrl_state=1)
    circuit.x(1)
    circuit.measure(2, 0)
    circuit.barrier()
    circuit.measure([0, 1], [3, 1])
    circuit.reset([0, 1])
    loaded = load(circuit)
    assert isinstance(loaded.body[0], Gates)
    assert loaded.body[1:] == (statements.Measure((2, 0, 1), (0, 3, 1)), statements.Reset((0, 1)))
    assert loaded.registers == (Register("a", (1, 2)), Register("b", (3,)))


def test_gates_after_a_measurement():
    circuit = QuantumCircuit(1, 2)
    circuit.x(0)
    circuit.measure(0, 0)
    circuit.x(0)
    circuit.measure(0, 1)
    assert_gives(circuit, {0b01: 1})


@pytest.mark.parametrize(
    ("state", "expected"),
    [("1+", {2: 0.5, 3: 0.5}), (2, {2: 1}), ([0.6, 0, 0, 0.8j], {0: 0.36, 3: 0.64})],
)
def test_initialize_in_the_middle(state, expected):
    circuit = QuantumCircuit(3, 2)
    circuit.h(0)
    circuit.cx(0, [1, 2])
    circuit.initialize(state, [2, 1])
    circuit.measure([2, 1], [0, 1])
    assert_gives(circuit, expected)


def test_an_instruction_with_measurements_inside():
    inner = QuantumCircuit(2, 2)
    inner.x(0)
    inner.measure([0, 1], [1, 0])
    circuit = QuantumCircuit(3, 3)
    circuit.append(inner.to_instruction(), [2, 0], [0, 2])
    assert_gives(circuit, {0b100: 1})


@pytest.mark.skipif(not hasattr(library, "PauliProductMeasurement"), reason="new in Qiskit 2.3")
def test_pauli_product_measurement():
    circuit = QuantumCircuit(2, 2)
    circuit.h(0)
    circuit.cx(0, 1)
    circuit.append(library.PauliProductMeasurement(Pauli("YY")), [0, 1], [0])
    circuit.append(library.PauliProductMeasurement(Pauli("-XX")), [0, 1], [1])
    assert_gives(circuit, {0b11: 1})


def test_the_bits_of_a_block_are_operands_by_position():
    body = QuantumCircuit([Qubit(), Qubit(), Clbit(), Clbit()])
    with body.if_test((body.clbits[1], 1)):
        body.x(1)
    body.measure(1, 0)
    circuit = QuantumCircuit(3, 3)
    circuit.x(1)
    circuit.measure(1, 0)
    circuit.if_else((circuit.clbits[1], 1), body.copy_empty_like(), body, [1, 0], [2, 0])
    assert_gives(circuit, {0b101: 1})


def test_a_condition_wider_than_64_bits():
    register = ClassicalRegister(70)
    circuit = QuantumCircuit(QuantumRegister(2), register)
    circuit.x(0)
    circuit.measure(0, 69)
    for value in (2**69, 2**69 + 2**70, 0):
        with circuit.if_test((register, value)):
            circuit.x(1)
    circuit.measure(1, 0)
    assert_gives(circuit, {2**69 + 1: 1})


def as_float(value):
    return expr.cast(value, types.Float())


EXPRESSIONS = [
    (lambda c: expr.not_equal(c, 5), lambda v: v != 5),
    (lambda c: expr.logic_not(c), lambda v: v == 0),
    (lambda c: expr.less(expr.bit_not(c), 3), lambda v: 7 - v < 3),
    (lambda c: expr.greater_equal(expr.add(c, 3), 4), lambda v: (v + 3) % 8 >= 4),
    (lambda c: expr.less_equal(expr.sub(c, 2), 5), lambda v: (v - 2) % 8 <= 5),
    (lambda c: expr.equal(expr.mul(c, c), 1), lambda v: v * v % 8 == 1),
    (lambda c: expr.equal(expr.div(c, 3), 1), lambda v: v // 3 == 1),
    (lambda c: expr.equal(expr.shift_left(c, 1), 2), lambda v: v % 4 == 1),
    (lambda c: expr.greater(expr.shift_right(c, 1), 1), lambda v: v >> 1 > 1),
    (lambda c: expr.equal(expr.bit_or(expr.bit_and(c, 5), 1), 5), lambda v: v & 5 | 1 == 5),
    (lambda c: expr.bit_xor(c[0], expr.bit_not(c[2])), lambda v: v & 1 == v >> 2),
    (lambda c: expr.logic_or(expr.logic_and(c[0], c[1]), c[2]), lambda v: v >= 3),
    (lambda c: expr.index(c, 1), lambda v: v & 2),
    (lambda c: expr.index(expr.cast(c, types.Uint(8)), 5), lambda v: False),
    (lambda c: expr.index(c, expr.bit_and(c, 1)), lambda v: v >> (v & 1) & 1),
    (lambda c: expr.equal(expr.cast(c, types.Uint(2)), 1), lambda v: v % 4 == 1),
    (lambda c: expr.greater(expr.div(as_float(c), 2.0), 1.2), lambda v: v / 2 > 1.2),
    (lambda c: expr.lift(True), lambda v: True),
]


@pytest.mark.parametrize(("build", "truth"), EXPRESSIONS)
def test_expressions_as_conditions(build, truth):
    circuit, value = with_random_register(3)
    with circuit.if_test(build(value)) as otherwise:
        circuit.x(3)
    with otherwise:
        circuit.z(3)
    circuit.measure(3, 3)
    assert_gives(circuit, {v + 8 * bool(truth(v)): 1 / 8 for v in range(8)})


def test_stores_to_variables_bits_and_computed_indices():
    circuit, value = with_random_register(2, spare=4)
    out = circuit.cregs[1]
    total = circuit.add_var("total", expr.cast(value, types.Uint(4)))
    half = circuit.add_var("half", expr.div(as_float(value), 2.0))
    circuit.store(total, expr.mul(total, 3))
    circuit.store(out, total)
    circuit.store(expr.index(out, value), True)
    circuit.store(value[0], expr.greater(half, 1.2))
    expected = {v & 2 | (v == 3) | (3 * v | 1 << v) << 2: 1 / 4 for v in range(4)}
    assert_gives(circuit, expected)


def test_switch_decides_before_a_case_overwrites_its_target():
    circuit, value = with_random_register(2, spare=2)
    with circuit.switch(value) as case:
        with case(0):
            circuit.store(value, 1)
        with case(1, 2):
            circuit.x(2)
        with case(case.DEFAULT):
            circuit.x(3)
    circuit.measure([2, 3], [2, 3])
    assert_gives(circuit, {0b0001: 0.25, 0b0101: 0.25, 0b0110: 0.25, 0b1011: 0.25})


def test_switch_on_a_bit():
    circuit, value = with_random_register(1)
    with circuit.switch(value[0]) as case, case(False):
        circuit.x(1)
    circuit.measure(1, 1)
    assert_gives(circuit, {0b10: 0.5, 0b01: 0.5})


def test_for_loops_unroll_into_one_run_of_gates():
    circuit = QuantumCircuit(1, 1)
    with circuit.for_loop(range(1, 4)) as i, circuit.for_loop([2, 5]) as j:
        circuit.rx(i * j * math.pi / 64, 0)
    with circuit.for_loop(range(1000)), circuit.box():
        circuit.rx(math.pi / 1024, 0)
    with circuit.for_loop(range(0)):
        circuit.x(0)
    circuit.measure(0, 0)
    one = math.sin((42 / 64 + 1000 / 1024) * math.pi / 2) ** 2
    assert_gives(circuit, {0: 1 - one, 1: one})
    assert len(load(circuit).body) == 2
    assert load(circuit).inexact_gate is None


def test_a_for_loop_over_a_classical_variable():
    circuit = QuantumCircuit(1, 4)
    counter = expr.Var.new("counter", types.Uint(4))
    try:
        with circuit.for_loop([1, 2, 4], counter):
            circuit.store(circuit.cregs[0], expr.add(circuit.cregs[0], counter))
    except CircuitError:
        pytest.skip("this Qiskit cannot loop over a classical variable")
    assert_gives(circuit, {7: 1})


def test_break_and_continue_leave_only_their_own_loop():
    circuit = QuantumCircuit(QuantumRegister(1), ClassicalRegister(5), ClassicalRegister(1))
    count, [coin] = circuit.cregs
    with circuit.for_loop(range(2)):
        with circuit.for_loop(range(5)):
            circuit.store(count, expr.add(count, 1))
            with circuit.if_test(expr.index(count, 0)):
                circuit.continue_loop()
            circuit.break_loop()
        circuit.store(count, expr.add(count, 4))
    with circuit.while_loop(expr.less(count, 20)):
        circuit.store(count, expr.add(count, 4))
        circuit.h(0)
        circuit.measure(0, coin)
        with circuit.if_test((coin, 1)):
            circuit.break_loop()
        circuit.continue_loop()
        circuit.x(0)
    assert_gives(circuit, {16 + 32: 0.5, 20 + 32: 0.25, 20: 0.25})


def test_repeat_until_one():
    circuit = QuantumCircuit(1, 1)
    with circuit.while_loop((0, False)):
        circuit.h(0)
        circuit.measure(0, 0)
    assert_gives(circuit, {1: 1})


def test_refusals():
    circuit = QuantumCircuit(1, inputs=[expr.Var.new("given", types.Bool())])
    with pytest.raises(InputError, match=r"input variables \(given\)"):
        load(circuit)
    circuit = QuantumCircuit(1)
    circuit.append(BreakLoopOp(1, 0), [0])
    with pytest.raises(InputError, match="break_loop is outside any loop"):
        load(circuit)
    circuit = QuantumCircuit(2, 1)
    circuit.append(AnnotatedOperation(Measure(), ControlModifier(1)), [0, 1], [0])
    with pytest.raises(UnsupportedError, match="cannot be controlled"):
        load(circuit)
    circuit = QuantumCircuit(1, 1)
    with circuit.if_test((0, 1)):
        circuit.rx(Parameter("theta"), 0)
    with pytest.raises(InputError, match="theta"):
        load(circuit)
    circuit = QuantumCircuit(1)
    with circuit.for_loop(range(10**6)), circuit.for_loop(range(10**6)) as i:
        circuit.rx(i, 0)
    with pytest.raises(LimitError, match="gates after expansion"):
        load(circuit)
