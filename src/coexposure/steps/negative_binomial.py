"""A count, as a normal outcome of Pólya-Gamma precision (Polson, Scott and Windle 2013)."""

import math

import numpy as np
from scipy import special

from coexposure.model.likelihood import count_kernel
from coexposure.runtime.compiled import kernel
from coexposure.steps.family import Family
from coexposure.steps.variates import polya_gamma, slice_step

# Less dispersion than this cannot be told from none, and would cost the densities their digits.
LEAST_DISPERSION = 1e-6


class NegativeBinomial(Family):
    """With the size r = 1/α, the likelihood is logistic in ψ = η − log r, with y + r trials."""

    name = "count"
    has_sigma = False
    moves_response = moves_precision = True

    def __init__(self, y: np.ndarray, weights: np.ndarray | None) -> None:
        super().__init__(y, weights)
        self._powers = np.ones(len(y)) if weights is None else weights
        self._values, place = np.unique(y, return_inverse=True)
        self._frequencies = np.bincount(place, self._powers)

    def log_density(self, eta: np.ndarray, rows: slice | np.ndarray = slice(None)) -> np.ndarray:
        return count_kernel(self.y[rows], eta, self.spread)

    def draw(self, eta: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        self._draw_dispersion(eta, rng)
        size = 1 / self.spread
        precision = np.empty_like(eta)
        _draw_precisions(self._powers * (self.y + size), eta - math.log(size), precision, rng)
        return math.log(size) + self._powers * (self.y - size) / (2 * precision), precision

    def _draw_dispersion(self, eta: np.ndarray, rng: np.random.Generator) -> None:
        """Given η alone. √α has a standard exponential prior, which leans towards Poisson."""

        def log_density(log_root: float) -> float:
            dispersion = math.exp(2 * log_root)
            if dispersion < LEAST_DISPERSION:
                return -math.inf
            size = 1 / dispersion
            ways = special.gammaln(self._values + size) - math.lgamma(size)
            total = self._frequencies @ ways + self.total(count_kernel(self.y, eta, dispersion))
            return total + log_root - math.exp(log_root)

        self.spread = math.exp(2 * slice_step(log_density, math.log(self.spread) / 2, 0.5, rng))


@kernel
def _draw_precisions(
    trials: np.ndarray, log_odds: np.ndarray, out: np.ndarray, rng: np.random.Generator
) -> None:
    for i in range(len(out)):
        # A row of tiny weight can draw a precision that underflows.
        out[i] = max(polya_gamma(trials[i], log_odds[i], rng), 1e-100)
