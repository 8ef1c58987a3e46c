"""The probability of an outcome on some of the qubits."""

from typing import Any, Unpack

from sopsim.circuits.circuit import Circuit, PauliProduct
from sopsim.frontends.load import read_circuit
from sopsim.noise.reported_outcomes import holding_reports
from sopsim.queries.bits import Pattern, read_pattern
from sopsim.queries.expectation import mean_values
from sopsim.runtime.options import Options
from sopsim.runtime.run import Run


def probability(
    circuit: Any, pattern: Pattern, *, noise: Any = None, **options: Unpack[Options]
) -> float:
    """The probability that measuring the qubits at the end gives `pattern`.

    `*` in a string, or `None` in a list, stands for a qubit that is summed over. Mid-circuit
    measurements and resets are averaged over, and so is `noise`: an Aer `NoiseModel`, or what
    Cirq's `noise=` takes. A final measurement that the circuit makes counts with its readout error.
    """
    with Run(options, "expectation") as run:
        value = float(
            mean_values(*as_mean(read_circuit(circuit, run, noise=noise), pattern), run)[0]
        )
        # Rounding may step just outside the range.
        return min(max(value, 0.0), 1.0)


def as_mean(circuit: Circuit, pattern: Pattern) -> tuple[Circuit, list[PauliProduct]]:
    """A circuit and one product of projectors, whose mean is the pattern's probability."""
    product = tuple((qubit, "01"[bit]) for qubit, bit in read_pattern(circuit, pattern).items())
    return holding_reports(circuit, dict(product)), [product]
