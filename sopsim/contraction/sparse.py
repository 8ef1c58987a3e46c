"""Summing a network in a ring too large to list its embeddings, on sparse exact numbers."""

from itertools import islice

import numpy as np

from sopsim.circuits.angles import QUARTER
from sopsim.contraction.arena import fixed_vertex_values, leaf_entries
from sopsim.contraction.prepared import NO_OUTPUTS
from sopsim.errors import LimitError
from sopsim.kernels.joins.join_pairs import listed_pairs
from sopsim.limits import MAX_RING_TERMS
from sopsim.planning.network import Network
from sopsim.planning.schedule import direct_schedule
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


def _leaf_tables(network: Network, piece: int) -> tuple[list[list[Cyclotomic]], int]:
    """For one slice: the tables, and the quarter turns among the fixed vertices."""
    values = fixed_vertex_values(network, NO_OUTPUTS, np.array([piece]))
    *parts, quarters = leaf_entries(network, values)
    whole = ([int(z.real) + _I * int(z.imag) for z in part.tolist()] for part in parts)
    entries, tables = zip(*whole, strict=True), []
    for leaf, rank in enumerate(np.diff(network.leaf_starts).tolist()):
        angle = unpack_angle(network.angles[leaf])
        coefficient = Cyclotomic(1) if network.is_link[leaf] else Cyclotomic.root(angle) - 1
        tables.append([base + hit * coefficient for base, hit in islice(entries, 1 << rank)])
    return tables, quarters


def sparse_sum(tree: Tree, run: Run) -> Cyclotomic:
    """The direct kernel's joins, step for step, on `Cyclotomic` entries."""
    bits = tree.join_bits
    if not tree.can_run_directly or (1 << bits).sum() << tree.network.num_sliced > MAX_RING_TERMS:
        raise _too_large()
    steps, total, products = direct_schedule(tree), Cyclotomic(0), 0
    for piece in range(1 << tree.network.num_sliced):
        tables, quarters = _leaf_tables(tree.network, piece)
        for j, (left, right) in enumerate(tree.joins.tolist()):
            moves = steps.moves[steps.move_starts[j] : steps.move_starts[j + 1]].tolist()
            rank = int(tree.ranks[len(tables)])
            lefts, rights = tables[left], tables[right]
            products += _size(lefts) * _size(rights)
            if products > _MOST_PRODUCTS:
                raise _too_large()
            table = [Cyclotomic(0)] * (1 << rank)
            for count, (pair, is_negative) in enumerate(listed_pairs(moves)):
                run.check()
                product, entry = lefts[pair.left] * rights[pair.right], count >> (len(moves) - rank)
                table[entry] = table[entry] - product if is_negative else table[entry] + product
            tables[left] = tables[right] = []
            tables.append(table)
        total += tables[-1][0] * Cyclotomic.root(QUARTER * quarters)
    return total * Cyclotomic.sqrt2(-2 * tree.network.halvings)


def _size(table: list[Cyclotomic]) -> int:
    return sum(len(list(entry.terms())) for entry in table)
