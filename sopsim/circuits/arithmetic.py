"""Boolean formulas, comparison and addition, at linear cost on scratch wires.

The first wire of a number is its lowest bit.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import NamedTuple

from sopsim.circuits.angles import HALF
from sopsim.circuits.gates import literal
from sopsim.circuits.writer import GateWriter


class Clause(NamedTuple):
    """True where all the literals hold, or if `negated`, where not all do."""

    literals: tuple[int, ...] = ()
    negated: bool = False

    def __invert__(self) -> Clause:
        if len(self.literals) == 1 and not self.negated:
            return Clause((self.literals[0] ^ 1,))
        return Clause(self.literals, not self.negated)


TRUE, FALSE = Clause(), ~Clause()


class Logic:
    """Works out a formula. A part that cannot be merged into a clause goes on a scratch wire."""

    def __init__(self, writer: GateWriter, borrowed: ExitStack) -> None:
        self._writer, self._borrowed = writer, borrowed

    def all_of(self, clauses: Iterable[Clause]) -> Clause:
        operands = [clause for clause in clauses if clause != TRUE]
        if FALSE in operands:
            return FALSE
        if len(operands) == 1:
            return operands[0]
        literals: dict[int, None] = {}
        for clause in operands:
            merged = self.parity([clause]) if clause.negated else clause
            literals.update(dict.fromkeys(merged.literals))
        return FALSE if any(own ^ 1 in literals for own in literals) else Clause(tuple(literals))

    def any_of(self, clauses: Iterable[Clause]) -> Clause:
        return ~self.all_of(~clause for clause in clauses)

    def parity(self, clauses: Iterable[Clause]) -> Clause:
        (wire,) = self._borrowed.enter_context(self._writer.scratch(1))
        value = 1
        for clause in clauses:
            self._writer.x(wire, clause.literals)
            value ^= clause.negated
        return Clause((literal(wire, value),))


@contextmanager
def computed(writer: GateWriter, formula: Callable[[Logic], Clause]) -> Iterator[Clause]:
    """The value of a formula, whose scratch wires are cleared afterwards."""
    with ExitStack() as borrowed:
        start = len(writer)
        value = formula(Logic(writer, borrowed))
        end = len(writer)
        yield value
        writer.undo(start, end)


def write_marking(
    writer: GateWriter, clause: Clause, target: int | None, controls: Sequence[int]
) -> None:
    """Where the clause is true, flip the target, or with no target, the sign."""
    products = [clause.literals, ()] if clause.negated else [clause.literals]
    for literals in products if clause != FALSE else ():
        if target is None:
            writer.phase(HALF, (*controls, *literals))
        else:
            writer.x(target, (*controls, *literals))


def at_least(logic: Logic, wires: Sequence[int], value: int) -> Clause:
    """Whether the wires spell at least `value`."""
    if not 0 < value < 1 << len(wires):
        return TRUE if value <= 0 else FALSE
    result = TRUE
    for bit, wire in enumerate(wires):
        join = logic.all_of if (value >> bit) & 1 else logic.any_of
        result = join([Clause((literal(wire),)), result])
    return result


def write_addition(
    writer: GateWriter, addend: Sequence[Sequence[int] | None], wires: Sequence[int]
) -> None:
    """Add a number to the wires, dropping the last carry.

    Bit i of the number is 1 where all the literals `addend[i]` hold; None, or no entry, is 0.
    """
    bits = [*addend[: len(wires)], *[None] * (len(wires) - len(addend))]
    lowest = next((i for i, bit in enumerate(bits) if bit is not None), None)
    if lowest is None:
        return
    bits, wires = bits[lowest:], wires[lowest:]
    with writer.scratch(len(wires) - 1) as carries:

        def toggle_carry(i: int) -> None:
            """The carry out of place i, whose wire holds the sum of its two bits for now."""
            if (bit := bits[i]) is not None:
                writer.x(carries[i], (*bit, literal(wires[i], 0)))
            if i:
                writer.x(carries[i], (literal(carries[i - 1]), literal(wires[i])))

        for bit, wire in zip(bits, wires, strict=True):
            if bit is not None:
                writer.x(wire, bit)
        for i in range(len(carries)):
            toggle_carry(i)
        for i in reversed(range(len(carries))):
            writer.x(wires[i + 1], (literal(carries[i]),))
            toggle_carry(i)
