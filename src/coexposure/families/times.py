"""The columns of a time to an event: dates, lengths of follow-up, and what passes for either."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from coexposure.errors import InputError
from coexposure.families.base import Family
from coexposure.families.censoring import check_status_gaps, refuse_time_gaps
from coexposure.families.competing import exit_column
from coexposure.families.parts.further import FurtherColumns
from coexposure.families.risk_sets import ENTRY, PERSON, STRATUM, risk_sets
from coexposure.families.start_stop import joined
from coexposure.tables.columns import Column, Numbers, level_text
from coexposure.tables.dates import AS_ISO, Dates, date_text, find_date_columns
from coexposure.tables.names import require_name
from coexposure.tables.screening import Locate, code_warning, codes_among
from coexposure.tables.table import Table
from coexposure.words import counted, listed

DAYS_IN = {"days": 1.0, "months": 365.25 / 12, "years": 365.25}
# The columns whose names state their unit, those of the linked mortality files among them.
_NAMED_UNITS = {unit: unit for unit in DAYS_IN} | {"permth_exm": "months", "permth_int": "months"}
_GIVE_START = "Give the column of dates on which follow-up began, in start (--start)."
# Days from 1900, 1960 or 1970 to the end of a study. Calendar years lie below them.
_SERIALS = 2_500, 80_000
# Excel's count of days passed this in 1982, and few people enter a study at such an age in days.
_EXCEL_ONLY = 30_000


class TimeColumns(FurtherColumns):
    settings, in_y = "Survival", ("time", "entry", "stratum")
    has_baselines = True
    identifiers = ("baseline_strata", "person")

    @property
    def names(self) -> Mapping[str, str | None]:
        given = {key: getattr(self.family, key) for key in ("start", "entry", *self.identifiers)}
        return {"time": self.family.time, **{key: name for key, name in given.items() if name}}

    @property
    def has_late_entry(self) -> bool:
        """Whether anyone came under observation after time began. Later rows of theirs do not."""
        starts_together = self.family.person is not None and self.family.entries == (0, 0)
        return self.family.entry is not None and not starts_together

    def with_level_names(self, levels: Mapping[str, tuple[str, ...]]) -> Family:
        return replace(self.family, strata_names=levels.get("baseline_strata", ()))

    def labelled(self, labels: Mapping[str, str]) -> Family:
        label = labels.get(self.family.time)
        return replace(self.family, time_label=label and str(label))

    def read_times(self, table: Table) -> tuple[Family, dict[str, Numbers], list[str]]:
        time, start, entry = self.family.time, self.family.start, self.family.entry
        names = [name for name in (time, start, entry) if name]
        found = find_date_columns(table, names)
        dates: dict[str, Numbers] = dict(found)
        if not dates and start is None:
            return self._with_named_unit(), {n: table.numbers(n, "a time") for n in names}, []
        if not dates:
            dates = _serial_dates(table, names)
        for name in names:
            if name not in dates:
                if table.column(name).gaps.all():
                    raise InputError(f"{name} has a gap in every row. Give another column.")
                raise _not_a_date(table, name, f"{next(iter(dates))} is one")
        if len(names) == 1:
            raise InputError(
                f"{time} holds dates, but a time is a length of follow-up. {_GIVE_START}"
            )
        warnings = [text for name in names for text in _far_dates(name, dates[name], table.locate)]
        family = replace(self.family, unit=self.family.unit or "years")
        if start is not None:
            return family, dates, warnings
        if all(one.were_numbers for one in found.values()):  # Releases have taken them as they are.
            calendar = (
                f"{time} and {entry} look like dates without their hyphens, so the time "
                f"scale is the calendar. For the time since entry, give {entry} as start "
                "(--start) in place of entry (--entry)."
            )
            return self.family, {name: table.numbers(name, "a time") for name in names}, [calendar]
        note = (
            f"{entry} holds dates, so time runs from it, and not by the calendar. To say so, "
            "give it as start (--start) in place of entry. For age as the time scale, keep it as "
            "entry, and give the date of birth as start."
        )
        dates[names[1]] = replace(dates[names[1]], notes=(*dates[names[1]].notes, note))
        return replace(family, start=entry, entry=None), dates, warnings

    def _with_named_unit(self) -> Family:
        time, unit = self.family.time, self.family.unit
        named = _NAMED_UNITS.get(str(time).casefold())
        if named and unit not in (None, named):
            raise InputError(
                f"{time} is in {named}, and without start, unit only names the unit of a "
                f"time. Leave unit (--unit) out, or convert the time to {unit} with derive "
                "(--derive)."
            )
        return replace(self.family, unit=unit or named)

    def check_gaps(
        self, table: Table, name: str, columns: Mapping[str, Column], people: np.ndarray
    ) -> list[str]:
        y, gaps = columns[name], columns[str(self.family.time)].gaps
        assert isinstance(y, Numbers)
        for time in filter(None, (self.family.time, self.family.start, self.family.entry)):
            refuse_time_gaps(table, name, y, time, columns[time].gaps, people)
        has_exits = exit_column(table, name, self.family.competing) is not None
        stated = self.family.censor_code is not None or has_exits
        return check_status_gaps(table, name, y, ~gaps, people, stated)

    def entry_times(self, y: np.ndarray) -> dict[str, np.ndarray]:
        return {self.family.entry: y[:, ENTRY]} if self.has_late_entry else {}

    def read_entry_times(self, table: Table) -> np.ndarray:
        purpose = "the correction for dilution depends on it"
        given = filter(None, (self.family.entry, self.family.start))
        names = [require_name(name, table.names, purpose) for name in given]
        if self.family.start is None:
            return table.numbers(names[0], "a time").values
        dates = dict(find_date_columns(table, names)) or _serial_dates(table, names)
        if lacking := [name for name in names if name not in dates]:
            raise _not_a_date(table, lacking[0], "the study's is one")
        return (dates[names[0]].values - dates[names[1]].values) / DAYS_IN[str(self.family.unit)]

    def persons(self, y: np.ndarray) -> np.ndarray | None:
        return y[:, PERSON].astype(np.int64) if self.family.person else None

    def by_person(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        return joined(y) if self.family.person else None

    def strata(self, y: np.ndarray) -> np.ndarray | None:
        return risk_sets(y).codes if np.ptp(y[:, STRATUM]) else None


def _serial_dates(table: Table, names: Sequence[str]) -> dict[str, Numbers]:
    """Columns of numbers as days from one origin, as Excel, Stata, SAS and R count dates.

    The first column ends the follow-up. The origin cancels, so it need not be known.
    """
    columns = {name: table.numbers(name, "a date", AS_ISO) for name in names}
    ends = columns[names[0]]
    if not ends.gaps.all() and not _SERIALS[0] < np.nanmedian(ends.values) < _SERIALS[1]:
        raise _not_a_date(table, names[0], "start (--start) is given")
    note = f"{listed(names)} are numbers, and are read as dates that count days from one origin."
    return columns | {names[0]: Numbers(ends.values, (*ends.notes, note))}


def _not_a_date(table: Table, name: str, because: str) -> InputError:
    """The error for a column of times that is no date, although the others are."""
    column = table.categories(name)
    row = int(np.argmax(~column.gaps))
    return InputError(
        f"{name} holds {column.levels[column.codes[row]][:60]!r} ({table.locate(row)}), but must "
        f"be a date, since {because}. {AS_ISO} Or give lengths of time in time (--time) and any "
        "entry (--entry), and leave start (--start) out."
    )


def _far_dates(name: str, dates: Numbers, locate: Locate) -> list[str]:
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
    locate: Locate,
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
            f"years stored as numbers. If so, the results are wrong. {_GIVE_START} For years, "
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
