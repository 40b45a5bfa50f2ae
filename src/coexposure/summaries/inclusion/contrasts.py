"""The contrasts in which one exposure's own effect can show, and their estimates."""

from collections.abc import Sequence
from itertools import combinations, groupby, product
from typing import NamedTuple

import numpy as np
import pandas as pd

from coexposure.estimands import Contrast, Estimator, Level, View
from coexposure.estimands.levels import levels_of
from coexposure.posterior.posterior import FOUND, Posterior
from coexposure.study.sample import Sample
from coexposure.summaries.effects.table import contrast_table
from coexposure.summaries.exposure_distribution import distribution_of
from coexposure.summaries.windows import FoundWindow, found_windows, window_quantiles

_QUARTILES = (0.25, 0.75)
# A slope shows best between these quantiles, where the uncertain bends all but cancel.
WIDE = (0.05, 0.95)
# Further moves between quantiles, the plainest first, for an exposure whose curve probably bends.
_ALONG_A_CURVE = (
    *((0.5, 0.95), (0.05, 0.5), (0.25, 0.95), (0.05, 0.75)),
    *((0.75, 0.95), (0.05, 0.25), (0.5, 0.75), (0.25, 0.5), (0.5, 0.99), (0.01, 0.5)),
)
_ENDS = ((0.95, 0.999), (0.001, 0.05))
_PARTNER_QUANTILES = (0.1, 0.9)
# Correlated partners divide a term's probability, so a term is followed from this share on.
_FOLLOWED, _MOST_TERMS = 0.2, 4


class SingleContrast(NamedTuple):
    """One exposure's move from `low` to `high`, on the model's scale.

    Attributes:
        quantiles: Those of `low` and `high`, unless they are categories or were moved by ties.
        partners: Other exposures and their values. The rest are at their medians.
        at: A modifier's level. Without one the effect is averaged over any modifiers.
        window: The only times that move, if not all of a lagged exposure's.
    """

    exposure: int
    low: float
    high: float
    quantiles: tuple[float, float] | None = None
    partners: tuple[tuple[int, float], ...] = ()
    at: Level | None = None
    window: FoundWindow | None = None


def contrasts_of(
    posterior: Posterior, exposure: int
) -> tuple[list[SingleContrast], list[SingleContrast]]:
    """The plain contrasts, and the further ones, the simplest first.

    The plain ones span a numeric exposure's range, or compare every two categories. The further
    ones go between its quartiles, in a probable window, along a probable curve, or hold a probable
    partner or modifier at one of its ends.
    """
    sample = posterior.sample
    if (variable := sample.exposures[exposure]).levels:
        pairs = combinations([variable.reference, *variable.compared], 2)
        plain, along = [SingleContrast(exposure, low, high) for low, high in pairs], []
    else:
        plain, along = ([_between(sample, exposure, *span)] for span in (WIDE, _QUARTILES))
    for window in found_windows(posterior, exposure):
        low, high = window_quantiles(sample, window, *_QUARTILES)
        along.append(SingleContrast(exposure, low, high, window=window))
    if bent(posterior, exposure).mean() > FOUND:
        along += [_between(sample, exposure, *span) for span in _ALONG_A_CURVE]
    elsewhere = [
        move._replace(partners=partners, at=at)
        for partners, at in _settings(posterior, exposure)
        for move in (*plain, *along)
    ]
    return plain, along + elsewhere


def through_the_ends(posterior: Posterior, exposure: int) -> list[SingleContrast]:
    """The moves beyond the plain contrast's range, if the exposure's curve probably bends."""
    if bent(posterior, exposure).mean() <= FOUND:
        return []
    moves = (_between(posterior.sample, exposure, *span) for span in _ENDS)
    return [move for move in moves if move.quantiles]


def contrast_effects(estimator: Estimator, contrasts: Sequence[SingleContrast]) -> pd.DataFrame:
    """An estimate of each contrast, with its flags."""
    parts = []
    for at, run in groupby(contrasts, lambda one: one.at):
        points = _points(estimator.sample, list(run))
        labels = pd.DataFrame(index=range(len(points.high)))
        parts.append(contrast_table(estimator, labels, points, [View(at)]))
    return pd.concat(parts, ignore_index=True)


def bent(posterior: Posterior, exposure: int) -> np.ndarray:
    """Whether each draw holds a bend of the exposure, alone or in a product."""
    mixture = posterior.draws.mixture
    if posterior.sample.exposures[exposure].levels:
        return np.zeros(len(posterior.draws), dtype=bool)
    inputs, width = posterior.sample.inputs, mixture.basis.width
    # A sum's first column is a bend already.
    return mixture.holds([k * width + (k not in inputs.sums) for k in inputs.holding(exposure)])


def partnered(posterior: Posterior, exposure: int) -> np.ndarray:
    """Whether each draw holds the exposure in a term with another exposure or a modifier."""
    return posterior.draws.included[:, _products(posterior, exposure)].sum(axis=1) > 0


def _products(posterior: Posterior, exposure: int) -> np.ndarray:
    terms = posterior.draws.terms
    return np.flatnonzero((terms == exposure).any(axis=1) & ((terms >= 0).sum(axis=1) > 1))


def _between(sample: Sample, exposure: int, low: float, high: float) -> SingleContrast:
    """A numeric exposure's move between two quantiles, which is widened if ties make them equal."""
    distribution = distribution_of(sample)
    ends = distribution.between(low, high)[:, exposure]
    exact = (ends == distribution.quantiles([low, high])[:, exposure]).all()
    return SingleContrast(exposure, ends[0], ends[1], (low, high) if exact else None)


def _settings(
    posterior: Posterior, exposure: int
) -> list[tuple[tuple[tuple[int, float], ...], Level | None]]:
    """The partners' values and the modifier's level at each corner of its most probable terms."""
    if partnered(posterior, exposure).mean() <= FOUND:
        return []
    sample, draws, own = posterior.sample, posterior.draws, _products(posterior, exposure)
    shares = draws.included[:, own].sum(axis=0) / len(draws)
    ranking = np.argsort(-shares, kind="stable")[:_MOST_TERMS]
    settings: list[tuple[tuple[tuple[int, float], ...], Level | None]] = []
    for term in draws.terms[own[ranking[shares[ranking] >= _FOLLOWED]]].tolist():
        ends = [_ends(sample, k) for k in term if 0 <= k < draws.exposures and k != exposure]
        modifier = max(term) - draws.exposures
        levels: Sequence[Level | None] = levels_of(sample, modifier) if modifier >= 0 else [None]
        settings += [(partners, at) for at in levels for partners in product(*ends)]
    return settings


def _ends(sample: Sample, partner: int) -> list[tuple[int, float]]:
    distribution = distribution_of(sample)
    if levels := sample.exposures[partner].levels:
        return [(partner, code) for code in range(len(levels))]
    return [(partner, value) for value in distribution.between(*_PARTNER_QUANTILES)[:, partner]]


def _points(sample: Sample, contrasts: Sequence[SingleContrast]) -> Contrast:
    """The points that these contrasts compare."""
    high, low = np.tile(distribution_of(sample).at([0.5]), (2, len(contrasts), 1))
    for row, contrast in enumerate(contrasts):
        if not contrast.window:
            high[row, contrast.exposure], low[row, contrast.exposure] = contrast.high, contrast.low
        for partner, value in contrast.partners:
            high[row, partner] = low[row, partner] = value
    moved = {one.exposure for one in contrasts if one.window}
    lagged = {one.exposure: one for one in sample.lagged if one.exposure in moved}
    up, down = ({j: one.typical(x[:, j]) for j, one in lagged.items()} for x in (high, low))
    for row, contrast in enumerate(contrasts):
        if contrast.window:
            j, start, end, _ = contrast.window
            times = lagged[j].times_at(np.array([contrast.high, contrast.low]), start, end)
            up[j][row, start:end], down[j][row, start:end] = times - high[row, j]
    return Contrast(high, low, (up, down))
