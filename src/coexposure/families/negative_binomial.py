"""A count, with a negative binomial likelihood."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import special

from coexposure.errors import InputError
from coexposure.families.base import Family, Scales
from coexposure.families.links import Log
from coexposure.families.parts import Parameters, Random, part
from coexposure.families.parts.likelihood import Compiled, Evaluation, Likelihood
from coexposure.families.parts.noise import (
    OutcomeNoise,
    Predicted,
    Simulation,
    discrete_spread,
    quantile_residuals,
)
from coexposure.families.parts.parameters import OwnParameters
from coexposure.families.parts.reader import Locate, Reader, Remarks, observed
from coexposure.families.parts.words import Words
from coexposure.families.row_math import softplus
from coexposure.tables.variable import Variable
from coexposure.words import counted

# Less dispersion than this cannot be told from none, and would cost the densities their digits.
_LEAST_DISPERSION = 1e-6
_NODES, _NEWTON_STEPS = 9, 2
# numpy draws from no Poisson distribution with a much larger mean.
_LARGEST_LOG_MEAN = 40.0


class NegativeBinomialLikelihood(Likelihood):
    """With the size r = 1/α, the likelihood is logistic in η − log r, with y + r trials."""

    def log_density(self, y: np.ndarray, eta: np.ndarray, parameters: Parameters) -> np.ndarray:
        size = 1 / parameters["dispersion"]
        return self.log_kernel(y, eta, parameters) - special.betaln(y + 1, size) - np.log(y + size)

    def log_kernel(self, y: np.ndarray, eta: np.ndarray, parameters: Parameters) -> np.ndarray:
        dispersion = parameters["dispersion"]
        log_odds = np.minimum(eta + np.log(dispersion), 700)
        return y * log_odds - (y + 1 / dispersion) * np.log1p(np.exp(log_odds))

    def score(self, y: np.ndarray, eta: np.ndarray, parameters: Parameters) -> np.ndarray:
        dispersion = parameters["dispersion"]
        return y - (y + 1 / dispersion) * special.expit(eta + np.log(dispersion))

    def curvature(self, y: np.ndarray, eta: np.ndarray, parameters: Parameters) -> np.ndarray:
        dispersion = parameters["dispersion"]
        log_odds = eta + np.log(dispersion)
        return (y + 1 / dispersion) * special.expit(log_odds) * special.expit(-log_odds)

    def information(self, y: np.ndarray, eta: np.ndarray, parameters: Parameters) -> np.ndarray:
        return special.expit(eta + np.log(parameters["dispersion"])) / parameters["dispersion"]

    def likelier_parameters(self, at: Evaluation) -> tuple[Parameters, float]:
        """A bounded Newton step in the log of the size."""
        y, eta, parameters, weights = at
        size = 1 / parameters["dispersion"]
        counts, places = np.unique(y, return_inverse=True)
        frequencies, odds = np.bincount(places, weights), eta - math.log(size)
        share = special.expit(odds)
        excess = share - y * (1 - share) / size  # (μ − y) / (size + μ)
        first = frequencies @ (special.digamma(counts + size) - special.digamma(size))
        first = size * (first + weights @ (excess + special.log_expit(-odds)))
        second = frequencies @ (special.polygamma(1, counts + size) - special.polygamma(1, size))
        second = first + size**2 * second + size * weights @ (share - excess * (1 - share))
        step = float(np.clip(-first / second, -1, 1) if second < 0 else np.sign(first))
        # At the upper end the variance is Poisson's, to one part in ten thousand.
        better = min(max(size * math.exp(step), 1e-4), 1e4 * max(float(y.mean()), 1))
        return {"dispersion": 1 / better}, abs(first * math.log(better / size))

    def marginal_log_density(
        self, y: np.ndarray, eta: np.ndarray, parameters: Parameters
    ) -> np.ndarray:
        """The Gauss-Hermite quadrature is adaptive, since a large count's integrand is narrow."""
        if "cluster_sd" not in parameters:
            return self.log_density(y, eta, parameters)
        tau = np.maximum(parameters["cluster_sd"], 1e-8)
        u = (np.log(y + 0.5) - eta) * tau**2 / (tau**2 + parameters["dispersion"] + 1 / (y + 0.5))
        for _ in range(_NEWTON_STEPS):
            precision = self.curvature(y, eta + u, parameters) + tau**-2
            u += ((self.score(y, eta + u, parameters) - u / tau**2) / precision).clip(-1, 1)
        width = (self.curvature(y, eta + u, parameters) + tau**-2) ** -0.5
        at_mode, total = self.log_kernel(y, eta + u, parameters), np.zeros_like(u)
        for node, weight in zip(*np.polynomial.hermite_e.hermegauss(_NODES), strict=True):
            v = u + width * node
            gain = self.log_kernel(y, eta + v, parameters) - at_mode - (v**2 - u**2) / (2 * tau**2)
            total += weight * np.exp(gain + node**2 / 2)
        prior = np.log(width / tau / math.sqrt(2 * math.pi)) - u**2 / (2 * tau**2)
        return self.log_density(y, eta + u, parameters) + prior + np.log(total)

    def is_separated(self, y: np.ndarray, column: np.ndarray) -> bool:
        inside, outside = column[y > 0], column[y == 0]
        if not len(outside) or np.ptp(inside) > 0:
            return False
        return inside[0] >= outside.max() or inside[0] <= outside.min()

    def linearised(self, y: np.ndarray) -> np.ndarray:
        return np.log1p(y)

    def compiled(self, y: np.ndarray, weights: np.ndarray) -> Compiled:
        values, place = np.unique(y, return_inverse=True)
        numbers = np.array([y, weights, *np.zeros((2, len(y)))])
        numbers[2:, : len(values)] = values, np.bincount(place, weights)
        return Compiled(_negative_binomial, numbers)


class NegativeBinomialParameters(OwnParameters):
    drawn: Mapping[str, str] = {"dispersion": "Dispersion α"}

    def named(self, free: np.ndarray) -> dict[str, Any]:
        return {"dispersion": np.exp(2 * free[0])}


class NegativeBinomialNoise(OutcomeNoise):
    simulation = Simulation(0.7, 0.3, 0.4)

    def residuals(
        self, y: np.ndarray, eta: np.ndarray, parameters: Parameters, rng: Random
    ) -> np.ndarray:
        below, up_to = (_at_most(k, eta, parameters) for k in (y - 1, y))
        return quantile_residuals(below, up_to, rng)

    def simulated(self, eta: np.ndarray, normals: np.ndarray, rng: Random) -> dict[str, Any]:
        """A Poisson count, whose mean has a gamma factor with the variance α = 0.25."""
        means = np.exp(eta) * rng.gamma(4.0, 0.25, len(eta))
        return {"y": rng.poisson(np.minimum(means, 1e15))}

    def new_outcome(self, given: Predicted, tail: float) -> np.ndarray:
        """The gamma factors come from the uniform numbers, which leaves less Monte Carlo error."""
        dispersion = given.parameters["dispersion"]
        factor = dispersion * special.gammaincinv(1 / dispersion, given.uniforms)
        log_means = given.eta.T + np.log(np.maximum(factor, 1e-300))
        means = np.exp(np.minimum(log_means, _LARGEST_LOG_MEAN))
        return discrete_spread(np.array([given.generator().poisson(row) for row in means]), tail)


class CountReader(Reader):
    def events(self, y: np.ndarray) -> np.ndarray:
        return observed(y)

    def admits(self, y: np.ndarray) -> np.ndarray:
        counts = observed(y)
        return (counts >= 0) & (counts == np.round(counts))

    def check(self, name: str, y: np.ndarray, locate: Locate) -> Remarks:
        if (wrong := ~self.admits(y)).any():
            first = int(np.argmax(wrong))
            raise InputError(
                f"A count is a whole number from 0, but {name} has "
                f"{counted(int(wrong.sum()), 'other value')} (first {y[first]:g}, in "
                f"{locate(first)}). For a rate, give the count itself, and the log of the time at "
                "risk as the offset (--offset). Declare codes for gaps with na_values "
                "(--na-values)."
            )
        return [], []


class CountWords(Words):
    """With an offset, the count is spoken of as a rate."""

    def __init__(self, family: "CountFamily") -> None:
        super().__init__(family)
        self._own_priors = "The variance was μ + αμ², with a standard exponential prior on √α."
        self._with_offset = f", with the offset {family.offset}" if family.offset else ""
        self._method += self._with_offset
        if family.offset:
            self.model += f" and the offset {family.offset}"
            self.phrases = self.phrases._replace(
                summary_lines=[f"Offset: {family.offset}"],
                offset=f", offset {family.offset}",
                plus_offset=" plus the offset",
            )

    def setting(self, label: str, y: np.ndarray, people: np.ndarray) -> str:
        outcome = self.family.noun + self._with_offset
        return f"The outcome is {outcome}, fitted by {self.family.model_name} regression."

    def subject(self, label: str) -> str:
        return f"the rate of {label}" if self.family.offset else label

    def linked(self, label: str) -> str:
        return f"the log {'rate' if self.family.offset else 'mean'} of {label}"


@dataclass(frozen=True)
class CountFamily(Family):
    """The mean is μ = exp(η), and the variance μ + αμ², where α is the dispersion."""

    offset: str | None = None

    name, noun, model_name, link = "count", "a count", "negative binomial", Log()
    likelihood: ClassVar[Likelihood] = part(NegativeBinomialLikelihood)
    parameters: ClassVar[OwnParameters] = part(NegativeBinomialParameters)
    noise: ClassVar[OutcomeNoise] = part(NegativeBinomialNoise)
    reader = part(CountReader)
    words = part(CountWords)

    def scales(self, outcome: Variable) -> Scales:
        return Scales(("rate_ratio", "link", "percent"), ("count", "link"), "log_rate_ratio")


def _negative_binomial(
    eta: np.ndarray, free: np.ndarray, numbers: np.ndarray, places: Any, work: np.ndarray
) -> float:
    """The free parameter is log √α. √α has a standard exponential prior, which leans to Poisson."""
    y, weights, values, frequencies = numbers[0], numbers[1], numbers[2], numbers[3]
    shift, size, by_row = 2 * free[0], math.exp(-2 * free[0]), work[0]
    if size * _LEAST_DISPERSION > 1:
        return -math.inf
    total = free[0] - math.exp(free[0])
    for k in range(len(values)):
        if frequencies[k] == 0:
            break
        total += frequencies[k] * (math.lgamma(values[k] + size) - math.lgamma(size))
    for i in range(len(eta)):
        log_odds = eta[i] + shift
        by_row[i] = part = weights[i] * (y[i] * log_odds - (y[i] + size) * softplus(log_odds))
        total += part
    return total


def _at_most(k: np.ndarray, eta: np.ndarray, parameters: Parameters) -> np.ndarray:
    """The distribution function, summed over a grid of random intercepts."""
    dispersion, between = parameters["dispersion"], parameters.get("cluster_sd", 0.0)
    grid = np.linspace(-5, 5, 51) if between else np.zeros(1)
    weights, total = np.exp(-(grid**2) / 2), np.zeros(len(k))
    for z, weight in zip(grid, weights / weights.sum(), strict=True):
        success = special.expit(-eta - between * z - np.log(dispersion))
        total += weight * special.betainc(1 / dispersion, np.maximum(k, 0) + 1, success)
    return np.where(k < 0, 0, total)
