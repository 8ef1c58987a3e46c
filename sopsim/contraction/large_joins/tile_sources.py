"""A large table with a walk over it, in the form that the kernels take."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sopsim.bit_arrays import Words
from sopsim.echelon import Echelon
from sopsim.kernels.extensions.simd import LINE
from sopsim.kernels.joins import tile_copy
from sopsim.kernels.joins.small_joins import Table
from sopsim.kernels.joins.tile_copy import Reals
from sopsim.planning.tiling import Walk
from sopsim.runtime.machine import empty_lines

_LINE_BITS = 3
_CACHED_BYTES = 1 << 22  # a smaller table is not worth fetching ahead
_TO_IMAGINARY = np.array([[1], [0]])
_SHIFT = 32  # a step of a copy is one integer: its address in the table, above that in the tile
_IN_TILE = (1 << _SHIFT) - 1


def reals_of(table: Table) -> Reals:
    return table.reshape(-1).view(np.float64)


def empty_table(count: int) -> Table:
    """A table that starts on a cache line."""
    return empty_lines(2 * count).view(np.complex128)


def _copy_order(addresses: list[int], granule_bits: int) -> Words:
    """Finish a line on either side before going on, and then follow the table's addresses."""
    steps = [address << _SHIFT | 1 << i for i, address in enumerate(addresses)][granule_bits:]
    by_address = Echelon(-1 << _SHIFT + granule_bits, steps)
    ascending, short = by_address.vanishing + by_address.ascending(), _LINE_BITS - granule_bits
    chosen = Echelon(_IN_TILE)
    order = [step for step in steps[:short] + ascending if chosen.add(step)]
    return np.array(
        [[step >> _SHIFT for step in order], [step & _IN_TILE for step in order]], np.int64
    )


class Source(NamedTuple):
    reals: Reals
    steps: Words
    guide: Words
    origin: int

    @staticmethod
    def of(table: Table, walk: Walk, tile_bits: int) -> Source:
        steps, origin = np.concatenate((_TO_IMAGINARY, 2 * walk.steps), axis=1), 2 * walk.origin
        addresses = steps[tile_copy.ADDRESS, : tile_bits + 1].tolist()
        granule_bits = _LINE_BITS if addresses[:_LINE_BITS] == [1, 2, 4] else 1
        guide = np.empty(tile_copy.GUIDE_SHAPE, np.int64)
        tile_copy.write_guide(steps, _copy_order(addresses, granule_bits), 1 << granule_bits, guide)
        return Source(reals_of(table), steps, guide, origin)

    def lines(self, tile: Reals) -> Words:
        """The cache lines that a tile touches, relative to its first, roughly in address order."""
        offsets = np.zeros(1, np.int64)
        if self.reals.nbytes > _CACHED_BYTES:
            steps = self.steps[tile_copy.ADDRESS, : len(tile).bit_length() - 1]
            for step in Echelon(-LINE, steps.tolist()).reduced().values():
                offsets = np.concatenate((offsets, offsets ^ step))
        return offsets

    def gather(self, tile: Table, index: int) -> None:
        reals = reals_of(tile)
        tile_copy.gather(reals, *self, index * len(reals))
