"""The one way in for every kind of circuit."""

import os
import sys
from pathlib import Path
from typing import Any

from sopsim.circuits.circuit import Circuit
from sopsim.errors import InputError, UnsupportedError
from sopsim.runtime.run import Run

_OLDEST_CIRQ = (1, 7)


def load(circuit: Any, *, qubit_order: Any = None) -> Circuit:
    """Read a circuit once, for use in any number of queries.

    Args:
        circuit: a Qiskit or Cirq circuit, a path to an OpenQASM 2 or 3 file, or a loaded circuit.
        qubit_order: for a Cirq circuit, the order of its qubits. The default is sorted.
    """
    with Run() as run:
        return read_circuit(circuit, run, qubit_order=qubit_order)


def read_circuit(
    circuit: Any,
    run: Run,
    *,
    qubit_order: Any = None,
    keep_parameters: bool = False,
    noise: Any = None,
) -> Circuit:
    """`load` within a query. Free parameters are refused, unless it is told to keep them."""
    if _is_instance(circuit, "cirq", "AbstractCircuit"):
        _check_cirq_version(sys.modules["cirq"].__version__)
        from sopsim.frontends.cirq.cirq_reader import read_cirq

        return read_cirq(circuit, qubit_order)
    is_qiskit = _is_instance(circuit, "qiskit", "QuantumCircuit")
    if not (is_qiskit or isinstance(circuit, Circuit | str | os.PathLike)):
        raise InputError(
            "expected a Qiskit circuit, a Cirq circuit or the path of an OpenQASM file, "
            f"not a {type(circuit).__name__}"
        )
    if qubit_order is not None:
        raise InputError("qubit_order applies only to Cirq circuits")
    if isinstance(circuit, Circuit):
        return circuit
    if is_qiskit:
        from sopsim.frontends.qiskit import read_qiskit

        return read_qiskit(circuit, run)
    return _read_file(os.fsdecode(circuit))


def _is_instance(value: object, module: str, name: str) -> bool:
    # Whoever holds a framework's circuit has imported that framework already.
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def _check_cirq_version(version: str) -> None:
    # Cirq is optional, so pip does not upgrade one that was installed before sopsim.
    if tuple(map(int, version.split(".")[:2])) < _OLDEST_CIRQ:
        raise UnsupportedError(f"Cirq {version} is too old: run `pip install -U cirq-core`")


def _read_file(name: str) -> Circuit:
    from sopsim.frontends.qasm import read_qasm
    from sopsim.frontends.text_files import read_bytes

    if ";" in name and not os.path.exists(name):
        raise InputError(
            "a string is read as the path of an OpenQASM file; "
            "for program text, pass qiskit.qasm2.loads(text) or qiskit.qasm3.loads(text)"
        )
    path = Path(name)
    return read_qasm(read_bytes(path), name, path.parent)
