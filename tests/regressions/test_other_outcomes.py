"""Cox, conditional logistic and proportional odds regressions, against statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from statsmodels.discrete.conditional_models import ConditionalLogit
from statsmodels.miscmodels.ordinal_model import OrderedModel

import coexposure as cx
from coexposure.regressions import models
from tests.families.studies import KEYWORDS, NAMES, cohort, study

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def data():
    return cohort(200)


def peer(kind, data, x, **options):
    """The coefficients of x come first."""
    x = np.column_stack([x, data.age])
    if kind == "survival":  # It has a row at risk at the instant of its entry.
        model = sm.PHReg(data.exit, x, data.dead, data.start + 1e-6, data.site, ties="efron")
        return model.fit(**options)
    if kind == "matched":
        return ConditionalLogit(data.case.to_numpy(), x, groups=data.set).fit(method="newton")
    if kind == "ordinal":
        model = OrderedModel(data.grade.to_numpy(), x, distr="logit")
        return model.fit(method="newton", disp=0, **options)
    return sm.Logit(data.ill.to_numpy(), np.c_[x, np.ones(len(x))]).fit(disp=0, **options)


def together(tables):
    return tables["linear"].query("model == 'together'")[["estimate", "se"]].to_numpy().T


@pytest.mark.parametrize("kind", KEYWORDS)
def test_slopes_tests_and_quantile_g_computation_are_those_of_statsmodels(kind, data):
    tables, whole = study(kind, data).regressions(), peer(kind, data, data[NAMES])
    np.testing.assert_allclose(together(tables), [whole.params[:3], whole.bse[:3]], atol=2e-5)
    row = tables["models"].set_index("model").loc["all linear"]
    assert row["aic"] == pytest.approx(2 * len(whole.params) - 2 * whole.llf)
    gain = whole.llf - peer(kind, data, data[[]]).llf
    assert row["p_value"] == pytest.approx(stats.chi2.sf(2 * gain, 3), rel=1e-4)

    pair = peer(kind, data, np.c_[data.a * data.b, data.a, data.b])
    row = tables["pairs"].set_index(["exposure_1", "exposure_2"]).loc["a", "b"]
    assert [row["estimate"], row["se"]] == pytest.approx([pair.params[0], pair.bse[0]], abs=2e-5)

    scored = peer(kind, data, data[NAMES].apply(pd.qcut, q=4, labels=False))
    exact = scored.params[:3].sum(), np.sqrt(scored.cov_params()[:3, :3].sum())
    row = tables["quantile_g_computation"].iloc[0]
    assert [row["estimate"], row["se"]] == pytest.approx(exact, abs=2e-5)


def test_a_cluster_robust_variance_of_proportional_odds_allows_for_the_cut_points(data):
    fit = peer("ordinal", data, data[NAMES])
    totals = pd.DataFrame(fit.model.score_obs(fit.params)).groupby(data.set).sum().to_numpy()
    exact = np.sqrt(np.sum((totals @ fit.cov_params()) ** 2, axis=0) * 40 / 39)[:3]
    found = together(study("ordinal", data, cluster="set").regressions())[1]
    np.testing.assert_allclose(found, exact, rtol=1e-4)


@pytest.mark.parametrize("kind", ["survival", "matched", "ordinal"])
def test_stacked_imputations_are_pooled_by_rubins_rules(kind, data):
    noise = np.random.default_rng(1).normal(size=(3, len(data))) * (data.index < 50)
    parts = [data.assign(a=data.a + own, m=k + 1) for k, own in enumerate(noise)]
    each = np.array([together(study(kind, part).regressions()) for part in parts])
    pooled = together(study(kind, pd.concat(parts), imputation_column="m").regressions())
    variance = np.mean(each[:, 1] ** 2, axis=0) + 4 / 3 * each[:, 0].var(axis=0, ddof=1)
    np.testing.assert_allclose(pooled, [each[:, 0].mean(axis=0), np.sqrt(variance)], atol=1e-6)


@pytest.mark.parametrize("kind", ["survival", "matched", "ordinal"])
def test_a_pairs_score_test_is_close_to_its_fit_beside_all_exposures(kind, data, monkeypatch):
    monkeypatch.setattr(models, "_MOST_FOR_PAIR_FITS", 2)
    pairs = study(kind, data).regressions()["pairs"].set_index(["exposure_1", "exposure_2"])
    exact, row = peer(kind, data, np.c_[data.b * data.c, data[NAMES]]), pairs.loc["b", "c"]
    assert "score test" in row["note"]
    assert abs(row["estimate"] - exact.params[0]) < 0.15 * exact.bse[0]
    assert row["se"] == pytest.approx(exact.bse[0], rel=0.1)


def test_complete_rows_leave_out_the_sets_and_the_levels_that_they_empty(data):
    lost = (data.case == 1) & (data.set < 6) | (data.grade == 3)
    for kind in ("matched", "ordinal"):
        found = study(kind, data.assign(b=data.b.mask(lost)), missing="impute").regressions()
        exact = study(kind, data[~lost]).regressions()
        np.testing.assert_allclose(together(found), together(exact), atol=1e-6)


def test_what_does_not_vary_within_a_set_is_collinear_and_what_picks_the_cases_separates(data):
    odd = data.assign(b=data.a + data.set, c=data.case + data.set)
    linear = study("matched", odd).regressions()["linear"].set_index(["model", "exposure"])
    assert "collinear" in linear.loc[("together", "b"), "note"]
    assert "separates" in linear.loc[("alone", "c"), "note"]


def test_proportional_odds_converge_where_the_effect_is_very_strong():
    data = cohort(200, slope=5)
    exact = peer("ordinal", data, data[NAMES], start_params=[5, 0, 0, 0.4, -1, 0.3, 0.5])
    found = together(study("ordinal", data).regressions())
    np.testing.assert_allclose(found, [exact.params[:3], exact.bse[:3]], rtol=1e-4)


@pytest.mark.parametrize("kind", ["matched", "survival"])
def test_forced_linear_slopes_within_sets_or_forty_strata_are_those_of_statsmodels(kind):
    data = cohort(1000).assign(site=np.arange(1000) % 40)
    fit = cx.fit(study(kind, data), model=cx.AdaptiveSplines(1, max_df=1, always="*"), seed=1)
    exact = peer(kind, data, data[NAMES])
    for name, slope, error in zip(NAMES, exact.params, exact.bse, strict=False):
        ours = fit.contrast({name: 1}, {name: 0}, scale="link").iloc[0]
        assert abs(ours["estimate"] - slope) < 0.3 * error
        assert ours["sd"] == pytest.approx(error, rel=4 * 0.035)
