from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import coexposure as cx
from coexposure.designs.incomplete import IncompleteData, Unobserved
from coexposure.designs.stack import StackedImputations
from coexposure.designs.survey import SurveyDesign
from coexposure.regressions.pooling import wald_test
from coexposure.regressions.tables import regressions
from tests.expected import ROWS_LOST, expecting
from tests.families.poisson import Poisson

NAMES = ["a", "b", "c"]
ROLES = {"exposures": NAMES, "covariates": ["age", "site"]}
ROWS = 600


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(3)
    frame = pd.DataFrame(rng.normal(size=(ROWS, 3)) + rng.normal(size=(ROWS, 1)), columns=NAMES)
    frame["age"] = 40 + 5 * frame.a + 5 * rng.normal(size=ROWS)
    frame["site"] = rng.choice(["east", "north", "west"], ROWS)
    frame["id"] = np.arange(ROWS) // 10
    frame["time"] = rng.normal(0, 0.5, ROWS)
    link = 0.3 * frame.a + 0.05 * frame.a * frame.b + rng.normal(0, 0.5, 60)[frame.id]
    frame["y"] = link + rng.normal(size=ROWS)
    frame["ill"] = (link + rng.logistic(size=ROWS) > 0.5).astype(int)
    frame["visits"] = rng.poisson(np.exp(link + frame.time) * rng.gamma(3, 1 / 3, ROWS))
    return frame


def matrix(data, *columns):
    sites = [data.site == "north", data.site == "west"]
    return np.column_stack([np.ones(len(data)), data.age, *sites, *columns]).astype(float)


def logistic(data, *columns, **options):
    model = sm.GLM(data.ill.to_numpy(), matrix(data, *columns), sm.families.Binomial())
    return model.fit(tol=1e-12, **options)


def negative_binomial(data, *columns):
    y, x, offset = data.visits.to_numpy(), matrix(data, *columns), data.time.to_numpy()
    rough = sm.NegativeBinomial(y, x, offset=offset).fit(disp=0, maxiter=200)
    alpha = rough.model.fit(rough.params, method="newton", disp=0).params[-1]
    return sm.GLM(y, x, sm.families.NegativeBinomial(alpha=alpha), offset=offset).fit(tol=1e-12)


def poisson(data, *columns):
    model = sm.GLM(data.visits.to_numpy(), matrix(data, *columns), sm.families.Poisson())
    return model.fit(tol=1e-12)


def bends(x):
    knots = np.quantile(x, [0, 1 / 3, 2 / 3, 1])
    d = [np.maximum(x - knot, 0) ** 3 / (knots[-1] - knot) for knot in knots[:-1]]
    return [(d[k] - d[2]) / 10 for k in range(2)]


def assert_matches(row, fit, at=-1):
    expected = [fit.params[at], fit.bse[at], fit.pvalues[at], *fit.conf_int()[at]]
    actual = row[["estimate", "se", "p_value", "lower", "upper"]].astype(float)
    np.testing.assert_allclose(actual, expected, rtol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("outcome", "family", "peer", "scale"),
    [
        ("ill", "binary", logistic, "log_odds_ratio"),
        ("visits", cx.Count(offset="time"), negative_binomial, "log_rate_ratio"),
        ("visits", Poisson(), poisson, "log_rate_ratio"),  # A family that only the tests define.
    ],
)
def test_every_table_of_a_family_matches_statsmodels(data, outcome, family, peer, scale):
    tables = cx.Study(data, outcome=outcome, family=family, **ROLES).regressions()
    together = peer(data, data[NAMES])
    assert_matches(tables["linear"].iloc[0], peer(data, data.a))
    assert_matches(tables["linear"].iloc[5], together)
    assert set(tables["linear"].scale) == {scale}
    row = tables["pairs"].iloc[0]
    a, b = data[row.exposure_1], data[row.exposure_2]
    assert_matches(row, peer(data, a, b, a * b))
    row, spline = tables["splines"].iloc[3], peer(data, data[NAMES], *bends(data.a))
    assert row.aic_spline == pytest.approx(spline.aic + 2 * (peer is negative_binomial), abs=1e-4)
    assert row.p_nonlinear == pytest.approx(stats.chi2.sf(2 * (spline.llf - together.llf), 2), 1e-4)
    scores = peer(data, *(pd.qcut(data[name], 4, labels=False) for name in NAMES))
    total, row = scores.t_test([0] * 4 + [1] * 3), tables["quantile_g_computation"].iloc[0]
    assert [row.estimate, row.se] == pytest.approx([total.effect.item(), total.sd.item()], 1e-4)


def test_counts_without_extra_spread_get_poissons_slopes(data):
    frame = data.assign(visits=np.random.default_rng(0).binomial(6, 0.5, ROWS))
    table = cx.Study(frame, outcome="visits", family="count", **ROLES).regressions()["linear"]
    fit = sm.GLM(frame.visits.to_numpy(), matrix(frame, frame.a), sm.families.Poisson()).fit()
    assert [table.estimate[0], table.se[0]] == pytest.approx([fit.params[-1], fit.bse[-1]], 1e-3)


@expecting("separates the outcome")
def test_a_separating_covariate_costs_only_its_rows_and_a_separating_exposure_is_blank(data):
    frame = data.assign(ill=data.ill * (data.site != "west"))
    table = cx.Study(frame, outcome="ill", family="binary", **ROLES).regressions()["linear"]
    rest = frame[frame.site != "west"]
    columns = np.delete(matrix(rest, rest.a), 3, axis=1)
    assert_matches(table.iloc[0], sm.Logit(rest.ill.to_numpy(), columns).fit(disp=0))
    frame = data.assign(ill=data.a > 0)
    table = cx.Study(frame, outcome="ill", family="binary", **ROLES).regressions()["linear"]
    assert table.estimate.isna().tolist() == [True, False, False, True, True, True]
    assert "separates" in table.note[0]


def test_clusters_get_a_robust_variance_and_hotellings_test(data):
    tables = cx.Study(data, outcome="ill", family="binary", cluster="id", **ROLES).regressions()
    options = {"groups": data.id, "use_correction": False}
    fit = logistic(data, data[NAMES], cov_type="cluster", cov_kwds=options)
    row, se = tables["linear"].iloc[5], fit.bse[-1] * np.sqrt(60 / 59)
    assert [row.estimate, row.se] == pytest.approx([fit.params[-1], se])
    assert row.upper - row.estimate == pytest.approx(stats.t.ppf(0.975, 59) * se)
    wald = fit.wald_test(np.eye(7)[4:], scalar=True).statistic * 59 / 60
    assert tables["models"].p_value[1] == pytest.approx(stats.f.sf(wald * 57 / 59 / 3, 3, 57), 1e-5)
    assert tables["models"].aic.isna().all()


def test_a_joint_test_beyond_the_designs_degrees_of_freedom_is_blank(data):
    units = np.arange(ROWS) % 8
    survey = SurveyDesign("w", "s", "u", np.ones(ROWS), units, np.arange(8) // 2)
    sample = replace(cx.Study(data, outcome="y", **ROLES)._sample, weighting=survey)
    models = regressions(sample)["models"]
    assert models.p_value.isna().tolist() == [True, False, True]
    assert "4 degrees of freedom cannot test 9" in models.note[2]


@pytest.mark.slow
@expecting(ROWS_LOST, "have a weight of zero", "only as given")
def test_blood_metals_match_svyglm(shared):
    metals = ["LBXBPB", "LBXBCD", "LBXTHG", "LBXBSE", "LBXBMN"]
    study = cx.Study(
        [shared / "data" / f"{name}_J.xpt" for name in ("DEMO", "PBCD", "BIOPRO")],
        join="SEQN",
        where="RIDAGEYR>=20",
        outcome="LBXSUA",
        exposures=metals,
        log=metals,
        covariates=["RIDAGEYR", "RIAGENDR", "RIDRETH3"],
        categorical=["RIAGENDR", "RIDRETH3"],
        survey=cx.Survey(weights="WTMEC2YR", strata="SDMVSTRA", psu="SDMVPSU"),
    )
    table = study.regressions()["linear"].iloc[5:]
    np.testing.assert_allclose(
        table.estimate, [0.1484, -0.1481, -0.0284, 0.0166, 0.1869], atol=5e-5
    )
    np.testing.assert_allclose(table.se, [0.0512, 0.0335, 0.0326, 0.2487, 0.0947], atol=5e-5)


def test_each_level_of_a_modifier_gets_its_product(data):
    table = cx.Study(data, outcome="y", modifiers="site", **ROLES).regressions()["modifiers"]
    products = [data.b * (data.site == level) for level in ("north", "west")]
    fit = sm.OLS(data.y.to_numpy(), matrix(data, data.b, *products)).fit()
    rows = table.set_index(["exposure", "category", "reference"])
    assert len(rows) == 6
    assert_matches(rows.loc["b", "north", "east"], fit, -2)
    assert_matches(rows.loc["b", "west", "east"], fit)


def test_imputations_are_pooled_by_rubins_rules(data):
    rng = np.random.default_rng(0)
    frames = [data.assign(a=data.a + rng.normal(size=ROWS) * (data.id < 20)) for _ in range(4)]
    first, *rest = (cx.Study(frame, outcome="y", **ROLES)._sample for frame in frames)
    row = regressions(replace(first, stack=StackedImputations("imputation", tuple(rest))))[
        "linear"
    ].iloc[0]
    fits = [sm.OLS(frame.y.to_numpy(), matrix(frame, frame.a)).fit() for frame in frames]
    slopes, within = [fit.params[-1] for fit in fits], np.mean([fit.bse[-1] ** 2 for fit in fits])
    total = within + 1.25 * np.var(slopes, ddof=1)
    old, observed = 3 / (1 - within / total) ** 2, 596 / 598 * 595 * within / total
    margin = stats.t.ppf(0.975, old * observed / (old + observed)) * np.sqrt(total)
    assert [row.estimate, row.upper] == pytest.approx([np.mean(slopes), np.mean(slopes) + margin])


def test_rows_with_a_gap_are_left_out_and_the_method_says_so(data):
    limits = np.r_[np.full(100, np.inf), np.full(20, 9.0)]
    cells = (Unobserved("b", np.arange(120), limits),)
    sample = cx.Study(data, outcome="y", **ROLES)._sample
    tables = regressions(replace(sample, incomplete=IncompleteData(cells, "model")))
    for name, table in cx.Study(data[100:], outcome="y", **ROLES).regressions().items():
        if name != "method":
            pd.testing.assert_frame_equal(tables[name], table, check_dtype=False)
    said = " ".join(tables["method"].method)
    assert "500 complete rows of 600" in said and "limit over √2, in b" in said


@pytest.mark.slow
def test_the_pairs_of_many_exposures_get_score_tests():
    data = cx.simulate("large", n=1000, seed=1, family="binary")
    names = [f"x{j}" for j in range(1, 31)]
    pairs = cx.Study(data, outcome="y", exposures=names, family="binary").regressions()["pairs"]
    fit = sm.GLM(data.y, sm.add_constant(data[names]), sm.families.Binomial()).fit(tol=1e-12)
    assert len(pairs) == 435 and pairs.note.str.contains("score test").all()
    for row in pairs.iloc[[0, 200]].itertuples():
        product = (data[row.exposure_1] * data[row.exposure_2]).to_numpy()[:, None]
        assert row.p_value == pytest.approx(fit.score_test(exog_extra=product)[1].item(), 1e-5)


def test_few_events_for_the_coefficients_are_noted(data):
    frame = data.assign(ill=np.arange(ROWS) % 20 == 0)  # 30 events; 5 coefficients, or 7
    table = cx.Study(frame, outcome="ill", family="binary", **ROLES).regressions()["linear"]
    assert table.note.str.contains("few rows or events").tolist() == [False] * 3 + [True] * 3


def test_the_pooled_joint_test_reduces_to_walds_and_to_rubins():
    estimate, covariance = np.array([0.3, -0.2]), np.array([[0.02, 0.005], [0.005, 0.01]])
    expected = stats.f.sf(estimate @ np.linalg.solve(covariance, estimate) / 2, 2, 80)
    equal = np.tile(estimate, (5, 1))
    assert wald_test(equal, [covariance] * 5, 80, 80) == pytest.approx(expected)
    # For one coefficient and few imputations, D1 is the square of Rubin's t.
    slopes = np.array([[0.2], [0.3], [0.5]])
    total = 0.02 + 4 / 3 * slopes.var(ddof=1)
    expected = 2 * stats.t.sf(slopes.mean() / np.sqrt(total), 2 / (1 - 0.02 / total) ** 2)
    assert wald_test(slopes, [covariance[:1, :1]] * 3, 1e9, 1e9) == pytest.approx(expected)
