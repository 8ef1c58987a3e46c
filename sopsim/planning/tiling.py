"""Laying out a large join as in-place transforms, then gathered tiles and matrix products."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

from sopsim import costs
from sopsim.echelon import Echelon, cleared, combine
from sopsim.kernels.joins.small_joins import FOLD_BITS
from sopsim.kernels.joins.tile_products import ProductShape
from sopsim.planning.join_algebra import (
    FIELD,
    FIELD_BITS,
    LEFT,
    OUT,
    RIGHT,
    Fourier,
    Join,
    TableBasis,
    dual,
    field,
    form,
    odd,
    pairings,
)

TILE_BITS = 14  # a tile of this many entries stays in a core's cache, beside its product
MOST_TILE_BITS = 18  # the largest tile of a product of large matrices
_BLAS_BITS = 7  # BLAS wins once all three sizes are this large
ENTRIES_PER_LINE_BITS = 2
_LINE_BITS = 3  # entries this close together are fetched together


class Multiplier(Enum):
    """How the matrices in a tile are multiplied."""

    BLAS = auto()
    VECTORS = auto()  # in registers; all but a cache line's worth of columns come after the rows
    ENTRIES = auto()


class Addressing(NamedTuple):
    """A table in another order, with signs, as in a `TiledTable`, but counted in entries."""

    addresses: list[int]
    signs: list[int]
    origin: int = 0

    @property
    def rank(self) -> int:
        return len(self.addresses)


class Transform(NamedTuple):
    side: int
    addressing: Addressing
    strides: int  # the bits of a tile's index to transform along
    tile_bits: int


@dataclass(frozen=True)
class TiledJoin:
    """The left index runs through columns, inner, batch within a tile, and then through the tiles'
    inner, columns, batch. The right one has rows, inner, batch and then inner, rows, batch.
    The result is stored tile by tile, in the order columns, rows, batch.
    """

    transforms: list[Transform]
    left: Addressing
    right: Addressing
    tile: ProductShape
    tiles: ProductShape
    twos: int
    multiplier: Multiplier


@dataclass(frozen=True)
class RootLayout:
    """After the transforms, index c of `addressing` is canonical entry c, times ±2^twos."""

    transforms: list[Transform]
    addressing: Addressing
    twos: int
    negated: bool


def _transform(fourier: Fourier, rank: int) -> Transform:
    """A tile has the transform's directions and the lowest other addresses, in address order."""
    index_of = {address.bit_length() - 1: i for i, address in enumerate(fourier.addresses)}
    rest = [bit for bit in range(rank) if bit not in index_of]
    near = max(TILE_BITS - len(index_of), _LINE_BITS + 1)
    order = sorted([*rest[:near], *index_of])
    places = [1 << place for place, bit in enumerate(order) if bit in index_of]
    addresses, signs = [], []
    for bit in order + rest[near:]:
        i = index_of.get(bit)
        addresses.append(1 << bit if i is None else fourier.addresses[i])
        signs.append(0 if i is None else combine(places, fourier.signs[i]))
    return Transform(fourier.side, Addressing(addresses, signs), sum(places), len(order))


class _Axes(NamedTuple):
    batch: list[int]
    rows: list[int]
    inner: list[int]
    columns: list[int]


def _axes(join: Join) -> _Axes:
    """Rows do not move the left address, and columns do not move the right one."""
    found = []
    seen, rest = list(join.summed), join.stored
    for side in (LEFT, RIGHT):
        echelon = Echelon(FIELD << side, seen)
        echelon.vanishing = []
        rest = [d for d in rest if echelon.add(d)]
        found.append(echelon.vanishing)
        seen += echelon.vanishing
    rows, columns = found
    return _Axes(rest, rows, join.summed, columns)


def _cost(join: Join, axes: _Axes, ranks: dict[int, int]) -> float:
    batch, rows, inner, columns = (2.0 ** len(axis) for axis in axes)
    entries = batch * (inner * (rows + columns) + rows * columns)
    transformed = sum(2.0 ** ranks[fourier.side] for fourier in join.transforms)
    products = batch * rows * inner * columns
    return (
        costs.MOVED_ENTRY * entries
        + costs.TRANSFORMED_ENTRY * transformed
        + costs.TILED_PRODUCT * products
    )


def _cheapest(join: Join, ranks: dict[int, int]) -> tuple[Join, _Axes]:
    """Each kind of transform costs a pass over a table, and shrinks the product."""
    axes = _axes(join)
    cost = _cost(join, axes, ranks)
    best = cost, join, axes
    floor = costs.MOVED_ENTRY * (2.0 ** ranks[LEFT] + 2.0 ** ranks[RIGHT] + 2.0 ** len(join.stored))
    for side in (RIGHT, LEFT, *[None] * 8):
        if best[0] < 1.2 * floor + costs.TILED_LAYOUT / 10:
            break
        following = (
            join.with_convolution_as_product() if side is None else join.with_private_sums(side)
        )
        if following is not join:
            join, axes = following, _axes(following)
            best = min(best, (_cost(join, axes, ranks), join, axes), key=lambda entry: entry[0])
        elif side is None:
            break
    return best[1:]


def _ascending(directions: list[int], side: int, beside: Sequence[int] = ()) -> list[int]:
    """A basis of the same span, starting with those that reach the nearest addresses
    when combined with the directions `beside`."""
    pivots = Echelon(FIELD << side, beside).reduced()
    keyed = [(d << FIELD_BITS) | field(cleared(d, pivots), side) for d in directions]
    echelon = Echelon(FIELD, keyed)
    return [d >> FIELD_BITS for d in echelon.vanishing + echelon.ascending()]


def _tile(whole: ProductShape, close_batch: int) -> ProductShape:
    """Large enough for BLAS to be efficient, and otherwise small enough to stay in cache."""
    rows = min(whole.rows, MOST_TILE_BITS // 2)
    is_thin = whole.columns < ENTRIES_PER_LINE_BITS
    inner = min(whole.inner, max(FOLD_BITS, is_thin * (TILE_BITS - max(rows, whole.columns))))
    columns = min(whole.columns, max(TILE_BITS - max(inner, rows), rows))
    largest = max(inner + columns, rows + columns, rows + inner)
    batch = max(TILE_BITS - largest, min(close_batch, MOST_TILE_BITS - largest), 0)
    return ProductShape(min(whole.batch, batch), rows, inner, columns)


def _multiplier(tile: ProductShape) -> Multiplier:
    if tile.columns < ENTRIES_PER_LINE_BITS:
        return Multiplier.ENTRIES
    is_large = min(tile.rows, tile.inner, tile.columns) >= _BLAS_BITS
    return Multiplier.BLAS if is_large else Multiplier.VECTORS


def tile_join(join: Join, left_rank: int, right_rank: int) -> tuple[TiledJoin, TableBasis]:
    """The work for a join whose left table is the larger, and the basis of its result."""
    ranks = {LEFT: left_rank, RIGHT: right_rank}
    join, axes = _cheapest(join, ranks)
    rows, inner = _ascending(axes.rows, RIGHT), _ascending(axes.inner, LEFT)
    columns = _ascending(axes.columns, LEFT, inner[:FOLD_BITS])
    within = Echelon(FIELD << LEFT, columns + inner)
    batch = _ascending([within.reduce(d) for d in axes.batch], LEFT)
    whole = ProductShape(len(batch), len(rows), len(inner), len(columns))
    tile = _tile(whole, sum(field(d, LEFT) < (1 << _LINE_BITS) for d in batch))
    summed, origin_dual = set(inner), dual(join.origin)

    def addressing(side: int, directions: list[int]) -> Addressing:
        # Only signs that involve a summed direction are applied. The basis keeps the others.
        duals: list[int] = []
        signs, summed_mask, partner_mask = [], 0, 0
        for i, d in enumerate(directions):
            if d in summed:
                own = form(d) ^ odd(origin_dual, d) if side == LEFT else 0
                relevant = -1 if side == LEFT else partner_mask
                summed_mask |= 1 << i
            elif side == LEFT or d in rows:
                own, relevant = 0, summed_mask
                partner_mask |= 1 << i
            else:
                own = relevant = 0
            signs.append((pairings(duals, d) & relevant) | (own << i) if relevant or own else 0)
            duals.append(dual(d))
        return Addressing([field(d, side) for d in directions], signs, field(join.origin, side))

    axes = _Axes(batch, rows, inner, columns)
    near = _Axes(*(axis[:bits] for axis, bits in zip(axes, tile, strict=True)))
    far = _Axes(*(axis[bits:] for axis, bits in zip(axes, tile, strict=True)))
    multiplier = _multiplier(tile)
    leading = ENTRIES_PER_LINE_BITS if multiplier is Multiplier.VECTORS else tile.columns
    first, later = near.columns[:leading], near.columns[leading:] + near.batch
    tiled = TiledJoin(
        [_transform(fourier, ranks[fourier.side]) for fourier in join.transforms],
        addressing(LEFT, first + near.inner + later + far.inner + far.columns + far.batch),
        addressing(RIGHT, near.rows + near.inner + near.batch + far.inner + far.rows + far.batch),
        tile,
        ProductShape(*map(len, far)),
        join.twos,
        multiplier,
    )
    stored = first + near.rows + later + far.columns + far.rows + far.batch
    return tiled, TableBasis.of(join.origin, stored, join.outer)


def read_out(basis: TableBasis, rank: int, *, fourier: bool = False) -> RootLayout:
    """How to recover the canonical table, or else its Fourier transform, from this basis."""
    units = [1 << i for i in range(rank)]
    if fourier:
        everything = TableBasis(0, [unit << OUT for unit in units], 0)
        join = Join.of(basis, everything, [0] * rank + units, units, rank)
    else:
        join = Join.of(basis, TableBasis.canonical(0), units, [0] * rank, rank)
    join = join.with_nothing_outer().with_private_sums(LEFT)
    by_output = Echelon(FIELD << OUT, join.stored).reduced()
    directions = list(by_output.values())
    origin = join.origin
    for bit, d in by_output.items():
        origin ^= d * ((origin >> bit) & 1)
    duals, origin_dual = [dual(d) for d in directions], dual(origin)
    signs = [
        pairings(duals[:i], d) | ((form(d) ^ odd(origin_dual, d)) << i)
        for i, d in enumerate(directions)
    ]
    return RootLayout(
        [_transform(step, rank) for step in join.transforms],
        Addressing([field(d, LEFT) for d in directions], signs, field(origin, LEFT)),
        join.twos,
        bool(form(origin)),
    )
