"""The outcome's regression on the covariates alone, as a problem of generalised least squares."""

from contextlib import suppress

import numpy as np
from scipy import linalg, sparse

from coexposure.families.parts.likelihood import Parameters
from coexposure.families.quadratic import Quadratic
from coexposure.study.sample import Sample

_STEPS, _HALVINGS = 25, 10
# Newton's method stops once a step gains less log likelihood than about this.
_CONVERGED = 0.05
# The variances of a random intercept that are tried, over that of a typical row's noise.
_RATIOS = np.r_[0.0, np.geomspace(1e-4, 1e3, 36)]


class WorkingModel:
    """The rows' scores s and the information H, of any family and design.

    The rows have a survey's weights, and any random intercepts are integrated out. Whatever
    `beyond_covariates` returns has the covariates projected out under H.
    """

    def __init__(self, sample: Sample, covariates: np.ndarray) -> None:
        """`covariates` are (rows, columns), without an intercept."""
        rows, family = len(sample.y), sample.family
        spreads = covariates.std(axis=0)
        standard = (covariates - covariates.mean(axis=0)) / np.where(spreads > 0, spreads, np.inf)
        self.covariates = np.column_stack([np.ones(rows), standard])
        self.has_sigma, self.people, self._size = family.noise.has_sigma, sample.people, sample.size
        self._within, self._fitted = _penalised_fit(sample, self.covariates)
        self.weights = np.maximum(self._within.diagonal, 1e-300)
        self._members, self._shrinkage = None, np.empty(0)
        self.scores, self._trace = self._within.scores, float(self.weights.sum())
        if sample.clusters is not None:
            self._integrate_clusters(sample.clusters.codes)

        self._weighted = self.times(self.covariates)
        gram = self.covariates.T @ self._weighted
        # Without an intercept, or within strata, some columns have no information.
        self.inverse = linalg.inv(gram + 1e-10 * self._trace * np.eye(len(gram)))
        step = self.inverse @ (self.scores @ self.covariates)
        self.scores = self.scores - self._weighted @ step
        self.effects = self._fitted + step
        strata = family.likelihood.strata(sample.y)
        self.df = max(self._size - len(gram) - (0 if strata is None else int(strata.max())), 1)

    def times(self, columns: np.ndarray) -> np.ndarray:
        """H × columns (rows, k), by Woodbury's identity if there are clusters."""
        weighted = self._within.times(columns)
        if self._members is None:
            return weighted
        return weighted - self._taken_by_clusters(weighted)

    def projection(self, columns: np.ndarray) -> np.ndarray:
        """The coefficients (covariates, k) of the columns' regressions on the covariates."""
        return self.inverse @ (self._weighted.T @ columns)

    def beyond_covariates(self, columns: np.ndarray) -> np.ndarray:
        """The residuals (rows, k) of those regressions."""
        return columns - self.covariates @ self.projection(columns)

    def dispersion(self, scores: np.ndarray, fitted: int = 0) -> float:
        """The variance of a column's score over its information, from scores that have had so many
        further columns fitted. It is σ², or what overdispersion and unequal weights add."""
        squares = scores / self.people @ scores
        found = float(squares / self._trace * self._size / max(self.df - fitted, 1))
        return max(found, 1e-12 if self.has_sigma else 1.0)

    def chance_variances(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """The variance that chance gives the correlation under H of each first with each second.

        It is one over the effective number of rows, or of clusters for columns that vary only
        between those.
        """
        squares = self.weights / self.people @ self.weights
        rows = self.weights.sum() ** 2 / squares * self.df / self._size
        if self._members is None:
            return np.full((first.shape[1], second.shape[1]), 1 / rows)
        between = np.outer(self._share_between(first), self._share_between(second))
        return between / self._members.shape[0] + (1 - between) / rows

    def _share_between(self, columns: np.ndarray) -> np.ndarray:
        """The share of each column's information that lies between the clusters."""
        assert self._members is not None
        totals, sums = self._members @ self.weights, self._members @ (self.weights * columns.T).T
        within = self.weights @ columns**2 - (1 / totals) @ sums**2
        between = (1 / totals - self._shrinkage) @ sums**2
        return between / np.maximum(within + between, 1e-300)

    def _taken_by_clusters(self, weighted: np.ndarray) -> np.ndarray:
        assert self._members is not None
        intercepts = self._shrinkage[:, None] * (self._members @ weighted)
        return self._within.times(self._members.T @ intercepts)

    def _integrate_clusters(self, codes: np.ndarray) -> None:
        """The intercepts' variance maximises the normal likelihood of the working residuals."""
        rows = len(codes)
        self._members = members = sparse.csc_array((np.ones(rows), codes, np.arange(rows + 1)))
        totals, sums = members @ self.weights, members @ self.scores
        ratios = _RATIOS[:, None] / (self.weights.sum() / self._size)
        explained = (ratios / (1 + ratios * totals)) @ sums**2
        if self.has_sigma:  # σ is profiled out.
            left = 1 - explained / np.sum(self.scores**2 / self.weights)
            explained = -self._size * np.log(np.maximum(left, 1e-12))
        ratio = ratios[np.argmax(explained - np.log1p(ratios * totals).sum(axis=1)), 0]
        self._shrinkage = ratio / (1 + ratio * totals)
        self._trace -= float(self._shrinkage @ (members @ (self.weights**2 / self.people)))
        self.scores = self.scores - self._taken_by_clusters(self.scores[:, None])[:, 0]


def _penalised_fit(sample: Sample, columns: np.ndarray) -> tuple[Quadratic, np.ndarray]:
    """The likelihood to second order at the mode under the family's own priors, and that mode."""
    family, rows = sample.family, len(sample.y)
    weights = np.ones(rows) if sample.weights is None else 1.0 * sample.weights
    offset = np.zeros(rows) if sample.offset is None else sample.offset
    y, offset = family.parameters.in_units(sample.y, offset, *sample.units)
    parameters: Parameters = family.parameters.named(family.parameters.free_start(y, weights))
    prior = (
        np.repeat(family.parameters.coefficient_priors, [1, columns.shape[1] - 1]) ** -2.0 + 1e-9
    )
    effects = np.zeros(columns.shape[1])

    def height(effects: np.ndarray) -> float:
        with np.errstate(all="ignore"):
            found = family.likelihood.log_likelihood(
                y, offset + columns @ effects, parameters, weights
            )
        return found - prior @ effects**2 / 2

    for _ in range(_STEPS):
        eta, gain = offset + columns @ effects, 0.0
        if parameters and not family.noise.has_sigma:
            with suppress(NotImplementedError):  # They then stay at their first guess.
                parameters, gain = family.likelihood.likelier_parameters(
                    y, eta, parameters, weights
                )
        quadratic = family.likelihood.profile(y, eta, parameters, weights, expected=True)
        slope = quadratic.scores @ columns - prior * effects
        step = np.linalg.solve(quadratic.gram(columns) + np.diag(prior), slope)
        if gain + slope @ step < _CONVERGED:
            break
        least = height(effects)
        for _ in range(_HALVINGS):
            if height(effects + step) >= least:
                break
            step /= 2
        effects = effects + step
    return family.likelihood.quadratic(y, offset + columns @ effects, parameters, weights), effects
