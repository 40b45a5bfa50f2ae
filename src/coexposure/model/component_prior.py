"""The published model's prior on structures: sets of components, none inside another."""

import math
from functools import lru_cache

import numpy as np
from scipy import special

from coexposure.model.count_prior import CountPrior
from coexposure.model.limits import MAX_COLUMNS
from coexposure.model.terms import contains, order_of, random_below, random_term, subset
from coexposure.runtime.compiled import inner, kernel

_STEPS = 600_000
_THINNING = 10
_PARTICLES, _MOST_COMPONENTS = 10_000, 100


def log_weights(
    rate: tuple[float, float], exposures: int, max_order: int, capped: bool
) -> np.ndarray:
    """The log prior weight of a component of each order s, from 0.

    It is w(s) = B(M + s, γ + p − s) / B(M, γ + p). Capping τ at 0.5 makes B incomplete.
    """
    m, gamma = rate
    size = np.arange(min(max_order, exposures) + 1)
    a, b = m + size, gamma + exposures - size
    log_beta = special.betaln(a, b)
    if capped:
        log_beta += np.log(special.betainc(a, b, 0.5))
    return log_beta - log_beta[0]


@lru_cache(maxsize=64)
def sampled_prior(
    weights: tuple[float, ...], exposures: int, most: int | None
) -> tuple[np.ndarray, CountPrior]:
    """The probability of one term of each order from 0, and the prior on how many exposures act.

    The rule against subsets leaves no closed form, so the prior is sampled. All terms of one order
    are alike, which makes the relative error about half a per cent.
    """
    sets = np.array([float(math.comb(exposures, order)) for order in range(len(weights))])
    totals, counts = np.zeros(len(weights)), np.zeros(exposures + 1)
    components = np.zeros(min(most or MAX_COLUMNS, MAX_COLUMNS), dtype=np.int64)
    _sample(np.exp(weights) * sets, exposures, components, totals, counts, np.random.default_rng(0))
    with np.errstate(divide="ignore"):
        acting = CountPrior(np.arange(exposures), np.log(counts / counts.sum()))
    return np.r_[1.0, (totals / (_STEPS // _THINNING) / sets)[1:]], acting


@kernel
def _sample(
    masses: np.ndarray,
    exposures: int,
    components: np.ndarray,
    totals: np.ndarray,
    counts: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Add up the terms of each order along a chain of births and deaths of components, and
    in `counts` the states with each number of main effects.

    A birth picks one of K orders, then one of its sets, and a death one of the m components. With
    mass(s) = w(s) × the number of sets, a birth has the ratio K mass(s) / (m + 1).
    """
    orders = len(masses) - 1
    count = 0
    for step in range(_STEPS):
        if rng.random() < 0.5:
            order = 1 + random_below(orders, rng)
            if count < len(components) and rng.random() * (count + 1) < orders * masses[order]:
                key = random_term(order, exposures, rng)
                nested = False
                for i in range(count):
                    nested |= contains(components[i], key) or contains(key, components[i])
                if not nested:
                    components[count] = key
                    count += 1
        elif count:
            i = random_below(count, rng)
            if rng.random() * orders * masses[order_of(components[i])] < count:
                count -= 1
                components[i] = components[count]
        if step % _THINNING == 0:
            before = totals[1]
            _count_terms(components, count, totals)
            counts[int(totals[1] - before)] += 1


@inner
def _count_terms(components: np.ndarray, count: int, totals: np.ndarray) -> None:
    for i in range(count):
        for mask in range(1, 1 << order_of(components[i])):
            term = subset(components[i], mask)
            seen = False
            for earlier in range(i):
                seen |= contains(components[earlier], term)
            if not seen:
                totals[order_of(term)] += 1


def odds_against_empty(
    log_weights: np.ndarray, exposures: int, max_components: int | None
) -> float:
    """The total weight of the structures that are not empty.

    It is estimated by sequential Monte Carlo. Draw components independently in proportion to their
    weights, whose total is W. Structures of m components then weigh W^m / m! times the probability
    that none of the first m contains another, which is estimated step by step, resampling the
    sequences that survive.
    """
    weights = np.exp(log_weights)[1:]
    orders = np.arange(1, len(weights) + 1)
    masses = weights * special.comb(exposures, orders)
    rng = np.random.default_rng(0)
    held = np.empty((_PARTICLES, 0, len(orders)), dtype=np.int16)
    total, term = 0.0, 1.0
    for count in range(1, min(max_components or _MOST_COMPONENTS, _MOST_COMPONENTS) + 1):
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
