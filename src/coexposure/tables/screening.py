"""Spot values that are probably codes or slips. They are reported, never changed."""

import math
import re
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from coexposure.tables.columns import Categories, Column, fold
from coexposure.tables.notation import Array, Mask, as_number
from coexposure.tables.table import counted_rows
from coexposure.tables.variable import Variable
from coexposure.words import counted, listed

Locate = Callable[[int], str]

# As 77, 888 and 9999 are, and 97, 9998 or 999.9, which other surveys prefer.
_HIGH_CODES = frozenset(
    float(text)
    for n in range(1, 7)
    for digit in "789"
    for text in (digit * n + digit, "9" * n + digit, "9" * (n + 1) + ".9")
)
_LOW_CODES = frozenset({-9.0, *(-code for code in _HIGH_CODES)})
# Beside the answers to a question, which run to 5 or 6, these are codes too.
_SHORT_CODES, _SHORT_LOW_CODES = frozenset({7.0, 8.0, 9.0}), frozenset(-np.arange(1.0, 9))
# The largest share of refusals, and that of a 7 or an 8 alone, which is often a real category.
_MOST_REFUSALS, _MOST_OF_A_LONE_CODE = 0.2, 0.02
# An amount that has so many rows just below a skipped value has no thin tail there.
_COMMON = 20
_NO_ANSWER = re.compile(
    r"(?:\d+\W+)?(?:refus(?:ed|al)|(?:refused|declined|prefer not) to (?:answer|say|state)|"
    r"(?:do(?:es)?|did) ?n\W?o?t know|dk(?= ?/)|unknown|missing|no (?:answer|response)|"
    r"not (?:ascertained|answered|stated|known|reported))(?: ?[/,;(].*| or .*)?"
)
_DECLARE = "a code for a missing value, declare it with na_values"
# How many times the width of the rest a value must lie beyond them. Logged columns are skewed.
_FAR, _FAR_IF_LOGGED = 30.0, 100.0
# The width of fewer different values than this says little about what is plausible.
_FEWEST_VALUES = 5


def screen(variable: Variable, values: Array, locate: Locate) -> list[str]:
    """Warnings about a column of finite amounts in the user's units."""
    codes = [] if variable.is_date else codes_among(values)
    warnings = [code_warning(variable.name, code, values == code, locate) for code in codes]
    plain = np.where(np.isin(values, codes), np.nan, values) if codes else values
    return warnings + far_values(variable, plain, locate)


def code_warning(name: str, code: float, coded: Mask, locate: Locate) -> str:
    return (
        f"{name} is {code:.10g} in {counted_rows(coded, locate)}, apart from its other values. If "
        f"that is {_DECLARE} (--na-values)."
    )


def screen_answers(
    name: str, column: Column, rows: NDArray[np.intp], locate: Locate, is_identifier: bool = False
) -> list[str]:
    """A warning if, in these rows of the table, a label or a category's number means no answer."""
    labels = {code: text for code, text in column.labels if _NO_ANSWER.fullmatch(fold(text))}
    if isinstance(column, Categories):
        codes = column.codes[rows]
        numbers = np.array([*map(as_number, column.levels)], dtype=float)
        apart = []
        if not np.isnan(own := numbers[codes[codes >= 0]]).any():
            apart = codes_among(own, math.inf if is_identifier else 1)
        marks = {
            level: codes == k
            for k, level in enumerate(column.levels)
            if level in labels or numbers[k] in apart or _NO_ANSWER.fullmatch(fold(level))
        }
    else:
        marks = {code: column.values[rows] == float(code) for code in labels}
    if not (found := [value for value, marked in marks.items() if marked.any()]):
        return []
    shown = (f"{value} ({labels[value]!r})" if value in labels else repr(value) for value in found)
    coded = np.any(list(marks.values()), axis=0)
    return [
        f"{name} is {listed(shown, 'or')} in {counted(int(coded.sum()), 'row')} (first in "
        f"{locate(int(rows[np.argmax(coded)]))}), which is taken as a value like any other. If "
        f'that is {_DECLARE} (--na-values "{name}={",".join(found)}").'
    ]


def far_values(variable: Variable, values: Array, locate: Locate) -> list[str]:
    """Warnings about values that leap away from the rest. Any NaN is passed over."""
    factor = _FAR_IF_LOGGED if variable.log else _FAR
    if _is_compact(values, factor):
        return []
    ordered, warnings = np.sort(values[~np.isnan(values)]), []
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


def _is_compact(values: Array, factor: float) -> bool:
    """Whether no value can be far, as most columns show without being sorted.

    Two values inside the quartiles bound the width of the rest from below.
    """
    some = np.sort(values[:: 1 + len(values) // 1000])
    low, high = some[len(some) // 3], some[2 * len(some) // 3]
    outside = min(np.count_nonzero(values <= low), np.count_nonzero(values >= high))
    reach = max(np.fmax.reduce(values) - high, low - np.fmin.reduce(values))
    return bool(outside > len(values) // 4 + 2 and reach <= factor * (high - low))


def codes_among(values: Array, common: float = _COMMON) -> list[float]:
    """The usual codes at either end of the values, if they stand apart from the rest.

    They come in families, as 77 and 99 do. 7, 8 and 9 count only where a value below them is
    skipped although the one before that has `common` rows.
    """
    ends = (np.fmin.reduce(values, initial=np.inf), np.fmax.reduce(values, initial=-np.inf))
    if ends[0] not in _LOW_CODES | _SHORT_LOW_CODES and ends[1] not in _HIGH_CODES | _SHORT_CODES:
        return []
    distinct, counts = np.unique(values, return_counts=True)
    found: list[float] = []
    for sign, codes in ((-1, _LOW_CODES | _SHORT_LOW_CODES), (1, _HIGH_CODES | _SHORT_CODES)):
        kept = ~np.isin(distinct, found)
        inward, sizes = distinct[kept][::-sign], counts[kept][::-sign]
        run = int(np.argmin(np.r_[np.isin(inward[: len(codes)], list(codes)), False]))
        apart = (k for k in range(run, 0, -1) if _stand_apart(inward, sizes, k, common))
        found += inward[: next(apart, 0)].tolist()
    return found


def _stand_apart(inward: Array, sizes: np.ndarray, count: int, common: float) -> bool:
    """Whether so many of the distinct values, which run from one end, are apart from the others."""
    if len(rest := inward[count:]) < 2:
        return False
    code, coded, width = inward[count - 1], sizes[:count].sum(), abs(rest[0] - rest[-1])
    gap, are_answers = abs(code - rest[0]), not (rest % 1).any() and rest.min() >= 0
    if code in _SHORT_CODES | _SHORT_LOW_CODES:
        # Answers are numbered one by one, although two codes speak for themselves.
        are_numbered = rest.min() <= 1 and (count > 1 or width == len(rest) - 1)
        most = _MOST_OF_A_LONE_CODE if count == 1 and code in (7, 8) else _MOST_REFUSALS
        is_scale = inward[0] == -rest.max()  # as from −2 to 2
        is_apart = gap > 1 and sizes[count] >= common and not is_scale
        return bool(are_answers and are_numbered and is_apart and coded <= most * sizes.sum())
    if code < 0 <= rest.min():
        return True
    return bool(gap > width / 2 if coded > 1 else are_answers and gap > 3 * width)


def _first_far(ordered: Array, factor: float) -> int | None:
    """Where, in the top quarter of the rows, the values leap by `factor` times the width so far."""
    low = start = len(ordered) // 10
    for _ in range(_FEWEST_VALUES - 1):
        start = int(np.searchsorted(ordered, ordered[start], side="right"))
        if start == len(ordered):
            return None
    start = max(start, 3 * len(ordered) // 4 - 1)
    leaps = np.diff(ordered[start:]) > factor * (ordered[start:-1] - ordered[low])
    return start + int(np.argmax(leaps)) + 1 if leaps.any() else None
