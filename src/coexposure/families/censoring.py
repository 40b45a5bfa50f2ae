"""Whose time ended in the event and whose was censored, and the gaps that would hide either."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from coexposure.errors import InputError
from coexposure.families.events import (
    CENSORING_FLAG,
    NO_EVENTS,
    evident_event,
    level_position,
    read_events,
)
from coexposure.tables.cells import GAPS
from coexposure.tables.columns import Categories, Numbers, find_level, fold, level_text
from coexposure.tables.table import Table
from coexposure.words import counted, listed

# In columns with these names, 1 is the event about as often as not.
_DOUBTFUL_NAME = re.compile(
    r"(?i)(?<!un)(?<!no[tn])(?<!no[tn][\W_])cens(?:or|ur|[\W\d_]|$)|cnsr|"
    r"^(?:is|still)?[\W_]?(?:alive|living|survived|survivor)$"
)
_CENSORED = re.compile(r"(?:right\W)?censor(?:ed|ing)?")
_PLAIN_LABELS = re.compile("dead|died|alive|(?:no )?event")
_HOW_TO_NAME = (
    "Name the event's value with event (--event), or the value for no event with censor_code "
    "(--censor-code)."
)


class Status(NamedTuple):
    """The outcome as 1 and 0, what 1 stands for, and whether other events count as censored."""

    column: Numbers
    event: str
    other_causes: bool
    warnings: list[str]


def read_status(
    table: Table, name: str, event: Any, censor_code: Any, selected: np.ndarray
) -> Status:
    """The outcome by the user's `event` and `censor_code`, or by its own labels without them."""
    column = table.categories(name)
    levels = [column.levels[k] for k in np.unique(column.codes[selected]) if k >= 0]
    if censor_code is not None:
        return _by_censor_code(table, name, event, as_tuple(censor_code), selected)
    doubts: list[str] = []
    if event is None:
        event, doubts = _implied_event(name, levels)
    causes = len(levels) > 2
    if causes and (isinstance(event, tuple) or _is_label(column, event)):
        event = as_tuple(event)
    happened, words, warnings = read_events(table, name, event, selected, survival=True)
    if isinstance(event, tuple) and causes:
        return Status(happened, words, len(levels) - len(event) > 1, [])
    return Status(happened, words, False, warnings or [f"{words} is {doubt}" for doubt in doubts])


def _implied_event(name: str, levels: Sequence[str]) -> tuple[str | None, list[str]]:
    """The event, where only a time's outcome could imply it, and any doubt from the name."""
    labels = [fold(level) for level in levels]
    censored = [bool(_CENSORED.fullmatch(label)) for label in labels]
    if sorted(censored) == [False, True]:
        return levels[censored.index(False)], []
    is_plain = any(map(_PLAIN_LABELS.fullmatch, labels))
    if levels and CENSORING_FLAG.search(name) and not is_plain:
        raise InputError(
            f"{name} is named as a flag of censoring, so it is unclear which of its values "
            f"({listed(levels, most=6)}) is the event. {_HOW_TO_NAME} In the clinical standard "
            "ADaM, 0 is the event (--event 0), and 1 is censored."
        )
    if len(levels) > 2:
        raise InputError(
            f"{name} is to say whose time ended in the event, but it has {len(levels):,} "
            "values. If they are causes, name the one to study with event (--event), and the "
            "rest count as censored; or for any cause, name the value for no event with "
            "censor_code (--censor-code). If they are the times, give that column as time (--time)."
        )
    doubts = []
    if _DOUBTFUL_NAME.search(name) and not is_plain:
        doubts.append(
            "taken to be the event, but the column's name suggests that this may mark those "
            f"without it. If so, the results are wrong. {_HOW_TO_NAME}"
        )
    nobody_censored = len(levels) == 1 and find_level(levels[0], ["1", "True"]) is not None
    return levels[0] if nobody_censored else None, doubts


def _by_censor_code(
    table: Table, name: str, event: Any, codes: tuple[Any, ...], selected: np.ndarray
) -> Status:
    column, censored = table.categories(name), censored_rows(table, name, codes)
    others = [column.levels[k] for k in np.unique(column.codes[selected & ~censored]) if k >= 0]
    if event is None and not others:
        raise InputError(
            f"{name} has no event in the rows selected, so nothing can be learnt. Check "
            "censor_code (--censor-code) and any conditions."
        )
    wanted = event if event is not None else tuple(others)
    if not isinstance(wanted, tuple) and _is_label(column, wanted):
        wanted = (wanted,)
    happened, words, _ = read_events(table, name, wanted, selected, survival=True)
    if (both := censored & (happened.values == 1)).any():
        raise InputError(
            f"The event ({words}) includes a value of censor_code (first in "
            f"{table.locate(int(np.argmax(both)))}). Correct event (--event) or censor_code "
            "(--censor-code), or leave one of them out."
        )
    notes, warnings = happened.notes, []
    if gaps := int(np.sum(selected & censored & column.gaps)):
        notes += (f"A gap in {name} counts as no event, in {counted(gaps, 'row')}.",)
    if event is None and len(others) > 1 and CENSORING_FLAG.search(name):
        warnings.append(
            f"The event is that {words}. In the clinical standard ADaM, every value above 0 is a "
            "reason for censoring. If that holds here, give event=0 (--event 0)."
        )
    other_causes = bool((selected & ~censored & (happened.values == 0)).any())
    values = np.where(censored, 0.0, happened.values)
    return Status(replace(happened, values=values, notes=notes), words, other_causes, warnings)


def censored_rows(table: Table, name: str, codes: Sequence[Any]) -> np.ndarray:
    """The rows that have one of these values, where NA stands for a gap."""
    column, rows = table.categories(name), np.zeros(table.rows, dtype=bool)
    for code in codes:
        if level_text(code) in GAPS and level_text(code) not in column.levels:
            rows |= column.gaps
        else:
            rows |= column.codes == level_position(name, column, code, column.levels, "censor_code")
    return rows


def check_status_gaps(
    table: Table, name: str, y: Numbers, timed: np.ndarray, people: np.ndarray, stated: bool
) -> list[str]:
    """Refuse gaps in the outcome that may be most of those without the event, or warn of many.

    `people` is 0 in the rows that are left out anyway, and `stated` tells of a `censor_code`.
    """
    column = table.categories(name)
    levels = [column.levels[k] for k in np.unique(column.codes[people > 0]) if k >= 0]
    # Whether some value stands for no event, so that a gap need not.
    has_code = stated or bool(_survivors(column)[people > 0].any())
    has_code |= len(levels) == 2 and evident_event([*map(fold, levels)]) is not None
    # A file that gives only the dead a cause may give only them a time.
    rows = timed if has_code or len(levels) == 2 else np.ones(table.rows, dtype=bool)
    gaps, known = rows & y.gaps & (people > 0), int(people @ (rows & (y.values == 0)))
    unknown, many = int(people @ gaps), people @ rows / 5
    told = (
        f"{name} is a gap in {counted(unknown, 'row')} (first in "
        f"{table.locate(int(np.argmax(gaps)))})"
    )
    remedy = (
        "If a gap means that there was no event, as in a column of causes of death, give "
        "censor_code='NA' (--censor-code NA)."
    )
    if unknown > (max(known, many) if has_code else min(known, many)):
        raise InputError(
            f"{told}, and leaving those out may remove most of those without the event. {remedy} "
            f"If their outcome is unknown, {_leaving_out(name)}"
        )
    if unknown > many or (unknown and not has_code and len(levels) > 2):
        return [f"{told}, and those are left out. {remedy} The results are otherwise wrong."]
    return []


def refuse_time_gaps(
    table: Table, name: str, y: Numbers, time: str, gaps: np.ndarray, people: np.ndarray
) -> None:
    """Refuse gaps in a time that remove most of those without the event, or most with it, while
    the others keep a far larger share."""
    events, others = y.values == 1, y.values == 0
    survivors = others & _survivors(table.categories(name))
    for side, losing, keeping in (
        ("without", others, events),
        ("without", survivors, events),
        ("with", events, others),
    ):
        if not (size := int(people @ losing)) or not people @ keeping:
            continue
        lost = int(people @ (losing & gaps))
        others_kept = people @ (keeping & ~gaps) / (people @ keeping)
        if 2 * lost > size and others_kept > 1.5 * (1 - lost / size):
            first = table.locate(int(np.argmax(losing & gaps & (people > 0))))
            column = _in_expression(time)
            raise InputError(
                f"Most of those {side} the event have no time: {time} is a gap in {lost:,} of "
                f"{size:,} such rows (first in {first}), and leaving them out would bias every "
                f"effect. Fill the gaps with derive (--derive 'filled=ifelse(is_missing({column}), "
                f"END, {column})') and give filled in its place, where END is the column that has "
                "their times, or the one value at which their follow-up ended. If their times are "
                f"unknown, {_leaving_out(time)}"
            )


def _survivors(column: Categories) -> np.ndarray:
    """The rows whose value says by itself that there was no event of any kind."""
    labels = {label for code, label in column.labels if code == "0"}
    says = [
        level in {"0", *labels}
        or bool(NO_EVENTS.fullmatch(fold(level)) or _CENSORED.fullmatch(fold(level)))
        for level in column.levels
    ]
    return np.array([*says, False])[column.codes]


def _leaving_out(name: str) -> str:
    return (
        f"leave them out with derive and where (--derive 'known=not is_missing("
        f"{_in_expression(name)})' --where known==1)."
    )


def _in_expression(name: str) -> str:
    return name if name.replace(".", "_").isidentifier() else f"`{name}`"


def _is_label(column: Categories, event: Any) -> bool:
    """Whether the event is a value, which may begin as a cut-off does."""
    return not str(event).startswith(("<", ">")) or find_level(event, column.levels) is not None


def as_tuple(given: Any) -> tuple[Any, ...]:
    """One value or several, as several."""
    return given if isinstance(given, tuple) else (given,)
