"""The outcome's regression on the covariates alone, as a problem of generalised least squares."""

from contextlib import suppress

import numpy as np
from scipy import linalg, sparse

from coexposure.families.parts import Parameters
from coexposure.families.parts.likelihood import Evaluation
from coexposure.families.quadratic import Quadratic
from coexposure.inference.least_squares import standardised
from coexposure.inference.problem.plan import prior_precisions, standard_outcome
from coexposure.study.sample import Sample, ridge_precisions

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
        """Fit the `covariates` (rows, columns), to which an intercept is added."""
        rows, family = len(sample.y), sample.family
        self.covariates = np.column_stack([np.ones(rows), standardised(covariates)])
        self.noise, self.people, self._size = family.noise, sample.people, sample.size
        self._within, self._fitted = _penalised_fit(sample, self.covariates)
        self.weights = np.maximum(self._within.diagonal, 1e-300)
        # The indicators (clusters, rows) of each cluster's rows. There may be no cluster.
        codes = sample.random_effects.codes_or(np.empty(0, dtype=np.int64))
        self._has_clusters = len(codes) > 0
        cells = np.ones(len(codes)), (codes, np.arange(len(codes)))
        self._members = sparse.csc_array(cells, (codes.max(initial=-1) + 1, rows))
        self.scores, self._trace = self._within.scores, float(self.weights.sum())
        self._integrate_clusters()

        self._weighted = self.times(self.covariates)
        gram = self.covariates.T @ self._weighted
        # Without an intercept, or within strata, some columns have no information.
        self.inverse = linalg.inv(gram + 1e-10 * self._trace * np.eye(len(gram)))
        step = self.inverse @ (self.scores @ self.covariates)
        self.scores = self.scores - self._weighted @ step
        self.effects = self._fitted + step
        further_strata = int(family.further.stratum_codes(sample.y).max())
        self.df = max(self._size - len(gram) - further_strata, 1)

    def times(self, columns: np.ndarray) -> np.ndarray:
        """The product of H and the columns (rows, k), by Woodbury's identity for any clusters."""
        weighted = self._within.times(columns)
        return weighted - self._taken_by_clusters(weighted) if self._shrinkage.any() else weighted

    def projection(self, columns: np.ndarray) -> np.ndarray:
        """The coefficients (covariates, k) of the columns' regressions on the covariates."""
        return self.inverse @ (self._weighted.T @ columns)

    def beyond_covariates(self, columns: np.ndarray) -> np.ndarray:
        """The residuals (rows, k) of those regressions."""
        fitted = (self.projection(columns).T @ self.covariates.T).T
        return np.subtract(columns, fitted, out=fitted)

    def dispersion(self, scores: np.ndarray, fitted: int = 0) -> float:
        """The variance of a column's score over its information, from scores that have had so many
        further columns fitted. It is σ², or what overdispersion and unequal weights add."""
        squares = scores / self.people @ scores
        found = float(squares / self._trace * self._size / max(self.df - fitted, 1))
        return max(found, self.noise.least_dispersion)

    def chance_variances(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """The variance that chance gives the correlation under H of each first with each second.

        It is one over the effective number of rows, or of clusters for columns that vary only
        between those.
        """
        squares = self.weights / self.people @ self.weights
        rows = self.weights.sum() ** 2 / squares * self.df / self._size
        between = np.outer(self._share_between(first), self._share_between(second))
        return between / max(self._members.shape[0], 1) + (1 - between) / rows

    def _share_between(self, columns: np.ndarray) -> np.ndarray:
        """The share of each column's information that lies between the clusters."""
        if not self._has_clusters:  # This spares two passes over all the candidates.
            return np.zeros(columns.shape[1])
        totals, sums = self._members @ self.weights, self._members @ (self.weights * columns.T).T
        within = self.weights @ columns**2 - (1 / totals) @ sums**2
        between = (1 / totals - self._shrinkage) @ sums**2
        return between / np.maximum(within + between, 1e-300)

    def _taken_by_clusters(self, weighted: np.ndarray) -> np.ndarray:
        intercepts = self._shrinkage[:, None] * (self._members @ weighted)
        return self._within.times(self._members.T @ intercepts)

    def _integrate_clusters(self) -> None:
        """Integrate any intercepts out, at the variance that is likeliest for the residuals."""
        members = self._members
        totals, sums = members @ self.weights, members @ self.scores
        ratios = _RATIOS[:, None] / (self.weights.sum() / self._size)
        explained = (ratios / (1 + ratios * totals)) @ sums**2
        total = np.sum(self.scores**2 / self.weights)
        explained = self.noise.deviance_gain(explained, total, self._size, 1e-12)
        ratio = ratios[np.argmax(explained - np.log1p(ratios * totals).sum(axis=1)), 0]
        self._shrinkage = ratio / (1 + ratio * totals)
        self._trace -= float(self._shrinkage @ (members @ (self.weights**2 / self.people)))
        self.scores = self.scores - self._taken_by_clusters(self.scores[:, None])[:, 0]


def unshrunk_model(sample: Sample) -> WorkingModel:
    """The working model of the covariates that no ridge shrinks."""
    return WorkingModel(sample, sample.c[:, ridge_precisions(sample) == 0])


def _penalised_fit(sample: Sample, columns: np.ndarray) -> tuple[Quadratic, np.ndarray]:
    """The likelihood to second order at the mode under the family's own priors, and that mode."""
    family, likelihood = sample.family, sample.family.likelihood
    weights = np.ones(len(sample.y)) if sample.weights is None else 1.0 * sample.weights
    y, offset = standard_outcome(sample)
    parameters: Parameters = family.parameters.named(family.parameters.free_start(y, weights))
    prior = prior_precisions(sample, columns.shape[1] - 1) + 1e-9
    effects = np.zeros(columns.shape[1])

    def at(effects: np.ndarray) -> Evaluation:
        return Evaluation(y, offset + columns @ effects, parameters, weights)

    def height(effects: np.ndarray) -> float:
        with np.errstate(all="ignore"):
            found = likelihood.log_likelihood(at(effects))
        return found - prior @ effects**2 / 2

    for _ in range(_STEPS):
        gain = 0.0
        if parameters:
            with suppress(NotImplementedError):  # They then stay at their first guess.
                parameters, gain = likelihood.likelier_parameters(at(effects))
        quadratic = likelihood.profile(at(effects), expected=True)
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
    return likelihood.quadratic(at(effects)), effects
