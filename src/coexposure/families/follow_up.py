"""Reading and checking a time to an event: who had it, and from when to when each was followed."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from coexposure.errors import InputError
from coexposure.families.base import Family
from coexposure.families.baselines import Baselines
from coexposure.families.competing import read_causes
from coexposure.families.events import CENSORING_FLAG, FEW_EVENTS, EventReader
from coexposure.families.parts.reader import Locate, Outcome, OutcomeRows, Remarks
from coexposure.families.risk_sets import (
    COMPETING,
    ENTRY,
    EVENT,
    EXIT,
    PEOPLE,
    PERSON,
    people_of,
    risk_sets,
)
from coexposure.families.start_stop import joined, look_split, require_sequences
from coexposure.families.times import DAYS_IN, screen_lengths
from coexposure.tables.table import Table
from coexposure.words import counted, listed

# Where a share p of a risk set fails at once, Breslow's estimate is of the ratio of those risks,
# which takes about p / 2 from a log hazard ratio. Efron's loses as much only at a far larger p.
_HEAVY_TIES = {"breslow": 0.05, "efron": 0.3}


class FollowUpReader(EventReader):
    refusing = "person"

    def __init__(self, family: Any) -> None:
        super().__init__(family)
        self.refuses = ("frequency",) if family.person else ()

    def read(self, table: Table, name: str, selected: np.ndarray) -> Outcome:
        if self.family.person and not self.family.entry:
            raise InputError(
                f"With person, each row of a {self.family.person} needs the time at which it "
                "begins. Give that column as entry (--entry), and its end as time (--time)."
            )
        status, competes, words = read_causes(table, name, self.family, selected)
        is_stated = self.family.competing is not None
        others = status.other_causes and not is_stated
        family = replace(self.family, event=status.event, other_causes=others, competing=words)
        return Outcome(status.column, family, status.warnings, {"competing": competes})

    def check(self, name: str, y: np.ndarray, locate: Locate) -> Remarks:
        if not y.any():
            raise InputError(
                f"{name} has no event ({self.family.event}) in the {len(y):,} rows used, from "
                f"{locate(0)} on, so nothing can be learnt. Check the event (--event) and any "
                "conditions."
            )
        return [], []

    def assemble(self, rows: OutcomeRows) -> tuple[Family, np.ndarray, list[str]]:
        y, further, locate = rows.values, rows.further, rows.locate
        if self.family.start is not None:
            further = {**further, **self._since_start(further, locate)}
        exits, entries = further["time"], further.get("entry", np.full(len(y), -1.0))
        remedy = "Correct them, or declare codes for gaps with na_values (--na-values)."
        for key in (key for key in ("time", "entry") if key in further):
            if (wrong := (further[key] < 0) | np.isinf(further[key])).any():
                raise InputError(
                    f"A time cannot be negative or infinite, but {getattr(self.family, key)} has "
                    f"{counted(int(wrong.sum()), 'such value')} (first "
                    f"{further[key][wrong][0]:g}, in {locate(int(np.argmax(wrong)))}). {remedy}"
                )
        if (wrong := entries > exits).any():
            k = int(np.argmax(wrong))
            raise InputError(
                f"{self.family.entry} is after {self.family.time} in "
                f"{counted(int(wrong.sum()), 'row')} (first {entries[k]:g} and {exits[k]:g}, in "
                f"{locate(k)}). Both must be on one scale, as the ages at entry and at exit are. "
                "Correct them, or leave those rows out."
            )
        whole = np.column_stack([y, exits, entries, further.get("baseline_strata", 0 * y)])
        family, whole, notes = self._with_causes_and_persons(whole, rows)
        sets = risk_sets(whole)
        if instant := int(np.sum(exits == entries.clip(0))):
            notes.append(
                f"{counted(instant, 'row has', 'rows have')} no length of follow-up, and "
                f"{'is' if instant == 1 else 'are'} at risk at that instant only."
            )
        deaths, at_risk = sets.failing(np.ones(len(y))), sets.at_risk(np.ones(len(y)))
        if (at_risk == deaths).all():
            raise InputError(
                f"Nobody else is at risk when an event happens, so no rows can be compared. Check "
                f"{', '.join(map(str, self.family.further.names.values()))}."
            )
        return family, whole, notes

    def _with_causes_and_persons(
        self, y: np.ndarray, rows: OutcomeRows
    ) -> tuple[Family, np.ndarray, list[str]]:
        """The family as these rows have it, y with any further columns, and any notes."""
        family, competes, notes = self.family, rows.further["competing"], []
        if family.competing:
            family = replace(family, other_causes=bool(competes.any()))
            if not competes.any():
                notes.append(f"No row used has a competing event ({family.competing}).")
                family = replace(family, competing=None)
        if family.competing or family.person:
            persons = rows.further.get("person", np.zeros(len(y)))
            y = np.column_stack([y, np.ones(len(y)), competes, persons])
        if family.person and not rows.are_stacked:
            require_sequences(y, family.person, rows.locate)
        if family.entry:
            entries = (joined(y)[1] if family.person else y)[:, ENTRY]
            family = replace(family, entries=(float(entries.min()), float(entries.max())))
        return family, y, notes

    def _since_start(self, days: Mapping[str, np.ndarray], locate: Locate) -> dict[str, np.ndarray]:
        """The dates of exit and of any entry, as times since the start."""
        keys = [key for key in ("time", "entry") if key in days]
        for key in keys:
            if (early := days[key] < days["start"]).any():
                raise InputError(
                    f"{getattr(self.family, key)} is before {self.family.start} in "
                    f"{counted(int(early.sum()), 'row')} (first in "
                    f"{locate(int(np.argmax(early)))}). Check that the columns are not swapped. "
                    "Otherwise correct the dates, or declare them gaps with na_values "
                    "(--na-values)."
                )
        return {key: (days[key] - days["start"]) / DAYS_IN[str(self.family.unit)] for key in keys}

    def with_frequencies(self, y: np.ndarray, people: np.ndarray) -> tuple[Family, np.ndarray]:
        """The frequencies are part of the outcome, since the people of one row are tied."""
        return self.family, np.column_stack([y[:, :PEOPLE], people, y[:, COMPETING:]])

    def tally(self, name: str, y: np.ndarray, people: np.ndarray, locate: Locate) -> Remarks:
        events = int(people @ y[:, EVENT])
        notes = [f"The event is that {self.family.event}, in {events:,} of {people.sum():,} rows."]
        warnings = []
        if self.family.entry and not self.family.person and look_split(y):
            warnings.append(
                f"Many rows begin ({self.family.entry}) where another ends ({self.family.time}), "
                "as one person's start-stop rows do. If so, each is counted as a person, in the "
                "quartiles, the risks and any survey's variance too. Give the column that "
                "identifies a person as person (--person)."
            )
        if self.family.other_causes and not (self.family.competing or CENSORING_FLAG.search(name)):
            warnings.append(
                f"{name} has several values beside the event, which all count as censored. If "
                "some are competing events, as other causes of death are, every risk and survival "
                "curve overstates the share who will have the event. Name them with competing "
                "(--competing), or name the values for no event with censor_code (--censor-code)."
            )
            notes.append(
                f"The other values of {name} all count as censored, so the hazard is "
                "cause-specific: it is that of people who are still free of every event."
            )
        if self.family.start is None:
            entries = y[:, ENTRY] if self.family.entry else None
            warnings += screen_lengths(str(self.family.time), y[:, EXIT], entries, people, locate)
        else:
            notes.append(f"The time scale is {self.family.words.time}.")
        if events < FEW_EVENTS:
            warnings.append(f"With only {counted(events, 'event')}, the priors decide much.")
        on_strata, of_strata = self._strata_remarks(y)
        return notes + on_strata, warnings + of_strata + self._tie_warnings(y)

    def _strata_remarks(self, y: np.ndarray) -> Remarks:
        """A note on any tiny strata, and a warning of any without an event."""
        baselines, notes, warnings = Baselines(y, self.family.ties), [], []
        if tiny := self._named(baselines, baselines.tiny):
            notes.append(
                f"The rows where {tiny} are very few. Outside their own follow-up, they take the "
                "largest stratum's baseline hazard in averaged risks."
            )
        if idle := self._named(baselines, baselines.first_events == np.inf):
            warnings.append(
                f"Nobody had the event where {idle}. Those rows say nothing of the hazard ratios, "
                "count with no risk in averages, and have none to predict. Group such a stratum "
                "with another, with derive (--derive)."
            )
        return notes, warnings

    def _named(self, baselines: Baselines, which: np.ndarray) -> str:
        """Some strata, as in "site is 'A' or 'B'". It is empty if they are none."""
        names = [repr(self.family.strata_names[code]) for code in baselines.strata[which]]
        return f"{self.family.baseline_strata} is {listed(names, 'or', 6)}" if names else ""

    def _tie_warnings(self, y: np.ndarray) -> list[str]:
        deaths, at_risk = risk_sets(y).failing(people_of(y)), risk_sets(y).at_risk(people_of(y))
        tied = deaths @ ((deaths - 1) / at_risk) / deaths.sum()
        if tied <= _HEAVY_TIES[self.family.ties]:
            return []
        effect = "a little, even by Efron's method. Give finer times if you have them"
        if self.family.ties == "breslow":
            shrinkage = 1 + math.log1p(-tied) * (1 - tied) / tied
            effect = f'by roughly {shrinkage:.0%}. Give finer times, or ties="efron" (--ties efron)'
        return [
            f"{self.family.time} is coarse: at a typical event, {tied:.0%} of those at risk have "
            f"it at the same time. Such ties shrink the log hazard ratios towards zero, {effect}."
        ]

    def admits(self, y: np.ndarray) -> np.ndarray:
        widths = (
            (PERSON + 1,) if self.family.competing or self.family.person else (PEOPLE, PEOPLE + 1)
        )
        if y.shape[1] not in widths or self.family.ties not in _HEAVY_TIES:
            return np.zeros(len(y), dtype=bool)
        return super().admits(y) & (y[:, EXIT] >= y[:, ENTRY].clip(0)) & (people_of(y) >= 1)

    def narrowed(self, y: np.ndarray) -> tuple[Family, np.ndarray, np.ndarray]:
        return self.family, y, np.full(len(y), y[:, EVENT].any())

    def of_competing_events(self, y: np.ndarray) -> tuple[Family, np.ndarray] | None:
        if not self.family.competing:
            return None
        swapped = np.array(y)
        swapped[:, [EVENT, COMPETING]] = y[:, [COMPETING, EVENT]]
        family = replace(self.family, event=self.family.competing, competing=None)
        return family, swapped if family.person else swapped[:, : PEOPLE + 1]

    def described(self, y: np.ndarray, weights: np.ndarray | None) -> dict[str, dict[str, Any]]:
        """Events and person-time are those of the rows. In a survey, the rest is weighted."""
        lengths, people = y[:, EXIT] - y[:, ENTRY].clip(0), people_of(y)
        weights = people if weights is None else weights
        first = joined(y)[0] if self.family.person else slice(None)
        total, events = float(weights @ lengths), float(weights @ y[:, EVENT])
        figures = {
            "time": self.family.words.time if self.family.start else self.family.time,
            "n": int(people[first].sum()),
            "events": int(people @ y[:, EVENT]),
            "person_time": people @ lengths,
            "mean_follow_up": total / weights[first].sum(),
            "rate_per_1000": 1000 * events / total if total else math.nan,
        }
        if self.family.unit:
            years = DAYS_IN[self.family.unit] / DAYS_IN["years"]
            figures["person_years"] = years * figures["person_time"]
            figures["rate_per_1000_years"] = figures["rate_per_1000"] / years
        if self.family.competing:
            figures["competing_events"] = int(people @ y[:, COMPETING])
        return {"follow_up": {name: [value] for name, value in figures.items()}}
