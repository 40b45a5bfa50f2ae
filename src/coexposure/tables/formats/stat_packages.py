"""Read the files of SAS, Stata and SPSS. Their own missing codes come as gaps."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd
import pyreadstat

from coexposure.tables.formats.labelled import from_labelled
from coexposure.tables.frames import typed_table
from coexposure.tables.limits import require_shape
from coexposure.tables.table import Table

_BYTES_PER_CELL = 48
# A SAS transport file is made of records of this many bytes, and the last is padded with spaces.
_RECORD = 80
_OBSERVATIONS = b"HEADER RECORD*******OBS"


def read_sas(path: Path) -> Table:
    return _read(pyreadstat.read_sas7bdat, path)


def read_stata(path: Path) -> Table:
    return _read(pyreadstat.read_dta, path)


def read_spss(path: Path) -> Table:
    return _read(pyreadstat.read_sav, path)


def read_transport(path: Path) -> Table:
    return _read(pyreadstat.read_xport, path, _transport_rows)


def _read(
    reader: Callable[..., Any],
    path: Path,
    count: Callable[[Path, Any], int] = lambda _, header: header.number_rows or 0,
) -> Table:
    _, header = _leniently(reader, path, metadataonly=True)
    rows = count(path, header)
    require_shape(path.name, rows, header.number_columns, _BYTES_PER_CELL)
    frame, header = _leniently(reader, path)
    if len(frame) < rows:
        raise EOFError(f"it holds {len(frame):,} of its {rows:,} rows")
    labels = header.variable_value_labels
    return typed_table(
        frame.columns,
        len(frame),
        lambda at, name: from_labelled(name, frame.iloc[:, at], labels.get(frame.columns[at], {})),
        lambda at: frame.iloc[:, at],
    )


def _leniently(reader: Callable[..., Any], path: Path, **options: Any) -> tuple[pd.DataFrame, Any]:
    """A wrongly declared encoding or an impossible date must not cost the other columns."""
    try:
        return reader(str(path), **options)
    except OverflowError:
        return reader(str(path), disable_datetime_conversion=True, **options)
    except (UnicodeDecodeError, pyreadstat.ReadstatError) as why:
        if not isinstance(why, UnicodeDecodeError) and "encoding" not in str(why):
            raise
        return reader(str(path), encoding="WINDOWS-1252", **options)


def _transport_rows(path: Path, header: Any) -> int:
    """The format states no number of rows, so a cut shows only in what follows the last whole one.

    The count leaves out rows so narrow that they may be padding.
    """
    size, width = path.stat().st_size, sum(header.variable_storage_width.values())
    with path.open("rb") as file:
        while (record := file.read(_RECORD)) and not record.startswith(_OBSERVATIONS):
            pass
        body = size - file.tell()
        file.seek(size - body % width)
        if not record or size % _RECORD or body % width >= _RECORD or file.read().strip(b" \0"):
            raise EOFError("it ends within a row, or holds several data sets")
    return max(body - _RECORD, 0) // width
