import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from statsmodels.stats.multitest import multipletests

from coexposure.studies import Study

NAMES = ["a", "b", "c"]


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(3)
    n = 20_000  # More than one block of rows.
    frame = pd.DataFrame(rng.normal(size=(n, 3)) + rng.normal(size=(n, 1)), columns=NAMES)
    frame["b"] = np.exp(frame.b)
    frame["c"] = 1000 + 50 * frame.c
    frame["age"] = 40 + 5 * frame.a + rng.normal(size=n)
    frame["sex"] = rng.integers(2, size=n)
    frame["y"] = 0.03 * frame.a + 0.01 * frame.a**2 + 0.01 * frame.age + rng.normal(size=n)
    return frame


@pytest.fixture(scope="module")
def tables(data):
    return Study(data, outcome="y", exposures=NAMES, covariates=["age", "sex"]).regressions()


def ols(data, *columns):
    return sm.OLS(data.y, np.column_stack([np.ones(len(data)), data.age, data.sex, *columns])).fit()


def bends(x):
    """The truncated power basis of a natural spline, without its straight line."""
    knots = np.quantile(x, [0, 1 / 3, 2 / 3, 1])
    d = [np.maximum(x - knot, 0) ** 3 / (knots[-1] - knot) for knot in knots[:-1]]
    return [(d[k] - d[2]) / x.var() for k in range(2)]


def assert_matches(row, fit, at=-1):
    expected = [fit.params, fit.bse, fit.conf_int()[0], fit.conf_int()[1], fit.pvalues]
    actual = row[["estimate", "se", "lower", "upper", "p_value"]].astype(float)
    np.testing.assert_allclose(actual, [column.iloc[at] for column in expected], rtol=1e-6)


def test_slopes_alone_and_together_match_statsmodels(data, tables):
    for k, name in enumerate(NAMES):
        assert_matches(tables["linear"].iloc[k], ols(data, data[name]))
        assert_matches(tables["linear"].iloc[3 + k], ols(data, data[NAMES]), 3 + k)


def test_splines_match_statsmodels_on_another_basis(data, tables):
    for row in tables["splines"].itertuples():
        lines = data[row.exposure if row.model == "alone" else NAMES]
        line, spline = ols(data, lines), ols(data, lines, *bends(data[row.exposure]))
        assert row.aic_linear == pytest.approx(line.aic + 2, abs=1e-4)
        assert row.aic_spline == pytest.approx(spline.aic + 2, abs=1e-4)
        assert row.p_nonlinear == pytest.approx(spline.compare_f_test(line)[1], rel=1e-4)
    whole = ols(data, data[NAMES], *(bend for name in NAMES for bend in bends(data[name])))
    row = tables["models"].iloc[-1]
    assert (row.coefficients, row.aic) == (12, pytest.approx(whole.aic + 2, abs=1e-4))
    assert row.r_squared == pytest.approx(whole.rsquared)
    assert row.p_value == pytest.approx(whole.compare_f_test(ols(data))[1], rel=1e-4)


def test_pair_products_match_statsmodels(data, tables):
    pairs = tables["pairs"]
    assert len(pairs) == 3
    for _, row in pairs.iterrows():
        a, b = data[row.exposure_1], data[row.exposure_2]
        assert_matches(row, ols(data, a, b, a * b))
    np.testing.assert_allclose(pairs.q_value, multipletests(pairs.p_value, method="fdr_bh")[1])


def test_quantile_g_computation_is_the_sum_of_the_quartile_slopes(data, tables):
    fit = ols(data, *(pd.qcut(data[name], 4, labels=False) for name in NAMES))
    total = fit.t_test([0, 0, 0, 1, 1, 1])
    row = tables["quantile_g_computation"].iloc[0]
    assert [row.estimate, row.se] == pytest.approx([total.effect.item(), total.sd.item()])
    weights = tables["quantile_weights"]
    np.testing.assert_allclose(weights.estimate, fit.params.iloc[3:])
    np.testing.assert_allclose(weights.groupby("direction").weight.sum(), 1)


def test_correlations_with_the_outcome_match_their_definitions(data, tables):
    row = tables["outcome_correlations"].iloc[1]
    assert row.pearson == pytest.approx(data.b.corr(data.y))
    assert row.spearman == pytest.approx(data.b.corr(data.y, "spearman"))
    assert row.partial == pytest.approx(ols(data).resid.corr(ols(data.assign(y=data.b)).resid))


def test_a_joint_model_with_too_few_rows_says_so():
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(40, 51))).add_prefix("x")
    tables = Study(frame, outcome="x0", exposures=frame.columns[1:]).regressions()
    for name, figure in [("linear", "estimate"), ("splines", "aic_spline")]:
        alone, together = tables[name].iloc[:50], tables[name].iloc[50:]
        assert alone[figure].notna().all() and together[figure].isna().all()
        assert together.note.str.contains("too few rows").all()
    assert "too few rows" in tables["quantile_g_computation"].note[0]
    assert tables["models"].aic.isna().tolist() == [False, True, True]


def test_only_the_collinear_exposures_lose_their_joint_slopes(data):
    frame = data.assign(twin=2 * data.a + 1)
    tables = Study(frame, outcome="y", exposures=["a", "twin", "sex"]).regressions()
    assert tables["linear"].estimate.isna().tolist() == [False] * 3 + [True, True, False]
    assert "collinear" in tables["linear"].note[3]
    assert "collinear" in tables["pairs"].note.iloc[-1]
    assert "too few different values" in tables["splines"].note[2]


def test_one_exposure_has_no_pairs(data):
    assert "pairs\n(none)" in repr(Study(data, outcome="y", exposures="a").regressions())
