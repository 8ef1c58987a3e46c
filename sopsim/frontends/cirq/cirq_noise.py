"""Cirq's channels, mixtures, confusion maps and noise models."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import cirq
import numpy as np

from sopsim.circuits.statements import Misread
from sopsim.errors import InputError, UnsupportedError
from sopsim.frontends.expansion.noise_forms import Channels
from sopsim.limits import MAX_MATRIX_QUBITS, check_limit
from sopsim.noise.factoring import (
    ChannelFactor,
    checked_misreading,
    checked_probabilities,
    kraus_factors,
    moved,
    pauli_factors,
    recording_channel,
)


def with_noise(circuit: cirq.AbstractCircuit, noise: Any) -> cirq.AbstractCircuit:
    """The circuit under anything that the `noise=` of Cirq's simulators takes."""
    try:
        model = cirq.NoiseModel.from_noise_model_like(noise)
    except (TypeError, ValueError) as error:
        raise InputError(f"noise for a Cirq circuit: {error}") from None
    return circuit if model is cirq.NO_NOISE else circuit.unfreeze(copy=False).with_noise(model)


def channel_form(operation: cirq.Operation) -> Channels | None:
    """The form of a channel or a mixture, or None for any other operation.

    One with a key writes `num_bits` bits, highest first, that spell the index of its operator.
    """
    subject = operation if operation.gate is None else operation.gate
    is_keyed = isinstance(subject, cirq.KrausChannel | cirq.MixedUnitaryChannel)
    if not is_keyed and (
        not any(hasattr(subject, method) for method in ("_kraus_", "_mixture_"))
        or cirq.has_unitary(subject)
    ):
        return None
    what = str(subject) if len(str(subject)) < 80 else type(subject).__name__
    if names := cirq.parameter_names(subject):
        raise InputError(
            f"some symbols were not specified in {what}: {', '.join(sorted(names))}; "
            "a channel takes no free parameters, so give them values with cirq.resolve_parameters"
        )
    # Cirq's first qubit is the highest bit of a matrix index.
    wires = tuple(range(len(operation.qubits)))[::-1]
    if cirq.is_measurement(subject):
        channel = recording_channel(_operators(subject, what), len(wires), what)
        return Channels([ChannelFactor(channel, wires)])
    if (mixture := _pauli_mixture(subject)) is not None:
        return Channels(pauli_factors(list(mixture), list(mixture.values()), what))
    return Channels(moved(kraus_factors(_operators(subject, what), len(wires), what), wires))


def misreadings(gate: cirq.MeasurementGate, bits: Sequence[int]) -> list[Misread]:
    """What follows the measurement of the gate's qubit i into `bits[i]`, before any inversion."""
    statements: list[Misread] = []
    later: set[int] = set()
    for indices, matrix in reversed(gate.confusion_map.items()):
        check_limit("qubits under one confusion matrix", len(indices), MAX_MATRIX_QUBITS)
        chances = checked_misreading(matrix, len(indices), "a confusion matrix")
        # Every matrix reads the true outcome, and the last to name a qubit decides its report.
        kept = sum(1 << place for place, index in enumerate(indices[::-1]) if index in later)
        true, reported = np.indices(chances.shape)
        merged = np.zeros_like(chances)
        np.add.at(merged, (true, (reported & ~kept) | (true & kept)), chances)
        statements.append(Misread(tuple(bits[index] for index in indices[::-1]), merged))
        later.update(indices)
    return statements[::-1]


def _pauli_mixture(gate: Any) -> dict[str, float] | None:
    """The probability of each Pauli, for gates that hold them and may be too wide for matrices."""
    if type(gate) is cirq.AsymmetricDepolarizingChannel:
        return dict(gate.error_probabilities)
    if type(gate) is cirq.DepolarizingChannel:
        return dict(gate._delegate.error_probabilities)
    if type(gate) is cirq.RandomGateChannel and type(gate.sub_gate) is cirq.DensePauliString:
        pauli = "".join("IXYZ"[code] for code in gate.sub_gate.pauli_mask)
        if pauli.strip("I") and cirq.has_unitary(gate.sub_gate):
            chance = float(gate.probability)
            return {"I" * len(pauli): 1 - chance, pauli: chance}
    return None


def _operators(subject: Any, what: str) -> Any:
    check_limit(f"qubits under {what}", cirq.num_qubits(subject), MAX_MATRIX_QUBITS)
    if (mixture := cirq.mixture(subject, None) if hasattr(subject, "_mixture_") else None) is None:
        if (operators := cirq.kraus(subject, None)) is None:
            raise UnsupportedError(f"{what} has neither Kraus operators nor a mixture")
        return operators
    chances = checked_probabilities([chance for chance, _ in mixture], what)
    matrices = [u if isinstance(u, np.ndarray) else cirq.unitary(u) for _, u in mixture]
    return [np.sqrt(chance) * matrix for chance, matrix in zip(chances, matrices, strict=True)]
