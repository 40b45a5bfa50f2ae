"""Make a table of the cells below a header, from a text file or a sheet."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from coexposure.errors import InputError
from coexposure.tables.cells import parse_cells
from coexposure.tables.columns import Column
from coexposure.tables.limits import require_shape
from coexposure.tables.notation import TableContext, is_number, matches
from coexposure.tables.table import Table

# Cells of text, and each row's line in the file.
Grid = tuple[pa.Table, NDArray[np.int64]]
_SUMMARY = r"(?i)^\s*(?:(?:grand )?totals?|sum|mean|average|median)\s*:?\s*$"


def grid_table(
    header: Sequence[str],
    cells: pa.Table,
    lines: NDArray[np.int64],
    source: str,
    notes: Sequence[str],
    context: TableContext,
) -> Table:
    """The table of these `cells`. `header` has a name, perhaps empty, for each column."""
    cells, lines = _without_empty_rows(cells, lines)
    require_shape(source, len(lines), len(header))
    _refuse_footnote(cells, lines, source)
    _refuse_summary(cells, lines, source)
    context = replace(context, lines=lines)
    named = [position for position, name in enumerate(header) if name]
    names = tuple(header[position] for position in named)

    def parse(position: int, gap_codes: Sequence[str]) -> Column:
        return parse_cells(names[position], cells.column(named[position]), context, gap_codes)

    def row_names() -> Column:
        return parse_cells("row.names", cells.column(0), context)

    return Table(
        names, len(lines), parse, lines, tuple(notes), row_names=None if header[0] else row_names
    )


def footnote(text: str, line: int, source: str) -> InputError:
    return InputError(
        f"Line {line} of {source} looks like a footnote below the data: {text.strip()[:60]!r}. "
        "Remove it, and any lines after it."
    )


def _without_empty_rows(cells: pa.Table, lines: NDArray[np.int64]) -> Grid:
    empty = np.ones(len(lines), dtype=bool)
    for column in cells.columns:
        if not empty.any():
            return cells, lines
        empty[empty] = matches(column.filter(empty), r"^[\s\pZ]*$")
    end = int(np.flatnonzero(~empty).max(initial=-1)) + 1
    # In a file of one column, an empty line among the rows is that column's gap.
    if cells.num_columns == 1 or not empty[:end].any():
        return cells.slice(0, end), lines[:end]
    return cells.filter(~empty), lines[~empty]


def _refuse_footnote(cells: pa.Table, lines: NDArray[np.int64], source: str) -> None:
    """Refuse a footnote that is padded to full width: words in a column that otherwise has none."""
    if cells.num_columns < 2:
        return
    found = None
    for index in range(len(lines) - 1, max(len(lines) - 21, 0), -1):
        row = [column[index].as_py().strip() for column in cells.columns]
        filled = [position for position, cell in enumerate(row) if cell]
        if len(filled) != 1:
            break
        text = row[filled[0]]
        above = pc.utf8_trim_whitespace(cells.column(filled[0]).slice(0, min(index, 100)))
        if " " in text and not is_number(text) and matches(above, r"\pL.* | .*\pL").mean() < 0.1:
            found = footnote(text, int(lines[index]), source)
    if found:
        raise found


def _refuse_summary(cells: pa.Table, lines: NDArray[np.int64], source: str) -> None:
    """Refuse a row of totals or means, which would pass for a person if its label is unused."""
    if len(lines) < 3:
        return
    labels = cells.column(0)
    start = max(len(lines) - 10, 2)
    for index in start + np.flatnonzero(matches(labels.slice(start), _SUMMARY)):
        label = labels[index].as_py()
        if cells.num_columns > 1 and pc.sum(pc.equal(labels, label)).as_py() == 1:
            raise InputError(
                f"Line {lines[index]} of {source} starts with {label.strip()!r}, and looks like a "
                "summary of the rows above. Remove it, or if it is data, change that word."
            )
