"""A state's term as independent parts, and a part's probabilities as a doubled term."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sopsim import costs
from sopsim.bit_arrays import Words, pack, submatrix, unpack, words_for
from sopsim.kernels.reduction.workspace import LIMB_BITS
from sopsim.planning.network import Network, network_of
from sopsim.reduction.packed import PackedTerm
from sopsim.runtime.run import Run
from sopsim.sampling.draws import affine_values

_SMALL_PART = 24  # rows; small parts are sampled together, since each pass has a fixed cost


class Part(NamedTuple):
    """A term whose outputs are its boundary variables, which are `variables` of the whole state."""

    term: PackedTerm
    variables: Words
    is_read: NDArray[np.bool_]  # for each of them

    @property
    def look_seconds(self) -> float:
        """To find a first tree, and price a route on it."""
        return costs.ROUTE_LOOK + costs.ROUTE_LOOK_ROW * len(self.term.rows)


def unit_rows(variables: Words, count: int) -> Words:
    rows = np.zeros((len(variables), words_for(count)), np.int64)
    rows[np.arange(len(variables)), variables >> 6] = 1 << (variables & 63)
    return rows


class OutputPhase(NamedTuple):
    """The part of a term's phase that its boundary variables alone determine."""

    linear: Words
    edges: Words  # for each variable, its edges to those before it
    rows: Words
    starts: Words
    turns: NDArray[np.float64]

    def values(self, variables: Words, shots: int, run: Run) -> NDArray[np.complex128]:
        """For packed shots of the constant and the boundary variables."""
        signs = np.bitwise_xor.reduce(affine_values(self.edges, variables, run) & variables)
        held = np.flatnonzero(self.linear)
        quarters = 2 * unpack(signs, shots) + self.linear[held] @ unpack(variables[held], shots)
        turns = quarters / 4
        if len(self.turns):
            products = np.bitwise_and.reduceat(
                affine_values(self.rows, variables, run), self.starts
            )
            turns += np.einsum("f,fs->s", self.turns, unpack(products, shots))
        values: NDArray[np.complex128] = np.exp(2j * np.pi * turns)
        return values


def split_output_phase(term: PackedTerm) -> tuple[OutputPhase, PackedTerm]:
    """That phase, which has no effect on probabilities, and the term without it."""
    count = term.num_boundary + 1
    internal = pack(np.arange(term.num_variables + 1) >= count)
    interferes = np.logical_or.reduceat((term.rows & internal).any(axis=1), term.starts[:-1])
    quadratic, linear, pure = (
        term.quadratic.copy(),
        term.linear.copy(),
        term.with_factors(~interferes),
    )
    quadratic[:count] &= internal
    linear[:count] = 0
    earlier_bits = (np.arange(count)[:, None] - 64 * np.arange(len(internal))).clip(0, 64)
    edges = term.quadratic[:count] & np.where(earlier_bits == 64, -1, ~(-1 << (earlier_bits & 63)))
    turns = pure.angles @ 2.0 ** (-LIMB_BITS * np.arange(1, 1 + pure.angles.shape[1]))
    phase = OutputPhase(term.linear[:count], edges, pure.rows, pure.starts[:-1], turns)
    return phase, replace(term.with_factors(interferes), quadratic=quadratic, linear=linear)


def outputs_as_factors(term: PackedTerm) -> PackedTerm:
    """The sum over the outputs too. The last factors own the boundary variables, with no phase."""
    count, variables = term.num_boundary, np.arange(1, term.num_boundary + 1)
    wires = term.output_wires[term.boundary]
    # An output comes just after the last row on its wire.
    latest = np.zeros(max(wires.max(initial=0), term.wires.max(initial=0)) + 1, np.int64)
    np.maximum.at(latest, term.wires, term.gates)
    return replace(
        term,
        rows=np.concatenate((term.rows, unit_rows(variables, term.num_variables + 1))),
        starts=np.concatenate((term.starts, term.starts[-1] + variables)),
        angles=np.concatenate((term.angles, np.zeros((count, term.angles.shape[1]), np.int64))),
        slacks=np.concatenate((term.slacks, np.zeros(count))),
        gates=np.concatenate((term.gates, latest[wires])),
        wires=np.concatenate((term.wires, wires)),
        owns=np.concatenate((term.owns, variables)),
        outputs=term.outputs[:0],
        boundary=term.boundary[:0],
    )


def output_leaves(network: Network, count: int) -> range:
    """Where the network of `outputs_as_factors` has its outputs: just before the empty leaf."""
    return range(network.num_leaves - 1 - count, network.num_leaves - 1)


def _restricted(
    term: PackedTerm, factors: NDArray[np.bool_], variables: Words, is_read: NDArray[np.bool_]
) -> Part:
    part = term.with_factors(factors)
    kept = np.concatenate(([0], variables, part.owns[part.owns > 0]))
    renamed = np.full(term.num_variables + 1, -1)
    renamed[kept] = np.arange(len(kept))
    return Part(
        replace(
            part,
            linear=term.linear[kept],
            quadratic=submatrix(term.quadratic, kept, renamed, len(kept)),
            rows=submatrix(part.rows, np.arange(len(part.rows)), renamed, len(kept)),
            owns=renamed[part.owns],
            outputs=unit_rows(np.arange(1, len(variables) + 1), len(kept)),
            boundary=np.arange(len(variables)),
            output_wires=term.output_wires[term.boundary[variables - 1]],
        ),
        variables,
        is_read[variables],
    )


def interfering_parts(term: PackedTerm, is_read: NDArray[np.bool_]) -> list[Part]:
    """The independent parts with interference. Every other boundary variable is a fair coin."""
    _, term = split_output_phase(term)
    closed = outputs_as_factors(term)
    network, num_factors = network_of(closed), len(term.slacks)
    first_leaves = np.flatnonzero(~network.is_link[:-1])
    labels = network.components[first_leaves]
    of_factors, of_variables = labels[:num_factors], labels[num_factors:]
    rows = np.bincount(of_factors, term.sizes, network.num_leaves)
    matters = (rows > 0) & (np.bincount(of_variables, minlength=len(rows)) > 0)
    groups = [
        np.arange(len(rows)) == label for label in np.flatnonzero(matters & (rows > _SMALL_PART))
    ]
    groups.append(matters & (rows <= _SMALL_PART))
    return [
        _restricted(term, group[of_factors], 1 + np.flatnonzero(group[of_variables]), is_read)
        for group in groups
        if group.any()
    ]


def variables_in(rows: Words, count: int) -> NDArray[np.bool_]:
    return unpack(np.bitwise_or.reduce(rows, axis=0), count).astype(bool)
