"""Draws of effects, their arithmetic, and the one way in which they become an estimate."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from coexposure.estimands.sandwich import Sandwich, joint_sandwich
from coexposure.estimands.scales import RATIOS_OF_RISKS, SHARE, Scale
from coexposure.model.checks import positive_number

ENDS = ["estimate", "lower", "upper"]
NUMBERS = ["estimate", "sd", "lower", "upper"]


@dataclass(frozen=True, eq=False)
class EffectDraws:
    """Draws of a vector of effects, in the form in which they add up: a ratio as its log.

    Arithmetic goes draw by draw, so it keeps the effects' covariance, and a single effect goes with
    each of several. It needs effects from one `Estimator`, or from `of_several_fits`.

    Attributes:
        values: The draws (draws, effects).
        scale: That of the estimates.
        sandwich: A survey's correction of the variance.
        influence: Each row's influence (rows, effects), where effects are means over the rows.
        bound: The furthest from zero that an effect can lie, as 1 is for a risk difference.
        rounding: The size, or each draw's (draws, 1), under which a sum of effects is rounding.
    """

    values: np.ndarray
    scale: Scale
    sandwich: Sandwich | None = None
    influence: np.ndarray | None = None
    bound: float = math.inf
    rounding: np.ndarray | float = 0.0

    def __getitem__(self, effects: Any) -> "EffectDraws":
        """The effects that a position, a list, a slice or a mask picks."""
        places = np.atleast_1d(np.arange(self.values.shape[1])[effects])
        return self._mapped(lambda columns: columns[:, places], self.bound)

    def __add__(self, other: "EffectDraws") -> "EffectDraws":
        values = self.values + self._alike(other).values
        influence = self._joint_influence(other, np.ones(values.shape[1]), np.ones(values.shape[1]))
        bound = self.bound + other.bound
        return replace(self, values=values, influence=influence, bound=bound).without_rounding()

    def __sub__(self, other: "EffectDraws") -> "EffectDraws":
        return self + other * -1.0

    def __mul__(self, factor: float) -> "EffectDraws":
        return self._mapped(lambda columns: factor * columns, self.bound * (abs(factor) or 1.0))

    def __truediv__(self, other: "EffectDraws") -> "EffectDraws":
        """Each effect as a share of the other, which is missing if that is zero in some draw."""
        whole = np.where(self._alike(other).values.all(axis=0), other.values, np.nan)
        # The rows' influence follows by the delta method.
        top, bottom = np.broadcast_arrays(self.values.mean(axis=0), whole.mean(axis=0))
        influence = self._joint_influence(other, 1 / bottom, -top / bottom**2)
        return EffectDraws(self.values / whole, SHARE, self.sandwich, influence)

    def __matmul__(self, weights: np.ndarray) -> "EffectDraws":
        """Weighted sums of the effects, one for each column of the weights (effects, sums)."""
        bound = self.bound * (np.abs(weights).sum(axis=0).max() or 1.0)
        return self._mapped(lambda columns: columns @ weights, bound).without_rounding()

    def without_rounding(self) -> "EffectDraws":
        """These effects, with rounding errors as zeros.

        Rounding must not give a sign to a draw without effect: an interval would miss 0.
        """
        return replace(self, values=np.where(np.abs(self.values) < self.rounding, 0.0, self.values))

    def estimate(self, level: float = 0.95, *, skewed: bool = False) -> pd.DataFrame:
        """A row for each effect, with the columns estimate, sd, lower, upper and scale.

        The scale is changed draw by draw. The estimate is then the mean, or for a ratio the median,
        and the interval has equal tails. In a survey the interval is Student's, before the change
        of scale, and its degrees of freedom are the column `df`. It keeps the shape of draws that
        are `skewed`, as those of a product are.
        """
        tail, scale = tail_of(level), self.scale
        values = scale.transform(self.values)
        # A vectorised sort of contiguous rows is several times quicker than `np.quantile`.
        ordered = np.array(values.T, order="C")
        ordered.sort()
        lower, median, upper = sorted_quantiles(ordered, [tail, 0.5, 1 - tail]).T
        centre = median if scale.is_median else values.mean(axis=0)
        sd, survey_columns = values.std(axis=0, ddof=1), {}
        if (sandwich := self.sandwich) is not None:
            factor = sandwich.factors(self.values, self.influence)
            reach = special.stdtrit(sandwich.survey.df, 1 - tail) * factor
            skewed |= scale.name in (*RATIOS_OF_RISKS, SHARE.name)
            interval = _stretched if skewed else _symmetric
            lower, upper = map(scale.transform, interval(self.values, tail, reach))
            sd, survey_columns = sd * factor, {"df": sandwich.survey.df}
        lower, upper = np.clip([lower, upper], -self.bound, self.bound)
        numbers = dict(zip(NUMBERS, (centre, sd, lower, upper), strict=True))
        return pd.DataFrame({**numbers, "scale": scale.name, **survey_columns})

    def variances(self) -> np.ndarray:
        """Each effect's variance before any change of scale, by any survey's design."""
        factors = self.sandwich.factors(self.values, self.influence) if self.sandwich else 1.0
        return self.values.var(axis=0, ddof=1) * factors**2

    def as_wide_as_intervals(self) -> np.ndarray:
        """Draws on the link scale, stretched about their mean to any survey's intervals."""
        if self.sandwich is None:
            return self.values
        table, mean = self.estimate(0.95), self.values.mean(axis=0)
        drawn = np.ptp(np.quantile(self.values, [0.025, 0.975], axis=0), axis=0).sum()
        return mean + (self.values - mean) * (table["upper"] - table["lower"]).sum() / drawn

    def _mapped(self, linear: Callable[[np.ndarray], np.ndarray], bound: float) -> "EffectDraws":
        """A linear map of the effects, which is also that of the rows' influence on them."""
        influence = None if self.influence is None else linear(self.influence)
        return replace(self, values=linear(self.values), influence=influence, bound=bound)

    def _joint_influence(
        self, other: "EffectDraws", own_slopes: np.ndarray, its_slopes: np.ndarray
    ) -> np.ndarray | None:
        """The rows' influence on a function of both effects that has these slopes in them."""
        sides = (self.influence, own_slopes), (other.influence, its_slopes)
        parts = [influence * slopes for influence, slopes in sides if influence is not None]
        return np.sum(parts, axis=0) if parts else None

    def _alike(self, other: "EffectDraws") -> "EffectDraws":
        if other.scale.name != self.scale.name or other.sandwich is not self.sandwich:
            raise ValueError("Effects can be combined only on one scale, and under one sandwich.")
        return other


def of_several_fits(parts: Sequence[EffectDraws]) -> list[EffectDraws]:
    """Effects of fits with seeds of their own, under one sandwich, so that they can be combined."""
    sources = [source for part in parts if part.sandwich for source in part.sandwich.sources]
    sandwich = joint_sandwich(sources)
    return [replace(part, sandwich=sandwich, influence=None) for part in parts]


def _symmetric(draws: np.ndarray, tail: float, reach: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The interval of `reach` standard deviations on each side of the mean."""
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
