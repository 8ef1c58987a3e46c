"""The ways to evaluate a reduced term, each with its price."""

from __future__ import annotations

from dataclasses import dataclass

from sopsim import costs
from sopsim.planning.clifford_branching import CliffordPlan
from sopsim.planning.tiling import MOST_TILE_BITS, TILE_BITS
from sopsim.planning.tree import Tree
from sopsim.reduction.packed import PackedTerm

ENTRY_BYTES = 16


def tree_bytes(tree: Tree) -> float:
    """The arena, and where joins are tiled, each thread's tiles."""
    is_tiled = tree.join_seconds.max() > 0.8 * costs.TILED_JOIN
    tile_bits = min(tree.width, max(tree.width - 5, TILE_BITS), MOST_TILE_BITS)
    tiles = 3 * costs.MODEL_THREADS * 2.0**tile_bits if is_tiled else 0
    return ENTRY_BYTES * (tree.entries + tiles)


@dataclass(frozen=True, eq=False)
class TreePlan:
    """The term's scale times the sums of independent parts. An open plan has one part."""

    term: PackedTerm
    trees: list[Tree]

    @property
    def _open_entries(self) -> float:
        return sum(2.0**tree.network.open_rank for tree in self.trees if tree.network.is_open)

    @property
    def seconds(self) -> float:
        seconds = sum(tree.seconds + costs.TREE for tree in self.trees)
        if entries := self._open_entries:
            seconds += costs.OPEN_TABLE + costs.OPEN_TABLE_ENTRY * entries
        return seconds

    @property
    def memory(self) -> float:
        return max(map(tree_bytes, self.trees), default=0) + ENTRY_BYTES * self._open_entries

    @property
    def width(self) -> int:
        return max((tree.width for tree in self.trees), default=0)

    @property
    def pieces(self) -> int:
        return max((1 << tree.network.num_sliced for tree in self.trees), default=1)

    @property
    def remark(self) -> str:
        return f" in {self.pieces:,} slices to fit memory_limit" if self.pieces > 1 else ""


@dataclass(frozen=True, eq=False)
class BranchPlan:
    """Branch `depth` times, and plan what is left of each branch. `sample` is one such plan."""

    term: PackedTerm
    depth: int
    seconds: float
    sample: TreePlan

    @property
    def memory(self) -> float:
        return self.sample.memory

    @property
    def width(self) -> int:
        return self.sample.width

    @property
    def pieces(self) -> int:
        return 1 << self.depth


TermPlan = TreePlan | BranchPlan | CliffordPlan
