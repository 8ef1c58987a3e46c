"""Classical variables, and what is known of them while a program is read.

A bit whose value is known costs the circuit nothing. It is written to one of the circuit's bits
only when a shot will need it there.
"""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from sopsim.circuits.statements import Assign, Expression
from sopsim.errors import InputError, UnsupportedError
from sopsim.frontends.classical import ExpressionTree, combine, evaluate, expression_of, renumbered
from sopsim.frontends.expansion.tape import Tape
from sopsim.frontends.qasm.typed_values import (
    Type,
    Value,
    cast,
    constant,
    from_bits,
    symbols,
    to_bits,
)
from sopsim.limits import MAX_CASES, MAX_CLBITS, check_limit

# Integers have other ways to be used, so following the values of a counter stops early.
_MAX_INTEGER_CHOICES = 256
_MIXED = ("unknown", "a value that mixes outcomes with free parameters or with a device's timing")


class VariableState(NamedTuple):
    """What holds of a variable in every shot that comes to some point of the program."""

    known: int  # A mask of the bits whose value is in `value`.
    value: int = 0
    unwritten: int = 0  # A mask of known bits that the circuit's bits may not hold yet.
    choices: frozenset[int] | None = None  # Every value that it can have, if those are few.
    symbol: Value | None = None  # A value with `symbols`, which no bits can hold.


@dataclass(eq=False)
class Variable:
    type: Type
    state: VariableState
    depth: int  # How many regions were open where it was declared.
    bits: range | None = None

    def choices(self, state: VariableState) -> frozenset[int] | None:
        is_known = state.known.bit_count() == self.type.size
        return frozenset([state.value]) if is_known else state.choices

    def either(self, states: Sequence[VariableState]) -> VariableState:
        """What holds where paths meet, once each has written its bits."""
        first = states[0]
        if any(state.symbol for state in states):
            same = all(state.symbol == first.symbol for state in states)
            return VariableState(0, symbol=first.symbol if same else Value(self.type, _MIXED))
        known = first.known
        for state in states:
            known &= state.known & ~(state.value ^ first.value)
        sets = [self.choices(state) for state in states]
        choices = None if None in sets else frozenset().union(*filter(None, sets))
        few = choices is not None and 1 < len(choices) <= MAX_CASES
        return VariableState(known, first.value & known, choices=choices if few else None)


class Reference(NamedTuple):
    """A variable, or some bits of one or more. A part is a variable and positions within it."""

    type: Type
    parts: tuple[tuple[Variable, Sequence[int]], ...]
    writable: bool = True

    @classmethod
    def to(cls, variable: Variable, writable: bool = True) -> Reference:
        return cls(variable.type, ((variable, range(variable.type.size)),), writable)

    @property
    def whole(self) -> Variable | None:
        variable, positions = self.parts[0]
        is_whole = len(self.parts) == 1 and positions == range(variable.type.size)
        return variable if is_whole and self.type == variable.type else None


class VariableStore:
    """The variables of one reading, and the tape that is being written."""

    def __init__(self, tape: Tape) -> None:
        self.tape = tape
        # For each open region, the state that it found each variable in that it has changed.
        self.journals: list[dict[Variable, VariableState]] = []
        # How many of the open regions may run again, and so find their variables' old bits.
        self.repeats = 0
        self.changes = 0
        self.num_bits = 0
        self._owners: list[Variable] = []
        self._first_bits: list[int] = []

    def declare(self, kind: Type, is_global: bool = False) -> Reference:
        """A new variable, which is 0."""
        check_limit("classical bits", kind.size, MAX_CLBITS)
        self.changes += 1
        mask = (1 << kind.size) - 1
        state = VariableState(mask, unwritten=mask if self.repeats else 0)
        return Reference.to(Variable(kind, state, 0 if is_global else len(self.journals)))

    def set(self, variable: Variable, state: VariableState) -> None:
        if variable.depth < len(self.journals):
            self.journals[-1].setdefault(variable, variable.state)
        self.changes += state != variable.state
        variable.state = state

    def bits_of(self, reference: Reference) -> list[int]:
        """The circuit's bits for it, numbered in the order in which they were first needed."""
        bits: list[int] = []
        for variable, positions in reference.parts:
            if variable.bits is None:
                variable.bits = range(self.num_bits, self.num_bits + variable.type.size)
                check_limit("classical bits", variable.bits.stop, MAX_CLBITS)
                self._owners.append(variable)
                self._first_bits.append(self.num_bits)
                self.num_bits = variable.bits.stop
            bits += map(variable.bits.__getitem__, positions)
        return bits

    def write_out(self, variable: Variable) -> None:
        """Make the circuit's bits hold what is known."""
        state = variable.state
        if state.unwritten:
            digits = f"{state.unwritten:b}"[::-1]
            positions = [position for position, digit in enumerate(digits) if digit == "1"]
            bits = self.bits_of(Reference(variable.type, ((variable, positions),)))
            value = expression_of(constant(_gather(state.value, positions)))
            self.tape.statement(Assign(tuple(bits), value))
            self.set(variable, state._replace(unwritten=0))

    def read(self, reference: Reference) -> Value:
        number = shift = 0
        for variable, positions in reference.parts:
            state = variable.state
            if state.symbol is not None:
                if reference.whole is None:
                    raise UnsupportedError("the bits of a free parameter cannot be read")
                return state.symbol
            if _gather(state.known, positions).bit_count() < len(positions):
                break
            number |= _gather(state.value, positions) << shift
            shift += len(positions)
        else:
            return from_bits(reference.type, constant(number))
        for variable, _ in reference.parts:
            self.write_out(variable)
        return from_bits(reference.type, ("read", *self.bits_of(reference)))

    def store(self, reference: Reference, value: Value) -> None:
        value = cast(value, reference.type)
        whole = reference.whole
        if any(symbols(value.tree)):
            if whole is None or whole.type.kind in ("bit", "bool"):
                expression(value.tree)
            assert whole is not None
            symbol = Value(whole.type, _MIXED) if reads_bits(value.tree) else value
            self.set(whole, VariableState(0, symbol=symbol))
            return
        tree = to_bits(value)
        if tree[0] == "constant":
            self._set_bits(reference, -1, int(tree[1]))
            return
        choices = None
        if whole is not None and whole.type.kind != "bit" and whole.type.size > 1:
            most = MAX_CASES if whole.type.kind in ("float", "complex") else _MAX_INTEGER_CHOICES
            if (cases := self.cases(tree, most=most)) and None not in cases:
                choices = frozenset(map(int, cases))  # type: ignore[arg-type]
        self._assign(reference, tree)
        if whole is not None and choices is not None:
            known = whole.either([VariableState((1 << whole.type.size) - 1, n) for n in choices])
            self.set(whole, known._replace(unwritten=whole.state.unwritten & known.known))

    def overwrite(self, reference: Reference) -> list[int]:
        """Bits that the caller is about to measure into."""
        self._set_bits(reference, 0, 0)
        return self.bits_of(reference)

    def known_bit(self, bit: int) -> int | None:
        variable, position = self._owner(bit)
        state = variable.state
        return (state.value >> position) & 1 if (state.known >> position) & 1 else None

    def cases(
        self,
        tree: ExpressionTree,
        given: Sequence[tuple[ExpressionTree, object]] = (),
        most: int = MAX_CASES,
    ) -> dict[object, ExpressionTree] | None:
        """Each value that a tree can have, with the condition for it; None if there are many.

        The value None stands for an error. `given` holds trees whose values are settled.
        """
        positions: dict[int, int] = {}
        local = renumbered(tree, positions)
        own_bits, own_mask = ("read", *positions), (1 << len(positions)) - 1
        facts = [(renumbered(fact, positions), value) for fact, value in given]
        numbers = self._combinations(positions, most)
        if numbers is None:
            return self.cases(tree, most=most) if given else None
        groups: dict[object, set[int]] = {}
        for number in numbers:
            if all(_value_or_none(fact, number) == value for fact, value in facts):
                groups.setdefault(_value_or_none(local, number), set()).add(number & own_mask)
        return {
            value: ("EQUAL", own_bits, constant(min(group)))
            if len(group) == 1
            else ("one_of", own_bits, constant(frozenset(group)))
            for value, group in groups.items()
        }

    def _combinations(self, positions: dict[int, int], most: int) -> list[int] | None:
        """Every number that some bits can spell, if each is at its position."""
        by_variable: dict[Variable, dict[int, int]] = {}
        for bit, position in positions.items():
            variable, own = self._owner(bit)
            by_variable.setdefault(variable, {})[own] = position
        numbers = [0]
        for variable, moves in by_variable.items():
            state = variable.state
            values: Iterable[int] | None = variable.choices(state)
            if values is None:
                values = [state.value]
                for own in moves:
                    if not (state.known >> own) & 1:
                        values += [value | (1 << own) for value in values]
                    if len(values) > most:
                        return None
            options = {sum(((v >> own) & 1) << to for own, to in moves.items()) for v in values}
            if len(numbers) * len(options) > most:
                return None
            numbers = [number | option for number in numbers for option in sorted(options)]
        return numbers

    def _owner(self, bit: int) -> tuple[Variable, int]:
        index = bisect_right(self._first_bits, bit) - 1
        return self._owners[index], bit - self._first_bits[index]

    def _assign(self, reference: Reference, tree: ExpressionTree) -> None:
        """Bit by bit where that is possible: copies and parities are cheap to simulate."""
        bits = self.bits_of(reference)
        parts = [self._bit_of(tree, i) for i in range(len(bits))] if len(bits) > 1 else [None]
        if None not in parts:
            pairs = [(bit, part) for bit, part in zip(bits, parts, strict=True) if part]
            assigns = [Assign((b,), expression_of(p)) for b, p in pairs if p[0] != "constant"]
            for ordered in (assigns, assigns[::-1]):
                if _reads_before_writing(ordered):
                    for assign in ordered:
                        self.tape.statement(assign)
                    fixed = [(i, p[1]) for i, (_, p) in enumerate(pairs) if p[0] == "constant"]
                    known = sum(1 << i for i, _ in fixed)
                    self._set_bits(reference, known, sum(value << i for i, value in fixed))
                    return
        self.tape.statement(Assign(tuple(bits), expression_of(tree)))
        self._set_bits(reference, 0, 0)

    def _bit_of(self, tree: ExpressionTree, i: int) -> ExpressionTree | None:
        """Bit i of an integer, if it follows from single bits of the operands."""
        match tree:
            case ("constant", int(number)):
                return constant((number >> i) & 1)
            case _ if tree[0] == "read":
                known = self.known_bit(tree[i + 1]) if i + 1 < len(tree) else 0
                return ("read", tree[i + 1]) if known is None else constant(known)
            case ("to_uint", operand, ("constant", width)):
                return self._bit_of(operand, i) if i < width else constant(0)
            case ("to_int", operand, ("constant", width)):
                return self._bit_of(operand, min(i, width - 1))
            case ("SHIFT_LEFT", operand, ("constant", int(count)), *_) if count >= 0:
                return self._bit_of(operand, i - count) if i >= count else constant(0)
            case ("SHIFT_RIGHT", operand, ("constant", int(count))) if count >= 0:
                return self._bit_of(operand, i + count)
            case ("BIT_NOT" | "BIT_AND" | "BIT_OR" | "BIT_XOR" as name, *operands):
                parts = [part for operand in operands if (part := self._bit_of(operand, i))]
                if len(parts) == len(operands):
                    return combine("LOGIC_NOT" if name == "BIT_NOT" else name, *parts)
        return None

    def _set_bits(self, reference: Reference, known: int, value: int) -> None:
        """The bits in the mask `known` take `value`, and the others have just been written."""
        for variable, positions in reference.parts:
            old = variable.state
            if old.symbol is not None and reference.whole is None:
                raise UnsupportedError("the bits of a free parameter cannot be set")
            kept = ~_scatter(-1, positions)
            new_known, new_value = _scatter(known, positions), _scatter(value & known, positions)
            unchanged = old.known & ~old.unwritten & ~(old.value ^ new_value)
            state = VariableState(
                (old.known & kept) | new_known,
                (old.value & kept) | new_value,
                (old.unwritten & kept) | (new_known & ~unchanged),
            )
            self.set(variable, state)
            known, value = known >> len(positions), value >> len(positions)


def expression(tree: ExpressionTree) -> Expression:
    """`expression_of`, for a tree that may turn out to hold a symbol."""
    for kind, name in symbols(tree):
        if kind == "unknown":
            raise UnsupportedError(f"the result would depend on {name}")
        what = f"the free parameter {name}" if kind == "parameter" else "a parameter of a gate"
        raise UnsupportedError(f"{what} can be used only in the angles of gates")
    return expression_of(tree)


def reads_bits(tree: ExpressionTree) -> bool:
    if tree[0] in ("constant", "parameter", "argument", "unknown"):
        return False
    return tree[0] == "read" or any(map(reads_bits, tree[1:]))


def _value_or_none(tree: ExpressionTree, number: int) -> object:
    try:
        return evaluate(tree, number)
    except InputError:
        return None


def _reads_before_writing(assigns: Sequence[Assign]) -> bool:
    written: set[int] = set()
    for assign in assigns:
        if not written.isdisjoint(assign.value.bits):
            return False
        written.update(assign.bits)
    return True


def _gather(number: int, positions: Sequence[int]) -> int:
    """The number that the bits at `positions` spell."""
    if isinstance(positions, range) and positions.step == 1:
        return (number >> positions.start) & ((1 << len(positions)) - 1)
    return sum(((number >> position) & 1) << i for i, position in enumerate(positions))


def _scatter(number: int, positions: Sequence[int]) -> int:
    """The low bits of a number, moved to `positions`."""
    if isinstance(positions, range) and positions.step == 1:
        return (number & ((1 << len(positions)) - 1)) << positions.start
    return sum(((number >> i) & 1) << position for i, position in enumerate(positions))
