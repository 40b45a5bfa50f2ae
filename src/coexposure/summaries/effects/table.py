"""The form of every table of effects: labels, any modifiers' levels, the estimates, and flags."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from coexposure.estimands import Contrast, Estimator, View
from coexposure.estimands.levels import levels_of
from coexposure.runtime.blas import one_blas_thread
from coexposure.study.sample import Sample
from coexposure.summaries.arguments import one_modifier
from coexposure.summaries.exposure_distribution import distribution_of, limit_column

# The keyword `modifier`: a name for that modifier's rows, False for the average, None for all.
Modifier = str | bool | None


def contrast_table(
    estimator: Estimator, labels: pd.DataFrame, contrast: Contrast, views: Sequence[View]
) -> pd.DataFrame:
    """Each move's labels, estimate and flags, in each view."""
    tables = contrast.estimates(estimator, views)
    flagged = flags(estimator.sample, contrast.high, contrast.low)
    return by_view(estimator.sample, labels, views, [table.assign(**flagged) for table in tables])


@one_blas_thread()
def flags(sample: Sample, *points: np.ndarray) -> dict[str, np.ndarray]:
    """The columns `extrapolated` and any `below_limit`, for moves among these points."""
    outside = [distribution_of(sample).support.excludes(some) for some in points]
    return {
        "extrapolated": np.any(np.broadcast_arrays(*outside), 0),
        **limit_column(sample, *points),
    }


def views_of(sample: Sample, modifier: Any, at: Sequence[float] | None = None) -> list[View]:
    """The average, each modifier's levels, and each level's difference from the first."""
    if modifier is None or isinstance(modifier, bool | np.bool_):
        views = [View()]
        modifiers = list(range(len(sample.modifiers))) if modifier is None or modifier else []
    else:
        views, modifiers = [], [one_modifier(sample, modifier)]
    for k in modifiers:
        levels = levels_of(sample, k, at)
        views += [*map(View, levels), *(View(other, levels[0]) for other in levels[1:])]
    return views


def by_view(
    sample: Sample, labels: pd.DataFrame, views: Sequence[View], tables: Sequence[pd.DataFrame]
) -> pd.DataFrame:
    """Each view's table beside the `labels` of its rows, and with modifiers the view's own."""
    found = pd.concat(tables, ignore_index=True)
    if not sample.modifiers:
        return labels.join(found)
    names = [
        (at and sample.modifiers[at.modifier].variable.name, at and at.shown, vs and vs.shown)
        for at, vs in views
    ]
    which = pd.DataFrame(names, columns=["modifier", "modifier_level", "versus"], dtype=object)
    return which.merge(labels, how="cross")[[*labels, *which]].join(found)
