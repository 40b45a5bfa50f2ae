from dataclasses import replace

import numpy as np
import pytest

import coexposure as cx
from coexposure.model.shapes import shapes
from tests.engine import oracle


def chance_of(term, prior):
    return sum(p for (_, terms), p in prior.items() if any(t == term for t, _, _ in terms))


def lines(p):
    return list(np.random.default_rng(0).normal(size=(p, 1, 5)))


@pytest.mark.parametrize(
    ("p", "settings"),
    [(3, {}), (4, {"max_components": 2}), (4, {"cap_inclusion": True, "inclusion_prior": (5, 2)})],
)
def test_the_published_prior_of_each_order_matches_enumeration(p, settings):
    model = cx.FixedSplines(**settings)
    m, gamma = model.inclusion_prior or (3, p)
    states = oracle.published_states(
        lines(p), 1, 3, model.max_components, m, gamma, model.cap_inclusion
    )
    prior = oracle.normalised(states)
    exact = np.array([chance_of(tuple(range(order)), prior) for order in (1, 2, 3)])
    # 60,000 states are counted, which are worth over 15,000 independent ones.
    error = np.sqrt(exact * (1 - exact) / 15_000)
    assert np.all(np.abs(model.prior_inclusion(p).prior - exact) < 4 * error)


@pytest.mark.slow
def test_the_adaptive_prior_of_a_term_matches_enumeration():
    model = cx.AdaptiveSplines(max_df=1)
    one_size = replace(shapes(model, 100, 4), sizes=np.ones(1), floor=0)
    rates = {2: (1, 20), 3: (1, 30)}
    prior = oracle.normalised(oracle.adaptive_states(lines(4), one_size, 3, rates, 0.1))
    exact = [chance_of(tuple(range(order)), prior) for order in (1, 2, 3)]
    np.testing.assert_allclose(model.prior_inclusion(4).prior, exact)
    forced = oracle.adaptive_states(lines(4), one_size, 3, rates, forced=(0,))
    assert model._term_priors(4, 1)[2, 1] == pytest.approx(
        chance_of((0, 1), oracle.normalised(forced))
    )
