"""A short run that measures how much a study with steps between its sweeps can tell.

The sizes of terms, and a survey's design effect, follow from that. The run's seed is always the
same, so they depend on the data alone.
"""

from dataclasses import dataclass, replace

import numpy as np

from coexposure.engine.prior import Prior
from coexposure.inference.chains.running import Chains, Context
from coexposure.inference.problem.arrays import Problem
from coexposure.study.survey_design import SurveyDesign

_SETTLING, _READINGS, _SPACING = 60, 20, 3
_STAGE = "Measuring the study's information"


@dataclass(frozen=True)
class Pilot:
    """The study is worth `information` independent normal rows, of noise `spread` × σ in all."""

    information: float
    spread: float = 1.0
    design_effect: float | None = None


def pilot(context: Context, problem: Problem, prior: Prior) -> Pilot:
    """Run one chain under a provisional prior, and for a survey Kish's design effect."""
    survey = context.sample.survey
    kish = None if survey is None else float(np.mean(survey.weights**2))
    own = replace(context, seed=0, sampling=replace(context.sampling, chains=1))
    chains = Chains(own, tempered(problem, kish), prior)
    chains.advance(_STAGE, _SETTLING)
    state, design = chains.cycles[0].state, problem.design
    (by_row, residual), ratio = np.zeros((2, problem.rows)), 0.0
    for reading in range(_READINGS):
        chains.advance(_STAGE, _SPACING, part=range(reading, _READINGS))
        by_row += state.information() / _READINGS
        residual += state.score() / _READINGS
        ratio += (state.parameters.get("cluster_sd", 0.0) / state.sigma) ** 2 / _READINGS
    lines = design.basis[:: design.width][: prior.exposures - prior.modifiers]
    each = [_information(line, by_row, state.plan.clusters, ratio) for line in lines]
    information = float(np.exp(np.log(each).mean()))
    if survey is None or kish is None:
        return Pilot(information, float(np.sqrt(1 + ratio)))
    effect = max(kish * _excess(survey, lines, state.plan.covariates, by_row, residual), 1.0)
    return Pilot(information * kish / effect, design_effect=effect)


def tempered(problem: Problem, design_effect: float | None) -> Problem:
    """With a survey's weights divided by its design effect."""
    plan = problem.plan
    if plan is None or plan.weights is None or design_effect is None:
        return problem
    return replace(problem, plan=replace(plan, weights=plan.weights / design_effect))


def _information(
    line: np.ndarray, by_row: np.ndarray, clusters: np.ndarray | None, ratio: float
) -> float:
    """x'Wx for a standardised exposure, with the random intercepts integrated out."""
    total = by_row @ line**2
    if clusters is not None:
        shrinkage = ratio / (1 + ratio * np.bincount(clusters, by_row))
        total -= shrinkage @ np.bincount(clusters, by_row * line) ** 2
    return max(float(total), 1e-6)


def _excess(
    survey: SurveyDesign,
    lines: np.ndarray,
    covariates: np.ndarray,
    by_row: np.ndarray,
    residual: np.ndarray,
) -> float:
    """The mean ratio of the variance of an exposure's score by the design to that by the model.

    An exposure may enter alone or beside the others, and the more cautious of the two counts. Few
    units estimate the variance poorly, which Student's t makes up for by the factor df / (df − 2).
    """
    weighted = covariates * by_row
    slopes = np.linalg.lstsq(weighted @ covariates.T, weighted @ lines.T, rcond=None)[0]
    alone = lines - slopes.T @ covariates
    beside = np.linalg.solve((alone * by_row) @ alone.T + np.eye(len(lines)), alone)
    ratios = [
        survey.variances((left * residual).T) / (left**2 @ by_row + 1e-300)
        for left in (alone, beside)
    ]
    df = max(survey.df, 3)
    return float(np.mean(ratios, axis=1).max()) * df / (df - 2)
