"""Arithmetic on eight values at once, for the two kernels that take most of an analysis.

Left to itself the compiler guards each short row with overlap checks and ends it with a scalar loop, which
doubles the cost of a sweep. With explicit vectors every point goes through the same instructions, so even fused
multiply-adds give the same bits on any tiling. LLVM maps them to whatever the processor has.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

LANES = 8


def round_up(count: int) -> int:
    return -(-count // LANES) * LANES


def aligned_zeros(size: int, dtype: type = np.float64) -> np.ndarray:
    """A flat array that starts on a cache line."""
    spare: np.ndarray = np.zeros(size + 64, dtype)
    skip = -spare.ctypes.data % 64 // spare.itemsize
    return spare[skip : skip + size]


class _Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Lanes({dtype})")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, ir.VectorType(manager[kind.dtype].get_value_type(), LANES))


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    first = builder.gep(context.make_array(kind)(context, builder, array).data, [index])
    return builder.bitcast(first, context.get_value_type(_Lanes(kind.dtype)).as_pointer())


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Eight values from a flat index of a contiguous array. Bounds are not checked."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, array, *arguments), align=4)

    return _Lanes(array.dtype)(array, types.intp), generate


@intrinsic
def store(_: Any, array: Any, index: Any, values: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, array, *arguments[:2]), align=4)

    return types.void(array, types.intp, _Lanes(array.dtype)), generate


@intrinsic
def broadcast(_: Any, value: Any) -> Any:
    """One value in all lanes."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        vector = context.get_value_type(_Lanes(value))
        first = builder.insert_element(vector(ir.Undefined), arguments[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))

    return _Lanes(value)(value), generate


@intrinsic(prefer_literal=True)
def window(_: Any, a: Any, b: Any, first: Any) -> Any:
    """Eight of the sixteen values of a and b, from a constant place. It is cheaper than an unaligned load."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        places = ir.VectorType(ir.IntType(32), LANES)(list(range(first.literal_value, first.literal_value + LANES)))
        return builder.shuffle_vector(arguments[0], arguments[1], places)

    return a(a, a, first), generate


@intrinsic
def widened(_: Any, a: Any, like: Any) -> Any:
    """a in the precision of `like`."""
    return like(a, like), lambda context, builder, _, arguments: builder.fpext(arguments[0], arguments[1].type)


@intrinsic
def plus(_: Any, a: Any, b: Any) -> Any:
    return a(a, a), lambda context, builder, _, arguments: builder.fadd(*arguments)


@intrinsic
def times(_: Any, a: Any, b: Any) -> Any:
    """a b, in the precision of b."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.fmul(builder.fpext(arguments[0], arguments[1].type), arguments[1])

    return b(a, b), generate


@intrinsic
def times_plus(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a b + c in the precision of b and c, fused if the processor can."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        vector, name = arguments[1].type, f"llvm.fmuladd.v{LANES}f{b.dtype.bitwidth}"
        fused = cgutils.get_or_insert_function(builder.module, ir.FunctionType(vector, [vector] * 3), name)
        return builder.call(fused, [builder.fpext(arguments[0], vector), *arguments[1:]])

    return b(a, b, b), generate
