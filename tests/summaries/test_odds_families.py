"""Logistic, matched and ordinal outcomes, against sums taken row by row."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import special

import coexposure as cx
from coexposure.families.matched import MatchedFamily
from coexposure.posterior import draws as draws_module
from coexposure.study.new_rows import encode_covariates
from tests.expected import SHORT_CHAINS, expecting

pytestmark = [pytest.mark.slow, expecting(SHORT_CHAINS)]

SHORT = cx.Sampling(chains=2, draws=60, max_draws=60, warmup=40, threads=1)
HIGH, LOW = {"a": 1.0, "b": 0.5}, {"a": -1.0, "b": 0.0}
LEVELS = ["none", "mild", "severe"]
NODES, MASSES = special.roots_hermitenorm(40)


@pytest.fixture(scope="module")
def rows():
    rng = np.random.default_rng(3)
    a, b, age = rng.standard_normal((3, 600))
    person = np.arange(600) // 4
    latent = a + b * age + age + 1.2 * rng.standard_normal(150)[person] + rng.logistic(size=600)
    grade = np.array(LEVELS)[np.digitize(latent, [0, 2])]
    return pd.DataFrame(
        {"a": a, "b": b, "age": age, "person": person, "ill": latent > 2, "grade": grade}
    )


def fitted(rows, outcome, family, **options):
    roles = {"exposures": ["a", "b"], "covariates": ["age"], **options}
    return cx.fit(cx.Study(rows, outcome=outcome, family=family, **roles), sampling=SHORT, seed=1)


@pytest.fixture(scope="module")
def logit(rows):
    return fitted(rows, "ill", cx.Binary(link="logit"), cluster="person", modifiers=["age"])


@pytest.fixture(scope="module")
def matched(rows):
    return fitted(rows, "ill", cx.Binary(matched="person"))


def risks(fit, rows, cut=0.0):
    """(draws, rows), by Gauss-Hermite quadrature over the random intercepts."""
    draws, c = fit._posterior.draws, encode_covariates(fit._posterior.sample, rows)
    eta = (draws.intercept - cut)[:, None] + draws.covariate_effects @ c.T + fit.mixture_draws(rows)
    noise = np.multiply.outer(draws.cluster_sd[:, None], NODES)
    return special.expit(eta[..., None] + noise) @ MASSES / MASSES.sum()


@expecting("sample has no risks")
def test_a_logits_marginal_effects_compare_the_means_of_the_rows_risks(logit, rows):
    high, low = (risks(logit, rows.assign(**at)).mean(axis=1) for at in (HIGH, LOW))
    expected = {
        "risk_difference": np.mean(high - low),
        "risk_ratio": np.median(high / low),
        "odds_ratio": np.median(high / (1 - high) * (1 - low) / low),
    }
    for scale, value in expected.items():
        found = logit.contrast(HIGH, LOW, scale=scale, modifier=False, debiased=False)
        assert found["estimate"][0] == pytest.approx(value, rel=2e-3)


def test_a_logits_predictions_are_its_risks_and_come_with_the_caution(logit, rows):
    with pytest.warns(cx.errors.CoexposureWarning, match="case-control sample has no risks"):
        found = logit.predict(rows[:20])
    np.testing.assert_allclose(found["estimate"], risks(logit, rows[:20]).mean(axis=0), rtol=1e-4)
    assert "case-control" not in str(logit) and "a conditional odds ratio of" in str(logit)


def test_matched_sets_refuse_absolute_risks_by_name(matched):
    for ask in (
        lambda: matched.overall_effects(scale="risk_difference"),
        lambda: matched.predict(scale="probability"),
        lambda: matched.intervention({"a": "<=0"}, horizon=1),
    ):
        with pytest.raises(cx.InputError, match="Matched sets have no absolute risks"):
            ask()
    assert "share_prevented" not in matched.intervention({"a": "<=0"})


def test_a_sets_density_is_its_share_among_all_choices_of_as_many_cases():
    rng = np.random.default_rng(0)
    y = rng.permutation([(k < m, s) for s, m in enumerate([1, 2, 4, 2]) for k in range(5)]) * 1.0
    eta = 3 * rng.standard_normal((3, len(y)))
    found = MatchedFamily().likelihood.log_density(y, eta, {})
    for own in (np.flatnonzero(y[:, 1] == s) for s in range(4)):
        choices = [eta[:, list(c)].sum(axis=1) for c in combinations(own, int(y[own, 0].sum()))]
        expected = eta[:, own] @ y[own, 0] - special.logsumexp(choices, axis=0)
        np.testing.assert_allclose(found[:, own].sum(axis=1), expected, atol=1e-10)


def test_waic_gathered_from_blocks_of_draws_is_that_of_the_whole(matched, monkeypatch):
    density = matched.to_datatree(log_likelihood=True)["log_likelihood"]["y"].to_numpy()
    density = density.reshape(120, -1)
    assert density.shape[1] == len(matched._posterior.sample.y) / 4
    expected = -2 * np.sum(np.log(np.exp(density).mean(axis=0)) - density.var(axis=0, ddof=1))
    monkeypatch.setattr(draws_module, "_BLOCK", 10_000)
    assert matched.model_comparison()["waic"][0] == pytest.approx(expected)


def test_each_level_has_its_probability_and_the_cut_points_name_their_levels(rows):
    fit = fitted(rows, "grade", cx.Ordinal(LEVELS), cluster="person")
    found, cuts = fit.predict(rows[:5]), fit._posterior.draws.parameters
    above = [risks(fit, rows[:5], cuts[name]).mean(axis=0) for name in ("cut_1", "cut_2")]
    expected = -np.diff([np.ones(5), *above, np.zeros(5)], axis=0)
    table = found.pivot(index="level", columns="row", values="estimate").loc[LEVELS]
    np.testing.assert_allclose(table, expected, rtol=1e-4)
    components = fit.variance_components().set_index("component")
    assert list(components.loc["cut_2", ["below", "above", "scale"]]) == ["mild", "severe", "link"]
