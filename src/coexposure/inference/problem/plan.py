"""A sample, as the arrays that the steps between sweeps take."""

import numpy as np

from coexposure.inference.problem.unobserved import unknowns_of
from coexposure.model.basis import Basis, Spline
from coexposure.steps.state import Incomplete, Plan
from coexposure.steps.unknowns import Dependents, Unknowns
from coexposure.study.sample import Sample
from coexposure.study.values import covariate_of, encoded, point_names

# Without σ, b needs a proper prior: these are the standard deviations of the intercept, and of the
# effect of a standardised covariate.
INTERCEPT_PRIOR, EFFECT_PRIOR = 10.0, 2.5


def needs_steps(sample: Sample) -> bool:
    """Whether the engine alone cannot fit the sample."""
    designed = sample.clusters is not None or sample.survey is not None
    return sample.family.name != "gaussian" or designed or bool(sample.drawn)


def plan_of(
    sample: Sample, basis: Basis, covariates: np.ndarray, mean: float, scale: float
) -> Plan:
    """`covariates` are standardised, and the linear predictor has this mean and scale."""
    y, offset = np.array(sample.y), np.zeros(len(sample.y))
    precision = np.zeros(len(covariates))
    if sample.family.name == "gaussian":
        y = (y - mean) / scale
    else:
        offset += mean if sample.offset is None else mean + sample.offset
        precision[0], precision[1:] = INTERCEPT_PRIOR**-2, EFFECT_PRIOR**-2
    return Plan(
        sample.family.name,
        y,
        offset,
        covariates,
        precision,
        clusters=None if sample.clusters is None else sample.clusters.codes,
        weights=None if sample.survey is None else sample.survey.weights,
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
        _dependents(unknowns, basis, in_basis) if in_basis.max() >= 0 else None,
        _dependents(unknowns, Basis.of(splines), in_covariates) if splines else None,
    )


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
