"""Checking channels, and writing each as a short sequence of the cheapest channels that equal it.

Only rounding is ever dropped: a number counts as zero if it is within a few ulps of the numbers
that were added up to give it.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sopsim.circuits.channels import Channel, KrausChannel, PauliChannel
from sopsim.errors import InputError

Matrices = NDArray[np.complex128]

PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
# How far from 1 a total probability may be. Both frameworks accept 1e-8 in each of its terms.
_TOLERANCE = 1e-7
_ROUNDING = 16 * np.finfo(float).eps
# A Choi matrix has 16^wires entries, so a wider channel keeps the operators that it came with.
_MOST_CHOI_WIRES = 4


class ChannelFactor(NamedTuple):
    """A channel on some wires, given by position, of the channel that it is a part of."""

    channel: Channel
    wires: tuple[int, ...]


def moved(factors: Iterable[ChannelFactor], wires: Sequence[int]) -> list[ChannelFactor]:
    return [ChannelFactor(channel, tuple(wires[w] for w in own)) for channel, own in factors]


def checked_probabilities(values: Any, what: str) -> NDArray[np.float64]:
    """Probabilities whose last axis adds up to 1, with any rounding taken out."""
    chances = np.asarray(values, float)
    outside = ~((chances >= -_TOLERANCE) & (chances <= 1 + _TOLERANCE))
    if outside.any():
        raise InputError(f"{what} has the probability {chances[outside][0]}, outside [0, 1]")
    totals = chances.sum(axis=-1)
    if (wrong := np.abs(totals - 1) > _TOLERANCE).any():
        raise InputError(f"the probabilities of {what} add up to {totals[wrong].flat[0]}, not to 1")
    chances = chances.clip(0, 1)
    return chances / chances.sum(axis=-1, keepdims=True)


def checked_misreading(matrix: Any, num_bits: int, what: str) -> NDArray[np.float64]:
    """The `chances` of a `Misread`."""
    if np.shape(matrix) != (1 << num_bits, 1 << num_bits):
        raise InputError(f"{what} on {num_bits} bits must have {1 << num_bits} rows and columns")
    return checked_probabilities(matrix, f"a row of {what}")


def checked_operators(matrices: Any, num_wires: int, what: str) -> Matrices:
    """Kraus operators that preserve the trace, with any rounding taken out."""
    size = 1 << num_wires
    if not len(matrices) or any(np.shape(matrix) != (size, size) for matrix in matrices):
        raise InputError(f"{what} needs Kraus operators of {size} rows and columns")
    operators = np.array(matrices, np.complex128)
    excess = np.einsum("kab,kac->bc", operators.conj(), operators) - np.eye(size)
    if not (error := np.abs(excess).max()) <= _TOLERANCE:
        raise InputError(
            f"{what} does not preserve the trace: the sum of K†K over its Kraus operators "
            f"differs from the identity by {error:.3g}"
        )
    if error > _ROUNDING:
        operators = operators @ (np.eye(size) - excess / 2)
    return _without_rounding(operators, np.abs(operators).max(axis=(1, 2), keepdims=True))


def pauli_factors(paulis: Sequence[str], probabilities: Any, what: str) -> list[ChannelFactor]:
    """A mixture of Paulis, identity included, on just the wires that it touches."""
    chances: dict[str, float] = {}
    checked = checked_probabilities(probabilities, what).tolist()
    for pauli, chance in zip(paulis, checked, strict=True):
        if chance and pauli.strip("I"):
            chances[pauli] = chances.get(pauli, 0) + chance
    wires = tuple(w for w, column in enumerate(zip(*chances, strict=True)) if set(column) != {"I"})
    if not wires:
        return []
    letters = tuple("".join(pauli[w] for w in wires) for pauli in chances)
    return [ChannelFactor(PauliChannel(len(wires), letters, tuple(chances.values())), wires)]


def kraus_factors(matrices: Any, num_wires: int, what: str) -> list[ChannelFactor]:
    """Any channel. Wire 0 is the lowest bit of a matrix index."""
    operators = checked_operators(matrices, num_wires, what)
    if not num_wires:
        return []
    if num_wires > _MOST_CHOI_WIRES:
        if (mixture := _as_pauli_mixture(operators)) is not None:
            return pauli_factors(*mixture, what)
        return [ChannelFactor(KrausChannel(num_wires, operators), tuple(range(num_wires)))]
    # The channel is a mixture of Paulis if its matrix in their basis is diagonal.
    process = _gram(pauli_terms(operators))
    weights = process.diagonal().real
    if np.abs(process - np.diag(weights)).max() <= _ROUNDING:
        return pauli_factors([pauli_name(i, num_wires) for i in range(len(weights))], weights, what)
    choi = _gram(operators.reshape(len(operators), -1))
    if num_wires == 1:
        return _relaxation(choi, what) or [ChannelFactor(KrausChannel(1, _sparsest(choi)), (0,))]
    for wire in range(num_wires):
        if (parts := _tensor_factors(choi, num_wires, wire)) is not None:
            others = [w for w in range(num_wires) if w != wire]
            return [
                *moved(kraus_factors(_sparsest(parts[0]), 1, what), [wire]),
                *moved(kraus_factors(_sparsest(parts[1]), len(others), what), others),
            ]
    return [ChannelFactor(KrausChannel(num_wires, _sparsest(choi)), tuple(range(num_wires)))]


def recording_channel(matrices: Any, num_wires: int, what: str) -> Channel:
    """A channel that writes the index of its operator to bits, so no operator may change."""
    operators = checked_operators(matrices, num_wires, what)
    num_bits = max((len(operators) - 1).bit_length(), 1)
    if (mixture := _as_pauli_mixture(operators)) is None:
        return KrausChannel(num_wires, operators, num_bits)
    paulis, chances = mixture
    # What is left over does nothing and records 0.
    listed = [i for i, chance in enumerate(chances) if chance and (i or paulis[i].strip("I"))]
    return PauliChannel(
        num_wires,
        tuple(paulis[i] for i in listed),
        tuple(chances[i] for i in listed),
        num_bits,
        tuple(listed),
    )


def pauli_name(index: int, num_wires: int) -> str:
    """The Pauli that has an index in `pauli_terms`: each wire has two bits of it."""
    return "".join("IXYZ"[(index >> (2 * wire)) & 3] for wire in range(num_wires))


def pauli_matrix(pauli: str) -> Matrices:
    """Letter 0 acts on the lowest bit of an index."""
    factors = (PAULIS["IXYZ".index(letter)] for letter in reversed(pauli))
    one: Any = np.ones((1, 1), np.complex128)
    return reduce(np.kron, factors, one)


def pauli_terms(operators: Matrices) -> Matrices:
    """Row i holds the coefficients of operator i as a sum of Paulis."""
    terms = operators[:, None]
    while (half := terms.shape[-1] // 2) >= 1:
        blocks = terms.reshape(len(operators), -1, 2, half, 2, half)
        terms = np.einsum("pba,kqaibj->kqpij", PAULIS / 2, blocks)
    terms = terms.reshape(len(operators), -1)
    return _without_rounding(terms, np.abs(terms).max(axis=1, keepdims=True))


def _without_rounding(values: Matrices, scale: Any) -> Matrices:
    return np.where(np.abs(values) <= _ROUNDING * scale, 0, values)


def _gram(rows: Matrices) -> Matrices:
    return _without_rounding(rows.T @ rows.conj(), np.abs(rows.T) @ np.abs(rows))


def _as_pauli_mixture(operators: Matrices) -> tuple[list[str], list[float]] | None:
    """Each operator's Pauli and probability, if each is a multiple of a Pauli."""
    sizes = np.abs(pauli_terms(operators))
    if np.count_nonzero(sizes, axis=1).max() > 1:
        return None
    num_wires = operators.shape[1].bit_length() - 1
    paulis = [pauli_name(index, num_wires) for index in sizes.argmax(axis=1).tolist()]
    return paulis, (sizes.max(axis=1) ** 2).tolist()


def _sparsest(choi: Matrices) -> Matrices:
    """Kraus operators by Cholesky's method: as few as can be, each with more zeros than the last.

    Unlike eigenvectors, they never mix entries that the channel keeps apart.
    """
    rest, scale, columns = choi, np.abs(choi), []
    while (weights := rest.diagonal().real).max() > 0:
        pivot = int(weights.argmax())
        columns.append(rest[:, pivot] / math.sqrt(weights[pivot]))
        removed = np.outer(columns[-1], columns[-1].conj())
        scale = scale + np.abs(removed)
        rest = _without_rounding(rest - removed, scale)
        spent = rest.diagonal().real <= 0
        spent[pivot] = True
        rest[spent] = rest[:, spent] = 0
    size = math.isqrt(len(choi))
    return np.array(columns).reshape(-1, size, size)


def _relaxation(choi: Matrices, what: str) -> list[ChannelFactor]:
    """Dephasing and then jumps between 0 and 1, or nothing if the channel is not of that kind."""
    pattern = np.eye(4, dtype=bool)
    pattern[0, 3] = pattern[3, 0] = True
    coherence = choi[0, 3].real
    if choi[~pattern].any() or abs(choi[0, 3].imag) > _ROUNDING:
        return []
    stay_low, down, up, stay_high = choi.diagonal().real.tolist()
    unharmed = stay_high - up
    if abs(coherence) <= unharmed + _ROUNDING:
        # With enough dephasing the jumps are resets at random times, which a stabilizer survives.
        unharmed = max(unharmed, 0)
        squares = [[unharmed, 0, 0, unharmed], *np.diag([down, down, up, up])]
    else:
        unharmed = math.sqrt(stay_low * stay_high)
        squares = [[stay_low, 0, 0, stay_high], [0, down, 0, 0], [0, 0, up, 0]]
    operators = np.sqrt(np.array([row for row in squares if any(row)], np.complex128))
    flip = (1 - coherence / unharmed) / 2 if unharmed - coherence > _ROUNDING and unharmed else 0
    return [
        *pauli_factors(["I", "Z"], [1 - flip, flip], what),
        ChannelFactor(KrausChannel(1, operators.reshape(-1, 2, 2)), (0,)),
    ]


def _tensor_factors(choi: Matrices, num_wires: int, wire: int) -> tuple[Matrices, Matrices] | None:
    """The Choi matrices on `wire` and on the other wires, if the two are independent."""
    axes = [index * num_wires + (num_wires - 1 - wire) for index in range(4)]
    joint = np.moveaxis(choi.reshape((2,) * (4 * num_wires)), axes, range(4))
    size = len(choi) // 4
    joint = joint.reshape(4, 4, size, size)
    own = np.einsum("abii->ab", joint) / math.isqrt(size)
    others = np.einsum("aaij->ij", joint) / 2
    apart = np.abs(np.multiply.outer(own, others) - joint) <= _ROUNDING * np.abs(joint)
    return (own, others) if apart.all() else None
