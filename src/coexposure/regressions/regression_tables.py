"""The columns and the layout that the ordinary regressions of every design share."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

from coexposure.model.basis import Spline
from coexposure.model.natural_splines import natural_spline
from coexposure.regressions.least_squares import Array
from coexposure.study.sample import Sample
from coexposure.study.weighted import quantiles

NO_CURVE = "too few different values for a curve"
_SPLINE_DF = 3


def bends_of(values: Array) -> Spline | None:
    """The columns that widen an exposure's straight line to a natural spline, if any do."""
    knots = natural_spline(values, _SPLINE_DF).knots
    return Spline(knots, np.eye(len(knots))[:, 1:-1]) if len(knots) > 2 else None


def quartile_cuts(values: Array, weights: Array | None = None) -> Array:
    """Quartiles that tie with each other or with an end are one cut, and there is at least one."""
    cuts = np.unique(quantiles(values, [0, 0.25, 0.5, 0.75, 1], weights))
    return cuts[1:-1] if len(cuts) > 2 else cuts[:1]


def names(sample: Sample) -> list[str]:
    return [exposure.name for exposure in sample.exposures]


def scale(sample: Sample) -> str:
    links = {"binary": "log_odds_ratio", "count": "log_rate_ratio"}
    return links.get(sample.family.name, "log" if sample.outcome.log else "outcome")


def estimate_columns(
    sample: Sample, estimate: Any, se: Any, df: Any, level: float, note: Any
) -> dict[str, Any]:
    se = np.where(np.isnan(estimate), np.nan, se)
    margin = stdtrit(df, (1 + level) / 2) * se
    return {
        "estimate": estimate,
        "se": se,
        "lower": estimate - margin,
        "upper": estimate + margin,
        "scale": scale(sample),
        "p_value": 2 * stdtr(df, -np.abs(estimate / se)),
        "note": note,
    }


def linear_table(sample: Sample, estimates: Mapping[str, Any]) -> pd.DataFrame:
    """From the estimates of each exposure alone, and then of all together."""
    return pd.DataFrame(
        {
            "exposure": names(sample) * 2,
            "model": np.repeat(["alone", "together"], len(sample.exposures)),
            "per": ["log unit" if exposure.log else "unit" for exposure in sample.exposures] * 2,
            **estimates,
        }
    )


def pairs_table(sample: Sample, estimates: Mapping[str, Any]) -> pd.DataFrame:
    """From estimates in the order of `np.triu_indices`."""
    exposures = np.array(names(sample), dtype=object)
    first, second = np.triu_indices(len(exposures), 1)
    return ranked(
        pd.DataFrame({"exposure_1": exposures[first], "exposure_2": exposures[second], **estimates})
    )


def ranked(table: pd.DataFrame) -> pd.DataFrame:
    """The smallest p value first, with Benjamini and Hochberg's adjustment."""
    table = table.sort_values("p_value", kind="stable", ignore_index=True)
    scaled = table["p_value"] * table["p_value"].count() / np.arange(1, len(table) + 1)
    table.insert(len(table.columns) - 1, "q_value", scaled[::-1].cummin())
    return table


def quantile_tables(
    sample: Sample, slopes: Array, total: Mapping[str, Any]
) -> dict[str, pd.DataFrame]:
    """From the slopes of the quartile scores, and the estimate of their sum."""
    rising = slopes > 0
    totals = np.where(rising, slopes[rising].sum(), slopes[~rising].sum())
    return {
        "quantile_g_computation": pd.DataFrame({"per": "quartile of every exposure", **total}),
        "quantile_weights": pd.DataFrame(
            {
                "exposure": names(sample),
                "estimate": slopes,
                "scale": scale(sample),
                "direction": np.select([rising, slopes <= 0], ["positive", "negative"], ""),
                "weight": np.nan if np.isnan(slopes).any() else slopes / totals,
            }
        ),
    }
