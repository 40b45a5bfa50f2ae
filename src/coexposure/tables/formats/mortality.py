"""Read the public linked mortality files of NHANES and NHIS: fixed widths, and no header."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from coexposure.errors import InputError
from coexposure.tables.cells import parse_cells
from coexposure.tables.columns import Column
from coexposure.tables.formats.text import read_text
from coexposure.tables.limits import require_shape
from coexposure.tables.notation import TableContext, matches
from coexposure.tables.table import Table


class _Release(NamedTuple):
    """A release's pattern for each `line`, and each column's first and last place, from 1."""

    survey: str
    releases: str
    line: str
    places: dict[str, tuple[int, int]]


_STATUS = {"ELIGSTAT": (15, 15), "MORTSTAT": (16, 16)}
_CAUSES = {"UCOD_LEADING": (17, 19), "DIABETES": (20, 20), "HYPERTEN": (21, 21)}
_MONTHS = {"PERMTH_INT": (43, 45), "PERMTH_EXM": (46, 48)}
_DEATH = {"DODQTR": (22, 22), "DODYEAR": (23, 26), "WGT_NEW": (27, 34), "SA_WGT_NEW": (35, 42)}
_NHANES_ID, _NHIS_ID = "[0-9 ]{6} {8}", "[0-9]{7}[0-9A-Z ]{7}"
_NHANES_END = " {21}[0-9. ]{6}"
_NHIS_END = "[1-4. ](?:(?:19|20)[0-9]{2}|[. ]{4})[0-9. ]{16}[. ]{6}"
_WIDTH = 54


def _layouts(
    survey: str,
    key: dict[str, tuple[int, int]],
    start: str,
    end: str,
    own: dict[str, tuple[int, int]],
) -> tuple[_Release, _Release]:
    """A survey's two layouts. That of 2011 has CAUSEAVL in place 17, and the rest one later."""
    later, start = _CAUSES | own, f"^{start}[123][01. ]"
    moved = {name: (first + 1, last + 1) for name, (first, last) in later.items()}
    return (
        _Release(
            survey, "2015 or 2019", f"{start}[0-9. ]{{3}}[01. ]{{2}}{end} *$", key | _STATUS | later
        ),
        _Release(
            survey,
            "2011",
            f"{start}[01. ](?:0[01][0-9]|   )[01. ]{{2}}{end}[01. ]{{5}} *$",
            key | _STATUS | {"CAUSEAVL": (17, 17)} | moved,
        ),
    )


_LAYOUTS = (
    *_layouts("NHANES", {"SEQN": (1, 6)}, _NHANES_ID, _NHANES_END, _MONTHS),
    *_layouts("NHIS", {"PUBLICID": (1, 14)}, _NHIS_ID, _NHIS_END, _DEATH),
)


def read_mortality(path: Path, encoding: str | None) -> Table:
    text = pa.array([read_text(path, encoding)[0]], pa.large_string())
    every = pc.split_pattern_regex(text, r"\r\n|\r|\n").flatten()
    numbers = np.flatnonzero(matches(every, r"\S"))
    lines = pa.chunked_array([pc.utf8_rpad(every.take(numbers), _WIDTH)])
    layout = max(_LAYOUTS, key=lambda one: int(matches(lines, one.line).sum()))
    names, fits = tuple(layout.places), matches(lines, layout.line)
    require_shape(path.name, len(lines), len(names))
    last = every[-1].as_py()
    if last.strip() and len(last) < layout.places[names[-1]][0]:  # The file was cut short.
        fits[-1] = False
    if not fits.all():
        odd = int(np.argmin(fits))
        raise InputError(
            f"{path.name} starts as a linked mortality file of {layout.survey}, but line "
            f"{numbers[odd] + 1} does not have that layout: {lines[odd].as_py().strip()[:60]!r}. "
            "The releases of 2011, 2015 and 2019 are read. Get a fresh copy of one of those."
        )
    context = TableContext(frozenset, lines=numbers + 1)

    def parse(position: int, gap_codes: Sequence[str]) -> Column:
        first, last = layout.places[names[position]]
        cells = pc.utf8_slice_codeunits(lines, first - 1, last)
        return parse_cells(names[position], cells, context, gap_codes)

    note = f"{path.name} is read as {layout.survey}'s linked mortality file of {layout.releases}."
    return Table(names, len(lines), parse, numbers + 1, () if layout is _LAYOUTS[0] else (note,))
