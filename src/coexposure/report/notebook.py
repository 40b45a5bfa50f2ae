"""What a notebook shows of a fit: the findings, the warnings and the leading exposures."""

from coexposure.narrative.cautions import cautions
from coexposure.posterior.posterior import Posterior
from coexposure.report.findings import findings, setting
from coexposure.report.grid import grid
from coexposure.report.markup import fill
from coexposure.summaries.computed import Tables

_MOST_EXPOSURES = 10


def short_form(posterior: Posterior) -> str:
    """A fragment of HTML, without figures."""
    tables = Tables(posterior)
    leading = tables.leading(_MOST_EXPOSURES)
    return fill(
        "short_form.html",
        outcome=posterior.sample.outcome.label,
        rows=f"{len(posterior.sample.y):,}",
        setting=setting(tables),
        seed=posterior.seed,
        converged=posterior.converged,
        findings=findings(tables),
        cautions=cautions(tables),
        grid=grid(tables, leading, "exposures", "Inclusion probabilities"),
        more=len(tables.ranked) - len(leading),
    )
