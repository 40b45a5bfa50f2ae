"""The templates, in which every value is escaped and a missing one is an error."""

from functools import cache

from jinja2 import Environment, PackageLoader, StrictUndefined

from coexposure.narrative.text import printable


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


def fill(template: str, **values: object) -> str:
    return _environment().get_template(template).render(values)
