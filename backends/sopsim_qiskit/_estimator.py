"""The estimator."""

import hashlib
import pickle
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from copy import deepcopy
from functools import reduce
from operator import getitem
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BaseEstimatorV2, BasePrimitiveJob, DataBin, PubResult
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from qiskit.primitives.containers.observables_array import ObservablesArray
from qiskit.quantum_info import SparseObservable, SparsePauliOp

import sopsim
from sopsim_qiskit._primitives import RunPub, start_job
from sopsim_qiskit._settings import Seed, query_options

_MOST_REMEMBERED = 32


class SopEstimator(BaseEstimatorV2):
    """Expectation values of circuits of any width, exact at precision 0.

    A circuit with parameters is compiled once for its observables, and the estimator remembers the
    last few. A precision above 0 adds Gaussian noise of that width, drawn from `seed`.
    `noise_model` is an Aer `NoiseModel`. `options` are those of sopsim's queries, such as
    `memory_limit` and `timeout`.
    """

    def __init__(
        self,
        *,
        default_precision: float = 0.0,
        seed: Seed = None,
        noise_model: Any = None,
        **options: Any,
    ) -> None:
        self._default_precision, self._seed = default_precision, seed
        self._compiler = Compiler(noise_model, query_options(options))

    @property
    def default_precision(self) -> float:
        return self._default_precision

    @property
    def seed(self) -> Seed:
        return self._seed

    def run(self, pubs: Iterable[Any], *, precision: float | None = None) -> BasePrimitiveJob:
        precision = self._default_precision if precision is None else precision
        runs = [_estimation(*_coerced(pub, precision), self._compiler) for pub in pubs]
        return start_job(runs, self._seed, self._compiler.options)


class Compiler:
    """Remembers compiled objects by what was read, so it sees any edit of a circuit or gate."""

    def __init__(self, noise: Any, options: dict[str, Any]) -> None:
        self.noise, self.options = noise, options
        self._compiled: dict[bytes, Any] = {}

    def load(self, circuit: QuantumCircuit) -> sopsim.Circuit:
        return sopsim.load(circuit, keep_parameters=True, noise=self.noise)

    def compiled(self, circuit: sopsim.Circuit, observables: list[Any]) -> Any:
        key = hashlib.sha256(pickle.dumps((circuit, observables))).digest()
        found = self._compiled.pop(key, None) or sopsim.compile_expectation(circuit, observables)
        self._compiled[key] = found
        for oldest in list(self._compiled)[:-_MOST_REMEMBERED]:
            self._compiled.pop(oldest, None)
        return found


def _coerced(given: Any, precision: float) -> tuple[EstimatorPub, list[Any]]:
    """The pub, and a copy of each of its observables."""
    operator = given[1] if isinstance(given, tuple | list) and len(given) > 1 else None
    if isinstance(operator, SparsePauliOp) and _is_plainly_hermitian(operator):
        # Coercion takes longer for each term than its value does, so it only checks the rest.
        stand_in = ObservablesArray(SparseObservable.identity(operator.num_qubits), validate=False)
        return EstimatorPub.coerce((given[0], stand_in, *given[2:]), precision), [operator.copy()]
    pub = EstimatorPub.coerce(given, precision)
    return pub, [_observable(pub, given, index) for index in np.ndindex(pub.observables.shape)]


def _is_plainly_hermitian(operator: SparsePauliOp) -> bool:
    weights = operator.coeffs
    return weights.dtype.kind == "c" and not weights.imag.any() and bool(weights.any())


def _observable(pub: EstimatorPub, given: Any, index: tuple[int, ...]) -> Any:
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


class _Sweep:
    """A pub's circuit as it was when the job was made."""

    def __init__(self, circuit: QuantumCircuit, compiler: Compiler) -> None:
        self._compiler = compiler
        try:
            self._circuit: Any = compiler.load(circuit)
        except sopsim.SopsimError:
            if not circuit.num_parameters:
                raise
            # Some gate takes only numbers. Any other error comes again at the first point.
            self._circuit, self._noise = circuit.copy(), deepcopy(compiler.noise)

    def values(self, points: np.ndarray, observables: list[Any], options: dict[str, Any]) -> Any:
        """A row for each point, and a column for each observable."""
        circuit = self._circuit
        if isinstance(circuit, QuantumCircuit):
            bound, options = (
                map(circuit.assign_parameters, points),
                {**options, "noise": self._noise},
            )
            return [sopsim.expectations(one, observables, **options) for one in bound]
        if not points.size:
            return [sopsim.expectations(circuit, observables, **options)] * len(points)
        return self._compiler.compiled(circuit, observables)(points, **options)


def _estimation(pub: EstimatorPub, observables: list[Any], compiler: Compiler) -> RunPub:
    sweep, shape, precision = _Sweep(pub.circuit, compiler), pub.shape, pub.precision
    points = np.array(pub.parameter_values.as_array(pub.circuit.parameters))
    points = points.reshape(pub.parameter_values.size, pub.circuit.num_parameters)
    point_at, observable_at = (
        np.broadcast_to(np.arange(part.size).reshape(part.shape), shape).ravel()
        for part in (pub.parameter_values, pub.observables)
    )
    # Each point has equally many places. Those with the same observables are one batch.
    places = np.argsort(point_at, kind="stable").reshape(len(points), -1 if len(points) else 0)
    batches: dict[tuple[int, ...], list[int]] = defaultdict(list)
    for point, wanted in enumerate(observable_at[places].tolist()):
        batches[tuple(wanted)].append(point)
    metadata = {"target_precision": precision, "circuit_metadata": deepcopy(pub.circuit.metadata)}

    def run(rng: np.random.Generator, options: dict[str, Any]) -> PubResult:
        values = np.zeros(len(point_at))
        for wanted, batch in batches.items():
            operators = [observables[index] for index in wanted]
            values[places[batch]] = sweep.values(points[batch], operators, options)
        if precision:
            values = rng.normal(values, precision)
        data = DataBin(
            evs=values.reshape(shape), stds=np.full(shape, float(precision)), shape=shape
        )
        return PubResult(data, metadata)

    return run
