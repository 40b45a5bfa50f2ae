"""An outcome that is an event or not: which of a column's values is the event, and its words."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from scipy import special

from coexposure.errors import InputError
from coexposure.families.base import Family
from coexposure.families.parts import Parameters, Random, part
from coexposure.families.parts.likelihood import Likelihood
from coexposure.families.parts.noise import (
    SEPARATING_LOG_RATIO,
    OutcomeNoise,
    Predicted,
    quantile_residuals,
)
from coexposure.families.parts.reader import (
    Locate,
    Outcome,
    Reader,
    Remarks,
    labels_remedy,
    observed,
)
from coexposure.families.parts.words import Words
from coexposure.tables.columns import Categories, Column, Numbers, find_level, fold, level_text
from coexposure.tables.names import suggestion
from coexposure.tables.notation import COMPARISONS, as_number
from coexposure.tables.screening import screen
from coexposure.tables.table import Table
from coexposure.tables.variable import Variable, model_values
from coexposure.words import counted, listed

# Labels that say for themselves which of two is the event. A letter or a digit needs its partner.
_EVENTS = re.compile("true|yes|cases?|positive|present|event|dead|died")
NO_EVENTS = re.compile(r"false|controls?|negative|absent|none|alive|(no|not|non|without)\b.*")
_PAIRS = {("0", "1"), ("-1", "1"), ("n", "y"), ("f", "t")}
# The names of columns in which 1 usually means that there was no event.
CENSORING_FLAG = re.compile(
    r"(?i)(?:cnsr|(?<!un)(?<!no[tn])(?<!no[tn][\W_])censored)(?:[\W_]?(?:fl(?:ag)?|ind|yn|\d+))?$|"
    r"^cnsr[\W_]"
)
# A label of this kind says what a column records, and not what happened.
_GENERIC = re.compile(
    r"(?i)status|(?<!all.)(?<!any.)cause\b(?!.specific)|^(?:event|outcome|case|group)s?$"
)
_CUT_OFF = re.compile(r" [<>]=? \S+$")
FEW_EVENTS = 20
# Clusters with counts of events so alike are chosen for that, against these odds.
_COINCIDENCE = 1e-6

Event = str | float | Sequence[str | float] | None


def checked_event(event: Any, keyword: str = "event") -> Any:
    """A label or a cut-off, or a tuple of several labels."""
    several = isinstance(event, list | tuple | set)
    labels = list(event) if several else [event]
    if event is not None and not (
        labels and all(isinstance(label, str | Real | np.bool_) for label in labels)
    ):
        if keyword != "event":
            raise InputError(f"{keyword} must be a value or a list of values, not {event!r}.")
        raise InputError(
            'event must be a label, a list of labels or a cut-off, such as "case", '
            f'["mild", "severe"] or ">7", not {event!r}.'
        )
    return tuple(sorted(labels, key=level_text)) if len(labels) > 1 else labels[0]


class EventLikelihood(Likelihood):
    def marginal_log_density(
        self, y: np.ndarray, eta: np.ndarray, parameters: Parameters
    ) -> np.ndarray:
        marginal = self.family.link.marginal(eta, parameters.get("cluster_sd", 0.0))
        return self.log_density(y, marginal, parameters)

    def informative_rows(self, y: np.ndarray, people: np.ndarray) -> int:
        return int(min(people @ observed(y), people @ (1 - observed(y))))

    def is_separated(self, y: np.ndarray, column: np.ndarray) -> bool:
        inside, outside = column[observed(y) > 0], column[observed(y) == 0]
        return inside.min() >= outside.max() or inside.max() <= outside.min()


class EventNoise(OutcomeNoise):
    separating_spread = SEPARATING_LOG_RATIO

    def residuals(
        self, y: np.ndarray, eta: np.ndarray, parameters: Parameters, rng: Random
    ) -> np.ndarray:
        no_event = self.family.link.mean(-self.linked_means(eta, parameters))
        return quantile_residuals(y * no_event, np.maximum(y, no_event), rng)

    def new_outcome(self, given: Predicted, tail: float) -> np.ndarray:
        risk = given.mean
        return np.column_stack([np.sqrt(risk * (1 - risk)), risk > 1 - tail, risk > tail])


class EventReader(Reader):
    def read(self, table: Table, name: str, selected: np.ndarray) -> Outcome:
        column, event, warnings = read_events(table, name, self.family.event, selected)
        if self.family.event is None and not warnings and CENSORING_FLAG.search(name):
            warnings.append(
                f"The event is taken to be that {event}, but {name} is named as a flag of "
                "censoring. If the other value is the event, every effect has the wrong sign: "
                "name it with event (--event)."
            )
        return Outcome(column, replace(self.family, event=event), warnings)

    def events(self, y: np.ndarray) -> np.ndarray:
        return observed(y)

    def admits(self, y: np.ndarray) -> np.ndarray:
        return np.isin(observed(y), (0, 1))

    def check(self, name: str, y: np.ndarray, locate: Locate) -> Remarks:
        if not np.ptp(y):
            raise InputError(
                f"The event ({self.family.event}) holds in {'all' if y[0] else 'none'} of the "
                f"{len(y):,} rows used, so nothing can be learnt. Check the event (--event) and "
                "any conditions."
            )
        return [], []

    def tally(self, name: str, y: np.ndarray, people: np.ndarray, locate: Locate) -> Remarks:
        events, rows = int(people @ observed(y)), int(people.sum())
        share = f"{events:,} of {rows:,} rows ({events / rows:.1%})"
        note = f"The event is that {self.family.event}, in {share}."
        fewer = min(events, rows - events)
        side = "with" if fewer == events else "without"
        rare = f"With only {counted(fewer, 'row')} {side} the event, the priors decide much."
        return [note], [rare] if fewer < FEW_EVENTS else []

    def cluster_warnings(self, name: str, codes: np.ndarray, y: np.ndarray) -> list[str]:
        """Matching makes the clusters' counts of events far less dispersed than binomial ones."""
        sizes, cases, share = np.bincount(codes), np.bincount(codes, y), y.mean()
        pearson = np.sum((cases - sizes * share) ** 2 / (sizes * share * (1 - share)))
        mixed = np.mean((cases > 0) & (cases < sizes))
        if mixed < 0.8 or special.chdtr(len(sizes) - 1, pearson) > _COINCIDENCE:
            return []
        return [
            f"The clusters of {name} look like matched sets: their numbers of cases are far more "
            "alike than chance allows. Random intercepts do not allow for matching, and shrink "
            f"every effect. If they are matched, give Binary(matched={name!r}) (--matched {name}) "
            "in place of cluster."
        ]

    def to_screen(self, table: Table, name: str, read: Column) -> Column:
        """The amounts under a cut-off have been screened already."""
        return table.column(name) if _CUT_OFF.search(self.family.event) else table.categories(name)


class EventWords(Words):
    def __init__(self, family: Family) -> None:
        super().__init__(family)
        self.model = f"{family.model_name} regression"
        self._method, self._risk = f"logistic regression of {family.event}", "risk"
        self.phrases = self.phrases._replace(
            separation="all rows have the event, or none has",
            outdated_weighting=" (matched in mode and curvature)",
        )

    def setting(self, label: str, y: np.ndarray, people: np.ndarray) -> str:
        event = f"{label} ({self.family.event})"
        if not _is_noun(label):
            event = f"that {label}"
        elif self.family.event.startswith(f"{label} is "):
            event = f"that {self.family.event}"
        return f"The event is {event}, in {int(people @ observed(y)):,} rows."

    def label(self, outcome: Variable) -> str:
        """The event under the outcome's label, as in "HbA1c > 7", or in "asthma" for a yes."""
        value = self._value(outcome) or ""
        if self._is_yes(value) and self._names_event(outcome.label):
            return outcome.label
        if fold(value) in ("dead", "died"):
            return "death"
        return outcome.label + (self.family.event or "").removeprefix(outcome.name)

    def _value(self, outcome: Variable) -> str | None:
        """The value or values that are the event, unless it is a cut-off."""
        event, start = self.family.event or "", f"{outcome.name} is "
        return event.removeprefix(start) if event.startswith(start) else None

    @staticmethod
    def _is_yes(value: str) -> bool:
        return fold(value) in ("1", "true", "yes", "y", "t", "present", "event")

    @staticmethod
    def _names_event(label: str) -> bool:
        return not _GENERIC.search(label)

    def subject(self, label: str) -> str:
        return self.risk(label)

    def risk(self, label: str) -> str:
        return f"the {self._risk} {self._of(label)}"

    def _of(self, label: str) -> str:
        """A cut-off makes a clause, as in "that HbA1c > 7". A category's name may not."""
        if _is_noun(label):
            return f"of {label}"
        return f"that {label}" if _CUT_OFF.search(label) else f"of the event “{label}”"

    def linked(self, label: str) -> str:
        return f"the {self.family.link.name} of {self.subject(label)}"

    def categories(self, name: str) -> dict[str, int]:
        event = self.family.event.removeprefix(f"{name} ").removeprefix("is ")
        return {event: 1, f"not ({event})" if " or " in event else f"not {event}": 0}

    def classes(self, outcome: Variable, labels: set[str]) -> dict[str, int]:
        event, _ = self.categories(outcome.name)
        if len(labels) == 2 and event in labels:
            return {event: 1, (labels - {event}).pop(): 0}
        return {self.label(outcome): 1, "Others": 0}


def _is_noun(label: str) -> bool:
    return " is " not in label and not _CUT_OFF.search(label)


@dataclass(frozen=True)
class EventFamily(Family):
    """A family whose y is 1 for the `event`, which reading puts into words from the user's."""

    event: Any = None

    noun = "a binary outcome"
    reader: ClassVar[Reader] = part(EventReader)
    words: ClassVar[Words] = part(EventWords)


def read_events(
    table: Table, name: str, wanted: Any, selected: NDArray[np.bool_], survival: bool = False
) -> tuple[Numbers, str, list[str]]:
    """The outcome as 1 and 0, what 1 stands for, and any warning about the selected rows.

    With `survival`, the advice is for a time to an event.
    """
    if isinstance(wanted, tuple):
        return _read_several(table, name, wanted, selected)
    event = level_text(wanted) if wanted is not None else None
    sign = next((sign for sign in ("<=", ">=", "<", ">") if (event or "").startswith(sign)), None)
    column = table.column(name)
    is_label = isinstance(column, Categories) and find_level(event, column.levels) is not None
    if event and sign and not is_label:
        cut_off = as_number(event.removeprefix(sign))
        if cut_off is None:
            raise InputError(f'Cannot read the event {event!r}. Write a cut-off as in ">7.5".')
        remedy = "Name the labels that make up the event instead, repeating --event."
        column = table.numbers(name, "an outcome with a cut-off", remedy)
        happened, words = COMPARISONS[sign](column.values, cut_off), f"{sign} {level_text(cut_off)}"
        # A code such as 999 would pass for a high value, and leave no trace in the ones and zeros.
        rows = np.flatnonzero(selected & ~column.gaps)
        plain = Variable(name, name)
        values = model_values(plain, column.values[rows], table, rows, "")
        warnings = screen(plain, values, lambda k: table.locate(int(rows[k]))) if len(rows) else []
    else:
        column = table.categories(name)
        chosen = replace(column, codes=np.where(selected, column.codes, -1))
        code, warnings = _event_code(table, name, chosen, event, survival)
        happened, words = column.codes == code, f"is {column.levels[code]}"
    outcome = Numbers(np.where(column.gaps, np.nan, happened), column.notes)
    return outcome, f"{name} {words}", warnings


def _read_several(
    table: Table, name: str, wanted: Sequence[object], selected: NDArray[np.bool_]
) -> tuple[Numbers, str, list[str]]:
    """What `read_events` gives where any of these labels is the event."""
    column = table.categories(name)
    events = sorted({level_position(name, column, label, column.levels) for label in wanted})
    present = np.unique(column.codes[selected & ~column.gaps]).tolist()
    rest = [column.levels[code] for code in present if code not in events]
    warning = (
        f"The rows where {name} is {listed(rest, 'or')} all count as having no event. If one of "
        "those stands for a gap, declare it with na_values (--na-values)."
    )
    outcome = Numbers(np.where(column.gaps, np.nan, np.isin(column.codes, events)), column.notes)
    words = f"{name} is {listed((column.levels[code] for code in events), 'or', len(events) + 1)}"
    return outcome, words, [warning] if len(rest) > 1 else []


def level_position(
    name: str, column: Categories, value: object, levels: Sequence[str], keyword: str = "event"
) -> int:
    """The place among these levels of the value that the user gave in `keyword`."""
    text = level_text(value)
    found = find_level(column.level_of(text), levels)
    if found is None:
        raise InputError(
            f"The {keyword} {text!r} is not a value of {name}. {suggestion(text, levels, 'values')}"
        )
    return found


def _event_code(
    table: Table, name: str, column: Categories, event: str | None, survival: bool
) -> tuple[int, list[str]]:
    counts = np.bincount(column.codes[~column.gaps], minlength=len(column.levels))
    present = np.flatnonzero(counts).tolist()
    levels = [column.levels[code] for code in present]
    if not levels:
        raise InputError(f"{name} has a gap in every row selected. Choose another outcome.")
    if len(levels) > 2:
        odd = min(present, key=counts.__getitem__)
        remedy = labels_remedy(name)
        if all(as_number(level) is not None for level in levels):
            remedy = (
                'Give a cut-off as the event, as in ">7" (--event), repeat --event for several '
                "values, or leave the others out with where (--where)."
            )
        raise InputError(
            f"A binary outcome has two values, but {name} has {len(levels):,}: "
            f"{listed(levels, most=6)} ({column.levels[odd]} is first in "
            f"{table.locate(int(np.argmax(column.codes == odd)))}). {remedy} Declare codes for "
            "gaps with na_values (--na-values)."
        )
    if event is not None:
        return present[level_position(name, column, event, levels)], []
    if len(levels) == 1:
        raise InputError(
            f"{name} is {levels[0]} in every row selected, so nothing can be learnt. Check the "
            "outcome and any conditions."
        )
    coded = {level: code for code, level in column.labels}
    for spellings in (levels, [coded.get(level, "") for level in levels]):
        if (clear := evident_event([fold(text) for text in spellings])) is not None:
            return present[clear], []
    taken = f"{name} is {levels[0]} or {levels[1]}, and {levels[1]} is taken to be the event"
    usual = " (in NHANES, 1 is yes and 2 is no)" if levels == ["1", "2"] else ""
    if survival:
        return present[1], [
            f"{taken}{', as R takes it' if usual else ''}. If that is wrong{usual}, so is every "
            "effect. Name the event with Survival(event=...) (--event), or the value for no event "
            "with censor_code (--censor-code)."
        ]
    return present[1], [
        f"{taken}. If that is wrong{usual}, every effect has the wrong sign: name the event with "
        "Binary(event=...) (--event)."
    ]


def evident_event(words: list[str]) -> int | None:
    """Which of two labels is the event, if they say so."""
    clear = [
        k
        for k, word in enumerate(words)
        if _EVENTS.fullmatch(word)
        or NO_EVENTS.fullmatch(words[k - 1])
        or (words[k - 1], word) in _PAIRS
    ]
    return clear[0] if len(clear) == 1 else None
