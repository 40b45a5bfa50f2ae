"""Warn of codes, such as 9 for "don't know", that `where` or `derive` takes for amounts."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from coexposure.errors import InputError
from coexposure.study.preparation.expressions import Node
from coexposure.study.preparation.recipe import Recipe
from coexposure.tables.columns import Column, Numbers, level_text
from coexposure.tables.names import find_name
from coexposure.tables.notation import COMPARISONS, Array, Mask, as_number
from coexposure.tables.screening import codes_among, screen_answers
from coexposure.tables.table import Table
from coexposure.words import counted, listed

# These hand a code on as it is, or never ask how large it is.
_NEEDING_NO_AMOUNT = {"==", "!=", "is_missing", "ifelse", "and", "or", "not"}
_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}
# A row that stands for more people than this tells no more about what is common.
_MOST_REPEATS = 1_000


class Use(NamedTuple):
    """An expression or a condition as messages call it, and the `rows` in which it counts."""

    called: str
    nodes: Sequence[Node]
    rows: Mask


def hidden_code_warnings(
    table: Table,
    uses: Sequence[Use],
    recipe: Recipe,
    screened: Collection[str],
    people: NDArray[np.int64],
) -> Iterator[str]:
    """A warning for each column with such codes that is not `screened` in a role of its own."""
    amounts: dict[str, list[Use]] = {}
    comparisons: dict[str, list[tuple[str, float]]] = {}
    for use in uses:
        for node in use.nodes:
            kind = node.kind
            for operand in (one for one in node.operands if one.kind == "column"):
                name = find_name(str(operand.value), table.names) or ""
                if kind not in _NEEDING_NO_AMOUNT and name and name not in screened:
                    amounts.setdefault(name, []).append(use)
                bounds = (one.number for one in node.operands if kind in (*COMPARISONS, "cut"))
                # Read from the column's side, 7 > x parts the values as x >= 7 does.
                sign = kind if operand is node.operands[0] else _MIRRORED.get(kind, kind)
                comparisons.setdefault(name, []).extend(
                    (">=" if kind == "cut" else sign, k) for k in bounds if k is not None
                )
    for name, own in amounts.items():
        with suppress(InputError):  # A date has no codes, and a fault is reported where it counts.
            yield from _column_warnings(table, name, own, comparisons[name], recipe, people)


def _column_warnings(
    table: Table,
    name: str,
    uses: Sequence[Use],
    comparisons: Sequence[tuple[str, float]],
    recipe: Recipe,
    people: NDArray[np.int64],
) -> list[str]:
    column = table.column(name)
    values = _codes(column)
    known = ~np.isnan(values)
    if not known.any():
        return []
    most = max(1, min(_MOST_REPEATS, 10**7 // len(values)))
    codes = codes_among(np.repeat(values[known], np.minimum(people[known], most)))
    rest = values[known & ~np.isin(values, codes)]
    rows = np.any([use.rows for use in uses], axis=0) & known
    # The user knows of a code that some comparison tells from the nearest true value.
    for sign, bound in comparisons:
        if sign in ("==", "!="):
            rows &= values != bound
        else:
            nearest = np.clip(values, rest.min(), rest.max())
            rows &= COMPARISONS[sign](values, bound) == COMPARISONS[sign](nearest, bound)
    if not (coded := rows & np.isin(values, codes)).any():
        if not column.labels:
            return []
        return screen_answers(name, column, np.flatnonzero(rows), table.locate)
    found = [level_text(code) for code in np.unique(values[coded])]
    called = next(use.called for use in uses if np.any(use.rows & coded))
    holders = [
        origin
        for origin in sorted(recipe.origins(name))
        if np.any(_codes(table.column(origin))[coded] == values[coded])
    ]
    if not holders:  # An expression has made these values, so they are no codes.
        return []
    flags = " ".join(f'--na-values "{origin}={",".join(found)}"' for origin in holders)
    return [
        f"{name} is {listed(found, 'or')} in {counted(int(people @ coded), 'row')} (first in "
        f"{table.locate(int(np.argmax(coded)))}), apart from its other values, and {called} takes "
        f"that for an amount. If it is a code for a missing value, declare it with "
        f"na_values ({flags})."
    ]


def _codes(column: Column) -> Array:
    """A column's numbers, or the codes behind its labels."""
    if isinstance(column, Numbers):
        return column.values
    by_level = {level: as_number(code) for code, level in column.labels}
    return column.by_row(map(by_level.get, column.levels)).astype(float)
