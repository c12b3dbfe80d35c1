"""A vector of eight doubles for kernels, each lane holding one frame.

LLVM lowers it to whatever the processor has (AVX-512, AVX2, SSE2, NEON). Writing the vectors out
keeps them in registers across loops, which automatic vectorisation of such short loops does not.
Arrays of vectors are flat float64 arrays, indexed in whole vectors and without bounds checks.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from mux_core.arguments import Array
from mux_core.execution.jit import intrinsic, kernel

LANES = 8
_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__("mux_vector")


_VECTOR = _VectorType()


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _DOUBLES)


def _address(
    context: Any, builder: Any, array_type: Any, array: Any, index: Any, kind: Any = _DOUBLES
) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.gep(builder.bitcast(data, kind.as_pointer()), [index])


def _call(builder: Any, name: str, args: Any) -> Any:
    signature = ir.FunctionType(_DOUBLES, [_DOUBLES] * len(args))
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v{LANES}f64")
    return builder.call(function, args)


@intrinsic
def load(_context: Any, array: Any, _index: Any) -> Any:
    """Vector number `index` of an array."""

    def build(context: Any, builder: Any, _s: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, array, *args), align=8)

    return _VECTOR(array, types.intp), build


@intrinsic
def store(_context: Any, array: Any, _index: Any, _value: Any) -> Any:
    """Set vector number `index` of an array."""

    def build(context: Any, builder: Any, _s: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, array, *args[:2]), align=8)

    return types.void(array, types.intp, _VECTOR), build


@intrinsic
def splat(_context: Any, _value: Any) -> Any:
    """A number in every lane."""

    def build(_c: Any, builder: Any, _s: Any, args: Any) -> Any:
        vector = ir.Constant(_DOUBLES, ir.Undefined)
        for lane in range(LANES):
            vector = builder.insert_element(vector, args[0], ir.Constant(ir.IntType(32), lane))
        return vector

    return _VECTOR(types.float64), build


@intrinsic
def fma(_context: Any, _x: Any, _y: Any, _z: Any) -> Any:
    """``x * y + z``, fused where the processor can."""
    return _VECTOR(_VECTOR, _VECTOR, _VECTOR), lambda _c, b, _s, args: _call(b, "fmuladd", args)


@intrinsic
def magnitude(_context: Any, _x: Any) -> Any:
    """Absolute values."""
    return _VECTOR(_VECTOR), lambda _c, builder, _s, args: _call(builder, "fabs", args)


def _binary(emit: Callable[..., Any]) -> Any:
    @intrinsic
    def apply(_context: Any, _x: Any, _y: Any) -> Any:
        return _VECTOR(_VECTOR, _VECTOR), lambda _c, builder, _s, args: emit(builder, *args)

    return apply


# Both give their second argument where the first is NaN.
larger = _binary(lambda builder, x, y: builder.select(builder.fcmp_ordered(">", x, y), x, y))
smaller = _binary(lambda builder, x, y: builder.select(builder.fcmp_ordered("<", x, y), x, y))


def _define(function: Any, emit: Callable[..., Any]) -> None:
    """Give vectors an operator. With `overload`, Numba would compile a function for each."""

    @type_callable(function)
    def result_type(_context: Any) -> Any:
        return lambda x, y: _VECTOR if x == y == _VECTOR else None

    lower_builtin(function, _VECTOR, _VECTOR)(lambda _c, builder, _s, args: emit(builder, *args))


_define(operator.add, ir.IRBuilder.fadd)
_define(operator.sub, ir.IRBuilder.fsub)
_define(operator.mul, ir.IRBuilder.fmul)
_define(operator.truediv, ir.IRBuilder.fdiv)


@intrinsic
def either(_context: Any, _x: Any, _y: Any) -> Any:
    """The odds of at least one of two events, ``(1 + x)(1 + y) - 1``, without cancelling."""

    def build(_c: Any, builder: Any, _s: Any, args: Any) -> Any:
        x, y = args
        return _call(
            builder, "fmuladd", [x, builder.fadd(y, ir.Constant(_DOUBLES, [1.0] * LANES)), y]
        )

    return _VECTOR(_VECTOR, _VECTOR), build


@intrinsic
def accumulate(_context: Any, array: Any, _index: Any, _value: Any) -> Any:
    """Add to vector number `index` of an array."""

    def build(context: Any, builder: Any, _s: Any, args: Any) -> Any:
        address = _address(context, builder, array, *args[:2])
        builder.store(builder.fadd(builder.load(address, align=8), args[2]), address, align=8)

    return types.void(array, types.intp, _VECTOR), build


@intrinsic
def add_with_square(_context: Any, array: Any, _index: Any, _value: Any) -> Any:
    """Add a number and its square to pair number `index` of an array, in one store."""

    def build(context: Any, builder: Any, _s: Any, args: Any) -> Any:
        kind = ir.VectorType(ir.DoubleType(), 2)
        pair = ir.Constant(kind, ir.Undefined)
        for place, value in enumerate([args[2], builder.fmul(args[2], args[2])]):
            pair = builder.insert_element(pair, value, ir.Constant(ir.IntType(32), place))
        address = _address(context, builder, array, args[0], args[1], kind)
        builder.store(builder.fadd(builder.load(address, align=8), pair), address, align=8)

    return types.void(array, types.uint64, types.float64), build


@kernel
def vectors(count: int) -> Array:
    """Room for `count` vectors, aligned to cache lines."""
    spare = np.empty((count + 1) * LANES)
    skip = -(np.int64(spare.ctypes.data) // 8) % LANES
    return spare[skip : skip + count * LANES]
