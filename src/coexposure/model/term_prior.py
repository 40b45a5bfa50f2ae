"""The prior probability that a term is in the model: for the adaptive model, and as a table."""

from collections.abc import Sequence
from math import comb

import numpy as np
import pandas as pd
from scipy import special

from coexposure.model.count_prior import Beta, CountPrior


def pair_thinning(mains: np.ndarray) -> np.ndarray:
    """The factor on b of the pairs' Beta prior, in a model of so many exposures.

    Beyond three, the expected number of pairs then grows with the exposures, and not with their
    square. Otherwise many tiny slopes would bring a crowd of pairs that no data asked for.
    """
    return np.maximum((mains - 1) / 2, 1.0)


def term_prior(mains: CountPrior, interactions: Sequence[Beta], term: Sequence[int]) -> float:
    """The prior probability that a term is in the model.

    It needs its exposures, and each subset to enter at its order's rate, from `interactions`.
    """
    chances = mains.counts_with(term)
    counts = np.arange(len(chances)) + np.count_nonzero(mains.groups < 0)
    for order, (a, b) in enumerate(interactions[: max(len(term) - 1, 0)], 2):
        thinned, subsets = b * (pair_thinning(counts) if order == 2 else 1), comb(len(term), order)
        all_enter = np.exp(special.betaln(a + subsets, thinned) - special.betaln(a, thinned))
        chances = chances * all_enter
    return float(chances.sum())


def hierarchical_priors(mains: CountPrior, interactions: Sequence[Beta]) -> np.ndarray:
    """The probability of a term, by its order and by how many of its exposures are not forced."""
    free, forced = (np.flatnonzero(kind).tolist() for kind in (mains.groups >= 0, mains.groups < 0))
    priors = np.zeros((len(interactions) + 2,) * 2)
    for order, count in zip(*np.tril_indices(len(priors)), strict=True):
        if len(term := free[:count] + forced[: order - count]) == order:
            priors[order, count] = term_prior(mains, interactions, term)
    return priors


def prior_table(priors: np.ndarray, exposures: int) -> pd.DataFrame:
    """The probability of one term of each order, and the expected number of them."""
    prior = np.diag(priors)[1:]
    order = np.arange(1, len(prior) + 1)
    expected = prior * special.comb(exposures, order)
    return pd.DataFrame({"order": order, "prior": prior, "expected_terms": expected})
