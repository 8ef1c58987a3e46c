"""Sampling a part from its whole table."""

from dataclasses import dataclass

import numpy as np

from sopsim import costs
from sopsim.bit_arrays import Words, from_ints, pack, to_ints, words_for
from sopsim.contraction.arena import root_table
from sopsim.contraction.large_joins.tiled_joins import transform_for_readout
from sopsim.echelon import Echelon, combine
from sopsim.kernels.sampling.packed_shots import draw_entries
from sopsim.planning.choose import Method
from sopsim.planning.planner import open_table
from sopsim.planning.plans import TreePlan
from sopsim.planning.schedule import schedule
from sopsim.reduction.packed import PackedTerm
from sopsim.runtime.run import Run
from sopsim.sampling.draws import affine_values, coin_flips
from sopsim.sampling.shot_plan import ShotPlan

_SHOTS_AT_ONCE = 1 << 22


@dataclass(frozen=True)
class TableRoute:
    plan: TreePlan
    seconds: float
    holds_probabilities: bool

    @property
    def memory(self) -> float:
        return self.plan.memory

    @property
    def width(self) -> int:
        return self.plan.width

    def draw(self, shots: int, rng: np.random.Generator, run: Run) -> Words:
        """The table is over parities of the outputs; all outputs that fit them are as likely."""
        steps = schedule(self.plan.trees[0], run)
        assert steps.readout is not None
        table, _ = root_table(steps, run)
        transform_for_readout(table, steps.readout, 0.0, run)
        addressing, network = steps.readout.addressing, steps.tree.network
        rank, count = addressing.rank, network.num_boundary
        variables = coin_flips(1 + rank + count, shots, rng)
        for first in range(0, shots, _SHOTS_AT_ONCE):
            run.check()
            drawn = np.empty(min(_SHOTS_AT_ONCE, shots - first), np.int64)
            draw_entries(table, np.sort(rng.random(len(drawn))), drawn, self.holds_probabilities)
            rng.shuffle(drawn)
            for bit in range(rank):
                words = pack((((drawn ^ addressing.origin) >> bit) & 1).astype(np.uint8))
                variables[1 + bit, first // 64 : first // 64 + len(words)] = words

        # Each bit of the address is a parity of outputs. Solve for one output per bit.
        parities = [row >> (network.num_vertices + 1) for row in to_ints(steps.root_basis)]
        addresses = addressing.addresses
        address_parities = [
            combine(parities, sum(((step >> bit) & 1) << i for i, step in enumerate(addresses)))
            for bit in range(rank)
        ]
        equations = [(row << (1 + rank)) | (2 << bit) for bit, row in enumerate(address_parities)]
        solved = Echelon(-1 << (1 + rank), equations).reduced()
        rows = [solved.get(v, 0) ^ (1 << v) for v in range(1 + rank, 1 + rank + count)]
        return affine_values(from_ints(rows, words_for(len(variables))), variables, run)


def table_method(
    term: PackedTerm, shots: int, run: Run, *, holds_probabilities: bool = False
) -> Method[ShotPlan]:
    """It draws the boundary variables, by the term's squared values or by those themselves."""
    method = open_table(term, run)

    def price(stake: float) -> ShotPlan | None:
        if (plan := method.price(stake)) is None:
            return None
        return TableRoute(plan, plan.seconds + costs.TERM_TABLE_SHOT * shots, holds_probabilities)

    return Method("table", price, method.look_seconds, searches=True)
