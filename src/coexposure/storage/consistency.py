"""Check that the parts of a loaded posterior fit together, since kernels check no bounds."""

from typing import Any

import numpy as np

from coexposure.designs.base import StudyDesign
from coexposure.designs.survey import SurveyDesign
from coexposure.families.base import Family
from coexposure.model import Model
from coexposure.model.basis import Basis
from coexposure.model.checks import require, require_array, require_codes
from coexposure.model.fixed import FixedSplines
from coexposure.model.sampling import Sampling
from coexposure.posterior.draws import Draws
from coexposure.posterior.posterior import Posterior
from coexposure.study.adjustment import Adjustment
from coexposure.study.sample import Sample


def check_posterior(posterior: Any) -> None:
    require(isinstance(posterior, Posterior), "the fit")
    require(isinstance(posterior.model, Model), "the model")
    require(isinstance(posterior.sampling, Sampling), "the sampling settings")
    require(isinstance(posterior.seed, int) and posterior.seed >= 0, "the seed")
    sample = posterior.sample
    _check_sample(sample)
    _check_imputations(sample)
    _check_draws(posterior.draws, sample)
    _check_design_draws(posterior.draws, sample)
    if (effect := posterior.design_effect) is not None:
        require(
            isinstance(sample.weighting, SurveyDesign) and 0 < effect < np.inf, "the design effect"
        )
    exposures, orders = len(sample.exposures), len(posterior.term_priors)
    require_array("the forced exposures", posterior.forced, "b", exposures)
    require_array("the terms' priors", posterior.term_priors, "f", orders, orders)
    for candidate in posterior.candidates:
        require_array("a candidate's probabilities", candidate.inclusion, "f", exposures)
    if isinstance(posterior.model, FixedSplines):
        require(sum(other.selected for other in posterior.candidates) == 1, "the chosen df")
    needs_other = sample.family.reader.of_competing_events(sample.y) is not None
    require(needs_other == (posterior.competing is not None), "the competing events")
    if (other := posterior.competing) is not None:
        check_posterior(other)
        same = other.sample.x.shape == sample.x.shape and len(other.draws) == len(posterior.draws)
        require(same, "the competing events")
    _check_mediations(posterior)


def _check_mediations(posterior: Posterior) -> None:
    what, sample = "the mediators", posterior.sample
    for mediator, fits in zip(sample.mediators, posterior.mediations, strict=True):
        for fit in (fits.mediator, fits.outcome):
            check_posterior(fit)
            require(fit.sample.exposures == sample.exposures, what)
            require(len(fit.draws) == len(posterior.draws), what)
        require(np.array_equal(fits.mediator.sample.rows, fits.outcome.sample.rows), what)
        require(fits.outcome.sample.modifiers[-1].variable.name == mediator.variable.name, what)


def _check_sample(sample: Sample) -> None:
    require(isinstance(sample, Sample), "the analysed rows")
    rows = len(sample.y)
    require_array("the outcome", sample.y, "f", rows, *sample.y.shape[1:2])
    require_array("the exposures", sample.x, "f", rows, len(sample.exposures))
    require_array("the covariates", sample.c, "f", rows, len(sample.covariate_columns))
    require_array("the row numbers", sample.rows, "i", rows)
    for exposure, codes in zip(sample.exposures, sample.x.T, strict=True):
        if exposure.levels:
            known = np.isin([exposure.reference, *np.unique(codes)], range(len(exposure.levels)))
            require(known.all(), "the categories of an exposure")
    require(isinstance(sample.family, Family), "the family")
    sample.family.reader.check_loaded(sample.y, sample.offset)
    _check_modifiers(sample)
    _check_inputs(sample)
    _check_designs(sample)
    if sample.adjustment is not None:
        _check_adjustment(sample.adjustment, sample)
    if sample.dilution is not None:
        require_array("the dilution", sample.dilution.d, "f", rows)
        if sample.dilution.expected is not None:
            require_array("the dilution", sample.dilution.expected, "f", rows)
        titles = {column.title for column in sample.covariate_columns}
        if sample.dilution.entry is not None and sample.family.further.entry_times(sample.y):
            titles.add(sample.dilution.entry[0])
        require(titles >= set(sample.dilution.slopes or ()), "the dilution")
    if (noise := sample.noise) is not None:
        require_codes("the noise", noise.columns, None, sample.x.shape[1] + sample.c.shape[1])
        for values in (noise.centres, noise.scales, noise.slopes, 1.0 * noise.powers):
            require_array("the noise", values, "f", len(noise.columns))
    for covariate in sample.covariates:
        lengths = {len(bend) for bend in covariate.bends}
        require(lengths <= {len(covariate.knots)}, "a smooth covariate")


def _check_adjustment(added: Adjustment, sample: Sample) -> None:
    what, names = "the adjustment", {None, *(one.variable.name for one in sample.covariates)}
    given = sample.c.shape[1] - len(added.factors) - added.scores
    require_array(what, added.features.centres, "f", given)
    for curve in added.features.curves:
        require(0 <= curve.column < added.given and (np.diff(curve.knots) > 0).all(), what)
        require_array(what, curve.values, "f", len(curve.knots), None)
    for term in added.terms:
        require_array(what, term.factors, "i", None, 2)
        require_codes(what, term.factors.ravel(), None, len(added.features.sources))
        require({term.covariate, term.other} <= names, what)
    if added.ridge is not None:
        require_codes(what, added.ridge.columns, None, added.given)
        require(0 < added.ridge.precision < np.inf, what)
        require_array(what, added.ridge.propensity, "f", len(added.ridge.columns), None)


def _check_modifiers(sample: Sample) -> None:
    if sample.m is None:
        require(not sample.modifiers, "the modifiers")
        return
    require_array("the modifiers", sample.m, "f", len(sample.y), len(sample.modifiers))
    for modifier, values in zip(sample.modifiers, sample.m.T, strict=True):
        if modifier.levels:
            require(np.isin(values, range(len(modifier.levels))).all(), "the modifiers")


def _check_inputs(sample: Sample) -> None:
    counts = {one.exposure: len(one.times.lags) for one in sample.lagged}
    for one in sample.lagged:
        require(0 <= one.exposure < len(sample.exposures), "the lags")
        require_array("the lags", one.centres, "f", counts[one.exposure])
        if one.spreads is not None:
            require_array("the lags", one.spreads, "f", counts[one.exposure])
        require(one.deviations.shape == (len(sample.y), counts[one.exposure]), "the lags")
    for window in sample.windows:
        require(0 <= window.start < window.end <= counts.get(window.exposure, 0), "the windows")
    for added in sample.sums:
        require_codes("the sums", np.array(added.members), None, len(sample.exposures))
        require(len(added.members) == len(added.factors) == len(added.shares), "the sums")


def _check_designs(sample: Sample) -> None:
    for design in sample.designs:
        require(isinstance(design, StudyDesign), "the design")
        design.check(len(sample.y))
    exposures = {exposure.name for exposure in sample.exposures}
    others = {one.variable.name for one in (*sample.covariates, *sample.modifiers)}
    require({*sample.incomplete.censored} <= exposures, "the unobserved cells")
    require({*sample.incomplete.gapped} <= exposures | others, "the unobserved cells")


def _check_imputations(sample: Sample) -> None:
    def layout(one: Sample) -> tuple[object, ...]:
        parts = (
            one.exposures,
            one.covariate_columns,
            one.modifiers,
            one.family,
            one.windows,
            one.sums,
        )
        return *parts, len(one.y), *map(type, one.designs)

    for other in sample.stack.others:
        _check_sample(other)
        require(layout(other) == layout(sample) and other.stack.count == 1, "the imputations")


def _check_design_draws(draws: Draws, sample: Sample) -> None:
    """Check the draws that only some studies have."""
    require(draws.modifiers == len(sample.modifiers), "the modifiers")
    require(draws.further == sample.inputs.further, "the splines")
    require(draws.exposures == len(sample.exposures), "the splines")
    require(draws.imputations == sample.stack.count, "the imputations")
    require(draws.chains % draws.imputations == 0, "the chains")
    needed = {*sample.family.parameters.drawn, *sample.random_effects.parameters}
    require(set(draws.parameters) == needed, "the parameters")
    for name, values in draws.parameters.items():
        require_array(f"the {name}", values, "f", len(draws))
        require(sample.family.parameters.admits(values), f"the {name}")


def _check_draws(draws: Draws, sample: Sample) -> None:
    require(isinstance(draws, Draws), "the draws")
    count, exposures, mixture = len(draws), len(sample.exposures), draws.mixture
    require(count >= draws.chains >= 1 and count % draws.chains == 0, "the chains")
    require_array("the background", draws.background, "b", count)
    require_array("the intercept", draws.intercept, "f", count)
    require_array("the covariate effects", draws.covariate_effects, "f", count, sample.c.shape[1])
    require_array("the centre of f", mixture.centre, "f", count)
    _check_basis(mixture.basis, exposures)
    # The basis has a spline for each variable that may stand in a term.
    variables = len(mixture.basis.df)
    _indices("the terms", draws.terms, variables - draws.further)
    _indices("the products", mixture.products, variables * mixture.basis.width)
    require(draws.included.shape == (count, len(draws.terms)), "the indicators")
    require(mixture.coefficients.shape == (count, len(mixture.products)), "the coefficients")
    require_array("the coefficients", mixture.coefficients.data, "f", None)


def _check_basis(basis: Basis, exposures: int) -> None:
    variables, knots = basis.knots.shape
    require(variables >= exposures and knots >= 1, "the knots")
    require(basis.knots.dtype == np.float64 and not np.isnan(basis.knots).any(), "the knots")
    require_array("the splines", basis.pieces, "f", variables, knots + 1, 4, None)
    require_array("the degrees of freedom", basis.df, "i", variables)
    require(((basis.df >= 1) & (basis.df <= basis.width)).all(), "the degrees of freedom")


def _indices(what: str, table: np.ndarray, limit: int) -> None:
    """Require rows of indices under the limit, padded with -1."""
    require_array(what, table, "i", None, None)
    require(((table >= -1) & (table < limit)).all() and (table[:, 0] >= 0).all(), what)
