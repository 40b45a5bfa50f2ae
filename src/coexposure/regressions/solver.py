"""Any family's regressions by maximum likelihood, or by a design's weighted estimating equations.

The coefficients solve Σ wᵢ rᵢ zᵢ = 0, where r is the derivative of a row's log likelihood in its
linear predictor. With information I, their covariance is I⁻¹, or under a design the sandwich
I⁻¹ V I⁻¹, where V is the design's covariance of that sum.

Each model adds columns to a smaller one, and block Gram-Schmidt makes them orthonormal from the
weighted cross-products, which are formed once. Least squares needs no more than those. Any other
family goes on by Newton's method. Where the likelihood ignores the intercept, that is given an
information of 1, which changes no other coefficient's estimate or variance.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from coexposure.designs.survey import SurveyDesign
from coexposure.families.parts.likelihood import Parameters
from coexposure.families.parts.reader import observed
from coexposure.families.quadratic import Quadratic
from coexposure.study.sample import Sample
from coexposure.study.weighted import Array

# A direction with less than this share of a column's sum of squares counts as determined.
TOLERANCE = 1e-11
# A model that leaves fewer degrees of freedom than this is not reported.
FEWEST_DF = 5
TOO_FEW = "too few rows for this model"
COLLINEAR = "collinear with other columns"
_FAULTS = [
    TOO_FEW,
    COLLINEAR,
    "separates the outcome, so has no finite estimate",
    "did not converge",
]

# Student's t with this many degrees of freedom is the normal distribution.
_NORMAL_DF = 1e9
_STEPS, _PARAMETER_STEPS, _HALVINGS = 100, 30, 40
_CONVERGED = 1e-11
# Along a direction that separates the outcome, the information falls to about _CONVERGED.
_NO_INFORMATION = 1e-7
_BLOCK_ROWS = 8192

# A column of a model, as its values in a slice of the solver's rows.
Column = Callable[["Solver", slice], Array]


@dataclass(frozen=True, eq=False)
class Model:
    """The covariates and `columns`, X, with the lengths `norms`. Z = X `root` is orthonormal.

    `theta` are Z's coefficients, and `parameters` the family's own.
    """

    columns: tuple[Column, ...]
    norms: Array
    root: Array
    theta: Array
    parameters: Parameters


@dataclass(frozen=True, eq=False)
class Solution:
    """The coefficients of the columns added last, NaN where `notes` says why.

    `df` is for their t tests. `rank` counts all coefficients. The `covariance` includes the
    `dispersion` of a quasi-likelihood, and the `log_likelihood` does not.
    """

    model: Model
    estimates: Array
    covariance: Array
    notes: list[str]
    df: float
    rank: int
    log_likelihood: float
    dispersion: float = 1.0


class Solver:
    """The models of one sample's outcome, many of which are to use the `common` columns."""

    def __init__(
        self, sample: Sample, design: SurveyDesign | None, common: Sequence[Column]
    ) -> None:
        self.sample, self.design, self.y = sample, design, sample.y
        self.means, self.least_squares = sample.x.mean(axis=0), sample.family.noise.has_sigma
        self.weights: np.ndarray = sample.people * (1.0 if design is None else design.weights)
        self.offset = np.zeros(len(self.y)) if sample.offset is None else sample.offset
        self.base = _orthonormal_base(sample.c, self.weights)
        self._likelihood, self._design_df = (
            sample.family.likelihood.of_regressions,
            design.df if design else 0,
        )
        if self.least_squares:  # Sums of squares would lose digits to what the covariates explain.
            self.y = self.adjusted(self.y - self.y.mean())
        family, width = sample.family, self.base.shape[1]
        # An estimated scale has as many degrees of freedom as the coefficients leave of these.
        self._has_scale, self._free = self.least_squares or family.noise.has_dispersion, sample.size
        if family.noise.has_dispersion:
            self._free = sample.informative_rows
        theta = sample.units[0] * self.weights @ self.base
        free = family.parameters.free_start(sample.y, self.weights)
        self.own_parameters = len(free)
        self._start = Model((), np.ones(width), np.eye(width), theta, family.parameters.named(free))
        self._places = {column: place for place, column in enumerate(common, width)}
        self._common = self._cross_products(common)

    def adjusted(self, values: Array) -> Array:
        """The residuals of weighted least squares on the covariates."""
        return values - self.base @ ((self.weights * values) @ self.base)

    def solve(self, added: Sequence[Column], smaller: Solution | None = None) -> Solution:
        """The model that adds these columns to a smaller one, or else to the covariates."""
        model, collinear = self._extended(smaller.model if smaller else self._start, added)
        rows, rank, first = self.sample.size, len(model.theta), len(model.root) - len(added)
        converged = enough = self._free - rank >= FEWEST_DF
        rank -= not self.sample.family.parameters.has_intercept
        z = None if self.least_squares and self.design is None else self._z(model)
        if z is None or self.least_squares:
            height = -rows * (math.log(2 * math.pi * self._rss(model) / rows) + 1) / 2
        else:
            model, height, converged = self._newton(z, model, _STEPS if enough else 0)
        back, dispersion = model.root[first:], 1.0
        if z is None:
            covariance, separated = back @ back.T * self._noise(model), np.zeros_like(collinear)
        else:
            quadratic = self._quadratic(z, model)
            half, lost = self._inverse_information(z, quadratic)
            separated = _without_information(model, lost)[first:]
            if lost.size and not self.sample.family.parameters.has_intercept:
                # What has none even at zero does not vary within the strata.
                at_zero = self._quadratic(z, replace(model, theta=0 * model.theta))
                lost = self._inverse_information(z, at_zero)[1]
                collinear |= _without_information(model, lost)[first:]
                rank -= lost.shape[1]
            spread, dispersion = back @ half, self._dispersion(z, model, quadratic, half)
            if self.design is None:
                covariance = spread @ spread.T * dispersion
            else:
                covariance = self.design.covariance(quadratic.row_scores(z @ (half @ spread.T)))
        notes = np.select([not enough, collinear, separated, not converged], _FAULTS, "")
        return Solution(
            model,
            np.where(notes == "", back @ model.theta, np.nan),
            covariance,
            notes.tolist(),
            self._design_df or (max(self._free - rank, 1) if self._has_scale else _NORMAL_DF),
            rank,
            height if converged else math.nan,
            dispersion,
        )

    def one_step(self, model: Model) -> Callable[[Array], tuple[Array, Array]]:
        """What gives, for each of some columns added alone, one step of Fisher scoring from zero
        and its variance, which make Rao's score test. A column that the model holds gets NaN.
        """
        z = self._z(model)
        quadratic = self._quadratic(z, model)
        half = self._inverse_information(z, quadratic)[0]
        span, noise = z @ half, self._noise(model) * self._dispersion(z, model, quadratic, half)
        pulled = quadratic.times(span).T

        def step(columns: Array) -> tuple[Array, Array]:
            left = columns - span @ (pulled @ columns)
            precision = np.einsum("ij,ij->j", left, quadratic.times(left))
            precision[precision <= TOLERANCE * (quadratic.diagonal @ columns**2)] = np.nan
            if self.design is None:
                variance = precision * noise
            else:
                variance = self.design.variances(quadratic.row_scores(left))
            return quadratic.scores @ left / precision, variance / precision**2

        return step

    def drifts(self, model: Model, tested: Sequence[Column]) -> tuple[Array, Array, float]:
        """For the family's `drift` of each column: the rows' efficient scores, their information,
        and by how much unequal weights raise the variance of a score beyond that.
        """
        z, columns = self._z(model), self._x(tested, slice(None))[:, self.base.shape[1] :]
        at = self.y, self.offset + z @ model.theta, model.parameters, self.weights
        drift, quadratic = (
            self.sample.family.likelihood.drift(*at, columns),
            self._quadratic(z, model),
        )
        span = z @ self._inverse_information(z, quadratic)[0]
        taken = span.T @ drift.cross
        information = drift.information - np.sum(taken**2, axis=0)
        information[information <= _NO_INFORMATION * (quadratic.diagonal @ columns**2)] = np.nan
        inflation = np.average(self.weights / self.sample.people, weights=quadratic.diagonal)
        return drift.row_scores - quadratic.row_scores(span) @ taken, information, inflation

    def every_pair(self) -> tuple[Array, Array, int]:
        """By ordinary least squares, the slope of each pair's product beside those two exposures
        (in the order of `np.triu_indices`), its variance, and the residual df.
        """
        gram, norms = self._pair_cross_products()
        root, collinear = _inverse_root(gram[:, :3, :3], norms)
        theta, squares = np.einsum("pij,pi->pj", root, gram[:, :3, 3]), self._common[-1, -1]
        rss = np.maximum(squares - np.sum(theta**2, axis=1), TOLERANCE**2 * squares)
        df = self.sample.size - self.base.shape[1] - 3
        slopes = np.sum(root[:, 2] * theta, axis=1)
        slopes[collinear.any(axis=1) | (df < FEWEST_DF)] = np.nan
        return slopes, np.sum(root[:, 2] ** 2, axis=1) * rss / max(df, 1), df

    def r_squared(self, solution: Solution) -> float:
        if not self.least_squares or math.isnan(solution.log_likelihood):
            return math.nan
        y = self.sample.y
        total = self.weights @ (y - np.average(y, weights=self.weights)) ** 2
        return max(1 - self._rss(solution.model) / float(total), 0.0)

    def _extended(self, model: Model, added: Sequence[Column]) -> tuple[Model, np.ndarray]:
        """With these columns, and which of them are collinear. Least squares is then solved."""
        columns, old = (*model.columns, *added), len(model.root)
        if all(column in self._places for column in columns):
            places = [*range(self.base.shape[1]), *map(self._places.__getitem__, columns), -1]
            products = self._common[np.ix_(places[:-1], places[old:])]
        else:
            products = self._cross_products(columns)[:-1, old:]
        explained, own = model.root.T @ products[:old, :-1], products[old:, :-1]
        norms = np.sqrt(np.diag(own))
        own, collinear = _inverse_root(own - explained.T @ explained, norms)
        own = own[:, own.any(axis=0)]
        root = np.pad(model.root, ((0, len(own)), (0, own.shape[1])))
        root[:, len(model.theta) :] = np.r_[-model.root @ (explained @ own), own]
        fresh = np.r_[model.theta, np.zeros(own.shape[1])]
        theta = products[:, -1] @ root if self.least_squares else fresh
        return Model(columns, np.r_[model.norms, norms], root, theta, model.parameters), collinear

    def _blocks(self) -> Iterator[slice]:
        return (slice(start, start + _BLOCK_ROWS) for start in range(0, len(self.y), _BLOCK_ROWS))

    def _x(self, columns: Sequence[Column], rows: slice) -> Array:
        return np.vstack([self.base[rows].T, *(column(self, rows) for column in columns)]).T

    def _z(self, model: Model) -> Array:
        return (model.root.T @ self._x(model.columns, slice(None)).T).T

    def _cross_products(self, columns: Sequence[Column]) -> Array:
        """Of the covariates, these columns and the outcome, weighted."""
        columns = (*columns, lambda solver, rows: observed(solver.y)[rows])
        parts = (_gram(self._x(columns, rows), self.weights[rows]) for rows in self._blocks())
        return np.asarray(sum(parts))

    def _pair_cross_products(self) -> tuple[Array, Array]:
        """Those of a, b and ab with a, b, ab and y, after the covariates; and the three's lengths.

        Each is an entry of a p × p matrix product, so no pair's column is ever formed.
        """
        count, width = len(self.means), self.base.shape[1] + 1
        a, b = np.triu_indices(count, 1)
        singles, pairs = np.zeros((width, count)), np.zeros((width, len(a)))
        second, third, fourth = np.zeros((3, count, count))
        for rows in self._blocks():
            x, weights = self.sample.x[rows] - self.means, self.weights[rows]
            others, squares = np.vstack([self.base[rows].T, self.y[rows]]) * weights, x * x
            for sums, other in zip(pairs, others, strict=True):
                sums += ((x.T * other) @ x)[a, b]
            singles += others @ x
            second += _gram(x, weights)
            third += (squares.T * weights) @ x
            fourth += _gram(squares, weights)
        gram = np.zeros((len(a), 3, 4))
        gram[:, 0] = np.c_[second[a, a], second[a, b], third[a, b], singles[-1, a]]
        gram[:, 1] = np.c_[second[a, b], second[b, b], third[b, a], singles[-1, b]]
        gram[:, 2] = np.c_[third[a, b], third[b, a], fourth[a, b], pairs[-1]]
        norms = np.sqrt(np.diagonal(gram, axis1=1, axis2=2))
        for single, pair in zip(singles[:-1], pairs[:-1], strict=True):
            explained = np.c_[single[a], single[b], pair]
            gram[:, :, :3] -= explained[:, :, None] * explained[:, None, :]
        return gram, norms

    def _newton(self, z: Array, model: Model, steps: int) -> tuple[Model, float, bool]:
        """The maximum, its log likelihood, and whether it was reached.

        Newton's steps in θ, halved until they gain, alternate with the family's in its parameters.
        """
        likelihood, y, weights = self._likelihood, self.y, self.weights
        theta, parameters, gain = model.theta, model.parameters, math.inf
        eta = self.offset + z @ theta
        height = likelihood.log_likelihood(y, eta, parameters, weights)
        for step in range(steps):
            quadratic = likelihood.profile(y, eta, parameters, weights, expected=False)
            values, vectors = np.linalg.eigh(self._information(z, quadratic))
            slope = quadratic.row_scores(z).sum(axis=0) if parameters else quadratic.scores @ z
            slope = slope @ vectors
            move = slope / np.maximum(values, _CONVERGED / 100)
            gain, move = slope @ move, vectors @ move
            for _ in range(_HALVINGS):
                moved, own, least = eta + z @ move, parameters, height - 1e-12 * (1 + abs(height))
                reached = likelihood.log_likelihood(y, moved, own, weights)
                if own and reached < least:  # The step may count on their following it.
                    own = likelihood.likelier_parameters(y, moved, own, weights)[0]
                    reached = likelihood.log_likelihood(y, moved, own, weights)
                if reached >= least:
                    theta, eta, parameters, height = theta + move, moved, own, reached
                    break
                move /= 2
            if parameters and step < _PARAMETER_STEPS:
                parameters, more = likelihood.likelier_parameters(y, eta, parameters, weights)
                gain, height = (
                    gain + more / 100,
                    likelihood.log_likelihood(y, eta, parameters, weights),
                )
            if gain < _CONVERGED:
                break
        if (
            self.sample.family.likelihood.has_independent_rows
        ):  # With the terms that do not depend on η.
            height = float(weights @ likelihood.log_density(y, eta, parameters))
        return replace(model, theta=theta, parameters=parameters), height, gain < _CONVERGED

    def _quadratic(self, z: Array, model: Model) -> Quadratic:
        """With any σ at 1."""
        at = self.y, self.offset + z @ model.theta, model.parameters, self.weights
        return self._likelihood.profile(*at, expected=True)

    def _information(self, z: Array, quadratic: Quadratic) -> Array:
        if self.sample.family.parameters.has_intercept:
            return quadratic.gram(z)
        level = self.weights @ z
        return quadratic.gram(z) + np.outer(level, level) / self.weights.sum()

    def _inverse_information(self, z: Array, quadratic: Quadratic) -> tuple[Array, Array]:
        """H for which HH' is the information's pseudo-inverse, and the directions without any."""
        values, vectors = np.linalg.eigh(self._information(z, quadratic))
        known = values > _NO_INFORMATION
        return vectors[:, known] / np.sqrt(values[known]), vectors[:, ~known]

    def _dispersion(self, z: Array, model: Model, quadratic: Quadratic, half: Array) -> float:
        """Of a quasi-likelihood, and otherwise 1. `half` is from `_inverse_information`."""
        if not self.sample.family.noise.has_dispersion:
            return 1.0
        variances = np.sum((quadratic.times(z @ half) / quadratic.diagonal[:, None]) ** 2, axis=1)
        return self._likelihood.family.noise.pearson_dispersion(
            self.y, self.offset + z @ model.theta, variances
        )

    def _rss(self, model: Model) -> float:
        squares = self._common[-1, -1]
        return max(squares - model.theta @ model.theta, TOLERANCE**2 * squares, 1e-300)

    def _noise(self, model: Model) -> float:
        residual_df = max(self.sample.size - len(model.theta), 1)
        return self._rss(model) / residual_df if self.least_squares else 1.0


def _orthonormal_base(covariates: Array, weights: np.ndarray) -> Array:
    """Columns that span the intercept and the covariates, and are orthonormal under the weights."""
    varying, root = covariates[:, np.ptp(covariates, axis=0) > 0], np.sqrt(weights)[:, None]
    base = np.c_[root, (varying - varying.mean(axis=0)) * root]
    base /= np.linalg.norm(base, axis=0)
    return np.asfortranarray(linalg.orth(base, rcond=1e-9) / root)


def _inverse_root(gram: Array, norms: Array) -> tuple[Array, np.ndarray]:
    """For a matrix or a stack: R for which RR' is a pseudo-inverse, and the collinear columns."""
    norms = np.where(norms > 0, norms, np.inf)[..., None]
    values, vectors = np.linalg.eigh(gram / norms / norms.swapaxes(-1, -2))
    real = values[..., None, :] > TOLERANCE
    root = vectors / np.sqrt(np.where(real, values[..., None, :], np.inf))
    return root / norms, _involved(vectors * ~real)


def _without_information(model: Model, directions: Array) -> np.ndarray:
    """Which coefficients have a part in any of these directions of θ."""
    lost = model.root @ directions * model.norms[:, None]
    return _involved(lost / np.linalg.norm(lost, axis=0))


def _involved(directions: Array) -> np.ndarray:
    """Which coefficients have a part in any of these unit vectors."""
    return np.sum(directions**2, axis=-1) > 1e-8


def _gram(columns: Array, weights: Array) -> Array:
    scaled = columns * np.sqrt(weights)[:, None]
    return scaled.T @ scaled
