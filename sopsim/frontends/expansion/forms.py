"""What an operation comes to: something of known size that can write itself to a tape."""

from __future__ import annotations

from array import array
from collections.abc import Callable, Iterable, Sequence
from contextlib import nullcontext
from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np

from sopsim.circuits.gates import Gates, literal
from sopsim.circuits.statements import Block
from sopsim.circuits.writer import GateWriter
from sopsim.errors import UnsupportedError
from sopsim.frontends.expansion.tape import Param, Rows, Tape
from sopsim.limits import MAX_CLBITS, MAX_GATES, MAX_NESTING, check_limit

# From this size on, a gate is expanded once and moved in bulk to wherever it is used.
_BULK_SIZE = 100
_NO_PARAMS = memoryview(b"")


class Place(NamedTuple):
    """Where a form is written: on which wires and bits, under which controls, in which loop."""

    wires: Sequence[int]
    bits: Sequence[int] = ()
    controls: tuple[int, ...] = ()
    # How many scopes a `break` leaves, and how many a `continue`.
    loop: tuple[int, int] | None = None


class Form:
    """`size` counts operations after expansion, and `depth` the levels of nesting."""

    size = 1
    depth = 0
    unitary = True
    # Whether it holds a `break`, or a `continue`, that belongs to a loop around it.
    breaks = False
    continues = False
    # How many new classical bits it needs, where each measurement takes its own.
    new_bits = 0
    caches_itself = False

    def write(self, tape: Tape, place: Place) -> None:
        raise NotImplementedError

    def enclose(self, parts: Iterable[Form], own_size: int = 1, times: int = 1) -> None:
        """Take on the properties of `parts`, and refuse what is past the limits."""
        size = depth = new_bits = 0
        for part in parts:
            size += part.size
            depth = max(depth, part.depth)
            if not part.unitary:
                self.unitary = False
                new_bits += part.new_bits
                self.breaks |= part.breaks
                self.continues |= part.continues
        self.size, self.depth = own_size + times * size, depth + 1
        if new_bits or self.size > MAX_GATES or depth > MAX_NESTING:
            self.new_bits = times * new_bits
            check_limit("gates after expansion", self.size, MAX_GATES)
            check_limit("measured bits", self.new_bits, MAX_CLBITS)
            check_limit("levels of nesting", depth, MAX_NESTING)

    def expand(self, tape: Tape, place: Place) -> Block:
        return tape.block(lambda aside: self.write(aside, place))


class Standard(Form):
    def __init__(self, code: int, params: Sequence[Param]) -> None:
        self.code, self.params = code, params

    def write(self, tape: Tape, place: Place) -> None:
        tape.gate(self.code, place.wires, self.params, place.controls)


class Measurements(Form):
    unitary = False

    def write(self, tape: Tape, place: Place) -> None:
        tape.measure(place.wires, place.bits)


class Resets(Form):
    unitary = False

    def write(self, tape: Tape, place: Place) -> None:
        tape.reset(place.wires)


class Controlled(Form):
    """`base` on each group of targets, where the first qubits spell `state`."""

    def __init__(self, base: Form, num_controls: int, state: int, num_groups: int = 1) -> None:
        _require_unitary(base, "controlled")
        self.base, self.num_groups = base, num_groups
        self.values = list(map(int, f"{state:0{num_controls}b}"[::-1][:num_controls]))
        self.enclose([base], own_size=0, times=num_groups)

    def write(self, tape: Tape, place: Place) -> None:
        controls = (*place.controls, *map(literal, place.wires, self.values))
        targets = place.wires[len(self.values) :]
        width = len(targets) // self.num_groups
        for group in range(self.num_groups):
            wires = targets[group * width : (group + 1) * width]
            self.base.write(tape, Place(wires, (), controls))


class Power(Form):
    def __init__(self, base: Form, exponent: int) -> None:
        _require_unitary(base, "inverted or raised to a power")
        self.base, self.exponent = base, exponent
        self.enclose([base], times=abs(exponent))

    def write(self, tape: Tape, place: Place) -> None:
        for gates in self.base.expand(tape, place) if self.exponent else ():
            assert isinstance(gates, Gates)
            tape.gates(repeat(gates.dagger() if self.exponent < 0 else gates, abs(self.exponent)))


class Deferred(Form):
    """A form that is built only when written, and has the size of one built already."""

    def __init__(self, like: Form, build: Callable[[], Form]) -> None:
        self.size, self.depth, self.build = like.size, like.depth, build

    def write(self, tape: Tape, place: Place) -> None:
        self.build().write(tape, place)


class _Cached(Form):
    """A unitary form that is expanded once for each pattern of controls."""

    caches_itself = True

    def __init__(self) -> None:
        self._expansions: dict[tuple[int, ...], Gates] = {}

    def write(self, tape: Tape, place: Place) -> None:
        wires = [*place.wires, *(control >> 1 for control in place.controls)]
        count = len(place.wires)
        controls = tuple(2 * i + (control & 1) for i, control in enumerate(place.controls, count))
        if (gates := self._expansions.get(controls)) is None:
            gates = self._expansions[controls] = self._expand_apart(tape, count, controls)
        if gates.num_wires <= len(wires):
            tape.gates(gates, wires[: gates.num_wires])
            return
        with tape.scratch(gates.num_wires - len(wires)) as scratch:
            tape.gates(gates, wires + scratch)

    def _expand_apart(self, tape: Tape, count: int, controls: tuple[int, ...]) -> Gates:
        """Its gates on `count` wires of its own, then those of the controls, then scratch."""
        raise NotImplementedError


class Synthesised(_Cached):
    """A gate that `synthesise(writer, wires, controls)` writes as about `size` primitive ones.

    It may borrow scratch wires from the writer, and returns False if it had to round anything.
    """

    def __init__(
        self, size: int, synthesise: Callable[[GateWriter, Sequence[int], Sequence[int]], object]
    ) -> None:
        super().__init__()
        check_limit("gates after expansion", size, MAX_GATES)
        self.size, self.synthesise = size, synthesise

    def _expand_apart(self, tape: Tape, count: int, controls: tuple[int, ...]) -> Gates:
        tape.run.check()
        writer = GateWriter(tape.run.check, first_scratch=count + len(controls))
        exact = self.synthesise(writer, range(count), controls)
        gates = writer.finish(writer.scratch_end)
        if exact is False and float not in map(type, gates.angles):
            # A rounded matrix can come to exact angles; an unused float keeps it marked inexact.
            gates = replace(gates, angles=(*gates.angles, 0.0))
        return gates


class Reusable(_Cached):
    def __init__(self, form: Form) -> None:
        super().__init__()
        self.form, self.size, self.depth = form, form.size, form.depth

    def _expand_apart(self, tape: Tape, count: int, controls: tuple[int, ...]) -> Gates:
        apart = tape.apart(count + len(controls))
        self.form.write(apart, Place(range(count), (), controls))
        block = apart.finish()
        tape.run.check()
        tape.note_inexact(apart.inexact_gate)
        return cast(Gates, block[0]) if block else GateWriter().finish(0)


def reusable(form: Form) -> Form:
    """The form, set to be expanded only once if it is large and unitary."""
    worthwhile = form.unitary and form.size >= _BULK_SIZE and not form.caches_itself
    return Reusable(form) if worthwhile else form


GateUse = tuple[int | Form, Sequence[Param], Sequence[int]]


class GateSequence(Form):
    """Gates one after another: (a standard gate's code or a form, parameters, qubits)."""

    def __init__(self, steps: Sequence[GateUse]) -> None:
        self.steps = steps
        forms = [gate for gate, _, _ in steps if type(gate) is not int]
        self.enclose(cast(list[Form], forms), own_size=len(steps) - len(forms) if steps else 1)

    def write(self, tape: Tape, place: Place) -> None:
        tape.tick()
        wires, controls = place.wires, place.controls
        in_place = isinstance(wires, range) and wires == range(len(wires))
        for gate, params, qubits in self.steps:
            moved = qubits if in_place else [wires[qubit] for qubit in qubits]
            if isinstance(gate, int):
                tape.gate(gate, moved, params, controls)
            else:
                tape.tick()
                gate.write(tape, Place(moved, (), controls))


NOTHING = GateSequence([])


class RowRun(Form):
    """Gates of the table that have no parameters, as rows. They are written in bulk."""

    def __init__(self) -> None:
        self.rows, self.size = array("i"), 0

    def write(self, tape: Tape, place: Place) -> None:
        tape.copy_rows(Rows(memoryview(self.rows), _NO_PARAMS), place.wires, place.controls)


class WithScratch(Form):
    """A form whose last `count` wires are scratch. If it is unitary, it leaves them in |0⟩."""

    def __init__(self, form: Form, count: int) -> None:
        self.form, self.count = form, count
        self.enclose([form], own_size=0)

    def write(self, tape: Tape, place: Place) -> None:
        borrow = (
            tape.scratch(self.count) if self.unitary else nullcontext(tape.new_wires(self.count))
        )
        with borrow as scratch:
            self.form.write(tape, place._replace(wires=[*place.wires, *scratch]))


def repeat(gates: Gates, times: int) -> Gates:
    sizes = np.tile(np.diff(gates.starts), times)
    repeated: dict[str, Any] = {
        name: np.tile(getattr(gates, name), times) for name in ("kinds", "literals", "angle_ids")
    }
    return replace(gates, starts=np.concatenate(([0], np.cumsum(sizes))), **repeated)


def _require_unitary(form: Form, action: str) -> None:
    if not form.unitary:
        raise UnsupportedError(
            f"an operation with measurement, reset, noise or control flow cannot be {action}"
        )
