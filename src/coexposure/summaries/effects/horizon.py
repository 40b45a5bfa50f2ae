"""Risks by a time: the draws of a time to an event, as those of having had it by then.

The log of each draw's cumulative baseline hazard joins its intercept, and with strata their
indicators join the covariates. Every summary of a binary outcome's risks then applies.
"""

from collections.abc import Iterator
from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd

from coexposure.errors import warn
from coexposure.families.baselines import Baselines
from coexposure.posterior.posterior import Posterior
from coexposure.runtime.blas import one_blas_thread
from coexposure.runtime.memo import memoised
from coexposure.study.sample import CovariateColumn, Sample
from coexposure.summaries.debiasing.correction import correction_of
from coexposure.summaries.debiasing.expansion import powers
from coexposure.summaries.debiasing.one_step import for_effects
from coexposure.summaries.sandwich import Beside, Extended, sandwich_with
from coexposure.words import counted, listed

# Sets this random stream apart from the others of the fit's seed.
_STREAM = 0xBA5E


def effect_draws(
    posterior: Posterior, debiased: bool | None, horizon: Any, products: bool = False
) -> Posterior:
    """The draws that the keywords `debiased` and `horizon` ask for."""
    if horizon is None:
        return for_effects(posterior, debiased, products)
    posterior.sample.family.by(horizon, posterior.sample.y)
    return _by_horizon(for_effects(posterior, debiased, products), float(horizon))


@memoised
def _by_horizon(posterior: Posterior, horizon: float) -> Extended:
    return next(by_times(posterior, np.array([horizon])))


def baselines_of(sample: Sample) -> Baselines:
    baselines = sample.family.baselines(sample.y)
    assert baselines is not None
    return baselines


def with_strata(c: np.ndarray, codes: np.ndarray, count: int) -> np.ndarray:
    """The covariates, and the indicators of all strata but the first."""
    return np.hstack([c, codes[:, None] == np.arange(1, count)]) if count > 1 else c


def without_unknown_risks(
    predicted: pd.DataFrame, sample: Sample, codes: np.ndarray, horizon: float
) -> pd.DataFrame:
    """With blanks, and a warning, for the rows whose strata give no risk by this time."""
    baselines, family = baselines_of(sample), sample.family
    if not (unknown := baselines.lacks_risk(horizon)[codes]).any():
        return predicted
    names = (repr(family.strata_names[k]) for k in np.unique(baselines.strata[codes[unknown]]))
    warn(
        f"No risk is given for the {counted(int(unknown.sum()), 'row')} where "
        f"{family.further.names['baseline_strata']} is {listed(names, 'or', 6)}: nobody there "
        f"had the event by {horizon:g}, or was followed so long. Group such a stratum with "
        "another, with derive (--derive), and fit again."
    )
    predicted.loc[unknown, ["estimate", "sd", "lower", "upper"]] = np.nan
    return predicted


def by_times(posterior: Posterior, times: np.ndarray) -> Iterator[Extended]:
    """The draws of having had the event by each time."""
    sample, draws, correction = posterior.sample, posterior.draws, correction_of(posterior)
    baselines, weights = baselines_of(sample), powers(posterior)
    with one_blas_thread():
        logs, noises = _baseline_draws(posterior, times)
    count = len(baselines.strata)
    c = with_strata(sample.c, baselines.codes, count)
    columns = [CovariateColumn(f"baseline {k}") for k in range(1, count)]
    eta = mean_predictor(posterior, sample)
    same = {field.name: getattr(posterior, field.name) for field in fields(Posterior)}
    for time, log, noise in zip(times, logs.swapaxes(0, 1), noises.swapaxes(0, 1), strict=True):
        beside = None
        if sample.survey:
            influence, variances = baselines.influence(eta, weights, time)
            own = variances > 0
            beside = Beside(noise[:, own], influence[:, own], variances[own])
        same["sample"] = replace(
            sample,
            family=sample.family.by(time, sample.y),
            c=c,
            covariate_columns=(*sample.covariate_columns, *columns),
        )
        same["draws"] = replace(
            draws,
            intercept=draws.intercept + log[:, 0],
            covariate_effects=np.hstack([draws.covariate_effects, log[:, 1:] - log[:, :1]]),
        )
        yield Extended(**same, correction=correction, sandwich=sandwich_with(posterior, beside))  # type: ignore[arg-type]


def mean_predictor(posterior: Posterior, sample: Sample) -> np.ndarray:
    """The posterior mean of η at these rows, with any debiasing."""
    eta = posterior.draws.mean_predictor(sample.points, sample.c, sample.offset)
    correction = correction_of(posterior)
    return eta + correction.averaged()(sample.points)[0] if correction else eta


def _baseline_draws(posterior: Posterior, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What `Baselines.drawn` gives, for all draws. A stacked imputation's have its own rows."""
    draws, correction = posterior.draws, correction_of(posterior)
    rng = np.random.default_rng([posterior.seed, _STREAM])
    found: list[tuple[np.ndarray, np.ndarray]] = []

    def blocks(sample: Sample, imputation: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for number, part in draws.blocks(len(sample.y)):
            if number == imputation:
                eta = draws.whole_predictor(part, sample.points, sample.c)
                if correction:
                    own = replace(
                        correction, steps=correction.steps[part], centre=correction.centre[part]
                    )
                    eta += own(sample.points)
                yield eta, draws.cluster_sd[part]

    for number, sample in enumerate((posterior.sample, *posterior.sample.imputations)):
        clusters = sample.clusters.codes if sample.clusters else None
        weights = powers(replace(posterior, sample=sample))
        own = baselines_of(sample)
        places = own.places_of(baselines_of(posterior.sample).strata)
        drawn = own.drawn(blocks(sample, number), weights, clusters, times, rng)
        found += [(logs[..., places], noises[..., places]) for logs, noises in drawn]
    logs, noises = zip(*found, strict=True)
    return np.concatenate(logs), np.concatenate(noises)
