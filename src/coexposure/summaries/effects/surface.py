"""What shape does the effect of two exposures have, where the data can say?"""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from coexposure.errors import InputError
from coexposure.estimands import Contrast, Estimator
from coexposure.model.checks import positive_number, whole_number
from coexposure.summaries.arguments import numeric_pair
from coexposure.summaries.exposure_distribution import distribution_of, limit_column

_MOST_POINTS = 300


def surface(
    estimator: Estimator, a: str, b: str, *, points: int = 50, radius: float = 0.5
) -> pd.DataFrame:
    """The effect on a grid of two exposures, against all at their medians. `b` varies fastest.

    A cell with no row within `radius` is `extrapolated`, and its numbers are missing.
    """
    sample, distribution = estimator.sample, distribution_of(estimator.sample)
    pair = list(numeric_pair(sample, a, b))
    points = whole_number("points", points, 2, _MOST_POINTS)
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
    mean, sd = rows.mean(axis=0), rows.std(axis=0, ddof=1)
    tree = KDTree((rows - mean) / sd, leafsize=64, balanced_tree=False)
    return tree.query((cells - mean) / sd, distance_upper_bound=2 * radius)[0] <= radius
