"""Random intercepts u, and their standard deviation τ, where the likelihood is not normal.

The surrogate gives each intercept a normal conditional law, of mean m(τ) and deviation s(τ). That
proposes new intercepts. It also carries them along when τ moves, as (u − m) / s stays fixed, so
that τ moves about as freely as if they were integrated out (a partly non-centred move).
"""

import math

import numpy as np

from coexposure.steps.clusters import log_prior
from coexposure.steps.state import Engine, Stale, State, Step
from coexposure.steps.surrogate_moves import SurrogateMoves
from coexposure.steps.variates import slice_step

# A logistic density of this scale is close to the standard normal, with heavier tails.
_LOGISTIC = 0.6
_CARRYING_MOVES = 3


class AnchoredMoves(SurrogateMoves):
    """The surrogate's moves where the random intercepts follow the coefficients."""

    # The slope that the intercepts give is good for one turn only.
    turns = 1
    fewest_rounds = 5
    chains_differ = True
    observations = 20

    def _respond(self, stale: Stale) -> None:
        """Tie the random intercepts to the coefficients, and take the slope that they then give.

        The tie is never that of a larger variance than the present one. It would move them further
        than their prior allows, and that slope would send a search for the start out of bounds.
        """
        state, surrogate, clusters = self.state, self.surrogate, self.state.plan.clusters
        pulls, self.walk["variance"] = self._target.pulls, self._variance
        pulls[:] = clusters.pulls(surrogate.curvature, min(self._variance, surrogate.variance))
        self._target.anchors[:] = state.intercepts + clusters.sums(pulls * self.fixed())
        u = self._target.anchors - clusters.sums(pulls * surrogate.centre)
        scores = self.likelihood.scores(surrogate.centre + state.plan.offset + u[clusters.codes])
        scores -= pulls * (clusters.sums(scores) - u / self._variance)[clusters.codes]
        surrogate.respond(self._projection, scores)


class ClusterMoves(Step):
    """Metropolis-Hastings for each intercept and for τ with them, then a slice step for τ."""

    name = "random intercepts"

    def __init__(self, state: State, moves: SurrogateMoves) -> None:
        super().__init__(state)
        self._clusters, self._moves = state.plan.clusters, moves
        self._totals = self._information = self._base = np.empty(0)
        state.parameters["cluster_sd"] = 0.5

    def update(self, engine: Engine, stale: Stale) -> Stale:
        state, surrogate, rng = self.state, self._moves.surrogate, engine.chain.rng
        fixed, sd = self._moves.fixed(), state.parameters["cluster_sd"]
        self._base = fixed + state.plan.offset
        self._totals = self._clusters.sums(surrogate.linear - surrogate.curvature * fixed)
        self._information = self._clusters.sums(surrogate.curvature)
        u, sd = self._carry(self._renew(state.intercepts, sd, rng), sd, rng)
        squares, count = u @ u, len(u)

        def log_density(log_sd: float) -> float:
            variance = math.exp(2 * log_sd)
            return (1 - count) * log_sd - squares / (2 * variance) + log_prior(variance)

        if squares > 0:
            sd = math.exp(slice_step(log_density, math.log(sd), 2 / math.sqrt(count), rng))
        state.intercepts, state.parameters["cluster_sd"] = u, sd
        return Stale.RESPONSE

    def _law(self, sd: float) -> tuple[np.ndarray, np.ndarray]:
        variance = 1 / (sd**-2 + self._information)
        return variance * self._totals, np.sqrt(variance)

    def _eta(self, u: np.ndarray) -> np.ndarray:
        return self._base + u[self._clusters.codes]

    def _renew(self, u: np.ndarray, sd: float, rng: np.random.Generator) -> np.ndarray:
        mean, spread = self._law(sd)
        old, new = (u - mean) / (_LOGISTIC * spread), rng.logistic(size=len(u))
        proposed, eta = mean + _LOGISTIC * spread * new, self._eta(u)
        by_row = self._moves.likelihood.unlinked(eta, rng)
        ratio = self._clusters.sums(by_row(self._eta(proposed)) - by_row(eta))
        ratio += (u**2 - proposed**2) / (2 * sd**2) + _log_logistic(old) - _log_logistic(new)
        accepted = ratio > -rng.standard_exponential(len(u))
        self.tried, self.accepted = self.tried + len(u), self.accepted + int(accepted.sum())
        return np.where(accepted, proposed, u)

    def _carry(
        self, u: np.ndarray, sd: float, rng: np.random.Generator
    ) -> tuple[np.ndarray, float]:
        """A random walk, reflected at zero. The ratio has the Jacobian Π s(new) / s(old)."""

        def log_density(u: np.ndarray, sd: float, spread: np.ndarray) -> float:
            prior = log_prior(sd**2) - u @ u / (2 * sd**2) + np.log(spread / sd).sum()
            return self._moves.likelihood(self._eta(u)) + prior

        typical, (mean, spread) = self._moves.surrogate.variance, self._law(sd)
        precisions = 1 / (typical + 1 / self._information)
        width = math.sqrt(typical + math.sqrt(2 / (precisions @ precisions))) - math.sqrt(typical)
        z, density = (u - mean) / spread, log_density(u, sd, spread)
        for _ in range(_CARRYING_MOVES):
            new_sd = abs(sd + 2 * min(width, 1.0) * rng.standard_normal())
            mean, spread = self._law(new_sd)
            moved = mean + spread * z
            proposed = log_density(moved, new_sd, spread)
            if proposed - density > -rng.standard_exponential():
                u, sd, density = moved, new_sd, proposed
        return u, sd


def _log_logistic(x: np.ndarray) -> np.ndarray:
    size = np.abs(x)
    return -size - 2 * np.log(1 + np.exp(-size))
