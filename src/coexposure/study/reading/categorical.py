"""Exposures that are categories: which columns are, and the order and reference of their levels."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from coexposure.errors import InputError
from coexposure.model.limits import MAX_DF
from coexposure.study.preparation.marks import limits_fault
from coexposure.study.reading.roles import Roles
from coexposure.tables.columns import (
    Categories,
    Column,
    Numbers,
    in_order,
    recode,
    stated_order,
    zero_or_one,
)
from coexposure.tables.notation import as_number
from coexposure.tables.table import Table
from coexposure.tables.variable import Variable
from coexposure.words import listed


def read_categories(table: Table, roles: Roles, exposure: Variable) -> Column | None:
    """The exposure's column, or None if it has yet to be read as numbers, with any limits."""
    name = exposure.name
    if name in roles.categorical or name in roles.ordered:
        column = table.categories(name)
        order = roles.ordered.get(name)
        if not order and roles.categorical.get(name) is None and set(column.levels) == {"0", "1"}:
            return zero_or_one(name, column)
        return column if order is None else _in_order(name, column, order)
    read, limits = table.column(name), roles.detection
    if isinstance(read, Numbers):
        return None if limits else read
    if limits and (name in limits.limits or name in limits.flags or _holds_limits(read)):
        return None
    if fault := limits_fault(table, name, read, limits.marks if limits else ()):
        if limits is None:
            raise InputError(fault)
        return None
    return None if read.fault or exposure.log or zero_or_one(name, read) else read


def _holds_limits(column: Categories) -> bool:
    """Whether the categories are measurements, with cells such as <0.05 among the numbers."""
    below = any(level.startswith(("<", "≤")) for level in column.levels)
    return below and any(as_number(level) is not None for level in column.levels)


def _in_order(name: str, column: Categories, order: Sequence[str]) -> Categories:
    if (levels := order or stated_order(column)) is None:
        raise InputError(
            f"{name} is in ordered, but its categories ({listed(column.levels)}) have no order "
            "that the data state. List them from the lowest up, as in "
            f"ordered={{{name!r}: ['low', 'high']}} (--ordered {name}=low,high)."
        )
    return in_order(name, column, levels)


def require_few_levels(name: str, column: Categories, rows: np.ndarray) -> None:
    codes = np.unique(column.codes[rows])
    if len(levels := [column.levels[code] for code in codes[codes >= 0]]) > MAX_DF:
        raise InputError(
            f"The exposure {name} has {len(levels):,} categories "
            f"({listed(map(repr, levels), most=4)}), and at most {MAX_DF} are allowed. Group them, "
            "or if they are amounts, give the column as plain numbers and not as categorical."
        )


def categorical_exposure(
    variable: Variable, column: Categories, levels: Sequence[str], codes: np.ndarray
) -> tuple[Variable, np.ndarray]:
    """The exposure and its codes, in the column's order. `levels` has the reference first."""
    own = tuple(level for level in column.levels if level in levels)
    described = replace(
        variable, levels=own, ordered=column.ordered, reference=own.index(levels[0])
    )
    return described, recode(codes, [own.index(level) for level in levels])


def category_notes(exposures: Sequence[Variable]) -> list[str]:
    """Which exposures were taken as categories, and what the overall effect does with them."""
    ordered = [f"{x.name} ({' < '.join(x.levels)})" for x in exposures if x.ordered]
    others = [f"{x.name} ({x.levels[x.reference]})" for x in exposures if x.is_unordered]
    if len(exposures) == 1:  # It has no overall effect.
        return [f"The exposure's categories are ordered: {one}." for one in ordered] + [
            f"The exposure's categories are compared with a reference: {one}. If they have an "
            "order, give that in ordered (--ordered)."
            for one in others
        ]
    notes = {
        "The overall effect moves each exposure of ordered categories from its lowest level to its "
        f"highest: {listed(ordered)}.": ordered,
        "The overall effect holds each exposure of unordered categories at its reference: "
        f"{listed(others)}. If its levels have an order, give that in ordered (--ordered).": others,
    }
    return [note for note, named in notes.items() if named]
