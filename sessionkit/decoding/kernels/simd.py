"""Eight float64 values side by side, for the kernels.

Bits must not depend on the processor, so the kernels use no BLAS, no libm and no fastmath. Left to itself
the compiler then vectorises little. These operations say outright what runs in parallel: eight channels or
features, never the terms of one sum. Each lane gets plain IEEE arithmetic, whatever the register width.

Nothing here checks bounds. Arrays are C-contiguous float64, and their last axis is `padded`.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending
from numba.core import cgutils, types
from numba.extending import models, overload, register_model

LANES = 8
intrinsic: Callable[[Callable[..., Any]], Any] = extending.intrinsic
_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_INTEGERS = ir.VectorType(ir.IntType(64), LANES)
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD


def padded(count: int) -> int:
    return -(-count // LANES) * LANES


def zeros(*shape: int) -> np.ndarray:
    """Zeros with the last axis padded, starting on a cache line, since a load across two costs double."""
    full = (*shape[:-1], padded(shape[-1]))
    size = 1
    for length in full:
        size *= length
    spare = np.zeros(size + LANES)
    skip = -spare.ctypes.data % 64 // 8
    return spare[skip : skip + size].reshape(full)


def pad(values: np.ndarray) -> np.ndarray:
    result = zeros(*values.shape)
    result[..., : values.shape[-1]] = values
    return result


class _Lanes(types.Type):
    pass


_lanes = _Lanes("Lanes")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _DOUBLES)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind, index_kinds = signature.args[:2]
    array = context.make_array(kind)(context, builder, arguments[0])
    parts = zip(cgutils.unpack_tuple(builder, arguments[1]), index_kinds, strict=True)
    index = [context.cast(builder, part, part_kind, types.intp) for part, part_kind in parts]
    return builder.bitcast(
        cgutils.get_item_pointer(context, builder, kind, array, index), _DOUBLES.as_pointer()
    )


def _is_plain(array: Any) -> bool:
    return bool(array.dtype == types.float64 and array.layout == "C")


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """The eight values from `array[index]` on."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return (_lanes(array, index), build) if _is_plain(array) else None


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)

    return (types.void(array, index, _lanes), build) if _is_plain(array) else None


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """One value in every lane."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(_DOUBLES(ir.Undefined), arguments[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))

    return _lanes(types.float64), build


@intrinsic
def if_within(_: Any, value: Any, limit: Any, then: Any, otherwise: Any) -> Any:
    """`then` where −limit ≤ value ≤ limit; `otherwise` elsewhere, and for NaN."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        size = builder.and_(builder.bitcast(arguments[0], _INTEGERS), _INTEGERS([2**63 - 1] * LANES))
        inside = builder.fcmp_ordered("<=", builder.bitcast(size, _DOUBLES), arguments[1])
        return builder.select(inside, arguments[2], arguments[3])

    return _lanes(_lanes, _lanes, _lanes, _lanes), build


@intrinsic
def split(_: Any, value: Any) -> Any:
    """A positive, normal value as (m, e) with value = m · 2^e and √½ ≤ m < √2."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits, shift = builder.bitcast(arguments[0], _INTEGERS), _INTEGERS([52] * LANES)
        exponent = builder.ashr(builder.sub(bits, _INTEGERS([_SQRT_HALF_BITS] * LANES)), shift)
        mantissa = builder.bitcast(builder.sub(bits, builder.shl(exponent, shift)), _DOUBLES)
        return context.make_tuple(
            builder, signature.return_type, (mantissa, builder.sitofp(exponent, _DOUBLES))
        )

    return types.UniTuple(_lanes, 2)(_lanes), build


def _define(sign: Callable[..., Any], instruction: str) -> None:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        return _lanes(_lanes, _lanes), lambda _, builder, __, pair: getattr(builder, instruction)(*pair)

    overload(sign)(lambda a, b: (lambda a, b: apply(a, b)) if a == _lanes and b == _lanes else None)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
