"""The table that every reader returns. Cells are parsed only in the columns that are used."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from coexposure.errors import InputError
from coexposure.runtime.memo import memoised
from coexposure.tables.columns import Categories, Column, Numbers, recode, zero_or_one
from coexposure.tables.identifiers import as_codes
from coexposure.tables.notation import Mask
from coexposure.words import counted, listed

_NOT_AMOUNTS = (
    "Numbering the categories would treat them as amounts: make a column of 0 and 1 for each "
    "one that is of interest."
)


def row_label(index: int, lines: NDArray[np.int64] | None = None) -> str:
    """The words by which a user finds a row. The first row of data is row 1."""
    return f"row {index + 1}" + ("" if lines is None else f", line {lines[index]} of the file")


def counted_rows(rows: Mask, locate: Callable[[int], str]) -> str:
    """How many rows are marked and where they start, as in `3 rows (first in row 12)`."""
    return f"{counted(int(rows.sum()), 'row')} (first in {locate(int(np.argmax(rows)))})"


class Part(NamedTuple):
    """One of the files that are stacked in a table."""

    source: str
    rows: int
    lines: NDArray[np.int64] | None


@dataclass(frozen=True, eq=False)
class Table:
    """Named columns of `rows` rows.

    `parse(position, gap_codes)` cleans one column; cells of text that equal a code are gaps.
    `names` may repeat. `lines` holds each row's line in a text file. `gap_codes` maps a column to
    the user's own codes for a gap. `originals` gives, for `read_table`, what stands behind a column
    that `parse` refuses. `row_names` parses a first column that has no name. `parts` are the
    files that its rows come from, if it is a stack.
    """

    names: tuple[str, ...]
    rows: int
    parse: Callable[[int, Sequence[str]], Column]
    lines: NDArray[np.int64] | None = None
    notes: tuple[str, ...] = ()
    gap_codes: dict[str, tuple[str, ...]] = field(default_factory=dict)
    originals: Callable[[int, Sequence[str]], list[Column | pd.Series]] = lambda *_: []
    row_names: Callable[[], Column] | None = None
    warnings: tuple[str, ...] = ()
    parts: tuple[Part, ...] = ()

    @property
    def part_of_row(self) -> NDArray[np.intp]:
        """For each row of a stack, the position of its file among the `parts`."""
        return np.repeat(np.arange(len(self.parts)), [part.rows for part in self.parts])

    def locate(self, index: int) -> str:
        """A row as messages name it, with its line and its file where those are known."""
        for part in self.parts:
            if index < part.rows:
                return f"{row_label(index, part.lines)}, in {part.source}"
            index -= part.rows
        return row_label(index, self.lines)

    def column(self, name: str) -> Column:
        """The column as whichever kind its cells are."""
        if self.names.count(name) > 1:
            raise InputError(
                f"{self.names.count(name)} columns are named {name}, so it is unclear which is "
                "meant. Rename or remove all but one."
            )
        return self.column_at(self.names.index(name), self.gap_codes.get(name, ()))

    def column_at(self, position: int, gap_codes: Sequence[str]) -> Column:
        column = self.parse(position, gap_codes)
        return _without_codes(column, gap_codes) if gap_codes else column

    def numbers(self, name: str, role: str, remedy: str | None = None) -> Numbers:
        """The column as numbers, which its `role` needs. True and false are 1 and 0.

        `remedy` is the advice for a column of more than two categories.
        """
        column = self.column(name)
        if isinstance(column, Numbers):
            return column
        if column.fault:
            raise InputError(column.fault)
        if numbers := zero_or_one(name, column):
            return numbers
        if len(column.levels) <= 2:
            remedy = "Recode it as 0 and 1."
        raise InputError(
            f"{name} holds text or categories ({listed(map(repr, column.levels), most=5)}; first "
            f"in {self.locate(int(np.argmax(~column.gaps)))}), but {role} must be numeric. "
            + (remedy or _NOT_AMOUNTS)
        )

    def categories(self, name: str) -> Categories:
        """The column as categories. Numbers become levels in increasing order."""
        return _as_codes(self.column(name), name)


@memoised
def _as_codes(column: Column, name: str) -> Categories:
    """A table that keeps its parsed columns, as a comparison's does, then sorts each one once."""
    return as_codes(name, column)


def from_source(column: Column, source: str) -> Column:
    """A column whose fault, if it has one, names the file that it is from."""
    if isinstance(column, Categories) and column.fault:
        return replace(column, fault=f"{source}: {column.fault}")
    return column


def _without_codes(column: Column, codes: Sequence[str]) -> Column:
    if isinstance(column, Categories):
        gone = {column.code_of(code) for code in codes}
        kept = [index for index in range(len(column.levels)) if index not in gone]
        new_codes = np.full(len(column.levels), -1, dtype=np.intp)
        new_codes[kept] = np.arange(len(kept))
        levels = tuple(column.levels[index] for index in kept)
        return replace(column, codes=recode(column.codes, new_codes), levels=levels)
    values = column.values
    for code in codes:
        with suppress(ValueError):
            values = np.where(values == float(code), np.nan, values)
    return replace(column, values=values)
