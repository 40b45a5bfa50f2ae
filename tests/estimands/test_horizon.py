"""Risks by a time, against statsmodels' Breslow estimate, sums row by row, and known truths."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from statsmodels.duration.hazard_regression import PHReg

import coexposure as cx
from coexposure.designs.survey import SurveyDesign
from coexposure.families.baselines import Baselines
from coexposure.results import Fit
from tests.expected import SHORT_CHAINS, expecting

pytestmark = [
    pytest.mark.slow,
    expecting(SHORT_CHAINS, "With late entry", "ignore competing events", "several values"),
]

SHORT = cx.Sampling(chains=2, draws=300, max_draws=300, warmup=60, threads=1)
LINEAR = cx.AdaptiveSplines(1, max_df=1, always="*")
HIGH, LOW = {"a": 1.0, "b": 0.0}, {"a": -1.0, "b": 0.0}


@pytest.fixture(scope="module")
def rows():
    rng = np.random.default_rng(0)
    n = 900
    a, b, age = rng.standard_normal((3, n))
    site, entry = rng.choice(["north", "east"], n), rng.uniform(0, 1, n) * (np.arange(n) % 2)
    time = entry + rng.exponential(6 * np.exp(-0.4 * a - 0.6 * age - (site == "north")))
    end = entry + rng.uniform(2, 6, n)
    cause = (time < end) * rng.choice([1, 2], n, p=[0.9, 0.1])
    columns = {"a": a, "b": b, "age": age, "site": site, "entry": entry}
    return pd.DataFrame(columns).assign(time=np.minimum(time, end), cause=cause)


@pytest.fixture(scope="module")
def fit(rows):
    family = cx.Survival("time", event=1, entry="entry", strata="site")
    study = cx.Study(rows, outcome="cause", exposures=["a", "b"], covariates=["age"], family=family)
    return cx.fit(study, model=LINEAR, sampling=SHORT, seed=1)


@pytest.fixture(scope="module")
def reference(rows):
    """The risks of new rows by a time, at statsmodels' slopes and Breslow's sum written out."""
    x, event = rows[["a", "b", "age"]], rows["cause"] == 1
    model = PHReg(rows["time"], x, event, entry=rows["entry"], strata=rows["site"])
    slopes = model.fit().params
    hazards = np.exp(x @ slopes)

    def risks(new, horizon):
        baseline = dict.fromkeys(rows["site"], 0.0)
        for time, site in rows.loc[event & (rows["time"] <= horizon), ["time", "site"]].values:
            at_risk = (rows["site"] == site) & (rows["entry"] < time) & (rows["time"] >= time)
            baseline[site] += 1 / hazards[at_risk].sum()
        return -np.expm1(-new["site"].map(baseline) * np.exp(new[x.columns] @ slopes)).to_numpy()

    return risks


def test_predicted_risks_are_breslows_in_each_stratum(fit, rows, reference):
    new = rows.sort_values("site", ascending=False).iloc[::50]
    found = fit.predict(new, horizon=3)
    assert (abs(found["estimate"] - reference(new, 3)) < 0.25 * found["sd"]).all()
    own = fit.predict(horizon=3).iloc[new.index]
    np.testing.assert_allclose(own["estimate"], found["estimate"])


def test_effects_by_a_horizon_compare_the_means_of_the_rows_risks(fit, rows):
    high, low = (fit.predict(rows.assign(**at), horizon=3)["estimate"].mean() for at in (HIGH, LOW))
    found = fit.contrast(HIGH, LOW, horizon=3, debiased=False).iloc[0]
    assert (found["scale"], found["estimate"]) == (
        "risk_difference",
        pytest.approx(high - low, 1e-3),
    )
    policy = fit.intervention(HIGH, horizon=3, debiased=False).iloc[0]
    assert policy["estimate"] == pytest.approx(high - fit.predict(horizon=3)["estimate"].mean())


def test_the_curves_are_the_rows_mean_survival_at_the_quartiles(fit, rows, reference):
    curves = fit.survival_curves(horizon=3).set_index(["quantile", "time"])
    for quantile, time in [(0.25, 1.0), (0.75, 3.0)]:
        at, found = rows[["a", "b"]].quantile(quantile), curves.loc[quantile, time]
        expected = 1 - reference(rows.assign(**at), time).mean()
        assert found["estimate"] == pytest.approx(expected, abs=0.25 * found["sd"])


def test_without_a_horizon_rows_stand_against_the_studys_average(fit):
    assert fit.predict()["scale"][0] == "hazard_ratio"
    assert fit.predict(scale="link")["estimate"].mean() == pytest.approx(0, abs=1e-10)
    assert "intercept" not in {*fit.diagnostics()["quantity"], *fit.to_datatree()["posterior"]}


def test_risks_of_one_cause_say_that_they_ignore_the_others(fit):
    with pytest.warns(cx.errors.CoexposureWarning, match="ignore competing events"):
        fit.overall_effects(horizon=3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scale": "risk_ratio"}, "A risk needs a time: give horizon"),
        ({"horizon": 40}, "outside the follow-up, since time runs from 0 to .* where site is"),
        ({"horizon": -1}, "outside the follow-up"),
        ({"horizon": 0}, "Nobody had the event by the horizon 0"),
        ({"horizon": [1, 2]}, "horizon must be one time"),
    ],
)
def test_a_horizon_that_the_data_cannot_answer_is_refused(fit, options, message):
    with pytest.raises(cx.InputError, match=message):
        fit.overall_effects(**options)


def drawn(y, sd, clusters, draws):
    rng, times = np.random.default_rng(0), np.array([1.0])
    blocks = [(np.zeros((draws, len(y))), np.full(draws, sd))]
    return next(Baselines(y).drawn(blocks, np.ones(len(y)), clusters, times, rng))[0].ravel()


def outcome(times):
    return np.column_stack([times < 2, times.clip(max=2), -np.ones(len(times)), 0 * times])


def test_the_baseline_has_nelson_and_aalens_mean_and_variance():
    times = np.random.default_rng(1).exponential(size=60)
    at_risk = 60 - np.arange((times <= 1).sum())
    hazards, sd = np.exp(drawn(outcome(times), 0, None, 4000)), np.sqrt(np.sum(at_risk**-2.0))
    assert hazards.mean() == pytest.approx(np.sum(1 / at_risk), abs=4 * sd / 4000**0.5)
    assert hazards.std() == pytest.approx(sd, rel=4 / 8000**0.5)


def test_with_frailties_the_baseline_is_that_of_a_cluster_without_one():
    rng, clusters = np.random.default_rng(2), np.arange(3000) // 3
    times = rng.exponential(np.exp(-1.2 * rng.standard_normal(1000))[clusters])
    logs = drawn(outcome(times / 3), 1.2, clusters, 60)
    assert logs.mean() == pytest.approx(np.log(3), abs=3 * logs.std())
    assert np.log(-np.log(np.mean(times > 3))) < np.log(3) - 6 * logs.std()


@expecting("groups that share their", "only as given")
def test_a_design_of_copied_rows_widens_a_risk_as_copying_should(rows):
    """Four copies of each row make one sampling unit, so the variance is four times the model's."""
    copies = rows.iloc[np.arange(1200) // 4]
    family = cx.Survival("time", event=1)
    study = cx.Study(copies, outcome="cause", exposures=["a"], covariates=["age"], family=family)
    as_given = replace(LINEAR, linear_covariates=True, independent_rows=True)
    plain = cx.fit(study, model=as_given, sampling=SHORT, seed=1)
    design = SurveyDesign(None, None, "u", np.ones(1200), np.arange(1200) // 4, np.zeros(300, int))
    sample = replace(plain._posterior.sample, weighting=design)
    surveyed = Fit(replace(plain._posterior, sample=sample))
    new = pd.DataFrame({"a": [0.0], "age": [0.0]})
    wide, narrow = (one.predict(new, horizon=2).iloc[0] for one in (surveyed, plain))
    assert wide["sd"] / narrow["sd"] == pytest.approx(2, rel=0.15)
