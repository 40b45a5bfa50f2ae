"""A fit as HTML: the page, and a notebook's short form. Every value is escaped."""

from base64 import b64encode
from collections.abc import Sequence
from functools import cache
from typing import TYPE_CHECKING

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from coexposure.narrative.findings import findings
from coexposure.narrative.methods import REFERENCE, methods, provenance
from coexposure.narrative.text import printable
from coexposure.report.grid import grid
from coexposure.summaries.catalogue import SECTIONS, entries
from coexposure.summaries.computed import Tables

if TYPE_CHECKING:  # A notebook's form needs no matplotlib.
    from coexposure.report.gallery import Picture

_MOST_EXPOSURES = 10


def short_form(tables: Tables) -> str:
    """The findings, the warnings and the leading exposures, without figures."""
    leading = tables.leading(_MOST_EXPOSURES)
    return _fill(
        "short_form.html",
        findings=findings(tables).anonymous(),
        grid=grid(tables, "Inclusion probabilities", "", leading),
        more=len(tables.ranked) - len(leading),
    )


def compose(tables: Tables, drawn: Sequence["Picture"], points: bool) -> bytes:
    """The page around figures that are already drawn."""
    sections = [
        {
            "id": key,
            "title": title,
            "figures": [_figure(picture) for picture in drawn if picture.section == key],
            "grids": [
                grid(tables, *shown)
                for entry in entries(tables.sample)
                if entry.section == key
                for shown in entry.shown(tables)
            ],
        }
        for key, title in SECTIONS.items()
    ]
    return _fill(
        "page.html",
        findings=findings(tables).anonymous(),
        exposures=len(tables.sample.exposures),
        points=points,
        sections=[part for part in sections if part["figures"] or part["grids"]],
        methods=methods(tables),
        reference=REFERENCE,
        provenance=provenance(tables.posterior),
    ).encode()


def _figure(picture: "Picture") -> dict[str, object]:
    png = Markup(b64encode(picture.files["png"]).decode())
    return {**picture.plate._asdict(), "width": round(picture.width * 108), "png": png}


@cache
def _environment() -> Environment:
    return Environment(
        loader=PackageLoader("coexposure.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        # Marks that reorder text, and halves of characters, are written out. Markup is left alone.
        finalize=lambda value: printable(value) if type(value) is str else value,
    )


def _fill(template: str, **values: object) -> str:
    return _environment().get_template(template).render(values)
