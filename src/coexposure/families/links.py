"""Link functions: the way between an outcome's mean and the linear predictor η."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np
from scipy import special


class Link(ABC):
    """A link function. `mean_scale` names the scale of the mean, unless that is the scale of η."""

    name: ClassVar[str]
    mean_scale: ClassVar[str | None]
    # Whether the mean is Φ(η), so that normal noise in η only rescales it.
    is_normal: ClassVar[bool] = False

    @abstractmethod
    def mean(self, eta: np.ndarray) -> np.ndarray:
        """The inverse of the link."""

    @abstractmethod
    def marginal(self, eta: np.ndarray, sd: np.ndarray | float) -> np.ndarray:
        """The link of the mean, where that is averaged over normal random intercepts."""

    @abstractmethod
    def level(self, y: np.ndarray, offset: np.ndarray | None) -> float:
        """The intercept that gives the outcome's overall mean."""


class Identity(Link):
    name, mean_scale = "identity", None

    def mean(self, eta: np.ndarray) -> np.ndarray:
        return eta

    def marginal(self, eta: np.ndarray, sd: np.ndarray | float) -> np.ndarray:
        return eta

    def level(self, y: np.ndarray, offset: np.ndarray | None) -> float:
        return float(y.mean())


class Probit(Link):
    name, mean_scale = "probit", "probability"
    is_normal = True

    def mean(self, eta: np.ndarray) -> np.ndarray:
        return special.ndtr(eta).clip(1e-300, 1 - 1e-15)

    def marginal(self, eta: np.ndarray, sd: np.ndarray | float) -> np.ndarray:
        return eta / np.sqrt(1 + sd**2)

    def level(self, y: np.ndarray, offset: np.ndarray | None) -> float:
        return float(special.ndtri(y.mean()))


class Log(Link):
    name, mean_scale = "log", "count"

    def mean(self, eta: np.ndarray) -> np.ndarray:
        return np.exp(eta.clip(-300, 300))

    def marginal(self, eta: np.ndarray, sd: np.ndarray | float) -> np.ndarray:
        return eta + sd**2 / 2

    def level(self, y: np.ndarray, offset: np.ndarray | None) -> float:
        at_risk = np.log(len(y)) if offset is None else special.logsumexp(offset)
        return float(np.log(y.sum()) - at_risk)


class Logit(Link):
    name, mean_scale = "logit", "probability"

    def mean(self, eta: np.ndarray) -> np.ndarray:
        return special.expit(eta).clip(1e-300, 1 - 1e-15)

    def marginal(self, eta: np.ndarray, sd: np.ndarray | float) -> np.ndarray:
        """The trapezoid rule is used on the side where the risk is small and keeps its digits."""
        if not np.any(sd):
            return eta
        risk = sum(w * special.expit(sd * z - np.abs(eta)) for z, w in _normal_rule(sd, 1.2))
        return -np.sign(eta) * special.logit(np.maximum(risk, 1e-300))

    def level(self, y: np.ndarray, offset: np.ndarray | None) -> float:
        return float(special.logit(y.mean()))


class LogHazard(Link):
    """The complementary log-log: η is the log of the hazard that has accumulated."""

    name, mean_scale = "log hazard", "probability"

    def mean(self, eta: np.ndarray) -> np.ndarray:
        return -np.expm1(-np.exp(eta.clip(-600, 3.5)))

    def marginal(self, eta: np.ndarray, sd: np.ndarray | float) -> np.ndarray:
        if not np.any(sd):
            return eta
        risk = sum(w * self.mean(eta + sd * z) for z, w in _normal_rule(sd, 0.8))
        return np.log(-np.log1p(-np.minimum(risk, 1 - 1e-15)))

    def level(self, y: np.ndarray, offset: np.ndarray | None) -> float:
        return float(np.log(-np.log1p(-y.mean())))


def _normal_rule(sd: np.ndarray | float, widest: float) -> list[tuple[float, float]]:
    """The trapezoid rule for a standard normal, whose steps are at most so wide in η."""
    step = float(np.clip(widest / np.max(sd), 0.05, 0.75))
    nodes = step * np.arange(-(7 // step), 7 // step + 1)
    return list(zip(nodes, special.softmax(-(nodes**2) / 2), strict=True))
