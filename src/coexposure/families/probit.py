"""A binary outcome, by probit regression."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from coexposure.families.base import Compiled, Likelihood, Parameters, Random, Simulation
from coexposure.families.events import EventFamily
from coexposure.families.links import Probit
from coexposure.families.logistic import LogisticFamily
from coexposure.families.row_math import log_ndtr
from coexposure.tables.variable import Variable


@dataclass(frozen=True)
class ProbitFamily(EventFamily):
    """P(y = 1) = Φ(η)."""

    name, model_name, link = "binary", "probit", Probit()
    simulation = Simulation(-0.7, 0.8, 0.7, {})

    def log_density(self, y: np.ndarray, eta: np.ndarray, parameters: Parameters) -> np.ndarray:
        return special.log_ndtr((2 * y - 1) * eta)

    def score(self, y: np.ndarray, eta: np.ndarray, parameters: Parameters) -> np.ndarray:
        sign = 2 * y - 1
        return sign * _hazard(-sign * eta)

    def curvature(self, y: np.ndarray, eta: np.ndarray, parameters: Parameters) -> np.ndarray:
        slope = self.score(y, eta, parameters)
        return slope * (slope + eta)

    def information(self, y: np.ndarray, eta: np.ndarray, parameters: Parameters) -> np.ndarray:
        return _hazard(eta) * _hazard(-eta)

    def compiled(self, y: np.ndarray, weights: np.ndarray) -> Compiled:
        return Compiled(_probit, np.array([2 * y - 1, weights]))

    def effect_scales(self, outcome: Variable) -> tuple[str, ...]:
        return "risk_difference", "risk_ratio", "odds_ratio", "link"

    def covariate_scale(self, outcome: Variable) -> str:
        return "link"

    def draw(
        self, eta: np.ndarray, normals: np.ndarray, parameters: Parameters, rng: Random
    ) -> np.ndarray:
        return (eta + normals > 0).astype(np.int64)

    @property
    def regression(self) -> Likelihood:
        """Readers expect odds ratios of an ordinary regression."""
        return LogisticFamily()


def _probit(eta: np.ndarray, free: Any, numbers: np.ndarray, places: Any, work: Any) -> float:
    signs, weights, by_row, total = numbers[0], numbers[1], work[0], 0.0
    for i in range(len(eta)):
        by_row[i] = part = weights[i] * log_ndtr(signs[i] * eta[i])
        total += part
    return total


def _hazard(x: np.ndarray) -> np.ndarray:
    """The inverse Mills ratio φ(x) / Φ(−x)."""
    return math.sqrt(2 / math.pi) / special.erfcx(x / math.sqrt(2))
