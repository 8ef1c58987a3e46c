"""Sampling a part wire by wire, where every cut between wires has a low rank.

Marginals need the doubled term, whose tables are the squares of a part's own. Along a chain they
factor. A pass from the far end gives each output a matrix with orthonormal rows, so that what lies
beyond a cut weighs every direction alike. Then a shot is one vector, and a marginal is its norm.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from sopsim import costs
from sopsim.bit_arrays import Words, pack, words_for
from sopsim.contraction.arena import leaf_tables
from sopsim.kernels.joins.small_joins import Table
from sopsim.kernels.sampling.chain_joins import pull_back
from sopsim.planning.choose import Method
from sopsim.planning.network import network_of
from sopsim.planning.plans import ENTRY_BYTES
from sopsim.planning.schedule import direct_schedule
from sopsim.planning.search import wire_chain
from sopsim.planning.tree import Tree
from sopsim.reduction.packed import PackedTerm
from sopsim.runtime.blas import single_threaded_blas
from sopsim.runtime.run import Run
from sopsim.sampling.parts import Part, output_leaves, outputs_as_factors
from sopsim.sampling.shot_plan import ShotPlan

_MOST_BOND_BITS = 10  # one factorisation cannot be interrupted
_MOST_JOIN_BITS = 26  # nor can one join, on all its columns
_BATCH_ENTRIES = 1 << 16
_JOINS_PER_RESCALE = 32  # each changes the norm by a few bits


@dataclass(frozen=True)
class _Link:
    """Joins of which one takes in an output. The bits are of the vectors on either side."""

    joins: range
    output_join: int
    output: int
    bits_before: int
    bits_after: int


def _links(tree: Tree, count: int) -> list[_Link]:
    """From the far end. Each starts at the narrowest cut since the output before its own."""
    outputs, leaves = output_leaves(tree.network, count), tree.joins[:, 1].tolist()
    places = [j for j, leaf in enumerate(leaves) if leaf in outputs]
    left_ranks = tree.ranks[tree.joins[:, 0]].tolist()
    links, end, bits = [], len(tree.joins), 0
    for previous, place in reversed(list(pairwise([-1, *places]))):
        start = min(range(previous + 1, place + 1), key=left_ranks.__getitem__)
        before = min(left_ranks[start], bits + 1)
        links.append(_Link(range(start, end), place, outputs.index(leaves[place]), before, bits))
        end, bits = start, before
    return links


def _batch(links: list[_Link]) -> int:
    """Shots at a time, in whole words."""
    return max(256, min(_BATCH_ENTRIES >> max(link.bits_before for link in links), 4096))


@dataclass(frozen=True)
class ChainRoute:
    tree: Tree
    links: list[_Link]
    seconds: float
    memory: float
    width: int

    @staticmethod
    def of(part: PackedTerm, shots: int, run: Run) -> "ChainRoute | None":
        tree = wire_chain(network_of(outputs_as_factors(part)))
        if not tree.can_run_directly:
            return None
        links = _links(tree, part.num_boundary)
        before, after = np.array([(link.bits_before, link.bits_after) for link in links]).T
        bits = tree.join_bits + np.repeat(after, [len(link.joins) for link in links])[::-1] + 1
        cuts = tree.ranks[tree.joins[[link.joins.start for link in links], 0]]
        factoring, sizes = 2.0 ** (cuts + after + 1 + before), 2.0 ** (before + after + 1)
        if factoring.max() > 2 << 3 * _MOST_BOND_BITS or bits.max() > _MOST_JOIN_BITS:
            return None
        memory = ENTRY_BYTES * float(sizes.sum() + 4 * 2.0 ** bits.max())
        if not run.has_room_for(memory):
            return None
        seconds = (
            costs.ROUTE_START + (costs.CHAIN_JOIN + costs.CHAIN_JOIN_PRODUCT * 2.0**bits).sum()
        )
        seconds += (costs.CHAIN_FACTOR + costs.CHAIN_FACTOR_PRODUCT * factoring).sum()
        seconds += costs.CHAIN_SHOT_BATCH * len(links) * -(-shots // _batch(links))
        seconds += (
            shots
            * (costs.CHAIN_SHOT_ENTRY * (4 + 2.0**after) + costs.CHAIN_SHOT_PRODUCT * sizes).sum()
        )
        return ChainRoute(tree, links, float(seconds), memory, int(bits.max()))

    def _matrices(self, run: Run) -> list[Table]:
        """For each link in turn, from a shot's vector to one for either value of the output."""
        tree, steps = self.tree, direct_schedule(self.tree)
        leaves, ranks = leaf_tables(tree.network), tree.ranks.tolist()
        starts = steps.move_starts.tolist()
        joins, matrices, beyond = tree.joins.tolist(), [], np.ones((1, 1), np.complex128)
        for link in self.links:
            for j in reversed(link.joins):
                run.check()
                (left, leaf), columns = joins[j], beyond.shape[1] << (j == link.output_join)
                parent, beyond = beyond, np.zeros((1 << ranks[left], columns), np.complex128)
                pull_back(beyond, leaves[leaf], parent, steps.moves[starts[j] : starts[j + 1]])
                if j % _JOINS_PER_RESCALE == 0:
                    beyond /= np.linalg.norm(beyond)
            orthonormal, triangle = np.linalg.qr(beyond.T)
            matrices.append(orthonormal.T)
            beyond = np.ascontiguousarray(triangle.T)
            run.progress.advance(self.seconds / 2 / len(self.links))
        return matrices[::-1]

    def draw(self, shots: int, rng: np.random.Generator, run: Run) -> Words:
        outputs, batch = [link.output for link in reversed(self.links)], _batch(self.links)
        drawn = np.zeros((len(outputs), words_for(shots)), np.int64)
        seed = int(rng.integers(1 << 62))

        def work(first: int) -> None:
            count, coins = min(batch, shots - first), np.random.default_rng([seed, first])
            vectors, zeros = np.ones((count, 1), np.complex128), np.arange(0, 2 * count, 2)
            for output, matrix in zip(outputs, matrices, strict=True):
                run.check()
                both = (vectors @ matrix).view(np.float64).reshape(2 * count, -1)
                weights = np.einsum("ij,ij->i", both, both)
                ones = coins.random(count) * (weights[::2] + weights[1::2]) < weights[1::2]
                chosen = zeros + ones
                vectors = (both[chosen] / np.sqrt(weights[chosen])[:, None]).view(np.complex128)
                drawn[output, first // 64 : first // 64 + words_for(count)] = pack(ones)
            run.progress.advance(self.seconds / 2 * count / shots)

        with single_threaded_blas():
            matrices = self._matrices(run)
            run.map(work, range(0, shots, batch))
        return drawn


def chain_method(part: Part, shots: int, run: Run) -> Method[ShotPlan]:
    return Method("chain", lambda _: ChainRoute.of(part.term, shots, run), part.look_seconds)
