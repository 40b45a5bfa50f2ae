"""Contrasts between two profiles of the exposures, each of which is given to every row."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from coexposure.estimands.effect_draws import EffectDraws
from coexposure.estimands.estimator import Estimator
from coexposure.estimands.levels import Level, View
from coexposure.estimands.predictor import Predictor
from coexposure.runtime.memo import memoised
from coexposure.study.inputs import Deviations

# Numbers in one block of draws × points.
_BLOCK = 1_000_000


@dataclass(frozen=True, eq=False)
class Contrast:
    """Moves from `low` to `high`, each (moves, exposures) on the model's scale.

    `low` may be a single point (1, exposures), from which every move starts. A lagged exposure has
    the times that are typical of its value, unless `deviations` has, for the highs and then for the
    lows, how far each lies from that.
    """

    high: np.ndarray
    low: np.ndarray
    deviations: tuple[Deviations, Deviations] = ({}, {})

    def draws(self, estimator: Estimator, at: Level | None = None) -> EffectDraws:
        """The effect of each move, averaged over the rows, with all of them `at` any level."""
        predictor, count = estimator.predictor, len(self.high)
        means = estimator.response.averages(predictor, _split_at(self, predictor), at)
        return estimator.effect_draws(means[:, :count] - means[:, count:]).without_rounding()

    def estimates(
        self, estimator: Estimator, views: Sequence[View] = (View(),)
    ) -> list[pd.DataFrame]:
        """A table for each view, with a row for each move. However many, they fit in memory."""
        return estimator.estimates((block.draws for block in self.blocks(estimator)), views)

    def blocks(self, estimator: Estimator) -> Iterator["Contrast"]:
        """The moves in parts whose draws stay small."""
        predictor = estimator.predictor
        step = max(1, _BLOCK // len(predictor.draws) // (1 + len(predictor.split.owners)))
        for start in range(0, len(self.high), step):
            part = slice(start, start + step)
            own = slice(None) if len(self.low) == 1 else part
            sides = zip(self.deviations, (part, own), strict=True)
            high, low = ({j: d[rows] for j, d in side.items()} for side, rows in sides)
            yield Contrast(self.high[part], self.low[own], (high, low))


@memoised
def _split_at(contrast: Contrast, predictor: Predictor) -> np.ndarray:
    """The g of `SplitMixture` at the highs and then the lows, which serves for every level."""
    high, low = contrast.deviations
    deviations = {j: np.vstack([high[j], low[j]]) for j in high}
    return predictor.at(np.vstack([contrast.high, contrast.low]), deviations)
