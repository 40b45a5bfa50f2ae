"""The response: from the link to the scale of an estimate, such as a ratio or a risk by a time."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from coexposure.estimands.horizon import by_times
from coexposure.estimands.levels import Level
from coexposure.estimands.predictor import Predictor
from coexposure.estimands.risks import comparable, mean_risks
from coexposure.estimands.sandwich import Sandwich, sandwich_of
from coexposure.estimands.scales import RISK_SCALES, Scale, plain_name, scale_of
from coexposure.families.base import Family
from coexposure.runtime.memo import memoised
from coexposure.study.sample import Sample


@dataclass(frozen=True)
class Response:
    """The outcome as its own `family` describes it, on the scale `asked` for or the default.

    With a `horizon` it is the risk of the event by that time, which needs the baseline hazard, and
    the predictor of any `competing` events.
    """

    sample: Sample
    family: Family
    asked: str | None
    horizon: float | None = None
    competing: Callable[[], Predictor | None] = lambda: None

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
        return fitted if self.horizon is None else self._by_horizon(fitted)[0]

    def sandwich(self, fitted: Predictor) -> Sandwich | None:
        """Any survey's correction, for all the parameters that this response depends on."""
        return sandwich_of(fitted) if self.horizon is None else self._by_horizon(fitted)[1]

    def _by_horizon(self, fitted: Predictor) -> tuple[Predictor, Sandwich | None]:
        """Effects on the hazard, which a horizon allows too, do not involve competing events."""
        scales = self.family.scales(self.sample.outcome)
        of_risks = self.asked is None or plain_name(self.asked) in (
            *scales.predictions,
            *RISK_SCALES,
        )
        return _by_time(fitted, self.horizon, self.competing() if of_risks else None)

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
            return comparable(mean_risks(predictor, g), self.scale.name)
        modifier = self.sample.modifiers[at.modifier].variable.name
        return comparable(mean_risks(predictor, g, modifier, at.value), self.scale.name)


@memoised
def _by_time(
    predictor: Predictor, time: float | None, competing: Predictor | None
) -> tuple[Predictor, Sandwich | None]:
    return next(by_times(predictor, np.array([time]), competing))
