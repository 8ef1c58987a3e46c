"""Where every frontend writes a circuit's gates and statements."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from sopsim.circuits.angles import FreeAngle
from sopsim.circuits.channels import Channel
from sopsim.circuits.gate_table import GATES
from sopsim.circuits.gates import Gates
from sopsim.circuits.statements import Block, If, Measure, Noise, Reset, Scope, Statement
from sopsim.errors import listed
from sopsim.frontends.expansion.gate_buffer import Describe, GateBuffer
from sopsim.frontends.expansion.slots import Linear
from sopsim.limits import MAX_QUBITS, check_limit
from sopsim.runtime.run import Run

# A gate's parameter: a number of radians, known or not, or a free angle, which is in turns.
Param = float | Linear | FreeAngle

_TICKS_BETWEEN_CHECKS = 64


def describe_gate(
    source: Any, name: str | None, params: Sequence[float], wires: Sequence[int]
) -> str:
    """A gate as a user would write it. A source has a `name`, and may have `params`."""
    if name is None:
        return _call(getattr(source, "name", "a gate"), getattr(source, "params", ()))
    if source is not None:
        return f"{_call(name, params)} in {source.name}"
    noun = "qubit" if len(wires) == 1 else "qubits"
    return _call(name, params) + (f" on {noun} {', '.join(map(str, wires))}" if wires else "")


def _call(name: str, params: Sequence[Any]) -> str:
    if not len(params) or not all(isinstance(value, float | int) for value in params):
        return name
    return f"{name}({listed(params)})"


class Rows(NamedTuple):
    """Gates of the table, with no controls yet, as `row_expansion` describes them."""

    rows: memoryview
    params: memoryview
    # By offset, the true values of the parameters that are NaN.
    free: Mapping[int, Linear] | None = None


@dataclass
class _Shared:
    """What a tape has in common with the tapes of its blocks."""

    num_wires: int
    ticks: int = 0
    # Scratch wires that are in |0⟩ and not in use.
    idle: list[int] = field(default_factory=list)
    # Short runs of gates by their rows. Between measurements, the same few come again and again.
    expanded: dict[Hashable, Gates | Noise] = field(default_factory=dict)


class Tape:
    """Merges consecutive gates and channels into one statement; likewise measurements and resets.

    Whoever writes in a long loop calls `tick` or `run.check`, as the forms do.
    """

    def __init__(
        self,
        num_wires: int,
        run: Run | None = None,
        describe: Describe = describe_gate,
        shared: _Shared | None = None,
    ) -> None:
        self.run = run or Run()
        self.inexact_gate: str | None = None
        self._describe = describe
        self._shared, self._own_wires = shared or _Shared(num_wires), num_wires
        self._source: Any = None
        self._statements: list[Statement] = []
        # What is not yet a statement. At most one of these three kinds is pending.
        self._buffer: GateBuffer | None = None
        self._measured: list[int] = []
        self._measured_bits: list[int] = []
        self._reset: list[int] = []

    @property
    def num_wires(self) -> int:
        """Scratch wires included, so far."""
        return self._shared.num_wires

    @property
    def source(self) -> Any:
        """The outermost custom operation that is being written, to name an inexact gate by."""
        return self._source

    @source.setter
    def source(self, operation: Any) -> None:
        self._source = operation
        if self._buffer is not None:
            self._buffer.sources.append((len(self._buffer.rows), operation))

    def tick(self) -> None:
        """Count one small step of work, and now and then check whether to stop."""
        self._shared.ticks += 1
        if not self._shared.ticks % _TICKS_BETWEEN_CHECKS:
            self.run.check()

    def gate(
        self, code: int, wires: Iterable[int], params: Sequence[Param], controls: Sequence[int]
    ) -> None:
        """Write a gate of the gate table, under control literals."""
        buffer = self._buffer or self._open()
        buffer.rows.fromlist([code, len(controls), *controls, *wires])
        for value in params:
            if isinstance(value, (Linear, FreeAngle)):
                buffer.free[len(buffer.params)] = value
                value = math.nan
            buffer.params.append(value)

    def copy_rows(self, run: Rows, wires: Sequence[int], controls: Sequence[int]) -> None:
        """Write rows with their wire w on `wires[w]`."""
        rows, params, free = run
        buffer = self._buffer or self._open()
        if free:
            start = len(buffer.params)
            buffer.free.update((start + offset, value) for offset, value in free.items())
        buffer.params.frombytes(params.cast("B"))
        if not controls and wires == range(len(wires)):
            buffer.rows.frombytes(rows.cast("B"))
            return
        numbers, at = rows.tolist(), 0
        while at < len(numbers):
            code = numbers[at]
            end = at + 2 + GATES[code].num_qubits
            moved = map(wires.__getitem__, numbers[at + 2 : end])
            buffer.rows.fromlist([code, len(controls), *controls, *moved])
            at = end

    def gates(self, gates: Gates, wires: Sequence[int] = ()) -> None:
        """Write ready-made gates, with their wire w on `wires[w]`, or by default on w.

        Further uses of the same object cost little.
        """
        assert len(wires) in (0, gates.num_wires)
        (self._buffer or self._open()).add_run(gates, wires)

    def channel(self, channel: Channel, wires: Sequence[int], bits: Sequence[int] = ()) -> None:
        """Write a noise site. Sites share a channel if they are given the same object."""
        (self._buffer or self._open()).add_site(channel, wires, bits)

    def measure(self, wires: Sequence[int], bits: Sequence[int]) -> None:
        if not self._measured:
            self._close()
        self._measured += wires
        self._measured_bits += bits

    def reset(self, wires: Sequence[int]) -> None:
        if not self._reset:
            self._close()
        self._reset += wires

    def statement(self, statement: Statement) -> None:
        """Write any statement, merging it with the one before where that is possible."""
        if isinstance(statement, Gates):
            self.gates(statement)
        elif isinstance(statement, Noise):
            self._noise(statement)
        elif isinstance(statement, Measure):
            self.measure(statement.wires, statement.bits)
        elif isinstance(statement, Reset):
            self.reset(statement.wires)
        else:
            self._close()
            self._statements.append(statement)

    def new_wires(self, count: int) -> list[int]:
        """Scratch wires that start in |0⟩, to keep."""
        self._shared.num_wires += count
        check_limit("qubits, with ancillas,", self.num_wires, MAX_QUBITS)
        return list(range(self.num_wires - count, self.num_wires))

    @contextmanager
    def scratch(self, count: int) -> Iterator[list[int]]:
        """Scratch wires in |0⟩, which the borrower must leave in |0⟩."""
        idle = self._shared.idle
        wires = idle[:count]
        del idle[:count]
        wires += self.new_wires(count - len(wires))
        yield wires
        idle[:0] = wires

    def block(self, write: Callable[[Tape], object]) -> Block:
        """What `write` writes, for the caller to put in a statement of this tape."""
        aside = self.apart(self.num_wires, self._shared)
        write(aside)
        aside._close()
        self.note_inexact(aside.inexact_gate)
        return tuple(aside._statements)

    def note_inexact(self, name: str | None) -> None:
        """What comes next is not exact, unless `name` is None."""
        if self._buffer is None:
            self.inexact_gate = self.inexact_gate or name
        elif name is not None:  # A pending gate may yet turn out to be the first.
            self._buffer.note_inexact(name)

    def apart(self, num_wires: int, shared: _Shared | None = None) -> Tape:
        """A tape for the same reading, with wires of its own."""
        if shared is None:
            self.run.check()
        tape = Tape(num_wires, self.run, self._describe, shared)
        tape._source, tape.inexact_gate = self.source, self.inexact_gate
        return tape

    def finish(self) -> Block:
        """All that was written. Only now are `num_wires` and `inexact_gate` final."""
        self._close()
        block = tuple(self._statements)
        return block if self.num_wires == self._own_wires else _widened(block, self.num_wires)

    def _noise(self, noise: Noise) -> None:
        gates, operands, done = noise.gates, noise.operands.tolist(), 0
        sites = noise.places.tolist(), noise.channel_ids.tolist(), pairwise(noise.starts.tolist())
        for place, channel_id, (start, end) in zip(*sites, strict=True):
            if place > done:
                self.gates(gates.take(np.arange(done, place)))
                done = place
            self.channel(noise.channels[channel_id], operands[start:end])
        self.gates(gates.take(np.arange(done, len(gates))))

    def _open(self) -> GateBuffer:
        self._close()
        self._buffer = GateBuffer(self._source, self._describe, self.inexact_gate)
        return self._buffer

    def _close(self) -> None:
        if self._buffer is not None:
            self.tick()
            key, expanded = self._buffer.key(), self._shared.expanded
            if (statement := expanded.get(key)) is None:
                statement = self._buffer.finish(self.num_wires)
                if key is not None:
                    expanded[key] = statement
            self.inexact_gate, self._buffer = self._buffer.inexact_gate, None
            if isinstance(statement, Noise) or len(statement):
                self._statements.append(statement)
        elif self._measured:
            self._statements.append(Measure(tuple(self._measured), tuple(self._measured_bits)))
            self._measured, self._measured_bits = [], []
        elif self._reset:
            self._statements.append(Reset(tuple(dict.fromkeys(self._reset))))
            self._reset = []


def _widened(block: Block, num_wires: int) -> Block:
    """The same block, with all its gates on `num_wires` wires."""

    def widened(statement: Any) -> Any:
        match statement:
            case Gates():
                return replace(statement, num_wires=num_wires)
            case Noise(gates):
                return replace(statement, gates=widened(gates))
            case If(condition, then, otherwise):
                return If(condition, _widened(then, num_wires), _widened(otherwise, num_wires))
            case Scope(body, repeat):
                return Scope(_widened(body, num_wires), repeat)
        return statement

    return tuple(map(widened, block))
