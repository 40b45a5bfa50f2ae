"""Check and encode rows to predict for, as the study's own rows were."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coexposure.errors import InputError, warn
from coexposure.study.covariates import Covariate, covariate_matrix
from coexposure.study.dilution import divided_values, read_concentration
from coexposure.study.inputs import Lagged
from coexposure.study.preparation.lags import centred_means
from coexposure.study.reading.lagged import on_model_scale
from coexposure.study.reading.roles import Roles
from coexposure.study.sample import Sample, with_added_columns
from coexposure.study.values import covariate_of, unobserved_rows
from coexposure.tables.columns import Column, Numbers, as_categories, find_level, recode
from coexposure.tables.dates import read_dates
from coexposure.tables.faults import Faults
from coexposure.tables.identifiers import spellings
from coexposure.tables.names import find_name, require_name, suggestion
from coexposure.tables.notation import Array
from coexposure.tables.sources import open_table
from coexposure.tables.table import Table, counted_rows
from coexposure.tables.variable import Variable, model_values
from coexposure.words import counted


def encode_inputs(sample: Sample, data: Any) -> Array:
    """The inputs of new rows, from a path or a frame in the user's units."""
    table = sample.recipe.for_new_rows(open_table(data))
    x = np.empty((table.rows, len(sample.exposures)), order="F")
    m = np.empty((table.rows, len(sample.modifiers)))
    lagged, deviations = {one.exposure: one for one in sample.lagged}, {}
    with Faults() as faults:
        for j, exposure in enumerate(sample.exposures):
            with faults.of(exposure.name):
                if j in lagged:
                    x[:, j], deviations[j] = _over_time(table, exposure, lagged[j])
                else:
                    x[:, j] = _values(table, Covariate(exposure, exposure.levels), "an exposure")
        for position, modifier in enumerate(sample.modifiers):
            with faults.of(modifier.variable.name):
                m[:, position] = _values(table, modifier)
    if sample.dilution is not None and sample.dilution.method != "covariate":
        divisors = _divisors(sample, table)
        for position, exposure in enumerate(sample.exposures):
            if exposure.name in sample.dilution.labels:
                x[:, position] = divided_values(exposure, x[:, position], divisors)
    return sample.inputs.at(x, m, deviations)


def _over_time(table: Table, exposure: Variable, lagged: Lagged) -> tuple[Array, Array]:
    """A lagged exposure's means, and its times about them. A series has only the new rows' days."""
    times = lagged.times
    values = on_model_scale(exposure, times, table, times.read(table), np.arange(table.rows))
    _refuse_gaps(table, exposure.name, Numbers(means := centred_means(values, lagged.centres)))
    if times.date is not None and (short := np.isnan(values.sum(axis=1))).any():
        warn(
            f"The new rows lack earlier days of {exposure.name} for "
            f"{counted_rows(short, table.locate)}, whose results rest on the days that they have. "
            f"Include the {times.lags[-1]} days before those that you want."
        )
    return means, values - means[:, None]


def _divisors(sample: Sample, table: Table) -> Array:
    """The new rows' divisors, by the study's own regression, so that none depends on another."""
    dilution = sample.dilution
    assert dilution is not None
    if dilution.expected is not None and dilution.method == "standardise":
        raise InputError(
            "This variant took its correction for dilution from the main analysis, so it cannot "
            "correct new rows. Predict with the main analysis, or fit the variant as a study."
        )
    dilution = replace(dilution, expected=None)
    purpose = "the study corrects for dilution by it, so the new rows need it"
    name = require_name(dilution.by.name, table.names, purpose)
    _refuse_gaps(table, name, table.column(name))
    d = read_concentration(dilution.by, table, name, np.arange(table.rows))
    if not dilution.slopes:
        return dilution.divisors(d, {})
    titles = (column.title for column in sample.covariate_columns)
    predictors = dict(zip(titles, _covariates(sample, table).T, strict=True))
    if dilution.entry is not None:
        predictors[dilution.entry[0]] = _entry_times(sample, table, dilution.entry[1])
    return dilution.divisors(d, predictors)


def with_correction_of(sample: Sample, table: Table, roles: Roles) -> Roles:
    """The roles of another sample from the study's own table, with its correction for dilution."""
    assert sample.dilution and roles.dilution
    centre, expected = sample.dilution.centre, _expected_dilution(sample, table)
    return replace(roles, dilution=replace(roles.dilution, centre=centre, expected=expected))


def _expected_dilution(sample: Sample, table: Table) -> Array:
    """What the study's correction expects of the log creatinine, in every row of its own table.

    A covariate that a row lacks, or that has a value unknown to the study, counts as its mean.
    """
    dilution = sample.dilution
    assert dilution is not None
    slopes, expected = dilution.slopes or {}, np.full(table.rows, dilution.centre)
    for covariate in sample.covariates:
        name = covariate.variable.name
        places = [
            k for k in covariate_of(sample, name)[1] if sample.covariate_columns[k].title in slopes
        ]
        if not places:
            continue
        columns = [sample.covariate_columns[k] for k in places]
        values = _known_values(table, covariate)
        known, own = ~np.isnan(values), np.array([slopes[column.title] for column in columns])
        expected[known] += (
            covariate_matrix([covariate], columns, {name: values[known]}, known.sum()) @ own
        )
        expected[~known] += (
            sample.c[~unobserved_rows(sample, name)[0]][:, places].mean(axis=0) @ own
        )
    if dilution.entry is not None:
        title, mean = dilution.entry
        times = sample.family.further.read_entry_times(table)
        expected += slopes[title] * np.where(np.isfinite(times), times, mean)
    return expected


def _known_values(table: Table, covariate: Covariate) -> Array:
    """A covariate's model values or codes, with NaN for any that the study could not take."""
    variable = covariate.variable
    if covariate.levels:
        column = table.categories(variable.name)
        codes = [find_level(level, covariate.levels) for level in column.levels]
        return np.array([*codes, None], dtype=float)[column.codes]
    read = read_dates if variable.is_date else Table.numbers
    values = read(table, variable.name, "a covariate").values
    usable = np.isfinite(values) & ((values + variable.shift > 0) | (not variable.log))
    return variable.to_model(np.where(usable, values, np.nan))


def _entry_times(sample: Sample, table: Table, mean: float) -> Array:
    """The new rows' times of entry. They may lack those, and then take the study's mean."""
    (name,) = sample.family.further.entry_times(sample.y)
    if find_name(name, table.names) is None:
        warn(
            f"The new rows have no {name}, so they are corrected for dilution as at the study's "
            f"mean of it. Add the column {name} for each row's own correction."
        )
        return np.full(table.rows, mean)
    times = sample.family.further.read_entry_times(table)
    _refuse_gaps(table, name, Numbers(times))
    return times


def encode_covariates(sample: Sample, data: Any) -> Array:
    """The (m, q) counterpart of `sample.c`, for a path or a frame in the user's units."""
    return _covariates(sample, sample.recipe.for_new_rows(open_table(data)))


def _covariates(sample: Sample, table: Table) -> Array:
    values = {}
    with Faults() as faults:
        for covariate in sample.covariates:
            with faults.of(covariate.variable.name):
                values[covariate.variable.name] = _values(table, covariate)
    given = [column for column in sample.covariate_columns if not column.added]
    c = covariate_matrix(sample.covariates, given, values, table.rows)
    return with_added_columns(sample, c)


def encode_offset(sample: Sample, data: Any, name: str) -> Array:
    """The counterpart of `sample.offset`, for a path or a frame."""
    table = sample.recipe.for_new_rows(open_table(data))
    offset = _numeric(table, sample.offset_variable or Variable(name, name), "the offset")
    if sample.offset_variable is None and (offset > 0).all():
        warn(
            f"An earlier release saved this fit without saying whether {name} was in log. The new "
            f"rows' {name} is taken to be a log already. If it is the time at risk itself, give "
            "its log, or fit the study again."
        )
    return offset


def encode_strata(sample: Sample, data: Any, codes: NDArray[np.int64]) -> NDArray[np.intp]:
    """Each new row's place among the strata of a baseline hazard, which have these codes."""
    table, family = sample.recipe.for_new_rows(open_table(data)), sample.family
    if (name := family.further.names.get("baseline_strata")) is None:
        return np.zeros(table.rows, dtype=np.intp)
    return _codes(table, name, [family.strata_names[code] for code in codes])


def _values(table: Table, covariate: Covariate, role: str = "this covariate") -> NDArray[Any]:
    if covariate.levels:
        return _codes(table, covariate.variable.name, covariate.levels)
    return _numeric(table, covariate.variable, role)


def _numeric(table: Table, variable: Variable, role: str) -> Array:
    name = require_name(variable.name, table.names, "the new rows need it")
    column = read_dates(table, name, role) if variable.is_date else table.numbers(name, role)
    _refuse_gaps(table, name, column)
    remedy = "The study takes this log itself: give the values in their original units."
    return model_values(variable, column.values, table, np.arange(table.rows), remedy)


def _codes(table: Table, entry: str, levels: Sequence[str]) -> NDArray[np.intp]:
    name = require_name(entry, table.names, "the new rows need it")
    read = table.column(name)
    # As written, since the study may tell 250.0 from 250.00 where these rows hold only one.
    column = (
        spellings(read)[0] if isinstance(read, Numbers) and read.spelled else as_categories(read)
    )
    _refuse_gaps(table, name, column)
    new_codes = []
    for code, level in enumerate(column.levels):
        found = find_level(level, levels)
        if not np.any(column.codes == code):  # A join can leave a level without rows.
            found = -1
        if found is None:
            raise InputError(
                f"{name} is {level!r} in {table.locate(int(np.argmax(column.codes == code)))}, "
                "a category that the study did not have. "
                f"{suggestion(level, levels, 'categories')}"
            )
        new_codes.append(found)
    return recode(column.codes, new_codes)


def _refuse_gaps(table: Table, name: str, column: Column) -> None:
    gaps = column.gaps
    if gaps.any():
        raise InputError(
            f"{name} has {counted(int(gaps.sum()), 'gap')} in the new rows (first in "
            f"{table.locate(int(np.argmax(gaps)))}). Fill in the values, or remove those rows."
        )
