"""Contrasts between two values of a covariate, averaged over the rows."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from coexposure.estimands.effect_draws import EffectDraws
from coexposure.estimands.estimator import Estimator
from coexposure.estimands.levels import Level, modifier_named
from coexposure.estimands.predictor import Predictor
from coexposure.estimands.risks import Risks, comparable, risks_of
from coexposure.estimands.scales import RISK_SCALES
from coexposure.study.sample import Sample
from coexposure.study.values import with_covariate_at


class CovariateContrast(NamedTuple):
    """A covariate at two values. Without `low`, each row's value rises by one.

    Attributes:
        own: The places of the covariate's own columns.
        exposures: The point (1, exposures) at which any risks are taken.
        high, low: Its own columns at the two values.
        values: Those two values, or the codes of two categories.
        units: What the difference is divided by, for a slope.
    """

    name: str
    own: list[int]
    exposures: np.ndarray
    high: np.ndarray
    low: np.ndarray | None = None
    values: tuple[float, float] = (1.0, 0.0)
    units: float = 1.0

    def draws(self, estimator: Estimator, at: Level | None = None) -> EffectDraws:
        """The one effect, which is not given by a modifier's levels."""
        predictor, scale = estimator.predictor, estimator.response.scale.name
        if scale in RISK_SCALES:
            first, second = (comparable(risks, scale) for risks in self._risks(predictor))
            return estimator.effect_draws((first - second) / self.units)
        sample, effects = predictor.sample, predictor.draws.covariate_effects
        if self._has_added_columns(sample):
            change = (
                effects @ (sample.shares @ np.subtract(*self._all_columns(sample))) / self.units
            )
        else:
            change = effects[:, self.own] @ (
                self.high if self.low is None else self.high - self.low
            )
        return estimator.effect_draws(change[:, None])

    def _has_added_columns(self, sample: Sample) -> bool:
        return sample.adjustment is not None and sample.adjustment.involves(self.name)

    def _all_columns(self, sample: Sample) -> list[np.ndarray]:
        """All covariates' columns on each side, with those that the fit added following."""
        values = sample.c[:, self.own[0]]
        sides = (values + 1, values) if self.low is None else self.values
        return [with_covariate_at(sample, self.name, side) for side in sides]

    def _risks(self, predictor: Predictor) -> tuple[np.ndarray, np.ndarray]:
        """Draws (draws, 1) of the average risk on each side. A modifier moves f too."""
        sample, split = predictor.sample, predictor.split
        g, k = split(self.exposures), modifier_named(sample, self.name)

        def held_at(columns: np.ndarray, value: float) -> np.ndarray:
            risks = risks_of(predictor, self.name, value)
            return risks(g if k is None else split.fixing(g, k, value), risks.shift(columns))

        if self.low is not None:
            return held_at(self.high, self.values[0]), held_at(self.low, self.values[1])
        raised = predictor if k is None else _one_higher(predictor, k)
        if self._has_added_columns(sample):
            higher = Risks(raised, c=self._all_columns(sample)[0])(g)
        else:
            higher = risks_of(raised)(g, predictor.draws.covariate_effects[:, self.own] @ self.high)
        return higher, risks_of(predictor)(g)


def _one_higher(predictor: Predictor, modifier: int) -> Predictor:
    """The predictor with each row's modifier raised by one, in f alone."""
    m = np.array(predictor.sample.m)
    m[:, modifier] += 1
    return replace(predictor, sample=replace(predictor.sample, m=m))
