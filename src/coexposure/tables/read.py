"""The public `read_table`: files as one clean pandas frame."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from coexposure.errors import InputError, warn
from coexposure.tables.columns import Categories, Column, Numbers
from coexposure.tables.frames import ATTRS_KEY, provenance
from coexposure.tables.identifiers import for_frame
from coexposure.tables.limits import require_shape
from coexposure.tables.notation import is_number
from coexposure.tables.sources import open_table
from coexposure.tables.table import Table
from coexposure.words import listed


def read_table(
    *paths: str | os.PathLike[str],
    join: str | Iterable[str] | None = None,
    stack: bool = False,
    sheet: str | int | Iterable[str | int] | None = None,
    na_values: Mapping[str, Any] | Iterable[Any] | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read one file, or several that are stacked or joined, as `Study` would.

    Numbers come as floats, gaps as NaN, and labelled values as categories. A column that is not
    plainly numeric, such as one with a cell `<0.05`, stays text, and so do identifiers that
    floats would merge. A column on which two files disagree is there twice.
    `frame.attrs["coexposure"]["notes"]` tells how many rows matched.

    Parameters
    ----------
    paths
        Text, Excel, SAS, Stata, SPSS, R or Parquet files, or patterns such as `"DEMO_*.xpt"`.
    join
        The column, or columns, by which later files are matched to the rows of the first.
    stack
        Put files of one kind, known by their shared columns, one under another, and then join the
        kinds. The column `source` says which file a row is from.
    sheet
        A workbook's sheet or an RData file's data frame, by name or by number from 1. Several, or
        a pattern, are stacked or joined as files are.
    na_values
        Further codes for a gap: by column, as in `{"education": [7, 9]}`, or a list for all.
    encoding
        That of the files' text, such as `"gbk"` or `"cp1251"`, where they do not state it.
    """
    data = paths[0] if len(paths) == 1 else paths
    table = open_table(
        data, join=join, stack=stack, sheet=sheet, na_values=na_values, encoding=encoding
    )
    require_shape("the data", table.rows, len(table.names), bytes_per_cell=24)
    columns: list[tuple[str, Column | pd.Series]] = []
    for position, name in enumerate(table.names):
        codes = table.gap_codes.get(name, ())
        try:
            columns.append((name, for_frame(name, table.column_at(position, codes))))
        except InputError:
            if not (originals := table.originals(position, codes)):
                raise
            columns += [(name, column) for column in originals]
    frame = pd.DataFrame(
        {position: _cells(column) for position, (_, column) in enumerate(columns)},
        index=pd.RangeIndex(table.rows),
    )
    frame.columns = [name for name, _ in columns]
    clean = {name: column for name, column in columns if not isinstance(column, pd.Series)}
    frame.attrs[ATTRS_KEY] = provenance(table, clean)
    for message in (*table.warnings, *_warning_of_units(table, clean)):
        warn(message)
    return frame


def _warning_of_units(table: Table, columns: Mapping[str, Column]) -> list[str]:
    """A warning if columns of numbers are text only through a file's first row."""
    first_rows = np.cumsum([0, *(part.rows for part in table.parts[:-1])])
    cells = {}
    for name, column in columns.items():
        if isinstance(column, Categories) and column.fault:
            words = column.by_row((not is_number(level) for level in column.levels), gap=False)
            rows = np.flatnonzero(words)
            if len(rows) and np.isin(rows, first_rows).all():
                word = column.levels[column.codes[rows[0]]]
                if not word.startswith(("<", ">", "≤", "≥")):  # A limit is no unit.
                    cells[name] = f"{word[:60]!r} ({table.locate(int(rows[0]))})"
    if not cells:
        return []
    name = next(iter(cells))
    return [
        f"{listed(cells)} {'is' if len(cells) == 1 else 'are'} read as text only because of a "
        f"file's first row: {name} holds {cells[name]}. If that is a row of units, delete it, or "
        "declare its cells gaps with na_values."
    ]


def _cells(column: Column | pd.Series) -> Any:
    if isinstance(column, pd.Series):
        return column.array
    if isinstance(column, Numbers):
        return column.values
    if column.context:
        return column.by_row(column.levels, gap=None)
    return pd.Categorical.from_codes(column.codes, list(column.levels), ordered=column.ordered)
