"""Choosing few parities to fix, so that every factor of a term becomes Clifford.

Here `columns[:, r]` is row r, so that loops over the rows run in vector registers. Once parities
are fixed, a row is what is left of it modulo those.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sopsim.kernels.jit import helper, kernel
from sopsim.kernels.words import Words, bit_after, clear, mix, popcount

_FARTHEST = 40
_SETTLED = 1 << _FARTHEST  # the nearness of a constant row
_FORCED = _SETTLED << 20


class Scores(NamedTuple):
    """For each row: how far it is from some other, from the nearest of a factor, and its score."""

    distance: Words
    least: Words
    total: Words


@helper
def _weight(columns: Words, row: int) -> int:
    count = 0
    for word in range(len(columns)):
        count += popcount(columns[word, row])
    return count


@helper
def _drop_settled(columns: Words, owners: Words, allowed: Words, count: int) -> int:
    """Keep the rows that are not constant, of the factors that are not Clifford; count them."""
    kept = first = 0
    for row in range(count):
        owner = owners[row]
        if _weight(columns, row):
            for word in range(len(columns)):
                columns[word, kept] = columns[word, row]
            owners[kept] = owner
            kept += 1
        if row == count - 1 or owners[row + 1] != owner:
            if kept - first <= allowed[owner]:
                kept = first
            first = kept
    return kept


@helper
def _score(columns: Words, owners: Words, count: int, scores: Scores) -> None:
    """Add how much nearer to constant fixing each row would bring every factor's nearest row.

    Nearness halves with each variable of a row. So rows that many factors share score highest,
    and then those that continue what earlier choices began.
    """
    distance, least, total = scores
    nearest, first = _FARTHEST, 0
    for row in range(count):
        nearest = min(nearest, _weight(columns, row))
        for word in range(len(columns)):
            column = columns[word]
            own = column[row]
            for other in range(count):
                distance[other] = (distance[other] if word else 0) + popcount(column[other] ^ own)
        for other in range(count):
            least[other] = min(least[other] if row > first else _FARTHEST, distance[other])
        if row == count - 1 or owners[row + 1] != owners[row]:
            before = _SETTLED >> nearest
            for other in range(count):
                total[other] += max((_SETTLED >> (least[other] & 63)) - before, 0)
            for other in range(first, row + 1):  # Each settles its own factor, however near.
                total[other] += before
            nearest, first = _FARTHEST, row + 1


@helper
def _holds(columns: Words, row: int, v: int) -> int:
    return (columns[v >> 6, row] >> (v & 63)) & 1


@kernel
def peel(
    columns: Words, owners: Words, allowed: Words, seed: int, demand: Words, is_freed: Words
) -> None:
    """Work from the other end: with all variables fixed, free those that the fewest rows need.

    This finds a small set of controls that many dense rows are made of. The rows that are not
    `is_freed` are enough to settle every factor. `demand` is room for a number for each variable.
    """
    size, count = len(demand), len(owners)
    clear(is_freed)
    for v in range(size):
        demand[v] = (mix(mix(seed) + v) & 3) if seed else 0
        for row in range(count):
            demand[v] += _holds(columns, row, v)
    for _ in range(size):
        v = 0
        for other in range(size):
            v = other if demand[other] < demand[v] else v
        demand[v], freed, fits = _FORCED, 0, True
        for row in range(count):
            freed = freed if row and owners[row] == owners[row - 1] else 0
            freed += is_freed[row] | _holds(columns, row, v)
            fits &= freed <= allowed[owners[row]]
        for row in range(count if fits else 0):
            if _holds(columns, row, v) and not is_freed[row]:
                is_freed[row] = 1
                for other in range(size):
                    demand[other] -= _holds(columns, row, other)


@kernel
def cover(
    columns: Words,
    owners: Words,
    allowed: Words,
    is_urgent: NDArray[np.bool_],
    scores: Scores,
    seed: int,
    fixed: Words,
) -> int:
    """Fix rows greedily, until factor f has at most `allowed[f]` rows that are not constant.

    `owners` has each row's factor, in order. It and `columns` are used up. A seed but 0 adds noise.
    The parities go to `fixed`, first those of the factors that are urgent. Returns how
    many there are, or −1 if there is no room for them.
    """
    count, total = _drop_settled(columns, owners, allowed, len(owners)), scores.total
    for step in range(len(fixed)):
        if count == 0:
            return step
        for row in range(count):
            noise = (mix(mix(seed + (step << 32)) + row) & (_SETTLED // 4 - 1)) if seed else 0
            total[row] = _FORCED * is_urgent[owners[row]] + noise - _weight(columns, row)
        _score(columns, owners, count, scores)
        best = 0
        for row in range(count):
            best = row if total[row] > total[best] else best
        for word in range(len(columns)):
            fixed[step, word] = columns[word, best]
        pivot = bit_after(fixed[step], 0)
        for row in range(count):
            if _holds(columns, row, pivot):
                for word in range(len(columns)):
                    columns[word, row] ^= fixed[step, word]
        count = _drop_settled(columns, owners, allowed, count)
    return -1 if count else len(fixed)
