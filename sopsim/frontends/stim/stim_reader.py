"""A Stim program as a `Circuit`. Classical bit i holds the ith measurement result."""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import groupby
from typing import Any

import numpy as np

from sopsim.circuits.circuit import Circuit, Register
from sopsim.circuits.gate_table import CODE_OF_NAME
from sopsim.circuits.statements import Assign, Equals, If, Misread, Parity
from sopsim.errors import InputError, UnsupportedError
from sopsim.frontends.expansion.tape import Tape
from sopsim.frontends.stim import targets
from sopsim.frontends.stim.error_channels import (
    ERROR_KINDS,
    check_probabilities,
    correlated_channel,
    error_channel,
)
from sopsim.frontends.stim.first_pass import (
    CORRELATED,
    MEASURED_AXES,
    RESET_AXES,
    Survey,
    located,
    survey,
)
from sopsim.frontends.stim.program import Instruction, Program, Repeat, read_program
from sopsim.frontends.stim.targets import PhasedPauli
from sopsim.frontends.stim.unitaries import FEEDBACK, PRODUCT_PHASES, UNITARIES
from sopsim.runtime.run import Run

# The gates that turn each axis to Z, and those that turn it back.
_TO_Z = {"X": ("h",), "Y": ("sdg", "h"), "Z": ()}
_FROM_Z = {"X": ("h",), "Y": ("h", "s"), "Z": ()}
# Instructions of one family that stand together are translated together.
_FAMILIES = dict.fromkeys(CORRELATED, "errors") | dict.fromkeys(
    ("DETECTOR", "OBSERVABLE_INCLUDE"), "parities"
)


def read_stim(source: Any, run: Run) -> Circuit:
    """From a `SavedFile` or a `stim.Circuit`."""
    found = survey(read_program(source))
    reader = _StimReader(found, run)
    reader.write(found.program)
    reader.measure_probes()
    return Circuit(
        found.num_qubits,
        found.num_results,
        reader.tape.finish(),
        big_endian=True,
        registers=(Register("rec", tuple(reversed(range(found.num_results)))),),
        scratch_wires=len(found.probed),
        scratch_bits=len(found.probed) + found.needs_error_flag,
        inexact_gate=reader.tape.inexact_gate,
        detectors=tuple(reader.detectors),
        observables=tuple(tuple(sorted(bits)) for bits in reader.observables),
        reports_all_bits=True,
    )


def _gate(tape: Tape, name: str, *wires: int) -> None:
    tape.gate(CODE_OF_NAME[name], wires, (), ())


class _StimReader:
    """An observable that includes Paulis has a probe: a scratch wire that controls them all, and is
    then measured along X."""

    def __init__(self, found: Survey, run: Run) -> None:
        self.tape = Tape(found.num_qubits + len(found.probed), run)
        self.detectors: list[tuple[int, ...]] = []
        self.observables: list[set[int]] = [set() for _ in range(found.num_observables)]
        self._found, self._run, self._num_results = found, run, 0
        self._probes: dict[int, int] = {}
        self._nested_probes: list[int] = []

    def write(self, program: Program) -> None:
        for family, group in groupby(
            program, lambda item: _FAMILIES.get(getattr(item, "name", ""))
        ):
            items: list[Any] = list(group)
            if family == "errors":
                self._correlated_errors(items)
            elif family == "parities":
                self._parities(items)
            for item in items if family is None else ():
                self._run.check()
                if isinstance(item, Repeat):
                    for _ in range(item.times):
                        self.write(item.body)
                else:
                    with located(item):
                        self._instruction(item)

    def _instruction(self, instruction: Instruction) -> None:
        name, _, arguments, written, _ = instruction
        if name in FEEDBACK and any(map(targets.is_classical, written)):
            self._feedback(instruction)
        elif name in UNITARIES:
            self._unitary(instruction)
        elif name in ERROR_KINDS:
            channel = error_channel(ERROR_KINDS[name], arguments)
            if channel.num_bits:  # Stim lets a herald be inverted, and ignores that.
                written = [target.removeprefix("!") for target in written]
            for group in targets.qubit_groups(written, channel.num_wires):
                self.tape.channel(channel, group, self._new_results(channel.num_bits))
        elif name in MEASURED_AXES:
            self._measure(targets.products_along(MEASURED_AXES[name], written), arguments)
        elif name in RESET_AXES:
            self._reset(instruction)
        elif name == "MPP":
            self._measure(map(targets.product, written), arguments)
        elif name == "MPAD":
            if not set(written) <= {"0", "1"}:
                raise InputError("expected targets that are 0 or 1")
            self._measure((PhasedPauli({}, 2 * int(bit)) for bit in written), arguments)
        else:
            self._product_phases(instruction)

    def _unitary(self, instruction: Instruction) -> None:
        gate = UNITARIES[instruction.name]
        given = [math.pi * argument for argument in instruction.arguments]
        for group in targets.qubit_groups(instruction.targets, gate.num_qubits):
            for code, places, radians in gate.calls:
                self.tape.gate(code, [group[place] for place in places], radians or given, ())

    def _feedback(self, instruction: Instruction) -> None:
        control_places, pauli = FEEDBACK[instruction.name]
        for pair in targets.grouped(instruction.targets, 2):
            classical = [place for place in (0, 1) if targets.is_classical(pair[place])]
            if not set(classical) <= set(control_places):
                raise InputError("a measurement record or a sweep bit can only be a control")
            bits = [targets.record(pair[place], self._num_results) for place in classical]
            if not bits:
                self._unitary(instruction._replace(targets=list(pair)))
            elif len(bits) == 1:
                [wires] = targets.qubit_groups([pair[1 - classical[0]]], 1)
                if bits[0] is not None:
                    flip = self.tape.block(lambda aside: _gate(aside, pauli, *wires))  # noqa: B023
                    self.tape.statement(If(Equals((bits[0],), 1), flip))

    @contextmanager
    def _on_last_qubits(self, products: Sequence[PhasedPauli]) -> Iterator[None]:
        """Inside this, each of these disjoint products is Z on its last qubit, sign included."""
        there: list[tuple[Any, ...]] = []
        back: list[tuple[Any, ...]] = []
        for product in products:
            is_negated, qubits = product.is_negated, list(product.letters)
            for qubit, axis in product.letters.items():
                there += [(name, qubit) for name in _TO_Z[axis]]
                back += [(name, qubit) for name in reversed(_FROM_Z[axis])]
            gather: list[tuple[Any, ...]] = [("cx", qubit, qubits[-1]) for qubit in qubits[:-1]]
            gather += [("x", qubit) for qubit in qubits[-1:] if is_negated]
            there += gather
            back += gather
        for call in there:
            _gate(self.tape, *call)
        yield
        for call in reversed(back):
            _gate(self.tape, *call)

    def _product_phases(self, instruction: Instruction) -> None:
        is_rotation = instruction.name == "R_PAULI"
        half_turns = instruction.arguments[0] if is_rotation else PRODUCT_PHASES[instruction.name]
        radians = math.pi * half_turns
        for product in map(targets.product, instruction.targets):
            phase = -radians / 2 if is_rotation else 0.0
            with self._on_last_qubits([product]):
                if product.letters:
                    self.tape.gate(CODE_OF_NAME["p"], [*product.letters][-1:], (radians,), ())
                else:
                    phase += radians * product.is_negated
            self.tape.gate(CODE_OF_NAME["global_phase"], (), (phase,), ())

    def _new_results(self, count: int) -> range:
        self._num_results += count
        return range(self._num_results - count, self._num_results)

    def _measure(self, products: Iterable[PhasedPauli], arguments: Sequence[float]) -> None:
        first = self._num_results
        for run in targets.disjoint_runs(products):
            bits = list(zip(self._new_results(len(run)), run, strict=True))
            measured = {bit: [*product.letters][-1] for bit, product in bits if product.letters}
            with self._on_last_qubits(run):
                if measured:
                    self.tape.measure(list(measured.values()), list(measured))
            for bit, product in bits:
                if not product.letters and product.is_negated:
                    self.tape.statement(Assign((bit,), Parity((), negated=True)))
        check_probabilities(arguments)
        if any(arguments) and self._num_results > first:
            chances = np.array([[1 - arguments[0], arguments[0]], [arguments[0], 1 - arguments[0]]])
            self.tape.statement(Misread(tuple(range(first, self._num_results)), chances))

    def _reset(self, instruction: Instruction) -> None:
        axis, measures = RESET_AXES[instruction.name], instruction.name.startswith("M")
        if not measures:
            targets.qubit_groups(instruction.targets, 1)
        for run in targets.disjoint_runs(targets.products_along(axis, instruction.targets)):
            if measures:
                self._measure(run, instruction.arguments)
            qubits = [qubit for product in run for qubit in product.letters]
            self.tape.reset(qubits)
            for name in _FROM_Z[axis]:
                for qubit in qubits:
                    _gate(self.tape, name, qubit)

    def _correlated_errors(self, instructions: list[Instruction]) -> None:
        chains: list[list[Instruction]] = []
        for instruction in instructions:
            if not chains or not instruction.name.startswith("ELSE"):
                chains.append([])
            chains[-1].append(instruction)
        found = self._found
        flag = (found.num_results + len(found.probed),) if found.needs_error_flag else ()
        for chain in chains:
            errors = []
            for instruction in chain:
                with located(instruction):
                    check_probabilities(instruction.arguments)
                    errors.append((instruction.arguments[0], targets.product(*instruction.targets)))
            channel, wires = correlated_channel(errors, bool(flag))
            if chain[0].name.startswith("ELSE"):
                site = self.tape.block(lambda aside: aside.channel(channel, wires, flag))  # noqa: B023
                self.tape.statement(If(Equals(flag, 0), site))
            else:
                self.tape.channel(channel, wires, flag)

    def _parities(self, instructions: list[Instruction]) -> None:
        paulis: dict[int, list[str]] = {}
        for instruction in instructions:
            with located(instruction):
                index = None if instruction.name == "DETECTOR" else int(instruction.arguments[0])
                bits = set() if index is None else self.observables[index]
                for target in instruction.targets:
                    if index is not None and not target.startswith("rec"):
                        targets.product(target)
                        paulis.setdefault(index, []).append(target)
                    elif (bit := targets.record(target, self._num_results)) is not None:
                        bits ^= {bit}
                    else:
                        raise InputError(f"expected a measurement record, not {target!r}")
                if index is None:
                    self.detectors.append(tuple(sorted(bits)))
        # Probes of Paulis that anticommute disturb each other, unless one lies within the other.
        latest_first = [index for index in reversed(self._nested_probes) if index in paulis]
        for index in dict.fromkeys((*latest_first, *paulis)):
            with located(instructions[0]):
                self._probe(index, targets.product(*paulis[index]))

    def _probe(self, index: int, product: PhasedPauli) -> None:
        if index not in self._probes:
            self._probes[index] = self._found.num_qubits + len(self._probes)
            self._nested_probes.append(index)
            _gate(self.tape, "h", self._probes[index])
        if index not in self._nested_probes:
            raise UnsupportedError(
                f"the Pauli targets of observable {index} alternate with those of another; "
                "include measurement records instead"
            )
        del self._nested_probes[self._nested_probes.index(index) + 1 :]
        for qubit, letter in product.letters.items():
            _gate(self.tape, "c" + letter.lower(), self._probes[index], qubit)

    def measure_probes(self) -> None:
        for index, wire in self._probes.items():
            [bit] = self._new_results(1)
            _gate(self.tape, "h", wire)
            self.tape.measure([wire], [bit])
            self.observables[index].add(bit)
