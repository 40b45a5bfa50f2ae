"""A study's log likelihood to second order in η, with any random intercepts integrated out."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse, special
from scipy.sparse.linalg import LinearOperator, cg

from coexposure.estimands.predictor import Predictor
from coexposure.families.parts.likelihood import Evaluation
from coexposure.families.quadratic import Diagonal, Quadratic
from coexposure.study.sample import Sample

_NEWTON_STEPS, _NODES = 50, 9


@dataclass(frozen=True)
class Clustered(Quadratic):
    """An expansion whose random intercepts are integrated out.

    By Woodbury's identity its information is H − HK (K'HK + I / τ²)⁻¹ K'H, where K says who is in
    each cluster.
    """

    within: Quadratic
    codes: np.ndarray
    variance: float

    @cached_property
    def _members(self) -> sparse.csc_array:
        count = len(self.codes)
        return sparse.csc_array((np.ones(count), self.codes, np.arange(count + 1)))

    @cached_property
    def precisions(self) -> np.ndarray:
        """The precision of each random intercept, given the others."""
        return self._members @ self.diagonal + 1 / self.variance

    def solve(self, totals: np.ndarray) -> np.ndarray:
        """The solution (K'HK + I / τ²)⁻¹ totals, by conjugate gradients if H links clusters."""
        if isinstance(self.within, Diagonal):
            return totals / self.precisions[:, None]

        def times(flat: np.ndarray) -> np.ndarray:
            u = flat.reshape(totals.shape)
            return (self._members @ self.within.times(u[self.codes]) + u / self.variance).ravel()

        matrix = LinearOperator((totals.size,) * 2, times, dtype=float)
        guide = sparse.diags_array(np.repeat(1 / self.precisions, totals.shape[1]))
        return cg(matrix, totals.ravel(), rtol=1e-10, M=guide)[0].reshape(totals.shape)

    def times(self, columns: np.ndarray) -> np.ndarray:
        absorbed = self.solve(self._members @ self.within.times(columns))
        return self.within.times(columns - absorbed[self.codes])

    def blocks(self, size: int) -> list[np.ndarray]:
        if not isinstance(self.within, Diagonal):
            return super().blocks(size)
        order = np.argsort(self.codes, kind="stable")
        block = (np.cumsum(np.bincount(self.codes)) // size)[self.codes[order]]
        return np.split(order, 1 + np.flatnonzero(np.diff(block)))

    def part(self, rows: np.ndarray) -> "Clustered":
        if not isinstance(self.within, Diagonal):
            return self
        codes = np.unique(self.codes[rows], return_inverse=True)[1]
        return _clustered(self.within.part(rows), codes, self.variance)


def _clustered(within: Quadratic, codes: np.ndarray, variance: float) -> Clustered:
    return Clustered(within.scores, within.diagonal, within, codes, variance)


class LikelihoodExpansion:
    """The expansion of a fit's likelihood about any η, at the mean of the family's parameters."""

    def __init__(self, predictor: Predictor) -> None:
        self._predictor, self._sample = predictor, predictor.sample
        self._weights, self._parameters = predictor.row_weights, predictor.draws.mean_parameters

    def __call__(self, eta: np.ndarray) -> Quadratic:
        sample = self._sample
        return sample.family.likelihood.quadratic(
            Evaluation(sample.y, eta, self._parameters, self._weights)
        )

    def drawn_intercepts(self, eta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A draw of each row's random intercept given η, which is zero without clusters."""
        return np.zeros(len(eta))

    def given_intercepts(self) -> Sample:
        """The rows, with any random intercepts taken as known at their conditional modes."""
        return self._sample


class _WithIntercepts(LikelihoodExpansion):
    """The expansion for rows in the clusters `codes`, whose intercepts are integrated out."""

    def __init__(self, predictor: Predictor, codes: np.ndarray) -> None:
        super().__init__(predictor)
        self._codes, self._within = codes, LikelihoodExpansion(predictor)

    def __call__(self, eta: np.ndarray) -> Quadratic:
        modes, found = self._modes(eta)
        if self._sample.family.noise.has_sigma or not isinstance(found.within, Diagonal):
            return found
        return _clustered(self._averaged(eta, modes, found), found.codes, found.variance)

    def drawn_intercepts(self, eta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        modes, found = self._modes(eta)
        return rng.normal(modes, found.precisions**-0.5)[self._codes]

    def given_intercepts(self) -> Sample:
        rows, known = self._sample, self._modes(self._predictor.mean())[0][self._codes]
        return replace(rows, offset=known if rows.offset is None else rows.offset + known)

    def _modes(self, eta: np.ndarray) -> tuple[np.ndarray, Clustered]:
        """The random intercepts' conditional modes, by Fisher scoring, and the expansion there."""
        codes, variance = self._codes, self._parameters["cluster_sd"] ** 2
        modes = np.zeros(codes.max() + 1)
        reach = self._sample.family.noise.safe_step
        for number in range(_NEWTON_STEPS):
            found = _clustered(self._within(eta + modes[codes]), codes, variance)
            step = found.solve((np.bincount(codes, found.scores) - modes / variance)[:, None])[:, 0]
            if (step**2 * found.precisions).max() < 1e-10:
                break
            modes = modes + step.clip(-reach, reach) * (1.0 if number < 5 else 0.5)
        return modes, found

    def _averaged(self, eta: np.ndarray, modes: np.ndarray, found: Clustered) -> Diagonal:
        """The mean over each intercept's conditional law, by adaptive Gauss-Hermite quadrature.

        That is the marginal likelihood's score. The score at the modes is that of penalised
        quasi-likelihood, which would shrink effects where clusters are small.
        """
        y, family, codes = self._sample.y, self._sample.family, found.codes
        nodes, masses = special.roots_hermitenorm(_NODES)
        values = modes + np.outer(nodes, found.precisions**-0.5)
        logs = (np.log(masses) + nodes**2 / 2)[:, None] - values**2 / (2 * found.variance)
        for own, u in zip(logs, values, strict=True):
            kernel = family.likelihood.log_kernel(y, eta + u[codes], self._parameters)
            own += np.bincount(codes, self._weights * kernel)
        sums = np.zeros((2, len(y)))
        for chances, u in zip(special.softmax(logs, axis=0), values, strict=True):
            at_node = self._within(eta + u[codes])
            sums += chances[codes] * np.array([at_node.scores, at_node.diagonal])
        return Diagonal(*sums)


def expansion_of(predictor: Predictor) -> LikelihoodExpansion:
    """The expansion that suits the study's random effects."""
    codes = predictor.sample.random_effects.codes
    return LikelihoodExpansion(predictor) if codes is None else _WithIntercepts(predictor, codes)
