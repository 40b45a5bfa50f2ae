"""What a family is: its names, its link, its scales, and a part for each of its jobs."""

from collections.abc import Sequence
from itertools import chain
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from coexposure.errors import InputError
from coexposure.families.baselines import Baselines
from coexposure.families.links import Link
from coexposure.families.parts import part
from coexposure.families.parts.further import FurtherColumns
from coexposure.families.parts.likelihood import Likelihood
from coexposure.families.parts.noise import OutcomeNoise, quantile_residuals
from coexposure.families.parts.parameters import OwnParameters
from coexposure.families.parts.reader import Reader
from coexposure.families.parts.words import Words
from coexposure.tables.variable import Variable

__all__ = ["Family", "Scales", "quantile_residuals"]


class Scales(NamedTuple):
    """The names of the scales of one outcome. In each tuple the default comes first."""

    effects: tuple[str, ...]
    predictions: tuple[str, ...]
    regression: str  # of the ordinary regressions' coefficients
    link: str = "link"  # of η
    covariates: str | None = None  # the default for a covariate's effect, if not that of `effects`
    lacking_risks: str = ""  # why it has no risks, and what to do, where they might be expected
    risk_cautions: Sequence[str] = ()  # what a reader must know wherever its risks are given

    @property
    def covariate_default(self) -> str:
        """The default scale of a covariate's effect."""
        return self.covariates or self.effects[0]


class Family:
    """A kind of outcome. A subclass is a frozen dataclass, whose fields are saved with a fit.

    It replaces each part whose defaults do not suit it. A plain family can keep them all, and have
    the methods of `_REQUIRED` itself.

    y is (rows,), or (rows, columns) for an outcome that spans columns, its own coming first.
    """

    name: ClassVar[str]  # as the keyword `family` gives it
    noun: ClassVar[str]  # as in "a binary outcome"
    model_name: ClassVar[str]  # as in "probit regression"
    link: ClassVar[Link]

    likelihood: ClassVar[Likelihood] = part(Likelihood)
    parameters: ClassVar[OwnParameters] = part(OwnParameters)
    noise: ClassVar[OutcomeNoise] = part(OutcomeNoise)
    reader: ClassVar[Reader] = part(Reader)
    further: ClassVar[FurtherColumns] = part(FurtherColumns)
    words: ClassVar[Words] = part(Words)

    # What a 1 stands for, as in "HbA1c > 7", and the column with the log of the time at risk.
    event: str | None = None
    offset: str | None = None
    # The names of an outcome's classes, where y is the position of one among them.
    levels: tuple[str, ...] | None = None
    strata_names: tuple[str, ...] = ()  # of any baseline's strata, by their codes

    def __new__(cls, *fields: Any, **named: Any) -> Self:
        for job, methods in _REQUIRED.items():
            is_default = getattr(cls, job) is getattr(Family, job)
            if is_default and (lacking := [one for one in methods if not hasattr(cls, one)]):
                raise TypeError(f"{cls.__name__} needs {', '.join(lacking)}, or its own {job}.")
        if misplaced := [name for name in _OF_PARTS if hasattr(cls, name)]:
            raise TypeError(
                f"{cls.__name__} has {', '.join(misplaced)}, which only a part is asked for. Move "
                "that to a subclass of the part, and attach it as in likelihood = part(Mine)."
            )
        return super().__new__(cls)

    def scales(self: Any, outcome: Variable) -> Scales:
        """The scales of its effects and predictions."""
        predictions = self.link.mean_scale or "outcome", "link"
        return Scales(self.effect_scales(outcome), predictions, self.regression_scale(outcome))

    def by(self, horizon: Any, y: np.ndarray) -> "Family":
        """The family of having had the event by that time, given the `baselines`."""
        raise InputError(self.words.no_horizon)

    def baselines(self, y: np.ndarray) -> Baselines:
        """What turns η into risks over time, if its further columns say that it `has_baselines`."""
        raise InputError(f"Survival curves need a time to an event, and this is {self.noun}.")


# What each default part takes from the family itself.
_REQUIRED = {
    "likelihood": ("log_density", "score", "curvature"),
    "noise": ("residuals", "draw"),
    "reader": ("admits", "check"),
    "scales": ("effect_scales", "regression_scale"),
}


# What no part takes from the family, so that it would be ignored there.
_OF_PARTS = sorted(
    {name for kind in (Likelihood, OwnParameters, OutcomeNoise, Reader) for name in vars(kind)}
    - {*dir(Family), *chain(*_REQUIRED.values())}
)
