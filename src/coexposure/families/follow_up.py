"""Reading and checking a time to an event: who had it, and from when to when each was followed."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from coexposure.errors import InputError
from coexposure.families.base import (
    Outcome,
)
from coexposure.families.events import EventFamily, read_events
from coexposure.families.risk_sets import (
    risk_sets,
)
from coexposure.tables.columns import Numbers, find_level
from coexposure.tables.table import Table
from coexposure.words import counted

_FEW_EVENTS = 20


@dataclass(frozen=True)
class FollowUp(EventFamily):
    """An event and the columns of its times. `risk_sets.py` names the columns of y."""

    time: str | None = None
    entry: str | None = None
    baseline_strata: str | None = None
    other_causes: bool = False  # whether events of other kinds count as censored
    strata_names: tuple[str, ...] = ()

    @property
    def further(self) -> Mapping[str, str | None]:
        given = {"entry": self.entry, "baseline_strata": self.baseline_strata}
        return {"time": self.time, **{key: name for key, name in given.items() if name}}

    def knowing(self, levels: Mapping[str, tuple[str, ...]]) -> Self:
        return replace(self, strata_names=levels.get("baseline_strata", ()))

    def read(self, table: Table, name: str, selected: np.ndarray) -> Outcome:
        categories = table.categories(name)
        levels = [categories.levels[k] for k in np.unique(categories.codes[selected]) if k >= 0]
        wanted = self.event
        if wanted is None and len(levels) == 1 and find_level(levels[0], ["1", "True"]) is not None:
            wanted = levels[0]  # Nobody was censored.
        if wanted is None and len(levels) > 2:
            raise InputError(
                f"{name} is to say whose time ended in the event, but it has {len(levels):,} "
                "values. If they are causes, name the one to study with event (--event), and the "
                "rest count as censored. If they are the times, give that column as time (--time)."
            )
        causes = len(levels) > 2 and not str(wanted).startswith(("<", ">"))
        column, event, warnings = read_events(
            table, name, (wanted,) if causes and not isinstance(wanted, tuple) else wanted, selected
        )
        rest = len(levels) - (len(wanted) if isinstance(wanted, tuple) else 1)
        if causes:
            warnings = []
        timed = ~table.numbers(str(self.time), "a time").gaps & selected
        if (unknown := int(np.sum(timed & column.gaps))) > timed.sum() / 5:
            warnings.append(
                f"{name} is a gap in {counted(unknown, 'row')} with a time, and those are left "
                "out. If a gap means that there was no event, as in a column of causes of death, "
                f"the result is wrong: derive a column, as in 'cause=ifelse(is_missing({name}), 0, "
                f"{name})' (--derive)."
            )
        family = replace(self, event=event, other_causes=causes and rest > 1)
        return Outcome(Numbers(column.values, column.notes), family, warnings)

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
        rare = f"With only {counted(events, 'event')}, the priors decide much."
        return notes, [rare] * (events < _FEW_EVENTS)

    def spanned(
        self, y: np.ndarray, further: Mapping[str, np.ndarray], locate: Callable[[int], str]
    ) -> tuple[Self, np.ndarray, list[str], list[str]]:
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
