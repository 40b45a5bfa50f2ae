"""The prior probability that a term is in the model: for the adaptive model, and as a table."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from coexposure.model.count_prior import Beta, CountPrior


def hierarchical_priors(mains: CountPrior, interactions: Sequence[Beta]) -> np.ndarray:
    """The probability of a term, by its order and by how many of its exposures are not forced.

    A term needs each of its subsets of every order to have entered, at that order's rate.
    `interactions` has the rates' priors from order 2 on.
    """
    orders = range(len(interactions) + 2)
    given_mains = [
        math.prod(_moment(rate, math.comb(s, k)) for k, rate in enumerate(interactions, 2))
        for s in orders
    ]
    free = np.flatnonzero(mains.groups >= 0)
    return np.outer(given_mains, [mains.all_in(free[:k]) * (k <= len(free)) for k in orders])


def prior_table(priors: np.ndarray, exposures: int) -> pd.DataFrame:
    """The probability of one term of each order, and the expected number of them."""
    prior = np.diag(priors)[1:]
    order = np.arange(1, len(prior) + 1)
    expected = prior * special.comb(exposures, order)
    return pd.DataFrame({"order": order, "prior": prior, "expected_terms": expected})


def _moment(beta: Beta, power: int) -> float:
    a, b = beta
    return math.exp(special.betaln(a + power, b) - special.betaln(a, b))
