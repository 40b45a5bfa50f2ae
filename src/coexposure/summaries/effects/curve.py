"""What shape does one exposure's effect have, alone or beside another's, or that of two?"""

import numpy as np
import pandas as pd

from coexposure.errors import InputError
from coexposure.estimands import Contrast, Estimator
from coexposure.model.checks import positive_number, whole_number
from coexposure.summaries.arguments import (
    Quantiles,
    modifier_index,
    numeric_pair,
    one_exposure,
    quantile_list,
    two_exposures,
)
from coexposure.summaries.effects.table import Modifier, contrast_table, views_of
from coexposure.summaries.exposure_distribution import distribution_of, limit_column

_MOST_POINTS = 10_000
_BY_QUANTILES = (0.1, 0.5, 0.9)
_MOST_POINTS_A_SIDE = 300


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


def surface(
    estimator: Estimator, a: str, b: str, *, points: int = 50, radius: float = 0.5
) -> pd.DataFrame:
    """The effect on a grid of two exposures, against all at their medians. `b` varies fastest.

    A cell with no row within `radius` is `extrapolated`, and its numbers are missing.
    """
    sample, distribution = estimator.sample, distribution_of(estimator.sample)
    pair = list(numeric_pair(sample, a, b))
    points = whole_number("points", points, 2, _MOST_POINTS_A_SIDE)
    axes = np.meshgrid(*(distribution.span(j, points) for j in pair), indexing="ij")
    cells = np.column_stack([axis.ravel() for axis in axes])
    near = _near_a_row(sample.x[:, pair], cells, positive_number("radius", radius))
    if not near.any():
        raise InputError(
            f"No cell of the surface has a row within radius={radius:g} standard deviations. "
            "Give a larger radius, or more points."
        )

    medians = distribution.at([0.5])
    grid = np.repeat(medians, len(cells), axis=0)
    grid[:, pair] = cells
    (found,) = Contrast(grid[near], medians).estimates(estimator)
    values = {
        f"value_{i + 1}": sample.exposures[j].to_user(cells[:, i]) for i, j in enumerate(pair)
    }
    table = pd.DataFrame(values).join(found.set_axis(np.flatnonzero(near)))
    same = {name: found[name].iloc[0] for name in ("scale", "df") if name in found}
    return table.assign(**same, extrapolated=~near, **limit_column(sample, grid, medians))


def _near_a_row(rows: np.ndarray, cells: np.ndarray, radius: float) -> np.ndarray:
    """Whether each cell has a row within the radius, in standard deviations."""
    from scipy.spatial import KDTree  # It is slow to import, and only a surface needs it.

    mean, sd = rows.mean(axis=0), rows.std(axis=0, ddof=1)
    tree = KDTree((rows - mean) / sd, leafsize=64, balanced_tree=False)
    return tree.query((cells - mean) / sd, distance_upper_bound=2 * radius)[0] <= radius
