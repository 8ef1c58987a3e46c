"""Splitting a circuit's instructions into rows of standard gates and everything else.

Qiskit's C API gives an instruction in a few nanoseconds, where its Python API takes a microsecond.
It is used only if this Qiskit declares exactly the interface that the kernel was written for.
"""

import ctypes
import math
from array import array
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from qiskit.circuit import Barrier, Delay, Measure, QuantumCircuit

from sopsim.circuits.gate_table import CODE_OF_NAME, GATES, STANDARD_GATES
from sopsim.errors import InputError
from sopsim.frontends.expansion.slots import Linear
from sopsim.frontends.expansion.tape import Rows
from sopsim.frontends.qiskit.parameter_reader import ParameterReader
from sopsim.kernels.frontends import qiskit_scan
from sopsim.kernels.frontends.qiskit_scan import Api, Found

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
    """Barriers and delays are left out. The first three fields are as in `Rows`."""

    rows: memoryview
    params: memoryview
    free: dict[int, Linear]
    stops: list[Stop]

    def between(self, row_start: int, row_end: int, param_start: int, param_end: int) -> Rows:
        free = self.free
        if free and param_end - param_start < len(self.params):
            free = {
                at - param_start: free[at] for at in range(param_start, param_end) if at in free
            }
        return Rows(self.rows[row_start:row_end], self.params[param_start:param_end], free)


def scan(circuit: QuantumCircuit, reader: ParameterReader) -> Scan:
    shape = circuit.num_qubits, circuit.num_clbits
    try:
        if C_API is None:
            result = _scan_in_python(circuit, reader)
        else:
            result = _scan_compiled(circuit, reader, C_API)
    except (IndexError, KeyError):
        raise changed_while_read() from None
    if shape != (circuit.num_qubits, circuit.num_clbits):
        raise changed_while_read()
    return result


def changed_while_read() -> InputError:
    return InputError("the circuit was changed while it was being read")


def _scan_in_python(circuit: QuantumCircuit, reader: ParameterReader) -> Scan:
    rows, params = array("i"), array("d")
    free: dict[int, Linear] = {}
    stops: list[Stop] = []
    index = {bit: i for bits in (circuit.qubits, circuit.clbits) for i, bit in enumerate(bits)}
    for instruction in circuit.data:
        qubits = [index[qubit] for qubit in instruction.qubits]
        code = CODE_OF_NAME.get(instruction.name) if instruction.is_standard_gate() else None
        values = instruction.params
        if code is not None and (len(qubits), len(values)) == GATES[code][1:3]:
            rows.extend((code, 0, *qubits))
            for value in values:
                if not isinstance(value, float) and isinstance(value := reader.real(value), Linear):
                    free[len(params)], value = value, math.nan
                params.append(value)
            continue
        operation = instruction.operation
        clbits = [index[clbit] for clbit in instruction.clbits]
        if not isinstance(operation, Barrier | Delay):
            measures = isinstance(operation, Measure)
            stop = Stop(None if measures else operation, qubits, clbits, len(rows), len(params))
            stops.append(stop)
    return Scan(memoryview(rows), memoryview(params), free, stops)


def _scan_compiled(circuit: QuantumCircuit, reader: ParameterReader, api: Api) -> Scan:
    count = len(circuit.data)  # This makes a circuit that is built on demand build itself.
    rows, params = np.empty(6 * count, np.int32), np.empty(4 * count)
    symbols, places = np.empty((4 * count, 3), np.int64), np.empty((count, 4), np.int64)
    # The C API's documented handle on a QuantumCircuit.
    handle, view = circuit._data, np.empty(7, np.int64)
    if not (address := _address(capi.qk_circuit_borrow_from_python(handle))):
        raise changed_while_read()
    capacity = needed = 2 * count + 64
    while needed >= capacity:
        capacity = needed + 1
        found = Found(rows, params, symbols, places, np.empty((capacity, 2), np.int64))
        row_end, param_end, num_symbols, num_stops, needed = qiskit_scan.scan_instructions(
            api, address, _NAMES, view, found
        )
    if needed < 0:
        raise changed_while_read()
    free = {}
    for offset, index, position in symbols[:num_symbols].tolist():
        if isinstance(value := reader.real(handle[index].params[position]), Linear):
            free[offset] = value
        else:
            params[offset] = value
    stops = _stops(handle, places[:num_stops], found.operands[:needed]) if num_stops else []
    return Scan(rows.data[:row_end], params.data[:param_end], free, stops)


def _stops(handle: Any, places: np.ndarray, operands: np.ndarray) -> list[Stop]:
    stops, start = [], 0
    bits, tags = operands.T.tolist()
    for index, row_at, param_at, end in places.tolist():
        if index == qiskit_scan.MEASUREMENTS:
            stops.append(Stop(None, bits[start:end], tags[start:end], row_at, param_at))
        else:
            split = start + tags[start:end].count(-1)
            operation = handle[index].operation
            stops.append(Stop(operation, bits[start:split], bits[split:end], row_at, param_at))
        start = end
    return stops


def _name_table() -> np.ndarray:
    """Rows of (key, code, qubits, parameters), placed as `scan_instructions` looks them up."""
    table = np.zeros((qiskit_scan.NAME_SLOTS, 4), np.int64)
    table[:, 1] = -1
    for code, gate in enumerate(STANDARD_GATES):
        start = int.from_bytes(gate.name.encode()[: qiskit_scan.NAME_BYTES], "little")
        key = start | (len(gate.name) << (8 * qiskit_scan.NAME_BYTES))
        slot = key % qiskit_scan.NAME_MODULUS
        while table[slot, 0]:
            slot = (slot + 1) % qiskit_scan.NAME_SLOTS
        table[slot] = key, code, gate.num_qubits, gate.num_params
    return table


def _c_api() -> Api | None:
    """What `scan_instructions` needs of the C API, if this Qiskit has it in the expected form."""
    try:
        view, pointer, size = capi.QkCircuitInstructionView, ctypes.POINTER, ctypes.c_size_t
        circuit, param = pointer(capi.QkCircuit), pointer(capi.QkParam)
        expected = [
            (capi.qk_circuit_num_instructions, size, [circuit]),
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
    addresses = [_address(function) for function, _, _ in expected[:5]]
    return Api._make([*addresses, capi.qk_param_stride()])


def _address(pointer: Any) -> int:
    return ctypes.cast(pointer, ctypes.c_void_p).value or 0


_NAMES = _name_table()
C_API = _c_api()
