"""A report's files: the page with its figures inside it, and each figure by itself."""

import os
from collections.abc import Iterator

from coexposure.figures.sensitivity import check_table
from coexposure.report.gallery import pictures, plates, requested_plates
from coexposure.report.markup import compose
from coexposure.storage.atomic import as_path, write_atomically
from coexposure.summaries.computed import Tables


def write_report(tables: Tables, path: str | os.PathLike[str], points: bool = False) -> None:
    """Write the page alone."""
    final = as_path(path)
    if tables.sensitivity is not None:
        check_table(tables, tables.sensitivity)
    drawn = list(pictures(plates(tables, points), ("png",)))
    write_atomically(final, compose(tables, drawn, points))


def render(tables: Tables, points: bool = False) -> Iterator[tuple[str, bytes]]:
    """The names and contents of figures/NAME.png and .pdf, and then of report.html."""
    chosen, drawn = [*requested_plates(tables, points), *plates(tables, points)], []
    for picture in pictures(chosen, ("png", "pdf")):
        drawn.append(picture)
        for kind, data in picture.files.items():
            yield f"figures/{picture.plate.name}.{kind}", data
    yield "report.html", compose(tables, drawn, points)
