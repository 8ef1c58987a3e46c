"""The estimator."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from copy import deepcopy
from functools import reduce
from operator import getitem
from typing import Any

import numpy as np
from qiskit.primitives import (
    BaseEstimatorV2,
    BasePrimitiveJob,
    DataBin,
    PubResult,
)
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from qiskit.quantum_info import SparseObservable, SparsePauliOp

import sopsim
from sopsim_qiskit._primitives import Index, RunPub, _binder, start_job
from sopsim_qiskit._settings import Seed, query_options


class SopEstimator(BaseEstimatorV2):
    """Expectation values of circuits of any width, exact at precision 0.

    A precision above 0 adds Gaussian noise of that width, drawn from `seed`. `options` are those of
    sopsim's queries, such as `memory_limit` and `timeout`.
    """

    def __init__(
        self, *, default_precision: float = 0.0, seed: Seed = None, **options: Any
    ) -> None:
        self._default_precision, self._seed = default_precision, seed
        self._options = query_options(options)

    @property
    def default_precision(self) -> float:
        return self._default_precision

    @property
    def seed(self) -> Seed:
        return self._seed

    def run(self, pubs: Iterable[Any], *, precision: float | None = None) -> BasePrimitiveJob:
        precision = self._default_precision if precision is None else precision
        runs = [_estimation(EstimatorPub.coerce(pub, precision), pub) for pub in pubs]
        return start_job(runs, self._seed, self._options)


def _estimation(pub: EstimatorPub, given: Any) -> RunPub:
    bind, shape, precision = _binder(pub), pub.shape, pub.precision
    bindings = list(np.ndindex(pub.parameter_values.shape))
    observables = [_observable(pub, given, index) for index in np.ndindex(pub.observables.shape)]
    binding_at, observable_at = (
        np.broadcast_to(np.arange(part.size).reshape(part.shape), shape).ravel().tolist()
        for part in (pub.parameter_values, pub.observables)
    )
    places_of: dict[int, list[int]] = defaultdict(list)
    for place, binding in enumerate(binding_at):
        places_of[binding].append(place)
    metadata = {"target_precision": precision, "circuit_metadata": deepcopy(pub.circuit.metadata)}

    def run(rng: np.random.Generator, options: dict[str, Any]) -> PubResult:
        values = np.zeros(len(binding_at))
        for binding, places in places_of.items():
            wanted = [observables[observable_at[place]] for place in places]
            values[places] = sopsim.expectations(
                bind(bindings[binding], options), wanted, **options
            )
        if precision:
            values = rng.normal(values, precision)
        data = DataBin(
            evs=values.reshape(shape), stds=np.full(shape, float(precision)), shape=shape
        )
        return PubResult(data, metadata)

    return run


def _observable(pub: EstimatorPub, given: Any, index: Index) -> Any:
    """The observable as it was given, because coercion drops terms of weight up to 1e-8.

    Coercion has shown that any imaginary parts are rounding errors.
    """
    if isinstance(given, Sequence):
        original = reduce(getitem, index, given[1])
        if isinstance(original, SparsePauliOp | SparseObservable):
            return (original + original.adjoint()) * 0.5
        if isinstance(original, Mapping) and all(isinstance(label, str) for label in original):
            return {label: complex(weight).real for label, weight in original.items()}
    return pub.observables[index]
