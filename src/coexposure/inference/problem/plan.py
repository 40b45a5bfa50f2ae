"""A sample, as the arrays that the steps between sweeps take."""

from dataclasses import replace

import numpy as np

from coexposure.inference.problem.unobserved import added_columns_of, unknowns_of
from coexposure.model.basis import Basis, Spline
from coexposure.model.noise import Noise
from coexposure.steps.projection import Groups
from coexposure.steps.state import Plan
from coexposure.steps.unknowns import Dependents, Incomplete, IncompleteRows, Unknowns
from coexposure.study.reported import measured_rows
from coexposure.study.sample import Sample, alone
from coexposure.study.subset import take
from coexposure.study.values import covariate_of, encoded, point_names


def needs_steps(sample: Sample) -> bool:
    """Whether the engine alone cannot fit the sample."""
    designed = any(design.needs_steps for design in sample.designs)
    shrunk = bool(sample.ridge_precisions.any())
    return not sample.family.noise.has_sigma or designed or shrunk


def sampling_order(sample: Sample) -> np.ndarray:
    """The rows of a cluster or a stratum together, or else those with drawn cells last."""
    keys = sample.random_effects.codes_or(sample.family.likelihood.strata(sample.y))
    if keys is None:
        keys = ~measured_rows(replace(alone(sample), incomplete=sample.incomplete.drawn))
    return np.argsort(keys, kind="stable")


def in_sampling_order(sample: Sample) -> Sample:
    """The sample with its rows in the `sampling_order`."""
    order = sampling_order(sample)
    return sample if (np.diff(order) > 0).all() else take(sample, order)


def likelihood_weights(sample: Sample) -> np.ndarray | None:
    """Each row's weight or frequency times the precision of its noise, or None if all are 1."""
    if sample.weights is None:
        return sample.precisions
    return sample.weights * (1.0 if sample.precisions is None else sample.precisions)


def plan_of(
    sample: Sample, basis: Basis, covariates: np.ndarray, mean: float, scale: float
) -> Plan:
    """`covariates` are standardised, and the linear predictor has this mean and scale."""
    offset = np.zeros(len(sample.y)) if sample.offset is None else sample.offset
    y, offset = sample.family.parameters.in_units(sample.y, offset, mean, scale)
    precision = (
        np.repeat(sample.family.parameters.coefficient_priors, [1, len(covariates) - 1]) ** -2.0
    )
    precision[1:] += sample.ridge_precisions
    return Plan(
        sample.family,
        y,
        offset,
        covariates,
        precision,
        clusters=None if sample.clusters is None else Groups(sample.clusters.codes),
        weights=likelihood_weights(sample),
        precisions=sample.precisions,
        incomplete=_incomplete(sample, basis) if sample.drawn else None,
    )


def _incomplete(sample: Sample, basis: Basis) -> Incomplete:
    unknowns, names = unknowns_of(sample), point_names(sample)
    in_basis, in_covariates = np.full((2, len(sample.drawn), 2), -1)
    splines: list[Spline] = []
    for k, cells in enumerate(sample.drawn):
        if cells.name in names:
            in_basis[k] = names.index(cells.name), names.index(cells.name) * basis.width
        if columns := covariate_of(sample, cells.name)[1]:
            in_covariates[k] = len(splines), 1 + columns[0]
            splines.append(_covariate_spline(sample, cells.name))
    return Incomplete(
        unknowns,
        _rows(sample, unknowns),
        _dependents(unknowns, basis, in_basis) if in_basis.max() >= 0 else None,
        _dependents(unknowns, Basis.of(splines), in_covariates) if splines else None,
        _noise_of_cells(sample),
        added_columns_of(sample),
    )


def _rows(sample: Sample, unknowns: Unknowns) -> IncompleteRows:
    drawn, exposures = [one.name for one in sample.drawn], [one.name for one in sample.exposures]
    places = np.array([exposures.index(name) if name in exposures else -1 for name in drawn])
    x, c = sample.x[unknowns.rows], sample.c
    return IncompleteRows(unknowns, x, places[unknowns.variables], c.mean(axis=0), c.std(axis=0))


def _noise_of_cells(sample: Sample) -> Noise | None:
    """Any unequal noise, if it depends on a variable with drawn cells."""
    drawn, names = {one.name for one in sample.drawn}, [one.name for one in sample.exposures]
    names += [column.covariate for column in sample.covariate_columns]
    noise = sample.noise
    return noise if noise is not None and any(names[k] in drawn for k in noise.columns) else None


def _dependents(unknowns: Unknowns, basis: Basis, by_variable: np.ndarray) -> Dependents:
    targets = np.column_stack([by_variable[unknowns.variables], unknowns.rows[unknowns.owners]])
    return Dependents(basis, targets)


def _covariate_spline(sample: Sample, name: str) -> Spline:
    """Its standardised columns. A line, and an indicator at whole codes, are splines too."""
    covariate, columns = covariate_of(sample, name)
    assert covariate is not None
    own = sample.c[:, columns]
    knots = np.array(
        covariate.knots or range(len(covariate.levels)) or (own.min(), own.max()), float
    )
    return Spline(knots, (encoded(sample, name, knots) - own.mean(axis=0)) / own.std(axis=0))
