"""The effects of a lagged exposure: of each time, and of each window."""

import pandas as pd

from coexposure.errors import InputError
from coexposure.estimands import Estimator
from coexposure.study.sample import Sample
from coexposure.summaries.arguments import rising_pair
from coexposure.summaries.effects.table import Modifier, by_view, views_of
from coexposure.summaries.windows import (
    found_windows,
    moves_over_time,
    slopes_by_time,
    time_quantiles,
    window_quantiles,
)


def require_lags(sample: Sample) -> None:
    if not sample.lagged:
        raise InputError(
            "This study has no lagged exposure. Give one in lags (--lags), as in "
            "lags={'PM25': 'PM25_*'}."
        )


def lag_effects(
    estimator: Estimator, *, low: float = 0.25, high: float = 0.75, modifier: Modifier = None
) -> pd.DataFrame:
    """Each time alone, between two quantiles of all its exposure's times."""
    sample, levels = estimator.sample, rising_pair(low, high)
    require_lags(sample)
    views, labels, parts = views_of(sample, modifier), [], []
    for lagged in sample.lagged:
        exposure, ends = sample.exposures[lagged.exposure], time_quantiles(sample, lagged, *levels)
        pip = (slopes_by_time(estimator.posterior, lagged) != 0).mean(axis=0)
        own = pd.DataFrame({"exposure": exposure.name, "lag": lagged.times.lags, "pip": pip})
        labels.append(own.assign(low=exposure.to_user(ends[0]), high=exposure.to_user(ends[1])))
        moves = moves_over_time(sample, lagged, [(k, k + 1) for k in range(len(own))], ends)
        parts += [one.draws for one in moves.blocks(estimator)]
    table = pd.concat(labels, ignore_index=True)
    return by_view(sample, table, views, estimator.estimates(parts, views))


def windows(
    estimator: Estimator, *, low: float = 0.25, high: float = 0.75, modifier: Modifier = None
) -> pd.DataFrame:
    """Each probable window as a whole, between two quantiles of people's means over it."""
    sample, levels = estimator.sample, rising_pair(low, high)
    require_lags(sample)
    views, rows, parts = views_of(sample, modifier), [], []
    for lagged in sample.lagged:
        exposure, lags = sample.exposures[lagged.exposure], lagged.times.lags
        for one in found_windows(estimator.posterior, lagged.exposure):
            ends = window_quantiles(sample, one, *levels)
            span = sorted([lags[one.start], lags[one.end - 1]])
            rows.append((exposure.name, *span, one.pip, *exposure.to_user(ends)))
            parts.append(moves_over_time(sample, lagged, [one[1:3]], ends[:, None]).draws)
    kinds = {"exposure": str, "start": int, "end": int, "pip": float, "low": float, "high": float}
    table = pd.DataFrame(rows, columns=list(kinds)).astype(kinds)
    return by_view(sample, table, views, estimator.estimates(parts, views))
