"""How does the outcome move with each covariate?"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from coexposure.posterior.posterior import Posterior
from coexposure.runtime.blas import one_blas_thread
from coexposure.study.roles.outcome import separations
from coexposure.study.sample import Covariate, Sample
from coexposure.study.values import encoded
from coexposure.study.weighted import quantiles
from coexposure.summaries.effects.differences import difference_table
from coexposure.summaries.effects.horizon import effect_draws
from coexposure.summaries.effects.risks import Risks, comparable, risks_of
from coexposure.summaries.effects.split import split_of
from coexposure.summaries.exposure_distribution import distribution_of
from coexposure.summaries.scales import RATIOS, RISK_SCALES, checked_scale


class _Comparison(NamedTuple):
    """A covariate's own columns at two values. Without `low`, each row's value rises by `high`.

    `values` are those two values, or the codes of two categories.
    """

    category: str | None
    reference: str | None
    high: np.ndarray
    low: np.ndarray | None
    values: tuple[float, float] = (1.0, 0.0)


def covariate_effects(
    posterior: Posterior,
    level: float,
    scale: str | None,
    debiased: bool | None = None,
    horizon: float | None = None,
) -> pd.DataFrame:
    """A slope for each numeric covariate, a difference from the reference for each category, and
    for a smooth covariate the difference between its upper and lower quartiles."""
    sample, posterior = posterior.sample, effect_draws(posterior, debiased, horizon)
    family = posterior.sample.family
    scale = family.covariate_scale(sample.outcome) if scale is None else scale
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
    if any(lost):
        if scale in (*RATIOS, "percent"):
            found.loc[lost, ["estimate", "sd", "lower", "upper"]] = np.nan
        found["note"] = np.where(lost, "separates the outcome, so the data set no bound on it", "")
    return pd.DataFrame(names, columns=["covariate", "category", "reference"]).join(found)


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
    if not any(column.bend for column in columns):
        return [_Comparison(None, None, np.ones(1), None)]
    ends = quantiles(sample.c[:, own[0]], [0.75, 0.25], sample.weights)
    upper, lower = covariate.variable.to_user(ends)
    high, low = encoded(sample, covariate.variable.name, ends)
    names = f"75th percentile ({upper:g})", f"25th percentile ({lower:g})"
    return [_Comparison(*names, high, low, (ends[0], ends[1]))]


def _differences(
    posterior: Posterior, own: list[int], comparisons: list[_Comparison], scale: str
) -> Iterator[np.ndarray]:
    """Draws of each effect. Risks have the exposures at their medians; a modifier moves f too."""
    effects = posterior.draws.covariate_effects[:, own]
    if scale not in RISK_SCALES:
        for one in comparisons:
            yield effects @ (one.high if one.low is None else one.high - one.low)
        return
    sample, split = posterior.sample, split_of(posterior)
    g = split(distribution_of(sample).at([0.5]))
    name = sample.covariate_columns[own[0]].covariate
    k = {one.variable.name: k for k, one in enumerate(sample.modifiers)}.get(name)
    risks = risks_of(posterior, None) if comparisons[0].low is None else Risks(posterior, name, k)
    for _, _, high, low, values in comparisons:
        if low is None:
            raised = risks if k is None else Risks(_one_higher(posterior, k))
            first, second = raised(g, effects @ high), risks(g)
        else:
            first, second = (
                risks(g if k is None else split.fixing(g, k, value), risks.shift(columns))
                for columns, value in zip((high, low), values, strict=True)
            )
        yield comparable(first, scale) - comparable(second, scale)


def _one_higher(posterior: Posterior, modifier: int) -> Posterior:
    """With each row's modifier raised by one in f alone."""
    m = np.array(posterior.sample.m)
    m[:, modifier] += 1
    return replace(posterior, sample=replace(posterior.sample, m=m))
