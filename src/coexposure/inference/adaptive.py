"""Fitting the adaptive model."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from coexposure.engine.prior import Prior
from coexposure.inference.chains.parts import each_part
from coexposure.inference.chains.pilot import Tempering, pilot, tempered
from coexposure.inference.chains.pooling import pooled
from coexposure.inference.chains.running import Chains, Context, Run
from coexposure.inference.problem.arrays import Problem, build_problem
from coexposure.inference.problem.plan import sampling_order
from coexposure.inference.problem.priors import adaptive_prior
from coexposure.model.adaptive import AdaptiveSplines
from coexposure.model.basis import Basis, Spline
from coexposure.model.shapes import Shapes, shapes
from coexposure.model.smooth_splines import category_spline, smooth_spline
from coexposure.study.exposure_groups import prior_groups_of
from coexposure.study.sample import Sample


def fit_adaptive(
    context: Context, model: AdaptiveSplines, forced: np.ndarray
) -> tuple[Run, float | None]:
    """The run, and a survey's design effect. Stacked imputations share a basis and a prior."""
    sample = context.sample
    rows = sample.size
    linked = not sample.family.noise.has_sigma
    shape = shapes(model, rows, linked=linked)
    factors = np.maximum(sample.level_counts, shape.caps[2:].max())
    problem = context.problem(
        (shape.caps[1], shape.intervals), lambda: _basis(context, shape), factors
    )
    basis, tempering = problem.basis, None
    unit = _residual_deviation(sample, problem) if sample.family.noise.has_sigma else 1.0
    if problem.plan is not None:
        found = pilot(context, problem, _prior(sample, model, shape, basis, forced, unit))
        shape = shapes(model, rows, found.information, found.spread, linked)
        tempering, unit = found.tempering, unit / found.spread if not linked else 1.0
    prior = partial(_prior, sample, model, shape, basis, forced, unit)
    effect = tempering.design_effect if tempering else None
    if sample.stack.count == 1:
        return _run(context, tempered(problem, tempering), prior()), effect
    del problem
    part, count = partial(_imputation, basis, prior, tempering), sample.stack.count
    with each_part(context, part, count, "Fitting each imputation") as finished:
        runs = dict(finished)
    return pooled(sample, [runs[number] for number in range(count)]), effect


def _prior(
    sample: Sample,
    model: AdaptiveSplines,
    shape: Shapes,
    basis: Basis,
    forced: np.ndarray,
    unit: float,
) -> Prior:
    categorical = [count > 0 for count in sample.level_counts]
    groups = prior_groups_of(sample, model)
    return adaptive_prior(model, shape, basis.df, forced, categorical, unit, groups)


def _residual_deviation(sample: Sample, problem: Problem) -> float:
    """Of the standardised outcome, given the covariates alone."""
    if (plan := problem.plan) is None:
        return float(np.sqrt(max(problem.design.outcome.total, 0.0) / sample.size))
    repeats = sample.weighting.take(sampling_order(sample)).repeats
    y, flat = plan.y[repeats], plan.covariates[plan.prior_precision == 0][:, repeats]
    return float((y - np.linalg.lstsq(flat.T, y)[0] @ flat).std())


def _imputation(
    basis: Basis,
    prior: Callable[[], Prior],
    tempering: Tempering | None,
    context: Context,
    number: int,
) -> Run:
    own = context.sample.data_sets[number]
    problem = tempered(build_problem(own, basis, context.threads), tempering)
    context = replace(context, sample=own, imputation=number)
    return _run(context, problem, prior(), f", imputation {number + 1}")


def _run(context: Context, problem: Problem, prior: Prior, name: str = "") -> Run:
    chains = Chains(context, problem, prior, name)
    chains.warm_up(context.sampling._warmup)
    return chains.sample()


def _basis(context: Context, shape: Shapes) -> Basis:
    sample = context.sample
    points = sample.points[sample.repeats]
    levels = sample.level_counts

    def spline(j: int) -> Spline:
        if levels[j]:
            return category_spline(points[:, j], levels[j])
        return smooth_spline(points[:, j], shape.caps[1], shape.intervals)

    return Basis.of(list(context.threads.map(spline, range(len(levels)))))
