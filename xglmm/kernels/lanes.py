"""A number for each of several pixels, which a compiled kernel treats as one number.

A kernel is written as for one pixel, and each operation in it becomes vector instructions. That is
faster than loops over pixels, and far quicker to compile. Lanes are `WIDTH` float64 values, or else
`SINGLES` float32 ones. The two kinds do not mix.

Lanes have + − * /, `abs`, `min`, `max`, `np.sqrt` and `np.floor`, with each other and with plain
numbers. A comparison gives 1 or 0 in each lane. Only `interpolant` can be called from Python.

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
WIDTH, SINGLES = 16, 32
_BYTES = 8 * WIDTH
_INTEGERS = ir.VectorType(ir.IntType(32), SINGLES)
# Of a float32: the bits below its exponent, and what is added to that.
_MANTISSA, _BIAS = ir.Constant(_INTEGERS, 23), ir.Constant(_INTEGERS, 127)


class _LanesType(types.Type):
    def __init__(self, number: Any, element: Any) -> None:
        self.number, self.width = number, 8 * _BYTES // number.bitwidth
        self.vector = ir.VectorType(element, self.width)
        super().__init__(f"lanes_of_{number}")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _LanesType) -> None:
        super().__init__(manager, kind, kind.vector)


_DOUBLES = _LanesType(types.float64, ir.DoubleType())
_SINGLES = _LanesType(types.float32, ir.FloatType())
# What the annotations of kernels call either.
Lanes = Any


def _typed_only(function: Callable[..., Any]) -> Any:
    """An intrinsic: `function` gets the types, and returns a signature and an emitter of code."""
    return intrinsic(function)


def _allocator(kind: _LanesType) -> Any:
    def empty(typing: Any, shape: Any) -> Any:
        is_tuple = isinstance(shape, types.BaseTuple)
        result = types.Array(kind, len(shape) if is_tuple else 1, "C", aligned=False)

        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            sizes = cgutils.unpack_tuple(builder, arguments[0]) if is_tuple else arguments
            strides = [context.get_constant(types.intp, _BYTES)]
            for size in reversed(sizes):
                strides.insert(0, builder.mul(strides[0], size))
            # A vector that straddles two cache lines takes twice as long to load.
            memory = context.nrt.meminfo_alloc_aligned(builder, strides[0], 64)
            array = context.make_array(result)(context, builder)
            data = builder.bitcast(context.nrt.meminfo_data(builder, memory), array.data.type)
            context.populate_array(
                array, data=data, shape=sizes, strides=strides[1:], itemsize=_BYTES, meminfo=memory
            )
            return array._getvalue()

        return result(types.UniTuple(types.intp, len(shape)) if is_tuple else types.intp), emit

    return _typed_only(empty)


def _loader(kind: _LanesType) -> Any:
    def load(typing: Any, planes: Any, plane: Any, first: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            pointer, left = _locate(context, builder, planes, *arguments)
            stored = ir.VectorType(pointer.type.pointee, kind.width)
            spare = cgutils.alloca_once(builder, stored)
            source = cgutils.alloca_once_value(builder, builder.bitcast(pointer, spare.type))
            is_last = builder.icmp_signed("<", left, left.type(kind.width))
            with builder.if_then(is_last, likely=False):
                builder.store(ir.Constant(stored, None), spare)
                cgutils.raw_memcpy(builder, spare, pointer, left, planes.dtype.bitwidth // 8)
                builder.store(spare, source)
            return builder.fpext(builder.load(builder.load(source), align=1), kind.vector)

        return (kind(planes, types.intp, types.intp), emit) if planes.layout == "C" else None

    return _typed_only(load)


def _spreader(kind: _LanesType) -> Any:
    def spread(typing: Any, number: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return _vector(context, builder, kind, number, arguments[0])

        return kind(number), emit

    return _typed_only(spread)


# An array of lanes, of a length or a shape.
empty_lanes, empty_singles = _allocator(_DOUBLES), _allocator(_SINGLES)
# `load(planes, plane, first)` is `planes[plane, first : first + WIDTH]` of a contiguous float
# array, with zeros past its end.
load, load_singles = _loader(_DOUBLES), _loader(_SINGLES)
# A plain number in each lane.
everywhere, singles = _spreader(_DOUBLES), _spreader(_SINGLES)


@_typed_only
def store(typing: Any, planes: Any, plane: Any, first: Any, value: Any) -> Any:
    """The reverse of `load`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer, left = _locate(context, builder, planes, *arguments[:3])
        narrowed = builder.fptrunc(arguments[3], ir.VectorType(pointer.type.pointee, value.width))
        is_last = builder.icmp_signed("<", left, left.type(value.width))
        with builder.if_else(is_last, likely=False) as (partly, wholly):
            with partly:
                spare = cgutils.alloca_once_value(builder, narrowed)
                cgutils.raw_memcpy(builder, pointer, spare, left, planes.dtype.bitwidth // 8)
            with wholly:
                builder.store(narrowed, builder.bitcast(pointer, narrowed.type.as_pointer()), 1)

    signature = types.void(planes, types.intp, types.intp, value)
    return (signature, emit) if planes.layout == "C" and planes.mutable else None


@_typed_only
def from_row(typing: Any, row: Any, first: Any) -> Any:
    """As `load_singles`, from a float32 vector that is known to go on far enough."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_within(context, builder, row, *arguments), align=1)

    return _SINGLES(row, types.intp), emit


@_typed_only
def to_row(typing: Any, row: Any, first: Any, value: Any) -> Any:
    """The reverse of `from_row`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _within(context, builder, row, *arguments[:2]), align=1)

    return types.void(row, types.intp, _SINGLES), emit


@_typed_only
def where(typing: Any, condition: Any, then: Any, otherwise: Any) -> Any:
    """As `np.where`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        test, *choices = _vectors(context, builder, signature, arguments)
        return builder.select(builder.fcmp_ordered("!=", test, test.type(0.0)), *choices)

    return condition(condition, then, otherwise), emit


@_typed_only
def anywhere(typing: Any, condition: Any) -> Any:
    """Whether any lane is other than zero."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        tests = builder.fcmp_ordered("!=", arguments[0], condition.vector(0.0))
        bits = builder.bitcast(tests, ir.IntType(condition.width))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(condition), emit


@_typed_only
def across(typing: Any, value: Any) -> Any:
    """The sum over the lanes, as a float64."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        total, half = arguments[0], value.width // 2
        while half:
            ends = ir.VectorType(ir.IntType(32), half)
            halves = (ends(list(range(first, first + half))) for first in (0, half))
            total = builder.fadd(*(builder.shuffle_vector(total, total, at) for at in halves))
            half //= 2
        return builder.fpext(builder.extract_element(total, ir.IntType(32)(0)), ir.DoubleType())

    return types.float64(value), emit


def _shuffler(order: np.ndarray) -> Any:
    def shuffle(typing: Any, first: Any, second: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            halves = map(_INTEGERS, order.reshape(2, -1).tolist())
            pair = [builder.shuffle_vector(*arguments, half) for half in halves]
            return context.make_tuple(builder, signature.return_type, pair)

        return types.UniTuple(_SINGLES, 2)(_SINGLES, _SINGLES), emit

    return _typed_only(shuffle)


# From two runs of singles to the values at their even and their odd places, and back.
unzipped = _shuffler(np.arange(2 * SINGLES).reshape(-1, 2).T)
zipped = _shuffler(np.arange(2 * SINGLES).reshape(2, -1).T)


@_typed_only
def _power_of_two(typing: Any, whole: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        exponent = builder.add(builder.fptosi(arguments[0], _INTEGERS), _BIAS)
        return builder.bitcast(builder.shl(exponent, _MANTISSA), _SINGLES.vector)

    return _SINGLES(_SINGLES), emit


@_typed_only
def _exponent(typing: Any, positive: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        exponent = builder.lshr(builder.bitcast(arguments[0], _INTEGERS), _MANTISSA)
        return builder.sitofp(builder.sub(exponent, _BIAS), _SINGLES.vector)

    return _SINGLES(_SINGLES), emit


def interpolant(function: Callable[..., Any], degree: int, lowest: float = -1) -> np.ndarray:
    """The coefficients, highest first, of a polynomial that follows `function` up to 1."""
    series = Chebyshev.interpolate(function, degree, (lowest, 1))
    return series.convert(kind=Polynomial).coef[::-1].copy()


@inlined
def polynomial(coefficients: np.ndarray, x: Lanes) -> Lanes:
    total = coefficients[0] * x + coefficients[1]
    for i in range(2, len(coefficients)):
        total = total * x + coefficients[i]
    return total


# Each is good to float32's rounding.
_TWO_TO_THE = interpolant(np.exp2, 5, lowest=0)
_LOG_OF_ONE_PLUS = interpolant(np.log1p, 8, lowest=0)
_LOG_2 = float(np.log(2))


@inlined
def exp(x: Lanes) -> Lanes:
    """Of singles up to 80. Below −80 it stays at that."""
    x = max(x, -80) * (1 / _LOG_2)
    return polynomial(_TWO_TO_THE, x - np.floor(x)) * _power_of_two(np.floor(x))


@inlined
def log(x: Lanes) -> Lanes:
    """Of singles above 1e-37."""
    exponent = _exponent(x)
    return _LOG_2 * exponent + polynomial(_LOG_OF_ONE_PLUS, x * _power_of_two(-exponent) - 1)


def _locate(context: Any, builder: Any, kind: Any, planes: Any, plane: Any, first: Any) -> Any:
    """The address of `planes[plane, first]`, and how many values are left from there."""
    array = context.make_array(kind)(context, builder, planes)
    pointer = cgutils.get_item_pointer(context, builder, kind, array, [plane, first])
    return pointer, builder.sub(builder.extract_value(array.shape, 1), first)


def _within(context: Any, builder: Any, kind: Any, row: Any, first: Any) -> Any:
    data = context.make_array(kind)(context, builder, row).data
    return builder.bitcast(builder.gep(data, [first]), _SINGLES.vector.as_pointer())


def _vector(context: Any, builder: Any, lanes: _LanesType, kind: Any, value: Any) -> Any:
    if kind == lanes:
        return value
    number, zeros = context.cast(builder, value, kind, lanes.number), lanes.vector(None)
    in_first = builder.insert_element(zeros, number, ir.IntType(32)(0))
    return builder.shuffle_vector(in_first, zeros, ir.VectorType(ir.IntType(32), lanes.width)(None))


def _vectors(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    if signature.return_type == _DOUBLES:
        # These kernels loop over the few entries of a matrix. Unrolling that only slows compiling.
        builder.function.attributes.add("optsize")
    pairs = zip(signature.args, arguments, strict=True)
    return [_vector(context, builder, signature.return_type, *pair) for pair in pairs]


def _define(function: Any, emit: Callable[..., Any], operands: int = 2) -> None:
    """Have `function` take lanes. `emit` gets the builder and the operands as vectors."""

    def result(*kinds: Any) -> Any:
        found = {kind for kind in kinds if isinstance(kind, _LanesType)}
        return found.pop() if len(found) == 1 else None

    typer = (lambda a: result(a)) if operands == 1 else (lambda a, b: result(a, b))
    type_callable(function)(lambda context: typer)

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return emit(builder, *_vectors(context, builder, signature, arguments))

    mixed = [(_LanesType, types.Number), (types.Number, _LanesType)] if operands == 2 else []
    for kinds in [(_LanesType,) * operands, *mixed]:
        lower_builtin(function, *kinds)(lower)


def _comparison(sign: str) -> Callable[..., Any]:
    def emit(builder: Any, a: Any, b: Any) -> Any:
        return builder.select(builder.fcmp_ordered(sign, a, b), a.type(1.0), a.type(0.0))

    return emit


def _choice(sign: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(sign, a, b), a, b)


def _instruction(name: str) -> Callable[..., Any]:
    def emit(builder: Any, operand: Any) -> Any:
        kind, width = ir.FunctionType(operand.type, [operand.type]), operand.type.count
        full_name = f"llvm.{name}.v{width}f{8 * _BYTES // width}"
        return builder.call(
            cgutils.get_or_insert_function(builder.module, kind, full_name), [operand]
        )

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
_define(np.floor, _instruction("floor"), operands=1)
