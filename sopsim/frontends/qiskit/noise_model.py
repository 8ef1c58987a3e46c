"""An Aer `NoiseModel`: which errors belong to which instruction, by Aer's own rules.

An error follows its gate, reset or delay, and comes before its measurement. A gate's label stands
in for its name, and an error on given qubits replaces the one for all qubits. Aer has no public
way to read a model without converting every error, so its attributes are read directly.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

from qiskit.circuit import ControlFlowOp, Delay, QuantumCircuit
from qiskit.exceptions import QiskitError
from qiskit.transpiler import PassManager

from sopsim.circuits.circuit import Circuit
from sopsim.circuits.readout import walk
from sopsim.circuits.statements import Measure, Misread
from sopsim.errors import InputError, UnsupportedError
from sopsim.frontends.expansion.tape import Tape
from sopsim.frontends.qiskit.noise_errors import ErrorReader
from sopsim.noise.factoring import ChannelFactor, checked_misreading
from sopsim.runtime.run import Run


class AttachedErrors:
    """Writes a model's errors to a tape. Lives for one reading."""

    def __init__(self, model: Any) -> None:
        self.reader = ErrorReader()
        self._everywhere, self._local = model._default_quantum_errors, model._local_quantum_errors
        self._readout, self._local_readout = (
            model._default_readout_error,
            model._local_readout_errors,
        )
        if None in self._everywhere or None in self._local:
            raise InputError("the noise model has an error for an instruction with no label")
        # Aer measures and resets one qubit at a time, so it silently skips these errors.
        self._joint_readout = {q for key in self._local_readout if len(key) > 1 for q in key}
        self._joint = {
            name: {q for key in self._local.get(name, ()) if len(key) > 1 for q in key}
            for name in ("measure", "reset")
        }
        passes = list(model._custom_noise_passes)
        self._delay_passes = passes if all(map(_follows_delays, passes)) else []
        self.other_passes = [] if self._delay_passes else passes
        self._delays: dict[tuple[int, str, str], list[ChannelFactor]] = {}
        # By the id of an error of the model.
        self._widths: dict[int, int] = {}
        self._chances: dict[int, Any] = {}

    @property
    def touches_gates(self) -> bool:
        return not {*self._everywhere, *self._local} <= {"measure", "reset"}

    def names(self, name: str) -> bool:
        """Whether the model has an error for instructions of this name or label."""
        return name in self._everywhere or name in self._local

    def after(self, tape: Tape, name: str, wires: Sequence[int]) -> None:
        """Write the error of an instruction that has just been written."""
        error = self._everywhere.get(name)
        if name in self._local:
            error = self._local[name].get(tuple(wires), error)
        if error is None:
            return
        if (width := self._widths.get(id(error))) is None:
            width = self._widths[id(error)] = error.num_qubits
        if width > len(wires):
            raise InputError(
                f"the noise model's error for {name} is on {width} qubits, "
                f"but the instruction has {len(wires)}"
            )
        for channel, own in self.reader.factors(error):
            tape.channel(channel, [wires[wire] for wire in own])

    def measure(
        self, tape: Tape, wires: Sequence[int], bits: Sequence[int], name: str = "measure"
    ) -> None:
        """Write measurements, with their errors."""
        if len(set(wires)) < len(wires) or len(set(bits)) < len(bits):
            for wire, bit in zip(wires, bits, strict=True):
                self.measure(tape, [wire], [bit], name)
            return
        _refuse_joint("measure", self._joint["measure"] | self._joint_readout, wires)
        self._measure_each(tape, wires, bits, name)

    def with_measurement_of_all(self, circuit: Circuit, run: Run) -> Circuit:
        """The circuit, ready for `sample` to measure it with errors if it measures nothing."""
        if any(isinstance(statement, Measure) for statement in walk(circuit.body)):
            return circuit
        tape, plain = Tape(circuit.num_wires, run), circuit.measurement_of_all()
        self._measure_each(tape, plain.wires, plain.bits, "measure")
        return replace(circuit, noisy_measurement_of_all=tape.finish())

    def _measure_each(
        self, tape: Tape, wires: Sequence[int], bits: Sequence[int], name: str
    ) -> None:
        for wire in wires:
            self.after(tape, name, [wire])
        tape.measure(wires, bits)
        misread: dict[int, list[int]] = {}
        for wire, bit in zip(wires, bits, strict=True):
            if (error := self._local_readout.get((wire,), self._readout)) is not None:
                if id(error) not in self._chances:
                    chances = checked_misreading(error.probabilities, 1, "a readout error")
                    self._chances[id(error)] = chances
                misread.setdefault(id(error), []).append(bit)
        for identity, group in misread.items():
            tape.statement(Misread(tuple(group), self._chances[identity]))

    def reset(self, tape: Tape, wires: Sequence[int], name: str = "reset") -> None:
        """Write resets, with their errors."""
        _refuse_joint("reset", self._joint["reset"], wires)
        tape.reset(wires)
        for wire in wires:
            self.after(tape, name, [wire])

    def delay(self, tape: Tape, wire: int, duration: Any, unit: str, name: str = "delay") -> None:
        """Write the errors of a delay. Those of a device depend on its length."""
        self.after(tape, name, [wire])
        if self._delay_passes:
            key = wire, repr(duration), unit
            if key not in self._delays:
                self._delays[key] = self._delay_factors(wire, duration, unit)
            for channel, _ in self._delays[key]:
                tape.channel(channel, [wire])

    def with_other_passes(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """The circuit after any noise passes that do more than follow delays."""
        if not self.other_passes:
            return circuit
        if any(isinstance(instruction.operation, ControlFlowOp) for instruction in circuit.data):
            raise UnsupportedError(
                "the noise model has a custom pass that cannot look inside control flow; "
                "run the pass on the circuit and its blocks instead"
            )
        try:
            return PassManager(self.other_passes).run(circuit)
        except QiskitError as error:
            raise InputError(f"a custom pass of the noise model failed: {error}") from error

    def _delay_factors(self, wire: int, duration: Any, unit: str) -> list[ChannelFactor]:
        if not isinstance(duration, Real):
            raise UnsupportedError(
                f"under a device's noise model a delay needs a fixed length, not {duration}"
            )
        factors: list[ChannelFactor] = []
        # Each pass puts its error directly after the delay, so before those of earlier passes.
        for noise_pass in reversed(self._delay_passes):
            try:
                error = noise_pass._func(Delay(duration, unit), [wire])
            except QiskitError as cause:
                raise InputError(
                    f"the noise model has no error for a delay of {duration} {unit} "
                    f"on qubit {wire}: {cause}"
                ) from cause
            except IndexError:
                raise InputError(f"the noise model has no times for qubit {wire}") from None
            if error is not None:
                factors += self.reader.factors(error)
        return factors


def _follows_delays(noise_pass: Any) -> bool:
    """Whether this is the pass that `NoiseModel.from_backend` adds."""
    return type(noise_pass).__name__ == "RelaxationNoisePass" and noise_pass._ops == (Delay,)


def _refuse_joint(name: str, joint: set[int], wires: Sequence[int]) -> None:
    if not joint.isdisjoint(wires):
        raise UnsupportedError(
            f"the noise model has a {name} error on several qubits at once, but qubit "
            f"{min(joint.intersection(wires))} has a {name} of its own, and Aer would skip the "
            "error; append the error to the circuit instead"
        )
