"""What kind of outcome a study has, and its column read as that kind."""

import math
import re
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np
from numpy.typing import NDArray

from coexposure.errors import InputError
from coexposure.study.roles.selection import COMPARISONS, as_number
from coexposure.tables.columns import Categories, Numbers, find_level, fold, level_text
from coexposure.tables.names import suggestion
from coexposure.tables.screening import screen
from coexposure.tables.table import Table
from coexposure.tables.variable import Variable, model_values
from coexposure.words import counted, listed

# Labels that say for themselves which of two is the event. A letter or a digit needs its partner.
_EVENTS = re.compile("true|yes|cases?|positive|present|event|dead|died")
_NO_EVENTS = re.compile(r"false|controls?|negative|absent|none|alive|(no|not|non|without)\b.*")
_PAIRS = {("0", "1"), ("-1", "1"), ("n", "y"), ("f", "t")}
_FEW_EVENTS = 20


@dataclass(frozen=True)
class Binary:
    """A binary outcome, fitted by probit regression.

    Args:
        event: The label or number that is the event, or a cut-off such as ">7". It may be left
            out for 0 and 1, true and false, yes and no, or case and control.
    """

    event: str | float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.event, str | Real | np.bool_ | None):
            raise InputError(
                f'event must be one label or a cut-off, such as "case" or ">7", not {self.event!r}.'
            )


@dataclass(frozen=True)
class Count:
    """A count, fitted by negative binomial regression.

    Args:
        offset: The column that holds the log of each row's time at risk. If it holds the time
            itself, name it in the study's `log` too.
    """

    offset: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.offset, str | None):
            raise InputError(f"offset must be the name of a column, not {self.offset!r}.")


def checked_family(family: object) -> Binary | Count | None:
    """The `family` keyword without its shorthand. None is Gaussian."""
    if isinstance(family, Binary | Count):
        return family
    name = "gaussian" if family is None else family.lower() if isinstance(family, str) else ""
    named = {"gaussian": None, "binary": Binary(), "count": Count()}
    if name not in named:
        raise InputError(
            'family must be "gaussian", "binary", "count", Binary(event=...) or '
            f"Count(offset=...), not {family!r}. Time-to-event outcomes are not supported."
        )
    return named[name]


def read_events(
    table: Table, name: str, family: Binary, selected: NDArray[np.bool_]
) -> tuple[Numbers, str, list[str]]:
    """The outcome as 1 and 0, what 1 stands for, and any warning about the selected rows."""
    event = level_text(family.event) if family.event is not None else None
    sign = next((sign for sign in ("<=", ">=", "<", ">") if (event or "").startswith(sign)), None)
    column = table.column(name)
    is_label = isinstance(column, Categories) and find_level(event, column.levels) is not None
    if event and sign and not is_label:
        cut_off = as_number(event.removeprefix(sign))
        if cut_off is None:
            raise InputError(f'Cannot read the event {event!r}. Write a cut-off as in ">7.5".')
        column = table.numbers(name, "an outcome with a cut-off")
        happened, words = COMPARISONS[sign](column.values, cut_off), f"{sign} {level_text(cut_off)}"
        # A code such as 999 would pass for a high value, and leave no trace in the ones and zeros.
        rows = np.flatnonzero(selected & ~column.gaps)
        plain = Variable(name, name)
        values = model_values(plain, column.values[rows], table, rows, "")
        warnings = screen(plain, values, lambda k: table.locate(int(rows[k]))) if len(rows) else []
    else:
        column = table.categories(name)
        chosen = replace(column, codes=np.where(selected, column.codes, -1))
        code, warnings = _event_code(table, name, chosen, event)
        happened, words = column.codes == code, f"is {column.levels[code]}"
    return (
        Numbers(np.where(column.gaps, np.nan, happened), column.notes),
        f"{name} {words}",
        warnings,
    )


def _event_code(
    table: Table, name: str, column: Categories, event: str | None
) -> tuple[int, list[str]]:
    counts = np.bincount(column.codes[~column.gaps], minlength=len(column.levels))
    present = np.flatnonzero(counts).tolist()
    levels = [column.levels[code] for code in present]
    if not levels:
        raise InputError(f"{name} has a gap in every row selected. Choose another outcome.")
    if len(levels) > 2:
        odd = min(present, key=counts.__getitem__)
        raise InputError(
            f"A binary outcome has two values, but {name} has {len(levels):,}: "
            f"{listed(levels, most=6)} ({column.levels[odd]} is first in "
            f"{table.locate(int(np.argmax(column.codes == odd)))}). Give a cut-off as the event, "
            'as in ">7" (--event), declare codes for gaps with na_values (--na-values), '
            "or recode it."
        )
    if event is not None:
        found = find_level(column.level_of(event), levels)
        if found is None:
            raise InputError(
                f"The event {event!r} is not a value of {name}. "
                f"{suggestion(event, levels, 'values')}"
            )
        return present[found], []
    if len(levels) == 1:
        raise InputError(
            f"{name} is {levels[0]} in every row selected, so nothing can be learnt. Check the "
            "outcome and any conditions."
        )
    coded = {level: code for code, level in column.labels}
    for spellings in (levels, [coded.get(level, "") for level in levels]):
        if (clear := _evident_event([fold(text) for text in spellings])) is not None:
            return present[clear], []
    usual = " (in NHANES, 1 is yes and 2 is no)" if levels == ["1", "2"] else ""
    return present[1], [
        f"{name} is {levels[0]} or {levels[1]}, and {levels[1]} is taken to be the event. If that "
        f"is wrong{usual}, every effect has the wrong sign: name the event with Binary(event=...) "
        "(--event)."
    ]


def _evident_event(words: list[str]) -> int | None:
    """Which of two labels is the event, if they say so."""
    clear = [
        k
        for k, word in enumerate(words)
        if _EVENTS.fullmatch(word)
        or _NO_EVENTS.fullmatch(words[k - 1])
        or (words[k - 1], word) in _PAIRS
    ]
    return clear[0] if len(clear) == 1 else None


def check_events(y: NDArray[np.float64], event: str) -> tuple[str, list[str]]:
    """A note that says which is the event, and a warning if it or its absence is rare."""
    events = int(y.sum())
    if events in (0, len(y)):
        raise InputError(
            f"The event ({event}) holds in {'none' if events == 0 else 'all'} of the {len(y):,} "
            "rows used, so nothing can be learnt. Check the event (--event) and any conditions."
        )
    note = f"The event is that {event}, in {events:,} of {len(y):,} rows ({events / len(y):.1%})."
    fewer = min(events, len(y) - events)
    if fewer >= _FEW_EVENTS:
        return note, []
    side = "with" if fewer == events else "without"
    return note, [f"With only {counted(fewer, 'row')} {side} the event, the priors decide much."]


def check_counts(name: str, y: NDArray[np.float64], table: Table, rows: NDArray[np.intp]) -> None:
    """Refuse what is not a count."""
    wrong = (y < 0) | (y != np.round(y))
    if wrong.any():
        first = int(np.argmax(wrong))
        raise InputError(
            f"A count is a whole number from 0, but {name} has "
            f"{counted(int(wrong.sum()), 'other value')} (first {y[first]:g}, in "
            f"{table.locate(int(rows[first]))}). For a rate, give the count itself, and the log of "
            "the time at risk as the offset (--offset). Declare codes for gaps with na_values "
            "(--na-values)."
        )


def check_offset(name: str, offset: NDArray[np.float64], y: NDArray[np.float64]) -> list[str]:
    """An offset is a log. A time at risk in its place would silently spoil every rate."""
    remedy = f"If it is the time at risk itself, name {name} in log (--log) too."
    if np.ptp(offset) > math.log(1e15):
        raise InputError(
            f"The offset {name} runs from {offset.min():g} to {offset.max():g}, which is too wide "
            f"for the log of a time at risk. {remedy}"
        )
    if offset.min() > 0 and np.ptp(offset) > 0:
        as_log, as_time = (
            y @ v - y.sum() * np.logaddexp.reduce(v) for v in (offset, np.log(offset))
        )
        if as_time - as_log > max(10, 0.02 * y.sum()):
            return [
                f"The offset {name} is taken to be a log, but its own log fits better. {remedy}"
            ]
    return []
