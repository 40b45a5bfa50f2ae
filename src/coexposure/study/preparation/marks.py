"""Read cells such as ND and <0.05, in an exposure or an expression, and word what they mean."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from coexposure.errors import InputError
from coexposure.tables.cells import FEWEST_MEASURED, mark_fault, parse_cells
from coexposure.tables.columns import Categories, Numbers
from coexposure.tables.limit_marks import is_mark, is_of_detection, is_of_quantitation
from coexposure.tables.notation import Array, Mask, TableContext, as_number, is_number
from coexposure.tables.table import Table
from coexposure.words import counted, listed

# A limit of quantitation is commonly two or three times that of detection.
_LEAST_LIMIT_RATIO = 1.5
_FEWEST_MARKS = 10
_LIMIT_CELL = re.compile(r"(?:<=?|≤|＜)\s*(.*)", re.DOTALL)


def limits_fault(table: Table, name: str, column: Categories, marks: Sequence[str]) -> str | None:
    """The error for measurements with marks such as ND, if their limit is not given, else None.

    A factor has no `fault` of its own. Beside a few whole numbers, which may be scores, a mark in
    it is a category.
    """
    numbers = [level for level in column.levels if is_number(level)]
    if not column.fault and len(numbers) < FEWEST_MEASURED and all(map(str.isdigit, numbers)):
        return None
    found = [code for code, level in enumerate(column.levels) if is_mark(level, marks)]
    if not (marked := np.isin(column.codes, found)).any():
        return None
    first = int(np.argmax(marked))
    cell = f"{column.levels[column.codes[first]]!r} ({table.locate(first)})"
    return column.fault or mark_fault(name, cell, marked)


class Bounds(NamedTuple):
    """A column's `numbers`, of which those that are written as `below` a limit are that limit.

    It is NaN for a mark such as ND. `marks` holds each such cell, and a gap for any other.
    """

    numbers: Numbers
    below: Mask
    marks: Categories

    def first_mark(self, rows: Mask) -> str:
        """The mark in the first of these rows, or an empty text if it has none."""
        return (*self.marks.levels, "")[self.marks.codes[np.argmax(rows)]]


def numbers_or_bounds(table: Table, name: str, role: str, marks: Sequence[str] = ()) -> Bounds:
    """Read numbers among which are cells such as `<0.05`, the usual marks and these `marks`."""
    column, found = table.column(name), list[str]()
    written, codes = np.zeros(table.rows, dtype=bool), np.full(table.rows, -1, dtype=np.intp)
    if isinstance(column, Categories):
        texts = list(column.levels)
        for code, level in enumerate(column.levels):
            if not is_number(level) and is_mark(level, marks):
                texts[code], codes[column.codes == code] = "", len(found)
                found.append(level)
            elif (bound := _LIMIT_CELL.fullmatch(level)) and is_number(bound[1]):
                texts[code] = bound[1]
        written = column.by_row(map(str.__ne__, texts, column.levels), gap=False)
    if isinstance(column, Categories) and written.any():
        numbers = _reread(table, name, role, column, texts)
    else:
        numbers = table.numbers(name, role)
    for mark in marks:  # A code such as -9
        if (number := as_number(mark)) is not None:
            codes[(numbers.values == number) & ~written] = len(found)
            found.append(mark)
    if found:
        numbers = replace(numbers, values=np.where(codes < 0, numbers.values, np.nan))
    return Bounds(numbers, written | (codes >= 0), Categories(codes, tuple(found)))


def _reread(table: Table, name: str, role: str, column: Categories, texts: list[str]) -> Numbers:
    """The column as numbers, with these texts for its levels."""
    cells = pa.array(texts).take(pa.array(column.codes, mask=column.gaps))
    context = replace(column.context or TableContext(frozenset), lines=table.lines)
    numbers = parse_cells(name, pa.chunked_array([cells]), context)
    if not isinstance(numbers, Numbers):
        raise InputError(
            numbers.fault
            or f"{name} holds text beside its limits, but {role} must be numeric. Correct the "
            "cells, declare them gaps with na_values (--na-values), or if they too mean below the "
            "limit, give them in Detection's marks (--limit-marks)."
        )
    return numbers


def marks_note(name: str, bounds: Bounds, rows: Mask) -> list[str]:
    """A note of how many cells of each mark these rows have."""
    levels = bounds.marks.levels
    counts = np.bincount(bounds.marks.codes[rows] + 1, minlength=len(levels) + 1)[1:]
    if not counts.any():
        return []
    each = [f"{mark!r} ({count:,})" for mark, count in zip(levels, counts, strict=True) if count]
    cells = counted(int(counts.sum()), "cell is", "cells are")
    return [f"In {name}, {cells} read as below the limit: {listed(each, most=len(each))}."]


def unknown_limit(name: str, mark: str, rows: str, given: float | str | None) -> str:
    """The error for marks without a limit. `given` is the column's entry in `limits`."""
    remedy = f"Give the limit with Detection(limits=) (--limits {name}=LIMIT)."
    if given is not None:
        remedy = f"Fill in {given}, which has a gap there, or give one number in limits (--limits)."
    return (
        f"{name} is written as below a limit, as {mark!r}, but the limit is not known in {rows}. "
        f"{remedy} If that text means not measured, declare it a gap with na_values (--na-values)."
    )


def two_limits_warning(
    name: str, bounds: Bounds, limits: Array, rows: Mask, lowest: float
) -> list[str]:
    """A warning where <LOQ seems to have been given the lower limit, that of detection.

    Both kinds of mark do lie below the limit of quantitation. If that is the one given, the
    `lowest` measured value is close to it.
    """
    marks = bounds.marks
    detection = rows & marks.by_row(map(is_of_detection, marks.levels), gap=False)
    quantitation = rows & marks.by_row(map(is_of_quantitation, marks.levels), gap=False)
    # With few values below it, the lowest of the others may be far from the right limit too.
    if quantitation.sum() < (1 if detection.any() else _FEWEST_MARKS):
        return []
    if not _LEAST_LIMIT_RATIO * limits[quantitation].max() <= lowest < np.inf:
        return []
    mark = bounds.first_mark(quantitation)
    return [
        f"{name} is marked {mark!r} in {counted(int(quantitation.sum()), 'row')}, and the limit "
        "given is well under every measured value. If it is the limit of detection, those rows "
        "are put too low. Give the limit of quantitation in limits (--limits), or each row its "
        f"own, as in --derive \"limit=ifelse({name}=='{mark}', LOQ, LOD)\" --limits {name}=limit."
    ]
