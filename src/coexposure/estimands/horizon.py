"""Risks by a time: the predictor of a time to an event, as that of having had it by then.

The log of each draw's cumulative baseline hazard joins its intercept, and with strata their
indicators join the covariates. All that is done with a binary outcome's risks then applies.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from coexposure.estimands.effect_draws import EffectDraws
from coexposure.estimands.predictor import Predictor
from coexposure.estimands.risks import Risks
from coexposure.estimands.sandwich import Nuisance, Sandwich, sandwich_with
from coexposure.estimands.scales import scale_of
from coexposure.families.baselines import Baselines
from coexposure.runtime.blas import one_blas_thread
from coexposure.study.covariates import CovariateColumn
from coexposure.study.sample import Sample

# Sets this random stream apart from the others of the fit's seed.
_STREAM = 0xBA5E


def baselines_of(sample: Sample) -> Baselines:
    """The baseline hazards of a time to an event."""
    return sample.family.baselines(sample.y)


def with_strata(c: np.ndarray, codes: np.ndarray, count: int) -> np.ndarray:
    """The covariates, and the indicators of all strata but the first."""
    return np.hstack([c, codes[:, None] == np.arange(1, count)]) if count > 1 else c


def by_times(
    predictor: Predictor, times: np.ndarray
) -> Iterator[tuple[Predictor, Sandwich | None]]:
    """For each time, the predictor of having had the event by then, and any survey's sandwich."""
    sample, draws, baselines = predictor.sample, predictor.draws, baselines_of(predictor.sample)
    logs, noises = _baseline_draws(predictor, baselines.strata, times)
    count = len(baselines.strata)
    c = with_strata(sample.c, baselines.codes, count)
    added = [CovariateColumn(f"baseline {k}") for k in range(1, count)]
    columns = (*sample.covariate_columns, *added)
    for time, log, noise in zip(times, logs.swapaxes(0, 1), noises.swapaxes(0, 1), strict=True):
        family = sample.family.by(time, sample.y)
        rows = replace(sample, family=family, c=c, covariate_columns=columns)
        shifted = replace(
            draws,
            intercept=draws.intercept + log[:, 0],
            covariate_effects=np.hstack([draws.covariate_effects, log[:, 1:] - log[:, :1]]),
        )
        sandwich = sandwich_with(predictor, partial(_log_hazards, baselines, time, noise))
        yield replace(predictor, sample=rows, draws=shifted), sandwich


def risks_over_time(
    predictor: Predictor, points: np.ndarray, times: np.ndarray
) -> Iterator[EffectDraws]:
    """For each time, the risk by then at each point of the exposures, averaged over the rows."""
    sample, g, eta = predictor.sample, predictor.split(points), predictor.mean()
    held = (replace(sample, x=np.tile(point, (len(eta), 1))) for point in points)
    moves = np.array([predictor.mean(rows) for rows in held]) - eta
    has_strata = len(baselines_of(sample).strata) > 1
    risks, first = None, predictor.draws.intercept
    for by_time, sandwich in by_times(predictor, times):
        family, intercept = by_time.sample.family, by_time.draws.intercept
        # Without strata, time only shifts the intercept.
        if risks is None or has_strata:
            risks, first = Risks(by_time), intercept
        influence = None
        if sandwich:
            rows = family.link.mean(by_time.mean() + moves).T
            mean = (sample.shares @ rows).clip(1e-12, 1 - 1e-12)
            influence = sample.shares[:, None] * (rows - mean) / ((mean - 1) * np.log1p(-mean))
        log_hazards = np.log(-np.log1p(-risks(g, intercept - first)))
        scale = scale_of("probability", sample.outcome, family, change=False)
        yield EffectDraws(log_hazards, scale, sandwich, influence)


def _log_hazards(
    baselines: Baselines, time: float, noise: np.ndarray, predictor: Predictor
) -> Nuisance:
    """The noise of the log cumulative hazards, which the model holds independent of all else."""
    influence, variances = baselines.influence(predictor.mean(), predictor.powers, time)
    own = variances > 0
    scores = influence[:, own] / variances[own]
    return Nuisance(noise[:, own], scores, np.zeros_like(scores), np.diag(1 / variances[own]))


@one_blas_thread()
def _baseline_draws(
    predictor: Predictor, strata: np.ndarray, times: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """What `Baselines.drawn` gives, for all draws. A stacked imputation's have its own rows."""
    rng = np.random.default_rng([predictor.seed, _STREAM])
    found: list[tuple[np.ndarray, np.ndarray]] = []
    for one in predictor.by_imputation():
        baselines, clusters = baselines_of(one.sample), one.sample.random_effects.codes
        places = baselines.places_of(strata)
        blocks = ((eta, one.draws.cluster_sd[part]) for part, eta in one.by_draws())
        drawn = baselines.drawn(blocks, one.powers, clusters, times, rng)
        found += [(logs[..., places], noises[..., places]) for logs, noises in drawn]
    logs, noises = zip(*found, strict=True)
    return np.concatenate(logs), np.concatenate(noises)
