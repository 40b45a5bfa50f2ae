"""Interventions, against means taken row by row and against a survey's closed form."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import coexposure as cx
from benchmarks import policies
from benchmarks.real_exposures import rows_of
from benchmarks.small_effects import Job
from coexposure.estimands import Estimator, Options, population
from coexposure.study.new_rows import encode_covariates
from coexposure.summaries.effects.intervention import PREVENTED
from tests.expected import SHORT_CHAINS, expecting

pytestmark = [pytest.mark.slow, expecting(SHORT_CHAINS)]

POLICY = {"a": "<=1.5", "c": ">= −1"}
COLUMNS = ["lower", "upper"]
LINEAR = cx.AdaptiveSplines(max_order=1, max_df=1, always="*")


def after(people):
    return people.assign(a=people["a"].clip(upper=1.5), c=people["c"].clip(lower=-1))


def means(fit, rows, kind):
    """Draws of the mean over rows of η, of the risk or of the expected count."""
    draws = Estimator(fit._posterior, Options(debiased=True)).predictor.draws
    eta = draws.covariate_effects @ encode_covariates(fit._posterior.sample, rows).T
    eta += draws.intercept[:, None] + fit.mixture_draws(rows, debiased=True)
    variance = draws.cluster_sd[:, None] ** 2
    if kind == "risk":
        return special.ndtr(eta / np.sqrt(1 + variance)).mean(axis=1)
    if kind == "count":
        return np.exp(eta + rows["time"].to_numpy() + variance / 2).mean(axis=1)
    return eta.mean(axis=1)


def interval(draws):
    return np.quantile(draws, [0.025, 0.975])


@pytest.mark.parametrize(
    ("outcome", "scale", "kind", "compare"),
    [
        ("y", None, "eta", lambda new, old: new - old),
        ("ill", "link", "eta", lambda new, old: new - old),
        ("ill", None, "risk", lambda new, old: new - old),
        ("ill", "risk_ratio", "risk", lambda new, old: new / old),
        ("ill", "odds_ratio", "risk", lambda new, old: new * (1 - old) / old / (1 - new)),
        ("visits", None, "count", lambda new, old: new / old),
        ("visits", "percent", "count", lambda new, old: 100 * (new / old - 1)),
    ],
)
def test_it_compares_means_over_the_rows_own_exposures(
    fit_of, people, outcome, scale, kind, compare
):
    fit = fit_of(outcome)
    table = fit.intervention(POLICY, scale=scale)
    men = table[(table["modifier_level"] == "m") & table["versus"].isna()]
    for found, rows in ((table, people), (men, people.assign(sex="m"))):
        new, old = means(fit, after(rows), kind), means(fit, rows, kind)
        np.testing.assert_allclose(
            found[COLUMNS].iloc[0].astype(float), interval(compare(new, old))
        )
        if kind != "eta":
            prevented = found[list(PREVENTED)].iloc[0].astype(float)
            np.testing.assert_allclose(prevented, np.quantile(1 - new / old, [0.5, 0.025, 0.975]))
    assert ("share_prevented" in table) == (outcome != "y")
    assert table["share_changed"][0] == pytest.approx(((people.a > 1.5) | (people.c < -1)).mean())


def test_a_cut_is_of_the_concentration_and_a_number_sets_it(fit_of, people):
    fit = fit_of("y")
    table = fit.intervention({"[ab]": "-20%", "d": 0.5}, modifier="sex")
    rows = people.assign(a=0.8 * people["a"], b=0.8 * people["b"], d=0.5)
    f, m = (
        means(fit, rows.assign(sex=s), "eta") - means(fit, people.assign(sex=s), "eta")
        for s in "fm"
    )
    np.testing.assert_allclose(table[COLUMNS], [interval(f), interval(m), interval(m - f)])


def test_a_few_rows_stand_for_a_large_study_to_a_tenth_of_a_deviation(fit_of, monkeypatch):
    whole = fit_of("ill").intervention(POLICY, modifier=False).iloc[0]
    errors = []
    for count in range(91, 101):  # Each count takes another sample of the rows.
        monkeypatch.setattr(population, "_MOST_ROWS", count)
        part = fit_of("ill").intervention(POLICY, modifier=False).iloc[0]
        assert 0 < abs(part["estimate"] - whole["estimate"]) < 0.1 * whole["sd"]
        errors.append(part["sd"] / whole["sd"] - 1)
    # One sample's error is about 0.05, with a long upper tail, so all ten are judged together.
    assert np.sqrt(np.mean(np.square(errors))) < 0.1


def test_it_says_how_many_rows_change_and_how_many_leave_the_data(fit_of, people):
    def shares(changes):
        row = fit_of("ill").intervention(changes, modifier=False).iloc[0]
        return row["estimate"], row["share_changed"], row["share_extrapolated"]

    assert shares({"a": "<=1e6"}) == (0, 0, 0)
    assert shares({"a": 1e6})[1:] == pytest.approx((1, 1))
    assert shares({"a": "-5%"})[2] < 0.03
    assert shares({"a": "-95%"})[2] >= (people["a"] / 20 < people["a"].min()).mean() > 0.3


def test_a_survey_adds_the_variance_of_its_own_mix_of_exposures(short_fit):
    """By the delta method for a slope times a mean, both estimated from the design."""
    rng = np.random.default_rng(2)
    unit, weight = np.arange(800) % 40, rng.uniform(0.5, 2, 800)
    a = rng.standard_normal(40)[unit] + rng.standard_normal(800)
    y = 0.2 * a + rng.standard_normal(800)
    rows = pd.DataFrame({"a": a, "y": y, "w": weight, "unit": unit})
    study = cx.Study(rows, outcome="y", exposures="a", survey=cx.Survey("w", psu="unit"))
    fit = short_fit(study, LINEAR, draws=300)
    slope, found = fit.contrast({"a": 1}, {"a": 0}).iloc[0], fit.intervention({"a": "<=0"}).iloc[0]
    change = -a.clip(0)
    mean = np.average(change, weights=weight)
    variance = 40 * np.bincount(unit, weight * (change - mean) / weight.sum()).var(ddof=1)
    parts = (mean * slope["sd"]) ** 2, slope["estimate"] ** 2 * variance
    assert min(parts) > 0.2 * sum(parts)
    assert found["estimate"] == pytest.approx(mean * slope["estimate"])
    assert found["sd"] == pytest.approx(np.sqrt(sum(parts)), rel=0.002)
    assert found["share_changed"] == pytest.approx(np.average(a > 0, weights=weight))
    assert found["df"] == 39


def test_a_cap_above_the_limit_leaves_censored_values_alone(people, short_fit):
    rows = people.assign(a=people["a"].where(people["a"] >= 0.5, 0))
    limits = cx.Detection(limits={"a": 0.5})
    fit = short_fit(cx.Study(rows, outcome="y", exposures="a", log="a", detection=limits), draws=20)
    above, below = (fit.intervention({"a": cap}).iloc[0] for cap in ("<=0.5", "<=0.3"))
    assert above["share_changed"] == pytest.approx((rows["a"] > 0.5).mean())
    assert below["share_changed"] > above["share_changed"]
    assert below["below_limit"] and not above["below_limit"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({}, "maps exposures"),
        ("a=-20%", "maps exposures"),
        ({"a": "20%"}, "Cannot read '20%'"),
        ({"a": "-0.5"}, "Cannot read '-0.5'"),
        ({"a": "<=inf"}, "Cannot read"),
        ({"a": None}, "Cannot read None"),
        ({"a": "-120%"}, "more than 100%"),
        ({"a": "-100%"}, "log scale, so it must be above 0"),
        ({"c": "-20%"}, "c has negative values"),
        ({"a": "-20%", "[ab]": "<=1"}, "a is changed twice"),
        ({"sex": 1}, "sex is a modifier"),
    ],
)
def test_a_bad_policy_is_refused_with_its_remedy(fit_of, changes, message):
    with pytest.raises(cx.InputError, match=message):
        fit_of("y").intervention(changes)


@pytest.mark.usefixtures("shared")
def test_contributions_and_interventions_cover_small_effects_on_real_exposures():
    sampling = cx.Sampling(chains=2, draws=100, warmup=60, max_draws=100, threads=1)
    kinds = ("one", "three", "mixed signs", "curved sum")
    jobs = [Job("continuous", "wells", kind, 0.03, k) for kind in kinds for k in range(8)]
    scores = pd.DataFrame(policies.score(job, sampling=sampling) for job in jobs)
    cuts = ["all cut by 30%", "all capped", "one cut by 30%", "one capped"]
    for by_study in (scores["real contributions"], scores[cuts].mean(axis=1)):
        assert by_study.mean() > 0.9 - 2 * by_study.sem()
    # Debiasing frees a line and two bends of each exposure, as a cubic regression does.
    rows = rows_of("wells")
    x = rows.beyond_covariates(np.hstack([rows.x**power for power in (1, 2, 3)]))
    low, high = np.quantile(rows.x, [0.25, 0.75], axis=0)
    moves = np.hstack([np.diag(high**power - low**power) for power in (1, 2, 3)])
    errors = np.sqrt(np.diag(moves @ np.linalg.solve(x.T @ x, moves.T)))
    assert scores["width"].mean() < 2 * stats.norm.ppf(0.975) * errors.mean()


def test_a_cap_applies_to_the_concentration_after_its_correction_for_dilution(people, short_fit):
    roles = {"exposures": ["a", "sex"], "log": "a", "dilution": cx.Dilution("b", method="divide")}
    fit = short_fit(cx.Study(people, outcome="y", **roles), draws=20)
    found = fit.intervention({"a": "<=2"}).iloc[0]
    capped = people.assign(a=np.minimum(people["a"], 2 * people["b"]))
    change = fit.mixture_draws(capped, debiased=True) - fit.mixture_draws(people, debiased=True)
    assert found["share_changed"] == pytest.approx((people["a"] / people["b"] > 2).mean())
    assert found["estimate"] == pytest.approx(change.mean())
    assert "not corrected for dilution: sex" in str(fit)
