"""Clifford sums, 2,048 at a time: each lane of a vector of bits is one branch of a term.

A branch gives values to the fixed variables, which leaves a quadratic form in the free ones,

    q(y) = Σ_v (low_v + 2·high_v)·y_v + 2 Σ_{u<v} edge_uv·y_u·y_v  (mod 4).

Every lane sums i^q by the same elimination, with masks where a scalar one would have tests.
Maslov et al. (arXiv 2402.03211) take the same sums one at a time, in Gray-code order.
"""

from typing import Any, NamedTuple

from numpy import uint64 as unsigned  # an index that needs no test for being negative

from sopsim.kernels.extensions.bit_lanes import VECTOR_WORDS, any_lane, everywhere, load, store
from sopsim.kernels.extensions.references import by_reference
from sopsim.kernels.jit import helper, kernel
from sopsim.kernels.words import Words, bit, bit_after, clear, flip, lowest_bit, popcount

Lanes = Any  # a vector of bits

WORD_BITS = 6  # the 64 lanes of a word differ in this many variables
_LANE_NUMBER_BITS = (
    -0x5555555555555556,
    -0x3333333333333334,
    -0x0F0F0F0F0F0F0F10,
    -0x00FF00FF00FF0100,
    -0x0000FFFF00010000,
    -0x0000000100000000,
)
# A lane's value is i^phase · (1 + i)^power if it is alive, and else 0. The power's bits come last.
_ALIVE, _PHASE_LOW, _PHASE_HIGH, _POWER = range(0, 4 * VECTOR_WORDS, VECTOR_WORDS)
VALUE_VECTORS = 3  # before the power's


class CliffordFactors(NamedTuple):
    """Factor f is i^(quarters[f] · Π rows), over the rows from `starts[f]` to `starts[f + 1]`.

    A row is the parity of the variables in its row of `fixed` and of `free`. At most one row of a
    factor has free variables, or two if it is a half turn.
    """

    quarters: Words
    starts: Words
    fixed: Words
    free: Words


class Branches(NamedTuple):
    """The fixed variables are `num_counted` that take all values, and then a row of `given`."""

    given: Words
    num_counted: int


class LaneSpace(NamedTuple):
    """Vectors of lanes, one for each variable but in `value` and `edges`, and sets of variables.

    `first` and `second` say in which lanes two parities hold each free variable, and `pivots` in
    which lanes it is the pivot. Each is valid only for the variables in its set.
    """

    fixed: Words
    value: Words
    edges: Words  # see `_edge`
    low: Words
    first: Words
    second: Words
    pivots: Words
    first_set: Words
    second_set: Words
    pivot_list: Words
    reach: Words  # for each variable, a set that holds its neighbours in all lanes


@helper
def _edge(u: int, v: int) -> int:
    """Where edge_uv is in a lower triangle, which has high_v on its diagonal."""
    return (VECTOR_WORDS // 2) * max(u * (u + 1) + 2 * v, v * (v + 1) + 2 * u)


@helper
def _toggle(vectors: Words, at: int, lanes: Lanes) -> None:
    store(vectors, at, load(vectors, at) ^ lanes)


@helper
def _include(target: Words, source: Words) -> None:
    for word in range(len(target)):
        target[word] |= source[word]


@helper
def _turn(space: LaneSpace, low: Lanes, high: Lanes) -> None:
    """Multiply by i^(low + 2·high)."""
    _toggle(space.value, _PHASE_HIGH, high ^ (low & load(space.value, _PHASE_LOW)))
    _toggle(space.value, _PHASE_LOW, low)


@helper
def _toggle_edges(space: LaneSpace, u: int, lanes: Lanes, parity: Words, variables: Words) -> int:
    """In these lanes, toggle u's edges to a parity's variables. Returns how many those are."""
    edges, count = space.edges, 0
    for word in range(len(variables)):
        bits = variables[word]
        space.reach[unsigned(u), word] |= bits
        while bits:
            v = 64 * word + lowest_bit(bits)
            bits, count = bits & (bits - 1), count + 1
            _toggle(edges, _edge(u, v), lanes & load(parity, VECTOR_WORDS * v))
    return count


@helper
def _multiply(space: LaneSpace, s: Lanes, t: Lanes, low: Lanes, high: Lanes) -> int:
    """Multiply by i^((low + 2·high)·A) · (−1)^(A·B), for A = first ⊕ s and B = second ⊕ t.

    This empties the first set. Returns how many vectors it took.
    """
    edges, first_set, work = space.edges, space.first_set, 0
    _turn(space, low & s, (high ^ t) & s)
    high ^= (low & s) ^ t
    has_odd = any_lane(low)
    u = bit_after(first_set, -1) if has_odd else -1
    while u >= 0:
        _include(space.reach[u], first_set)
        u = bit_after(first_set, u)
    v = bit_after(space.second_set, -1)
    while v >= 0:
        _toggle(edges, _edge(v, v), s & load(space.second, VECTOR_WORDS * v))
        _include(space.reach[v], first_set)
        v, work = bit_after(space.second_set, v), work + 1
    u = bit_after(first_set, -1)
    while u >= 0:
        holds = load(space.first, VECTOR_WORDS * u)
        work += 2 + _toggle_edges(space, u, holds, space.second, space.second_set)
        _toggle(edges, _edge(u, u), high & holds)
        flip(first_set, u)
        if has_odd:  # Modulo 4, a parity is its variables' sum less twice their pairs.
            odd = low & holds
            _toggle(edges, _edge(u, u), odd & load(space.low, VECTOR_WORDS * u))
            _toggle(space.low, VECTOR_WORDS * u, odd)
            work += _toggle_edges(space, u, odd, space.first, first_set)
        u = bit_after(first_set, u)
    return work


@helper
def _load_row(parity: Words, variables: Words, free: Words, row: int, lanes: Lanes) -> None:
    """Make a parity the free part of a row, or of none for −1, in these lanes."""
    for word in range(len(variables)):
        bits = variables[word] = free[row, word] if row >= 0 else 0
        while bits:
            store(parity, VECTOR_WORDS * (64 * word + lowest_bit(bits)), lanes)
            bits &= bits - 1


@helper
def _build(space: LaneSpace, factors: CliffordFactors) -> int:
    """The quadratic form of each lane."""
    clear(space.value), clear(space.low), clear(space.edges)
    for v in range(len(space.reach)):
        clear(space.reach[v])
    store(space.value, _ALIVE, everywhere(1))
    fixed, free, work = factors.fixed, factors.free, len(space.edges) // VECTOR_WORDS
    for f in range(len(factors.quarters)):
        applies, s, t, first, second = everywhere(1), everywhere(1), everywhere(0), -1, -1
        for row in range(factors.starts[f], factors.starts[f + 1]):
            parity, has_free = everywhere(0), 0
            for word in range(fixed.shape[1]):
                bits = fixed[unsigned(row), word]
                while bits:
                    parity ^= load(space.fixed, VECTOR_WORDS * (64 * word + lowest_bit(bits)))
                    bits, work = bits & (bits - 1), work + 1
            for word in range(free.shape[1]):
                has_free |= free[unsigned(row), word]
            if not has_free:
                applies &= parity
            elif first < 0:
                first, s = row, parity
            else:
                second, t = row, parity
        if any_lane(applies):
            _load_row(space.first, space.first_set, free, first, applies)
            _load_row(space.second, space.second_set, free, second, applies)
            quarters = factors.quarters[f] if second < 0 else 0
            work += _multiply(
                space, s & applies, t, everywhere(quarters), everywhere(quarters >> 1)
            )
    return work


@helper
def _sum_out(space: LaneSpace, v: int) -> int:
    """Sum over the last free variable, whose neighbours have the parity A.

    If low_v is set, (ω) gives (1 ± i)·i^(∓A). Otherwise (HH) demands A = high_v. That replaces
    the first neighbour, the pivot, which is left with no edges and gives the factor of 2 later.
    """
    edges, first_set, second_set, nowhere = (
        space.edges,
        space.first_set,
        space.second_set,
        everywhere(0),
    )
    is_odd, is_high = load(space.low, VECTOR_WORDS * v), load(edges, _edge(v, v))
    lacks_pivot, low, high, num_pivots, work = ~is_odd, is_odd, is_odd & ~is_high, 0, 0
    clear(first_set), clear(second_set)
    u = bit_after(space.reach[v], -1)
    while 0 <= u < v:
        neighbours = load(edges, _edge(v, u))
        if any_lane(neighbours):
            store(space.first, VECTOR_WORDS * u, neighbours)
            flip(first_set, u)
            chosen = neighbours & lacks_pivot
            if any_lane(chosen):
                store(space.pivots, VECTOR_WORDS * u, chosen)
                space.pivot_list[unsigned(num_pivots)] = u
                lacks_pivot, num_pivots = lacks_pivot ^ chosen, num_pivots + 1
                low |= chosen & load(space.low, VECTOR_WORDS * u)
                high |= chosen & load(edges, _edge(u, u))
                _include(second_set, space.reach[u])
                second_set[u >> 6] |= any_lane(chosen & low) << (u & 63)
        u, work = bit_after(space.reach[v], u), work + 2
    # B is the pivot's neighbours, and the pivot itself if its low bit is set.
    u = bit_after(second_set, -1)
    while u >= 0:
        holds = nowhere
        for i in range(num_pivots if u < v else 0):
            pivot = space.pivot_list[i]
            toward = low if pivot == u else load(edges, _edge(pivot, u))
            holds, work = holds ^ (load(space.pivots, VECTOR_WORDS * pivot) & toward), work + 1
        if any_lane(holds):
            store(space.second, VECTOR_WORDS * u, holds)
        else:
            flip(second_set, u)
        u = bit_after(second_set, u)
    work += _multiply(space, is_high & ~is_odd & ~lacks_pivot, nowhere, low, high)

    # 1 − i is −i·(1 + i), and the 2 from a variable with no edges is −i·(1 + i)².
    turns_back = (is_odd & is_high) | lacks_pivot
    _turn(space, turns_back, turns_back)
    store(space.value, _ALIVE, load(space.value, _ALIVE) & ~(lacks_pivot & is_high))
    carry = is_odd
    for at in range(_POWER, len(space.value), VECTOR_WORDS):
        before = load(space.value, at)
        store(space.value, at, before ^ carry)
        carry = (carry & before) | (lacks_pivot if at == _POWER else nowhere)
    return work


@helper
def _tally(value: Words, word: int, num_free: int, tallies: Words) -> None:
    """Add up the lanes of one word, those of one power at a time."""
    alive, low, high = value[_ALIVE + word], value[_PHASE_LOW + word], value[_PHASE_HIGH + word]
    while alive:
        lane, alike, power = lowest_bit(alive), alive, 0
        for place in range(len(value) // VECTOR_WORDS - VALUE_VECTORS):
            bits = value[_POWER + VECTOR_WORDS * place + word]
            digit = (bits >> lane) & 1
            alike, power = alike & ~(bits ^ -digit), power | (digit << place)
        alive ^= alike
        for part in range(2):
            lanes = alike & (low if part else ~low)
            tallies[power - num_free, part] += popcount(lanes & ~high) - popcount(lanes & high)


@kernel
def sum_lanes(
    factors: CliffordFactors,
    branches: Branches,
    lanes: LaneSpace,
    first_word: int,
    end_word: int,
    tallies: Words,
) -> int:
    """Add up the branches from 64·first_word to 64·end_word; return how many vectors that took.

    Branch b has the counted variables of b's low bits, and the row of `given` of its other bits.
    `tallies[row, p]` gains the real and imaginary parts of the multiple of (1 + i)^(p + free).
    """
    space, num_free, work = by_reference(lanes), len(lanes.reach), 0
    listed, num_counted = by_reference(factors), branches.num_counted
    row_shift = num_counted - WORD_BITS
    for start in range(first_word, end_word, VECTOR_WORDS):
        count = min(VECTOR_WORDS, end_word - start)
        for word in range(count):
            given = branches.given[(start + word) >> row_shift]
            for v in range(len(space.fixed) // VECTOR_WORDS):
                if v < WORD_BITS:
                    bits = _LANE_NUMBER_BITS[v]
                elif v < num_counted:
                    bits = -(((start + word) >> (v - WORD_BITS)) & 1)
                else:
                    bits = -bit(given, v - num_counted)
                space.fixed[VECTOR_WORDS * v + word] = bits
        work += _build(space, listed)
        for v in range(num_free - 1, -1, -1):
            work += _sum_out(space, v)
        for word in range(count):
            _tally(space.value, word, num_free, tallies[(start + word) >> row_shift])
    return work
