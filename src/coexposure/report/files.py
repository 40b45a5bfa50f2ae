"""A report's files: the page, the Word document, the workbook, and each figure by itself."""

import os
from collections.abc import Iterator

from coexposure.figures.sensitivity import check_table
from coexposure.report.gallery import pictures, plates, requested_plates
from coexposure.report.markup import page
from coexposure.report.outline import outline
from coexposure.report.word import document
from coexposure.report.workbook import workbook
from coexposure.storage.atomic import as_path, write_atomically
from coexposure.summaries.computed import Tables

# By their names in a results folder.
DOCUMENTS = {"report.html": page, "report.docx": document, "tables.xlsx": workbook}


def write_report(tables: Tables, path: str | os.PathLike[str], points: bool = False) -> None:
    """Write one file, of the kind that its suffix names. Any other suffix gives the page."""
    final = as_path(path)
    by_suffix = {os.path.splitext(name)[1]: write for name, write in DOCUMENTS.items()}
    write = by_suffix.get(final.suffix.lower(), page)
    if tables.sensitivity is not None:
        check_table(tables, tables.sensitivity)
    chosen = [] if write is workbook else [pair for pair in plates(tables, points) if pair[0]]
    drawn = list(pictures(chosen, ("png",)))
    write_atomically(final, write(outline(tables, drawn, points and bool(drawn))))


def render(tables: Tables, points: bool = False) -> Iterator[tuple[str, bytes]]:
    """The names and contents of figures/NAME.png and .pdf, and then of the documents."""
    chosen, drawn = [*requested_plates(tables, points), *plates(tables, points)], []
    for picture in pictures(chosen, ("png", "pdf")):
        drawn.append(picture)
        for kind, data in picture.files.items():
            yield f"figures/{picture.plate.name}.{kind}", data
    whole = outline(tables, drawn, points)
    for name, write in DOCUMENTS.items():
        yield name, write(whole)
