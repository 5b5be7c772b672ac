"""A SIMD value for Numba that holds one number from each of WIDTH cells.

Numba's own vectoriser will not keep a tile of sums in registers, which small matrix products need.
Arrays are C-contiguous, and are addressed by row: row r is elements r·WIDTH to (r + 1)·WIDTH.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

WIDTH = 8

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_FUSE = ("contract",)

# With no runtime, a kernel cannot allocate, and passes arrays without counting references.
kernel = njit(cache=True, _nrt=False, error_model="numpy", fastmath={"contract"})
threaded = njit(cache=True, parallel=True)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


lanes = _Lanes()


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _element(context: Any, builder: Any, kind: Any, array: Any, offset: Any) -> Any:
    return builder.gep(context.make_array(kind)(context, builder, array).data, [offset])


def _row(context: Any, builder: Any, kind: Any, array: Any, row: Any) -> Any:
    address = _element(context, builder, kind, array, builder.mul(row, row.type(WIDTH)))
    return builder.bitcast(address, _VECTOR.as_pointer())


def _packed(builder: Any, scalars: list[Any]) -> Any:
    vector = ir.Constant(_VECTOR, ir.Undefined)
    for lane, scalar in enumerate(scalars):
        vector = builder.insert_element(vector, scalar, ir.IntType(32)(lane))
    return vector


def _as_lanes(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    return value if kind == lanes else _packed(builder, [context.cast(builder, value, kind, types.float64)] * WIDTH)


@intrinsic
def splat(typing: Any, value: Any) -> Any:
    return lanes(value), lambda context, builder, _, args: _as_lanes(context, builder, value, args[0])


@intrinsic
def scalar(typing: Any, array: Any, offset: Any) -> Any:
    """The element at a flat offset, with no check for a negative index."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.load(_element(context, builder, array, *args))

    return array.dtype(array, types.intp), generate


@intrinsic
def load(typing: Any, array: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.load(_row(context, builder, array, *args), align=8)

    return lanes(array, types.intp), generate


@intrinsic
def store(typing: Any, array: Any, row: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        builder.store(args[2], _row(context, builder, array, *args[:2]), align=8)
        return context.get_dummy_value()

    return types.none(array, types.intp, lanes), generate


@intrinsic
def offsets(typing: Any, array: Any, row: Any) -> Any:
    """A row of an integer array, held in registers for `gather`."""
    result = types.UniTuple(types.intp, WIDTH)

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        first = _element(context, builder, array, args[0], builder.mul(args[1], args[1].type(WIDTH)))
        items = [builder.load(builder.gep(first, [args[1].type(lane)])) for lane in range(WIDTH)]
        return context.make_tuple(builder, result, [context.cast(builder, i, array.dtype, types.intp) for i in items])

    return result(array, types.intp), generate


@intrinsic
def gather(typing: Any, array: Any, starts: Any, row: Any) -> Any:
    """For each lane, the element `row` rows after its own flat offset in `starts`."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        first = _element(context, builder, array, args[0], builder.mul(args[2], args[2].type(WIDTH)))
        places = cgutils.unpack_tuple(builder, args[1])
        return _packed(builder, [builder.load(builder.gep(first, [place])) for place in places])

    return lanes(array, starts, types.intp), generate


def _elementwise(name: str) -> Any:
    @intrinsic
    def function(typing: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
            signature = ir.FunctionType(_VECTOR, [_VECTOR])
            return builder.call(
                cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v{WIDTH}f64"), args
            )

        return lanes(lanes), generate

    return function


def _binary(emit: Callable[[Any, Any, Any], Any]) -> Any:
    """An operation on two values, of which one may be a plain number."""

    @intrinsic
    def function(typing: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return emit(
                builder, *(_as_lanes(context, builder, *pair) for pair in zip(signature.args, args, strict=True))
            )

        return lanes(left, right), generate

    return function


sqrt = _elementwise("sqrt")
larger = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
smaller = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))


def _overload_arithmetic(instruction: str, *operators: Any) -> None:
    function = _binary(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=_FUSE))

    def choose(left, right):  # type: ignore[no-untyped-def]  # Numba compares the two signatures
        return (lambda left, right: function(left, right)) if lanes in (left, right) else None

    for symbol in operators:
        overload(symbol)(choose)


_overload_arithmetic("fadd", operator.add, operator.iadd)
_overload_arithmetic("fsub", operator.sub, operator.isub)
_overload_arithmetic("fmul", operator.mul)
_overload_arithmetic("fdiv", operator.truediv)
