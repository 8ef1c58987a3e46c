"""Circuits as plain data, so that any interpreter can give them to any simulator."""

from __future__ import annotations

from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any, NamedTuple

# The queries whose argument is a number of shots.
SHOT_QUERIES = ("sample", "noisy", "dynamic", "detect")


class Gate(NamedTuple):
    """One of h, x, z, s, sdg, t, tdg, cx, cz, ccx, p, cp and rx, as Qiskit defines them.

    In a sweep, ry and rz take as their angle the parameter with the number `parameter`.
    A dynamic circuit has five more: measure and reset; x_if, which flips its second qubit if its
    first last read 1; and while, which repeats all up to the end as long as its qubit last read 1.
    """

    name: str
    qubits: tuple[int, ...]
    radians: float | None = None
    parameter: int | None = None


@dataclass
class Circuit:
    width: int
    gates: list[Gate] = field(default_factory=list)

    @property
    def num_parameters(self) -> int:
        return sum(gate.parameter is not None for gate in self.gates)

    def add(self, name: str, *qubits: int, radians: float | None = None) -> None:
        self.gates.append(Gate(name, qubits, radians))

    def add_each(self, name: str, qubits: range | list[int]) -> None:
        self.gates += (Gate(name, (qubit,)) for qubit in qubits)

    def to_qiskit(self, read: int = 0) -> Any:
        """The first `read` qubits are measured at the end. Each qubit has the bit of its number."""
        from qiskit import QuantumCircuit
        from qiskit.circuit import ParameterVector

        circuit = QuantumCircuit(self.width, read)
        parameters, loop = ParameterVector("angle", self.num_parameters), ExitStack()
        for name, qubits, radians, parameter in self.gates:
            if name == "measure":
                circuit.measure(qubits[0], qubits[0])
            elif name == "x_if":
                with circuit.if_test((qubits[0], 1)):
                    circuit.x(qubits[1])
            elif name == "while":
                loop.enter_context(circuit.while_loop((qubits[0], 1)))
            elif name == "end":
                loop.close()
            else:
                angle = radians if parameter is None else parameters[parameter]
                getattr(circuit, name)(*([] if angle is None else [angle]), *qubits)
        if read:
            circuit.measure(range(read), range(read))
        return circuit


class Sweep(NamedTuple):
    """The weight of each Pauli string in an observable, and the parameters at each point."""

    weights: dict[str, float]
    points: list[list[float]]


@dataclass(frozen=True)
class Job:
    """A query, with what it asks about. Strings of bits or Paulis have qubit 0 leftmost.

    amplitude: a bit string. amplitudes: a list of them. expectation: a Pauli string.
    equivalent: a second circuit. sweep and gradient: a `Sweep`.
    sample, noisy (under `device_noise`), dynamic and detect: the number of shots.
    """

    query: str
    circuit: Circuit
    argument: Any
    # The last so many qubits are left out of a sample.
    unread: int = 0
    # What detect runs in place of `circuit`: Stim's language, with R_Z as Clifft extends it.
    stim_text: str = ""

    @property
    def read(self) -> int:
        return self.circuit.width - self.unread


def device_noise() -> Any:
    """An Aer model with the errors of a superconducting device, on which p takes no time."""
    from qiskit_aer import noise

    def relaxation(microseconds: float) -> Any:
        # With T2 above T1, this is no mixture of Clifford operations.
        return noise.thermal_relaxation_error(120, 150, microseconds)

    model = noise.NoiseModel()
    one = noise.depolarizing_error(3e-4, 1).compose(relaxation(0.04))
    two = noise.depolarizing_error(6e-3, 2).compose(relaxation(0.3).expand(relaxation(0.3)))
    model.add_all_qubit_quantum_error(one, ["h", "rx"])
    model.add_all_qubit_quantum_error(two, ["cx"])
    model.add_all_qubit_readout_error([[0.99, 0.01], [0.025, 0.975]])
    return model
