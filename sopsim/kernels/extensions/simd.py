"""A line: eight doubles, held in vector registers. It is one cache line of a table.

The compiler vectorises long, simple loops by itself. These operations serve the short and strided
ones, and compile to whatever vector instructions the processor has.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

LINE = 8
_VECTOR = ir.VectorType(ir.DoubleType(), LINE)
_INDEX = ir.IntType(32)
_INDICES, _WORDS = ir.VectorType(_INDEX, LINE), ir.VectorType(ir.IntType(64), LINE)
_MANTISSA_BITS, _BIAS = 52, 1023  # of a double


class _LineType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="sopsim.Line")


@register_model(_LineType)
class _LineModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_line, _reals, _int = _LineType(), types.float64[::1], types.int64


def _primitive(signature: Any) -> Callable[[Callable[..., Any]], Any]:
    """Turn `emit(context, builder, *arguments)` into a function for compiled code."""

    def define(emit: Callable[..., Any]) -> Any:
        typed = signature, lambda context, builder, _, values: emit(context, builder, *values)
        by_arity: dict[int, Callable[..., Any]] = {
            1: lambda _, a: typed,
            2: lambda _, a, b: typed,
            3: lambda _, a, b, c: typed,
            4: lambda _, a, b, c, d: typed,
        }
        return intrinsic(by_arity[len(signature.args)])

    return define


def _pointer(context: Any, builder: Any, array: Any, index: Any, count: int) -> Any:
    fields = context.make_array(_reals)(context, builder, array)
    if context.enable_boundscheck:
        for end in (index, builder.add(index, index.type(count - 1))):
            cgutils.do_boundscheck(context, builder, end, fields.nitems)
    vector = ir.VectorType(ir.DoubleType(), count)
    return builder.bitcast(builder.gep(fields.data, [index]), vector.as_pointer())


def _shuffle(builder: Any, line: Any, places: list[int]) -> Any:
    return builder.shuffle_vector(line, line, ir.Constant(ir.VectorType(_INDEX, LINE), places))


@_primitive(_line(_reals, _int))
def load(context: Any, builder: Any, array: Any, index: Any) -> Any:
    return builder.load(_pointer(context, builder, array, index, LINE), align=8)


@_primitive(types.void(_reals, _int, _line))
def store(context: Any, builder: Any, array: Any, index: Any, line: Any) -> Any:
    builder.store(line, _pointer(context, builder, array, index, LINE), align=8)
    return context.get_dummy_value()


@_primitive(types.void(_reals, _int, _reals, _int))
def move_pair(context: Any, builder: Any, target: Any, to: Any, source: Any, at: Any) -> Any:
    """Copy two doubles, which is one complex number, in one instruction."""
    pair = builder.load(_pointer(context, builder, source, at, 2), align=8)
    builder.store(pair, _pointer(context, builder, target, to, 2), align=8)
    return context.get_dummy_value()


@_primitive(types.void(_reals, _int))
def prefetch(context: Any, builder: Any, array: Any, index: Any) -> Any:
    """Start to bring a line into the second-level cache."""
    address = builder.bitcast(_pointer(context, builder, array, index, 1), cgutils.voidptr_t)
    prototype = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INDEX, _INDEX, _INDEX])
    function = cgutils.get_or_insert_function(builder.module, prototype, "llvm.prefetch.p0")
    for_reading, locality, as_data = _INDEX(0), _INDEX(2), _INDEX(1)
    builder.call(function, [address, for_reading, locality, as_data])
    return context.get_dummy_value()


@_primitive(_line(types.float64))
def spread(_: Any, builder: Any, value: Any) -> Any:
    first = builder.insert_element(ir.Constant(_VECTOR, None), value, _INDEX(0))
    return _shuffle(builder, first, [0] * LINE)


@_primitive(_line(_line, _line, _line))
def multiply_add(_: Any, builder: Any, first: Any, second: Any, total: Any) -> Any:
    return builder.fadd(builder.fmul(first, second, flags=["contract"]), total, flags=["contract"])


@_primitive(_line(_line, _line, _line))
def multiply_subtract(_: Any, builder: Any, first: Any, second: Any, total: Any) -> Any:
    """total − first·second."""
    return builder.fsub(total, builder.fmul(first, second, flags=["contract"]), flags=["contract"])


def _select(builder: Any, bits: Any, if_set: Any, if_clear: Any) -> Any:
    flags = builder.bitcast(
        builder.trunc(bits, ir.IntType(LINE)), ir.VectorType(ir.IntType(1), LINE)
    )
    return builder.select(flags, if_set, if_clear)


@_primitive(_line(_int, _line, _line))
def where(_: Any, builder: Any, bits: Any, if_set: Any, if_clear: Any) -> Any:
    """Element j comes from one line or the other, by bit j."""
    return _select(builder, bits, if_set, if_clear)


@_primitive(_line(_line, _int))
def negated_where(_: Any, builder: Any, line: Any, bits: Any) -> Any:
    """Element j is negated if bit j is set."""
    return _select(builder, bits, builder.fneg(line), line)


@_primitive(types.float64(_line))
def sum_of(_: Any, builder: Any, line: Any) -> Any:
    for step in (4, 2, 1):
        line = builder.fadd(line, _shuffle(builder, line, [j ^ step for j in range(LINE)]))
    return builder.extract_element(line, _INDEX(0))


@_primitive(_line(_line, _int))
def permuted(context: Any, builder: Any, line: Any, shift: Any) -> Any:
    """Element j is element j ⊕ shift of the line. Only the low three bits count."""
    if "+avx512f" in context.codegen().magic_tuple()[2].split(","):  # One instruction, no branch.
        words = ir.VectorType(shift.type, LINE)
        first = builder.insert_element(ir.Constant(words, None), shift, _INDEX(0))
        places = builder.xor(_shuffle(builder, first, [0] * LINE), words(list(range(LINE))))
        prototype, name = ir.FunctionType(_VECTOR, [_VECTOR, words]), "avx512.permvar.df.512"
        permute = cgutils.get_or_insert_function(builder.module, prototype, f"llvm.x86.{name}")
        return builder.call(permute, [line, places])
    for step in (1, 2, 4):
        is_set = builder.icmp_unsigned("!=", builder.and_(shift, shift.type(step)), shift.type(0))
        line = builder.select(
            is_set, _shuffle(builder, line, [j ^ step for j in range(LINE)]), line
        )
    return line


def _elementwise(builder: Any, name: str, line: Any) -> Any:
    prototype = ir.FunctionType(_VECTOR, [_VECTOR])
    function = cgutils.get_or_insert_function(builder.module, prototype, f"llvm.{name}.v{LINE}f64")
    return builder.call(function, [line])


@_primitive(_line(_line))
def absolute(_: Any, builder: Any, line: Any) -> Any:
    return _elementwise(builder, "fabs", line)


@_primitive(_line(_line))
def rounded(_: Any, builder: Any, line: Any) -> Any:
    return _elementwise(builder, "rint", line)


@_primitive(_line(_line))
def exponent_of(_: Any, builder: Any, line: Any) -> Any:
    """⌊log2⌋ of positive numbers."""
    biased = builder.lshr(builder.bitcast(line, _WORDS), _WORDS([_MANTISSA_BITS] * LINE))
    return builder.sitofp(
        builder.sub(builder.trunc(biased, _INDICES), _INDICES([_BIAS] * LINE)), _VECTOR
    )


@_primitive(_line(_line))
def power_of_two(_: Any, builder: Any, line: Any) -> Any:
    """Two to whole powers. Those too low for a double give 0, and those too high the highest."""
    for comparison, bound in (("<", -_BIAS), (">", _BIAS)):
        limit = _VECTOR([float(bound)] * LINE)
        line = builder.select(builder.fcmp_ordered(comparison, line, limit), limit, line)
    biased = builder.add(builder.fptosi(line, _INDICES), _INDICES([_BIAS] * LINE))
    bits = builder.shl(builder.zext(biased, _WORDS), _WORDS([_MANTISSA_BITS] * LINE))
    return builder.bitcast(bits, _VECTOR)


@_primitive(_line(_line, _line))
def _add(_: Any, builder: Any, first: Any, second: Any) -> Any:
    return builder.fadd(first, second)


@_primitive(_line(_line, _line))
def _subtract(_: Any, builder: Any, first: Any, second: Any) -> Any:
    return builder.fsub(first, second)


@_primitive(_line(_line, _line))
def _multiply(_: Any, builder: Any, first: Any, second: Any) -> Any:
    return builder.fmul(first, second)


def _define_operator(symbol: Any, primitive: Any) -> None:
    overload(symbol)(lambda a, b: (lambda a, b: primitive(a, b)) if a == b == _line else None)


_define_operator(operator.add, _add)
_define_operator(operator.sub, _subtract)
_define_operator(operator.mul, _multiply)
