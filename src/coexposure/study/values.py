"""One variable's values in a sample: as its arrays hold them, or as the data gave them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from coexposure.study.adjustment import Adjustment
from coexposure.study.covariates import Covariate, CovariateColumn, covariate_matrix
from coexposure.study.sample import Sample, given_covariates, with_added_columns
from coexposure.tables.notation import Array, Mask
from coexposure.tables.variable import Variable


def covariate_of(sample: Sample, name: str) -> tuple[Covariate | None, list[int]]:
    """The covariate with this name, if there is one, and its columns in `sample.c`."""
    named = {one.variable.name: one for one in (*sample.covariates, *sample.modifiers)}
    columns = [k for k, column in enumerate(sample.covariate_columns) if column.covariate == name]
    return named.get(name), columns


def variable_values(sample: Sample, name: str) -> tuple[Variable, int, Array]:
    """An exposure or covariate, its number of levels (0 if numeric), and its values or codes.

    A level whose column was redundant counts as the reference.
    """
    names, (covariate, columns) = sample.inputs.names, covariate_of(sample, name)
    if covariate is None:
        exposure = sample.exposures[names.index(name)]
        return exposure, len(exposure.levels), sample.x[:, names.index(name)]
    if name in names:
        values = sample.inputs.modifier(names.index(name) - len(sample.exposures))
    elif covariate.levels:
        codes = [covariate.levels.index(str(sample.covariate_columns[k].category)) for k in columns]
        values = sample.c[:, columns] @ np.array(codes, dtype=float)
    else:
        values = sample.c[:, columns[0]]
    return covariate.variable, len(covariate.levels), values


def encoded(sample: Sample, name: str, values: Array) -> Array:
    """A covariate's columns of `sample.c`, for these values or codes."""
    covariate, columns = covariate_of(sample, name)
    assert covariate is not None
    own = [sample.covariate_columns[k] for k in columns]
    return covariate_matrix([covariate], own, {name: values}, len(values))


def with_cells(sample: Sample, cells: Mapping[str, tuple[NDArray[np.int64], Array]]) -> Sample:
    """The sample with, for each variable, new values in some rows."""
    both = sample.x if sample.m is None else np.hstack([sample.x, sample.m])
    points, c = np.array(both, order="F"), np.array(sample.c)
    names = [one.name for one in (*sample.exposures, *(m.variable for m in sample.modifiers))]
    for name, (rows, values) in cells.items():
        if name in names:
            points[rows, names.index(name)] = values
        if columns := covariate_of(sample, name)[1]:
            c[rows[:, None], columns] = encoded(sample, name, values)
    if (added := sample.adjustment) is not None and any(map(added.involves, cells)):
        own = [k for k, column in enumerate(sample.covariate_columns) if column.added]
        c[:, own] = added.columns(c[:, : added.given])
    x, m = np.hsplit(points, [len(sample.exposures)])
    return replace(sample, x=x, c=c, m=None if sample.m is None else m)


def with_covariate_at(sample: Sample, name: str, value: float | Array) -> Array:
    """The matrix `sample.c` if the rows had this value or code of a covariate, or these."""
    rows = np.arange(len(sample.y))
    return with_cells(sample, {name: (rows, np.full(len(rows), value))}).c


def with_adjustment(sample: Sample, adjustment: Adjustment | None) -> Sample:
    """The sample with these additions to its covariates in place of any, in every imputation."""
    if adjustment is sample.adjustment:
        return sample
    columns = [column for column in sample.covariate_columns if not column.added]
    for term in adjustment.terms if adjustment else ():
        name = term.covariate if term.other is None else f"{term.covariate} × {term.other}"
        columns += [CovariateColumn("", bend=k + 1, added=name) for k in range(len(term.factors))]
    for k in range(adjustment.scores if adjustment else 0):
        columns.append(CovariateColumn("", bend=k + 1, added="propensity scores"))
    stack = sample.stack.map(lambda other: with_adjustment(other, adjustment))
    changed = replace(sample, adjustment=adjustment, covariate_columns=tuple(columns), stack=stack)
    return replace(changed, c=with_added_columns(changed, given_covariates(sample)))


def as_reported(sample: Sample) -> Sample:
    """The rows with the substitution for a value below its limit, not the sampler's draw."""
    if not sample.incomplete.cells:
        return sample
    x = sample.incomplete.as_reported(sample.x, sample.exposures)
    return replace(sample, x=np.asfortranarray(np.where(np.isnan(x), sample.x, x)))


def row_events(sample: Sample) -> Array | None:
    """Each row's number of events, or None if the outcome has none to count."""
    events = sample.family.reader.events(sample.y)
    return None if events is None else sample.people * events


def unobserved_rows(sample: Sample, name: str) -> tuple[Mask, Mask]:
    """Which rows have a gap in this column, and which are below a limit."""
    gaps, below = np.zeros((2, len(sample.y)), dtype=bool)
    for cells in sample.incomplete.cells:
        if cells.name == name:
            gaps[cells.rows[~cells.censored]] = True
            below[cells.rows[cells.censored]] = True
    return gaps, below


def rows_without_gaps(sample: Sample) -> Mask:
    """Which rows have no gap in any column. A value below a limit is no gap."""
    complete = np.ones(len(sample.y), dtype=bool)
    for cells in sample.incomplete.cells:
        complete[cells.rows[~cells.censored]] = False
    return complete


def measured_rows(sample: Sample, exposures: Sequence[int] | None = None) -> np.ndarray:
    """Whether each row has a measurement of these exposures; by default, of every column."""
    incomplete = sample.incomplete
    if exposures is not None:
        incomplete = incomplete.of_columns({sample.exposures[j].name for j in exposures})
    measured = incomplete.complete_rows(len(sample.y))

    @cache
    def keys(part: Sample) -> np.ndarray:
        columns = (part.x, part.c) if exposures is None else (part.x[:, list(exposures)],)
        frame = pd.DataFrame(np.column_stack([part.y, *columns]))
        return pd.util.hash_pandas_object(frame, index=False).to_numpy()

    # A stack does not say which cells were imputed, but they differ between imputations.
    for other in sample.stack.others:
        own, in_order = keys(sample), np.array_equal(other.y, sample.y)
        measured &= own == keys(other) if in_order else np.isin(own, keys(other))
    return measured
