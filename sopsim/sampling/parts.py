"""A state's term as independent parts, and a part's probabilities as a doubled term."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sopsim.bit_arrays import Words, pack, submatrix, unpack, words_for
from sopsim.kernels.reduction.factor_angles import LIMB_MASK
from sopsim.planning.network import Network, network_of
from sopsim.reduction.packed import PackedTerm

_SMALL_PART = 24  # rows; small parts are sampled together, since each pass has a fixed cost


class Part(NamedTuple):
    """A term whose outputs are its boundary variables, which are `variables` of the whole state."""

    term: PackedTerm
    variables: Words
    is_read: NDArray[np.bool_]  # for each of them


def _unit_rows(variables: Words, count: int) -> Words:
    rows = np.zeros((len(variables), words_for(count)), np.int64)
    rows[np.arange(len(variables)), variables >> 6] = 1 << (variables & 63)
    return rows


def _without_pure_phases(term: PackedTerm) -> PackedTerm:
    """A phase that the outputs alone determine has no effect on their probabilities."""
    internal = pack(np.arange(term.num_variables + 1) > term.num_boundary)
    interferes = np.logical_or.reduceat((term.rows & internal).any(axis=1), term.starts[:-1])
    quadratic, linear = term.quadratic.copy(), term.linear.copy()
    quadratic[: term.num_boundary + 1] &= internal
    linear[: term.num_boundary + 1] = 0
    return replace(term.with_factors(interferes), quadratic=quadratic, linear=linear)


def outputs_as_factors(term: PackedTerm) -> PackedTerm:
    """The sum over the outputs too. The last factors own the boundary variables, with no phase."""
    count, variables = term.num_boundary, np.arange(1, term.num_boundary + 1)
    wires = term.output_wires[term.boundary]
    # An output comes just after the last row on its wire.
    latest = np.zeros(max(wires.max(initial=0), term.wires.max(initial=0)) + 1, np.int64)
    np.maximum.at(latest, term.wires, term.gates)
    return replace(
        term,
        rows=np.concatenate((term.rows, _unit_rows(variables, term.num_variables + 1))),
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
            outputs=_unit_rows(np.arange(1, len(variables) + 1), len(kept)),
            boundary=np.arange(len(variables)),
            output_wires=term.output_wires[term.boundary[variables - 1]],
        ),
        variables,
        is_read[variables],
    )


def interfering_parts(term: PackedTerm, is_read: NDArray[np.bool_]) -> list[Part]:
    """The independent parts with interference. Every other boundary variable is a fair coin."""
    term = _without_pure_phases(term)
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


def doubled(term: PackedTerm, reported: NDArray[np.bool_]) -> PackedTerm:
    """A part times its conjugate, summed over the outputs that are not reported. Not reduced."""
    count, shared = term.num_variables + 1, term.num_boundary + 1
    total = 2 * count - shared
    variables, rows = np.arange(count), np.arange(len(term.rows))
    quadratic, linear = np.zeros((total, words_for(total)), np.int64), np.zeros(total, np.int64)
    copies = []
    for sign, renamed in (
        (1, variables),
        (-1, variables + (variables >= shared) * (count - shared)),
    ):
        quadratic[renamed] ^= submatrix(term.quadratic, variables, renamed, total)
        linear[renamed] += sign * term.linear
        copies.append(submatrix(term.rows, rows, renamed, total))
    negated, borrow = term.angles.copy(), np.zeros(len(term.angles), bool)
    for limb in reversed(range(negated.shape[1])):
        difference = -negated[:, limb] - borrow
        negated[:, limb], borrow = difference & LIMB_MASK, difference < 0
    return replace(
        term,
        linear=linear & 3,
        quadratic=quadratic,
        rows=np.concatenate(copies),
        starts=np.concatenate((term.starts[:-1], term.starts + len(rows))),
        angles=np.concatenate((term.angles, negated)),
        slacks=np.tile(term.slacks, 2),
        gates=np.tile(term.gates, 2),
        wires=np.tile(term.wires, 2),
        outputs=_unit_rows(1 + np.flatnonzero(reported), total),
        output_wires=term.output_wires[reported],
    )


def variables_in(rows: Words, count: int) -> NDArray[np.bool_]:
    return unpack(np.bitwise_or.reduce(rows, axis=0), count).astype(bool)
