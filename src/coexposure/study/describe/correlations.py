"""How the exposures go together."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from coexposure.errors import InputError
from coexposure.study.incomplete.reported import reported_exposure
from coexposure.study.sample import Sample
from coexposure.study.weighted import ranks

_BLOCK_ROWS = 16384


def correlations(sample: Sample, method: str = "pearson") -> pd.DataFrame:
    """The square table of the exposures' correlations, after the log where that was asked for.

    Each is from the rows that have both values, and is weighted in a survey.
    """
    if method not in ("pearson", "spearman"):
        raise InputError(f"method must be 'pearson' or 'spearman', not {method!r}.")
    weights = np.ones(len(sample.y)) if sample.survey is None else sample.survey.weights
    x = sample.x
    if sample.unobserved or method == "spearman":
        x = np.empty_like(x)
        for position, column in enumerate(x.T):
            column[:] = reported_exposure(sample, position)
            if method == "spearman":
                known = ~np.isnan(column)
                column[known] = ranks(column[known], weights[known])
    names = [exposure.name for exposure in sample.exposures]
    return pd.DataFrame(_pearson(x, weights), index=pd.Index(names, name="exposure"), columns=names)


def _pearson(x: NDArray[np.float64], weights: NDArray[np.float64]) -> NDArray[np.float64]:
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
