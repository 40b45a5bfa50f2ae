"""A continuous outcome's random intercept u for each cluster, of variance λσ².

Integrating u out of the model score gives a W that depends on λ, and a new W empties the Gram
cache. So u is split in two independent parts. One has the variance λ₀, the nearest point below λ
on a grid, and is integrated out. The small rest is drawn, and taken from the response. That is
exact, mixes nearly as well, and changes W only when λ passes a point of the grid.
"""

import math

import numpy as np

from coexposure.designs.random_effects import PRIOR_SCALE
from coexposure.engine.design import VARIANCE_PRIOR
from coexposure.steps.projection import Weighting
from coexposure.steps.state import Engine, Stale, State, Step
from coexposure.steps.sweep import Sweep
from coexposure.steps.variates import slice_step

# From one point of the grid to the next, the variance of a cluster's mean grows by this factor.
_GRID_RATIO = 1.3
# Beyond this λ × a cluster's rows, W is singular but for rounding. A first step could go so far.
_LARGEST = 1e12


def log_prior(ratio: float) -> float:
    """The log prior density of √λ, at this λ."""
    return -2 * math.log1p(ratio / (3 * PRIOR_SCALE**2))


class SplitIntercepts(Step):
    """The step before the sweep: it draws λ given neither σ nor u, then σ and u's small part.

    With s the sum of a cluster's precisions, and t that of its weighted residuals, the cluster adds
    −½ log(1 + λs) to the log density of λ, and takes λt² / (1 + λs) from the sum of squares. Given
    σ, λ could hardly move where most clusters have one row, since the data then fix σ²(1 + λ).
    """

    name = "cluster variance"

    def __init__(self, state: State, sweep: Sweep) -> None:
        super().__init__(state)
        self._clusters, self._sweep, self._powers = state.plan.clusters, sweep, state.plan.powers
        self.information = self._clusters.sums(self._powers)
        self.ratio, self.integrated = 0.25, -1.0  # λ and λ₀
        self.drawn = np.zeros(len(self.information))  # the part of u that is not integrated out
        # The number of the present coefficients, and their squares over their prior variances.
        self.coefficients = len(state.plan.prior_precision), 0.0

    def residuals(self) -> tuple[np.ndarray, float]:
        """Each cluster's weighted total of them, and their weighted sum of squares."""
        plan = self.state.plan
        residuals = plan.y - plan.offset - self.state.fixed()
        weighted = residuals * self._powers
        return self._clusters.sums(weighted), float(residuals @ weighted)

    def update(self, engine: Engine, stale: Stale) -> Stale:
        if reweighed := self._powers is not self.state.powers:
            self._powers = self.state.powers
            self.information = self._clusters.sums(self._powers)
        information, rng, sweep = self.information, engine.chain.rng, self._sweep
        (totals, squares), (count, prior_squares) = self.residuals(), self.coefficients
        shape, squared = VARIANCE_PRIOR + (sweep.df + count) / 2, totals**2
        largest = information.max()

        def rate(ratio: float) -> float:
            left = squares - ratio * (squared / (1 + ratio * information)).sum()
            return VARIANCE_PRIOR + (max(left, 0.0) + prior_squares) / 2

        def log_density(log_root: float) -> float:
            if (ratio := math.exp(2 * log_root)) * largest > _LARGEST:
                return -math.inf
            total = -shape * math.log(rate(ratio)) - np.log1p(ratio * information).sum() / 2
            return total + log_root + log_prior(ratio)

        width = 6 / math.sqrt(max(min(len(totals), len(self._powers) - len(totals)), 4))
        self.ratio = math.exp(2 * slice_step(log_density, math.log(self.ratio) / 2, width, rng))
        sigma = math.sqrt(rate(self.ratio) / rng.standard_gamma(shape))
        typical, before = information.mean(), self.integrated
        point = math.floor(math.log1p(self.ratio * typical) / math.log(_GRID_RATIO))
        self.integrated = min((_GRID_RATIO**point - 1) / typical, self.ratio * (1 - 1e-9))
        shrunk, rest = 1 + self.integrated * information, self.ratio - self.integrated
        self.drawn = _normal(totals / shrunk, information / shrunk, rest, sigma, rng)
        sweep.removed = self.drawn[self._clusters.codes]
        sweep.informing = len(self.drawn), float(self.drawn @ self.drawn) / rest
        if self.integrated == before and not reweighed:
            return Stale.RESPONSE
        self.state.weighting = Weighting(self._powers, self._clusters, self.integrated)
        return Stale.RESPONSE | Stale.WEIGHTS


class JoinIntercepts(Step):
    """The step after the sweep: it draws the rest of u, which the other steps take as known."""

    name = "random intercepts"

    def __init__(self, state: State, split: SplitIntercepts) -> None:
        super().__init__(state)
        self._split = split

    def update(self, engine: Engine, stale: Stale) -> Stale:
        state, split = self.state, self._split
        totals = split.residuals()[0] - split.information * split.drawn
        rest = _normal(totals, split.information, split.integrated, state.sigma, engine.chain.rng)
        state.intercepts = split.drawn + rest
        state.parameters["cluster_sd"] = state.sigma * split.ratio**0.5
        _, entries, effects = state.coefficients
        factor = engine.workspace.sampler["factor"]
        drawn, means, variances = (
            factor[name][: len(entries)] for name in ("work", "means", "variances")
        )
        squares = ((drawn - means) ** 2 / variances).sum() + state.plan.prior_precision @ effects**2
        split.coefficients = len(entries) + len(effects), squares
        return Stale.NOTHING


def _normal(
    totals: np.ndarray,
    information: np.ndarray,
    prior: float,
    sigma: float,
    rng: np.random.Generator,
) -> np.ndarray:
    """Draw intercepts of prior variance `prior` × σ², given their weighted sums of residuals."""
    variance = prior / (1 + prior * information)
    return variance * totals + sigma * np.sqrt(variance) * rng.standard_normal(len(totals))
