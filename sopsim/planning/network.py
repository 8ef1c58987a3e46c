"""A reduced term as a graph with small weighted leaves, which is what the kernels sum over."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sopsim.bit_arrays import Words, from_ints, pack, set_bits, submatrix, to_ints, words_for
from sopsim.echelon import Echelon
from sopsim.kernels.bit_matrices import symmetrise
from sopsim.kernels.planning.cuts import Graph, label_components
from sopsim.reduction.packed import PackedTerm

# A wider factor becomes a chain of leaves, so that no cut has to hold all of its rows.
WIDEST_LEAF = 4

# A factor is 1 + (e^(2πi·angle) − 1)·[all rows are 1], so each vertex has a vector for either part.
# A row that owns no variable is tied to them through its Fourier transform, doubled to stay whole.
_VARIABLE, _NEGATED, _FOURIER, _SELECTOR, _SELECTOR_COPY = range(5)
_VECTORS = np.array(
    [[[1, 1], [0, 1]], [[1, 1], [1, 0]], [[2, 0], [1, -1]], [[1, 0], [0, 1]], [[1, 1], [1, -1]]],
    np.float64,
)


@dataclass(frozen=True, eq=False)
class Network:
    """2^−halvings · Σ_x i^q(x) · Π_leaves (Π_v base_v(x_v) + coefficient · Π_v hit_v(x_v)).

    The sum is over the vertices of the leaves, which are numbered first. The other vertices are
    *fixed*: the constant 1, the term's boundary variables, and one for each sliced parity.
    A leaf's coefficient is e^(2πi·angle) − 1, or 1 if it is a later link of a chain.
    The last leaf has no vertices. In an open network the boundary variables are not fixed.
    """

    adjacency: Words
    linear: Words
    vectors: NDArray[np.float64]
    leaf_starts: Words
    angles: Words
    factors: Words  # whose angle each leaf has, or −1
    is_link: NDArray[np.bool_]
    is_fourier: NDArray[np.bool_]
    gates: Words  # where each vertex came from
    wires: Words
    num_boundary: int
    num_sliced: int = 0
    is_open: bool = False

    @property
    def num_vertices(self) -> int:
        return len(self.vectors)

    @property
    def num_leaves(self) -> int:
        return len(self.leaf_starts) - 1

    @property
    def halvings(self) -> int:
        return int(np.count_nonzero(self.is_fourier)) + self.num_sliced

    @cached_property
    def edges(self) -> Words:
        """The edges that count towards a cut."""
        count = self.num_vertices
        visible = np.ones(count + (1 + self.num_boundary if self.is_open else 0), bool)
        visible[count : count + 1] = False
        mask = pack(visible)
        return self.adjacency[:count, : len(mask)] & mask

    @property
    def graph(self) -> Graph:
        return Graph(self.edges, self.leaf_starts)

    @cached_property
    def open_rank(self) -> int:
        """How many parities of the boundary variables the sum depends on: the root's rank."""
        rows = to_ints(self.adjacency[self.num_vertices + 1 :])
        return len(Echelon((1 << self.num_vertices) - 1, rows).by_pivot)

    @cached_property
    def leaf_of(self) -> Words:
        return np.repeat(np.arange(self.num_leaves), self.leaf_starts[1:] - self.leaf_starts[:-1])

    @cached_property
    def components(self) -> Words:
        """A label for each leaf. Parameters connect nothing."""
        labels = np.full(self.num_leaves, -1)
        unseen = np.empty(self.edges.shape[1], np.int64)
        stack = np.empty_like(labels)
        label_components(self.graph, self.leaf_of, labels, stack, unseen)
        return labels

    def part(self, chosen: NDArray[np.bool_], *, with_fixed_phase: bool) -> Network:
        """The chosen leaves, which must be whole components."""
        leaves = np.append(np.flatnonzero(chosen[:-1]), self.num_leaves - 1)
        vertices = np.flatnonzero(chosen[self.leaf_of])
        kept = np.concatenate((vertices, np.arange(self.num_vertices, len(self.linear))))
        renamed = np.full(len(self.linear), -1)
        renamed[kept] = np.arange(len(kept))
        adjacency, linear = submatrix(self.adjacency, kept, renamed, len(kept)), self.linear[kept]
        if not with_fixed_phase:
            adjacency[len(vertices) :] &= pack(np.arange(len(kept)) < len(vertices))
            linear[len(vertices) :] = 0
        sizes = self.leaf_starts[leaves + 1] - self.leaf_starts[leaves]
        return replace(
            self,
            adjacency=adjacency,
            linear=linear,
            vectors=self.vectors[vertices],
            leaf_starts=np.concatenate(([0], np.cumsum(sizes))),
            angles=self.angles[leaves],
            factors=self.factors[leaves],
            is_link=self.is_link[leaves],
            is_fourier=self.is_fourier[vertices],
            gates=self.gates[vertices],
            wires=self.wires[vertices],
        )

    def sliced(self, parity: int) -> Network:
        """Hold a parity of vertices at the value of a new fixed vertex.

        One vertex of the parity is replaced by the others, and its leaf reaches them through a
        Fourier transform. No cut that has the whole parity on one side gains rank.
        """
        v, count = parity.bit_length() - 1, len(self.linear) + 1
        rows, linear = [*to_ints(self.adjacency), 0], [*self.linear.tolist(), 0]
        replacement = (parity ^ (1 << v)) | (1 << (count - 1))
        neighbours, quarters = rows[v], linear[v]
        for u in set_bits(neighbours):
            rows[u] ^= replacement | (1 << v)
        for u in set_bits(replacement):
            rows[u] ^= neighbours | (1 << v)
            rows[u] ^= (replacement ^ (1 << u)) * (quarters & 1)
            linear[u] += quarters + 2 * ((neighbours >> u) & 1)
        rows[v], linear[v] = replacement, 0
        vectors = self.vectors.copy()
        vectors[v] = vectors[v] @ np.array([[1.0, 1.0], [1.0, -1.0]])
        return replace(
            self,
            adjacency=from_ints(rows, words_for(count)),
            linear=np.array(linear) & 3,
            vectors=vectors,
            num_sliced=self.num_sliced + 1,
        )


def network_of(term: PackedTerm, *, is_open: bool = False) -> Network:
    """The sum in a reduced term, without its scale and constant phase."""
    sizes, num_rows, owned = term.sizes, len(term.rows), term.owns > 0
    factor_of = np.repeat(np.arange(len(sizes)), sizes)
    is_first, in_chain = np.zeros(num_rows, bool), (sizes > WIDEST_LEAF)[factor_of]
    is_first[term.starts[:-1]] = True
    # In a chain, each row's vertex follows a copy of the chain's selector.
    vertex_of = np.arange(num_rows) + np.cumsum(in_chain)
    count = num_rows + int(np.count_nonzero(in_chain))
    total = count + 1 + term.num_boundary
    kinds = np.full(count, _SELECTOR_COPY)
    kinds[vertex_of[in_chain & is_first] - 1] = _SELECTOR
    kinds[vertex_of] = np.where(owned, term.rows[:, 0] & 1, _FOURIER)

    renamed = np.arange(count, count + term.num_variables + 1)
    renamed[term.owns[owned]] = vertex_of[owned]
    linear = np.zeros(total, np.int64)
    linear[renamed] = term.linear
    adjacency = np.zeros((total, words_for(total)), np.int64)
    adjacency[renamed] = submatrix(term.quadratic, np.arange(len(renamed)), renamed, total)
    adjacency[vertex_of[~owned]] = submatrix(term.rows, np.flatnonzero(~owned), renamed, total)
    links = in_chain & ~is_first
    if count > num_rows:
        selectors = vertex_of[term.starts[factor_of[links]]] - 1
        adjacency[vertex_of[links] - 1, selectors >> 6] = 1 << (selectors & 63)
    symmetrise(adjacency)

    heads = np.flatnonzero(is_first | in_chain)
    empty = 1 if num_rows else 2  # A tree needs two leaves.
    angles = np.zeros((len(heads) + empty, term.angles.shape[1]), np.int64)
    angles[:-empty] = term.angles[factor_of[heads]]
    row_of = np.repeat(np.arange(num_rows), 1 + in_chain)
    return Network(
        adjacency=adjacency,
        linear=linear,
        vectors=_VECTORS[kinds],
        leaf_starts=np.concatenate((vertex_of[heads] - in_chain[heads], [count] * (empty + 1))),
        angles=angles,
        factors=np.concatenate((np.where(links, -1, factor_of)[heads], [-1] * empty)),
        is_link=np.concatenate((links[heads], [False] * empty)),
        is_fourier=(kinds == _FOURIER) | (kinds == _SELECTOR_COPY),
        gates=term.gates[row_of],
        wires=term.wires[row_of],
        num_boundary=term.num_boundary,
        is_open=is_open,
    )
