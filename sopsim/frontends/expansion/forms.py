"""What an operation comes to: something of known size that can write itself to a tape."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np

from sopsim.circuits.channels import Channel
from sopsim.circuits.gates import Gates, literal
from sopsim.circuits.statements import Block
from sopsim.circuits.writer import GateWriter
from sopsim.errors import UnsupportedError
from sopsim.frontends.expansion.tape import Param, Tape
from sopsim.limits import MAX_GATES, MAX_NESTING, check_limit

# From this size on, a gate is expanded once and moved in bulk to wherever it is used.
_BULK_SIZE = 100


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

    def write(self, tape: Tape, place: Place) -> None:
        raise NotImplementedError

    def enclose(self, parts: Iterable[Form], own_size: int = 1, times: int = 1) -> None:
        """Take on the properties of `parts`, and refuse what is past the limits."""
        size = depth = 0
        for part in parts:
            size += part.size
            depth = max(depth, part.depth)
            if not part.unitary:
                self.unitary = False
                self.breaks |= part.breaks
                self.continues |= part.continues
        self.size, self.depth = own_size + times * size, depth + 1
        check_limit("gates after expansion", self.size, MAX_GATES)
        check_limit("levels of nesting", self.depth - 1, MAX_NESTING)

    def expand(self, tape: Tape, place: Place) -> Block:
        return tape.block(lambda aside: self.write(aside, place))


class Standard(Form):
    def __init__(self, code: int, params: Sequence[Param]) -> None:
        self.code, self.params = code, params

    def write(self, tape: Tape, place: Place) -> None:
        tape.gate(self.code, place.wires, self.params, place.controls)


class Synthesised(Form):
    """A gate that `synthesise(writer, wires, controls)` writes as about `size` of ours."""

    def __init__(
        self, size: int, synthesise: Callable[[GateWriter, Sequence[int], Sequence[int]], object]
    ) -> None:
        check_limit("gates after expansion", size, MAX_GATES)
        self.size, self.synthesise = size, synthesise

    def write(self, tape: Tape, place: Place) -> None:
        writer = GateWriter(tape.run.check)
        exact = self.synthesise(writer, place.wires, place.controls)
        gates = writer.finish(tape.num_wires)
        if exact is False and float not in map(type, gates.angles):
            # A rounded matrix can come to exact angles; an unused float keeps it marked inexact.
            gates = replace(gates, angles=(*gates.angles, 0.0))
        tape.gates(gates)


class Measurements(Form):
    unitary = False

    def write(self, tape: Tape, place: Place) -> None:
        tape.measure(place.wires, place.bits)


class Resets(Form):
    unitary = False

    def write(self, tape: Tape, place: Place) -> None:
        tape.reset(place.wires)


class Noisy(Form):
    unitary = False

    def __init__(self, channel: Channel) -> None:
        self.channel = channel

    def write(self, tape: Tape, place: Place) -> None:
        tape.channel(self.channel, place.wires, place.bits)


class Controlled(Form):
    """`base` on each group of targets, where the first qubits spell `state`."""

    def __init__(self, base: Form, num_controls: int, state: int, num_groups: int = 1) -> None:
        _require_unitary(base, "controlled")
        self.base, self.num_groups = base, num_groups
        self.values = [int(digit) for digit in reversed(f"{state:0{num_controls}b}")][:num_controls]
        self.enclose([base], times=num_groups)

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


class Reusable(Form):
    """A large unitary form that is expanded once for each number of controls."""

    def __init__(self, form: Form) -> None:
        self.form, self.size, self.depth = form, form.size, form.depth
        self.expansions: dict[tuple[int, ...], Gates | None] = {}

    def write(self, tape: Tape, place: Place) -> None:
        wires = [*place.wires, *(control >> 1 for control in place.controls)]
        count = len(place.wires)
        controls = tuple(
            2 * (count + i) + (control & 1) for i, control in enumerate(place.controls)
        )
        if controls not in self.expansions:
            apart = tape.apart(len(wires))
            self.form.write(apart, Place(range(count), (), controls))
            self.expansions[controls] = cast(Gates | None, next(iter(apart.finish()), None))
        if (gates := self.expansions[controls]) is None:
            return
        if gates.num_wires == len(wires):
            tape.gates(gates, wires)
            return
        with tape.scratch(gates.num_wires - len(wires)) as scratch:
            tape.gates(gates, wires + scratch)


def reusable(form: Form) -> Form:
    worthwhile = form.unitary and form.size >= _BULK_SIZE and not isinstance(form, Reusable)
    return Reusable(form) if worthwhile else form


Step = tuple[int | Form, Sequence[Param], Sequence[int]]


class Steps(Form):
    """Gates one after another: (a standard gate's code or a form, parameters, qubits)."""

    def __init__(self, steps: Sequence[Step]) -> None:
        self.steps = steps
        forms = [gate for gate, _, _ in steps if type(gate) is not int]
        self.enclose(cast(list[Form], forms), own_size=max(len(steps) - len(forms), 1))

    def write(self, tape: Tape, place: Place) -> None:
        tape.run.check()
        wire, controls = place.wires.__getitem__, place.controls
        for gate, params, qubits in self.steps:
            if isinstance(gate, int):
                tape.gate(gate, map(wire, qubits), params, controls)
            else:
                gate.write(tape, Place(list(map(wire, qubits)), (), controls))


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
