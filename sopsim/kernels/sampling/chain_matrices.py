"""A chain of joins as one matrix for each output, and shots as vectors that pass through them.

Complex numbers come in blocks: a line of real parts, then a line of imaginary parts. In a matrix
the elements of a block are neighbouring columns, and in a vector they are different shots.
"""

import math
from typing import NamedTuple

import numpy as np

from sopsim.kernels.extensions.simd import (
    LINE,
    load,
    multiply_add,
    multiply_subtract,
    spread,
    store,
    sum_of,
    where,
)
from sopsim.kernels.jit import helper, kernel
from sopsim.kernels.joins.join_pairs import JoinList, next_position, pair_at, sign_of
from sopsim.kernels.joins.small_joins import Table
from sopsim.kernels.words import Reals, Words, mix, uniform

BLOCK = 2 * LINE
GROUPS = 64 // LINE  # of shots, in a word
_ROUNDING = 1e-30  # what rounding leaves of a dependent row, as a share of its squared norm


class Links(NamedTuple):
    """From the far end. Link k has the joins from `ends[k + 1]` to `ends[k]`, and one output.

    Its matrix has `bonds[k + 1]` orthonormal rows, each with `bonds[k]` columns for the value 0 of
    the output, and then, from a new block, as many for the value 1.
    """

    ends: Words
    output_joins: Words
    outputs: Words
    bonds: Words
    matrix_starts: Words
    matrices: Reals


@helper
def _row_size(columns: int) -> int:
    return BLOCK * ((columns + LINE - 1) // LINE)


@helper
def _place(column: int) -> int:
    """Of its real part, in a row."""
    return BLOCK * (column // LINE) + column % LINE


@helper
def _clear(values: Reals, size: int) -> None:
    for at in range(0, size, LINE):
        store(values, at, spread(0.0))


@helper
def _add_multiple(target: Reals, source: Reals, size: int, real: float, imaginary: float) -> None:
    a, b = spread(real), spread(imaginary)
    for at in range(0, size, BLOCK):
        x, y = load(source, at), load(source, at + LINE)
        store(target, at, multiply_subtract(b, y, multiply_add(a, x, load(target, at))))
        store(target, at + LINE, multiply_add(b, x, multiply_add(a, y, load(target, at + LINE))))


@helper
def _inner_product(first: Reals, second: Reals, size: int) -> complex:
    """With the first conjugated."""
    xx = yy = xy = yx = spread(0.0)
    for at in range(0, size, BLOCK):
        a, b = load(first, at), load(first, at + LINE)
        x, y = load(second, at), load(second, at + LINE)
        xx, yy = multiply_add(a, x, xx), multiply_add(b, y, yy)
        xy, yx = multiply_add(a, y, xy), multiply_add(b, x, yx)
    return complex(sum_of(xx + yy), sum_of(xy - yx))


@helper
def _pull_back(
    joins: JoinList, j: int, leaves: Table, parent: Reals, left: Reals, size: int, is_output: bool
) -> None:
    """The transpose of a join, on rows of `size` numbers, scaled to keep clear of overflow.

    An output's leaf is not summed: each of its two entries gets its own half of a longer row.
    """
    moves = joins.moves[joins.move_starts[j] : joins.move_starts[j + 1]]
    leaf = leaves[joins.offsets[joins.children[j, 1]] :]
    rank = joins.ranks[len(joins.children) + 1 + j]
    scale = 1 / math.sqrt(_inner_product(parent, parent, size << rank).real)
    wide, position = size << is_output, 0
    _clear(left, wide << joins.ranks[joins.children[j, 0]])
    for count in range(1 << len(moves)):
        pair, position = pair_at(position), next_position(position, moves, count + 1)
        weight = leaf[pair.right] * (scale * sign_of(pair))
        target = left[pair.left * wide + pair.right * size * is_output :]
        source = parent[(count >> (len(moves) - rank)) * size :]
        _add_multiple(target, source, size, weight.real, weight.imag)


@helper
def _orthonormalise(
    rows: Reals, count: int, size: int, basis: Reals, most: int, factors: Reals
) -> int:
    """Write the rows as factors times an orthonormal basis of at most `most`; return how many.

    This is Gram and Schmidt's method, with a second pass for what rounding leaves of the first.
    """
    found, stride = 0, _row_size(most)
    _clear(factors, count * stride)
    for i in range(count):
        row = rows[i * size :]
        whole = left = _inner_product(row, row, size).real
        for _ in range(2):
            before = left
            for j in range(found):
                part = _inner_product(basis[j * size :], row, size)
                _add_multiple(row, basis[j * size :], size, -part.real, -part.imag)
                factors[i * stride + _place(j)] += part.real
                factors[i * stride + _place(j) + LINE] += part.imag
            left = _inner_product(row, row, size).real
            if 2 * left > before:
                break
        if found < most and left > _ROUNDING * whole + 1e-290:
            _clear(basis[found * size :], size)
            _add_multiple(basis[found * size :], row, size, 1 / math.sqrt(left), 0.0)
            factors[i * stride + _place(found)] = math.sqrt(left)
            found += 1
    for i in range(count):
        for at in range(0, _row_size(found), LINE):
            store(factors, i * _row_size(found) + at, load(factors, i * stride + at))
    return found


@kernel
def factor_joins(
    joins: JoinList, leaves: Table, links: Links, tables: Reals, link: int, first: int, end: int
) -> None:
    """Go back through the joins from `end` to `first`, of which the last is in `link`.

    Before join j, `tables[j % 2]` has what lies beyond it, with a row for each entry of its result.
    """
    for j in range(end - 1, first - 1, -1):
        size, output_join = _row_size(links.bonds[link]), links.output_joins[link]
        parent, left = tables[j & 1], tables[~j & 1]
        _pull_back(joins, j, leaves, parent, left, size << (j < output_join), j == output_join)
        if j == links.ends[link + 1]:
            count, basis = 1 << joins.ranks[joins.children[j, 0]], links.matrix_starts[link]
            most = min(count, 2 * links.bonds[link])
            bond = _orthonormalise(left, count, 2 * size, links.matrices[basis:], most, parent)
            for at in range(0, count * _row_size(bond), LINE):
                store(left, at, load(parent, at))
            link += 1
            links.bonds[link], links.matrix_starts[link] = bond, basis + bond * 2 * size


@helper
def _through_link(links: Links, link: int, vector: Reals, both: Reals, seed: int) -> int:
    """Draw the link's output for a line of shots, and leave their new vectors."""
    before, after = links.bonds[link + 1], links.bonds[link]
    size, weights = _row_size(after), both[2 * BLOCK * after :]
    _clear(both, 2 * BLOCK * after)
    for i in range(before):
        x, y = load(vector, BLOCK * i), load(vector, BLOCK * i + LINE)
        for value in range(2):
            row = links.matrices[links.matrix_starts[link] + (2 * i + value) * size :]
            out = both[value * BLOCK * after :]
            for j in range(after):
                column, at = np.uint64(BLOCK * (j >> 3) + (j & 7)), BLOCK * j
                a, b = spread(row[column]), spread(row[column + np.uint64(LINE)])
                store(out, at, multiply_subtract(b, y, multiply_add(a, x, load(out, at))))
                store(out, at + LINE, multiply_add(b, x, multiply_add(a, y, load(out, at + LINE))))
    for value in range(2):
        total = spread(0.0)
        for at in range(value * BLOCK * after, (value + 1) * BLOCK * after, LINE):
            total = multiply_add(load(both, at), load(both, at), total)
        store(weights, value * LINE, total)
    drawn = 0
    for shot in range(LINE):
        zero, one = weights[shot], weights[LINE + shot]
        is_one = uniform(mix(seed + shot)) * (zero + one) < one
        weights[shot] = 1 / math.sqrt(one if is_one else zero)
        drawn |= is_one << shot
    for at in range(0, BLOCK * after, LINE):
        chosen = where(drawn, load(both, BLOCK * after + at), load(both, at))
        store(vector, at, chosen * load(weights, 0))
    return drawn


@kernel
def draw_along(links: Links, vectors: Reals, drawn: Words, first: int, end: int, seed: int) -> None:
    """Take these steps: step s is one link for word s // len(links) of each output's shots.

    `vectors` has a row for each line of shots in a word, and one more to work in.
    """
    count = len(links.outputs)
    for step in range(first, end):
        word, link = step // count, count - 1 - step % count
        stream, bits = mix(mix(seed + word) + link), 0
        for group in range(GROUPS):
            if link == count - 1:
                store(vectors[group], 0, spread(1.0))
                store(vectors[group], LINE, spread(0.0))
            line = _through_link(
                links, link, vectors[group], vectors[GROUPS], stream + LINE * group
            )
            bits |= line << (LINE * group)
        drawn[links.outputs[link], word] = bits
