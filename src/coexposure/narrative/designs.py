"""The methods paragraph's sentences on the family, clusters, modifiers, gaps and survey."""

from collections.abc import Iterator

import numpy as np

from coexposure.inference.problem.plan import EFFECT_PRIOR, INTERCEPT_PRIOR
from coexposure.model.adaptive import AdaptiveSplines
from coexposure.posterior.posterior import Posterior
from coexposure.steps.clusters import PRIOR_SCALE
from coexposure.study.sample import Sample
from coexposure.summaries.scales import RATIOS_OF_RISKS
from coexposure.summaries.wording import Effects
from coexposure.words import counted, listed

_SUBSTITUTES = {"sqrt2": "the limit divided by √2", "half": "half the limit"}


def regression(effects: Effects) -> str:
    """The kind of regression, to follow "Bayesian semiparametric"."""
    return {
        "gaussian": "regression with normal errors",
        "binary": "probit regression",
        "count": "negative binomial regression with a log link",
    }[effects.family.name] + (
        f" and the offset {effects.family.offset}" if effects.family.offset else ""
    )


def design(posterior: Posterior) -> Iterator[str]:
    """How the model departs from one for complete, independent rows."""
    sample = posterior.sample
    if (clusters := sample.clusters) is not None:
        unit = " residual standard deviations" if sample.family.name == "gaussian" else ""
        yield (
            f"Each of the {clusters.count:,} clusters ({clusters.name}) had a normal random "
            "intercept, whose standard deviation had a half-t prior with 3 degrees of freedom and "
            f"scale {PRIOR_SCALE:g}{unit}."
        )
    if sample.modifiers and isinstance(model := posterior.model, AdaptiveSplines):
        names = listed((m.variable.label for m in sample.modifiers), most=len(sample.modifiers))
        a, b = model.modifier_prior
        yield (
            f"The effect of an exposure in the model could differ with {names}, through product "
            f"terms with the inclusion rate Beta({a:g}, {b:g})."
        )
    yield from _unobserved(sample)
    if sample.imputations:
        yield (
            f"Each of {1 + len(sample.imputations):,} imputed data sets, made beforehand, was "
            "fitted with the spline basis and priors of the first, and the draws were pooled. "
            "Percentiles and averages are those of the first."
        )
    if (survey := sample.survey) is not None:
        columns = {
            "weights": survey.weights_column,
            "strata": survey.strata_column,
            "primary sampling units": survey.psu_column,
        }
        given = listed(f"{role} ({name})" for role, name in columns.items() if name)
        power = "its weight, scaled to mean 1," if survey.weights_column else "1"
        matched = " (matched in mode and curvature)" if sample.family.name == "binary" else ""
        yield (
            f"We accounted for the survey's {given} by a pseudo-posterior{matched}, in which each "
            f"observation's likelihood was raised to the power of {power} over an estimated design "
            f"effect of {posterior.design_effect:.2f}. Inclusion probabilities are therefore "
            "approximate."
        )
        if survey.weights_column:
            yield "Percentiles and averages were weighted."


def other_priors(sample: Sample) -> str:
    """Those of the intercept, the covariate effects and the family's own parameter."""
    if sample.family.name == "gaussian":
        flat = "The intercept and covariate effects had flat priors"
        return (
            f"{flat if sample.covariates else 'The intercept had a flat prior'}, and the residual "
            "variance of the standardised outcome an inverse-gamma(0.001, 0.001) prior."
        )
    text = (
        f"The intercept had a normal prior with standard deviation {INTERCEPT_PRIOR:g} about the "
        "outcome's overall level"
    )
    if sample.covariates:
        text += (
            ", and the effects of the standardised covariates normal priors with mean 0 and "
            f"standard deviation {EFFECT_PRIOR:g}"
        )
    if sample.family.name == "count":
        text += ". The variance was μ + αμ², with a standard exponential prior on √α"
    return f"{text}."


def estimates(sample: Sample, effects: Effects) -> Iterator[str]:
    """What the reported numbers are."""
    percent = "percent differences computed draw by draw"
    scale = {
        "outcome": "",
        "log": "",
        "percent": percent,
        "link": "differences on the link scale",
    }.get(effects.scale, effects.scale.replace("_", " ") + "s")
    centre = "medians" if effects.is_median else "means"
    interval = "confidence intervals" if sample.survey else "equal-tailed credible intervals"
    yield (
        f"We report posterior inclusion probabilities, and posterior {centre} with "
        f"{effects.percent} {interval}, averaged over models{f', as {scale}' if scale else ''}."
    )
    if sample.survey is not None:
        logged = " on the log scale" if effects.multiplies else ""
        how = f"formed{logged} from"
        if effects.scale in RATIOS_OF_RISKS:
            how = f"stretched about the median{logged}, to match that variance and"
        yield (
            "Each estimate's posterior variance was rescaled by the design's sandwich variance, "
            f"and its interval {how} the t distribution with "
            f"{counted(sample.survey.df, 'degree')} of freedom."
        )
    if sample.family.name == "binary" and effects.scale != "link":
        clusters = " and over the random intercepts," if sample.clusters else ""
        yield (
            "Risks were averaged over the analysed observations, each keeping its own covariates"
            f",{clusters} before they were compared."
        )
    if sample.modifiers:
        yield (
            "Effects are averaged over the modifiers, except that those at one level set every "
            "observation to that level."
        )


def _unobserved(sample: Sample) -> Iterator[str]:
    def count(cells: list[np.ndarray]) -> tuple[int, str]:
        columns = sum(bool(one.any()) for one in cells)
        total = sum(int(one.sum()) for one in cells)
        return total, f"{counted(total, 'value')} of {counted(columns, 'variable')}"

    below, below_text = count([cells.censored for cells in sample.unobserved])
    gaps, gaps_text = count([~cells.censored for cells in sample.unobserved])
    drawn = []
    if below and sample.censoring in _SUBSTITUTES:
        yield (
            f"Values below the detection limit ({below_text}) were replaced by "
            f"{_SUBSTITUTES[sample.censoring]}."
        )
    elif below:
        drawn.append(f"values below the detection limit ({below_text}), truncated at their limits,")
    if gaps:
        drawn.append(f"missing values ({gaps_text}), assumed missing at random,")
    if drawn:
        ignored = " That model ignored the clusters." if sample.clusters else ""
        yield (
            f"Within the sampler, {' and '.join(drawn)} were drawn from a joint general location "
            "model of the exposures and covariates, weighted by the outcome's likelihood."
            f"{ignored} Knots and percentiles were fixed beforehand, on one completed data set."
        )
