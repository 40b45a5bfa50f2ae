"""Correct a sample's exposures and their limits for dilution, or change how that was done."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from coexposure.designs.incomplete import Unobserved
from coexposure.errors import InputError
from coexposure.runtime.blas import one_blas_thread
from coexposure.study.collinearity import determined_by
from coexposure.study.correction import Correction
from coexposure.study.covariates import Covariate, CovariateColumn
from coexposure.study.sample import Sample, given_covariates, in_each_data_set
from coexposure.study.values import unobserved_rows
from coexposure.tables.notation import Array
from coexposure.tables.table import Table, counted_rows
from coexposure.tables.variable import Variable, model_values
from coexposure.words import listed

# Urine's specific gravity is hardly ever above 1.05.
_HIGHEST_GRAVITY = 1.1
_AT_ENTRY = ", at entry"


def read_concentration(by: Variable, table: Table, name: str, rows: NDArray[np.intp]) -> Array:
    """How concentrated these rows' urine is: the log of creatinine, or of gravity less 1."""
    values = table.numbers(name, "a measure of dilution").values[rows]
    wrong, what = values <= 0, "zero or negative"
    if by.shift:
        wrong = (values <= 1) | (values > _HIGHEST_GRAVITY)
        what = (
            f"not above 1 and at most {_HIGHEST_GRAVITY}, as a specific gravity such as 1.015 is,"
        )
    if wrong.any():
        raise InputError(
            f"Cannot correct for dilution by {name}: it is {what} in "
            f"{counted_rows(wrong, lambda k: table.locate(int(rows[k])))}. Correct the values, "
            "convert them with derive (--derive), or leave those rows out with where (--where)."
        )
    return model_values(by, values, table, rows, "")


def corrected(sample: Sample, asked: Correction, d: Array) -> Sample:
    """Correct a sample whose exposures are as measured. `d` is from `read_concentration`."""
    if not asked.gravity and np.all((d >= 0) & (d <= np.log(_HIGHEST_GRAVITY))):
        raise InputError(
            f"Every value of {asked.by.name} is from 1 to {_HIGHEST_GRAVITY}, so it looks like "
            "specific gravity and not creatinine. Give gravity=True (--dilution-gravity)."
        )
    sample, asked = _without_categories(sample, asked)
    correction = replace(asked, centre=0.0, slopes=None, entry=None, d=d)
    if asked.expected is not None:
        correction = replace(correction, centre=asked.centre)
    elif asked.method == "standardise":
        correction = _regressed(sample, correction, d)
    elif asked.gravity:  # Levine and Fahy's correction
        median = np.median(np.exp(d[sample.weighting.repeats]))
        correction = replace(correction, centre=float(np.log(median)))
    sample = _divided(sample, correction.labels, correction.divisors(d, _predictors(sample)))
    # A correction that keeps the units is told once, and not in every label.
    labels = {
        n: correction.label(n) if correction.changes_units else own
        for n, own in asked.labels.items()
    }
    exposures = tuple(
        replace(one, label=labels.get(one.name, one.label)) for one in sample.exposures
    )
    for exposure, values in zip(exposures, sample.x.T, strict=True):
        if exposure.name in correction.labels and np.allclose(
            exposure.to_user(values), exposure.to_user(values[0]), rtol=1e-12, atol=0
        ):
            raise InputError(
                f"{exposure.name} is a multiple of {asked.by.name}, so it is constant once it is "
                "corrected for dilution. Leave it out of the study."
            )
    # The rows that were left out were tallied as measured, so their means would not compare.
    changed = set() if asked.method == "covariate" else set(correction.labels)
    tallies = tuple(
        replace(one, mean=None, sd=None) if one.variable in changed else one
        for one in sample.exclusions.tallies
    )
    exclusions = replace(sample.exclusions, tallies=tallies)
    return replace(sample, exposures=exposures, exclusions=exclusions, dilution=correction)


def _without_categories(sample: Sample, asked: Correction) -> tuple[Sample, Correction]:
    """Spare categories and columns of 0 and 1, which are no concentrations, and say so."""
    spared = [
        one.name
        for one, values in zip(sample.exposures, sample.x.T, strict=True)
        if one.name in asked.labels and (one.levels or np.isin(values, (0, 1)).all())
    ]
    if not spared:
        return sample, asked
    labels = {name: label for name, label in asked.labels.items() if name not in spared}
    reason = (
        f"Categories, and columns of 0 and 1, are not corrected for dilution: {listed(spared)}."
    )
    if not labels:
        raise InputError(f"{reason} That leaves nothing to correct, so leave dilution out.")
    return replace(sample, notes=(*sample.notes, reason)), replace(asked, labels=labels)


def by_method(sample: Sample, method: str) -> Sample:
    """A corrected sample as another method would have left it."""
    return in_each_data_set(sample, lambda one: _recorrected(one, method))


def divided_values(variable: Variable, values: Array, divisors: Array) -> Array:
    """Values on the model's scale, after those in the user's units are divided."""
    given = variable.to_user(values)
    if variable.shift > 0:  # Zeros stay tied, which the way back from a log would not ensure.
        given = np.where(values == variable.to_model(0.0), 0.0, given)
    return variable.to_model(given / divisors)


def typical_limits(sample: Sample, exposure: Variable, cells: Unobserved) -> Array:
    """The censored cells' limits, as corrected in urine of the median concentration.

    Their own are no guide: values are censored mostly in dilute urine, which inflates a limit.
    """
    limits, correction = cells.limits[cells.censored], sample.dilution
    if correction is None or exposure.name not in correction.labels:
        return limits
    divisors = correction.divisors(correction.d, _predictors(sample))
    own = divisors[cells.rows[cells.censored]]
    return divided_values(exposure, limits, np.median(divisors[sample.weighting.repeats]) / own)


def dilution_words(correction: Correction, exposures: int) -> str:
    """What was done, for a study with this many exposures."""
    labels, by = list(correction.labels.values()), correction.by.label
    which = "every exposure" if len(labels) == exposures > 1 else listed(labels, most=len(labels))
    kind = "specific gravity" if correction.gravity else "creatinine"
    measure = by if kind in by.casefold() else f"{kind} ({by})"
    measure += " less 1" if correction.gravity else ""
    start = "To allow for urinary dilution, we"
    if correction.method == "covariate":
        return (
            f"{start} adjusted for the log of {measure}, and left the concentrations as measured."
        )
    if correction.method == "standardise":
        # Their method is for creatinine. Putting gravity less 1 in its place is ours.
        method = "used covariate-adjusted standardisation (O'Brien et al. 2016): we divided"
        predictors = (
            "the covariates and the time of entry" if correction.entry else "the covariates"
        )
        if correction.expected is not None:
            predictors = "the main analysis's covariates"
        return (
            f"{start} {'divided' if correction.gravity else method} {which}, and any detection "
            f"limit, by the ratio of {measure} to its value as predicted by a regression of its "
            f"log on {predictors}, and adjusted for that log."
        )
    if correction.gravity:
        return (
            f"{start} scaled {which}, and any detection limit, to the median specific gravity, "
            f"multiplying by {np.exp(correction.centre):.4g} / ({by} − 1)."
        )
    return f"{start} divided {which}, and any detection limit, by {measure}."


def _recorrected(sample: Sample, method: str) -> Sample:
    assert sample.dilution is not None
    old, d = sample.dilution, sample.dilution.d
    sample = _divided(sample, old.labels, 1 / old.divisors(d, _predictors(sample)))
    name, adjusted = old.by.name, any(one.variable.name == old.by.name for one in sample.covariates)
    if method == "divide" and old.added:
        kept = [k for k, one in enumerate(sample.covariate_columns) if one.covariate != name]
        sample = replace(
            sample,
            c=np.asfortranarray(sample.c[:, kept]),
            covariates=tuple(one for one in sample.covariates if one.variable.name != name),
            covariate_columns=tuple(sample.covariate_columns[k] for k in kept),
        )
    elif method != "divide" and not adjusted and not determined_by(sample.c, [d[:, None]])[0]:
        sample = replace(
            sample,
            c=np.asfortranarray(np.column_stack([sample.c, d])),
            covariates=(*sample.covariates, Covariate(old.by)),
            covariate_columns=(*sample.covariate_columns, CovariateColumn(name)),
        )
    return corrected(sample, replace(old, method=method, expected=None), d)


def _predictors(sample: Sample) -> dict[str, Array]:
    """The columns of c by title, and any times of late entry.

    A gap counts as the mean, whatever has been drawn for it.
    """
    columns = {}
    for column, values in zip(sample.covariate_columns, sample.c.T, strict=True):
        gaps, _ = unobserved_rows(sample, column.covariate)
        columns[column.title] = np.where(gaps, values[~gaps].mean(), values)
    entries = sample.family.further.entry_times(sample.y)
    return columns | {name + _AT_ENTRY: times for name, times in entries.items()}


def _regressed(sample: Sample, correction: Correction, d: Array) -> Correction:
    own = {one.title for one in sample.covariate_columns if one.covariate == correction.by.name}
    columns = {title: values for title, values in _predictors(sample).items() if title not in own}
    for name, times in sample.family.further.entry_times(sample.y).items():
        if np.ptp(times) and not determined_by(given_covariates(sample), [times[:, None]])[0]:
            mean = float(np.average(times, weights=sample.people))
            correction = replace(correction, entry=(name + _AT_ENTRY, mean))
        else:
            del columns[name + _AT_ENTRY]
    c = np.array(list(columns.values())).reshape(len(columns), len(d)).T
    means, scales = np.average(c, axis=0, weights=sample.people), c.std(axis=0)
    level, roots = np.average(d, weights=sample.people), np.sqrt(sample.people)
    with one_blas_thread():
        if determined_by(c, [d[:, None]])[0]:
            raise InputError(
                f"The covariates determine {correction.by.name} exactly, so standardising would "
                "correct nothing. Remove the covariate that repeats it: dilution adds its own."
            )
        standardised = (c - means) / scales
        slopes = np.linalg.lstsq(standardised * roots[:, None], (d - level) * roots)[0] / scales
    return replace(
        correction,
        centre=float(level - means @ slopes),
        slopes=dict(zip(columns, slopes.tolist(), strict=True)),
    )


def _divided(sample: Sample, names: Mapping[str, str], divisors: Array) -> Sample:
    if np.all(divisors == 1):
        return sample
    x, variables = np.array(sample.x, order="F"), {}
    for position, exposure in enumerate(sample.exposures):
        if exposure.name in names:
            x[:, position] = divided_values(exposure, x[:, position], divisors)
            variables[exposure.name] = exposure
    cells = tuple(
        replace(one, limits=divided_values(variables[one.name], one.limits, divisors[one.rows]))
        if one.name in variables
        else one
        for one in sample.incomplete.cells
    )
    return replace(sample, x=x, incomplete=replace(sample.incomplete, cells=cells))
