"""Sixteen numbers at a time, for the kernels' loops that are too short for numba to vectorise well.

An array that is read or written in this way must be contiguous, and have room for whole lanes.
The compiler spreads them over as many of the processor's registers as they need.
"""

from typing import Any

import numba
from llvmlite import ir
from numba.core.cgutils import get_or_insert_function
from numba.extending import intrinsic, models, register_model

LANES = 16
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _LanesType(numba.types.Type):
    def __init__(self) -> None:
        super().__init__("lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_LANES = _LanesType()
_intrinsic: Any = intrinsic


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.bitcast(builder.gep(data, [values[1]]), _VECTOR.as_pointer())


def _shuffled(builder: Any, vector: Any, places: list[int]) -> Any:
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(places)), places)
    return builder.shuffle_vector(vector, vector, mask)


@_intrinsic
def load(_: Any, array: Any, start: Any) -> Any:
    """The lanes that begin at `start`, in an array of any numbers of eight bytes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=8)

    return _LANES(array, numba.int64), generate


@_intrinsic
def store(_: Any, array: Any, start: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature, values), align=8)

    return numba.void(array, numba.int64, _LANES), generate


@_intrinsic
def spread(_: Any, value: Any) -> Any:
    """One number in every lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = builder.insert_element(_VECTOR(ir.Undefined), values[0], ir.IntType(32)(0))
        return _shuffled(builder, first, [0] * LANES)

    return _LANES(numba.float64), generate


@_intrinsic
def times(_: Any, first: Any, second: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.fmul(*values)

    return _LANES(_LANES, _LANES), generate


@_intrinsic
def add_product(_: Any, sums: Any, first: Any, second: Any) -> Any:
    """sums + first × second, lane by lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
        fused = get_or_insert_function(builder.module, kind, f"llvm.fmuladd.v{LANES}f64")
        return builder.call(fused, [*values[1:], values[0]])

    return _LANES(_LANES, _LANES, _LANES), generate


@_intrinsic
def total(_: Any, lanes: Any) -> Any:
    """The sum of the lanes, by halves."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector, places = values[0], list(range(LANES))
        while half := len(places) // 2:
            halves = (_shuffled(builder, vector, part) for part in (places[:half], places[half:]))
            vector, places = builder.fadd(*halves), places[:half]
        return builder.extract_element(vector, ir.IntType(32)(0))

    return numba.float64(_LANES), generate
