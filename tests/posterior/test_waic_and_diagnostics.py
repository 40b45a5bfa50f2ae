from unittest import mock

import numpy as np
import pytest
from scipy import special, stats

import coexposure as cx
from coexposure.posterior.diagnostics import ess, indicator_mcse, rhat


def test_diagnostics_leave_the_warning_filters_alone_since_threads_share_them():
    values = np.random.default_rng(0).normal(size=(3, 4, 200))
    with mock.patch("warnings.catch_warnings", side_effect=AssertionError):
        found = [rhat(values), ess(values), ess(values, "tail"), ess(values > 0)]
    assert np.isfinite(found).all()


@pytest.mark.slow
def test_waic_matches_its_formula_on_the_whole_matrix_of_densities():
    data = cx.simulate("additive", n=1200, seed=1)
    study = cx.Study(data, outcome="y", exposures=["x*"], covariates=["c*"])
    fit = cx.fit(study, model=cx.FixedSplines(df=3), seed=1)
    draws = fit._posterior.draws
    covariates = data.filter(regex="^c").to_numpy()
    mean = fit.mixture_draws() + draws.intercept[:, None] + draws.covariate_effects @ covariates.T
    density = stats.norm.logpdf(data.y, mean, draws.sigma[:, None])
    fit_term = special.logsumexp(density, axis=0) - np.log(len(density))
    expected = -2 * (fit_term.sum() - density.var(axis=0, ddof=1).sum())
    assert fit.model_comparison().waic[0] == pytest.approx(expected, rel=1e-9)


def test_the_standard_error_of_an_indicator_matches_the_spread_of_repeated_runs():
    flips = np.random.default_rng(1).random((4000, 300)) < 0.1
    held = np.cumsum(flips, axis=0) % 2 == 1
    # A chain that flips with probability 0.1 has the autocorrelation time (1 + 0.8) / (1 − 0.8).
    errors = indicator_mcse(held, 4)
    assert errors.mean() == pytest.approx(np.sqrt(0.25 * 9 / 4000), rel=0.05)
    assert list(indicator_mcse(np.ones((400, 1), dtype=bool), 4)) == [0]


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(6, 4, 301), (200, 2, 12), (200, 3, 5), (40, 2, 60)])
def test_rhat_and_ess_are_those_of_arviz(shape):
    from arviz_stats.base import array_stats

    rng = np.random.default_rng(2)
    values = rng.normal(size=shape).cumsum(axis=2) * 0.3 + rng.normal(size=shape)
    values[:3] *= rng.random((3, *shape[1:])) < 0.3  # f is exactly zero in draws of the empty model
    np.testing.assert_allclose(rhat(values), array_stats.rhat(values))
    np.testing.assert_allclose(ess(values), array_stats.ess(values))
    tails = array_stats.ess(values, method="tail", prob=(0.05, 0.95))
    np.testing.assert_allclose(ess(values, "tail"), tails)
