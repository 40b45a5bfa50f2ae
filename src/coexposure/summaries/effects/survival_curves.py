"""What share stay free of the event over time, with all exposures low, and with all high?"""

from dataclasses import replace

import numpy as np
import pandas as pd

from coexposure.errors import InputError
from coexposure.posterior.posterior import Posterior
from coexposure.runtime.blas import one_blas_thread
from coexposure.summaries.arguments import rising_pair
from coexposure.summaries.debiasing.one_step import for_effects
from coexposure.summaries.effects.differences import flags
from coexposure.summaries.effects.horizon import baselines_of, by_times, mean_predictor
from coexposure.summaries.effects.risks import Risks
from coexposure.summaries.effects.split import split_of
from coexposure.summaries.estimate import estimate, tail_of
from coexposure.summaries.exposure_distribution import distribution_of
from coexposure.summaries.sandwich import Extended

_COLUMNS = ["quantile", "time", "estimate", "sd", "lower", "upper", "scale", "extrapolated"]


def survival_curves(
    posterior: Posterior,
    low: float = 0.25,
    high: float = 0.75,
    *,
    level: float = 0.95,
    horizon: float | None = None,
    debiased: bool | None = None,
) -> pd.DataFrame:
    """One less the risk, averaged over the rows, at round times up to any horizon."""
    sample, quantiles = posterior.sample, rising_pair(low, high)
    if sample.family.baselines(sample.y) is None:
        raise InputError(
            f"Survival curves need a time to an event, and this is {sample.family.noun}."
        )
    if horizon is not None:
        sample.family.by(horizon, sample.y)
    tail_of(level)
    baselines, points = baselines_of(sample), distribution_of(sample).at(quantiles)
    if not len(times := baselines.curve_times(horizon)):
        return pd.DataFrame(columns=_COLUMNS)
    posterior, tables = for_effects(posterior, debiased), []
    with one_blas_thread():
        g, flagged = split_of(posterior)(points), flags(sample, points)
        eta = mean_predictor(posterior, sample)
        held = (replace(sample, x=np.tile(point, (len(eta), 1))) for point in points)
        moves = np.array([mean_predictor(posterior, one) for one in held]) - eta
        risks, first = None, posterior.draws.intercept
        for time, by in zip(times, by_times(posterior, times), strict=True):
            # Without strata, time only shifts the intercept.
            if risks is None or len(baselines.strata) > 1:
                risks, first = Risks(by), by.draws.intercept
            table = _survival(by, risks(g, by.draws.intercept - first), moves, level)
            tables.append(table.assign(quantile=quantiles, time=time, **flagged))
    table = pd.concat(tables).sort_values("quantile", kind="stable", ignore_index=True)
    return table[[*_COLUMNS[:2], *table.columns.drop(_COLUMNS[:2])]]


def _survival(by: Extended, risks: np.ndarray, moves: np.ndarray, level: float) -> pd.DataFrame:
    """From draws of two risks. `moves` (2, rows) takes each row's η to the two points."""
    sample, sandwich = by.sample, by.sandwich
    if sandwich and sample.survey:
        # A survey's rows only stand for the population's covariates, which adds to the variance.
        rows = sample.family.link.mean(mean_predictor(by, sample) + moves).T
        mean = (sample.shares @ rows).clip(1e-12, 1 - 1e-12)
        influence = sample.shares[:, None] * (rows - mean) / ((1 - mean) * np.log1p(-mean))
        sandwich = replace(sandwich, added=sample.survey.variances(influence))
    table = estimate(
        np.log(-np.log1p(-risks)),
        sample.outcome,
        level=level,
        scale="probability",
        change=False,
        family=sample.family,
        sandwich=sandwich,
    )
    table[["estimate", "lower", "upper"]] = 1 - table[["estimate", "upper", "lower"]].to_numpy()
    return table.assign(scale="survival")
