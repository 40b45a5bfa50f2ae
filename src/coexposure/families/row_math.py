"""exp, log and log Φ of one number, written so that a compiled loop over them is quick.

The C library's take several times as long, one row at a time. These are within 1e-13 of them. They
are plain Python until a fit compiles a family's likelihood, so importing them loads no compiler.
"""

import math
from typing import Any

import numpy as np
from scipy import special

_LOG_2_HIGH, _LOG_2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_EXP = tuple(1 / math.factorial(k) for k in range(11, -1, -1))
_ATANH = tuple(2 / k for k in range(17, 0, -2))
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
# The pieces of log Φ cover the numbers within ±REACH, and there are so many to a unit.
REACH, _PIECES = 32.0, 32
# Adding this rounds a place on their grid, and leaves the piece's number in the low bits.
_ROUNDER = 2.0**52 + REACH * _PIECES
# The asymptotic series of x Φ(−x) / φ(x), in 1 / x².
_MILLS = (945.0, -105.0, 15.0, -3.0, 1.0)


def _quintics() -> np.ndarray:
    """The coefficients (pieces, 6) that interpolate log Φ at each piece's Chebyshev nodes."""
    centres = np.arange(-REACH * _PIECES, REACH * _PIECES + 1)
    nodes = np.polynomial.chebyshev.chebpts1(6) / 2
    values = special.log_ndtr((centres + nodes[:, None]) / _PIECES)
    return np.linalg.solve(np.vander(nodes, increasing=True), values).T.copy()


_QUINTICS = _quintics()


def horner(coefficients: tuple[float, ...], x: float) -> float:
    total = 0.0
    for coefficient in coefficients:
        total = total * x + coefficient
    return total


def exp(x: float) -> float:
    """The exponential of x within ±700: a power of two, times Taylor's series of the rest."""
    x = min(max(x, -700.0), 700.0)
    k = np.floor(x / _LOG_2_HIGH + 0.5)
    bits: Any = np.float64(k + (2.0**52 + 1023)).view(np.int64) << 52
    return np.int64(bits).view(np.float64) * horner(_EXP, x - k * _LOG_2_HIGH - k * _LOG_2_LOW)


def log(x: float) -> float:
    """The log of a positive x: its exponent, and 2 atanh((m − 1) / (m + 1)) of the rest m."""
    bits: Any = np.float64(x).view(np.int64)
    k = (bits - _ROOT_HALF_BITS) >> 52
    m: Any = np.int64(bits - (k << 52)).view(np.float64)
    s = (m - 1) / (m + 1)
    return np.int32(k) * math.log(2) + s * horner(_ATANH, s * s)


def softplus(x: float) -> float:
    """The softplus function, log(1 + exp(x))."""
    return max(x, 0.0) + log(1 + exp(-abs(x)))


def near_log_ndtr(x: float) -> float:
    """The log of Φ(x) within ±REACH: a quintic about the nearest point of a grid."""
    rounded = x * _PIECES + _ROUNDER
    bits: Any = np.float64(rounded).view(np.uint64)
    c, t = _QUINTICS[bits & np.uint64(0xFFFF)], x * _PIECES - (rounded - _ROUNDER)
    return c[0] + t * (c[1] + t * (c[2] + t * (c[3] + t * (c[4] + t * c[5]))))


def log_ndtr(x: float) -> float:
    """The log of Φ(x), by an asymptotic series in the tail.

    A vectorised loop computes every branch for every row, so it should call `near_log_ndtr`.
    """
    if abs(x) < REACH:
        return near_log_ndtr(x)
    if x > 0:
        return 0.0
    ratio = 1 - horner(_MILLS, 1 / (x * x)) / (x * x)
    return log(ratio / (-x * math.sqrt(2 * math.pi))) - x * x / 2


FUNCTIONS = (horner, exp, log, softplus, near_log_ndtr, log_ndtr)
