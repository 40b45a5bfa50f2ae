"""Noise whose deviation is exp(0.5 x1), where no exposure moves the mean."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import coexposure as cx
from coexposure.estimands.debiasing import Completions
from coexposure.estimands.predictor import posterior_predictor
from coexposure.inference.chains.running import Chains
from coexposure.inference.noise import noise_of
from coexposure.inference.problem.unobserved import completed
from coexposure.inference.run import posterior_of
from coexposure.model.noise import Residuals
from tests.expected import SHORT_CHAINS, expecting
from tests.steps.test_imputation import assert_mean, hidden

pytestmark = [pytest.mark.slow, expecting(SHORT_CHAINS)]

SHORT = cx.Sampling(chains=2, draws=100, max_draws=100, warmup=60, threads=1)


def frame(seed, power=0.5, rows=400):
    rng = np.random.default_rng(seed)
    x = np.sqrt(0.5) * (rng.normal(size=(rows, 5)) + rng.normal(size=(rows, 1)))
    data = pd.DataFrame(x, columns=[f"x{j + 1}" for j in range(5)])
    return data.assign(y=np.exp(power * data.x1) * rng.normal(size=rows))


def fitted(data, model=None):
    return cx.fit(cx.Study(data, outcome="y", exposures="x*"), model=model, sampling=SHORT, seed=1)


def test_the_weights_follow_the_true_spread_and_no_exposure_is_named():
    named = 0
    for seed in range(8):
        data = frame(seed)
        fit = fitted(data)
        assert np.corrcoef(np.log(fit._posterior.sample.precisions), data.x1)[0, 1] < -0.9
        named += fit.inclusion().pip.max() > 0.9
    assert named <= 1


def test_equal_noise_gets_no_weights_even_beside_a_strong_curve():
    for seed in range(4):
        data = frame(seed, 0)
        data["y"] += seed % 2 * data.x1**2
        assert fitted(data)._posterior.sample.noise is None


def paired(seed, power, rows=600):
    """In pairs whose intercepts vary as much as the noise, with 30% of x1 and of x2 missing."""
    data, rng = frame(seed, power, rows), np.random.default_rng([1, seed])
    data["id"] = np.arange(rows) // 2
    data["y"] += rng.normal(size=rows)[data["id"]]
    data[["x1", "x2"]] = data[["x1", "x2"]].mask(rng.random((rows, 2)) < 0.3)
    return data


def noise_in(data):
    study = cx.Study(data, outcome="y", exposures="x*", cluster="id", missing="impute")
    return noise_of(completed(study._sample), flexible)


def flexible(sample):
    """Draws on the sample's own inputs, as a fit's pilot has them."""
    model = cx.AdaptiveSplines(equal_noise=True, dose_sums=False)
    return posterior_of(sample, model, SHORT, 0, lambda *_: None).draws


def test_the_spread_is_found_at_nearly_its_full_size_in_pairs_with_gaps():
    """A slope's error is about 0.07. Taking out the pairs' means would leave a third of it."""
    noises, rows = [noise_in(paired(seed, 0.5)) for seed in range(6)], frame(9)
    logs = [-np.log(one.precisions(rows.filter(like="x").values, None)) / 2 for one in noises]
    slopes = np.polyfit(rows.x1, np.transpose(logs), 1)[0]
    assert slopes.mean() == pytest.approx(0.5, abs=3 * 0.07 / np.sqrt(len(noises)))


def test_a_wild_row_whose_exposure_is_missing_does_not_hide_the_spread():
    for seed in range(3):
        data = paired(seed, 0.5, 400)
        data.loc[data.x3[data.x1.isna()].idxmax(), "y"] = 60.0
        assert 0 in noise_in(data).columns


@pytest.mark.parametrize("size", [1, 2, 5])
def test_glejsers_statistic_is_standard_normal_in_clusters_of_equal_noise(size):
    """For a column that varies within the clusters, and for one that does not."""
    rng, codes, ones, found = np.random.default_rng(size), np.arange(400) // size, np.ones(400), []
    for _ in range(300):
        noise, intercepts, own, shared = rng.normal(size=(4, 400))
        residuals, held = Residuals(noise + 2 * intercepts[codes], codes), ones[:, None]
        candidates = np.column_stack([own, shared[codes]])
        found.append(residuals.z_scores(held @ residuals.regression(held), held, candidates))
    assert np.square(found).mean(axis=0) == pytest.approx([1, 1], abs=3 * np.sqrt(2 / len(found)))


def test_gaps_in_a_strong_exposure_do_not_pass_for_a_spread_along_what_makes_them_likely():
    for seed in range(3):
        data = frame(seed, 0, 1500).assign(id=np.arange(1500) // 2)
        data["y"] += data.x2**2
        data["x2"] = data.x2.mask(data.x1 + np.random.default_rng(seed).normal(size=1500) > 0.7)
        assert noise_in(data) is None


def test_the_published_model_warns_and_stays_unweighted():
    with pytest.warns(cx.errors.CoexposureWarning, match="spread of the noise varied with x1"):
        fit = fitted(frame(0), cx.FixedSplines(df=1, slab_variance=1))
    assert fit._posterior.sample.noise is None


@pytest.mark.parametrize("role", ["exposure", "covariate"])
@pytest.mark.parametrize("cluster", [None, "id"])
def test_a_wide_residual_informs_the_missing_value_that_sets_its_spread(role, cluster, monkeypatch):
    """The rows fix the parameters, so the value's law is its prior times the row's density."""
    rng, rows, grid = np.random.default_rng(4), 3000, np.linspace(-6, 6, 2000)
    a, b = rng.normal(size=(2, rows))
    y = np.r_[4.0, (np.exp(0.5 * a) * rng.normal(size=rows))[1:]]
    # A covariate's spread matters only if some exposure goes with it.
    share = 0.8 * (role == "covariate")
    b = np.r_[0.0, (share * a + np.sqrt(1 - share**2) * b)[1:]]
    data = pd.DataFrame({"a": a, "b": b, "y": y, "id": np.arange(rows) % 30})
    names = {"exposures": "b", "covariates": "a"} if share else {"exposures": ["a", "b"]}
    study = cx.Study(data, outcome="y", cluster=cluster, **names)
    study._sample, drawn = hidden(study._sample, a=np.inf), []

    def watched(chains):
        if not chains.cycles:
            return sample(chains)
        step = chains.cycles[0].steps[0]
        for _ in range(600):
            chains.advance("", 1)
            drawn.append(step.state.plan.incomplete.unknowns.units(step.values.cells)[0])
        return sample(chains)

    sample = Chains.sample
    monkeypatch.setattr(Chains, "sample", watched)
    model, sampling = cx.AdaptiveSplines(1, max_df=1), replace(SHORT, chains=1)
    posterior = cx.fit(study, model=model, sampling=sampling, seed=1)._posterior
    density = stats.norm.pdf(grid, 0, np.sqrt(1 - share**2))
    density *= stats.norm.pdf(4, 0, np.exp(0.5 * grid))
    exact = grid @ density / density.sum()
    assert exact > 0.7, "the spread must matter"
    assert_mean(np.array(drawn[:600]), exact)

    again = [one for _ in range(5) for one, _ in Completions(posterior_predictor(posterior), rng)]
    assert_mean(np.array([(one.c if share else one.x)[0, 0] for one in again]), exact)


def test_a_spread_that_is_widest_below_a_detection_limit_is_found():
    for seed in range(3):
        data = frame(seed, -0.5, 600)
        data["x1"] = np.exp(np.where(data.x1 < -0.3, -0.6, data.x1))
        limits = cx.Detection(limits={"x1": np.exp(-0.3)})
        study = cx.Study(data, outcome="y", exposures="x*", log="x1", detection=limits)
        fit = cx.fit(study, sampling=SHORT, seed=1)
        assert fit._posterior.sample.noise is not None and fit.inclusion().pip[0] < 0.9
