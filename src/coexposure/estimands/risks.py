"""A binary outcome's risk at given exposures, averaged over the study's rows, draw by draw.

The risk is the mean over rows and random intercepts of the inverse link of a + t, where a is a
row's intercept and covariates, and t is f. Each draw's mean is tabulated once, as a probit on a
grid of t, where it is nearly straight. A point then costs the same whatever the number of rows.

With modifiers t differs by row, so rows with like modifiers form cells, each with its own table.
What varies within a cell adds a variance v to a + t. That turns the tabulated z(t) into
z / √(1 + v z'²), which is exact where a + t is normal within the cell, and where v is 0. Under
another link than the probit z(t) bends, and first gains v z'' / 2.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import singledispatch
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike
from scipy import special

from coexposure.estimands.levels import modifier_named
from coexposure.estimands.predictor import Predictor
from coexposure.estimands.risk_tables import (
    A_SIDE,
    A_STEP,
    T_SIDE,
    T_STEP,
    RiskTables,
    average,
    spread,
)
from coexposure.families.links import Link
from coexposure.runtime.memo import memoised
from coexposure.study.values import covariate_of, encoded, with_covariate_at

_BLOCK = 2_000_000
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


def like_rows(
    h: np.ndarray,
    sizes: np.ndarray,
    shares: np.ndarray,
    most: int,
    rows: np.ndarray,
    alike: float = _ALIKE,
) -> list[np.ndarray]:
    """These rows in cells, for h (columns, all rows) whose typical effects are `sizes`.

    Halve, again and again, the group and the column in which f varies most.
    """

    def measured(rows: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        centred = h[:, rows] - (h[:, rows] @ shares[rows] / shares[rows].sum())[:, None]
        variation = sizes**2 * (centred**2 @ shares[rows])
        return float(variation.sum()), rows, centred[variation.argmax()] > 0

    if not len(h):
        return [rows]
    groups = [measured(rows)]
    while len(groups) < most and sum(group[0] for group in groups) > alike:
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


class Risks:
    """Average risks, with the covariate named in `held` set to one value in every row.

    Its own columns are set by `shift`. Those that the fit added for it are set by giving their `c`.
    A modifier is held in f too: the g given to this object then lacks its columns.
    """

    def __init__(
        self,
        predictor: Predictor,
        held: str | None = None,
        c: np.ndarray | None = None,
        alike: float = _ALIKE,
    ) -> None:
        sample, draws, split = predictor.sample, predictor.draws, predictor.split
        link, self._shrink = sample.family.link, np.ones(len(draws))
        probits: Callable[..., np.ndarray]
        if link.is_normal:
            self._shrink = link.marginal(self._shrink, draws.cluster_sd)
            probits, bend = _probits_under_probit, 0.0
        else:
            probits, bend = _probits_under_link(link, draws.cluster_sd), 1.0
        own = np.array([column.covariate == held for column in sample.covariate_columns], bool)
        shares, c = sample.shares, sample.c if c is None else c
        centre = shares @ c
        self._effects, self._centre = draws.covariate_effects[:, own], centre[own]
        base = (draws.intercept + draws.covariate_effects @ centre) * self._shrink
        slopes = np.where(own, 0.0, draws.covariate_effects) * self._shrink[:, None]
        free = split.owners != modifier_named(sample, held)
        h, sizes, modifiers = split.h[free], split.sizes[free], len(set(split.owners[free]))
        bins = np.floor(c @ slopes.mean(axis=0) / _WIDTH) if len(c) > _MOST_ROWS else None
        most = max(min(_CELLS_A_MODIFIER * modifiers, _MOST_CELLS), len(h) + 1)
        groups = like_rows(h, sizes, shares, most, np.flatnonzero(shares), alike)
        cells = [_cell(rows, c, h, shares, bins) for rows in groups]
        self._tables = RiskTables(
            np.stack([probits(_masses(cell, base, slopes, centre)) for cell in cells], axis=1),
            np.array([cell.share for cell in cells]),
            np.array([cell.h_mean for cell in cells]),
            np.array([cell.h_covariance for cell in cells]),
            np.stack([slopes @ cell.c_with_h for cell in cells], axis=1),
            np.stack([(slopes @ cell.merged * slopes).sum(axis=1) for cell in cells], axis=1),
            bend,
        )

    def shift(self, columns: ArrayLike) -> np.ndarray:
        """What to add to each draw's t, to hold the covariate's columns at these values."""
        return self._effects @ np.subtract(columns, self._centre)

    def __call__(self, g: np.ndarray, shift: np.ndarray | None = None) -> np.ndarray:
        """Risks (draws, points) from the g of `SplitMixture`, with any `shift` added to t."""
        scaled = np.array(np.moveaxis(g, 0, 2), order="C")
        if shift is not None:
            scaled[:, :, 0] += shift[:, None]
        scaled *= self._shrink[:, None, None]
        risks = np.empty(g.shape[1:])
        average(self._tables, scaled, risks)
        return risks.clip(1e-300, 1 - 1e-15)


@memoised
def risks_of(predictor: Predictor) -> Risks:
    """The risks of the rows as they are."""
    return Risks(predictor)


@singledispatch
def mean_risks(
    predictor: Predictor, g: np.ndarray, covariate: str | None = None, value: float | None = None
) -> np.ndarray:
    """Risks (draws, points), averaged over the rows, at the points that have this g.

    Any `covariate` has this value or code in every row, and in f too. Without a value, each row's
    own is raised by one.
    """
    if covariate is None:
        return risks_of(predictor)(g)
    if value is None:
        return _one_higher(predictor, g, covariate)
    sample, added = predictor.sample, predictor.sample.adjustment
    if (k := modifier_named(sample, covariate)) is not None:
        g = predictor.split.fixing(g, k, value)
    risks = _holding(predictor, covariate, value if added and added.involves(covariate) else None)
    return risks(g, risks.shift(encoded(sample, covariate, np.array([value]))[0]))


def _one_higher(predictor: Predictor, g: np.ndarray, covariate: str) -> np.ndarray:
    sample, column = predictor.sample, covariate_of(predictor.sample, covariate)[1][0]
    if (k := modifier_named(sample, covariate)) is not None:
        m = np.array(sample.m)
        m[:, k] += 1
        predictor = replace(predictor, sample=replace(sample, m=m))
    if sample.adjustment and sample.adjustment.involves(covariate):
        return Risks(predictor, c=with_covariate_at(sample, covariate, sample.c[:, column] + 1))(g)
    return risks_of(predictor)(g, predictor.draws.covariate_effects[:, column])


@memoised
def _holding(predictor: Predictor, covariate: str, value: float | None) -> Risks:
    """The risks with a covariate held. Without a value, one object serves for every value."""
    c = None if value is None else with_covariate_at(predictor.sample, covariate, value)
    return Risks(predictor, covariate, c)


def row_means(predictor: Predictor, eta: np.ndarray, typical: bool = False) -> np.ndarray:
    """Each row's risk or expected count, averaged over any random intercepts.

    η is (draws, rows), or if it is `typical` any array at the posterior mean.
    """
    link, sd = predictor.sample.family.link, predictor.draws.cluster_sd
    return link.mean(link.marginal(eta, sd.mean() if typical else sd[:, None]))


_COMPARED: Mapping[str, np.ufunc] = {
    "risk_difference": np.positive,
    "risk_ratio": np.log,
    "odds_ratio": special.logit,
    "rate_ratio": np.log,
}


def comparable(risks: np.ndarray, scale: str) -> np.ndarray:
    """Risks in the form whose differences are the scale's effects, or the logs of its ratios."""
    return _COMPARED[scale](risks)


def _masses(cell: Cell, base: np.ndarray, slopes: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """The cell's distribution of a (draws, grid of a)."""
    masses = np.zeros((len(base), 2 * A_SIDE + 3))
    step, c = max(1, _BLOCK // len(cell.c)), (cell.c - centre).T
    for start in range(0, len(base), step):
        part = slice(start, start + step)
        spread(base[part, None] + slopes[part] @ c, cell.weights, masses[part])
    return masses


def _probits_under_link(link: Link, sd: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """What gives the probit of a cell's mean risk. Each a + t is on the grid of a, extended."""
    stride = round(T_STEP / A_STEP)
    side = A_SIDE + 2 + stride * T_SIDE
    sums = A_STEP * np.arange(-side, side + 1)[None]
    risks = link.mean(link.marginal(sums, sd[:, None]))
    risks = risks[:, 1:-1] - np.diff(risks, 2) / 8  # This takes away what spreading added.
    windows = sliding_window_view(risks, 2 * A_SIDE + 3, axis=1)[:, ::stride]

    def probits(masses: np.ndarray) -> np.ndarray:
        means = np.einsum("dta,da->dt", windows, masses) if sd.any() else masses @ windows[0].T
        return special.ndtri(means.clip(1e-300, 1 - 1e-12))

    return probits


def _probits_under_probit(masses: np.ndarray) -> np.ndarray:
    """The probit of a cell's mean risk (draws, grid of t)."""
    occupied = masses.any(axis=0)
    a, masses = A_STEP * np.arange(-A_SIDE - 1, A_SIDE + 2)[occupied], masses[:, occupied]
    t = T_STEP * np.arange(-T_SIDE, T_SIDE + 1)
    # Spreading added a variance of a quarter of the step squared, which this takes away again.
    z = np.add.outer(a, t) / math.sqrt(1 - A_STEP**2 / 4)
    events, others = masses @ special.ndtr(z), masses @ special.ndtr(-z)
    return np.sign(others - events) * special.ndtri(np.minimum(events, others))
