"""A noisy circuit as a noiseless one on more wires, with the same averages on its own."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from sopsim.circuits.channels import Channel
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
from sopsim.circuits.states import write_state
from sopsim.circuits.writer import GateWriter
from sopsim.limits import MAX_GATES, check_limit
from sopsim.noise.channel_gates import channel_gates
from sopsim.runtime.run import Run


def dilated(circuit: Circuit, run: Run) -> Circuit:
    """Each use of a channel or a readout error gets scratch wires of its own."""
    dilation = _Dilation(circuit.num_wires, run)
    body = dilation.block(circuit.body, in_loop=False)
    return replace(circuit, body=body, scratch_wires=dilation.num_wires - circuit.num_qubits)


class _Dilation:
    def __init__(self, num_wires: int, run: Run) -> None:
        self.num_wires, self._run = num_wires, run
        self._gates_of: dict[Channel, Gates] = {}
        self._num_gates = 0

    def block(self, block: Block, in_loop: bool) -> Block:
        result: list[Statement] = []
        for statement in block:
            first = self.num_wires
            match statement:
                case Noise() | Misread():
                    self._run.check()
                    is_noise = isinstance(statement, Noise)
                    written = list((self._noise if is_noise else self._misread)(statement))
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

    def _misread(self, misread: Misread) -> Iterator[Statement]:
        """What is reported is drawn on new wires, from the row of the true outcome."""
        width = len(misread.chances).bit_length() - 1
        rows = []
        for chances in misread.chances:
            write_state(writer := GateWriter(), np.sqrt(chances), range(width))
            rows.append(writer.finish(width))
        for start in range(0, len(misread.bits), width):
            bits = misread.bits[start : start + width]
            wires = tuple(range(self.num_wires, self.num_wires + width))
            self.num_wires += width
            for number, row in enumerate(rows):
                if len(row):
                    yield If(Equals(bits, number), (row.on_wires(wires, self.num_wires),))
            yield Measure(wires, bits)

    def _noise(self, noise: Noise) -> Iterator[Statement]:
        for channel in noise.channels:
            if channel not in self._gates_of:
                self._run.check()
                self._gates_of[channel] = channel_gates(channel)
        runs = [self._gates_of[channel] for channel in noise.channels]
        ids = noise.channel_ids
        own = np.array([channel.num_wires for channel in noise.channels], np.int64)[ids]
        fresh = np.array([run.num_wires for run in runs], np.int64)[ids] - own
        first_fresh = self.num_wires + _offsets(fresh)
        self.num_wires += int(fresh.sum())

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
