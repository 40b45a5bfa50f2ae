"""An outline's tables as an Excel workbook: a sheet each, after one that lists them."""

import io
import math
import re
from datetime import datetime
from functools import cache
from typing import Any

import xlsxwriter

from coexposure.narrative.text import printable
from coexposure.report.grid import Column
from coexposure.report.outline import NumberedTable, Outline

_NUMBER = re.compile(r"−?(?:0|[1-9]\d{0,2}(?:,\d{3}){0,3})(?:\.(\d+))?", re.ASCII)
# A table's header is in this row, below its title and its caption.
_HEADER = 2
# The widest column, in letters, and the height of a line, in points.
_WIDEST, _LINE = 50, 15
_A4 = 9


def workbook(outline: Outline) -> bytes:
    """The .xlsx file. No cell is a formula."""
    file = io.BytesIO()
    with xlsxwriter.Workbook(file, {"in_memory": True}) as book:
        # With no date of its own, it is the same whenever it is written.
        book.set_properties({"title": outline.title[:255], "created": datetime(1980, 1, 1)})
        style = cache(lambda **options: book.add_format({"valign": "top", **options}))
        _contents(_Sheet(book, "Contents", style), outline)
        for table in outline.tables:
            _table(_Sheet(book, _sheet_name(table), style), table)
    return file.getvalue()


class _Sheet:
    """A worksheet that prints one page wide, and takes text as text."""

    def __init__(self, book: Any, name: str, style: Any) -> None:
        self.cells, self.style = book.add_worksheet(name), style
        self.cells.hide_gridlines(2)
        self.cells.set_paper(_A4)
        self.cells.fit_to_pages(1, 0)

    def text(self, row: int, column: int, text: str, **options: Any) -> None:
        text, style = printable(text), self.style(text_wrap=True, **options)
        if text.startswith("<r>"):  # XlsxWriter has taken such a string for its own XML.
            self.cells.write_rich_string(row, column, text[0], text[1], text[2:], style)
        elif text:
            self.cells.write_string(row, column, text, style)
        else:
            self.cells.write_blank(row, column, None, style)

    def across(self, row: int, widths: list[int], text: str, **options: Any) -> None:
        """Text as wide as these columns. Excel does not fit a merged row's height by itself."""
        if len(widths) > 1:
            self.cells.merge_range(row, 0, row, len(widths) - 1, "")
        self.text(row, 0, text, **options)
        self.cells.set_row(row, _LINE * max(1, math.ceil(1.05 * len(text) / sum(widths))))


def _sheet_name(table: NumberedTable) -> str:
    title = re.sub(r"[^\w ,-]|_", "", table.grid.title)
    name = f"{table.number} {title}"
    while len(name.encode("utf-16-le")) > 62:  # Excel allows 31 of these units.
        name = name.rpartition(" ")[0]
    return name.rstrip(" ,")


def _contents(sheet: _Sheet, outline: Outline) -> None:
    widths = [10, 80]
    for place, width in enumerate(widths):
        sheet.cells.set_column(place, place, width)
    sheet.across(0, widths, outline.title, bold=True)
    sheet.across(1, widths, outline.opening[0].text)
    link = sheet.style(font_color="#0066A0", underline=1)
    for row, table in enumerate(outline.tables, 3):
        target = f"internal:'{_sheet_name(table)}'!A1"
        sheet.cells.write_url(row, 0, target, link, f"Table {table.number}")
        sheet.text(row, 1, table.grid.title)
    for row, alarm in enumerate(outline.alarms, 4 + len(outline.tables)):
        sheet.across(row, widths, f"Warning: {alarm}", font_color="#9C3A00")


def _table(sheet: _Sheet, table: NumberedTable) -> None:
    grid = table.grid
    exact = [pair for column in grid.columns for pair in column.exact]
    widths = [*map(_width, grid.columns), *[11] * len(exact)]
    widths[0] += max(0, 50 - sum(widths))
    for place, width in enumerate(widths):
        sheet.cells.set_column(place, place, width)
    sheet.across(0, widths, f"Table {table.number}. {grid.title}", bold=True)
    sheet.across(1, widths, grid.caption)
    rule = {"bold": True, "top": 1, "bottom": 1, "valign": "bottom"}
    for place, column in enumerate(grid.columns):
        side = "right" if column.numeric else "left"
        apart = place > 0 and not column.numeric
        sheet.text(_HEADER, place, column.heading, align=side, indent=int(apart), **rule)
        for row, (text, under) in enumerate(zip(column.cells, grid.indented, strict=True)):
            at = _HEADER + 1 + row, place
            if column.numeric and (found := _NUMBER.fullmatch(text)):
                digits = "#,##0" + ("." + "0" * len(found[1]) if found[1] else "")
                value = float(text.replace("−", "-").replace(",", ""))
                sheet.cells.write_number(*at, value, sheet.style(num_format=digits))
            else:
                sheet.text(*at, text, align=side, indent=int(apart or (under and place == 0)))
    for place, (heading, values) in enumerate(exact, len(grid.columns)):
        sheet.text(_HEADER, place, heading, align="right", font_color="#767676", **rule)
        grey = sheet.style(num_format="0.0000", font_color="#767676")
        for row, value in enumerate(values, _HEADER + 1):
            if math.isfinite(value):
                sheet.cells.write_number(row, place, value, grey)
    lines = (len(c.heading) * 1.25 / width for c, width in zip(grid.columns, widths, strict=False))
    sheet.cells.set_row(_HEADER, _LINE * math.ceil(max(lines)))
    sheet.cells.freeze_panes(_HEADER + 1, 0)
    sheet.cells.repeat_rows(_HEADER)
    if sum(widths) > 95:
        sheet.cells.set_landscape()


def _width(column: Column) -> int:
    heading = max([min(len(column.heading), 18), len(column.heading) // 2])
    return 3 + min(max(heading, *map(len, column.cells)), _WIDEST)
