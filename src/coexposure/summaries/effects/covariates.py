"""How does the outcome move with each covariate, and which terms did the fit add for them?"""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from coexposure.estimands import Estimator, View
from coexposure.estimands.covariates import CovariateContrast
from coexposure.estimands.effect_draws import NUMBERS
from coexposure.estimands.scales import RATIOS
from coexposure.posterior.posterior import Posterior
from coexposure.study.covariates import Covariate
from coexposure.study.reading.outcome import separations
from coexposure.study.sample import Sample, ridge_precisions
from coexposure.study.values import covariate_of
from coexposure.study.weighted import quantiles
from coexposure.summaries.exposure_distribution import distribution_of
from coexposure.tables.dates import date_text
from coexposure.words import listed

_ADDED = {"covariate": object, "other": object, "columns": "int64", "shift": "float64"}
_SEPARATES = "separates the outcome, so the data set no bound on it"


def covariate_effects(estimator: Estimator) -> pd.DataFrame:
    """A slope for each numeric covariate, a difference from the reference for each category, and
    for a smooth covariate the difference between its upper and lower quartiles.

    Where the fit added a curve or a product, each is averaged over the rows, and a curve's slope is
    that of its chord between the quartiles. So the table's units never depend on what it chose.
    """
    sample, family = estimator.sample, estimator.response.family
    if estimator.options.scale is None:
        estimator = estimator.on_scale(family.scales(sample.outcome).covariate_default)
    contrasts = [row for covariate in sample.covariates for row in _contrasts(sample, covariate)]
    names = [(contrast.name, high, low) for high, low, contrast in contrasts]
    (found,) = estimator.estimates([contrast.draws for *_, contrast in contrasts], [View()])
    # A ratio without a finite estimate would only show the far tail of its prior.
    apart = set(separations(family, sample.y, sample.c, sample.covariate_columns))
    lost = [any((name, one) in apart for one in (None, *levels)) for name, *levels in names]
    if any(lost) and estimator.response.scale.name in (*RATIOS, "percent"):
        found.loc[lost, NUMBERS] = np.nan
    notes = [
        _SEPARATES if gone else _note(sample, row[0]) for gone, row in zip(lost, names, strict=True)
    ]
    if any(notes):
        found["note"] = notes
    return pd.DataFrame(names, columns=["covariate", "category", "reference"]).join(found)


def _note(sample: Sample, name: str) -> str:
    """What the adjustment does to the meaning of a covariate's effect."""
    if (added := sample.adjustment) is None:
        return ""
    covariate, columns = covariate_of(sample, name)
    assert covariate is not None
    labels = {one.variable.name: one.variable.label for one in sample.covariates}
    pairs = [{term.covariate, term.other} for term in added.terms]
    notes = []
    if {name, None} in pairs and not covariate.knots:
        notes.append("curved, so this is the mean slope between its quartiles")
    if others := [labels[other] for other in labels if other != name and {name, other} in pairs]:
        notes.append(f"differs with {listed(others)}, so this is an average")
    if ridge_precisions(sample)[columns].any():
        notes.append("shrunk towards none, as the covariates are many")
    return "; ".join(notes)


def _contrasts(
    sample: Sample, covariate: Covariate
) -> Sequence[tuple[str | None, str | None, CovariateContrast]]:
    """Each contrast of a covariate, after the names of any category and reference."""
    name = covariate.variable.name
    if not (own := covariate_of(sample, name)[1]):
        return []
    columns = [sample.covariate_columns[k] for k in own]
    between = partial(CovariateContrast, name, distribution_of(sample).at([0.5]))
    if covariate.levels:
        code = covariate.levels.index
        sides = [(str(column.category), str(column.reference)) for column in columns]
        return [(high, low, between((code(high), code(low)))) for high, low in sides]
    values = sample.c[:, own[0]]
    curves = sample.adjustment.features.curves if sample.adjustment else ()
    is_smooth = any(column.bend for column in columns)
    if not is_smooth and not any(curve.column == own[0] for curve in curves):
        return [(None, None, between())]
    ends = quantiles(values, [0.75, 0.25], sample.weights)
    if not is_smooth:
        top, bottom = (values.max(), values.min()) if ends[0] == ends[1] else ends
        return [(None, None, between((top, bottom), top - bottom))]
    upper, lower = covariate.variable.to_user(ends)
    names = f"75th percentile ({upper:g})", f"25th percentile ({lower:g})"
    if covariate.variable.is_date:
        names = f"75th percentile, {date_text(upper)}", f"25th percentile, {date_text(lower)}"
    return [(*names, between((ends[0], ends[1])))]


def adjustment(posterior: Posterior) -> pd.DataFrame:
    """A row for each curve or product that the fit added, the one that mattered most first."""
    added = posterior.sample.adjustment
    terms = sorted(added.terms if added else (), key=lambda term: -term.shift)
    rows = [(term.covariate, term.other, len(term.factors), term.shift) for term in terms]
    return pd.DataFrame(rows, columns=list(_ADDED), dtype=object).astype(_ADDED)
