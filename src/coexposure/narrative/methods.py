"""The methods, written from the settings that were used. One function a topic.

A citation of `references.py`, such as "(Rubin 1987)", puts that work in the report's list.
"""

import hashlib
import platform
import re
from collections.abc import Iterator, Mapping
from importlib.metadata import version
from itertools import compress

import numpy as np
import pandas as pd

from coexposure.estimands.scales import RATIOS_OF_RISKS, RISK_SCALES
from coexposure.inference.noise import noise_words
from coexposure.inference.problem.plan import needs_steps
from coexposure.model.adaptive import AdaptiveSplines
from coexposure.model.fixed import FixedSplines
from coexposure.model.shapes import SIGNS
from coexposure.narrative.adjustment import adjustment_methods
from coexposure.narrative.inputs import input_methods
from coexposure.narrative.mediation import mediation_methods
from coexposure.narrative.text import printable
from coexposure.narrative.variants import variant_methods
from coexposure.posterior.diagnostics import MAX_RHAT, MIN_ESS, scale_parameters
from coexposure.posterior.posterior import FIRM, FOUND, Posterior
from coexposure.study.covariates import Covariate
from coexposure.study.dilution import dilution_words
from coexposure.study.sample import ExclusionStep, Sample, data_sets, given_covariates
from coexposure.summaries.catalogue.quantile_groups import groups_name
from coexposure.summaries.checks.comparison import beside_regressions
from coexposure.summaries.checks.proportionality import ALPHA, LEAST_FOLD, departures
from coexposure.summaries.checks.residuals import residual_check
from coexposure.summaries.computed import Tables
from coexposure.summaries.inclusion.contrasts import WIDE
from coexposure.summaries.inclusion.evidence import LEVELS, MODERATE, STRONG, borrows
from coexposure.summaries.wording import EffectWords, number, parameter_words, shifted
from coexposure.words import counted, degrees_of_freedom, listed

_CRITERIA = {
    "main": "the mean inclusion probability of an exposure",
    "pair": "the mean inclusion probability of a pair",
    "fdr": "the false discovery rate",
}


def methods(tables: Tables) -> str:
    """A line for each paragraph: the model, its priors, the design and the run, and the numbers."""
    posterior, model = tables.posterior, tables.posterior.model
    sample = posterior.sample
    if isinstance(model, FixedSplines):
        priors = [_fixed(posterior, model)]
    else:
        priors = list(_adaptive(posterior, model))
    paragraphs = [
        [
            _rows(sample),
            _regression(posterior, tables.effects),
            *adjustment_methods(posterior),
            *_preparation(sample),
            _logs(sample),
        ],
        [*priors, sample.family.words.priors(bool(sample.covariates))],
        [*_design(posterior), _sampling(posterior)],
        [*_estimates(sample, tables.effects), *_questions(tables)],
        [*mediation_methods(tables)],
        [*variant_methods(tables.compared)] if tables.compared else [],
        [
            *_checks(tables),
            "" if tables.sensitivity is None else _sensitivity(tables.sensitivity),
            f"We used coexposure {version('coexposure')}, with seed {posterior.seed}.",
        ],
    ]
    return "\n".join(
        printable(" ".join(filter(None, sentences))) for sentences in paragraphs if sentences
    )


def provenance(posterior: Posterior) -> dict[str, str]:
    """What it takes to repeat the analysis, and to tell whether the data are the same."""
    sample, digest = posterior.sample, hashlib.sha256()
    for part in data_sets(sample):
        design = [part.offset, *(column for one in part.designs for column in one.fingerprint)]
        design += [column for one in part.lagged for column in one.deviations.T]
        for column in (*np.atleast_2d(part.y.T), *part.x.T, *given_covariates(part).T, *design):
            if column is not None:
                digest.update(np.ascontiguousarray(column, dtype="<f8").data)
    packages = ("coexposure", "numpy", "scipy", "numba", "pandas", "matplotlib")
    versions = [f"{name} {version(name)}" for name in packages]
    return {
        "Seed": str(posterior.seed),
        "Model": repr(posterior.model),
        "Sampling": repr(posterior.sampling),
        "SHA-256 of the analysed values": digest.hexdigest(),
        "Report written with": ", ".join([*versions, f"Python {platform.python_version()}"]),
    }


def exclusion_words(step: ExclusionStep) -> str:
    """What follows the number of rows that a step left out."""
    if step.kind == "where":
        return f"not meeting {step.description}{missing_words(step)}"
    return "with missing values" if step.kind == "gaps" else step.description


def missing_words(step: ExclusionStep) -> str:
    """How many of the rows that a condition left out are among those lost to missing values."""
    if step.kind != "where" or not step.gaps:
        return ""
    return f" ({step.gaps:,} of them counted as missing data)"


def _rows(sample: Sample) -> str:
    steps = sample.exclusions.steps
    causes = [f"{step.dropped:,} {exclusion_words(step)}" for step in steps if step.dropped]
    table = sample.weighting.remarks.rows
    if not causes:
        return f"We analysed all {sample.size:,} observations.{table}"
    return (
        f"We analysed {sample.size:,} of {sample.exclusions.rows_read:,} observations, leaving out "
        f"{listed(causes, most=len(causes))}.{table}"
    )


def _adjustment(sample: Sample, covariate: Covariate) -> str:
    label = covariate.variable.label
    df = sum(column.covariate == covariate.variable.name for column in sample.covariate_columns)
    if covariate.levels:
        return f"{label} (categorical)"
    return f"{label} (natural cubic spline, {df} degrees of freedom)" if df > 1 else label


def _regression(posterior: Posterior, effects: EffectWords) -> str:
    sample, order = posterior.sample, posterior.max_order
    names = [_adjustment(sample, covariate) for covariate in sample.covariates]
    smooth = any(column.bend for column in sample.covariate_columns)
    how = ", linearly unless stated," if smooth else " linearly"
    adjusted = f"adjusting{how} for {listed(names, most=len(names))}"
    terms = {1: "main effects only", 2: "main effects and pairwise interactions"}.get(
        order, f"main effects and interactions of up to {order} exposures"
    )
    if order > 1:
        terms += ", an interaction entering only with all its lower-order terms"
    return (
        f"We modelled {effects.subject} as a function of "
        f"{counted(len(sample.exposures), 'exposure')} by Bayesian semiparametric "
        f"{sample.family.words.model}, {adjusted if names else 'without covariates'}. "
        "The approach builds on that of Antonelli et al. (2020). "
        f"The function could hold {terms}."
    )


def _preparation(sample: Sample) -> Iterator[str]:
    if formulas := [f"{one.name} as {one.expression}" for one in sample.recipe.derived]:
        yield f"We derived {'; '.join(formulas)}."
    if sample.dilution is not None:
        yield dilution_words(sample.dilution, len(sample.exposures))


def _logs(sample: Sample) -> str:
    exposures = [shifted(x) for x in sample.exposures if x.log]
    shift, *other_shifts = {x.shift for x in sample.exposures}
    if len(exposures) == len(sample.exposures) > 1 and not other_shifts:
        exposures = ["all exposures" + (f" (after adding {shift:g})" if shift else "")]
    covariates = [shifted(c.variable) for c in sample.covariates if c.variable.log]
    outcome = [shifted(sample.outcome)] if sample.outcome.log else []
    names = [*outcome, *exposures, *covariates]
    return f"We took natural logarithms of {listed(names, most=len(names))}." if names else ""


def _beta(pair: tuple[float, float]) -> str:
    return f"Beta({pair[0]:g}, {pair[1]:g})"


def _adaptive(posterior: Posterior, model: AdaptiveSplines) -> Iterator[str]:
    """The sentences on the adaptive model's priors."""
    numeric = np.flatnonzero([not exposure.levels for exposure in posterior.sample.exposures])
    most = int(posterior.draws.mixture.basis.df[numeric].max(initial=1))
    free = int((~posterior.forced).sum())
    main = model.inclusion_prior or ((1, free) if posterior.is_outdated else None)
    units = "groups of exposures" if model.prior_groups else "main effects"
    rates = [f"{_beta(main)} for {units}"] if free and main else []
    if posterior.max_order > 1:
        thinned = "" if posterior.is_outdated else " (less with over three exposures in the model)"
        rates.append(f"{_beta(model.pair_prior)} for eligible pairs{thinned}")
    if posterior.max_order > 2:
        rates.append(f"{_beta(model.triple_prior)} for eligible terms of higher order")
    if most == 1:
        yield "Each term was linear in each of its exposures and had its own prior size."
    else:
        degrees = "inversely proportional to them"
        if posterior.is_outdated:
            degrees = "uniform in a main effect, and proportional to df^−1.5 in an interaction"
        yield (
            "Each term was built from natural cubic splines, with its own degrees of freedom (at "
            f"most {most} for an exposure) and its own prior size, both learned from the data. "
            f"The prior on the degrees of freedom was {degrees}, up to a limit that was lower for "
            "terms of small size."
        )
    if categorical := [x.label for x in posterior.sample.exposures if x.levels]:
        yield (
            f"A categorical exposure ({listed(categorical)}) instead entered a term with all its "
            "contrasts at once, each with the same prior variance."
        )
    yield from input_methods(posterior, model)
    yield _sizes(posterior, model)
    if model.slab_scale != 1:
        yield f"These prior sizes were multiplied by {model.slab_scale:g}."
    if rates:
        yield (
            "Terms were selected by spike-and-slab priors (George and McCulloch 1993), with "
            f"inclusion rates {listed(rates)}."
        )
    if free and not main:
        yield (
            f"The prior probability that any exposure acted was {posterior.prior_acting:.2g}, "
            f"and that k {'groups' if model.prior_groups else 'of them'} did was then about "
            "proportional to 1/k."
        )
    if model.prior_groups:
        yield (
            f"The prior grouped the exposures ({listed(model.prior_groups, most=99)}), any other "
            "being a group by itself: each group was equally likely to act, and within one that "
            "did, k members acted with a probability about proportional to 1/k."
        )
    if forced := [x.label for x in compress(posterior.sample.exposures, posterior.forced)]:
        yield (
            f"Every model held {listed(forced, most=len(forced))}, with a wide prior on the slope."
        )


def _sizes(posterior: Posterior, model: AdaptiveSplines) -> str:
    sample = posterior.sample
    top = sample.family.words.phrases.largest_size + sample.random_effects.remarks.largest_size
    size = "effective sample size, from a pilot run" if needs_steps(sample) else "sample size"
    if posterior.is_outdated:
        least = sample.family.words.phrases.outdated_least_size
        background = ""
        if model.background_prior and 8 <= (~posterior.forced).sum() <= 300:
            background = (
                f". With prior probability {model.background_prior}, all exposures also had small "
                "slopes around a shared mean, which did not count in the inclusion probabilities"
            )
        return (
            "A term's coefficients were normal with mean 0, and its size (their total standard "
            f"deviation) was uniform on a geometric grid from {least}/√(nu) "
            f"to {top}, n being the {size}, and u the mean share of an exposure's variance that "
            f"its most correlated partner left unexplained (at least a quarter){background}."
        )
    small = model.background_prior
    return (
        "A term's coefficients were normal, and its size (their total standard deviation) lay on a "
        f"geometric grid from 1/(4√n) to {top}, n being the {size}. The terms shared a typical "
        "size, which was learned from the data and could be under 2/√n only where they were "
        "detectable together"
        f"{'' if small is None else f' (with prior probability {small:g})'}, and with prior "
        f"probability {1 - SIGNS[0]:g} their slopes leaned towards one sign."
    )


def _fixed(posterior: Posterior, model: FixedSplines) -> str:
    chosen = posterior.chosen
    exposures, carried = posterior.sample.exposures, posterior.draws.mixture.basis.df
    if isinstance(model.df, Mapping):
        labels = np.array([exposure.label for exposure in exposures], dtype=object)
        groups = [f"{df} for {', '.join(labels[carried == df])}" for df in np.unique(carried)]
        freedom = f"degrees of freedom set by exposure ({'; '.join(groups)})"
    else:
        assert chosen.df is not None
        freedom = degrees_of_freedom(chosen.df)
        if (carried < chosen.df).any():
            freedom += " (fewer where tied values left too few knots)"
        if len(posterior.candidates) > 1:
            among = listed((candidate.df for candidate in posterior.candidates), most=999)
            freedom += f", chosen by WAIC among {among} (Watanabe 2010)"
    if model.slab_variance is not None:
        slab = f"was set to {model.slab_variance:g} times the residual variance"
    else:
        em = "undefined" if np.isnan(chosen.em_estimate) else number(chosen.em_estimate, 2)
        slab = (
            f"was {number(chosen.slab_variance, 2)} times the residual variance: the larger of its "
            f"Monte Carlo EM estimate ({em}) and a lower bound ({number(chosen.lower_bound, 2)}) "
            f"that held {_CRITERIA[model.bound_criterion]} under {model._threshold:g} when the "
            "outcome was permuted"
        )
    rate = _beta(model.inclusion_prior or (3, len(exposures)))
    cap = ", capped at 0.5" if model.cap_inclusion else ""
    limit = f", with at most {model.max_components} in a model" if model.max_components else ""
    return (
        f"As in that paper, exposures entered as natural cubic splines with {freedom}. Components "
        "were selected by spike-and-slab priors (George and McCulloch 1993) with inclusion rate "
        f"{rate}{cap}, each distinct model being counted once{limit}. The slab variance {slab}."
    )


def _sampling(posterior: Posterior) -> str:
    draws, words = posterior.draws, parameter_words(posterior.sample.family)
    names = [words[name] for name in scale_parameters(posterior.sample, draws)]
    names = ["cut-points" if n.startswith("Cut-point") else n[0].lower() + n[1:] for n in names]
    names = list(dict.fromkeys(names))
    effects = ["covariate effects"] if posterior.sample.covariates else []
    watched = ["exposure-response function", *effects, *names, "uncertain inclusion indicators"]
    stacked = posterior.sample.stack.remarks
    thinned = (
        f" (one in every {posterior.thinning} sweeps, after shorter runs that had not converged)"
        if posterior.thinning > 1
        else ""
    )
    return (
        f"We ran {counted(draws.chains // draws.imputations, 'Markov chain')}{stacked.chains}, "
        f"keeping {len(draws) // draws.chains:,} "
        f"draws from each{thinned} after a warm-up of at least {posterior.sampling._warmup:,} "
        f"sweeps. The run {'met' if posterior.converged else 'did NOT meet'} our criteria for "
        f"convergence{stacked.criteria}: "
        f"rank-normalised R-hat at most {MAX_RHAT} and bulk effective sample size at "
        f"least {MIN_ESS} for {listed(f'the {name}' for name in watched)} (Vehtari et al. 2021)."
    )


def _checks(tables: Tables) -> Iterator[str]:
    sample = tables.sample
    if len(tables.ranked.sets) and tables.is_mixture:
        yield "We grouped correlated exposures into credible sets (after Wang et al. 2020)."
    if len(beside_regressions(tables.for_readers)):
        model = re.split(": | of |, ", sample.family.words.regression(sample.outcome))[0]
        several = " (each alone, and all together), and quantile g-computation (Keil et al. 2020)"
        robust, pooled = sample.random_effects.remarks.regressions, sample.stack.remarks.regressions
        yield (
            f"For comparison we used ordinary {model} with the covariates as given, linear in the "
            f"exposures{tables.others(several)}.{robust}{pooled}"
        )
    if tables.once(residual_check).is_possible:
        yield from sample.family.words.residuals.methods
    for assumption in sample.family.likelihood.assumptions:
        if (tests := departures(tables.posterior)) is None:
            continue
        rows = tests.attrs["rows"]
        part = f", in {rows:,} rows drawn at random" if rows < sample.size else ""
        yield (
            f"We checked {assumption.name} for each exposure and covariate by a score test for "
            f"{assumption.test}{part}. A departure counted if its p value was under {ALPHA:g} "
            f"after Bonferroni's correction and the {assumption.ratio} changed at least "
            f"{LEAST_FOLD:g}-fold; {int(tests['departs'].sum()) or 'none'} did."
        )


def _sensitivity(table: pd.DataFrame) -> str:
    run = table.dropna(subset="converged")["analysis"].unique()
    return f"Sensitivity analyses changed one choice each: {listed(run)}." if len(run) else ""


def _design(posterior: Posterior) -> Iterator[str]:
    """How the model departs from one for complete, independent rows."""
    sample = posterior.sample
    yield from sample.random_effects.methods(sample.family.words.phrases.unit)
    if sample.modifiers and isinstance(model := posterior.model, AdaptiveSplines):
        names = listed((m.variable.label for m in sample.modifiers), most=len(sample.modifiers))
        yield (
            f"The effect of an exposure in the model could differ with {names}, through product "
            f"terms with the inclusion rate {_beta(model.modifier_prior)}."
        )
    if sample.noise is not None:
        yield (
            f"The spread of the residuals of a pilot fit {noise_words(sample, sample.noise)}, so "
            "each observation was weighted by the inverse of its fitted variance."
        )
    yield from sample.incomplete.methods(sample.people, sample.random_effects.remarks.joint_model)
    yield from sample.stack.methods()
    tempered = {1: "", 2: ", raised for the slope of an exposure whose own was larger"}.get(
        posterior.prior_version, ", raised for a slope or bend whose own was larger"
    )
    matched = sample.family.words.phrases.outdated_weighting if posterior.is_outdated else ""
    yield from sample.weighting.methods(posterior.design_effect, tempered, matched)


def _estimates(sample: Sample, effects: EffectWords) -> Iterator[str]:
    """What the reported numbers are."""
    scale = {
        "outcome": "",
        "log": "",
        "percent": "percent differences computed draw by draw",
        "link": "differences on the link scale",
    }.get(effects.scale, f"{effects.words}s{effects.period}")
    centre = "medians" if effects.is_median else "means"
    interval = sample.weighting.vocabulary.intervals
    yield (
        f"We report posterior inclusion probabilities, and posterior {centre} with "
        f"{effects.percent} {interval}, averaged over models{f', as {scale}' if scale else ''}."
    )
    logged = " on the log scale" if effects.multiplies else ""
    how = f"formed{logged} from"
    if effects.scale in RATIOS_OF_RISKS:
        how = f"stretched about the median{logged}, to match that variance and"
    yield from sample.weighting.interval_methods(how)
    if effects.scale in RISK_SCALES:
        clusters = sample.random_effects.remarks.risks
        yield (
            "Risks were averaged over the analysed observations, each keeping its own covariates"
            f",{clusters} before they were compared."
        )
    yield from sample.family.words.risk_methods(sample.weighting.remarks.baseline_hazard)
    if sample.modifiers:
        yield (
            "Effects are averaged over the modifiers, except that those at one level set every "
            "observation to that level."
        )


def _questions(tables: Tables) -> Iterator[str]:
    """Which question each kind of number answers."""
    yield "Inclusion probabilities answer which exposures act, and come from the sparse posterior."
    if borrows(tables.posterior):
        opening = "The exposure"
        if tables.is_mixture:
            opening = "Since exposures borrow probability from each other, one"
        moderate, strong = ((1 + LEVELS[grade][0]) / 2 for grade in (MODERATE, STRONG))
        yield (
            f"{opening} counted as a finding only if "
            f"its inclusion probability was above {FOUND} and its own debiased effect, from its "
            f"{WIDE[0]} to its {WIDE[1]} quantile or between two levels, had one sign with "
            f"probability {moderate:g} (for strong evidence, {FIRM} and {strong:g}). Other "
            "contrasts, as along a probable curve or at the ends of a probable partner, counted at "
            "a stricter level."
        )
    yield "A curve's shape was classified in each draw, between its 0.05 and 0.95 quantiles."
    if tables.debiased:
        yield (
            "Effects answer how large an association is, whether or not it was selected, and come "
            "from draws debiased by a one-step ridge correction along every exposure, so that "
            "their intervals also cover effects too weak to detect (after Zhang and Zhang 2014; "
            "Yiu et al. 2025)."
        )
    else:
        yield (
            "Effects come from that same posterior, without debiasing, so one too weak to detect "
            "is shrunk towards none and its interval can miss it."
        )
    if any(exposure.levels for exposure in tables.sample.exposures):
        yield "Each level of a categorical exposure was compared with its reference."
        yield tables.others(
            "In the overall effect, any ordered one moved from its lowest level to its highest, "
            "and any unordered one was held at its reference."
        )
    if tables.has_overall:
        yield (
            "The overall effect was divided among the exposures by their Shapley values, draw by "
            "draw, on the scale of the linear predictor."
        )
    if tables.requests.get("intervention"):
        yield (
            "Interventions were estimated by the parametric g-formula: we changed each "
            "observation's own exposures, and compared the mean outcome with that at the observed "
            "exposures. Reading them as effects of a policy assumes no unmeasured confounding."
        )
    if count := tables.requests.get("quantile_groups"):
        yield (
            f"For {groups_name(count)}, we averaged the fitted curve over each group's rows, "
            "and took the trend as the slope of those means over the groups' medians. Beside them "
            "stand ordinary regressions on the groups' indicators, and on their medians for the p "
            f"for trend, adjusted alike{tables.others(' and for the other exposures')}."
        )
    yield "We computed E-values for unmeasured confounding (VanderWeele and Ding 2017)."
    if tables.labels.tied:
        moves = listed(tables.labels.tied.values(), most=len(tables.labels.tied))
        yield (
            "Where ties left no contrast between an exposure's quartiles, we compared the nearest "
            f"percentiles that differed: {moves}."
        )
