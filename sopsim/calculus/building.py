"""The term of a run of gates, written out gate by gate with no rule applied."""

from collections.abc import Callable, Sequence

from sopsim.circuits.angles import Angle
from sopsim.circuits.gates import SWAP, Gates, H, X
from sopsim.limits import MAX_VARIABLES, check_limit
from sopsim.terms.phase import Phase
from sopsim.terms.polynomial import Polynomial
from sopsim.terms.rows import bit
from sopsim.terms.term import Term

# None is an open wire, and a bit is that basis state or its bra.
WireEnds = Sequence[int | None]


def gates_term(gates: Gates, start: WireEnds, end: WireEnds, check: Callable[[], object]) -> Term:
    """⟨end| gates |start⟩. Open wires become inputs and outputs, in the order of the wires."""
    builder = _Builder()
    builder.wires = [Polynomial(builder.new_row() if b is None else int(b)) for b in start]
    inputs = [wire for wire, b in zip(builder.wires, start, strict=True) if b is None]
    for kind, literals, angle in gates:
        check()
        builder.add_gate(kind, literals, angle)
    outputs = []
    for wire, value in zip(builder.wires, end, strict=True):
        if value is None:
            outputs.append(wire)
        else:
            builder.require_zero(wire ^ Polynomial(int(value)))
    return Term.assemble(range(builder.count), builder.phase, outputs, inputs, builder.sqrt2_power)


class _Builder:
    def __init__(self) -> None:
        self.wires: list[Polynomial] = []
        self.phase = Phase()
        self.count = 0
        self.sqrt2_power = 0

    def new_row(self) -> int:
        self.count += 1
        check_limit("variables in a term", self.count, MAX_VARIABLES)
        return bit(self.count - 1)

    def require_zero(self, polynomial: Polynomial) -> None:
        if polynomial.summands:
            self.new_row()
            self.phase.constrain(self.count - 1, polynomial)
            self.sqrt2_power -= 2

    def add_gate(self, kind: int, literals: list[int], angle: Angle | None) -> None:
        wires = self.wires
        if angle is not None:
            self.phase.add(angle, [self._condition(literal) for literal in literals])
            return
        target = literals[-1] >> 1
        if kind == H:
            row = self.new_row()
            self.phase.constrain(self.count - 1, wires[target])
            wires[target] = Polynomial(row)
            self.sqrt2_power -= 1
        elif kind == X:
            wires[target] ^= Polynomial.xor_of([map(self._condition, literals[:-1])])
        elif kind == SWAP:
            other = literals[0] >> 1
            wires[target], wires[other] = wires[other], wires[target]
        else:
            self.require_zero(Polynomial(self._condition(literals[0]) ^ 1))

    def _condition(self, literal: int) -> int:
        """The row where a literal holds. Naming a non-linear wire keeps products flat."""
        wire = literal >> 1
        if self.wires[wire].products:
            name = Polynomial(self.new_row())
            self.require_zero(self.wires[wire] ^ name)
            self.wires[wire] = name
        return self.wires[wire].row ^ (literal & 1)
