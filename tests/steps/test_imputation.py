"""Unobserved cells against their distribution in closed form, where the rows fix the parameters."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import coexposure as cx
from coexposure.designs.incomplete import IncompleteData, Unobserved
from coexposure.families import MatchedFamily
from coexposure.inference.chains import running as chains_module
from coexposure.inference.problem.unobserved import unknowns_of
from coexposure.posterior.diagnostics import ess
from tests.expected import SHORT_CHAINS, expecting
from tests.families import likelihoods

pytestmark = [pytest.mark.slow, expecting(SHORT_CHAINS)]

LIMIT = 4.5


def hidden(sample, **limits):
    """With these variables unobserved in the first row."""
    cells = [Unobserved(name, np.array([0]), np.array([limit])) for name, limit in limits.items()]
    return replace(sample, incomplete=IncompleteData(tuple(cells), "model"))


def joint_draws(sample, count=4000):
    unknowns, rng, found = unknowns_of(sample), np.random.default_rng(0), []
    values = unknowns.start
    for _ in range(count):
        values = unknowns.model.propose(values, rng)
        found.append(unknowns.units(values.cells)[np.argsort(unknowns.variables)])
    return np.transpose(found)


def assert_mean(values, exact):
    assert abs(values.mean() - exact) < LIMIT * values.std() / np.sqrt(ess(values[None, None])[0])


def test_gaps_and_a_censored_cell_have_their_conditional_normal_distribution():
    rng = np.random.default_rng(1)
    x = rng.normal(size=(20_000, 4)) + 2 * rng.normal(size=(20_000, 1))
    data = pd.DataFrame(x, columns=list("abcd")).assign(y=rng.normal(size=len(x)))
    sample = cx.Study(data, outcome="y", exposures=list("abc"), covariates="d")._sample
    limit = x[0, 3] - 1
    drawn = joint_draws(hidden(sample, a=np.inf, b=limit, c=np.inf))

    covariance = np.cov(x.T)
    slopes = covariance[:3, 3] / covariance[3, 3]
    mean = x[:, :3].mean(axis=0) + slopes * (x[0, 3] - x[:, 3].mean())
    exact = rng.multivariate_normal(
        mean, covariance[:3, :3] - np.outer(slopes, covariance[:3, 3]), 10**6
    )
    exact = exact[exact[:, 1] < limit].T
    assert drawn[1].max() < limit
    for ours, theirs in zip(drawn - mean[:, None], exact - mean[:, None], strict=True):
        assert_mean(ours, theirs.mean())
        assert_mean(ours**2, np.mean(theirs**2))
    assert_mean((drawn[0] - drawn[2]) ** 2, np.mean((exact[0] - exact[2]) ** 2))


def test_a_missing_category_follows_the_other_categories_and_the_exposure():
    rng, rows = np.random.default_rng(2), 100_000
    smoker = 1 * (rng.random(rows) < 0.3)
    chances = np.array([[0.7, 0.25, 0.05], [0.2, 0.3, 0.5]])
    site = (rng.random(rows)[:, None] > chances[smoker].cumsum(axis=1)).sum(axis=1)
    means = np.array([0.0, 1.0, -0.8]) + 0.5 * np.array([[0], [1]])
    data = pd.DataFrame({"smoker": 1 + smoker, "site": site, "y": rng.normal(size=rows)})
    data["a"] = np.r_[0.3, (means[smoker, site] + rng.normal(size=rows))[1:]]
    study = cx.Study(
        data, outcome="y", exposures="a", covariates=["site", "smoker"], categorical="site"
    )
    sites, smokers = joint_draws(hidden(study._sample, site=np.inf, smoker=np.inf))
    exact = np.array([[0.7], [0.3]]) * chances * stats.norm.pdf(0.3 - means)
    for (k, level), chance in np.ndenumerate(exact / exact.sum()):
        assert_mean(1.0 * ((smokers == 1 + k) & (sites == level)), chance)


def test_a_skewed_exposure_without_a_log_is_drawn_above_zero():
    rng = np.random.default_rng(3)
    data = pd.DataFrame({"a": rng.lognormal(size=20_000), "y": rng.normal(size=20_000)})
    (drawn,) = joint_draws(hidden(cx.Study(data, outcome="y", exposures="a")._sample, a=0.5))
    assert_mean(np.log(drawn), stats.truncnorm(-np.inf, np.log(0.5)).mean())


@pytest.mark.parametrize("family", ["gaussian", "binary", "survival", "matched", "strata"])
def test_an_interaction_informs_a_censored_cell(family, monkeypatch):
    rng, rows, grid = np.random.default_rng(4), 4000, np.linspace(-6, 0, 2000)
    a, b = rng.normal(size=(2, rows))
    a[0], b[0] = -0.1, 2.0
    y = a * b + rng.normal(size=rows)
    y[0] = -3.0 if family == "gaussian" else 1.0
    data = pd.DataFrame({"a": a, "b": b, "y": y if family == "gaussian" else 1 * (y > 0)})
    by_outcome = stats.norm.pdf(y[0] - 2 * grid) if family == "gaussian" else special.ndtr(2 * grid)
    if family == "survival":
        data["y"], data["time"] = 1, np.r_[0.5, (rng.exponential(size=rows) * np.exp(-a * b))[1:]]
        family, by_outcome = cx.Survival("time"), np.exp(2 * grid - 0.5 * np.exp(2 * grid))
    elif family == "matched":
        first = rng.random(rows // 2) < special.expit((a * b)[::2] - (a * b)[1::2])
        first[0] = True
        data["y"], data["pair"] = 1 * np.c_[first, ~first].ravel(), data.index // 2
        family, by_outcome = cx.Binary(matched="pair"), special.expit(2 * grid - a[1] * b[1])
    elif family == "strata":
        first = rng.binomial(2, special.expit((a * b)[::2] - (a * b)[1::2]))
        first[0] = 2
        data["y"], data["pair"] = np.c_[first, 2 - first].ravel(), data.index // 2
        family, by_outcome = cx.Count(strata="pair"), special.expit(2 * grid - a[1] * b[1]) ** 2
    study = cx.Study(data, outcome="y", exposures=["a", "b"], family=family)
    study._sample = hidden(study._sample, a=0.0)
    drawn = []

    def watched(chains):
        if chains.problem.plan.incomplete is None:  # The fit that estimates a dispersion.
            return sample(chains)
        step = chains.cycles[0].steps[0]
        for _ in range(1000):
            chains.advance("", 1)
            drawn.append(step.state.plan.incomplete.unknowns.units(step.values.cells)[0])
        monkeypatch.undo()
        return chains.sample()

    sample = chains_module.Chains.sample
    monkeypatch.setattr(chains_module.Chains, "sample", watched)
    sampling = cx.Sampling(chains=1, draws=10, max_draws=10, warmup=60)
    cx.fit(study, model=cx.AdaptiveSplines(max_df=1, equal_noise=True), sampling=sampling, seed=1)
    density = stats.norm.pdf(grid) * by_outcome
    exact = grid @ density / density.sum()
    assert abs(exact - stats.truncnorm(-np.inf, 0).mean()) > 0.35, "the outcome must matter"
    assert_mean(np.array(drawn), exact)


@pytest.mark.parametrize("cases", [[1, 1, 3], [2, 1, 3]])
def test_each_matched_set_is_judged_by_its_own_likelihood(cases):
    codes = np.repeat(range(3), [5, 2, 4])
    places = np.arange(len(codes)) - np.searchsorted(codes, codes)
    y = np.column_stack([1.0 * (places < np.array(cases)[codes]), codes])
    eta, likelihood = np.random.default_rng(5).normal(size=len(y)), MatchedFamily().likelihood
    compiled = likelihood.compiled(y, np.ones(len(y)))
    work = np.zeros((compiled.work, len(y)))
    compiled.function(eta, None, compiled.numbers, compiled.places, work)
    exact = [
        likelihoods.conditional(y[codes == k] * [1, 0], eta[None, codes == k])[0] for k in codes
    ]
    np.testing.assert_allclose(work[0, likelihood.compiled_parts(y)], exact)
