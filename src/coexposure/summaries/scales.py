"""The scales on which estimates are given, and which of them a study's outcome allows."""

import re
from typing import Any, NamedTuple

from coexposure.errors import InputError
from coexposure.tables.variable import Variable
from coexposure.words import listed

# These need risks, which are averaged over the study's rows before they are compared.
RISK_SCALES = ("risk_difference", "risk_ratio", "odds_ratio")
RATIOS_OF_RISKS = ("risk_ratio", "odds_ratio")
RATIOS = (*RATIOS_OF_RISKS, "rate_ratio")

_OF_CHANGES = {"binary": (*RISK_SCALES, "link"), "count": ("rate_ratio", "link", "percent")}
_OF_OUTCOMES = {"binary": ("probability", "link"), "count": ("count", "link")}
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
    return Meaning(float(scale in RATIOS), _WORDS.get(scale, scale.replace("_", " ")))


def checked_scale(scale: Any, outcome: Variable, family: str, change: bool = True) -> str:
    """The scale's own name, or the default. `change` tells effects from predictions."""
    gaussian = ("log", "percent" if change else "outcome") if outcome.log else ("outcome",)
    offered = (_OF_CHANGES if change else _OF_OUTCOMES).get(family, gaussian)
    if scale is None:
        return offered[0]
    name = re.sub(r"[\s-]+", "_", str(scale).strip().lower())
    if name in offered:
        return name
    if family == "gaussian" and name in ("log", "percent") and not outcome.log:
        raise InputError(
            f"scale={scale!r} needs a logged outcome, and {outcome.name} is not logged. "
            "Leave scale out, or name the outcome in log and fit again."
        )
    raise InputError(
        f"scale must be {listed(map(repr, offered), 'or')} here, not {scale!r}: "
        f"{outcome.name} is fitted as a {family.replace('gauss', 'Gauss')} outcome."
    )
