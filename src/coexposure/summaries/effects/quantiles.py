"""The effects of moving exposures between quantiles: together, singly, and their interaction."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from coexposure.errors import InputError
from coexposure.estimands import Contrast, EffectDraws, Estimator, Level
from coexposure.model.checks import require_kind
from coexposure.study.sample import Sample
from coexposure.summaries.arguments import (
    Quantiles,
    moving_exposures,
    quantile,
    quantile_list,
    rising_pair,
)
from coexposure.summaries.effects.table import Modifier, by_view, contrast_table, flags, views_of
from coexposure.summaries.exposure_distribution import Percentiles, distribution_of

QUANTILES = (0.25, 0.3, 0.35, 0.4, 0.45, 0.5, 0.55, 0.6, 0.65, 0.7, 0.75)


def overall_effects(
    estimator: Estimator,
    exposures: str | Iterable[str] | None = None,
    *,
    quantiles: Quantiles = QUANTILES,
    reference: float = 0.5,
    values: bool = False,
    modifier: Modifier = None,
) -> pd.DataFrame:
    """The effect of the exposures at each quantile, against them at the reference quantile.

    Exposures that are not named stay at their medians. `values` adds the two values of each other.
    """
    levels = quantile_list("quantiles", quantiles)
    points = distribution_of(estimator.sample).at([*levels, quantile("reference", reference), 0.5])
    require_kind("values", values, (bool, np.bool_), "True or False")
    moved = list(range(points.shape[1]))
    if exposures is not None:
        moved = moving_exposures(estimator.sample, exposures, "given to overall_effects")
        still = np.setdiff1d(np.arange(points.shape[1]), moved)
        points[:, still] = points[-1, still]
    labels, contrast = pd.DataFrame({"quantile": levels}), Contrast(points[:-2], points[-2:-1])
    if values:
        shown: dict[str, np.ndarray] = {}
        for j in moved:
            exposure = estimator.sample.exposures[j]
            own = exposure.shown(points[:, j])
            shown |= {f"value_{exposure.name}": own[:-2], f"reference_{exposure.name}": own[-2]}
        labels = labels.join(pd.DataFrame(shown))
    return contrast_table(estimator, labels, contrast, views_of(estimator.sample, modifier))


def overall_values(
    sample: Sample, *, quantiles: Quantiles = QUANTILES, reference: float = 0.5
) -> pd.DataFrame:
    """What `overall_effects` compares: a row for each exposure and quantile, in its own units."""
    levels = quantile_list("quantiles", quantiles)
    points = distribution_of(sample).at([*levels, quantile("reference", reference)])
    values = np.array([x.shown(points[:, j]) for j, x in enumerate(sample.exposures)])
    return pd.DataFrame(
        {
            "exposure": np.repeat([x.name for x in sample.exposures], len(levels)),
            "quantile": np.tile(levels, len(values)),
            "value": values[:, :-1].ravel(),
            "reference_value": np.repeat(values[:, -1], len(levels)),
        }
    )


def single_effects(
    estimator: Estimator,
    *,
    low: float = 0.25,
    high: float = 0.75,
    others_at: Quantiles = (0.25, 0.5, 0.75),
    modifier: Modifier = None,
) -> pd.DataFrame:
    """Each exposure from its `low` quantile to its `high`, with the others at each `others_at`."""
    levels = quantile_list("others_at", others_at)
    labels, contrast = single_moves(estimator.sample, *rising_pair(low, high), levels)
    return contrast_table(estimator, labels, contrast, views_of(estimator.sample, modifier))


def single_moves(
    sample: Sample,
    low: float,
    high: float,
    others_at: Sequence[float],
    one_each: bool = False,
    distribution: Percentiles | None = None,
) -> tuple[pd.DataFrame, Contrast]:
    """Each exposure's moves and, within each, each level of the others; and what each move is.

    A categorical exposure moves from its reference to each other level. With `one_each` it has a
    single move: across its range if it is ordered, and else to its commonest other level.
    """
    distribution = distribution or distribution_of(sample)
    ends, moves = distribution.between(low, high), []
    for j, one in enumerate(sample.exposures):
        if not one.levels or (one_each and one.ordered):
            moves.append((j, *ends[:, j]))
        elif one_each:
            counts = sample.people @ one.indicators(sample.x[:, j])
            moves.append((j, one.reference, max(one.compared, key=counts.__getitem__)))
        else:
            moves += [(j, one.reference, code) for code in one.compared]
    places, *values = np.repeat(moves, len(others_at), axis=0).T
    moved, others = places.astype(int), np.tile(others_at, len(moves))
    labels = pd.DataFrame({"exposure": [sample.exposures[j].name for j in moved]})
    points = {}
    for end, own in zip(("low", "high"), values, strict=True):
        points[end] = distribution.at(others)
        points[end][np.arange(len(moved)), moved] = own
        labels[end] = [sample.exposures[j].shown([v])[0] for j, v in zip(moved, own, strict=True)]
    return labels.assign(others_at=others), Contrast(points["high"], points["low"])


def headline_moves(
    sample: Sample, low: float = 0.25, high: float = 0.75, distribution: Percentiles | None = None
) -> tuple[pd.DataFrame, Contrast]:
    """The move of all exposures together, which has no `exposure`, and then each one's own."""
    distribution = distribution or distribution_of(sample)
    labels, single = single_moves(sample, low, high, [0.5], distribution=distribution)
    labels = labels.drop(columns="others_at")
    if len(sample.exposures) == 1 or all(one.is_unordered for one in sample.exposures):
        return labels, single
    top, bottom = distribution.at([high, low])
    together = Contrast(np.vstack([top, single.high]), np.vstack([bottom, single.low]))
    return labels.reindex(range(-1, len(labels))).reset_index(drop=True), together


def interaction_effects(
    estimator: Estimator,
    *,
    low: float = 0.25,
    high: float = 0.75,
    others_at: Quantiles = (0.25, 0.75),
    modifier: Modifier = None,
) -> pd.DataFrame:
    """Each single effect with the others at the second of `others_at`, less that at the first."""
    low, high = rising_pair(low, high)
    levels = quantile_list("others_at", others_at)
    if len(levels) != 2 or levels[0] >= levels[1]:
        raise InputError(
            "others_at must be two quantiles, the lower first, such as (0.25, 0.75), "
            f"not {tuple(levels)}."
        )
    sample, views = estimator.sample, views_of(estimator.sample, modifier)
    labels, first = single_moves(sample, low, high, levels[:1])
    _, second = single_moves(sample, low, high, levels[1:])
    estimator = replace(estimator, interactions=True)
    blocks = zip(second.blocks(estimator), first.blocks(estimator), strict=True)
    tables = estimator.estimates((partial(_difference, *pair) for pair in blocks), views)
    flagged = flags(sample, second.high, second.low, first.high, first.low)
    tables = [table.assign(**flagged) for table in tables]
    return by_view(sample, labels.drop(columns="others_at"), views, tables)


def _difference(
    one: Contrast, other: Contrast, estimator: Estimator, at: Level | None
) -> EffectDraws:
    return one.draws(estimator, at) - other.draws(estimator, at)
