"""Lag curves and windows, against known truths and real studies' reference figures."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest

import coexposure as cx
from coexposure.errors import DataWarning
from coexposure.inference.windows import choose_windows
from coexposure.model.windows import all_windows
from tests.expected import SHORT_CHAINS, expecting

pytestmark = pytest.mark.slow

LAGS = {f"x{j}": f"x{j}_*" for j in (1, 2, 3)}
ROLES = {"outcome": "y", "lags": LAGS, "covariates": ["c1", "c2"]}
TIMES = np.arange(1, 25)
# The true slopes of `simulate("windows")`.
SLOPES = np.r_[0.05 * np.isin(TIMES, range(9, 17)), -0.075 * (TIMES > 20), 0 * TIMES]
BRIEF = cx.Sampling(chains=2, draws=50, max_draws=50, warmup=40)


def columns(name, first=1, last=24):
    return [f"{name}_{time}" for time in range(first, last + 1)]


def fitted(data, **keywords):
    return cx.fit(cx.Study(data, **ROLES | keywords), seed=1, progress=False)


@cache
def simulated():
    data = cx.simulate("windows", n=4000, seed=1)
    return data, fitted(data)


def test_the_lag_curves_and_the_windows_are_the_true_ones():
    fit = simulated()[1]
    table = fit.lag_effects()
    assert table["lag"].tolist() == [*TIMES] * 3
    true = SLOPES * (table["high"] - table["low"])
    assert (abs(table["estimate"] - true) < 4 * table["sd"]).all()
    assert table["sd"].mean() < 0.015
    found = fit.windows()
    assert found["exposure"].tolist() == ["x1", "x2"] and (found["pip"] > 0.99).all()
    np.testing.assert_allclose(found[["start", "end"]], [[9, 16], [21, 24]], atol=1)
    assert fit.inclusion()["evidence"].tolist() == ["strong", "strong", ""]
    assert f"Its window was times {found['start'][0]} to {found['end'][0]}" in str(fit)


def test_each_effect_is_the_difference_between_two_predictions_of_rows():
    data, fit = simulated()
    typical = {c: data[columns(name)].mean(axis=1).median() for name in LAGS for c in columns(name)}

    def effect(moved, low, high):
        rows = pd.DataFrame([typical | dict.fromkeys(moved, value) for value in (low, high)])
        return np.diff(fit.mixture_draws(rows)).mean()

    lag = fit.lag_effects(debiased=False).iloc[11]
    ends = np.quantile(data[columns("x1")], [0.25, 0.75])
    assert lag["estimate"] == pytest.approx(effect(["x1_12"], *ends), rel=1e-4)
    window = fit.windows(debiased=False).iloc[1]
    own = columns("x2", window["start"], window["end"])
    ends = data[own].mean(axis=1).quantile([0.25, 0.75])
    assert window["estimate"] == pytest.approx(effect(own, *ends), rel=1e-4)
    whole = fit.single_effects(others_at=0.5, debiased=False).iloc[0]
    ends = data[columns("x1")].mean(axis=1).quantile([0.25, 0.75])
    assert whole["estimate"] == pytest.approx(effect(columns("x1"), *ends))


def test_a_cap_applies_at_every_time_and_contributions_add_to_the_overall_effect():
    data, fit = simulated()
    capped = data.assign(**data[columns("x1")].clip(upper=0.5))
    change = (fit.mixture_draws(capped) - fit.mixture_draws(data)).mean()
    assert fit.intervention({"x1": "<=0.5"}, debiased=False)["estimate"][0] == pytest.approx(change)
    overall = fit.overall_effects(quantiles=0.75, reference=0.25)["estimate"][0]
    assert fit.contributions()["estimate"].sum() == pytest.approx(overall)


def test_a_saved_fit_gives_the_same_windows_and_predictions(tmp_path):
    data, fit = simulated()
    fit.save(tmp_path / "fit.nc")
    loaded = cx.load(tmp_path / "fit.nc")
    for method in ("lag_effects", "windows", "interaction_inclusion"):
        pd.testing.assert_frame_equal(getattr(loaded, method)(), getattr(fit, method)())
    np.testing.assert_allclose(loaded.predict(data[:20])["upper"], fit.predict()["upper"][:20])


def test_the_kept_windows_give_each_time_the_prior_of_all_windows():
    sample = cx.Study(simulated()[0], **ROLES)._sample
    start, end, chances = all_windows(24, is_series=False)
    expected = chances @ ((start[:, None] < TIMES) & (end[:, None] >= TIMES))
    for j in range(3):
        own = [one for one in choose_windows(sample, [sample]) if one.exposure == j]
        found = sum(one.weight * ((one.start < TIMES) & (one.end >= TIMES)) for one in own)
        # A random sample of 30 would have a standard error of 0.09, and a systematic one has less.
        assert len(own) < len(chances) / 2 and np.abs(found - expected).max() < 0.18


def test_an_exposure_with_more_times_is_not_favoured():
    """Under a prior of negligible effects the data say nothing, so the draws are the prior's."""
    data = cx.simulate("windows", n=200, seed=2).assign(plain=np.arange(200) % 7)
    lags = {"x1": "x1_*", "x2": ["x2_1", "x2_2"]}
    study = cx.Study(data, outcome="y", exposures="plain", lags=lags)
    model = cx.AdaptiveSplines(slab_scale=1e-6)
    table = cx.fit(study, model=model, seed=1, progress=False).inclusion()
    assert table["prior"].nunique() == 1
    assert (abs(table["pip"] - table["prior"]) < 4 * table["mcse"]).all()


def test_windows_of_opposite_signs_are_two_and_a_finding_although_they_cancel():
    data = cx.simulate("windows", n=2000, seed=3)
    early, late = (data[columns("x3", *span)].mean(axis=1) for span in ((5, 12), (13, 20)))
    fit = fitted(data.assign(y=data["y"] - data["true_f"] + 0.5 * (early - late)))
    found = fit.windows()
    np.testing.assert_allclose(found[["start", "end"]], [[5, 12], [13, 20]], atol=2)
    assert np.sign(found["estimate"]).tolist() == [1, -1]
    assert fit.inclusion()["evidence"].tolist() == ["", "", "strong"]


@pytest.mark.parametrize(
    ("other", "words"), [("x2", "The interaction is of x1 at times"), ("x1", "Two of its windows")]
)
def test_a_window_interacts_with_another_exposures_or_with_its_own(other, words):
    data = cx.simulate("windows", n=2000, seed=4)
    first, second = (
        data[columns("x1", 3, 8)].mean(axis=1),
        data[columns(other, 17, 22)].mean(axis=1),
    )
    f = 0.3 * first + 0.3 * second + 0.5 * first * second
    fit = fitted(data.assign(y=data["y"] - data["true_f"] + f))
    assert words in str(fit)
    assert (fit.interaction_inclusion()["pip"][0] > 0.5) == (other == "x2")


def test_a_window_bends_and_differs_with_a_modifier():
    data = cx.simulate("windows", n=2000, seed=5).assign(sex=["F", "M"] * 1000)
    boys, bent = (data[columns(name, 9, 16)].mean(axis=1) for name in ("x1", "x3"))
    f = 0.6 * boys * (data["sex"] == "M") + 0.4 * bent**2
    fit = fitted(data.assign(y=data["y"] - data["true_f"] + f), modifiers="sex")
    assert fit.shapes()["shape"][2] == "U"
    assert (fit.modifier_inclusion()["pip"] > 0.5).tolist() == [True, False, False]
    table = fit.windows(modifier="sex").query("exposure == 'x1' and versus.isna()")
    slopes = table[["estimate", "sd"]].div(table["high"] - table["low"], axis=0)
    assert (abs(slopes["estimate"] - [0, 0.6]) < 4 * slopes["sd"]).all()


@pytest.mark.parametrize("seed", range(3))
def test_an_outcome_of_the_length_of_gestation_finds_no_window(seed):
    """The exposures rise through pregnancy, and the shorter rows' means vary more."""
    data, rng = cx.simulate("windows", n=5000, seed=seed), np.random.default_rng(seed)
    length = (25 - rng.geometric(0.3, len(data))).clip(12)
    for name in LAGS:
        data[columns(name)] = (data[columns(name)] + TIMES / 10).where(length[:, None] >= TIMES)
    fit = fitted(data.assign(y=data["y"] - data["true_f"] + length / 2))
    assert fit._posterior.sample.size == 5000
    assert fit.windows().empty and "windows that reach the ragged times are straight" in str(fit)


def test_times_that_differ_in_level_are_not_moved_to_one_value_which_no_one_has():
    rng = np.random.default_rng(8)
    values = [2, 8, 20] * np.exp(0.3 * rng.normal(size=(1000, 3)))
    data = pd.DataFrame(values, columns=["pb_visit1", "pb_visit2", "pb_visit3"])

    def f(first):
        return 1.5 * np.tanh((first - 2) / 0.6)

    data["y"] = f(values[:, 0]) + rng.normal(size=1000)
    fit = fitted(data, lags={"pb": "pb_*"}, covariates=())
    assert "The times of pb differ in level" in str(fit) and "window was visit 1 " in str(fit)
    first, whole = fit.lag_effects().iloc[0], fit.single_effects(others_at=0.5).iloc[0]
    ends = np.quantile(values[:, 0], [0.25, 0.75])
    assert abs(first["estimate"] - np.diff(f(ends))[0]) < 4 * first["sd"]
    scores = (whole[["low", "high"]].to_numpy(float) - values.mean()) / values.std(axis=0).mean()
    ends = values[:, 0].mean() + scores * values[:, 0].std()
    assert abs(whole["estimate"] - np.diff(f(ends))[0]) < 4 * whole["sd"]


@expecting(SHORT_CHAINS)
@pytest.mark.parametrize("count", [6, 9, 12])
def test_times_of_zeros_and_ones_are_fitted(count):
    rng = np.random.default_rng(count)
    data = pd.DataFrame(1.0 * (rng.random((500, count)) < 0.3), columns=columns("hot", 1, count))
    study = cx.Study(
        data.assign(y=data["hot_2"] + rng.normal(size=500)), outcome="y", lags={"hot": "hot_*"}
    )
    found = cx.fit(study, sampling=BRIEF, seed=1, progress=False).windows()
    assert found[["start", "end", "low", "high"]].values.tolist() == [[2, 2, 0, 1]]


def test_the_windows_of_an_exposure_that_is_forced_in_are_departures_from_all_times():
    model = cx.AdaptiveSplines(always=["x1", "x3"])
    fit = cx.fit(cx.Study(simulated()[0], **ROLES), model=model, seed=1, progress=False)
    np.testing.assert_allclose(fit.windows()[["start", "end"]], [[9, 16], [21, 24]], atol=1)


@expecting(SHORT_CHAINS)
def test_a_series_predicts_as_it_was_fitted_and_warns_of_rows_without_their_earlier_days():
    data = cx.simulate("additive", seed=1).assign(day=range(200))
    study = cx.Study(data, outcome="y", lags={"x5": 3, "c1": 4}, covariates="c1", date="day")
    fit = cx.fit(study, sampling=BRIEF, seed=1, progress=False)
    with pytest.warns(DataWarning, match="lack earlier days of x5 for 3 rows"):
        later = fit.predict(data[100:])
    np.testing.assert_allclose(later["estimate"][4:], fit.predict()["estimate"][104:])


def test_an_effect_whose_time_the_data_cannot_tell_is_said_to_be_one():
    rng = np.random.default_rng(6)
    level = rng.normal(size=(400, 1))
    data = pd.DataFrame(level + 0.05 * rng.normal(size=(400, 24)), columns=columns("x1"))
    data["y"] = 0.4 * level[:, 0] + rng.normal(size=400)
    fit = fitted(data, lags={"x1": "x1_*"}, covariates=())
    assert "The data show an effect but cannot say when" in str(fit)
    assert fit.windows()[["start", "end"]].values.tolist() in ([], [[1, 24]])


@expecting(SHORT_CHAINS)
def test_variants_subgroups_and_a_scan_take_lagged_exposures():
    data = cx.simulate("windows", seed=7).assign(half=[0, 1] * 500, y2=lambda own: -own["y"])
    study = cx.Study(data, **ROLES)
    variants = {"Early": {"lags": LAGS | {"x1": columns("x1", 1, 6)}}, "Crude": {"covariates": []}}
    compared = cx.compare(study, variants, "half", sampling=BRIEF, seed=1, progress=False)
    assert len(compared.fits["Early"].lag_effects()) == 6 + 24 + 24
    assert compared.effects().groupby("variant").size().tolist() == [4] * 5
    assert "with x1 at times 1 to 6" in compared._fitted.variants[1].description
    roles = {"lags": LAGS, "covariates": ["c1", "c2"], "sampling": BRIEF, "progress": False}
    table = cx.scan(data, outcomes=["y", "y2"], seed=1, **roles)
    assert table.query("selected")["exposure"].tolist() == ["x1", "x2"] * 2


def test_a_study_without_lags_says_so():
    with warnings.catch_warnings(action="ignore"):
        study = cx.Study(cx.simulate("additive", seed=1), outcome="y", exposures="x1")
        fit = cx.fit(study, sampling=BRIEF, seed=1, progress=False)
    with pytest.raises(cx.InputError, match="no lagged exposure"):
        fit.windows()


def test_chicagos_cumulative_effect_of_ozone_is_dlnms(shared):
    study = cx.Study(
        shared / "studies" / "chicagoNMMAPS.rda",
        outcome="death",
        family="count",
        lags={"o3": 5, "temp": 5},
        date="date",
        covariates="dow",
        smooth={"time": 98, "temp": 5},
    )
    with pytest.warns(DataWarning, match="degrees of freedom given in smooth seem too few"):
        fit = cx.fit(study, seed=1, progress=False)
    found = fit.contrast({"o3": 30}, {"o3": 20}, scale="link")
    assert abs(found["estimate"][0] - 0.0230) < 0.0045


def test_the_effect_of_particles_on_boys_birth_weight_is_that_of_least_squares(shared):
    covariates = ["MomPriorBMI", "MomAge", "race", "Hispanic", "EstMonthConcept", "EstYearConcept"]
    study = cx.Study(
        shared / "studies" / "sbd_bdlim.rda",
        outcome="bwgaz",
        lags={"pm25": "pm25_*"},
        covariates=covariates,
        categorical={"race": "white"},
        where="ChildSex==M",
    )
    model = cx.AdaptiveSplines(linear_covariates=True)
    fit = cx.fit(study, model=model, seed=1, progress=False)
    whole = fit.single_effects(others_at=0.5).iloc[0]
    assert abs(whole["estimate"] / (whole["high"] - whole["low"]) + 0.429) < 0.091
    np.testing.assert_allclose(fit.windows()[["start", "end"]], [[9, 21]], atol=2)
