"""A random intercept u for each cluster, of variance λσ².

Integrating u out of the model score gives a W that depends on λ, and a new W empties the Gram
cache. So u is split in two independent parts. One has the variance λ₀, the nearest point below λ
on a grid, and is integrated out. The small rest is drawn, and taken from the response. That is
exact, mixes nearly as well, and changes W only when λ passes a point of the grid.
"""

import math

import numpy as np

from coexposure.families.variates import slice_step
from coexposure.runtime.compiled import kernel
from coexposure.steps.state import Engine, Stale, State, Step

# From one point of the grid to the next, the variance of a cluster's mean grows by this factor.
_GRID_RATIO = 1.3
# √λ has a half-Student prior, with 3 degrees of freedom and this scale.
PRIOR_SCALE = 2.5


class RandomIntercepts:
    """One chain's intercepts. The rows of a cluster are next to each other."""

    def __init__(self, codes: np.ndarray) -> None:
        self.codes = codes
        self._starts = np.flatnonzero(np.diff(codes, prepend=-1))
        self._sizes = np.bincount(codes).astype(float)
        self._information = self._sizes
        self.ratio = 0.25  # λ
        self.integrated = 0.0  # λ₀
        self.drawn = np.zeros(len(self._starts))  # the part of u that is not integrated out
        self.effects = np.zeros(len(self._starts))  # u

    def sums(self, values: np.ndarray) -> np.ndarray:
        """By cluster, along the last axis."""
        return np.add.reduceat(values, self._starts, axis=-1)

    def split(
        self,
        residual: np.ndarray,
        precision: np.ndarray | None,
        sigma: float,
        rng: np.random.Generator,
    ) -> None:
        """Draw λ with all of u integrated out, then the small part of u.

        With s the sum of a cluster's precisions, and t that of its weighted residuals over σ, the
        cluster adds ½λt² / (1 + λs) − ½ log(1 + λs) to the log density of λ.
        """
        self._information = self._sizes if precision is None else self.sums(precision)
        information = self._information
        totals = self.sums(residual if precision is None else residual * precision)
        squares = (totals / sigma) ** 2

        def log_density(log_root: float) -> float:
            ratio = math.exp(2 * log_root)
            growth = 1 + ratio * information
            total = 0.5 * (ratio * (squares / growth).sum() - np.log(growth).sum())
            return total + log_root - 2 * math.log1p(ratio / (3 * PRIOR_SCALE**2))

        width = 6 / math.sqrt(len(totals))
        self.ratio = math.exp(2 * slice_step(log_density, math.log(self.ratio) / 2, width, rng))
        typical = information.mean()
        point = math.floor(math.log1p(self.ratio * typical) / math.log(_GRID_RATIO))
        self.integrated = min((_GRID_RATIO**point - 1) / typical, self.ratio * (1 - 1e-9))
        shrunk = 1 + self.integrated * information
        rest = self.ratio - self.integrated
        self.drawn = _normal(totals / shrunk, information / shrunk, rest, sigma, rng)

    @property
    def squares(self) -> float:
        """What the drawn part adds to the sum of squares that informs σ²."""
        return float(self.drawn @ self.drawn) / (self.ratio - self.integrated)

    def whitening(self, precision: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """The roots and links of the engine's design."""
        rows = len(self.codes)
        roots, links = np.empty(rows), np.empty((rows, 2))
        precision = np.ones(rows) if precision is None else precision
        _filter(self.codes, precision, self.integrated, roots, links)
        return roots, links

    def join(
        self,
        residual: np.ndarray,
        precision: np.ndarray | None,
        sigma: float,
        rng: np.random.Generator,
    ) -> None:
        """Draw the part of u that was integrated out, and add the other."""
        totals = self.sums(residual if precision is None else residual * precision)
        totals -= self._information * self.drawn
        self.effects = self.drawn + _normal(totals, self._information, self.integrated, sigma, rng)


class SplitIntercepts(Step):
    """Before the sweep: λ, and the part of u that the sweep takes as known."""

    name = "cluster variance"

    def __init__(self, state: State, intercepts: RandomIntercepts) -> None:
        super().__init__(state)
        self.intercepts, state.working.whitening = intercepts, intercepts.whitening

    def update(self, engine: Engine, stale: Stale) -> Stale:
        state, working, intercepts = self.state, self.state.working, self.intercepts
        before, residual = intercepts.integrated, working.response - state.coefficients.fixed
        intercepts.split(residual, working.precision, state.sigma, engine.chain.rng)
        working.removed = intercepts.drawn[intercepts.codes]
        working.informing = len(intercepts.drawn), intercepts.squares
        return Stale.RESPONSE if intercepts.integrated == before else Stale.RESPONSE | Stale.WEIGHTS


class JoinIntercepts(Step):
    """After the sweep: the rest of u, which the other steps take as known."""

    name = "random intercepts"

    def __init__(self, state: State, intercepts: RandomIntercepts) -> None:
        super().__init__(state)
        self.intercepts = intercepts

    def update(self, engine: Engine, stale: Stale) -> Stale:
        state, working, intercepts = self.state, self.state.working, self.intercepts
        residual = working.response - state.coefficients.fixed
        intercepts.join(residual, working.precision, state.sigma, engine.chain.rng)
        state.known = state.plan.offset + intercepts.effects[intercepts.codes]
        state.parameters["cluster_sd"] = state.sigma * intercepts.ratio**0.5
        return Stale.NOTHING


def _normal(
    totals: np.ndarray,
    information: np.ndarray,
    prior: float,
    sigma: float,
    rng: np.random.Generator,
) -> np.ndarray:
    """Intercepts of the prior variance `prior` × σ², given their weighted sums of residuals."""
    variance = prior / (1 + prior * information)
    return variance * totals + sigma * np.sqrt(variance) * rng.standard_normal(len(totals))


@kernel
def _filter(
    codes: np.ndarray, precision: np.ndarray, ratio: float, roots: np.ndarray, links: np.ndarray
) -> None:
    """Kalman's filter for a constant: `variance` is that of u, given the cluster's earlier rows."""
    variance = ratio
    for i in range(len(codes)):
        share = 1 / (1 + variance * precision[i])
        roots[i] = math.sqrt(precision[i] * share)
        if i + 1 < len(codes) and codes[i + 1] == codes[i]:
            links[i, 0], links[i, 1] = share, 1 - share
            variance *= share
        else:
            links[i, 0] = links[i, 1] = 0.0
            variance = ratio
