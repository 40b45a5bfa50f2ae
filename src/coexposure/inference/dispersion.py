"""The dispersion of a quasi-likelihood, from the residuals of a flexible fit."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from coexposure.designs.incomplete import IncompleteData
from coexposure.families.parts.likelihood import Evaluation
from coexposure.inference.least_squares import whole_groups
from coexposure.inference.problem.plan import offset_of
from coexposure.posterior.draws import Draws
from coexposure.study.sample import Sample, alone, in_each_data_set
from coexposure.study.subset import informative, take

_MOST_ROWS, _FEWEST_MEASURED = 50_000, 100
# A fit that lowers the dispersion below this share of what it assumed is run again.
_SETTLED, _MOST_FITS = 0.8, 5


def with_estimated_dispersion(sample: Sample, fitted: Callable[[Sample], Draws]) -> Sample:
    """The sample with its family's dispersion, if that has one. `fitted` fits some of the rows.

    A curve or an interaction that was left out would pass for dispersion. So the first fit assumes
    the dispersion about no predictor at all, and each later one that about the fit before it.
    """
    if not sample.family.noise.has_dispersion:
        return sample
    part = with_dispersion(_plain_rows(sample), 1.0)
    zeros = np.zeros(len(part.y))
    found = part.family.noise.pearson_dispersion(part.y, offset_of(part), zeros)
    for _ in range(_MOST_FITS):
        assumed, part = found, with_dispersion(part, found)
        found = part.family.noise.pearson_dispersion(part.y, *_predictor(part, fitted(part)))
        if found > _SETTLED * assumed:
            break
    return with_dispersion(sample, found)


def with_dispersion(sample: Sample, dispersion: float) -> Sample:
    """The sample with this dispersion in every imputation, if the family has one."""
    return in_each_data_set(
        sample, lambda one: replace(one, family=one.family.noise.with_dispersion(dispersion))
    )


def _predictor(sample: Sample, draws: Draws) -> tuple[np.ndarray, np.ndarray]:
    """The posterior mean of η, and the variance of each row's η about its stratum's mean."""
    mean = draws.mean_predictor(sample.inputs.values, sample.c, sample.offset)
    at_mean = Evaluation(sample.y, mean, {}, np.ones(len(mean)))
    quadratic = sample.family.likelihood.quadratic(at_mean)
    centre, squares = mean - offset_of(sample), np.zeros(len(mean))
    for _, part in draws.blocks(len(mean), 1):
        deviations = (draws.whole_predictor(part, sample.inputs.values, sample.c) - centre).T
        squares += np.sum((quadratic.times(deviations) / quadratic.diagonal[:, None]) ** 2, axis=1)
    return mean, squares / len(draws)


def _plain_rows(sample: Sample) -> Sample:
    """The rows without a drawn cell, which would add to its row's residual, and not too many."""
    whole = replace(alone(sample), incomplete=IncompleteData())
    rows = np.flatnonzero(sample.incomplete.drawn.complete_rows(len(sample.y)))
    if len(rows) < max(_FEWEST_MEASURED, len(sample.y) / 3):
        rows = np.arange(len(sample.y))
    if len(rows) > _MOST_ROWS:
        strata = sample.family.further.stratum_codes(sample.y)
        rows = rows[whole_groups(strata[rows], _MOST_ROWS)]
    part = informative(take(whole, rows))
    if part is None or not np.ptp(part.inputs.values, axis=0).all():
        return whole
    # Their prior lets a fit bear collinear covariates, but none that is constant.
    varying = np.flatnonzero(np.ptp(part.c, axis=0) > 0)
    columns = tuple(part.covariate_columns[k] for k in varying)
    return replace(part, c=np.asfortranarray(part.c[:, varying]), covariate_columns=columns)
