"""How does the overall effect divide among the exposures? By their Shapley values."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from coexposure.errors import InputError
from coexposure.estimands import EffectDraws, Estimator, Level
from coexposure.estimands.scales import RISK_SCALES
from coexposure.estimands.shapley import shapley_values
from coexposure.study.sample import Sample
from coexposure.summaries.arguments import chosen_groups, rising_pair
from coexposure.summaries.effects.table import Modifier, by_view, views_of
from coexposure.summaries.exposure_distribution import distribution_of, limit_column

Groups = Mapping[str, str | Iterable[str]]

REST = "The rest"
COUNTED_TWICE = "Contributions would count it twice"


def contributions(
    estimator: Estimator,
    low: float = 0.25,
    high: float = 0.75,
    groups: Groups | None = None,
    modifier: Modifier = None,
) -> pd.DataFrame:
    """Each exposure's, or each group's, part in f(all at `high`) − f(all at `low`)."""
    sample, estimator = estimator.sample, _additive(estimator)
    ends, views = distribution_of(sample).at(rising_pair(low, high)), views_of(sample, modifier)
    labels, members = _rows(sample, groups)
    flagged = limit_column(sample, *(np.where(members, end, ends[0]) for end in ends))

    def parts(estimator: Estimator, at: Level | None) -> EffectDraws:
        return estimator.effect_draws(shapley_values(estimator.predictor, ends, at)) @ members.T

    tables = [
        draws.estimate(estimator.options.level).assign(**_weights(draws), **flagged)
        for draws in estimator.draws(parts, views)
    ]
    return by_view(sample, labels, views, tables)


def _additive(estimator: Estimator) -> Estimator:
    """The estimator, by default on the link scale. One whose effects do not add up is refused."""
    if estimator.response.horizon is not None:
        raise InputError(
            "Contributions multiply to the overall hazard ratio, and do not add up to a risk by a "
            "horizon, which is an average over the rows. Leave horizon out."
        )
    if estimator.options.scale is None:
        return estimator.on_link()
    if (scale := estimator.response.scale.name) in RISK_SCALES:
        link = estimator.on_link().options.scale
        raise InputError(
            f"Contributions add up on the link scale, and not as a {scale.replace('_', ' ')}, "
            f"which compares averages of risks. Leave scale out, or give scale={link!r}."
        )
    return estimator


def _rows(sample: Sample, groups: Groups | None) -> tuple[pd.DataFrame, np.ndarray]:
    """What each row is called, and whether it holds each exposure (rows, exposures)."""
    names = [exposure.name for exposure in sample.exposures]
    if groups is None:
        return pd.DataFrame({"exposure": names}), np.eye(len(names), dtype=bool)
    chosen = chosen_groups(sample, groups, disjoint=COUNTED_TWICE)
    if rest := sorted(set(range(len(names))).difference(*chosen.values())):
        if REST in chosen:
            raise InputError(f"{REST!r} names the exposures that are in no group. Rename yours.")
        chosen[REST] = rest
    members = np.array([np.isin(np.arange(len(names)), own) for own in chosen.values()])
    return pd.DataFrame({"group": list(chosen)}), members


def _weights(parts: EffectDraws) -> dict[str, np.ndarray]:
    """The sign of each part's mean, and its share among those of that sign."""
    means = parts.values.mean(axis=0)
    totals = np.where(means > 0, means.clip(min=0).sum(), means.clip(max=0).sum())
    return {
        "direction": np.select([means > 0, means < 0], ["positive", "negative"], "none"),
        "weight": np.divide(means, totals, out=np.zeros(len(means)), where=means != 0),
    }
