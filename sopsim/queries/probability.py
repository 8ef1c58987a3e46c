"""The probability of an outcome on some of the qubits."""

from typing import Any, Unpack

from sopsim.frontends.load import read_circuit
from sopsim.queries.bits import Pattern, read_pattern
from sopsim.queries.expectation import mean_values
from sopsim.runtime.options import Options
from sopsim.runtime.run import Run


def probability(circuit: Any, pattern: Pattern, **options: Unpack[Options]) -> float:
    """The probability that measuring the qubits at the end gives `pattern`.

    `*` in a string, or `None` in a list, stands for a qubit that is summed over. Mid-circuit
    measurements and resets are averaged over.
    """
    with Run(options, "expectation") as run:
        loaded = read_circuit(circuit, run)
        product = tuple((qubit, "01"[bit]) for qubit, bit in read_pattern(loaded, pattern).items())
        value = float(mean_values(loaded, [product], run)[0])
        # Rounding may step just outside the range.
        return min(max(value, 0.0), 1.0)
