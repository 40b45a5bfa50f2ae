"""An outline as an HTML page, and a notebook's short form. Every value is escaped."""

from base64 import b64encode
from functools import cache

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from coexposure.narrative.findings import findings
from coexposure.narrative.text import printable
from coexposure.report.grid import grid
from coexposure.report.outline import Outline
from coexposure.summaries.catalogue.entry import Shown
from coexposure.summaries.computed import Tables

_MOST_EXPOSURES = 10


def short_form(tables: Tables) -> str:
    """The findings, the warnings and the leading exposures, without figures."""
    leading = tables.ranked.leading(_MOST_EXPOSURES)
    return _fill(
        "short_form.html",
        findings=findings(tables).anonymous(),
        grid=grid(tables, Shown("Inclusion probabilities", "", leading)),
        more=len(tables.ranked.exposures) - len(leading),
    )


def page(outline: Outline) -> bytes:
    """The report as one HTML file, with its figures inside it."""
    return _fill("page.html", outline=outline).encode()


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("coexposure.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        # Marks that reorder text, and halves of characters, are written out. Markup is left alone.
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    environment.filters["kind"] = lambda block: type(block).__name__
    environment.filters["base64"] = lambda data: Markup(b64encode(data).decode())
    return environment


def _fill(template: str, **values: object) -> str:
    return _environment().get_template(template).render(values)
