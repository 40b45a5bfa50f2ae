"""How does the outcome differ between an exposure's quartiles, and is there a trend across them?"""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from coexposure.errors import InputError, warn
from coexposure.estimands import Contrast, EffectDraws, Estimator, Level, View
from coexposure.estimands.effect_draws import ENDS
from coexposure.estimands.scales import beside_regression, rescaled
from coexposure.model.checks import whole_number
from coexposure.regressions.models import Regressions, per_what
from coexposure.regressions.tables import regression_models
from coexposure.runtime.blas import one_blas_thread
from coexposure.study.quantile_groups import QuantileGroups
from coexposure.study.sample import Sample
from coexposure.study.values import as_reported, row_events, unobserved_rows
from coexposure.summaries.effects.table import flags
from coexposure.summaries.exposure_distribution import distribution_of

TREND = "trend"
_MOST_GROUPS = 20
# A group's mean of the curve is taken at so many points, each the mean of a slice of its rows.
_POINTS = 16


def checked_groups(sample: Sample, groups: Any) -> int:
    """The number of groups, if the study has an exposure to divide into them."""
    if all(exposure.levels for exposure in sample.exposures):
        raise InputError(
            "Every exposure is categorical, so none has quantiles. Their levels are compared in "
            "single_effects."
        )
    return whole_number("The number of groups", groups, 2, _MOST_GROUPS)


@one_blas_thread()
def quantile_effects(estimator: Estimator, groups: int = 4) -> pd.DataFrame:
    """Each numeric exposure's groups against its first, and its trend, beside a regression's."""
    sample, count = estimator.sample, checked_groups(estimator.sample, groups)
    try:
        models = regression_models(as_reported(sample), estimator.options.level)
    except InputError as error:
        warn(f"The regressions on quantile groups are left out. {error}")
        models = None
    tables = []
    for j in (j for j, exposure in enumerate(sample.exposures) if not exposure.levels):
        own = QuantileGroups(sample, j, count)
        if len(own.members) < 2:
            warn(f"{sample.exposures[j].name} has too few measured values for two groups.")
            continue
        (table,) = estimator.estimates([partial(_against_first, j, own)], [View()])
        flagged = pd.DataFrame(flags(sample, _along(sample, j, own.medians)))
        if "below_limit" in flagged:  # A correction for dilution can lift those values over it.
            below = unobserved_rows(sample, sample.exposures[j].name)[1]
            flagged["below_limit"] |= below[own.members[0]].mean() > 0.5
        flagged = flagged | flagged.iloc[0]
        flagged.loc[len(flagged)] = flagged.any()
        parts = _described(sample, j, own), table, flagged, _regression(estimator, models, j, own)
        tables.append(pd.concat(parts, axis=1))
    if not tables:
        raise InputError("No exposure has enough measured values for two groups.")
    return pd.concat(tables, ignore_index=True)


def _along(sample: Sample, exposure: int, values: np.ndarray) -> np.ndarray:
    """The points with one exposure at these values, and the others at their medians."""
    points = distribution_of(sample).at([0.5] * len(values))
    points[:, exposure] = values
    return points


def _against_first(
    exposure: int, groups: QuantileGroups, estimator: Estimator, at: Level | None
) -> EffectDraws:
    """Each group's mean of the curve less the first's, and their slope over the groups' medians."""
    sample, count = estimator.sample, len(groups.members)
    slices = [
        _slices(sample.x[rows, exposure], weights)
        for rows, weights in zip(groups.members, groups.weights, strict=True)
    ]
    values, shares = map(np.concatenate, zip(*slices, strict=True))
    owners = np.repeat(np.arange(count), [len(own) for own, _ in slices])
    means = shares[:, None] * np.eye(count)[owners]
    totals = np.array([weights.sum() for weights in groups.weights])
    centred = groups.medians - np.average(groups.medians, weights=totals)
    slope = means @ (totals * centred) / (totals @ centred**2)
    curve = Contrast(_along(sample, exposure, values), distribution_of(sample).at([0.5]))
    return curve.draws(estimator, at) @ np.column_stack([means - means[:, :1], slope])


def _slices(values: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The means of slices of about equal weight, and each one's share of the weight."""
    distinct, places = np.unique(values, return_inverse=True)
    shares = np.bincount(places, weights) / weights.sum()
    if len(distinct) <= _POINTS:
        return distinct, shares
    slices = np.unique((np.cumsum(shares) - shares / 2) * _POINTS // 1, return_inverse=True)[1]
    totals = np.bincount(slices, shares)
    return np.bincount(slices, shares * distinct) / totals, totals


def _described(sample: Sample, exposure: int, groups: QuantileGroups) -> pd.DataFrame:
    """Each group's range of measured values, its median and its size, and then those of all."""
    variable, events = sample.exposures[exposure], row_events(sample)
    x, below = sample.x[:, exposure], unobserved_rows(sample, variable.name)[1]
    members = [*groups.members, np.flatnonzero(groups.codes >= 0)]
    measured = [pd.Series(x[rows][~below[rows]]) for rows in members]
    persons = sample.family.further.persons(sample.y)
    sizes = [
        int(sample.people[rows].sum()) if persons is None else len(np.unique(persons[rows]))
        for rows in members
    ]
    return pd.DataFrame(
        {
            "exposure": variable.name,
            "group": [*range(1, len(members)), TREND],
            "low": variable.to_user([own.min() for own in measured]),
            "high": variable.to_user([own.max() for own in measured]),
            "median": variable.to_user([*groups.medians, np.nan]),
            "per": [*[None] * len(groups.members), *per_what(variable)],
            "rows": sizes,
            "events": np.nan if events is None else [round(events[rows].sum()) for rows in members],
        }
    )


def _regression(
    estimator: Estimator, models: Regressions | None, exposure: int, groups: QuantileGroups
) -> pd.DataFrame:
    """The ordinary regression's estimates for the same rows, and in the last its p for trend."""
    sample, count = estimator.sample, len(groups.members)
    own = sample.family.scales(sample.outcome).regression
    scale = beside_regression(estimator.response.scale.name, sample.outcome, sample.family)[1]
    found = pd.DataFrame(np.nan, range(count), [*ENDS, "p_value"]).assign(note="")
    if models is not None:
        found = models.by_groups(exposure, groups)
    found = found.set_axis(range(1, count + 1)).reindex(range(count + 1))
    found.loc[0, ENDS] = 0.0
    table = rescaled(found[ENDS], own, scale).assign(scale=scale, note=found["note"].fillna(""))
    return table.add_prefix("regression_").assign(p_trend=found["p_value"].iloc[-1:])
