"""What a fit leaves in the residuals of a time series: serial correlation, or a season.

The test is Durbin and Watson's, with its null distribution simulated. Strata, clusters and a spline
of time all make residuals correlate negatively, so normal noise has the same things fitted to it.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from coexposure.inference.adjustment.selection import choose_adjustment
from coexposure.inference.least_squares import group_means, orthonormal, projected_out, renumbered
from coexposure.posterior.posterior import Posterior
from coexposure.study.covariates import Covariate, CovariateColumn
from coexposure.study.sample import Sample, alone, parameters_by_row
from coexposure.study.values import with_adjustment
from coexposure.tables.variable import Variable

# A longer study is judged on its first rows.
_MOST_ROWS, _FEWEST_TIMES = 10_000, 30
# A series has this share of its steps within so much of the usual one, as months have.
_REGULAR, _TOLERANCE = 0.6, 0.15
# A correlation is reported if it is this far above the model's, and by so many standard errors.
_LEAST_EXCESS, _ERRORS = 0.1, 3.5
_SIMULATIONS, _SEED = 200, 19_501_201
_MOST_DF, _ROWS_A_DF = 512, 7
# A season is reported if it moves an exposure by so many standard errors, with a p under this.
_LEAST_SHIFT, _CLEAR = 0.5, 0.01
_ORDER = "the order of the rows"


class _Series(NamedTuple):
    """Some of the sample's `rows`, their `times`, and the places (2, pairs) of successive ones.

    Without a `covariate`, time is the order of the file.
    """

    covariate: Covariate | None
    rows: np.ndarray
    times: np.ndarray
    pairs: np.ndarray


def serial_cautions(posterior: Posterior) -> tuple[str, ...]:
    """Cautions if the study is a time series, and a season or correlated residuals are left.

    Only the likeliest time is tested, so false alarms do not grow with the number of covariates.
    """
    sample, draws = posterior.sample, posterior.draws
    is_table = sample.size > (1 + _TOLERANCE / 3) * len(sample.y)  # Many people share a time.
    if is_table or (series := next(_series_of(sample), None)) is None:
        return ()
    eta = draws.mean_predictor(sample.inputs.values, sample.c, sample.offset)
    parameters = parameters_by_row(sample, draws.mean_parameters)
    rng = np.random.default_rng(_SEED)
    residuals = sample.family.noise.residuals(sample.y, eta, parameters, rng)
    cautions = _correlation(sample, series, residuals)
    return _season_within_strata(sample, eta) + cautions if series.covariate is None else cautions


def _series_of(sample: Sample) -> Iterator[_Series]:
    """Each evenly spaced covariate that has one row a time, in all or in each group of rows.

    Dates come first, then other smooth covariates, and then those of whole numbers.
    """
    columns = {column.title: k for k, column in enumerate(sample.covariate_columns)}
    numeric = [one for one in sample.covariates if one.variable.name in columns and not one.levels]
    for covariate in sorted(numeric, key=lambda one: (not one.variable.is_date, not one.knots)):
        times = sample.c[:, columns[covariate.variable.name]]
        if not (covariate.knots or covariate.variable.is_date) and (times[:100] % 1).any():
            continue
        rows = np.argpartition(times, min(_MOST_ROWS, len(times)) - 1)[:_MOST_ROWS]
        distinct = np.unique(times[rows])
        if _successive(distinct, np.zeros(len(distinct))) is None:
            continue
        for groups in _groupings(sample, rows):
            if (pairs := _successive(times[rows], groups)) is not None:
                yield _Series(covariate, rows, times[rows], pairs)
    if sample.family.noise.is_often_a_series and len(sample.y) >= _FEWEST_TIMES:
        rows = np.argsort(sample.rows)[:_MOST_ROWS]
        first = np.flatnonzero(np.diff(sample.rows[rows]) == 1)
        if len(first) >= _FEWEST_TIMES:
            yield _Series(None, rows, 1.0 * sample.rows[rows], np.array([first, first + 1]))


def _groupings(sample: Sample, rows: np.ndarray) -> Iterator[np.ndarray]:
    """The ways in which these rows may be several series, as those of several cities are."""
    yield np.zeros(len(rows))
    yield _own_levels(sample)[rows]
    for covariate in sample.covariates:
        if covariate.levels:
            own = [c.covariate == covariate.variable.name for c in sample.covariate_columns]
            yield sample.c[np.ix_(rows, np.flatnonzero(own))] @ np.arange(1, 1 + sum(own))


def _own_levels(sample: Sample) -> np.ndarray:
    """Codes for the groups of rows that each have a level of their own."""
    return sample.random_effects.codes_or(sample.family.further.stratum_codes(sample.y))


def _successive(times: np.ndarray, groups: np.ndarray) -> np.ndarray | None:
    """The places of the pairs one step apart, or None unless the groups are long, even series."""
    order = np.lexsort((times, groups))
    together = np.diff(groups[order]) == 0
    steps = np.diff(times[order])[together]
    if len(times) < _FEWEST_TIMES * (len(times) - len(steps)) or (usual := np.median(steps)) == 0:
        return None
    even = np.abs(steps / usual - 1) < _TOLERANCE
    if even.mean() < _REGULAR or np.mean(steps == 0) > _TOLERANCE / 3:
        return None
    first = np.flatnonzero(together)[even]
    return order[np.array([first, first + 1])]


def _season_within_strata(sample: Sample, eta: np.ndarray) -> tuple[str, ...]:
    """A caution if a season's slope is left within the strata, as it is within a month.

    The flexible adjustment is offered the order of the rows, as if it were a smooth covariate.
    The fitted η is the offset, so that what the fit explains cannot pass for a season by chance.
    """
    given, times = with_adjustment(alone(sample), None), 1.0 * sample.rows
    time = Covariate(Variable(_ORDER, _ORDER), knots=(times.min(), times.max()))
    timed = replace(
        given,
        offset=eta,
        covariates=(*given.covariates, time),
        covariate_columns=(*given.covariate_columns, CovariateColumn(_ORDER)),
        c=np.column_stack([given.c, times]),
    )
    found = choose_adjustment(timed)
    curves = [t for t in (found.terms if found else ()) if (t.covariate, t.other) == (_ORDER, None)]
    if not curves or curves[0].shift < _LEAST_SHIFT or curves[0].p_value > _CLEAR:
        return ()
    return (
        "Within the strata, the outcome still follows a smooth curve along the rows of the file, "
        "as it does a season within a month. Leaving that out moves an exposure's effect by about "
        f"{curves[0].shift:.1f} standard errors, so an exposure may be standing in for it. Keep "
        "the strata, and also name the date in smooth (--smooth).",
    )


def _correlation(sample: Sample, series: _Series, residuals: np.ndarray) -> tuple[str, ...]:
    codes = renumbered(_own_levels(sample)[series.rows])

    def within(columns: np.ndarray) -> np.ndarray:
        return columns - group_means(columns, codes, np.ones(len(codes)))[codes]

    def excess_beside(fitted: np.ndarray) -> tuple[float, float]:
        return _excess(projected_out(left, orthonormal(fitted)), series.pairs)

    noise = np.random.default_rng([_SEED, 1]).normal(size=(len(codes), _SIMULATIONS))
    left, c = within(np.column_stack([residuals[series.rows], noise])), sample.c[series.rows]
    c = within(c / np.maximum(c.std(axis=0), 1e-9 * np.abs(c).max(axis=0) + 1e-300))
    excess, z = excess_beside(c)
    if not (excess > _LEAST_EXCESS and z > _ERRORS):
        return ()
    if series.covariate is None:
        step = "one row of the file to the next"
        remedy = (
            "If the rows are in order of time, give shorter strata, or name the date in smooth "
            "(--smooth). If it stays, add the previous time's outcome as a covariate."
        )
    else:
        name, label = series.covariate.variable.name, series.covariate.variable.label
        step = f"one value of {label} to the next"
        remedy = (
            "It is too short-lived for a spline of time to remove, so add the previous time's "
            "outcome as a covariate."
        )
        span = np.ptp(sample.c[:, [one.title for one in sample.covariate_columns].index(name)])
        angles = np.pi * (series.times - series.times.min()) / span
        times = len(np.unique(series.times)) * span / np.ptp(series.times)
        most = min(_MOST_DF, times / _ROWS_A_DF)
        for df in 2 ** np.arange(3, 1 + int(np.log2(max(most, 1)))):
            # So many cosines span nearly what a spline of so many degrees of freedom does.
            waves = within(np.cos(np.outer(angles, np.arange(1, df + 1))))
            if excess_beside(np.hstack([c, waves]))[0] < _LEAST_EXCESS / 2:
                remedy = (
                    f"A spline of {label} with about {df} degrees of freedom would remove it: give "
                    f"smooth={{{name!r}: {df}}} (--smooth {name}={df})."
                )
                break
    return (
        f"The residuals are correlated in time: by {excess:.2f} more than the model implies, from "
        f"{step}. Intervals may be too narrow, and an exposure that changes slowly may seem to act "
        f"when it does not. {remedy}",
    )


def _excess(columns: np.ndarray, pairs: np.ndarray) -> tuple[float, float]:
    """The first column's correlation less the mean of the others', and that over their spread."""
    earlier, later = columns[pairs]
    found = 2 * np.sum(earlier * later, axis=0) / (np.sum(earlier**2 + later**2, axis=0) + 1e-300)
    excess = float(found[0] - found[1:].mean())
    return excess, excess / max(float(found[1:].std()), 1e-12)
