"""Contrasts between two values of a covariate, averaged over the rows."""

from typing import NamedTuple

import numpy as np

from coexposure.estimands.effect_draws import EffectDraws
from coexposure.estimands.estimator import Estimator
from coexposure.estimands.levels import Level
from coexposure.estimands.predictor import Predictor
from coexposure.estimands.risks import comparable, mean_risks
from coexposure.estimands.scales import RISK_SCALES
from coexposure.study.sample import Sample
from coexposure.study.values import covariate_of, encoded, with_covariate_at


class CovariateContrast(NamedTuple):
    """A covariate at two values.

    Attributes:
        exposures: The point (1, exposures) at which any risks are taken.
        values: The high and the low, or two categories' codes. If None, each row's rises by one.
        units: What the difference is divided by, for a slope.
    """

    name: str
    exposures: np.ndarray
    values: tuple[float, float] | None = None
    units: float = 1.0

    def draws(self, estimator: Estimator, at: Level | None = None) -> EffectDraws:
        """The one effect, which is not given by a modifier's levels."""
        predictor, scale = estimator.predictor, estimator.response.scale.name
        if scale not in RISK_SCALES:
            return estimator.effect_draws(self._change_in_eta(predictor)[:, None])
        high, low = (comparable(risks, scale) for risks in self._risks(predictor))
        return estimator.effect_draws((high - low) / self.units)

    def _change_in_eta(self, predictor: Predictor) -> np.ndarray:
        """Draws of the mean change in the covariates' part of η."""
        sample, effects = predictor.sample, predictor.draws.covariate_effects
        own = covariate_of(sample, self.name)[1]
        if self._has_added_columns(sample):
            return effects @ (sample.shares @ np.subtract(*self._all_columns(sample))) / self.units
        if self.values is None:
            return effects[:, own[0]]
        return effects[:, own] @ np.subtract(*encoded(sample, self.name, np.array(self.values)))

    def _has_added_columns(self, sample: Sample) -> bool:
        return sample.adjustment is not None and sample.adjustment.involves(self.name)

    def _all_columns(self, sample: Sample) -> list[np.ndarray]:
        """All covariates' columns on each side, with those that the fit added following."""
        column = sample.c[:, covariate_of(sample, self.name)[1][0]]
        sides = self.values or (column + 1, column)
        return [with_covariate_at(sample, self.name, side) for side in sides]

    def _risks(self, predictor: Predictor) -> list[np.ndarray]:
        """Draws (draws, 1) of the average risk on each side. A modifier moves f too."""
        g = predictor.at(self.exposures)
        if self.values:
            return [mean_risks(predictor, g, self.name, value) for value in self.values]
        return [mean_risks(predictor, g, self.name), mean_risks(predictor, g)]
