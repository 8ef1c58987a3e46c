"""The one way in for every kind of circuit."""

import os
import sys
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from sopsim.circuits.circuit import Circuit
from sopsim.errors import InputError, UnsupportedError, listed
from sopsim.frontends.stim.program import is_stim_file
from sopsim.frontends.text_files import SavedFile, read_bytes
from sopsim.runtime.run import Run

_OLDEST_CIRQ = (1, 7)


def load(
    circuit: Any,
    *,
    qubit_order: Any = None,
    keep_parameters: bool = False,
    inputs: Mapping[str, Any] | None = None,
    noise: Any = None,
    keep_final_measurements: bool = False,
) -> Circuit:
    """Read a circuit once, for use in any number of queries.

    Args:
        circuit: a Qiskit, Cirq or Stim circuit, the path of an OpenQASM or Stim file, or a loaded
            circuit.
        qubit_order: for a Cirq circuit, the order of its qubits. The default is sorted.
        keep_parameters: leave parameters free, for the `compile_` functions, and not refuse them.
        inputs: for an OpenQASM 3 file, the values of its `input` variables, by name.
        noise: a noise model to build in, as the queries take it.
        keep_final_measurements: give probabilities and expectation values after the final
            measurements, averaged over their outcomes, and not before them.
    """
    with Run() as run:
        loaded = read_circuit(
            circuit,
            run,
            qubit_order=qubit_order,
            keep_parameters=keep_parameters,
            inputs=inputs,
            noise=noise,
        )
    return replace(loaded, keeps_final_measurements=True) if keep_final_measurements else loaded


def read_circuit(
    circuit: Any,
    run: Run,
    *,
    qubit_order: Any = None,
    keep_parameters: bool = False,
    inputs: Mapping[str, Any] | None = None,
    noise: Any = None,
) -> Circuit:
    """`load` within a query."""
    if isinstance(circuit, str | os.PathLike):
        circuit = _saved_file(os.fsdecode(circuit))
    if inputs is not None and not isinstance(inputs, Mapping):
        raise InputError(f"inputs must map names to values, not be a {type(inputs).__name__}")
    if inputs and (not isinstance(circuit, SavedFile) or is_stim_file(circuit)):
        raise InputError("inputs applies only to OpenQASM 3 files")
    if _is_instance(circuit, "cirq", "AbstractCircuit"):
        _check_cirq_version(sys.modules["cirq"].__version__)
        from sopsim.frontends.cirq.cirq_noise import with_noise
        from sopsim.frontends.cirq.cirq_reader import read_cirq

        if noise is not None:
            circuit = with_noise(circuit, noise)
        return read_cirq(circuit, qubit_order, run, keep_parameters=keep_parameters)
    is_qiskit = _is_instance(circuit, "qiskit", "QuantumCircuit")
    is_stim = _is_instance(circuit, "stim", "Circuit") or is_stim_file(circuit)
    if not (is_qiskit or is_stim or isinstance(circuit, Circuit | SavedFile)):
        raise InputError(
            "expected a Qiskit, Cirq or Stim circuit, or the path of an OpenQASM or Stim file, "
            f"not a {type(circuit).__name__}"
        )
    if qubit_order is not None:
        raise InputError("qubit_order applies only to Cirq circuits")
    if isinstance(circuit, Circuit):
        if noise is not None:
            raise InputError(
                "noise attaches to gates by name, which a loaded circuit has lost; "
                "pass the circuit as it was before loading"
            )
        if (names := circuit.parameters.names) and not keep_parameters:
            raise InputError(
                f"the circuit has free parameters ({listed(names)}); "
                "only the compile_ functions take such a circuit"
            )
        return circuit
    if is_stim:
        from sopsim.frontends.stim.stim_reader import read_stim

        if noise is not None:
            raise InputError("noise= does not apply to a Stim circuit, which states its own noise")
        return read_stim(circuit, run)
    errors = _attached_errors(noise)
    if is_qiskit:
        from sopsim.frontends.qiskit import read_qiskit

        loaded = read_qiskit(circuit, run, errors, keep_parameters=keep_parameters)
    else:
        from sopsim.frontends.qasm import read_qasm

        data, name, folder = circuit
        loaded = read_qasm(
            data, name, folder, run, errors, inputs=inputs, keep_parameters=keep_parameters
        )
    return loaded if errors is None else errors.with_measurement_of_all(loaded, run)


def _is_instance(value: object, module: str, name: str) -> bool:
    # Whoever holds a framework's circuit has imported that framework already.
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def _attached_errors(noise: Any) -> Any:
    if noise is None:
        return None
    if not _is_instance(noise, "qiskit_aer.noise", "NoiseModel"):
        kind = type(noise)
        raise InputError(
            "noise for a Qiskit circuit or an OpenQASM file must be a NoiseModel of Qiskit Aer, "
            f"not a {kind.__module__}.{kind.__name__}"
        )
    from sopsim.frontends.qiskit.noise_model import AttachedErrors

    return None if noise.is_ideal() else AttachedErrors(noise)


def _check_cirq_version(version: str) -> None:
    # Cirq is optional, so pip does not upgrade one that was installed before sopsim.
    if tuple(map(int, version.split(".")[:2])) < _OLDEST_CIRQ:
        raise UnsupportedError(f"Cirq {version} is too old: run `pip install -U cirq-core`")


def _saved_file(name: str) -> SavedFile:
    if (";" in name or "\n" in name) and not os.path.exists(name):
        raise InputError(
            "a string is read as the path of an OpenQASM or Stim file; for program text, pass "
            "qiskit.qasm2.loads(text) or stim.Circuit(text), or save it to a file"
        )
    return SavedFile(read_bytes(Path(name)), name, Path(name).parent)
