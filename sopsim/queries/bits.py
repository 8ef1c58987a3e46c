"""Reading the basis states and patterns that users write.

A list is indexed by qubit. A string or an integer follows the circuit's framework. Under a
transpiler's layout they describe the original circuit's qubits, and come back on physical ones.
"""

import reprlib
from collections.abc import Iterable, Mapping, Sequence, Set
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sopsim.circuits.circuit import Circuit
from sopsim.errors import InputError, LimitError
from sopsim.runtime.machine import default_memory_limit
from sopsim.runtime.units import format_bytes

Bits = str | int | np.integer | Sequence[int] | NDArray[Any]
Pattern = Bits | Sequence[int | None]

_ANY = 2  # A position of a pattern that is summed over.


def read_bits(
    circuit: Circuit, bits: Bits, what: str = "bits", *, at_start: bool = False
) -> NDArray[np.uint8]:
    """One basis state, indexed by qubit. `at_start` says that it is an input, not an output."""
    return _placed(circuit, _read_rows(circuit, [bits], what), 0, at_start)[0]


def read_many_bits(circuit: Circuit, many: Iterable[Bits]) -> NDArray[np.uint8]:
    """Many basis states, as an array of shape (count, qubits)."""
    if isinstance(many, str | bytes) or not np.iterable(many):
        raise InputError(
            f"expected a list of basis states, not {reprlib.repr(many)}; put one state in a list"
        )
    if isinstance(many, range):
        rows = _from_range(circuit, many, "bits")
    elif isinstance(many, np.ndarray) and many.ndim == 1 and many.dtype.kind in "iu":
        rows = _from_integers(circuit, many, "bits")
    elif isinstance(many, np.ndarray) and many.ndim == 2 and many.dtype.kind in "biuf":
        rows = _from_lists(circuit, many, "bits")
    else:
        rows = _read_rows(circuit, list(many), "bits")
    return _placed(circuit, rows, 0, at_start=False)


def is_one_state(circuit: Circuit, bits: Any) -> bool:
    """Where either one state or a list of them is allowed: a list of bits is one state."""
    if not _is_list(bits):
        return True
    if isinstance(bits, range) or not hasattr(bits, "__len__"):
        return False
    is_row = len(bits) in (circuit.original_width, circuit.num_qubits)
    return is_row and all(isinstance(bit, Real | np.bool_) and bit in (0, 1) for bit in bits)


def read_pattern(circuit: Circuit, pattern: Pattern) -> dict[int, int]:
    """The value of each qubit that a pattern fixes; `*` or `None` leaves a qubit out."""
    if isinstance(pattern, str):
        rows = _from_strings(circuit, [pattern], "pattern", "01*")
    elif _is_list(pattern):
        entries = list(pattern)  # type: ignore[arg-type]
        fixed = [0 if entry is None else entry for entry in entries]
        rows = _from_lists(circuit, [fixed], "pattern", "0, 1 and None")
        rows[0, [entry is None for entry in entries]] = _ANY
    else:
        rows = _read_rows(circuit, [pattern], "pattern")
    values = _placed(circuit, rows, _ANY, at_start=False)[0].tolist()
    return {qubit: value for qubit, value in enumerate(values) if value != _ANY}


def _is_list(item: object) -> bool:
    return np.iterable(item) and not isinstance(item, str | bytes | Mapping | Set)


def _read_rows(circuit: Circuit, items: list[Any], what: str) -> NDArray[np.uint8]:
    """Rows indexed by the original circuit's qubits, with or without the added ancillas."""
    if all(isinstance(item, int | np.integer) for item in items):
        return _from_integers(circuit, items, what)
    if all(isinstance(item, str) for item in items):
        items = [item.replace(" ", "") for item in items]
        if len(set(map(len, items))) == 1:
            return _from_strings(circuit, items, what, "01")
    elif all(map(_is_list, items)):
        items = [item if hasattr(item, "__len__") else list(item) for item in items]
        if len(set(map(len, items))) == 1:
            return _from_lists(circuit, items, what)
    elif len(items) == 1:
        raise InputError(
            f"{what} must be a string, an integer or a list of 0s and 1s, "
            f"not {reprlib.repr(items[0])}"
        )
    rows = np.zeros((len(items), circuit.num_qubits), np.uint8)
    for row, item in zip(rows, items, strict=True):
        values = _read_rows(circuit, [item], what)[0]
        row[: len(values)] = values
    return rows


def _from_strings(circuit: Circuit, texts: list[str], what: str, digits: str) -> NDArray[np.uint8]:
    joined = "".join(texts).replace(" ", "")
    codes = np.frombuffer(joined.encode("ascii", "replace"), np.uint8)
    table = np.full(256, 255, np.uint8)
    table[list(digits.encode())] = range(len(digits))
    values = table[codes]
    if values.max(initial=0) == 255:
        allowed = ", ".join(digits[:-1]) + " and " + digits[-1]
        raise InputError(f"{what} may hold only {allowed}, not {joined[values.argmax()]!r}")
    width = len(joined) // len(texts)
    _check_width(circuit, width, what)
    rows = values.reshape(len(texts), width)
    return rows if circuit.big_endian else rows[:, ::-1]


def _from_lists(
    circuit: Circuit, lists: Any, what: str, allowed: str = "0 and 1"
) -> NDArray[np.uint8]:
    try:
        rows = np.asarray(lists)
    except ValueError:  # Ragged.
        rows = np.zeros(0)
    if rows.ndim != 2:
        raise InputError(f"{what} must be a flat list with one entry for each qubit")
    _check_width(circuit, rows.shape[1], what)
    ones = rows == 1
    wrong = ~(ones | (rows == 0))
    if wrong.any():
        raise InputError(f"{what} may hold only {allowed}, not {rows[wrong].tolist()[0]!r}")
    return ones.view(np.uint8)


def _from_range(circuit: Circuit, numbers: range, what: str) -> NDArray[np.uint8]:
    if not numbers:
        return _from_integers(circuit, [], what)
    for end in (numbers[0], numbers[-1]):
        _check_range(circuit, end, what)
    # A range costs its writer nothing, so it can name more states than any machine holds.
    size = ((numbers[-1] - numbers[0]) // numbers.step + 1) * (circuit.num_qubits + 8)
    if size > default_memory_limit():
        raise LimitError(f"listing that many basis states needs {format_bytes(size)}")
    if max(abs(numbers.start), abs(numbers.stop), abs(numbers.step)) < 2**62:
        steps = np.arange(len(numbers), dtype=np.int64)
        return _from_integers(circuit, numbers.start + numbers.step * steps, what)
    return _from_integers(circuit, list(numbers), what)


def _from_integers(circuit: Circuit, numbers: Any, what: str) -> NDArray[np.uint8]:
    width = circuit.num_qubits
    if not len(numbers):
        return np.zeros((0, width), np.uint8)
    if isinstance(numbers, np.ndarray):
        _check_range(circuit, int(numbers.min()), what)
        _check_range(circuit, int(numbers.max()), what)
        octets = numbers.astype("<u8").view(np.uint8).reshape(len(numbers), 8)
    else:
        numbers = [int(number) for number in numbers]
        _check_range(circuit, min(numbers), what)
        _check_range(circuit, max(numbers), what)
        size = width // 8 + 1
        packed = b"".join(number.to_bytes(size, "little") for number in numbers)
        octets = np.frombuffer(packed, np.uint8).reshape(len(numbers), size)
    rows = np.unpackbits(octets, axis=1, count=width, bitorder="little")
    return rows[:, ::-1] if circuit.big_endian else rows


def _check_range(circuit: Circuit, number: int, what: str) -> None:
    width = circuit.num_qubits
    if number < 0 or number.bit_length() > width:
        length = number.bit_length()
        shown = str(number) if length <= 64 else f"a number of {length} bits"
        raise InputError(
            f"{what} as an integer must be from 0 to 2^{width} - 1 for {width} qubits, not {shown}"
        )


def _check_width(circuit: Circuit, width: int, what: str) -> None:
    original = circuit.original_width
    if width not in (original, circuit.num_qubits):
        before = f" ({original} before transpiling)" if original != circuit.num_qubits else ""
        raise InputError(
            f"{what} has length {width}, but the circuit has {circuit.num_qubits} qubits{before}"
        )


def _placed(
    circuit: Circuit, rows: NDArray[np.uint8], ancilla: int, at_start: bool
) -> NDArray[np.uint8]:
    """Move rows onto physical qubits, with `ancilla` on those that they leave out."""
    if circuit.layout is None:
        return np.ascontiguousarray(rows)
    positions = circuit.layout.initial if at_start else circuit.layout.final
    placed = np.full((len(rows), circuit.num_qubits), ancilla, np.uint8)
    placed[:, list(positions[: rows.shape[1]])] = rows
    return placed
