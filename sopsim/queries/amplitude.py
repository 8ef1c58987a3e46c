"""Amplitudes: the circuit between two basis states, as a closed term."""

from collections.abc import Iterable
from typing import Any, Unpack

import numpy as np
from numpy.typing import NDArray

from sopsim import costs
from sopsim.circuits.circuit import Circuit
from sopsim.circuits.gates import Gates, concatenate
from sopsim.circuits.unitary import unitary_gates
from sopsim.circuits.writer import GateWriter
from sopsim.contraction.exact import exact_value
from sopsim.contraction.floating import evaluate, plan_outputs, term_value
from sopsim.errors import InexactError
from sopsim.frontends.load import read_circuit
from sopsim.planning.planner import plan_term
from sopsim.queries.bits import Bits, read_bits, read_many_bits
from sopsim.reduction.build import OPEN, build_seconds, reduce_gates
from sopsim.reduction.packed import PackedTerm
from sopsim.ring.cyclotomic import Cyclotomic
from sopsim.runtime.options import Options
from sopsim.runtime.run import Run


def _prepared(circuit: Circuit, initial: Bits | None) -> Gates:
    """The circuit's gates, after those that make `initial` from all zeros."""
    if initial is None:
        return unitary_gates(circuit)
    ones = np.flatnonzero(read_bits(circuit, initial, "initial", at_start=True))
    writer = GateWriter()
    for wire in ones.tolist():
        writer.x(wire)
    gates = unitary_gates(circuit, from_zero=not len(ones))
    return concatenate([writer.finish(circuit.num_wires), gates])


def _with_scratch(circuit: Circuit, ends: NDArray[Any]) -> NDArray[np.int64]:
    """Scratch wires end as they began."""
    return np.concatenate((ends, np.zeros(circuit.scratch_wires, np.int64)))


def closed_term(circuit: Circuit, bits: Bits, initial: Bits | None, run: Run) -> PackedTerm:
    ends = _with_scratch(circuit, read_bits(circuit, bits))
    return reduce_gates(_prepared(circuit, initial), ends, run)


def amplitude(
    circuit: Any, bits: Bits, *, initial: Bits | None = None, **options: Unpack[Options]
) -> complex:
    """⟨bits|circuit|initial⟩, global phase included. Final measurements are ignored.

    `circuit` is a Qiskit or Cirq circuit, the path of an OpenQASM file, or a result of `load`.
    A list of bits is indexed by qubit; a string or an integer follows the circuit's framework.
    `initial` is a basis state, all zeros by default.
    """
    with Run(options, "amplitude") as run:
        return term_value(closed_term(read_circuit(circuit, run), bits, initial, run), run)


def exact_amplitude(
    circuit: Any, bits: Bits, *, initial: Bits | None = None, **options: Unpack[Options]
) -> Cyclotomic:
    """`amplitude` with no rounding, for circuits whose angles are all multiples of π/2^k."""
    with Run(options, "amplitude") as run:
        loaded = read_circuit(circuit, run)
        gates = unitary_gates(loaded)
        if loaded.inexact_gate or any(isinstance(angle, float) for angle in gates.angles):
            raise InexactError(
                f"{loaded.inexact_gate or 'a gate'} has an angle that is not a multiple of π/2^k, "
                "so this amplitude has no exact form; use amplitude for its value in floating point"
            )
        return exact_value(closed_term(loaded, bits, initial, run), run, is_amplitude=True)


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
        rows, gates = read_many_bits(loaded, many_bits), _prepared(loaded, initial)
        if not len(rows):
            return np.zeros(0, np.complex128)

        def closed(row: NDArray[np.uint8]) -> PackedTerm:
            return reduce_gates(gates, _with_scratch(loaded, row), run)

        varies = rows.min(axis=0) != rows.max(axis=0)
        ends = _with_scratch(loaded, np.where(varies, OPEN, rows[0].astype(np.int64)))
        apart = len(rows) * build_seconds(gates)
        shared, seconds = plan_outputs(reduce_gates(gates, ends, run), len(rows), run)
        # Known outputs let more rules fire, which can be worth reducing once per state.
        if seconds > apart and varies.any():
            first = plan_term(closed(rows[0]), run, rival_seconds=seconds / len(rows))
            apart += 2 * len(rows) * first.seconds
            if apart < seconds:
                run.require_seconds(costs.on_threads(apart, run.threads))
                run.progress.expect(apart)
                values = np.empty(len(rows), np.complex128)
                for index, row in enumerate(rows):
                    with run.progress.counted_as(apart / len(rows)):
                        values[index] = term_value(closed(row), run)
                return values
        return evaluate(shared, rows[:, varies], run).to_complex()
