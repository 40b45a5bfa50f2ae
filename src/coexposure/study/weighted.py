"""Weighted quantiles, spreads, ranks and correlations, the usual ones where weights are equal.

Weights of an integer type are frequencies, and give the figures of the rows repeated so often.
"""

from collections.abc import Sequence
from typing import TypeGuard

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

_BLOCK_ROWS = 16384


def are_frequencies(weights: np.ndarray | None) -> TypeGuard[NDArray[np.int64]]:
    return weights is not None and weights.dtype.kind == "i"


def quantiles(values: Array, levels: Sequence[float], weights: np.ndarray | None = None) -> Array:
    """Quantiles of Hyndman and Fan's type 7. Each value stands at the middle of its weight."""
    if weights is None:
        return np.quantile(values, levels)
    order = np.lexsort((weights, values))
    if are_frequencies(weights):
        totals = np.cumsum(weights[order])
        place = np.asarray(levels) * (totals[-1] - 1)
        below, above = (
            values[order[np.searchsorted(totals, side(place), "right")]]
            for side in (np.floor, np.ceil)
        )
        return below + (place % 1) * (above - below)
    middles = np.cumsum(weights[order]) - weights[order] / 2
    wanted = middles[0] + np.asarray(levels) * (middles[-1] - middles[0])
    return np.interp(wanted, middles, values[order])


def mean_and_sd(values: Array, weights: np.ndarray | None = None) -> tuple[float, float]:
    mean = np.average(values, weights=weights)
    rows = weights.sum() if are_frequencies(weights) else len(values)
    unit = np.ldexp(1.0, np.frexp(np.ptp(values))[1])  # Keeps the squares within range, exactly.
    squares = np.average(((values - mean) / unit) ** 2, weights=weights)
    return float(mean), float(unit * np.sqrt(squares * rows / (rows - 1))) if rows > 1 else np.nan


def ranks(values: Array, weights: Array | None = None) -> Array:
    """Mid-ranks: the weight below each value, and half of that on it."""
    _, positions = np.unique(values, return_inverse=True)
    totals = np.bincount(positions, weights)
    return (np.cumsum(totals) - totals / 2)[positions]


def pearson(x: Array, weights: Array | None = None) -> Array:
    """The columns' correlations, pairwise complete where there is NaN, without a copy of x."""
    weights = np.ones(len(x)) if weights is None else weights
    mean = np.array([np.nanmean(column) for column in x.T])
    width = np.nanmax(x, axis=0) - np.nanmin(x, axis=0)
    # Entry (j, k) of each sums over the rows that have both j and k.
    total, sums, squares, products = np.zeros((4, x.shape[1], x.shape[1]))
    for start in range(0, len(x), _BLOCK_ROWS):
        rows = slice(start, start + _BLOCK_ROWS)
        block = (x[rows] - mean) / np.where(width > 0, width, 1)
        gaps = np.isnan(block)
        block[gaps] = 0
        known = ~gaps if gaps.any() else np.ones((len(block), 1))
        weighted = block.T * weights[rows]
        total += (known.T * weights[rows]) @ known
        sums += weighted @ known
        squares += (weighted * block.T) @ known
        products += weighted @ block
    means = sums / np.where(total > 0, total, np.nan)
    spread = squares - sums * means
    size = np.sqrt(np.where(spread > 1e-12 * squares, spread, np.nan))
    matrix = np.clip((products - sums * means.T) / (size * size.T), -1, 1)
    np.fill_diagonal(matrix, 1)
    return (matrix + matrix.T) / 2


def without_codes(nominal: Sequence[int], correlations: Array) -> Array:
    """The correlations, with NaN for these columns, whose numbers only name their levels."""
    correlations[nominal] = correlations[:, nominal] = np.nan
    np.fill_diagonal(correlations, 1)
    return correlations
