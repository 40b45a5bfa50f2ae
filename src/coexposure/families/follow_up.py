"""Reading and checking a time to an event: who had it, and from when to when each was followed."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from coexposure.errors import InputError
from coexposure.families.base import Outcome
from coexposure.families.censoring import check_status_gaps, read_status, refuse_time_gaps
from coexposure.families.events import EventFamily
from coexposure.families.risk_sets import ENTRY, EXIT, risk_sets
from coexposure.families.times import (
    DAYS_IN,
    GIVE_START,
    NAMED_UNITS,
    far_dates,
    not_a_date,
    screen_lengths,
    serial_dates,
)
from coexposure.tables.columns import Column, Numbers
from coexposure.tables.dates import find_date_columns
from coexposure.tables.names import require_name
from coexposure.tables.table import Table
from coexposure.words import counted

_FEW_EVENTS = 20


@dataclass(frozen=True)
class FollowUp(EventFamily):
    """An event and the columns of its times. `risk_sets.py` names the columns of y.

    With `start` the columns hold dates, and y the times since then. `unit` is that of y, if known.
    """

    time: str | None = None
    entry: str | None = None
    baseline_strata: str | None = None
    other_causes: bool = False  # whether events of other kinds count as censored
    strata_names: tuple[str, ...] = ()
    censor_code: Any = None
    start: str | None = None
    unit: str | None = None

    @property
    def further(self) -> Mapping[str, str | None]:
        given = {"start": self.start, "entry": self.entry, "baseline_strata": self.baseline_strata}
        return {"time": self.time, **{key: name for key, name in given.items() if name}}

    def knowing(self, levels: Mapping[str, tuple[str, ...]]) -> Self:
        return replace(self, strata_names=levels.get("baseline_strata", ()))

    def read(self, table: Table, name: str, selected: np.ndarray) -> Outcome:
        status = read_status(table, name, self.event, self.censor_code, selected)
        family = replace(self, event=status.event, other_causes=status.other_causes)
        return Outcome(status.column, family, status.warnings)

    def read_times(self, table: Table) -> tuple[Self, dict[str, Numbers], list[str]]:
        names = [name for name in (self.time, self.start, self.entry) if name]
        found = find_date_columns(table, names)
        dates: dict[str, Numbers] = dict(found)
        if not dates and self.start is None:
            return self._with_named_unit(), {n: table.numbers(n, "a time") for n in names}, []
        if not dates:
            dates = serial_dates(table, names)
        for name in names:
            if name not in dates:
                if table.column(name).gaps.all():
                    raise InputError(f"{name} has a gap in every row. Give another column.")
                raise not_a_date(table, name, f"{next(iter(dates))} is one")
        if len(names) == 1:
            raise InputError(
                f"{self.time} holds dates, but a time is a length of follow-up. {GIVE_START}"
            )
        warnings = [text for name in names for text in far_dates(name, dates[name], table.locate)]
        family = replace(self, unit=self.unit or "years")
        if self.start is not None:
            return family, dates, warnings
        if all(one.were_numbers for one in found.values()):  # Releases have taken them as they are.
            calendar = (
                f"{self.time} and {self.entry} look like dates without their hyphens, so the time "
                f"scale is the calendar. For the time since entry, give {self.entry} as start "
                "(--start) in place of entry (--entry)."
            )
            return self, {name: table.numbers(name, "a time") for name in names}, [calendar]
        note = (
            f"{self.entry} holds dates, so time runs from it, and not by the calendar. To say so, "
            "give it as start (--start) in place of entry. For age as the time scale, keep it as "
            "entry, and give the date of birth as start."
        )
        dates[names[1]] = replace(dates[names[1]], notes=(*dates[names[1]].notes, note))
        return replace(family, start=self.entry, entry=None), dates, warnings

    def entry_times(self, y: np.ndarray) -> dict[str, np.ndarray]:
        return {self.entry: y[:, ENTRY]} if self.entry else {}

    def read_entry_times(self, table: Table) -> np.ndarray:
        purpose = "the correction for dilution depends on it"
        names = [require_name(n, table.names, purpose) for n in (self.entry, self.start) if n]
        if self.start is None:
            return table.numbers(names[0], "a time").values
        dates = dict(find_date_columns(table, names)) or serial_dates(table, names)
        if lacking := [name for name in names if name not in dates]:
            raise not_a_date(table, lacking[0], "the study's is one")
        return (dates[names[0]].values - dates[names[1]].values) / DAYS_IN[str(self.unit)]

    def _with_named_unit(self) -> Self:
        named = NAMED_UNITS.get(str(self.time).casefold())
        if named and self.unit not in (None, named):
            raise InputError(
                f"{self.time} is in {named}, and without start, unit only names the unit of a "
                f"time. Leave unit (--unit) out, or convert the time to {self.unit} with derive "
                "(--derive)."
            )
        return replace(self, unit=self.unit or named)

    def check_gaps(
        self, table: Table, name: str, columns: Mapping[str, Column], people: np.ndarray
    ) -> list[str]:
        y, gaps = columns[name], columns[str(self.time)].gaps
        assert isinstance(y, Numbers)
        for time in filter(None, (self.time, self.start, self.entry)):
            refuse_time_gaps(table, name, y, time, columns[time].gaps, people)
        return check_status_gaps(table, name, y, ~gaps, people, self.censor_code is not None)

    def check(
        self, name: str, y: np.ndarray, locate: Callable[[int], str]
    ) -> tuple[list[str], list[str]]:
        if not y.any():
            raise InputError(
                f"{name} has no event ({self.event}) in the {len(y):,} rows used, from {locate(0)} "
                "on, so nothing can be learnt. Check the event (--event) and any conditions."
            )
        return [], []

    def counted(
        self, name: str, y: np.ndarray, people: np.ndarray, locate: Callable[[int], str]
    ) -> tuple[list[str], list[str]]:
        events = self.informative_rows(y, people)
        notes = [f"The event is that {self.event}, in {events:,} of {people.sum():,} rows."]
        if self.other_causes:
            notes.append(
                f"The other values of {name} all count as censored, so the hazard is "
                "cause-specific: it is that of people who are still free of every event."
            )
        warnings = []
        if self.start is None:
            entries = y[:, ENTRY] if self.entry else None
            warnings = screen_lengths(str(self.time), y[:, EXIT], entries, people, locate)
        else:
            notes.append(f"The time scale is {self.time_words}.")
        if events < _FEW_EVENTS:
            warnings.append(f"With only {counted(events, 'event')}, the priors decide much.")
        return notes, warnings

    def spanned(
        self, y: np.ndarray, further: Mapping[str, np.ndarray], locate: Callable[[int], str]
    ) -> tuple[Self, np.ndarray, list[str], list[str]]:
        if self.start is not None:
            further = {**further, **self._since_start(further, locate)}
        exits, entries = further["time"], further.get("entry", np.full(len(y), -1.0))
        remedy = "Correct them, or declare codes for gaps with na_values (--na-values)."
        for key in (key for key in ("time", "entry") if key in further):
            if (wrong := (further[key] < 0) | np.isinf(further[key])).any():
                raise InputError(
                    f"A time cannot be negative or infinite, but {getattr(self, key)} has "
                    f"{counted(int(wrong.sum()), 'such value')} (first "
                    f"{further[key][wrong][0]:g}, in {locate(int(np.argmax(wrong)))}). {remedy}"
                )
        if (wrong := entries > exits).any():
            k = int(np.argmax(wrong))
            raise InputError(
                f"{self.entry} is after {self.time} in {counted(int(wrong.sum()), 'row')} (first "
                f"{entries[k]:g} and {exits[k]:g}, in {locate(k)}). Both must be on one scale, as "
                "the ages at entry and at exit are. Correct them, or leave those rows out."
            )
        whole = np.column_stack([y, exits, entries, further.get("baseline_strata", 0 * y)])
        notes, sets = [], risk_sets(whole)
        if instant := int(np.sum(exits == entries.clip(0))):
            notes.append(
                f"{counted(instant, 'row has', 'rows have')} no length of follow-up, and "
                f"{'is' if instant == 1 else 'are'} at risk at that instant only."
            )
        deaths, at_risk = sets.failing(np.ones(len(y))), sets.at_risk(np.ones(len(y)))
        if (at_risk == deaths).all():
            raise InputError(
                f"Nobody else is at risk when an event happens, so no rows can be compared. Check "
                f"{', '.join(map(str, self.further.values()))}."
            )
        return self, whole, notes, []

    def _since_start(
        self, days: Mapping[str, np.ndarray], locate: Callable[[int], str]
    ) -> dict[str, np.ndarray]:
        """The dates of exit and of any entry, as times since the start."""
        keys = [key for key in ("time", "entry") if key in days]
        for key in keys:
            if (early := days[key] < days["start"]).any():
                raise InputError(
                    f"{getattr(self, key)} is before {self.start} in "
                    f"{counted(int(early.sum()), 'row')} (first in "
                    f"{locate(int(np.argmax(early)))}). Check that the columns are not swapped. "
                    "Otherwise correct the dates, or declare them gaps with na_values "
                    "(--na-values)."
                )
        return {key: (days[key] - days["start"]) / DAYS_IN[str(self.unit)] for key in keys}

    @property
    def time_words(self) -> str:
        """The time scale, as in "years from enrolled to last_seen" or "PERMTH_EXM in months"."""
        if self.start is not None:
            return f"{self.unit} from {self.start} to {self.time}"
        if self.unit in (None, str(self.time).casefold()):
            return str(self.time)
        return f"{self.time} in {self.unit}"

    @property
    def unit_words(self) -> str:
        """What a horizon is given in, as in "years" or "the units of AVAL"."""
        return self.unit or f"the units of {self.time}"

    def by_words(self, horizon: float) -> str:
        """The period of a risk, as in "within 10 years" or "by AVAL = 120"."""
        if self.unit is None:
            return f"by {self.time} = {horizon:g}"
        length = f"{horizon:g} {self.unit.removesuffix('s') if horizon == 1 else self.unit}"
        if self.entry is None:
            return f"within {length}"
        # With late entry the scale is often age, and the risk does not run from its zero.
        return f"by {length} from {self.start}" if self.start else f"by {self.time} = {length}"

    def setting_words(self, label: str, y: np.ndarray, people: np.ndarray) -> str:
        scale = f" The time scale is {self.time_words}." if self.unit else ""
        return super().setting_words(label, y, people) + scale
