"""Read a column of dates, as days since 1970, and refuse to guess the order of day and month.

A time of day is a fraction. It is that of the local clock, so daylight saving and a zone's offset
never move a row to another day.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from coexposure.errors import InputError
from coexposure.tables.columns import Categories, Column, Numbers, level_text
from coexposure.tables.frames import ZONE, DateTypeError
from coexposure.tables.notation import Array, Mask
from coexposure.tables.table import Table

_CELL = re.compile(
    r"(?i)^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +)?(?P<date>.*?)"
    r"(?:(?:T|,? +|:)(?P<hour>[01]?\d|2[0-4]):(?P<minute>[0-5]\d)"
    r"(?::(?P<second>[0-5]\d(?:\.\d+)?))?"
    r" *(?P<half>[AP]M)? *(?:[A-Z]{1,5}|[-+]\d\d(?::?\d\d)?)?)?$"
)
_BETWEEN_PARTS = r"[-/., ]+|(?<=\d)(?=[A-Za-z])|(?<=[A-Za-z])(?=\d)"
_LAYOUTS = ("%Y-%m-%d", "%d-%m-%Y", "%m-%d-%Y", "%d-%b-%Y", "%b-%d-%Y", "%Y-%b-%d", "%Y-%m")
_ORDERS = {1: "the day before the month", 2: "the month before the day"}  # by their layouts
_ORDINAL = r"(?i)(?<=\d)(?:st|nd|rd|th)\b(?: of\b)?"
_MONTH = "(?i)(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_SHORT_YEAR = r"\d\d?-(?:\d\d?|[A-Za-z]{3})-\d\d"
_WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
AS_ISO = "Write the dates as year-month-day, as in 2005-03-23 (in Excel, the format yyyy-mm-dd)."


@dataclass(frozen=True, eq=False)
class Dates(Numbers):
    """A column whose values are days since the start of 1970.

    `order` is that of day and month, where the cells were written so as to need one.
    """

    order: str | None = field(default=None, kw_only=True)
    were_numbers: bool = field(default=False, kw_only=True)


class _AmbiguousError(InputError):
    """No cell of a column tells whether the day or the month comes first."""


def find_date_columns(table: Table, names: Sequence[str]) -> dict[str, Dates]:
    """Those of these columns that hold dates, which may be numbers such as 20050323.

    A column that leaves the order of day and month open takes the one that the others show.
    """
    found: dict[str, Dates | None] = {}
    for name in names:
        with suppress(_AmbiguousError):
            found[name] = find_dates(table, name) or _from_numbers(table, name)
    orders = {dates.order for dates in found.values() if dates and dates.order}
    order = orders.pop() if len(orders) == 1 else None
    found |= {name: find_dates(table, name, order) for name in names if name not in found}
    return {name: dates for name in names if (dates := found[name])}


def find_dates(table: Table, name: str, order: str | None = None) -> Dates | None:
    """The column as dates, or None if it holds numbers or other text.

    `order` is that of day and month in the columns beside it.
    """
    try:
        column = table.column(name)
    except DateTypeError:
        return _from_date_type(table, name)
    if isinstance(column, Categories):
        return _from_text(table, name, column, order)
    return column if isinstance(column, Dates) else None


def read_dates(table: Table, name: str, role: str) -> Dates:
    """The column as dates, which its `role` needs. Numbers such as 20050323 will do."""
    if (dates := find_dates(table, name)) is not None:
        return dates
    column = table.column(name)
    if isinstance(column, Numbers) and (days := compact_dates(column.values)) is not None:
        return Dates(days, disagreements=column.disagreements)
    if column.gaps.all():
        return Dates(np.full(table.rows, np.nan))
    row = int(np.argmax(~column.gaps))
    cell = column.values[row] if isinstance(column, Numbers) else column.levels[column.codes[row]]
    raise InputError(
        f"{name} holds {level_text(cell)[:60]!r} ({table.locate(row)}), but {role} must be a date. "
        + AS_ISO
    )


def with_dates_as_text(table: Table, name: str) -> Column:
    """The column of an identifier or a key, with any dates as a text file would have them."""
    try:
        column = table.column(name)
    except DateTypeError:
        column = _from_date_type(table, name)
    if not isinstance(column, Dates):
        return column
    codes, seconds = pd.factorize(np.round(86_400 * column.values), sort=True)
    texts = np.datetime_as_string(seconds.astype(np.int64).astype("M8[s]"))
    return Categories(codes, tuple(t.removesuffix("T00:00:00").replace("T", " ") for t in texts))


def compact_dates(values: Array) -> Array | None:
    """The days since 1970, if every number is a date without its hyphens, as 20050323 is."""
    known = values[~np.isnan(values)]
    if not len(known) or known.min() < 18_000_101 or known.max() > 22_001_231:
        return None
    days = _compact_days(values)
    return days if np.array_equal(np.isnan(days), np.isnan(values)) else None


def _compact_days(values: Array) -> Array:
    """The day that each number such as 20050323 stands for, and NaN for any other."""
    codes, distinct = pd.factorize(values)
    texts = pd.Series(map(level_text, distinct))
    return np.append(_parsed(texts.where(texts.str.len() == 8), "%Y%m%d"), np.nan)[codes]


def _from_numbers(table: Table, name: str) -> Dates | None:
    """The column as dates if most of its numbers are such as 20050323. Any other is an error."""
    column = table.column(name)
    if not isinstance(column, Numbers) or column.gaps.all():
        return None
    if not 18_000_101 <= np.nanmedian(column.values) <= 22_001_231:
        return None
    days = _compact_days(column.values)
    if 2 * np.sum(unread := np.isnan(days) & ~column.gaps) > np.sum(~column.gaps):
        return None
    if unread.any():
        row = int(np.argmax(unread))
        raise InputError(
            f"{name} holds dates without their hyphens, but {level_text(column.values[row])} "
            f"({table.locate(row)}) is not one. Correct the cell, or declare it a gap with "
            "na_values (--na-values)."
        )
    note = f"In {name}, numbers are read as dates: the year, the month and then the day."
    kept = tuple(d for d in column.disagreements if not d.of_values)
    return Dates(days, (note,), disagreements=kept, were_numbers=True)


def calendar_part(name: str, dates: Dates, part: str) -> Column:
    """The "year" or the "month" as a number, or the "weekday" as a category, with Monday as 1."""
    known = ~dates.gaps
    if set(np.unique(np.round(24 * (dates.values[known] % 1), 3))) == {0, 23}:
        raise InputError(
            f"Every time in {name} is midnight or 23:00, as local midnights are when daylight "
            "saving is stored in UTC, so the summer's rows would fall on the day before. Give the "
            f"days alone (in R, as.Date(format({name}))), or the times with their zone."
        )
    days = np.floor(np.where(known, dates.values, 0)).astype(np.intp)
    if part == "weekday":
        labels = tuple((str(code), day) for code, day in enumerate(_WEEKDAYS, 1))
        return Categories(np.where(known, (days + 3) % 7, -1), _WEEKDAYS, labels=labels)
    years, months = np.divmod(days.astype("M8[D]").astype("M8[M]").astype(np.intp), 12)
    return Numbers(np.where(known, 1970 + years if part == "year" else 1 + months, np.nan))


def date_text(days: float) -> str:
    """A number of days since 1970 as a date, as in 2005-03-23."""
    return str(np.datetime64(int(np.floor(days)), "D"))


def _from_date_type(table: Table, name: str) -> Dates:
    """The dates of a source that has a type for them. Stacked files may mix types and text."""
    codes = table.gap_codes.get(name, ())
    series, *others = table.originals(table.names.index(name), codes)
    if others or not isinstance(series, pd.Series):
        raise InputError(f"Several of the joined files have {name}. Keep it in only one of them.")
    if series.dtype.kind != "M":
        places, distinct = pd.factorize(series)
        cells = Categories(places, tuple(map(str, distinct)))
        if (dates := _from_text(table, name, cells)) is None:
            raise InputError(f"{name} holds dates in some files, and not in others. {AS_ISO}")
        return Dates(_without_codes(dates.values, codes))
    moments = pd.DatetimeIndex(series)
    if zone := series.attrs.get(ZONE):
        moments = moments.tz_localize("UTC").tz_convert(zone)
    return Dates(_without_codes(_days(moments.tz_localize(None)), codes))


def _without_codes(days: Array, gap_codes: Sequence[str]) -> Array:
    """The days, with a gap for each date that `na_values` names."""
    coded = _parsed(pd.Series(gap_codes, dtype=object), _LAYOUTS[0])
    return np.where(np.isin(np.floor(days), coded), np.nan, days)


def _from_text(
    table: Table, name: str, column: Categories, order: str | None = None
) -> Dates | None:
    """The dates that a column of text spells, or None if most of its cells are no dates.

    One layout must fit every cell, since a spreadsheet that converts some cells swaps others.
    """
    if column.gaps.all():
        return None
    parts = pd.Series(column.levels, dtype=object).str.extract(_CELL)
    texts = parts["date"].fillna("").str.replace(_ORDINAL, "", regex=True)
    texts = texts.str.replace(_BETWEEN_PARTS, "-", regex=True)
    texts = texts.str.replace(_MONTH, r"\1", regex=True)
    readings = np.array([_parsed(texts, layout) for layout in _LAYOUTS])
    readings[-1, parts["date"].str.contains(r"[.,]", na=False)] = np.nan  # 2005.11 is a number.
    present = np.bincount(column.codes[~column.gaps], minlength=len(texts)) > 0
    fits = ~np.isnan(readings) & present

    def first(levels: Mask) -> str:
        row = int(np.argmax(column.by_row(levels, gap=False)))
        return f"{column.cell(row)} ({table.locate(row)})"

    short = texts.str.fullmatch(_SHORT_YEAR).to_numpy(bool) & present
    if 2 * np.sum(fits.any(axis=0) | short) < present.sum():
        return None
    if short.any():
        raise InputError(
            f"{name} holds {first(short)}, which does not say which part is the year, nor its "
            f"century. {AS_ISO}"
        )
    best, *rivals = np.flatnonzero(fits.sum(axis=1) == fits.sum(axis=1).max())
    if (unread := present & ~fits[best]).any():
        raise InputError(
            f"{name} holds dates such as {first(fits[best])}, but {first(unread)} is not a date of "
            "that form. Correct the cell, or declare it a gap with na_values (--na-values)."
        )
    reason = ""
    if (differs := present & (readings[rivals] != readings[best]).any(axis=0)).any():
        settled = [k for k in (best, *rivals) if order and _ORDERS.get(int(k)) == order]
        # Dates that would all fall in one month are likelier to be firsts of the month, from a
        # file with the other order.
        if not settled or _in_one_month(readings[settled[0], present]):
            raise _AmbiguousError(
                f"In {name}, {first(differs)} is ambiguous: no cell tells whether the day or the "
                f"month comes first. {AS_ISO}"
            )
        best, reason = settled[0], ", as the study's other dates show"
    own = _ORDERS.get(int(best))
    notes = (f"In {name}, dates are read with {own}{reason}.",) if own else ()
    days = np.append(readings[best] + _time_of_day(parts), np.nan)[column.codes]
    kept = tuple(d for d in column.disagreements if not d.of_values)
    return Dates(days, notes, disagreements=kept, order=None if rivals else own)


def _in_one_month(days: Array) -> bool:
    """Whether several dates all have the same month of the year."""
    months = days.astype(np.intp).astype("M8[D]").astype("M8[M]").astype(np.intp) % 12
    return len(days) > 1 and not np.ptp(months)


def _time_of_day(parts: pd.DataFrame) -> Array:
    hour, minute, second = parts[["hour", "minute", "second"]].astype(float).fillna(0).to_numpy().T
    half = parts["half"].fillna("").astype(str).str.upper().to_numpy()
    hour = np.where(half == "", hour, hour % 12 + 12 * (half == "PM"))
    return (3600 * hour + 60 * minute + second) / 86_400


def _parsed(texts: pd.Series, layout: str) -> Array:
    return _days(pd.DatetimeIndex(pd.to_datetime(texts, format=layout, errors="coerce")))


def _days(moments: pd.DatetimeIndex) -> Array:
    return (moments.to_numpy("M8[us]") - np.datetime64(0, "us")) / np.timedelta64(1, "D")
