"""Eight float64 values that a kernel treats as one number.

Numba does not vectorise short fixed loops, so kernels that carry several maps side by
side say so with this type. LLVM lowers it to whatever vector unit the machine has.
`load` and `store` address a C-contiguous array in rows of LANES values: by the row's number or,
if the last axis has that length, by a tuple of the other indices.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias, cast

from llvmlite import ir
from numba import extending, types

LANES = 8
# Only compiled code ever holds one.
Lanes: TypeAlias = Any
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_intrinsic = cast(Callable[[Callable[..., Any]], Callable[..., Any]], extending.intrinsic)
_extending: Any = extending


class _LanesType(types.Type):
    pass


_LANES: Any = cast(Any, _LanesType)("Lanes")


def _model(manager: Any, lanes_type: Any) -> Any:
    return _extending.models.PrimitiveModel(manager, lanes_type, _VECTOR)


_extending.register_model(_LanesType)(_model)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array_type, index_type = signature.args[:2]
    array = context.make_array(array_type)(context, builder, arguments[0])
    if isinstance(index_type, types.BaseTuple):
        row = context.get_constant(types.intp, 0)
        for axis, each_type in enumerate(signature.args[1].types):
            index = builder.extract_value(arguments[1], axis)
            row = builder.add(
                builder.mul(row, builder.extract_value(array.shape, axis)),
                context.cast(builder, index, each_type, types.intp),
            )
    else:
        row = context.cast(builder, arguments[1], index_type, types.intp)
    vector = ir.VectorType(context.get_value_type(array_type.dtype), LANES)
    return builder.gep(builder.bitcast(array.data, vector.as_pointer()), [row])


def _is_rows(array: Any) -> bool:
    return bool(array.dtype == types.float64 and array.layout == "C")


@_intrinsic
def load(_: Any, array: Any, row: Any) -> Any:
    """``load(array, row)``, from float64 or float32."""
    is_single = array.dtype == types.float32 and array.layout == "C"

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes = builder.load(_address(context, builder, signature, arguments), align=4)
        return builder.fpext(lanes, _VECTOR) if is_single else lanes

    return (_LANES(array, row), emit) if is_single or _is_rows(array) else None


@_intrinsic
def store(_: Any, array: Any, row: Any, lanes: Any) -> Any:
    """``store(array, row, lanes)``."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)

    return (types.void(array, row, lanes), emit) if _is_rows(array) else None


@_intrinsic
def prefetch(_: Any, array: Any, row: Any) -> Any:
    """``prefetch(array, row)``: start to bring a row into cache. It may lie beyond the array."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer, word = ir.IntType(8).as_pointer(), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer, word, word, word])
        function = builder.module.declare_intrinsic("llvm.prefetch", [pointer], kind)
        address = builder.bitcast(_address(context, builder, signature, arguments), pointer)
        builder.call(function, [address, word(0), word(3), word(1)])

    return types.void(array, row), emit


@_intrinsic
def splat(_: Any, value: Any) -> Any:
    """``splat(value)``: the same number in every lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.Constant(_VECTOR, None)
        for lane in range(LANES):
            vector = builder.insert_element(vector, arguments[0], ir.IntType(32)(lane))
        return vector

    return _LANES(types.float64), emit


@_intrinsic
def zero_where_negative(_: Any, test: Any, lanes: Any) -> Any:
    """``zero_where_negative(test, lanes)``."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        zero = ir.Constant(_VECTOR, None)
        return builder.select(builder.fcmp_ordered("<", arguments[0], zero), zero, arguments[1])

    return _LANES(test, lanes), emit


@_intrinsic
def where_positive(_: Any, test: Any, chosen: Any, other: Any) -> Any:
    """``where_positive(test, chosen, other)``. NaN is not positive."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        positive = builder.fcmp_ordered(">", arguments[0], ir.Constant(_VECTOR, None))
        return builder.select(positive, arguments[1], arguments[2])

    return _LANES(test, chosen, other), emit


def _define(operation: Callable[..., Any], instruction: str) -> None:
    @_intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return getattr(builder, instruction)(*arguments, flags=["contract"])

        return _LANES(left, right), emit

    def choose(left: Any, right: Any) -> Any:
        def implementation(left: Any, right: Any) -> Any:
            return apply(left, right)

        return implementation if left == right == _LANES else None

    _extending.overload(operation)(choose)


_define(operator.add, "fadd")
_define(operator.iadd, "fadd")
_define(operator.sub, "fsub")
_define(operator.isub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
