"""The response: from the link to the scale of an estimate, such as a ratio or a risk by a time."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from coexposure.estimands.horizon import by_times
from coexposure.estimands.levels import Level
from coexposure.estimands.predictor import Predictor
from coexposure.estimands.risks import comparable, risks_holding, risks_of
from coexposure.estimands.sandwich import Sandwich, sandwich_of
from coexposure.estimands.scales import RISK_SCALES, Scale, scale_of
from coexposure.families.base import Family
from coexposure.runtime.memo import memoised
from coexposure.study.sample import Sample


@dataclass(frozen=True)
class Response:
    """The outcome as its own `family` describes it, on the scale `asked` for or the default.

    With a `horizon` it is the risk of the event by that time, which needs the baseline hazard.
    """

    sample: Sample
    family: Family
    asked: str | None
    horizon: float | None = None

    @cached_property
    def scale(self) -> Scale:
        """The scale of effects."""
        return scale_of(self.asked, self.sample.outcome, self.family)

    @cached_property
    def prediction_scale(self) -> Scale:
        """The scale of expected outcomes."""
        return scale_of(self.asked, self.sample.outcome, self.family, change=False)

    def predictor(self, fitted: Predictor) -> Predictor:
        """The predictor of this response, from that of the fit."""
        return fitted if self.horizon is None else _by_time(fitted, self.horizon)[0]

    def sandwich(self, fitted: Predictor) -> Sandwich | None:
        """Any survey's correction, for all the parameters that this response depends on."""
        return sandwich_of(fitted) if self.horizon is None else _by_time(fitted, self.horizon)[1]

    def averages(self, predictor: Predictor, g: np.ndarray, at: Level | None) -> np.ndarray:
        """Draws (draws, points) of means over the rows, whose differences are the scale's effects.

        They are of f, or of the risk, at points that are given by their g of `SplitMixture`. With a
        level `at`, every row is set to it.
        """
        if self.scale.name not in RISK_SCALES:
            split, held = predictor.split, at.modifier if at else None
            g = split.fixing(g, at.modifier, at.value) if at else g
            return g[0] + np.tensordot(split.means[split.owners != held], g[1:], 1)
        if at is None:
            return comparable(risks_of(predictor)(g), self.scale.name)
        modifier = self.sample.modifiers[at.modifier].variable.name
        return comparable(risks_holding(predictor, g, modifier, at.value), self.scale.name)


@memoised
def _by_time(predictor: Predictor, time: float) -> tuple[Predictor, Sandwich | None]:
    return next(by_times(predictor, np.array([time])))
