"""In-place passes over large tables, by tiles. A modulus of 0 stands for complex numbers."""

from typing import Any

import numpy as np

from sopsim.kernels.extensions.references import by_reference
from sopsim.kernels.extensions.simd import LINE, load, negated_where, permuted, store
from sopsim.kernels.jit import helper, kernel
from sopsim.kernels.joins.small_joins import Table, rescale, residue
from sopsim.kernels.joins.tile_copy import (
    NextTile,
    TiledTable,
    fetch_ahead,
    gather,
    next_tile,
    scatter,
)
from sopsim.kernels.words import Reals, popcount

_MAGNITUDE_BITS = (1 << 63) - 1


@kernel
def settle(reals: Reals, modulus: float) -> float:
    """Reduce residues, or else return the largest magnitude."""
    if modulus:
        for j in range(len(reals)):
            reals[j] = residue(reals[j], modulus)
        return 1.0
    # Non-negative doubles order as their bits do, and an integer maximum vectorises.
    largest: Any = 0
    for j in range(len(reals)):
        largest = max(largest, np.float64(reals[j]).view(np.int64) & _MAGNITUDE_BITS)
    return float(np.int64(largest).view(np.float64))


@kernel
def renormalise(table: Table, size: float) -> int:
    return rescale(table, size)


@helper
def _butterflies(tile: Reals, strides: int, ahead: NextTile) -> None:
    """The Walsh–Hadamard transform along each index bit in `strides`, two bits a pass."""
    fetched, pace = 0, 8 // max(popcount(strides), 2) + 1
    while strides:
        low = strides & -strides
        strides ^= low
        high = strides & -strides
        if low >= LINE and high:
            strides ^= high
            at, fixed = 0, low | high | (LINE - 1)
            while at < len(tile):
                a, b = load(tile, at), load(tile, at + low)
                c, d = load(tile, at + high), load(tile, at + low + high)
                a, b, c, d = a + b, a - b, c + d, c - d
                store(tile, at, a + c)
                store(tile, at + low, b + d)
                store(tile, at + high, a - c)
                store(tile, at + low + high, b - d)
                fetched = fetch_ahead(ahead, fetched, pace)
                at = ((at | fixed) + 1) & ~fixed
        elif low >= LINE:
            at, fixed = 0, low | (LINE - 1)
            while at < len(tile):
                a, b = load(tile, at), load(tile, at + low)
                store(tile, at, a + b)
                store(tile, at + low, a - b)
                at = ((at | fixed) + 1) & ~fixed
        elif len(tile) >= LINE:
            uppers = 0b11001100 if low == 2 else 0b11110000
            for at in range(0, len(tile), LINE):
                a = load(tile, at)
                store(tile, at, permuted(a, low) + negated_where(a, uppers))
        else:
            for at in range(len(tile)):
                if at & low:
                    x, y = tile[at - low], tile[at]
                    tile[at - low], tile[at] = x + y, x - y


@kernel
def transform(
    tiled: TiledTable, tile: Reals, first: int, end: int, strides: int, modulus: float
) -> None:
    """In place, Fourier transform the tiles from `first` to `end` along the bits in `strides`."""
    table = by_reference(tiled)
    for number in range(first, end):
        gather(tile, tiled, number)
        _butterflies(tile, strides, next_tile(table, (number + 1) * len(tile)))
        if modulus:
            settle(tile, modulus)
        scatter(tile, table, number)
