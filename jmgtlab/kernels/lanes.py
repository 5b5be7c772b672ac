"""SIMD values for Numba. `Lanes` holds one number from each cell of a batch, and `Rows` points to a run of them.

    u = rows(field, batch)
    u[node] = 2.0 * u[node] + u[node + 1]

Numba's own vectoriser will not keep a tile of sums in registers, which small matrix products need. Arrays are
C-contiguous, no index is checked, and a plain number takes the precision of the lanes that it meets.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

ROW_BYTES = 64
FUSE = ("contract",)
_INT32 = ir.IntType(32)


class Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype, self.width = dtype, 8 * ROW_BYTES // dtype.bitwidth
        self.vector = ir.VectorType(ir.FloatType() if dtype.bitwidth == 32 else ir.DoubleType(), self.width)
        super().__init__(name=f"Lanes({dtype})")


class Rows(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.lanes = Lanes(dtype)
        super().__init__(name=f"Rows({dtype})")


@register_model(Lanes)
@register_model(Rows)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, kind.vector if isinstance(kind, Lanes) else kind.lanes.vector.as_pointer())


def shuffle(builder: Any, first: Any, second: Any, places: Any) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INT32, len(places)), list(places)))


def broadcast(builder: Any, vector: Any, number: Any) -> Any:
    empty = ir.Constant(vector, ir.Undefined)
    return shuffle(builder, builder.insert_element(empty, number, _INT32(0)), empty, [0] * vector.count)


def _as_lanes(context: Any, builder: Any, lanes: Lanes, kind: Any, value: Any) -> Any:
    return value if kind == lanes else broadcast(builder, lanes.vector, context.cast(builder, value, kind, lanes.dtype))


def _call(builder: Any, name: str, result: Any, *arguments: Any, flags: tuple[str, ...] = ()) -> Any:
    vector = arguments[-1].type
    suffix = f"v{vector.count}f{8 * ROW_BYTES // vector.count}"
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.{suffix}")
    return builder.call(function, arguments, fastmath=flags)


def address(context: Any, builder: Any, kind: Any, array: Any, first_index: Any) -> Any:
    """Of array[first_index, 0, …]."""
    parts = context.make_array(kind)(context, builder, array)
    return cgutils.pointer_add(builder, parts.data, builder.mul(first_index, builder.extract_value(parts.strides, 0)))


@intrinsic
def rows(typing: Any, array: Any, index: Any) -> Any:
    """The rows of array[index]."""
    result = Rows(array.dtype)

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.bitcast(address(context, builder, array, *args), result.lanes.vector.as_pointer())

    return result(array, types.intp), generate


@intrinsic
def _skip(typing: Any, start: Any, count: Any) -> Any:
    return start(start, types.intp), lambda _, builder, __, args: builder.gep(args[0], [args[1]])


@intrinsic
def _load(typing: Any, start: Any, row: Any) -> Any:
    return start.lanes(start, types.intp), lambda _, builder, __, args: builder.load(
        builder.gep(args[0], [args[1]]), align=4
    )


@intrinsic
def _store(typing: Any, start: Any, row: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        lanes = _as_lanes(context, builder, start.lanes, value, args[2])
        builder.store(lanes, builder.gep(args[0], [args[1]]), align=4)
        return context.get_dummy_value()

    return types.none(start, types.intp, value), generate


@intrinsic
def numbers(typing: Any, start: Any) -> Any:
    """The same memory one number at a time, for work on a single cell: row r, lane l is at r·width + l."""
    result = types.CPointer(start.lanes.dtype)
    return result(start), lambda context, builder, _, args: builder.bitcast(args[0], context.get_value_type(result))


@intrinsic
def zero(typing: Any, like: Any) -> Any:
    """In the precision of an array."""
    result = Lanes(like.dtype)
    return result(like), lambda *_: ir.Constant(result.vector, None)


def _elementwise(name: str) -> Any:
    @intrinsic
    def function(typing: Any, value: Any) -> Any:
        return value(value), lambda _, builder, __, args: _call(builder, name, value.vector, *args)

    return function


def _reduction(name: str) -> Any:
    @intrinsic
    def function(typing: Any, value: Any) -> Any:
        def generate(_: Any, builder: Any, __: Any, args: Any) -> Any:
            number = value.vector.element
            start, flags = ([number(0)], ("reassoc",)) if name == "fadd" else ([], ("nnan",))
            return _call(builder, f"vector.reduce.{name}", number, *start, *args, flags=flags)

        return value.dtype(value), generate

    return function


def _binary(emit: Callable[[Any, Any, Any], Any]) -> Any:
    """An operation on two values, of which one may be a plain number."""

    @intrinsic
    def function(typing: Any, left: Any, right: Any) -> Any:
        lanes = left if isinstance(left, Lanes) else right

        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            pairs = zip(signature.args, args, strict=True)
            return emit(builder, *(_as_lanes(context, builder, lanes, *pair) for pair in pairs))

        return lanes(left, right), generate

    return function


sqrt, magnitude = _elementwise("sqrt"), _elementwise("fabs")
total, greatest = _reduction("fadd"), _reduction("fmax")
# Each gives its second argument if either is NaN.
larger = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
smaller = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))


def _overload_arithmetic(instruction: str, *operators: Any) -> None:
    function = _binary(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=FUSE))

    def choose(left, right):  # type: ignore[no-untyped-def]  # Numba compares the two signatures
        if isinstance(left, Rows) and instruction == "fadd":
            return lambda left, right: _skip(left, right)
        applies = isinstance(left, Lanes) or isinstance(right, Lanes)
        return (lambda left, right: function(left, right)) if applies else None

    for symbol in operators:
        overload(symbol)(choose)


_overload_arithmetic("fadd", operator.add, operator.iadd)
_overload_arithmetic("fsub", operator.sub, operator.isub)
_overload_arithmetic("fmul", operator.mul, operator.imul)
_overload_arithmetic("fdiv", operator.truediv)


@overload(operator.getitem)
def _get(start, row):  # type: ignore[no-untyped-def]
    return (lambda start, row: _load(start, row)) if isinstance(start, Rows) else None


@overload(operator.setitem)
def _set(start, row, value):  # type: ignore[no-untyped-def]
    return (lambda start, row, value: _store(start, row, value)) if isinstance(start, Rows) else None
