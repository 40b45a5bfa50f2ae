"""How does the outcome differ between two combinations of exposures that the user chooses?"""

import math
from collections.abc import Mapping
from numbers import Real

import numpy as np
import pandas as pd

from coexposure.errors import InputError
from coexposure.estimands import Contrast, Estimator
from coexposure.study.sample import Sample
from coexposure.summaries.arguments import chosen_exposures, required_level
from coexposure.summaries.effects.table import Modifier, contrast_table, views_of
from coexposure.summaries.exposure_distribution import distribution_of


def contrast(
    estimator: Estimator,
    high: Mapping[str, float | str],
    low: Mapping[str, float | str],
    *,
    modifier: Modifier = None,
) -> pd.DataFrame:
    """The effect of `high` against `low`. An exposure that one leaves out is at its median."""
    move = contrast_between(estimator.sample, high, low)
    views = views_of(estimator.sample, modifier)
    return contrast_table(estimator, pd.DataFrame(index=[0]), move, views)


def contrast_between(
    sample: Sample, high: Mapping[str, float | str], low: Mapping[str, float | str]
) -> Contrast:
    """The contrast of two points that the user gave, checked. This needs no fit."""
    move = Contrast(_point(sample, "high", high), _point(sample, "low", low))
    if not len(high) and not len(low):
        raise InputError("high and low are both empty. Give an exposure a value in one of them.")
    return move


def _point(sample: Sample, side: str, given: Mapping[str, float | str]) -> np.ndarray:
    if not isinstance(given, Mapping | pd.Series):
        raise InputError(
            f"{side} must map exposures to values in their own units, as in "
            f"{{{sample.exposures[0].name!r}: 2.5}}, not a {type(given).__name__}."
        )
    point = distribution_of(sample).at([0.5])
    named: set[int] = set()
    for entry, value in given.items():
        for j in chosen_exposures(sample, str(entry), f"given in {side}"):
            if j in named:
                raise InputError(
                    f"{sample.exposures[j].name} is given twice in {side}. Give it one value."
                )
            named.add(j)
            point[0, j] = _value(sample, j, value, f"{entry} in {side}")
    return point


def _value(sample: Sample, exposure: int, value: object, place: str) -> float:
    if sample.exposures[exposure].levels:
        return required_level(sample, exposure, value)
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"The value of {place} must be a number, not {value!r}.")
    return float(sample.exposures[exposure].to_model(float(value)))
