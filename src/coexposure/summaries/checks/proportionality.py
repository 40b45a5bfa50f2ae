"""Are the hazards, or the odds, proportional? A score test for each exposure and covariate.

Each asks whether a coefficient drifts, in the ordinary regression on all of them. That also has the
fitted mixture as a column, since a curve that is left out passes for a drift. The variance of a
score is the larger of the model's and the robust one, or a survey's: outliers mislead the first,
and a rare category the second.
"""

import numpy as np
import pandas as pd
from scipy.special import stdtr

from coexposure.errors import InputError
from coexposure.estimands.expansion import expansion_of
from coexposure.estimands.predictor import posterior_predictor
from coexposure.posterior.posterior import Posterior
from coexposure.regressions import columns
from coexposure.regressions.solver import solver_of
from coexposure.regressions.variance import variance_of
from coexposure.runtime.blas import one_blas_thread
from coexposure.runtime.memo import memoised
from coexposure.study.sample import Sample
from coexposure.study.subset import informative, take

# A departure is beyond chance at this level over all the tests, and changes a ratio this much.
ALPHA, LEAST_FOLD = 0.01, 1.25
_QUARTILES_APART = 1.349  # in standard deviations
# A larger study is checked in a random part, which still shows a departure that matters.
_MOST_CELLS, _FEWEST_ROWS, _SEED = 3_000_000, 20_000, 19_940_901


def has_assumptions(sample: Sample) -> bool:
    """Whether the outcome's model takes some ratio to be the same throughout."""
    return bool(sample.family.likelihood.assumptions)


def proportionality(posterior: Posterior) -> pd.DataFrame:
    """The tests as a table, which has no rows if the data are too sparse for them."""
    family = posterior.sample.family
    if not has_assumptions(posterior.sample):
        raise InputError(
            "Proportionality is tested for a time to an event or an ordinal outcome, and this is "
            f"{family.noun}."
        )
    if (table := departures(posterior)) is None:
        return pd.DataFrame(columns=["term", "change", "chi_squared", "p_value", "departs"])
    return table.rename(columns={"label": "term"})


@memoised
def departures(posterior: Posterior) -> pd.DataFrame | None:
    """The `drift_tests` of a fit. Where its rows are linked, any frailties are taken as known."""
    sample, draws = posterior.sample, posterior.draws
    with one_blas_thread():
        f = draws.mixture.averaged()(sample.inputs.values)[0]
        if not sample.family.likelihood.has_independent_rows:
            sample = expansion_of(posterior_predictor(posterior)).given_intercepts()
        most = max(_MOST_CELLS // (sample.x.shape[1] + sample.c.shape[1]), _FEWEST_ROWS)
        if len(f) <= most:
            return drift_tests(sample, f)
        rows = np.sort(np.random.default_rng(_SEED).permutation(len(f))[:most])
        part = informative(take(sample, rows))
        return part and drift_tests(part, f[rows])


def drift_tests(sample: Sample, f: np.ndarray) -> pd.DataFrame | None:
    """A row for each column, or None if the regression cannot be fitted.

    `change` is that of the log ratio from end to end, for a column's two values or between its
    quartiles. `chi_squared` is the classical statistic, by the model's variance alone.
    """
    tested, labels = [], []
    for j, x in enumerate(sample.exposures):
        tested += columns.terms(sample, j)
        labels += [f"{x.label}: {x.levels[k]}" for k in x.compared] or [x.label]
    lines, names = [*tested], {one.variable.name: one.variable.label for one in sample.covariates}
    for k, column in enumerate(sample.covariate_columns):
        if not column.bend:
            tested.append(columns.covariate(sample, k))
            labels.append(": ".join(filter(None, [names[column.covariate], column.category])))
    solver = solver_of(sample, variance_of(sample), [])
    fit = solver.solve([*lines, lambda _, rows: f[rows]])
    if np.isnan(fit.log_likelihood):
        return None
    values = np.column_stack([column(solver.matrix, slice(None)) for column in tested])
    scores, information, variances = solver.drifts(fit.model, values)
    p_values = 2 * stdtr(fit.df, -np.abs(scores) / np.sqrt(variances))
    widths = [_width(column[sample.weighting.repeats]) for column in values.T]
    changes = scores / information * widths
    table = pd.DataFrame(
        {
            "label": labels,
            "change": changes,
            "chi_squared": scores**2 / information,
            "p_value": p_values,
            "departs": (p_values * len(tested) < ALPHA) & (np.abs(changes) > np.log(LEAST_FOLD)),
        }
    )
    table.attrs["rows"] = sample.size
    return table


def _width(values: np.ndarray) -> float:
    two = np.isin(values, [values.min(), values.max()]).all()
    return float(np.ptp(values) if two else _QUARTILES_APART * values.std())
