"""Summing a network in a ring too large to list its embeddings, on sparse exact numbers."""

import numpy as np

from sopsim.contraction.arena import Arena, parameter_values
from sopsim.contraction.floating import NO_OUTPUTS
from sopsim.contraction.number_systems import Constants, Scaled
from sopsim.errors import LimitError
from sopsim.kernels.joins.small_joins import INDEX_MASK
from sopsim.kernels.planning.cuts import DIRECT_BITS
from sopsim.limits import MAX_RING_TERMS
from sopsim.planning.schedule import DirectStep, Schedule, direct_schedule
from sopsim.planning.tree import Tree
from sopsim.reduction.packed import unpack_angle
from sopsim.ring.cyclotomic import Cyclotomic
from sopsim.ring.modular import MAX_ORDER_BITS
from sopsim.runtime.run import Run

_I = Cyclotomic.from_coefficients([0, 1])
# Products of two roots of unity, over the whole sum: about a minute's work.
_MOST_PRODUCTS = 32 * MAX_RING_TERMS


def _too_large() -> LimitError:
    return LimitError(
        f"this exact sum is too large: it has too many terms for sparse arithmetic, and either a "
        f"root of unity of order above 2^{MAX_ORDER_BITS} or too few primes for its ring; "
        "amplitude gives its value in floating point"
    )


def _leaf_tables(steps: Schedule, piece: int, run: Run) -> list[list[Cyclotomic]]:
    """A leaf is linear in its coefficient, and at 0 and 1 the kernel gives it in whole numbers."""
    network, arena = steps.tree.network, Arena(steps, run)
    values = parameter_values(network, NO_OUTPUTS, np.array([piece]))
    whole = []
    for coefficient in (0, 1):
        coefficients = np.full((1, network.num_leaves), coefficient, np.complex128)
        constants = Constants(coefficients, np.zeros(1))
        arena.run_direct(DirectStep(-1, 0), values, constants, Scaled.full(1, 0))
        tables = [arena.table(leaf).tolist() for leaf in range(network.num_leaves)]
        whole.append([[int(z.real) + _I * int(z.imag) for z in table] for table in tables])
    weights = [
        Cyclotomic(1) if is_link else Cyclotomic.root(unpack_angle(angle)) - 1
        for is_link, angle in zip(network.is_link, network.angles, strict=True)
    ]
    return [
        [a + (b - a) * weight for a, b in zip(at_zero, at_one, strict=True)]
        for at_zero, at_one, weight in zip(*whole, weights, strict=True)
    ]


def sparse_sum(tree: Tree, run: Run) -> Cyclotomic:
    """The direct kernel's joins, step for step, on `Cyclotomic` entries."""
    bits = tree.join_bits
    if not tree.can_run_directly or (1 << bits).sum() << tree.network.num_sliced > MAX_RING_TERMS:
        raise _too_large()
    steps, total, products = direct_schedule(tree), Cyclotomic(0), 0
    for piece in range(1 << tree.network.num_sliced):
        tables = _leaf_tables(steps, piece, run)
        for j, (left, right) in enumerate(tree.joins.tolist()):
            moves = [*steps.moves[steps.move_starts[j] : steps.move_starts[j + 1]].tolist(), 0]
            rank, position = int(tree.ranks[len(tables)]), 0
            lefts, rights = tables[left], tables[right]
            products += _size(lefts) * _size(rights)
            if products > _MOST_PRODUCTS:
                raise _too_large()
            table = [Cyclotomic(0)] * (1 << rank)
            for count in range(len(lefts) * len(rights)):
                run.check()
                b, c = position >> DIRECT_BITS & INDEX_MASK, count >> int(bits[j]) - rank
                term = lefts[position & INDEX_MASK] * rights[b]
                is_negative = (position >> 2 * DIRECT_BITS & b).bit_count() & 1
                table[c] = table[c] - term if is_negative else table[c] + term
                position ^= moves[(~count & count + 1).bit_length() - 1]
            tables[left] = tables[right] = []
            tables.append(table)
        total += tables[-1][0]
    return total * Cyclotomic.sqrt2(-2 * tree.network.halvings)


def _size(table: list[Cyclotomic]) -> int:
    return sum(len(list(entry.terms())) for entry in table)
