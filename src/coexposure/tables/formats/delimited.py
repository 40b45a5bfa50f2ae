"""Read CSV, TSV and their relatives."""

import csv
import io
import re
from functools import cache
from itertools import islice
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv

from coexposure.errors import InputError
from coexposure.tables.formats.grid import Grid, footnote, grid_table
from coexposure.tables.formats.layout import Layout, Record, find_layout, lines_of, records
from coexposure.tables.formats.text import read_text
from coexposure.tables.limits import require_shape
from coexposure.tables.notation import TableContext, decimal_marks, is_number
from coexposure.tables.table import Table
from coexposure.words import counted


def read_delimited(path: Path, encoding: str | None) -> Table:
    data, notes = read_text(path, encoding)
    layout = find_layout(data, path.name)
    require_shape(path.name, data.count(b"\n") - layout.header.last_line, len(layout.names), 4)
    cells, lines = _split_regular(data, layout) or _split_irregular(data, layout, path.name)
    del data
    if layout.header.line > 1:
        notes.append(f"Line {layout.header.line} of {path.name} is taken as the header.")
    if layout.row_names:
        notes.append(f"The first column of {path.name} has no header, and is taken as row names.")
    named = [column for name, column in zip(layout.names, cells.columns, strict=True) if name]
    context = TableContext(cache(lambda: decimal_marks(named)), layout.delimiter)
    table = grid_table(layout.names, cells, lines, path.name, notes, context)
    if layout.row_names and len(pc.unique(cells.column(0))) < table.rows:
        raise InputError(
            f"The header of {path.name} has one cell fewer than the rows below it. "
            "Give every column a name."
        )
    return table


def _split(body: pa.Buffer, delimiter: str, width: int) -> pa.Table:
    schema = pa.schema([(str(position), pa.string()) for position in range(width)])
    if not body.size:
        return schema.empty_table()
    return arrow_csv.read_csv(
        pa.BufferReader(body),
        arrow_csv.ReadOptions(column_names=schema.names, block_size=2**24, use_threads=False),
        arrow_csv.ParseOptions(
            delimiter=delimiter, newlines_in_values=True, ignore_empty_lines=False
        ),
        arrow_csv.ConvertOptions(column_types=schema, check_utf8=False),
    )


def _split_regular(data: bytes, layout: Layout) -> Grid | None:
    """The cells, split quickly, if every line is one whole row; otherwise None."""
    if layout.delimiter == " ":
        return None
    above = layout.header.last_line
    offset = sum(len(line.encode()) for line in islice(lines_of(data), above))
    try:
        cells = _split(pa.py_buffer(data).slice(offset), layout.delimiter, len(layout.names))
    except pa.ArrowInvalid:
        return None
    # A quote that is never closed swallows the rows after it without any error.
    if data.find(b'"', offset) >= 0:
        ends = data.count(b"\n", offset) + data.count(b"\r", offset) - data.count(b"\r\n", offset)
        if cells.num_rows != ends + (not data.endswith((b"\n", b"\r"))):
            return None
    return cells, np.arange(cells.num_rows, dtype=np.int64) + above + 1


def _split_irregular(data: bytes, layout: Layout, source: str) -> Grid:
    """Split the file row by row, to mend what is harmless and to name the line of what is not."""
    width, lines = len(layout.names), []
    needed = max(position for position, name in enumerate(layout.names) if name) + 1
    mended = io.TextIOWrapper(io.BytesIO(), encoding="utf-8", newline="")
    writer = csv.writer(mended)
    rows = (row for row in records(data, layout.delimiter) if row.line > layout.header.last_line)
    try:
        for row in rows:
            if len(row.text.rstrip("\r\n").splitlines()) > 1:
                _check_quotes(row, layout.delimiter)
            if len(row.cells) < needed or any(cell.strip() for cell in row.cells[width:]):
                raise _ragged(row, list(islice(rows, 20)), width, source)
            writer.writerow((row.cells + [""] * (width - needed))[:width])
            lines.append(row.line)
    except csv.Error as line:
        raise InputError(
            f"A quotation mark in line {line} of {source} is never closed. Close or remove it."
        ) from None
    mended.flush()
    mended.buffer.seek(0)
    return _split(pa.py_buffer(mended.buffer.read()), ",", width), np.array(lines, dtype=np.int64)


def _check_quotes(row: Record, delimiter: str) -> None:
    text = re.sub(f'" +(?=[{delimiter}\r\n]|$)', '"', row.text)
    try:
        list(csv.reader([text], delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        raise csv.Error(row.line) from None


def _ragged(row: Record, below: list[Record], width: int, source: str) -> InputError:
    at_end = all(len(other.cells) != width for other in below)
    if at_end and not any(map(is_number, row.cells)) and (" " in row.text.strip() or below):
        return footnote(row.text, row.line, source)
    if len(row.cells) > width:
        remedy = "Put quotes around any cell that holds the separator."
    elif below:
        remedy = "Complete or remove that line."
    else:
        remedy = "If the file was cut short, get a fresh copy; if that line is a note, remove it."
    return InputError(
        f"Line {row.line} of {source} has {counted(len(row.cells), 'cell')}, where the header "
        f"has {width}: {row.text.strip()[:60]!r}. {remedy}"
    )
