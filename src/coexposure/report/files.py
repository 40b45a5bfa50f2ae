"""A report's files: the page, the Word document, the workbook, and each figure by itself.

matplotlib is slow to import, so only the process that draws imports the modules that need it.
"""

import os
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain, tee

from coexposure.execution.forks import shared_out
from coexposure.report.markup import page
from coexposure.report.outline import Picture, outline
from coexposure.report.word import document
from coexposure.report.workbook import workbook
from coexposure.storage.atomic import as_path, write_atomically
from coexposure.summaries.computed import Tables

# By their names in a results folder.
DOCUMENTS = {"report.html": page, "report.docx": document, "tables.xlsx": workbook}


def write_report(
    tables: Tables, path: str | os.PathLike[str], points: bool = False, forks: int = 0
) -> None:
    """Write one file, of the kind that its suffix names. Any other suffix gives the page."""
    from coexposure.figures.sensitivity import check_table
    from coexposure.report.gallery import pictures, plates

    final = as_path(path)
    by_suffix = {os.path.splitext(name)[1]: write for name, write in DOCUMENTS.items()}
    write = by_suffix.get(final.suffix.lower(), page)
    if tables.sensitivity is not None:
        check_table(tables, tables.sensitivity)
    chosen = [] if write is workbook else [pair for pair in plates(tables, points) if pair[0]]
    drawn = list(pictures(chosen, ("png",), forks))
    write_atomically(final, write(outline(tables, drawn, points and bool(drawn))))


def render(tables: Tables, points: bool = False, forks: int = 0) -> Iterator[tuple[str, bytes]]:
    """The names and contents of figures/NAME.png and .pdf, and then of the documents.

    With forks, the drawing begins at once, and the caller can make the tables meanwhile. The first
    fork imports matplotlib and then starts the others.
    """
    drawing = shared_out([partial(_all_pictures, tables, points, max(forks - 1, 0))], forks)
    return _files(tables, chain.from_iterable(drawing), points)


def _all_pictures(tables: Tables, points: bool, forks: int) -> list[Picture]:
    from coexposure.report.gallery import pictures, plates, requested_plates

    chosen = [*requested_plates(tables, points), *plates(tables, points)]
    return list(pictures(chosen, ("png", "pdf"), forks))


def _files(tables: Tables, drawn: Iterable[Picture], points: bool) -> Iterator[tuple[str, bytes]]:
    shown, kept = tee(drawn)
    whole = outline(tables, shown, points)
    for picture in kept:
        for kind, data in picture.files.items():
            yield f"figures/{picture.name}.{kind}", data
    for name, write in DOCUMENTS.items():
        yield name, write(whole)
