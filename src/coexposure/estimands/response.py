"""The response: from the link to the scale of an estimate, such as a ratio or a risk by a time."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from coexposure.errors import warn
from coexposure.estimands.effect_draws import NUMBERS
from coexposure.estimands.horizon import baselines_of, by_times, with_strata
from coexposure.estimands.levels import Level
from coexposure.estimands.predictor import Predictor
from coexposure.estimands.risks import comparable, risks_holding, risks_of
from coexposure.estimands.sandwich import Sandwich, sandwich_of
from coexposure.estimands.scales import RISK_SCALES, Scale, scale_of
from coexposure.families.base import Family
from coexposure.runtime.memo import memoised
from coexposure.study.new_rows import encode_strata
from coexposure.study.sample import Sample
from coexposure.words import counted, listed


@dataclass(frozen=True)
class Response:
    """The outcome as its own `family` describes it, on the scale `asked` for or the default."""

    sample: Sample
    family: Family
    asked: str | None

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
        return fitted

    def sandwich(self, fitted: Predictor) -> Sandwich | None:
        """Any survey's correction, for all the parameters that this response depends on."""
        return sandwich_of(fitted)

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

    def with_strata(self, c: np.ndarray, data: Any) -> tuple[np.ndarray, np.ndarray]:
        """The predictor's covariates for new data or the study's rows, and the rows' strata."""
        return c, np.zeros(len(c), dtype=int)

    def without_unknown(self, predicted: pd.DataFrame, strata: np.ndarray) -> pd.DataFrame:
        """The predictions, with blanks and a warning for any rows whose strata give none."""
        return predicted


@dataclass(frozen=True)
class ResponseByHorizon(Response):
    """The risk of the event by the time `horizon`, which needs the baseline hazard."""

    horizon: float

    def predictor(self, fitted: Predictor) -> Predictor:
        return _by_time(fitted, self.horizon)[0]

    def sandwich(self, fitted: Predictor) -> Sandwich | None:
        return _by_time(fitted, self.horizon)[1]

    def with_strata(self, c: np.ndarray, data: Any) -> tuple[np.ndarray, np.ndarray]:
        fitted = baselines_of(self.sample)
        codes = fitted.codes if data is None else encode_strata(self.sample, data, fitted.strata)
        return with_strata(c, codes, len(fitted.strata)), codes

    def without_unknown(self, predicted: pd.DataFrame, strata: np.ndarray) -> pd.DataFrame:
        baselines, family = baselines_of(self.sample), self.sample.family
        if not (unknown := baselines.lacks_risk(self.horizon)[strata]).any():
            return predicted
        names = (repr(family.strata_names[k]) for k in np.unique(baselines.strata[strata[unknown]]))
        warn(
            f"No risk is given for the {counted(int(unknown.sum()), 'row')} where "
            f"{family.further.names['baseline_strata']} is {listed(names, 'or', 6)}: nobody there "
            f"had the event by {self.horizon:g}, or was followed so long. Group such a stratum "
            "with another, with derive (--derive), and fit again."
        )
        predicted.loc[unknown, NUMBERS] = np.nan
        return predicted


@memoised
def _by_time(predictor: Predictor, time: float) -> tuple[Predictor, Sandwich | None]:
    return next(by_times(predictor, np.array([time])))
