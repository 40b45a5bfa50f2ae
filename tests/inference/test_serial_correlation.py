"""The warnings of a time series: when they come, that their remedies work, and their silence."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import signal

import coexposure as cx
from coexposure.inference.serial_correlation import _correlation, _season_within_strata, _series_of
from tests.expected import ROWS_LOST, SHORT_CHAINS, expecting

pytestmark = [pytest.mark.slow, expecting(SHORT_CHAINS)]

SHORT = cx.Sampling(chains=1, draws=100, warmup=100, max_draws=100)
DAYS = np.arange(730)


def series(rng, **columns):
    dates = pd.date_range("2001-01-01", periods=len(DAYS))
    noise = {name: rng.normal(size=len(DAYS)) for name in "xy"}
    return pd.DataFrame({"date": dates, "day": DAYS, **noise, **columns})


def study_of(data, **keywords):
    return cx.Study(data, outcome="y", exposures="x", **keywords)


def said(data, words="correlated in time", **keywords):
    fit = cx.fit(study_of(data, **keywords), sampling=SHORT, seed=1)
    return next((line for line in str(fit).splitlines() if words in line), "")


def autoregressive(rng, rho):
    return signal.lfilter([1], [1, -rho], rng.normal(size=len(DAYS)))


@expecting("seem too few")
def test_too_stiff_a_spline_is_warned_of_and_the_degrees_of_freedom_advised_are_enough():
    data = series(np.random.default_rng(0))
    data["y"] += np.sin(DAYS / 10)
    with pytest.warns(cx.errors.DataWarning, match="correlated in time"):
        warning = said(data, smooth={"date": 4})
    advised = int(re.search(r"--smooth date=(\d+)", warning)[1])
    assert not said(data, smooth={"date": advised})


@expecting(ROWS_LOST, "correlated in time")
def test_short_lived_correlation_is_warned_of_and_the_previous_outcome_removes_it():
    rng = np.random.default_rng(1)
    data = series(rng, y=autoregressive(rng, 0.5))
    assert "previous time's outcome" in said(data, smooth="day")
    assert not said(data.assign(before=data.y.shift()), smooth="day", covariates="before")


@expecting("still follows a smooth curve")
def test_a_season_within_strata_is_warned_of_and_a_smooth_date_removes_it():
    rng, season = np.random.default_rng(2), np.cos(2 * np.pi * DAYS / 365)
    data = series(rng, y=rng.poisson(150 * np.exp(0.3 * season)))
    data["x"] += 5 * season
    parts = ["year", "month", "weekday"]
    keywords = {"derive": {p: f"{p}(date)" for p in parts}, "family": cx.Count(strata=parts)}
    assert "name the date in smooth" in said(data, "Within the strata", **keywords)
    assert not said(data, "Within the strata", smooth="date", **keywords)


def test_a_strong_effect_does_not_pass_for_a_season():
    rng, alarms = np.random.default_rng(6), 0
    for _ in range(10):
        data = series(rng, stratum=DAYS // 28 * 7 + DAYS % 7)
        data["y"] = rng.poisson(np.exp(eta := 3 + 0.4 * data.x.to_numpy()))
        sample = study_of(data, family=cx.Count(strata="stratum"))._sample
        alarms += len(_season_within_strata(sample, eta[sample.rows - 1]))
    assert alarms <= 1


@pytest.mark.parametrize("strata", [DAYS // 4, DAYS // 28 * 7 + DAYS % 7])
def test_within_strata_false_alarms_are_rare_and_a_real_correlation_still_shows(strata):
    rng = np.random.default_rng(3)
    data = series(rng, y=rng.poisson(20, len(DAYS)), stratum=strata)
    sample = study_of(data, family=cx.Count(strata="stratum"))._sample

    def alarms(rho):
        noise = (autoregressive(rng, rho)[sample.rows - 1] for _ in range(20))
        return sum(len(_correlation(sample, next(_series_of(sample)), one)) for one in noise)

    assert alarms(0) == 0
    assert alarms(0.5) == 20


@expecting("their spread is poorly known")
def test_several_series_are_found_by_their_cluster_or_category_in_any_order_of_rows():
    rng = np.random.default_rng(4)
    data = pd.concat([series(rng, city=name) for name in "abc"]).sample(frac=1, random_state=0)
    for keywords in ({"cluster": "city"}, {"covariates": "city"}):
        found = next(_series_of(study_of(data, smooth="date", **keywords)._sample))
        earlier, later = (data.iloc[found.rows[places]] for places in found.pairs)
        assert len(earlier) == 3 * (len(DAYS) - 1)
        assert (later.day.to_numpy() - earlier.day.to_numpy() == 1).all()
        assert (later.city.to_numpy() == earlier.city.to_numpy()).all()


@pytest.mark.parametrize("decimals", [0, 1, 8])
@pytest.mark.parametrize("rows", [60, 730])
def test_individuals_of_different_ages_are_no_series(rows, decimals):
    rng = np.random.default_rng(5)
    data = series(rng, age=rng.uniform(20, 80, len(DAYS)).round(decimals), id=DAYS // 5)[:rows]
    visits = data.assign(age=data.age.groupby(data.id).transform("first") + data.day % 5)
    for one, keywords in ((data, {}), (visits, {"cluster": "id"})):
        assert not list(_series_of(study_of(one, smooth="age", **keywords)._sample))
