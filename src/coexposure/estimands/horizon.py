"""Risks by a time: the predictor of a time to an event, as that of having had it by then.

The log of each draw's cumulative baseline hazard joins its intercept, and with strata their
indicators join the covariates. All that is done with a binary outcome's risks then applies. With
competing events, an `Incidence` takes that predictor's place.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from coexposure.estimands.effect_draws import EffectDraws
from coexposure.estimands.incidence import Incidence, period_ends
from coexposure.estimands.predictor import Predictor
from coexposure.estimands.risks import mean_risks, risks_of
from coexposure.estimands.sandwich import Nuisance, Sandwich, Source, joint_sandwich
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
    predictor: Predictor, times: np.ndarray, competing: Predictor | None = None
) -> Iterator[tuple[Predictor, Sandwich | None]]:
    """For each time, the predictor of having had the event by then, and any survey's sandwich."""
    sample, draws, baselines = predictor.sample, predictor.draws, baselines_of(predictor.sample)
    # Copies, since what is remembered for a predictor may not refer to it.
    causes = [replace(one) for one in (predictor, competing) if one is not None]
    grid = times if competing is None else np.union1d(times, period_ends(sample, times.max()))
    drawn = [_baseline_draws(cause, baselines.strata, grid) for cause in causes]
    count = len(baselines.strata)
    c = with_strata(sample.c, baselines.codes, count)
    added = [CovariateColumn(f"baseline {k}") for k in range(1, count)]
    columns = (*sample.covariate_columns, *added)
    for time, k in zip(times, np.searchsorted(grid, times), strict=True):
        family = sample.family.by(time, sample.y)
        rows = replace(sample, family=family, c=c, covariate_columns=columns)
        sources = [
            Source(cause, partial(_log_hazards, time, noises[:, k]))
            for cause, (_, noises) in zip(causes, drawn, strict=True)
        ]
        if competing is None:
            log = drawn[0][0][:, k]
            shifted = replace(
                draws,
                intercept=draws.intercept + log[:, 0],
                covariate_effects=np.hstack([draws.covariate_effects, log[:, 1:] - log[:, :1]]),
            )
            by_time = replace(predictor, sample=rows, draws=shifted)
        else:
            by_time = Incidence.of(rows, causes, [logs[:, : k + 1] for logs, _ in drawn])
        yield by_time, joint_sandwich(sources)


def risks_over_time(
    predictor: Predictor, points: np.ndarray, times: np.ndarray, competing: Predictor | None = None
) -> Iterator[EffectDraws]:
    """For each time, the risk by then at each point of the exposures, averaged over the rows."""
    sample = predictor.sample
    held = [np.tile(point, (len(sample.y), 1)) for point in points]
    # Otherwise time only shifts the intercept, and one table of risks serves for all times.
    changes_shape = competing is not None or len(baselines_of(sample).strata) > 1
    first = None
    for by_time, sandwich in by_times(predictor, times, competing):
        if first is None:
            first, g = by_time, by_time.at(points)
        family, influence = by_time.sample.family, None
        if sandwich:
            rows = family.link.mean(
                np.array([by_time.mean(replace(by_time.sample, x=x)) for x in held])
            ).T
            mean = (sample.shares @ rows).clip(1e-12, 1 - 1e-12)
            influence = sample.shares[:, None] * (rows - mean) / ((mean - 1) * np.log1p(-mean))
        if changes_shape:
            risks = mean_risks(by_time, g)
        else:
            risks = risks_of(first)(g, by_time.draws.intercept - first.draws.intercept)
        scale = scale_of("probability", sample.outcome, family, change=False)
        yield EffectDraws(np.log(-np.log1p(-risks)), scale, sandwich, influence)


def _log_hazards(time: float, noise: np.ndarray, predictor: Predictor) -> Nuisance:
    """The noise of the log cumulative hazards, which the model holds independent of all else."""
    baselines = baselines_of(predictor.sample)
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
