"""Turning statements into Pauli rows, last statement first."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from sopsim.bit_arrays import set_bits
from sopsim.circuits import gates as gate_kinds
from sopsim.circuits.channels import Channel, KrausChannel, PauliChannel
from sopsim.circuits.gates import Gates
from sopsim.circuits.statements import (
    Assign,
    Block,
    Equals,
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
from sopsim.errors import SopsimError
from sopsim.forward.channel_forms import FaultForm, KrausForm, fault_form, kraus_form
from sopsim.forward.pauli_rows import Joint, PauliRows
from sopsim.kernels.forward.shot_codes import ALL, DRAW, KRAUS, PHASE
from sopsim.limits import MAX_NESTING
from sopsim.runtime.run import Run

# A phase on more literals is one step on the table, instead of a rotation for each subset of them.
_MOST_EXPANDED_LITERALS = 4
_MOST_TABULATED_BITS = 12
_MOST_KRAUS_WIRES = 4
_GATES_PER_CHECK = 4096


class PullBack:
    """The rows of some statements, and the faults that negate them.

    Each output is a parity of classical bits as they are at the end. The bits that `Log` copies
    are numbered in order, from `end_of_logs` downwards. A method that returns a bool says whether
    the statement has such a form: real control flow has none.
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
        # For each Pauli channel, the masks of its generators at every site in turn.
        self.faults: dict[Channel, tuple[FaultForm, list[int]]] = {}
        # The mask that each classical bit negates. Conditions are bits with negative numbers.
        self._readers: defaultdict[int, int] = defaultdict(int)
        for row, bits in enumerate(outputs):
            for bit in bits:
                self._readers[bit] ^= 1 << row
        self._end_of_logs = end_of_logs
        self._conditions = self._depth = 0
        self._kraus_forms: dict[Channel, KrausForm] = {}
        self._run = run

    def block(self, block: Block, condition: int | None = None) -> bool:
        """Statements that are run where the bit `condition` is set, or always."""
        for statement in reversed(block):
            self._run.check()
            match statement:
                case Gates():
                    done = self._gates_and_sites(statement, None, condition)
                case Noise():
                    done = self._gates_and_sites(statement.gates, statement, condition)
                case If():
                    done = self._arm(statement, True, condition)
                    done = done and self._arm(statement, False, condition)
                case Scope(body, repeat=False):
                    done = self.block(body, condition)
                case Measure() | Reset() | Misread() | Assign() | Log() if condition is None:
                    done = self._write(statement)
                case _:
                    done = False
            if not done:
                return False
        return True

    def unwritten_bits(self) -> dict[int, int]:
        """The classical bits that are read before they are written, with the mask of each."""
        return {bit: mask for bit, mask in self._readers.items() if mask}

    def _write(self, statement: Measure | Reset | Misread | Assign | Log) -> bool:
        match statement:
            case Measure(wires, bits):
                for wire, bit in zip(wires[::-1], bits[::-1], strict=True):
                    self.rows.measure(wire, self._readers.pop(bit, 0))
            case Reset(wires):
                for wire in reversed(wires):
                    self.rows.reset(wire)
            case Misread(bits, chances):
                size = len(chances).bit_length() - 1
                for first in reversed(range(0, len(bits), size)):
                    self._misread(bits[first : first + size], chances)
            case Log(_, bits):
                for bit in reversed(bits):
                    self._end_of_logs -= 1
                    self._read(bit, self._readers.pop(self._end_of_logs, 0))
            case Assign(bits, value):
                return self._evaluate(value, [self._readers.pop(bit, 0) for bit in bits], False)
        return True

    # Classical bits

    def _read(self, bit: int, mask: int) -> None:
        self._readers[bit] ^= mask
        self.rows.varying |= mask

    def _new_condition(self) -> int:
        self._conditions -= 1
        return self._conditions

    def _conjunction(self, bits: Sequence[int], value: int, mask: int) -> None:
        """The mask is negated where the bits spell the value."""
        rows = [mask] if len(bits) == 1 else self.rows.joint(Joint(ALL, len(bits), (0, mask)))
        for place, (bit, row) in enumerate(zip(bits, rows, strict=True)):
            self._read(bit, row)
            if not (value >> place) & 1:
                self.rows.high ^= row

    def _draw(
        self, bits: Sequence[int], outcomes: Sequence[int], chances: NDArray[np.float64]
    ) -> None:
        if any(outcomes):
            rows = self.rows.joint(Joint(DRAW, len(bits), tuple(outcomes), chances))
            for bit, row in zip(bits, rows, strict=True):
                self._read(bit, row)

    def _evaluate(self, value: Expression, masks: list[int], as_truth: bool) -> bool:
        """Bit i of the value negates `masks[i]`. As a truth, any value but 0 counts as 1."""
        if isinstance(value, Equals | Parity):
            if not (mask := masks[0] if masks else 0):
                return True
            if value.negated:
                self.rows.high ^= mask
            if isinstance(value, Parity):
                for bit in value.bits:
                    self._read(bit, mask)
            elif not value.bits:
                self.rows.high ^= 0 if value.value else mask
            elif not value.value >> len(value.bits):
                self._conjunction(value.bits, value.value, mask)
            return True
        if (results := _tabulated(value)) is None:
            return False
        for place, mask in enumerate(masks):
            table = np.array([r != 0 if as_truth else (r >> place) & 1 for r in results], np.int64)
            self._function(value.bits, table, mask)
        return True

    def _function(self, bits: Sequence[int], table: NDArray[np.int64], mask: int) -> None:
        slopes = table[1 << np.arange(len(bits))] ^ table[0]
        affine = table[:1]
        for slope in slopes:
            affine = np.concatenate((affine, affine ^ slope))
        if (affine != table).any():
            self._draw(bits, (0, mask), np.eye(2)[table])
            return
        self.rows.high ^= mask if table[0] else 0
        for place in np.flatnonzero(slopes).tolist():
            self._read(bits[place], mask)

    def _misread(self, bits: Sequence[int], chances: NDArray[np.float64]) -> None:
        flips = _subset_sums([self._readers[bit] for bit in bits])
        if len(bits) == 1 and chances[0, 1] == chances[1, 0]:
            self._fault(PauliChannel(0, ("",), (float(chances[0, 1]),), 1, (1,)), flips[1:])
        else:
            values = np.arange(len(chances))
            self._draw(bits, flips, chances[values[:, None], values[:, None] ^ values])

    def _arm(self, statement: If, holds: bool, outer: int | None) -> bool:
        body, taken = statement.then if holds else statement.otherwise, self._new_condition()
        if not body:
            return True
        self._depth += 1
        if self._depth > MAX_NESTING or not self.block(body, taken):
            return False
        self._depth -= 1
        mask = self._readers.pop(taken, 0)
        if outer is not None and mask:
            self._conjunction((outer, taken), 0b11, mask)
            mask = self._readers.pop(taken)
        if not holds:
            self.rows.high ^= mask
        return self._evaluate(statement.condition, [mask], True)

    # Gates

    def _gates_and_sites(self, gates: Gates, noise: Noise | None, condition: int | None) -> bool:
        lists = _GateLists(gates)
        if lists.has_projection:
            return False
        if noise is None:
            return self._gates(lists, 0, len(gates), condition)
        operands, ids, end = noise.operands.tolist(), noise.channel_ids.tolist(), len(gates)
        spans = pairwise(noise.starts.tolist())
        forms = [self._form_of(channel) for channel in noise.channels]
        for place, i, (first, last) in reversed(
            list(zip(noise.places.tolist(), ids, spans, strict=True))
        ):
            if place < end and not self._gates(lists, place, end, condition):
                return False
            end, form, channel = place, forms[i], noise.channels[i]
            if isinstance(channel, PauliChannel):
                if condition is not None and channel.num_bits:
                    return False
                self._pauli_site(form, channel.num_wires, operands[first:last], condition)
            elif isinstance(form, KrausForm) and condition is None:
                self._kraus_site(form, channel.num_wires, operands[first:last])
            else:
                return False
        return self._gates(lists, 0, end, condition)

    def _gates(self, lists: _GateLists, first: int, end: int, condition: int | None) -> bool:
        if condition is not None:
            return self._conditional_gates(lists, first, end, condition)
        for stop in range(end, first, -_GATES_PER_CHECK):
            self._apply(lists, max(stop - _GATES_PER_CHECK, first), stop)
            if stop < end:
                self._run.check()
        return True

    def _apply(self, lists: _GateLists, first: int, end: int) -> None:
        rows, kinds, starts, literals = self.rows, lists.kinds, lists.starts, lists.literals
        for gate in range(end - 1, first - 1, -1):
            kind, at = kinds[gate], starts[gate]
            size = starts[gate + 1] - at
            if kind == gate_kinds.H:
                rows.h(literals[at] >> 1)
            elif kind == gate_kinds.PHASE:
                if size == 1:
                    turns = lists.turns[lists.angle_ids[gate]]
                    rows.phase(literals[at] >> 1, -turns if literals[at] & 1 else turns)
                elif size:
                    self._phase(literals[at : at + size], lists.turns[lists.angle_ids[gate]])
            elif kind == gate_kinds.SWAP:
                rows.swap(literals[at] >> 1, literals[at + 1] >> 1)
            elif size > 2:
                self._toffoli(literals[at : at + size - 1], literals[at + size - 1] >> 1)
            else:
                target = literals[at + size - 1] >> 1
                if size == 2:
                    rows.cx(literals[at] >> 1, target)
                if size == 1 or literals[at] & 1:
                    rows.flip(target)

    def _measured(self, wires: Sequence[int], readers: Sequence[int]) -> None:
        for wire, mask in zip(wires, readers, strict=True):
            self.rows.measure(wire, mask)

    def _toffoli(self, controls: list[int], target: int) -> None:
        rows, wires = self.rows, [control >> 1 for control in controls]
        if not all(map(rows.is_dephased, wires)):
            rows.h(target)
            self._phase([*controls, 2 * target], 0.5)
            rows.h(target)
        elif rows.z[target]:
            inputs = rows.joint(Joint(ALL, len(wires), (0, rows.z[target])))
            for control, row in zip(controls, inputs, strict=True):
                rows.high ^= row if control & 1 else 0
            self._measured(wires, inputs)

    def _phase(self, literals: list[int], turns: float, condition: int | None = None) -> None:
        rows, values = self.rows, set(literals)
        wires = [value >> 1 for value in values]
        if len(set(wires)) < len(wires) or all(map(rows.is_dephased, wires)):
            return
        negated = [value >> 1 for value in values if value & 1]
        for wire in negated:
            rows.flip(wire)
        if len(wires) == 2 and abs(turns) == 0.5 and condition is None:
            rows.cz(*wires)
        elif len(wires) == 1 and abs(turns) == 0.5 and condition is not None:
            self._read(condition, rows.x[wires[0]])
        elif len(wires) <= _MOST_EXPANDED_LITERALS:
            self._expanded_phase(wires, turns, condition)
        else:
            factor = np.array([math.cos(math.tau * turns), math.sin(math.tau * turns)])
            joint = Joint(PHASE, len(wires) + (condition is not None), (), factor)
            parts = rows.joint(joint, [(wire, "Z") for wire in wires])
            if condition is not None:
                self._read(condition, parts[-1])
        for wire in negated:
            rows.flip(wire)

    def _expanded_phase(self, wires: list[int], turns: float, condition: int | None) -> None:
        """A product of k bits is the alternating sum of their parities, over 2^(k−1)."""
        rows, share = self.rows, turns / (1 << (len(wires) - 1))
        for subset in range(1, 1 << len(wires)):
            last, *others = (wires[place] for place in set_bits(subset))
            angle = -share if len(others) & 1 else share
            for wire in others:
                rows.cx(wire, last)
            if condition is None:
                rows.phase(last, angle)
            else:
                self._read(condition, rows.signed_phase(last, -angle / 2))
                rows.phase(last, angle / 2)
            for wire in others:
                rows.cx(wire, last)

    def _conditional_gates(self, lists: _GateLists, first: int, end: int, condition: int) -> bool:
        """Only phases and plain X gates need the condition, if the rest cancel without them."""
        indices = range(first, end)
        is_local = [lists.is_phase_or_flip(gate) for gate in indices]
        if end - first > 1 and (pauli := self._as_pauli(lists, indices)) is not None:
            for wire, x, z in pauli:
                self._read(condition, (self.rows.z[wire] * x) ^ (self.rows.x[wire] * z))
            return True
        others = [gate for gate, local in zip(indices, is_local, strict=True) if not local]
        if others and self._as_pauli(lists, others) != []:
            return False
        for gate in reversed(indices):
            operands = lists.operands(gate)
            if not is_local[gate - first]:
                self._apply(lists, gate, gate + 1)
            elif lists.kinds[gate] == gate_kinds.PHASE:
                self._phase(operands, lists.turns[lists.angle_ids[gate]], condition)
            else:
                self._read(condition, self.rows.z[operands[0] >> 1])
        return True

    def _as_pauli(
        self, lists: _GateLists, indices: Sequence[int]
    ) -> list[tuple[int, int, int]] | None:
        """(wire, has X, has Z) where the gates multiply to a Pauli other than I; else None."""
        gates = lists.gates.take(np.array(indices, np.int64))
        wires, local = np.unique(gates.literals >> 1, return_inverse=True)
        renamed = np.zeros(lists.gates.num_wires, np.int32)
        renamed[gates.literals >> 1] = local
        probe = PullBack(len(wires), (), 0, self._run, goes_on=True)
        rows, identity = probe.rows, [1 << (2 * place) for place in range(len(wires))]
        probe._apply(_GateLists(gates.on_wires(renamed, len(wires))), 0, len(gates))
        kept = ((1 << len(rows.kinds)) - 1) ^ rows.removed
        held = [mask & kept for mask in rows.x + rows.z]
        if kept >> rows.num_outputs or held != identity + [x << 1 for x in identity]:
            return None
        signs = [(rows.high >> (2 * place)) & 3 for place in range(len(wires))]
        return [(w, s >> 1, s & 1) for w, s in zip(wires.tolist(), signs, strict=True) if s]

    # Channels

    def _form_of(self, channel: Channel) -> tuple[FaultForm, list[int]] | KrausForm | None:
        if isinstance(channel, KrausChannel):
            if channel not in self._kraus_forms and channel.num_wires <= _MOST_KRAUS_WIRES:
                self._kraus_forms[channel] = kraus_form(channel)
            return self._kraus_forms.get(channel)
        if channel not in self.faults:
            self.faults[channel] = fault_form(channel), []
        return self.faults[channel]

    def _fault(self, channel: PauliChannel, generators: list[int]) -> None:
        self._form_of(channel)
        self._add_site(*self.faults[channel], generators)

    def _add_site(self, form: FaultForm, sites: list[int], generators: list[int]) -> None:
        rows, reached = self.rows, 0
        for mask in generators:
            reached |= mask
        for generator in form.usual:
            rows.high ^= generators[generator]
        if reached and len(form.chances):
            rows.varying |= reached
            sites += generators

    def _pauli_site(
        self,
        faults: tuple[FaultForm, list[int]],
        num_wires: int,
        operands: list[int],
        condition: int | None,
    ) -> None:
        (form, sites), x, z = faults, self.rows.x, self.rows.z
        generators = [z[operands[w]] for w in form.x_wires]
        generators += [x[operands[w]] for w in form.z_wires]
        if len(operands) > num_wires:
            generators += [self._readers.pop(bit, 0) for bit in operands[num_wires:]]
        if condition is not None:
            # The fault is drawn for every shot, and reaches the qubits where the condition holds.
            drawn = [self._new_condition() for _ in generators]
            for bit, mask in zip(drawn, generators, strict=True):
                if mask:
                    self._conjunction((condition, bit), 0b11, mask)
            generators = [self._readers.pop(bit, 0) for bit in drawn]
        self._add_site(form, sites, generators)

    def _kraus_site(self, form: KrausForm, num_wires: int, operands: list[int]) -> None:
        rows, wires = self.rows, operands[:num_wires]
        flips = _subset_sums([rows.z[wire] for wire in wires])
        written = [self._readers.pop(bit, 0) for bit in operands[num_wires:]]
        outcomes = [flips[flip] for flip in form.flips]
        for i, index in enumerate(form.indices if written else ()):
            for place in set_bits(index & ((1 << len(written)) - 1)):
                outcomes[i] ^= written[place]
        if form.chances is not None and all(map(rows.is_dephased, wires)):
            if any(outcomes):
                joint = Joint(DRAW, num_wires, tuple(outcomes), form.chances)
                self._measured(wires, rows.joint(joint))
        elif any(outcomes) or any(rows.x[wire] | rows.z[wire] for wire in wires):
            joint = Joint(KRAUS, len(form.axes), tuple(outcomes), form.numbers)
            rows.joint(joint, [(wires[wire], axis) for wire, axis in form.axes])


class _GateLists:
    """A run of gates as Python lists, with angles between −1/2 and 1/2 turn."""

    def __init__(self, gates: Gates) -> None:
        self.gates = gates
        self.kinds: list[int] = gates.kinds.tolist()
        self.starts: list[int] = gates.starts.tolist()
        self.literals: list[int] = gates.literals.tolist()
        self.angle_ids: list[int] = gates.angle_ids.tolist()
        self.has_projection = gate_kinds.PROJECT in self.kinds
        self.turns = [math.remainder(angle, 1) for angle in gates.angles]

    def operands(self, gate: int) -> list[int]:
        return self.literals[self.starts[gate] : self.starts[gate + 1]]

    def is_phase_or_flip(self, gate: int) -> bool:
        is_flip = self.kinds[gate] == gate_kinds.X and len(self.operands(gate)) == 1
        return is_flip or self.kinds[gate] == gate_kinds.PHASE


def _subset_sums(masks: Sequence[int]) -> list[int]:
    sums = [0]
    for mask in masks:
        sums += [total ^ mask for total in sums]
    return sums


def _tabulated(value: Expression) -> list[int] | None:
    if len(value.bits) > _MOST_TABULATED_BITS:
        return None
    try:
        return [int(value(number)) for number in range(1 << len(value.bits))]
    except (ArithmeticError, LookupError, ValueError, SopsimError):
        # The input that fails, as by dividing by zero, may be one that never comes up.
        return None
