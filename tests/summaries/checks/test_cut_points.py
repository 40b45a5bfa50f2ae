"""An ordinal outcome's cut-points: under a survey's design, and wherever they are shown."""

import numpy as np
import pandas as pd
import pytest

import coexposure as cx
from coexposure.posterior.diagnostics import ess, rhat

pytestmark = pytest.mark.slow

# The intercepts of R's svyolr(factor(y) ~ a + age), and their standard errors.
ZETA, ERRORS = [-0.5259, 0.4059, 1.5005], [0.0638, 0.052, 0.1114]
CUTS = ["cut_1", "cut_2", "cut_3"]


def people():
    """Sampling units differ most in their share of the top level, so each cut-point has its own
    design effect. The exposure's weighted mean is 0, which is where R takes the cut-points."""
    rng = np.random.default_rng(8)
    unit, (a, age) = np.arange(3000) % 60, rng.standard_normal((2, 3000))
    weight, (level, top) = rng.uniform(1, 4, 3000), rng.standard_normal((2, 60))
    latent = 0.6 * a + 0.4 * age + 0.2 * level[unit] + rng.logistic(size=3000)
    y = 1 * (latent > -1) + (latent > 0) + (latent > 0.1 + np.exp(top[unit]))
    columns = {"y": y, "age": age + 1, "weight": weight, "unit": unit, "stratum": unit % 10}
    return pd.DataFrame(columns).assign(a=a - np.average(a, weights=weight))


@pytest.fixture(scope="module")
def fit():
    survey = cx.Survey("weight", "stratum", "unit")
    roles = {"outcome": "y", "exposures": "a", "covariates": "age", "family": "ordinal"}
    model = cx.AdaptiveSplines(max_df=1, always="a", linear_covariates=True)
    return cx.fit(cx.Study(people(), survey=survey, **roles), model=model, seed=1)


def test_the_cut_points_of_a_survey_have_the_standard_errors_of_svyolr(fit):
    table = fit.variance_components()
    size = fit.diagnostics().set_index("quantity").loc[CUTS, "ess_bulk"].min()
    # Four Monte Carlo standard errors of a mean, and of a standard deviation.
    assert (np.abs(table["estimate"] - ZETA) < 4 * np.divide(ERRORS, np.sqrt(size))).all()
    assert list(table["sd"]) == pytest.approx(ERRORS, rel=4 / np.sqrt(2 * size))
    assert set(table["df"]) == {50}


def test_the_table_the_draws_the_diagnostics_and_the_traces_have_the_same_cut_points(fit):
    posterior, table = fit.to_datatree()["posterior"], fit.variance_components()
    draws = np.array([posterior[name].values for name in CUTS])
    assert list(table["estimate"]) == pytest.approx(draws.mean(axis=(1, 2)))
    diagnostics = fit.diagnostics().set_index("quantity").loc[CUTS]
    assert list(diagnostics["rhat"]) == pytest.approx(rhat(draws))
    assert list(diagnostics["ess_bulk"]) == pytest.approx(ess(draws))
    for axes, chains in zip(cx.plot.traces(fit).axes, draws, strict=False):
        at, values = axes.lines[0].get_data()
        assert values == pytest.approx(chains[0, at - 1])


def test_the_draws_intercept_and_cut_points_still_give_the_probabilities(fit):
    rows, posterior = people()[:3], fit.to_datatree()["posterior"]
    intercept, cut, slope = (
        posterior[name].values.reshape(-1, 1)
        for name in ("intercept", "cut_3", "covariate_effects")
    )
    eta = intercept + slope * rows["age"].to_numpy() + fit.mixture_draws(rows)
    top = fit.predict(rows).query("level == '3'")["estimate"]
    assert list(top) == pytest.approx((1 / (1 + np.exp(cut - eta))).mean(axis=0))
