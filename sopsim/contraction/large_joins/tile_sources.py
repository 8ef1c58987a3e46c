"""A large table in another order, in the form that the kernels take."""

from functools import lru_cache

import numpy as np

from sopsim.bit_arrays import Words
from sopsim.echelon import Echelon
from sopsim.kernels.extensions.simd import LINE
from sopsim.kernels.joins.small_joins import Table
from sopsim.kernels.joins.tile_copy import RUN, TiledTable, prepare_copies
from sopsim.kernels.words import Reals
from sopsim.planning.tiling import Addressing
from sopsim.runtime.machine import empty_lines

_LINE_BITS = 3
_CACHED_BYTES = 1 << 22  # a smaller table is not worth fetching ahead
_IN_TABLE = 32  # a granule is one integer: its address in the table from this bit, over the tile's
_IN_TILE = (1 << _IN_TABLE) - 1


def reals_of(table: Table) -> Reals:
    return table.reshape(-1).view(np.float64)


def empty_table(count: int) -> Table:
    """A table that starts on a cache line."""
    return empty_lines(2 * count).view(np.complex128)


@lru_cache(maxsize=4096)  # A join that is repeated asks for the same orders every time.
def _copy_order(addresses: tuple[int, ...], granule_bits: int) -> Words:
    """Finish a cache line on either side before going on, and then follow the table's addresses."""
    basis = [(address << _IN_TABLE) | (1 << i) for i, address in enumerate(addresses)][
        granule_bits:
    ]
    by_address = Echelon(-1 << (_IN_TABLE + granule_bits), basis)
    preferred = basis[: _LINE_BITS - granule_bits] + by_address.vanishing + by_address.ascending()
    chosen = Echelon(_IN_TILE)
    order = [granule for granule in preferred if chosen.add(granule)]
    return np.array([[g >> _IN_TABLE for g in order], [g & _IN_TILE for g in order]], np.int64)


def _cache_lines(addresses: list[int]) -> Words:
    """Those in the span of these addresses, roughly in ascending order."""
    offsets = np.zeros(1, np.int64)
    for address in Echelon(-LINE, addresses).reduced().values():
        offsets = np.concatenate((offsets, offsets ^ address))
    return offsets


def tiled(table: Table, addressing: Addressing, tile_bits: int, fetches_ahead: bool) -> TiledTable:
    """In doubles, where `addressing` counts in entries."""
    addresses = [1, *(2 * address for address in addressing.addresses)]
    in_tile = addresses[: tile_bits + 1]
    granule_bits = _LINE_BITS if in_tile[:_LINE_BITS] == [1, 2, 4] else 1
    within_run, between_runs = np.empty((2, 2, RUN), np.int64)
    result = TiledTable(
        reals=reals_of(table),
        origin=2 * addressing.origin,
        addresses=np.array(addresses, np.int64),
        signs=2 * np.array([0, *addressing.signs], np.int64),
        granule=1 << granule_bits,
        copy_order=_copy_order(tuple(in_tile), granule_bits),
        cache_lines=_cache_lines(in_tile if fetches_ahead and table.nbytes > _CACHED_BYTES else []),
        within_run=within_run,
        between_runs=between_runs,
        run_signs=np.empty(RUN, np.int64),
    )
    prepare_copies(result)
    return result
