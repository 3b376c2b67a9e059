"""Arithmetic on eight float64 values at once, for the two kernels that take most of an analysis.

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
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


def round_up(count: int) -> int:
    return -(-count // LANES) * LANES


def aligned_zeros(size: int, dtype: type = np.float64) -> np.ndarray:
    """A flat array that starts on a cache line."""
    spare = np.zeros(size + 64, dtype)
    skip = -spare.ctypes.data % 64 // spare.itemsize
    return spare[skip : skip + size]


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


_LANES = _Lanes()


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    first = builder.gep(context.make_array(kind)(context, builder, array).data, [index])
    return builder.bitcast(first, ir.VectorType(context.get_data_type(kind.dtype), LANES).as_pointer())


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Eight values from a flat index of a contiguous float32 or float64 array. Bounds are not checked."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        values = builder.load(_address(context, builder, array, *arguments), align=4)
        return values if array.dtype == types.float64 else builder.fpext(values, _VECTOR)

    return _LANES(array, types.intp), generate


@intrinsic
def store(_: Any, array: Any, index: Any, values: Any) -> Any:
    """Eight values into a contiguous float64 array."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, array, *arguments[:2]), align=8)

    return types.void(array, types.intp, _LANES), generate


@intrinsic
def spread(_: Any, value: Any) -> Any:
    """One value in all lanes."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        first = builder.insert_element(_VECTOR(ir.Undefined), arguments[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))

    return _LANES(types.float64), generate


@intrinsic
def times(_: Any, a: Any, b: Any) -> Any:
    """a b."""
    return _LANES(a, b), lambda context, builder, _, arguments: builder.fmul(*arguments)


@intrinsic
def times_plus(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a b + c, fused if the processor can."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        signature = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
        return builder.call(cgutils.get_or_insert_function(builder.module, signature, "llvm.fmuladd.v8f64"), arguments)

    return _LANES(a, b, c), generate
