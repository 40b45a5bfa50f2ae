"""How numbers are written: 1,234.5 with a decimal point, or 1.234,5 with a decimal comma."""

import math
import operator
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]

POINT, COMMA = ".", ","
OTHER_MARK = {POINT: COMMA, COMMA: POINT}

_SPACERS = " \u00a0\u2009\u202f'’"
_MINUSES = "[−–‒‐‑－]"
_CELLS_FOR_EVIDENCE = 10_000
COMPARISONS = {
    "<=": operator.le,
    ">=": operator.ge,
    "!=": operator.ne,
    "==": operator.eq,
    "=": operator.eq,
    "<": operator.lt,
    ">": operator.gt,
}


def _pattern(mark: str) -> str:
    grouped = f"[1-9][0-9]{{0,2}}(?:[{OTHER_MARK[mark]}{_SPACERS}][0-9]{{3}})+"
    digits = f"(?:(?:[0-9]+|{grouped})(?:[{mark}][0-9]*)?|[{mark}][0-9]+)"
    return f"(?i)^(?:[-+]|{_MINUSES})?(?:{digits}(?:e(?:[-+]|{_MINUSES})?[0-9]+)?|inf|infinity)$"


NUMBER = {mark: _pattern(mark) for mark in (POINT, COMMA)}
_ANY_NUMBER = re.compile(f"{NUMBER[POINT]}|{NUMBER[COMMA].removeprefix('(?i)')}")


@dataclass(frozen=True)
class TableContext:
    """What the rest of a table says about its cells.

    `marks()` gives the decimal marks that its columns show. It is called only in case of doubt.
    """

    marks: Callable[[], frozenset[str]]
    delimiter: str | None = None
    lines: NDArray[np.int64] | None = None


def matches(cells: pa.ChunkedArray, pattern: str) -> Mask:
    """Which cells match a regular expression. Gaps do not."""
    return np.asarray(pc.fill_null(pc.match_substring_regex(cells, pattern), False), dtype=bool)


def to_numbers(cells: pa.ChunkedArray, mark: str) -> Array:
    """The values of cells that all match `NUMBER[mark]`."""
    cells = pc.replace_substring_regex(cells, f"[+{OTHER_MARK[mark]}{_SPACERS}]", "")
    cells = pc.replace_substring_regex(cells, _MINUSES, "-")
    return np.asarray(pc.cast(pc.replace_substring(cells, COMMA, POINT), pa.float64()))


def decimal_marks(columns: Iterable[pa.ChunkedArray]) -> frozenset[str]:
    """The decimal marks that some mostly numeric column shows beyond doubt, as in 0,5 or 12.75."""
    marks = set()
    for column in columns:
        cells = pc.utf8_trim_whitespace(column.slice(0, _CELLS_FOR_EVIDENCE))
        point, comma = matches(cells, NUMBER[POINT]), matches(cells, NUMBER[COMMA])
        if 2 * np.sum(point | comma) < np.sum(matches(cells, "[0-9]")):
            continue
        only = {POINT: np.sum(point & ~comma), COMMA: np.sum(comma & ~point)}
        marks |= {mark for mark in only if only[mark] > only[OTHER_MARK[mark]]}
    return frozenset(marks)


def is_number(cell: str) -> bool:
    """Whether a cell is a number, with either decimal mark."""
    return _ANY_NUMBER.fullmatch(cell.strip()) is not None


def unlike_thousands(number: str) -> str:
    """A number's text with a further zero if it has three decimals, lest 1.234 be read as 1234."""
    return f"{number}0" if number[-4:-3] == POINT and "e" not in number else number


def as_number(text: str) -> float | None:
    """The number that a user has typed, or None if the text is none."""
    try:
        number = float(text.replace("−", "-"))
    except ValueError:
        return None
    return None if math.isnan(number) else number
