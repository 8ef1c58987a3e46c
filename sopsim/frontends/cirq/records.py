"""Which classical bits hold each Cirq measurement record, and conditions on those records."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import cirq
import sympy

from sopsim.circuits.statements import Equals, Expression, Formula
from sopsim.errors import InputError, UnsupportedError


class RecordBits:
    """Bits are listed in Cirq's order, where the first is the highest of a record's number."""

    def __init__(self) -> None:
        self.num_bits = 0
        self._history: dict[str, list[tuple[int, ...]]] = {}
        self._looped: set[str] = set()

    def enter_loop(self, keys: Iterable[cirq.MeasurementKey]) -> None:
        """From now on these keys overwrite their latest record, as its position is not fixed."""
        self._looped.update(map(str, keys))

    def new_record(self, key: str, width: int) -> tuple[int, ...]:
        history = self._history.setdefault(key, [])
        if history and len(history[0]) != width:
            raise InputError(
                f"measurements with the key {key!r} must have one shape, "
                f"but one has {len(history[0])} qubits and another {width}"
            )
        if not (history and key in self._looped):
            history.append(tuple(range(self.num_bits, self.num_bits + width)))
            self.num_bits += width
        return history[-1]

    def expression(self, condition: cirq.Condition) -> Expression:
        if type(condition) is cirq.KeyCondition:
            return Equals(self._number(condition.key, condition.index), 0, negated=True)
        if type(condition) is cirq.BitMaskKeyCondition:
            return self._masked(condition)
        if type(condition) is not cirq.SympyCondition:
            raise UnsupportedError(f"a {type(condition).__name__} condition is not supported")
        keys = sorted(set(condition.keys), key=str)
        numbers = [self._number(key) for key in keys]
        if isinstance(condition.expr, sympy.Eq | sympy.Ne):
            name, value = condition.expr.args
            if name.is_Symbol and value.is_Integer and int(value) >> len(numbers[0]) == 0:
                return Equals(numbers[0], int(value), isinstance(condition.expr, sympy.Ne))
        widths = tuple(zip(keys, map(len, numbers), strict=True))
        return Formula(sum(numbers, ()), _Resolve(condition, widths))

    def _masked(self, condition: cirq.BitMaskKeyCondition) -> Equals:
        bits = self._number(condition.key, condition.index)
        mask = (1 << len(bits)) - 1
        if condition.bitmask is not None:
            mask &= int(condition.bitmask)
        target = int(condition.target_value)
        if target & ~mask:  # No record can match, so the condition is a constant.
            return Equals((), 0, negated=condition.equal_target)
        places = [place for place in range(len(bits)) if (mask >> place) & 1]
        value = sum(((target >> place) & 1) << i for i, place in enumerate(places))
        return Equals(tuple(bits[place] for place in places), value, not condition.equal_target)

    def _number(self, key: cirq.MeasurementKey, index: int = -1) -> tuple[int, ...]:
        """The bits of a record, lowest first."""
        name = str(key)
        history = self._history.get(name, [])
        if not history:
            raise InputError(f"Measurement key {name} missing when testing classical control")
        if name in self._looped and index != -1:
            raise UnsupportedError(
                f"a condition reads record {index} of the key {name!r}, which a loop measures; "
                "only its latest record can be read"
            )
        if not -len(history) <= index < len(history):
            raise InputError(
                f"a condition reads record {index} of the key {name!r}, which has {len(history)}"
            )
        return history[index][::-1]


@dataclass(frozen=True)
class _Resolve:
    """Cirq's own verdict on a condition, given its keys' records packed from the lowest bit."""

    condition: cirq.Condition
    widths: tuple[tuple[cirq.MeasurementKey, int], ...]

    def __call__(self, number: int) -> int:
        store = cirq.ClassicalDataDictionaryStore()
        for key, width in self.widths:
            digits = [(int(number) >> place) & 1 for place in reversed(range(width))]
            store.record_measurement(key, digits, cirq.LineQubit.range(width))
            number >>= width
        return int(self.condition.resolve(store))
