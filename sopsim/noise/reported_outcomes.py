"""Readout errors, for a query that asks about qubits rather than classical bits."""

from collections.abc import Container, Iterator
from dataclasses import replace

from sopsim.circuits.circuit import Circuit
from sopsim.circuits.gates import Gates
from sopsim.circuits.statements import (
    Assign,
    Equals,
    If,
    Measure,
    Misread,
    Noise,
    Reset,
    Scope,
    Statement,
)
from sopsim.circuits.writer import GateWriter


def holding_reports(circuit: Circuit, qubits: Container[int]) -> Circuit:
    """Each of `qubits` whose last operation is a measurement ends up holding what is reported."""
    if circuit.keeps_final_measurements or Misread not in map(type, circuit.body):
        return circuit
    last_use = {w: at for at, statement in enumerate(circuit.body) for w in _wires(statement)}
    # For each bit that holds a final outcome: of which qubit.
    sources: dict[int, int] = {}
    body: list[Statement] = []
    for at, statement in enumerate(circuit.body):
        body.append(statement)
        if isinstance(statement, Misread):
            for bit in (bit for bit in statement.bits if bit in sources):
                (writer := GateWriter()).x(sources[bit])
                flip = writer.finish(circuit.num_wires)
                body += Reset((sources[bit],)), If(Equals((bit,), 1), (flip,))
            continue
        for bit in _written_bits(statement):
            sources.pop(bit, None)
        if isinstance(statement, Measure):
            final = dict(zip(statement.wires, statement.bits, strict=True))
            source_of = dict(zip(statement.bits, statement.wires, strict=True))
            for wire, bit in final.items():
                if last_use[wire] == at and source_of[bit] == wire and wire in qubits:
                    sources[bit] = wire
    return replace(circuit, body=tuple(body))


def _wires(statement: Statement) -> Iterator[int]:
    match statement:
        case Gates():
            yield from set((statement.literals >> 1).tolist())
        case Noise(gates):
            yield from (*_wires(gates), *statement.channel_wires().tolist())
        case Measure(wires) | Reset(wires):
            yield from wires
        case If() | Scope():
            for inner in _inner(statement):
                yield from _wires(inner)


def _written_bits(statement: Statement) -> Iterator[int]:
    match statement:
        case Measure(_, bits) | Assign(bits) | Misread(bits):
            yield from bits
        case If() | Scope():
            for inner in _inner(statement):
                yield from _written_bits(inner)


def _inner(statement: If | Scope) -> tuple[Statement, ...]:
    return statement.then + statement.otherwise if isinstance(statement, If) else statement.body
