"""Grouping steps into passes, so that a tile takes many steps while it is in cache.

The table holds only the *support*: the span of the directions of the steps so far. Its basis is
kept in order of appearance, so growing by one address bit appends zeros to the table.
"""

from typing import Any, NamedTuple

from sopsim.kernels.extensions.references import by_reference
from sopsim.kernels.forward.steps import LEAST_RANK, Structs, eliminate, in_basis, odd
from sopsim.kernels.jit import helper, kernel
from sopsim.kernels.words import Words, bit, clear, flip, overlap

WINDOW = 256  # the most steps that a pass chooses among
_LEAST_SPLIT_RANK = 8  # a smaller table grows without starting another pass
_GROWTH_PER_PASS = 2  # each bit doubles the cost of all the steps in the pass


class Tiling(NamedTuple):
    """A table of up to `whole_bits` is one tile, and a larger one has tiles of fewer `tile_bits`.

    Every tile spans the lowest `low_bits` address bits, so that it is read in runs.
    """

    whole_bits: int
    tile_bits: int
    low_bits: int


class Ordering(NamedTuple):
    """The steps, which are reordered and rewritten in place, and room to work.

    `support` ends in zeros. For the steps in the window, `blockers` has the set of earlier ones
    that each must follow, and `outside` what the tile's span leaves of each direction. `sets` has
    room for two sets of steps.
    """

    steps: Structs
    conditions: Words
    support: Words
    blockers: Words
    outside: Words
    sets: Words
    spare_steps: Structs


@helper
def _rank(support: Words) -> int:
    rank = 0
    while support[rank]:
        rank += 1
    return rank


@helper
def _moves(room: Any, direction: int, step: Any) -> int:
    """Whether a direction changes any condition of a step."""
    moves = 0
    for c in range(step.first_condition, step.end_condition):
        moves |= odd(direction, room.conditions[c])
    return moves


@helper
def _find_blockers(room: Any, window: Structs) -> None:
    for i in range(len(window)):
        late = window[i]
        for j in range(i):
            early = window[j]
            if (late.direction | early.direction) and (
                (odd(late.direction, early.signs) ^ odd(early.direction, late.signs))
                | _moves(room, late.direction, early)
                | _moves(room, early.direction, late)
            ):
                flip(room.blockers[i], j)


@helper
def _leave_out(room: Any, count: int, direction: int, left: Words) -> int:
    """Mark the steps that a tile with one more direction could not take; count those it could."""
    clear(left)
    taken = 0
    for i in range(count):
        if (room.outside[i] and room.outside[i] != direction) or overlap(room.blockers[i], left):
            flip(left, i)
        else:
            taken += 1
    return taken


@helper
def _best_direction(room: Any, window: Structs, may_grow: bool) -> int:
    """Of the steps that only lack room in the tile, the direction that lets most others in."""
    left, trial, rank = room.sets[0], room.sets[1], _rank(room.support)
    best = best_score = previous = 0
    for i in range(len(window)):
        direction = room.outside[i]
        if direction in (0, previous) or overlap(room.blockers[i], left):
            continue
        grows, previous = eliminate(room.support, rank, direction)[0] != 0, direction
        if may_grow or not grows:
            score = _leave_out(room, len(window), direction, trial) + (0 if grows else WINDOW)
            if score > best_score:
                best, best_score = direction, score
    return best


@helper
def _fill_tile(room: Any, window: Structs, tiling: Tiling, basis: Words) -> tuple[int, int]:
    """Choose a tile's directions, and bring the steps that it can take to the front.

    Returns how many steps those are, and how many vectors of the basis are set.
    """
    size, rank, left = tiling.low_bits, _rank(room.support), room.sets[0]
    most_rank = rank + _GROWTH_PER_PASS
    for i in range(size):
        basis[i] = 1 << i
    for i in range(len(window)):
        room.outside[i] = eliminate(room.support, size, window[i].direction)[0]
    taken = _leave_out(room, len(window), 0, left)
    while size < tiling.tile_bits:
        direction = _best_direction(room, window, rank < most_rank)
        if not direction:
            break
        room.support[rank] = eliminate(room.support, rank, direction)[0]
        rank = _rank(room.support)
        basis[size] = eliminate(basis, size, eliminate(room.support, rank, direction)[1])[0]
        size += 1
        for i in range(len(window)):
            if room.outside[i] & direction & -direction:
                room.outside[i] ^= direction
        taken = _leave_out(room, len(window), 0, left)
    front, back = 0, taken
    for i in range(len(window)):
        is_left = bit(left, i)
        room.spare_steps[back if is_left else front] = window[i]
        front, back = front + 1 - is_left, back + is_left
    for i in range(len(window)):
        window[i] = room.spare_steps[i]
    return taken, size


@helper
def _take_in_order(room: Any, window: Structs, most_rank: int) -> int:
    """While the table is one tile, a pass ends only where the table grows."""
    rank = _rank(room.support)
    for i in range(len(window)):
        growth, _ = eliminate(room.support, rank, window[i].direction)
        if growth:
            if rank == most_rank or (i and rank >= _LEAST_SPLIT_RANK):
                return i
            room.support[rank] = growth
            rank += 1
    return len(window)


@helper
def _rewrite(room: Any, steps: Structs, basis: Words, rank: int) -> None:
    for i in range(len(steps)):
        step = steps[i]
        step.direction = eliminate(basis, rank, step.direction)[1]
        step.signs = in_basis(basis, rank, step.signs)
        for c in range(step.first_condition, step.end_condition):
            room.conditions[c] = in_basis(basis, rank, room.conditions[c])


@kernel
def order_passes(
    arrays: Ordering, tiling: Tiling, done: int, all_commute: bool, passes: Structs, bases: Words
) -> int:
    """Make one or more passes of the steps from `done` on, and return how many."""
    room = by_reference(arrays)
    for count in range(len(passes)):
        window, basis = room.steps[done : done + WINDOW], bases[count]
        taken = size = 0
        if _rank(room.support) <= tiling.whole_bits:
            taken = _take_in_order(room, window, tiling.whole_bits)
        if len(window) and not taken:
            # Choosing takes the square of the window's length, which a small table cannot repay.
            window = window[: 64 << min(max(_rank(room.support) - 16, 0) // 2, 2)]
            for i in range(len(window)):
                clear(room.blockers[i])
            if not all_commute:
                _find_blockers(room, window)
            taken, size = _fill_tile(room, window, tiling, basis)
        rank = max(_rank(room.support), LEAST_RANK)
        _rewrite(room, window[:taken], room.support, rank)
        is_reordered, pivots = size > 0, 0
        for i in range(size):
            pivots |= basis[i] & -basis[i]
        for i in range(rank):
            if not (pivots >> i) & 1:
                basis[size] = 1 << i
                size += 1
        if is_reordered:
            _rewrite(room, window[:taken], basis, rank)
        made = passes[count]
        made.first_step, made.end_step, made.rank = done, done + taken, rank
        made.tile_bits = tiling.tile_bits if is_reordered or rank > tiling.whole_bits else rank
        done += taken
        if done == len(room.steps):
            return count + 1
    return len(passes)
