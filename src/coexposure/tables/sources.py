"""Choose the reader for a path or a data frame."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from coexposure.errors import InputError
from coexposure.tables.columns import level_text
from coexposure.tables.formats.sniffing import Format, find_format, read_file
from coexposure.tables.formats.text import checked_encoding
from coexposure.tables.frames import read_pandas, read_polars
from coexposure.tables.joins import join_tables
from coexposure.tables.names import match_names, suggestion
from coexposure.tables.table import Table
from coexposure.words import listed


def open_table(
    data: Any,
    *,
    join: str | Iterable[str] | None = None,
    sheet: str | int | None = None,
    na_values: Mapping[str, Any] | Iterable[Any] | None = None,
    encoding: str | None = None,
) -> Table:
    """A path, a frame, a table, or a list of those to join, as a table.

    `na_values` are codes for gaps, by column or for all.
    """
    table = (
        data if isinstance(data, Table) else _open(data, join, sheet, checked_encoding(encoding))
    )
    if na_values is None:
        return table
    gap_codes = dict(table.gap_codes)
    entries = na_values.items() if isinstance(na_values, Mapping) else [(None, na_values)]
    for entry, given in entries:
        many = isinstance(given, Iterable) and not isinstance(given, str)
        codes = tuple(map(level_text, given if many else [given]))
        names = table.names if entry is None else match_names(str(entry), table.names, "na_values")
        for name in names:
            gap_codes[name] = gap_codes.get(name, ()) + codes
    return replace(table, gap_codes=gap_codes)


def _open(
    data: Any, join: str | Iterable[str] | None, sheet: str | int | None, encoding: str | None
) -> Table:
    items = list(data) if isinstance(data, list | tuple) else [data]
    keys = [join] if isinstance(join, str) else [str(key) for key in join or ()]
    if not items:
        raise InputError("No data were given. Give the path of a file.")
    paths = {
        position: Path(os.path.expanduser(item))
        for position, item in enumerate(items)
        if isinstance(item, str | os.PathLike)
    }
    formats = {position: _format_of(path) for position, path in paths.items()}
    if sheet is not None and not any(known and known.has_parts for known in formats.values()):
        raise InputError("sheet (--sheet) is for Excel and RData files only. Leave it out.")
    if encoding and not any(known is None or known.has_encoding for known in formats.values()):
        raise InputError(
            "encoding (--encoding) is for text, SAS, Stata, SPSS and R files only. Leave it out."
        )
    tables = [
        read_file(paths[position], formats[position], sheet, encoding)
        if position in paths
        else _frame(item)
        for position, item in enumerate(items)
    ]
    if len(items) > 1 and not keys:
        shared = [name for name in tables[0].names if all(name in one.names for one in tables[1:])]
        raise InputError(
            "Several files need a key that matches their rows. Name its column in join (--join). "
            + (f"They all have {listed(shared, most=5)}." if shared else "They share no column.")
        )
    return join_tables(tables, _names(items), keys) if keys else tables[0]


def _names(items: list[Any]) -> list[str]:
    """What messages call each source: its file's name, and its position if that is not enough."""
    names = [Path(item).name if isinstance(item, str | os.PathLike) else "frame" for item in items]
    return [
        name if names.count(name) == 1 else f"{name} (number {position})"
        for position, name in enumerate(names, 1)
    ]


def _frame(data: Any) -> Table:
    if isinstance(data, pd.DataFrame):
        return read_pandas(data)
    kind = type(data)
    if kind.__module__.startswith("polars") and kind.__name__ in ("DataFrame", "LazyFrame"):
        return read_polars(data)
    raise InputError(
        f"The data must be a file's path or a pandas or polars data frame, not {kind.__name__}."
    )


def _format_of(path: Path) -> Format | None:
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is a folder or a pipe. Give the path of a file.")
        path.open("rb").close()
    except FileNotFoundError:
        nearby = sorted(other.name for other in path.parent.glob("*.*"))
        hint = suggestion(path.name, nearby, "files there") if nearby else "Check the path."
        raise InputError(f"There is no file {path}. {hint}") from None
    except OSError as why:
        raise InputError(f"Cannot open {path}: {why.strerror}.") from None
    return find_format(path)
