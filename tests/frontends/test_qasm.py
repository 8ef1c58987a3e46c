"""OpenQASM files as people save them."""

import codecs
import math
import re

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm2, qasm3
from qiskit.circuit.library import SXGate
from qiskit.quantum_info import Operator

from sopsim.circuits.gates import X
from sopsim.circuits.unitary import unitary_gates
from sopsim.errors import InputError, UnsupportedError
from sopsim.frontends.load import load
from sopsim.frontends.qasm import read_qasm
from tests.dense import gates_matrix
from tests.frontends.branches import distribution
from tests.random_qiskit import random_circuit

BODY = "h q[0]; // réglage\nsx q[1];\nswap q[0], q[2];\ncswap q[0], q[1], q[2];\n"
BODY += "ccz q[0], q[1], q[2];\nrz(pi/8) q[1];\n"
PROGRAMS = {
    2: '// Größe\nOPENQASM 2.0;\ninclude "qelib1.inc";\nqreg q[3];\n' + BODY,
    3: '// Größe\nOPENQASM 3.0;\ninclude "stdgates.inc";\nqubit[3] q;\n' + BODY,
}
SAVED_AS = {
    "utf-8": str.encode,
    "marked utf-8": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "marked big utf-16": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "little utf-16": lambda text: text.encode("utf-16-le"),
    "big utf-16": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "code page": lambda text: text.encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "no version": lambda text: re.sub("OPENQASM.*", "", text).encode(),
    "no header": lambda text: re.sub("(OPENQASM|include).*", "", text).encode(),
    "hard spaces": lambda text: text.replace(" ", "\xa0").encode(),
    "dos end": lambda text: text.encode() + b"\x1a",
    "block comment": lambda text: text.replace("sx", '/* x q[0];\ninclude "a"; */ sx').encode(),
}


@pytest.fixture
def read(tmp_path):
    return lambda text: read_qasm(text.encode(), "input.qasm", tmp_path)


def matrix_of(circuit):
    return gates_matrix(unitary_gates(circuit))


def assert_same(loaded, circuit):
    np.testing.assert_allclose(matrix_of(loaded), Operator(circuit).data, atol=1e-9)


@pytest.mark.parametrize("version", PROGRAMS)
@pytest.mark.parametrize("way", SAVED_AS)
def test_every_way_of_saving_gives_the_same_circuit(version, way, tmp_path):
    expected = QuantumCircuit(3)
    expected.h(0)
    expected.sx(1)
    expected.swap(0, 2)
    expected.cswap(0, 1, 2)
    expected.ccz(0, 1, 2)
    expected.rz(math.pi / 8, 1)
    path = tmp_path / "Saved File.QASM"
    path.write_bytes(SAVED_AS[way](PROGRAMS[version]))
    assert_same(load(path), expected)
    assert load(str(path)).inexact_gate is None


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("exporter", [qasm2, qasm3])
def test_exported_circuits(exporter, seed, read):
    circuit = random_circuit(4, 40, seed, standard_only=True)
    circuit.data = [instruction for instruction in circuit.data if instruction.qubits]
    circuit.delay(5, 0)
    assert Operator(matrix_of(read(exporter.dumps(circuit)))).equiv(circuit)


@pytest.mark.parametrize("head", ['include "qelib1.inc"; qreg p[2];', "qubit[2] p;"])
def test_own_definitions_win_even_when_they_use_undefined_gates(head, read):
    loaded = read(
        head + "gate sx a { x a; } gate cz a, b { swap a, b; sx a; } cz p[0], p[1]; sxdg p[1];"
    )
    expected = QuantumCircuit(2)
    expected.swap(0, 1)
    expected.x(0)
    expected.sxdg(1)
    assert_same(loaded, expected)


@pytest.mark.parametrize("register", ["qreg q[1];", "qubit[1] q;"])
def test_includes_are_found_beside_the_file_that_names_them(register, tmp_path):
    (tmp_path / "lib").mkdir()
    (tmp_path / "lib/Outer.inc").write_text('include "inner.inc";\rgate g a { f a; }', "utf-16")
    (tmp_path / "lib/inner.inc").write_text("// one\ngate f a { sx a; }")
    main = tmp_path / "main.qasm"
    main.write_text(f'include "lib/outer.inc";\n{register}\ng q[0];')
    assert_same(load(main), SXGate())
    main.write_text(main.read_text() + "\nnothing q[0];")
    with pytest.raises(InputError, match=r"main.qasm, line 4: .*nothing"):
        load(main)
    (tmp_path / "lib/inner.inc").write_text("// one\ngate f a { wrong a; }")
    with pytest.raises(InputError, match=r"inner.inc, line 2: .*wrong"):
        load(main)
    (tmp_path / "lib/inner.inc").write_text('include "Outer.inc";')
    with pytest.raises(InputError, match="includes itself"):
        load(main)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "line 1: the file holds no OpenQASM"),
        ("// only a comment\n", "line 1: the file holds no OpenQASM"),
        ("OPENQASM 2.0;\nqreg q[2];\nswap q[0],q[3];", "line 3: index 3 is out-of-range"),
        ("qreg q[1];\r\n\r\nh q[0]", "line 3: .*end-of-file"),
        ("qreg q[1];\nrx(1/0) q[0];", "line 2: .*zero"),
        ("qreg q[1];\n/* open", "line 2: this comment is never closed"),
        ("OPENQASM 4.0;", "line 1: only OpenQASM 2 and 3"),
        ('\ninclude "absent.inc";', "line 2: cannot find 'absent.inc'"),
        ("qreg q[1]; gate g(a) b { rx(1/a) b; } g(0) q[0];", "an angle in gate g has no value"),
        ("qreg q[1]; rx(1e999) q[0];", "finite"),
        ("qubit[2] q;\n\nswap q[0], q[3];", "line 3: .*range"),
        ("qubit q;\nh q\nx q;", "line 3: syntax error at 'x'"),
        ("qubit q;\nh q", "line 2: syntax error at the end"),
        ("qubit q;\nh ` q;", "line 2: .*`"),
        ("qubit q;\nrx q;", "line 2: rx takes 1 parameters, not 0"),
        ("qubit[2] q;\ncx q[0], q[0];", "line 2: .*duplicate"),
        ("qubit q;\ndef f() {}\nf q;", "line 3: f is a subroutine"),
        ("qubit q; input float theta; rx(theta) q;", "unbound parameters .theta"),
        ("const uint[2] n = 4;", "line 1: 4 does not fit"),
        ("PK\3\4\24\0\0\0x", "binary"),
    ],
)
def test_a_broken_file_gets_its_name_line_and_cause(text, message, read, capfd):
    with pytest.raises(InputError, match="^input.qasm.*" + message):
        read(text)
    assert capfd.readouterr() == ("", "")


def test_paths_that_are_no_files(tmp_path):
    with pytest.raises(InputError, match=r"absent\.qasm: cannot read"):
        load(tmp_path / "absent.qasm")
    with pytest.raises(InputError, match="cannot read"):
        load(tmp_path)
    with pytest.raises(InputError, match="for program text"):
        load(PROGRAMS[2] * 100)


def test_an_opaque_gate_is_refused_by_name(read):
    with pytest.raises(UnsupportedError, match=r"input\.qasm: magic is opaque"):
        read("qreg q[1]; opaque magic a; magic q[0];")


def test_conditions_in_version_2(read):
    loaded = read(
        "qreg q[2]; creg a[1]; creg b[1]; gate g(t) x { rx(t) x; }"
        "h q[0]; measure q[0] -> a[0]; if (a == 1) g(pi) q[1]; if (a == 1) measure q[1] -> b[0];"
    )
    assert distribution(loaded) == pytest.approx({0: 0.5, 3: 0.5})


def test_modifiers_and_nested_definitions_agree_with_qiskit(read):
    text = """OPENQASM 3; include "stdgates.inc"; qubit[4] q;
        gate f(a, b) x, y { rx(a) x; gphase(b); cp(a + b) x, y; }
        gate g(a) x, y, z { f(a, 2 * a) z, x; inv @ f(0.3, a) x, y; ctrl @ rz(a) y, z; }
        h q; g(0.4) q[0], q[1], q[2]; g(0.5) q[3], q[1], q[0];
        negctrl @ ctrl @ f(0.1, 0.2) q[3], q[0], q[1], q[2];
        pow(-2) @ f(0.6, 0.7) q[1], q[2]; pow(0.5) @ f(0.6, 0.7) q[0], q[3]; pow(0.25) @ z q[0];
        ctrl(2) @ gphase(0.9) q[0], q[2]; gphase(0.2); U(1, 2, 3) q[1]; CX q[0], q[1];"""
    expected = qasm3.loads(text)
    expected.global_phase += 0.5  # The phase of U, which Qiskit leaves out.
    assert_same(read(text), expected)


def test_a_modified_definition_inside_another_gets_its_angles(read):
    loaded = read(
        "qubit[2] q; gate f(a) x { ry(a) x; } gate g(a) x, y { ctrl @ pow(3) @ f(a / 3) x, y; }"
        "g(0.4) q[0], q[1]; g(0.5) q[1], q[0];"
    )
    expected = QuantumCircuit(2)
    expected.cry(0.4, 0, 1)
    expected.cry(0.5, 1, 0)
    assert_same(loaded, expected)


def test_modifiers_keep_gates_whole_and_exact(read):
    operands = ", ".join(f"q[{i}]" for i in range(61))
    [gates] = read(f"qubit[61] q; ctrl(60) @ x {operands};").body
    assert list(gates) == [(X, list(range(0, 122, 2)), None)]
    assert read("qubit q; gate g a { h a; t a; } pow(99) @ g q;").inexact_gate is None


def test_constants_and_loops_that_index(read):
    loaded = read(
        """const int n = 4; const float quarter = pi / 2; qubit[n] q; bit[n] c; bit[2] d = "10";
        ry(quarter) q[0];
        for int i in [1:n - 1] { cx q[i - 1], q[i]; }
        for uint i in {1, 3} { rx(i * pi / 4) q[0]; }
        c = measure q;"""
    )
    assert distribution(loaded) == pytest.approx({0b10_0001: 0.5, 0b10_1110: 0.5})


@pytest.mark.parametrize(
    ("condition", "values"),
    [
        ("c[0] == 1", {1, 3, 5, 7}),
        ("c == 9", set()),
        ("c != 2 && c < 4", {0, 1, 3}),
        ("!c[2] || c[0] ^ c[1]", {0, 1, 2, 3, 5, 6}),
        ("c[1:2] == 2", {4, 5}),
        ('uint[3](c) >= "110"', {6, 7}),
        ("~c[1]", {0, 1, 4, 5}),
        ("true", set(range(8))),
    ],
)
def test_conditions_in_version_3(condition, values, read):
    loaded = read(
        "qubit[3] q; qubit r; bit[3] c; bit d; h q; c = measure q;"
        f"if ({condition}) x r; d = measure r;"
    )
    assert distribution(loaded) == pytest.approx({v + 8 * (v in values): 1 / 8 for v in range(8)})


def test_a_while_loop_on_physical_qubits(read):
    loaded = read("bit c; while (!c) { h $1; c = measure $1; }")
    assert (loaded.num_qubits, loaded.layout) == (2, None)
    assert distribution(loaded) == pytest.approx({1: 1})
