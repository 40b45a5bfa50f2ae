"""A family that the package does not have, defined through the seam alone."""

from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from coexposure.errors import InputError
from coexposure.families.base import Family, quantile_residuals
from coexposure.families.links import Log


@dataclass(frozen=True)
class Poisson(Family):
    name, noun, model_name, link = "poisson", "a Poisson count", "Poisson", Log()

    def log_density(self, y, eta, parameters):
        return y * eta - np.exp(eta) - special.gammaln(y + 1)

    def score(self, y, eta, parameters):
        return y - np.exp(eta)

    def curvature(self, y, eta, parameters):
        return np.exp(eta)

    def admits(self, y):
        return (y >= 0) & (y % 1 == 0)

    def check(self, name, y, locate):
        if not self.admits(y).all():
            raise InputError(f"{name} is no count in {locate(np.argmin(self.admits(y)))}.")
        return [], []

    def effect_scales(self, outcome):
        return "rate_ratio", "link"

    def regression_scale(self, outcome):
        return "log_rate_ratio"

    def residuals(self, y, eta, parameters, rng):
        return quantile_residuals(*stats.poisson.cdf([y - 1, y], np.exp(eta)), rng)

    def draw(self, eta, normals, parameters, rng):
        return rng.poisson(np.exp(eta))
