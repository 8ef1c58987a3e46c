"""Channels in the forms that the forward pass draws them in."""

from functools import cache, reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sopsim.bit_arrays import set_bits
from sopsim.circuits.channels import KrausChannel, PauliChannel

_ROUNDING = 1e-15
_PAULIS = {"X": np.array([[0, 1], [1, 0]]), "Z": np.diag([1, -1])}
_TO_Z = {
    "X": np.array([[1, 1], [1, -1]]) / 2**0.5,
    "Y": np.array([[1, -1j], [1, 1j]]) / 2**0.5,
    "Z": np.eye(2),
}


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


class ClassicalForm(NamedTuple):
    """A channel as seen by measurements in a fixed basis, where it only moves basis states about.

    Outcome j flips the wires in `flips[j]` and reports the operator `indices[j]`. It has the
    probability `chances[i, j]` in the basis state i.
    """

    flips: tuple[int, ...]
    indices: tuple[int, ...]
    chances: NDArray[np.float64]


def classical_form(channel: KrausChannel, bases: str) -> ClassicalForm | None:
    """`bases` has X, Y or Z for each wire. None if coherence between basis states shows."""
    turn = reduce(np.kron, [_TO_Z[basis] for basis in reversed(bases)])
    operators = turn @ channel.operators @ turn.conj().T
    # By operator and final state, the effect whose mean is their probability.
    effects = operators.conj()[:, :, :, None] * operators[:, :, None, :]
    if not channel.num_bits:
        effects = effects.sum(axis=0, keepdims=True)
    states = np.arange(len(turn))
    if abs(effects[:, :, states[:, None] != states]).max() > _ROUNDING:
        return None
    chances = effects[:, states[:, None] ^ states, states, states].real.reshape(-1, len(states)).T
    order = [j for j in np.argsort(-chances.sum(axis=0)).tolist() if chances[:, j].any()]
    flips, indices = [j % len(states) for j in order], [j // len(states) for j in order]
    return ClassicalForm(tuple(flips), tuple(indices), np.ascontiguousarray(chances[:, order]))


def as_faults(form: ClassicalForm, num_wires: int) -> PauliChannel | None:
    """The same flips as a Pauli channel, if their chances do not depend on the state."""
    if any(form.indices) or np.ptp(form.chances, axis=0).max() > _ROUNDING:
        return None
    paulis = ["".join("IX"[(flip >> w) & 1] for w in range(num_wires)) for flip in form.flips]
    return PauliChannel(num_wires, tuple(paulis), tuple(form.chances[0].tolist()))


class KrausForm(NamedTuple):
    """Operator `indices[j]` is a sum of products of `axes`, and then X on the wires in `flips[j]`.

    `numbers` holds, by outcome and by subset of the axes, the real and imaginary part of the
    operator's coefficient, and the coefficient of K†K.
    """

    flips: tuple[int, ...]
    indices: tuple[int, ...]
    axes: tuple[tuple[int, str], ...]
    numbers: NDArray[np.float64]


def kraus_form(channel: KrausChannel) -> KrausForm:
    weights = (abs(channel.operators) ** 2).sum(axis=(1, 2))
    indices = [i for i in np.argsort(-weights, kind="stable").tolist() if weights[i] > 0]
    operators, states = channel.operators[indices], np.arange(1 << channel.num_wires)
    largest = abs(operators).reshape(len(indices), -1).argmax(axis=1)
    flips = (largest // len(states)) ^ (largest % len(states))
    unflipped = operators[np.arange(len(flips))[:, None], flips[:, None] ^ states]
    is_diagonal = abs(unflipped[:, states[:, None] != states]).max() < _ROUNDING
    axes = tuple((w, a) for w in range(channel.num_wires) for a in ("Z" if is_diagonal else "XZ"))
    products = _products(axes, channel.num_wires) / len(states)
    parts = np.einsum("sij,kji->ks", products, unflipped)
    # With its own phase taken out, an operator such as damping's has real coefficients.
    leading = parts[np.arange(len(parts)), abs(parts).argmax(axis=1), None]
    parts *= abs(leading) / leading
    effects = np.einsum("sij,kmj,kmi->ks", products, unflipped.conj(), unflipped).real
    numbers = np.stack((parts.real, parts.imag, effects), axis=-1)
    scales = abs(leading[:, :, None]) ** [1, 1, 2]
    numbers[abs(numbers) < _ROUNDING * scales] = 0
    return KrausForm(tuple(flips.tolist()), tuple(indices), axes, numbers)


@cache
def _products(axes: tuple[tuple[int, str], ...], num_wires: int) -> NDArray[np.complex128]:
    """Each subset of the axes multiplied in order, times i if that makes the product Hermitian."""
    products = []
    for subset in range(1 << len(axes)):
        factors = [np.eye(2, dtype=complex)] * num_wires
        for wire, axis in (axes[place] for place in set_bits(subset)):
            factors[wire] = factors[wire] @ _PAULIS[axis]
        product = reduce(np.kron, factors[::-1])
        products.append(product if np.array_equal(product, product.conj().T) else 1j * product)
    return np.array(products)
