"""Choose the rows to analyse: those that meet the conditions and have no gap."""

import re
from collections.abc import Collection, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from coexposure.errors import InputError
from coexposure.study.sample import Exclusions, ExclusionStep
from coexposure.tables.columns import Categories, Column, find_level
from coexposure.tables.names import find_name, require_name, suggestion
from coexposure.tables.notation import COMPARISONS, as_number
from coexposure.tables.table import Table
from coexposure.words import counted, listed

_COMPARISON = re.compile("|".join(COMPARISONS))


def meet_conditions(
    table: Table, where: Sequence[str], categorical: Collection[str], among: NDArray[np.bool_]
) -> tuple[NDArray[np.bool_], list[ExclusionStep]]:
    """Which of the rows `among` meet every condition, and a step for each."""
    keep = among.copy()
    steps = []
    for condition in where:
        meets, gaps = _evaluate(table, condition, categorical)
        dropped = keep & ~meets
        keep &= meets
        counts = int(dropped.sum()), int(keep.sum()), int((dropped & gaps).sum())
        steps.append(ExclusionStep("where", condition.strip(), *counts))
        if not keep.any():
            raise InputError(f"No row is left after the condition {condition}. Check its value.")
    return keep, steps


def without_zero_weights(
    table: Table, weights: str, keep: NDArray[np.bool_]
) -> tuple[NDArray[np.bool_], list[ExclusionStep]]:
    """The kept rows whose weight is not zero, and a step if there are others."""
    zero = keep & (table.numbers(weights, "a column of weights").values == 0)
    keep = keep & ~zero
    step = ExclusionStep("where", f"{weights}>0", int(zero.sum()), int(keep.sum()))
    return keep, [step] if zero.any() else []


def without_gaps(
    keep: NDArray[np.bool_], earlier: Sequence[ExclusionStep], columns: Mapping[str, Column]
) -> tuple[NDArray[np.intp], NDArray[np.intp], Exclusions]:
    """The positions of the rows to use and of those lost to gaps, and an account of all steps."""
    complete, by_column, steps = keep.copy(), [], list(earlier)
    for name, column in columns.items():
        gaps = column.gaps & keep
        if gaps.any():
            by_column.append((name, int(gaps.sum())))
            complete &= ~gaps
    rows = np.flatnonzero(complete)
    if lost := int(keep.sum()) - len(rows):
        steps.append(ExclusionStep("gaps", "a gap in a column that is used", lost, len(rows), lost))
    by_column.sort(key=lambda entry: -entry[1])
    return rows, np.flatnonzero(keep & ~complete), Exclusions(tuple(steps), tuple(by_column))


def describe_steps(exclusions: Exclusions) -> list[str]:
    """A sentence for each condition."""
    return [
        f"The condition {step.description} keeps {step.remaining:,} of "
        f"{counted(step.remaining + step.dropped, 'row')}"
        + (f"; {step.gaps:,} of the others have a gap in that column." if step.gaps else ".")
        for step in exclusions.steps
        if step.kind == "where"
    ]


def describe_gaps(exclusions: Exclusions) -> str:
    """Which columns cost rows. Empty if none did."""
    if not exclusions.gaps:
        return ""
    lost = counted(exclusions.steps[-1].dropped, "row with a gap is", "rows with a gap are")
    by_column = listed((f"{name} ({count:,})" for name, count in exclusions.gaps), most=30)
    return f"{lost} left out. Gaps by column: {by_column}."


def _evaluate(
    table: Table, condition: str, categorical: Collection[str]
) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Which rows meet a condition, and which have a gap in its column."""
    name, sign, text = _parse(condition, table.names)
    column, number = table.column(name), as_number(text)
    if isinstance(column, Categories) and sign in ("=", "==", "!="):
        if column.fault and number is not None and name not in categorical:
            raise InputError(column.fault)
        level = find_level(column.level_of(text), column.levels)
        if level is None:
            raise InputError(
                f"{name} has no category {text!r} (in the condition {condition}). "
                f"{suggestion(text, column.levels, 'categories')}"
            )
        return COMPARISONS[sign](column.codes, level), column.gaps
    numbers = table.numbers(name, f"a column compared with {sign}")
    if number is None:
        raise InputError(
            f"{name} is numeric, but {text!r} in the condition {condition} is not a number. Write "
            "it with a decimal point, and give several conditions one by one."
        )
    return COMPARISONS[sign](numbers.values, number), numbers.gaps


def _parse(condition: str, names: Sequence[str]) -> tuple[str, str, str]:
    splits = [
        (_unquoted(condition[: sign.start()]), sign.group(), _unquoted(condition[sign.end() :]))
        for sign in _COMPARISON.finditer(condition)
    ]
    # A column's own name may hold a sign, as in `BMI>30==1`.
    known = [split for split in splits if find_name(split[0], names)]
    name, sign, text = known[-1] if known else splits[0] if splits else ("", "", "")
    if not name or not text:
        raise InputError(
            f"Cannot read the condition {condition!r}. Write a column, one of == != < <= > >=, "
            "and a value, as in age>=20."
        )
    return require_name(name, names, f"in the condition {condition}"), sign, text


def _unquoted(text: str) -> str:
    text = text.strip()
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"`" else text
