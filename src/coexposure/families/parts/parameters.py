"""What a family draws beside the mixture: the intercept, and any parameters of its own."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from coexposure.families.parts import FamilyPart


class OwnParameters(FamilyPart):
    """An intercept, and the positive parameters that `drawn` names."""

    has_intercept = True
    # The prior standard deviations of the intercept, and of a standardised covariate's effect.
    coefficient_priors = 10.0, 2.5

    @property
    def drawn(self) -> Mapping[str, str]:
        """The words for each parameter that the sampler draws, by its name."""
        return {}

    @property
    def labels(self) -> Mapping[str, str]:
        """The words for all parameters, with any that are estimated before the fit."""
        return self.drawn

    def units(self, y: np.ndarray, offset: np.ndarray | None) -> tuple[float, float]:
        """The centre and the scale of η, in which the sampler works."""
        return self.family.link.level(y, offset), 1.0

    def in_units(
        self, y: np.ndarray, offset: np.ndarray, centre: float, scale: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The outcome and the offset for an η that has been standardised."""
        return np.array(y), centre + offset

    def free_start(self, y: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """A first guess at the drawn parameters, on scales without bounds."""
        return np.zeros(len(self.drawn))

    def named(self, free: np.ndarray) -> dict[str, Any]:
        """The drawn parameters by name, from their free values (parameters, ...)."""
        return dict(zip(self.drawn, np.exp(free), strict=True))


class NoIntercept(OwnParameters):
    """The parameters of a likelihood that stays the same when every row's η shifts."""

    has_intercept = False

    def units(self, y: np.ndarray, offset: np.ndarray | None) -> tuple[float, float]:
        return 0.0, 1.0
