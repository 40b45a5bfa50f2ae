"""Warn where an `ifelse` merges columns that differ in units, codes or content."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from coexposure.study.preparation.evaluation import Choice, Value
from coexposure.study.preparation.expressions import parse
from coexposure.tables.columns import Column, Numbers
from coexposure.tables.disagreements import disagreements, disagreements_within
from coexposure.tables.stacking.nhanes_names import Successors, successors_of
from coexposure.tables.table import Table

# Columns measure one thing if their ranks are this correlated, in at least so many shared rows.
_CORRELATED, _FEWEST_SHARED = 0.8, 10
# What fills in for a value below its limit is rightly smaller than the measured ones.
_LIMIT = re.compile(r"(?i)l?lo[dq]|limit|(?<![a-z])m?dl(?![a-z])")
_AMONG = "the columns that it merges"


def merge_warnings(name: str, choices: Sequence[Choice], names: Sequence[str]) -> Iterator[str]:
    """Warnings about the `choices` of the derived column `name`, in a table with these `names`."""
    for choice in choices:
        yes, no = (_columns(one) for one in (choice.yes, choice.no))
        if not (yes and no) or yes == no:
            continue
        known = next((one for one in map(successors_of, sorted(yes - no)) if one), None)
        if known and known.columns & (no - yes):
            if _is_unconverted(known, choice):
                sides = f"{choice.yes.node.source} with {choice.no.node.source}"
                yield f"{name} merges {sides}, which are not alike. {known.advice(names)}"
                return
            if known.has_isomers:  # Their sums fell several times over, and are rightly merged.
                continue
        if yes.isdisjoint(no) and not any(map(_LIMIT.search, yes | no)):
            yield from _compared(name, choice)


def conversion_warnings(name: str, column: Column, table: Table) -> list[str]:
    """Warnings if stacked files still differ in a column that was derived to make them alike."""
    origins = {part.source: table.part_of_row == k for k, part in enumerate(table.parts)}
    return [one.text for one in disagreements_within(name, column, origins, "the stacked files")]


def _columns(value: Value) -> set[str]:
    return {str(node.value).upper() for node in parse(value.node.source) if node.kind == "column"}


def _is_unconverted(known: Successors, choice: Choice) -> bool:
    sides = choice.yes, choice.no
    if known.are_codes:
        return all(one.node.kind == "column" for one in sides)
    if known.has_isomers:
        held = [_columns(one) & known.columns for one in sides]
        return any(0 < len(own.intersection(f)) < len(f) for own in held for f in known.forms)
    return _formula(choice.yes) == _formula(choice.no)


def _formula(value: Value) -> list[object]:
    """The operations and constants of an expression, whichever columns it names."""
    nodes = parse(value.node.source)
    return [(node.kind, "" if node.kind == "column" else node.value) for node in nodes]


def _compared(name: str, choice: Choice) -> list[str]:
    """Warnings if the two columns of an `ifelse` seem to differ in units or codes.

    Columns that hardly any row has both of are compared in the rows that each one gives. Others
    may be different things that are rightly chosen between, such as two times. They are compared
    only if they rise together, and then in the rows that have both.
    """
    columns = {one.node.source: one.column for one in (choice.yes, choice.no)}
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
