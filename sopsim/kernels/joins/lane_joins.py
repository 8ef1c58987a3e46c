"""Running one list of joins for eight items at once, each in its own lane of a vector.

An entry of a table is two lines: the real parts of the eight items, then the imaginary parts. Each
node also has two lines of scale. Its true table is entries · factor · 2^exponent, and the factor is
the power of two that brings the entries near 1, so that no lane overflows or underflows.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sopsim.kernels.extensions.references import by_reference
from sopsim.kernels.extensions.simd import (
    LINE,
    absolute,
    exponent_of,
    load,
    multiply_add,
    multiply_subtract,
    negated_where,
    power_of_two,
    rounded,
    spread,
    store,
    where,
)
from sopsim.kernels.jit import helper, kernel
from sopsim.kernels.joins.join_pairs import JoinList, is_negative, next_position, pair_at
from sopsim.kernels.joins.small_joins import Table
from sopsim.kernels.words import Reals, Words, clear, lowest_bit

Line = Any

ENTRY = 2 * LINE  # doubles
WORD_ITEMS = 64  # the fixed vertices of this many items are worked out together, one bit an item
_TAU = math.tau
_LEAST_SIZE = 2.0**-400  # stands in for the size of a table of zeros
# Taylor series in x², highest power first. Up to π/2 they are good to the last bit.
_SINE = np.array([(-1) ** k / math.factorial(2 * k + 1) for k in range(10, -1, -1)])
_COSINE = np.array([(-1) ** k / math.factorial(2 * k) for k in range(11, -1, -1)])


class LaneLeaves(NamedTuple):
    """A leaf is bases + (e^(2πi·free) − 1)·hits, with a sign for each vertex that is flipped."""

    bases: Table
    hits: Table
    vertex_starts: Words
    # The free angle of each leaf: a range of scales, and of places in `slots`.
    form_starts: Words
    form_places: Words
    form_scales: Reals
    slots: Words
    # For each vertex, summed ones first, the fixed vertices that flip it.
    couplings: Words
    quarters: Words  # the phase of each fixed vertex


class LaneOrder(NamedTuple):
    is_constant: NDArray[np.bool_]  # by node
    root: int
    adjoints: Words  # the node that holds each leaf's adjoint, or −1


class LaneMemory(NamedTuple):
    tables: Reals
    scales: Reals  # an entry for each node: its factor, then its exponent
    turned: Reals  # an entry for each leaf: e^(2πi·free) − 1
    slot_values: Reals  # a line for each of the leaves' slots
    slopes: Reals  # likewise
    staging: Reals  # two entries, on their way between lanes and items
    fixed: Words  # one bit for each item of a word, as are the flips
    flips: Words


class LaneItems(NamedTuple):
    """A row for each item. With seeds, the derivatives of Re(seed · root) are added to `slopes`."""

    fixed: NDArray[np.uint8]
    slot_values: Reals
    mantissas: Table
    exponents: Words
    seed_mantissas: Table
    seed_exponents: Words
    slopes: Reals


@helper
def _times(a: Line, b: Line, c: Line, d: Line) -> tuple[Line, Line]:
    """(a + ib)·(c + id)."""
    return multiply_subtract(b, d, a * c), multiply_add(a, d, b * c)


@helper
def _turned(turns: Line) -> tuple[Line, Line]:
    """e^(2πi·turns) − 1 from the half angle, which loses nothing when it is small."""
    half = (turns - rounded(turns)) * spread(math.pi)
    square, sine, cosine = half * half, spread(0.0), spread(_COSINE[0])
    for k in range(len(_SINE)):
        sine = multiply_add(sine, square, spread(_SINE[k]))
        cosine = multiply_add(cosine, square, spread(_COSINE[k + 1]))
    sine = sine * half
    return spread(-2.0) * sine * sine, spread(2.0) * sine * cosine


@helper
def _read_fixed(memory: LaneMemory, leaves: LaneLeaves, rows: NDArray[np.uint8]) -> tuple[int, int]:
    """Find the flips for a word of items. Returns the two bits of each one's quarter turns."""
    fixed, flips, couplings = memory.fixed, memory.flips, leaves.couplings
    clear(fixed)
    for item in range(len(rows)):
        for p in range(len(fixed)):
            fixed[p] |= np.int64(rows[item, p]) << item
    for v in range(len(flips)):
        flips[v] = 0
        for w in range(couplings.shape[1]):
            word = couplings[v, w]
            while word:
                flips[v] ^= fixed[64 * w + lowest_bit(word)]
                word &= word - 1
    low = high = 0
    for p in range(len(fixed)):
        ones, quarters = fixed[p], leaves.quarters[p]
        odd = ones & -(quarters & 1)
        half = ones & (flips[len(flips) - len(fixed) + p] ^ -((quarters >> 1) & 1))
        low, high = low ^ odd, high ^ half ^ (low & odd)
    return low, high


@helper
def _negated_lanes(flips: Words, first_vertex: int, entry: int, first_lane: int) -> int:
    lanes = 0
    while entry:
        lanes ^= flips[first_vertex + lowest_bit(entry)]
        entry &= entry - 1
    return lanes >> first_lane


@helper
def _fill_leaf(
    memory: LaneMemory, leaves: LaneLeaves, joins: JoinList, leaf: int, first_lane: int
) -> None:
    turns = real = imag = spread(0.0)
    for k in range(leaves.form_starts[leaf], leaves.form_starts[leaf + 1]):
        values = load(memory.slot_values, LINE * leaves.form_places[k])
        turns = multiply_add(values, spread(leaves.form_scales[k]), turns)
    if leaves.form_starts[leaf] < leaves.form_starts[leaf + 1]:
        real, imag = _turned(turns)
    store(memory.turned, ENTRY * leaf, real)
    store(memory.turned, ENTRY * leaf + LINE, imag)
    store(memory.scales, ENTRY * leaf, spread(1.0))
    store(memory.scales, ENTRY * leaf + LINE, spread(0.0))
    for x in range(1 << joins.ranks[leaf]):
        at = joins.offsets[leaf] + x
        base, hit = leaves.bases[at], leaves.hits[at]
        a, b = _times(real, imag, spread(hit.real), spread(hit.imag))
        lanes = _negated_lanes(memory.flips, leaves.vertex_starts[leaf], x, first_lane)
        store(memory.tables, ENTRY * at, negated_where(a + spread(base.real), lanes))
        store(memory.tables, ENTRY * at + LINE, negated_where(b + spread(base.imag), lanes))


@helper
def _join(tables: Reals, scales: Reals, joins: JoinList, j: int, node: int) -> None:
    left, right = joins.children[j, 0], joins.children[j, 1]
    moves = joins.moves[joins.move_starts[j] : joins.move_starts[j + 1]]
    lefts, rights, target = joins.offsets[left], joins.offsets[right], joins.offsets[node]
    factor = load(scales, ENTRY * left) * load(scales, ENTRY * right)
    size, position, done = spread(_LEAST_SIZE), 0, 0
    for entry in range(target, target + (1 << joins.ranks[node])):
        real = imag = spread(0.0)
        for _ in range(1 << (len(moves) - joins.ranks[node])):
            pair = pair_at(position)
            a, b, lanes = (
                ENTRY * (lefts + pair.left),
                ENTRY * (rights + pair.right),
                -is_negative(pair),
            )
            x, y = _times(
                load(tables, a), load(tables, a + LINE), load(tables, b), load(tables, b + LINE)
            )
            real, imag = real + negated_where(x, lanes), imag + negated_where(y, lanes)
            done += 1
            position = next_position(position, moves, done)
        real, imag = real * factor, imag * factor
        store(tables, ENTRY * entry, real)
        store(tables, ENTRY * entry + LINE, imag)
        size = size + (absolute(real) + absolute(imag))
    shift = exponent_of(size)
    exponent = load(scales, ENTRY * left + LINE) + load(scales, ENTRY * right + LINE) + shift
    store(scales, ENTRY * node, power_of_two(spread(0.0) - shift))
    store(scales, ENTRY * node + LINE, exponent)


@helper
def _add_slopes(
    memory: LaneMemory, leaves: LaneLeaves, joins: JoinList, leaf: int, node: int, first_lane: int
) -> None:
    """A leaf's derivative is 2πi·e^(2πi·free)·hits. The staged seeds have the 2πi already."""
    real = imag = spread(0.0)
    for x in range(1 << joins.ranks[leaf]):
        at, hit = ENTRY * (joins.offsets[node] + x), leaves.hits[joins.offsets[leaf] + x]
        a, b = load(memory.tables, at), load(memory.tables, at + LINE)
        a, b = _times(a, b, spread(hit.real), spread(hit.imag))
        lanes = _negated_lanes(memory.flips, leaves.vertex_starts[leaf], x, first_lane)
        real, imag = real + negated_where(a, lanes), imag + negated_where(b, lanes)
    unit = load(memory.turned, ENTRY * leaf) + spread(1.0)
    real, imag = _times(real, imag, unit, load(memory.turned, ENTRY * leaf + LINE))
    slope, _ = _times(real, imag, load(memory.staging, 0), load(memory.staging, LINE))
    exponent = load(memory.scales, ENTRY * node + LINE) + load(memory.staging, ENTRY)
    slope = slope * load(memory.scales, ENTRY * node) * power_of_two(exponent)
    for k in range(leaves.form_starts[leaf], leaves.form_starts[leaf + 1]):
        at = LINE * leaves.form_places[k]
        total = multiply_add(slope, spread(leaves.form_scales[k]), load(memory.slopes, at))
        store(memory.slopes, at, total)


@helper
def _stage_turned(staging: Reals, real: Line, imag: Line, low: int, high: int) -> None:
    """Stage real + i·imag, times i to the power with these two bits in each lane."""
    store(staging, 0, negated_where(where(low, imag, real), low ^ high))
    store(staging, LINE, negated_where(where(low, real, imag), high))


@kernel
def run_lanes(
    joins: JoinList,
    leaves: LaneLeaves,
    order: LaneOrder,
    memory: LaneMemory,
    items: LaneItems,
    first: int,
    end: int,
    is_warm: bool,
) -> None:
    """Run the items `first` to `end`. Memory that `is_warm` holds the constant nodes already."""
    tree, weights, lanes = by_reference(joins), by_reference(leaves), by_reference(memory)
    tables, scales, staging = memory.tables, memory.scales, memory.staging
    num_leaves, low, high = len(order.adjoints), 0, 0
    for start in range(first, end, LINE):
        first_lane, count = (start - first) % WORD_ITEMS, min(LINE, end - start)
        if first_lane == 0:
            rows = items.fixed[start : min(start + WORD_ITEMS, end)]
            low, high = _read_fixed(lanes, weights, rows)
        for lane in range(count):
            for k in range(len(leaves.slots)):
                memory.slot_values[LINE * k + lane] = items.slot_values[
                    start + lane, leaves.slots[k]
                ]
        for node in range(len(joins.ranks)):
            if is_warm and order.is_constant[node]:
                continue
            if node < num_leaves:
                _fill_leaf(lanes, weights, tree, node, first_lane)
            else:
                _join(tables, scales, tree, node - num_leaves, node)
        is_warm, at, scale_at = True, ENTRY * joins.offsets[order.root], ENTRY * order.root
        factor = load(scales, scale_at)
        real, imag = load(tables, at) * factor, load(tables, at + LINE) * factor
        _stage_turned(staging, real, imag, low >> first_lane, high >> first_lane)
        for lane in range(count):
            items.mantissas[start + lane] = complex(staging[lane], staging[LINE + lane])
            items.exponents[start + lane] = int(scales[scale_at + LINE + lane])
        if len(items.seed_mantissas) == 0:
            continue
        for lane in range(count):
            seed = items.seed_mantissas[start + lane]
            staging[lane], staging[LINE + lane] = -_TAU * seed.imag, _TAU * seed.real
            staging[ENTRY + lane] = items.seed_exponents[start + lane]
        real, imag = load(staging, 0), load(staging, LINE)
        _stage_turned(staging, real, imag, low >> first_lane, high >> first_lane)
        for k in range(len(leaves.slots)):
            store(memory.slopes, LINE * k, spread(0.0))
        for leaf in range(num_leaves):
            if order.adjoints[leaf] >= 0:
                _add_slopes(lanes, weights, tree, leaf, order.adjoints[leaf], first_lane)
        for lane in range(count):
            for k in range(len(leaves.slots)):
                items.slopes[start + lane, leaves.slots[k]] += memory.slopes[LINE * k + lane]
