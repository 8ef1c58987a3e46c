"""What a verdict means: phases, tolerances, tiny differences, layouts, ancillas and errors."""

import cmath
import dataclasses
import json
import math
import pickle
from random import Random
from threading import Event

import cirq
import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm2
from qiskit.circuit.library import PhaseGate
from qiskit.transpiler import CouplingMap

import sopsim
from tests.equivalence.checks import check_against_operator, check_witness
from tests.equivalence.test_mutations import compiled, rotation_circuit, toffoli_circuit


def written(width, text):
    return qasm2.loads(f'OPENQASM 2.0; include "qelib1.inc"; qreg q[{width}]; {text}')


def with_rare_phase(circuit, angle, pattern=None):
    """The circuit, and then a phase on just one basis state."""
    result, controls = circuit.copy(), circuit.num_qubits - 1
    state = Random(0).getrandbits(controls) if pattern is None else pattern
    result.append(PhaseGate(angle).control(controls, ctrl_state=state), result.qubits)
    return result


def hadamards(width):
    circuit = QuantumCircuit(width)
    circuit.h(range(width))
    return circuit


def check_exact_witness(verdict, a, b):
    assert verdict.exact
    assert not verdict
    (a0, b0), *others = [
        [sopsim.exact_amplitude(c, entry.output, initial=entry.input) for c in (a, b)]
        for entry in verdict.witness
    ]
    if others:
        assert a0 * others[0][1] != b0 * others[0][0]
    else:
        assert a0 * a0.conjugate() != b0 * b0.conjugate()


def test_a_toffoli_equals_its_t_gates():
    toffoli = written(3, "ccx q[0],q[1],q[2];")
    verdict = sopsim.equivalent(toffoli, toffoli.decompose(), up_to_phase=False)
    assert verdict == sopsim.Verdict(True, True, 0.0, 0.0, ())
    assert str(verdict) == "equal (exact)"


def test_circuits_with_no_qubits_differ_only_by_a_phase():
    a, b = QuantumCircuit(), QuantumCircuit(global_phase=1)
    assert sopsim.equivalent(a, b).phase == pytest.approx(1)
    assert not sopsim.equivalent(a, b, up_to_phase=False)


@pytest.mark.parametrize("angle", [math.pi / 4, math.pi, -0.3, 1e-6, math.pi / 2**60])
def test_global_phase(angle):
    a, b = hadamards(2), hadamards(2)
    b.global_phase = angle
    assert sopsim.equivalent(a, b).phase == pytest.approx(angle)
    (entry,) = sopsim.equivalent(a, b, up_to_phase=False).witness
    assert entry.b / entry.a == pytest.approx(cmath.exp(1j * angle))


@pytest.mark.parametrize("angle", [math.pi / 4, 0.3])
def test_an_identity_that_no_rule_finds_is_proved_by_the_kernel(angle):
    """Rotations on all the parities of eight wires add up to a phase on |0…0⟩ alone."""
    width = 8
    a, b = QuantumCircuit(width), QuantumCircuit(width)
    for subset in range(1, 1 << width):
        *others, last = [q for q in range(width) if subset >> q & 1]
        for other in others:
            a.cx(other, last)
        a.p(angle / 128, last)
        for other in others:
            a.cx(other, last)
    b.x(range(width))
    b.mcp(-angle, list(range(1, width)), 0)
    b.x(range(width))
    verdict = check_against_operator(a, b)
    assert verdict.phase == pytest.approx(-angle)
    assert verdict.exact == (angle != 0.3)


@pytest.mark.parametrize("angle", [math.pi, math.pi / 4, 0.3])
def test_one_phase_among_2_to_the_60(angle):
    a = QuantumCircuit(61)
    for qubit in range(60):
        a.cx(qubit, qubit + 1)
    b = with_rare_phase(a, angle)
    check_witness(sopsim.equivalent(a, b), a, b, margin=0.1)
    assert sopsim.equivalent(b, b)


@pytest.mark.parametrize("at_end", [False, True])
def test_a_rare_phase_beside_hadamards(at_end):
    a, phase = hadamards(61), with_rare_phase(QuantumCircuit(61), 0.3)
    b = a.compose(phase, front=not at_end)
    verdict = sopsim.equivalent(a, b)
    check_witness(verdict, a, b, margin=0.1 / 2**61)


def test_a_rare_phase_between_hadamards_is_seen_exactly():
    a = QuantumCircuit(61)
    b = with_rare_phase(hadamards(61), math.pi).compose(hadamards(61))
    check_exact_witness(sopsim.equivalent(a, b), a, b)


def test_a_difference_that_no_float_entry_shows_is_never_called_equal():
    b = with_rare_phase(hadamards(61), 0.3).compose(hadamards(61))
    with pytest.raises(sopsim.LimitError, match="could not show"):
        sopsim.equivalent(QuantumCircuit(61), b)


@pytest.mark.parametrize("angle", [math.pi / 4, 0.3])
def test_a_rare_phase_behind_a_ladder_of_toffolis(angle):
    count, pattern = 24, Random(1).getrandbits(24)
    ladder = QuantumCircuit(2 * count - 1)
    ladder.x([q for q in range(count) if pattern >> q & 1])
    for step in range(count - 1):
        ladder.ccx(step + 1, count + step - 1 if step else 0, count + step)
    a, b = QuantumCircuit(ladder.num_qubits), ladder.copy()
    b.p(angle, -1)
    b.compose(ladder.inverse(), inplace=True)
    check_witness(sopsim.equivalent(a, b, ancillas=range(count, 2 * count - 1)), a, b, margin=0.1)


@pytest.mark.parametrize("gate", ["p", "rx"])
def test_an_angle_of_pi_over_2_to_the_60(gate):
    a, b = toffoli_circuit(4, 12, 0), toffoli_circuit(4, 12, 0)
    getattr(b, gate)(math.pi / 2**60, 1)
    check_exact_witness(sopsim.equivalent(a, b), a, b)


@pytest.mark.parametrize("width", [1, 3, 7])
@pytest.mark.parametrize(("change", "tolerance"), [(1e-7, 1e-8), (1e-3, 1e-4), (1e-10, 1e-11)])
def test_the_tolerance_is_a_distance(width, change, tolerance):
    before, after = rotation_circuit(width, 2, 0), rotation_circuit(width, 2, 1)
    a, b = before.copy(), before.copy()
    a.ry(0.3, 0)
    b.ry(0.3 + change, 0)
    a, b = a.compose(after), b.compose(after)
    check_witness(sopsim.equivalent(a, b, tolerance=tolerance), a, b, margin=change / 1e4)
    verdict = sopsim.equivalent(a, b, tolerance=10 * change)
    assert (verdict.equal, verdict.exact, verdict.tolerance) == (True, False, 10 * change)
    assert "numerical" in str(verdict)


def test_small_changes_add_up():
    a, b = QuantumCircuit(100), QuantumCircuit(100)
    a.rz(0.3, range(100))
    b.rz(0.3 + 1e-9, range(100))
    check_witness(sopsim.equivalent(a, b), a, b)


def test_circuits_too_hard_to_simulate_are_told_apart_by_their_overlap():
    a = rotation_circuit(60, 10, 0)
    b = written(60, "ry(1) q[3];").compose(a)
    (entry,) = sopsim.equivalent(a, b).witness
    assert entry.output is None
    overlap = sopsim.amplitude(b.compose(a.inverse()), entry.input, initial=entry.input)
    assert (entry.a, entry.b) == pytest.approx((1, overlap))
    assert abs(overlap) == pytest.approx(math.cos(0.5))


@pytest.mark.parametrize("seed", range(4))
def test_layouts_on_either_side(seed):
    a = toffoli_circuit(4, 20, seed)
    first = compiled(a, seed, seed, coupling_map=CouplingMap.from_line(6))
    second = compiled(a, 1, coupling_map=CouplingMap.from_ring(5), initial_layout=[4, 2, 0, 1])
    for pair in ((a, first), (first, a), (first, second), (second, first)):
        assert sopsim.equivalent(*pair, up_to_phase=False)
    a.cx(0, 3)
    check_witness(sopsim.equivalent(a, first), a, first)
    check_witness(sopsim.equivalent(second, a), second, a)


def test_ancillas():
    a = QuantumCircuit(4)
    a.mcx([0, 1, 2], 3)
    dirty = "ccx q[0],q[1],q[4]; ccx q[2],q[4],q[3];"
    b = written(5, dirty + "ccx q[0],q[1],q[4];")
    assert sopsim.equivalent(a, b, ancillas=[4])
    assert sopsim.equivalent(b, a, ancillas=np.array([4]))
    check_witness(sopsim.equivalent(a, written(5, dirty), ancillas=[4]), a, written(5, dirty))
    with pytest.raises(sopsim.InputError, match=r"4 and 5 qubits.*\[4\]"):
        sopsim.equivalent(a, b)


def test_with_only_ancillas_states_are_compared():
    a, b = written(2, "h q[0]; cx q[0],q[1];"), written(2, "h q[1]; cx q[1],q[0];")
    assert check_against_operator(a, b, ancillas=[0, 1])
    assert not check_against_operator(a, b, ancillas=[0])


def test_frameworks_and_files_mix(tmp_path):
    a, (first, second) = written(2, "h q[0]; cx q[0],q[1]; t q[1];"), cirq.LineQubit.range(2)
    b = cirq.Circuit(cirq.H(first), cirq.CX(first, second), cirq.T(second))
    qasm2.dump(a, tmp_path / "a.qasm")
    assert sopsim.equivalent(tmp_path / "a.qasm", b, up_to_phase=False)
    assert sopsim.equivalent(sopsim.load(b), a, up_to_phase=False)
    check_witness(sopsim.equivalent(a.reverse_bits(), b), a.reverse_bits(), b)


def test_cirq_circuits_are_matched_by_name():
    qubits = p, q, r = [cirq.NamedQubit(name) for name in "pqr"]
    a, b = cirq.Circuit(cirq.X(q)), cirq.Circuit(cirq.X(q), cirq.CZ(p, r))
    assert sopsim.equivalent(a, b, ancillas=[p])
    assert sopsim.equivalent(sopsim.load(b, qubit_order=[r, p, q]), b)
    other = cirq.Circuit(cirq.X(r))
    loaded = [sopsim.load(circuit, qubit_order=qubits[1:]) for circuit in (a, other)]
    check_witness(sopsim.equivalent(a, other), *loaded)


def test_final_measurements_are_left_out():
    bare = written(2, "h q[0]; cx q[0],q[1]; t q[1];")
    measured = written(2, "creg c[2]; h q[0]; cx q[0],q[1]; t q[1]; measure q -> c;")
    assert sopsim.equivalent(bare, measured)
    assert sopsim.equivalent(measured, compiled(measured, 1, initial_layout=[1, 0]))
    verdict = sopsim.equivalent(measured, compiled(measured, 2))
    assert not verdict
    assert "diagonal gates" in str(verdict)


@pytest.mark.parametrize(
    ("swaps", "order"),
    [
        ("swap q[0],q[1];", "10"),
        ("swap q[0],q[1]; swap q[1],q[2];", "120"),
        ("swap q[0],q[2];", "2"),
    ],
)
def test_swaps_folded_into_the_measurements_are_followed(swaps, order):
    def measured(gates, qubits):
        reads = "".join(f"measure q[{qubit}] -> c[{bit}];" for bit, qubit in enumerate(qubits))
        swap = "gate swap a, b { cx a, b; cx b, a; cx a, b; }"
        return written(3, f"{swap} creg c[3]; h q[0]; t q[1]; cx q[0],q[2]; {gates} {reads}")

    swapped, folded = measured(swaps, range(len(order))), measured("", order)
    for verdict in (sopsim.equivalent(swapped, folded), sopsim.equivalent(folded, swapped)):
        assert verdict and verdict.exact and "following the final measurements" in str(verdict)
    assert not sopsim.equivalent(swapped, measured("s q[1];", order))


def test_cirq_measurements_are_followed_by_key():
    a, b = cirq.LineQubit.range(2)
    swapped = cirq.Circuit(cirq.H(a), cirq.SWAP(a, b), cirq.measure(a, b, key="m"))
    assert sopsim.equivalent(swapped, cirq.Circuit(cirq.H(a), cirq.measure(b, a, key="m")))
    assert not sopsim.equivalent(swapped, cirq.Circuit(cirq.H(a), cirq.measure(a, b, key="m")))


def test_circuits_that_measure_differently_are_not_called_equal():
    a, b = (written(2, f"creg c[1]; x q[0]; measure q[{i}] -> c[0];") for i in (0, 1))
    with pytest.raises(sopsim.UnsupportedError, match="measure different qubits"):
        sopsim.equivalent(a, b)


@pytest.mark.parametrize("text", ["reset q[0];", "creg c[1]; measure q[0] -> c[0]; x q[0];"])
def test_a_circuit_with_no_unitary_is_refused(text):
    with pytest.raises(sopsim.UnsupportedError, match="no single unitary"):
        sopsim.equivalent(written(1, text), written(1, ""))


@pytest.mark.parametrize(
    "options",
    [{"ancillas": value} for value in (0, "0", [2], [-1], [True], [0.0], [[0]])]
    + [{"tolerance": value} for value in (0, 1, -1, math.nan, "1e-8")],
)
def test_bad_arguments(options):
    with pytest.raises(sopsim.InputError, match=r"ancilla|tolerance"):
        sopsim.equivalent(hadamards(2), hadamards(2), **options)


def test_limits_give_errors_and_not_verdicts():
    a, b = rotation_circuit(60, 8, 0), rotation_circuit(60, 8, 1)
    with pytest.raises(sopsim.LimitError, match=r"work_limit|too large"):
        sopsim.equivalent(a, b, work_limit=0.01)
    with pytest.raises(sopsim.TimeLimitError):
        sopsim.equivalent(a, b, timeout=0.05)
    (cancel := Event()).set()
    with pytest.raises(sopsim.CancelledError):
        sopsim.equivalent(a, b, cancel=cancel)


@pytest.mark.parametrize("other", ["", "t q[0];", "x q[0];", "rx(0.3) q[0];"])
def test_a_verdict_is_plain_data(other):
    verdict = sopsim.equivalent(written(1, ""), written(1, other))
    assert pickle.loads(pickle.dumps(verdict)) == verdict
    assert json.loads(json.dumps(verdict.to_dict())) == verdict.to_dict()
    assert str(verdict).startswith("not equal" if other else "equal")
    with pytest.raises(dataclasses.FrozenInstanceError):
        verdict.equal = True
