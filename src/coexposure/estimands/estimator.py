"""One fit under the user's options: what takes any estimand to its draws, and to its estimates."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cache, cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from coexposure.estimands.debiasing import debiased_predictor, is_debiased
from coexposure.estimands.effect_draws import EffectDraws
from coexposure.estimands.levels import Level, View
from coexposure.estimands.predictor import Predictor, posterior_predictor
from coexposure.estimands.response import Response
from coexposure.estimands.sandwich import Sandwich
from coexposure.posterior.posterior import Posterior
from coexposure.runtime.blas import one_blas_thread
from coexposure.study.sample import Sample

# A difference under this share of the residual standard deviation is rounding.
_ROUNDING = 1e-10

# What gives the draws of some effects, with every row at a modifier's level, or else as it is.
Estimand = Callable[["Estimator", Level | None], EffectDraws]


@dataclass(frozen=True)
class Options:
    """The keywords that every table of effects takes. A new field reaches them all."""

    scale: str | None = None
    level: float = 0.95
    debiased: bool | None = None
    horizon: float | None = None

    @classmethod
    def among(cls, settings: Mapping[str, Any]) -> "Options":
        """The options among a command's settings."""
        return cls(**{f.name: settings[f.name] for f in fields(cls) if f.name in settings})

    def response(self, sample: Sample) -> Response:
        """The response that these ask for. A horizon that the study does not allow is refused."""
        if self.horizon is None:
            return Response(sample, sample.family, self.scale)
        family = sample.family.by(self.horizon, sample.y)
        return Response(sample, family, self.scale, float(self.horizon))


@dataclass(frozen=True, eq=False)
class Estimator:
    """A fit's predictor and response. Each is worked out when it is first needed.

    With `interactions`, debiasing also corrects products of exposures, as their contrasts need.
    """

    posterior: Posterior
    options: Options = Options()
    interactions: bool = False

    @property
    def sample(self) -> Sample:
        return self.posterior.sample

    @cached_property
    def response(self) -> Response:
        response = self.options.response(self.sample)
        if (other := self.posterior.competing) is None:
            return response
        return replace(response, competing=partial(_fitted, other, self.options, self.interactions))

    @property
    def fitted(self) -> Predictor:
        """The fit's own predictor, debiased if the options say so."""
        return _fitted(self.posterior, self.options, self.interactions)

    @property
    def predictor(self) -> Predictor:
        """The predictor of the response, which by a horizon holds the baseline hazard too."""
        return self.response.predictor(self.fitted)

    @property
    def sandwich(self) -> Sandwich | None:
        return self.response.sandwich(self.fitted)

    def on_scale(self, scale: str) -> "Estimator":
        """This estimator, for effects on this scale."""
        return replace(self, options=replace(self.options, scale=scale))

    def on_link(self) -> "Estimator":
        """This estimator, for effects on the scale of the linear predictor."""
        return self.on_scale(self.sample.family.scales(self.sample.outcome).link)

    def effect_draws(
        self, differences: np.ndarray, influence: np.ndarray | None = None
    ) -> EffectDraws:
        """Differences (draws, effects) between two of the response's means, as `EffectDraws`."""
        scale, rounding = self.response.scale, _ROUNDING * self.posterior.draws.sigma[:, None]
        bound = 1.0 if scale.name == "risk_difference" else math.inf
        return EffectDraws(differences, scale, self.sandwich, influence, bound, rounding)

    @one_blas_thread()
    def draws(self, estimand: Estimand, views: Sequence[View]) -> list[EffectDraws]:
        """The estimand's draws in each view. Each level of a modifier is worked out once."""
        effects = cache(partial(estimand, self))
        return [effects(at) - effects(versus) if versus else effects(at) for at, versus in views]

    @one_blas_thread()
    def estimates(self, estimands: Iterable[Estimand], views: Sequence[View]) -> list[pd.DataFrame]:
        """A table for each view, with the rows of each estimand in turn."""
        level = self.options.level
        blocks = [[draws.estimate(level) for draws in self.draws(one, views)] for one in estimands]
        if not blocks:
            none = self.effect_draws(np.empty((len(self.posterior.draws), 0)))
            return [none.estimate(level) for _ in views]
        return [pd.concat(parts, ignore_index=True) for parts in zip(*blocks, strict=True)]


def _fitted(posterior: Posterior, options: Options, interactions: bool) -> Predictor:
    if is_debiased(posterior.model, options.debiased):
        return debiased_predictor(posterior, interactions)
    return posterior_predictor(posterior)
