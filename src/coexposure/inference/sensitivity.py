"""The other analyses that could as well have been chosen, and their refits."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from coexposure.designs.incomplete import substitution_rule
from coexposure.designs.weights import EqualWeights
from coexposure.errors import InputError
from coexposure.inference.arguments import beyond_fixed_model
from coexposure.inference.run import as_given, posterior_of
from coexposure.model import Model
from coexposure.model.adaptive import RELEASED_CHOICES, AdaptiveSplines
from coexposure.model.fixed import FixedSplines
from coexposure.posterior.posterior import Posterior
from coexposure.runtime.progress import Report
from coexposure.study.collinearity import SPARE_ROWS
from coexposure.study.dilution import by_method
from coexposure.study.exposure_names import exposure_index
from coexposure.study.keywords.dilution import METHODS
from coexposure.study.sample import Sample, in_each_data_set
from coexposure.study.subset import subset
from coexposure.study.values import rows_without_gaps, with_cells
from coexposure.words import listed

# Factors on the prior odds of a term, and on the prior standard deviation of its coefficients.
_ODDS = 3.0
_WIDTH = 2.0
_TRIMMED_SHARE = 0.05


@dataclass(frozen=True)
class Alternative:
    """One analysis. Without a `model` it cannot be run, and `description` says why.

    One that is `rescaled` has its exposures in other units.
    """

    name: str
    description: str
    model: Model | None = None
    change: Callable[[Sample], Sample] | None = None
    rescaled: bool = False


def alternatives(posterior: Posterior) -> list[Alternative]:
    """The analyses that each change one choice, and keep the others as they were fitted."""
    return [
        _with_odds(posterior, "sparser prior", 1 / _ODDS),
        _with_odds(posterior, "looser prior", _ODDS),
        _with_width(posterior, "narrower slab", 1 / _WIDTH),
        _with_width(posterior, "wider slab", _WIDTH),
        _other_model(posterior),
        Alternative(
            "extremes trimmed",
            f"Without up to {_TRIMMED_SHARE:.0%} of rows, those with the most extreme exposure.",
            posterior.tuned_model,
            partial(without_extremes, share=_TRIMMED_SHARE),
        ),
        *_simpler(posterior),
        *_other_dilutions(posterior),
    ]


def _other_dilutions(posterior: Posterior) -> Iterator[Alternative]:
    sample = posterior.sample
    if sample.dilution is None:
        return
    logged = all(
        x.log and not x.shift for x in sample.exposures if x.name in sample.dilution.labels
    )
    for method in (other for other in METHODS if other != sample.dilution.method):
        description = f'Dilution by the method "{method}", at its own quartiles.'
        if logged and "divide" not in (method, sample.dilution.method):
            description += (
                " With logged exposures it has the same linear slopes by construction, so "
                "agreement is no evidence of robustness."
            )
        change = partial(by_method, method=method)
        yield Alternative(f"dilution: {method}", description, posterior.tuned_model, change, True)


def _simpler(posterior: Posterior) -> Iterator[Alternative]:
    """The analyses that do without a design, or without a refinement of the model."""
    sample, model = posterior.sample, posterior.tuned_model
    if not isinstance(model, AdaptiveSplines):
        return
    for name, description in sample.incomplete.remarks.alternatives:
        yield Alternative(name, description, model, _SIMPLER_SAMPLES[name])
    if model.prior_groups:
        description = "Every exposure as likely to act as any other, before the data."
        yield Alternative("no prior groups", description, replace(model, prior_groups=None))
    if sample.noise is not None:
        description = "Without the weights for unequal noise."
        yield Alternative("equal noise", description, replace(model, equal_noise=True))
    for name, description in sample.random_effects.remarks.alternatives:
        yield Alternative(name, description, replace(model, independent_rows=True))
    for name, description in sample.weighting.remarks.alternatives:
        yield Alternative(name, description, model, _SIMPLER_SAMPLES[name])


def refit(posterior: Posterior, alternative: Alternative, progress: Report) -> Posterior | str:
    """The alternative's posterior, from the same seed and sampling, or why there is none."""
    if alternative.model is None:
        return alternative.description

    def report(stage: str, done: int, total: int) -> None:
        progress(f"{alternative.name.capitalize()}: {stage}", done, total)

    try:
        sample = as_given(posterior.sample)
        sample = alternative.change(sample) if alternative.change else sample
        # This gives no warning: the caller reads `converged`, and can say which analysis it is.
        found = posterior_of(sample, alternative.model, posterior.sampling, posterior.seed, report)
    except InputError as error:
        return str(error)
    return replace(found, debiasing_version=posterior.debiasing_version)


def _with_odds(posterior: Posterior, name: str, factor: float) -> Alternative:
    model, forced = posterior.tuned_model, posterior.forced
    if isinstance(model, FixedSplines):
        m, gamma = model._component_rate(len(forced))
        model = replace(model, inclusion_prior=(m * factor, gamma))
        description = f"The inclusion prior Beta({m * factor:.3g}, {gamma:.3g})."
    else:

        def scaled(beta: tuple[float, float]) -> tuple[float, float]:
            return beta[0], beta[1] / factor

        # The default count is no Beta prior's, so one with the same mean stands for it.
        mean = min(posterior.count_prior.rate, 0.99)
        model = replace(
            model,
            mixture_prior=None,
            inclusion_prior=scaled(model.inclusion_prior or (1.0, (1 - mean) / mean)),
            pair_prior=scaled(model.pair_prior),
            triple_prior=scaled(model.triple_prior),
            modifier_prior=scaled(model.modifier_prior),
        )
        description = f"The prior odds of each rate of inclusion multiplied by {factor:.2g}."
    # Only terms that can exist count: one of order k has at least k − (forced) free exposures.
    order, free = np.indices(posterior.term_priors.shape)
    possible = (free <= np.minimum(order, (~forced).sum())) & (order - free <= forced.sum())
    changed = model._term_priors(len(forced), int(forced.sum()))
    if np.allclose(changed[possible], posterior.term_priors[possible], rtol=1e-6, atol=0):
        return Alternative(name, "Every term is in the model by request, whatever its prior.")
    return Alternative(name, description, model)


def _with_width(posterior: Posterior, name: str, factor: float) -> Alternative:
    model = posterior.tuned_model
    try:
        if isinstance(model, AdaptiveSplines):
            model = replace(model, slab_scale=model.slab_scale * factor)
        else:
            assert model.slab_variance is not None
            model = replace(model, slab_variance=model.slab_variance * factor**2)
    except InputError as error:
        return Alternative(name, str(error))
    return Alternative(name, f"The prior size of every term multiplied by {factor:g}.", model)


def _other_model(posterior: Posterior) -> Alternative:
    order = posterior.model.max_order
    if isinstance(posterior.model, FixedSplines):
        model = AdaptiveSplines(max_order=order)
        if posterior.prior_version < 3:  # As the release that made the fit would have had it.
            model = replace(model, **RELEASED_CHOICES)
        return Alternative("adaptive model", "Adaptive splines.", model)
    if keywords := beyond_fixed_model(as_given(posterior.sample)):
        return Alternative(
            "fixed model", f"The fixed model does not take {listed(keywords, 'or')}."
        )
    if beyond_fixed_model(posterior.sample):  # Only what the fit itself added stands in the way.
        reason = "The fixed model cannot give an intercept to the groups that share exposures."
        return Alternative("fixed model", reason)
    unforced = " It forces no exposure in." if posterior.forced.any() else ""
    description = f"Fixed splines, with df chosen by WAIC.{unforced}"
    if posterior.sample.adjustment is not None:
        description += " It takes the covariates as given, without the terms that were added."
    return Alternative("fixed model", description, FixedSplines(max_order=order))


def without_extremes(sample: Sample, share: float) -> Sample:
    """Leave out up to this share of the rows, by their largest standardised exposure.

    Trimming each exposure's own tails would instead lose most rows of a study with many
    exposures. Categories and two values have no extremes, and tied rows stay or go together.
    """
    extremity, everyone = np.zeros(len(sample.y)), sample.weighting.repeats
    for exposure, column in zip(sample.exposures, sample.x.T, strict=True):
        if not exposure.levels and ((column > column.min()) & (column < column.max())).any():
            mean, sd = column[everyone].mean(), column[everyone].std()
            np.maximum(extremity, np.abs(column - mean) / sd, out=extremity)
    kept = extremity <= np.quantile(extremity[everyone], 1 - share, method="higher")
    if kept.all():
        raise InputError("No row has exposures more extreme than the rest, so none was trimmed.")
    return subset(sample, kept, "the extreme rows")


def complete_rows(sample: Sample) -> Sample:
    """The sample without the rows that have a gap."""
    kept = rows_without_gaps(sample)
    if kept.sum() < sample.c.shape[1] + SPARE_ROWS:
        raise InputError(f"Only {kept.sum()} rows are complete, too few to fit.")
    return subset(sample, kept, "the rows with gaps")


def _substituted(sample: Sample) -> Sample:
    """One data set with each censored value at its limit over √2."""
    cells, rule = {}, substitution_rule("sqrt2")
    for own in sample.incomplete.cells:
        if own.censored.any():
            exposure = sample.exposures[exposure_index(sample, own.name)]
            if exposure.to_user(own.limits[own.censored]).min() <= 0:
                raise InputError(f"{own.name} has a limit that is not above zero.")
            cells[own.name] = own.rows[own.censored], rule.values(exposure, own)
    incomplete = replace(sample.incomplete, censoring="sqrt2")
    return replace(with_cells(sample, cells), incomplete=incomplete)


def unweighted(sample: Sample) -> Sample:
    """The sample as if its rows were a simple random sample."""
    return in_each_data_set(sample, lambda one: replace(one, weighting=EqualWeights()))


# What each of the designs' alternatives does to the sample.
_SIMPLER_SAMPLES: dict[str, Callable[[Sample], Sample]] = {
    "complete rows": complete_rows,
    "substitution": partial(in_each_data_set, change=_substituted),
    "unweighted": unweighted,
}
