"""The study's rows, condensed for averaging risks: cells of rows whose modifiers are alike."""

from typing import NamedTuple

import numpy as np

# Cells are split until f varies within them by less than this variance, or they are enough.
_ALIKE, _CELLS_A_MODIFIER, _MOST_CELLS = 1e-7, 12, 36
# In a larger study, rows merge if their covariates' expected effects are within this width.
_MOST_ROWS, _WIDTH = 10_000, 0.005
_BLOCK_ROWS = 16_384


class Cell(NamedTuple):
    """Some rows' covariates c, and the moments of their modifiers' basis columns h."""

    share: float  # of the population
    c: np.ndarray  # (rows, covariate columns); in a large study, the means of merged rows
    weights: np.ndarray  # (rows,), which sum to one
    merged: np.ndarray  # the covariance of c among rows that were merged
    h_mean: np.ndarray
    h_covariance: np.ndarray
    c_with_h: np.ndarray


def cells_of(
    c: np.ndarray,
    h: np.ndarray,
    sizes: np.ndarray,
    shares: np.ndarray,
    slopes: np.ndarray,
    modifiers: int,
) -> list[Cell]:
    """The cells, for h (columns, rows). `sizes` and `slopes` are typical effects of h and c."""
    bins = np.floor(c @ slopes / _WIDTH) if len(c) > _MOST_ROWS else None
    most = max(min(_CELLS_A_MODIFIER * modifiers, _MOST_CELLS), len(h) + 1)
    return [_cell(rows, c, h, shares, bins) for rows in _groups(h, sizes, shares, most)]


def _groups(h: np.ndarray, sizes: np.ndarray, shares: np.ndarray, most: int) -> list[np.ndarray]:
    """Halve, again and again, the group and the column in which f varies most."""

    def measured(rows: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        centred = h[:, rows] - (h[:, rows] @ shares[rows] / shares[rows].sum())[:, None]
        variation = sizes**2 * (centred**2 @ shares[rows])
        return float(variation.sum()), rows, centred[variation.argmax()] > 0

    if not len(h):
        return [np.arange(len(shares))]
    groups = [measured(np.arange(len(shares)))]
    while len(groups) < most and sum(group[0] for group in groups) > _ALIKE:
        groups.sort(key=lambda group: group[0])
        _, rows, above = groups.pop()
        groups += [measured(rows[above]), measured(rows[~above])]
    return [rows for _, rows, _ in groups]


def _cell(
    rows: np.ndarray, c: np.ndarray, h: np.ndarray, shares: np.ndarray, bins: np.ndarray | None
) -> Cell:
    weights = shares[rows] / shares[rows].sum()
    group = np.arange(len(rows)) if bins is None else np.unique(bins[rows], return_inverse=True)[1]
    totals = np.bincount(group, weights)
    means = np.empty((len(totals), c.shape[1]))
    for k, column in enumerate(c.T):
        means[:, k] = np.bincount(group, weights * column[rows]) / totals
    h_mean = h[:, rows] @ weights
    centred = h[:, rows] - h_mean[:, None]
    weighted = (centred * weights).T
    merged, c_with_h = np.zeros((c.shape[1],) * 2), np.zeros((c.shape[1], len(h)))
    for start in range(0, len(rows), _BLOCK_ROWS):
        part = slice(start, start + _BLOCK_ROWS)
        block = c[rows[part]]
        c_with_h += block.T @ weighted[part]
        block -= means[group[part]]
        merged += (block.T * weights[part]) @ block
    return Cell(shares[rows].sum(), means, totals, merged, h_mean, centred @ weighted, c_with_h)
