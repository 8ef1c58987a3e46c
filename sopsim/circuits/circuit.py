"""A loaded circuit."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from sopsim.circuits.parameters import NO_PARAMETERS, Parameters
from sopsim.circuits.statements import Block, Measure

# (wire, letter) pairs. A letter is a Pauli, or the projector onto the +1 or the −1
# eigenstate of Z (0, 1), X (+, -) or Y (r, l).
PauliProduct = tuple[tuple[int, str], ...]


@dataclass(frozen=True)
class Register:
    """Classical bits under a name; `bits[0]` is the register's bit 0."""

    name: str
    bits: tuple[int, ...]


@dataclass(frozen=True)
class Layout:
    """Where a transpiler put qubit i of the original circuit, at the start and at the end.

    Both are permutations of all qubits; those from `num_original` on are added ancillas.
    """

    initial: tuple[int, ...]
    final: tuple[int, ...]
    num_original: int


@dataclass(frozen=True, eq=False, repr=False)
class Circuit:
    """What `sopsim.load` returns: a circuit that every query accepts without reading it again.

    Only `num_qubits` and `num_clbits` are public. A pickle from an earlier release lacks the
    fields added since, so each new field needs a default.
    """

    num_qubits: int
    num_clbits: int
    body: Block
    # Whether a string of bits has qubit 0 leftmost.
    big_endian: bool = False
    registers: tuple[Register, ...] = ()
    # The framework's own name for each qubit, where it refers to qubits by name.
    qubit_names: tuple[object, ...] = ()
    # Wires and bits that a frontend added for its own use, numbered after the circuit's own.
    scratch_wires: int = 0
    scratch_bits: int = 0
    # The first gate whose angle is not dyadic, as a user would recognise it.
    inexact_gate: str | None = None
    layout: Layout | None = None
    parameters: Parameters = NO_PARAMETERS
    # For error correction: each is the parity of these classical bits, as they are at the end.
    detectors: tuple[tuple[int, ...], ...] = ()
    observables: tuple[tuple[int, ...], ...] = ()
    # Whether every classical bit is a result, even one that no measurement writes, as a herald is.
    reports_all_bits: bool = False
    # Set if `body` is right only for qubits that start in |0⟩. It reads the circuit again, within
    # a run or None, to be right on any input.
    on_any_input: Callable[[Any], "Circuit"] | None = None
    # Whether probabilities and expectation values are of the state after the final measurements.
    keeps_final_measurements: bool = False
    # If the circuit measures nothing: `measurement_of_all` with a noise model's errors around it.
    noisy_measurement_of_all: Block = ()

    @property
    def num_wires(self) -> int:
        return self.num_qubits + self.scratch_wires

    @property
    def original_width(self) -> int:
        """How many qubits the circuit had before a transpiler added any."""
        return self.layout.num_original if self.layout else self.num_qubits

    def for_any_input(self, run: Any = None) -> "Circuit":
        return self if self.on_any_input is None else self.on_any_input(run)

    def measurement_of_all(self) -> Measure:
        """What `sample` adds to a circuit that measures nothing. It writes further scratch bits."""
        layout, first = self.layout, self.num_clbits + self.scratch_bits
        qubits = layout.final[: layout.num_original] if layout else range(self.num_qubits)
        return Measure(tuple(qubits), tuple(range(first, first + len(qubits))))

    def __repr__(self) -> str:
        return f"<sopsim.Circuit: {self.num_qubits} qubits, {self.num_clbits} classical bits>"
