"""`lags` and `date`: which columns are an exposure's times, and what each row then has."""

import numpy as np
import pandas as pd
import pytest

import coexposure as cx
from coexposure.cli.values import FlagReader
from coexposure.errors import DataWarning
from coexposure.study.inputs import Window
from coexposure.study.sample import with_inputs
from tests.expected import ROWS_LOST, expecting

ROWS = 60


def wide(*names):
    rng = np.random.default_rng(0)
    return pd.DataFrame({name: rng.lognormal(size=ROWS) for name in ("y", "age", *names)})


def series(days=ROWS):
    return wide("ozone", "temp").head(days).assign(date=pd.date_range("2004-02-01", periods=days))


def times(study, number=0):
    sample = study._sample
    own = sample.lagged[number]
    return sample.x[:, [own.exposure]] + own.deviations


def lagged_series(data, **keywords):
    return cx.Study(data, outcome="y", lags={"ozone": 2}, date="date", **keywords)


def test_a_pattern_takes_its_columns_in_natural_order_and_their_numbers_as_lags():
    data = wide("PM2.5_w10", "PM2.5_w2", "PM2.5_w1", "lead")
    study = cx.Study(data, outcome="y", exposures="lead", lags={"PM": "PM2.5_*"}, log="PM2.5_*")
    assert [one.name for one in study._sample.exposures] == ["lead", "PM"]
    assert study._sample.lagged[0].times.lags == (1, 2, 10)
    np.testing.assert_allclose(times(study), np.log(data[["PM2.5_w1", "PM2.5_w2", "PM2.5_w10"]]))


def test_a_list_keeps_its_order_and_counts_positions_where_names_have_no_numbers():
    data = wide("late", "early", "mid")
    study = cx.Study(data, outcome="y", lags={"BPA": ["early", "mid", "late"]})
    assert study._sample.lagged[0].times.lags == (1, 2, 3)
    np.testing.assert_allclose(times(study), data[["early", "mid", "late"]])


@pytest.mark.parametrize(
    "names",
    [
        ("a_1", "a_2", "a_mean"),
        ("a_early", "a_late"),
        ("a_1", "a_01"),
        ("a_1_2", "a_2_1"),
        ("a_0.5", "a_0.25"),
    ],
)
def test_a_pattern_without_a_clear_order_is_refused_and_a_list_mends_it(names):
    with pytest.raises(cx.InputError, match=rf"no clear order.*{names[-1]}.*list the columns of a"):
        cx.Study(wide(*names), outcome="y", lags={"a": "a_*"})
    assert times(cx.Study(wide(*names), outcome="y", lags={"a": names})).shape[1] == len(names)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"lags": {"a": "a_1"}}, "a has 1 of the 2 to 400"),
        ({"lags": {"a": ["a_1", "a_1"]}}, "lists a_1 twice"),
        ({"lags": {"a": "a_*", "b": ["a_2", "age"]}}, "a_2 is a time of both a and b"),
        ({"lags": {"a": "a_*"}, "covariates": "a_1"}, "a_1 is in both lags and covariates"),
        ({"lags": {"a": "a_*"}, "log": "a_1"}, "some times of a, but not a_2"),
        ({"lags": {"a": "a_*"}, "exposures": "a", "covariates": "a"}, "both covariates and exp"),
        ({"lags": {"a": "a_*"}, "modifiers": "a"}, "a is in both lags and modifiers"),
        ({"lags": {"a": "a_*"}, "categorical": "a"}, "a is in both lags and categorical"),
        ({"lags": {"a": "a_*"}, "dilution": cx.Dilution("age")}, "dilution cannot correct a"),
        ({"lags": {"a": "a_*"}, "date": "age"}, "serves only to lag a series"),
        ({"lags": {"a_1": 3}}, "lagged by its dates and never by its rows"),
        ({"lags": {"a_1": 400}, "date": "age"}, "from 1 to 399"),
        ({"lags": {"a_1": True}, "date": "age"}, "from 1 to 399"),
        ({"lags": ["a_*"]}, "must map each exposure"),
        ({}, "at least one exposure"),
    ],
)
def test_what_lags_cannot_mean_is_refused_by_name(keywords, message):
    with pytest.raises(cx.InputError, match=message):
        cx.Study(wide("a_1", "a_2"), outcome="y", **keywords)


def test_a_bad_value_is_named_by_its_own_column_and_row():
    data = wide("a_1", "a_2")
    data.loc[6, "a_2"] = 0
    with pytest.raises(cx.InputError, match=r"log of a_2: 1 value .*row 7.*\n.*--log-shift a=1"):
        cx.Study(data, outcome="y", lags={"a": "a_*"}, log="a")
    study = cx.Study(data, outcome="y", lags={"a": "a_*"}, log="a", log_shift={"a": 1})
    assert times(study)[6, 1] == pytest.approx(0)


@pytest.mark.parametrize("missing", ["drop", "impute"])
def test_ragged_ends_drop_no_row_and_a_window_averages_the_times_that_a_row_has(missing):
    data = wide("a_1", "a_2", "a_3")
    data.loc[:9, "a_3"] = data.loc[:3, "a_2"] = np.nan
    sample = cx.Study(data, outcome="y", lags={"a": "a_*"}, missing=missing)._sample
    assert sample.size == ROWS and not sample.incomplete.cells
    own = data[["a_2", "a_3"]]
    expected = (own - own.mean()).mean(axis=1).fillna(0) + own.mean().mean()
    values = with_inputs(sample, windows=(Window(0, 1, 3),)).inputs.values
    np.testing.assert_allclose(values[:, 1], expected)
    np.testing.assert_allclose(values[10:, 1], own[10:].mean(axis=1))


def test_a_row_without_any_time_is_a_gap_that_is_counted():
    data = wide("a_1", "a_2")
    data.loc[3, ["a_1", "a_2"]] = np.nan
    with pytest.warns(DataWarning, match="Using 59 of 60 rows"):
        assert cx.Study(data, outcome="y", lags={"a": "a_*"})._sample.exclusions.gaps == (("a", 1),)


def test_a_time_that_no_row_has_is_left_out_with_a_warning():
    with pytest.warns(DataWarning, match="No row used has a at time 3"):
        study = cx.Study(wide("a_1", "a_2").assign(a_3=np.nan), outcome="y", lags={"a": "a_*"})
    assert study._sample.lagged[0].times.lags == (1, 2)


@expecting(ROWS_LOST)
def test_a_series_is_lagged_by_its_dates_before_any_row_is_excluded():
    data = series().drop(index=[20, 40, 41]).sample(frac=1, random_state=1)
    data["y"] = data["y"].mask(data["date"] == "2004-02-11")
    study = lagged_series(data, where="age>0.5")
    used, ozone = data.iloc[study._sample.rows - 1], data.set_index("date")["ozone"]
    expected = [ozone.reindex(used["date"] - pd.Timedelta(days=lag)) for lag in range(3)]
    assert len(used) == ((data["age"] > 0.5) & data["y"].notna()).sum()
    np.testing.assert_allclose(times(study), np.transpose(expected))


def test_a_series_is_the_same_from_text_dates_and_from_numbered_days(tmp_path):
    series().to_csv(tmp_path / "days.csv", index=False)
    expected = times(lagged_series(series()))
    np.testing.assert_allclose(times(lagged_series(tmp_path / "days.csv")), expected)
    np.testing.assert_allclose(times(lagged_series(series().assign(date=range(ROWS)))), expected)


def test_a_repeated_date_is_refused_unless_it_is_in_another_series():
    first, second = (
        series(),
        series().assign(ozone=lambda own: own["temp"], y=lambda own: own["age"]),
    )
    both = pd.concat([first.assign(city="A"), second.assign(city="B")], ignore_index=True)
    with pytest.raises(
        cx.InputError, match=r"date is 2004-02-01 in both row 1 and row 61.*--date city,date"
    ):
        lagged_series(both)
    study = cx.Study(both, outcome="y", lags={"ozone": 2}, date=["city", "date"])
    apart = np.vstack([times(lagged_series(own)) for own in (first, second)])
    np.testing.assert_allclose(times(study), apart)


def test_each_cluster_is_a_series_of_its_own():
    data = wide("ozone").assign(city=np.arange(ROWS) % 12, date=np.arange(ROWS) // 12)
    study = lagged_series(data, cluster="city")
    apart = np.transpose([data.groupby("city")["ozone"].shift(lag) for lag in range(3)])
    np.testing.assert_allclose(times(study), apart)


def test_a_lagged_covariate_adjusts_by_its_means_and_is_no_exposure():
    data, lags = series(), {"ozone": 2, "temp": 5}
    sample = cx.Study(data, outcome="y", lags=lags, date="date", covariates="temp")._sample
    assert [one.name for one in sample.exposures] == ["ozone"]
    assert [one.title for one in sample.covariate_columns] == [
        f"temp at {span}" for span in ("lag 0", "lag 1", "lags 2 to 3", "lags 4 to 5")
    ]
    expected = (data["temp"].shift(2) + data["temp"].shift(3)) / 2
    np.testing.assert_allclose(sample.c[3:, 2], expected[3:])
    assert sample.size == ROWS


def test_a_trend_over_time_does_not_make_a_mean_follow_the_length_of_its_row():
    rng, weeks = np.random.default_rng(1), np.arange(12)
    length = rng.integers(4, 13, 2000)
    values = np.where(weeks < length[:, None], 10 + weeks + rng.normal(size=(2000, 12)), np.nan)
    data = (
        pd.DataFrame(values)
        .add_prefix("a_")
        .assign(y=length + rng.random(2000), b=rng.normal(size=2000))
    )
    exposure = cx.Study(data, outcome="y", lags={"a": "a_*"})._sample
    covariate = cx.Study(data, outcome="y", exposures="b", lags={"a": "a_*"}, covariates="a")
    assert "a lacks some of its 12 times" in repr(covariate)
    for column in (*exposure.x.T, *covariate._sample.c.T):
        assert abs(np.corrcoef(column, length)[0, 1]) < 4 / np.sqrt(2000)


@expecting(ROWS_LOST)
def test_a_code_in_a_row_that_is_left_out_is_warned_of_since_it_is_a_later_rows_lag():
    data = series()
    data.loc[::20, ["ozone", "y"]] = -99, np.nan
    with pytest.warns(DataWarning, match="ozone is -99 in 3 rows"):
        lagged_series(data)


def test_negative_times_keep_their_sign_and_months_without_hyphens_are_no_steps():
    study = cx.Study(wide("a_1", "a_-2", "a_0", "a_-1"), outcome="y", lags={"a": "a_*"})
    assert study._sample.lagged[0].times.lags == (-2, -1, 0, 1)
    months = [200400 + 100 * (k // 12) + k % 12 + 1 for k in range(ROWS)]
    with pytest.raises(cx.InputError, match="must be a date"):
        lagged_series(series().assign(date=months))


def test_values_below_a_limit_are_replaced_on_request_and_otherwise_refused():
    data, roles = wide("a_1", "a_2"), {"outcome": "y", "lags": {"a": "a_*"}}
    with pytest.raises(cx.InputError, match=r"a_1 is below its detection limit.*--censored sqrt2"):
        cx.Study(data, **roles, detection=cx.Detection(limits={"a": 0.5}))
    limits = cx.Detection(limits={"a": 0.5, "a_2": 0.3}, method="sqrt2")
    own, each = data[["a_1", "a_2"]].to_numpy(), np.array([0.5, 0.3])
    study = cx.Study(data, **roles, detection=limits)
    np.testing.assert_allclose(times(study), np.where(own < each, each / np.sqrt(2), own))
    assert f"limit: a {(own < each).sum()} (" in repr(study)


def test_the_published_model_refuses_lags_by_name():
    study = cx.Study(wide("a_1", "a_2"), outcome="y", lags={"a": "a_*"})
    with pytest.raises(cx.InputError, match="cannot be combined with lags"):
        cx.fit(study, model=cx.FixedSplines())


def test_the_flag_takes_patterns_lists_and_numbers_of_days():
    read = FlagReader("--lags").lags
    expected = {"a": "a_*", "b": ["early", "late"], "c": 21, "d": 3}
    assert read(["a=a_*,b=early,late", "c=21,d=3"]) == expected
    for texts in (["a_*"], ["a=1", "a=2"]):
        with pytest.raises(cx.InputError, match="takes each name once"):
            read(texts)
