"""Draws of a quantity as an estimate: the columns estimate, sd, lower, upper and scale."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from scipy import special

from coexposure.families.base import Family
from coexposure.model.checks import positive_number
from coexposure.summaries.sandwich import Sandwich
from coexposure.summaries.scales import RATIOS, RATIOS_OF_RISKS, checked_scale
from coexposure.tables.variable import Variable


def estimate(
    draws: np.ndarray,
    outcome: Variable,
    *,
    level: float,
    scale: str | None,
    change: bool = True,
    family: Family,
    sandwich: Sandwich | None = None,
) -> pd.DataFrame:
    """A row for each column of draws (draws, quantities).

    Ratios, percentages and counts arrive as logs, and probabilities on the link scale. The scale
    is changed draw by draw. The estimate is then the mean, or for a ratio the median, and the
    interval has equal tails. `change` says whether the quantities are differences between outcomes
    or outcomes. With a survey's `sandwich` the interval is Student's, before the change of scale.
    """
    tail = tail_of(level)
    scale = checked_scale(scale, outcome, family, change)
    to_scale = _to_scale(scale, outcome, family)
    values = to_scale(draws)
    # A vectorised sort of contiguous rows is several times quicker than `np.quantile`.
    ordered = np.array(values.T, order="C")
    ordered.sort()
    lower, median, upper = sorted_quantiles(ordered, [tail, 0.5, 1 - tail]).T
    table = {
        "estimate": median if is_median(scale, outcome, family) else values.mean(axis=0),
        "sd": values.std(axis=0, ddof=1),
        "lower": lower,
        "upper": upper,
        "scale": scale,
    }
    if sandwich is not None:
        factor = sandwich.factors(draws)
        interval = _stretched if scale in RATIOS_OF_RISKS else _symmetric
        lower, upper = interval(draws, tail, special.stdtrit(sandwich.df, 1 - tail) * factor)
        table["sd"] *= factor
        table.update(lower=to_scale(lower), upper=to_scale(upper), df=sandwich.df)
    return pd.DataFrame(table)


def is_median(scale: str, outcome: Variable, family: Family) -> bool:
    """Whether an estimate is the posterior median: for a ratio, also where shown as a percent."""
    shows_ratio = scale == "percent" and family.scales(outcome).effects[0] in RATIOS
    return scale in RATIOS or shows_ratio


def _symmetric(draws: np.ndarray, tail: float, reach: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`reach` standard deviations on each side of the mean."""
    centre, half = draws.mean(axis=0), reach * draws.std(axis=0, ddof=1)
    return centre - half, centre + half


def _stretched(draws: np.ndarray, tail: float, reach: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The posterior interval, stretched about its median: for normal draws, as `_symmetric`.

    Where a risk is near 0 or 1 its log has one long tail, which a standard deviation would mirror
    on to the other side. No design excludes 0 if more than a tail of the draws have no effect.
    """
    low, median, high = np.quantile(draws, [tail, 0.5, 1 - tail], axis=0)
    stretch = reach / special.ndtri(1 - tail)
    low, high = median + stretch * (low - median), median + stretch * (high - median)
    absent = (draws == 0).mean(axis=0) > tail
    return np.where(absent, low.clip(max=0), low), np.where(absent, high.clip(min=0), high)


def tail_of(level: float) -> float:
    """The probability beyond each end of an interval, if the level is a valid one."""
    return (1 - positive_number("level", level, below=1)) / 2


def sorted_quantiles(ordered: np.ndarray, levels: Sequence[float]) -> np.ndarray:
    """The usual (type 7) quantiles along the last axis, which is already sorted."""
    place = np.asarray(levels) * (ordered.shape[-1] - 1)
    below, above = (ordered[..., side(place).astype(int)] for side in (np.floor, np.ceil))
    return below + (place % 1) * (above - below)


def _to_scale(scale: str, outcome: Variable, family: Family) -> Callable[[np.ndarray], np.ndarray]:
    if scale == "percent":
        return lambda logs: 100 * np.expm1(logs)
    if scale in (*RATIOS, "count"):
        # The cap keeps the squares of a wild extrapolation finite.
        return lambda logs: np.exp(np.minimum(logs, 300))
    if scale == "probability":
        return family.link.mean
    return outcome.to_user if scale == "outcome" and outcome.log else np.asarray
