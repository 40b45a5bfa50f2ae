"""A short run that measures how much a study with steps between its sweeps can tell.

The sizes of terms, and a survey's design effect, follow from that. The run's seed is always the
same, so they depend on the data alone.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np
from scipy import special

from coexposure.designs.survey import SurveyDesign
from coexposure.engine.prior import Prior
from coexposure.families.quadratic import Diagonal, Quadratic
from coexposure.inference.chains.running import Chains, FitContext
from coexposure.inference.problem.arrays import Problem
from coexposure.inference.problem.plan import in_sampling_order
from coexposure.steps.projection import Groups
from coexposure.study.sample import ridge_precisions

_SETTLING, _READINGS, _SPACING = 60, 20, 3
# The chance that a design effect which is like the others is taken to be higher.
_HIGHER = 0.05
# A bend gets a nuisance term if its design effect is this many times the common one.
_MARKEDLY = 1.25
_STAGE = "Measuring the study's information"


class Pilot(NamedTuple):
    """What a study is worth: `information` independent normal rows, of noise `spread` × σ."""

    information: float
    spread: float = 1.0
    design_effect: float | None = None  # of a survey
    # What the design adds to the variance, over σ², of each exposure's basis columns' coefficients.
    further: np.ndarray = np.empty(0)


def pilot(context: FitContext, problem: Problem, prior: Prior) -> Pilot:
    """Run one chain under a provisional prior, and for a survey under Kish's design effect."""
    sample = context.sample
    if not isinstance(sample.weighting, SurveyDesign):
        information, ratio, _ = _measured(context, problem, prior)
        return Pilot(information, float(np.sqrt(1 + ratio)))
    survey = cast(SurveyDesign, in_sampling_order(sample).weighting)
    kish = float(np.mean(survey.weights**2))
    provisional = tempered(problem, Pilot(sample.size, design_effect=kish))
    information, _, quadratic = _measured(context, provisional, prior)
    design, flat = problem.design, ridge_precisions(sample) == 0
    basis = design.basis[: len(sample.exposures) * design.width]
    covariates = design.covariates[np.r_[sample.family.parameters.has_intercept, flat]]
    windows: dict[int, list[int]] = {}
    for place, window in sample.inputs.windows.items():
        windows.setdefault(window.exposure, []).append(place * design.width)
    of_windows = [design.basis[own].T for own in windows.values()]
    columns = basis.T, design.width, covariates.T
    common, further = _design_effects(survey, *columns, quadratic, of_windows)
    effect = max(kish * common, 1.0)
    return Pilot(information * kish / effect, design_effect=effect, further=further)


def _measured(
    context: FitContext, problem: Problem, prior: Prior
) -> tuple[float, float, Quadratic]:
    """An exposure's typical information, any intercepts' variance over σ², and the likelihood."""
    own = replace(context, seed=0, sampling=replace(context.sampling, chains=1))
    chains = Chains(own, problem, prior)
    chains.advance(_STAGE, _SETTLING)
    state, design = chains.cycles[0].state, problem.design
    sums, ratio, plan = np.zeros((3, problem.rows)), 0.0, state.plan
    for reading in range(_READINGS):
        chains.advance(_STAGE, _SPACING, part=range(reading, _READINGS))
        present, sigma = state.quadratic(), state.sigma
        sums += present.scores * sigma, present.diagonal * sigma**2, state.fixed() + state.known()
        ratio += (state.parameters.get("cluster_sd", 0.0) / sigma) ** 2 / _READINGS
    scores, diagonal, eta = sums / _READINGS
    quadratic: Quadratic = Diagonal(scores, diagonal)
    if not plan.family.likelihood.has_independent_rows:
        quadratic = plan.family.likelihood.quadratic(plan.at(eta, state.parameters))
    lines = design.basis[: len(context.sample.exposures) * design.width : design.width]
    each = [_information(line, quadratic, plan.clusters, ratio) for line in lines]
    return float(np.exp(np.log(each).mean())), ratio, quadratic


def tempered(problem: Problem, found: Pilot) -> Problem:
    """The problem with a survey's weights divided by its design effect.

    A column whose own is larger gets a nuisance term for the design's error, which is not kept.
    """
    plan = problem.plan
    if plan is None or plan.weights is None or found.design_effect is None:
        return problem
    own = np.flatnonzero(found.further > 0)
    plan = replace(
        plan,
        weights=plan.weights / found.design_effect,
        covariates=np.vstack([plan.covariates, problem.design.basis[own]]),
        prior_precision=np.r_[plan.prior_precision, 1 / found.further[own]],
    )
    return replace(
        problem,
        plan=plan,
        design=problem.design._replace(covariates=plan.covariates),
        to_effects=np.pad(problem.to_effects, ((0, 0), (0, len(own)))),
    )


def _information(line: np.ndarray, quadratic: Quadratic, clusters: Groups, ratio: float) -> float:
    """The information x'Hx of a standardised exposure, with any intercepts integrated out."""
    weighted = quadratic.times(line[:, None].astype(float))[:, 0]
    shrinkage = ratio / (1 + ratio * clusters.sums(quadratic.diagonal))
    total = line @ weighted - shrinkage @ clusters.sums(weighted) ** 2
    return max(float(total), 1e-6)


def _design_effects(
    survey: SurveyDesign,
    basis: np.ndarray,
    width: int,
    covariates: np.ndarray,
    quadratic: Quadratic,
    windows: Sequence[np.ndarray] = (),
) -> tuple[float, np.ndarray]:
    """A design effect for all, and the further variance of each basis column's coefficient.

    Interactions and most bends have only the common one, so it is the bends' mean, or the least of
    the slopes' if that is larger. A slope may enter alone or beside the others, and the more
    cautious of the two counts. The lines of a lagged exposure's `windows` have only the common one
    too, so it is at least their mean.
    """
    weighted = quadratic.times(covariates).T

    def beyond_covariates(own: np.ndarray) -> np.ndarray:
        return own - covariates @ np.linalg.lstsq(weighted @ covariates, weighted @ own)[0]

    def alone(degree: int) -> np.ndarray:
        return beyond_covariates(basis[:, degree::width])

    def variances(left: np.ndarray) -> np.ndarray:
        scores = quadratic.row_scores(left)
        information = (left * quadratic.times(left)).sum(axis=0)
        return np.array([information, (scores**2).sum(axis=0), survey.variances(scores)]) + 1e-12

    lines = alone(0)
    inverse = np.linalg.inv(lines.T @ quadratic.times(lines) + np.eye(lines.shape[1]))
    both = np.stack([variances(lines), variances(lines @ inverse / np.diag(inverse))], axis=1)
    of_slopes = _own_effects(both, survey.df)[0]
    common, further = float(of_slopes.max(axis=0).min()), np.zeros(basis.shape[1])
    for own in windows:
        common = max(common, _own_effects(variances(beyond_covariates(own)), survey.df)[0].mean())
    places = np.arange(basis.shape[1]).reshape(-1, width).T[1:].ravel()
    if (real := np.ptp(basis, axis=0)[places] > 0).any():
        bends = np.hstack([variances(alone(degree)) for degree in range(1, width)])[:, real]
        of_bends, higher = _own_effects(bends, survey.df)
        common = max(common, float(of_bends[~higher].mean()))
        further[places[real]] = (of_bends - common) / bends[0] * (of_bends > _MARKEDLY * common)
    further[::width] = ((of_slopes - common).clip(0) / both[0]).max(axis=0)
    return common, further


def _own_effects(variances: np.ndarray, df: int) -> tuple[np.ndarray, np.ndarray]:
    """Each column's design effect, and whether the units add clearly more to it than to others.

    `variances` are those of the columns' scores by the model, by the rows and by the design.
    The factor of the weights comes from all the rows. That of the units has few degrees of freedom,
    so it is pooled unless it is clearly higher, and one under 1 is taken to be chance.
    """
    information, of_rows, of_design = variances
    df, of_units = max(df, 3), of_design / of_rows
    higher = of_units > max(np.median(of_units), 1.0) * special.chdtri(df, _HIGHER) / df
    # Student's t makes up for an uncertain variance by the factor df / (df − 2).
    pooled_df = df * np.sqrt(of_units.shape[-1])
    pooled = max(of_units[~higher].mean(), 1.0) * pooled_df / (pooled_df - 2)
    return of_rows / information * np.where(higher, of_units * df / (df - 2), pooled), higher
