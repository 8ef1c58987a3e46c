"""Splitting a circuit's instructions into rows of standard gates and everything else.

Qiskit's C API gives an instruction in a few nanoseconds, where its Python API takes a microsecond.
It is used only if this Qiskit declares exactly the interface that the kernel was written for.
"""

import ctypes
from array import array
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from qiskit.circuit import Barrier, Delay, Measure, QuantumCircuit

from sopsim.circuits.gate_table import CODE_OF_NAME, GATES, STANDARD_GATES
from sopsim.kernels.frontends import qiskit_scan

try:
    from qiskit import capi
except ImportError:
    capi = None


class Stop(NamedTuple):
    """An instruction that is no standard gate, and where it comes among the rows.

    With no operation, it is a run of measurements of `qubits[i]` into `clbits[i]`.
    """

    operation: Any
    qubits: Sequence[int]
    clbits: Sequence[int]
    row_end: int
    param_end: int


class Scan(NamedTuple):
    """Barriers and delays are left out. See `row_expansion` for the form of rows."""

    rows: memoryview
    params: memoryview
    stops: list[Stop]


def scan(circuit: QuantumCircuit) -> Scan:
    return scan_in_python(circuit) if C_API is None else scan_compiled(circuit, C_API)


def scan_in_python(circuit: QuantumCircuit) -> Scan:
    rows, params = array("i"), array("d")
    stops: list[Stop] = []
    index = {bit: i for bits in (circuit.qubits, circuit.clbits) for i, bit in enumerate(bits)}
    for instruction in circuit.data:
        qubits = [index[qubit] for qubit in instruction.qubits]
        code = CODE_OF_NAME.get(instruction.name) if instruction.is_standard_gate() else None
        values = instruction.params
        if (
            code is not None
            and (len(qubits), len(values)) == (GATES[code].num_qubits, GATES[code].num_params)
            and all(isinstance(value, float) for value in values)
        ):
            rows.extend((code, 0, *qubits))
            params.extend(values)
            continue
        operation = instruction.operation
        clbits = [index[clbit] for clbit in instruction.clbits]
        if not isinstance(operation, Barrier | Delay):
            measures = isinstance(operation, Measure)
            stop = Stop(None if measures else operation, qubits, clbits, len(rows), len(params))
            stops.append(stop)
    return Scan(memoryview(rows), memoryview(params), stops)


def scan_compiled(circuit: QuantumCircuit, api: tuple[int, ...]) -> Scan:
    data = circuit.data  # Makes a circuit that is built on demand build itself.
    count = len(data)
    rows, params = np.empty(6 * count, np.int32), np.empty(4 * count)
    found, view = np.empty((count, 4), np.int64), np.empty(7, np.int64)
    # The C API's documented handle on a QuantumCircuit.
    handle = circuit._data
    address = _borrow(handle)
    capacity = 2 * count + 64
    while True:
        operands = np.empty((capacity, 2), np.int64)
        row_end, param_end, num_stops, needed = qiskit_scan.scan_instructions(
            api, address, _NAMES, view, rows, params, found, operands
        )
        if needed <= capacity:
            break
        capacity = needed
    stops = []
    if num_stops:
        bits, tags = operands[:needed].T.tolist()
        start = 0
        for index, row_at, param_at, end in found[:num_stops].tolist():
            if index == qiskit_scan.MEASUREMENTS:
                stops.append(Stop(None, bits[start:end], tags[start:end], row_at, param_at))
            else:
                split = start + tags[start:end].count(-1)
                operation = handle[index].operation
                stops.append(Stop(operation, bits[start:split], bits[split:end], row_at, param_at))
            start = end
    return Scan(rows.data[:row_end], params.data[:param_end], stops)


def _name_table() -> np.ndarray:
    """Rows of (key, code, qubits, parameters), placed as `scan_instructions` looks them up."""
    table = np.zeros((qiskit_scan.NAME_SLOTS, 4), np.int64)
    table[:, 1] = -1
    for code, gate in enumerate(STANDARD_GATES):
        key = int.from_bytes(gate.name.encode()[:7], "little") | len(gate.name) << 56
        slot = key % qiskit_scan.NAME_MODULUS
        while table[slot, 0]:
            slot = (slot + 1) % qiskit_scan.NAME_SLOTS
        table[slot] = key, code, gate.num_qubits, gate.num_params
    return table


def _c_api() -> tuple[int, ...] | None:
    """What `scan_instructions` needs of the C API, if this Qiskit has it in the expected form."""
    try:
        view, pointer, size = capi.QkCircuitInstructionView, ctypes.POINTER, ctypes.c_size_t
        circuit, param = pointer(capi.QkCircuit), pointer(capi.QkParam)
        expected = [
            (capi.qk_circuit_instruction_kind, ctypes.c_uint8, [circuit, size]),
            (capi.qk_circuit_view_instruction, None, [circuit, size, pointer(view)]),
            (capi.qk_param_kind, ctypes.c_uint8, [param]),
            (capi.qk_param_as_real, ctypes.c_double, [param]),
            (capi.qk_param_stride, size, []),
            (capi.qk_circuit_borrow_from_python, circuit, [ctypes.py_object]),
        ]
        kinds = [capi.QkOperationKind[name] for name in ("Gate", "Barrier", "Delay", "Measure")]
        constants = [member.value.value for member in (*kinds, capi.QkParamKind.Real)]
    except (AttributeError, KeyError):
        return None
    word = ctypes.c_uint32
    fields = [
        ("name", pointer(ctypes.c_char)),
        ("qubits", pointer(word)),
        ("clbits", pointer(word)),
        ("params", param),
        ("name_len", size),
        ("num_qubits", word),
        ("num_clbits", word),
        ("num_params", size),
    ]
    if (
        (view._fields_, ctypes.sizeof(view)) != (fields, 56)
        or constants != qiskit_scan.EXPECTED_CONSTANTS
        or any((f.restype, list(f.argtypes)) != (result, args) for f, result, args in expected)
    ):
        return None
    return (*(_address(function) for function, _, _ in expected[:4]), capi.qk_param_stride())


def _address(pointer: Any) -> int:
    return ctypes.cast(pointer, ctypes.c_void_p).value or 0


def _borrow(handle: object) -> int:
    return _address(capi.qk_circuit_borrow_from_python(handle))


_NAMES = _name_table()
C_API = _c_api()
