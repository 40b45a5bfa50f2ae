"""Tell dates from lengths of follow-up, and spot the codes and the dates that pass for lengths."""

from collections.abc import Callable, Sequence

import numpy as np

from coexposure.errors import InputError
from coexposure.tables.columns import Numbers, level_text
from coexposure.tables.dates import AS_ISO, Dates, date_text
from coexposure.tables.screening import code_warning, codes_among
from coexposure.tables.table import Table
from coexposure.words import counted, listed

DAYS_IN = {"days": 1.0, "months": 365.25 / 12, "years": 365.25}
# The columns whose names state their unit, those of the linked mortality files among them.
NAMED_UNITS = {unit: unit for unit in DAYS_IN} | {"permth_exm": "months", "permth_int": "months"}
GIVE_START = "Give the column of dates on which follow-up began, in start (--start)."
# Days from 1900, 1960 or 1970 to the end of a study. Calendar years lie below them.
_SERIALS = 2_500, 80_000
# Excel's count of days passed this in 1982, and few people enter a study at such an age in days.
_EXCEL_ONLY = 30_000


def serial_dates(table: Table, names: Sequence[str]) -> dict[str, Numbers]:
    """Columns of numbers as days from one origin, as Excel, Stata, SAS and R count dates.

    The first column ends the follow-up. The origin cancels, so it need not be known.
    """
    columns = {name: table.numbers(name, "a date", AS_ISO) for name in names}
    ends = columns[names[0]]
    if not ends.gaps.all() and not _SERIALS[0] < np.nanmedian(ends.values) < _SERIALS[1]:
        raise not_a_date(table, names[0], "start (--start) is given")
    note = f"{listed(names)} are numbers, and are read as dates that count days from one origin."
    return columns | {names[0]: Numbers(ends.values, (*ends.notes, note))}


def not_a_date(table: Table, name: str, because: str) -> InputError:
    """The error for a column of times that is no date, although the others are."""
    column = table.categories(name)
    row = int(np.argmax(~column.gaps))
    return InputError(
        f"{name} holds {column.levels[column.codes[row]][:60]!r} ({table.locate(row)}), but must "
        f"be a date, since {because}. {AS_ISO} Or give lengths of time in time (--time) and any "
        "entry (--entry), and leave start (--start) out."
    )


def far_dates(name: str, dates: Numbers, locate: Callable[[int], str]) -> list[str]:
    """A warning for a first or a last date that lies 50 years from all others, as codes do."""
    days = np.unique(dates.values[~dates.gaps])
    far = np.diff(days) > 50 * DAYS_IN["years"]
    shown = date_text if isinstance(dates, Dates) else level_text
    return [
        f"{name} is {shown(days[end])} in {counted(int(np.sum(dates.values == days[end])), 'row')} "
        f"(first in {locate(int(np.argmax(dates.values == days[end])))}), over 50 years from its "
        "other dates. If that is a code for a missing date, declare it with na_values "
        "(--na-values)."
        for end in (0, -1)
        if len(days) > 2 and far[end]
    ]


def screen_lengths(
    name: str,
    exits: np.ndarray,
    entries: np.ndarray | None,
    people: np.ndarray,
    locate: Callable[[int], str],
) -> list[str]:
    """Warnings about times that were given as numbers: codes such as 9999, and likely dates."""
    # Whether a code stands apart depends on whether several people have it, not on how many.
    each = np.repeat(exits, people.clip(max=2))
    codes = codes_among(each, common=np.inf)
    # Days of follow-up can come too near 999 or 9999 for that rule, but they do not pile up there.
    last = each.max()
    if last in (999, 9999) and np.sum(each == last) > max(1, np.sum(each > 0.9 * last) / 2):
        codes = list(dict.fromkeys([*codes, last]))
    warnings = [code_warning(name, code, exits == code, locate) for code in codes]
    rest = exits[~np.isin(exits, codes)]
    if entries is None and len(rest) and _may_be_dates(rest):
        warnings.append(
            f"{name} is taken as lengths of follow-up, but none is short, so it may hold dates or "
            f"years stored as numbers. If so, the results are wrong. {GIVE_START} For years, "
            "derive the difference (--derive). For ages, give the age at entry in entry (--entry)."
        )
    if entries is not None and entries.min() > _EXCEL_ONLY and rest.max() < _SERIALS[1]:
        warnings.append(
            f"{name} and its entry look like dates as Excel counts them, so the time scale is the "
            "calendar. For the time since entry, give that column as start (--start) in place of "
            "entry (--entry)."
        )
    return warnings


def _may_be_dates(times: np.ndarray) -> bool:
    """Whether the times lie far from zero as dates do, or end in a year as 23032005 does."""
    years = times % 10_000
    ends_in_a_year = times.min() > 1e6 and years.min() >= 1900 and years.max() <= 2100
    return bool(ends_in_a_year or times.min() > max(1900, times.max() / 3))
