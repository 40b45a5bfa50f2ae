"""exp, log and log Φ of one number, written so that a compiler can vectorise loops over them.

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
_BEND = 4.0


def _mills(s: Any) -> Any:
    """Mills's ratio as exp(a²/2) Φ(−a) / t, where t = 4 / (4 + a) and s = 2t − 1."""
    t = (s + 1) / 2
    return special.erfcx((_BEND / t - _BEND) / math.sqrt(2)) / 2 / t


# In two halves, since a compiler does not unroll a longer loop.
_SERIES = np.polynomial.chebyshev.cheb2poly(np.polynomial.chebyshev.chebinterpolate(_mills, 19))
_EVEN, _ODD = (tuple(_SERIES[start::2][::-1]) for start in range(2))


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


def log_ndtr(x: float) -> float:
    """The log of Φ(x), from a Chebyshev series of Mills's ratio."""
    t = _BEND / (_BEND + abs(x))
    s, half = 2 * t - 1, -0.5 * x * x
    ratio = t * (horner(_EVEN, s * s) + s * horner(_ODD, s * s))
    upper = 1 - ratio * exp(half)
    return log(ratio if x < 0 else upper) + (half if x < 0 else 0.0)


FUNCTIONS = (horner, exp, log, softplus, log_ndtr)
