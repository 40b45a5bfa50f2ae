"""Read NHANES's public linked mortality files, which have fixed widths and no header."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from coexposure.errors import InputError
from coexposure.tables.cells import parse_cells
from coexposure.tables.columns import Column
from coexposure.tables.formats.text import read_text
from coexposure.tables.limits import require_shape
from coexposure.tables.notation import Context, matches
from coexposure.tables.table import Table

# Each column's first and last place, from 1.
_LAYOUT = {
    "SEQN": (1, 6),
    "ELIGSTAT": (15, 15),
    "MORTSTAT": (16, 16),
    "UCOD_LEADING": (17, 19),
    "DIABETES": (20, 20),
    "HYPERTEN": (21, 21),
    "PERMTH_INT": (43, 45),
    "PERMTH_EXM": (46, 48),
}
_LINE = r"^[0-9 ]{6} {8}[123][01. ][0-9. ]{3}[01. ]{2} {21}[0-9. ]{6} *$"


def read_mortality(path: Path, encoding: str | None) -> Table:
    text = pa.array([read_text(path, encoding)[0]], pa.large_string())
    every = pc.split_pattern_regex(text, r"\r\n|\r|\n").flatten()
    numbers = np.flatnonzero(matches(every, r"\S"))
    lines = pa.chunked_array([pc.utf8_rpad(every.take(numbers), 48)])
    require_shape(path.name, len(lines), len(_LAYOUT))
    fits = matches(lines, _LINE)
    if 0 < len(every[-1].as_py().strip()) < _LAYOUT["PERMTH_EXM"][0]:  # The file was cut short.
        fits[-1] = False
    if not fits.all():
        odd = int(np.argmin(fits))
        raise InputError(
            f"{path.name} starts as a linked mortality file of NHANES, but line {numbers[odd] + 1} "
            f"does not have that layout: {lines[odd].as_py().strip()[:60]!r}. Get a fresh copy."
        )
    names, context = tuple(_LAYOUT), Context(frozenset, lines=numbers + 1)

    def parse(position: int, gap_codes: Sequence[str]) -> Column:
        first, last = _LAYOUT[names[position]]
        cells = pc.utf8_slice_codeunits(lines, first - 1, last)
        return parse_cells(names[position], cells, context, gap_codes)

    return Table(names, len(lines), parse, numbers + 1)
