"""The columns that the ordinary regressions add to the covariates.

Each is a function of a model matrix's rows, so that a large study never holds them all at once.
"""

import numpy as np

from coexposure.model.basis import Spline
from coexposure.model.natural_splines import distinct_knots
from coexposure.regressions.matrix import Column
from coexposure.runtime.memo import memoised
from coexposure.study.quantile_groups import QuantileGroups
from coexposure.study.sample import Sample
from coexposure.study.subset import by_person
from coexposure.study.weighted import Array, quantiles

_SPLINE_DF = 3


def line(exposure: int) -> Column:
    """The exposure, centred."""
    return lambda matrix, rows: matrix.sample.x[rows, exposure] - matrix.means[exposure]


def terms(sample: Sample, exposure: int) -> list[Column]:
    """The exposure's line, or the indicator of each of its levels but the reference."""

    def indicator(code: int) -> Column:
        return lambda matrix, rows: 1.0 * (matrix.sample.x[rows, exposure] == code)

    return [*map(indicator, sample.exposures[exposure].compared)] or [line(exposure)]


def covariate(sample: Sample, column: int) -> Column:
    """A column of the covariates, centred."""
    mean = sample.c[:, column].mean()
    return lambda matrix, rows: matrix.sample.c[rows, column] - mean


def product(first: Column, second: Column) -> Column:
    """The product of two columns."""
    return lambda matrix, rows: first(matrix, rows) * second(matrix, rows)


def bends(sample: Sample, exposure: int) -> list[Column]:
    """The columns that widen an exposure's straight line to a natural spline, if any do."""
    if sample.exposures[exposure].levels:
        return []
    knots = distinct_knots(sample.x[sample.weighting.repeats, exposure], _SPLINE_DF)

    def column(spline: Spline) -> Column:
        return lambda matrix, rows: spline(matrix.sample.x[rows, exposure])

    return [column(Spline(knots, values[:, None])) for values in np.eye(len(knots))[1:-1]]


def quartile_score(sample: Sample, exposure: int) -> Column:
    """The exposure's quartile, from 0 to 3.

    Quartiles that tie with each other or an end are one cut, and there is always one. Ordered
    categories are their own scores.
    """
    if sample.exposures[exposure].levels:
        return line(exposure)
    cuts = _quartile_cuts(sample, exposure)
    return lambda matrix, rows: np.searchsorted(cuts, matrix.sample.x[rows, exposure]).astype(float)


def quartile_steps(sample: Sample, exposure: int, low: float, high: float) -> float:
    """The rise in `quartile_score` between the exposure's low and high values: 2 without ties.

    A value whose rank is in the outer quarter of its group, as an untied quartile's is, lies
    halfway to the next group.
    """
    if sample.exposures[exposure].levels:
        return high - low
    if len(cuts := _quartile_cuts(sample, exposure)) == 3:
        return 2.0
    x, shares = sample.x[:, exposure], sample.shares
    scores = np.searchsorted(cuts, x)

    def score_at(value: float) -> float:
        value = next(iter(cuts[np.isclose(cuts, value, rtol=1e-12, atol=0)]), value)
        own = int(np.searchsorted(cuts, value))
        if not (group := scores == own).any():
            return own
        rank = np.average((np.sign(value - x[group]) + 1) / 2, weights=shares[group])
        return float(np.clip(own + 0.5 * (rank > 0.75) - 0.5 * (rank < 0.25), 0, len(cuts)))

    return score_at(high) - score_at(low)


def of_groups(groups: QuantileGroups, values: Array) -> Column:
    """The column that has these values in an exposure's quantile groups."""
    codes = memoised(groups.of)
    return lambda matrix, rows: values[codes(matrix.sample)[rows]]


def _quartile_cuts(sample: Sample, exposure: int) -> Array:
    first = by_person(sample)
    cuts = np.unique(quantiles(first.x[:, exposure], [0, 0.25, 0.5, 0.75, 1], first.weights))
    return cuts[1:-1] if len(cuts) > 2 else cuts[:1]
