"""Random OpenQASM 3 programs, each written side by side with a Python program that means the same.

The Python program runs on a state vector, once for each sequence of outcomes.
"""

import contextlib
import math
import random
from collections import defaultdict

import numpy as np

QUBITS = 3
# The type and the width of each variable. All are outputs, the first in the lowest bits.
VARIABLES = [("bit", 3), ("uint", 3), ("int", 5), ("angle", 3)]
NAMES = ["theta", "phi", "a", "z", "m10", "m2", "B", "_k", "λ", "s", "t", "x", "e"]
PAULIS = {"x": [[0, 1], [1, 0]], "y": [[0, -1j], [1j, 0]], "z": [[1, 0], [0, -1]]}


def rotation(axis, angle):
    return math.cos(angle / 2) * np.eye(2) - 1j * math.sin(angle / 2) * np.array(PAULIS[axis])


def u_gate(theta, phi, lam):
    turn = np.exp(1j * theta)
    return 0.5 * np.array(
        [
            [1 + turn, -1j * np.exp(1j * lam) * (1 - turn)],
            [1j * np.exp(1j * phi) * (1 - turn), np.exp(1j * (phi + lam)) * (1 + turn)],
        ]
    )


def power(matrix, exponent):
    if exponent == int(exponent):
        return np.linalg.matrix_power(matrix, int(exponent))
    eigenvalues, basis = np.linalg.eig(matrix)
    angles = np.angle(eigenvalues)
    angles[angles < 1e-9 - math.pi] = math.pi
    return basis @ np.diag(np.exp(1j * exponent * angles)) @ np.linalg.inv(basis)


def signed(value, width):
    return (value + 2 ** (width - 1)) % 2**width - 2 ** (width - 1)


class End(Exception):
    pass


class Shot:
    """Follows `outcomes`, and notes in `others` each other way that it could have gone."""

    def __init__(self, outcomes, others):
        self.state = np.eye(1, 2**QUBITS, dtype=complex)[0]
        self.outcomes, self.others, self.taken = outcomes, others, []

    def apply(self, matrix, target, control=None, value=1):
        index, mask = np.arange(2**QUBITS), 1 << (target % QUBITS)
        low = index[(index & mask) == 0]
        if control is not None:
            low = low[((low >> (control % QUBITS)) & 1) == value]
        self.state[[low, low | mask]] = matrix @ self.state[[low, low | mask]]

    def measure(self, qubit):
        ones = (np.arange(2**QUBITS) >> (qubit % QUBITS)) & 1
        if len(self.taken) < len(self.outcomes):
            outcome = self.outcomes[len(self.taken)]
        else:
            outcome, *rest = [v for v in (0, 1) if np.linalg.norm(self.state[ones == v]) > 1e-9]
            self.others += [[*self.taken, v] for v in rest]
        self.taken.append(outcome)
        self.state[ones != outcome] = 0
        return outcome


class Program:
    def __init__(self, seed):
        self.rng = rng = random.Random(seed)
        self.names = rng.sample(NAMES, len(VARIABLES))
        self.qasm = ["OPENQASM 3.0;", 'include "stdgates.inc";', f"qubit[{QUBITS}] q;"]
        self.python = []
        self.counters, self.measurements = 0, 0
        for name, (kind, width) in zip(self.names, VARIABLES, strict=True):
            self.qasm.append(f"output {kind}[{width}] {name};")
        self.qasm.append("float real = 0.3; array[int[8], 3] table = {2, 0, 1};")
        one, two = rng.sample(NAMES, 2)
        self.qasm.append(f"gate g({one}, {two}) w {{ rx({one}) w; U({two}, 1, {one} / 2) w; }}")
        self.qasm.append(
            "def probe(qubit w, int n) -> int { ry(n) w; bit b = measure w; n += 1;"
            "if (b) { return n; } h w; return -1; }"
        )
        self.line("ry(1.1) q;", "[shot.apply(rotation('y', 1.1), k) for k in range(QUBITS)]", 0)
        for _ in range(7):
            self.statement(0, [], False)
        self.qasm.append(f'{self.names[0]} ^= "000"; {self.names[0]}[2] = measure q[0];')
        self.python.append("v[0] = v[0] % 4 + 4 * shot.measure(0)")
        self.text = "\n".join(self.qasm)

    def distribution(self):
        code, result, pending = (
            compile("\n".join(self.python), "", "exec"),
            defaultdict(float),
            [[]],
        )
        while pending:
            shot, values = Shot(pending.pop(), pending), [0, 0, 0, 0, 0.3]

            def probe(qubit, n, shot=shot):
                shot.apply(rotation("y", n), qubit)
                if shot.measure(qubit):
                    return n + 1
                shot.apply(np.array([[1, 1], [1, -1]]) / math.sqrt(2), qubit)
                return -1

            with contextlib.suppress(End):
                exec(
                    code,
                    globals() | {"shot": shot, "v": values, "table": [2, 0, 1], "probe": probe},
                )
            key = 0
            for value, (_, width) in reversed(list(zip(values, VARIABLES, strict=False))):
                key = (key << width) + value % 2**width
            result[key] += np.linalg.norm(shot.state) ** 2
        return result

    def line(self, qasm, python, depth):
        self.qasm.append("  " * depth + qasm)
        self.python += ["    " * depth + part for part in python.split("\n")]

    def integer(self, local, depth=2):
        rng, (bits, small, wide, angle) = self.rng, self.names
        if not depth or rng.random() < 0.25:
            number, i = rng.randrange(-3, 6), rng.randrange(-3, 3)
            return rng.choice(
                [
                    (f"({number})", f"({number})"),
                    (f"int({bits})", "v[0]"),
                    (f"int(int[3]({bits}))", "signed(v[0], 3)"),
                    (f"int({bits}[{i}])", f"(v[0] >> {i % 3} & 1)"),
                    (f"int(~{small})", "(7 - v[1])"),
                    (f"int({small} << 1)", "(2 * v[1] % 8)"),
                    (f"popcount({bits})", "v[0].bit_count()"),
                    (f"int({wide})", "v[2]"),
                    (f"int({angle}[1:2])", "(v[3] // 2)"),
                    *[(name, name) for name in local * 2],
                ]
            )
        (a, a_python), (b, b_python) = (
            self.integer(local, depth - 1),
            self.integer(local, depth - 1),
        )
        if (symbol := rng.choice([*"+-*&|^/%", "[]"])) == "/":
            return f"({a} / 2)", f"int({a_python} / 2)"
        if symbol == "%":
            return f"({a} % 3)", f"int(math.fmod({a_python}, 3))"
        if symbol == "[]":
            return f"int(table[{a} % 3])", f"table[{a_python} % 3]"
        return f"({a} {symbol} {b})", f"({a_python} {symbol} {b_python})"

    def condition(self, local):
        (a, a_python), (b, b_python) = self.integer(local, 1), self.integer(local, 1)
        symbol = self.rng.choice(["==", "!=", "<", ">="])
        qasm, python = f"{a} {symbol} {b}", f"{a_python} {symbol} {b_python}"
        if self.rng.random() < 0.3:
            (c, c_python), (op, word) = (
                self.integer(local),
                self.rng.choice([("&&", "and"), ("||", "or")]),
            )
            return f"{qasm} {op} !bool({c})", f"{python} {word} not {c_python}"
        return qasm, python

    def angle(self, local):
        n, n_python = self.integer(local, 1)
        return self.rng.choice(
            [
                ("0.7", "0.7"),
                ("real", "v[4]"),
                ("cos(real)", "math.cos(v[4])"),
                (self.names[3], "v[3] * math.pi / 4"),
                (f"-{self.names[3]}", "-v[3] % 8 * math.pi / 4"),
                (f"0.4 * {n} - 1", f"0.4 * {n_python} - 1"),
            ]
        )

    def block(self, head, python, depth, local, in_loop):
        self.line(head + " {", python, depth)
        for _ in range(self.rng.randint(1, 3)):
            self.statement(depth + 1, local, in_loop)
        self.qasm.append("}")

    def statement(self, depth, local, in_loop):
        rng = self.rng
        kinds = ["gate", "store"] * 2 + ["measure"] * 3 * (self.measurements < 4)
        kinds += ["if", "if", "for", "while", "switch"] * (depth < 2)
        kinds += ["jump"] * 2 * in_loop + ["end"] * (rng.random() < 0.1)
        kind = rng.choice(kinds) if depth or self.measurements else "measure"
        (n, n_python), (test, test_python) = self.integer(local), self.condition(local)
        self.counters += 1
        counter = f"i{self.counters}"
        if kind in ("gate", "store", "measure"):
            self.line(*getattr(self, kind)(local, n, n_python), depth)
        elif kind == "if":
            self.block(f"if ({test})", f"if {test_python}:", depth, local, in_loop)
            if rng.random() < 0.5:
                self.block("else", "else:", depth, local, in_loop)
        elif kind == "for":
            values, python = rng.choice(
                [
                    ("[1:-1:0]", "(1, 0)"),
                    (f"[0:{n} % 2]", f"range(int(math.fmod({n_python}, 2)) + 1)"),
                    (f"{{{n}, 2}}", f"({n_python}, 2)"),
                ]
            )
            head = f"for int {counter} in {values}"
            self.block(head, f"for {counter} in {python}:", depth, [*local, counter], True)
        elif kind == "while":
            self.line(f"int {counter};", f"{counter} = 0", depth)
            head = f"while ({counter} < 2 && ({test})) {{ {counter} += 1;"
            python = f"while {counter} < 2 and ({test_python}):\n    {counter} += 1"
            self.block(head, python, depth, [*local, counter], True)
            self.qasm.append("}")
        elif kind == "switch":
            self.line(f"switch ({n}) {{", f"{counter} = {n_python}", depth)
            self.block("case 0, 3", f"if {counter} in (0, 3):", depth, local, in_loop)
            self.block("case 1", f"elif {counter} == 1:", depth, local, in_loop)
            self.block("default", "else:", depth, local, in_loop)
            self.qasm.append("}")
        else:
            jump = rng.choice(["break", "continue"]) if kind == "jump" else "end"
            python = "raise End" if jump == "end" else jump
            self.line(f"if ({test}) {jump};", f"if {test_python}: {python}", depth)

    def gate(self, local, n, n_python):
        rng, (a, a_python), (b, b_python) = self.rng, self.angle(local), self.angle(local)
        qasm, matrix = rng.choice(
            [
                (f"ry({a})", f"rotation('y', {a_python})"),
                (f"U({a}, 2, {b})", f"u_gate({a_python}, 2, {b_python})"),
                (
                    f"g({a}, {b})",
                    f"u_gate({b_python}, 1, ({a_python}) / 2) @ rotation('x', {a_python})",
                ),
            ]
        )
        for modifier, exponent in rng.sample([("inv", -1), ("pow(2)", 2), ("pow(0.3)", 0.3)], 2):
            if rng.random() < 0.25 and ("0.3" not in modifier or not local):
                qasm, matrix = f"{modifier} @ {qasm}", f"power({matrix}, {exponent})"
        if rng.random() < 0.5:
            return f"{qasm} q[{n} % 3];", f"shot.apply({matrix}, {n_python})"
        value = rng.randrange(2)
        return (
            f"{'ctrl' if value else 'negctrl'} @ {qasm} q[({n} + 1) % 3], q[{n} % 3];",
            f"shot.apply({matrix}, {n_python}, {n_python} + 1, {value})",
        )

    def store(self, local, n, n_python):
        bits, small, wide, angle = self.names
        return self.rng.choice(
            [
                (f"{small} = {n};", f"v[1] = {n_python} % 8"),
                (f"{wide} -= {n};", f"v[2] = signed(v[2] - {n_python}, 5)"),
                (f"{bits} = rotl({bits}, 1);", "v[0] = (2 * v[0] + v[0] // 4) % 8"),
                (f"{bits} ^= {bits} >> 1;", "v[0] ^= v[0] >> 1"),
                (f"{bits}[0:1] = {bits}[{{1, 0}}];", "v[0] = [0, 2, 1, 3, 4, 6, 5, 7][v[0]]"),
                (f"{angle} += angle[3]({bits}) + pi / 2;", "v[3] = (v[3] + v[0] + 2) % 8"),
                (f"{angle} <<= 1;", "v[3] = 2 * v[3] % 8"),
                (f"table[{n} % 3] = {small};", f"table[{n_python} % 3] = v[1]"),
                *[(f"real += {small} / 2.0;", "v[4] += v[1] / 2")] * (not local),
            ]
        )

    def measure(self, local, n, n_python):
        self.measurements += 1 + 2 * len(local)
        bits, _, wide, _ = self.names
        k = self.rng.randrange(QUBITS)
        if self.rng.random() < 0.3:
            return f"{wide} = probe(q[{n} % 3], 2);", f"v[2] = probe({n_python}, 2)"
        return (
            f"measure q[{k}] -> {bits}[{n} % 3];",
            f"k = {n_python} % 3; v[0] = v[0] & ~(1 << k) | shot.measure({k}) << k",
        )
