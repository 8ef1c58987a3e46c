"""OpenQASM 3 means what its specification says."""

import math
import pickle
import re
from pathlib import Path

import numpy as np
import pytest

import sopsim
from sopsim.circuits.statements import If, Parity
from sopsim.circuits.unitary import unitary_gates
from sopsim.cli import main
from sopsim.errors import InputError, LimitError, TimeLimitError, UnsupportedError
from sopsim.frontends.qasm import read_qasm
from tests.dense import gates_matrix
from tests.frontends.branches import distribution
from tests.frontends.random_qasm import Program, power, rotation, u_gate

HEAD = 'OPENQASM 3.0; include "stdgates.inc"; '


def read(text, **options):
    return read_qasm((HEAD + text).encode(), "input.qasm", Path(), **options)


def matrix_of(text, **options):
    return gates_matrix(unitary_gates(read(text, **options)))


def only_key(text):
    [key] = sopsim.sample(read(text), 20, seed=1)
    return key


@pytest.mark.parametrize("seed", range(1, 13))
def test_random_programs_agree_with_their_python_twins(seed):
    program = Program(seed)
    expected, found = (
        program.distribution(),
        distribution(read_qasm(program.text.encode(), "", Path())),
    )
    for key in {*expected, *found}:
        assert found.get(key, 0) == pytest.approx(expected.get(key, 0), abs=1e-9)


@pytest.mark.parametrize(
    ("text", "key"),
    [
        ("gate g(theta, phi) w { rx(theta) w; rz(phi) w; } qubit q; g(pi, 0) q;", "1"),
        ("gate g(t10, t2) z, a { rx(t10) z; rx(t2) a; } qubit[2] q; g(pi, 0) q[0], q[1];", "01"),
        ("qubit[4] q; x q[0:-1];", "1111"),
        ("qubit[4] q; x q[2:-1:0];", "0111"),
        ("qubit[5] q; x q[0:2:5];", "10101"),
        ("qubit[4] q; x q[-2:]; x q[:0];", "1101"),
        ("qubit[4] q; let r = q[{3, 0}] ++ q[1]; x r[0]; x r[-1];", "1010"),
        ("qubit[4] q; x q[0]; cx q[0:1], q[3:-1:2];", "1001"),
        ("qubit[2] q; for int k in [1:1] { rx(pi * (k / 2)) q[0]; }", "00"),
        ("qubit[2] q; for int k in [1:1] { rx(pi * (k / 2)) q[0]; id q[k]; }", "00"),
        ("qubit q; gate g(t) a { rx(pi * (t / 2)) a; } g(1) q; g(1) q;", "1"),
        ("qubit q; for uint k in {1} { rx(pi / 2) q; rx(-k * pi / 2) q; }", "0"),
        ("qubit q; ry(2 * arccos(0.0)) q;", "1"),
        ("qubit q; rx(4 * pi / 2 ** 2) q;", "1"),
        ("qubit q; rx(2 ** 80 * (pi * 2 ** -80)) q;", "1"),
        ("qubit[3] q; gate all a, b { for int i in [1:3] x a; } all q[1], q[0];", "010"),
        ("qubit[2] q; x q[0]; end; x q[1]; qubit r;", "001"),
        ("qubit[3] q; int i = 0; while (true) { x q[i]; if (i == 1) break; i += 1; }", "011"),
        ("qubit q; for int i in [1:100001] x q;", "1"),
        ("qubit q; bit[9] c; for int i in [1:99] { x q; c[3] = measure q; }", "000001000"),
        ("def f(int n) -> int { if (n < 2) return 1; return n * f(n - 1); } qubit[7] q; x q[f(3)];",
         "1000000"),
        ("def f(mutable array[int, #dim=1] a) { a[sizeof(a) - 1] = 2; } qubit[3] q;"
         "array[int, 2, 3] m; f(m[1, 0:1]); x q[m[1, 1]];", "100"),
        ("qubit[3] q; array[int, 2] a = {2, 1}; array[int, 3] b = a[1:1] ++ a;"
         "for int i in b x q[i];", "100"),
        ("qubit q; int k = 1; { int k = 0; } if (k == 1) x q;", "1"),
        ("qubit q; stretch s; duration d = 2 * durationof({x q;}) - s + 5dt; @hint a\n"
         "box[1us] { delay[d] q; x[20ns] q; barrier; nop q; }\npragma vendor.mode fast\n", "1"),
        ("extern f(int) -> bit; qubit q; x q;", "1"),
        # What a shot reports.
        ("qubit q; bit a; bit[2] c; bit b; int n = 3; x q; b = measure q;", "10 00"),
        ("qubit q; bit[3] c; let d = c[1:2]; x q; d[0] = measure q;", "01 010"),
        ("qubit q; bit c; output int[3] n; output bool b; x q; c = measure q; n = -c;", "0 111"),
        ("qubit q; angle[3] a; int n = 1; x q; measure q -> a[0]; a <<= 1;", "010"),
        ("qubit q; bit[2] c; x q; if (c == 3) c[0] = measure q;", "00"),
        ("qubit[2] q; x q[1]; measure q;", "10"),
        ("qubit q; bit[2] c; def f(qubit a) -> bit { x a; return measure a; }"
         "c[0] = f(q) || f(q); c[1] = measure q;", "11"),
        ("qubit[3] q; bit k; x q[0]; k = measure q[0]; let r = q[k:k + 1]; k = 0; x r;"
         "bit[3] c = measure q;", "0 111"),
    ],
)  # fmt: skip
def test_small_programs(text, key):
    assert only_key(text) == key


# Each holds when `c` is 0110.
FACTS = """
    (c & ~1) == 6; ~c == "1001"; c << 2 == 8; c >> 1 == 3; rotl(c, 2) == 9; rotr(c, 1) == 3;
    popcount(c) == 2; c[{2, 0}] == 1; c[-1:-1:1] == "110"; int[3](c[0:2]) == -2;
    uint[4](c) * uint[4](c) == 4; uint[4](c) * 6 == 36; int[4](c) + int[4](c) == -4;
    -int(c) / 4 == -1; -int(c) % 4 == -2; mod(int(c), 4) == 2; int(c) / 4.0 == 1.5;
    2 ** int(c) == 64; pow(2, -int(c)) * 64 == 1.0; -int(c) ** 2 == -36; int(-float(c) / 4) == -1;
    c[1] + c[2] == 2; uint[8](int[3](c[0:2])) == 254; bit[4](int[4](c) - 7) == "1111";
    float[32](float(c) / 60) != 0.1; floor(sqrt(float(c))) + ceiling(log(float(c))) == 4;
    angle[4](c) == 3 * pi / 4; angle[4](c) * 3 == pi / 4; -angle[4](c) == 5 * pi / 4;
    angle[4](c) / 4 == pi / 8; angle[4](c) / angle[4](pi / 4) == 3; angle[2](angle[4](c)) == pi / 2;
    bit[2](angle[2](int(c) * pi / 8)) == "10"; sin(angle[4](c)) > 0.7; angle(-pi / int(c)) > pi;
    imag((int(c) + 2.0im) * 1im) == 6; real(exp(c[1] * pi * 1im)) == -1; c * 1us / 2us == 3;
    !(c[0] && 1 / c[0] == 1); bool(c) && ~bool(c[0])
"""


@pytest.mark.parametrize("start", ['c = "0110";', "x q[1:2]; c = measure q;"])
def test_an_expression_has_one_value_whenever_it_is_worked_out(start):
    facts = [fact.strip() for fact in FACTS.split(";")]
    text = f"qubit[4] q; bit[4] c; output bit[{len(facts)}] holds; {start}"
    text += "".join(f"holds[{i}] = {fact};\n" for i, fact in enumerate(facts))
    [number] = distribution(pickle.loads(pickle.dumps(read(text))))
    assert [fact for i, fact in enumerate(facts) if not (number >> i) & 1] == []


def test_u_has_the_phase_that_the_standard_gates_are_defined_with():
    np.testing.assert_allclose(matrix_of("qubit q; U(1, 2, 3) q;"), u_gate(1, 2, 3), atol=1e-12)
    for gate, body in {
        "h": "U(pi / 2, 0, pi) q; gphase(-pi / 4);",
        "u3(1, 2, 4)": "gphase(-3.5); U(1, 2, 4) q;",
        "u2(2, 4)": "gphase(-3 - pi / 4); U(pi / 2, 2, 4) q;",
    }.items():
        built_in, defined = matrix_of(f"qubit q; {gate} q;"), matrix_of("qubit q;" + body)
        np.testing.assert_allclose(built_in, defined, atol=1e-12)
    own = """gate x a { U(pi, 0, pi) a; gphase(-pi / 2); } gate cx c, t { ctrl @ x c, t; }
        qubit[2] q; h q[0]; cx q[0], q[1]; cx q[0], q[1]; h q[0];"""
    assert only_key(own) == "00"


@pytest.mark.parametrize("exponent", [0.5, -0.25, 1.7, 3, 0])
def test_a_power_depends_only_on_the_matrix(exponent):
    gates = ["p(3 * pi / 2)", "p(-pi)", "x", "y", "h", "sdg", "rx(5.0)", "rz(2 * pi)", "U(1, 2, 3)"]
    cases = [(gate, "a") for gate in gates] + [(g, "a, b") for g in ("swap", "ryy(7)", "ctrl @ y")]
    for gate, qubits in cases:
        head = "qubit a; qubit b;" if "b" in qubits else "qubit a;"
        expected = power(matrix_of(f"{head} {gate} {qubits};"), exponent)
        for body in (f"{gate} {qubits};", f"sx a; sxdg a; {gate} {qubits};"):
            text = f"{head} gate g {qubits} {{ {body} }} pow({exponent}) @ g {qubits};"
            np.testing.assert_allclose(matrix_of(text), expected, atol=1e-9, err_msg=text)
        bare = matrix_of(f"{head} pow({exponent}) @ {gate} {qubits};")
        np.testing.assert_allclose(bare, expected, atol=1e-9, err_msg=gate)


def test_powers_of_exact_rotations_are_exact_and_others_are_not():
    assert read("qubit q; pow(0.5) @ rx(pi / 2 ** 50) q; pow(0.125) @ y q;").inexact_gate is None
    assert len(read("qubit q; pow(2 ** 40) @ p(pi / 2 ** 42) q;").body[0]) == 1
    assert read("qubit q; pow(1e-20 / 3) @ z q;").inexact_gate


def test_an_angle_of_many_bits_is_a_sum_over_them():
    circuit = read("qubit[40] q; angle[40] a; h q; measure q -> a; rz(-a) q[0]; p(a) q[1];")
    assert sum(isinstance(statement, If) for statement in circuit.body) == 80


def test_a_counter_of_a_loop_that_ends_on_an_outcome():
    circuit = read(
        """qubit[2] q; bit done; output bit c; int n;
        while (!done) { n -= 1; h q[0]; done = measure q[0]; }
        for int i in [n:-1] rx(0.2) q[1];
        rx(0.3 * n) q[1]; c = measure q[1];"""
    )
    expected = sum(math.sin(0.05 * n) ** 2 / 2**n for n in range(1, 60))
    assert distribution(circuit)[1] == pytest.approx(expected, abs=1e-10)


def test_a_long_exclusive_or_is_a_parity():
    chain = " ^ ".join(f"c[{i}]" for i in range(1000))
    circuit = read(f"qubit[1000] q; bit[1000] c = measure q; if (({chain}) == 0) x q[0];")
    assert circuit.body[-1].condition == Parity(tuple(range(1000)), negated=True)


def test_an_index_that_is_out_of_range_is_an_error_only_in_a_shot_that_has_it():
    text = "qubit[3] q; bit[2] c; x q[{}]; c = measure q[0:1];\nx q[uint[2](c)];"
    assert only_key(text.format(1)) == "10"
    with pytest.raises(InputError, match=r"input\.qasm, line 2: index 3 is out of range for q"):
        only_key(text.format("0:1"))


@pytest.mark.parametrize(
    ("text", "kind", "message"),
    [
        ("x q[0:7];", InputError, "index 7 is out of range for q, of size 4"),
        ("x q[-5];", InputError, "index -5 is out of range"),
        ("x q[2:1];", InputError, "range of q is empty"),
        ("x q[0:0:1];", InputError, "step of a range cannot be 0"),
        ("x q[0.5];", InputError, "must be an integer"),
        ("cx q[0:1], q[1:3];", InputError, "registers of different sizes"),
        ("ctrl @ x q[0];", InputError, "x acts on 2 qubits here, not 1"),
        ("int k; bit k;", InputError, "k is already declared"),
        ("{ int k; } k = 1;", InputError, "k is not declared"),
        ("const int k = 1; k += 1;", InputError, "k is constant"),
        ("float t; gate g a { rx(t) a; }", InputError, "t is not a constant"),
        ("gate g a { g a; }", InputError, "cannot call itself"),
        ("bit[2] c = measure q;", InputError, "4 qubits are measured into 2 bits"),
        ("bit[2] c; bit[4] d = measure q; c = d;", InputError, r"bit\[4\] cannot become"),
        ("rx(arccos(2.0)) q;", InputError, "no value: arccos of 2"),
        ("rx(1.5 & 1) q;", InputError, "& does not apply"),
        ("rx(q) q;", InputError, "a qubit is used where"),
        ("gphase(1, 2);", InputError, "takes exactly one argument$"),
        ("array[int, 2] a = {1, 2, 3};", InputError, r"shape \(2,\)"),
        (
            "def f(readonly array[int, 1] a) { a[0] = 1; } array[int, 1] b; f(b);",
            InputError,
            "a is",
        ),
        ("def f(qubit[2] a) {} f(q);", InputError, "must be 2 qubits"),
        ("def f() -> bit {} bit b = f();", InputError, "without returning"),
        ("switch (1) { case 1 {} case 1 {} }", InputError, "case 1 twice"),
        ("x $0;", InputError, "physical"),
        ("extern vote(bit) -> bit; bit b = vote(1);", UnsupportedError, "vote is an extern"),
        ('defcalgrammar "openpulse"; defcal x $0 { play(a, b); }', UnsupportedError, "pulses"),
        ("cal { frame f; }", UnsupportedError, "pulses"),
        ("rx(1dt / 1ns) q;", UnsupportedError, "a device's timing"),
        ("if (durationof({x q;}) > 1ns) x q;", UnsupportedError, "a device's timing"),
        ("def f() { f(); } f();", LimitError, "nest"),
        ("rx(2 ** 2 ** 99) q;", LimitError, "bits in an integer"),
        ("array[int, 10000, 10000] a;", LimitError, "classical bits"),
        ("for int i in [0:9999] for int j in [0:9999] rx(i * j) q;", LimitError, "after expansion"),
    ],
)
def test_refusals_give_the_line_in_plain_words(text, kind, message):
    with pytest.raises(kind, match=rf"^input\.qasm, line 5: .*{message}") as caught:
        read("qubit[4] q;\nh q[0];\nh q[1];\n\n" + text)
    assert not re.search(r"[A-Z][a-z]+[A-Z]", str(caught.value))


def test_plain_lines_are_read_as_the_parser_reads_them():
    lines = ["rx(-pi/3*2) q[0];", "u3(1/2, -1e-1,.5*-pi) q[1];", "cx q[0],q[1];", "h q;"]
    lines += ["if (false)", "x q[0];", "y q[0];", "for int i in [0:2]", "t q[1];", "s q[1];"]
    fast, slow = (matrix_of("qubit[2] q;" + gap + gap.join(lines)) for gap in "\n ")
    np.testing.assert_array_equal(fast, slow)


def test_a_noise_model_reaches_the_gates_inside_a_definition(tmp_path):
    noise = pytest.importorskip("qiskit_aer.noise")
    model, path = noise.NoiseModel(), tmp_path / "noisy.qasm"
    model.add_all_qubit_quantum_error(noise.pauli_error([("X", 0.25), ("I", 0.75)]), ["u", "x"])
    path.write_text(HEAD + "qubit q; gate g a { U(pi, 0, 0) a; } g q; x q;")
    assert sopsim.probability(path, "1", noise=model) == pytest.approx(2 * 0.25 * 0.75)


def test_a_timeout_stops_the_expansion(tmp_path):
    path = tmp_path / "long.qasm"
    path.write_text("qubit q; for int i in [0:40000000] rx(i) q;")
    with pytest.raises(TimeLimitError):
        sopsim.sample(path, 1, timeout=0.1)


WITH_INPUTS = """input float b; input angle a; input uint[2] n; input array[float, 2] w;
    gate g q { rz(b) q; } qubit q; for int i in [1:n] ry(2 * a + w[1]) q; g q; rx(sin(b) * b) q;"""


def test_inputs_take_numbers_or_expressions(tmp_path, capsys):
    expected = rotation("x", math.sin(0.5) / 2) @ rotation("z", 0.5) @ rotation("y", math.pi + 0.2)
    inputs = {"b": 0.5, "a": np.pi / 4, "n": np.int64(2), "w": np.array([0, 0.1])}
    np.testing.assert_allclose(matrix_of(WITH_INPUTS, inputs=inputs), expected, atol=1e-12)
    path = tmp_path / "inputs.qasm"
    path.write_text(WITH_INPUTS)
    flags = [f"--input={setting}" for setting in ("b=1/2.0", "a=pi/4", "n=2", "w={0, 0.1}")]
    assert main(["probability", str(path), "1", *flags]) == 0
    assert float(capsys.readouterr().out) == pytest.approx(abs(expected[1, 0]) ** 2)
    for name, wrong in [("n", 4), ("n", 1.5), ("b", math.nan), ("b", "x y"), ("w", [1]), ("c", 1)]:
        with pytest.raises(InputError, match=rf"input (named )?{name}"):
            sopsim.load(path, inputs=inputs | {name: wrong})


def test_inputs_without_a_value_are_free_parameters_in_order_of_name():
    given = {"n": 3, "w": [0, 0.1]}
    circuit = read(WITH_INPUTS, inputs=given, keep_parameters=True)
    assert circuit.parameters.names == ("a", "b")
    [slots] = circuit.parameters.slot_values(np.array([[0.4, -0.9]]))
    expected = matrix_of(WITH_INPUTS, inputs=given | {"a": 0.4, "b": -0.9})
    np.testing.assert_allclose(gates_matrix(circuit.body[0].bound(slots)), expected, atol=1e-12)
    with pytest.raises(UnsupportedError, match="free parameter t can be used only in the angles"):
        read("input float t; qubit q; if (t > 0) x q;", keep_parameters=True)
