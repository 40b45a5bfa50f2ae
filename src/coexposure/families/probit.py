"""A binary outcome, by probit regression."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from coexposure.families.base import Scales
from coexposure.families.events import EventFamily, EventLikelihood, EventNoise
from coexposure.families.links import Probit
from coexposure.families.logistic import LogisticFamily
from coexposure.families.parts import Parameters, Random, part
from coexposure.families.parts.likelihood import Compiled, Evaluation, Likelihood
from coexposure.families.parts.noise import Simulation
from coexposure.families.quadratic import Diagonal
from coexposure.families.row_math import REACH, log_ndtr, near_log_ndtr
from coexposure.tables.variable import Variable


class ProbitLikelihood(EventLikelihood):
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

    def derivatives(self, at: Evaluation) -> Diagonal:
        """The curvature follows from the score, which is costly."""
        slope = self.score(*at.unweighted)
        return Diagonal(at.weights * slope, at.weights * slope * (slope + at.eta))

    def compiled(self, y: np.ndarray, weights: np.ndarray) -> Compiled:
        return Compiled(_probit, np.array([2 * y - 1, weights]))

    @property
    def of_regressions(self) -> Likelihood:
        """Readers expect odds ratios of an ordinary regression."""
        return LogisticFamily().likelihood


class ProbitNoise(EventNoise):
    separating_spread = EventNoise.separating_spread / 1.7  # A logit is about 1.7 probits.
    simulation = Simulation(-0.7, 0.8, 0.7)

    def simulated(self, eta: np.ndarray, normals: np.ndarray, rng: Random) -> dict[str, Any]:
        return {"y": (eta + normals > 0).astype(np.int64)}


@dataclass(frozen=True)
class ProbitFamily(EventFamily):
    """The probit model, in which P(y = 1) = Φ(η)."""

    name, model_name, link = "binary", "probit", Probit()
    likelihood = part(ProbitLikelihood)
    noise = part(ProbitNoise)

    def scales(self, outcome: Variable) -> Scales:
        effects = "risk_difference", "risk_ratio", "odds_ratio", "link"
        return Scales(effects, ("probability", "link"), "log_odds_ratio", covariates="link")


def _probit(eta: np.ndarray, free: Any, numbers: np.ndarray, places: Any, work: Any) -> float:
    signs, weights, by_row, total = numbers[0], numbers[1], work[0], 0.0
    is_near = True
    for i in range(len(eta)):
        is_near &= abs(eta[i]) < REACH
    if is_near:
        for i in range(len(eta)):
            by_row[i] = part = weights[i] * near_log_ndtr(signs[i] * eta[i])
            total += part
        return total
    for i in range(len(eta)):
        by_row[i] = part = weights[i] * log_ndtr(signs[i] * eta[i])
        total += part
    return total


def _hazard(x: np.ndarray) -> np.ndarray:
    """The inverse Mills ratio φ(x) / Φ(−x)."""
    return math.sqrt(2 / math.pi) / special.erfcx(x / math.sqrt(2))
