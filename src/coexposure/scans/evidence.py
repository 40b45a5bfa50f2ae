"""Each outcome's Bayes factor against the null, and the Bayesian false discovery rate."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import special
from scipy.special import expit

from coexposure.model.adaptive import AdaptiveSplines
from coexposure.model.fixed import FixedSplines
from coexposure.model.sampling import Sampling
from coexposure.posterior.draws import Draws
from coexposure.posterior.posterior import Posterior

Model = AdaptiveSplines | FixedSplines

# With fewer null draws than this, a run says only that the odds are high.
_FEW = 10
_HANDICAP = 1e4
_SHORT_RUN = 100
_PARTICLES, _MOST_COMPONENTS = 10_000, 100
# The share that is used is this quantile of its posterior, so that it errs on the high side.
_CAUTION = 0.95
_LOGITS = np.linspace(-12, 20, 3201)


def non_null(draws: Draws, forced: np.ndarray) -> np.ndarray:
    """Whether each draw is other than null."""
    return draws.main_effects()[:, ~forced].any(axis=1) | draws.background


def posterior_odds(posterior: Posterior, refit: Callable[[Model, Sampling], Draws]) -> float:
    """The odds against the null, erring low. One null draw is added to those that were seen.

    A run of 4,000 draws cannot show odds above 4,000, and one finding among 1,000 outcomes needs
    more. So where null draws are few, a short run follows under a prior that divides the odds of
    every other structure against the null by at least h. The true odds are at least h times those
    of that run, which are read from the chain most favourable to the null. One chain starts there.
    """
    held = non_null(posterior.draws, posterior.forced)
    odds = float(_odds(held))
    if np.count_nonzero(~held) >= _FEW:
        return odds
    short = replace(posterior.sampling, draws=_SHORT_RUN, max_draws=_SHORT_RUN, warmup=_SHORT_RUN)
    draws = refit(_handicapped(posterior), short)
    return max(
        odds, _HANDICAP * float(_odds(draws.by_chain(non_null(draws, posterior.forced))).min())
    )


def prior_odds(model: Model, forced: np.ndarray) -> float:
    """The prior odds against the null."""
    if isinstance(model, FixedSplines):
        return _published_odds(model, len(forced))
    free = int(np.count_nonzero(~forced))
    a, b = model._main_rate(free)
    log_null = special.betaln(a, b + free) - special.betaln(a, b)
    return math.expm1(min(-log_null - math.log1p(-model._background_chance(free)), 700))


def _odds(held: np.ndarray) -> np.ndarray:
    return held.sum(axis=-1) / ((~held).sum(axis=-1) + 1)


def _handicapped(posterior: Posterior) -> Model:
    """Under a rate Beta(a, b), the odds of k exposures against none have the factor a(a + 1)..."""
    model, forced = posterior.tuned_model, posterior.forced
    if isinstance(model, FixedSplines):
        m, gamma = model._component_rate(len(forced))
        return replace(model, inclusion_prior=(m / _HANDICAP, gamma))
    a, b = model._main_rate(int(np.count_nonzero(~forced)))
    background = model.background_prior / _HANDICAP
    return replace(model, inclusion_prior=(a / _HANDICAP, b), background_prior=background)


def _published_odds(model: FixedSplines, exposures: int) -> float:
    """The total weight of the structures that are not empty.

    It is estimated by sequential Monte Carlo. Draw components independently in proportion to their
    weights, whose total is W. Structures of m components then weigh W^m / m! times the probability
    that none of the first m contains another, which is estimated step by step, resampling the
    sequences that survive.
    """
    weights = np.exp(model._log_weights(exposures))[1:]
    orders = np.arange(1, len(weights) + 1)
    masses = weights * special.comb(exposures, orders)
    rng = np.random.default_rng(0)
    held = np.empty((_PARTICLES, 0, len(orders)), dtype=np.int16)
    total, term = 0.0, 1.0
    for count in range(1, min(model.max_components or _MOST_COMPONENTS, _MOST_COMPONENTS) + 1):
        size = rng.choice(orders, (_PARTICLES, 1), p=masses / masses.sum())
        new = rng.random((_PARTICLES, exposures)).argpartition(orders - 1)[:, : len(orders)]
        new = np.where(orders <= size, new, -1).astype(np.int16)
        common = ((held[..., None] == new[:, None, None]).any(axis=3) & (held >= 0)).sum(axis=2)
        apart = (common < np.minimum((held >= 0).sum(axis=2), size)).all(axis=1)
        term *= masses.sum() / count * apart.mean()
        total += term
        if term < 1e-4 * total:
            break
        survivors = rng.choice(np.flatnonzero(apart), _PARTICLES)
        held = np.concatenate([held, new[:, None]], axis=1)[survivors]
    return total


def null_share(bayes_factors: np.ndarray) -> float:
    """An upper credible bound on the share π of null outcomes, in the two-groups model.

    π has a flat prior, and an outcome with the Bayes factor B a likelihood of π + (1 − π) B.
    """
    null, other = expit(_LOGITS), expit(-_LOGITS)
    log_density = np.log(null * other)  # The flat prior, on the scale of logits.
    for factor in np.sort(bayes_factors):
        log_density += np.log(null + other * factor)
    mass = np.cumsum(np.exp(log_density - log_density.max()))
    return float(null[np.searchsorted(mass, _CAUTION * mass[-1])])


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
