"""How strong would unmeasured confounding have to be, to explain an effect away?

The E-value of a risk ratio R ≥ 1 is R + √(R (R − 1)), and one under 1 is inverted first. Other
scales are converted as in table 2 of VanderWeele and Ding (2017).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from coexposure.estimands import Estimator, View
from coexposure.estimands.effect_draws import ENDS
from coexposure.families.parts.reader import observed
from coexposure.model.checks import require_kind
from coexposure.study.subset import by_person
from coexposure.study.weighted import mean_and_sd
from coexposure.summaries.arguments import rising_pair
from coexposure.summaries.effects.quantiles import headline_moves
from coexposure.summaries.effects.table import flags

# An event is rare if under this share of people have it by the end of their follow-up.
RARE = 0.15
# The log risk ratio of one standard deviation of a continuous outcome.
_LOG_RATIO_A_DEVIATION = 0.91


class _Conversion(NamedTuple):
    """The scale from which a risk ratio is taken, and how, in words and as a function."""

    scale: str
    words: str
    to_risk_ratio: Callable[[np.ndarray], np.ndarray] = np.asarray


def e_values(
    estimator: Estimator, low: float = 0.25, high: float = 0.75, rare: bool | None = None
) -> pd.DataFrame:
    """The headline effects, each with its risk ratio and the E-values of that and its interval."""
    require_kind("rare", rare, (bool, np.bool_, type(None)), "True or False")
    labels, moves = headline_moves(estimator.sample, *rising_pair(low, high))
    conversion = _conversion(estimator, rare)
    (table,) = moves.estimates(estimator.on_scale(conversion.scale), [View()])
    ratio, lower, upper = conversion.to_risk_ratio(table[ENDS].to_numpy()).T
    if estimator.options.scale is not None and estimator.response.scale.name != conversion.scale:
        (table,) = moves.estimates(estimator, [View()])
    return labels.join(table).assign(
        **flags(estimator.sample, moves.high, moves.low),
        risk_ratio=ratio,
        conversion=conversion.words,
        e_value=_e_value(ratio),
        e_value_limit=_e_value(np.clip(1, lower, upper)),
    )


def _e_value(ratio: np.ndarray) -> np.ndarray:
    above = np.maximum(ratio, 1 / ratio)
    return above + np.sqrt(above * (above - 1))


def _conversion(estimator: Estimator, rare: bool | None) -> _Conversion:
    people = by_person(estimator.sample)
    scales = estimator.response.family.scales(people.outcome)
    if rare and scales.effects[0].endswith("odds_ratio"):
        return _Conversion(scales.effects[0], "the odds ratio itself, as the outcome is rare")
    if "risk_ratio" in scales.effects:
        return _Conversion("risk_ratio", "the marginal risk ratio")
    if "rate_ratio" in scales.effects:
        return _Conversion("rate_ratio", "the rate ratio itself")
    if "hazard_ratio" in scales.effects:
        if people.shares @ observed(people.y) < RARE if rare is None else rare:
            return _Conversion("hazard_ratio", "the hazard ratio itself, as the event is rare")
        words = "the hazard ratio, converted for a common event"
        return _Conversion("hazard_ratio", words, _of_common_hazards)
    if odds := [name for name in scales.effects if name.endswith("odds_ratio")]:
        # Matched sets do not show how common the outcome is, and the root errs on the safe side.
        return _Conversion(
            odds[0], "the odds ratio's square root, as for a common outcome", np.sqrt
        )
    sd = mean_and_sd(observed(people.y), people.weights)[1]
    words = f"exp({_LOG_RATIO_A_DEVIATION} d), for d standard deviations of the outcome"
    return _Conversion(
        scales.link, words, lambda effect: np.exp(_LOG_RATIO_A_DEVIATION * effect / sd)
    )


def _of_common_hazards(ratio: np.ndarray) -> np.ndarray:
    return (1 - 0.5 ** np.sqrt(ratio)) / (1 - 0.5 ** np.sqrt(1 / ratio))
