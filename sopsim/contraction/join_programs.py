"""A tree's joins, with a place in memory for every table."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sopsim.bit_arrays import Words
from sopsim.kernels.extensions.simd import LINE
from sopsim.kernels.joins.join_pairs import JoinList
from sopsim.planning.network import Network
from sopsim.planning.schedule import JoinStep, Schedule

Flags = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class JoinProgram:
    """The first nodes are the network's leaves, and their tables come first, with no gaps."""

    network: Network
    joins: JoinList
    steps: list[JoinStep]
    join_seconds: NDArray[np.float64]
    entries: int
    root: int
    is_constant: Flags  # the same for every item, so made once
    last_readers: Words  # no node before this one may consume the table
    adjoints: Words  # the node that holds each leaf's adjoint, or −1


def constant_nodes(children: Words, is_constant_leaf: Flags) -> Flags:
    flags = is_constant_leaf.tolist()
    for left, right in children.tolist():
        flags.append(flags[left] and flags[right])
    return np.array(flags)


def lasting_nodes(children: Words, is_constant: Flags) -> Flags:
    """The constant nodes that the others are made from."""
    is_lasting = np.zeros(len(is_constant), bool)
    is_lasting[children[~is_constant[len(is_constant) - len(children) :]]] = True
    return is_lasting & is_constant


def in_lines(entries: Words) -> Words:
    """Rounded up, so that the next table starts on a cache line."""
    return (entries + LINE - 1) & -LINE


def forward_program(
    schedule: Schedule, is_constant_leaf: Flags | None = None, *, keep: bool = False
) -> JoinProgram:
    """Tables take each other's room, except for constant ones, or unless told to `keep` all."""
    tree, count = schedule.tree, schedule.tree.network.num_leaves
    offsets, entries = tree.layout
    is_constant = is_lasting = np.zeros(len(offsets), bool)
    if keep:
        sizes = 1 << tree.ranks
        offsets, entries = np.cumsum(sizes) - sizes, int(sizes.sum())
    elif is_constant_leaf is not None:
        is_constant = constant_nodes(tree.joins, is_constant_leaf)
        is_lasting = lasting_nodes(tree.joins, is_constant)
        moved = count + np.flatnonzero(is_lasting[count:])
        sizes, offsets = in_lines(1 << tree.ranks[moved]), offsets.copy()
        offsets[moved] = entries + np.cumsum(sizes) - sizes
        entries += int(sizes.sum())
    return JoinProgram(
        tree.network,
        JoinList(tree.joins, tree.ranks, offsets, schedule.moves, schedule.move_starts),
        schedule.steps,
        tree.join_seconds,
        entries,
        len(offsets) - 1,
        is_constant,
        is_lasting * len(offsets),
        np.full(count, -1),
    )
