"""The sampler, and the job that it shares with the estimator."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from copy import deepcopy
from threading import Event
from typing import Any

import numpy as np
from qiskit.primitives import (
    BasePrimitiveJob,
    BaseSamplerV2,
    BitArray,
    DataBin,
    PrimitiveResult,
    PubResult,
    SamplerPubResult,
)
from qiskit.primitives.containers.sampler_pub import SamplerPub

import sopsim
from sopsim_qiskit._jobs import PrimitiveJob
from sopsim_qiskit._settings import Seed, job_seed, query_options
from sopsim_qiskit._sweeps import Sweep

# Gives a pub's result from a generator of its own and the options of a query.
RunPub = Callable[[np.random.Generator, dict[str, Any]], PubResult]


class SopSampler(BaseSamplerV2):
    """Exact samples of circuits of any width, dynamic ones included.

    An integer `seed` makes each `run` reproducible; pubs and bindings still get independent
    samples. `noise_model` is an Aer `NoiseModel`. `options` are those of sopsim's queries, such as
    `memory_limit` and `timeout`.
    """

    def __init__(
        self,
        *,
        default_shots: int = 1024,
        seed: Seed = None,
        noise_model: Any = None,
        **options: Any,
    ) -> None:
        self._default_shots, self._seed, self._noise_model = default_shots, seed, noise_model
        self._options = query_options(options)

    @property
    def default_shots(self) -> int:
        return self._default_shots

    @property
    def seed(self) -> Seed:
        return self._seed

    def run(self, pubs: Iterable[Any], *, shots: int | None = None) -> BasePrimitiveJob:
        shots = self._default_shots if shots is None else shots
        coerced = [SamplerPub.coerce(pub, shots) for pub in pubs]
        if not all(pub.circuit.cregs for pub in coerced):
            warnings.warn("a circuit has no classical register, so it gives no data", stacklevel=2)
        runs = [_sampling(pub, self._noise_model) for pub in coerced]
        return start_job(runs, self._seed, self._options)


def start_job(runs: Sequence[RunPub], seed: Seed, options: dict[str, Any]) -> PrimitiveJob:
    generators = np.random.default_rng(job_seed(seed)).spawn(len(runs))

    def work(job_id: str, cancel: Event) -> PrimitiveResult:
        settings = {**options, "cancel": cancel}
        results = [run(rng, settings) for run, rng in zip(runs, generators, strict=True)]
        return PrimitiveResult(results, metadata={"version": 2})

    return PrimitiveJob(work)


def _sampling(pub: SamplerPub, noise: Any) -> RunPub:
    sweep, shape, shots = Sweep(pub.circuit, noise), pub.shape, pub.shots
    points = np.array(pub.parameter_values.as_array(pub.circuit.parameters))
    columns = {
        register.name: [pub.circuit.find_bit(bit).index for bit in register]
        for register in pub.circuit.cregs
    }
    metadata = {"shots": shots, "circuit_metadata": deepcopy(pub.circuit.metadata)}

    def run(rng: np.random.Generator, options: dict[str, Any]) -> PubResult:
        packed = {
            name: np.empty((*shape, shots, (len(chosen) + 7) >> 3), np.uint8)
            for name, chosen in columns.items()
        }
        for index in np.ndindex(shape):
            if options["cancel"].is_set():
                raise sopsim.CancelledError("the job was cancelled")
            rows = sweep.shots(points[index], shots, rng, options)
            for name, chosen in columns.items():
                # A BitArray has its most significant byte first.
                packed[name][index] = _register_bytes(rows, chosen)[:, ::-1]
        arrays = {name: BitArray(packed[name], len(chosen)) for name, chosen in columns.items()}
        return SamplerPubResult(DataBin(**arrays, shape=shape), metadata)

    return run


def _register_bytes(rows: np.ndarray, bits: list[int]) -> np.ndarray:
    """Some bits of packed shots. Those that start a byte and follow each other stay packed."""
    if not bits or bits[0] & 7 or bits != list(range(bits[0], bits[-1] + 1)):
        chosen = np.unpackbits(rows, axis=1, bitorder="little")[:, bits]
        return np.packbits(chosen, axis=1, bitorder="little")
    mask = np.packbits(np.ones(len(bits), bool), bitorder="little")
    return rows[:, bits[0] >> 3 : (bits[-1] >> 3) + 1] & mask
