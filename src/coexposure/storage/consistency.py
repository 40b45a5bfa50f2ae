"""Check that the parts of a loaded posterior fit together, since kernels check no bounds."""

from typing import Any

import numpy as np

from coexposure.families.base import Family
from coexposure.model.adaptive import AdaptiveSplines
from coexposure.model.basis import Basis
from coexposure.model.fixed import FixedSplines
from coexposure.model.sampling import Sampling
from coexposure.posterior.draws import Draws
from coexposure.posterior.posterior import Posterior
from coexposure.study.adjustment import Adjustment
from coexposure.study.sample import Sample


class InconsistentError(ValueError):
    """The message names the part that does not fit."""


def check_posterior(posterior: Any) -> None:
    _require(isinstance(posterior, Posterior), "the fit")
    _require(isinstance(posterior.model, AdaptiveSplines | FixedSplines), "the model")
    _require(isinstance(posterior.sampling, Sampling), "the sampling settings")
    _require(isinstance(posterior.seed, int) and posterior.seed >= 0, "the seed")
    sample = posterior.sample
    _check_sample(sample)
    _check_imputations(sample)
    _check_draws(posterior.draws, sample)
    _check_design_draws(posterior.draws, sample)
    if (effect := posterior.design_effect) is not None:
        _require(sample.survey is not None and 0 < effect < np.inf, "the design effect")
    exposures, orders = len(sample.exposures), len(posterior.term_priors)
    _array("the forced exposures", posterior.forced, "b", exposures)
    _array("the terms' priors", posterior.term_priors, "f", orders, orders)
    for candidate in posterior.candidates:
        _array("a candidate's probabilities", candidate.inclusion, "f", exposures)
    if isinstance(posterior.model, FixedSplines):
        _require(sum(other.selected for other in posterior.candidates) == 1, "the chosen df")


def _check_sample(sample: Sample) -> None:
    _require(isinstance(sample, Sample), "the analysed rows")
    rows = len(sample.y)
    _array("the outcome", sample.y, "f", rows, *sample.y.shape[1:2])
    _array("the exposures", sample.x, "f", rows, len(sample.exposures))
    _array("the covariates", sample.c, "f", rows, len(sample.covariate_columns))
    _array("the row numbers", sample.rows, "i", rows)
    for exposure, codes in zip(sample.exposures, sample.x.T, strict=True):
        if exposure.levels:
            known = np.isin([exposure.reference, *np.unique(codes)], range(len(exposure.levels)))
            _require(known.all(), "the categories of an exposure")
    _check_family(sample)
    _check_modifiers(sample)
    _check_unobserved(sample)
    if sample.adjustment is not None:
        _check_adjustment(sample.adjustment, sample)
    if sample.dilution is not None:
        _array("the dilution", sample.concentration, "f", rows)
        titles = {column.title for column in sample.covariate_columns}
        if sample.dilution.entry is not None and sample.family.further.entry_times(sample.y):
            titles.add(sample.dilution.entry[0])
        _require(titles >= set(sample.dilution.slopes or ()), "the dilution")
    if sample.clusters is not None:
        _codes("the clusters", sample.clusters.codes, rows, rows)
        _require(np.bincount(sample.clusters.codes).all(), "the clusters")
    if sample.frequencies is not None:
        _array("the frequencies", sample.frequencies, "i", rows)
        _require((sample.frequencies > 0).all() and sample.survey is None, "the frequencies")
    if (survey := sample.survey) is not None:
        _array("the survey's weights", survey.weights, "f", rows)
        _require((survey.weights > 0).all(), "the survey's weights")
        _codes("the survey's strata", survey.strata, None, len(survey.strata))
        _codes("the survey's units", survey.units, rows, len(survey.strata))
    if (noise := sample.noise) is not None:
        _codes("the noise", noise.columns, None, sample.x.shape[1] + sample.c.shape[1])
        for values in (noise.centres, noise.scales, noise.slopes, 1.0 * noise.powers):
            _array("the noise", values, "f", len(noise.columns))
    for covariate in sample.covariates:
        lengths = {len(bend) for bend in covariate.bends}
        _require(lengths <= {len(covariate.knots)}, "a smooth covariate")


def _check_adjustment(added: Adjustment, sample: Sample) -> None:
    what, names = "the adjustment", {None, *(one.variable.name for one in sample.covariates)}
    _array(what, added.features.centres, "f", sample.c.shape[1] - len(added.factors) - added.scores)
    for curve in added.features.curves:
        _require(0 <= curve.column < added.given and (np.diff(curve.knots) > 0).all(), what)
        _array(what, curve.values, "f", len(curve.knots), None)
    for term in added.terms:
        _array(what, term.factors, "i", None, 2)
        _codes(what, term.factors.ravel(), None, len(added.features.sources))
        _require({term.covariate, term.other} <= names, what)
    if added.ridge is not None:
        _codes(what, added.ridge.columns, None, added.given)
        _require(0 < added.ridge.precision < np.inf, what)
        _array(what, added.ridge.propensity, "f", len(added.ridge.columns), None)


def _check_family(sample: Sample) -> None:
    family, y = sample.family, sample.y
    _require(isinstance(family, Family), "the family")
    _require(
        y.ndim == 1 + bool(family.further.names) and family.reader.admits(y).all(), "the outcome"
    )
    _require((sample.offset is None) == (family.offset is None), "the offset")
    if sample.offset is not None:
        _array("the offset", sample.offset, "f", len(y))


def _check_modifiers(sample: Sample) -> None:
    if sample.m is None:
        _require(not sample.modifiers, "the modifiers")
        return
    _array("the modifiers", sample.m, "f", len(sample.y), len(sample.modifiers))
    for modifier, values in zip(sample.modifiers, sample.m.T, strict=True):
        if modifier.levels:
            _require(np.isin(values, range(len(modifier.levels))).all(), "the modifiers")


def _check_unobserved(sample: Sample) -> None:
    what = "the unobserved cells"
    _require(sample.censoring in (None, "model", "sqrt2", "half"), what)
    exposures = {exposure.name for exposure in sample.exposures}
    others = {one.variable.name for one in (*sample.covariates, *sample.modifiers)}
    _require(len({cells.name for cells in sample.unobserved}) == len(sample.unobserved), what)
    for cells in sample.unobserved:
        _codes(what, cells.rows, None, len(sample.y))
        _require((np.diff(cells.rows) > 0).all(), what)
        _require(cells.limits.shape == cells.rows.shape and (cells.limits > -np.inf).all(), what)
        _require(cells.name in (exposures if cells.censored.any() else exposures | others), what)


def _check_imputations(sample: Sample) -> None:
    def layout(one: Sample) -> tuple[object, ...]:
        parts = one.exposures, one.covariate_columns, one.modifiers, one.family
        return *parts, len(one.y), one.clusters is None, one.survey is None

    for other in sample.imputations:
        _check_sample(other)
        _require(layout(other) == layout(sample) and not other.imputations, "the imputations")


def _check_design_draws(draws: Draws, sample: Sample) -> None:
    """The draws that only some studies have."""
    _require(draws.modifiers == len(sample.modifiers), "the modifiers")
    _require(draws.exposures == len(sample.exposures), "the splines")
    _require(draws.imputations == 1 + len(sample.imputations), "the imputations")
    _require(draws.chains % draws.imputations == 0, "the chains")
    needed = {*sample.family.parameters.drawn, *(["cluster_sd"] if sample.clusters else [])}
    _require(set(draws.parameters) == needed, "the parameters")
    for name, values in draws.parameters.items():
        _array(f"the {name}", values, "f", len(draws))
        _require(bool(sample.family.levels) or (values >= 0).all(), f"the {name}")


def _check_draws(draws: Draws, sample: Sample) -> None:
    _require(isinstance(draws, Draws), "the draws")
    count, exposures, mixture = len(draws), len(sample.exposures), draws.mixture
    _require(count >= draws.chains >= 1 and count % draws.chains == 0, "the chains")
    _array("the background", draws.background, "b", count)
    _array("the intercept", draws.intercept, "f", count)
    _array("the covariate effects", draws.covariate_effects, "f", count, sample.c.shape[1])
    _array("the centre of f", mixture.centre, "f", count)
    _check_basis(mixture.basis, exposures)
    # The basis has a spline for each variable that may stand in a term.
    variables = len(mixture.basis.df)
    _indices("the terms", draws.terms, variables)
    _indices("the products", mixture.products, variables * mixture.basis.width)
    _require(draws.included.shape == (count, len(draws.terms)), "the indicators")
    _require(mixture.coefficients.shape == (count, len(mixture.products)), "the coefficients")
    _array("the coefficients", mixture.coefficients.data, "f", None)


def _check_basis(basis: Basis, exposures: int) -> None:
    variables, knots = basis.knots.shape
    _require(variables >= exposures and knots >= 1, "the knots")
    _require(basis.knots.dtype == np.float64 and not np.isnan(basis.knots).any(), "the knots")
    _array("the splines", basis.pieces, "f", variables, knots + 1, 4, None)
    _array("the degrees of freedom", basis.df, "i", variables)
    _require(((basis.df >= 1) & (basis.df <= basis.width)).all(), "the degrees of freedom")


def _indices(what: str, table: np.ndarray, limit: int) -> None:
    """Rows of indices under the limit, padded with -1."""
    _array(what, table, "i", None, None)
    _require(((table >= -1) & (table < limit)).all() and (table[:, 0] >= 0).all(), what)


def _codes(what: str, codes: np.ndarray, length: int | None, limit: int) -> None:
    _array(what, codes, "i", length)
    _require(((codes >= 0) & (codes < limit)).all(), what)


def _array(what: str, array: Any, kind: str, *shape: int | None) -> None:
    """An array of this kind and shape, where None is any length, and finite throughout."""
    _require(isinstance(array, np.ndarray) and array.dtype.kind == kind, what)
    _require(array.ndim == len(shape), what)
    _require(all(want in (None, got) for want, got in zip(shape, array.shape, strict=True)), what)
    _require(np.isfinite(array).all(), what)


def _require(holds: bool | np.bool_, what: str) -> None:
    if not holds:
        raise InconsistentError(f"something is wrong with {what}")
