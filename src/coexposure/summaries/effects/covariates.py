"""How does the outcome move with each covariate?"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from coexposure.posterior.posterior import Posterior
from coexposure.runtime.blas import one_blas_thread
from coexposure.study.reading.outcome import separations
from coexposure.study.sample import Covariate, Sample
from coexposure.study.values import covariate_of, encoded, with_covariate_at
from coexposure.study.weighted import quantiles
from coexposure.summaries.effects.differences import difference_table
from coexposure.summaries.effects.horizon import effect_draws
from coexposure.summaries.effects.risks import Risks, comparable, risks_holding, risks_of
from coexposure.summaries.effects.split import split_of
from coexposure.summaries.exposure_distribution import distribution_of
from coexposure.summaries.scales import RATIOS, RISK_SCALES, checked_scale
from coexposure.tables.dates import date_text
from coexposure.words import listed

_SEPARATES = "separates the outcome, so the data set no bound on it"


class _Comparison(NamedTuple):
    """A covariate's own columns at two values. Without `low`, each row's value rises by `high`.

    `values` are those two values, or the codes of two categories. Their difference is divided by
    `units`, for a slope.
    """

    category: str | None
    reference: str | None
    high: np.ndarray
    low: np.ndarray | None
    values: tuple[float, float] = (1.0, 0.0)
    units: float = 1.0


def covariate_effects(
    posterior: Posterior,
    level: float,
    scale: str | None,
    debiased: bool | None = None,
    horizon: float | None = None,
) -> pd.DataFrame:
    """A slope for each numeric covariate, a difference from the reference for each category, and
    for a smooth covariate the difference between its upper and lower quartiles.

    Where the fit added a curve or a product, each is averaged over the rows, and a curve's slope is
    that of its chord between the quartiles. So the table's units never depend on what it chose.
    """
    sample, posterior = posterior.sample, effect_draws(posterior, debiased, horizon)
    family = posterior.sample.family
    scale = family.scales(sample.outcome).covariate_default if scale is None else scale
    scale = checked_scale(scale, sample.outcome, family)
    names, differences = [], [np.empty((len(posterior.draws), 0))]
    with one_blas_thread():
        for covariate in sample.covariates:
            name = covariate.variable.name
            own = [k for k, c in enumerate(sample.covariate_columns) if c.covariate == name]
            if own:
                comparisons = _comparisons(sample, covariate, own)
                names += [(name, one.category, one.reference) for one in comparisons]
                differences += _differences(posterior, own, comparisons, scale)
        found = difference_table(posterior, np.column_stack(differences), level, scale)
    # A ratio without a finite estimate would only show the far tail of its prior.
    apart = set(separations(family, sample.y, sample.c, sample.covariate_columns))
    lost = [any((name, one) in apart for one in (None, *levels)) for name, *levels in names]
    if any(lost) and scale in (*RATIOS, "percent"):
        found.loc[lost, ["estimate", "sd", "lower", "upper"]] = np.nan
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
    if sample.ridge_precisions[columns].any():
        notes.append("shrunk towards none, as the covariates are many")
    return "; ".join(notes)


def _comparisons(sample: Sample, covariate: Covariate, own: list[int]) -> list[_Comparison]:
    columns = [sample.covariate_columns[k] for k in own]
    if covariate.levels:
        code, zeros = covariate.levels.index, np.zeros(len(own))
        return [
            _Comparison(high, low, unit, zeros, (code(str(high)), code(str(low))))
            for (high, low), unit in zip(
                [(c.category, c.reference) for c in columns], np.eye(len(own)), strict=True
            )
        ]
    values = sample.c[:, own[0]]
    curves = sample.adjustment.features.curves if sample.adjustment else ()
    is_smooth = any(column.bend for column in columns)
    if not is_smooth and not any(curve.column == own[0] for curve in curves):
        return [_Comparison(None, None, np.ones(1), None)]
    ends = quantiles(values, [0.75, 0.25], sample.weights)
    if not is_smooth:
        top, bottom = (values.max(), values.min()) if ends[0] == ends[1] else ends
        return [_Comparison(None, None, np.r_[top], np.r_[bottom], (top, bottom), top - bottom)]
    upper, lower = covariate.variable.to_user(ends)
    high, low = encoded(sample, covariate.variable.name, ends)
    names = f"75th percentile ({upper:g})", f"25th percentile ({lower:g})"
    if covariate.variable.is_date:
        names = f"75th percentile, {date_text(upper)}", f"25th percentile, {date_text(lower)}"
    return [_Comparison(*names, high, low, (ends[0], ends[1]))]


def _differences(
    posterior: Posterior, own: list[int], comparisons: list[_Comparison], scale: str
) -> Iterator[np.ndarray]:
    """Draws of each effect. Risks have the exposures at their medians; a modifier moves f too."""
    sample, effects = posterior.sample, posterior.draws.covariate_effects
    name = sample.covariate_columns[own[0]].covariate
    is_involved = sample.adjustment is not None and sample.adjustment.involves(name)

    def settings(one: _Comparison) -> list[np.ndarray]:
        """All the columns on each side, with the added ones following."""
        values = sample.c[:, own[0]]
        sides = (values + 1, values) if one.low is None else one.values
        return [with_covariate_at(sample, name, side) for side in sides]

    if scale not in RISK_SCALES:
        for one in comparisons:
            if is_involved:
                yield effects @ (sample.shares @ np.subtract(*settings(one))) / one.units
            else:
                yield effects[:, own] @ (one.high if one.low is None else one.high - one.low)
        return
    split = split_of(posterior)
    g = split(distribution_of(sample).at([0.5]))
    k = {one.variable.name: k for k, one in enumerate(sample.modifiers)}.get(name)

    def held_at(columns: np.ndarray, value: float) -> np.ndarray:
        risks = risks_holding(posterior, name, value)
        return risks(g if k is None else split.fixing(g, k, value), risks.shift(columns))

    for one in comparisons:
        if one.low is None and is_involved:
            moved = posterior if k is None else _one_higher(posterior, k)
            first, second = Risks(moved, c=settings(one)[0])(g), risks_of(posterior, None)(g)
        elif one.low is None:
            risks = risks_of(posterior, None)
            raised = risks if k is None else Risks(_one_higher(posterior, k))
            first, second = raised(g, effects[:, own] @ one.high), risks(g)
        else:
            first, second = map(held_at, (one.high, one.low), one.values)
        yield (comparable(first, scale) - comparable(second, scale)) / one.units


def _one_higher(posterior: Posterior, modifier: int) -> Posterior:
    """With each row's modifier raised by one in f alone."""
    m = np.array(posterior.sample.m)
    m[:, modifier] += 1
    return replace(posterior, sample=replace(posterior.sample, m=m))
