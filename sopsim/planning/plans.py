"""The ways to evaluate a reduced term, each with its price."""

from __future__ import annotations

from dataclasses import dataclass

from sopsim.kernels.planning.cuts import MAX_RANK, TILED_SETUP
from sopsim.planning.tiling import MOST_TILE_BITS, TILE_BITS
from sopsim.planning.tree import Tree
from sopsim.reduction.packed import PackedTerm
from sopsim.runtime.run import Run

ENTRY_BYTES = 16
MODEL_THREADS = 2  # what the costs in `kernels.planning.cuts` were measured on
_TREE_SECONDS = 1.5e-4  # to schedule and start one tree


def tree_bytes(tree: Tree) -> float:
    """The arena, and where joins are tiled, each thread's tiles."""
    is_tiled = tree.costs.max() > TILED_SETUP / 20
    tile_bits = min(tree.width, max(tree.width - 5, TILE_BITS), MOST_TILE_BITS)
    tiles = 3 * MODEL_THREADS * 2.0**tile_bits if is_tiled else 0
    return ENTRY_BYTES * (tree.entries + tiles)


@dataclass(frozen=True, eq=False)
class TreePlan:
    """The term's scale times the sums of independent parts. An open plan has one part."""

    term: PackedTerm
    trees: list[Tree]

    @property
    def seconds(self) -> float:
        return sum(tree.seconds + _TREE_SECONDS for tree in self.trees)

    @property
    def memory(self) -> float:
        return max(map(tree_bytes, self.trees), default=0)

    @property
    def width(self) -> int:
        return max((tree.width for tree in self.trees), default=0)

    @property
    def pieces(self) -> int:
        return max((1 << tree.network.num_sliced for tree in self.trees), default=1)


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


Plan = TreePlan | BranchPlan


def expected_seconds(seconds: float, run: Run) -> float:
    """A modelled time, for this run's threads. Short jobs do not use them."""
    return seconds * MODEL_THREADS / run.threads if seconds > 0.01 else seconds


def admit(plan: Plan, run: Run) -> None:
    """Refuse a plan that is beyond the limits, or else count it towards the progress."""
    if plan.seconds > 1e-3 or plan.memory > 1 << 20 or run.options:
        more = " or more" if plan.width > MAX_RANK else ""
        detail = f"{more}, on tables of 2^{plan.width} numbers"
        if isinstance(plan, TreePlan) and plan.pieces > 1:
            detail += f" in {plan.pieces:,} slices to fit memory_limit"
        run.require_seconds(expected_seconds(plan.seconds, run), detail)
        run.require_memory(plan.memory, "the smallest slice of this job")
    run.progress.expect(plan.seconds)
