"""A continuous outcome, with normal noise of the standard deviation σ."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from coexposure.errors import InputError
from coexposure.families.base import Family, Scales
from coexposure.families.links import Identity
from coexposure.families.parts import Parameters, Random, part
from coexposure.families.parts.likelihood import Likelihood
from coexposure.families.parts.noise import OutcomeNoise, Simulation
from coexposure.families.parts.parameters import Lazy, OwnParameters
from coexposure.families.parts.reader import Locate, Reader, Remarks
from coexposure.families.parts.words import Phrases, ResidualWords, Words
from coexposure.tables.variable import EXTREME, Variable

_FEW_VALUES = 10
# So many people a row could not all have one value of a continuous outcome.
_LARGE_GROUP = 10


class NormalLikelihood(Likelihood):
    estimation = "least squares"

    def log_density(self, y: np.ndarray, eta: np.ndarray, parameters: Parameters) -> np.ndarray:
        sigma = parameters["sigma"]
        return -0.5 * ((y - eta) / sigma) ** 2 - np.log(sigma) - 0.5 * math.log(2 * math.pi)

    def score(self, y: np.ndarray, eta: np.ndarray, parameters: Parameters) -> np.ndarray:
        return (y - eta) / parameters["sigma"] ** 2

    def curvature(self, y: np.ndarray, eta: np.ndarray, parameters: Parameters) -> np.ndarray:
        return np.ones_like(eta) / parameters["sigma"] ** 2

    def marginal_log_density(
        self, y: np.ndarray, eta: np.ndarray, parameters: Parameters
    ) -> np.ndarray:
        # In place, since the fixed model computes this for each of its candidates.
        variance = _total_sd(parameters) ** 2
        eta -= y
        np.square(eta, out=eta)
        eta *= -0.5 / variance
        eta -= 0.5 * np.log(2 * math.pi * variance)
        return eta


class NormalParameters(OwnParameters):
    coefficient_priors = math.inf, math.inf
    drawn: Mapping[str, str] = {"sigma": "Residual standard deviation"}

    def units(self, y: np.ndarray, offset: np.ndarray | None) -> tuple[float, float]:
        return self.family.link.level(y, offset), float(y.std(ddof=1))

    def in_units(
        self, y: np.ndarray, offset: np.ndarray, centre: float, scale: float
    ) -> tuple[np.ndarray, np.ndarray]:
        return (y - centre) / scale, offset

    def watched(self, drawn: Parameters, intercept: np.ndarray, centred: Lazy) -> dict[str, Any]:
        return dict(drawn)


class NormalNoise(OutcomeNoise):
    has_sigma = True
    least_dispersion, safe_step = 1e-12, math.inf
    simulation = Simulation(0.0, None, 1.0)

    def residuals(
        self, y: np.ndarray, eta: np.ndarray, parameters: Parameters, rng: Random
    ) -> np.ndarray:
        return (y - eta) / _total_sd(parameters)

    def simulated(self, eta: np.ndarray, normals: np.ndarray, rng: Random) -> dict[str, Any]:
        return {"y": eta + normals}

    def components(self, parameters: Parameters) -> dict[str, Any]:
        return {"residual": parameters["sigma"]}

    def deviance_gain(self, explained: Any, total: Any, rows: float, least: float) -> Any:
        return profiled_gain(explained, total, rows, least)


class ContinuousReader(Reader):
    extreme = EXTREME
    role = 'an outcome without family="binary"'

    def admits(self, y: np.ndarray) -> np.ndarray:
        return np.isfinite(y)

    def check(self, name: str, y: np.ndarray, locate: Locate) -> Remarks:
        return [], []

    def tally(self, name: str, y: np.ndarray, people: np.ndarray, locate: Locate) -> Remarks:
        if ((y > y.min()) & (y < y.max())).any():
            if (y % 1).any() or len(values := np.unique(y)) > min(_FEW_VALUES, people.sum() / 3):
                return [], []
            return [], [
                f"{name} has only {len(values)} different values, all whole numbers, but is fitted "
                "as a continuous outcome. If they are codes for categories, the effects mean "
                "nothing: compare two with where (--where) and Binary(event=...) (--event). For "
                'ordered levels give family="ordinal" (--family ordinal), and for a count '
                'family="count" (--family count).'
            ]
        return [], [
            f"{name} has only two values, but is fitted as a continuous outcome. For risk "
            'differences and odds ratios, give family="binary" (--family binary).'
        ]

    def refuse_log(self, name: str) -> None:
        """An amount may be logged."""

    def refuse_determined(self, name: str) -> None:
        raise InputError(
            f"The covariates determine the outcome {name} exactly, so nothing is left for the "
            "exposures to explain. Remove the covariate that repeats it."
        )

    def frequency_warnings(self, name: str, people: np.ndarray, *columns: np.ndarray) -> list[str]:
        """A warning if the outcome looks like its groups' means."""
        if people.sum() < _LARGE_GROUP * len(people):
            return []
        if len(np.unique(np.hstack(columns), axis=0)) < len(people):
            return []
        return [
            f"People with the same exposures and covariates never differ in {name}. If it "
            "holds groups' means, frequency does not suit it: their spread within groups is "
            "missing, so the evidence is far overstated. Give each person's own outcome, or leave "
            "frequency (--frequency) out."
        ]


class ContinuousWords(Words):
    def __init__(self, family: Family) -> None:
        super().__init__(family)
        self.model = "regression with normal errors"
        self.residuals = ResidualWords(
            misfit="The model assumes normal noise of one spread, so its intervals and "
            "probabilities may be off. Consider another scale for the outcome.",
            noun="residuals",
            axis="Standardised residual",
            wild="lies over {:g} standard deviations from its fitted value",
            caption="",
            methods=(),
            fixed_by_link="",
        )
        self.phrases = Phrases(
            kind="",
            keywords=(),
            unit=" residual standard deviations",
            largest_size="2 residual standard deviations",
            outdated_least_size="2",
        )

    def regression(self, outcome: Variable) -> str:
        return "least squares"

    def setting(self, label: str, y: np.ndarray, people: np.ndarray) -> str:
        return ""

    def priors(self, covariates: bool) -> str:
        flat = "and covariate effects had flat priors" if covariates else "had a flat prior"
        return (
            f"The intercept {flat}, and the residual variance of the standardised outcome an "
            "inverse-gamma(0.001, 0.001) prior."
        )

    def linked(self, label: str) -> str:
        return label


@dataclass(frozen=True)
class GaussianFamily(Family):
    """The engine's own likelihood, so it needs no surrogate."""

    name, noun, model_name, link = "gaussian", "a Gaussian outcome", "normal", Identity()
    likelihood = part(NormalLikelihood)
    parameters = part(NormalParameters)
    noise = part(NormalNoise)
    reader = part(ContinuousReader)
    words = part(ContinuousWords)

    def scales(self, outcome: Variable) -> Scales:
        if outcome.log:
            return Scales(("log", "percent"), ("log", "outcome"), "log", link="log")
        return Scales(("outcome",), ("outcome",), "outcome", link="outcome")


def _total_sd(parameters: Parameters) -> Any:
    return np.hypot(parameters["sigma"], parameters.get("cluster_sd", 0.0))


def profiled_gain(explained: Any, total: Any, rows: float, least: float) -> Any:
    """The `deviance_gain` of normal noise, with σ profiled out."""
    return -rows * np.log(np.maximum(1 - explained / total, least))
