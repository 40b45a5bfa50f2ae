"""The published model's basis: R's `ns`, with standardised columns."""

import numpy as np

from coexposure.model.basis import Spline

# Knots nearer to each other than this share of the range are one knot.
_TIED = 1e-7


def natural_spline(x: np.ndarray, df: int) -> Spline:
    """The natural spline of R's `ns(x, df)`, with fewer columns where ties make knots coincide.

    The cubic B-splines on the knots, less the first, are rotated by the QR decomposition of their
    second derivatives at the two boundaries. The last columns of Q span those that have none.
    """
    from scipy.interpolate import BSpline  # It is slow to import, and few runs need it.

    knots = distinct_knots(x, df)
    unit = (knots - knots[0]) / (knots[-1] - knots[0])
    splines = BSpline(np.r_[[0.0] * 3, unit, [1.0] * 3], np.eye(len(unit) + 2)[:, 1:], 3)
    rotation = np.linalg.qr(splines([0.0, 1.0], 2).T, mode="complete").Q
    return Spline(knots, splines(unit) @ rotation[:, 2:])


def standardised_spline(x: np.ndarray, df: int) -> Spline:
    """The natural spline whose columns each have mean 0 and standard deviation 1 on x."""
    spline = natural_spline(x, df)
    columns = spline(x)
    values = (spline.values - columns.mean(axis=1)) / columns.std(axis=1, ddof=1)
    return Spline(spline.knots, values)


def distinct_knots(x: np.ndarray, df: int) -> np.ndarray:
    """The knots of R's `ns(x, df)`: the ends of x, and its quantiles that differ."""
    ordered = np.sort(x)
    low, high = ordered[0], ordered[-1]
    gap = _TIED * (high - low)
    df = min(df, int(np.count_nonzero(np.diff(ordered) > 0)))
    knots = [low]
    for knot in np.quantile(ordered, np.arange(1, df) / df):
        if knot - knots[-1] > gap and high - knot > gap:
            knots.append(knot)
    return np.array([*knots, high])
