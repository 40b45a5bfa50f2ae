"""Fitting the adaptive model."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from coexposure.engine.prior import Prior
from coexposure.inference.chains.parts import each_part
from coexposure.inference.chains.pilot import Pilot, pilot, tempered
from coexposure.inference.chains.pooling import pooled
from coexposure.inference.chains.running import Chains, FitContext, Run
from coexposure.inference.problem.arrays import Problem, build_problem
from coexposure.inference.problem.plan import sampling_order
from coexposure.inference.problem.priors import adaptive_prior
from coexposure.model.adaptive import AdaptiveSplines
from coexposure.model.basis import Basis, Spline
from coexposure.model.shapes import Shapes, shapes
from coexposure.model.smooth_splines import category_spline, levelling_spline, smooth_spline
from coexposure.model.windows import WINDOW_DF, WINDOW_PRODUCT_DF
from coexposure.study.exposure_names import prior_groups_of
from coexposure.study.sample import Sample, data_sets

# The spline of each of the many windows is fitted to about so many rows.
_WINDOW_ROWS = 1000


def fit_adaptive(
    context: FitContext, model: AdaptiveSplines, forced: np.ndarray
) -> tuple[Run, float | None]:
    """The run, and a survey's design effect. Stacked imputations share a basis and a prior."""
    sample, has_link = context.sample, not context.sample.family.noise.has_sigma
    shape = shapes(model, sample.size, has_link=has_link)
    inputs = sample.inputs
    factors = np.maximum(inputs.level_counts, shape.caps[2:].max())
    factors[len(forced) : inputs.of_exposures] = WINDOW_PRODUCT_DF
    key = shape.caps[1], shape.intervals
    problem = context.problem(key, partial(_basis, context, shape), factors)
    basis, found = problem.basis, Pilot(sample.size)
    categorical = [count > 0 for count in sample.inputs.level_counts]
    groups = prior_groups_of(sample, model)
    unit = 1.0 if has_link else _residual_deviation(sample, problem)
    prior_of = partial(adaptive_prior, model, groups=groups, inputs=inputs)
    prior = partial(prior_of, shape, basis.df, forced, categorical, unit)
    if problem.plan is not None:
        found = pilot(context, problem, prior())
        shape = shapes(model, sample.size, found.information, found.spread, has_link)
        unit = 1.0 if has_link else unit / found.spread
        prior = partial(prior_of, shape, basis.df, forced, categorical, unit)
    if sample.stack.count == 1:
        return Chains(context, tempered(problem, found), prior()).fit(), found.design_effect
    del problem
    part, count = partial(_fit_imputation, basis, prior, found), sample.stack.count
    with each_part(context, part, count, "Fitting each imputation") as finished:
        runs = dict(finished)
    return pooled(sample, [runs[number] for number in range(count)]), found.design_effect


def _residual_deviation(sample: Sample, problem: Problem) -> float:
    """The residual deviation of the standardised outcome, given the covariates alone."""
    if (plan := problem.plan) is None:
        return float(np.sqrt(max(problem.design.outcome.total, 0.0) / sample.size))
    repeats = sample.weighting.take(sampling_order(sample)).repeats
    y, flat = plan.y[repeats], plan.covariates[plan.prior_precision == 0][:, repeats]
    return float((y - np.linalg.lstsq(flat.T, y)[0] @ flat).std())


def _fit_imputation(
    basis: Basis, prior: Callable[[], Prior], found: Pilot, context: FitContext, number: int
) -> Run:
    own = data_sets(context.sample)[number]
    problem = tempered(build_problem(own, basis, context.threads), found)
    context = replace(context, sample=own, imputation=number)
    return Chains(context, problem, prior(), f", imputation {number + 1}").fit()


def _basis(context: FitContext, shape: Shapes) -> Basis:
    sample, inputs = context.sample, context.sample.inputs
    points, levels = inputs.values[sample.weighting.repeats], inputs.level_counts

    def spline(j: int) -> Spline:
        x = points[:, j]
        if levels[j]:
            return category_spline(x, levels[j])
        if j in inputs.sums:  # Its members have the line of a plain sum.
            return levelling_spline(x, shape.caps[1], shape.intervals, inputs.sums[j].unlogged)
        if j in inputs.windows:
            some = np.r_[x[:: max(len(x) // _WINDOW_ROWS, 1)], x.min(), x.max()]
            df = 1 if inputs.windows[j].straight else min(shape.caps[1], WINDOW_DF)
            return smooth_spline(some, df, WINDOW_DF + 2)
        return smooth_spline(x, shape.caps[1], shape.intervals)

    return Basis.of(list(context.threads.map(spline, range(len(levels)))))
