"""A whole Cirq circuit as a `Circuit`."""

from __future__ import annotations

import cirq

from sopsim.circuits.circuit import Circuit
from sopsim.errors import InputError
from sopsim.frontends.cirq.operations import OperationResolver, check_qubit
from sopsim.frontends.cirq.symbol_reader import SymbolReader, describe, symbol_names
from sopsim.frontends.expansion.forms import Place
from sopsim.frontends.expansion.tape import Tape
from sopsim.limits import MAX_QUBITS, check_limit
from sopsim.runtime.run import Run


def read_cirq(
    circuit: cirq.AbstractCircuit,
    qubit_order: cirq.QubitOrderOrList | None = None,
    run: Run | None = None,
    *,
    keep_parameters: bool = False,
) -> Circuit:
    """Qubit i is the i-th of `qubit_order`, which is Cirq's sorted order by default."""
    operations = list(circuit.all_operations())
    qubits = _ordered(circuit.all_qubits(), qubit_order)
    tape = Tape(len(qubits), run, lambda subject, *_: describe(subject))
    names = symbol_names(operations) if keep_parameters else None
    while True:
        symbols = SymbolReader(names)
        resolver = OperationResolver(symbols, tape.run)
        form = resolver.sequence(operations, qubits)
        if names is None or not symbols.missed:
            break
        names |= symbols.missed
    form.write(tape, Place(range(len(qubits))))
    body = tape.finish()
    return Circuit(
        len(qubits),
        resolver.records.num_bits,
        body,
        big_endian=True,
        qubit_names=qubits,
        scratch_wires=tape.num_wires - len(qubits),
        inexact_gate=tape.inexact_gate,
        parameters=symbols.slots.finish(),
    )


def _ordered(
    used: frozenset[cirq.Qid], order: cirq.QubitOrderOrList | None
) -> tuple[cirq.Qid, ...]:
    check_limit("qubits", len(used), MAX_QUBITS)
    try:
        order = cirq.QubitOrder.DEFAULT if order is None else order
        qubits = cirq.QubitOrder.as_qubit_order(order).order_for(used)
    except ValueError as error:
        raise InputError(f"qubit_order does not fit the circuit: {error}") from None
    check_limit("qubits", len(qubits), MAX_QUBITS)
    for qubit in qubits:
        if not isinstance(qubit, cirq.Qid):
            raise InputError(f"qubit_order must list Cirq qubits, not {qubit!r}")
        check_qubit(qubit)
    return tuple(qubits)
