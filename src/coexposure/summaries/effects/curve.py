"""What shape does one exposure's effect have, alone or at several levels of another?"""

import numpy as np
import pandas as pd

from coexposure.errors import InputError
from coexposure.estimands import Contrast, Estimator
from coexposure.model.checks import whole_number
from coexposure.summaries.arguments import (
    Quantiles,
    modifier_index,
    one_exposure,
    quantile_list,
    two_exposures,
)
from coexposure.summaries.effects.table import Modifier, contrast_table, views_of
from coexposure.summaries.exposure_distribution import distribution_of

_MOST_POINTS = 10_000
_BY_QUANTILES = (0.1, 0.5, 0.9)


def curve(
    estimator: Estimator,
    exposure: str,
    by: str | None = None,
    *,
    points: int = 50,
    by_quantiles: Quantiles | None = None,
    modifier: Modifier = None,
) -> pd.DataFrame:
    """The effect along one exposure's range, against all exposures at their medians."""
    sample, distribution = estimator.sample, distribution_of(estimator.sample)
    points = whole_number("points", points, 2, _MOST_POINTS)
    j = one_exposure(sample, exposure)
    medians = distribution.at([0.5])
    if sample.exposures[j].levels:
        medians[0, j] = sample.exposures[j].reference
    points = len(values := distribution.span(j, points))
    grid = np.repeat(medians, points, axis=0)
    grid[:, j] = values
    held: dict[str, object] = {}
    levels = None if by_quantiles is None else quantile_list("by_quantiles", by_quantiles)
    modifier_quantiles = None
    if by is not None and (named := modifier_index(sample, by)) is not None:
        if modifier is not None and modifier_index(sample, modifier) != named:
            raise InputError(f"by={by!r} already chooses the modifier. Leave modifier out.")
        modifier, modifier_quantiles = by, levels
    elif by is not None:
        _, k = two_exposures(sample, exposure, by, "A curve with by")
        levels = levels or list(_BY_QUANTILES)
        others = distribution.at(levels)[:, k]
        if sample.exposures[k].levels:
            others = distribution.span(k, points)
            levels = [np.nan] * len(others)
        grid = np.tile(grid, (len(levels), 1))
        grid[:, k] = np.repeat(others, points)
        held = {
            "by": sample.exposures[k].name,
            "by_quantile": np.repeat(levels, points),
            "by_value": sample.exposures[k].shown(grid[:, k]),
        }
    moved = sample.exposures[j]
    labels = pd.DataFrame({"exposure": moved.name, "value": moved.shown(grid[:, j]), **held})
    views = views_of(sample, modifier, modifier_quantiles)
    return contrast_table(estimator, labels, Contrast(grid, medians), views)
