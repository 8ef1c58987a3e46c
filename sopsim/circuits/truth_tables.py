"""Boolean functions and permutations that are given as tables, as controlled X gates.

The first wire is the lowest bit of an index. No scratch wire is needed.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sopsim.circuits.gates import literal
from sopsim.circuits.writer import GateWriter

Indices = NDArray[np.int64]
# A product of literals, on wires that are numbered as the bits of a table's index.
Conjunction = tuple[int, ...]

# Up to this many variables every choice of expansion is tried, and above it one is guessed.
_SEARCHED_VARIABLES = 8


def write_permutation(
    writer: GateWriter, images: ArrayLike, wires: Sequence[int], controls: Sequence[int] = ()
) -> None:
    """Send basis state i to `images[i]`. An affine map needs no gate with two controls.

    Any permutation is a flip of one bit by a function of the others, then a permutation that
    keeps that bit, then another such flip, as in a Beneš network. So each bit flips at most twice.
    """
    images = np.array(images, np.int64)
    states = np.arange(len(images))
    last_flips = []
    while changed := int(np.bitwise_or.reduce(images ^ states)):
        masks = [1 << bit for bit in reversed(range(len(wires))) if (changed >> bit) & 1]
        # A bit that nothing else depends on, such as the top of a sum, needs only one flip.
        mask = next((m for m in masks if (images[states ^ m] == images ^ m).all()), masks[0])
        middle = np.where(_sides(images, mask), mask, 0)
        inputs, outputs = (states & ~mask) | middle, (images & ~mask) | middle
        _write_flip(writer, inputs != states, mask, wires, controls)
        flipped = np.empty(len(images), bool)
        flipped[images] = outputs != images
        last_flips.append((flipped, mask))
        images[inputs] = outputs
    for flipped, mask in reversed(last_flips):
        _write_flip(writer, flipped, mask, wires, controls)


def _sides(images: Indices, mask: int) -> NDArray[np.bool_]:
    """Two classes of states, which part every pair that differs only in `mask` before or after."""
    states = np.arange(len(images))
    sources = np.empty_like(images)
    sources[images] = states
    # Two such differences in a row lead to a state of the same class.
    least, step = states, sources[images[states ^ mask] ^ mask]
    while ((lower := np.minimum(least, least[step])) != least).any():
        least, step = lower, step[step]
    return least > least[states ^ mask]


def _write_flip(
    writer: GateWriter,
    where: NDArray[np.bool_],
    mask: int,
    wires: Sequence[int],
    controls: Sequence[int],
) -> None:
    """Flip the bit `mask` in the states `where`, which do not depend on that bit."""
    bit = mask.bit_length() - 1
    others = [*wires[:bit], *wires[bit + 1 :]]
    for product in exclusive_products(where.reshape(-1, 2, mask)[:, 0].ravel(), writer.check):
        moved = (2 * others[factor >> 1] + (factor & 1) for factor in product)
        writer.x(wires[bit], (*controls, *moved))


def exclusive_products(table: ArrayLike, check: Callable[[], None]) -> list[Conjunction]:
    """A few products whose exclusive or is the function that has this truth table.

    With f = f0 where the top variable v is 0 and f1 where it is 1, and d = f0 ⊕ f1, f is any of
    f0 ⊕ v·d, f1 ⊕ ¬v·d and ¬v·f0 ⊕ v·f1. Each step takes the shortest.
    """
    known: dict[tuple[int, int], list[Conjunction]] = {}

    def expand(function: int, count: int) -> list[Conjunction]:
        if not function or not count:
            return [()] * function
        if (function, count) in known:
            return known[function, count]
        half = 1 << (count - 1)
        low, high = function & ((1 << half) - 1), function >> half
        parts = low, high, low ^ high
        if count > _SEARCHED_VARIABLES:
            check()
            costs = [min(part.bit_count(), half + 1 - part.bit_count()) for part in parts]
        else:
            costs = [len(expand(part, count - 1)) for part in parts]
        one, zero = (literal(count - 1),), (literal(count - 1, 0),)
        # Each leaves out one of the parts. Between equals, the first has the fewest literals.
        choices: list[tuple[int, list[tuple[int, Conjunction]]]] = [
            (costs[1], [(low, ()), (parts[2], one)]),
            (costs[0], [(high, ()), (parts[2], zero)]),
            (costs[2], [(low, zero), (high, one)]),
        ]
        _, terms = max(choices, key=lambda choice: choice[0])
        known[function, count] = [
            product + factor for part, factor in terms for product in expand(part, count - 1)
        ]
        return known[function, count]

    values = np.asarray(table, bool)
    packed = int.from_bytes(np.packbits(values, bitorder="little").tobytes(), "little")
    return expand(packed, len(values).bit_length() - 1)
