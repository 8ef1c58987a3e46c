"""Channels in the forms that the forward pass draws them in."""

from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sopsim.circuits.channels import KrausChannel, PauliChannel

_ROUNDING = 1e-15
_PAULIS = {"X": np.array([[0, 1], [1, 0]]), "Z": np.diag([1, -1])}


class FaultForm(NamedTuple):
    """A Pauli channel. Outcome i is the product of the generators in `outcomes[i]`.

    The generators are X on `x_wires`, then Z on `z_wires`, then a flip of each of the channel's
    bits. The likeliest outcome, `usual`, is always applied and the others are relative to it.
    """

    x_wires: tuple[int, ...]
    z_wires: tuple[int, ...]
    usual: tuple[int, ...]
    outcomes: NDArray[np.bool_]
    chances: NDArray[np.float64]


def fault_form(channel: PauliChannel) -> FaultForm:
    listed = [i for i, chance in enumerate(channel.probabilities) if chance > 0]
    paulis = [channel.paulis[i] for i in listed]
    wires = range(channel.num_wires)
    x_wires = tuple(w for w in wires if any(pauli[w] in "XY" for pauli in paulis))
    z_wires = tuple(w for w in wires if any(pauli[w] in "ZY" for pauli in paulis))
    table = [
        [pauli[w] in "XY" for w in x_wires]
        + [pauli[w] in "ZY" for w in z_wires]
        + [bool((channel.records[i] >> bit) & 1) for bit in range(channel.num_bits)]
        for i, pauli in zip(listed, paulis, strict=True)
    ]
    outcomes = np.array([[False] * (len(x_wires + z_wires) + channel.num_bits), *table], bool)
    chances = np.array([0.0, *(channel.probabilities[i] for i in listed)])
    chances[0] = max(1 - chances.sum(), 0)
    usual = outcomes[chances.argmax()].copy()
    outcomes ^= usual
    kept = outcomes.any(axis=1) & (chances > 0)
    return FaultForm(
        x_wires, z_wires, tuple(np.flatnonzero(usual).tolist()), outcomes[kept], chances[kept]
    )


class KrausForm(NamedTuple):
    """Operator `indices[i]` is a sum of products of `axes`, and then X on the wires in `flips[i]`.

    `numbers` holds, by outcome and by subset of the axes, the real and imaginary part of the
    operator's coefficient, and the coefficient of K†K. Where the axes are all Z, `chances` gives
    each outcome's probability by basis state.
    """

    axes: tuple[tuple[int, str], ...]
    indices: tuple[int, ...]
    flips: tuple[int, ...]
    numbers: NDArray[np.float64]
    chances: NDArray[np.float64] | None


def kraus_form(channel: KrausChannel) -> KrausForm:
    weights = (abs(channel.operators) ** 2).sum(axis=(1, 2))
    indices = [i for i in np.argsort(-weights, kind="stable").tolist() if weights[i] > 0]
    operators, states = channel.operators[indices], np.arange(1 << channel.num_wires)
    largest = abs(operators).reshape(len(indices), -1).argmax(axis=1)
    flips = (largest // len(states)) ^ (largest % len(states))
    unflipped = np.array([k[states ^ flip] for k, flip in zip(operators, flips, strict=True)])
    is_diagonal = abs(unflipped * (1 - np.eye(len(states)))).max() < _ROUNDING
    axes = tuple((w, a) for w in range(channel.num_wires) for a in ("Z" if is_diagonal else "XZ"))
    products = np.array([_product(axes, s, channel.num_wires) for s in range(1 << len(axes))])
    effects = unflipped.conj().transpose(0, 2, 1) @ unflipped
    parts = np.einsum("sij,kji->ks", products, unflipped) / len(states)
    # With its own phase taken out, an operator such as damping's has real coefficients.
    leading = parts[np.arange(len(parts)), abs(parts).argmax(axis=1)]
    parts *= (abs(leading) / leading)[:, None]
    seen = np.einsum("sij,kji->ks", products, effects).real / len(states)
    numbers = np.stack((parts.real, parts.imag, seen), axis=-1)
    numbers[abs(numbers) < _ROUNDING * abs(numbers).max(axis=1, keepdims=True)] = 0
    numbers[abs(parts.imag).max(axis=1) < _ROUNDING * abs(leading), :, 1] = 0
    chances = np.einsum("kii->ik", effects).real if is_diagonal else None
    return KrausForm(axes, tuple(indices), tuple(flips.tolist()), numbers, chances)


def _product(axes: tuple[tuple[int, str], ...], subset: int, num_wires: int) -> NDArray[np.generic]:
    """The chosen axes multiplied in order, times i if that makes the product Hermitian."""
    factors = [np.eye(2, dtype=complex)] * num_wires
    for place, (wire, axis) in enumerate(axes):
        if (subset >> place) & 1:
            factors[wire] = factors[wire] @ _PAULIS[axis]
    product = reduce(np.kron, factors[::-1], np.eye(1))
    return product if np.array_equal(product, product.conj().T) else 1j * product
