"""Spot values that are probably codes or slips. They are reported, never changed."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from coexposure.tables.variable import Variable
from coexposure.words import counted

_CODES = frozenset(
    {-9.0, -99.0, 99.0}
    | {sign * float(digit * n) for sign in (1, -1) for digit in "789" for n in range(3, 8)}
)
# How many times the width of the rest a value must lie beyond them. Logged columns are skewed.
_FAR, _FAR_IF_LOGGED = 30.0, 100.0
# The width of fewer different values than this says little about what is plausible.
_FEWEST_VALUES = 5


def screen(
    variable: Variable, values: NDArray[np.float64], locate: Callable[[int], str]
) -> list[str]:
    """Warnings about a column of finite values in the user's units."""
    ordered = np.sort(values)
    warnings = []
    # Codes come in families, as 777 and 999 do.
    while not variable.is_date and (code := _code(ordered)) is not None:
        coded = values == code
        warnings.append(
            f"{variable.name} is {code:.0f} in {counted(int(coded.sum()), 'row')} (first in "
            f"{locate(int(np.argmax(coded)))}), apart from its other values. If that is "
            "a code for a missing value, declare it with na_values (--na-values)."
        )
        ordered = ordered[ordered != code]
    factor = _FAR_IF_LOGGED if variable.log else _FAR
    for sign, rising in ((1, ordered), (-1, -ordered[::-1])):
        first = _first_far(rising, factor)
        if first is not None:
            far = (sign * values >= rising[first]) & (sign * values <= rising[-1])
            furthest, end = (variable.written(sign * rising[k], 7) for k in (-1, first - 1))
            warnings.append(
                f"{variable.name} has {counted(int(far.sum()), 'value')} far from the rest (first "
                f"in {locate(int(np.argmax(far)))}), reaching {furthest} where the "
                f"others end at {end}. Check for a slip or a change of "
                "units; where (--where) can leave such rows out."
            )
    return warnings


def _code(ordered: NDArray[np.float64]) -> float | None:
    """The least or the greatest value, if it is a usual code and stands apart from the rest."""
    for end in (0, -1):
        code = float(ordered[end])
        if code not in _CODES:
            continue
        rest = ordered[ordered != code]
        if not len(rest) or rest[0] == rest[-1]:
            continue
        repeated = len(ordered) - len(rest) > 1
        if code < 0 <= rest[0] or (repeated and abs(code - rest[end]) > (rest[-1] - rest[0]) / 2):
            return code
    return None


def _first_far(ordered: NDArray[np.float64], factor: float) -> int | None:
    """Where, in the top quarter of the rows, the values leap by `factor` times the width so far."""
    low = start = len(ordered) // 10
    for _ in range(_FEWEST_VALUES - 1):
        start = int(np.searchsorted(ordered, ordered[start], side="right"))
        if start == len(ordered):
            return None
    start = max(start, 3 * len(ordered) // 4 - 1)
    leaps = np.diff(ordered[start:]) > factor * (ordered[start:-1] - ordered[low])
    return start + int(np.argmax(leaps)) + 1 if leaps.any() else None
