"""Cirq's simulator interfaces, answered by sopsim's queries."""

from __future__ import annotations

import operator
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from numbers import Integral
from typing import Any, Unpack

import cirq
import numpy as np

import sopsim
from sopsim_cirq._circuits import (
    channel_keys,
    only_measures_at_end,
    ordered_qubits,
    prepared,
    without_terminal_measurements,
)

_MAX_STATE_VECTOR_QUBITS = 24
_SWEEP_BATCH = 1024  # points, so that an iterator over a long sweep yields as it goes

_Logs = dict[str, np.ndarray]


class SopSimulator(
    cirq.SimulatesSamples,
    cirq.SimulatesAmplitudes,
    cirq.SimulatesExpectationValues,
    cirq.SimulatesFinalState[cirq.StateVectorTrialResult],
):
    """Stands in for `cirq.Simulator` on qubit circuits. Only `simulate` limits width.

    Args:
        noise: a noise model, or a channel for every qubit after every moment.
        seed: an integer, a `RandomState` or a `Generator`. Its stream advances with each call.
        dtype: of the vector that `simulate` returns. All arithmetic is in double precision.
        options: sopsim's options, such as `timeout` and `memory_limit`, for each query.
    """

    def __init__(
        self,
        *,
        noise: cirq.NOISE_MODEL_LIKE = None,
        seed: cirq.RANDOM_STATE_OR_SEED_LIKE = None,
        dtype: type[np.complexfloating] = np.complex128,
        **options: Unpack[sopsim.Options],
    ) -> None:
        if np.dtype(dtype).kind != "c":
            raise sopsim.InputError(f"dtype must be a complex type, not {dtype}")
        if unknown := options.keys() - sopsim.Options.__annotations__.keys():
            known = ", ".join(["noise", "seed", "dtype", *sopsim.Options.__annotations__])
            raise sopsim.InputError(f"there is no option {min(unknown)!r}; the options are {known}")
        try:
            self.noise = cirq.NoiseModel.from_noise_model_like(noise)
        except (TypeError, ValueError) as error:
            raise sopsim.InputError(f"noise: {error}") from None
        self._prng = _stream(seed)
        self._dtype = dtype
        self._options = options

    def _run(
        self, circuit: cirq.AbstractCircuit, param_resolver: cirq.ParamResolver, repetitions: int
    ) -> dict[str, np.ndarray]:
        resolved = cirq.resolve_parameters(circuit, param_resolver)
        return self._record_format(resolved)(self._logs(resolved, repetitions, self._prng))

    def run_sweep_iter(
        self, program: cirq.AbstractCircuit, params: cirq.Sweepable, repetitions: int = 1
    ) -> Iterator[cirq.Result]:
        """The circuit is read once for all points, unless a gate or the noise needs numbers."""
        resolvers, sampler = list(cirq.to_resolvers(params)), None
        points = self._points(program, resolvers)
        if points and repetitions and program.has_measurements():
            with suppress(sopsim.SopsimError):
                sampler = sopsim.compile_sampler(program, noise=self.noise, **self._options)
        if sampler is None:
            yield from super().run_sweep_iter(program, resolvers, repetitions)
            return
        as_records = self._record_format(cirq.resolve_parameters(program, resolvers[0]))
        for resolver, point in zip(resolvers, points, strict=True):
            logs = sampler.records(repetitions, seed=_next_seed(self._prng), parameters=point).logs
            yield cirq.ResultDict(params=resolver, records=as_records(logs))

    def _points(
        self, program: cirq.AbstractCircuit, resolvers: list[cirq.ParamResolver]
    ) -> list[list[float]]:
        """The values of the symbols at each point, if the sweep can be read once for all."""
        # Any other model may look at the angles, which Cirq resolves first.
        is_blind = self.noise is cirq.NO_NOISE or type(self.noise) is cirq.ConstantQubitNoiseModel
        if len(resolvers) > 1 and is_blind:
            names = sorted(cirq.parameter_names(program))
            with suppress(TypeError):
                return [[float(point.value_of(name)) for name in names] for point in resolvers]
        return []

    def _sweep(
        self,
        program: cirq.AbstractCircuit,
        params: cirq.Sweepable,
        compile_circuit: Callable[[cirq.AbstractCircuit, bool], Callable[..., Any]],
    ) -> Iterator[Any]:
        """A result for each point, from one compiled circuit unless some gate needs numbers."""
        resolvers, compiled = list(cirq.to_resolvers(params)), None
        if points := self._points(program, resolvers):
            with suppress(sopsim.SopsimError):  # Any other error comes again at the first point.
                compiled = compile_circuit(program, True)
        if compiled is None:
            for resolver in resolvers:
                resolved = cirq.resolve_parameters(program, resolver)
                yield compile_circuit(resolved, False)(None).tolist()
            return
        for start in range(0, len(points), _SWEEP_BATCH):
            yield from compiled(points[start : start + _SWEEP_BATCH]).tolist()

    def compute_amplitudes_sweep_iter(
        self,
        program: cirq.AbstractCircuit,
        bitstrings: Sequence[int],
        params: cirq.Sweepable,
        qubit_order: cirq.QubitOrderOrList = cirq.QubitOrder.DEFAULT,
    ) -> Iterator[Sequence[complex]]:
        """Amplitudes of the state before any terminal measurements."""
        if isinstance(bitstrings, np.ndarray) and bitstrings.ndim != 1:
            raise sopsim.InputError(
                f"bitstrings must be a 1-dimensional array of ints, not of shape {bitstrings.shape}"
            )
        states = list(map(operator.index, bitstrings))

        def compile_circuit(
            circuit: cirq.AbstractCircuit, keep_parameters: bool
        ) -> Callable[..., Any]:
            loaded = sopsim.load(
                without_terminal_measurements(circuit),
                qubit_order=ordered_qubits(circuit, qubit_order),
                keep_parameters=keep_parameters,
                noise=self.noise,
            )
            compiled = sopsim.compile_amplitude(loaded, **self._options)
            # An iterator is always many states, even if they are all 0 or 1.
            return lambda points: compiled(iter(states), points)

        yield from self._sweep(program, params, compile_circuit)

    def sample_from_amplitudes(
        self,
        circuit: cirq.AbstractCircuit,
        param_resolver: cirq.ParamResolverOrSimilarType,
        seed: cirq.RANDOM_STATE_OR_SEED_LIKE,
        repetitions: int = 1,
        qubit_order: cirq.QubitOrderOrList = cirq.QubitOrder.DEFAULT,
    ) -> dict[int, int]:
        """Counts of basis states from a unitary circuit, drawn all at once as `run` draws them."""
        circuit = cirq.resolve_parameters(circuit, param_resolver)
        if circuit.has_measurements():
            raise sopsim.UnsupportedError(
                "sample_from_amplitudes does not support intermediate measurement; use run"
            )
        is_unitary = cirq.is_parameterized(circuit) or cirq.has_unitary(circuit)
        if self.noise is not cirq.NO_NOISE or not is_unitary:
            raise sopsim.UnsupportedError(
                "sample_from_amplitudes does not support non-unitary operations or noise"
            )
        # A spare qubit in front adds a leading zero, and lets a circuit have no qubits.
        qubits = cirq.ops.CleanQubit(0, prefix=__name__), *ordered_qubits(circuit, qubit_order)
        measured = cirq.Circuit.from_moments(*circuit.moments, cirq.measure(qubits, key="all"))
        bits = self._logs(measured, repetitions, seed)["all"].reshape(-1, len(qubits))
        padding = -len(qubits) % 8
        counts = Counter(map(bytes, np.packbits(bits, axis=1)))
        return {int.from_bytes(state) >> padding: count for state, count in counts.items()}

    def simulate_expectation_values_sweep_iter(
        self,
        program: cirq.AbstractCircuit,
        observables: cirq.PauliSumLike | list[cirq.PauliSumLike],
        params: cirq.Sweepable,
        qubit_order: cirq.QubitOrderOrList = cirq.QubitOrder.DEFAULT,
        initial_state: Any = None,
        permit_terminal_measurements: bool = False,
    ) -> Iterator[list[float]]:
        """Exact values, averaged over the outcomes of every measurement, reset and channel."""
        listed = observables if isinstance(observables, list) else [observables]
        sums = [cirq.PauliSum.wrap(observable) for observable in listed]
        forbidden = not permit_terminal_measurements and program.has_measurements()

        def compile_circuit(
            circuit: cirq.AbstractCircuit, keep_parameters: bool
        ) -> Callable[..., Any]:
            qubits = ordered_qubits(circuit, qubit_order)
            loaded = sopsim.load(
                prepared(circuit, self.noise, initial_state, qubits),
                qubit_order=qubits,
                keep_parameters=keep_parameters,
                keep_final_measurements=True,
            )
            if forbidden and circuit.are_any_measurements_terminal():
                raise sopsim.InputError(
                    "the circuit has terminal measurements, which change expectation values; "
                    "remove them, or pass permit_terminal_measurements=True"
                )
            return sopsim.compile_expectation(loaded, sums, **self._options)

        yield from self._sweep(program, params, compile_circuit)

    def simulate_sweep_iter(
        self,
        program: cirq.AbstractCircuit,
        params: cirq.Sweepable,
        qubit_order: cirq.QubitOrderOrList = cirq.QubitOrder.DEFAULT,
        initial_state: Any = None,
    ) -> Iterator[cirq.StateVectorTrialResult]:
        """The state vector of up to 24 qubits, after one random run."""
        for resolver, circuit, qubits in _resolved(program, params, qubit_order):
            if len(qubits) > _MAX_STATE_VECTOR_QUBITS:
                raise sopsim.LimitError(
                    f"simulate returns a dense vector, for at most {_MAX_STATE_VECTOR_QUBITS} "
                    f"qubits, not {len(qubits)}; run, compute_amplitudes and "
                    "simulate_expectation_values take any width"
                )
            whole = prepared(circuit, self.noise, initial_state, qubits)
            sampler = sopsim.compile_sampler(sopsim.load(whole, qubit_order=qubits))
            vector, _, logs = sampler.final_state(seed=_next_seed(self._prng), **self._options)
            state = cirq.StateVectorSimulationState(
                initial_state=vector.astype(self._dtype, copy=False).reshape((2,) * len(qubits)),
                qubits=qubits,
                dtype=self._dtype,
            )
            for key in logs.keys() & set(channel_keys(whole.all_operations())):
                logs[key] = _operator_indices(logs[key][None])
            yield cirq.StateVectorTrialResult(resolver, logs, state)

    def _logs(
        self, circuit: cirq.AbstractCircuit, repetitions: int, seed: cirq.RANDOM_STATE_OR_SEED_LIKE
    ) -> _Logs:
        noise, options = self.noise, self._options
        return sopsim.records(
            circuit, repetitions, seed=_next_seed(seed), noise=noise, **options
        ).logs

    def _record_format(self, circuit: cirq.AbstractCircuit) -> Callable[[_Logs], _Logs]:
        """From sopsim's logs to arrays with the shapes and types that `cirq.Simulator` gives."""
        if cirq.has_unitary(self.noise) and only_measures_at_end(circuit):
            return lambda logs: {key: bits.view(np.int8) for key, bits in logs.items()}
        keys = set(channel_keys(prepared(circuit, self.noise, None, ()).all_operations()))
        return lambda logs: {
            key: _operator_indices(bits)[:, None] if key in keys else bits
            for key, bits in logs.items()
        }


def _operator_indices(bits: np.ndarray) -> np.ndarray:
    """The numbers that the last axis spells, highest bit first."""
    width = bits.shape[-1]
    return (bits @ (1 << np.arange(width)[::-1])).astype(np.min_scalar_type((1 << width) - 1))


def _resolved(
    program: cirq.AbstractCircuit, params: cirq.Sweepable, qubit_order: cirq.QubitOrderOrList
) -> Iterator[tuple[cirq.ParamResolver, cirq.AbstractCircuit, tuple[cirq.Qid, ...]]]:
    order = cirq.QubitOrder.as_qubit_order(qubit_order)
    for resolver in cirq.to_resolvers(params):
        circuit = cirq.resolve_parameters(program, resolver)
        yield resolver, circuit, ordered_qubits(circuit, order)


def _stream(seed: cirq.RANDOM_STATE_OR_SEED_LIKE) -> Any:
    return np.random.default_rng(int(seed)) if isinstance(seed, Integral) else seed


def _next_seed(seed: cirq.RANDOM_STATE_OR_SEED_LIKE) -> int:
    """With no seed this draws from NumPy's global stream, as Cirq does."""
    return int.from_bytes((np.random if seed is None else _stream(seed)).bytes(16))
