"""Arithmetic on 64 bytes of an array at once, for loops too short for the compiler to vectorise.

`load` gives `width(array)` neighbouring elements as one value, which the other functions combine
lane by lane. Their second argument may be a scalar, and integers count as unsigned. LLVM turns each
into whatever instructions the processor has. All but `padded` work only in compiled code.
"""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.cgutils import get_or_insert_function
from numba.extending import intrinsic, models, register_model

if TYPE_CHECKING:
    from numba.core.base import BaseContext
    from numba.core.datamodel import DataModelManager
    from numba.core.typing import Context, Signature

_BYTES = 64
_Operation: TypeAlias = Callable[[ir.IRBuilder, ir.Value, ir.Value], ir.Value]
_Typed: TypeAlias = "tuple[Signature, Callable[..., ir.Value]]"


def padded(array: np.ndarray, fill: int = 0) -> np.ndarray:
    """A copy whose rows are filled up to whole loads, and start where loads are fastest."""
    *rows, length = array.shape
    per_load = _BYTES // array.itemsize
    shape = (*rows, -(-length // per_load) * per_load)
    size = int(np.prod(shape))
    memory = np.full(size + per_load, fill, array.dtype)
    start = -memory.ctypes.data % _BYTES // array.itemsize
    copy = memory[start : start + size].reshape(shape)
    copy[..., :length] = array
    return copy


class _Lanes(types.Type):
    def __init__(self, dtype: types.Integer | types.Float) -> None:
        self.dtype = dtype
        self.count = 8 * _BYTES // dtype.bitwidth
        super().__init__(f"lanes({dtype})")


@register_model(_Lanes)
class _InRegisters(models.PrimitiveModel):
    def __init__(self, manager: "DataModelManager", lanes: _Lanes) -> None:
        element = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, lanes.count))


def _pointer(
    context: "BaseContext", builder: ir.IRBuilder, signature: "Signature", args: Sequence[ir.Value]
) -> ir.Value:
    """To the lanes of the array `args[0]` that start at `args[1]`."""
    array = signature.args[0]
    assert array.ndim == 1 and array.layout == "C"
    data = context.make_array(array)(context, builder, args[0]).data
    lanes = context.get_value_type(_Lanes(array.dtype))
    return builder.bitcast(builder.gep(data, [args[1]]), lanes.as_pointer())


@intrinsic
def width(context: "Context", array: types.Array) -> _Typed:
    return types.intp(array), lambda *_: ir.IntType(64)(_Lanes(array.dtype).count)


@intrinsic
def load(context: "Context", array: types.Array, start: types.Integer) -> _Typed:
    def generate(
        context: "BaseContext", builder: ir.IRBuilder, signature: "Signature", args: list[ir.Value]
    ) -> ir.Value:
        return builder.load(_pointer(context, builder, signature, args), align=1)

    return _Lanes(array.dtype)(array, types.intp), generate


@intrinsic
def store(context: "Context", array: types.Array, start: types.Integer, values: _Lanes) -> _Typed:
    def generate(
        context: "BaseContext", builder: ir.IRBuilder, signature: "Signature", args: list[ir.Value]
    ) -> ir.Value:
        builder.store(args[2], _pointer(context, builder, signature, args), align=1)
        return context.get_dummy_value()

    return types.none(array, types.intp, values), generate


@intrinsic
def least(context: "Context", values: _Lanes) -> _Typed:
    """Of integer lanes."""

    def generate(
        context: "BaseContext", builder: ir.IRBuilder, signature: "Signature", args: list[ir.Value]
    ) -> ir.Value:
        name = f"llvm.vector.reduce.umin.v{values.count}i{values.dtype.bitwidth}"
        kind = ir.FunctionType(args[0].type.element, [args[0].type])
        return builder.call(get_or_insert_function(builder.module, kind, name), args)

    return values.dtype(values), generate


def _lane_by_lane(operation: _Operation, result: types.Type | None = None) -> Callable[..., int]:
    """A function for compiled code. Without a `result` type, it gives lanes like its first."""

    def generate(
        context: "BaseContext", builder: ir.IRBuilder, signature: "Signature", args: list[ir.Value]
    ) -> ir.Value:
        (left, right), (lanes, other) = args, signature.args
        if not isinstance(other, _Lanes):
            scalar = context.cast(builder, right, other, lanes.dtype)
            in_first = builder.insert_element(left, scalar, ir.IntType(32)(0))
            all_first = ir.VectorType(ir.IntType(32), lanes.count)(None)
            right = builder.shuffle_vector(in_first, in_first, all_first)
        return operation(builder, left, right)

    @intrinsic
    def combine(context: "Context", left: _Lanes, right: types.Type) -> _Typed:
        return (left if result is None else result)(left, right), generate

    return combine


def _comparison(symbol: str) -> Callable[..., int]:
    """Its result has a bit for each lane, with the first lane lowest."""

    def compare(builder: ir.IRBuilder, left: ir.Value, right: ir.Value) -> ir.Value:
        holds = builder.icmp_unsigned(symbol, left, right)
        return builder.zext(builder.bitcast(holds, ir.IntType(left.type.count)), ir.IntType(64))

    return _lane_by_lane(compare, types.int64)


def _lesser(builder: ir.IRBuilder, left: ir.Value, right: ir.Value) -> ir.Value:
    return builder.select(builder.icmp_unsigned("<", left, right), left, right)


# Of integers.
bit_and, bit_or = _lane_by_lane(ir.IRBuilder.and_), _lane_by_lane(ir.IRBuilder.or_)
minimum = _lane_by_lane(_lesser)
where_below, where_equal = _comparison("<"), _comparison("==")
# Of floats.
add, subtract = _lane_by_lane(ir.IRBuilder.fadd), _lane_by_lane(ir.IRBuilder.fsub)
