"""Who is in the study, what they were exposed to, and who was left out."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from coexposure.errors import InputError
from coexposure.families.parts.reader import observed
from coexposure.study.covariates import Covariate
from coexposure.study.describe.named_tables import NamedTables
from coexposure.study.describe.tallies import beside
from coexposure.study.sample import Sample, Tally
from coexposure.study.subset import by_person
from coexposure.study.values import covariate_of, unobserved_rows
from coexposure.study.weighted import (
    Array,
    are_frequencies,
    mean_and_sd,
    pearson,
    quantiles,
    ranks,
    without_codes,
)
from coexposure.tables.dates import date_text
from coexposure.tables.variable import Variable

_LEVELS = {"min": 0, "q25": 0.25, "median": 0.5, "q75": 0.75, "max": 1}
_SPREAD = ["mean", "sd", *_LEVELS]
_SIDES = [
    f"{figure}_{side}"
    for side in ("included", "left_out")
    for figure in ("n", "percent", "mean", "sd")
]
_UNOBSERVED = ["below_limit", "percent_below_limit", "gaps", "note"]
# With more than this percent below the limit, a mean would mostly show the substitution.
_MOST_FOR_A_MEAN = 40

_Row = dict[str, Any]


def describe(sample: Sample) -> NamedTables:
    """The tables participants, exposures, exclusions, gaps and left_out, in the user's units, and
    any of the family's own."""
    own, people = sample.family.reader.described(sample.y, sample.weights), by_person(sample)
    return NamedTables(
        participants=pd.DataFrame(
            _participants(people, people.weights),
            columns=["variable", "category", "n", "percent", *_SPREAD, "gaps"],
        ),
        exposures=pd.DataFrame(
            _exposures(people, people.weights),
            columns=["exposure", "n", "geometric_mean", *_SPREAD, *_UNOBSERVED],
        ),
        exclusions=_exclusions(sample),
        gaps=pd.DataFrame(list(sample.exclusions.gaps), columns=["variable", "gaps"]),
        left_out=pd.DataFrame(
            _left_out(sample),
            columns=["variable", "category", *_SIDES, "standardised_difference"],
        ),
        **{name: pd.DataFrame(columns) for name, columns in own.items()},
    )


def correlations(sample: Sample, method: str = "pearson") -> pd.DataFrame:
    """The square table of the exposures' correlations, after the log where that was asked for.

    Each is from the rows that have both values, and is weighted in a survey. Ordered categories
    count as their ranks, and more than two unordered ones have no correlation.
    """
    if method not in ("pearson", "spearman"):
        raise InputError(f"method must be 'pearson' or 'spearman', not {method!r}.")
    sample = by_person(sample)
    x, weights = sample.incomplete.as_reported(sample.x, sample.exposures), sample.weights
    if method == "spearman":
        x = np.array(x) if x is sample.x else x
        for column in x.T:
            known = ~np.isnan(column)
            column[known] = ranks(column[known], _among(weights, known))
    names = [exposure.name for exposure in sample.exposures]
    nominal = [j for j, exposure in enumerate(sample.exposures) if exposure.is_nominal]
    matrix = without_codes(nominal, pearson(x, weights))
    return pd.DataFrame(matrix, index=pd.Index(names, name="exposure"), columns=names)


def outcome_classes(sample: Sample) -> dict[str, np.ndarray]:
    """The rows of each class, under its heading. It is empty if the outcome is an amount."""
    labels = set(sample.recipe.level_labels.get(sample.outcome.name, {}).values())
    classes = sample.family.words.classes(sample.outcome, labels)
    return {heading: observed(sample.y) == code for heading, code in classes.items()}


def _among(weights: np.ndarray | None, rows: np.ndarray) -> np.ndarray | None:
    return None if weights is None else weights[rows]


def _count(which: np.ndarray, weights: np.ndarray | None) -> int:
    """The number of people under frequencies, and otherwise of rows, even in a survey."""
    return int(weights @ which if are_frequencies(weights) else which.sum())


def _percent(which: np.ndarray, weights: np.ndarray | None) -> float:
    return 100 * float(np.average(which, weights=weights)) if len(which) else math.nan


def _spread(variable: Variable, model_values: Array, weights: np.ndarray | None) -> _Row:
    """The counts, means and quantiles of the values that are not NaN, in the user's units."""
    known = ~np.isnan(model_values)
    counts = {"n": _count(known, weights), "gaps": _count(~known, weights)}
    values, weights = variable.to_user(model_values[known]), _among(weights, known)
    if not len(values):
        return {**counts, **dict.fromkeys(_SPREAD, math.nan)}
    mean, sd = mean_and_sd(values, weights)
    mean_log = np.average(np.log(values), weights=weights) if values.min() > 0 else math.nan
    return {
        **counts,
        "geometric_mean": math.exp(mean_log),
        "mean": mean,
        "sd": sd,
        **dict(zip(_LEVELS, quantiles(values, list(_LEVELS.values()), weights), strict=True)),
    }


def _exposures(sample: Sample, weights: np.ndarray | None) -> Iterator[_Row]:
    dilution = sample.dilution
    for position, variable in enumerate(sample.exposures):
        values = sample.incomplete.as_reported(sample.x[:, [position]], [variable])[:, 0]
        gaps, below = unobserved_rows(sample, variable.name)
        if variable.levels:
            counts = {"n": _count(~gaps, weights), "gaps": int(gaps.sum())}
            yield {"exposure": variable.name, **counts, "note": "categories: see participants"}
            continue
        row = {"exposure": variable.name, **_spread(variable, values, weights), "note": ""}
        if sample.incomplete.censoring is not None or below.any():
            percent = _percent(below[~gaps], _among(weights, ~gaps))
            row |= {"below_limit": _count(below, weights), "percent_below_limit": percent}
        if below.any():
            row |= _when_censored(sample, row, variable.to_user(values[~gaps & ~below]))
        if dilution and dilution.method != "covariate" and variable.name in dilution.labels:
            corrected = f"as {dilution.label(variable.name)}"
            row["note"] = "; ".join(filter(None, [corrected, row["note"]]))
        yield row


def _when_censored(sample: Sample, row: _Row, measured: Array) -> _Row:
    """Blanks for the figures that would show the substitution rather than the data."""
    percent = row["percent_below_limit"]
    changes: _Row = {
        name: math.nan
        for name, level in _LEVELS.items()
        if 100 * level <= percent or row[name] < measured.min(initial=math.inf)
    }
    changes["max"] = measured.max() if len(measured) else math.nan
    if percent <= _MOST_FOR_A_MEAN:
        rule = sample.incomplete.substitution.words
        return changes | {"note": f"means and percentiles take values below the limit as {rule}"}
    blank = dict.fromkeys(("geometric_mean", "mean", "sd"), math.nan)
    return changes | blank | {"note": "too many below the limit for a mean"}


def _participants(sample: Sample, weights: np.ndarray | None) -> Iterator[_Row]:
    name = sample.outcome.name
    if categories := sample.family.words.categories(name):
        for category, code in categories.items():
            yield _category(name, category, observed(sample.y) == code, weights)
    else:
        yield {"variable": name, **_spread(sample.outcome, observed(sample.y), weights)}
    for exposure, codes in zip(sample.exposures, sample.x.T, strict=True):
        gaps, _ = unobserved_rows(sample, exposure.name)
        for code, level in enumerate(exposure.levels):
            row = _category(exposure.name, level, codes[~gaps] == code, _among(weights, ~gaps))
            yield row | {"gaps": int(gaps.sum())}
    for covariate in sample.covariates:
        yield from _covariate(sample, covariate, weights)
    for name, sizes in sample.random_effects.sizes(sample.people):
        spread = _spread(Variable(name, name), sizes.astype(np.float64), None)
        yield {"variable": name, "category": "rows per cluster", **spread}


def _category(name: str, category: str, inside: np.ndarray, weights: np.ndarray | None) -> _Row:
    count, percent = _count(inside, weights), _percent(inside, weights)
    return {"variable": name, "category": category, "n": count, "percent": percent, "gaps": 0}


def _covariate(sample: Sample, covariate: Covariate, weights: np.ndarray | None) -> Iterator[_Row]:
    name = covariate.variable.name
    gaps, _ = unobserved_rows(sample, name)
    _, own = covariate_of(sample, name)
    if covariate.variable.is_date:
        # By months, since the first and the last day may each be one participant's.
        days = sample.c[:, own[0]]
        span = " to ".join(date_text(day)[:-3] for day in (days.min(), days.max()))
        counts = {"n": _count(~gaps, weights), "percent": 100.0, "gaps": int(gaps.sum())}
        yield {"variable": name, "category": span, **counts}
        return
    if not covariate.levels:
        values = np.where(gaps, np.nan, sample.c[:, own[0]])
        yield {"variable": name, **_spread(covariate.variable, values, weights)}
        return
    indicators = sample.c[:, own][~gaps] == 1
    categories = [sample.covariate_columns[k].category for k in own]
    members = dict(zip(categories, indicators.T, strict=True))
    members[covariate.levels[0]] = ~indicators.any(axis=1)
    for level in covariate.levels:
        if level in members and members[level].any():
            row = _category(name, level, members[level], _among(weights, ~gaps))
            yield row | {"gaps": int(gaps.sum())}


def _left_out(sample: Sample) -> Iterator[_Row]:
    """The rows used beside those lost to gaps, both without a survey's weights."""
    if not any(step.gaps for step in sample.exclusions.steps):
        return
    frequencies = sample.weighting.frequencies
    people = _participants(sample, frequencies)
    included = {(row["variable"], row.get("category")): row for row in people}
    included |= {(row["exposure"], None): row for row in _exposures(sample, frequencies)}
    censored = sample.incomplete.censored
    for tally in sample.exclusions.tallies:
        if sample.family.event and tally.variable == sample.outcome.name:
            events = round((tally.mean or 0) * tally.left_out)
            event, _ = sample.family.words.categories(tally.variable)
            tally = Tally(tally.variable, event, tally.used, tally.left_out, events)
        elif tally.variable in censored:  # The lost rows' cells may hold limits, not values.
            tally = replace(tally, mean=None, sd=None)
        if (tally.variable, tally.category) in included:
            yield beside(included[tally.variable, tally.category], tally)


def _exclusions(sample: Sample) -> pd.DataFrame:
    steps = [("Rows read", 0, sample.exclusions.rows_read)]
    imputed = sample.incomplete.gapped
    complete = "No gap that cannot be imputed" if imputed else "No gap in a column used"
    for step in sample.exclusions.steps:
        text = {
            "gaps": complete,
            "unsampled": "Has a survey weight",
            **dict.fromkeys(("uninformative", "compared"), f"Not {step.description}"),
        }.get(step.kind, f"Where {step.description}")
        steps.append((text, step.dropped, step.remaining))
    for one in sample.mediators:
        text = f"Has the mediator {one.variable.name} (for its mediation alone)"
        steps.append((text, one.lacking, sample.size - one.lacking))
    return pd.DataFrame(steps, columns=["step", "dropped", "remaining"])
