"""Findings that rest on a handful of rows: a screen by case deletion, and a refit to confirm."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from coexposure.errors import InputError
from coexposure.posterior.draws import Draws
from coexposure.posterior.posterior import FIRM, FOUND, Posterior
from coexposure.study.sample import Sample, parameters_by_row
from coexposure.study.subset import subset, take
from coexposure.words import counted, listed

_MOST_ROWS, _MOST_TERMS = 5, 24
# A row is suspect if a finding raises its log likelihood by this much. Ordinary rows of a finding
# near the limit of detection gain a few tenths.
_SUSPECT = 1.2
# No refit is needed where the other rows gain this much.
_SAFE = 10.0
# In a large study, this many rows show that of most findings.
_SCREENED = 25_000
# The probability must fall by this much, which is far beyond the refit's Monte Carlo error.
_FALL = 0.25


def fragile_findings(posterior: Posterior, refit: Callable[[Sample], Draws]) -> tuple[str, ...]:
    """A caution for each finding that is none without a few rows."""
    sample, draws = posterior.sample, posterior.draws
    terms = _findings(posterior)
    if len(sample.y) > 2 * _SCREENED and sample.family.likelihood.has_independent_rows:
        part = take(sample, np.linspace(0, len(sample.y) - 1, _SCREENED).astype(int))
        rests = np.sort(_gains(part, draws, terms), axis=1)[:, :-_MOST_ROWS].sum(axis=1)
        terms = [term for term, rest in zip(terms, rests, strict=True) if rest < 5 * _SAFE]
    gains = zip(terms, _gains(sample, draws, terms), strict=True)
    suspects = {term: _suspects(own, sample.people) for term, own in gains}
    cautions = []
    for rows in dict.fromkeys(rows for rows in suspects.values() if rows):
        try:
            without = refit(subset(sample, ~np.isin(range(len(sample.y)), rows), "them"))
        except InputError:  # The rows are all that an exposure or a category has.
            without = None
        numbers = listed(f"row {number:,}" for number in sample.rows[list(rows)])
        count = int(sample.people[list(rows)].sum())
        for term in (term for term in terms if suspects[term] == rows):
            before = _probability(draws, term, posterior.forced)
            after = 0.0 if without is None else _probability(without, term, posterior.forced)
            threshold, fall = (FOUND, _FALL) if term else (FIRM, _FALL / 2)
            if after <= threshold and before - after > fall:
                then = "nothing is left to fit" if without is None else f"it is {after:.2f}"
                name = " × ".join(sample.inputs.variables[j].label for j in term) or "the mixture"
                cautions.append(
                    f"The evidence for {name} rests on {counted(count, 'row')} "
                    f"(in {numbers}). Its probability is {min(before, 0.99):.2f}, but without "
                    f"{'that row' if count == 1 else 'those rows'} {then}. Check the values, "
                    "and consider the log of a skewed exposure."
                )
    return tuple(cautions)


def _findings(posterior: Posterior) -> list[tuple[int, ...]]:
    """The mixture, as the empty term, and then the probable terms, the least sure first."""
    draws = posterior.draws
    shares = draws.included.sum(axis=0) / len(draws)
    found = [tuple(draws.terms[k][draws.terms[k] >= 0].tolist()) for k in np.argsort(shares)]
    found = found[int((shares <= FOUND).sum()) :]
    found = [term for term in found if len(term) > 1 or not posterior.forced[term[0]]]
    found = [term for term in found if not set(term) & set(posterior.group_confounded)]
    found = found[:_MOST_TERMS]
    return [(), *found] if draws.acting(posterior.forced).mean() > FIRM else found


def _gains(sample: Sample, draws: Draws, terms: list[tuple[int, ...]]) -> np.ndarray:
    """What each term adds to each row's log likelihood, at the posterior mean: (terms, rows)."""
    if not terms:
        return np.empty((0, 0))
    mean = draws.mixture.averaged()
    places = np.where(mean.products < 0, -1, mean.products // mean.basis.width)
    holds = np.ones((len(terms), len(places)), dtype=bool)
    for row, term in zip(holds, terms, strict=True):
        for j in term:
            row &= np.isin(places, sample.inputs.holding(j)).any(axis=1)
    own = sparse.csr_array(holds * mean.coefficients.toarray())
    parts = replace(mean, coefficients=own, centre=np.zeros(len(terms)))(sample.inputs.values)
    eta = draws.mean_predictor(sample.inputs.values, sample.c, sample.offset)
    parameters = parameters_by_row(sample, draws.mean_parameters)
    log_density = sample.family.likelihood.marginal_log_density
    whole = log_density(sample.y, eta.copy(), parameters)
    for part in parts:
        without = eta - part + sample.people @ part / sample.size
        part[:] = whole - log_density(sample.y, without, parameters)
    weights = sample.people if sample.weights is None else sample.weights
    return parts * (weights / weights.sum()) * sample.size


def _suspects(gains: np.ndarray, people: np.ndarray) -> tuple[int, ...]:
    """The rows whose few people gain the most each, if the rest gain little."""
    rows = np.flatnonzero(gains > _SUSPECT * people)
    rows = rows[np.argsort(-gains[rows] / people[rows])]
    rows = np.sort(rows[np.cumsum(people[rows]) <= _MOST_ROWS])
    rest = gains.sum() - gains[rows].sum()
    return tuple(rows.tolist()) if rest < min(_SAFE, 0.6 * gains.sum()) else ()


def _probability(draws: Draws, term: tuple[int, ...], forced: np.ndarray) -> float:
    return float((draws.holds(term) if term else draws.acting(forced)).mean())
