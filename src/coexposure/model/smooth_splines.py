"""The adaptive model's basis: natural cubic splines, orthonormal and ordered by roughness."""

import numpy as np
from scipy import linalg

from coexposure.model.basis import Basis, Spline

# The basis of a longer column is fitted to this many of its order statistics.
_MOST_ROWS = 20_000
# The powers of a sigmoid that make a curve which levels off. One bend is likelier than an S.
_POWERS = np.array([2, 1, 3, 4, 5, 6])


def smooth_spline(x: np.ndarray, df: int, intervals: int) -> Spline:
    """A Demmler-Reinsch basis of up to df columns: a line, and then the smoothest bends.

    With B the splines less their linear fit, and Ω the penalty on the second derivative, the
    columns solve B'Bv = μΩv, in falling order of μ. An exposure with few distinct values has few μ
    above zero.
    """
    x = np.sort(x)
    if len(x) > _MOST_ROWS:
        ranks = ((np.arange(_MOST_ROWS) + 0.5) * len(x) / _MOST_ROWS).astype(int)
        x = x[np.r_[0, ranks, len(x) - 1]]
    distinct = _distinct(x)
    knots = _knots(distinct, intervals)
    mean, deviation = x.mean(), x.std()
    line, line_at_knots = (x - mean) / deviation, (knots - mean) / deviation

    # Splines that are zero at both boundaries span the rest, and Ω is positive on them.
    values = np.eye(intervals + 1)[:, 1:-1]
    inner = Basis.of([Spline(line_at_knots, values)])
    columns = inner.columns(0, line)
    level, slope = columns.mean(axis=1), columns @ line / len(x)
    columns -= np.column_stack([level, slope]) @ np.array([np.ones(len(x)), line])
    values = values - level - np.outer(line_at_knots, slope)
    penalty = _penalty(inner, skewness=abs(line * line @ line / len(x)))
    spread, vectors = linalg.eigh(columns @ columns.T / len(x), penalty)
    spread, vectors = spread[::-1], vectors[:, ::-1]
    count = min(df - 1, len(distinct) - 2, np.count_nonzero(spread > max(1e-9 * spread[0], 1e-14)))
    curves = values @ vectors[:, :count] / np.sqrt(spread[:count])
    curves *= np.where(curves[-1] < 0, -1, 1)
    return Spline(knots, np.column_stack([line_at_knots, curves]))


def levelling_spline(x: np.ndarray, df: int, intervals: int, with_line: bool) -> Spline:
    """Up to df orthonormal bends for a curve that levels off at both ends, as a dose's does.

    They are the powers of a sigmoid of x, less their line, which comes first if it is wanted.
    """
    x = np.sort(x)[:: -(-len(x) // _MOST_ROWS)]
    knots = _knots(_distinct(x), intervals)
    line = (knots - x.mean()) / x.std()
    powers = np.tanh(line)[:, None] ** _POWERS[:df]
    values = np.column_stack([np.ones(len(knots)), line, powers])
    r = np.linalg.qr(Spline(knots, values)(x).T / np.sqrt(len(x)))[1]
    count = np.argmin(np.r_[np.abs(np.diag(r)) > 1e-6, False])
    values = values[:, :count] @ np.linalg.inv(
        r[:count, :count] * np.sign(np.diag(r))[:count, None]
    )
    return Spline(knots, values[:, 2 - with_line :][:, :df])


def category_spline(codes: np.ndarray, levels: int) -> Spline:
    """Columns for codes from 0, centred and orthonormal on the rows: no level is special.

    The first is the line through the codes, which is the trend of ordered levels.
    """
    roots = np.sqrt(np.maximum(np.bincount(codes.astype(int), minlength=levels), 1) / len(codes))
    knots = np.arange(float(levels))
    q, r = np.linalg.qr(roots[:, None] * np.column_stack([knots**0, knots, np.eye(levels)[:, 2:]]))
    return Spline(knots, (q * np.sign(np.diag(r)))[:, 1:] / roots[:, None])


def _distinct(x: np.ndarray) -> np.ndarray:
    """The distinct ones of sorted values. Equal means and sums can differ in their last bits."""
    return x[np.r_[True, np.diff(x) > 1e-12 * (x[-1] - x[0])]]


def _knots(distinct: np.ndarray, intervals: int) -> np.ndarray:
    """Knots at even steps along the mean of the distinct values' distribution and a uniform one."""
    blend = (np.linspace(0, 1, len(distinct)) + (distinct - distinct[0]) / np.ptp(distinct)) / 2
    return np.interp(np.linspace(0, 1, intervals + 1), blend, distinct)


def _penalty(splines: Basis, skewness: float) -> np.ndarray:
    """The roughness penalty Ω: v'Ωv is ∫ g''² of the sum g of the splines, weighted by v.

    g'' is linear between knots, so each interval gives h (a² + ab + b²) / 3 from its ends a and b.
    A skewed exposure's wide intervals hold few rows, and would take all the smoothest columns. So
    there a bend costs more, by a power of the width that rises with the skewness.
    """
    bends = 2 * splines.pieces[0, 1:, 2]
    a, b = bends[:-1], bends[1:]
    widths = np.diff(splines.knots[0])[:, None] ** min(max(0.5 + skewness, 1), 3.5)
    mixed = a.T @ (widths * b)
    return (a.T @ (widths * a) + (mixed + mixed.T) / 2 + b.T @ (widths * b)) / 3
