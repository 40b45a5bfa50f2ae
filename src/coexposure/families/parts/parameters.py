"""What a family draws beside the mixture: the intercept, and any parameters of its own."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from coexposure.errors import InputError
from coexposure.families.parts import FamilyPart, Parameters
from coexposure.tables.variable import Variable

# Gives draws that are costly to find, and that only some families need.
Lazy = Callable[[], np.ndarray]


class OwnParameters(FamilyPart):
    """An intercept, and the positive parameters that `drawn` names."""

    has_intercept = True
    # The prior standard deviations of the intercept, and of a standardised covariate's effect.
    coefficient_priors = 10.0, 2.5
    # The words for each parameter that the sampler draws, by its name.
    drawn: Mapping[str, str] = {}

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

    def admits(self, values: np.ndarray) -> bool:
        """Whether these can be the draws of one of a fit's parameters."""
        return bool((values >= 0).all())

    def watched(self, drawn: Parameters, intercept: np.ndarray, centred: Lazy) -> dict[str, Any]:
        """The draws to diagnose. `centred` gives the intercept with the population's mean of f."""
        return {"intercept": intercept, **drawn}

    def exported(self, intercept: np.ndarray) -> dict[str, np.ndarray]:
        """The draws of any intercept, to stand beside those that are `watched` in an export."""
        return {"intercept": intercept}

    def table_columns(self, components: Sequence[str], scale: str) -> dict[str, list[Any]]:
        """The columns that describe each row of the table of variance components."""
        return {"scale": [name if name in self.labels else scale for name in components]}

    def origin(self, centred: Lazy, average: Lazy) -> np.ndarray:
        """Draws of what a prediction of η is measured from. `average` gives the study's own η."""
        return np.zeros(1)

    def prediction_offset(self, read: Callable[[str], np.ndarray | None]) -> np.ndarray | None:
        """The offset of the rows to predict, whose column is `read` only if it matters."""
        return None if self.family.offset is None else read(self.family.offset)

    def require_predictive(self, outcome: Variable) -> None:
        """Refuse to predict new outcomes where that has no meaning."""

    def fitted_values(self, eta: np.ndarray) -> np.ndarray:
        """The study's η as a figure shows it."""
        return eta


class RelativePredictor(OwnParameters):
    """The parameters of a family whose η alone gives no expected outcome."""

    def require_predictive(self, outcome: Variable) -> None:
        raise InputError(
            f"predictive (--predictive) has no meaning for {self.family.noun}. Leave it out. "
            + self.family.scales(outcome).lacking_risks
        )


class NoIntercept(RelativePredictor):
    """The parameters of a likelihood that stays the same when every row's η shifts."""

    has_intercept = False

    def units(self, y: np.ndarray, offset: np.ndarray | None) -> tuple[float, float]:
        return 0.0, 1.0

    def watched(self, drawn: Parameters, intercept: np.ndarray, centred: Lazy) -> dict[str, Any]:
        return dict(drawn)

    def exported(self, intercept: np.ndarray) -> dict[str, np.ndarray]:
        return {}

    def origin(self, centred: Lazy, average: Lazy) -> np.ndarray:
        return average()

    def prediction_offset(self, read: Callable[[str], np.ndarray | None]) -> None:
        """A ratio of rates does not depend on the time at risk."""

    def fitted_values(self, eta: np.ndarray) -> np.ndarray:
        return eta - eta.mean()
