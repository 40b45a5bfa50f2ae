"""The scales on which estimates are given, and which of them a study's outcome allows."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from coexposure.errors import InputError
from coexposure.families.base import Family
from coexposure.tables.variable import Variable
from coexposure.words import listed

# These need risks, which are averaged over the study's rows before they are compared.
RISK_SCALES = ("risk_difference", "risk_ratio", "odds_ratio")
RATIOS_OF_RISKS = ("risk_ratio", "odds_ratio")
RATIOS = (
    *RATIOS_OF_RISKS,
    "rate_ratio",
    "hazard_ratio",
    "conditional_odds_ratio",
    "cumulative_odds_ratio",
)

_WORDS = {
    "outcome": "difference",
    "log": "difference in the log",
    "percent": "percent change",
    "link": "difference on the link scale",
}


class Meaning(NamedTuple):
    """The value that stands for no effect, and what an effect is called in a sentence."""

    null: float
    words: str


def meaning(scale: str) -> Meaning:
    """What the `scale` column of a table of effects means."""
    is_ratio = scale.endswith("_ratio") and not scale.startswith("log_")
    return Meaning(float(is_ratio), _WORDS.get(scale, scale.replace("_", " ")))


def holds_risks(table: pd.DataFrame) -> bool:
    """Whether any figure of a table of estimates rests on absolute risks."""
    absolute = (*RISK_SCALES, "probability", "survival", "cumulative_incidence")
    return "share_prevented" in table or bool(table["scale"].isin(absolute).any())


class Scale(NamedTuple):
    """A scale of estimates, and how draws are taken to it from the form in which they add up.

    Ratios, percentages and counts add up as logs, and probabilities on the link scale.
    """

    name: str
    transform: Callable[[np.ndarray], np.ndarray]
    is_median: bool  # whether an estimate is the posterior median, rather than the mean


# That of one effect divided by another, whose mean need not exist.
SHARE = Scale("share", np.asarray, is_median=True)


def scale_of(asked: Any, outcome: Variable, family: Family, change: bool = True) -> Scale:
    """The scale that was asked for, or the default. `change` tells effects from predictions."""
    name = _checked_name(asked, outcome, family, change)
    if name == "percent":
        shows_ratio = family.scales(outcome).effects[0] in RATIOS
        return Scale(name, lambda logs: 100 * np.expm1(logs), shows_ratio)
    if name in (*RATIOS, "count"):
        # The cap keeps the squares of a wild extrapolation finite.
        return Scale(name, lambda logs: np.exp(np.minimum(logs, 300)), name in RATIOS)
    if name == "probability":
        return Scale(name, family.link.mean, False)
    return Scale(name, outcome.to_user if name == "outcome" and outcome.log else np.asarray, False)


def beside_regression(shown: str, outcome: Variable, family: Family) -> tuple[str, str]:
    """The scale of our effects beside an ordinary regression's, and that of the regression's."""
    if shown == "percent":
        return shown, shown
    ratio = family.scales(outcome).regression.removeprefix("log_")
    for own in (f"conditional_{ratio}", ratio):
        if own in family.scales(outcome).effects:
            # A regression's ratio holds the covariates fixed. One of averaged risks does not.
            return own, f"conditional_{ratio}" if own in RISK_SCALES else own
    return shown, ratio


def rescaled(coefficients: pd.DataFrame, own: str, wanted: str) -> Any:
    """A regression's coefficients, from their own scale to that of `beside_regression`."""
    if wanted == own:
        return coefficients
    logs = coefficients.clip(upper=300)
    return 100 * np.expm1(logs) if wanted == "percent" else np.exp(logs)


def plain_name(scale: Any) -> str:
    """A scale's name as the tables spell it, as "Risk ratio" is "risk_ratio"."""
    return re.sub(r"[\s-]+", "_", str(scale).strip().lower())


def _checked_name(scale: Any, outcome: Variable, family: Family, change: bool) -> str:
    scales = family.scales(outcome)
    offered = scales.effects if change else scales.predictions
    if scale is None:
        return offered[0]
    name = plain_name(scale)
    if name in offered:
        return name
    if offered == ("outcome",) and name in ("log", "percent"):
        raise InputError(
            f"scale={scale!r} needs a logged outcome, and {outcome.name} is not logged. "
            "Leave scale out, or name the outcome in log and fit again."
        )
    why = scales.lacking_risks if name in (*RISK_SCALES, "probability", "risk") else ""
    raise InputError(
        f"scale must be {listed(map(repr, offered), 'or')} here, not {scale!r}: "
        f"{outcome.name} is fitted as {family.noun}{family.words.period}. {why}".strip()
    )
