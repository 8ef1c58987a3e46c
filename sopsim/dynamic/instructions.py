"""Statements as one flat list of instructions with jumps, for the interpreter."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sopsim.circuits.channels import Channel, PauliChannel
from sopsim.circuits.circuit import Circuit
from sopsim.circuits.gates import PHASE, Gates, H, X, literal
from sopsim.circuits.statements import (
    Assign,
    Block,
    Equals,
    Exit,
    Expression,
    If,
    Log,
    Measure,
    Misread,
    Noise,
    Parity,
    Reset,
    Scope,
)
from sopsim.kernels.dynamic import interpreter as kinds
from sopsim.kernels.dynamic.interpreter import Code
from sopsim.kernels.dynamic.quantum_steps import NOT_CLIFFORD
from sopsim.limits import MAX_LOOP_ITERATIONS
from sopsim.noise.channel_gates import channel_gates
from sopsim.runtime.run import Run

# (qubit, letter) pairs, where a letter is a Pauli or a projector, as in an observable's label.
Letters = Sequence[tuple[int, str]]

_VALUE_BITS = 62
_LETTER_BITS = {"I": 0, "X": 1, "Z": 2, "Y": 3}
_AXIS_OF = dict(zip("XYZ01+-rl", "XYZZZXXYY", strict=True))


@dataclass(frozen=True)
class Instructions:
    code: Code
    num_wires: int
    num_bits: int
    num_counters: int
    num_totals: int
    # By instruction: its expression, and the bits that get its value, or None for a condition.
    formulas: dict[int, tuple[Expression, tuple[int, ...] | None]]
    logs: list[Log]


def instructions_of(circuit: Circuit, run: Run, products: Sequence[Letters] = ()) -> Instructions:
    """Each product's value at the end, times the branch's weight, goes to a total of its own."""
    writer = _Writer(circuit.num_wires, run)
    writer.write(circuit.body)
    for index, product in enumerate(products):
        writer.tally(product, index)
    writer.add(kinds.END)
    num_bits = circuit.num_clbits + circuit.scratch_bits
    sizes = writer.num_wires, num_bits, writer.num_counters, len(products)
    return Instructions(writer.finish(), *sizes, writer.formulas, writer.logs)


def _literals(indices: Iterable[int]) -> list[int]:
    return [2 * index for index in indices]


class _Writer:
    def __init__(self, num_wires: int, run: Run) -> None:
        self.num_wires, self._first_environment, self._run = num_wires, num_wires, run
        self.num_counters = 0
        self.formulas: dict[int, tuple[Expression, tuple[int, ...] | None]] = {}
        self.logs: list[Log] = []
        self._kinds: list[int] = []
        self._starts = [0]
        self._operands: list[int] = []
        self._arguments: list[int] = []
        self._turns = [-0.25]
        self._numbers: list[int] = []
        self._chances: list[float] = []
        # For each scope that is open, the jumps to its end.
        self._exits: list[list[int]] = []
        self._prepared: dict[int, Any] = {}

    def add(self, kind: int, operands: Sequence[int] = (), argument: int = 0) -> int:
        self._kinds.append(kind)
        self._operands += operands
        self._starts.append(len(self._operands))
        self._arguments.append(argument)
        return len(self._kinds) - 1

    def _land(self, jumps: Iterable[int]) -> None:
        for jump in jumps:
            self._arguments[jump] = len(self._kinds)

    def finish(self) -> Code:
        turns = np.array(self._turns)
        quarters = np.where(4 * turns % 1 == 0, 4 * turns % 4, NOT_CLIFFORD)
        return Code(
            np.array(self._kinds, np.uint8),
            np.array(self._starts, np.int64),
            np.array(self._operands, np.int32),
            np.array(self._arguments, np.int64),
            turns,
            quarters.astype(np.int64),
            np.array(self._numbers, np.int64),
            np.array(self._chances, np.float64),
            MAX_LOOP_ITERATIONS,
        )

    def write(self, block: Block) -> None:
        # Each generator yields the blocks within it, so that no depth meets a recursion limit.
        pending = [self._statements(block)]
        while pending:
            if (inner := next(pending[-1], None)) is None:
                pending.pop()
            else:
                pending.append(self._statements(inner))

    def _statements(self, block: Block) -> Any:
        for statement in block:
            self._run.check()
            match statement:
                case Gates():
                    self._gates(statement, self._add_angles(statement))
                case Noise():
                    self._noise(statement)
                case Measure(wires, bits):
                    for wire, bit in zip(wires, bits, strict=True):
                        self.add(kinds.MEASURE, [2 * wire])
                        self.add(kinds.STORE, [2 * bit])
                case Reset(wires):
                    for wire in wires:
                        self.add(kinds.RESET, [2 * wire])
                case Misread(bits, chances):
                    size, outcomes = len(chances).bit_length() - 1, self._add_chances(chances)
                    for first in range(0, len(bits), size):
                        self.add(kinds.DRAW, _literals(bits[first : first + size]), outcomes)
                        self.add(kinds.STORE, _literals(bits[first : first + size]))
                case Assign(bits, value):
                    self._evaluate(value, bits)
                case Log(_, bits):
                    self.add(kinds.LOG, _literals(bits), len(self.logs))
                    self.logs.append(statement)
                case If(condition, then, otherwise):
                    self._evaluate(condition, None)
                    skip = self.add(kinds.JUMP_IF_ZERO)
                    yield then
                    past = [self.add(kinds.JUMP)] if otherwise else []
                    self._land([skip])
                    yield otherwise
                    self._land(past)
                case Scope(body, repeat):
                    counter = [len(self._exits)]
                    self._exits.append([])
                    self.num_counters = max(self.num_counters, len(self._exits))
                    start = self.add(kinds.ENTER_LOOP, counter) + 1
                    yield body
                    if repeat:
                        self.add(kinds.REPEAT, counter, start)
                    self._land(self._exits.pop())
                case Exit(scopes):
                    self._exits[-scopes].append(self.add(kinds.JUMP))

    def _evaluate(self, value: Expression, targets: tuple[int, ...] | None) -> None:
        """Into bits, or with no targets as a truth value."""
        if isinstance(value, Parity):
            self.add(kinds.PARITY, _literals(value.bits), value.negated)
        elif isinstance(value, Equals) and value.value >> len(value.bits):
            self.add(kinds.PARITY, (), value.negated)
        elif isinstance(value, Equals):
            wanted = [literal(bit, (value.value >> i) & 1) for i, bit in enumerate(value.bits)]
            self.add(kinds.ALL, wanted, value.negated)
        else:
            is_narrow = max(len(value.bits), len(targets or ())) <= _VALUE_BITS
            self.formulas[self.add(kinds.FORMULA, _literals(value.bits), is_narrow)] = (
                value,
                targets,
            )
            if not is_narrow:  # The caller stores it.
                return
        if targets:
            self.add(kinds.STORE, _literals(targets))

    def _add_angles(self, gates: Gates) -> int:
        """Returns where they start."""
        self._turns += [float(angle - round(angle)) for angle in gates.angles]
        return len(self._turns) - len(gates.angles)

    def _gates(
        self, gates: Gates, first_angle: int, first: int = 0, end: int | None = None
    ) -> None:
        end = len(gates) if end is None else end
        starts = gates.starts[first : end + 1]
        self._kinds += gates.kinds[first:end].tolist()
        self._starts += (starts[1:] + (len(self._operands) - starts[0])).tolist()
        self._operands += gates.literals[starts[0] : starts[-1]].tolist()
        self._arguments += (gates.angle_ids[first:end] + first_angle).tolist()

    def _add_numbers(self, numbers: Sequence[int]) -> int:
        self._numbers += numbers
        return len(self._numbers) - len(numbers)

    def _add_chances(self, rows: NDArray[np.float64]) -> int:
        """The argument of a DRAW."""
        left = np.cumsum(rows[:, ::-1], axis=1)[:, ::-1]
        start = len(self._chances)
        self._chances += np.divide(rows, left, np.ones(rows.shape), where=left > 0).ravel().tolist()
        return self._add_numbers([rows.shape[1], start])

    def _noise(self, noise: Noise) -> None:
        first_angle, operands, done = self._add_angles(noise.gates), noise.operands.tolist(), 0
        sites = noise.places.tolist(), noise.channel_ids.tolist(), pairwise(noise.starts.tolist())
        for place, index, (first, end) in zip(*sites, strict=True):
            if place > done:
                self._run.check()
                self._gates(noise.gates, first_angle, done, place)
            channel, done = noise.channels[index], place
            middle = first + channel.num_wires
            self._channel(channel, operands[first:middle], _literals(operands[middle:end]))
        self._gates(noise.gates, first_angle, done)

    def _channel(self, channel: Channel, wires: list[int], bits: list[int]) -> None:
        if id(channel) not in self._prepared:
            self._prepared[id(channel)] = self._prepare(channel)
        if isinstance(channel, PauliChannel):
            outcomes, letters, records = self._prepared[id(channel)]
            self.add(kinds.DRAW, (), outcomes)
            self.add(kinds.PAULIS, _literals(wires), letters)
            if bits:
                self.add(kinds.LOOK_UP, (), records)
                self.add(kinds.STORE, bits)
            return
        # Measuring a channel's environment draws a Kraus operator with its true weight.
        gates, first_angle = self._prepared[id(channel)]
        first = self._first_environment
        environment = range(first, first + gates.num_wires - len(wires))
        self.num_wires = max(self.num_wires, environment.stop)
        self._gates(gates.on_wires([*wires, *environment], self.num_wires), first_angle)
        for place, wire in enumerate(environment):
            self.add(kinds.RESET, [2 * wire])
            if place < len(bits):
                self.add(kinds.STORE, [bits[place]])

    def _prepare(self, channel: Channel) -> tuple[Any, ...]:
        if not isinstance(channel, PauliChannel):
            gates = channel_gates(channel)
            return gates, self._add_angles(gates)
        chances = [max(1 - math.fsum(channel.probabilities), 0), *channel.probabilities]
        letters = [
            _LETTER_BITS[letter] for letter in "I" * channel.num_wires + "".join(channel.paulis)
        ]
        outcomes = self._add_chances(np.array([chances]))
        return outcomes, self._add_numbers(letters), self._add_numbers([0, *channel.records])

    def tally(self, product: Letters, index: int) -> None:
        aside = self.add(kinds.ASIDE)
        gathered: list[int] = []
        for qubit, letter in product:
            if _AXIS_OF[letter] == "Y":
                self.add(PHASE, [2 * qubit], 0)  # The first angle is that of S†.
            if _AXIS_OF[letter] != "Z":
                self.add(H, [2 * qubit])
            if letter not in "XYZ":
                self.add(kinds.REQUIRE, [literal(qubit, int(letter in "1-l"))])
            elif gathered:
                self.add(X, [2 * qubit, *gathered])
            else:
                gathered = [2 * qubit]
        self.add(kinds.TALLY, gathered, index)
        self._land([aside])
