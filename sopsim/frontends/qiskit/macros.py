"""Gates that an OpenQASM 2 file defines. Many instances share one body, whatever their angles."""

from collections.abc import Hashable, Iterator
from typing import Any


def shared_body(operation: Any) -> Hashable | None:
    """What all instances of a defined gate have in common, or None for any other operation."""
    # Qiskit's OpenQASM 2 gates hold their body as parsed until their definition is asked for.
    bytecode = getattr(operation, "_bytecode", None)
    return id(bytecode[0]) if bytecode and operation._definition is None else None


def parsed_calls(operation: Any) -> Iterator[tuple[Any, list[float], list[int]]]:
    """The (constructor, parameters, qubits) of each call in the body of an OpenQASM 2 gate.

    This is many times faster than building its definition. It reads private attributes, and so
    raises AttributeError on a Qiskit that holds the body in another way.
    """
    constructors, params = operation._gates, operation.params
    for step in operation._bytecode:
        operands = step.operands
        if len(operands) != 1:  # One operand is a barrier.
            index, arguments, qubits = operands
            yield constructors[index], arguments.evaluate(params), qubits
