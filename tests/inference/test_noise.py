"""Noise whose deviation is exp(0.5 x1), where no exposure moves the mean."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import coexposure as cx
from coexposure.inference.chains.running import Chains
from coexposure.summaries.debiasing.completions import Completions
from tests.steps.test_imputation import assert_mean, hidden

pytestmark = pytest.mark.filterwarnings("ignore::coexposure.errors.CoexposureWarning")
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

    again = [one for _ in range(5) for one, _ in Completions(posterior, rng)]
    assert_mean(np.array([(one.c if share else one.x)[0, 0] for one in again]), exact)


def test_a_spread_that_is_widest_below_a_detection_limit_is_found():
    for seed in range(3):
        data = frame(seed, -0.5, 600)
        data["x1"] = np.exp(np.where(data.x1 < -0.3, -0.6, data.x1))
        limits = cx.Detection(limits={"x1": np.exp(-0.3)})
        study = cx.Study(data, outcome="y", exposures="x*", log="x1", detection=limits)
        fit = cx.fit(study, sampling=SHORT, seed=1)
        assert fit._posterior.sample.noise is not None and fit.inclusion().pip[0] < 0.9
