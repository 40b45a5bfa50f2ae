"""One job of a scan: an outcome's fit, cut down to the numbers that the scan reports."""

from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from coexposure.estimands import Contrast, Estimator, Options
from coexposure.inference.arguments import named_seed
from coexposure.inference.problem.arrays import Sharing, can_share
from coexposure.inference.run import checked_for_influence, posterior_of
from coexposure.model import Model
from coexposure.model.sampling import Sampling
from coexposure.narrative.adjustment import additions
from coexposure.posterior.diagnostics import (
    CERTAIN,
    MAX_RHAT,
    MIN_ESS,
    Mapper,
    Verdict,
    ess,
    indicator_mcse,
    judge,
    rhat,
    scale_parameters,
    unjudged,
)
from coexposure.posterior.draws import Draws
from coexposure.posterior.posterior import Posterior
from coexposure.runtime.progress import Report
from coexposure.scans.evidence import by_count, posterior_odds
from coexposure.scans.outcomes import Outcomes
from coexposure.study.sample import Sample
from coexposure.summaries.effects.quantiles import single_moves
from coexposure.summaries.effects.table import flags
from coexposure.summaries.exposure_distribution import distribution_of
from coexposure.summaries.inclusion.evidence import exposure_evidence

# Plain values, as JSON holds them. A list has an entry for each exposure.
Record = dict[str, Any]

ESTIMATE = ("estimate", "sd", "lower", "upper")


class _Contrasts:
    """A sample, with the moves whose effects are reported: each exposure's, then the overall."""

    def __init__(self, sample: Sample) -> None:
        self.sample = sample
        self.labels, single = single_moves(sample, 0.25, 0.75, [0.5], one_each=True)
        high, low = distribution_of(sample).at([0.75, 0.25])
        self.moves = Contrast(np.vstack([single.high, high]), np.vstack([single.low, low]))
        self.extrapolated = flags(sample, self.moves.high, self.moves.low)["extrapolated"]


@dataclass(frozen=True)
class _SameRows:
    """What an outcome leaves to the next one with the same rows."""

    key: bytes
    contrasts: _Contrasts
    sharing: Sharing = field(default_factory=dict)


@dataclass
class ScanJob:
    """Fits an outcome, by its number. Threads that call it at once each take an idle group."""

    outcomes: Outcomes
    model: Model
    sampling: Sampling
    seed: int
    forced: np.ndarray
    debiased: bool
    _idle: list[_SameRows] = field(default_factory=list)

    def __call__(self, number: int, progress: Report) -> Record:
        sample, group = self._prepared(number)
        seed = named_seed(self.seed, sample.outcome.name)
        sharing = group.sharing if group else None
        fit = partial(posterior_of, sample, seed=seed, progress=progress, sharing=sharing)
        reported = partial(_judge_reported, group.contrasts.moves, self.forced) if group else judge
        posterior = fit(self.model, self.sampling, judge=judge if sample.modifiers else reported)
        odds = posterior_odds(posterior, lambda *settings: fit(*settings, judge=unjudged).draws)
        contrasts = group.contrasts if group else _Contrasts(posterior.sample)
        posterior = checked_for_influence(posterior)
        record = _record(posterior, contrasts, self.debiased)
        record |= {"odds": odds, "evidence": list(exposure_evidence(posterior))}
        if group:  # After a failure it is not put back, since its chains may still be running.
            self._idle.append(group)
        return record

    def _prepared(self, number: int) -> tuple[Sample, _SameRows | None]:
        key = self.outcomes.rows_key(number)
        with suppress(IndexError):
            idle = self._idle.pop()
            if idle.key == key:
                return self.outcomes.sample_like(number, idle.contrasts.sample), idle
        sample = self.outcomes.sample(number)
        if not can_share(sample):
            return sample, None
        return sample, _SameRows(key, _Contrasts(self.outcomes.template(sample)))


def _record(posterior: Posterior, contrasts: _Contrasts, debiased: bool) -> Record:
    sample, draws = posterior.sample, posterior.draws
    held = draws.main_effects()
    (found,) = contrasts.moves.estimates(Estimator(posterior, Options(debiased=debiased)))
    found["extrapolated"] = contrasts.extrapolated
    estimates = {name: found[name].tolist() for name in (*ESTIMATE, "scale", "extrapolated")}
    # The first warning of a run that has not converged says just that, as `converged` does.
    own = posterior.warnings if posterior.converged else posterior.warnings[1:]
    return {
        "rows": sample.size,
        "left_out": sum(step.dropped for step in sample.exclusions.steps if step.kind == "gaps"),
        "pip": held.mean(axis=0).tolist(),
        "mcse": indicator_mcse(held, draws.chains, draws.imputations).tolist(),
        "by_count": by_count(posterior),
        "acting": float(draws.acting(posterior.forced).mean()),
        **{end: contrasts.labels[end].tolist() for end in ("low", "high")},
        **{name: values[:-1] for name, values in estimates.items()},
        **{f"overall_{name}": estimates[name][-1] for name in (*ESTIMATE, "extrapolated")},
        "converged": bool(posterior.converged),
        "warnings": sorted([*sample.warnings, *own, *posterior.cautions]),
        "added": " ".join(additions(sample)) or None,
    }


def _judge_reported(
    moves: Contrast, forced: np.ndarray, sample: Sample, draws: Draws, each: Mapper
) -> Verdict:
    """Judge σ and what a scan reports, by the thresholds of a fit.

    As there, an indicator that is all but certain is not judged. Nor is an effect that is zero in
    all but a few draws.
    """
    held = np.column_stack([draws.main_effects(), draws.acting(forced)])
    shares = held.mean(axis=0)
    moving = shares >= CERTAIN
    moving[-1] |= forced.any()
    values = list(scale_parameters(sample, draws).values()) or [draws.intercept]
    if moving.any():
        f = draws.mixture(sample.inputs.at(np.vstack([moves.high[moving], moves.low[moving]])))
        values += list(np.subtract(*np.split(f, 2, axis=1)).round(10 - _magnitude(draws)).T)
    groups = np.array(values), held.T[np.abs(shares - 0.5) <= 0.5 - CERTAIN]
    by_chain = [group.reshape(len(group), draws.chains, -1) for group in groups if len(group)]
    worst = float(np.nanmax(np.concatenate([rhat(group) for group in by_chain])))
    least = float(np.nanmin(np.concatenate([ess(group) for group in by_chain])))
    good = worst <= MAX_RHAT and least >= MIN_ESS
    return Verdict(worst, least, "" if good else "The chains have not converged.")


def _magnitude(draws: Draws) -> int:
    """The order of magnitude of σ. Rounding errors far below it must not rank the draws."""
    return int(np.log10(draws.sigma.mean()))
