"""Choose the rows to analyse: those that meet the conditions and have no gap."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from coexposure.errors import InputError
from coexposure.study.preparation.conditions import row_filter
from coexposure.study.sample import Exclusions, ExclusionStep
from coexposure.tables.columns import Column
from coexposure.tables.notation import Array, Mask
from coexposure.tables.table import Table
from coexposure.words import counted, listed

BY_COLUMN = "Gaps by column:"


class Restriction(NamedTuple):
    """The `rows` of a table that a comparison keeps, with the kind and the words of that step."""

    kind: str
    description: str
    rows: Mask


Where = Sequence[str | Restriction]


def meet_conditions(
    table: Table,
    where: Where,
    categorical: Collection[str],
    people: NDArray[np.int64],
    sampled: Mask,
) -> tuple[Mask, list[ExclusionStep], list[str]]:
    """Which rows with `people` meet every condition, a step for each, and the columns' notes.

    A gap counts as a loss only in a row that was `sampled`.
    """
    keep = people > 0
    steps, notes = [], list[str]()
    for condition in where:
        if isinstance(condition, Restriction):
            if lost := int(people @ (keep & ~condition.rows)):
                keep &= condition.rows
                steps.append(ExclusionStep(*condition[:2], lost, int(people @ keep)))
            continue
        verdict = row_filter(table, condition, categorical, keep)
        notes += verdict.notes
        dropped = keep & ~verdict.meet
        keep &= verdict.meet
        counts = [int(people @ rows) for rows in (dropped, keep, dropped & verdict.gaps & sampled)]
        steps.append(ExclusionStep("where", condition.strip(), *counts))
        if not keep.any():
            raise InputError(f"No row is left after the condition {condition}. Check its value.")
    return keep, steps, notes


def without_unsampled(name: str, weights: Array, keep: Mask) -> tuple[Mask, list[ExclusionStep]]:
    """The kept rows that have a weight above zero, and a step for each kind of the others."""
    steps = []
    for kind, description, lost in (
        ("unsampled", f"outside the sample of {name}", np.isnan(weights)),
        ("where", f"{name}>0", weights == 0),
    ):
        if dropped := int(np.sum(keep & lost)):
            keep = keep & ~lost
            steps.append(ExclusionStep(kind, description, dropped, int(keep.sum())))
    return keep, steps


def without_gaps(
    keep: Mask,
    people: NDArray[np.int64],
    earlier: Sequence[ExclusionStep],
    columns: Mapping[str, Column],
) -> tuple[NDArray[np.intp], NDArray[np.intp], Exclusions]:
    """The positions of the rows to use and of those lost to gaps, and an account of all steps."""
    complete, by_column, steps = keep.copy(), [], list(earlier)
    for name, column in columns.items():
        gaps = column.gaps & keep
        if gaps.any():
            by_column.append((name, int(people @ gaps)))
            complete &= ~gaps
    if lost := int(people @ keep) - (left := int(people @ complete)):
        steps.append(ExclusionStep("gaps", "a gap in a column that is used", lost, left, lost))
    by_column.sort(key=lambda entry: -entry[1])
    exclusions = Exclusions(int(people.sum()), tuple(steps), tuple(by_column))
    return np.flatnonzero(complete), np.flatnonzero(keep & ~complete), exclusions


def describe_steps(exclusions: Exclusions) -> list[str]:
    """A sentence for each condition, and for the rows that a survey did not sample."""
    return [_sentence(step) for step in exclusions.steps if step.kind != "gaps"]


def _sentence(step: ExclusionStep) -> str:
    rows = f"{counted(step.dropped, 'row is', 'rows are')} {step.description}"
    if step.kind == "unsampled":
        return f"{rows}, having no weight. They are left out, and are not counted as missing data."
    if step.kind == "uninformative":
        return f"{rows}. They say nothing of the effects, and are left out."
    if step.kind == "compared":
        return f"{rows}, and left out of this analysis."
    missing = f"; {step.gaps:,} of the others count as missing data" if step.gaps else ""
    before = counted(step.remaining + step.dropped, "row")
    return f"The condition {step.description} keeps {step.remaining:,} of {before}{missing}."


def describe_gaps(exclusions: Exclusions) -> str:
    """Which columns cost rows. Empty if none did."""
    if not exclusions.gaps:
        return ""
    (dropped,) = (step.dropped for step in exclusions.steps if step.kind == "gaps")
    lost = counted(dropped, "row with a gap is", "rows with a gap are")
    by_column = listed((f"{name} ({count:,})" for name, count in exclusions.gaps), most=6)
    return f"{lost} left out. {BY_COLUMN} {by_column}."
