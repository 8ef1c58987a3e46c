"""Amplitudes: the circuit between two basis states."""

from collections.abc import Iterable
from typing import Any, Unpack

import numpy as np
from numpy.typing import NDArray

from sopsim.circuits.circuit import Circuit
from sopsim.circuits.gates import Gates, concatenate
from sopsim.circuits.parameters import Points
from sopsim.circuits.unitary import unitary_gates
from sopsim.circuits.writer import GateWriter
from sopsim.contraction.prepared import NO_SLOTS, Price
from sopsim.errors import InexactError
from sopsim.frontends.load import read_circuit
from sopsim.planning.choose import Method, admit, cheapest, choose
from sopsim.queries.amplitude_methods import Amplitudes, BitRows, amplitude_methods, exact_methods
from sopsim.queries.bits import Bits, is_one_state, read_bits, read_many_bits
from sopsim.queries.compiled import Compiled, EachPoint, at_each_point
from sopsim.reduction.build import build_seconds
from sopsim.ring.cyclotomic import Cyclotomic
from sopsim.runtime.options import Options
from sopsim.runtime.run import Run


def gates_from(circuit: Circuit, initial: Bits | None, run: Run) -> Gates:
    """The circuit's gates, after those that make `initial` from all zeros."""
    if initial is None:
        return unitary_gates(circuit)
    ones = np.flatnonzero(read_bits(circuit, initial, "initial", at_start=True))
    writer = GateWriter()
    for wire in ones.tolist():
        writer.x(wire)
    gates = unitary_gates(
        circuit.for_any_input(run) if len(ones) else circuit, from_zero=not len(ones)
    )
    return concatenate([writer.finish(circuit.num_wires), gates])


def with_scratch(circuit: Circuit, rows: BitRows) -> BitRows:
    """Scratch wires end as they began."""
    return np.pad(rows, ((0, 0), (0, circuit.scratch_wires))) if circuit.scratch_wires else rows


def _amplitudes(gates: Gates, rows: BitRows, run: Run) -> NDArray[np.complex128]:
    plan = choose(amplitude_methods(gates, rows, run), run).candidate
    admit(plan, run)
    return plan.values(rows, NO_SLOTS, run)[0]


def amplitude(
    circuit: Any, bits: Bits, *, initial: Bits | None = None, **options: Unpack[Options]
) -> complex:
    """⟨bits|circuit|initial⟩, global phase included. Final measurements are ignored.

    `circuit` is a Qiskit or Cirq circuit, the path of an OpenQASM file, or a result of `load`.
    A list of bits is indexed by qubit; a string or an integer follows the circuit's framework.
    `initial` is a basis state, all zeros by default.
    """
    with Run(options, "amplitude") as run:
        loaded = read_circuit(circuit, run)
        rows = with_scratch(loaded, read_bits(loaded, bits)[None])
        return complex(_amplitudes(gates_from(loaded, initial, run), rows, run)[0])


def exact_amplitude(
    circuit: Any, bits: Bits, *, initial: Bits | None = None, **options: Unpack[Options]
) -> Cyclotomic:
    """`amplitude` with no rounding, for circuits whose angles are all multiples of π/2^k."""
    with Run(options, "amplitude") as run:
        loaded = read_circuit(circuit, run)
        gates = gates_from(loaded, initial, run)
        if loaded.inexact_gate or any(isinstance(angle, float) for angle in gates.angles):
            raise InexactError(
                f"{loaded.inexact_gate or 'a gate'} has an angle that is not a multiple of π/2^k, "
                "so this amplitude has no exact form; use amplitude for its value in floating point"
            )
        (row,) = with_scratch(loaded, read_bits(loaded, bits)[None])
        plan = choose(exact_methods(gates, row, run), run).candidate
        admit(plan, run)
        return plan.value(row, run)


def amplitudes(
    circuit: Any,
    many_bits: Iterable[Bits],
    *,
    initial: Bits | None = None,
    **options: Unpack[Options],
) -> NDArray[np.complex128]:
    """`amplitude` for each of many basis states, sharing the work among them."""
    with Run(options, "amplitude") as run:
        loaded = read_circuit(circuit, run)
        rows, gates = read_many_bits(loaded, many_bits), gates_from(loaded, initial, run)
        if not len(rows):
            return np.zeros(0, np.complex128)
        return _amplitudes(gates, with_scratch(loaded, rows), run)


def compile_amplitude(
    circuit: Any, *, initial: Bits | None = None, **options: Unpack[Options]
) -> "CompiledAmplitude":
    """Read a circuit, which may have free parameters, for amplitudes at any bits and points.

    The options apply to every call, unless the call gives its own.
    """
    with Run(options, "amplitude") as run:
        return CompiledAmplitude(read_circuit(circuit, run, keep_parameters=True), initial, options)


class CompiledAmplitude(Compiled):
    """What `compile_amplitude` returns. It keeps its plans, pickles, and is thread-safe."""

    def __init__(self, circuit: Circuit, initial: Bits | None, options: Options) -> None:
        super().__init__(circuit, options, "amplitude")
        with self._run({}) as run:
            self._gates = gates_from(circuit, initial, run)
        # The first state that was asked for, and the wires on which its call had others.
        self._first: list[tuple[BitRows, NDArray[np.bool_]]] = []

    def __call__(self, bits: Any, values: Any = None, **options: Unpack[Options]) -> Any:
        """A complex number, with an axis for the points if `values` is a matrix, and then one for
        the states if `bits` is a list of them. A list of one 0 or 1 for each qubit is one state."""
        with self._run(options) as run:
            circuit, is_one = self._circuit, is_one_state(self._circuit, bits)
            rows = read_bits(circuit, bits)[None] if is_one else read_many_bits(circuit, bits)
            points, is_batch = circuit.parameters.read(values)
            results = np.zeros((len(points), len(rows)), np.complex128)
            if results.size:
                slot_values = circuit.parameters.slot_values(points)
                results = self._values(with_scratch(circuit, rows), slot_values, run)
            results = results[:, 0] if is_one else results
            return results if is_batch else complex(results[0]) if is_one else results[0]

    def _open_wires(self, rows: BitRows) -> tuple[bool, NDArray[np.bool_]]:
        """Known bits let more rules fire, so those of the first call stay fixed while they hold."""
        if not self._first:
            self._first.append((rows[0].copy(), (rows != rows[0]).any(axis=0)))
        first, is_open = self._first[0]
        if ((rows == first) | is_open).all():
            return True, is_open
        return False, np.arange(len(first)) < self._circuit.num_qubits

    def _values(self, rows: BitRows, slot_values: Points, run: Run) -> NDArray[np.complex128]:
        gates, points = self._gates, len(slot_values)
        is_like_first, is_open = self._open_wires(rows)

        def price_one(point: Points, stake: float) -> Amplitudes | None:
            methods = amplitude_methods(gates.bound(point.tolist()), rows, run)
            return (choice := cheapest(methods, run, stake)) and choice.candidate

        def make(calls: int) -> Amplitudes | None:
            methods: list[Method[Any]] = amplitude_methods(gates, rows, run, points, calls, is_open)
            if slot_values.size:
                look_seconds = 2 * build_seconds(gates)
                methods.append(EachPoint.method(price_one, look_seconds, slot_values, calls, run))
            chosen = choose(methods, run).candidate
            return None if isinstance(chosen, EachPoint) else chosen

        def seconds_of(plan: Amplitudes) -> float:
            return plan.seconds_for(points, len(rows))

        plan = self._plan((is_like_first,), points * len(rows), seconds_of, make, run)
        if plan is None:
            return at_each_point(
                lambda point: _amplitudes(gates.bound(point.tolist()), rows, run), slot_values, run
            )
        admit(Price(seconds_of(plan), plan.memory, plan.width), run)
        return plan.values(rows, slot_values, run)
