"""Gates as a file defines and modifies them, and the form of each call."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from typing import NamedTuple

from sopsim.circuits.gate_table import GATES
from sopsim.errors import InputError, UnsupportedError
from sopsim.frontends.classical import ExpressionTree, combine
from sopsim.frontends.expansion.forms import (
    Controlled,
    Deferred,
    Form,
    GateSequence,
    GateUse,
    Power,
    Standard,
    reusable,
)
from sopsim.frontends.expansion.roots import FractionalPower
from sopsim.frontends.expansion.tape import Param

# How many sets of angles to remember the form of, for each gate.
_REMEMBERED_INSTANCES = 16
_SMALL = 100
# A whole power of one of these is the same gate with a multiple of its angle.
_ROTATIONS = frozenset(
    {"global_phase", "p", "u1", "cp", "cu1", "rxx", "ryy", "rzz", "rzx"}
    | {prefix + axis for prefix in ("r", "cr") for axis in "xyz"}
)
# A multiple by a number with more significant bits could make an exact angle look inexact.
_MULTIPLE_BITS = 16


@dataclass(eq=False)
class Gate:
    """A gate of the table if it has a `code`, or else the sequence of its `calls`."""

    name: str
    num_params: int
    num_qubits: int
    code: int | None = None
    calls: Sequence[Call] = ()
    # After expansion, where a power that depends on a parameter counts as 1.
    size: int = 1
    depth: int = 0
    # Whether it cannot be written before its parameters are numbers.
    needs_numbers: bool = False
    instances: dict[tuple[ExpressionTree, ...], Form] = field(default_factory=dict)

    @classmethod
    def standard(cls, code: int) -> Gate:
        return cls(GATES[code].name, GATES[code].num_params, GATES[code].num_qubits, code)

    @classmethod
    def defined(cls, name: str, num_params: int, num_qubits: int, calls: Sequence[Call]) -> Gate:
        gate = cls(name, num_params, num_qubits, None, calls)
        gate.size = min(max(sum(call.size for call in calls), 1), 1 << 1000)
        gate.depth = 1 + max((call.depth for call in calls), default=0)
        gate.needs_numbers = any(call.needs_numbers for call in calls)
        return gate


class Call(NamedTuple):
    """Controls commute with powers, so they are kept apart. An inverse is the power −1."""

    gate: Gate
    arguments: tuple[ExpressionTree, ...]
    powers: tuple[ExpressionTree, ...] = ()  # The first is applied first.
    controls: tuple[int, ...] = ()  # The value that each of the first qubits must have.
    qubits: Sequence[int] = ()

    @property
    def size(self) -> int:
        size = self.gate.size
        for power in self.powers:
            size *= max(abs(_whole(power) or 1), 1)
        return size

    @property
    def depth(self) -> int:
        return self.gate.depth + len(self.powers) + bool(self.controls)

    @property
    def needs_numbers(self) -> bool:
        return self.gate.needs_numbers or None in map(_whole, self.powers)

    def bound(self, arguments: Sequence[ExpressionTree]) -> Call:
        """The same call in an instance of the gate whose body it is in."""
        if not arguments:
            return self
        own = tuple(_bound(tree, arguments) for tree in self.arguments)
        call = self._replace(arguments=own, powers=())
        return call.raised([_bound(tree, arguments) for tree in self.powers])

    def raised(self, powers: Sequence[ExpressionTree]) -> Call:
        call, is_rotation = self, self.gate.code is not None and self.gate.name in _ROTATIONS
        for power in powers:
            if is_rotation and not call.powers and _is_short(power):
                call = call._replace(arguments=(combine("MUL", call.arguments[0], power),))
            else:
                call = call._replace(powers=(*call.powers, power))
        return call


class FormBuilder(NamedTuple):
    param_of: Callable[[ExpressionTree], Param]
    # Is told of the gates that a power adds to the size that its gate was thought to have.
    spend: Callable[[int], None]

    def form(self, call: Call) -> Form:
        form = self._instance(call.gate, call.arguments)
        for power in call.powers:
            if power[0] != "constant":
                raise UnsupportedError("the exponent of pow cannot be a free parameter")
            if (whole := _whole(power)) is not None:
                form = Power(form, whole)
            else:
                form = FractionalPower(form, call.gate.num_qubits, power[1])
        if call.controls:
            state = int("".join(map(str, reversed(call.controls))), 2)
            form = Controlled(form, len(call.controls), state)
        return form

    def _instance(self, gate: Gate, arguments: tuple[ExpressionTree, ...]) -> Form:
        if gate.code is not None:
            return Standard(gate.code, list(map(self.param_of, arguments)))
        if arguments not in gate.instances:
            if len(gate.instances) == _REMEMBERED_INSTANCES:
                gate.instances.clear()
            outline = Form()
            outline.size, outline.depth = gate.size, gate.depth
            build = partial(self._steps, gate, arguments)
            # The steps of a large gate are not kept, since each would keep those of its parts.
            if gate.size < _SMALL and not gate.needs_numbers:
                build = cache(build)  # type: ignore[assignment]
            gate.instances[arguments] = reusable(Deferred(outline, build))
        return gate.instances[arguments]

    def _steps(self, gate: Gate, arguments: tuple[ExpressionTree, ...]) -> Form:
        steps: list[GateUse] = []
        for call in gate.calls:
            try:
                call = call.bound(arguments)
            except InputError as error:
                raise InputError(f"an angle in gate {gate.name} has no value: {error}") from None
            if call.gate.code is None or call.powers or call.controls:
                steps.append((self.form(call), (), call.qubits))
            else:
                steps.append(
                    (call.gate.code, list(map(self.param_of, call.arguments)), call.qubits)
                )
        form = GateSequence(steps)
        self.spend(max(form.size - gate.size, 0))
        return form


def _bound(tree: ExpressionTree, arguments: Sequence[ExpressionTree]) -> ExpressionTree:
    if tree[0] == "argument":
        return arguments[tree[1]]
    if tree[0] in ("constant", "parameter", "unknown"):
        return tree
    return combine(tree[0], *[_bound(operand, arguments) for operand in tree[1:]])


def _whole(power: ExpressionTree) -> int | None:
    return int(power[1]) if power[0] == "constant" and power[1] % 1 == 0 else None


def _is_short(power: ExpressionTree) -> bool:
    whole = _whole(power)
    return whole is not None and len(f"{abs(whole):b}".rstrip("0")) <= _MULTIPLE_BITS
