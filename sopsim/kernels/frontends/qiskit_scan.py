"""From Qiskit's memory to rows (see `row_expansion`), through its C API."""

import math
from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from sopsim.kernels.jit import kernel_holding_gil

# Values of QkOperationKind and QkParamKind.
GATE, BARRIER, DELAY, MEASURE = range(4)
REAL = 1
EXPECTED_CONSTANTS = [GATE, BARRIER, DELAY, MEASURE, REAL]
# The index that a run of measurements has among the stops.
MEASUREMENTS = -1
# The 8-byte words of a QkCircuitInstructionView. One holds the counts of qubits and of clbits.
_NAME, _QUBITS, _CLBITS, _PARAMS, _NAME_LENGTH, _BIT_COUNTS, _NUM_PARAMS = range(7)

NAME_SLOTS = 256
NAME_MODULUS = 251
NAME_BYTES = 7  # a key is this much of a name, with its length in the byte above


def _foreign(result: Any, *parameters: Any) -> Any:
    """Make `call(address, arguments)` for a C function. Unlike a ctypes call, it can be cached."""

    @intrinsic
    def call(_: Any, address: Any, arguments: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            returned = ir.VoidType() if result == types.void else context.get_value_type(result)
            prototype = ir.FunctionType(returned, [context.get_value_type(p) for p in parameters])
            passed = [
                context.cast(builder, builder.extract_value(values[1], i), arguments[i], parameter)
                for i, parameter in enumerate(parameters)
            ]
            value = builder.call(builder.inttoptr(values[0], prototype.as_pointer()), passed)
            return context.get_dummy_value() if result == types.void else value

        return result(address, arguments), generate

    return call


def _reader(item: Any) -> Any:
    """Make `read(address)` for one type of integer."""

    @intrinsic
    def read(_: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            pointer = builder.inttoptr(values[0], context.get_value_type(item).as_pointer())
            return context.cast(builder, builder.load(pointer), item, types.int64)

        return types.int64(address), generate

    return read


_instruction_kind = _foreign(types.uint8, types.intp, types.intp)
_view_instruction = _foreign(types.void, types.intp, types.intp, types.intp)
_param_kind = _foreign(types.uint8, types.intp)
_param_as_real = _foreign(types.float64, types.intp)
_read_byte, _read_word = _reader(types.uint8), _reader(types.uint32)
_count_instructions = _foreign(types.intp, types.intp)


class Api(NamedTuple):
    """The addresses of functions of the C API, and the size of a QkParam."""

    num_instructions: int
    instruction_kind: int
    view_instruction: int
    param_kind: int
    param_as_real: int
    param_size: int


class Found(NamedTuple):
    rows: Any
    params: Any
    # For each parameter that is not a number, and so NaN: (its offset, instruction, position).
    symbols: Any
    # For each other instruction: (instruction, end in rows, end in params, end in operands).
    stops: Any
    # A (qubit, -1), a (clbit, -2) or, when measured, a (qubit, clbit).
    operands: Any


@kernel_holding_gil
def scan_instructions(
    api: Api, circuit: int, names: Any, view: Any, found: Found
) -> tuple[int, int, int, int, int]:
    """Copy a circuit's standard gates to rows, and list the rest as stops.

    `view` is room for a QkCircuitInstructionView. `names` is a hash table of (key, code, qubits,
    parameters), where a key is a name's first seven bytes and its length.
    Returns how much of each array of `found` is needed; only the operands may be too short.
    All is -1 if the circuit no longer has as many instructions as there is room for stops.
    """
    rows, params, symbols, stops, operands = found
    if _count_instructions(api.num_instructions, (circuit,)) != len(stops):
        return -1, -1, -1, -1, -1
    row_end = param_end = symbol_end = stop_end = operand_end = 0
    for index in range(len(stops)):
        kind = _instruction_kind(api.instruction_kind, (circuit, index))
        if kind == BARRIER or kind == DELAY:  # noqa: SIM109 (a tuple compiles slowly)
            continue
        _view_instruction(api.view_instruction, (circuit, index, view.ctypes.data))
        qubits, clbits, num_params = view[_QUBITS], view[_CLBITS], view[_NUM_PARAMS]
        num_qubits = _read_word(view.ctypes.data + 8 * _BIT_COUNTS)
        num_clbits = _read_word(view.ctypes.data + 8 * _BIT_COUNTS + 4)
        code = -1
        if kind == GATE:
            key = view[_NAME_LENGTH] << (8 * NAME_BYTES)
            for i in range(view[_NAME_LENGTH] if view[_NAME_LENGTH] < NAME_BYTES else NAME_BYTES):
                key |= _read_byte(view[_NAME] + i) << (8 * i)
            slot = key % NAME_MODULUS
            while names[slot, 0] != key and names[slot, 0] != 0:
                slot = (slot + 1) % NAME_SLOTS
            if num_qubits == names[slot, 2] and num_params == names[slot, 3]:
                code = names[slot, 1]
        if code >= 0:
            rows[row_end] = code
            rows[row_end + 1] = 0
            for i in range(num_qubits):
                rows[row_end + 2 + i] = _read_word(qubits + 4 * i)
            row_end += 2 + num_qubits
            for i in range(num_params):
                param = view[_PARAMS] + i * api.param_size
                if _param_kind(api.param_kind, (param,)) == REAL:
                    params[param_end] = _param_as_real(api.param_as_real, (param,))
                else:
                    params[param_end] = math.nan
                    symbols[symbol_end, 0] = param_end
                    symbols[symbol_end, 1] = index
                    symbols[symbol_end, 2] = i
                    symbol_end += 1
                param_end += 1
            continue
        measures = kind == MEASURE and num_qubits == 1 and num_clbits == 1
        for i in range(1 if measures else num_qubits + num_clbits):
            if operand_end < len(operands):
                if i < num_qubits:
                    operands[operand_end, 0] = _read_word(qubits + 4 * i)
                    operands[operand_end, 1] = _read_word(clbits) if measures else -1
                else:
                    operands[operand_end, 0] = _read_word(clbits + 4 * (i - num_qubits))
                    operands[operand_end, 1] = -2
            operand_end += 1
        last = stop_end - 1
        if measures and last >= 0 and stops[last, 0] == MEASUREMENTS and stops[last, 1] == row_end:
            stop_end = last
        stops[stop_end, 0] = MEASUREMENTS if measures else index
        stops[stop_end, 1] = row_end
        stops[stop_end, 2] = param_end
        stops[stop_end, 3] = operand_end
        stop_end += 1
    return row_end, param_end, symbol_end, stop_end, operand_end
