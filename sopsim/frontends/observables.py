"""Reading observables: labels, weighted labels, and Qiskit's and Cirq's operators."""

import cmath
import reprlib
import sys
from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from sopsim.circuits.circuit import Circuit, PauliProduct
from sopsim.errors import InputError

_LETTERS = frozenset("IXYZ01+-rl")
_SIGNS = {"": 1, "+": 1, "-": -1, "i": 1j, "+i": 1j, "-i": -1j}
# Operator algebra leaves imaginary parts of this size, relative to the largest weight.
_ROUNDING = 1e-12


def read_observable(circuit: Circuit, observable: Any) -> dict[PauliProduct, float]:
    """The real weight of each distinct product. Qubits are physical: no layout is applied.

    A product lists its qubits in order.
    """
    weights: dict[PauliProduct, complex] = {}
    for product, weight in _terms(circuit, observable):
        weights[product] = weights.get(product, 0) + weight
    largest = max(map(abs, weights.values()), default=0)
    for weight in weights.values():
        if abs(weight.imag) > _ROUNDING * largest:
            raise InputError(f"an observable must be Hermitian, but a term has weight {weight}")
    return {product: weight.real for product, weight in weights.items() if weight.real}


def _terms(circuit: Circuit, observable: Any) -> Iterator[tuple[PauliProduct, complex]]:
    # An object of a framework's type shows that the framework is imported already.
    qiskit, cirq = sys.modules.get("qiskit.quantum_info"), sys.modules.get("cirq")
    if isinstance(observable, str):
        yield _from_label(circuit, observable)
    elif qiskit and isinstance(observable, qiskit.Pauli):
        yield from _terms(circuit, qiskit.SparsePauliOp(observable))
    elif qiskit and isinstance(observable, qiskit.SparsePauliOp):
        _check_width(circuit, observable.num_qubits)
        yield from zip(_pauli_products(observable.paulis), _weights(observable), strict=True)
    elif qiskit and isinstance(observable, qiskit.SparseObservable):
        _check_width(circuit, observable.num_qubits)
        for letters, qubits, weight in observable.to_sparse_list():
            yield tuple(sorted(zip(map(int, qubits), letters, strict=True))), _number(weight)
    elif cirq and isinstance(observable, cirq.PauliSum | cirq.Operation):
        yield from _from_cirq(circuit, observable)
    elif isinstance(observable, Mapping):
        for label, weight in observable.items():
            for product, sign in _terms(circuit, label):
                yield product, sign * _number(weight)
    else:
        raise InputError(
            "an observable must be a Pauli label, a dict of labels and weights, Qiskit's Pauli, "
            "SparsePauliOp or SparseObservable, or Cirq's PauliString or PauliSum, "
            f"not {reprlib.repr(observable)}"
        )


def _pauli_products(paulis: Any) -> Iterator[PauliProduct]:
    """In bulk, from Qiskit's table of X and Z bits."""
    rows, qubits = np.nonzero(paulis.x | paulis.z)
    codes = 4 * qubits + 2 * paulis.z[rows, qubits] + paulis.x[rows, qubits]
    pair_of = {
        code: (code >> 2, "IXZY"[code & 3]) for code in np.flatnonzero(np.bincount(codes)).tolist()
    }
    pairs = tuple(map(pair_of.__getitem__, codes.tolist()))
    starts = np.searchsorted(rows, np.arange(len(paulis) + 1)).tolist()
    return (pairs[start:end] for start, end in pairwise(starts))


def _weights(operator: Any) -> list[complex]:
    weights = operator.coeffs
    if weights.dtype.kind != "c" or not np.isfinite(weights).all():
        weights = np.array(list(map(_number, weights.tolist())))
    return (weights * np.array([1, -1j, -1, 1j])[operator.paulis.phase]).tolist()


def _from_label(circuit: Circuit, label: str) -> tuple[PauliProduct, complex]:
    # + and - are letters too, so only the length tells a sign from a projector.
    prefix = label[: max(len(label) - circuit.num_qubits, 0)]
    sign, letters = (_SIGNS[prefix], label[len(prefix) :]) if prefix in _SIGNS else (1, label)
    if wrong := set(letters) - _LETTERS:
        raise InputError(
            f"a label may hold only I, X, Y, Z and the projectors 0, 1, +, -, r, l, "
            f"not {min(wrong)!r}"
        )
    _check_width(circuit, len(letters))
    ordered = letters if circuit.big_endian else letters[::-1]
    return tuple((qubit, letter) for qubit, letter in enumerate(ordered) if letter != "I"), sign


def _from_cirq(circuit: Circuit, observable: Any) -> Iterator[tuple[PauliProduct, complex]]:
    import cirq

    try:
        is_sum = isinstance(observable, cirq.PauliSum)
        strings: Any = observable if is_sum else [cirq.PauliString(observable)]
    except TypeError:
        raise InputError(f"{observable} is not a product of Paulis") from None
    index_of = {name: index for index, name in enumerate(circuit.qubit_names)}
    for string in strings:
        for qubit in string.qubits:
            if qubit not in index_of:
                raise InputError(f"the observable acts on {qubit}, which is not in the circuit")
        product = sorted((index_of[qubit], str(pauli)) for qubit, pauli in string.items())
        yield tuple(product), _number(string.coefficient)


def _number(weight: Any) -> complex:
    try:
        if not isinstance(weight, str) and cmath.isfinite(number := complex(weight)):
            return number
    except (TypeError, ValueError, OverflowError, RuntimeError):
        pass
    raise InputError(f"an observable's weight must be a finite number, not {reprlib.repr(weight)}")


def _check_width(circuit: Circuit, width: int) -> None:
    if width != circuit.num_qubits:
        advice = "; apply the circuit's layout to it with apply_layout" if circuit.layout else ""
        raise InputError(
            f"the observable is on {width} qubits, but the circuit has {circuit.num_qubits}{advice}"
        )
