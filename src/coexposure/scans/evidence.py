"""Each outcome's Bayes factor against the null, and the Bayesian false discovery rate.

The number of exposures that act is learnt by empirical Bayes.
One fit's prior expects several exposures to act once any does. Where most of a scan's outcomes have
a single one, idle exposures beside it then get too high a probability, and the sure findings leave
room for them in the false discovery rate. So the scan learns how common each number is.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import expit

from coexposure.model import Model
from coexposure.model.fixed import FixedSplines
from coexposure.model.sampling import Sampling
from coexposure.posterior.draws import Draws
from coexposure.posterior.posterior import Posterior

# With fewer null draws than this, a run says only that the odds are high.
_FEW_NULL_DRAWS = 10
_HANDICAP = 1e4
_SHORT_RUN = 100
# The share that is used is this quantile of its posterior, so that it errs on the high side.
_NULL_SHARE_QUANTILE = 0.95
# An outcome counts against the share of null ones only from this Bayes factor on.
_CLEAR_BAYES_FACTOR = 10.0
# Version 1 counted every outcome, and did not learn how many exposures act. A scan's folder keeps
# the version that began it.
SELECTION_VERSION = 2
_LOGITS = np.linspace(-12, 20, 3201)
# The prior of a single fit weighs as much as this many outcomes.
_PRIOR_OUTCOMES = 4.0
_EM_STEPS = 200


def posterior_odds(posterior: Posterior, refit: Callable[[Model, Sampling], Draws]) -> float:
    """The odds against the null, erring low. One null draw is added to those that were seen.

    A run of 4,000 draws cannot show odds above 4,000, and one finding among 1,000 outcomes needs
    more. So where null draws are few, a short run follows under a prior that divides the odds of
    every other structure against the null by at least h. The true odds are at least h times those
    of that run, which are read from the chain most favourable to the null. One chain starts there.
    """
    acting = posterior.draws.acting(posterior.forced)
    odds = float(_odds(acting))
    if np.count_nonzero(~acting) >= _FEW_NULL_DRAWS:
        return odds
    short = replace(posterior.sampling, draws=_SHORT_RUN, max_draws=_SHORT_RUN, warmup=_SHORT_RUN)
    draws = refit(_handicapped(posterior), short)
    return max(odds, _HANDICAP * float(_odds(draws.by_chain(draws.acting(posterior.forced))).min()))


def _odds(acting: np.ndarray) -> np.ndarray:
    return acting.sum(axis=-1) / ((~acting).sum(axis=-1) + 1)


def _handicapped(posterior: Posterior) -> Model:
    """The model with lower prior odds against the null, by at least the handicap.

    Under a rate Beta(a, b), the odds of k exposures against none have the factor a(a + 1)...
    """
    model, forced = posterior.tuned_model, posterior.forced
    if isinstance(model, FixedSplines):
        m, gamma = model._component_rate(len(forced))
        return replace(model, inclusion_prior=(m / _HANDICAP, gamma))
    if model.inclusion_prior:
        a, b = model.inclusion_prior
        return replace(model, inclusion_prior=(a / _HANDICAP, b))
    odds = model._prior_odds(forced) / _HANDICAP
    return replace(model, mixture_prior=odds / (1 + odds))


def null_share(bayes_factors: np.ndarray, version: int = SELECTION_VERSION) -> float:
    """An upper credible bound on the share π of null outcomes, in the two-groups model.

    π has a flat prior, and an outcome with the Bayes factor B a likelihood of π + (1 − π) B. The
    prior expects many effects too small to detect, so that alone would infer unseen ones from the
    clear ones, and π would be too low wherever there are none. So B counts as 0 unless it is clear,
    which holds the bound up whatever the sizes of the real effects.
    """
    if version > 1:
        bayes_factors = np.where(bayes_factors >= _CLEAR_BAYES_FACTOR, bayes_factors, 0.0)
    null, other = expit(_LOGITS), expit(-_LOGITS)
    log_density = np.log(null * other)  # The flat prior, on the scale of logits.
    for factor in np.sort(bayes_factors):
        log_density += np.log(null + other * factor)
    mass = np.cumsum(np.exp(log_density - log_density.max()))
    return float(null[np.searchsorted(mass, _NULL_SHARE_QUANTILE * mass[-1])])


def outcome_probabilities(bayes_factors: np.ndarray, share: float) -> np.ndarray:
    """The probability that each outcome is not null."""
    weight = (1 - share) * bayes_factors
    return weight / (weight + share)


def q_values(probabilities: np.ndarray) -> np.ndarray:
    """Bayesian q-values: the mean local false discovery rate of those at least as probable.

    NaN stays NaN.
    """
    false = 1 - probabilities
    known = ~np.isnan(false)
    ordered = np.sort(false[known])
    rates = np.cumsum(ordered) / np.arange(1, len(ordered) + 1)
    q = np.full(len(false), np.nan)
    q[known] = rates[np.searchsorted(ordered, false[known], "right") - 1]
    return q


def by_count(posterior: Posterior) -> dict[str, Any]:
    """The posterior by the number of acting exposures, in the classes 1, 2, 3 to 4, 5 to 8, ...

    Each class has its `prior` probability given that any exposure acts, its `share` of the draws,
    and as `pip` the share that is in the class and holds each exposure.
    """
    held, free = posterior.draws.main_effects(), ~posterior.forced
    chances = posterior.count_prior.counts_with([])[1:]
    prior = np.bincount(_count_class(np.arange(1, len(chances) + 1)), chances)
    member = _count_class(held[:, free].sum(axis=1)) == np.arange(len(prior))[:, None]
    member &= posterior.draws.acting(posterior.forced)
    return {
        "prior": (prior / prior.sum()).tolist(),
        "share": member.mean(axis=1).tolist(),
        "pip": (member.astype(float) @ held / len(held)).tolist(),
    }


def reweighted_pips(counts: Sequence[dict[str, Any]], acting: np.ndarray) -> np.ndarray:
    """Each exposure's probability given that its outcome is not null (outcomes, exposures), under
    the distribution of counts that EM finds. `acting` is the probability that each is not."""
    prior, shares, pips = (np.array([one[k] for one in counts]) for k in ("prior", "share", "pip"))
    prior, tiny = prior[0], np.finfo(float).tiny
    factors = np.ones(len(prior))
    for _ in range(_EM_STEPS):
        weighted = shares * factors
        expected = acting @ (weighted / weighted.sum(axis=1, keepdims=True).clip(tiny))
        factors = _PRIOR_OUTCOMES + expected / prior.clip(1e-12)
    return np.einsum("ocj,c->oj", pips, factors) / (shares @ factors).clip(tiny)[:, None]


def _count_class(counts: np.ndarray) -> np.ndarray:
    return np.ceil(np.log2(counts.clip(1))).astype(int)
