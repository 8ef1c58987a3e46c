"""Which of a program's variables a shot reports, and the circuit's bits in that order."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

from sopsim.circuits.circuit import Register
from sopsim.circuits.statements import Assign, Block, If, Measure, Misread, Scope
from sopsim.frontends.qasm.evaluator import Array
from sopsim.frontends.qasm.typed_values import BIT
from sopsim.frontends.qasm.variables import Reference, VariableStore, expression


@dataclass
class OutputVariables:
    """The `output` variables; if there are none, the global bits; or else what was measured."""

    memory: VariableStore
    outputs: dict[str, Reference] = field(default_factory=dict)
    # Global bits, and the aliases of them, which are reported again under their own names.
    bits: dict[str, Reference] = field(default_factory=dict)
    others: dict[str, Reference] = field(default_factory=dict)

    def add(self, name: str, meaning: Reference | Array, is_output: bool) -> None:
        if isinstance(meaning, Array):
            parts = tuple(part for cell in meaning.cells.flat for part in Reference.to(cell).parts)
            kind = meaning.cells.flat[0].type if parts else BIT
            meaning = Reference(kind._replace(width=kind.size), parts)
        is_bits = meaning.type.kind == "bit"
        (self.outputs if is_output else self.bits if is_bits else self.others)[name] = meaning

    def add_alias(self, name: str, meaning: Any) -> None:
        if isinstance(meaning, Reference) and all(v.type.kind == "bit" for v, _ in meaning.parts):
            self.bits[name] = meaning._replace(type=BIT._replace(width=meaning.type.size))

    def write(self) -> tuple[list[int], tuple[Register, ...]]:
        """Write what is known of the results. Returns their bits, and registers of those places."""
        reported = self.outputs or self.bits
        reported = reported or {n: r for n, r in self.others.items() if _depends_on_outcomes(r)}
        places: dict[int, int] = {}
        registers = []
        for name, reference in reported.items():
            for variable, _ in reference.parts:
                if variable.state.symbol is not None:
                    expression(variable.state.symbol.tree)
                self.memory.write_out(variable)
            own = [places.setdefault(bit, len(places)) for bit in self.memory.bits_of(reference)]
            if reference.type != BIT:
                registers.append(Register(name, tuple(own)))
        return list(places), tuple(registers) if places else ()


def _depends_on_outcomes(reference: Reference) -> bool:
    return any(
        variable.state.symbol is None and variable.state.known.bit_count() < len(positions)
        for variable, positions in reference.parts
    )


def with_bits_first(block: Block, first: list[int], num_bits: int) -> Block:
    """The block with its bits renumbered: the given ones in their order, and then the others."""
    if first == list(range(len(first))):
        return block
    order = dict.fromkeys([*first, *range(num_bits)])
    place_of = {bit: place for place, bit in enumerate(order)}

    def moved(item: Any) -> Any:
        match item:
            case If(condition, then, otherwise):
                return If(
                    on_places(condition), tuple(map(moved, then)), tuple(map(moved, otherwise))
                )
            case Scope(body, repeat):
                return Scope(tuple(map(moved, body)), repeat)
            case Assign():
                return Assign(on_places(item).bits, on_places(item.value))
        return on_places(item) if isinstance(item, Measure | Misread) else item

    def on_places(item: Any) -> Any:
        return replace(item, bits=tuple(map(place_of.__getitem__, item.bits)))

    return tuple(map(moved, block))
