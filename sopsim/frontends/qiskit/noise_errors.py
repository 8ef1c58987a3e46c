"""Aer's errors and Qiskit's channel instructions, as channels. Aer itself is never imported."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from qiskit.circuit import Barrier, Delay, Gate, Reset
from qiskit.circuit.library import PauliGate
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Kraus, Operator, SuperOp

from sopsim.circuits.channels import PauliChannel
from sopsim.circuits.statements import Misread
from sopsim.errors import InputError, UnsupportedError
from sopsim.frontends.expansion.forms import Form, Place
from sopsim.frontends.expansion.noise_forms import Channels
from sopsim.frontends.expansion.tape import Tape
from sopsim.limits import MAX_MATRIX_QUBITS, check_limit
from sopsim.noise.factoring import (
    ChannelFactor,
    Matrices,
    checked_misreading,
    checked_operators,
    checked_probabilities,
    kraus_factors,
    moved,
    pauli_factors,
    pauli_matrix,
)

# What Qiskit and Aer name their channels, which reach us as instructions with no unitary meaning.
NOISE_INSTRUCTIONS = frozenset({"kraus", "superop", "quantum_channel", "qerror_loc", "roerror"})

_PAULI_GATES = {"id": "I", "x": "X", "y": "Y", "z": "Z"}
_RESET = np.array([[[1, 0], [0, 0]], [[0, 1], [0, 0]]], np.complex128)


class _Action(NamedTuple):
    """One instruction of an error: a Pauli, or a key to its Kraus operators."""

    kind: Hashable
    qubits: tuple[int, ...]


# An error is a mixture: each sequence of actions has a probability.
_Actions = tuple[_Action, ...]
_Mixture = dict[_Actions, float]


class Misreading(Form):
    unitary = False

    def __init__(self, matrix: Any, num_bits: int) -> None:
        self.chances = checked_misreading(matrix, num_bits, "a readout error")

    def write(self, tape: Tape, place: Place) -> None:
        tape.statement(Misread(tuple(place.bits), self.chances))


class ErrorReader:
    """Lives for one reading. An error that is used many times is converted once."""

    def __init__(self) -> None:
        # Each entry keeps its error alive, so that the id is not reused.
        self._by_identity: dict[int, tuple[Any, list[ChannelFactor]]] = {}
        self._by_mixture: dict[Hashable, list[ChannelFactor]] = {}
        self._operators: dict[Hashable, Matrices] = {}

    def instruction(self, operation: Any) -> Form:
        """The form of one of the `NOISE_INSTRUCTIONS`."""
        if operation.name == "roerror":
            return Misreading(operation.params, operation.num_clbits)
        if hasattr(operation, "_quantum_error"):
            return Channels(self.factors(operation._quantum_error))
        actions = tuple(self._actions(operation, tuple(range(operation.num_qubits))))
        return Channels(self._factored({actions: 1.0}))

    def factors(self, error: Any) -> list[ChannelFactor]:
        """A `QuantumError`, `PauliError` or `PauliLindbladError`."""
        if id(error) not in self._by_identity:
            self._by_identity[id(error)] = error, self._convert(error)
        return self._by_identity[id(error)][1]

    def _convert(self, error: Any) -> list[ChannelFactor]:
        if hasattr(error, "generators"):
            return list(_lindblad_factors(error))
        if hasattr(error, "paulis"):
            paulis = ["".join(row) for row in _letters(error.paulis)]
            return pauli_factors(paulis, error.probabilities, "a PauliError")
        mixture: _Mixture = {}
        chances = checked_probabilities(error.probabilities, "a QuantumError").tolist()
        for circuit, chance in zip(error.circuits, chances, strict=True):
            actions = tuple(self._actions_of(circuit, range(circuit.num_qubits)))
            mixture[actions] = mixture.get(actions, 0) + chance
        return self._factored(mixture)

    def _actions_of(self, circuit: Any, qubits: Sequence[int]) -> Iterator[_Action]:
        index = dict(zip(circuit.qubits, qubits, strict=True))
        for instruction in circuit.data:
            own = tuple(map(index.__getitem__, instruction.qubits))
            if instruction.is_standard_gate() and instruction.name in _PAULI_GATES:
                yield _Action(_PAULI_GATES[instruction.name], own)
            else:
                yield from self._actions(instruction.operation, own)

    def _actions(self, operation: Any, qubits: tuple[int, ...]) -> Iterator[_Action]:
        if isinstance(operation, PauliGate):
            yield _Action(operation.params[0][::-1], qubits)
        elif isinstance(operation, Barrier | Delay) or not qubits:
            return
        elif operation.name not in NOISE_INSTRUCTIONS and not isinstance(operation, Gate | Reset):
            if (definition := getattr(operation, "definition", None)) is None:
                raise UnsupportedError(f"{operation.name} cannot be a part of an error")
            yield from self._actions_of(definition, qubits)
        else:
            matrices = _kraus_matrices(operation)
            key = tuple(np.asarray(matrix, np.complex128).tobytes() for matrix in matrices)
            if key not in self._operators:
                what = f"the channel {operation.name}"
                self._operators[key] = checked_operators(matrices, len(qubits), what)
            yield _Action(key, qubits)

    def _factored(self, mixture: _Mixture) -> list[ChannelFactor]:
        """Aer multiplies out errors that are composed or side by side; this takes them apart."""
        qubits = sorted({q for actions in mixture for action in actions for q in action.qubits})
        # Numbered from 0, equal errors on different qubits share their channels.
        local = {
            tuple(_Action(kind, tuple(map(qubits.index, own))) for kind, own in actions): chance
            for actions, chance in mixture.items()
        }
        key, width = tuple(local.items()), len(qubits)
        if key not in self._by_mixture:
            if all(isinstance(action.kind, str) for actions in local for action in actions):
                paulis = [_pauli_product(actions, width) for actions in local]
                factors = pauli_factors(paulis, list(local.values()), "an error")
            elif (parts := _independent_parts(local, width)) is not None:
                factors = self._factored(parts[0]) + self._factored(parts[1])
            else:
                factors = self._multiplied_out(local, width)
            self._by_mixture[key] = factors
        return moved(self._by_mixture[key], qubits)

    def _multiplied_out(self, mixture: _Mixture, width: int) -> list[ChannelFactor]:
        check_limit("qubits under one error", width, MAX_MATRIX_QUBITS)
        matrices = []
        for actions, chance in mixture.items():
            product = math.sqrt(chance) * np.eye(1 << width, dtype=np.complex128)[None]
            for kind, own in actions:
                last = pauli_matrix(kind)[None] if isinstance(kind, str) else self._operators[kind]
                product = _followed_by(product, last, own)
            matrices.append(product)
        return kraus_factors(np.concatenate(matrices), width, "an error")


def _kraus_matrices(operation: Any) -> Any:
    name = operation.name
    check_limit(f"qubits under {name}", operation.num_qubits, MAX_MATRIX_QUBITS)
    if isinstance(operation, Reset):
        return _RESET
    try:
        if isinstance(operation, Gate):
            return [Operator(operation).data]
        if name == "kraus":
            return operation.params
        if name == "qerror_loc":
            raise UnsupportedError("qerror_loc only marks an error; append the error itself")
        channel = SuperOp(operation.params[0] if name == "superop" else operation._quantum_error)
        if not channel.is_cp():
            raise InputError(f"the channel {name} is not completely positive")
        return Kraus(channel).data
    except (QiskitError, TypeError, AttributeError) as error:
        raise InputError(f"Qiskit cannot give the matrices of {name}: {error}") from None


def _letters(paulis: Any) -> Any:
    """A `PauliList` as one letter for each Pauli and qubit."""
    return np.array(list("IXZY"))[paulis.x + 2 * paulis.z.astype(np.uint8)]


def _lindblad_factors(error: Any) -> Iterator[ChannelFactor]:
    """Generators act independently, so each is a channel on the few qubits that it touches."""
    for letters, rate in zip(_letters(error.generators), error.rates.tolist(), strict=True):
        if not rate >= 0:
            raise InputError(
                f"a PauliLindbladError has the rate {rate}, which gives a probability "
                "outside [0, 1]: rates cannot be negative"
            )
        wires = np.flatnonzero(letters != "I")
        if rate and len(wires):
            chance = -math.expm1(-2 * rate) / 2
            channel = PauliChannel(len(wires), ("".join(letters[wires]),), (chance,))
            yield ChannelFactor(channel, tuple(wires.tolist()))


def _pauli_product(actions: _Actions, width: int) -> str:
    codes = [0] * width
    for pauli, own in actions:
        for letter, qubit in zip(str(pauli), own, strict=True):
            codes[qubit] ^= "IXZY".index(letter)
    return "".join("IXZY"[code] for code in codes)


def _independent_parts(mixture: _Mixture, width: int) -> tuple[_Mixture, _Mixture] | None:
    """Two mixtures that give this one when the second follows the first, if there are such."""
    longest = max(map(len, mixture))
    cuts: list[Callable[[_Actions], tuple[_Actions, _Actions]]] = [
        *(partial(_cut_last_on, qubit) for qubit in range(width) if width > 1),
        *(partial(_cut_at, place) for place in (*range(1, longest), *range(-1, -longest, -1))),
    ]
    for cut in cuts:
        pairs: dict[tuple[_Actions, _Actions], float] = {}
        first: _Mixture = {}
        second: _Mixture = {}
        for actions, chance in mixture.items():
            head, tail = pair = cut(actions)
            pairs[pair] = pairs.get(pair, 0) + chance
            first[head] = first.get(head, 0) + chance
            second[tail] = second.get(tail, 0) + chance
        if (
            any(first)
            and any(second)
            and len(pairs) == len(first) * len(second)
            and all(
                math.isclose(first[head] * second[tail], chance, rel_tol=1e-13)
                for (head, tail), chance in pairs.items()
            )
        ):
            return first, second
    return None


def _cut_at(place: int, actions: _Actions) -> tuple[_Actions, _Actions]:
    return actions[:place], actions[place:]


def _cut_last_on(qubit: int, actions: _Actions) -> tuple[_Actions, _Actions]:
    """Split off what acts on `qubit` alone after everything that couples it to others."""
    head: list[_Action] = []
    tail: list[_Action] = []
    for action in actions:
        if action.qubits == (qubit,):
            tail.append(action)
            continue
        if qubit in action.qubits:
            head, tail = head + tail, []
        head.append(action)
    return tuple(head), tuple(tail)


def _followed_by(earlier: Matrices, later: Matrices, wires: Sequence[int]) -> Matrices:
    """The Kraus operators of one channel and then another, which acts on `wires` of the first."""
    size = earlier.shape[1]
    width = size.bit_length() - 1
    axes = [width - wire for wire in reversed(wires)]
    front = range(1, 1 + len(wires))
    tensor = np.moveaxis(earlier.reshape(-1, *(2,) * width, size), axes, front)
    products = later[:, None] @ tensor.reshape(len(earlier), later.shape[1], -1)
    rows: Any = np.moveaxis(products.reshape(-1, *tensor.shape[1:]), front, axes).reshape(
        -1, size**2
    )
    if len(rows) > size**2:  # No channel needs more, and a long sequence must not multiply them.
        rows = np.linalg.qr(rows, mode="r")
    return rows.reshape(-1, size, size)
