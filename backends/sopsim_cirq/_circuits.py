"""Rewriting a Cirq circuit so that a query of sopsim means what Cirq means by it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from numbers import Integral
from typing import Any

import cirq
import numpy as np

import sopsim

# Cirq's own states are in single precision by default.
_NORM_TOLERANCE = 1e-5
_MEASUREMENTS = (cirq.MeasurementGate, cirq.PauliMeasurementGate)


def ordered_qubits(
    circuit: cirq.AbstractCircuit, qubit_order: cirq.QubitOrderOrList
) -> tuple[cirq.Qid, ...]:
    return cirq.QubitOrder.as_qubit_order(qubit_order).order_for(circuit.all_qubits())


def preparation(state: Any, qubits: Sequence[cirq.Qid]) -> list[cirq.Operation]:
    """One moment's operations that prepare an `initial_state`. Only a vector is made dense."""
    if state is None:
        return []
    width = len(qubits)
    if any(qubit.dimension != 2 for qubit in qubits):
        raise sopsim.UnsupportedError("qudits are not supported, only qubits of dimension 2")
    if isinstance(state, Integral):
        index = int(state)
        if index >> width:
            raise sopsim.InputError(f"initial_state {index} is out of range for {width} qubits")
        return [cirq.X(qubit) for place, qubit in enumerate(qubits[::-1]) if (index >> place) & 1]
    if isinstance(state, cirq.ProductState):
        if len(state) != width:
            raise sopsim.InputError(f"initial_state is on {len(state)} qubits, not {width}")
        # Cirq lays a product state out in sorted order, whatever the order of the simulation.
        factors = (state[qubit].state_vector() for qubit in sorted(state.qubits))
        return [
            cirq.MatrixGate(np.array([[zero, -np.conj(one)], [one, np.conj(zero)]])).on(qubit)
            for qubit, (zero, one) in zip(qubits, factors, strict=True)
        ]
    if isinstance(state, cirq.SimulationStateBase):
        raise sopsim.UnsupportedError(
            f"initial_state cannot be a {type(state).__name__}; pass its state vector"
        )
    if not isinstance(state, cirq.QuantumState):
        state = np.asarray(state)
        if state.shape == (width,) and state.dtype.kind in "biu":
            if not np.isin(state, (0, 1)).all():
                raise sopsim.InputError("the value of each qubit in initial_state must be 0 or 1")
            return [cirq.X(qubit) for qubit, bit in zip(qubits, state, strict=True) if bit]
    vector = cirq.to_valid_state_vector(state, width, dtype=np.complex128, atol=_NORM_TOLERANCE)
    return [cirq.StatePreparationChannel(vector, name="initial_state").on(*qubits)]


def prepared(
    circuit: cirq.AbstractCircuit, noise: cirq.NoiseModel, state: Any, qubits: Sequence[cirq.Qid]
) -> cirq.AbstractCircuit:
    """The circuit with its noise, after an `initial_state` that has none."""
    noisy = circuit if noise is cirq.NO_NOISE else circuit.unfreeze(copy=False).with_noise(noise)
    return cirq.Circuit.from_moments(preparation(state, qubits), *noisy.moments)


def channel_keys(operations: Iterable[cirq.Operation]) -> Iterator[str]:
    """The keys under which channels record the index of their operator."""
    for operation in operations:
        inner = operation.untagged.without_classical_controls()
        if isinstance(inner.gate, _MEASUREMENTS) or not cirq.is_measurement(inner):
            continue
        if isinstance(inner, cirq.CircuitOperation):
            # Unrolling is slow, and only a subcircuit with such a channel needs it.
            if next(channel_keys(inner.circuit.all_operations()), None) is not None:
                once = inner.replace(repeat_until=None)
                yield from channel_keys(once.mapped_circuit().all_operations())
        elif cirq.has_kraus(inner, allow_decompose=False):
            yield from cirq.measurement_key_names(inner)
        else:
            inside = getattr(inner, "sub_operation", None)
            yield from channel_keys([inside] if inside else cirq.decompose_once(inner, ()))


def only_measures_at_end(circuit: cirq.AbstractCircuit) -> bool:
    """Whether the circuit is unitary up to measurements that only measurements follow."""
    measured: set[cirq.Qid] = set()
    for operation in circuit.all_operations():
        if isinstance(operation.gate, cirq.MeasurementGate):
            measured.update(operation.qubits)
        elif not measured.isdisjoint(operation.qubits) or not cirq.has_unitary(operation):
            return False
    return True


def without_terminal_measurements(circuit: cirq.AbstractCircuit) -> cirq.AbstractCircuit:
    """The circuit less its measurements, which must all be terminal."""
    if not circuit.has_measurements():
        return circuit
    sopsim.load(circuit)  # Refuses a circuit that is too large to unroll.
    rest = []
    measured: set[cirq.Qid] = set()
    for operation in _unrolled(circuit.all_operations()):
        if isinstance(operation.gate, cirq.MeasurementGate):
            measured.update(operation.qubits)
        elif cirq.measurement_keys_touched(operation) or not measured.isdisjoint(operation.qubits):
            raise sopsim.UnsupportedError(
                f"the final state is random, because {operation} measures or follows a "
                "measurement; use run, simulate or simulate_expectation_values"
            )
        else:
            rest.append(cirq.Moment(operation))
    return cirq.Circuit.from_moments(*rest)


def _unrolled(operations: Iterable[cirq.Operation]) -> Iterator[cirq.Operation]:
    """The operations, with each subcircuit that measures opened up."""
    for operation in operations:
        inner = operation.untagged
        fixed = isinstance(inner, cirq.CircuitOperation) and inner.repeat_until is None
        if fixed and cirq.is_measurement(inner):
            yield from _unrolled(cirq.decompose_once(inner))
        else:
            yield operation
