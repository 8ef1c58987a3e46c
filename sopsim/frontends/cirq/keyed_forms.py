"""The forms of Cirq's operations that write or read measurement records.

Records get their bits as these are written, since only then is their order known.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import cirq

from sopsim.circuits.gate_table import CODE_OF_NAME
from sopsim.circuits.statements import Assign, Equals, Exit, If, Log, Scope
from sopsim.frontends.cirq.cirq_gates import pauli_axes
from sopsim.frontends.cirq.cirq_noise import misreadings
from sopsim.frontends.cirq.records import RecordBits
from sopsim.frontends.expansion.forms import Form, GateSequence, GateUse, Place, Power
from sopsim.frontends.expansion.tape import Tape


class _Keyed(Form):
    unitary = False

    def __init__(self, subject: Any, records: RecordBits, new_bits: int = 0) -> None:
        self.subject, self.records, self.new_bits = subject, records, new_bits

    def _log(self, tape: Tape, bits: tuple[int, ...], inverted: Sequence[bool]) -> None:
        for bit, invert in zip(bits, inverted, strict=True):
            if invert:
                tape.statement(Assign((bit,), Equals((bit,), 0)))
        tape.statement(Log(self.subject.key, bits))


class KeyedMeasurement(_Keyed):
    def write(self, tape: Tape, place: Place) -> None:
        bits = self.records.new_record(self.subject.key, self.new_bits)
        tape.measure(place.wires, bits)
        for statement in misreadings(self.subject, bits):
            tape.statement(statement)
        self._log(tape, bits, self.subject.full_invert_mask())


class PauliMeasurement(_Keyed):
    """Gather the Pauli's eigenvalue on the first wire, measure that, and undo the gathering."""

    def write(self, tape: Tape, place: Place) -> None:
        observable = self.subject.observable()
        gather = _gathering(pauli_axes(observable, range(len(place.wires))))
        bits = self.records.new_record(self.subject.key, 1)
        gather.write(tape, place)
        tape.measure(place.wires[:1], bits)
        self._log(tape, bits, [observable.coefficient != 1])
        Power(gather, -1).write(tape, place)


def _gathering(axes: dict[int, str]) -> Form:
    steps: list[GateUse] = []
    for qubit, axis in axes.items():
        names = {"X": ["h"], "Y": ["sdg", "h"], "Z": []}[axis]
        steps += [(CODE_OF_NAME[name], (), (qubit,)) for name in names]
        if qubit:
            steps.append((CODE_OF_NAME["cx"], (), (qubit, 0)))
    return GateSequence(steps)


class KeyedChannel(_Keyed):
    """A channel that records which of its operators was applied."""

    def __init__(self, key: str, records: RecordBits, channels: Any) -> None:
        super().__init__(key, records, channels.num_bits)
        self.channels = channels

    def write(self, tape: Tape, place: Place) -> None:
        bits = self.records.new_record(self.subject, self.new_bits)
        self.channels.write(tape, Place(place.wires, bits))
        tape.statement(Log(self.subject, bits))


class Conditional(_Keyed):
    """A body that runs if all the conditions hold."""

    def __init__(
        self, conditions: Iterable[cirq.Condition], records: RecordBits, body: Form
    ) -> None:
        super().__init__(sorted(conditions, key=repr), records)
        self.body = body
        self.enclose([body])

    def write(self, tape: Tape, place: Place) -> None:
        tests = [self.records.expression(condition) for condition in self.subject]
        block = self.body.expand(tape, place)
        for test in reversed(tests):
            block = (If(test, block),)
        for statement in block:
            tape.statement(statement)


class Loop(_Keyed):
    """Repeats a body while all of `before` hold, and until one of `after` does."""

    def __init__(
        self,
        operation: cirq.Operation,
        records: RecordBits,
        body: Form,
        before: Sequence[cirq.Condition] = (),
        after: Sequence[cirq.Condition] = (),
    ) -> None:
        super().__init__(operation, records)
        self.body, self.before, self.after = body, before, after
        self.enclose([body])

    def write(self, tape: Tape, place: Place) -> None:
        self.records.enter_loop(cirq.measurement_key_objs(self.subject))
        first = [If(self.records.expression(test), (), (Exit(),)) for test in self.before]
        body = self.body.expand(tape, place)
        last = [If(self.records.expression(test), (Exit(),)) for test in self.after]
        tape.statement(Scope((*first, *body, *last), repeat=True))


class Unrolled(Form):
    """A subcircuit that is not unitary. Cirq maps its keys, once it is known to be small enough."""

    def __init__(self, body: Form, times: int, build: Callable[[], Form]) -> None:
        self.build = build
        self.enclose([body], times=times)
        self.depth = body.depth

    def write(self, tape: Tape, place: Place) -> None:
        self.build().write(tape, place)
