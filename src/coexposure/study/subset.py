"""Some of a sample's rows, or all in another order, as a sample."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from coexposure.designs.weights import EqualWeights
from coexposure.errors import InputError
from coexposure.study.collinearity import outnumber_rows, redundant_columns, shrinkable_columns
from coexposure.study.sample import Sample, with_inputs
from coexposure.study.values import with_adjustment


def take(sample: Sample, rows: NDArray[np.intp]) -> Sample:
    """The sample of these rows, unchecked. Its notes and exclusions still describe the whole."""
    return replace(
        sample,
        y=sample.y[rows],
        x=np.asfortranarray(sample.x[rows]),
        c=np.asfortranarray(sample.c[rows]),
        m=None if sample.m is None else sample.m[rows],
        rows=sample.rows[rows],
        offset=None if sample.offset is None else sample.offset[rows],
        dilution=sample.dilution and sample.dilution.take(rows),
        weighting=sample.weighting.take(rows),
        random_effects=sample.random_effects.take(rows),
        incomplete=sample.incomplete.take(rows),
        lagged=tuple(one.take(rows) for one in sample.lagged),
    )


def repeated(sample: Sample) -> Sample:
    """The sample with a row for each person, thinned if they are very many."""
    if isinstance(sample.weighting.repeats, slice):
        return sample
    people = take(sample, sample.weighting.repeats)
    y = sample.family.reader.with_frequencies(people.y, np.ones(len(people.y), dtype=np.int64))[1]
    return replace(people, y=y, weighting=EqualWeights())


def by_person(sample: Sample) -> Sample:
    """The sample with each person's first row, which then has their whole follow-up."""
    if (persons := sample.family.further.by_person(sample.y)) is None:
        return sample
    return replace(take(sample, persons[0]), y=persons[1])


def informative(sample: Sample) -> Sample | None:
    """The sample less the rows that the loss of others has left of no use, or None if all are."""
    family, y, kept = sample.family.reader.narrowed(sample.y)
    sample = replace(sample, family=family, y=y)
    if kept.all():
        return sample
    return take(sample, np.flatnonzero(kept)) if kept.any() else None


def subset(sample: Sample, kept: NDArray[np.bool_], without: str) -> Sample:
    """The kept rows, fit to analyse. `without` names the others, for an error.

    What a fit added to the covariates and the inputs goes, since the next fit chooses for itself.
    """
    sample = with_inputs(with_adjustment(sample, None), windows=(), sums=())
    if not kept.any():
        raise InputError(f"Without {without}, no row is left.")
    left = informative(take(sample, np.flatnonzero(kept)))
    if left is None:
        within = sample.family.words.within_strata(sample.y)
        raise InputError(f"Without {without}, {sample.outcome.name} is constant{within}.")
    sample, c = left, left.family.further.within_strata(left.y, left.c)
    for variable, values in zip(sample.inputs.variables, sample.inputs.values.T, strict=True):
        if np.ptp(values) == 0:
            raise InputError(f"Without {without}, {variable.name} is constant.")
    # A rare category can go with the rows, and the covariates must keep their full rank.
    varying = np.flatnonzero(np.ptp(c, axis=0) > 0)
    checked = np.setdiff1d(varying, shrinkable_columns(sample) if outnumber_rows(sample) else [])
    columns = np.setdiff1d(varying, checked[list(redundant_columns(c[:, checked]))])
    stack = sample.stack.map(lambda other: subset(other, kept, without))
    kept_columns = tuple(sample.covariate_columns[k] for k in columns)
    layouts = [(one.covariate_columns, one.family.levels, len(one.y)) for one in stack.others]
    if any(layout != (kept_columns, sample.family.levels, len(sample.y)) for layout in layouts):
        raise InputError(f"Without {without}, the imputations no longer have the same categories.")
    modelled = {*sample.inputs.names, *(column.covariate for column in kept_columns)}
    return replace(
        sample,
        c=np.asfortranarray(sample.c[:, columns]),
        covariate_columns=kept_columns,
        incomplete=sample.incomplete.of_columns(modelled),
        stack=stack.map(lambda other: replace(other, family=sample.family)),
    )
