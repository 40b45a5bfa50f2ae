"""Any family's regressions by maximum likelihood, or by a design's weighted estimating equations.

The coefficients solve Σ wᵢ rᵢ zᵢ = 0, where r is the derivative of a row's log likelihood in its
linear predictor. With information I, their covariance is I⁻¹, or under a design a sandwich.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import chdtrc, fdtrc

from coexposure.families.parts.likelihood import Evaluation
from coexposure.families.quadratic import Quadratic
from coexposure.regressions.matrix import TOLERANCE, Column, Model, ModelMatrix, gram, inverse_root
from coexposure.regressions.variance import ModelVariance
from coexposure.study.sample import Sample, informative_rows, predictor_units
from coexposure.study.weighted import Array

# A model that leaves fewer degrees of freedom than this is not reported.
FEWEST_DF = 5
ROWS_A_COEFFICIENT = 5
TOO_FEW = "too few rows for this model"
COLLINEAR = "collinear with other columns"
_FAULTS = TOO_FEW, COLLINEAR, "separates the outcome, so has no finite estimate", "did not converge"
_FEW_ROWS = "few rows or events for so many coefficients: the p value may be too small"

# Student's t with this many degrees of freedom is the normal distribution.
_NORMAL_DF = 1e9
_STEPS, _PARAMETER_STEPS, _HALVINGS = 100, 30, 40
_CONVERGED = 1e-11
# Along a direction that separates the outcome, the information falls to about _CONVERGED.
_NO_INFORMATION = 1e-7


@dataclass(frozen=True, eq=False)
class Solution:
    """A fitted model, with a note and the covariance for each of the columns added last.

    `df` is for their t tests. `rank` counts all coefficients. The `covariance` includes the
    `dispersion` of a quasi-likelihood, and the `log_likelihood` does not.
    """

    model: Model
    covariance: Array
    notes: list[str]
    df: float
    rank: int
    log_likelihood: float
    dispersion: float = 1.0

    @cached_property
    def estimates(self) -> Array:
        """The coefficients of the columns added last, NaN where a note says why."""
        added = self.model.root[len(self.model.root) - len(self.notes) :]
        return np.where([bool(note) for note in self.notes], np.nan, added @ self.model.theta)


class Solver:
    """The models of independent rows, by Newton's method."""

    # What the table of methods says of this kind of regression.
    methods: tuple[tuple[str, str], ...] = ()

    def __init__(self, sample: Sample, variance: ModelVariance, common: Sequence[Column]) -> None:
        self.variance, self._likelihood = variance, sample.family.likelihood.of_regressions
        self.matrix = matrix = ModelMatrix(sample, sample.people * variance.weights, common)
        own, width = sample.family.parameters, matrix.base.shape[1]
        theta = predictor_units(sample)[0] * matrix.weights @ matrix.base
        self._free_start = own.free_start(sample.y, matrix.weights)
        self._start = Model((), np.ones(width), np.eye(width), theta, own.named(self._free_start))

    def solve(self, added: Sequence[Column], smaller: Solution | None = None) -> Solution:
        """The model that adds these columns to a smaller one, or else to the covariates."""
        model, collinear, _ = self.matrix.extended(smaller.model if smaller else self._start, added)
        z, first = self.matrix.z(model), len(model.root) - len(added)
        enough = self._observations() - len(model.theta) >= FEWEST_DF
        model, converged = self._newton(z, model, _STEPS if enough else 0)
        quadratic, half, lost = self._expansion(z, model)
        rank, constant = self._identified(z, model, lost)
        spread, dispersion = model.root[first:] @ half, self._dispersion(z, model, quadratic, half)
        covariance = self.variance.covariance(
            spread @ spread.T * dispersion, lambda: quadratic.row_scores(z @ (half @ spread.T))
        )
        separated = model.without_information(lost)[first:]
        faults = [not enough, collinear | constant[first:], separated, not converged]
        notes = np.select(faults, _FAULTS, "").tolist()
        height = self._log_likelihood(z, model) if converged else math.nan
        return Solution(model, covariance, notes, self._df(rank), rank, height, dispersion)

    def one_step(self, model: Model) -> Callable[[Array], tuple[Array, Array]]:
        """What gives, for each of some columns added alone, one step of Fisher scoring from zero
        and its variance, which make Rao's score test. A column that the model holds gets NaN.
        """
        z = self.matrix.z(model)
        quadratic, half, _ = self._expansion(z, model)
        span, dispersion = z @ half, self._dispersion(z, model, quadratic, half)
        pulled = quadratic.times(span).T

        def step(columns: Array) -> tuple[Array, Array]:
            left = columns - span @ (pulled @ columns)
            precision = np.einsum("ij,ij->j", left, quadratic.times(left))
            precision[precision <= TOLERANCE * (quadratic.diagonal @ columns**2)] = np.nan
            variance = self.variance.variances(
                precision * dispersion, lambda: quadratic.row_scores(left)
            )
            return quadratic.scores @ left / precision, variance / precision**2

        return step

    def drifts(self, model: Model, columns: Array) -> tuple[Array, Array, Array]:
        """The efficient score for the family's `drift` of each column, its information, and its
        robust variance, which is at least what the model and unequal weights give it.
        """
        z, weights, people = self.matrix.z(model), self.matrix.weights, self.matrix.sample.people
        drift = self._likelihood.drift(self._at(z, model), columns)
        quadratic, half, _ = self._expansion(z, model)
        taken = (span := z @ half).T @ drift.cross
        information = drift.information - np.sum(taken**2, axis=0)
        information[information <= _NO_INFORMATION * (quadratic.diagonal @ columns**2)] = np.nan
        inflation = np.average(weights / people, weights=quadratic.diagonal)
        by_row = drift.row_scores - quadratic.row_scores(span) @ taken
        robust = self.variance.variances(1 / people @ by_row**2, lambda: by_row)
        return by_row.sum(axis=0), information, np.maximum(robust, inflation * information)

    def aic(self, solution: Solution) -> float:
        """Akaike's criterion as R counts it, with the family's own parameters."""
        return 2 * (solution.rank + len(self._free_start) - solution.log_likelihood)

    def ratio_test(self, gain: float, extra: int, larger: Solution) -> float:
        """The p value of this gain in log likelihood from so many more coefficients."""
        return float(chdtrc(extra, 2 * gain))

    def r_squared(self, solution: Solution) -> float:
        """The share of the variance explained, which only least squares has."""
        return math.nan

    def caution(self, solution: Solution) -> str:
        """A note if there are too few rows or events to trust a large-sample test."""
        few = informative_rows(self.matrix.sample) < ROWS_A_COEFFICIENT * solution.rank
        return _FEW_ROWS if few else ""

    def correlated(self) -> Array:
        """The outcome as it is correlated with the exposures. A count with an offset is a rate."""
        offset = self.matrix.offset
        return self.matrix.sample.y * np.exp(offset.mean() - offset)

    def _newton(self, z: Array, model: Model, steps: int) -> tuple[Model, bool]:
        """The model at the maximum of the likelihood, and whether that was reached.

        Newton's steps in θ, halved until they gain, alternate with the family's in its parameters.
        """
        likelihood, at, theta, gain = self._likelihood, self._at(z, model), model.theta, math.inf
        height = likelihood.log_likelihood(at)
        for step in range(steps):
            quadratic = likelihood.profile(at, expected=False)
            values, vectors = np.linalg.eigh(self._information(z, quadratic))
            slope = quadratic.row_scores(z).sum(axis=0) if at.parameters else quadratic.scores @ z
            slope = slope @ vectors
            move = slope / np.maximum(values, _CONVERGED / 100)
            gain, move = slope @ move, vectors @ move
            least = height - 1e-12 * (1 + abs(height))
            for _ in range(_HALVINGS):
                moved = at._replace(eta=at.eta + z @ move)
                reached = likelihood.log_likelihood(moved)
                if at.parameters and reached < least:  # The step may count on their following it.
                    moved = moved._replace(parameters=likelihood.likelier_parameters(moved)[0])
                    reached = likelihood.log_likelihood(moved)
                if reached >= least:
                    theta, at, height = theta + move, moved, reached
                    break
                move /= 2
            if at.parameters and step < _PARAMETER_STEPS:
                parameters, more = likelihood.likelier_parameters(at)
                at = at._replace(parameters=parameters)
                gain, height = gain + more / 100, likelihood.log_likelihood(at)
            if gain < _CONVERGED:
                break
        return replace(model, theta=theta, parameters=at.parameters), gain < _CONVERGED

    def _at(self, z: Array, model: Model) -> Evaluation:
        """The arguments of the likelihood at the model's coefficients."""
        eta = self.matrix.offset + z @ model.theta
        return Evaluation(self.matrix.sample.y, eta, model.parameters, self.matrix.weights)

    def _expansion(self, z: Array, model: Model) -> tuple[Quadratic, Array, Array]:
        """The log likelihood to second order with any σ at 1, the H for which HH' is the
        pseudo-inverse of its information, and the directions without any information."""
        quadratic = self._likelihood.profile(self._at(z, model), expected=True)
        values, vectors = np.linalg.eigh(self._information(z, quadratic))
        known = values > _NO_INFORMATION
        return quadratic, vectors[:, known] / np.sqrt(values[known]), vectors[:, ~known]

    def _information(self, z: Array, quadratic: Quadratic) -> Array:
        return quadratic.gram(z)

    def _identified(self, z: Array, model: Model, lost: Array) -> tuple[int, np.ndarray]:
        """The number of coefficients that the likelihood has, and which columns it ignores."""
        return len(model.theta), np.zeros(len(model.root), dtype=bool)

    def _log_likelihood(self, z: Array, model: Model) -> float:
        """The log likelihood with the terms that do not depend on η."""
        at = self._at(z, model)
        return float(at.weights @ self._likelihood.log_density(*at.unweighted))

    def _dispersion(self, z: Array, model: Model, quadratic: Quadratic, half: Array) -> float:
        """The factor on the inverse information. `half` is from `_expansion`."""
        return 1.0

    def _observations(self) -> int:
        """The degrees of freedom that the data have before any coefficient takes one."""
        return self.matrix.sample.size

    def _df(self, rank: int) -> float:
        return self.variance.df(_NORMAL_DF)


class ConditionalSolver(Solver):
    """The models of a partial or a conditional likelihood, which ignores the intercept.

    That is given an information of 1, which changes no other coefficient's estimate or variance.
    """

    methods = (
        ("correlations", "with each row's events less those expected without any predictor"),
    )

    def correlated(self) -> Array:
        """The residuals without any predictor."""
        sample, weights = self.matrix.sample, self.matrix.weights
        at = Evaluation(sample.y, self.matrix.offset, {}, weights)
        return sample.family.likelihood.quadratic(at).scores / weights

    def _information(self, z: Array, quadratic: Quadratic) -> Array:
        level = self.matrix.weights @ z
        return quadratic.gram(z) + np.outer(level, level) / self.matrix.weights.sum()

    def _identified(self, z: Array, model: Model, lost: Array) -> tuple[int, np.ndarray]:
        if lost.size:  # What has no information even at zero does not vary within the strata.
            lost = self._expansion(z, replace(model, theta=0 * model.theta))[2]
        return len(model.theta) - 1 - lost.shape[1], model.without_information(lost)

    def _log_likelihood(self, z: Array, model: Model) -> float:
        return self._likelihood.log_likelihood(self._at(z, model))


class QuasiSolver(ConditionalSolver):
    """The models of a conditional quasi-likelihood, each of which estimates its dispersion."""

    def aic(self, solution: Solution) -> float:
        return math.nan

    def ratio_test(self, gain: float, extra: int, larger: Solution) -> float:
        return float(fdtrc(extra, larger.df, 2 * gain / extra / larger.dispersion))

    def _dispersion(self, z: Array, model: Model, quadratic: Quadratic, half: Array) -> float:
        variances = np.sum((quadratic.times(z @ half) / quadratic.diagonal[:, None]) ** 2, axis=1)
        y, eta, _, _ = self._at(z, model)
        return self._likelihood.family.noise.pearson_dispersion(y, eta, variances)

    def _observations(self) -> int:
        return informative_rows(self.matrix.sample)

    def _df(self, rank: int) -> float:
        return self.variance.df(max(self._observations() - rank, 1))


class LeastSquares(Solver):
    """The models of the residuals on the covariates, in closed form."""

    def solve(self, added: Sequence[Column], smaller: Solution | None = None) -> Solution:
        matrix, rows = self.matrix, self.matrix.sample.size
        model, collinear, theta = matrix.extended(smaller.model if smaller else self._start, added)
        model, rank = replace(model, theta=theta), len(theta)
        back = model.root[len(model.root) - len(added) :]
        rss, df = self._rss(model), max(rows - rank, 1)

        def row_scores() -> Array:
            z = matrix.z(model)
            return (z @ back.T) * (matrix.weights * (matrix.residuals - z @ theta))[:, None]

        covariance = self.variance.covariance(back @ back.T * (rss / df), row_scores)
        too_few = rows - rank < FEWEST_DF
        notes = np.select([too_few, collinear], [TOO_FEW, COLLINEAR], "").tolist()
        height = math.nan if too_few else -rows * (math.log(2 * math.pi * rss / rows) + 1) / 2
        return Solution(model, covariance, notes, self.variance.df(df), rank, height)

    def ratio_test(self, gain: float, extra: int, larger: Solution) -> float:
        """The F test."""
        ratio = np.expm1(2 * gain / self.matrix.sample.size) * larger.df / extra
        return float(fdtrc(extra, larger.df, ratio))

    def r_squared(self, solution: Solution) -> float:
        if math.isnan(solution.log_likelihood):
            return math.nan
        y, weights = self.matrix.sample.y, self.matrix.weights
        total = weights @ (y - np.average(y, weights=weights)) ** 2
        return max(1 - self._rss(solution.model) / float(total), 0.0)

    def caution(self, solution: Solution) -> str:
        return ""

    def _at(self, z: Array, model: Model) -> Evaluation:
        return super()._at(z, model)._replace(y=self.matrix.residuals)

    def _dispersion(self, z: Array, model: Model, quadratic: Quadratic, half: Array) -> float:
        return self._rss(model) / max(self._observations() - len(model.theta), 1)

    def _rss(self, model: Model) -> float:
        squares = self.matrix.residual_squares
        return max(squares - model.theta @ model.theta, TOLERANCE**2 * squares, 1e-300)


def every_pair(matrix: ModelMatrix) -> tuple[Array, Array, int]:
    """By ordinary least squares, the slope of each pair's product beside those two exposures
    (in the order of `np.triu_indices`), its variance, and the residual df.
    """
    products, norms = _pair_cross_products(matrix)
    root, collinear = inverse_root(products[:, :3, :3], norms)
    theta, squares = np.einsum("pij,pi->pj", root, products[:, :3, 3]), matrix.residual_squares
    rss = np.maximum(squares - np.sum(theta**2, axis=1), TOLERANCE**2 * squares)
    df = matrix.sample.size - matrix.base.shape[1] - 3
    slopes = np.sum(root[:, 2] * theta, axis=1)
    slopes[collinear.any(axis=1) | (df < FEWEST_DF)] = np.nan
    return slopes, np.sum(root[:, 2] ** 2, axis=1) * rss / max(df, 1), df


def _pair_cross_products(matrix: ModelMatrix) -> tuple[Array, Array]:
    """The cross-products of a, b and ab with those and y, after the covariates; and their lengths.

    Each is an entry of a p × p matrix product, so no pair's column is ever formed.
    """
    count, width = len(matrix.means), matrix.base.shape[1] + 1
    a, b = np.triu_indices(count, 1)
    singles, pairs = np.zeros((width, count)), np.zeros((width, len(a)))
    second, third, fourth = np.zeros((3, count, count))
    for rows in matrix.blocks():
        x, weights = matrix.sample.x[rows] - matrix.means, matrix.weights[rows]
        others, squares = np.vstack([matrix.base[rows].T, matrix.residuals[rows]]) * weights, x * x
        for sums, other in zip(pairs, others, strict=True):
            sums += ((x.T * other) @ x)[a, b]
        singles += others @ x
        second += gram(x, weights)
        third += (squares.T * weights) @ x
        fourth += gram(squares, weights)
    products = np.zeros((len(a), 3, 4))
    products[:, 0] = np.c_[second[a, a], second[a, b], third[a, b], singles[-1, a]]
    products[:, 1] = np.c_[second[a, b], second[b, b], third[b, a], singles[-1, b]]
    products[:, 2] = np.c_[third[a, b], third[b, a], fourth[a, b], pairs[-1]]
    norms = np.sqrt(np.diagonal(products, axis1=1, axis2=2))
    for single, pair in zip(singles[:-1], pairs[:-1], strict=True):
        explained = np.c_[single[a], single[b], pair]
        products[:, :, :3] -= explained[:, :, None] * explained[:, None, :]
    return products, norms


_SOLVERS: dict[str, type[Solver]] = {
    "maximum likelihood": Solver,
    "least squares": LeastSquares,
    "conditional likelihood": ConditionalSolver,
    "quasi-likelihood": QuasiSolver,
}


def solver_of(sample: Sample, variance: ModelVariance, common: Sequence[Column]) -> Solver:
    """The solver that suits the sample's family."""
    return _SOLVERS[sample.family.likelihood.estimation](sample, variance, common)
