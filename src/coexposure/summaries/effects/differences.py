"""The one way from two sets of exposure points to an estimate of the difference between them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from coexposure.posterior.posterior import Posterior
from coexposure.runtime.blas import one_blas_thread
from coexposure.study.sample import Sample
from coexposure.summaries.effects.levels import Level, View, by_view, views_of
from coexposure.summaries.effects.risks import comparable, risks_of
from coexposure.summaries.effects.split import split_of
from coexposure.summaries.estimate import estimate
from coexposure.summaries.exposure_distribution import distribution_of, limit_column
from coexposure.summaries.sandwich import sandwich_of
from coexposure.summaries.scales import RISK_SCALES, checked_scale

# Numbers in one block of draws × points.
_BLOCK = 1_000_000
# A difference under this share of the residual standard deviation is rounding.
_ROUNDING = 1e-10

# The keyword `modifier`: a name for that modifier's rows, False for the average, None for all.
Modifier = str | bool | None


class Change(NamedTuple):
    """Moves from `low` to `high`, each (moves, exposures) on the model's scale.

    `low` may be a single point (1, exposures), from which every move starts.
    """

    high: np.ndarray
    low: np.ndarray


def effects(
    posterior: Posterior,
    change: Change,
    *,
    level: float,
    scale: str | None,
) -> pd.DataFrame:
    """An estimate of each move's effect, averaged over any modifiers."""
    return _tables(posterior, change, None, [View()], level, scale)[0]


def flags(sample: Sample, *points: np.ndarray) -> dict[str, np.ndarray]:
    """The columns `extrapolated` and any `below_limit`, for moves among these points."""
    with one_blas_thread():
        outside = [distribution_of(sample).support.excludes(some) for some in points]
    return {
        "extrapolated": np.any(np.broadcast_arrays(*outside), 0),
        **limit_column(sample, *points),
    }


def effect_table(
    posterior: Posterior,
    labels: pd.DataFrame,
    change: Change,
    *,
    level: float,
    scale: str | None,
    modifier: Modifier,
    minus: Change | None = None,
    modifier_quantiles: Sequence[float] | None = None,
) -> pd.DataFrame:
    """`effects` beside each move's `labels` and `flags`; then the same at the levels of each
    modifier, and for each level's difference from the first.

    With `minus`, each is the effect of `change` less the effect of `minus`, move by move.
    """
    sample = posterior.sample
    views = views_of(sample, modifier, modifier_quantiles)
    tables = _tables(posterior, change, minus, views, level, scale)
    flagged = flags(sample, *change, *(minus or ()))
    return by_view(sample, labels, views, [table.assign(**flagged) for table in tables])


def without_rounding(posterior: Posterior, differences: np.ndarray) -> np.ndarray:
    """Rounding must not give a sign to a draw without effect: an interval would miss 0."""
    differences[np.abs(differences) < _ROUNDING * posterior.draws.sigma[:, None]] = 0.0
    return differences


def difference_table(
    posterior: Posterior,
    differences: np.ndarray,
    level: float,
    scale: str,
    risks: int = 2,
    added: np.ndarray | float = 0.0,
) -> pd.DataFrame:
    """Estimates from draws (draws, effects). On a risk scale each compares so many `risks`.

    `added` is any variance that a survey's design gives each, beyond that of the coefficients.
    """
    sample, sandwich = posterior.sample, sandwich_of(posterior)
    table = estimate(
        differences,
        sample.outcome,
        level=level,
        scale=scale,
        family=sample.family,
        sandwich=sandwich and replace(sandwich, added=added),
    )
    if scale == "risk_difference":
        table[["lower", "upper"]] = table[["lower", "upper"]].clip(-risks / 2, risks / 2)
    return table


def _tables(
    posterior: Posterior,
    change: Change,
    minus: Change | None,
    views: Sequence[View],
    level: float,
    scale: str | None,
) -> list[pd.DataFrame]:
    """A table for each view, with a row for each move."""
    sample = posterior.sample
    scale = checked_scale(scale, sample.outcome, sample.family)
    points = (*change, *(minus or ()))
    blocks: list[list[pd.DataFrame]] = [[] for _ in views]
    with one_blas_thread():
        step = max(1, _BLOCK // len(posterior.draws) // (1 + len(split_of(posterior).owners)))
        for start in range(0, len(change.high), step):
            part = slice(start, start + step)
            first = _Moves(posterior, change, part, scale)
            second = minus and _Moves(posterior, minus, part, scale)
            for view, found in zip(views, blocks, strict=True):
                difference = first.seen(view) - (second.seen(view) if second else 0.0)
                difference = without_rounding(posterior, difference)
                risks = len(points) * (2 if view.versus else 1)
                found.append(difference_table(posterior, difference, level, scale, risks))
    return [pd.concat(found, ignore_index=True) for found in blocks]


class _Moves:
    """Draws (draws, moves) of the effects of some of a change's moves; for a ratio, of its log."""

    def __init__(self, posterior: Posterior, change: Change, part: slice, scale: str) -> None:
        high = change.high[part]
        low = change.low if len(change.low) == 1 else change.low[part]
        self._posterior, self._scale, self._count = posterior, scale, len(high)
        self._g = split_of(posterior)(np.vstack([high, low]))
        self._known: dict[tuple[int, float] | None, np.ndarray] = {}

    def seen(self, view: View) -> np.ndarray:
        return self._at(view.at) - self._at(view.versus) if view.versus else self._at(view.at)

    def _at(self, level: Level | None) -> np.ndarray:
        key = (level.modifier, level.value) if level else None
        if key not in self._known:
            values = self._averages(level)
            self._known[key] = values[:, : self._count] - values[:, self._count :]
        return self._known[key]

    def _averages(self, level: Level | None) -> np.ndarray:
        """f or the risk at each point, averaged over the rows, all of them set to any level."""
        split, k = split_of(self._posterior), level.modifier if level else None
        g = split.fixing(self._g, level.modifier, level.value) if level else self._g
        if self._scale not in RISK_SCALES:
            return g[0] + np.tensordot(split.means[split.owners != k], g[1:], 1)
        risks = risks_of(self._posterior, k, level.value if level else 0.0)
        return comparable(risks(g, risks.shift(level.columns) if level else None), self._scale)
