"""Read the files of SAS, Stata and SPSS. Their own missing codes come as gaps."""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyreadstat

from coexposure.tables.formats.labelled import from_labelled
from coexposure.tables.formats.text import guess_note, wrong_encoding
from coexposure.tables.frames import typed_table
from coexposure.tables.limits import require_shape
from coexposure.tables.table import Table
from coexposure.words import counted

_BYTES_PER_CELL = 48
# A SAS transport file is made of records of this many bytes, and the last is padded with spaces.
_RECORD = 80
_OBSERVATIONS = b"HEADER RECORD*******OBS"
# From release 118 on, Stata's text is UTF-8. Earlier files state no encoding.
_UNICODE_STATA = re.compile(rb"<stata_dta><header><release>(?!117)")


class _Calendar(NamedTuple):
    """A package's first day, and by a pattern of formats: the seconds in a unit, and the type."""

    origin: str
    formats: dict[str, tuple[float, str]]


_SPSS = _Calendar(
    "1582-10-14",
    {"DATETIME|YMDHMS": (1, "M8[us]"), "[AEJS]?DATE": (1, "M8[D]"), "D?TIME": (1, "m8[us]")},
)
_STATA = _Calendar("1960-01-01", {"%-?t[cC]": (1e-3, "M8[us]"), "%-?t?d": (86400, "M8[D]")})
_SAS = _Calendar(
    "1960-01-01",
    {
        "DATETIME|DATEAMPM|MDYAMPM|(?:[BE]|IS)8601DT": (1, "M8[us]"),
        "DATE|WEEKDATE|MMDDYY|DDMMYY|YYMMDD|(?:[BE]|IS)8601DA": (86400, "M8[D]"),
        "TIME|HHMM|TOD|(?:[BE]|IS)8601TM": (1, "m8[us]"),
    },
)


def read_sas(path: Path, encoding: str | None) -> Table:
    return _read(pyreadstat.read_sas7bdat, path, encoding, _SAS)


def read_stata(path: Path, encoding: str | None) -> Table:
    with path.open("rb") as file:
        stated = _UNICODE_STATA.match(file.read(64)) is not None
    return _read(pyreadstat.read_dta, path, encoding, _STATA, stated=stated)


def read_spss(path: Path, encoding: str | None) -> Table:
    return _read(pyreadstat.read_sav, path, encoding, _SPSS)


def read_transport(path: Path, encoding: str | None) -> Table:
    return _read(pyreadstat.read_xport, path, encoding, _SAS, _transport_rows)


def _read(
    reader: Callable[..., Any],
    path: Path,
    encoding: str | None,
    calendar: _Calendar,
    count: Callable[[Path, Any], int] = lambda _, header: header.number_rows or 0,
    stated: bool = True,
) -> Table:
    _, header, _ = _decoded(reader, path, encoding, metadataonly=True)
    rows, notes = count(path, header), []
    require_shape(path.name, rows, header.number_columns, _BYTES_PER_CELL)
    try:
        frame, header, guessed = _decoded(reader, path, encoding)
    except (OverflowError, ValueError):  # An impossible date must not cost the other cells.
        frame, header, guessed = _decoded(reader, path, encoding, disable_datetime_conversion=True)
        notes += _convert_dates(frame, header.original_variable_types, calendar)
    if len(frame) < rows:
        raise EOFError(f"it holds {len(frame):,} of its {rows:,} rows")
    labels = header.variable_value_labels
    if guessed or not (stated or encoding or _is_ascii(frame, labels)):
        notes.append(guess_note(path.name))
    table = typed_table(
        frame.columns,
        len(frame),
        lambda at, name: from_labelled(name, frame.iloc[:, at], labels.get(frame.columns[at], {})),
        lambda at: frame.iloc[:, at],
    )
    return replace(table, notes=tuple(notes))


def _decoded(
    reader: Callable[..., Any], path: Path, encoding: str | None, **options: Any
) -> tuple[pd.DataFrame, Any, bool]:
    """The cells, the header, and whether the encoding had to be guessed."""
    try:
        # The library takes the names of iconv, which has hyphens where Python has underscores.
        frame, header = reader(
            str(path), encoding=encoding and encoding.replace("_", "-"), **options
        )
    except (UnicodeDecodeError, pyreadstat.ReadstatError) as why:
        if not isinstance(why, UnicodeDecodeError) and not re.search("encoding|charac", str(why)):
            raise
        if encoding:
            raise wrong_encoding(path.name, encoding) from None
        frame, header = reader(str(path), encoding="WINDOWS-1252", **options)
        return frame, header, True
    return frame, header, False


def _is_ascii(frame: pd.DataFrame, labels: Any) -> bool:
    cells = [column.unique().tolist() for _, column in frame.items() if column.dtype.kind == "O"]
    return repr((list(frame.columns), labels, cells)).isascii()


def _convert_dates(frame: pd.DataFrame, formats: dict[str, Any], calendar: _Calendar) -> list[str]:
    """Turn the numbers that stand for dates into dates, in place. The notes count the gaps made."""
    origin, notes = np.datetime64(calendar.origin, "us"), []
    first, last = (np.array(["0001", "10000"], "M8[us]") - origin) / np.timedelta64(1, "s")
    for name in frame.columns:
        kinds = (v for key, v in calendar.formats.items() if re.match(key, formats[name] or ""))
        if (kind := next(kinds, None)) is None or frame[name].dtype.kind not in "fiuO":
            continue
        seconds = pd.to_numeric(frame[name], errors="coerce").to_numpy(float) * kind[0]
        impossible = (seconds < first) | (seconds >= last)
        spans = np.rint(np.where(impossible, np.nan, seconds) * 1e6).astype("m8[us]")
        dates = (origin + spans).astype(kind[1]) if kind[1].startswith("M") else spans
        frame[name] = dates.astype(object) if kind[1] == "M8[D]" else dates
        if impossible.any():
            notes.append(
                f"{name} has {counted(int(impossible.sum()), 'impossible date')} (first in row "
                f"{np.argmax(impossible) + 1}), taken as missing."
            )
    return notes


def _transport_rows(path: Path, header: Any) -> int:
    """The rows of a transport file, but for any so narrow that they may be padding.

    The format states no number of rows, so a cut shows only in what follows the last whole one.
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
