"""Empirical Bayes for the number of exposures that act on an outcome which is not null.

One fit's prior expects several exposures to act once any does. Where most of a scan's outcomes have
a single one, idle exposures beside it then get too high a probability, and the sure findings leave
room for them in the false discovery rate. So the scan learns how common each number is.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from coexposure.posterior.posterior import Posterior

# The prior of a single fit weighs as much as this many outcomes.
_PRIOR_OUTCOMES = 4.0
_EM_STEPS = 200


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
