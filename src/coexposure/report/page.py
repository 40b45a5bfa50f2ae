"""The report: findings, warnings, figures and tables, methods and provenance."""

import os
from base64 import b64encode
from collections.abc import Iterable, Mapping

import pandas as pd
from markupsafe import Markup

from coexposure.figures.sensitivity import check_table
from coexposure.narrative.cautions import anonymous, cautions
from coexposure.narrative.methods import REFERENCE, methods, provenance
from coexposure.posterior.posterior import Posterior
from coexposure.report.findings import findings, setting
from coexposure.report.gallery import Picture, pictures
from coexposure.report.markup import fill
from coexposure.report.tabulation import grids
from coexposure.storage.atomic import as_path, write_atomically
from coexposure.summaries.computed import Tables

_SECTIONS = {
    "exposures": "Exposures",
    "effects": "Effects",
    "interactions": "Interactions",
    "modifiers": "Modifiers",
    "sensitivity": "Sensitivity",
    "study": "The study",
    "checks": "Checks",
}


def write_report(
    posterior: Posterior,
    path: str | os.PathLike[str],
    *,
    points: bool = False,
    sensitivity: pd.DataFrame | None = None,
    extra_tables: Mapping[str, pd.DataFrame] | None = None,
    scale: str | None = None,
    level: float = 0.95,
) -> None:
    """Write the page, with its figures inside it. `extra_tables` maps titles to summaries."""
    final, tables = as_path(path), Tables(posterior, scale, level)
    if sensitivity is not None:
        check_table(tables, sensitivity)
    drawn = pictures(tables, points, sensitivity, ("png",))
    write_atomically(final, compose(tables, drawn, points, sensitivity, extra_tables))


def compose(
    tables: Tables,
    drawn: Iterable[Picture],
    points: bool,
    sensitivity: pd.DataFrame | None,
    extra_tables: Mapping[str, pd.DataFrame] | None,
) -> bytes:
    """The page around figures that are already drawn."""
    posterior, sample = tables.posterior, tables.sample
    figures = [
        {
            **picture.plate._asdict(),
            "width": round(picture.width * 108),
            "png": Markup(b64encode(picture.files["png"]).decode()),
        }
        for picture in drawn
    ]
    made = list(grids(tables, sensitivity, extra_tables or {}))
    sections = [
        {
            "id": key,
            "title": title,
            "figures": [figure for figure in figures if figure["section"] == key],
            "grids": [grid for grid in made if grid.section == key],
        }
        for key, title in _SECTIONS.items()
    ]
    return fill(
        "page.html",
        outcome=sample.outcome.label,
        rows=f"{len(sample.y):,}",
        setting=setting(tables),
        exposures=len(sample.exposures),
        converged=posterior.converged,
        points=points,
        findings=findings(tables, sensitivity),
        cautions=cautions(tables, extra_tables),
        notes=[anonymous(note) for note in (*sample.notes, *posterior.notes)],
        sections=[section for section in sections if section["figures"] or section["grids"]],
        methods=methods(tables, sensitivity),
        reference=REFERENCE,
        provenance=provenance(posterior),
    ).encode()
