"""Read a sheet of an Excel workbook, laid out as freely as a text file may be."""

import re
import zipfile
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from coexposure.errors import InputError
from coexposure.tables.columns import level_text
from coexposure.tables.formats.grid import grid_table
from coexposure.tables.formats.layout import RECORDS_TO_JUDGE, Record, header_name, header_position
from coexposure.tables.limits import require_shape, require_size
from coexposure.tables.names import choose_parts
from coexposure.tables.notation import TableContext, is_number, unlike_thousands
from coexposure.tables.table import Table

_BYTES_PER_CELL = 120
_LAST_CELL = re.compile(rb'<(?:\w+:)?dimension ref="(?:\w+:)?([A-Z]+)([0-9]+)"')


def read_excel(path: Path, wanted: Sequence[str | int]) -> dict[str, Table]:
    if zipfile.is_zipfile(path):
        _check_size(path)
    with path.open("rb") as file:  # Opened here, so that the content decides and not the suffix.
        book = CalamineWorkbook.from_filelike(file)
    load = partial(book.get_sheet_by_name, load_merged_cells=False)
    sheets = [one for one in book.sheets_metadata if one.typ == SheetTypeEnum.WorkSheet]
    if wanted:
        names = choose_parts(wanted, [one.name for one in sheets], path.name, "sheet")
        sources = [f"{name} of {path.name}" for name in names] if len(names) > 1 else [path.name]
        return {name: _sheet(load(name), own, []) for name, own in zip(names, sources, strict=True)}
    chosen = None
    for name in (one.name for one in sheets if one.visible == SheetVisibleEnum.Visible):
        found = load(name)
        if found.start and min(found.height, found.width) > 1:
            chosen = found
            break
        if found.start and chosen is None:  # Probably a cover, so only for want of a table.
            chosen = found
    notes = []
    if chosen is not None and len(sheets) > 1:
        notes.append(
            f"The sheet {chosen.name!r} of {path.name} is read. It is one of {len(sheets)}; "
            "choose another with sheet (--sheet)."
        )
    return {"": _sheet(chosen, path.name, notes)}


def _sheet(sheet: CalamineSheet | None, source: str, notes: list[str]) -> Table:
    if sheet is None or sheet.start is None:
        raise InputError(f"{source} has no cells in the sheet read. Name another in sheet.")
    require_shape(source, sheet.height, sheet.width, _BYTES_PER_CELL)
    return _table(sheet.to_python(), sheet.start[0] + 1, source, notes)


def _check_size(path: Path) -> None:
    """Refuse a sheet too large to hold as a full rectangle, as one stray cell can make it."""
    with zipfile.ZipFile(path) as archive:
        require_size(path.name, sum(member.file_size for member in archive.infolist()), copies=1)
        for name in archive.namelist():
            if name.startswith("xl/worksheets/") and name.endswith(".xml"):
                with archive.open(name) as member:
                    last = _LAST_CELL.search(member.read(4096))
                if last:
                    width = sum((sign - 64) * 26**k for k, sign in enumerate(last[1][::-1]))
                    require_shape(path.name, int(last[2]), width, bytes_per_cell=32)


def _table(rows: Sequence[Sequence[object]], line: int, source: str, notes: list[str]) -> Table:
    start = [
        Record([level_text(cell) for cell in row], "", at, at)
        for at, row in enumerate(rows[:RECORDS_TO_JUDGE])
        if any(map(level_text, row))
    ]
    position = header_position(start, len(rows[0])) if start else None
    if position is None or all(is_number(cell) for cell in start[position].cells if cell):
        raise InputError(f"{source} has no header. Add a first row that holds the columns' names.")
    header = start[position]
    body = rows[header.line + 1 :]
    columns = ([_text(row[at]) for row in body] for at in range(len(header.cells)))
    cells = pa.table({str(at): pa.array(own, pa.string()) for at, own in enumerate(columns)})
    if header.line + line > 1:
        notes.append(f"Line {header.line + line} of {source} is taken as the header.")
    lines = np.arange(len(body), dtype=np.int64) + header.line + line + 1
    # True numbers say nothing about the decimal mark of those that were typed as text, and as
    # in a file with semicolons, either mark may separate thousands.
    context = TableContext(frozenset, ";")
    return grid_table([*map(header_name, header.cells)], cells, lines, source, notes, context)


def _text(cell: object) -> str:
    return unlike_thousands(level_text(cell)) if isinstance(cell, float) else level_text(cell)
