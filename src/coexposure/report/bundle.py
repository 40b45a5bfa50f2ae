"""The figures as files, and the page, from one drawing of each."""

from collections.abc import Iterator, Mapping

import pandas as pd

from coexposure.posterior.posterior import Posterior
from coexposure.report.gallery import pictures
from coexposure.report.page import compose
from coexposure.summaries.computed import Tables


def render(
    posterior: Posterior,
    *,
    points: bool = False,
    sensitivity: pd.DataFrame | None = None,
    extra_tables: Mapping[str, pd.DataFrame] | None = None,
    page: bool = True,
    scale: str | None = None,
    level: float = 0.95,
) -> Iterator[tuple[str, bytes]]:
    """The names and contents of figures/NAME.png and .pdf, and then of report.html."""
    tables, drawn = Tables(posterior, scale, level), []
    for picture in pictures(tables, points, sensitivity, ("png", "pdf")):
        drawn.append(picture)
        for kind, data in picture.files.items():
            yield f"figures/{picture.plate.name}.{kind}", data
    if page:
        yield "report.html", compose(tables, drawn, points, sensitivity, extra_tables)
