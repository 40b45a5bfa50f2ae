"""Cumulative incidences, against the formula summed over every row and event time, and mgus2."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special
from statsmodels.duration.hazard_regression import PHReg

import coexposure as cx
from coexposure.estimands.incidence import _incidences
from coexposure.results import Fit
from tests.expected import ROWS_LOST, SHORT_CHAINS, expecting

pytestmark = [pytest.mark.slow, expecting(SHORT_CHAINS, ROWS_LOST)]

SHORT = cx.Sampling(chains=2, draws=500, max_draws=500, warmup=60, threads=1)
LINEAR = cx.AdaptiveSplines(1, max_df=1, always="*", linear_covariates=True)
HIGH, LOW, HORIZON = {"a": 1.0, "b": 0.5}, {"a": -1.0, "b": 0.0}, 5.0


@pytest.fixture(scope="module")
def rows():
    """The event comes early and the competing one late, and `b` acts only on the latter."""
    rng, n = np.random.default_rng(0), 3000
    a, b, age = rng.standard_normal((3, n))
    site = rng.choice(["north", "east"], n)
    first = 9 * (rng.exponential(size=n) * np.exp(-0.4 * a - 0.5 * age)) ** 1.4
    second = 5 * (rng.exponential(size=n) * np.exp(-0.6 * b - age - (site == "north"))) ** 0.4
    times = np.array([rng.uniform(2, 9, n), first, second])
    columns = {"a": a, "b": b, "age": age, "site": site}
    return pd.DataFrame(columns).assign(time=times.min(axis=0), cause=times.argmin(axis=0))


def fit_of(rows, model=LINEAR, strata="site", **keywords):
    family = cx.Survival("time", event=1, competing=2, strata=strata)
    roles = {"outcome": "cause", "exposures": ["a", "b"], "covariates": ["age"]} | keywords
    return cx.fit(cx.Study(rows, family=family, **roles), model=model, sampling=SHORT, seed=1)


@pytest.fixture(scope="module")
def fit(rows):
    return fit_of(rows)


@pytest.fixture(scope="module")
def reference(rows):
    """New rows' incidences, at statsmodels' slopes, with a step at every time of an event."""
    x = rows[["a", "b", "age"]]
    slopes = [
        PHReg(rows["time"], x, rows["cause"] == k, strata=rows["site"]).fit().params for k in (1, 2)
    ]

    def incidences(new, horizon=HORIZON):
        risks = np.zeros(len(new))
        for site, own in rows.sort_values("time").groupby("site"):
            inside, free = (new["site"] == site).to_numpy(), 1.0
            at_risk = [np.exp(own[x.columns] @ b)[::-1].cumsum()[::-1].to_numpy() for b in slopes]
            hazards = [np.exp(new.loc[inside, x.columns] @ b).to_numpy() for b in slopes]
            for k in np.flatnonzero((own["cause"] > 0) & (own["time"] <= horizon)):
                cause = own["cause"].iloc[k] - 1
                leaving = free * -np.expm1(-hazards[cause] / at_risk[cause][k])
                risks[inside] += leaving * (cause == 0)
                free = free - leaving
        return risks

    return incidences


def near(row, expected):
    """Within a quarter of a standard error, of which the Monte Carlo error is about a twentieth."""
    return row["estimate"].item() == pytest.approx(expected, abs=row["sd"].item() / 4)


def test_a_contrast_is_the_difference_of_mean_incidences(fit, rows, reference):
    high, low = (reference(rows.assign(**side)).mean() for side in (HIGH, LOW))
    assert near(fit.contrast(HIGH, LOW, horizon=HORIZON), high - low)
    assert near(fit.contrast(HIGH, LOW, horizon=HORIZON, scale="risk ratio"), high / low)


def test_an_exposure_lowers_the_incidence_by_raising_only_the_competing_hazard(
    fit, rows, reference
):
    move = {"b": 1.0}, {"b": -1.0}
    own, other = (one.contrast(*move).iloc[0] for one in (fit, fit.competing))
    assert abs(own["estimate"] - 1) < 4 * own["sd"] and other["lower"] > 2.5
    found = fit.contrast(*move, horizon=HORIZON)
    expected = np.mean(reference(rows.assign(b=1.0)) - reference(rows.assign(b=-1.0)))
    # Without the competing hazard the difference would follow the event's own, which is upwards.
    assert expected < -found["sd"].item() and near(found, expected)
    assert fit.contrast(*move, horizon=HORIZON, scale="hazard_ratio")[
        "estimate"
    ].item() == pytest.approx(own["estimate"])


def test_each_rows_prediction_is_its_own_incidence(fit, rows, reference):
    table = fit.predict(rows.head(200), horizon=HORIZON)
    assert (abs(table["estimate"] - reference(rows.head(200))) < table["sd"] / 2).all()


def test_an_intervention_changes_each_rows_own_exposures(fit, rows, reference):
    change = reference(rows.assign(b=rows["b"].clip(upper=0))).mean() - reference(rows).mean()
    assert near(fit.intervention({"b": "<=0"}, horizon=HORIZON), change)


def test_a_covariate_moves_both_hazards(fit, rows, reference):
    held = rows.assign(a=rows["a"].median(), b=rows["b"].median())
    change = reference(held.assign(age=held["age"] + 1)).mean() - reference(held).mean()
    assert near(fit.covariate_effects(horizon=HORIZON), change)


def test_the_curves_are_incidences_with_their_numbers_at_risk(fit, rows, reference):
    table = fit.survival_curves(horizon=HORIZON)
    assert set(table["scale"]) == {"cumulative_incidence"}
    for time in (1.0, HORIZON):
        row = table.query("time == @time and quantile == 0.75")
        upper = rows.assign(**rows[["a", "b"]].quantile(0.75))
        assert near(row, reference(upper, time).mean())
        assert row["at_risk"].item() == (rows["time"] >= time).sum()


def test_cells_of_rows_average_as_the_rows_do_with_a_modifier(rows):
    rng = np.random.default_rng(1)
    rows = rows.assign(time=rows["time"] * np.exp(-0.3 * rows["a"] * (rows["site"] == "north")))
    fit = fit_of(
        rows.assign(noise=rng.normal(size=len(rows))),
        cx.AdaptiveSplines(),
        None,
        modifiers="site",
        covariates=["age", "noise"],
    )
    rows = rows.assign(noise=fit._posterior.sample.c[:, 1])
    table = fit.contrast(HIGH, LOW, horizon=HORIZON, debiased=False)
    for level, changes in (
        (table["modifier"].isna(), {}),
        ((table["modifier_level"] == "north") & table["versus"].isna(), {"site": "north"}),
    ):
        high, low = (
            fit.predict(rows.assign(**side, **changes), horizon=HORIZON)["estimate"].mean()
            for side in (HIGH, LOW)
        )
        assert table.loc[level, "estimate"].item() == pytest.approx(high - low, rel=0.01)


@pytest.mark.parametrize("sd", [0.6, 1.2])
def test_random_intercepts_are_integrated_out_of_both_hazards(sd):
    z = special.ndtri((np.arange(400) + 0.5) / 400)
    own, other = 0.2 * np.exp(sd * z)[:, None], 0.7 * np.exp(sd * z)
    expected = np.mean(own / (own + other) * -np.expm1(-own - other))
    etas, sds = [np.zeros((1, 1))] * 2, [np.array([sd])] * 2
    found = _incidences(etas, sds, np.array([0.2, 0.7]).reshape(1, 1, 2, 1), np.zeros(1, int))
    assert found.item() == pytest.approx(expected, rel=0.005)


def test_the_causes_have_independent_draws_and_are_saved_together(fit, tmp_path):
    draws = [
        one.mixture_draws(pd.DataFrame([HIGH]), debiased=True)[:, 0] for one in (fit, fit.competing)
    ]
    assert abs(np.corrcoef(draws)[0, 1]) < 4 / np.sqrt(len(draws[0]))
    fit.save(tmp_path / "fit.nc")
    again = cx.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(*(one.contrast(HIGH, LOW, horizon=3) for one in (fit, again)))
    Fit(replace(fit._posterior, competing=None)).save(tmp_path / "half.nc")
    with pytest.raises(cx.InputError, match="the competing events"):
        cx.load(tmp_path / "half.nc")


@expecting("adjusts for the covariates only as given")
def test_a_survey_of_copies_has_the_intervals_of_the_original(rows):
    """Each sampling unit is one person three times, whom both causes' fits share."""
    some = rows.head(900).assign(unit=range(900))
    plain = fit_of(some, strata=None)
    copies = fit_of(pd.concat([some] * 3), strata=None, survey=cx.Survey(psu="unit"))
    found, expected = (
        one.contrast(HIGH, LOW, horizon=HORIZON)["sd"].item() for one in (copies, plain)
    )
    assert found == pytest.approx(expected, rel=0.15)


@expecting("The assumption of|values far")
def test_mgus2_has_the_slopes_of_coxph_and_the_risks_of_aalen_and_johansen(shared):
    data = cx.read_table(shared / "studies" / "cancer.rda", sheet="mgus2")
    family = cx.Survival("ptime", competing="death", unit="months")
    roles = {"outcome": "pstat", "exposures": ["mspike", "hgb", "creat"], "log": "creat"}
    study = cx.Study(data, **roles, covariates=["age", "sex"], family=family)
    assert study.describe()["follow_up"].loc[0, ["n", "events", "competing_events"]].tolist() == [
        1338,
        112,
        838,
    ]
    fit = cx.fit(study, seed=1)
    for horizon, risk in ((120, 0.064), (240, 0.101)):
        assert fit.predict(horizon=horizon)["estimate"].mean() == pytest.approx(risk, abs=0.01)
    table = cx.fit(study, model=LINEAR, seed=1).single_effects(others_at=0.5, scale="link")
    widths = (table["high"] - table["low"]).where(
        table["exposure"] != "creat", np.log(table["high"] / table["low"])
    )
    errors = (table["estimate"] / widths - [0.917, -0.130, -0.292]) / [0.165, 0.055, 0.332]
    assert (errors.abs() < 0.3).all()
