"""Work out from the start of a delimited file what separates its cells, and where its header is."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from coexposure.errors import InputError
from coexposure.tables.cells import GAPS
from coexposure.tables.notation import is_number

# On a tie the earlier wins: commas are the likeliest to stand inside cells.
_DELIMITERS = ("\t", ";", "|", ",")
_NO_DELIMITER = "\x1f"
RECORDS_TO_JUDGE = 200


class Record(NamedTuple):
    """A row's cells, its text, and its first and last lines, counted from 1."""

    cells: list[str]
    text: str
    line: int
    last_line: int


@dataclass(frozen=True)
class Layout:
    """How a delimited file is laid out. `names` has an entry, perhaps empty, for each cell.

    `row_names` says that the header has no cell above the first column, as R writes it.
    """

    delimiter: str
    names: tuple[str, ...]
    header: Record
    row_names: bool = False


def lines_of(data: bytes) -> Iterator[str]:
    """The lines of UTF-8 text, each with its own ending."""
    return io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", newline="")


def records(data: bytes, delimiter: str) -> Iterator[Record]:
    """The rows that hold anything. Raises `csv.Error` with the line if one cannot be split."""
    pending: list[str] = []

    def remembered() -> Iterator[str]:
        for line in lines_of(data):
            pending.append(line)
            yield line

    reader = csv.reader(remembered(), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            if any(cell.strip() for cell in cells):
                last = reader.line_num
                yield Record(cells, "".join(pending), last - len(pending) + 1, last)
            pending.clear()
    except csv.Error:
        raise csv.Error(reader.line_num - len(pending) + 1) from None


def find_layout(data: bytes, source: str) -> Layout:
    """The layout under which most of the first rows are as wide as the header."""
    for delimiters in (_DELIMITERS, (" ",)):
        found = [fit for delimiter in delimiters if (fit := _layout_with(data, delimiter))]
        if found:
            return max(found, key=lambda fit: fit[0])[1]
    start = _first_records(data, _NO_DELIMITER)
    if not start:
        raise InputError(f"{source} is empty.")
    if all(is_number(cell) or cell in GAPS for cell in re.split(r"[,;|\s]", start[0].text)):
        raise InputError(
            f"{source} starts with numbers. Add a first line that holds the columns' names."
        )
    return Layout(_NO_DELIMITER, (header_name(start[0].cells[0]),), start[0])


def _first_records(data: bytes, delimiter: str) -> list[Record]:
    start: list[Record] = []
    with suppress(csv.Error):  # Judge by the rows before it. Reading the whole file reports it.
        for record in islice(records(data, delimiter), RECORDS_TO_JUDGE):
            start.append(record)
    return start


def _layout_with(data: bytes, delimiter: str) -> tuple[int, Layout] | None:
    """How many of the first rows suit this delimiter, and the layout that goes with it."""
    start = [record for record in _first_records(data, delimiter) if len(record.cells) > 1]
    if not start or (delimiter == " " and len(start) < 2):
        return None
    widths = Counter(len(record.cells) for record in start)
    width = max(widths, key=lambda cells: (widths[cells], cells))
    at = header_position(start, width)
    if at is None or all(is_number(cell) for cell in _filled(start[at])):
        return None
    body = [record for record in start[at + 1 :] if len(record.cells) == width]
    names = [header_name(cell) for cell in start[at].cells]
    row_names = len(names) == width - 1 and any(record.cells[-1].strip() for record in body)
    names = ["", *names] if row_names else names + [""] * (width - len(names))
    while len(names) > width and not names[-1]:
        names.pop()
    return len(body), Layout(delimiter, tuple(names), start[at], row_names)


def header_position(start: list[Record], width: int) -> int | None:
    """The first row that names most columns. What stands above it is a title."""
    in_use = max(len(_filled(record)) for record in start if len(record.cells) == width)
    for at, record in enumerate(start):
        filled = len(_filled(record))
        unnamed_first = not record.cells[0].strip() and in_use == 2 == width
        if 2 * filled <= in_use and not unnamed_first:
            continue
        # A title with a delimiter in it gives way to a fuller row of words that has numbers below.
        below = [_filled(other) for other in start[at + 1 : at + 3]]
        if (
            len(below) == 2
            and len(below[0]) > filled
            and not any(map(is_number, below[0]))
            and any(map(is_number, below[1]))
        ):
            continue
        return at
    return None


def _filled(record: Record) -> list[str]:
    return [cell for cell in record.cells if cell.strip() not in GAPS]


def header_name(cell: str) -> str:
    """A header cell on one line and without padding."""
    return re.sub(r"\s*[\r\n]\s*", " ", cell.strip())
