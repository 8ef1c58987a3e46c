"""Turning statements into Pauli rows, last statement first."""

from __future__ import annotations

from collections.abc import Sequence

from sopsim.circuits.gates import PROJECT, Gates
from sopsim.circuits.statements import (
    Assign,
    Block,
    If,
    Log,
    Measure,
    Misread,
    Noise,
    Reset,
    Scope,
    Statement,
)
from sopsim.forward.channel_rows import ChannelRows, FaultSites
from sopsim.forward.classical_rows import ClassicalRows
from sopsim.forward.gate_rows import GateRows
from sopsim.forward.pauli_rows import PauliRows
from sopsim.limits import MAX_NESTING
from sopsim.runtime.run import Run

_GATES_PER_CHECK = 4096


class PullBack:
    """The rows of some statements, and the faults that negate them.

    Each output is a parity of classical bits as they are at the end. The copies that `Log` makes
    are bits too, numbered in order up to `end_of_logs`. A method that returns a bool says whether
    the statements have such a form: real control flow has none.
    """

    def __init__(
        self,
        num_wires: int,
        outputs: Sequence[Sequence[int]],
        end_of_logs: int,
        run: Run,
        goes_on: bool = False,
    ) -> None:
        self.rows = PauliRows(num_wires, len(outputs), goes_on)
        self.bits = ClassicalRows(self.rows, outputs)
        self.channels = ChannelRows(self.rows, self.bits)
        self.inputs: dict[int, int] = {}  # the bits that are read before they are written
        self._end_of_logs, self._run = end_of_logs, run

    def through(self, body: Block) -> bool:
        done = self._block(body, None, 0)
        self.inputs = self.bits.unwritten()
        return done

    def _block(self, block: Block, condition: int | None, depth: int) -> bool:
        """Statements that are run where the bit `condition` is set, or always."""
        if depth > MAX_NESTING:
            return False
        for statement in reversed(block):
            self._run.check()
            match statement:
                case Gates():
                    done = self._gates(statement, None, condition)
                case Noise():
                    done = self._gates(statement.gates, statement, condition)
                case If():
                    done = all(self._arm(statement, holds, condition, depth) for holds in (1, 0))
                case Scope(body, repeat=False):
                    done = self._block(body, condition, depth + 1)
                case _:
                    done = condition is None and self._write(statement)
            if not done:
                return False
        return True

    def _write(self, statement: Statement) -> bool:
        match statement:
            case Measure(wires, bits):
                for wire, bit in zip(wires[::-1], bits[::-1], strict=True):
                    self.rows.measure(wire, self.bits.write(bit))
            case Reset(wires):
                for wire in reversed(wires):
                    self.rows.reset(wire)
            case Misread(bits, chances):
                self.channels.misread(bits, chances)
            case Log(_, bits):
                for bit in reversed(bits):
                    self._end_of_logs -= 1
                    self.bits.read(bit, self.bits.write(self._end_of_logs))
            case Assign(bits, value):
                masks = [self.bits.write(bit) for bit in reversed(bits)]
                return self.bits.evaluate(value, masks[::-1])
            case _:
                return False
        return True

    def _arm(self, statement: If, holds: int, outer: int | None, depth: int) -> bool:
        """An arm writes no bit, so its condition can be evaluated before or after it."""
        if not (body := statement.then if holds else statement.otherwise):
            return True
        taken = self.bits.temporary()
        if not self._block(body, taken, depth + 1):
            return False
        if outer is not None:
            self.bits.conjunction((outer, taken), 0b11, self.bits.write(taken))
        mask = self.bits.write(taken)
        if not holds:
            self.rows.high ^= mask
        return self.bits.evaluate(statement.condition, [mask], as_truth=True)

    def _gates(self, gates: Gates, noise: Noise | None, condition: int | None) -> bool:
        gate_rows, end = GateRows(gates, self.rows, self.bits), len(gates)
        if PROJECT in gate_rows.kinds:
            return False
        if noise is not None:
            forms = [self.channels.form_of(channel, condition) for channel in noise.channels]
            operands, starts = noise.operands.tolist(), noise.starts.tolist()
            places, ids = noise.places.tolist(), noise.channel_ids.tolist()
            for site in reversed(range(len(places))):
                if places[site] < end and not self._apply(gate_rows, places[site], end, condition):
                    return False
                if not site % _GATES_PER_CHECK:
                    self._run.check()
                end, form = places[site], forms[ids[site]]
                own = operands[starts[site] : starts[site + 1]]
                if form is None:
                    return False
                if isinstance(form, FaultSites):
                    self.channels.pauli_site(
                        form, noise.channels[ids[site]].num_wires, own, condition
                    )
                else:
                    self.channels.kraus_site(form, own)
        return self._apply(gate_rows, 0, end, condition)

    def _apply(self, gate_rows: GateRows, first: int, end: int, condition: int | None) -> bool:
        indices = range(end - 1, first - 1, -1)
        if condition is not None:
            return gate_rows.apply_if(indices, condition)
        while len(indices) > _GATES_PER_CHECK:
            gate_rows.apply(indices[:_GATES_PER_CHECK])
            indices = indices[_GATES_PER_CHECK:]
            self._run.check()
        gate_rows.apply(indices)
        return True
