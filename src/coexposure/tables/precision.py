"""Undo what storage did to numbers: single precision, and the zero of SAS transport files.

Both are judged from the values and not from their type, since they survive conversion to double
precision and to text.
"""

import numpy as np
from numpy.typing import NDArray

from coexposure.tables.notation import Array

# The least number of IBM's floating point, which pandas.read_sas gives for a zero.
_SAS_ZERO = 16.0**-65
_QUIET_BIT = np.uint64(1 << 51)
_FIRST_ROWS = 100
_POWERS = np.array([float(10**k) for k in range(61)])
# Single precision keeps every decimal of this many digits, and most with one more.
_SAFE_DIGITS = 6


def as_recorded(name: str, values: Array) -> tuple[Array, tuple[str, ...]]:
    """The numbers that were entered, and notes on what changed. `values` is never written to."""
    notes = []
    gaps = np.isnan(values)
    # R's NA is a signalling NaN, and numpy warns of any arithmetic with one.
    if not np.all(values[gaps].view(np.uint64) & _QUIET_BIT):
        values = np.where(gaps, np.nan, values)
    tiny = np.flatnonzero((values > 0) & (values < 1e-70))
    if len(tiny) and np.allclose(values[tiny], _SAS_ZERO, rtol=1e-3, atol=0):
        values = values.copy()
        values[tiny] = 0
        notes.append(
            f"In {name}, 5.4e-79 is read as zero: pandas.read_sas gives that for the zeros of a "
            "SAS transport file."
        )
    with np.errstate(over="ignore", invalid="ignore"):
        rows = _single_rows(values)
    if len(rows) and np.any(
        (decimals := _decimals(values[rows], _SAFE_DIGITS + 1)) != values[rows]
    ):
        values = values.copy()
        values[rows] = decimals
        notes.append(
            f"In {name}, numbers of single precision are read as the decimals that they stand "
            "for, as 0.69999999 stands for 0.7."
        )
    return values, tuple(notes)


def _single_rows(values: Array) -> NDArray[np.intp]:
    """The rows whose fractions have been through single precision."""
    first = values[:_FIRST_ROWS]
    if _printed_singles(first[_has_fraction(first)]):
        rows = np.flatnonzero(_has_fraction(values))
        if _printed_singles(values[rows]):
            return rows
    errors = values - values.astype(np.float32)
    errors /= values
    rows = np.flatnonzero((errors <= 1e-14) & (errors >= -1e-14))  # R writes 15 digits.
    rows = rows[_has_fraction(values[rows])]
    # Fractions such as 1/256 are exact in any precision, and leave the last bits empty.
    return rows if np.any(values[rows].astype(np.float32).view(np.uint32) & 0xFF) else rows[:0]


def _has_fraction(values: Array) -> NDArray[np.bool_]:
    return np.abs(values - np.rint(values)) > 0


def _printed_singles(values: Array) -> bool:
    """Whether the values are short decimals in single precision, written to 8 digits or more."""
    if not len(values):
        return True
    half_digit = 0.501e-7 * 10 ** np.floor(np.log10(np.abs(values)))
    if not np.all(np.abs(values - values.astype(np.float32)) <= half_digit):
        return False
    distinct = np.unique(values)
    short = _decimals(distinct, _SAFE_DIGITS, np.nan)
    # A whole number is exact in single precision, so it is never printed with a fraction.
    return bool(np.all(np.diff(short) > 0) and np.all(short % 1 > 0))


def _decimals(values: Array, most_digits: int, otherwise: float | None = None) -> Array:
    """The shortest decimal of each as a single, if it is short enough; else the value itself."""
    singles, sizes = values.astype(np.float32), np.floor(np.log10(np.abs(values)))
    found = values if otherwise is None else np.full(len(values), otherwise)
    for digits in range(most_digits, _SAFE_DIGITS - 1, -1):
        scale = _POWERS[np.clip(digits - 1 - sizes, 0, 60).astype(int)]
        decimals = np.rint(singles * scale) / scale
        found = np.where((decimals.astype(np.float32) == singles) & (singles != 0), decimals, found)
    return found
