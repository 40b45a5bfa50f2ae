"""Turn clean columns into the model's numbers, alike for a study's own rows and for new ones."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coexposure.study.sample import Covariate, CovariateColumn
from coexposure.tables.variable import Variable

_INTERVALS = 10


def columns_of(covariate: Covariate) -> list[CovariateColumn]:
    """A column for each level but the reference, or else the values and any splines of them."""
    name, levels = covariate.variable.name, covariate.levels
    return [CovariateColumn(name, level, levels[0]) for level in levels[1:]] or [
        CovariateColumn(name, bend=bend) for bend in range(1 + len(covariate.bends))
    ]


def covariate_matrix(
    covariates: Sequence[Covariate],
    columns: Sequence[CovariateColumn],
    values: Mapping[str, NDArray[Any]],
    rows: int,
) -> NDArray[np.float64]:
    """`values` holds each covariate's model values, or its positions in its levels."""
    named = {covariate.variable.name: covariate for covariate in covariates}
    matrix = np.empty((rows, len(columns)), order="F")
    for position, column in enumerate(columns):
        source, covariate = values[column.covariate], named[column.covariate]
        if column.bend:
            matrix[:, position] = bend_values(covariate, column.bend, source)
        elif column.category is None:
            matrix[:, position] = source
        else:
            matrix[:, position] = source == covariate.levels.index(column.category)
    return matrix


def smooth_covariate(variable: Variable, values: NDArray[np.float64], copies: int = 1) -> Covariate:
    """With 4 degrees of freedom, 6 from 200 rows and 8 from 2,000, or what its ties allow.

    The values are of as many stacked imputations as `copies`.
    """
    from coexposure.model.smooth_splines import smooth_spline

    df = 4 + 2 * int(np.searchsorted([200, 2000], len(values) // copies, side="right"))
    spline = smooth_spline(values, df, _INTERVALS)
    bends = tuple(map(tuple, spline.values[:, 1:].T.tolist()))
    return Covariate(variable, knots=tuple(spline.knots.tolist()), bends=bends)


def bend_values(
    covariate: Covariate, bend: int, values: NDArray[np.float64]
) -> NDArray[np.float64]:
    """One of the covariate's splines, counted from 1, at these values."""
    from coexposure.model.basis import Spline

    spline = Spline(np.array(covariate.knots), np.array(covariate.bends[bend - 1])[:, None])
    return spline(values)[0]
