"""The compiled loops: from Qiskit's memory to rows, and from rows to the arrays of `Gates`.

A row is one standard gate: its code, its number of controls, their literals, and its wires.
Rows follow each other in one array, and their parameters, in radians, in another.
"""

from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from sopsim.kernels.jit import kernel

# Row 2·code of the templates is a standard gate alone, and the next is that gate under controls.
NUM_WIRES, NUM_PARAMS, FIRST_STEP, END_STEP = range(4)
# A step is one of our gates. Its angle is its scale, times a parameter if that is not -1.
KIND, PARAMETER, TAKES_CONTROLS, NUM_LITERALS, FIRST_LITERAL = range(5)

# Values of QkOperationKind and QkParamKind.
GATE, BARRIER, DELAY, MEASURE = range(4)
REAL = 1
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


@kernel
def measure_rows(templates: Any, steps: Any, rows: Any) -> tuple[int, int]:
    """At most how many gates and literals `expand_rows` writes."""
    at = num_gates = num_literals = 0
    while at < len(rows):
        num_controls = rows[at + 1]
        template = 2 * rows[at] + (num_controls > 0)
        for step in range(templates[template, FIRST_STEP], templates[template, END_STEP]):
            num_gates += 1
            num_literals += steps[step, NUM_LITERALS] + steps[step, TAKES_CONTROLS] * num_controls
        at += 2 + num_controls + templates[template, NUM_WIRES]
    return num_gates, num_literals


@kernel
def expand_rows(
    templates: Any,
    steps: Any,
    scales: Any,
    rows: Any,
    params: Any,
    kinds: Any,
    starts: Any,
    literals: Any,
    angle_ids: Any,
    slots: Any,
    radians: Any,
    origins: Any,
) -> tuple[int, int, int]:
    """Write the rows as our gates, leaving out phases of zero.

    Each distinct angle goes to `radians`, and the offsets of the first row with it to `origins`.
    `slots` is a zeroed hash table, whose size is a power of two above that of `radians`.
    Returns the numbers of gates, literals and angles.
    """
    at = param_at = gate = end = num_angles = 0
    starts[0] = 0
    while at < len(rows):
        num_controls = rows[at + 1]
        template = 2 * rows[at] + (num_controls > 0)
        wires = at + 2 + num_controls
        for step in range(templates[template, FIRST_STEP], templates[template, END_STEP]):
            angle = scales[step]
            angle_ids[gate] = 0
            if angle != 0:
                if steps[step, PARAMETER] >= 0:
                    angle *= params[param_at + steps[step, PARAMETER]]
                    if angle == 0:
                        continue
                bits = np.float64(angle).view(np.int64)
                slot = (bits ^ bits >> 32) * 0x2545F4914F6CDD1D >> 32 & len(slots) - 1
                while slots[slot] and np.float64(radians[slots[slot] - 1]).view(np.int64) != bits:
                    slot = (slot + 1) & len(slots) - 1
                if not slots[slot]:
                    radians[num_angles] = angle
                    origins[num_angles, 0] = at
                    origins[num_angles, 1] = param_at
                    num_angles += 1
                    slots[slot] = num_angles
                angle_ids[gate] = slots[slot] - 1
            for i in range(num_controls * steps[step, TAKES_CONTROLS]):
                literals[end] = rows[at + 2 + i]
                end += 1
            for i in range(steps[step, NUM_LITERALS]):
                local = steps[step, FIRST_LITERAL + i]
                literals[end] = 2 * rows[wires + (local >> 1)] + (local & 1)
                end += 1
            kinds[gate] = steps[step, KIND]
            gate += 1
            starts[gate] = end
        at = wires + templates[template, NUM_WIRES]
        param_at += templates[template, NUM_PARAMS]
    return gate, end, num_angles
