"""Is a combination of exposures stranger than those that the study's own rows have?"""

from collections.abc import Mapping

import numpy as np
from scipy.special import ndtri

from coexposure.tables.variable import Variable

# A larger study is represented by this many of its rows.
_MOST_ROWS = 2000
# A point is flagged where it is stranger than this share of the rows.
_USUAL = 0.99
_FOLDS = 10
_BLOCK_ROWS = 256
_ROUNDING = 1e-9


class Support:
    """The region of exposures that the rows cover.

    A point lies outside it if an exposure is beyond its observed range, or if one of three
    measures is higher than it is for 99% of the rows, each tenth being judged against the rest:

    - the distance to the nearest row, in standard deviations, which finds holes and empty corners;
    - the largest standardised residual of an exposure on all the others;
    - the same on its most correlated partner alone, which needs few rows however many exposures.

    The rows set the limits, so these suit any number of exposures. A distance alone would not: one
    broken correlation is lost among a hundred dimensions. The residuals are of normal scores,
    which a skewed exposure does not distort.
    """

    def __init__(
        self,
        x: np.ndarray,
        lowest: np.ndarray,
        highest: np.ndarray,
        nominal: Mapping[int, Variable] | None = None,
    ) -> None:
        self._nominal = nominal or {}
        slack = _ROUNDING * (highest - lowest)
        self._lowest, self._highest = lowest - slack, highest + slack
        if len(x) > _MOST_ROWS:
            x = x[np.sort(np.random.default_rng(0).choice(len(x), _MOST_ROWS, replace=False))]
        x = self._with_indicators(x)
        ranges = np.r_[np.delete(highest - lowest, list(self._nominal)), np.ones(x.shape[1])]
        sd = np.where(np.ptp(x, axis=0) > 0, x.std(axis=0), ranges[: x.shape[1]])
        self._rows = _Rows(x, sd)
        # Repeats of a row, as of one person's visits, share a fold, or they would vouch for it.
        distinct, codes, counts = np.unique(x, axis=0, return_inverse=True, return_counts=True)
        folds = codes.ravel() % _FOLDS
        self._limits = np.full(3, np.inf)
        if folds.any():
            held_out = [_Rows(x[folds != k], sd).strangeness(x[folds == k]) for k in set(folds)]
            self._limits = np.quantile(np.vstack(held_out), _USUAL, axis=0, method="higher")
        # A combination that many rows have, as a category's level, is not strange by itself.
        if len(common := distinct[counts > max(1, (1 - _USUAL) * len(x))]):
            self._limits = np.maximum(self._limits, self._rows.strangeness(common).max(axis=0))

    def excludes(self, points: np.ndarray, origins: np.ndarray | None = None) -> np.ndarray:
        """Whether each of the points (points, exposures) is an extrapolation.

        If they are rows moved from their `origins`, none is one for being as strange as it was.
        """
        limits = self._limits
        if origins is not None:
            limits = np.maximum(limits, self._rows.strangeness(self._with_indicators(origins)))
        beyond = ((points < self._lowest) | (points > self._highest)).any(axis=1)
        strange = self._rows.strangeness(self._with_indicators(points)) > limits * (1 + _ROUNDING)
        return beyond | strange.any(axis=1)

    def _with_indicators(self, x: np.ndarray) -> np.ndarray:
        """The points with a column for each level, in place of `nominal` exposures' codes."""
        if not self._nominal:
            return x
        levels = (one.indicators(x[:, j]) for j, one in self._nominal.items())
        return np.hstack([np.delete(x, list(self._nominal), axis=1), *levels])


class _Rows:
    """Rows against which other points are judged."""

    def __init__(self, x: np.ndarray, sd: np.ndarray) -> None:
        self._mean, self._sd = x.mean(axis=0), sd
        self._standard = (x - self._mean) / sd
        self._score_tables = [_score_table(column) for column in x.T]
        scores = self._scores(x)
        # The identity keeps this invertible with repeated exposures, or with fewer rows than them.
        gram = scores.T @ scores + np.eye(x.shape[1])
        # With P the inverse, exposure j's standardised residual on the others is (Pz)ⱼ / √Pⱼⱼ.
        precision = np.linalg.inv(gram / len(x))
        self._to_residuals = precision / np.sqrt(np.diag(precision))
        own = np.diag(gram)
        products = gram - np.diag(own)
        self._partner = np.argmax(products**2 / own, axis=1)
        shared = products[np.arange(len(own)), self._partner]
        self._slope = shared / own[self._partner]
        self._spread = np.sqrt((own - self._slope * shared) / len(x))

    def strangeness(self, points: np.ndarray) -> np.ndarray:
        """The three measures (points, 3)."""
        scores = self._scores(points)
        on_all = np.abs(scores @ self._to_residuals)
        on_partner = np.abs(scores - self._slope * scores[:, self._partner]) / self._spread
        return np.column_stack([self._nearest(points), on_all.max(axis=1), on_partner.max(axis=1)])

    def _nearest(self, points: np.ndarray) -> np.ndarray:
        standard = (points - self._mean) / self._sd
        squares = (standard**2).sum(axis=1)
        row_squares = (self._standard**2).sum(axis=1)
        for start in range(0, len(points), _BLOCK_ROWS):
            part = slice(start, start + _BLOCK_ROWS)
            squares[part] += (row_squares - 2 * standard[part] @ self._standard.T).min(axis=1)
        return np.sqrt(np.maximum(squares, 0))

    def _scores(self, points: np.ndarray) -> np.ndarray:
        tables = zip(points.T, self._score_tables, strict=True)
        return np.column_stack([np.interp(values, *table) for values, table in tables])


def _score_table(column: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct values and their centred normal scores, ties sharing their middle rank."""
    values, counts = np.unique(column, return_counts=True)
    scores = ndtri((np.cumsum(counts) - counts / 2) / len(column))
    return values, scores - scores @ counts / len(column)
