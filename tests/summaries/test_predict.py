from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import coexposure as cx
from tests.expected import SHORT_CHAINS, expecting


def test_each_draw_of_f_averages_zero_over_the_study(fit, data):
    f = fit.mixture_draws()
    assert f.shape == (4000, len(data))
    # The centre comes from columns that the engine holds in single precision.
    np.testing.assert_allclose(f.mean(axis=1), 0, atol=np.finfo(np.float32).eps * f.std())
    np.testing.assert_allclose(fit.mixture_draws(data[list("dcba")][:7]), f[:, :7], atol=1e-10)


@pytest.mark.slow
def test_a_prediction_is_f_plus_the_covariates_over_several_blocks(fit, data, expected_by_hand):
    rows = data.sample(1100, replace=True, random_state=0)
    draws = expected_by_hand(fit, rows)
    table = fit.predict(rows, level=0.8)
    assert list(table.index) == list(range(1100))
    assert set(table["scale"]) == {"log"}
    np.testing.assert_allclose(table["estimate"], draws.mean(axis=0))
    np.testing.assert_allclose(table[["lower", "upper"]].T, np.quantile(draws, [0.1, 0.9], axis=0))


def test_predictions_lie_nearer_the_truth_than_half_the_noise(fit, data):
    assert np.sqrt(np.mean((fit.predict()["estimate"] - data["mean"]) ** 2)) < 0.25


def test_a_predictive_interval_has_its_level_under_the_mixture_of_normals(
    fit, data, expected_by_hand
):
    table = fit.predict(data[:20], predictive=True)
    means = expected_by_hand(fit, data[:20])
    sigma = fit.to_datatree()["posterior"]["sigma"].values.reshape(-1, 1)
    standard_error = (0.025 * 0.975 / len(sigma)) ** 0.5
    for bound, share in (("lower", 0.025), ("upper", 0.975)):
        below = norm.cdf(table[bound].to_numpy(), means, sigma).mean(axis=0)
        np.testing.assert_allclose(below, share, atol=4 * standard_error)


def test_a_predictive_interval_does_not_depend_on_the_other_rows(fit, data):
    alone = fit.predict(data[5:6], predictive=True)
    among = fit.predict(data, predictive=True)[5:6].reset_index(drop=True)
    pd.testing.assert_frame_equal(alone, among)


def test_no_rows_give_an_empty_table(fit, data):
    assert fit.predict(data[:0]).shape == (0, 5)


def test_new_rows_without_a_covariate_are_refused(fit, data):
    with pytest.raises(cx.InputError, match="age"):
        fit.predict(data.drop(columns="age"))


@pytest.mark.slow
@expecting(SHORT_CHAINS)
def test_an_offset_in_log_is_logged_in_new_rows_too():
    rng = np.random.default_rng(5)
    data = pd.DataFrame({"x": rng.normal(size=80), "years": rng.uniform(1, 9, 80)})
    data["y"] = rng.poisson(data["years"])
    study = cx.Study(data, outcome="y", exposures="x", family=cx.Count("years"), log="years")
    fit = cx.fit(study, sampling=cx.Sampling(2, 20, 20, 20), seed=1, progress=False)
    np.testing.assert_allclose(fit.predict(data)["estimate"], fit.predict()["estimate"])
    unrecorded = replace(fit._posterior.sample, offset_variable=None)
    with pytest.warns(cx.errors.DataWarning, match="without saying whether years was in log"):
        cx.Fit(replace(fit._posterior, sample=unrecorded)).predict(data)
