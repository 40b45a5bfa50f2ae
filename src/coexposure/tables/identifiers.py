"""Codes and identifiers that look like numbers, and that only their text tells apart."""

import re
from dataclasses import replace

import numpy as np

from coexposure.tables.columns import Categories, Column, Numbers, as_categories, recode
from coexposure.tables.notation import TableContext
from coexposure.words import listed

# From here on, a float cannot hold every whole number.
TOO_LONG = 2.0**53
# Programs write an exponent with a sign or after a decimal mark, so 1E2 is a code.
_WITH_LETTER = re.compile("[0-9]+[eE][0-9]+")
_CODE = re.compile("-?[0-9]+(?:[eE][0-9]+)?")
_PADDING = re.compile(r"^\+|^-(?=0)|[.,]0*$")
_MOST_CODES = 1000


def spelled_apart(column: Column) -> Categories | None:
    """A level for each spelling of a column of numbers, if the numbers would merge or alter some.

    Whole numbers that are written both as 1 and as 1.0 are just numbers.
    """
    if not isinstance(column, Numbers) or column.spelled is None:
        return None
    text, values = spellings(column)
    if np.any(np.abs(values) >= TOO_LONG):  # With a decimal mark, the last digits are lost already.
        return text if is_identifier(text) else None
    distinct = len(np.unique(values))
    if distinct < len(values) and not np.any(values != np.rint(values)):
        merged = len({_PADDING.sub("", level) for level in text.levels}) > distinct
    else:
        merged = distinct < len(values)
    return text if merged or any(map(_WITH_LETTER.fullmatch, text.levels)) else None


def is_identifier(text: Categories) -> bool:
    """Whether no spelling has a decimal mark or a signed exponent, as a measurement's would."""
    return all(map(_CODE.fullmatch, text.levels))


def spellings(column: Numbers) -> tuple[Categories, np.ndarray]:
    """The column as it is written, in increasing order, and each level's number."""
    assert column.spelled is not None
    text, rows = column.spelled(), np.flatnonzero(~column.gaps)
    used, first = np.unique(text.codes[rows], return_index=True)
    values = column.values[rows[first]]
    order = np.lexsort((np.array(text.levels, dtype=object)[used].astype(str), values))
    places = np.full(len(text.levels), -1, dtype=np.intp)
    places[used[order]] = np.arange(len(order))
    codes = recode(np.where(column.gaps, -1, text.codes), places)
    return Categories(codes, tuple(text.levels[k] for k in used[order])), values[order]


def as_codes(name: str, column: Column) -> Categories:
    """The column as categories, with a note wherever one number is written in several ways."""
    apart = spelled_apart(column)
    found = apart or as_categories(column)
    verdict = "different categories. If they are one, write them alike" if apart else "one category"
    return replace(found, notes=(*column.notes, *_spellings_note(name, column, verdict)))


def for_frame(name: str, column: Column) -> Column:
    """Identifiers as text, and other numbers with a note if they were codes that now merge."""
    if not isinstance(column, Numbers) or column.spelled is None:
        return column
    start = column.values[~column.gaps][: 5 * _MOST_CODES]
    whole = not np.any(start != np.rint(start))
    if not whole and len(np.unique(start)) > _MOST_CODES:
        return column
    apart = spelled_apart(column)
    if apart and is_identifier(apart):
        return replace(apart, context=TableContext(frozenset))
    verdict = "one number. If they are different codes, give the file itself to Study"
    notes = _spellings_note(name, column, verdict) if apart else []
    return replace(column, notes=(*column.notes, *notes))


def _spellings_note(name: str, column: Column, verdict: str) -> list[str]:
    if not isinstance(column, Numbers) or column.spelled is None:
        return []
    text, values = spellings(column)
    repeated = values[1:][values[1:] == values[:-1]]
    if not len(repeated):
        return []
    shown = listed(repr(text.levels[k]) for k in np.flatnonzero(values == repeated[0]))
    return [f"In {name}, spellings of a number, such as {shown}, are {verdict}."]
