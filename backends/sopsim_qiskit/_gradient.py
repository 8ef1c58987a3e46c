"""Exact gradients for qiskit-algorithms, which only this module needs."""

from collections.abc import Sequence
from typing import Any

import sopsim
from sopsim_qiskit._estimator import SopEstimator

try:
    from qiskit_algorithms.gradients import BaseEstimatorGradient, EstimatorGradientResult
except ImportError:

    class BaseEstimatorGradient:  # type: ignore[no-redef]
        def __init__(self, *_: Any) -> None:
            raise ImportError("SopEstimatorGradient needs `pip install qiskit-algorithms`")


class SopEstimatorGradient(BaseEstimatorGradient):
    """All the derivatives of an expectation value, for the price of a few values.

    It shares the options, the noise model and the compiled circuits of `estimator`. Gradients are
    exact, whatever precision is asked for.
    """

    def __init__(self, estimator: SopEstimator | None = None) -> None:
        estimator = SopEstimator() if estimator is None else estimator
        if not isinstance(estimator, SopEstimator):
            raise sopsim.InputError(f"expected a SopEstimator, not a {type(estimator).__name__}")
        super().__init__(estimator)
        self._compiler = estimator._compiler

    def _run(
        self,
        circuits: Sequence[Any],
        observables: Sequence[Any],
        parameter_values: Sequence[Sequence[float]],
        parameters: Sequence[Sequence[Any]],
        *,
        precision: float | Sequence[float] | None,
    ) -> Any:
        compiler, gradients = self._compiler, []
        for circuit, observable, values, wanted in zip(
            circuits, observables, parameter_values, parameters, strict=True
        ):
            compiled = compiler.compiled(compiler.load(circuit), [observable])
            _, (gradient,) = compiled.value_and_gradient(values, **compiler.options)
            index_of = {parameter: index for index, parameter in enumerate(circuit.parameters)}
            gradients.append(gradient[[index_of[parameter] for parameter in wanted]])
        metadata = [{"parameters": list(wanted)} for wanted in parameters]
        return EstimatorGradientResult(gradients, metadata, 0.0)
