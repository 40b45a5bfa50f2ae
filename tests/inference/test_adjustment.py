"""The covariates' curves and products that a fit adds, against known truths and least squares."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import special

import coexposure as cx
from benchmarks import confounding, small_studies
from benchmarks.real_exposures import Rows
from coexposure.errors import CoexposureWarning, InputError
from coexposure.inference.adjustment.applying import linear_cautions
from coexposure.inference.adjustment.selection import choose_adjustment, some_rows
from coexposure.narrative.comparison import disagreements
from coexposure.narrative.methods import methods
from coexposure.summaries.checks.comparison import beside_regressions
from coexposure.summaries.computed import Tables
from tests.expected import SHORT_CHAINS, expecting

pytestmark = expecting(SHORT_CHAINS)

SHORT = cx.Sampling(chains=2, draws=300, warmup=150, max_draws=300)
LINEAR = cx.AdaptiveSplines(linear_covariates=True)


def part(age, male):
    """A parabola in age, and a product with sex."""
    z = (age - 50) / 17
    return 0.3 * z + 0.5 * z**2 + 0.5 * z * male


def people(rows=1500, seed=0):
    """Lead follows age's curve, and zinc its product with sex. Neither acts."""
    rng = np.random.default_rng(seed)
    age, male = rng.uniform(20, 80, rows).round(1), rng.integers(2, size=rows)
    z = (age - 50) / 17
    return pd.DataFrame(
        {
            "y": part(age, male) + rng.normal(size=rows),
            "lead": 0.6 * z**2 + rng.normal(size=rows),
            "zinc": 0.9 * z * male + rng.normal(size=rows),
            "age": age,
            "sex": np.where(male, "M", "F"),
            "income": rng.normal(size=rows),
        }
    )


def study_of(frame, **keywords):
    roles = {"outcome": "y", "exposures": ["lead", "zinc"], "covariates": ["age", "sex", "income"]}
    return cx.Study(frame, **roles | keywords)


def fitted(study, model=None):
    return cx.fit(study, model=model, sampling=SHORT, seed=1, progress=False)


def terms_of(study):
    added = choose_adjustment(study._sample)
    return {frozenset([t.covariate, t.other]) - {None} for t in (added.terms if added else ())}


def within(table, truths):
    """Within 3.5 posterior deviations."""
    return (np.abs(table["estimate"] - truths) < 3.5 * table["sd"]).all()


@pytest.fixture(scope="module")
def fit():
    return fitted(study_of(people()))


def test_exposures_that_follow_a_curve_or_a_product_are_blamed_only_under_linear_adjustment(fit):
    with pytest.warns(CoexposureWarning, match="also follows a curve in age and the product of"):
        linear = fitted(study_of(people()), LINEAR)
    assert (linear.inclusion()["pip"] > 0.9).all() and linear.adjustment().empty
    assert (fit.inclusion()["pip"] < 0.9).all()
    assert within(fit.single_effects(others_at=0.5), 0.0)


def test_the_table_the_findings_and_the_methods_name_what_was_added(fit):
    table = fit.adjustment()
    assert list(table) == ["covariate", "other", "columns", "shift"]
    assert table[["covariate", "other"]].fillna("").values.tolist() == [["age", ""], ["age", "sex"]]
    assert "adjusted for a curve in age and the product of age and sex" in str(fit)
    assert "This added a curve in age (" in methods(Tables(fit._posterior))


def test_a_terms_shift_is_how_far_least_squares_moves_without_it(fit):
    sample = fit._posterior.sample
    names = np.array([column.added for column in sample.covariate_columns])

    def regression(y, *columns):
        return sm.OLS(y, sm.add_constant(np.column_stack(columns))).fit()

    effects = regression(sample.y, sample.c, sample.x, sample.x**2).params[1 : 1 + len(names)]
    for j, name in enumerate(["age", "age × sex"]):
        own, x = names == name, sample.x[:, j]
        moved = regression(sample.c[:, own] @ effects[own], x, sample.c[:, ~own]).params[1]
        error = regression(sample.y, x, sample.c).bse[1]
        assert fit.adjustment()["shift"][j] == pytest.approx(abs(moved) / error, rel=0.02)


@pytest.mark.slow
def test_a_strong_exposure_brings_no_term_and_no_warning():
    """Its effect is no noise, so z-scores must not be taken over the noise alone."""
    rng, found = np.random.default_rng(0), []
    for _ in range(30):
        rows = Rows(rng.normal(size=(500, 2)), rng.normal(size=(500, 3)))
        study = small_studies.continuous(rows, 3 * rows.x[:, 0], rng).study()
        found.append([bool(terms_of(study)), bool(linear_cautions(study._sample, "", ""))])
    terms, warned = np.mean(found, axis=0)
    assert terms < 0.2 + 3 * np.sqrt(0.2 * 0.8 / 30) and warned < 0.1


def test_a_curved_covariates_effect_is_still_for_one_unit_and_averages_its_products(fit):
    frame, table = people(), fit.covariate_effects()
    male, (low, high) = frame["sex"] == "M", frame["age"].quantile([0.25, 0.75])
    slope = np.mean(part(high, male) - part(low, male)) / (high - low)
    assert within(table, [slope, np.mean(part(frame["age"], 1) - part(frame["age"], 0)), 0.0])
    assert table["sd"][0] < slope / 8 and pd.isna(table["category"][0])
    assert "mean slope between its quartiles" in table["note"][0] and not table["note"][2]


def test_new_rows_follow_the_added_terms_also_after_saving(fit, tmp_path):
    new = people(40, seed=5)
    fit.save(tmp_path / "fit.nc")
    again = cx.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(again.predict(new), fit.predict(new))
    pd.testing.assert_frame_equal(again.adjustment(), fit.adjustment())
    assert within(again.predict(new), part(new["age"], new["sex"] == "M"))


def test_the_regressions_stay_linear_and_the_comparison_says_that_this_is_why_they_differ(fit):
    frame = people()
    with pytest.warns(CoexposureWarning, match=r"These regressions adjust .* curve in age"):
        study_of(frame).regressions()
    given = frame[["lead", "zinc", "age", "income"]].assign(male=1 * (frame["sex"] == "M"))
    slope = sm.OLS(frame["y"], sm.add_constant(given)).fit().params["lead"]
    table = (
        beside_regressions(Tables(fit._posterior))
        .query("method == 'together'")
        .dropna(subset="exposure")
    )
    width = np.ptp(frame["lead"].quantile([0.25, 0.75]))
    assert table["estimate"].iloc[0] == pytest.approx(slope * width)
    assert list(table["reason"]) == ["adjustment"] * 2
    assert "confounding by them" in " ".join(disagreements(Tables(fit._posterior)))


def test_the_published_model_adds_nothing_and_warns():
    with pytest.warns(CoexposureWarning, match=r"The fixed model adjusts .* AdaptiveSplines"):
        published = fitted(study_of(people(500)), cx.FixedSplines(df=1, slab_variance=0.1))
    assert published.adjustment().empty


def test_each_outcome_of_a_scan_gets_its_own_terms():
    frame = people().assign(plain=lambda f: np.random.default_rng(3).normal(size=len(f)))
    roles = {"exposures": ["lead", "zinc"], "covariates": ["age", "sex", "income"]}
    table = cx.scan(frame, outcomes=["plain", "y"], **roles, sampling=SHORT, seed=1, progress=False)
    assert (table["pip"] < 0.9).all() and within(table, 0.0)
    assert "the product of age and sex" in table["added"].iloc[-1]


@pytest.mark.slow
@pytest.mark.parametrize("design", [*small_studies.DESIGNS])
def test_every_family_and_design_finds_a_curve_that_no_exposure_follows(design):
    rng = np.random.default_rng(0)
    rows = Rows(rng.normal(size=(1600, 2)), rng.normal(size=(1600, 3)))
    drawn = small_studies.DESIGNS[design](rows, 0.5 * np.abs(rows.c[:, 1]) - 0.4, rng)
    with warnings.catch_warnings(action="ignore"):
        assert frozenset(["c2"]) in terms_of(drawn.study())


@pytest.mark.slow
def test_pure_noise_seldom_gets_a_term_even_on_few_rows():
    """The two gates let through 2 × 0.2 terms a study, of which the score keeps some."""
    rng = np.random.default_rng(0)
    counts = []
    for _ in range(40):
        rows = Rows(rng.normal(size=(200, 10)), rng.normal(size=(200, 8)))
        counts.append(len(terms_of(small_studies.continuous(rows, np.zeros(200), rng).study())))
    assert np.mean(counts) < 0.4 + 3 * np.sqrt(0.4 / 40)


def test_a_large_study_is_searched_on_a_sample_and_its_shift_is_that_of_all_rows():
    small, large = (choose_adjustment(study_of(people(n))._sample) for n in (10_000, 40_000))
    assert large.terms[0].shift / small.terms[0].shift == pytest.approx(2, rel=0.1)


def test_a_covariate_of_few_clusters_gets_no_curve_that_would_use_them_up():
    rng = np.random.default_rng(0)
    found = []
    for _ in range(10):
        district = np.arange(2000) % 16
        no2, wealth, luck = rng.normal(size=(3, 16))[:, district]
        frame = pd.DataFrame({"y": luck + rng.normal(size=2000), "no2": no2, "wealth": wealth})
        roles = {"outcome": "y", "exposures": "no2", "covariates": "wealth", "cluster": "district"}
        with warnings.catch_warnings(action="ignore"):
            found.append(bool(terms_of(cx.Study(frame.assign(district=district), **roles))))
    assert sum(found) <= 3  # One in ten by the gates, and three standard errors.


@pytest.mark.slow
def test_risks_at_a_modifiers_level_set_its_products_too():
    frame = people(3000)
    chances = special.ndtr(part(frame["age"], 3 * (frame["sex"] == "M")) + 0.5 * frame["lead"] - 1)
    frame["y"] = 1 * (np.random.default_rng(1).random(3000) < chances)
    fit = fitted(study_of(frame, family="binary", modifiers="sex"))
    table = fit.single_effects(others_at=0.5, debiased=False).query("exposure == 'lead'")
    for _, row in table[table["modifier_level"].notna() & table["versus"].isna()].iterrows():
        everyone = frame.assign(sex=row["modifier_level"], zinc=frame["zinc"].median())
        high, low = (fit.predict(everyone.assign(lead=row[end])) for end in ("high", "low"))
        difference = (high["estimate"] - low["estimate"]).mean()
        assert row["estimate"] == pytest.approx(difference, abs=row["sd"] / 5)


@pytest.mark.slow
def test_added_columns_follow_a_covariates_drawn_values():
    """Were they frozen, a fifth of the rows would have the wrong curve, which would raise σ."""
    frame = people(800)
    frame["y"] += 2 * ((frame["age"] - 50) / 17) ** 2
    frame.loc[np.random.default_rng(2).random(800) < 0.2, "age"] = np.nan
    with warnings.catch_warnings(action="ignore"):
        fit = fitted(study_of(frame, missing="impute"), cx.AdaptiveSplines(equal_noise=True))
    sigma = fit._posterior.draws.sigma
    assert abs(sigma.mean() - 1) < 3.5 * sigma.std()


def seasons(seed=0):
    rng, day = np.random.default_rng(seed), np.arange(1826.0)
    wave = np.cos(2 * np.pi * day / 365.25)
    deaths = rng.poisson(150 * np.exp(0.15 * wave))
    return pd.DataFrame({"y": deaths, "ozone": rng.normal(size=1826) - wave, "day": day})


@pytest.mark.slow
@pytest.mark.parametrize("smooth", ["day", ()])
def test_a_curve_in_time_grows_until_it_holds_the_seasons_and_no_further(smooth):
    roles = {"outcome": "y", "exposures": "ozone", "covariates": "day", "family": "count"}
    fit = fitted(cx.Study(seasons(), smooth=smooth, **roles))
    assert within(fit.single_effects(others_at=0.5, scale="link"), 0.0)
    assert 10 < fit._posterior.sample.c.shape[1] <= 64


def test_fixed_degrees_of_freedom_stay_and_are_warned_of_when_too_few():
    roles = {"outcome": "y", "exposures": "ozone", "covariates": "day"}
    with pytest.warns(CoexposureWarning) as caught:
        assert fitted(cx.Study(seasons(), smooth={"day": 5}, **roles)).adjustment().empty
    assert any("given in smooth seem too few" in str(one.message) for one in caught)
    assert not fitted(cx.Study(seasons(), smooth={"day": 35}, **roles))._posterior.cautions


@pytest.mark.slow
def test_body_mass_as_it_really_follows_age_and_sex_accuses_no_metal(shared):
    rows, _ = confounding.cohort(name := "urinary metals, BMI")
    f = 2 * confounding.covariates_part(name, "real curves")
    study = small_studies.continuous(rows, f, np.random.default_rng(0)).study()
    assert fitted(study).inclusion()["pip"].max() < 0.9
    with pytest.warns(CoexposureWarning, match="only as given"):
        assert fitted(study, LINEAR).inclusion()["pip"].max() > 0.9


def many(count, confounders, seed, **keywords):
    """200 rows. Lead's slope is 0.3 and zinc's none, and both follow the confounders."""
    rng = np.random.default_rng(seed)
    c = rng.normal(size=(200, count))
    common = c[:, :confounders].sum(axis=1) / np.sqrt(confounders)
    lead, zinc = 0.8 * common + rng.normal(size=(2, 200))
    frame = pd.DataFrame(c).add_prefix("c").assign(lead=lead, zinc=zinc)
    frame["y"] = 0.3 * lead + common + rng.normal(size=200)
    return frame, cx.Study(
        frame, outcome="y", exposures=["lead", "zinc"], covariates="c*", **keywords
    )


@pytest.mark.slow
def test_many_covariates_of_which_few_confound_give_right_and_narrow_intervals():
    frame, study = many(150, 3, 0)
    fit = fitted(study)
    table = fit.single_effects(others_at=0.5)
    moves = table["high"] - table["low"]
    plain = sm.OLS(frame["y"], sm.add_constant(frame.drop(columns="y"))).fit().bse[["lead", "zinc"]]
    assert (
        within(table, moves * [0.3, 0]) and table["sd"].sum() < 0.7 * (moves * plain.values).sum()
    )
    shrunk = fit.covariate_effects()["note"].str.contains("shrunk")
    assert not shrunk[:3].any() and shrunk.sum() > 140 and "were shrunk" in str(fit)


@pytest.mark.slow
def test_many_weak_confounders_are_not_shrunk_into_an_exposures_effect():
    errors = []
    for seed in range(6):
        table = fitted(many(150, 150, seed)[1]).single_effects(others_at=0.5)
        errors.append(table["estimate"][1] / table["sd"][1])
    assert abs(np.mean(errors)) < 3.5 / np.sqrt(6)


@pytest.mark.slow
def test_more_covariates_than_rows_are_fitted_saved_and_refitted(tmp_path):
    frame, study = many(260, 3, 1)
    fitted(study).save(tmp_path / "fit.nc")
    fit = cx.load(tmp_path / "fit.nc")
    table = fit.single_effects(others_at=0.5)
    assert within(table, (table["high"] - table["low"]) * [0.3, 0]) and table["sd"].max() < 0.2
    assert len(fit.covariate_effects()) == 260 and len(fit.predict(frame)) == 200
    assert "Lead" in str(fit).title() and beside_regressions(Tables(fit._posterior)) is not None
    for model in (LINEAR, cx.FixedSplines()):
        with pytest.raises(InputError, match=r"260 covariate columns need 270.*default model"):
            fitted(study, model)
    gaps = frame.assign(lead=frame["lead"].mask(frame.index < 9))
    with pytest.raises(InputError, match="needs more rows than covariate columns"):
        cx.Study(gaps, outcome="y", exposures="lead", covariates="c*", missing="impute")


def test_the_choice_does_not_depend_on_the_covariates_units():
    frame = people()
    other = frame.assign(age=frame["age"] * 365e3 + 1e9, y=frame["y"] * 1e-6)
    first, second = (choose_adjustment(study_of(one)._sample).terms for one in (frame, other))
    assert [t.covariate for t in first] == [t.covariate for t in second]
    assert [t.shift for t in first] == pytest.approx([t.shift for t in second], rel=1e-4)


@pytest.mark.slow
def test_gaps_in_a_curved_confounder_leave_no_exposure_standing_in_for_it():
    """Drawn by the linear joint model alone, the ages lose the curve that lead has too."""
    rng = np.random.default_rng(0)
    age = rng.uniform(-1.7, 1.7, 2000)
    y, lead = age**2 + rng.normal(size=(2, 2000))
    frame = pd.DataFrame({"y": y, "lead": lead, "age": np.where(rng.random(2000) < 0.3, None, age)})
    with warnings.catch_warnings(action="ignore"):
        fit = fitted(study_of(frame, exposures="lead", covariates="age", missing="impute"))
    assert fit.inclusion()["pip"][0] < 0.9 and within(fit.single_effects(others_at=0.5), 0.0)


def confounded_by(shared, rng, **columns):
    y, lead = 0.6 * shared + rng.normal(size=(2, len(shared)))
    return pd.DataFrame({"y": y, "lead": lead, **columns})


def test_a_slope_that_differs_between_many_sites_is_found():
    rng = np.random.default_rng(0)
    site, age = rng.integers(30, size=1500), rng.normal(size=1500)
    frame = confounded_by(rng.normal(size=30)[site] * age, rng, site=site, age=age)
    roles = {"exposures": "lead", "covariates": ["age", "site"], "categorical": "site"}
    assert frozenset(["age", "site"]) in terms_of(study_of(frame, **roles))


def test_a_season_that_differs_between_cities_is_found():
    rng, (city, day) = np.random.default_rng(0), np.divmod(np.arange(3 * 1095), 1095)
    frame = confounded_by(np.sin(2 * np.pi * day / 365 + 2.1 * city), rng, city=city, day=day)
    roles = {"exposures": "lead", "covariates": ["day", "city"], "categorical": "city"}
    assert within(fitted(study_of(frame, smooth="day", **roles)).single_effects(others_at=0.5), 0.0)


@pytest.mark.slow
def test_a_large_study_is_searched_with_all_of_its_few_events():
    rng = np.random.default_rng(0)
    age = rng.uniform(-1.7, 1.7, 200_000)
    y = 1 * (rng.random(200_000) < np.exp(0.6 * age**2 - 8))
    frame = pd.DataFrame({"y": y, "lead": 0.7 * age**2 + rng.normal(size=200_000), "age": age})
    study = study_of(frame, exposures="lead", covariates="age", family=cx.Binary(link="logit"))
    curve = sm.Logit(y, np.column_stack([age**0, age, frame["lead"], age**2])).fit(disp=0)
    line = sm.Logit(y, np.column_stack([age**0, age, frame["lead"]])).fit(disp=0)
    shift = (line.params[2] - curve.params[2]) / curve.bse[2]
    assert choose_adjustment(study._sample).terms[0].shift == pytest.approx(shift, rel=0.25)


def test_rows_that_are_sampled_for_their_few_events_keep_their_frequencies():
    frame = people(15_000).assign(y=1 * (np.arange(15_000) % 100 == 0), n=3)
    part, share = some_rows(study_of(frame, family="logistic", frequency="n")._sample)
    assert share == 1 and len(part.y) < 12_000 and part.y.sum() == 150
    assert part.size == len(part.weighting.repeats) == 3 * len(part.y)
    assert part.weights.sum() == pytest.approx(45_000, rel=0.03)


@pytest.mark.slow
def test_covariates_that_are_many_for_the_events_do_not_make_noise_a_finding():
    """With a wide prior on each they all but separate the outcome, and any column seems to help."""
    found = []
    for seed in range(4):
        frame, _ = many(60, 60, seed)
        frame["y"] = 1 * (frame["y"] - 0.3 * frame["lead"] > 0)
        study = study_of(frame, covariates="c*", family="binary")
        found.append(fitted(study).inclusion()["pip"].max() > 0.9)
    assert sum(found) <= 1
