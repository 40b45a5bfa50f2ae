"""A sample, as the arrays that the steps between sweeps take."""

import numpy as np

from coexposure.inference.noise import column_names
from coexposure.inference.problem.unobserved import added_columns_of, dependents, unknowns_of
from coexposure.model.basis import Basis, Spline
from coexposure.steps.projection import groups_of
from coexposure.steps.state import Plan
from coexposure.steps.unknowns import AddedColumns, CellNoise, Dependencies, Dependents, Incomplete
from coexposure.study.sample import Sample, predictor_units, ridge_precisions
from coexposure.study.subset import take
from coexposure.study.values import covariate_of, encoded

_NONE, _NO_PAIRS = np.empty(0), np.empty((0, 2), dtype=np.int64)
_NOTHING_ADDED = AddedColumns(
    np.empty((0, 0)), _NONE, _NONE, _NONE, dependents([], _NO_PAIRS), _NO_PAIRS, np.empty((0, 0))
)
_FIXED_NOISE = CellNoise(_NO_PAIRS.ravel(), _NO_PAIRS.ravel(), _NONE, _NONE, _NONE, 0.0, 0.0)


def needs_steps(sample: Sample) -> bool:
    """Whether the engine alone cannot fit the sample."""
    designed = any(design.needs_steps for design in sample.designs)
    shrunk = bool(ridge_precisions(sample).any())
    return not sample.family.noise.has_sigma or designed or shrunk


def sampling_order(sample: Sample) -> np.ndarray:
    """The order with a cluster's or a stratum's rows together, or else drawn cells last."""
    keys = sample.random_effects.codes_or(sample.family.further.strata(sample.y))
    if keys is None:
        keys = ~sample.incomplete.drawn.complete_rows(len(sample.y))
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


def offset_of(sample: Sample) -> np.ndarray:
    return np.zeros(len(sample.y)) if sample.offset is None else sample.offset


def standard_outcome(sample: Sample) -> tuple[np.ndarray, np.ndarray]:
    """The outcome and the offset, in the units in which the sampler works."""
    return sample.family.parameters.in_units(sample.y, offset_of(sample), *predictor_units(sample))


def prior_precisions(sample: Sample, columns: int) -> np.ndarray:
    """The family's prior precisions of the intercept and of so many standardised covariates."""
    return np.repeat(sample.family.parameters.coefficient_priors, [1, columns]) ** -2.0


def plan_of(sample: Sample, basis: Basis, covariates: np.ndarray) -> Plan:
    """What the steps need of a sample that has these standardised covariates."""
    return Plan(
        sample.family,
        *standard_outcome(sample),
        covariates,
        prior_precisions(sample, len(covariates) - 1) + np.r_[0.0, ridge_precisions(sample)],
        clusters=groups_of(sample.random_effects.codes),
        weights=likelihood_weights(sample),
        precisions=sample.precisions,
        incomplete=_incomplete(sample, basis) if sample.incomplete.drawn.cells else None,
    )


def _incomplete(sample: Sample, basis: Basis) -> Incomplete:
    """The cells that are drawn, and all that changes with them."""
    unknowns, inputs = unknowns_of(sample), sample.inputs
    drawn = [cells.name for cells in sample.incomplete.drawn.cells]
    in_basis, in_covariates = np.full((2, len(drawn), 2), -1)
    splines: list[Spline] = []
    for k, name in enumerate(drawn):
        if name in inputs.names:
            in_basis[k] = inputs.place_of(name), inputs.place_of(name) * basis.width
        if columns := covariate_of(sample, name)[1]:
            in_covariates[k] = len(splines), 1 + columns[0]
            splines.append(_covariate_spline(sample, name))
    in_x = np.where(in_basis[:, 0] < len(sample.exposures), in_basis[:, 0], -1)
    links = Dependencies(
        unknowns.model.cells.starts,
        unknowns.rows,
        unknowns.units,
        in_x[unknowns.variables],
        Dependents(basis.knots, basis.pieces, basis.df, in_basis[unknowns.variables]),
        dependents(splines, in_covariates[unknowns.variables]),
        added_columns_of(sample) or _NOTHING_ADDED,
        _cell_noise(sample, drawn),
    )
    return Incomplete(unknowns, links, sample.x[unknowns.rows])


def _cell_noise(sample: Sample, drawn: list[str]) -> CellNoise:
    """The model of the noise, which is left empty unless it follows the drawn variables."""
    noise, exposures = sample.noise, len(sample.exposures)
    if noise is None or not any(column_names(sample)[k] in drawn for k in noise.columns):
        return _FIXED_NOISE
    means = np.r_[np.zeros(exposures), sample.c.mean(axis=0)][noise.columns]
    units = np.r_[np.ones(exposures), sample.c.std(axis=0)][noise.columns]
    return CellNoise(
        noise.columns + (noise.columns >= exposures),
        noise.powers,
        (noise.centres - means) / units,
        noise.scales / units,
        np.array(noise.slopes),
        float(noise.least),
        float(noise.level),
    )


def _covariate_spline(sample: Sample, name: str) -> Spline:
    """A covariate's standardised columns as a spline, which a line or an indicator is too."""
    covariate, columns = covariate_of(sample, name)
    assert covariate is not None
    own = sample.c[:, columns]
    places = covariate.knots or range(len(covariate.levels)) or (own.min(), own.max())
    knots = np.array(places, dtype=float)
    return Spline(knots, (encoded(sample, name, knots) - own.mean(axis=0)) / own.std(axis=0))
