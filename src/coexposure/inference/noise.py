"""Whether a continuous outcome's noise is unequal, judged on the residuals of a flexible fit."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from coexposure.designs.incomplete import IncompleteData
from coexposure.designs.random_effects import IndependentRows
from coexposure.designs.weights import EqualWeights
from coexposure.inference.least_squares import whole_groups
from coexposure.model.noise import Noise, Residuals, unequal_noise
from coexposure.posterior.draws import Draws
from coexposure.study.sample import (
    Sample,
    alone,
    given_covariates,
    in_each_data_set,
    ridge_precisions,
    with_added_columns,
)
from coexposure.study.subset import repeated, take
from coexposure.study.values import unobserved_rows
from coexposure.words import listed

_MOST_ROWS, _FEWEST_MEASURED = 10_000, 100
# A residual of this many times the median size is four deviations of normal noise.
_WILD = 6
# A column's guessed values matter if they add this share to the variance of their rows' residuals.
_MATERIAL = 0.1


@dataclass(frozen=True)
class _JudgedRows:
    """The rows on which the noise is judged."""

    sample: Sample  # for a plain fit
    gaps: np.ndarray  # of each row, in each exposure and given covariate column

    def without(self, dropped: np.ndarray) -> "_JudgedRows":
        """These rows less some, or all if the rest are too few or cannot be fitted alone."""
        kept = np.flatnonzero(~dropped)
        if not dropped.any() or len(kept) < max(_FEWEST_MEASURED, len(dropped) / 3):
            return self
        return self.only(kept)

    def only(self, kept: np.ndarray) -> "_JudgedRows":
        """Some of these rows, or all of them if those cannot be fitted alone."""
        part = take(self.sample, kept)
        columns = np.hstack([np.ones((len(kept), 1)), _flat(part) - _flat(part).mean(axis=0)])
        has_full_rank = np.linalg.matrix_rank(_scaled(columns)) == columns.shape[1]
        is_sound = has_full_rank and np.ptp(part.inputs.values, axis=0).all()
        return _JudgedRows(part, self.gaps[kept]) if is_sound else self


def noise_of(sample: Sample, fitted: Callable[[Sample], Draws]) -> Noise | None:
    """The model of the noise's spread, or None if it is equal. `fitted` fits some of the rows.

    A curve or an interaction that was left out would pass for unequal noise. So a linear
    regression may clear a study, which is cheap, but only the flexible fit can convict it.
    """
    rows, step = _judged_rows(repeated(sample)), -(-len(sample.y) // _MOST_ROWS)
    study = (rows.sample.x, given_covariates(rows.sample))
    if sample.incomplete.drawn.cells:
        study = (sample.x[::step], given_covariates(sample)[::step])

    def judged(rows: _JudgedRows, left: np.ndarray, lenient: bool = False) -> Noise | None:
        part = rows.sample
        residuals = Residuals(left, _clusters(part))
        return unequal_noise(part.x, given_covariates(part), rows.gaps, residuals, study, lenient)

    if judged(rows, _linear_residuals(rows.sample), lenient=True) is None:
        return None
    draws = fitted(replace(rows.sample, random_effects=IndependentRows()))
    if (fewer := rows.without(_has_material_gap(rows, draws))) is not rows:
        rows, draws = fewer, fitted(replace(fewer.sample, random_effects=IndependentRows()))
    noise = judged(rows, _residuals(rows.sample, draws))
    return noise and noise.averaging_one(sample.x, sample.c, sample.shares)


def with_noise(sample: Sample, noise: Noise | None) -> Sample:
    if noise is sample.noise:
        return sample
    return in_each_data_set(sample, lambda one: replace(one, noise=noise))


def column_names(sample: Sample) -> list[str]:
    """The variable of each column that `Noise.columns` count: exposures, then given covariates."""
    given = [column.covariate for column in sample.covariate_columns if not column.added]
    return [one.name for one in sample.exposures] + given


def noise_words(sample: Sample, noise: Noise) -> str:
    """How the noise varied, as in "varied with Lead (3.1-fold across the middle 90% of rows)"."""
    variables = *sample.exposures, *(one.variable for one in sample.covariates)
    labels = {one.name: one.label for one in variables}
    names = [labels[name] for name in column_names(sample)]
    low, high = np.quantile(noise.precisions(sample.x, sample.c), [0.05, 0.95])
    return (
        f"varied with {listed(dict.fromkeys(names[k] for k in noise.columns))} "
        f"({np.sqrt(high / low):.1f}-fold across the middle 90% of rows)"
    )


def _judged_rows(sample: Sample) -> _JudgedRows:
    """The rows to judge: not too many, and if possible none that would mislead the test.

    A value drawn below its limit adds to its row's residual, which would pass for a wider spread
    at low values. A wild row with a gap cannot say what made it so, and a fit bends to reach it.
    """
    drawn = replace(sample, incomplete=sample.incomplete.drawn)
    by_column = np.array([unobserved_rows(drawn, name) for name in column_names(sample)])
    gaps, censored = by_column.transpose(1, 2, 0)
    plain = replace(
        alone(sample), weighting=EqualWeights(), incomplete=IncompleteData(), noise=None
    )
    rows = _JudgedRows(plain, gaps).without(censored.any(axis=1))
    if len(rows.gaps) > _MOST_ROWS:
        rows = rows.only(whole_groups(_clusters(rows.sample), _MOST_ROWS))
    if not rows.gaps.any():
        return rows
    sizes = np.abs(_linear_residuals(rows.sample))
    return rows.without(rows.gaps.any(axis=1) & (sizes > _WILD * np.median(sizes)))


def _has_material_gap(rows: _JudgedRows, draws: Draws) -> np.ndarray:
    """Whether each row has a gap in a column that moves the outcome, so that a guess there adds to
    the residual and flattens the fitted curve. Other rows' values stand for other guesses."""
    sample, p = rows.sample, rows.sample.x.shape[1]
    values = np.hstack([sample.x, given_covariates(sample)])
    values = np.where(rows.gaps, np.random.default_rng(0).permutation(values), values)
    other = replace(sample, x=values[:, :p], c=with_added_columns(sample, values[:, p:]))
    left = _residuals(sample, draws)
    added = (_residuals(other, draws) - left) ** 2 / 2
    matters = (added - _MATERIAL * left.var()) @ rows.gaps > 0
    return rows.gaps @ matters


def _clusters(sample: Sample) -> np.ndarray:
    """Each row's cluster, where an independent row is a cluster by itself."""
    return sample.random_effects.codes_or(np.arange(len(sample.y)))


def _residuals(sample: Sample, draws: Draws) -> np.ndarray:
    return sample.y - draws.mean_predictor(sample.inputs.values, sample.c, None)


def _linear_residuals(sample: Sample) -> np.ndarray:
    columns = np.column_stack([np.ones(len(sample.y)), _flat(sample)])
    if 2 * (sample.x.shape[1] + columns.shape[1]) < len(sample.y):
        columns = np.hstack([columns, sample.x])
    columns = _scaled(columns)
    return sample.y - columns @ np.linalg.lstsq(columns, sample.y)[0]


def _scaled(columns: np.ndarray) -> np.ndarray:
    return columns / np.maximum(np.abs(columns).max(axis=0), 1e-300)


def _flat(sample: Sample) -> np.ndarray:
    """The covariates' columns that no ridge shrinks."""
    return sample.c[:, ridge_precisions(sample) == 0]
