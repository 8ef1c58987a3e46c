"""A noisy circuit as a noiseless one on more wires, with the same averages on its own."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sopsim.circuits.channels import Channel, PauliChannel
from sopsim.circuits.circuit import Circuit
from sopsim.circuits.gates import Gates, concatenate
from sopsim.circuits.statements import (
    Block,
    Equals,
    If,
    Measure,
    Misread,
    Noise,
    Reset,
    Scope,
    Statement,
)
from sopsim.limits import MAX_GATES, check_limit
from sopsim.noise.channel_gates import channel_gates
from sopsim.runtime.run import Run


class Sites(NamedTuple):
    """Uses of one channel, each by the first of the wires that it was given."""

    channel: Channel
    first_wires: NDArray[np.int64]


def dilated(
    circuit: Circuit, run: Run, gates_of: Callable[[Channel], Gates] = channel_gates
) -> tuple[Circuit, list[Sites]]:
    """Each use of a channel or a readout error gets scratch wires of its own."""
    dilation = _Dilation(circuit.num_wires, run, gates_of)
    body = dilation.block(circuit.body, in_loop=False)
    scratch_wires = dilation.num_wires - circuit.num_qubits
    return replace(circuit, body=body, scratch_wires=scratch_wires), dilation.sites


class _Dilation:
    def __init__(self, num_wires: int, run: Run, gates_of: Callable[[Channel], Gates]) -> None:
        self.num_wires, self._run, self._gates_of = num_wires, run, cache(gates_of)
        self.sites: list[Sites] = []
        self._num_gates = 0

    def block(self, block: Block, in_loop: bool) -> Block:
        result: list[Statement] = []
        for statement in block:
            first = self.num_wires
            match statement:
                case Noise() | Misread():
                    self._run.check()
                    written = [
                        *(
                            self._noise(statement)
                            if isinstance(statement, Noise)
                            else self._misread(statement)
                        )
                    ]
                    if in_loop:
                        result.append(Reset(tuple(range(first, self.num_wires))))
                    result += written
                case If(condition, then, otherwise):
                    arms = self.block(then, in_loop), self.block(otherwise, in_loop)
                    result.append(If(condition, *arms))
                case Scope(body, repeat):
                    result.append(Scope(self.block(body, in_loop or repeat), repeat))
                case _:
                    result.append(statement)
        return tuple(result)

    def _new_wires(self, count: int) -> range:
        self.num_wires += count
        return range(self.num_wires - count, self.num_wires)

    def _misread(self, misread: Misread) -> Iterator[Statement]:
        """New wires are flipped to what is reported, by the channel of the true outcome's row."""
        width = len(misread.chances).bit_length() - 1
        flips = ["".join(letters)[::-1] for letters in product("IX", repeat=width)]
        rows = [
            PauliChannel(width, tuple(flips[1:]), tuple(row[1:]))
            for row in misread.chances.tolist()
        ]
        for start in range(0, len(misread.bits), width):
            bits, wires = misread.bits[start : start + width], self._new_wires(width)
            for number, channel in enumerate(rows):
                self._run.check()
                gates = self._gates_of(channel)
                self.sites.append(Sites(channel, np.array([self.num_wires])))
                fresh = self._new_wires(gates.num_wires - width)
                yield If(Equals(bits, number), (gates.on_wires([*wires, *fresh], self.num_wires),))
            yield Measure(tuple(wires), bits)

    def _noise(self, noise: Noise) -> Iterator[Statement]:
        runs = []
        for channel in noise.channels:
            self._run.check()
            runs.append(self._gates_of(channel))
        ids = noise.channel_ids
        own = np.array([channel.num_wires for channel in noise.channels], np.int64)[ids]
        fresh = np.array([run.num_wires for run in runs], np.int64)[ids] - own
        first_fresh = self.num_wires + _offsets(fresh)
        self.num_wires += int(fresh.sum())
        groups = np.split(np.argsort(ids), np.cumsum(np.bincount(ids, minlength=len(runs)))[:-1])
        self.sites += map(Sites, noise.channels, (first_fresh[np.sort(uses)] for uses in groups))

        lengths = np.array([len(run) for run in runs], np.int64)
        self._num_gates += len(noise.gates) + int(lengths[ids].sum())
        check_limit("gates, with those that stand for noise,", self._num_gates, MAX_GATES)
        sites = np.repeat(np.arange(len(ids)), lengths[ids])
        shifts = len(noise.gates) + _offsets(lengths)[ids] - _offsets(lengths[ids])
        before = noise.places[sites]
        order = np.insert(
            np.arange(len(noise.gates)), before, shifts[sites] + np.arange(len(sites))
        )
        gates = concatenate([noise.gates, *runs]).take(order)

        # The literals that came from a channel's gates still count wires from 0.
        site_of = np.repeat(
            np.insert(np.full(len(noise.gates), -1), before, sites), np.diff(gates.starts)
        )
        local = np.flatnonzero(site_of >= 0)
        site, wire = site_of[local], gates.literals[local] >> 1
        moved = first_fresh[site] + wire - own[site]
        is_own = wire < own[site]
        moved[is_own] = noise.operands[(noise.starts[site] + wire)[is_own]]
        gates.literals[local] += (2 * (moved - wire)).astype(np.int32)
        yield replace(gates, num_wires=self.num_wires)

        for index in np.flatnonzero(np.diff(noise.starts) > own).tolist():
            bits = noise.operands[noise.starts[index] + own[index] : noise.starts[index + 1]]
            wires = first_fresh[index] + np.arange(len(bits))
            yield Measure(tuple(wires.tolist()), tuple(bits.tolist()))


def _offsets(lengths: NDArray[np.int64]) -> NDArray[np.int64]:
    return np.cumsum(lengths) - lengths
