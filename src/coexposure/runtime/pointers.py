"""Calling a likelihood from compiled code by its address, so that one sampler serves all families.

A likelihood is `f(eta, free, numbers, places, work) -> float`, the last three being matrices with a
column for each row of the study. A `call` is an array of whole numbers: the address of f's entry
point, the counts of rows and of free parameters, and the address and height of each matrix.
"""

import ctypes
import types
from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from coexposure.runtime.compiled import entry_point, inner, vectorised

_ADDRESS = numba.int64
Entry = ctypes.CFUNCTYPE(ctypes.c_double, *[ctypes.c_int64] * 3)


def new_call(entry: Any, free: int, matrices: tuple[np.ndarray, ...]) -> np.ndarray:
    """The `call` of a likelihood. It holds addresses, so the entry and matrices must outlive it."""
    where = [number for one in matrices for number in (one.ctypes.data, len(one))]
    address = ctypes.cast(entry, ctypes.c_void_p).value
    return np.array([address, matrices[0].shape[1], free, *where], dtype=np.int64)


@intrinsic
def _call(_: Any, *arguments: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address, *rest = (builder.extract_value(values[0], k) for k in range(4))
        kind = ir.FunctionType(ir.DoubleType(), [ir.IntType(64)] * 3)
        return builder.call(builder.inttoptr(address, kind.as_pointer()), rest)

    return numba.float64(numba.types.StarArgTuple.from_types(arguments)), generate


@intrinsic
def _pointer(_: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], context.get_value_type(numba.types.voidptr))

    return numba.types.voidptr(address), generate


@inner
def call_likelihood(call: np.ndarray, eta: np.ndarray, free: np.ndarray) -> float:
    """Evaluate the log likelihood that `call` points to, from compiled code."""
    where = np.int64(call.ctypes.data), np.int64(eta.ctypes.data), np.int64(free.ctypes.data)
    return _call(call[0], where[0], where[1], where[2])


def _entry(at_call: int, at_eta: int, at_free: int) -> float:
    """The pattern of an entry point. Each has a `likelihood` of its own among its globals."""
    pointer: Any = _pointer
    call = numba.carray(pointer(at_call), 9, np.int64)
    return likelihood(  # type: ignore[name-defined]  # noqa: F821
        numba.carray(pointer(at_eta), call[1], np.float64),
        numba.carray(pointer(at_free), call[2], np.float64),
        numba.carray(pointer(call[3]), (call[4], call[1]), np.float64),
        numba.carray(pointer(call[5]), (call[6], call[1]), np.int64),
        numba.carray(pointer(call[7]), (call[8], call[1]), np.float64),
    )


@cache
def compiled_entry(likelihood: Callable[..., float]) -> Any:
    """The likelihood's entry point, compiled."""
    entry = types.FunctionType(_entry.__code__, {**globals(), "likelihood": vectorised(likelihood)})
    entry.__qualname__ = likelihood.__qualname__
    compiled = entry_point(entry, numba.float64(*[_ADDRESS] * 3), likelihood.__module__)
    own: Any = Entry(compiled.address)
    own.code = compiled  # The machine code lives as long as this does.
    return own


def python_entry(
    likelihood: Callable[[np.ndarray, np.ndarray], float], rows: int, free: int
) -> Any:
    """An entry point that takes the GIL, for a likelihood of η and the free parameters."""

    def entry(_: int, at_eta: int, at_free: int) -> float:
        return likelihood(_array(at_eta, rows), _array(at_free, free))

    return Entry(entry)


def _array(address: int, count: int) -> np.ndarray:
    return np.ctypeslib.as_array((ctypes.c_double * count).from_address(address))
