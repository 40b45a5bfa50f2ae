"""Groups that share exposures are found and allowed for, and individuals are left alone."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import coexposure as cx
from benchmarks.real_exposures import STUDIES, rows_of
from benchmarks.shared_exposures import SHAPES, TIES, individuals_disturbed
from coexposure.inference.shared_exposures import shared_exposures
from coexposure.inference.shared_exposures.ties import TiedRows
from coexposure.inference.shared_exposures.variation import variation
from coexposure.study.sample import data_sets
from coexposure.study.subset import take
from tests.expected import SHORT_CHAINS, expecting

pytestmark = expecting(SHORT_CHAINS)

SHORT = cx.Sampling(chains=2, draws=400, warmup=200, max_draws=400, threads=1)
SHARED = ("no2", "pm25", "noise")


def districts(count=20, rows=1000, sd=0.5, seed=0):
    """Districts of unequal sizes, in shuffled rows, with three exposures beside a person's lead."""
    rng = np.random.default_rng(seed)
    district = rng.choice(count, rows, p=rng.dirichlet(np.full(count, 5.0)))
    values = (rng.normal(size=(count, 3)) + rng.normal(size=(count, 1))) * [5, 2, 4] + [30, 14, 60]
    return pd.DataFrame(values.round(1)[district], columns=SHARED).assign(
        district=district,
        lead=rng.lognormal(0, 0.5, rows).round(1),
        age=rng.integers(20, 80, rows),
        y=rng.normal(0, sd, count)[district] + rng.normal(size=rows),
    )


def study_of(frame, exposures=(*SHARED, "lead"), covariates=("age",), **keywords):
    return cx.Study(
        frame, outcome="y", exposures=list(exposures), covariates=list(covariates), **keywords
    )


def searched(frame, *columns, model=None, **keywords):
    sample = study_of(frame, *columns, **keywords)._sample
    return shared_exposures(sample, model or cx.AdaptiveSplines())


def are_the_same_groups(codes, column):
    return len({*zip(codes, column, strict=True)}) == len({*codes}) == len({*column})


def is_left_alone(found):
    return found.sample.random_effects.codes is None and not found.cautions and not found.confounded


@pytest.mark.parametrize(("count", "rows"), [(12, 600), (20, 1000), (400, 1000), (5000, 50_000)])
def test_groups_of_any_size_are_found_beside_a_personal_exposure(count, rows):
    frame = districts(count, rows, sd=1.0)
    found = searched(frame)
    assert found.sample.random_effects.shared == SHARED
    assert are_the_same_groups(found.sample.random_effects.codes, frame.groupby([*SHARED]).ngroup())
    assert not found.cautions


def test_a_lone_shared_exposure_is_found():
    found = [
        searched(districts(seed=seed), ["no2", "lead"]).sample.random_effects for seed in range(10)
    ]
    assert all(one.shared == ("no2",) for one in found)


def test_a_lone_shared_exposure_in_whole_numbers_is_mostly_found():
    frames = (districts(sd=0.25, seed=seed).round({"no2": 0}) for seed in range(10))
    assert (
        sum(
            searched(one, ["no2", "lead"]).sample.random_effects.codes is not None for one in frames
        )
        >= 7
    )


def test_districts_that_tie_in_each_rounded_exposure_are_told_apart_by_all():
    frame = districts().round({"no2": 0, "pm25": 0, "noise": 0})
    assert frame[[*SHARED]].nunique().max() < 20
    assert are_the_same_groups(searched(frame).sample.random_effects.codes, frame["district"])


def test_many_groups_that_clearly_do_not_differ_get_no_intercept():
    assert is_left_alone(searched(districts(400, 2000, sd=0.0)))


def test_the_mean_squares_are_those_of_a_one_way_analysis_of_variance():
    """With a covariate and an exposure that are constant within groups, which take 2 df."""
    frame = districts(rows=180).assign(age=lambda f: f["pm25"])
    sample = study_of(frame, ["no2"])._sample
    seen = variation(sample, TiedRows(frame["district"].to_numpy(), (0,), True))
    within = ((frame["y"] - frame.groupby("district")["y"].transform("mean")) ** 2).sum()
    line = np.linalg.lstsq(np.c_[np.ones(180), frame[["no2", "age"]]], frame["y"])[1][0]
    assert (seen.between_df, seen.within_df, seen.free) == pytest.approx((17, 160, 18))
    # A group that is noisier than the rest counts for a little less.
    ratio = (line - within) / 17 / (within / 160)
    assert 0.8 * ratio < seen.between / seen.within <= ratio * (1 + 1e-9)
    assert seen.p_value == pytest.approx(stats.f.sf(seen.between / seen.within, 17, 160))


def test_a_refit_finds_the_same_groups_and_an_earlier_model_drops_them():
    first = searched(districts()).sample
    part = take(first, np.arange(900))
    again = shared_exposures(part, cx.AdaptiveSplines())
    assert are_the_same_groups(again.sample.random_effects.codes, part.random_effects.codes)
    assert again.sample.random_effects.shared == SHARED
    assert (
        shared_exposures(
            part, cx.AdaptiveSplines(independent_rows=True)
        ).sample.random_effects.codes
        is None
    )


@pytest.mark.parametrize("model", [cx.AdaptiveSplines(independent_rows=True), cx.FixedSplines()])
def test_a_model_of_independent_rows_only_warns(model):
    found = searched(districts(), model=model)
    assert found.sample.random_effects.codes is None
    assert not found.confounded
    assert "20 groups that share their no2, pm25 and noise" in found.cautions[0]


def test_five_districts_are_too_few_to_name_their_exposures():
    found = searched(districts(5))
    assert found.confounded == (0, 1, 2)
    assert "too few" in found.cautions[0]


def test_a_cluster_of_the_districts_accounts_for_them():
    found = searched(districts(), cluster="district")
    assert (found.sample.random_effects.name, found.cautions) == ("district", ())


@expecting("The covariates determine")
def test_the_district_as_a_covariate_needs_no_intercept():
    frame = districts().assign(district=lambda f: "d" + f["district"].astype(str))
    assert is_left_alone(searched(frame, [*SHARED, "lead"], ["district"]))


def visits(frame):
    """Three visits of each person, who keeps the same exposures."""
    frame = frame.reset_index(names="person").loc[np.repeat(np.arange(len(frame)), 3)]
    return frame.assign(y=frame["y"] + np.random.default_rng(1).normal(size=len(frame)))


def test_people_as_clusters_do_not_account_for_their_districts():
    found = searched(visits(districts(rows=400)), cluster="person")
    assert (found.sample.random_effects.name, found.confounded) == ("person", (0, 1, 2))
    assert "that of person does not account" in found.cautions[0]


def test_people_as_clusters_account_for_their_own_rounded_exposures():
    assert not searched(visits(districts(rows=400)), ["lead", "age"], [], cluster="person").cautions


@pytest.mark.parametrize("kind", ["coarser", "crossed"])
@expecting("their spread is poorly known")
def test_other_clusters_do_not_account_for_the_districts(kind):
    frame = districts()
    frame["site"] = frame["district"] // 4 if kind == "coarser" else np.arange(1000) % 50
    assert searched(frame, cluster="site").confounded == (0, 1, 2)


def test_of_nested_levels_the_larger_gets_the_intercept():
    frame, rng = districts(), np.random.default_rng(2)
    street = 5 * frame["district"] + rng.integers(5, size=1000)
    frame["noise"] = rng.normal(60, 5, 100)[street]
    found = searched(frame.assign(y=frame["y"] + rng.normal(0, 0.5, 100)[street]))
    assert found.sample.random_effects.shared == ("no2", "pm25")
    assert found.confounded == (2,)


def test_a_survey_accounts_for_districts_only_within_its_units():
    frame = districts().assign(weight=1.0, area=lambda f: f["district"] // 2)
    assert searched(frame, survey=cx.Survey("weight")).confounded == (0, 1, 2)
    for psu in ("district", "area"):
        assert is_left_alone(searched(frame, survey=cx.Survey("weight", psu=psu)))


def test_matched_sets_cannot_have_an_intercept():
    frame = districts(sd=1.0).assign(set=np.arange(1000) // 4)
    frame["y"] = 1 * (frame["y"] == frame.groupby("set")["y"].transform("max"))
    found = searched(frame, family=cx.Binary(matched="set"))
    assert (found.sample.random_effects.codes, found.confounded) == (None, (0, 1, 2))


def test_counts_within_strata_are_judged_by_what_varies_within_them():
    frame = districts()
    frame["y"] = np.random.default_rng(6).poisson(np.exp(1 + frame["y"] / 2))
    found = searched(frame.assign(week=np.arange(1000) // 20), family=cx.Count(strata="week"))
    assert (found.sample.random_effects.codes, found.confounded) == (None, (0, 1, 2))


def test_an_outcome_that_the_groups_share_too_gets_a_caution():
    frame = districts()
    found = searched(frame.assign(y=frame.groupby("district")["y"].transform("mean")))
    assert (found.sample.random_effects.codes, found.confounded) == (None, (0, 1, 2))
    assert "one row for each group" in found.cautions[0]


def test_a_row_with_a_gap_joins_its_district():
    frame = districts()
    frame.loc[::7, "no2"] = frame.loc[::11, "pm25"] = np.nan
    frame["noise"] += frame["district"] / 1000
    codes = searched(frame, missing="impute").sample.random_effects.codes
    assert are_the_same_groups(codes, frame["district"])


def test_stacked_imputations_have_the_same_groups_in_any_order():
    frame, rng = districts(), np.random.default_rng(3)
    copies = [frame.assign(m=m) for m in (1, 2, 3)]
    for copy in copies:
        copy.loc[::9, "no2"] = rng.normal(30, 7, 112)
    copies[2] = copies[2][::-1]
    sample = searched(pd.concat(copies), imputation_column="m").sample
    for one, copy in zip(data_sets(sample), copies, strict=True):
        assert are_the_same_groups(one.random_effects.codes, copy["district"])


@pytest.mark.slow
@pytest.mark.parametrize("ties", TIES)
def test_individuals_with_tied_values_and_strong_effects_are_left_alone(ties, shared):
    jobs = [(ties, shape, "continuous", 100 + k) for k, shape in enumerate(SHAPES)]
    assert not any(map(individuals_disturbed, jobs))


def test_a_table_of_frequencies_is_left_alone():
    rng = np.random.default_rng(4)
    lead, zinc = rng.integers(3, size=(2, 1800))
    frame = pd.DataFrame({"lead": lead, "zinc": zinc, "y": 1 * (rng.random(1800) < 0.1 + lead / 5)})
    assert is_left_alone(searched(frame, ["lead", "zinc"], [], family="binary"))


def test_a_total_beside_its_rounded_parts_is_left_alone():
    rng = np.random.default_rng(5)
    for _ in range(10):
        a, b = rng.normal(10, 1.5, (2, 300)).round()
        frame = pd.DataFrame({"a": a, "b": b, "total": a + b, "y": rng.normal(size=300)})
        assert is_left_alone(searched(frame, ["a", "b", "total"], []))


@pytest.mark.slow
@pytest.mark.parametrize("name", STUDIES)
@expecting("fitted as a continuous outcome")
def test_real_cohorts_are_left_alone(name, shared):
    """The outcome is a real one: each study's first covariate."""
    frame = rows_of(name, 10_000).frame().rename(columns={"c1": "y"})
    assert is_left_alone(searched(frame, ["x*"], []))


@pytest.fixture(scope="module")
def fit():
    frame = districts()
    frame["y"] += 0.5 * frame["lead"]
    return cx.fit(study_of(frame), sampling=SHORT, seed=1, progress=False)


@pytest.mark.slow
def test_a_fit_names_the_personal_exposure_and_not_the_districts(fit):
    pips = fit.inclusion().set_index("exposure")["pip"]
    assert pips["lead"] > 0.9 > pips[[*SHARED]].max()
    spread = fit.variance_components().set_index("component").loc["cluster"]
    assert spread["lower"] < 0.5 < spread["upper"] < 1


@pytest.mark.slow
def test_a_shared_exposure_has_the_information_of_its_groups(fit):
    """Its effect is about as uncertain as in least squares on the districts' means."""
    frame = districts()
    means = frame.groupby("district")[[*SHARED, "y"]].mean()
    columns = np.c_[means[[*SHARED]], np.ones(20)]
    variance = np.linalg.lstsq(columns, means["y"])[1][0] / 16 * np.linalg.inv(columns.T @ columns)
    effects = fit.single_effects(others_at=0.5)[:3]
    ratios = effects["sd"] / (effects["high"] - effects["low"]) / np.sqrt(np.diag(variance)[:3])
    assert ratios.between(0.7, 1.5).all()


def test_a_saved_fit_keeps_its_groups(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = cx.load(tmp_path / "fit.nc")
    assert loaded._posterior.sample.random_effects.shared == SHARED
    new = districts(seed=1)[:5]
    pd.testing.assert_frame_equal(loaded.predict(new), fit.predict(new))
