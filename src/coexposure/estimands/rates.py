"""Means over the rows of a rate or a hazard, exp(η), draw by draw.

Rows with like modifiers form cells. Each has its rows' exact mean at the posterior mean, and a
draw moves that by two cumulants of the covariates. So nothing is draws × rows.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from coexposure.estimands.predictor import Predictor
from coexposure.estimands.risks import like_rows

_CELLS_OF_MODIFIERS = 12


class RateCells(NamedTuple):
    """Groups of rows. For each cause they have the log of their mean rate without f (draws,
    cells), and the means (1 + columns, cells) of what multiplies the g of `SplitMixture`."""

    shares: np.ndarray
    strata: np.ndarray
    levels: list[np.ndarray]
    multipliers: list[np.ndarray]


def mean_counts(predictor: Predictor, g: np.ndarray) -> np.ndarray:
    """Expected counts (draws, points), averaged over the rows and any random intercepts."""
    sample = predictor.sample
    shares, _, (levels,), (multipliers,) = rate_cells([predictor], np.zeros(len(sample.y)), 1)
    link = sample.family.link
    levels = link.marginal(levels, predictor.draws.cluster_sd[:, None])
    cells = zip(shares, levels.T, multipliers.T, strict=True)
    parts = (share * link.mean(np.tensordot(h, g, 1) + own[:, None]) for share, own, h in cells)
    return sum(parts, np.zeros(g.shape[1:]))


def rate_cells(causes: Sequence[Predictor], strata: np.ndarray, most: int) -> RateCells:
    """The cells within these strata, split by their rates into about `most` more.

    A later cause's mean is weighted by the rates of those before it.
    """
    shares, splits = causes[0].sample.shares, [cause.split for cause in causes]
    etas = np.array([one.sample.c @ one.draws.covariate_effects.mean(axis=0) for one in causes])
    if (offset := causes[0].sample.offset) is not None:
        etas += offset
    h, sizes = np.vstack([s.h for s in splits]), np.concatenate([s.sizes for s in splits])
    groups = []
    for stratum in np.unique(strata[shares > 0]):
        own = np.flatnonzero((strata == stratum) & (shares > 0))
        for rows in like_rows(h, sizes, shares, _CELLS_OF_MODIFIERS, own):
            count = int(np.ceil(most * np.sqrt(shares[rows].sum())))
            groups += like_rows(etas, np.ones(len(etas)), shares, count, rows)
    starts = np.cumsum([0, *map(len, groups)])
    shape = len(groups), len(shares)
    members = sparse.csr_array((np.ones(starts[-1]), np.concatenate(groups), starts), shape)
    weights, levels, multipliers = shares, [], []
    for cause, split, eta in zip(causes, splits, etas, strict=True):
        tilted = weights * np.exp((eta - shares @ eta).clip(-100, 100))
        level = np.log((members @ tilted) / (members @ weights)) + shares @ eta
        levels.append(cause.draws.intercept[:, None] + level + _spread(cause, tilted, members))
        multipliers.append(_means(np.vstack([np.ones(len(eta)), split.h]).T, tilted, members).T)
        weights = tilted
    return RateCells(members @ shares, strata[[rows[0] for rows in groups]], levels, multipliers)


def _spread(cause: Predictor, tilted: np.ndarray, members: sparse.csr_array) -> np.ndarray:
    """What a draw adds to each cell's log mean rate (draws, cells), by two cumulants of c."""
    departures = cause.draws.covariate_effects - cause.draws.covariate_effects.mean(axis=0)
    c = cause.sample.c
    means = _means(c, tilted, members)
    within = c - members.T @ means
    covariance = (within.T * tilted) @ within / tilted.sum()
    return departures @ means.T + np.sum(departures @ covariance * departures, 1, keepdims=True) / 2


def _means(columns: np.ndarray, weights: np.ndarray, members: sparse.csr_array) -> np.ndarray:
    return (members @ (weights[:, None] * columns)) / (members @ weights)[:, None]
