"""Which rows end in a competing event: one after which the study's own can no longer happen."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from coexposure.errors import InputError
from coexposure.families.censoring import Status, as_tuple, censored_rows, read_status
from coexposure.families.events import evident_event, level_position, read_events
from coexposure.tables.columns import find_level, fold
from coexposure.tables.names import find_name
from coexposure.tables.table import Table, counted_rows
from coexposure.words import counted, listed


def exit_column(table: Table, name: str, competing: Any) -> str | None:
    """The column that `competing` names, unless that is a value of the outcome."""
    if isinstance(competing, str) and find_level(competing, table.categories(name).levels) is None:
        return find_name(competing, table.names)
    return None


def read_causes(
    table: Table, name: str, family: Any, selected: np.ndarray
) -> tuple[Status, np.ndarray, str | None]:
    """The outcome, whether each row ends in a competing event, and any such events in words."""
    event, code, competing = family.event, family.censor_code, family.competing
    column = table.categories(name)
    if exits := exit_column(table, name, competing):
        return _by_exits(table, name, exits, family, selected)
    if competing is None:
        status = read_status(table, name, event, code, selected)
        rows = np.zeros(table.rows, dtype=bool)
        if event is not None and code is not None:
            rows = (status.column.values == 0) & ~censored_rows(table, name, as_tuple(code))
    else:
        place = partial(
            level_position, name, column, levels=column.levels, keyword="competing event"
        )
        rows = np.isin(column.codes, [*map(place, as_tuple(competing))])
        if event is None:
            event = _remaining_event(table, name, code, selected & ~rows)
        status = read_status(table, name, event, code, selected)
        taken = status.column.values == 1
        if code is not None:
            taken |= censored_rows(table, name, as_tuple(code))
        if (both := rows & taken).any():
            raise InputError(
                f"{name} is {column.levels[column.codes[both][0]]} in "
                f"{counted_rows(both, table.locate)}, which is in competing, but is also the event "
                "or the value for no event. Give each value to one of event (--event), competing "
                "(--competing) and censor_code (--censor-code)."
            )
        rest = [
            column.levels[k] for k in np.unique(column.codes[selected & ~rows & ~taken]) if k >= 0
        ]
        if len(rest) > (code is None):
            doubt = (
                f"Rows where {name} is {listed(rest, 'or', 6)} count as censored. Add any cause "
                "among those to competing (--competing), and name the rest in censor_code "
                "(--censor-code)."
            )
            status = status._replace(warnings=[*status.warnings, doubt])
    levels = [column.levels[k] for k in np.unique(column.codes[rows & selected])]
    return status, rows, f"{name} is {listed(levels, 'or', 12)}" if levels else None


def _remaining_event(table: Table, name: str, code: Any, rows: np.ndarray) -> Any:
    """The event that the values of these rows imply, which are no competing events."""
    column = table.categories(name)
    if code is not None:
        rows = rows & ~censored_rows(table, name, as_tuple(code))
    levels = [column.levels[k] for k in np.unique(column.codes[rows]) if k >= 0]
    if code is not None and levels:
        return tuple(levels)
    if len(levels) == 2 and (clear := evident_event([*map(fold, levels)])) is not None:
        return levels[clear]
    raise InputError(
        f"Beside the competing events, {name} is {listed(levels, 'or', 6) or 'nothing else'}. Name "
        "the event among its values with event (--event)."
    )


def _by_exits(
    table: Table, name: str, exits: str, family: Any, selected: np.ndarray
) -> tuple[Status, np.ndarray, str]:
    """The causes, where the column `exits` says whose follow-up ended in an event of any kind.

    That column also tells what a gap in the outcome means, as in a column of causes of death.
    """
    if exits == name:
        raise InputError(
            f"competing (--competing) names the outcome {name} itself. Give the values of {name} "
            "that are competing events, or another column, which marks an exit by any cause."
        )
    try:
        ended, words, doubts = read_events(table, exits, None, selected, survival=True)
    except InputError as error:
        doubts = [str(error)]
    if doubts:
        raise InputError(
            f"{exits}, which is given in competing, must be 1 for an exit by any cause and 0 "
            f"otherwise, but it is {listed(table.categories(exits).levels, 'or', 6)}. Make such a "
            f"column with derive, as in --derive 'exit={exits}==1'."
        )
    status = read_status(table, name, family.event, family.censor_code, selected)
    own, notes = status.column, status.column.notes
    if unstated := int(np.sum(selected & own.gaps & (ended.values == 1))):
        notes += (
            f"{name} is a gap in {counted(unstated, 'row')} where {words}. Each such exit counts "
            "as a competing event.",
        )
    if unknown := int(np.sum(selected & (own.values == 0) & ended.gaps)):
        notes += (f"{name} counts as a gap in {counted(unknown, 'row')} where {exits} is one.",)
    if contrary := int(np.sum(selected & (own.values == 1) & (ended.values == 0))):
        notes += (
            f"{name} is the event in {counted(contrary, 'row')} where {exits} marks no exit. Each "
            "counts as an event.",
        )
    values = np.where(own.values == 1, 1.0, np.where(ended.gaps, np.nan, 0.0))
    status = status._replace(column=replace(own, values=values, notes=notes))
    return status, (values == 0) & (ended.values == 1), f"{words} without the event"
