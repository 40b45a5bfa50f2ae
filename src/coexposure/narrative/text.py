"""Plain text for a terminal, in which the user's own words can do no harm."""

import re
from collections.abc import Iterable, Sequence

from rich.cells import cell_len

# Control characters, line separators, marks that reorder text, and what is no whole character.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def printable(text: str) -> str:
    """One line of text, with whatever a terminal would obey written out, as in `\\x1b`."""
    return _UNPRINTABLE.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


def aligned(header: Sequence[str], rows: Iterable[Sequence[str]]) -> list[str]:
    """The indented lines of a table: the first column flush left, the others flush right."""
    cells = [[printable(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
    lines = []
    for row in cells:
        pads = [" " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)]
        others = [pad + cell for pad, cell in zip(pads[1:], row[1:], strict=True)]
        lines.append("  ".join(["", row[0] + pads[0], *others]).rstrip())
    return lines


def probability(value: float) -> str:
    """Two decimals, which never round a share of draws up to certainty or down to none."""
    text = f"{value:.2f}"
    return {"1.00": ">0.99", "0.00": "<0.01"}.get(text, text)
