"""A vector of 2,048 bits, held in registers: one bit for each of 2,048 instances of a computation.

It has `&`, `|`, `^` and `~`. Arrays of words hold such vectors, which are indexed by first word.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

VECTOR_WORDS = 32  # several registers, so that the loops around them cost little
_WORD = ir.IntType(64)
_VECTOR = ir.VectorType(_WORD, VECTOR_WORDS)


class _BitsType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="sopsim.BitLanes")


@register_model(_BitsType)
class _BitsModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_bits, _words, _int = _BitsType(), types.int64[::1], types.int64


def _pointer(context: Any, builder: Any, array: Any, index: Any) -> Any:
    fields = context.make_array(_words)(context, builder, array)
    if context.enable_boundscheck:
        for end in (index, builder.add(index, _WORD(VECTOR_WORDS - 1))):
            cgutils.do_boundscheck(context, builder, end, fields.nitems)
    return builder.bitcast(builder.gep(fields.data, [index]), _VECTOR.as_pointer())


@intrinsic
def _load(_: Any, _array: Any, _index: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.load(_pointer(context, builder, *values), align=8)

    return _bits(_words, _int), emit


@intrinsic
def _store(_: Any, _array: Any, _index: Any, _vector: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        builder.store(values[2], _pointer(context, builder, *values[:2]), align=8)
        return context.get_dummy_value()

    return types.void(_words, _int, _bits), emit


@intrinsic
def _everywhere(_: Any, _bit: Any) -> Any:
    def emit(_: Any, builder: Any, __: Any, values: Any) -> Any:
        is_set = builder.trunc(values[0], ir.IntType(1))
        return builder.select(is_set, _VECTOR([-1] * VECTOR_WORDS), _VECTOR(None))

    return _bits(_int), emit


@intrinsic
def _any_lane(_: Any, _vector: Any) -> Any:
    def emit(_: Any, builder: Any, __: Any, values: Any) -> Any:
        flags = ir.IntType(VECTOR_WORDS)
        nonzero = builder.icmp_unsigned("!=", values[0], _VECTOR(None))
        return builder.icmp_unsigned("!=", builder.bitcast(nonzero, flags), flags(0))

    return types.boolean(_bits), emit


load: Any = _load
store: Any = _store
everywhere: Any = _everywhere  # a word's lowest bit, in every lane
any_lane: Any = _any_lane


def _define_binary(symbols: list[Any], instruction: str) -> None:
    for symbol in symbols:
        type_callable(symbol)(lambda _: lambda a, b: _bits if a == b == _bits else None)
        lower_builtin(symbol, _BitsType, _BitsType)(
            lambda _, builder, __, values: getattr(builder, instruction)(*values)
        )


_define_binary([operator.and_, operator.iand], "and_")
_define_binary([operator.or_, operator.ior], "or_")
_define_binary([operator.xor, operator.ixor], "xor")
type_callable(operator.invert)(lambda _: lambda a: _bits if a == _bits else None)
lower_builtin(operator.invert, _BitsType)(lambda _, builder, __, values: builder.not_(values[0]))
