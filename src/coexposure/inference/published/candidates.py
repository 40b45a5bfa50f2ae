"""Fitting the published model: tune and run each df, and choose among them by WAIC."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from coexposure.inference.chains.parts import each_part
from coexposure.inference.chains.running import Chains, FitContext, Run
from coexposure.inference.problem.priors import published_prior
from coexposure.inference.published.slab_variance import (
    GRID,
    Bound,
    estimate_slab_variance,
    lower_bound,
)
from coexposure.model.basis import Basis
from coexposure.model.fixed import UNNAMED_DF, FixedSplines
from coexposure.model.natural_splines import standardised_spline
from coexposure.posterior.posterior import Candidate
from coexposure.posterior.waic import waic
from coexposure.study.exposure_names import exposure_indices
from coexposure.study.sample import Sample

# A WAIC this far above the best is beyond the reach of Monte Carlo error.
_NEAR = 10.0
# A candidate's df, which is None if it differs by exposure, and the df of each exposure.
Choice = tuple[int | None, np.ndarray]


def fit_fixed(
    context: FitContext, model: FixedSplines
) -> tuple[Run, tuple[Candidate, ...], np.ndarray]:
    """The chosen run, all candidates, and the df that the chosen one asked of each exposure.

    A df that fits badly often mixes badly too, so each first gets one run. Only those that could
    still be chosen are then fitted again, and go on until they converge.
    """
    choices = df_choices(context.sample, model)
    compared, sampling = len(choices) > 1, context.sampling
    one_run = replace(context, sampling=replace(sampling, max_draws=sampling.draws))
    runs: dict[int, Run] = {}
    found: dict[int, Candidate] = {}
    waiting, brief, final = (
        list(range(len(choices))),
        compared and sampling._max_thinning > 1,
        set[int](),
    )
    while waiting:
        part = partial(_fit_choice, model, [choices[k] for k in waiting], compared)
        own = one_run if brief else context
        with each_part(own, part, len(waiting), "Fitting each df") as finished:
            for place, result in finished:
                runs[waiting[place]], found[waiting[place]] = result
        final.update(() if brief else waiting)
        candidates = [found[k] for k in range(len(choices))]
        waiting, brief = [k for k in in_doubt(candidates) if k not in final], False
    chosen = min(range(len(choices)), key=lambda k: candidates[k].waic)
    candidates[chosen] = replace(candidates[chosen], selected=True)
    return runs[chosen], tuple(candidates), choices[chosen][1]


def in_doubt(candidates: Sequence[Candidate]) -> list[int]:
    """The places of those that have not converged, and whose WAIC is near enough to matter."""
    best = min((candidate.waic for candidate in candidates), default=math.nan)
    return [k for k, one in enumerate(candidates) if not one.converged and one.waic < best + _NEAR]


def _fit_choice(
    model: FixedSplines, choices: list[Choice], compared: bool, context: FitContext, number: int
) -> tuple[Run, Candidate]:
    run, candidate = _fit_candidate(context, model, *choices[number])
    return run, replace(candidate, waic=waic(context.sample, run.draws)) if compared else candidate


def df_choices(sample: Sample, model: FixedSplines) -> list[Choice]:
    """Each candidate's df, and what that asks of each exposure."""
    count = len(sample.exposures)
    if not isinstance(model.df, Mapping):
        candidates = [model.df] if isinstance(model.df, int) else model.df
        return [(df, np.full(count, df)) for df in candidates]
    wanted = np.full(count, UNNAMED_DF)
    matches = {name: exposure_indices(sample, name, "named in df") for name in model.df}
    # The narrower entry wins, so that a name makes an exception to a pattern.
    for name in sorted(matches, key=lambda name: -len(matches[name])):
        wanted[matches[name]] = model.df[name]
    return [(None, wanted)]


def _fit_candidate(
    context: FitContext, model: FixedSplines, df: int | None, wanted: np.ndarray
) -> tuple[Run, Candidate]:
    sample = context.sample

    def basis() -> Basis:
        splines = context.threads.map(
            lambda j: standardised_spline(sample.x[:, j], wanted[j]), range(len(wanted))
        )
        return Basis.of(list(splines))

    problem = context.problem(tuple(wanted), basis)
    bound, estimate = Bound(math.nan, np.empty(0)), math.nan
    if model.slab_variance is None:
        bound = lower_bound(problem, model.bound_criterion, model._threshold, context.rng(1))
    prior = published_prior(model, problem.basis.df, model.slab_variance or bound.value)
    chains = Chains(context, problem, prior, "" if df is None else f", df {df}")
    if model.slab_variance is None:
        chains.warm_up(context.sampling._warmup // 2)
        estimate = estimate_slab_variance(chains)
        prior.slab_variance = np.fmax(estimate, bound.value)
    run = chains.fit()
    return run, Candidate(
        df=df,
        slab_variance=float(prior.slab_variance),
        em_estimate=float(estimate),
        lower_bound=bound.value,
        bound_grid=GRID[: len(bound.curve)],
        bound_curve=bound.curve,
        waic=math.nan,
        inclusion=run.draws.main_effects().mean(axis=0),
        converged=run.verdict.converged,
        selected=False,
    )
