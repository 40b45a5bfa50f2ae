"""A continuous outcome's regressions, which need no more than the weighted cross-products."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import fdtrc

from coexposure.families.parts.likelihood import Evaluation
from coexposure.families.quadratic import Quadratic
from coexposure.regressions.matrix import TOLERANCE, Column, Model, ModelMatrix, gram, inverse_root
from coexposure.regressions.solver import COLLINEAR, FEWEST_DF, TOO_FEW, Solution, Solver
from coexposure.study.weighted import Array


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
        return Evaluation(
            self.matrix.residuals, z @ model.theta, model.parameters, self.matrix.weights
        )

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
