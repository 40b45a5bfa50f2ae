"""From paths, patterns and data frames to one table: read, stacked and joined."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import count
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
from coexposure.tables.stacking.kinds import (
    advice_to_stack,
    kinds_of,
    repeated_key_warnings,
    stack_name,
)
from coexposure.tables.stacking.stack import stack_tables
from coexposure.tables.table import Table
from coexposure.words import listed


def open_table(
    data: Any,
    *,
    join: str | Iterable[str] | None = None,
    stack: bool = False,
    sheet: str | int | Iterable[str | int] | None = None,
    na_values: Mapping[str, Any] | Iterable[Any] | None = None,
    encoding: str | None = None,
) -> Table:
    """A path, a frame, a table, or a list of those to stack or join, as a table.

    `na_values` are codes for gaps, by column or for all.
    """
    if stack not in (True, False):
        raise InputError(f"stack is True or False, not {stack!r}. The files' columns group them.")
    table = data
    if not isinstance(data, Table):
        keys = [join] if isinstance(join, str) else [str(key) for key in join or ()]
        tables, sources = _read(data, sheet, checked_encoding(encoding), stack)
        table = (_stacked if stack else _joined)(tables, sources, keys)
    if na_values is None:
        return table
    gap_codes = dict(table.gap_codes)
    entries = na_values.items() if isinstance(na_values, Mapping) else [(None, na_values)]
    for entry, given in entries:
        codes = tuple(map(level_text, _one_or_many(given)))
        names = table.names if entry is None else match_names(str(entry), table.names, "na_values")
        for name in names:
            gap_codes[name] = gap_codes.get(name, ()) + codes
    return replace(table, gap_codes=gap_codes)


def matching_files(given: str | os.PathLike[str]) -> list[Path]:
    """The files that a shell pattern matches, in order. Any other path stands for itself."""
    path = Path(os.path.expanduser(given))
    if os.path.lexists(path) or not set(str(path)) & set("*?["):
        return [path]
    # A folder that exists is no pattern, whatever its name holds.
    folder = next((parent for parent in path.parents if os.path.isdir(parent)), Path())
    try:
        found = sorted(folder.glob(str(path.relative_to(folder))), key=str)
    except (ValueError, OSError):
        return [path]
    # Excel keeps a file ~$NAME beside an open workbook.
    files = [one for one in found if one.is_file() and not one.name.startswith((".", "~$"))]
    return files or [path]


def _one_or_many(given: Any) -> list[Any]:
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def _read(
    data: Any, sheet: Any, encoding: str | None, stack: bool
) -> tuple[list[Table], list[str]]:
    """The tables, and what messages call each."""
    items = [
        one
        for item in (data if isinstance(data, list | tuple) else [data])
        for one in (matching_files(item) if isinstance(item, str | os.PathLike) else [item])
    ]
    if not items:
        raise InputError("No data were given. Give the path of a file.")
    paths = [item for item in items if isinstance(item, Path)]
    formats = {path: _format_of(path) for path in paths}
    if stack and len({path.resolve() for path in paths}) < len(paths):
        twice = next(a for k, a in enumerate(paths) if any(map(a.samefile, paths[:k])))
        raise InputError(f"{twice} is given twice, so its rows would count twice. Give it once.")
    sheets = [] if sheet is None else _one_or_many(sheet)
    if sheets and not any(known and known.has_parts for known in formats.values()):
        raise InputError("sheet (--sheet) is for Excel and RData files only. Leave it out.")
    if encoding and not any(known is None or known.has_encoding for known in formats.values()):
        raise InputError(
            "encoding (--encoding) is for text, SAS, Stata, SPSS and R files only. Leave it out."
        )
    tables, names = [], []
    for item in items:
        if not isinstance(item, Path):
            tables.append(_frame(item))
            names.append("frame")
            continue
        parts = read_file(item, formats[item], sheets, encoding)
        tables += parts.values()
        names += [f"{part} of {item.name}" if len(parts) > 1 else item.name for part in parts]
    return tables, [
        name if names.count(name) == 1 else f"{name} (number {position})"
        for position, name in enumerate(names, 1)
    ]


def _joined(tables: Sequence[Table], sources: Sequence[str], keys: Sequence[str]) -> Table:
    """The tables joined, with the advice to give `stack` if they look as if they need it."""
    try:
        table = _join(tables, sources, keys, "Several files need a key that matches their rows.")
    except InputError as error:
        raise InputError(f"{error} {advice_to_stack(tables, sources)}".strip()) from None
    if advice := advice_to_stack(tables, sources, first_only=True):
        only = f"{advice} As it is, only the rows of {sources[0]} are used."
        return replace(table, warnings=(*table.warnings, only))
    return table


def _stacked(tables: Sequence[Table], sources: Sequence[str], keys: Sequence[str]) -> Table:
    origins, kinds, names = _free_names(tables), [], []
    for members in kinds_of(tables, sources, keys):
        own, called = [tables[k] for k in members], [sources[k] for k in members]
        if len(own) == 1:
            kinds += own
            names += called
            continue
        stack = stack_tables(own, called, next(origins))
        repeats = repeated_key_warnings(own, called, keys)
        kinds.append(replace(stack, warnings=(*stack.warnings, *repeats)))
        names.append(stack_name(called, sources))
    why = (
        f"By their columns, the files are of {len(kinds)} kinds ({'; '.join(names)}), to be joined."
    )
    table = _join(kinds, names, keys, why)
    if len(kinds) < len(tables):
        return table
    idle = "stack is given, but no two of the files are of one kind, so none is stacked."
    return replace(table, warnings=(*table.warnings, idle))


def _free_names(tables: Sequence[Table]) -> Iterator[str]:
    """Names that no table has, for the columns that say which file of a stack a row is from."""
    taken = {name.casefold() for table in tables for name in table.names}
    names = ("source" if number == 1 else f"source_{number}" for number in count(1))
    return (name for name in names if name not in taken)


def _join(tables: Sequence[Table], sources: Sequence[str], keys: Sequence[str], why: str) -> Table:
    if len(tables) > 1 and not keys:
        shared = [name for name in tables[0].names if all(name in one.names for one in tables[1:])]
        raise InputError(
            f"{why} Name the key's column in join (--join). "
            + (f"They all have {listed(shared, most=5)}." if shared else "They share no column.")
        )
    return join_tables(tables, sources, keys) if keys else tables[0]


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
    if not os.path.lexists(path) and set(path.name) & set("*?"):
        raise InputError(f"No file matches {path}. Check the pattern and its folder.")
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
