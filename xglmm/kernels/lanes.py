"""A number for each of `WIDTH` pixels, which a compiled kernel treats as one number.

A kernel over many small matrices is written as for one pixel, and each operation in it becomes
vector instructions. That is faster than loops over pixels, and far quicker to compile.

Lanes have + − * /, `abs`, `min`, `max` and `np.sqrt`, with each other and with plain numbers. A
comparison gives 1 or 0 in each lane. Only `interpolant` can be called from Python.

Numba's cache does not notice edits to this file: after one, delete the `__pycache__` beside it.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numpy.polynomial import Chebyshev, Polynomial

from xglmm.kernels._jit import inlined

# Four AVX2 registers: enough sums in flight to hide the latency of each.
WIDTH = 16

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INDICES = ir.VectorType(ir.IntType(32), WIDTH)
_ZEROS, _ONES = ir.Constant(_VECTOR, 0.0), ir.Constant(_VECTOR, 1.0)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _LanesType) -> None:
        super().__init__(manager, kind, _VECTOR)


_LANES = _LanesType()
# What the annotations of kernels call it.
Lanes = Any


def _typed_only(function: Callable[..., Any]) -> Any:
    """An intrinsic: `function` gets the types, and returns a signature and an emitter of code."""
    return intrinsic(function)


@_typed_only
def _as_lanes(typing: Any, array: Any) -> Any:
    """A contiguous float64 array whose last axis is `WIDTH` long, as an array of lanes."""
    result = types.Array(_LANES, array.ndim - 1, "C", aligned=False)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        source = context.make_array(array)(context, builder, arguments[0])
        view = context.make_array(result)(context, builder)
        context.populate_array(
            view,
            data=builder.bitcast(source.data, view.data.type),
            shape=cgutils.unpack_tuple(builder, source.shape)[:-1],
            strides=cgutils.unpack_tuple(builder, source.strides)[:-1],
            itemsize=8 * WIDTH,
            meminfo=source.meminfo,
        )
        context.nrt.incref(builder, result, view._getvalue())
        return view._getvalue()

    return result(array), emit


@_typed_only
def load(typing: Any, planes: Any, plane: Any, first: Any) -> Any:
    """`planes[plane, first : first + WIDTH]` of a contiguous float array; zeros past its end."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer, left = _locate(context, builder, planes, *arguments)
        kind = ir.VectorType(pointer.type.pointee, WIDTH)
        spare = cgutils.alloca_once(builder, kind)
        source = cgutils.alloca_once_value(builder, builder.bitcast(pointer, spare.type))
        with builder.if_then(builder.icmp_signed("<", left, left.type(WIDTH)), likely=False):
            builder.store(ir.Constant(kind, None), spare)
            cgutils.raw_memcpy(builder, spare, pointer, left, planes.dtype.bitwidth // 8)
            builder.store(spare, source)
        return builder.fpext(builder.load(builder.load(source), align=1), _VECTOR)

    return (_LANES(planes, types.intp, types.intp), emit) if planes.layout == "C" else None


@_typed_only
def store(typing: Any, planes: Any, plane: Any, first: Any, value: Any) -> Any:
    """The reverse of `load`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer, left = _locate(context, builder, planes, *arguments[:3])
        narrowed = builder.fptrunc(arguments[3], ir.VectorType(pointer.type.pointee, WIDTH))
        is_last = builder.icmp_signed("<", left, left.type(WIDTH))
        with builder.if_else(is_last, likely=False) as (partly, wholly):
            with partly:
                spare = cgutils.alloca_once_value(builder, narrowed)
                cgutils.raw_memcpy(builder, pointer, spare, left, planes.dtype.bitwidth // 8)
            with wholly:
                builder.store(narrowed, builder.bitcast(pointer, narrowed.type.as_pointer()), 1)

    signature = types.void(planes, types.intp, types.intp, _LANES)
    return (signature, emit) if planes.layout == "C" and planes.mutable else None


@_typed_only
def everywhere(typing: Any, number: Any) -> Any:
    """A plain number in each lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _vector(context, builder, number, arguments[0])

    return _LANES(number), emit


@_typed_only
def where(typing: Any, condition: Any, then: Any, otherwise: Any) -> Any:
    """As `np.where`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        test, *choices = _vectors(context, builder, signature, arguments)
        return builder.select(builder.fcmp_ordered("!=", test, _ZEROS), *choices)

    return _LANES(condition, then, otherwise), emit


@_typed_only
def anywhere(typing: Any, condition: Any) -> Any:
    """Whether any lane is other than zero."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered("!=", arguments[0], _ZEROS), ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(_LANES), emit


@inlined
def empty_lanes(*shape: int) -> np.ndarray:
    return _as_lanes(np.empty((*shape, WIDTH)))


def interpolant(function: Callable[..., Any], degree: int, lowest: float = -1) -> np.ndarray:
    """The coefficients, highest first, of a polynomial that follows `function` up to 1."""
    series = Chebyshev.interpolate(function, degree, (lowest, 1))
    return series.convert(kind=Polynomial).coef[::-1].copy()


@inlined
def polynomial(coefficients: np.ndarray, x: Lanes) -> Lanes:
    total = everywhere(0)
    for i in range(len(coefficients)):
        total = total * x + coefficients[i]
    return total


def _locate(context: Any, builder: Any, kind: Any, planes: Any, plane: Any, first: Any) -> Any:
    """The address of `planes[plane, first]`, and how many values are left from there."""
    array = context.make_array(kind)(context, builder, planes)
    pointer = cgutils.get_item_pointer(context, builder, kind, array, [plane, first])
    return pointer, builder.sub(builder.extract_value(array.shape, 1), first)


def _vector(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if kind == _LANES:
        return value
    number = context.cast(builder, value, kind, types.float64)
    in_first = builder.insert_element(_ZEROS, number, _INDICES.element(0))
    return builder.shuffle_vector(in_first, _ZEROS, ir.Constant(_INDICES, None))


def _vectors(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    return [
        _vector(context, builder, *pair) for pair in zip(signature.args, arguments, strict=True)
    ]


def _define(function: Any, emit: Callable[..., Any], operands: int = 2) -> None:
    """Have `function` take lanes. `emit` gets the builder and the operands as vectors."""

    def result(*kinds: Any) -> Any:
        return _LANES if _LANES in kinds else None

    typer = (lambda a: result(a)) if operands == 1 else (lambda a, b: result(a, b))
    type_callable(function)(lambda context: typer)

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return emit(builder, *_vectors(context, builder, signature, arguments))

    mixed = [(_LanesType, types.Number), (types.Number, _LanesType)] if operands == 2 else []
    for kinds in [(_LanesType,) * operands, *mixed]:
        lower_builtin(function, *kinds)(lower)


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(sign, a, b), _ONES, _ZEROS)


def _choice(sign: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(sign, a, b), a, b)


def _instruction(name: str) -> Callable[..., Any]:
    def emit(builder: Any, operand: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64")
        return builder.call(function, [operand])

    return emit


_OPERATIONS: dict[Any, Callable[..., Any]] = {
    **dict.fromkeys([operator.add, operator.iadd], ir.IRBuilder.fadd),
    **dict.fromkeys([operator.sub, operator.isub], ir.IRBuilder.fsub),
    **dict.fromkeys([operator.mul, operator.imul], ir.IRBuilder.fmul),
    **dict.fromkeys([operator.truediv, operator.itruediv], ir.IRBuilder.fdiv),
    operator.lt: _comparison("<"),
    operator.le: _comparison("<="),
    operator.gt: _comparison(">"),
    operator.eq: _comparison("=="),
    min: _choice("<"),
    max: _choice(">"),
}
for _function, _emit in _OPERATIONS.items():
    _define(_function, _emit)
_define(operator.neg, ir.IRBuilder.fneg, operands=1)
_define(abs, _instruction("fabs"), operands=1)
_define(np.sqrt, _instruction("sqrt"), operands=1)
