"""Warn where an `ifelse` merges columns that differ in units, codes or content."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from coexposure.study.preparation.evaluation import Choice, Value
from coexposure.study.preparation.expressions import parse
from coexposure.tables.columns import Column, Numbers
from coexposure.tables.stacking.disagreements import disagreements, disagreements_within
from coexposure.tables.stacking.nhanes_names import Successors, successors_of
from coexposure.tables.table import Table

# Columns measure one thing if their ranks are this correlated, in at least so many shared rows.
_CORRELATED, _FEWEST_SHARED = 0.8, 10
# What fills in for a value below its limit is rightly smaller than the measured ones.
_LIMIT = re.compile(r"(?i)l?lo[dq]|limit|(?<![a-z])m?dl(?![a-z])")
_AMONG = "the columns that it merges"


def merge_warnings(name: str, choices: Sequence[Choice], names: Sequence[str]) -> Iterator[str]:
    """For the `choices` that the derived column `name` makes. `names` are the table's columns."""
    for choice in choices:
        yes, no = (_columns(one) for one in (choice.yes, choice.no))
        if not (yes and no) or yes == no:
            continue
        known = next((one for one in map(successors_of, sorted(yes - no)) if one), None)
        if known and known.columns & (no - yes):
            if _is_unconverted(known, choice):
                sides = f"{choice.yes.step.source} with {choice.no.step.source}"
                yield f"{name} merges {sides}, which are not alike. {known.advice(names)}"
                return
            if known.has_isomers:  # Their sums fell several times over, and are rightly merged.
                continue
        if yes.isdisjoint(no) and not any(map(_LIMIT.search, yes | no)):
            yield from _compared(name, choice)


def conversion_warnings(name: str, column: Column, table: Table) -> list[str]:
    """For a column that was derived to make the stacked files alike, if they still differ."""
    files = np.repeat(np.arange(len(table.parts)), [part.rows for part in table.parts])
    origins = {part.source: files == k for k, part in enumerate(table.parts)}
    return [one.text for one in disagreements_within(name, column, origins, "the stacked files")]


def _columns(value: Value) -> set[str]:
    return {str(step.value).upper() for step in parse(value.step.source) if step.kind == "column"}


def _is_unconverted(known: Successors, choice: Choice) -> bool:
    sides = choice.yes, choice.no
    if known.are_codes:
        return all(one.step.kind == "column" for one in sides)
    if known.has_isomers:
        held = [_columns(one) & known.columns for one in sides]
        return any(0 < len(own.intersection(f)) < len(f) for own in held for f in known.forms)
    first, second = (
        [
            (step.kind, "" if step.kind == "column" else step.value)
            for step in parse(one.step.source)
        ]
        for one in sides
    )
    return first == second


def _compared(name: str, choice: Choice) -> list[str]:
    """Columns that hardly any row has both of are compared in the rows that each one gives.

    Others may be different things that are rightly chosen between, such as two times. They are
    compared only if they rise together, and then in the rows that have both.
    """
    columns = {one.step.source: one.column for one in (choice.yes, choice.no)}
    a, b = columns.values()
    both = ~a.gaps & ~b.gaps
    if both.sum() < _FEWEST_SHARED:
        origins = dict(zip(columns, choice.rows, strict=True))
        return [one.text for one in disagreements_within(name, choice.result, origins, _AMONG)]
    if not (isinstance(a, Numbers) and isinstance(b, Numbers)) or np.array_equal(a.gaps, b.gaps):
        return []
    shared = pd.DataFrame(dict(zip(columns, (a.values[both], b.values[both]), strict=True)))
    if not abs(shared.corr("spearman").to_numpy()[0, 1]) > _CORRELATED:
        return []
    parts = {source: Numbers(shared[source].to_numpy()) for source in columns}
    whole, sizes = Numbers(shared.to_numpy().ravel("F")), dict.fromkeys(columns, len(shared))
    return [one.text for one in disagreements(name, parts, whole, sizes, _AMONG)]
