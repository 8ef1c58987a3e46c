"""A whole Qiskit circuit as a `Circuit`."""

from functools import partial

from qiskit.circuit import QuantumCircuit
from qiskit.circuit.library import BlueprintCircuit

from sopsim.circuits.circuit import Circuit, Layout, Register
from sopsim.errors import InputError, listed
from sopsim.frontends.expansion.foreign_code import stoppable
from sopsim.frontends.expansion.forms import Place
from sopsim.frontends.expansion.tape import Tape
from sopsim.frontends.qiskit.expressions import BitFinder
from sopsim.frontends.qiskit.noise_model import AttachedErrors
from sopsim.frontends.qiskit.noisy_body import noisy_form
from sopsim.frontends.qiskit.parameter_reader import ParameterReader, UnboundError
from sopsim.frontends.qiskit.preparations import specialised
from sopsim.frontends.qiskit.resolver import Resolver
from sopsim.frontends.qiskit.scan import changed_while_read
from sopsim.limits import MAX_CLBITS, MAX_QUBITS, check_limit
from sopsim.runtime.run import Run


def read_qiskit(
    circuit: QuantumCircuit,
    run: Run | None = None,
    noise: AttachedErrors | None = None,
    *,
    keep_parameters: bool = False,
    from_zero: bool = True,
) -> Circuit:
    """With `from_zero`, gates may be chosen that are right only if all qubits start in |0⟩."""
    num_qubits, num_clbits = circuit.num_qubits, circuit.num_clbits
    check_limit("qubits", num_qubits, MAX_QUBITS)
    check_limit("classical bits", num_clbits, MAX_CLBITS)
    if circuit.num_input_vars or circuit.num_captured_vars:
        free = (*circuit.iter_input_vars(), *circuit.iter_captured_vars())
        names = listed([variable.name for variable in free])
        raise InputError(f"the circuit's input variables ({names}) have no value; use add_var")
    scratch, tape = BitFinder(num_clbits), Tape(num_qubits, run)
    if isinstance(circuit, BlueprintCircuit):  # It builds itself when it is first looked at.
        stoppable(tape.run, lambda: circuit.data)
    reader = ParameterReader(circuit.parameters if keep_parameters else ())
    try:
        resolver = Resolver(scratch, reader, tape.run)
        form = resolver.circuit(circuit) if noise is None else noisy_form(circuit, resolver, noise)
    except UnboundError:
        if circuit.parameters and not keep_parameters:
            raise UnboundError(listed(circuit.parameters)) from None
        raise
    if (num_qubits, num_clbits) != (circuit.num_qubits, circuit.num_clbits):
        raise changed_while_read()
    on_any_input = None
    if from_zero and resolver.has_preparations:
        general, form = form, specialised(form, set(range(num_qubits)), tape.run.check)
        if form is not general:
            on_any_input = partial(
                read_qiskit, _snapshot(circuit), keep_parameters=keep_parameters, from_zero=False
            )
    form.write(tape, Place(range(num_qubits), range(num_clbits)))
    body = tape.finish()
    return Circuit(
        num_qubits,
        num_clbits,
        body,
        registers=_registers(circuit) if num_clbits else (),
        scratch_wires=tape.num_wires - num_qubits,
        scratch_bits=scratch.end - num_clbits,
        inexact_gate=tape.inexact_gate,
        layout=_layout(circuit),
        parameters=reader.slots.finish(),
        on_any_input=on_any_input,
    )


def _snapshot(circuit: QuantumCircuit) -> QuantumCircuit:
    """`copy` goes through each amplitude of a state, so bound operations are shared instead."""
    if circuit.parameters:
        return circuit.copy()
    shallow = circuit.copy_empty_like()
    for instruction in circuit.data:
        shallow._append(instruction)
    return shallow


def _registers(circuit: QuantumCircuit) -> tuple[Register, ...]:
    index = {clbit: i for i, clbit in enumerate(circuit.clbits)}
    return tuple(
        Register(register.name, tuple(map(index.__getitem__, register)))
        for register in circuit.cregs
    )


def _layout(circuit: QuantumCircuit) -> Layout | None:
    layout = circuit.layout
    if layout is None:
        return None
    initial = final = layout.initial_index_layout()
    if layout.final_layout is not None:
        routing = layout.routing_permutation()
        final = [routing[place] for place in initial]
    try:
        num_original = len(layout.final_index_layout(filter_ancillas=True))
    except AttributeError:  # Qiskit fails on a layout that no transpiler made: it has no ancillas.
        num_original = len(initial)
    if initial == final == list(range(num_original)):
        return None
    # Qubits added after transpiling stay where they are, as further ancillas.
    added = range(len(final), circuit.num_qubits)
    return Layout((*initial, *added), (*final, *added), num_original)
