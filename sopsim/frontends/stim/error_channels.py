"""Stim's noise instructions as channels."""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import product
from typing import NamedTuple

from sopsim.circuits.channels import PauliChannel
from sopsim.errors import InputError
from sopsim.frontends.stim.targets import PhasedPauli

# Probabilities that were written with few digits may add up to a little more than 1.
_ROUNDING = 1e-7


class ErrorKind(NamedTuple):
    """The Paulis share one argument equally if it `is_uniform`, or else each has its own."""

    paulis: tuple[str, ...]
    is_uniform: bool
    is_heralded: bool = False


def _paulis(width: int) -> tuple[str, ...]:
    return tuple(map("".join, product("IXYZ", repeat=width)))[1:]


ERROR_KINDS = {
    **{f"{letter}_ERROR": ErrorKind((letter,), True) for letter in "XYZ"},
    **{f"DEPOLARIZE{width}": ErrorKind(_paulis(width), True) for width in (1, 2, 3)},
    "PAULI_CHANNEL_1": ErrorKind(_paulis(1), False),
    "PAULI_CHANNEL_2": ErrorKind(_paulis(2), False),
    "PAULI_CHANNEL_3": ErrorKind(_paulis(3), False),
    "HERALDED_ERASE": ErrorKind(tuple("IXYZ"), True, True),
    "HERALDED_PAULI_CHANNEL_1": ErrorKind(tuple("IXYZ"), False, True),
}


def check_probabilities(chances: Sequence[float]) -> None:
    """Of outcomes that exclude each other."""
    if wrong := [chance for chance in chances if not 0 <= chance <= 1]:
        raise InputError(f"a probability must be from 0 to 1, not {wrong[0]}")
    if (total := math.fsum(chances)) > 1 + _ROUNDING:
        raise InputError(f"the probabilities add up to {total}, which is more than 1")


@lru_cache(maxsize=256)
def error_channel(kind: ErrorKind, arguments: tuple[float, ...]) -> PauliChannel:
    check_probabilities(arguments)
    count, total = len(kind.paulis), max(math.fsum(arguments), 1.0)
    chances = [arguments[0] / count] * count if kind.is_uniform else arguments
    kept = {pauli: p / total for pauli, p in zip(kind.paulis, chances, strict=True) if p}
    heralds = (1,) * len(kept) if kind.is_heralded else ()
    width = len(kind.paulis[0])
    return PauliChannel(width, tuple(kept), tuple(kept.values()), int(kind.is_heralded), heralds)


def correlated_channel(
    errors: Sequence[tuple[float, PhasedPauli]], is_flagged: bool
) -> tuple[PauliChannel, list[int]]:
    """Errors of which each may happen only if none before it did, and the qubits that they hit."""
    qubits = sorted({qubit for _, error in errors for qubit in error.letters})
    paulis, chances, none_yet = [], [], 1.0
    for chance, error in errors:
        paulis.append("".join(error.letters.get(qubit, "I") for qubit in qubits))
        chances.append(none_yet * chance)
        none_yet *= 1 - chance
    flags = (1,) * len(errors) if is_flagged else ()
    return PauliChannel(len(qubits), tuple(paulis), tuple(chances), int(is_flagged), flags), qubits
