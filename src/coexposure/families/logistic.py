"""A binary outcome, by logistic regression."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from coexposure.families.base import Scales
from coexposure.families.events import EventFamily, EventLikelihood, EventNoise, EventWords
from coexposure.families.links import Logit
from coexposure.families.parts import Parameters, Random, part
from coexposure.families.parts.likelihood import Compiled
from coexposure.families.parts.noise import Simulation
from coexposure.families.row_math import softplus
from coexposure.tables.variable import Variable

_CASE_CONTROL = (
    "A case-control sample has no risks. If the rows were chosen by their outcome, these risks, "
    "and all that is made from them, reflect the share of cases chosen: only the conditional odds "
    "ratio then holds for the population."
)


class LogisticLikelihood(EventLikelihood):
    def log_density(self, y: np.ndarray, eta: np.ndarray, parameters: Parameters) -> np.ndarray:
        return special.log_expit((2 * y - 1) * eta)

    def score(self, y: np.ndarray, eta: np.ndarray, parameters: Parameters) -> np.ndarray:
        return y - special.expit(eta)

    def curvature(self, y: np.ndarray, eta: np.ndarray, parameters: Parameters) -> np.ndarray:
        risk = special.expit(eta)
        return risk * (1 - risk)

    def compiled(self, y: np.ndarray, weights: np.ndarray) -> Compiled:
        return Compiled(_logistic, np.array([1 - 2 * y, weights]))


class LogisticNoise(EventNoise):
    simulation = Simulation(-1.2, 1.35, 1.2)

    def simulated(self, eta: np.ndarray, normals: np.ndarray, rng: Random) -> dict[str, Any]:
        return {"y": (special.expit(eta) > special.ndtr(-normals)).astype(np.int64)}

    def components(self, parameters: Parameters) -> dict[str, Any]:
        """The standard deviation of the latent logistic noise."""
        return {"residual": np.pi / np.sqrt(3)}


class OddsWords(EventWords):
    def subject(self, label: str) -> str:
        return f"the odds {self._of(label)}"

    def linked(self, label: str) -> str:
        return f"the log odds {self._of(label)}"


@dataclass(frozen=True)
class LogisticFamily(EventFamily):
    """P(y = 1) = 1 / (1 + exp(−η)). Sampling by case status changes only the intercept."""

    name, model_name, link = "logistic", "logistic", Logit()
    likelihood = part(LogisticLikelihood)
    noise = part(LogisticNoise)
    words = part(OddsWords)

    def scales(self, outcome: Variable) -> Scales:
        effects = "conditional_odds_ratio", "risk_difference", "risk_ratio", "odds_ratio", "link"
        predictions = "probability", "link"
        return Scales(effects, predictions, "log_odds_ratio", risk_cautions=[_CASE_CONTROL])


def _logistic(eta: np.ndarray, free: Any, numbers: np.ndarray, places: Any, work: Any) -> float:
    signs, weights, by_row, total = numbers[0], numbers[1], work[0], 0.0
    for i in range(len(eta)):
        by_row[i] = part = -weights[i] * softplus(signs[i] * eta[i])
        total += part
    return total
