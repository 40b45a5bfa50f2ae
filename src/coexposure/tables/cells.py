"""Turn a column of text into numbers or categories, and refuse to guess where that is unsafe."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from coexposure.tables.columns import Categories, Column, Numbers, merge_spellings
from coexposure.tables.limit_marks import is_mark
from coexposure.tables.notation import (
    COMMA,
    NUMBER,
    OTHER_MARK,
    POINT,
    Array,
    Mask,
    TableContext,
    matches,
    to_numbers,
)
from coexposure.tables.precision import as_recorded
from coexposure.tables.table import row_label

GAPS = ("", ".", "NA", "na", "N/A", "n/a", "NaN", "nan", "NAN", "#N/A", "<NA>")

_THREE_DECIMALS = r"^[-+]?[1-9][0-9]{0,2}\.[0-9]{3}$"
_BOUND = r"^(?:[<>]=?|[≤≥])\s*(?:[-+]?[0-9.,]+(?:[eE][-+]?[0-9]+)?|(?i:[LU]?LO[DQ]|[MI]?DL))$"
_BELOW = "^[<≤]"
# Text that holds this many different numbers is a measurement, however many words it also has.
FEWEST_MEASURED = 6
_WITH_UNIT = r"^(?:[$€£] ?[0-9.,]+|[-+]?[0-9][0-9.,]* ?[%€\pL/]+)$"
# Up to this many values such as `10 mg` may well be doses or groups.
_MOST_GROUPS = 20
_CAPITALS = re.compile("[A-Z]{2,3}")


def parse_cells(
    name: str, cells: pa.ChunkedArray, context: TableContext, gap_codes: Sequence[str] = ()
) -> Column:
    """A column of text as numbers if every cell is a number or a gap, or else as categories."""
    column = _parse(name, _tidy(cells, gap_codes), context)
    if isinstance(column, Numbers):
        values, notes = as_recorded(name, column.values)
        return Numbers(values, (*column.notes, *notes), None if notes else partial(spelled, cells))
    notes = column.notes
    if "NA" not in gap_codes and _may_mean_a_category(cells, column, context):
        notes += (
            f"In {name}, the text NA is read as a gap. If it is a category, rename it, or make "
            "the column a factor or a pandas Categorical.",
        )
    return replace(column, context=context, notes=notes)


def spelled(cells: pa.Array | pa.ChunkedArray) -> Categories:
    """A column with a level for each different text among its cells, as they are written."""
    return _encoded(_tidy(pc.cast(cells, pa.large_string()), ()))


def _encoded(cells: pa.ChunkedArray) -> Categories:
    levels = pc.unique(cells).drop_null()
    codes = np.asarray(pc.fill_null(pc.index_in(cells, levels), -1), dtype=np.intp)
    return Categories(codes, tuple(levels.to_pylist()))


def _may_mean_a_category(cells: pa.ChunkedArray, column: Categories, context: TableContext) -> bool:
    """Whether NA stands among codes such as EU and AS, or in a format with its own gaps."""
    if column.fault or not pc.any(pc.equal(cells, "NA")).as_py():
        return False
    return context.delimiter is None or all(map(_CAPITALS.fullmatch, column.levels))


def _parse(name: str, cells: pa.ChunkedArray, context: TableContext) -> Column:
    plain = _plain_numbers(cells)
    if plain is not None:
        return Numbers(plain)
    filled = np.asarray(pc.is_valid(cells), dtype=bool)
    fits = {mark: matches(cells, pattern) for mark, pattern in NUMBER.items()}
    numeric = fits[POINT] | fits[COMMA]
    if np.any(filled & ~numeric):
        fault = _stray_fault(name, cells, numeric, filled & ~numeric, context)
        return _categories(name, cells, fault)
    only = {mark: fits[mark] & ~fits[OTHER_MARK[mark]] for mark in fits}
    if only[POINT].any() and only[COMMA].any():
        point, comma = (_quoted(cells, only[mark], context) for mark in (POINT, COMMA))
        fault = (
            f"{name} mixes decimal points, as in {point}, with decimal commas, as in {comma}. "
            "Write all its numbers in one way."
        )
        return _categories(name, cells, fault)
    return _marked_numbers(name, cells, only, context)


def _tidy(cells: pa.ChunkedArray, gap_codes: Sequence[str]) -> pa.ChunkedArray:
    cells = pc.utf8_trim_whitespace(cells)
    # A space before the opening quote leaves the quotes in the cell.
    if pc.any(pc.starts_with(cells, '"')).as_py():
        cells = pc.utf8_trim_whitespace(pc.replace_substring_regex(cells, '^"([^"]*)"$', r"\1"))
    gaps = pc.is_in(cells, pa.array([*GAPS, *gap_codes], cells.type))
    return pc.if_else(gaps, pa.scalar(None, cells.type), cells) if pc.any(gaps).as_py() else cells


def _plain_numbers(cells: pa.ChunkedArray) -> Array | None:
    """The numbers, quickly, if all are as programs write them and open to no other reading."""
    try:
        start = cells.slice(0, 1000)
        pc.cast(start, pa.float64())  # Fails early for a column of words.
        values = np.asarray(pc.cast(cells, pa.float64()))
    except pa.ArrowInvalid:
        return None
    for part in (start, cells):
        dotted = np.asarray(pc.fill_null(pc.match_substring(part, POINT), False), dtype=bool)
        if dotted.any() and np.any(dotted & ~matches(part, _THREE_DECIMALS)):
            return values
    return None if dotted.any() else values


def _marked_numbers(
    name: str, cells: pa.ChunkedArray, only: dict[str, Mask], context: TableContext
) -> Column:
    """Read numbers of which some, like 1,234 and 1.234, may depend on the decimal mark."""
    own = next((mark for mark in only if only[mark].any()), None)
    open_cells = {sign: matches(cells, f"[{sign}]") & ~only[POINT] & ~only[COMMA] for sign in only}
    if own is None:
        mark = _mark_from_context(context, has_commas=bool(open_cells[COMMA].any()))
    elif open_cells[OTHER_MARK[own]].sum() > only[own].sum() and OTHER_MARK[own] in context.marks():
        # One mistyped 1,5 must not turn a column of 1.234 and 2.345 into thousands.
        mark = None
    else:
        mark = own
    either = open_cells[POINT] | open_cells[COMMA]
    if not either.any():
        return Numbers(to_numbers(cells, own or POINT))
    if mark is None or (own is None and open_cells[POINT].any() and open_cells[COMMA].any()):
        odd = f", yet it also holds {_quoted(cells, only[own], context)}" if own else ""
        fault = (
            f"In {name}, {_quoted(cells, either, context)} is ambiguous: its mark may "
            f"separate thousands or decimals{odd}. Save the data without thousands separators, "
            "and with another number of decimals than three."
        )
        return _categories(name, cells, fault)
    values, notes = to_numbers(cells, mark), []
    if open_cells[OTHER_MARK[mark]].any():
        index = int(np.argmax(open_cells[OTHER_MARK[mark]]))
        notes.append(
            f"In {name}, {cells[index].as_py()} is read as {values[index]:.0f}, since other "
            f"numbers have a decimal {'point' if mark == POINT else 'comma'}."
        )
    return Numbers(values, tuple(notes))


def _mark_from_context(context: TableContext, *, has_commas: bool) -> str | None:
    marks = context.marks()
    if marks == {POINT}:
        return POINT
    if marks == {COMMA}:
        return COMMA if has_commas or context.delimiter not in (COMMA, None) else None
    return None if has_commas or context.delimiter == ";" else POINT


def _stray_fault(
    name: str, cells: pa.ChunkedArray, numeric: Mask, words: Mask, context: TableContext
) -> str | None:
    """The error for words among numbers, or None if the column is text in its own right."""
    units = words & matches(cells, _WITH_UNIT)
    if np.array_equal(units, words) and len(pc.unique(cells.filter(units))) > _MOST_GROUPS:
        return (
            f"{name} holds {_quoted(cells, units, context)}, a number with a unit{_count(units)}. "
            "Remove the unit from the cells. If they are categories, name it in categorical."
        )
    if not numeric.any():
        return None
    marks = [text for text in pc.unique(cells.filter(words)).to_pylist() if is_mark(text)]
    if marks:
        marked = np.asarray(pc.is_in(cells, pa.array(marks, cells.type)), dtype=bool)
        return mark_fault(name, _quoted(cells, marked, context), marked)
    bounds = matches(cells, _BOUND)
    if bounds.any():
        start = "Replace"
        if matches(cells, _BELOW).any():
            start = (
                "For an exposure below its detection limit, give detection=Detection() "
                "(--censored model). Otherwise replace"
            )
        return (
            f"{name} holds {_quoted(cells, bounds, context)}, which is a limit and not a value"
            f"{_count(bounds)}. {start} such cells with the numbers to be analysed, or declare "
            "them gaps with na_values (--na-values)."
        )
    if numeric.sum() < words.sum() and len(pc.unique(cells.filter(numeric))) < FEWEST_MEASURED:
        return None
    return (
        f"{name} holds numbers, but {_quoted(cells, words, context)} is not one{_count(words)}. "
        "Correct the cell, or declare it a gap with na_values (--na-values). If the column has "
        "a few categories, name it in categorical. If the text means that an exposure is below "
        "its detection limit, give it in Detection's marks (--limit-marks)."
    )


def mark_fault(name: str, cell: str, marked: Mask) -> str:
    return (
        f"{name} holds {cell} among its numbers{_count(marked)}. If that means that an exposure "
        f"is below its detection limit, give the limit with Detection(limits=) (--limits {name}="
        "LIMIT). Any other column, and new rows, need a number in its place. If it means not "
        "measured, declare it a gap with na_values (--na-values). If it is a category, name the "
        "column in categorical."
    )


def _quoted(cells: pa.ChunkedArray, which: Mask, context: TableContext) -> str:
    index = int(np.argmax(which))
    return f"{cells[index].as_py()[:60]!r} ({row_label(index, context.lines)})"


def _count(which: Mask) -> str:
    return f"; {which.sum():,} cells are like that" if which.sum() > 1 else ""


def _categories(name: str, cells: pa.ChunkedArray, fault: str | None) -> Categories:
    written = _encoded(cells)
    column = merge_spellings(name, written.codes, written.levels, keep_order=False)
    return replace(column, fault=fault)


def beside_numbers(name: str, column: Column, source: str) -> Column:
    """One file's column, with a fault if it has only marks such as ND and others have numbers."""
    if isinstance(column, Numbers) or column.fault or not all(map(is_mark, column.levels)):
        return column
    first = int(np.argmax(~column.gaps))
    cell = f"{column.levels[column.codes[first]]!r} ({row_label(first)}, in {source})"
    return replace(column, fault=mark_fault(name, cell, ~column.gaps))
