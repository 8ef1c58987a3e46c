"""The unitary of a circuit, for queries that have no meaning under measurement."""

import numpy as np

from sopsim.circuits.circuit import Circuit
from sopsim.circuits.gates import Gates, concatenate
from sopsim.circuits.statements import Assign, Log, Measure, Misread, Noise, Reset, Scope, Statement
from sopsim.circuits.writer import GateWriter
from sopsim.errors import UnsupportedError

_ADVICE = "so it has no single unitary; use sample, probability or expectation"


def unitary_gates(circuit: Circuit, *, from_zero: bool = True) -> Gates:
    """The circuit's gates, less its final measurements.

    With `from_zero` the qubits start in |0⟩, where a reset before any gate does nothing.
    """
    if not from_zero:
        circuit = circuit.for_any_input()
    runs: list[Gates] = []
    measured = np.zeros(circuit.num_wires, bool)
    pending: list[Statement] = list(reversed(circuit.body))
    while pending:
        statement = pending.pop()
        if isinstance(statement, Gates):
            wires = statement.literals >> 1
            if measured.any() and measured[wires].any():
                wire = wires[measured[wires]][0]
                raise UnsupportedError(f"a gate follows a measurement of qubit {wire}, {_ADVICE}")
            runs.append(statement)
        elif isinstance(statement, Measure):
            measured[list(statement.wires)] = True
        elif isinstance(statement, Reset):
            if not from_zero or any(np.isin(r.literals >> 1, statement.wires).any() for r in runs):
                raise UnsupportedError(f"the circuit resets a qubit, {_ADVICE}")
        elif isinstance(statement, Scope) and not statement.repeat:
            pending += reversed(statement.body)
        elif isinstance(statement, Noise | Misread):
            raise UnsupportedError(f"the circuit has noise, {_ADVICE}")
        elif not isinstance(statement, Assign | Log):
            raise UnsupportedError(f"the circuit has classical control flow, {_ADVICE}")
    if len(runs) != 1 or runs[0].num_wires != circuit.num_wires:
        runs.append(GateWriter().finish(circuit.num_wires))
    return concatenate(runs)
