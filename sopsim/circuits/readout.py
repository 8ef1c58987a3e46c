"""What a sampling job reports: parities of a circuit's classical bits."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from sopsim.circuits.circuit import Circuit
from sopsim.circuits.gates import Gates
from sopsim.circuits.parameters import NO_PARAMETERS
from sopsim.circuits.statements import Block, If, Log, Noise, Scope, Statement

# The key and the number of bits of each `Log` that a shot has met, in order.
History = Sequence[tuple[str, int]]
# The outputs of a `Readout`, for the shots with some history.
Outputs = Callable[[History], list[tuple[int, ...]]]


def walk(block: Block) -> Iterator[Statement]:
    """Every statement, nested ones included, in the order written."""
    pending = list(reversed(block))
    while pending:
        statement = pending.pop()
        yield statement
        if isinstance(statement, If):
            pending += reversed(statement.then + statement.otherwise)
        elif isinstance(statement, Scope):
            pending += reversed(statement.body)


def has_loop(block: Block) -> bool:
    return any(isinstance(s, Scope) and s.repeat for s in walk(block))


def rewritten(block: Block, change: Callable[[Statement], Block]) -> Block:
    """The block with each statement that holds no others replaced by what `change` gives."""
    done: dict[int, Block] = {}

    def joined(statements: Block) -> Block:
        return tuple(new for old in statements for new in done[id(old)])

    # Inner statements come first this way round, and no depth of nesting needs recursion.
    for statement in reversed(list(walk(block))):
        if isinstance(statement, If):
            arms = joined(statement.then), joined(statement.otherwise)
            done[id(statement)] = (If(statement.condition, *arms),)
        elif isinstance(statement, Scope):
            done[id(statement)] = (Scope(joined(statement.body), statement.repeat),)
        else:
            done[id(statement)] = change(statement)
    return joined(block)


def bound(circuit: Circuit, slot_values: Sequence[float]) -> Circuit:
    """The circuit with no free angle."""

    def bind(statement: Statement) -> Block:
        if isinstance(statement, Noise):
            return (replace(statement, gates=statement.gates.bound(slot_values)),)
        return (statement.bound(slot_values) if isinstance(statement, Gates) else statement,)

    return replace(circuit, body=rewritten(circuit.body, bind), parameters=NO_PARAMETERS)


@dataclass(frozen=True)
class Readout:
    """Each output is the parity of some bits at the end; with none, it is 0.

    After the circuit's own bits come the copies that each `Log` makes, in the order written.
    """

    circuit: Circuit
    outputs: list[tuple[int, ...]]
    # Only for counting survivors on the forward pass, as masks of outputs: those to report negated,
    # and those for which it may give a shot up, once one of them is reported as 1.
    negated: int = 0
    postselected: int = 0

    @cached_property
    def statements(self) -> list[Statement]:
        return list(walk(self.circuit.body))

    @cached_property
    def kinds(self) -> Counter[type]:
        return Counter(map(type, self.statements))

    @property
    def has_fixed_logs(self) -> bool:
        """Whether every shot meets every `Log` once."""
        return self.kinds[Log] == sum(isinstance(s, Log) for s in self.circuit.body)

    @property
    def num_bits(self) -> int:
        logged = sum(len(s.bits) for s in self.statements if isinstance(s, Log))
        return self.circuit.num_clbits + self.circuit.scratch_bits + logged
