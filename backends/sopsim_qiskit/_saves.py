"""Aer's instructions that save parts of the state, read without importing Aer."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.quantum_info import Statevector
from qiskit.result import ProbDistribution

import sopsim

# Takes a seed and the options of a query.
Query = Callable[..., Any]

_MOST_VECTOR_QUBITS = 26
# A vector is the quicker way to probabilities unless it has this many qubits more than they do.
_SUMMED_QUBITS = 14
_MOST_OUTCOMES = 1 << 16
# A probability this small is what rounding leaves of 0.
_ROUNDING = 1e-15


def has_saves(circuit: QuantumCircuit) -> bool:
    return any(name.startswith("save_") for name in circuit.count_ops())


def writes_clbits(circuit: QuantumCircuit) -> bool:
    names = circuit.count_ops()
    return "measure" in names or (
        circuit.num_clbits > 0
        and ("store" in names or any(instruction.clbits for instruction in circuit.data))
    )


class Saves:
    """A circuit's save instructions, and the `rest` of it."""

    def __init__(self, circuit: QuantumCircuit, noise: Any) -> None:
        # With no layout: an instruction names the qubits that it is on by now.
        self.rest = rest = QuantumCircuit(circuit.qubits, circuit.clbits, *circuit.cregs)
        rest.global_phase = circuit.global_phase
        for variable in circuit.iter_declared_vars():
            rest.add_uninitialized_var(variable)
        self._queries: dict[str, Query] = {}
        is_random = False
        for instruction in circuit.data:
            if instruction.is_standard_gate() or not _is_save(operation := instruction.operation):
                rest._append(instruction)
                continue
            if operation.label in self._queries:
                raise sopsim.InputError(f"two save instructions have the label {operation.label!r}")
            qubits = [circuit.find_bit(qubit).index for qubit in instruction.qubits]
            self._queries[operation.label] = _query(operation, rest, qubits, noise)
            is_random |= operation.name == "save_statevector" and writes_clbits(rest)
        self._whole = sopsim.compile_sampler(rest, noise=noise) if is_random else None

    def run(
        self, rng: np.random.Generator, options: Mapping[str, Any]
    ) -> tuple[dict[str, Any], np.ndarray | None]:
        """The data by label. A vector that follows a measurement is that of the last shot, as in
        Aer, so then also that shot's bits: runs from one seed agree for as long as both go on."""
        seed = int(rng.spawn(1)[0].integers(1 << 63))
        data = {label: query(seed, **options) for label, query in self._queries.items()}
        if self._whole is None:
            return data, None
        return data, self._whole.final_state(seed=seed, **options).bits


def _is_save(operation: Any) -> bool:
    return operation.name.startswith("save_") and hasattr(operation, "_subtype")


def _query(operation: Any, before: QuantumCircuit, qubits: Sequence[int], noise: Any) -> Query:
    name = operation.name
    if name not in SAVES:
        raise sopsim.UnsupportedError(f"{name} is not supported; these are: {', '.join(SAVES)}")
    if operation._subtype not in ("single", "average"):
        raise sopsim.UnsupportedError(f"{name} cannot be pershot, conditional or unnormalized")
    if name == "save_amplitudes" and writes_clbits(before):
        raise sopsim.UnsupportedError("save_amplitudes must come before any measurement")
    loaded = sopsim.load(before, noise=noise, keep_final_measurements=True)
    if name == "save_statevector":
        return partial(_statevector, loaded, qubits)
    query = partial(SAVES[name], loaded, qubits, list(operation.params))
    return lambda seed, **options: query(**options)


def _spread(width: int, qubits: Sequence[int], values: Any, elsewhere: Any) -> list[Any]:
    spread = [elsewhere] * width
    for qubit, value in zip(qubits, values, strict=True):
        spread[qubit] = value
    return spread


def _patterns(circuit: Any, qubits: Sequence[int], states: Any, elsewhere: Any) -> list[list[Any]]:
    digits = ([(state >> i) & 1 for i in range(len(qubits))] for state in map(int, states))
    return [_spread(circuit.num_qubits, qubits, values, elsewhere) for values in digits]


def _amplitudes(circuit: Any, qubits: Sequence[int], states: Any, **options: Any) -> np.ndarray:
    """Any other qubits are ancillas that a transpiler added."""
    return sopsim.amplitudes(circuit, _patterns(circuit, qubits, states, 0), **options)


def _statevector(circuit: Any, qubits: Sequence[int], seed: int, **options: Any) -> Statevector:
    """Any other qubits are ancillas that a transpiler added."""
    vector = sopsim.compile_sampler(circuit).final_state(seed=seed, **options).vector
    return Statevector(_by_outcome(vector, qubits)[:, 0])


def _by_outcome(vector: np.ndarray, qubits: Sequence[int]) -> np.ndarray:
    """A row for each basis state of the qubits, and a column for each of the others."""
    width = len(vector).bit_length() - 1
    axes = [width - 1 - qubit for qubit in reversed(qubits)]
    tensor = np.moveaxis(vector.reshape((2,) * width), axes, range(len(qubits)))
    return tensor.reshape(1 << len(qubits), -1)


def _probabilities(circuit: Any, qubits: Sequence[int], states: Any, **options: Any) -> np.ndarray:
    patterns = _patterns(circuit, qubits, states, "I")
    labels = ["".join(map(str, reversed(pattern))) for pattern in patterns]
    return sopsim.expectations(circuit, labels, **options).clip(0, 1)


def _outcomes(circuit: Any, qubits: Sequence[int], **options: Any) -> tuple[Any, np.ndarray]:
    """The basis states of the qubits that are possible, and their probabilities."""
    if circuit.num_qubits <= min(len(qubits) + _SUMMED_QUBITS, _MOST_VECTOR_QUBITS):
        # A circuit with noise or mid-circuit measurement has no amplitudes.
        with suppress(sopsim.UnsupportedError):
            vector = sopsim.amplitudes(circuit, range(1 << circuit.num_qubits), **options)
            chances = (np.abs(_by_outcome(vector, qubits)) ** 2).sum(axis=1)
            return (states := np.flatnonzero(chances > _ROUNDING**2)), chances[states]
    # One qubit at a time, so that a wide state with few outcomes costs only those.
    possible, chances = [0], np.ones(1)
    for place in range(len(qubits)):
        if len(possible) > _MOST_OUTCOMES:
            raise sopsim.LimitError(
                f"saving probabilities takes more than {_MOST_OUTCOMES:,} expectation values; "
                "save those of fewer qubits, or take shots"
            )
        both = [*possible, *(state | (1 << place) for state in possible)]
        parents = np.tile(chances, 2)
        chances = _probabilities(circuit, qubits[: place + 1], both, **options)
        kept = np.flatnonzero(chances > _ROUNDING * np.sqrt(parents))
        possible, chances = [both[index] for index in kept], chances[kept]
    return possible, chances


def _all_probabilities(circuit: Any, qubits: Sequence[int], _: Any, **options: Any) -> np.ndarray:
    if len(qubits) > _MOST_VECTOR_QUBITS:
        raise sopsim.LimitError(
            f"save_probabilities takes at most {_MOST_VECTOR_QUBITS} qubits, not {len(qubits)}; "
            "save_probabilities_dict lists only the possible outcomes"
        )
    states, chances = _outcomes(circuit, qubits, **options)
    dense = np.zeros(1 << len(qubits))
    dense[states] = chances
    return dense


def _probabilities_dict(circuit: Any, qubits: Sequence[int], _: Any, **options: Any) -> Any:
    states, chances = _outcomes(circuit, qubits, **options)
    return ProbDistribution(dict(zip(map(int, states), chances.tolist(), strict=True)))


def _moments(circuit: Any, qubits: Sequence[int], terms: Any, **options: Any) -> list[float]:
    """Each term is a label with its weights in the operator and in the operator's square."""
    weights = {
        "".join(_spread(circuit.num_qubits, qubits, label[::-1], "I"))[::-1]: pair
        for label, pair in terms
    }
    powers = [{label: pair[power] for label, pair in weights.items()} for power in (0, 1)]
    return sopsim.expectations(circuit, powers, **options).tolist()


def _mean(*arguments: Any, **options: Any) -> float:
    return _moments(*arguments, **options)[0]


def _mean_and_variance(*arguments: Any, **options: Any) -> np.ndarray:
    mean, mean_square = _moments(*arguments, **options)
    return np.array([mean, mean_square - mean**2])


# Each takes a circuit, qubits, and the instruction's parameters or else a seed.
SAVES: dict[str, Any] = {
    "save_amplitudes": _amplitudes,
    "save_amplitudes_sq": _probabilities,
    "save_probabilities": _all_probabilities,
    "save_probabilities_dict": _probabilities_dict,
    "save_statevector": _statevector,
    "save_expval": _mean,
    "save_expval_var": _mean_and_variance,
}
