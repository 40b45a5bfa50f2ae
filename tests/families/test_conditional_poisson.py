"""Counts within strata, against R's figures, statsmodels and known dispersions."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import special, stats

import coexposure as cx
from coexposure.families import ConditionalPoissonFamily
from coexposure.families.parts.likelihood import Evaluation
from tests.expected import SHORT_CHAINS, expecting

pytestmark = [pytest.mark.slow, expecting(SHORT_CHAINS)]

SHORT = cx.Sampling(chains=2, draws=200, warmup=100, max_draws=200)


def counts(rng, rows=400, level=1.0, effect=lambda data: 0.3 * data.a):
    data = pd.DataFrame(rng.normal(size=(rows, 3)), columns=["a", "b", "heat"])
    data = data.assign(site=data.index // 20, week=data.index % 4, t=rng.normal(0, 0.5, rows))
    rates = rng.normal(level, 1, (rows // 20, 4))[data.site, data.week]
    return data.assign(y=rng.poisson(np.exp(rates + data.t + effect(data))))


def study_of(data, **keywords):
    family = cx.Count(offset="t", strata=["site", "week"])
    return cx.Study(data, outcome="y", exposures=["a", "b"], family=family, **keywords)


def test_londons_slopes_and_deviations_are_those_of_an_overdispersed_regression_in_r(shared):
    parts = ["year", "month", "weekday"]
    study = cx.Study(
        shared / "studies" / "londondataset2002_2006.dta",
        outcome="numdeaths",
        exposures=["ozone", "temperature"],
        derive={part: f"{part}(date)" for part in parts},
        family=cx.Count(strata=parts),
    )
    with pytest.warns(cx.errors.DataWarning, match="correlated in time|Within the strata"):
        fit = cx.fit(study, model=cx.AdaptiveSplines(1, max_df=1, always="*"), seed=1)
    ordinary = study.regressions()["linear"].query("model == 'together'").set_index("exposure")
    in_r = {"ozone": (0.000338, 0.000160, 0.000187), "temperature": (0.004193, 0.000804, 0.000941)}
    for name, (slope, error, overdispersed) in in_r.items():
        ours = fit.contrast({name: 11}, {name: 10}, scale="link").iloc[0]
        assert abs(ours["estimate"] - slope) < 0.3 * error
        assert ours["sd"] == pytest.approx(overdispersed, rel=0.1)
        assert ordinary.loc[name, "estimate"] == pytest.approx(slope, abs=1e-6)
        assert ordinary.loc[name, "se"] == pytest.approx(overdispersed, rel=0.03)


def test_its_regression_is_a_poisson_one_with_an_indicator_for_each_stratum():
    study = study_of(data := counts(np.random.default_rng(0), level=-1), covariates="heat")
    totals = data.groupby(["site", "week"]).y.transform("sum")
    used = data[totals > 0]
    assert study.describe()["exclusions"]["dropped"].sum() == len(data) - len(used) > 0
    strata = pd.get_dummies(4 * used.site + used.week, dtype=float)
    columns = used[["a", "b", "heat"]].join(strata)
    peer = sm.GLM(used.y, columns, sm.families.Poisson(), offset=used.t).fit()
    ours = study.regressions()["linear"].query("model == 'together'")
    assert np.allclose(ours["estimate"], peer.params[:2], atol=1e-6)
    factors = ours["se"].to_numpy() / peer.bse[:2].to_numpy()
    assert factors[0] == pytest.approx(factors[1]) and 1 - 1e-6 < factors[0] < 1.2


def test_a_stratums_densities_add_up_to_its_multinomial_probability():
    y, eta = np.array([[3, 0], [0, 0], [5, 0]], dtype=float), np.array([0.2, -1.0, 0.7])
    exact = stats.multinomial(8, special.softmax(eta)).logpmf(y[:, 0])
    assert ConditionalPoissonFamily().likelihood.log_density(y, eta, {}).sum() == pytest.approx(
        exact
    )


@pytest.mark.parametrize(
    ("mean", "between", "within", "size"),
    [(100, 0, 0, 200), (0.02, 0, 2, 1e6), (0.1, 0, 0, 0.1), (3, 1, 0, 8)],
    ids=["large", "sparse with unequal offsets", "sparse and clumped", "unequal strata"],
)
def test_the_dispersion_is_the_factor_on_the_variance_of_a_score(mean, between, within, size):
    rng, codes, family = np.random.default_rng(1), np.arange(2000) // 4, ConditionalPoissonFamily()
    squares = []
    for _ in range(500):
        eta, x = rng.normal(0, within, len(codes)), rng.normal(size=(len(codes), 1))
        means = mean * np.exp(eta + rng.normal(0, between, 500)[codes])
        y = np.column_stack([rng.poisson(means * rng.gamma(size, 1 / size, len(codes))), codes])
        kept = family.reader.narrowed(y)[2]
        y, eta, x = y[kept], eta[kept], x[kept]
        own = family.noise.with_dispersion(family.noise.pearson_dispersion(y, eta, 0 * eta))
        quadratic = own.likelihood.quadratic(Evaluation(y, eta, {}, np.ones(len(y))))
        squares.append((quadratic.scores @ x).item() ** 2 / quadratic.gram(x).item())
    assert abs(np.mean(squares) - 1) < 4 * stats.sem(squares)


@pytest.mark.parametrize(("mean", "dispersion"), [(0.5, 1), (50, 1), (500, 6)])
def test_residuals_are_standard_normal_under_the_model(mean, dispersion):
    rng, codes = np.random.default_rng(2), np.arange(8000) // 4
    eta = rng.normal(0, 0.3, len(codes))
    means = mean * np.exp(eta)
    if dispersion > 1:
        means = rng.gamma(means / (dispersion - 1), dispersion - 1)
    family, y = ConditionalPoissonFamily(dispersion=dispersion), np.c_[rng.poisson(means), codes]
    kept = family.reader.narrowed(y)[2]
    assert stats.kstest(family.noise.residuals(y[kept], eta[kept], {}, rng), "norm").pvalue > 1e-3


def test_curves_and_interactions_do_not_inflate_the_dispersion():
    def effect(data):
        return 0.3 * data.a * data.b + 0.3 * np.tanh(data.a) + 0.15 * data.heat**2

    study = study_of(counts(np.random.default_rng(3), 2000, 3, effect), covariates="heat")
    fit = cx.fit(study, sampling=SHORT, seed=1)
    # About the true η its standard error is 0.06 here. Straight lines leave it above 10.
    assert 1 <= fit.variance_components()["estimate"].item() < 1 + 4 * 0.06


@pytest.fixture(scope="module")
def dated():
    data = counts(np.random.default_rng(4))
    data["date"] = pd.date_range("2001-01-01", periods=len(data))
    return data, cx.fit(study_of(data, smooth={"date": 3}), sampling=SHORT, seed=1)


def test_a_policy_weighs_each_stratum_by_its_events(dated):
    data, fit = dated
    found = fit.intervention({"a": "<=0"}).iloc[0]
    truth = data.y @ np.exp(-0.3 * data.a.clip(lower=0)) / data.y.sum()
    assert abs(found["estimate"] - truth) < 4 * found["sd"] < 0.15


def test_a_saved_fit_predicts_ratios_from_dates_without_offsets_or_strata(dated, tmp_path):
    data, fit = dated
    fit.save(tmp_path / "fit.nc")
    loaded, own = cx.load(tmp_path / "fit.nc"), fit.predict()
    new = data.iloc[own["row"] - 1][["a", "b", "date"]].astype({"date": str})
    assert np.allclose(loaded.predict(new)["estimate"], own["estimate"])
    assert loaded.variance_components().equals(fit.variance_components())
    assert "2001-" in loaded.covariate_effects()["category"].item()
    with pytest.raises(cx.InputError, match="only ratios of rates"):
        fit.predict(predictive=True)


@pytest.mark.parametrize(
    ("change", "keywords", "complaint"),
    [
        ({"week": range(400)}, {}, "Every row has a stratum of site and week to itself"),
        ({"y": 0}, {}, "No stratum of site and week has both an event and several rows"),
        ({"y": lambda data: data.y.mask(data.index == 7, -1)}, {}, "A count is .* row 8"),
        ({"a": lambda data: data.site}, {}, "a never varies within a stratum of site and week"),
        ({}, {"cluster": "site"}, "cluster cannot be combined with a count within strata"),
    ],
)
def test_what_strata_cannot_compare_is_refused(change, keywords, complaint):
    with pytest.raises(cx.InputError, match=complaint):
        study_of(counts(np.random.default_rng(5)).assign(**change), **keywords)
