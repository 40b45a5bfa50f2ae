"""One linear, logistic or negative binomial regression, by weighted estimating equations.

The coefficients solve Σ wᵢ rᵢ zᵢ = 0, where r is the derivative of a row's log likelihood in its
linear predictor. With information I, their covariance is I⁻¹, or under a design I⁻¹ V I⁻¹, where
V is the design's covariance of that sum.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import betaln, digamma, expit, polygamma

from coexposure.regressions.least_squares import COLLINEAR, FEWEST_DF, TOLERANCE, TOO_FEW, Array
from coexposure.study.survey_design import SurveyDesign

# Student's t with this many degrees of freedom is the normal distribution.
NORMAL_DF = 1e9
SEPARATED = "separates the outcome, so has no finite estimate"

_STEPS, _SIZE_STEPS, _HALVINGS = 100, 30, 40
_CONVERGED = 1e-11
# Along a direction that separates the outcome, the information falls to about _CONVERGED.
_NO_INFORMATION = 1e-7


@dataclass(frozen=True, eq=False)
class Solution:
    """The coefficients of the columns beyond the covariates, NaN where `notes` says why.

    `df` is for their t tests. `rank` counts all coefficients. `size` is the negative binomial's.
    `span` is S, for which S S' = Z I⁻¹ Z'.
    """

    estimates: Array
    covariance: Array
    notes: list[str]
    df: float
    rank: int
    log_likelihood: float
    predictor: Array
    size: float
    span: Array | None


@dataclass(frozen=True, eq=False)
class Equations:
    """An outcome, with what every model of it shares. `base` is the intercept and covariates."""

    family: str
    y: Array
    base: Array
    offset: Array
    weights: Array
    design: SurveyDesign | None

    def solve(self, columns: Array, start: Solution | None = None, keep: bool = False) -> Solution:
        """Fit the covariates and these columns. With `keep`, `one_step` can use the result."""
        z, root, collinear, norms = self._orthonormal(columns)
        rank, own = z.shape[1], slice(self.base.shape[1], None)
        enough = len(self.y) - rank >= FEWEST_DF
        predictor, size, converged = self._maximise(z, start, _STEPS if enough else 0)
        residuals, information = self._derivatives(predictor, size, expected=True)
        values, vectors = np.linalg.eigh(_weighted_gram(z, information))
        known = values > _NO_INFORMATION
        lost = root @ vectors[:, ~known]
        separated = np.sum((lost[own] / np.linalg.norm(lost, axis=0)) ** 2, axis=1) > 1e-8
        half = vectors[:, known] / np.sqrt(values[known])
        back = root[own] / norms[own, None]
        if self.design is None:
            covariance = (back @ half) @ (back @ half).T * self._noise(predictor, rank)
        else:
            covariance = self.design.covariance(z @ (half @ (back @ half).T) * residuals[:, None])
        reasons = [np.full(len(back), not enough), collinear[own], separated, not converged]
        notes = np.select(reasons, [TOO_FEW, COLLINEAR, SEPARATED, "did not converge"], "")
        estimates = back @ (z.T @ (self.weights * (predictor - self.offset)))
        return Solution(
            np.where(notes == "", estimates, np.nan),
            covariance,
            notes.tolist(),
            self._df(rank),
            rank,
            self._log_likelihood(predictor, size) if converged else math.nan,
            predictor,
            size,
            z @ half if keep else None,
        )

    def one_step(self, solution: Solution, columns: Array) -> tuple[Array, Array]:
        """For each column added alone, one scoring step from zero and its variance.

        Their ratio is the score test. The estimate is NaN for a column that the model holds.
        """
        assert solution.span is not None
        residuals, information = self._derivatives(solution.predictor, solution.size, expected=True)
        left = columns - solution.span @ ((solution.span.T * information) @ columns)
        precision = information @ left**2
        precision[precision <= TOLERANCE * (information @ columns**2)] = np.nan
        if self.design is None:
            variance = precision * self._noise(solution.predictor, solution.rank)
        else:
            variance = self.design.variances(left * residuals[:, None])
        return residuals @ left / precision, variance / precision**2

    def r_squared(self, solution: Solution) -> float:
        if self.family != "gaussian" or math.isnan(solution.log_likelihood):
            return math.nan
        total = self.weights @ (self.y - np.average(self.y, weights=self.weights)) ** 2
        return max(1 - float(self.weights @ (self.y - solution.predictor) ** 2 / total), 0.0)

    def _orthonormal(self, columns: Array) -> tuple[Array, Array, np.ndarray, Array]:
        """Z = (X / norms) R with Z'WZ the identity; R; which of X are collinear; the norms."""
        x = np.vstack([self.base.T, (columns - columns.mean(axis=0)).T]).T
        gram = _weighted_gram(x, self.weights)
        norms = np.sqrt(np.diag(gram))
        # Centring a constant column leaves only rounding, which scaling must not blow up.
        flat = np.r_[norms[: self.base.shape[1]] == 0, np.ptp(columns, axis=0) == 0]
        norms = np.where(flat, np.inf, norms)
        values, vectors = np.linalg.eigh(gram / np.outer(norms, norms))
        real = values > TOLERANCE
        root = vectors[:, real] / np.sqrt(values[real])
        collinear = np.sum(vectors[:, ~real] ** 2, axis=1) > 1e-8
        return ((root / norms[:, None]).T @ x.T).T, root, collinear, norms

    def _maximise(self, z: Array, start: Solution | None, steps: int) -> tuple[Array, float, bool]:
        """Newton's method: the linear predictor, the size, and whether it converged."""
        if self.family == "gaussian":
            return z @ (z.T @ (self.weights * self.y)), 1.0, steps > 0
        predictor, size = (start.predictor, start.size) if start else (self._level(), 1.0)
        height = self._log_likelihood(predictor, size)
        for step in range(steps):
            residuals, curvature = self._derivatives(predictor, size)
            values, vectors = np.linalg.eigh(_weighted_gram(z, curvature))
            slope = vectors.T @ (z.T @ residuals)
            move = slope / np.maximum(values, _CONVERGED / 100)
            gain, change = slope @ move, z @ (vectors @ move)
            for _ in range(_HALVINGS):
                reached = self._log_likelihood(predictor + change, size)
                if reached >= height - 1e-12 * (1 + abs(height)):
                    predictor, height = predictor + change, reached
                    break
                change /= 2
            if self.family == "count" and step < _SIZE_STEPS:
                size, more = self._better_size(predictor, size)
                gain, height = gain + more / 100, self._log_likelihood(predictor, size)
            if gain < _CONVERGED:
                return predictor, size, True
        return predictor, size, False

    def _level(self) -> Array:
        if self.family == "binary":
            return np.zeros(len(self.y))
        return self.offset + math.log(self.y.sum() + 0.5) - np.logaddexp.reduce(self.offset)

    def _derivatives(
        self, predictor: Array, size: float, expected: bool = False
    ) -> tuple[Array, Array]:
        """Each row's weighted first derivative, and the negative of its second."""
        if self.family == "gaussian":
            return self.weights * (self.y - predictor), self.weights
        if self.family == "binary":
            risk = expit(predictor)
            return self.weights * (self.y - risk), self.weights * risk * (1 - risk)
        share = expit(predictor - math.log(size))  # μ / (size + μ)
        second = size * share if expected else (self.y + size) * share * (1 - share)
        return self.weights * (self.y - (self.y + size) * share), self.weights * second

    def _log_likelihood(self, predictor: Array, size: float) -> float:
        if self.family == "gaussian":
            rows = len(self.y)
            rss = max(float(self.weights @ (self.y - predictor) ** 2), 1e-300)
            return -rows * (math.log(2 * math.pi * rss / rows) + 1) / 2
        if self.family == "binary":
            return -float(self.weights @ _softplus((1 - 2 * self.y) * predictor))
        counts, weights = self._counts
        odds = predictor - math.log(size)
        ways = -weights @ (betaln(counts + 1, size) + np.log(counts + size))
        return float(ways + self.weights @ (self.y * odds - (self.y + size) * _softplus(odds)))

    def _better_size(self, predictor: Array, size: float) -> tuple[float, float]:
        """A bounded Newton step in the log of the size, and about twice what it gains."""
        counts, weights = self._counts
        odds = predictor - math.log(size)
        share = expit(odds)
        excess = share - self.y * (1 - share) / size  # (μ − y) / (size + μ)
        first = weights @ (digamma(counts + size) - digamma(size))
        first = size * (first + self.weights @ (excess - _softplus(odds)))
        second = size**2 * weights @ (polygamma(1, counts + size) - polygamma(1, size))
        second += first + size * self.weights @ (share - excess * (1 - share))
        step = float(np.clip(-first / second, -1, 1) if second < 0 else np.sign(first))
        # At the upper end the variance is Poisson's, to one part in ten thousand.
        better = min(max(size * math.exp(step), 1e-4), 1e4 * max(float(self.y.mean()), 1))
        return better, abs(first * math.log(better / size))

    @cached_property
    def _counts(self) -> tuple[Array, Array]:
        counts, positions = np.unique(self.y, return_inverse=True)
        return counts, np.bincount(positions, self.weights).astype(np.float64)

    @cached_property
    def _design_df(self) -> int | None:
        return None if self.design is None else self.design.df

    def _df(self, rank: int) -> float:
        residual = max(len(self.y) - rank, 1) if self.family == "gaussian" else NORMAL_DF
        return self._design_df or residual

    def _noise(self, predictor: Array, rank: int) -> float:
        if self.family != "gaussian":
            return 1.0
        return float(np.sum((self.y - predictor) ** 2)) / max(len(self.y) - rank, 1)


def _softplus(values: Array) -> Array:
    return np.maximum(values, 0) + np.log1p(np.exp(-np.abs(values)))


def _weighted_gram(columns: Array, weights: Array) -> Array:
    scaled = columns * np.sqrt(weights)[:, None]
    return scaled.T @ scaled
