import pickle
from fractions import Fraction

import cirq
import numpy as np
import pytest
import sympy

import sopsim
from sopsim.circuits import gates
from sopsim.circuits.statements import Log, Measure
from sopsim.circuits.unitary import unitary_gates
from sopsim.errors import InputError, LimitError, UnsupportedError
from sopsim.frontends.cirq.cirq_reader import read_cirq
from sopsim.frontends.load import load
from tests.dense import gates_matrix, gates_state
from tests.random_cirq import DYADIC_GATES, GATES, Draw, random_circuit

a, b, c, d = cirq.LineQubit.range(4)


def read(*operations):
    return read_cirq(cirq.Circuit(operations))


def check(*operations, expected=None):
    """Compare with Cirq's matrix, global phase included, and return what was read."""
    circuit = cirq.Circuit(operations)
    loaded = read_cirq(circuit, sorted(circuit.all_qubits(), reverse=True))
    run, size = unitary_gates(loaded), 2**loaded.num_qubits
    expected = circuit.unitary() if expected is None else expected
    assert np.abs(gates_matrix(run)[:size, :size] - expected).max() < 1e-12
    assert loaded.inexact_gate or all(isinstance(angle, Fraction) for angle in run.angles)
    return loaded


class Custom(cirq.Gate):
    def __init__(self, width, decompose):
        self.width, self.decompose = width, decompose

    def _num_qubits_(self):
        return self.width

    def _decompose_(self, qubits):
        return self.decompose(*qubits)


class WithMatrix(Custom):
    def __init__(self, matrix, decompose):
        super().__init__(len(matrix).bit_length() - 1, decompose)
        self.matrix = matrix

    def _unitary_(self):
        return self.matrix


class Doubling(cirq.Gate):
    def __init__(self, level):
        self.level = level

    def _num_qubits_(self):
        return 1

    def _decompose_(self, qubits):
        return [Doubling(self.level - 1)(*qubits) for _ in "ab"] if self.level else cirq.T(*qubits)


@pytest.mark.parametrize("name", GATES)
def test_every_gate_bare_and_controlled(name):
    for seed in range(8):
        gate = GATES[name](Draw(seed))
        control, *targets = cirq.LineQubit.range(1 + cirq.num_qubits(gate))
        matrix = cirq.unitary(gate)
        check(cirq.GateOperation(gate, targets), expected=matrix)
        controlled = cirq.ControlledGate(gate, control_values=[0])
        expected = cirq.block_diag(matrix, np.eye(len(matrix)))
        check(cirq.GateOperation(controlled, [control, *targets]), expected=expected)


def test_no_gate_of_the_library_is_left_out():
    abstract = {"Gate", "EigenGate", "Pauli", "BaseDensePauliString"}
    tested_elsewhere = {
        *("ArithmeticGate", "ControlledGate", "MutableDensePauliString"),
        *("MeasurementGate", "PauliMeasurementGate"),
    }
    drawn = {type(make(Draw(seed))) for make in GATES.values() for seed in range(8)}
    missing = {
        name
        for name, kind in vars(cirq).items()
        if isinstance(kind, type) and issubclass(kind, cirq.Gate) and kind not in drawn
    }
    assert {name for name in missing if not name.endswith("Channel")} <= abstract | tested_elsewhere
    check(cirq.GateOperation(cirq.MutableDensePauliString("XY", coefficient=1j), [a, b]))


@pytest.mark.parametrize("name", DYADIC_GATES)
def test_dyadic_angles_stay_exact(name):
    for seed in range(8):
        gate = DYADIC_GATES[name](Draw(seed, dyadic=True))
        loaded = check(gate.on(*cirq.LineQubit.range(cirq.num_qubits(gate))))
        assert loaded.inexact_gate is None, repr(gate)


@pytest.mark.parametrize("seed", range(25))
def test_random_circuits(seed):
    assert len(check(random_circuit(5, 15, seed)).body) == 1


def test_the_first_inexact_gate_is_named():
    assert read(cirq.T(a), cirq.X(a) ** 0.3, cirq.Y(a) ** 0.7).inexact_gate == "X**0.3"
    assert read(cirq.Z(a) ** (0.25 + 1e-13)).inexact_gate is not None


def test_tiny_angles_are_kept():
    assert unitary_gates(read(cirq.CZ(a, b) ** 2.0**-100)).angles == (Fraction(1, 2**101),)
    assert Fraction(1, 2**100) in unitary_gates(read(cirq.qft(*cirq.LineQubit.range(100)))).angles


def test_a_full_turn_keeps_its_sign():
    check(cirq.rz(2 * np.pi)(a), cirq.rz(0)(a), expected=-np.eye(2))


@pytest.mark.parametrize(("gate", "kind"), [(cirq.X, gates.X), (cirq.T, gates.PHASE)])
def test_many_controls_stay_one_gate(gate, kind):
    *controls, target = cirq.LineQubit.range(500)
    values = [i % 2 for i in range(499)]
    [(found, literals, _)] = unitary_gates(
        read(gate(target).controlled_by(*controls, control_values=values))
    )
    assert found == kind
    assert literals == [gates.literal(i, value) for i, value in enumerate([*values, 1])]


@pytest.mark.parametrize(
    "values", [cirq.SumOfProducts([(0, 1), (1, 0)]), cirq.ProductOfSums([(0, 1), (0,)])]
)
def test_control_values(values):
    operation = cirq.ControlledOperation([c, a], cirq.rx(0.4)(b), values)
    check(operation)
    check(cirq.ControlledOperation([d], cirq.CircuitOperation(cirq.FrozenCircuit(operation))))


def test_pauli_strings_and_tags():
    check(1j * cirq.X(c) * cirq.Y(a), (cirq.Z(b) * cirq.X(a)) ** 0.3, cirq.H(a).with_tags("tag"))


def test_subcircuits():
    t = sympy.Symbol("t")
    inner = cirq.CircuitOperation(cirq.FrozenCircuit(cirq.H(a), cirq.CX(a, b) ** t, cirq.T(b)))
    moved = inner.with_qubits(c, a).with_params({t: 0.3}).repeat(-3)
    outer = cirq.CircuitOperation(cirq.FrozenCircuit(moved, inner), param_resolver={t: 0.5})
    check(outer, moved, moved.repeat(0), outer.with_qubits(d, b, a).repeat(2))


def test_sympy_constants_are_numbers():
    loaded = check(
        cirq.Z(a) ** sympy.Rational(1, 4), cirq.rz(sympy.pi)(a), expected=np.diag([-1j, 1j**1.5])
    )
    assert loaded.inexact_gate is None


def test_a_matrix_outranks_a_decomposition():
    y = cirq.unitary(cirq.Y)
    assert check(WithMatrix(y, lambda q: [cirq.Z(q), cirq.X(q)])(a)).inexact_gate is None
    check(WithMatrix(y, cirq.H)(a), WithMatrix(y, lambda q: NotImplemented)(b))


def test_a_subclass_is_not_taken_for_its_parent():
    class NotX(cirq.XPowGate):
        def _unitary_(self):
            return np.diag([1, 1j])

    check(NotX()(a), expected=np.diag([1, 1j]))


def test_gates_with_hidden_state_are_told_apart():
    class Slotted(cirq.testing.SingleQubitGate):
        __slots__ = ("gate",)

        def __init__(self, gate):
            self.gate = gate

        def _decompose_(self, qubits):
            return self.gate(*qubits)

    check(Slotted(cirq.H)(a), Slotted(cirq.T)(a))


def test_ancillas_become_scratch_wires():
    clean = cirq.testing.PhaseUsingCleanAncilla(theta=0.25, phase_state=2, target_bitsize=2)
    dirty = cirq.testing.PhaseUsingDirtyAncilla(phase_state=1, ancilla_bitsize=1)
    spare = cirq.NamedQubit("spare")
    nested = Custom(1, lambda q: [cirq.CX(q, spare), clean(spare, q), cirq.CX(q, spare)])
    for gate in (clean, dirty, nested):
        loaded = check(
            gate(*cirq.LineQubit.range(cirq.num_qubits(gate))), expected=cirq.unitary(gate)
        )
        assert loaded.scratch_wires > 0
    assert read([clean(a, b)] * 9).scratch_wires == read(clean(a, b)).scratch_wires


@pytest.mark.parametrize("state", [[0, 0, 1j, 0], [1, 0, 0, -1], [0.1, 0.5j, -0.3, 0.2 + 0.4j]])
def test_state_preparation(state):
    channel = cirq.StatePreparationChannel(np.array(state))
    run = unitary_gates(read_cirq(cirq.Circuit(channel(a, b)), [b, a]))
    assert np.abs(gates_state(run) - channel.state).max() < 1e-14


def test_qubit_order():
    second, tenth = cirq.NamedQubit("q2"), cirq.NamedQubit("q10")
    circuit = cirq.Circuit(cirq.CX(tenth, second))
    assert read_cirq(circuit).qubit_names == (second, tenth)
    assert read_cirq(circuit).big_endian
    assert read_cirq(circuit, [tenth, a, second]).qubit_names == (tenth, a, second)
    with pytest.raises(InputError, match="q10"):
        read_cirq(circuit, [second])


def test_measurements_are_logged_in_cirq_order():
    loaded = read(cirq.measure(b, a, key="m"), cirq.measure(a, b, key="m"))
    assert loaded.num_clbits == 4
    assert loaded.body == (
        *(Measure((1, 0), (0, 1)), Log("m", (0, 1))),
        *(Measure((0, 1), (2, 3)), Log("m", (2, 3))),
    )


def test_conditions_can_be_pickled():
    loaded = read(
        cirq.measure(a, b, key="m"), cirq.X(a).with_classical_controls(sympy.Symbol("m") > 1)
    )
    condition = pickle.loads(pickle.dumps(loaded)).body[-1].condition
    assert condition.bits == (1, 0)
    assert [condition(number) for number in range(4)] == [0, 0, 1, 1]


@pytest.mark.parametrize(
    ("operations", "error", "message"),
    [
        (cirq.XPowGate(dimension=3)(cirq.LineQid(0, 3)), UnsupportedError, "qudit"),
        (Custom(1, lambda q: NotImplemented)(a), UnsupportedError, "Custom has neither"),
        (cirq.X(a) ** sympy.Symbol("theta"), InputError, "theta"),
        (cirq.rx(np.nan)(a), InputError, "finite"),
        (2 * cirq.X(a) * cirq.Z(b), InputError, "not unitary"),
        (cirq.MatrixGate(np.ones((2, 2)), unitary_check=False)(a), InputError, "not unitary"),
        (cirq.X(a).with_classical_controls("m"), InputError, "key m missing"),
        ([cirq.measure(a, key="m"), cirq.measure(a, b, key="m")], InputError, "one shape"),
        (cirq.measure(a, confusion_map={(0,): np.ones((2, 2))}), InputError, "confusion"),
        (Doubling(60)(a), LimitError, "gates after expansion"),
        (Doubling(500)(a), LimitError, "nesting"),
        (cirq.qft(*cirq.LineQubit.range(20_000)), LimitError, "after expansion"),
    ],
)
def test_refusals(operations, error, message):
    with pytest.raises(error, match=message):
        read(operations)


@pytest.mark.parametrize("seed", [cirq.T(a), cirq.measure(a), cirq.reset(a)])
def test_subcircuits_are_counted_before_they_are_expanded(seed):
    operation = cirq.CircuitOperation(cirq.FrozenCircuit(seed))
    with pytest.raises(LimitError, match="more than the limit"):
        read(operation.repeat(10**12))
    for _ in range(60):
        operation = cirq.CircuitOperation(cirq.FrozenCircuit(operation, operation))
    with pytest.raises(LimitError, match="more than the limit"):
        read(operation)


def test_large_expansions_within_the_limit():
    assert len(unitary_gates(read(Doubling(20)(a)))) == 2**20
    for nothing in (cirq.I(a), cirq.CircuitOperation(cirq.FrozenCircuit(cirq.measure(a)), 0)):
        assert read(cirq.CircuitOperation(cirq.FrozenCircuit(nothing), 10**18)).body == ()


def test_an_old_cirq_is_refused_with_advice(monkeypatch):
    monkeypatch.setattr(cirq, "__version__", "1.6.1")
    with pytest.raises(UnsupportedError, match="pip install -U cirq-core"):
        load(cirq.Circuit(cirq.X(a)))


def test_pauli_strings_and_subcircuits_on_other_qubits():
    check(-1j * cirq.X(c) * cirq.Y(a) * cirq.Z(b))
    body = cirq.FrozenCircuit(cirq.H(a), cirq.CNOT(a, b), cirq.T(b), cirq.CZ(b, c) ** 0.5)
    moved = cirq.CircuitOperation(body, qubit_map={a: c, b: a, c: b}, repetitions=-2)
    check(moved, cirq.ControlledOperation([d], moved, [0]))


class Arithmetic(cirq.ArithmeticGate):
    def __init__(self, function, *registers):
        self.function, self.own = function, registers

    def registers(self):
        return self.own

    def with_registers(self, *registers):
        return Arithmetic(self.function, *registers)

    def apply(self, *values):
        return self.function(*values)


def modular_power(target, exponent, base, modulus):
    return target * pow(base, exponent, modulus) % modulus if target < modulus else target


@pytest.mark.parametrize(
    "gate",
    [
        Arithmetic(lambda x, y: x + y, [2] * 3, [2] * 2),
        Arithmetic(lambda x, y, k: (y - k, x ^ y), [2] * 2, [2] * 2, 7),
        Arithmetic(modular_power, [2] * 3, [2] * 3, 3, 7),
        Arithmetic(np.random.default_rng(1).permutation(64).tolist().__getitem__, [2] * 6),
    ],
)
def test_arithmetic_gates(gate):
    qubits = cirq.LineQubit.range(1, 1 + cirq.num_qubits(gate))
    assert check(gate(*qubits)).inexact_gate is None
    check(gate(*qubits).controlled_by(a))


def test_order_finding_on_a_wide_arithmetic_gate():
    target, exponent = cirq.LineQubit.range(4), cirq.LineQubit.range(4, 11)
    circuit = cirq.Circuit(
        cirq.X(target[-1]),
        cirq.H.on_each(exponent),
        Arithmetic(modular_power, [2] * 4, [2] * 7, 7, 15)(*target, *exponent),
        cirq.qft(*exponent, inverse=True),
    )
    assert len(unitary_gates(read_cirq(circuit))) < 200
    for peak in (0, 32, 64, 96):
        assert sopsim.probability(circuit, f"****{peak:07b}") == pytest.approx(0.25)


@pytest.mark.parametrize(
    ("gate", "error", "message"),
    [
        (Arithmetic(lambda x: x // 2, [2] * 2), InputError, "not reversible"),
        (Arithmetic(lambda x, k: (x, k + 1), [2], 3), InputError, "changes the constant 3"),
        (Arithmetic(lambda x: x + 1, [2] * 30), LimitError, "30 qubits under the table"),
    ],
)
def test_bad_arithmetic_gates(gate, error, message):
    with pytest.raises(error, match=message):
        read(gate(*cirq.LineQubit.range(cirq.num_qubits(gate))))


def test_a_sparse_state_costs_what_its_amplitudes_do():
    vector = np.zeros(1 << 16)
    vector[[3, 40000]] = 1
    loaded = read(cirq.StatePreparationChannel(vector)(*cirq.LineQubit.range(16)))
    assert loaded.inexact_gate is None
    assert len(loaded.body[-1]) < 20


@pytest.mark.parametrize("exponent", [48, 50, 60])
def test_what_was_rounded_is_not_called_exact(exponent):
    angle = 1.1 * np.pi / 2**exponent
    for gate in (
        cirq.MatrixGate(np.array([[1, -1j * angle], [-1j * angle, 1]])),
        cirq.DiagonalGate([0, angle]),
        cirq.GlobalPhaseGate(np.exp(1j * angle)),
        cirq.StatePreparationChannel(np.array([1, angle])),
        cirq.FSimGate(angle, 0),
        cirq.XPowGate(global_shift=angle),
    ):
        assert read(gate(*cirq.LineQubit.range(cirq.num_qubits(gate)))).inexact_gate, gate
