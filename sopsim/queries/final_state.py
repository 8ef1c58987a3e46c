"""One random run of a circuit, for the frameworks' calls that return a whole state vector."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import count, pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sopsim.circuits.channels import Channel, PauliChannel
from sopsim.circuits.circuit import Circuit
from sopsim.circuits.dense_gates import Dense, apply_gate, where
from sopsim.circuits.gates import PHASE, Gates, X, literal
from sopsim.circuits.readout import walk
from sopsim.circuits.statements import (
    Assign,
    Block,
    Exit,
    If,
    Log,
    Measure,
    Misread,
    Noise,
    Reset,
    Scope,
    Statement,
)
from sopsim.dynamic.blocks import EndlessLoopError
from sopsim.limits import MAX_LOOP_ITERATIONS
from sopsim.queries.amplitude import amplitudes
from sopsim.runtime.run import Run

# The state, the result of a Kraus operator, and the copies that an H makes.
_COPIES = 4


class FinalState(NamedTuple):
    """`vector` is indexed as `amplitudes` takes integers. `logs` has each key's last record."""

    vector: Dense
    bits: NDArray[np.uint8]
    logs: dict[str, NDArray[np.uint8]]


def final_state(circuit: Circuit, rng: np.random.Generator, run: Run) -> FinalState:
    """The gates up to the first other statement give amplitudes; the rest acts on that vector."""
    body = list(circuit.body)
    while body and isinstance(body[0], Reset):
        del body[0]
    start = (body.pop(0),) if body and isinstance(body[0], Gates) else ()
    uses_scratch = any(_highest_wire(s) >= circuit.num_qubits for s in walk(tuple(body)))
    width = circuit.num_wires if uses_scratch else circuit.num_qubits
    run.require_memory(_COPIES * 16 * 2.0 ** min(width, 1000), f"a vector on {width} qubits")
    unitary = Circuit(width, 0, start, big_endian=True, scratch_wires=circuit.num_wires - width)
    options: Any = {**run.options, "method": None}
    state = amplitudes(unitary, range(1 << width), **options).reshape(*(2,) * width, 1)
    shot = _Shot(state, circuit.num_clbits + circuit.scratch_bits, rng, run)
    shot.run_block(tuple(body))
    scratch = [literal(wire, shot.measure(wire)) for wire in range(circuit.num_qubits, width)]
    kept = where(shot.state, *scratch)[..., 0]
    vector = np.ravel(kept if circuit.big_endian else kept.T)
    return FinalState(vector, shot.bits[: circuit.num_clbits], shot.logs)


def _highest_wire(statement: Statement) -> int:
    match statement:
        case Gates():
            return int(statement.literals.max(initial=-1)) >> 1
        case Noise(gates):
            return max(_highest_wire(gates), int(statement.channel_wires().max(initial=-1)))
        case Measure(wires) | Reset(wires):
            return max(wires, default=-1)
    return -1


class _Shot:
    def __init__(self, state: Dense, num_bits: int, rng: np.random.Generator, run: Run) -> None:
        self.state, self.bits = state, np.zeros(num_bits, np.uint8)
        self.logs: dict[str, NDArray[np.uint8]] = {}
        self._rng, self._run = rng, run

    def run_block(self, block: Block) -> int:
        """Returns how many scopes are still to be left."""
        for statement in block:
            self._run.check()
            leaving = 0
            match statement:
                case Gates():
                    self._gates(statement)
                case Noise():
                    self._noise(statement)
                case Measure(wires, bits):
                    for wire, bit in zip(wires, bits, strict=True):
                        self.bits[bit] = self.measure(wire)
                case Reset(wires):
                    for wire in filter(self.measure, wires):
                        apply_gate(self.state, X, [literal(wire)], 0)
                case Misread(bits, chances):
                    width = len(chances).bit_length() - 1
                    for group in (bits[at : at + width] for at in range(0, len(bits), width)):
                        self._store(group, self._draw(chances[self._number(group)]))
                case Assign(bits, value):
                    self._store(bits, value(self._number(value.bits)))
                case Log(key, bits):
                    self.logs[key] = self.bits[list(bits)]
                case If(condition, then, otherwise):
                    holds = condition(self._number(condition.bits))
                    leaving = self.run_block(then if holds else otherwise)
                case Scope():
                    leaving = self._scope(statement)
                case Exit(scopes):
                    leaving = scopes
            if leaving:
                return leaving
        return 0

    def measure(self, wire: int) -> int:
        self._run.check()
        parts = [where(self.state, literal(wire, value)) for value in (0, 1)]
        weights = [np.vdot(part, part).real for part in parts]
        outcome = self._draw(weights)
        parts[1 - outcome][...] = 0
        parts[outcome] /= np.sqrt(weights[outcome])
        return outcome

    def _scope(self, scope: Scope) -> int:
        for passes in count():
            if passes > MAX_LOOP_ITERATIONS:
                break
            if (leaving := self.run_block(scope.body)) or not scope.repeat:
                return max(leaving - 1, 0)
        raise EndlessLoopError

    def _gates(self, gates: Iterable[tuple[int, list[int], Any]]) -> None:
        for kind, literals, angle in gates:
            self._run.check()
            apply_gate(self.state, kind, literals, 0 if angle is None else float(angle % 1))

    def _noise(self, noise: Noise) -> None:
        gates, operands, done = list(noise.gates), noise.operands.tolist(), 0
        sites = noise.places.tolist(), noise.channel_ids.tolist(), pairwise(noise.starts.tolist())
        for place, channel_id, (start, end) in zip(*sites, strict=True):
            self._gates(gates[done:place])
            channel, done = noise.channels[channel_id], place
            record = self._channel(channel, operands[start : start + channel.num_wires])
            self._store(operands[start + channel.num_wires : end], record)
        self._gates(gates[done:])

    def _channel(self, channel: Channel, wires: list[int]) -> int:
        """Returns what the channel records."""
        self._run.check()
        if isinstance(channel, PauliChannel):
            chances = channel.probabilities
            if (index := self._draw([*chances, max(1 - sum(chances), 0)])) == len(chances):
                return 0
            for wire, letter in zip(wires, channel.paulis[index], strict=True):
                # Y is i·X·Z.
                self._gates([(PHASE, [literal(wire)], 0.5)] * (letter in "ZY"))
                self._gates([(X, [literal(wire)], None)] * (letter in "XY"))
                self._gates([(PHASE, [], 0.25)] * (letter == "Y"))
            return channel.records[index] if channel.records else 0
        view = np.moveaxis(self.state, wires[::-1], range(len(wires)))
        columns, operators = view.reshape(1 << len(wires), -1), channel.operators
        density = columns @ columns.conj().T
        weights = np.einsum("kab,kab->k", operators @ density, operators.conj()).real.clip(0)
        index = self._draw(weights)
        view[...] = (operators[index] / np.sqrt(weights[index]) @ columns).reshape(view.shape)
        return index

    def _draw(self, weights: Any) -> int:
        totals = np.cumsum(weights)
        return int(np.searchsorted(totals, self._rng.random() * totals[-1], side="right"))

    def _number(self, bits: Sequence[int]) -> int:
        return sum(int(self.bits[bit]) << place for place, bit in enumerate(bits))

    def _store(self, bits: Sequence[int], number: int) -> None:
        self.bits[list(bits)] = [(int(number) >> place) & 1 for place in range(len(bits))]
