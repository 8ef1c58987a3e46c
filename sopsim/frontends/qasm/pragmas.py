"""Amazon Braket's pragmas for a matrix and for noise. No other pragma changes the circuit."""

import ast as python_ast
import re
from collections.abc import Callable, Sequence
from itertools import product
from math import sqrt
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sopsim.circuits.channels import Channel, KrausChannel, PauliChannel
from sopsim.circuits.synthesis import write_matrix
from sopsim.errors import InputError, UnsupportedError
from sopsim.frontends.expansion.forms import Form, Synthesised
from sopsim.limits import MAX_MATRIX_QUBITS, check_limit

_HARMLESS = re.compile(r"(?!braket\b)|braket\s+(?:verbatim|result)\b")
_OPERATION = re.compile(r"braket\s+(?:noise\s+(\w+)|unitary)\s*\((.*)\)([^()]*)")
# Braket's own bound on how far Kraus operators may be from preserving the trace.
_TRACE_TOLERANCE = 1e-5


def _evenly(letters: str, width: int) -> Callable[[float], PauliChannel]:
    paulis = tuple(map("".join, product(letters, repeat=width)))[1:]
    return lambda chance: PauliChannel(width, paulis, (chance / len(paulis),) * len(paulis))


def _damping(gamma: float, ground: float = 1.0) -> KrausChannel:
    down = np.array([[[1, 0], [0, sqrt(1 - gamma)]], [[0, sqrt(gamma)], [0, 0]]], complex)
    operators = np.concatenate([sqrt(ground) * down, sqrt(1 - ground) * down[:, ::-1, ::-1]])
    return KrausChannel(1, operators[operators.any(axis=(1, 2))])


# By name, the number of chances that each takes and its channel.
_CHANNELS: dict[str, tuple[int, Callable[..., Channel]]] = {
    "bit_flip": (1, _evenly("IX", 1)),
    "phase_flip": (1, _evenly("IZ", 1)),
    "depolarizing": (1, _evenly("IXYZ", 1)),
    "two_qubit_depolarizing": (1, _evenly("IXYZ", 2)),
    "two_qubit_dephasing": (1, _evenly("IZ", 2)),
    "pauli_channel": (3, lambda *chances: PauliChannel(1, ("X", "Y", "Z"), chances)),
    "phase_damping": (1, lambda gamma: _evenly("IZ", 1)((1 - sqrt(1 - gamma)) / 2)),
    "amplitude_damping": (1, _damping),
    "generalized_amplitude_damping": (2, _damping),
}


def operation_of(command: str) -> tuple[Form | Channel, list[str]] | None:
    """What a pragma does, if anything, and the text of each qubit that it does it to."""
    if _HARMLESS.match(command):
        return None
    found = _OPERATION.fullmatch(command)
    if found is None or found[1] not in (*_CHANNELS, "kraus", None):
        what = " ".join(re.findall(r"\w+", command)[:3])
        raise UnsupportedError(f"the pragma {what!r} is not known, and may change the result")
    name = found[1] or "unitary"
    # Braket's first qubit is the highest bit of a matrix's index.
    qubits = [qubit.strip() for qubit in found[3].split(",")][::-1]
    check_limit("qubits under one matrix", len(qubits), MAX_MATRIX_QUBITS)
    numbers = _numbers(found[2], name)
    if name in _CHANNELS:
        return _channel(name, numbers, len(qubits)), qubits
    size = 1 << len(qubits)
    if numbers.shape[1:] != (size, size) or (name == "unitary" and len(numbers) > 1):
        raise InputError(f"{name} on {len(qubits)} qubits needs a matrix of {size} by {size}")
    if name == "unitary":

        def write(writer: Any, wires: Sequence[int], controls: Sequence[int]) -> bool:
            return write_matrix(writer, numbers[0], wires, controls)

        return Synthesised(size * size, write), qubits
    total = np.einsum("kji,kjl->il", numbers.conj(), numbers)
    if not np.abs(total - np.eye(size)).max() <= _TRACE_TOLERANCE:
        raise InputError("these Kraus operators do not preserve the trace")
    return KrausChannel(len(qubits), numbers), qubits


def _numbers(text: str, name: str) -> NDArray[np.complex128]:
    try:
        return np.array(python_ast.literal_eval(re.sub(r"\s*im", "j", f"[{text}]")), complex)
    except (SyntaxError, TypeError, ValueError, OverflowError):
        raise InputError(f"the arguments of {name} must be plain numbers") from None


def _channel(name: str, numbers: NDArray[np.complex128], width: int) -> Channel:
    count, build = _CHANNELS[name]
    chances = numbers.real
    if (
        numbers.shape != (count,)
        or numbers.imag.any()
        or not ((chances >= 0) & (chances <= 1)).all()
    ):
        raise InputError(f"{name} takes {count} probabilities, from 0 to 1")
    channel = build(*chances.tolist())
    if sum(getattr(channel, "probabilities", ())) > 1 + 1e-12:
        raise InputError(f"the probabilities of {name} add up to more than 1")
    if channel.num_wires != width:
        raise InputError(f"{name} acts on {channel.num_wires} qubits, not {width}")
    return channel
