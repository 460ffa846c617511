"""Short vectors of doubles as a numba type.

numba's auto-vectoriser gives up on the kernels' long loop bodies, so they use vectors outright.
LLVM maps them onto whatever instructions the CPU has.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, overload, register_model

from twistviz.compute._quadrature.constants import LANES, MOMENTS

# Callers leave out the typing context, which numba's stubs do not know.
intrinsic: Any = extending.intrinsic

Lanes = Any  # for annotations: a Vector of LANES doubles, which exists only in compiled code

_DOUBLE, _INT32, _INT64 = ir.DoubleType(), ir.IntType(32), ir.IntType(64)
ALL_LANES = (1 << LANES) - 1


class Vector(types.Type):
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(f"twistviz.Vector({width})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, ir.VectorType(_DOUBLE, vector.width))


def _constant(values: list[Any], kind: Any = _DOUBLE) -> Any:
    return ir.Constant(ir.VectorType(kind, len(values)), values)


def _splat(builder: Any, value: Any, width: int) -> Any:
    first = builder.insert_element(_constant([0.0] * width), value, _INT32(0))
    return builder.shuffle_vector(first, first, _constant([0] * width, _INT32))


def _call(builder: Any, name: str, *values: Any) -> Any:
    vector = values[0].type
    signature = ir.FunctionType(vector, [vector] * len(values))
    function = cgutils.get_or_insert_function(
        builder.module, signature, f"llvm.{name}.v{vector.count}f64"
    )
    return builder.call(function, values)


def _lanewise(emit: Callable[..., Any], *arguments: Any) -> Any:
    """Type and generate an operation whose arguments are vectors or numbers to broadcast."""
    vector = next((kind for kind in arguments if isinstance(kind, Vector)), Vector(LANES))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vectors = [
            value
            if kind == vector
            else _splat(builder, context.cast(builder, value, kind, types.float64), vector.width)
            for kind, value in zip(signature.args, values, strict=True)
        ]
        return emit(builder, *vectors)

    return vector(*arguments), generate


def _unary(emit: Callable[..., Any]) -> Any:
    return intrinsic(lambda context, a: _lanewise(emit, a))


def _binary(emit: Callable[..., Any]) -> Any:
    return intrinsic(lambda context, a, b: _lanewise(emit, a, b))


def _arithmetic(symbols: tuple[Any, Any], instruction: str) -> None:
    operation = _binary(lambda ir_, a, b: getattr(ir_, instruction)(a, b, flags=("contract",)))

    def implement(a: Any, b: Any) -> Any:
        if isinstance(a, Vector) or isinstance(b, Vector):
            return lambda a, b: operation(a, b)
        return None

    for symbol in symbols:
        overload(symbol, strict=False, jit_options={"forceinline": True})(implement)


_arithmetic((operator.add, operator.iadd), "fadd")
_arithmetic((operator.sub, operator.isub), "fsub")
_arithmetic((operator.mul, operator.imul), "fmul")
_arithmetic((operator.truediv, operator.itruediv), "fdiv")

full = _unary(lambda builder, a: a)
negate = _unary(lambda builder, a: builder.fneg(a))
sqrt = _unary(lambda builder, a: _call(builder, "sqrt", a))
absolute = _unary(lambda builder, a: _call(builder, "fabs", a))
nearest = _unary(lambda builder, a: _call(builder, "rint", a))
with_sign = _binary(lambda builder, a, b: _call(builder, "copysign", a, b))
minimum = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
maximum = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))


@intrinsic
def if_less(context: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    def emit(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", a, b), then, otherwise)

    return _lanewise(emit, a, b, then, otherwise)


def _reduction(combine: Callable[..., Any]) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector, width = values[0], signature.args[0].width
        while width > 1:
            width //= 2
            halves = (_constant(list(range(i, i + width)), _INT32) for i in (0, width))
            vector = combine(builder, *(builder.shuffle_vector(vector, vector, h) for h in halves))
        return builder.extract_element(vector, _INT32(0))

    return intrinsic(lambda context, a: (types.float64(a), generate))


total = _reduction(lambda builder, a, b: builder.fadd(a, b))
largest = _reduction(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
smallest = _reduction(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))


def _pointer(context: Any, builder: Any, signature: Any, values: Any, width: int) -> Any:
    kind, index_kinds = signature.args[:2]
    array = context.make_array(kind)(context, builder, values[0])
    if isinstance(index_kinds, types.Integer):
        item = builder.gep(array.data, [context.cast(builder, values[1], index_kinds, types.intp)])
        return builder.bitcast(item, ir.VectorType(_DOUBLE, width).as_pointer())
    indices = [
        context.cast(builder, index, index_kind, types.intp)
        for index, index_kind in zip(
            cgutils.unpack_tuple(builder, values[1]), index_kinds, strict=True
        )
    ]
    indices += [context.get_constant(types.intp, 0)] * (kind.ndim - len(indices))
    item = cgutils.get_item_pointer(context, builder, kind, array, indices)
    return builder.bitcast(item, ir.VectorType(_DOUBLE, width).as_pointer())


def _loader(width: int) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_pointer(context, builder, signature, values, width), align=8)

    return intrinsic(lambda context, array, index: (Vector(width)(array, index), generate))


# The index is a flat offset, or a tuple whose missing axes start at 0. Nothing is bounds-checked.
load, load_moments = _loader(LANES), _loader(MOMENTS)


@intrinsic
def store(context: Any, array: Any, index: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pointer = _pointer(context, builder, signature, values, vector.width)
        builder.store(values[2], pointer, align=8)

    return types.none(array, index, vector), generate


def _item_loader(kind: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = _pointer(context, builder, signature, values, 1)
        return builder.load(builder.bitcast(pointer, context.get_data_type(kind).as_pointer()))

    return intrinsic(lambda context, array, index: (kind(array, index), generate))


# array[index] without the test for a negative index: as a number, and as `store_index` left it.
scalar, stored_index = _item_loader(types.float64), _item_loader(types.int64)


@intrinsic
def store_index(context: Any, array: Any, index: Any, vector: Any) -> Any:
    """Whole numbers, in a form that `stored_index` reads without a conversion."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        wholes = builder.fptosi(values[2], ir.VectorType(_INT32, LANES))
        wholes = builder.zext(wholes, ir.VectorType(_INT64, LANES))
        pointer = _pointer(context, builder, signature, values, LANES)
        builder.store(wholes, builder.bitcast(pointer, wholes.type.as_pointer()), align=8)

    return types.none(array, index, vector), generate


@intrinsic
def lanes_below(context: Any, vector: Any, limit: Any) -> Any:
    """A bit for each lane that is at most `limit`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        below = builder.fcmp_ordered("<=", values[0], _splat(builder, values[1], LANES))
        return builder.zext(builder.bitcast(below, ir.IntType(LANES)), _INT64)

    return types.int64(vector, types.float64), generate


@intrinsic
def transpose(context: Any, array: Any, index: Any) -> Any:
    """Exchange the lanes and the rows of LANES consecutive vectors, in place."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        first = _pointer(context, builder, signature, values, LANES)
        pointers = [builder.gep(first, [_INT32(i)]) for i in range(LANES)]
        rows = [builder.load(pointer, align=8) for pointer in pointers]
        for bit in (1 << i for i in range(LANES.bit_length() - 1)):
            lows = [LANES + lane - bit if lane & bit else lane for lane in range(LANES)]
            orders = _constant(lows, _INT32), _constant([i + bit for i in lows], _INT32)
            rows = [
                builder.shuffle_vector(rows[i & ~bit], rows[i | bit], orders[bool(i & bit)])
                for i in range(LANES)
            ]
        for pointer, row in zip(pointers, rows, strict=True):
            builder.store(row, pointer, align=8)

    return types.none(array, index), generate


@intrinsic
def shifted_in(context: Any, below: Any, vector: Any) -> Any:
    """The last lane of `below`, then all but the last of `vector`."""
    order = _constant(list(range(LANES - 1, 2 * LANES - 1)), _INT32)
    return _lanewise(lambda builder, a, b: builder.shuffle_vector(a, b, order), below, vector)


def _shifted(builder: Any, vector: Any, places: int) -> Any:
    order = [i - places if i >= places else MOMENTS for i in range(MOMENTS)]
    return builder.shuffle_vector(vector, _constant([0.0] * MOMENTS), _constant(order, _INT32))


def _doubling(builder: Any, u: Any) -> list[tuple[int, Any]]:
    """(1, u), (2, u²), (4, u⁴), ... with the powers broadcast."""
    steps = []
    for bit in range(MOMENTS.bit_length() - 1):
        steps.append((1 << bit, _splat(builder, u, MOMENTS)))
        u = builder.fmul(u, u)
    return steps


@intrinsic
def powers(context: Any, u: Any) -> Any:
    """1, u, u², ..."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = _constant([1.0] * MOMENTS)
        for places, power in _doubling(builder, values[0]):
            used = _constant([bool(k & places) for k in range(MOMENTS)], ir.IntType(1))
            result = builder.select(used, builder.fmul(result, power), result)
        return result

    return Vector(MOMENTS)(types.float64), generate


@intrinsic
def slopes(context: Any, vector: Any) -> Any:
    """The derivatives of `powers`, from the powers themselves."""

    def emit(builder: Any, vector: Any) -> Any:
        return builder.fmul(
            _shifted(builder, vector, 1), _constant(list(map(float, range(MOMENTS))))
        )

    return _lanewise(emit, vector)


@intrinsic
def difference(context: Any, vector: Any, u: Any) -> Any:
    """Divided differences of the powers, with one more node at u. Nothing is subtracted.

    Their generating function gains a factor t/(1 − ut) = t (1 + ut)(1 + u²t²)(1 + u⁴t⁴)...
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = _shifted(builder, values[0], 1)
        for places, power in _doubling(builder, values[1]):
            result = _call(builder, "fmuladd", power, _shifted(builder, result, places), result)
        return result

    return vector(vector, types.float64), generate
