"""Simulated studies with known true terms. Data set k depends only on the scenario and k."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from coexposure.simulation import scenarios as paper

Terms = tuple[tuple[str, ...], ...]

COVARIATE_EFFECTS = (0.4, -0.3, 0.2)


@dataclass(frozen=True)
class Scenario:
    """`draw` takes a seed and returns a frame like `simulate`'s. `terms` includes all subsets."""

    description: str
    n: int
    terms: Terms
    covariate_effects: tuple[float, ...]
    draw: Callable[[int], pd.DataFrame]


@dataclass(frozen=True)
class Dataset:
    """One simulated study and its truth."""

    frame: pd.DataFrame
    terms: Terms
    covariate_effects: tuple[float, ...]

    @property
    def exposures(self) -> list[str]:
        return [name for name in self.frame if name.startswith("x")]

    @property
    def covariates(self) -> list[str]:
        return [name for name in self.frame if name.startswith("c")]


def dataset(name: str, k: int) -> Dataset:
    """Data set k of a scenario."""
    scenario = SCENARIOS[name]
    seed = (zlib.crc32(name.encode()) << 32) + k
    return Dataset(scenario.draw(seed), scenario.terms, scenario.covariate_effects)


def _published(name: str) -> Scenario:
    design = paper.SCENARIOS[name]
    return Scenario(
        design.description,
        design.n,
        design.terms,
        design.covariate_effects,
        lambda seed: paper.simulate(name, seed=seed),
    )


def _scenario(
    description: str,
    terms: str,
    mixture: Callable[[pd.DataFrame], pd.Series],
    *,
    n: int = 200,
    p: int = 10,
    correlation: float = 0.5,
    skewed: bool = False,
    heavy_tails: bool = False,
) -> Scenario:
    """Equally correlated standard normal exposures, three covariates and noise of variance 1.

    The covariates carry a fifth of the factor that the exposures share, so they confound.
    `terms` reads "1 2 1:2" for two main effects and their pair.
    """

    def draw(seed: int) -> pd.DataFrame:
        rng = np.random.default_rng(seed)
        c = rng.standard_normal((n, len(COVARIATE_EFFECTS)))
        factor = np.sqrt(0.2) * c.sum(axis=1) / np.sqrt(c.shape[1])
        factor += np.sqrt(0.8) * rng.standard_normal(n)
        x = np.sqrt(1 - correlation) * rng.standard_normal((n, p))
        x += np.sqrt(correlation) * factor[:, None]
        exposures = pd.DataFrame(np.exp(x) if skewed else x, columns=_names("x", p))
        noise = rng.standard_t(3, n) / np.sqrt(3) if heavy_tails else rng.standard_normal(n)
        f = mixture(exposures).rename("true_f")
        y = (f + c @ np.array(COVARIATE_EFFECTS) + noise).rename("y")
        covariates = pd.DataFrame(c, columns=_names("c", c.shape[1]))
        return pd.concat([y, exposures, covariates, f], axis=1)

    true_terms = tuple(tuple(f"x{j}" for j in term.split(":")) for term in terms.split())
    return Scenario(description, n, true_terms, COVARIATE_EFFECTS, draw)


def _linear(description: str, slopes: list[float]) -> Scenario:
    terms = " ".join(str(j + 1) for j, slope in enumerate(slopes) if slope)
    return _scenario(description, terms, partial(pd.DataFrame.dot, other=slopes), p=len(slopes))


def _names(letter: str, count: int) -> list[str]:
    return [f"{letter}{j + 1}" for j in range(count)]


SCENARIOS = {
    "polynomial": _published("polynomial"),
    "additive": _published("additive"),
    "many_small": _linear("all 10 correlated exposures have a slope of 0.1", [0.1] * 10),
    "noise": _linear("no exposure has an effect", [0.0] * 10),
    "many_mixed": _linear("all 10 exposures have a slope of 0.15 or -0.15", [0.15, -0.15] * 5),
    "many_half": _linear("6 of 12 exposures have a slope of 0.15", [0.15, 0.0] * 6),
    "threshold": _scenario(
        "a step, a hockey stick, and a pair that acts only when both are high",
        "1 2 3 4 3:4",
        lambda x: (x.x1 > 0.5) + 1.2 * (x.x2 - 0.3).clip(0) + 1.5 * ((x.x3 > 0) & (x.x4 > 0)),
    ),
    "saturation": _scenario(
        "two effects that level off, and two exposures that share one ceiling",
        "1 2 3 4 3:4",
        lambda x: (
            0.8 * np.tanh(2 * x.x1)
            - 1.5 / (1 + np.exp(-2 * (x.x2 + 0.5)))
            + 3 / (1 + np.exp(-1.5 * (x.x3 + x.x4 + 1)))
        ),
    ),
    "skewed": _scenario(
        "log-normal exposures, analysed without a log",
        "1 2 3 4 3:4",
        lambda x: 0.6 * np.log(x.x1) + 0.2 * x.x2 + 0.5 * np.log(x.x3) * np.log(x.x4),
        skewed=True,
    ),
    "correlated": _scenario(
        "exposures correlated 0.9",
        "1 2 3 4 3:4",
        lambda x: 0.8 * x.x1 - 0.9 * np.sin(1.5 * x.x2) + 0.5 * x.x3 * x.x4,
        correlation=0.9,
    ),
    "two_pairs": _scenario(
        "one exposure in two pairs",
        "1 2 3 1:2 1:3",
        lambda x: 0.4 * x.x1 + 0.6 * x.x1 * x.x2 - 0.9 * x.x1 * np.tanh(x.x3),
    ),
    "heavy_tails": _scenario(
        "noise from Student's t with 3 degrees of freedom",
        "1 2 3 4 3:4",
        lambda x: 0.5 * x.x1 + 0.35 * x.x2**2 + 0.5 * x.x3 * x.x4,
        heavy_tails=True,
    ),
    "n_100": _scenario(
        "a small study",
        "1 2 3 2:3",
        lambda x: 0.9 * np.sin(1.2 * x.x1) + 0.4 * x.x2 + 0.6 * x.x2 * x.x3,
        n=100,
    ),
    "n_5000": _scenario(
        "20 exposures, with a narrow bump, a weak slope, a smooth pair and a weak pair",
        "1 2 3 4 5 6 3:4 5:6",
        lambda x: (
            0.7 * np.exp(-2 * (x.x1 - 0.5) ** 2)
            + 0.08 * x.x2
            + 0.4 * np.sin(x.x3 + x.x4)
            + 0.1 * x.x5 * x.x6
        ),
        n=5_000,
        p=20,
    ),
    "confounded": _published("confounded"),
    "large": _published("large"),
}
