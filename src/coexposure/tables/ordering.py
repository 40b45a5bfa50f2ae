"""The order of a column's categories: as its source states it, or as the user lists it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from coexposure.errors import InputError
from coexposure.tables.columns import Categories, recode
from coexposure.tables.names import suggestion
from coexposure.tables.notation import as_number
from coexposure.words import listed


def stated_order(column: Categories) -> Sequence[str] | None:
    """The levels, if they are declared to rise, are numbers, or are the labels of numbers.

    The order in which text happens to be held may be that of its first appearance, and is none.
    """
    if column.ordered:
        return column.levels
    codes = {level: code for code, level in column.labels if as_number(code) is not None}
    numbers = {level: as_number(codes.get(level, level)) for level in column.levels}
    if None in numbers.values():
        return None
    return sorted(numbers, key=lambda level: numbers[level] or 0.0)


def in_order(name: str, column: Categories, order: Sequence[str]) -> Categories:
    """The column with its levels as listed, which must leave out none that the column has."""
    levels = column.levels
    places = [column.code_of(level) for level in order]
    kept = list(dict.fromkeys(place for place in places if place is not None))
    if len(kept) < len(places) - places.count(None):
        raise InputError(f"The order of {name} names a category twice: {listed(order, most=30)}.")
    present = np.unique(column.codes[~column.gaps])
    if lacking := [levels[code] for code in present if code not in kept]:
        raise InputError(
            f"The order of {name} leaves out its category {lacking[0]!r}. Add it, or declare it a "
            f"gap with na_values (--na-values). {suggestion(lacking[0], order, 'categories given')}"
        )
    codes = recode(column.codes, [kept.index(k) if k in kept else -1 for k in range(len(levels))])
    return replace(column, codes=codes, levels=tuple(levels[k] for k in kept), ordered=True)
