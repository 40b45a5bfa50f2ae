"""The one way from a sample and settings to a posterior."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from coexposure.errors import ConvergenceWarning, warn
from coexposure.execution.jobs import for_workers, running
from coexposure.execution.threads import start_threads
from coexposure.inference.adaptive import fit_adaptive
from coexposure.inference.adjustment.applying import adjusted
from coexposure.inference.arguments import named_seed, require_support
from coexposure.inference.chains.running import FitContext, Judge, Run
from coexposure.inference.dispersion import with_dispersion, with_estimated_dispersion
from coexposure.inference.influence import fragile_findings
from coexposure.inference.mediators import mediator_cautions
from coexposure.inference.noise import noise_of, noise_words, with_noise
from coexposure.inference.problem.arrays import Sharing
from coexposure.inference.problem.unobserved import completed
from coexposure.inference.published.candidates import df_choices, fit_fixed, in_doubt
from coexposure.inference.serial_correlation import serial_cautions
from coexposure.inference.shared_exposures import shared_exposures, without_found_clusters
from coexposure.inference.sums import choose_sums
from coexposure.inference.windows import choose_windows, most_windows
from coexposure.model import Model
from coexposure.model.adaptive import PRIOR_VERSION, AdaptiveSplines
from coexposure.model.checks import whole_number
from coexposure.model.fixed import UNNAMED_DF, FixedSplines
from coexposure.model.limits import MAX_COLUMNS, MAX_EXPOSURES
from coexposure.model.sampling import Sampling
from coexposure.model.shapes import shapes
from coexposure.model.windows import WINDOW_DF
from coexposure.posterior.diagnostics import judge, unjudged
from coexposure.posterior.draws import Draws
from coexposure.posterior.posterior import DEBIASING_VERSION, Candidate, Mediation, Posterior
from coexposure.runtime.blas import one_blas_thread
from coexposure.runtime.memory import require_memory
from coexposure.runtime.progress import Report
from coexposure.study.exposure_names import exposure_indices, prior_groups_of
from coexposure.study.sample import Sample, in_each_data_set, with_inputs
from coexposure.study.values import with_adjustment
from coexposure.words import listed

_CHECKING_DRAWS = 400
_COMPETING = "the competing events"
_NOISE_PILOT = Sampling(chains=2, draws=100, warmup=100, max_draws=100)


def infer(
    sample: Sample,
    model: Model,
    sampling: Sampling,
    seed: int,
    progress: Report,
    executor: Any,
) -> Posterior:
    """Fit the model, and warn of whatever makes the result unsafe to publish."""
    has_parts = isinstance(model, FixedSplines) or sample.stack.count > 1
    if executor is None or has_parts:
        posterior = with_mediations(sample, model, sampling, seed, progress, executor)
    else:
        checked_model(sample, model)
        task = partial(with_mediations, sample, model, for_workers(sampling, executor))
        with running(executor, task, [seed], progress, "Fitting") as finished:
            ((_, posterior),) = finished
        posterior = replace(posterior, sampling=sampling)
    posterior = checked_for_influence(posterior)
    for message in posterior.warnings:
        warn(message, ConvergenceWarning)
    for message in posterior.cautions:
        warn(message)
    return posterior


def with_mediations(
    sample: Sample,
    model: Model,
    sampling: Sampling,
    seed: int,
    progress: Report,
    executor: Any = None,
) -> Posterior:
    """The posterior, with the two further fits of each mediator. Each has a seed of its own."""

    def fitted(rows: Sample, own_seed: int) -> Posterior:
        return _of_every_cause(rows, model, sampling, own_seed, progress, executor)

    checked_model(sample, model)
    mediations = []
    for one in sample.mediators:
        seeds = (named_seed(seed, f"{part} {one.variable.name}") for part in ("of", "given"))
        of_mediator, of_outcome = map(fitted, one.samples, seeds)
        mediations.append(Mediation(checked_for_influence(of_mediator), of_outcome))
    named = tuple(replace(one, samples=()) for one in sample.mediators)
    posterior = fitted(replace(sample, mediators=named) if named else sample, seed)
    for name, fits in zip((one.variable.name for one in named), mediations, strict=True):
        posterior = _answering_for(posterior, fits.mediator, f"the model of the mediator {name}")
        posterior = _answering_for(posterior, fits.outcome, f"the outcome's model given {name}")
    cautions = (*posterior.cautions, *mediator_cautions([one.mediator for one in mediations]))
    return replace(posterior, mediations=tuple(mediations), cautions=cautions)


def _of_every_cause(
    sample: Sample,
    model: Model,
    sampling: Sampling,
    seed: int,
    progress: Report,
    executor: Any = None,
) -> Posterior:
    """The posterior, with that of any competing events. The likelihood factorises by cause."""
    own = posterior_of(sample, model, sampling, seed, progress, executor=executor)
    if sample.family.reader.of_competing_events(sample.y) is None:
        return own
    rows, seed = in_each_data_set(sample, _of_competing_events), named_seed(seed, _COMPETING)
    other = posterior_of(rows, model, sampling, seed, progress, executor=executor, like=own.sample)
    return replace(_answering_for(own, other, _COMPETING), competing=other)


def _answering_for(own: Posterior, other: Posterior, what: str) -> Posterior:
    """The posterior with the warnings of another fit that it holds."""
    new = (text for text in other.cautions if text not in own.cautions)
    return replace(
        own,
        converged=own.converged and other.converged,
        warnings=(*own.warnings, *(f"For {what}: {text}" for text in other.warnings)),
        cautions=(*own.cautions, *(f"For {what}: {text}" for text in new)),
    )


def _causes(sample: Sample) -> list[Sample]:
    """The sample, and that of any competing events."""
    competes = sample.family.reader.of_competing_events(sample.y) is not None
    return [sample, _of_competing_events(sample)] if competes else [sample]


def _of_competing_events(sample: Sample) -> Sample:
    found = sample.family.reader.of_competing_events(sample.y)
    assert found is not None
    family, y = found
    outcome = replace(sample.outcome, label=_COMPETING)
    return replace(sample, family=family, y=y, outcome=outcome, notes=(), warnings=(), mediators=())


def checked_for_influence(posterior: Posterior) -> Posterior:
    """The posterior with cautions for serial correlation, and for findings on a few rows."""
    draws = min(posterior.sampling.draws, _CHECKING_DRAWS)
    short = replace(posterior.sampling, draws=draws, max_draws=draws)

    def refit(sample: Sample) -> Draws:
        model, seed = posterior.tuned_model, posterior.seed
        return posterior_of(sample, model, short, seed, lambda *_: None, judge=unjudged).draws

    with one_blas_thread():
        found = serial_cautions(posterior) + fragile_findings(posterior, refit)
    return replace(posterior, cautions=posterior.cautions + found)


def checked_model(sample: Sample, model: Model) -> np.ndarray:
    """Refuse a model that does not suit the sample. Returns whether each exposure is forced in."""
    most = MAX_EXPOSURES - len(sample.modifiers)
    count = whole_number("The number of exposures", len(sample.exposures), 1, most)
    require_support(sample, model)
    forced = np.zeros(count, dtype=bool)
    if isinstance(model, FixedSplines):
        df_choices(sample, model)
    else:
        prior_groups_of(sample, model)
        for name in model.always:
            forced[exposure_indices(sample, name, "named in always")] = True
    return forced


def posterior_of(
    sample: Sample,
    model: Model,
    sampling: Sampling,
    seed: int,
    progress: Report,
    *,
    executor: Any = None,
    sharing: Sharing | None = None,
    judge: Judge = judge,
    like: Sample | None = None,
) -> Posterior:
    """The posterior, with its warnings recorded but not yet given.

    It takes the inputs of any sample that it is to be `like`, so that one point serves both.
    """
    forced = checked_model(sample, model)
    count = len(forced)
    _require_memory(sample, model, sampling)
    candidates: tuple[Candidate, ...] = ()
    design_effect = None
    with start_threads(sampling.threads) as threads:
        shared = shared_exposures(completed(as_given(sample)), model)
        sample, cautions = adjusted(shared.sample, model)
        cautions += shared.cautions
        windows = like.windows if like else choose_windows(sample, _causes(sample))
        sample = with_inputs(sample, windows=windows)
        if isinstance(model, AdaptiveSplines):
            sample = with_inputs(sample, sums=like.sums if like else choose_sums(sample, model))
        context = FitContext(sample, sampling, seed, threads, progress, 0, executor, sharing, judge)
        if isinstance(model, FixedSplines):
            run, candidates, wanted = fit_fixed(context, model)
            cautions += _unequal_noise(sample, run.draws)
        else:
            pilot = partial(_pilot, context, model, forced)
            if sample.family.noise.has_sigma and not model.equal_noise:
                sample = with_noise(sample, noise_of(sample, pilot))
            sample = with_estimated_dispersion(sample, pilot)
            run, design_effect = fit_adaptive(replace(context, sample=sample), model, forced)
            wanted = np.full(count, min(model.max_df or 3, 3))
    return Posterior(
        sample=sample,
        model=model,
        sampling=sampling,
        seed=seed,
        draws=run.draws,
        thinning=run.thinning,
        converged=run.verdict.converged,
        forced=forced,
        term_priors=model._term_priors(count, int(forced.sum())),
        candidates=candidates,
        notes=_df_notes(sample, run.draws.mixture.basis.df[:count], wanted),
        warnings=_warnings(run, candidates, sampling),
        design_effect=design_effect,
        cautions=(*cautions, *_separation(sample, run.draws)),
        prior_version=PRIOR_VERSION,
        debiasing_version=DEBIASING_VERSION,
        group_confounded=shared.confounded,
    )


def as_given(sample: Sample) -> Sample:
    """The sample without what an earlier fit learnt of it, which a refit must learn afresh."""
    sample = with_inputs(with_adjustment(with_noise(sample, None), None), windows=(), sums=())
    return with_dispersion(without_found_clusters(sample), 1.0)


def _pilot(
    context: FitContext, model: AdaptiveSplines, forced: np.ndarray, sample: Sample
) -> Draws:
    """A short fit, always from one seed, so that the rows' weights depend on the data alone."""
    own = FitContext(sample, _NOISE_PILOT, 0, context.threads, lambda *_: None, judge=unjudged)
    return fit_adaptive(own, model, forced)[0].draws


def _unequal_noise(sample: Sample, draws: Draws) -> list[str]:
    """A caution if the noise is unequal, since the published model must stay as published."""
    if (noise := noise_of(sample, lambda _: draws)) is None:
        return []
    return [
        f"The spread of the noise {noise_words(sample, noise)}. The fixed model takes it to be "
        "equal, and may mistake that for an effect. The default model, AdaptiveSplines, allows "
        "for it."
    ]


def _separation(sample: Sample, draws: Draws) -> list[str]:
    """A caution if the exposures separate the outcome together, which only their fit can show."""
    points = sample.inputs.values[sample.weighting.repeats]
    f = draws.mixture.averaged()(points[:: max(1, len(points) // 10_000)])[0]
    if not sample.family.noise.is_nearly_separated_by(f):
        return []
    return [
        f"The exposures predict {sample.outcome.name} almost perfectly, so the data hardly bound "
        "their effects, and the prior sets those figures. Check that none was derived from the "
        "outcome."
    ]


def _require_memory(sample: Sample, model: Model, sampling: Sampling) -> None:
    """Refuse a fit without room for its basis, its covariates twice, and its draws."""
    rows, exposures = sample.x.shape
    if isinstance(model, AdaptiveSplines):
        width = max(shapes(model, rows).caps[1], max(sample.inputs.level_counts) - 1)
    else:
        given = [*model.df.values(), UNNAMED_DF] if isinstance(model.df, Mapping) else model.df
        width = given if isinstance(given, int) else max(given)
    draws = sampling.chains * sampling.draws * sample.stack.count
    copies = sample.incomplete.copies(sampling.chains)
    windows = most_windows(sample) * (8 + 4 * (WINDOW_DF if copies == 1 else width))
    a_row = 4 * exposures * width + 16 * sample.c.shape[1] + windows
    require_memory(
        int(copies * rows * a_row + 1000 * draws),
        f"A fit of {rows:,} rows and {exposures:,} exposures, with {draws:,} draws,",
        "Use fewer rows, exposures or draws, or lower the degrees of freedom (max_df, or df).",
    )


def _df_notes(sample: Sample, carried: np.ndarray, wanted: np.ndarray) -> tuple[str, ...]:
    straight = {one.exposure for one in sample.windows if one.straight}
    return tuple(
        f"The outcome follows how many times of {exposure.name} a row has, which could pass for a "
        "curve. So its windows that reach the ragged times are straight, and in no interaction."
        if j in straight
        else f"{exposure.name} has too many tied values for {asked} degrees of freedom, so it has "
        f"{df}."
        for j, (exposure, df, asked) in enumerate(
            zip(sample.exposures, carried, wanted, strict=True)
        )
        if j in straight or (df < asked and not exposure.levels)
    )


def _warnings(run: Run, candidates: tuple[Candidate, ...], sampling: Sampling) -> tuple[str, ...]:
    messages = []
    if not run.verdict.converged:
        length = sampling.draws * run.thinning
        messages.append(
            f"{run.verdict.complaint} Do not publish these results yet. Each chain's last run had "
            f"{length:,} sweeps: allow more with max_draws (--max-draws {4 * length}), or keep "
            "more with draws (--draws)."
        )
    unsure = [candidates[k].df for k in in_doubt(candidates) if not candidates[k].selected]
    if unsure:
        messages.append(
            f"The chains did not converge at df {listed(unsure)}, so WAIC is less sure there. "
            "Allow longer runs with max_draws (--max-draws), or leave those df out."
        )
    if np.diff(run.draws.mixture.coefficients.indptr).max() > MAX_COLUMNS // 2:
        messages.append(
            f"Some draws use over half of the {MAX_COLUMNS:,} columns that a model may have, so "
            "that limit may be keeping terms out. Lower the df or max_order."
        )
    return tuple(messages)
