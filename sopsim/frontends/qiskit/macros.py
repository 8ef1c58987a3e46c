"""Gates that an OpenQASM file defines. Many instances share one body, whatever their angles."""

from collections.abc import Hashable, Iterator, Sequence
from typing import Any

from qiskit.circuit import Gate, Parameter, QuantumCircuit


class MacroGate(Gate):
    """A gate whose definition is `template`, with its parameters in place of `symbols`."""

    def __init__(
        self, name: str, template: QuantumCircuit, symbols: Sequence[Parameter], params: Any
    ) -> None:
        super().__init__(name, template.num_qubits, list(params))
        self.template, self.symbols = template, symbols

    @property
    def definition(self) -> QuantumCircuit:
        # Never stored: Qiskit would copy it, and all below it, with each copy of the gate.
        values = dict(zip(self.symbols, self.params, strict=True))
        return self.template.assign_parameters(values, strict=False) if values else self.template

    @definition.setter
    def definition(self, value: None) -> None:
        """`Gate.__init__` clears the definition, and there is none to clear."""


def shared_body(operation: Any) -> Hashable | None:
    """What all instances of a defined gate have in common, or None for any other operation."""
    if isinstance(operation, MacroGate):
        return id(operation.template)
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
