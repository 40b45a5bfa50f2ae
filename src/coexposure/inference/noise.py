"""Whether a continuous outcome's noise is unequal, judged on the residuals of a flexible fit."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from coexposure.model.noise import Noise, Residuals, unequal_noise
from coexposure.posterior.draws import Draws
from coexposure.study.incomplete.reported import unobserved_rows
from coexposure.study.sample import Sample
from coexposure.study.subset import take
from coexposure.words import listed

_MOST_ROWS, _FEWEST_MEASURED = 10_000, 100


def noise_of(sample: Sample, fitted: Callable[[Sample], Draws]) -> Noise | None:
    """The model of its spread, or None for equal noise. `fitted` fits some of the rows.

    A curve or an interaction that was left out would pass for unequal noise. So a linear
    regression may clear a study, which is cheap, but only the flexible fit can convict it.
    """
    rows, part = _plain_rows(sample)
    step = -(-len(sample.y) // _MOST_ROWS)
    study = (sample.x[::step], sample.given_c[::step]) if sample.drawn else (part.x, part.given_c)
    gaps, codes = _gaps(sample, rows), None if part.clusters is None else part.clusters.codes

    def judged(predicted: np.ndarray, lenient: bool) -> Noise | None:
        residuals = Residuals(part.y - predicted, codes)
        return unequal_noise(part.x, part.given_c, gaps, residuals, study, lenient)

    columns = np.column_stack([np.ones(len(part.y)), _flat(part)])
    if 2 * (part.x.shape[1] + columns.shape[1]) < len(part.y):
        columns = np.hstack([columns, part.x])
    columns /= np.maximum(np.abs(columns).max(axis=0), 1e-300)
    if judged(columns @ np.linalg.lstsq(columns, part.y)[0], lenient=True) is None:
        return None
    draws = fitted(replace(part, clusters=None))
    noise = judged(draws.mean_predictor(part.points, part.c, None), lenient=False)
    return noise and noise.averaging_one(sample.x, sample.c, sample.shares)


def with_noise(sample: Sample, noise: Noise | None) -> Sample:
    if noise is sample.noise:
        return sample
    others = tuple(with_noise(other, noise) for other in sample.imputations)
    return replace(sample, noise=noise, imputations=others)


def noise_words(sample: Sample, noise: Noise) -> str:
    """As in "varied with Lead (3.1-fold between the 5th and 95th percentiles of rows)"."""
    labels = {one.variable.name: one.variable.label for one in sample.covariates}
    names = [one.label for one in sample.exposures]
    names += [labels[column.covariate] for column in sample.covariate_columns if not column.added]
    low, high = np.quantile(noise.precisions(sample.x, sample.c), [0.05, 0.95])
    return (
        f"varied with {listed(dict.fromkeys(names[k] for k in noise.columns))} "
        f"({np.sqrt(high / low):.1f}-fold across the middle 90% of rows)"
    )


def _plain_rows(sample: Sample) -> tuple[np.ndarray, Sample]:
    """Some rows, and their sample without what a plain fit cannot take.

    A value drawn below its limit adds to its row's residual, which would pass for a wider spread
    at low values.
    """
    measured = np.ones(len(sample.y), dtype=bool)
    for cells in sample.drawn:
        measured[cells.rows[cells.censored]] = False
    rows = np.flatnonzero(measured)
    if len(rows) < max(_FEWEST_MEASURED, len(sample.y) / 3):
        rows = np.arange(len(sample.y))
    if len(rows) > _MOST_ROWS:
        groups = rows if sample.clusters is None else sample.clusters.codes[rows]
        ranks = np.random.default_rng(0).permutation(groups.max() + 1)[groups]
        rows = np.sort(rows[np.argsort(ranks, kind="stable")[:_MOST_ROWS]])
    whole = replace(sample, survey=None, unobserved=(), imputations=(), noise=None)
    part = take(whole, rows)
    columns = np.hstack([np.ones((len(rows), 1)), _flat(part) - _flat(part).mean(axis=0)])
    columns /= np.maximum(np.abs(columns).max(axis=0), 1e-300)
    is_sound = np.ptp(part.points, axis=0).all() and np.linalg.matrix_rank(columns) == len(
        columns.T
    )
    return (rows, part) if is_sound else (np.arange(len(sample.y)), whole)


def _flat(sample: Sample) -> np.ndarray:
    """The covariates' columns that no ridge shrinks."""
    return sample.c[:, sample.ridge_precisions == 0]


def _gaps(sample: Sample, rows: np.ndarray) -> np.ndarray:
    """Whether each of these rows has a gap in each exposure, and in each given covariate column."""
    names = [one.name for one in sample.exposures]
    names += [column.covariate for column in sample.covariate_columns if not column.added]
    return np.column_stack([unobserved_rows(sample, name)[0][rows] for name in names])
