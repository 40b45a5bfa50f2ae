"""Efron's ties, and studies with too few events."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.duration.hazard_regression import PHReg

import coexposure as cx
from coexposure.errors import DataWarning
from coexposure.families import SurvivalFamily
from coexposure.families.parts.likelihood import Evaluation
from tests.expected import SHORT_CHAINS, expecting
from tests.families import likelihoods

pytestmark = [pytest.mark.slow, expecting(SHORT_CHAINS)]


def cohort(rows=600, seed=0):
    """Lead's hazard ratio is 2 a unit, and follow-up ends at 8."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.normal(size=(rows, 2)), columns=["lead", "zinc"])
    times = rng.exponential(8 / 2 ** frame["lead"])
    return frame.assign(dead=1 * (times < 8), years=times.clip(max=8), site="A", job="office")


def study(frame, exposures=("lead", "zinc"), **survival):
    family = cx.Survival("years", **survival)
    return cx.Study(frame, outcome="dead", exposures=exposures, family=family)


def test_many_tied_people_have_the_likelihood_of_their_own_rows():
    rng = np.random.default_rng(0)
    y = np.column_stack([rng.random(20) < 0.7, rng.integers(1, 4, 20), -np.ones(20), np.zeros(20)])
    eta, people = rng.normal(size=20), rng.integers(1, 200, 20)
    family, table = SurvivalFamily(ties="efron").reader.with_frequencies(y, people)
    each = np.repeat(np.arange(20), people)
    exact = likelihoods.efron(y[each], eta[None, each], np.ones(len(each)))[0]
    at = Evaluation(table, eta, {}, 1.0 * people)
    assert family.likelihood.log_likelihood(at) == pytest.approx(exact, abs=1e-7)
    function, numbers, places, lines = family.likelihood.compiled(table, 1.0 * people)
    found = function(eta, None, numbers, places, np.zeros((lines, 20)))
    assert found == pytest.approx(exact, abs=1e-7)


@pytest.mark.parametrize(
    ("ties", "exact"), [("breslow", likelihoods.cox), ("efron", likelihoods.efron)]
)
def test_events_less_those_expected_are_the_scores_of_the_partial_likelihood(ties, exact):
    """The rows have weights, tied times, late entry and two strata."""
    rng, rows = np.random.default_rng(1), 40
    exits, entries = rng.integers(2, 7, rows), rng.choice([-1, 1], rows)
    y = np.column_stack([rng.random(rows) < 0.6, exits, entries, np.arange(rows) % 2]).astype(float)
    eta, weights, nudges = rng.normal(size=rows), rng.uniform(0.5, 2, rows), 1e-5 * np.eye(rows)
    expected, events, shapes = SurvivalFamily(ties=ties).likelihood.compiled_poisson(y, weights)
    work = np.zeros((expected.work, rows))
    expected.function(eta, shapes, expected.numbers, expected.places, work)
    scores = (exact(y, eta + nudges, weights) - exact(y, eta - nudges, weights)) / 2e-5
    np.testing.assert_allclose(events - work[0], scores, atol=1e-7)


def test_a_fit_of_whole_years_has_efrons_slope_and_breslows_only_on_request():
    frame = cohort(3000).eval("years = years // 2 + 1")
    with pytest.warns(DataWarning, match=r'is coarse.*ties="efron"'):
        studies = {"breslow": study(frame, ties="breslow")}
    studies["efron"], slopes = study(frame), {}
    for ties, one in studies.items():
        peer = PHReg(frame["years"], frame[["lead", "zinc"]], frame["dead"], ties=ties).fit()
        linear = one.regressions()["linear"].query("model == 'together'")
        np.testing.assert_allclose(linear[["estimate", "se"]].T, [peer.params, peer.bse], 1e-6)
        fit = cx.fit(one, model=cx.AdaptiveSplines(max_df=1), seed=1, progress=False)
        slopes[ties] = fit.contrast({"lead": 1}, {"lead": -1}, scale="link")["estimate"][0] / 2
        assert abs(slopes[ties] - peer.params[0]) < peer.bse[0] / 2
        assert (
            f"{ties.capitalize()}'s partial likelihood" in fit._posterior.sample.family.words.model
        )
    assert abs(slopes["efron"] - np.log(2)) < 3 * peer.bse[0] < slopes["efron"] - slopes["breslow"]


def test_a_stratum_without_events_is_named_and_has_no_risk_to_predict():
    frame = cohort()
    frame.loc[frame.query("dead == 0").index[:40], "site"] = "B"
    with pytest.warns(DataWarning, match="Nobody had the event where site is 'B'"):
        fit = cx.fit(study(frame, strata="site"), seed=1, progress=False)
    with pytest.warns(DataWarning, match="No risk is given for the 40 rows where site is 'B'"):
        risks = fit.predict(horizon=5)
    assert (risks["estimate"].isna() == (frame["site"] == "B")).all()
    assert risks["lower"].min() > 0.01


def test_one_tiny_stratum_leaves_the_curves_and_the_horizons_as_they_were():
    frame = cohort()
    frame.loc[frame.nsmallest(3, "years").index, "site"] = "B"
    with_it, without = (
        cx.fit(one, seed=1, progress=False) for one in (study(frame, strata="site"), study(frame))
    )
    ours, theirs = with_it.survival_curves(), without.survival_curves()
    pd.testing.assert_frame_equal(ours[["quantile", "time"]], theirs[["quantile", "time"]])
    assert (ours["estimate"] - theirs["estimate"]).abs().max() < 3 / 600 + 0.005
    assert with_it.overall_effects(horizon=6)["estimate"].notna().all()
    assert "The rows where site is 'B' are very few" in " ".join(with_it._posterior.sample.notes)


@pytest.mark.parametrize("family", [cx.Survival("years"), "binary", "count"])
@pytest.mark.parametrize("level", ["mine", "yard"])
def test_a_level_of_an_exposure_without_events_is_named_until_it_is_left_out(family, level):
    frame = cohort()
    frame.loc[::3, "job"] = "shop"
    frame.loc[frame.query("dead == 0").index[:15], "job"] = level
    roles = {"outcome": "dead", "exposures": ["lead", "job"], "family": family}
    with pytest.warns(DataWarning, match=f"exposure job is '{level}', there is no event.* prior"):
        cx.Study(frame, **roles)
    assert not cx.Study(frame, **roles, where=f"job!={level}")._sample.warnings


@pytest.mark.parametrize("sign", [1, -1])
def test_times_that_one_exposure_orders_perfectly_get_a_warning(sign):
    frame = cohort(200).assign(years=lambda f: np.exp(sign * f["lead"]), entry=0.01)
    with pytest.warns(DataWarning, match="exposure lead separates the outcome"):
        study(frame, entry="entry")
    first, second = frame.query("dead == 1").nsmallest(2, "years").index
    frame.loc[[first, second], "lead"] = frame.loc[[second, first], "lead"].to_numpy()
    assert not study(frame)._sample.warnings


def test_times_that_two_order_together_get_one_from_the_fit():
    frame = cohort(200).assign(years=lambda f: np.exp(f["lead"] + f["zinc"]))
    sampling = cx.Sampling(chains=2, draws=100, max_draws=100)
    with pytest.warns(DataWarning, match="predict dead almost perfectly"):
        cx.fit(study(frame), sampling=sampling, seed=1, progress=False)


def test_a_new_outcome_by_a_horizon_is_the_event_or_not():
    new = cx.fit(study(cohort()), seed=1, progress=False).predict(horizon=5, predictive=True)
    np.testing.assert_allclose(new["sd"] ** 2, new["estimate"] * (1 - new["estimate"]))
    assert new[["lower", "upper"]].stack().isin([0, 1]).all()
