"""What shape does each exposure's curve probably have?

Each draw of the curve is classified, from the exposure's 5th percentile to its 95th, on the scales
on which the exposure and the outcome are modelled. A shape's probability is its share of the draws.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from coexposure.estimands import Contrast, Estimator
from coexposure.posterior.posterior import Posterior
from coexposure.runtime.memo import memoised
from coexposure.study.sample import Sample
from coexposure.summaries.exposure_distribution import detection_limit, distribution_of
from coexposure.summaries.inclusion.contrasts import WIDE, SingleContrast
from coexposure.summaries.inclusion.evidence import named

RISING, FALLING, UNCLEAR = "rising", "falling", "unclear"
LEVELLING, THRESHOLD, U, INVERTED_U = "levelling off", "threshold", "U", "inverted U"
# A curve turns back if it does so by this share of its range.
_TURNS_BACK = 0.2
# A third of the exposure's range is flat if it holds less than this share of the curve's change,
# which is a third of what a straight line has there.
_FLAT = 1 / 9
# A shape is stated from the first probability on, if a part of it has one sign with the second.
STATED, _ONE_SIGN = 0.6, 0.95
_QUANTILES = np.linspace(*WIDE, 19).round(2)


class Shape(NamedTuple):
    """A stated shape, and the contrasts that show it: two where the curve has two parts."""

    name: str
    probability: float
    parts: tuple[SingleContrast, ...]


def shapes(posterior: Posterior) -> pd.DataFrame:
    """A row for each exposure, in the study's order."""
    rows = []
    for j, exposure in enumerate(posterior.sample.exposures):
        shape, ends = shape_of(posterior, j), [np.nan] * 3
        if shape:
            first, last = shape.parts[0], shape.parts[-1]
            ends = list(exposure.shown([first.low, last.low, last.high]))
            ends[1] = ends[1] if len(shape.parts) > 1 else np.nan
        name, probability = shape[:2] if shape else (UNCLEAR, np.nan)
        rows.append((exposure.name, name, probability, *ends, exposure.log))
    return pd.DataFrame(
        rows, columns=["exposure", "shape", "probability", "low", "bend", "high", "logged"]
    )


@memoised
def shape_of(posterior: Posterior, exposure: int) -> Shape | None:
    """The most specific shape that is probable, or None if the data cannot tell.

    Only a finding has one, or an exposure that was forced in. Some part of it must clearly rise or
    fall, which no part does where an exposure acts only beside a partner.
    """
    acts = named(posterior)[exposure] or posterior.forced[exposure]
    if not acts or exposure in posterior.group_confounded:
        return None
    if posterior.sample.exposures[exposure].is_unordered:
        return None
    values, quantiles = grid_of(posterior.sample, exposure)
    curves = _curves(posterior, exposure, values)
    held = posterior.draws.main_effects()[:, exposure]
    classes = {name: own & held for name, own in classified(values, curves).items()}
    for names in ((U, INVERTED_U, THRESHOLD, LEVELLING), (RISING, FALLING)):
        name = max(names, key=lambda name: classes[name].mean())
        if (probability := float(classes[name].mean())) < STATED:
            continue
        places = [0, *_bend(name, values, curves[classes[name]].mean(axis=0)), len(values) - 1]
        steps = np.diff(curves[:, places], axis=1)
        if np.hstack([steps > 0, steps < 0]).mean(axis=0).max() >= _ONE_SIGN:
            parts = [
                SingleContrast(exposure, values[a], values[b], _pair(quantiles[a], quantiles[b]))
                for a, b in pairwise(places)
            ]
            return Shape(name, probability, tuple(parts))
    return None


def has_curve(sample: Sample, exposure: int) -> bool:
    """Whether an exposure has an order and more than two values, so that its shape is news."""
    return not sample.exposures[exposure].is_unordered and len(grid_of(sample, exposure)[0]) > 2


def classified(values: np.ndarray, curves: np.ndarray) -> dict[str, np.ndarray]:
    """Whether each curve (curves, values) has each shape.

    A curve that never turns back is rising or falling. It may also level off, if its last third is
    flat, or have a threshold, if its first third is; a step does both.
    """
    lowest, highest = np.minimum.accumulate(curves, 1), np.maximum.accumulate(curves, 1)
    lowest_after, highest_after = (
        extreme.accumulate(curves[:, ::-1], 1)[:, ::-1] for extreme in (np.minimum, np.maximum)
    )
    notable = _TURNS_BACK * np.ptp(curves, axis=1)
    dips = (np.minimum(highest, highest_after) - curves).max(axis=1) > notable
    peaks = (curves - np.maximum(lowest, lowest_after)).max(axis=1) > notable
    thirds = np.linspace(values[0], values[-1], 4)
    weights = np.array([np.interp(thirds, values, unit) for unit in np.eye(len(values))])
    first, middle, last = np.diff(curves @ weights, axis=1).T
    change = first + middle + last
    steady, direction = ~dips & ~peaks, np.sign(change)
    return {
        RISING: steady & (change > 0),
        FALLING: steady & (change < 0),
        THRESHOLD: steady & (direction * first < _FLAT * np.abs(change)),
        LEVELLING: steady & (direction * last < _FLAT * np.abs(change)),
        U: dips & ~peaks,
        INVERTED_U: peaks & ~dips,
    }


def grid_of(sample: Sample, exposure: int) -> tuple[np.ndarray, np.ndarray]:
    """The distinct values at which a curve is read, and the quantile of each, or NaN if it has no
    single one. Nothing is known of a curve below a detection limit, so none lies there."""
    variable, distribution = sample.exposures[exposure], distribution_of(sample)
    if variable.levels:
        return np.arange(float(len(variable.levels))), np.full(len(variable.levels), np.nan)
    exact = distribution.quantiles(_QUANTILES)[:, exposure]
    points = exact
    if (limit := detection_limit(sample, exposure)) is not None:
        points = np.maximum(points, variable.to_model(limit))
    if distribution.two_valued[exposure] or points[0] == points[-1]:
        return distribution.between(*WIDE)[:, exposure], np.full(2, np.nan)
    values, places, counts = np.unique(points, return_index=True, return_counts=True)
    return values, np.where((counts == 1) & (values == exact[places]), _QUANTILES[places], np.nan)


def _curves(posterior: Posterior, exposure: int, values: np.ndarray) -> np.ndarray:
    """Draws (draws, values) of the curve against its first value, the others at their medians."""
    points = np.repeat(distribution_of(posterior.sample).at([0.5]), len(values), axis=0)
    points[:, exposure] = values
    return Contrast(points, points[:1]).draws(Estimator(posterior).on_link()).as_wide_as_intervals()


def _bend(name: str, values: np.ndarray, mean: np.ndarray) -> list[int]:
    """The place of the lowest or highest point, or of the corner, which is furthest from a line."""
    if name in (RISING, FALLING):
        return []
    above = np.sign(mean[-1] - mean[0]) * (mean - np.interp(values, values[[0, -1]], mean[[0, -1]]))
    heights = {U: -mean, INVERTED_U: mean, THRESHOLD: -above, LEVELLING: above}[name]
    return [1 + int(heights[1:-1].argmax())]


def _pair(low: float, high: float) -> tuple[float, float] | None:
    return None if np.isnan(low + high) else (float(low), float(high))
