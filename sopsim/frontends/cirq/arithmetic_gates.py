"""Cirq's `ArithmeticGate`. Its `apply` is any Python function, so all its values are asked for."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product
from numbers import Integral
from typing import Any

import cirq
import numpy as np

from sopsim.circuits.truth_tables import write_permutation
from sopsim.circuits.writer import GateWriter
from sopsim.errors import InputError
from sopsim.frontends.expansion.forms import Form, Synthesised
from sopsim.limits import MAX_TABLE_QUBITS, check_limit

_VALUES_BETWEEN_CHECKS = 256


def is_plain_arithmetic(gate: Any) -> bool:
    """Whether `apply` is what defines the gate, and it has no decomposition to use instead."""
    return (
        isinstance(gate, cirq.ArithmeticGate)
        and type(gate)._apply_unitary_ is cirq.ArithmeticGate._apply_unitary_
        and not any(hasattr(gate, name) for name in ("_decompose_", "_decompose_with_context_"))
    )


def arithmetic_form(gate: Any) -> Form:
    width = cirq.num_qubits(gate)
    check_limit(f"qubits under the table of {type(gate).__name__}", width, MAX_TABLE_QUBITS)

    def write(out: GateWriter, wires: Sequence[int], controls: Sequence[int]) -> None:
        write_permutation(out, _images(gate, out), wires[::-1], controls)

    return Synthesised(1 << width, write)


def _images(gate: cirq.ArithmeticGate, out: GateWriter) -> list[int]:
    """Where each basis state goes. A register is a list of qubits, or a constant."""
    registers: Any = gate.registers()
    ranges: list[Any] = [[r] if isinstance(r, Integral) else range(1 << len(r)) for r in registers]
    images: list[int] = []
    for inputs in product(*ranges):
        if not len(images) % _VALUES_BETWEEN_CHECKS:
            out.check()
        result: Any = gate.apply(*inputs)
        outputs = [result] if isinstance(result, Integral) else list(result)
        if len(outputs) > len(inputs):
            raise InputError(f"apply returns {len(outputs)} values for {len(inputs)} registers")
        image = 0
        for values, value in zip(ranges, (*outputs, *inputs[len(outputs) :]), strict=True):
            if isinstance(values, range):
                image = image * len(values) + int(value) % len(values)
            elif value != values[0]:
                raise InputError(f"apply changes the constant {values[0]} to {value}")
        images.append(image)
    if (counts := np.bincount(images)).max() > 1:
        first, second = np.flatnonzero(images == counts.argmax())[:2]
        raise InputError(f"apply is not reversible: basis states {first} and {second} end the same")
    return images
