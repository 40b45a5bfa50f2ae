"""Contributions, against Shapley's own formula over every order of the exposures."""

from itertools import permutations, product

import numpy as np
import pandas as pd
import pytest

import coexposure as cx
from coexposure.estimands import Estimator, Options
from coexposure.estimands.shapley import shapley_values
from coexposure.summaries.exposure_distribution import distribution_of
from tests.expected import SHORT_CHAINS, expecting

pytestmark = [pytest.mark.slow, expecting(SHORT_CHAINS)]

NAMES = list("abcd")


def brute_force(fit, people, debiased, low=0.2, high=0.9):
    """Draws (draws, exposures) of the mean gain as each joins, over all 24 orders."""
    logged = people[NAMES].assign(a=np.log(people["a"]), b=np.log(people["b"]))
    ends = logged.quantile([low, high]).reset_index(drop=True)
    ends[["a", "b"]] = np.exp(ends[["a", "b"]])
    worth = {}
    for corner in product([0, 1], repeat=4):
        rows = people.assign(**{n: ends[n][side] for n, side in zip(NAMES, corner, strict=True)})
        worth[corner] = fit.mixture_draws(rows, debiased=debiased).mean(axis=1)
    gains = np.zeros((4, len(worth[0, 0, 0, 0])))
    for order in permutations(range(4)):
        corner = [0] * 4
        for j in order:
            before, corner[j] = worth[tuple(corner)], 1
            gains[j] += (worth[tuple(corner)] - before) / 24
    return gains.T, worth[1, 1, 1, 1] - worth[0, 0, 0, 0]


@pytest.mark.parametrize("debiased", [True, False])
def test_every_draw_has_shapleys_values_which_sum_to_its_overall_effect(fit_of, people, debiased):
    fit = fit_of("y")
    assert fit.interaction_inclusion(3)["pip"].max() > 0.9
    assert fit.modifier_inclusion()["pip"].max() > 0.9
    expected, overall = brute_force(fit, people, debiased)
    ends = distribution_of(fit._posterior.sample).at([0.2, 0.9])
    found = shapley_values(Estimator(fit._posterior, Options(debiased=debiased)).predictor, ends)
    np.testing.assert_allclose(found, expected, atol=1e-9)
    np.testing.assert_allclose(found.sum(axis=1), overall, atol=1e-9)
    table = fit.contributions(0.2, 0.9, modifier=False, debiased=debiased, level=0.8)
    interval = np.quantile(expected, [0.1, 0.9], axis=0).T
    np.testing.assert_allclose(table[["lower", "upper"]], interval, atol=1e-9)


def test_at_a_level_every_row_is_set_to_it(fit_of, people):
    table = fit_of("y").contributions(0.2, 0.9, modifier="sex")
    f, m = (brute_force(fit_of("y"), people.assign(sex=s), True)[0].mean(axis=0) for s in "fm")
    np.testing.assert_allclose(table["estimate"], np.r_[f, m, m - f], atol=1e-9)


@pytest.mark.parametrize("outcome", ["ill", "visits"])
def test_in_any_family_they_add_up_on_the_link_scale(fit_of, outcome):
    fit = fit_of(outcome)
    table = fit.contributions()
    overall = fit.overall_effects(quantiles=0.75, reference=0.25, scale="link")
    assert set(table["scale"]) == {"link"}
    np.testing.assert_allclose(table["estimate"].to_numpy().reshape(-1, 4).sum(1), overall.estimate)


def test_the_published_model_has_contributions_too(study, short_fit):
    fit = short_fit(study, cx.FixedSplines(df=2, slab_variance=1.0))
    for debiased in (None, True):
        overall = fit.overall_effects(quantiles=0.75, reference=0.25, debiased=debiased)
        total = fit.contributions(debiased=debiased)["estimate"].sum()
        assert total == pytest.approx(overall["estimate"][0])


def test_weights_are_shares_within_a_direction_whatever_the_scale(fit_of):
    table = fit_of("visits").contributions(modifier=False)
    signs = np.where(table["estimate"] > 0, "positive", "negative")
    assert list(table["direction"]) == list(signs)
    shares = table["estimate"] / table.groupby("direction")["estimate"].transform("sum")
    np.testing.assert_allclose(table["weight"], shares)
    ratios = fit_of("visits").contributions(modifier=False, scale="rate_ratio")
    pd.testing.assert_series_equal(ratios["weight"], table["weight"])
    np.testing.assert_allclose(np.log(ratios["lower"]), table["lower"], atol=1e-3)


def test_a_group_sums_its_members_draw_by_draw_and_the_rest_has_a_row(fit_of, people):
    table = fit_of("y").contributions(0.2, 0.9, {"pair": "[ab]", "one": ["d"]}, modifier=False)
    a, b, c, d = brute_force(fit_of("y"), people, True)[0].T
    assert list(table["group"]) == ["pair", "one", "The rest"]
    np.testing.assert_allclose(table["sd"], np.std([a + b, d, c], axis=1, ddof=1))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"groups": {"g": ["a", "b"], "h": "b"}}, "b is in both g and h"),
        ({"groups": {"The rest": "a"}}, "Rename yours"),
        ({"groups": ["a"]}, "groups must map"),
        ({"scale": "risk_ratio"}, "add up on the link scale"),
        ({"low": 0.8}, "low must be below high"),
    ],
)
def test_a_bad_request_is_refused_with_its_remedy(fit_of, keywords, message):
    with pytest.raises(cx.InputError, match=message):
        fit_of("ill").contributions(**keywords)
