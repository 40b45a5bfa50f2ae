"""The likelihoods of outcomes that span columns or have levels, written out apart from the package.

Each takes η as (draws, rows).
"""

from itertools import combinations

import numpy as np
from scipy import special


def cox(y, eta, weights):
    events, exits, entries, strata = y.T
    at_risk = (entries < exits[:, None]) & (exits[:, None] <= exits) & (strata == strata[:, None])
    at_risk = at_risk[events == 1]
    totals = np.exp(eta) @ (at_risk * weights).T
    return (eta[:, events == 1] - np.log(totals)) @ weights[events == 1]


def efron(y, eta, weights):
    """As R has it: each of a time's events takes their mean weight."""
    events, exits, entries, strata = y.T
    total = eta @ (weights * events)
    for time, stratum in np.unique(y[events == 1][:, [1, 3]], axis=0):
        at_risk = (entries < time) & (time <= exits) & (strata == stratum)
        failed = at_risk & (exits == time) & (events == 1)
        for gone in np.arange(failed.sum()) / failed.sum():
            hazards = np.exp(eta) @ (weights * (at_risk - gone * failed))
            total -= weights[failed].mean() * np.log(hazards)
    return total


def conditional(y, eta):
    total = eta @ y[:, 0]
    for code in np.unique(y[:, 1]):
        rows = np.flatnonzero(y[:, 1] == code)
        ways = np.array([*combinations(rows, int(y[rows, 0].sum()))])
        total -= np.log(np.exp(eta[:, ways].sum(axis=2)).sum(axis=1))
    return total


def multinomial(y, eta):
    totals = np.exp(eta) @ (y[:, 1, None] == y[:, 1])
    return (eta - np.log(totals)) @ y[:, 0]


def cumulative_by_row(y, eta, cuts):
    """The cut-points are (draws, cuts). With one at zero, this is the logistic likelihood."""
    ends = np.pad(cuts, ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf))
    lower, upper = ends[:, y.astype(int)], ends[:, y.astype(int) + 1]
    return np.log(np.maximum(special.expit(upper - eta) - special.expit(lower - eta), 1e-300))
