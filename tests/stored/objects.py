"""One of each kind of thing that users pickle, made with the public API of the first release.

To store a release's pickles, check that release out and run this file with the target's path.
"""

import math
import pickle
import sys
import tempfile
from pathlib import Path

import cirq
import sympy
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, transpile
from qiskit.circuit.classical import expr, types
from qiskit.transpiler import CouplingMap

import sopsim
from sopsim import calculus

PROGRAM = """
OPENQASM 3.0; include "stdgates.inc"; qubit[3] q; bit[2] c; bit d;
h q[0]; ry(1.0) q[1]; c[0] = measure q[0]; c[1] = measure q[1];
if ((c[0] ^ c[1]) == 1 || c > 2) x q[2];
d = measure q[2];
"""


def unitary():
    circuit = QuantumCircuit(3)
    circuit.h([0, 1])
    circuit.t(0)
    circuit.ccx(0, 1, 2)
    circuit.cp(math.pi / 2**70, 0, 2)
    circuit.h(0)
    return circuit


def routed():
    circuit = QuantumCircuit(3)
    circuit.ry(0.7, 0)
    circuit.cx(0, [1, 2])
    circuit.cx(1, 2)
    line = CouplingMap.from_line(4)
    return transpile(circuit, basis_gates=["cx", "u"], coupling_map=line, seed_transpiler=1)


def dynamic():
    pair, last = ClassicalRegister(2, "pair"), ClassicalRegister(1, "last")
    circuit = QuantumCircuit(QuantumRegister(3), pair, last)
    circuit.h([0, 1])
    circuit.measure([0, 1], pair)
    total = circuit.add_var("total", expr.lift(1, types.Uint(2)))
    circuit.store(total, expr.add(total, pair))
    with circuit.if_test(expr.bit_xor(pair[0], pair[1])):
        circuit.x(2)
    with circuit.switch(total) as case, case(0, 2):
        circuit.ry(0.9, 2)
    with circuit.while_loop((pair[0], 1)):
        circuit.reset(0)
        circuit.h(0)
        circuit.measure(0, pair[0])
    circuit.measure(2, last)
    return circuit


def cirq_dynamic():
    a, b, c = cirq.LineQubit.range(3)
    return cirq.Circuit(
        cirq.H.on_each(a, b),
        cirq.measure(a, b, key="m"),
        cirq.X(c).with_classical_controls(sympy.Symbol("m") > 0),
        cirq.measure(c, key="n"),
    )


def cirq_unitary():
    a, b = cirq.NamedQubit("a"), cirq.NamedQubit("b")
    return cirq.Circuit(cirq.H(b), cirq.CNOT(b, a), cirq.T(a))


def from_file():
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "program.qasm")).write_text(PROGRAM)
        return sopsim.load(path)


def other_than(circuit):
    other = circuit.copy()
    other.s(1)
    return other


def objects():
    term = calculus.from_circuit(unitary())
    circuits = (unitary, routed, dynamic, cirq_dynamic, cirq_unitary)
    return {
        "cyclotomic": sopsim.exact_amplitude(unitary(), "111"),
        "equal": sopsim.equivalent(unitary(), unitary()),
        "unequal": sopsim.equivalent(unitary(), other_than(unitary())),
        "plan": sopsim.plan(unitary(), "111"),
        "records": sopsim.records(cirq_dynamic(), 20, seed=1),
        "term": term,
        "derivation": calculus.derive(term),
        "from_file": from_file(),
        **{make.__name__: sopsim.load(make()) for make in circuits},
    }


if __name__ == "__main__":
    Path(sys.argv[1]).write_bytes(pickle.dumps(objects(), protocol=4))
