"""From Qiskit's memory to rows (see `row_expansion`), through its C API."""

from typing import Any, cast

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from sopsim.kernels.jit import kernel

# Values of QkOperationKind and QkParamKind.
GATE, BARRIER, DELAY, MEASURE = range(4)
REAL = 1
EXPECTED_CONSTANTS = [GATE, BARRIER, DELAY, MEASURE, REAL]
# The index that a run of measurements has among the stops.
MEASUREMENTS = -1

NAME_SLOTS = 256
NAME_MODULUS = 251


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


@kernel
def scan_instructions(
    api: Any, circuit: int, names: Any, view: Any, rows: Any, params: Any, stops: Any, operands: Any
) -> tuple[int, int, int, int]:
    """Copy a circuit's standard gates to `rows` and `params`, and list the rest as `stops`.

    `api` holds four functions of Qiskit's C API and the size of a QkParam, and `view` is room for
    a QkCircuitInstructionView. `names` is a hash table of (key, code, qubits, parameters), where a
    key is a name's first seven bytes and its length.
    A stop is (instruction, end in rows, end in params, end in operands); an operand is a
    (qubit, -1), a (clbit, -2) or, when measured, a (qubit, clbit).
    Returns how much of each array is needed. Only `operands` may be too short for that.
    """
    kind_of, view_of, kind_of_param, value_of_param, param_size = api
    row_end = param_end = stop_end = operand_end = 0
    for index in range(len(stops)):
        kind = _instruction_kind(kind_of, (circuit, index))
        if kind == BARRIER or kind == DELAY:  # noqa: SIM109 (a tuple compiles slowly)
            continue
        _view_instruction(view_of, (circuit, index, view.ctypes.data))
        # Its words: name, qubits, clbits, params, name_len, both counts of bits, num_params.
        name, qubits, clbits, first_param = view[0], view[1], view[2], view[3]
        num_qubits, num_clbits = (
            _read_word(view.ctypes.data + 40),
            _read_word(view.ctypes.data + 44),
        )
        code = -1
        if kind == GATE:
            key = 0
            for i in range(view[4] if view[4] < 7 else 7):
                key |= _read_byte(name + i) << 8 * i
            key |= view[4] << 56
            slot = key % NAME_MODULUS
            while names[slot, 0] != key and names[slot, 0] != 0:
                slot = (slot + 1) % NAME_SLOTS
            code = names[slot, 1]
            if num_qubits != names[slot, 2] or view[6] != names[slot, 3]:
                code = -1
            for i in range(view[6] if code >= 0 else 0):
                if _param_kind(kind_of_param, (first_param + i * param_size,)) == REAL:
                    value = _param_as_real(value_of_param, (first_param + i * param_size,))
                    params[param_end + i] = value
                else:
                    code = -1
        if code >= 0:
            rows[row_end] = code
            rows[row_end + 1] = 0
            for i in range(num_qubits):
                rows[row_end + 2 + i] = _read_word(qubits + 4 * i)
            row_end += 2 + num_qubits
            param_end += view[6]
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
    return row_end, param_end, stop_end, operand_end


# Holding the GIL keeps other threads from changing the circuit under the views.
cast(Any, scan_instructions).targetoptions["nogil"] = False
