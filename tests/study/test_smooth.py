"""Smooth covariates with degrees of freedom that the user fixes."""

import numpy as np
import pandas as pd
import pytest

import coexposure as cx
from coexposure.cli.values import FlagReader
from coexposure.model.natural_splines import natural_spline
from coexposure.study.new_rows import encode_covariates


def series(days):
    rng = np.random.default_rng(0)
    columns = {name: rng.normal(size=days) for name in ("y", "x", "heat")}
    return pd.DataFrame(columns | {"day": np.arange(days), "rain": rng.poisson(0.7, days)})


def sample(data, smooth):
    return cx.Study(data, outcome="y", exposures="x", smooth=smooth)._sample


@pytest.mark.slow
@pytest.mark.parametrize(("name", "df"), [("day", 2), ("day", 98), ("day", 400), ("heat", 35)])
def test_fixed_degrees_of_freedom_span_the_natural_spline_of_r(name, df):
    data = series(5114)
    found = sample(data, {name: df})
    assert found.c.shape[1] == df
    assert found.covariates[0].fixed_df
    columns = np.column_stack([np.ones(len(data)), found.c])
    theirs = natural_spline(data[name].to_numpy(float), df)(data[name].to_numpy(float)).T
    assert np.abs(theirs - columns @ np.linalg.lstsq(columns, theirs)[0]).max() < 1e-7
    assert np.allclose(encode_covariates(found, data[:50]), found.c[:50])


def test_the_bends_are_orthonormal_and_the_smoothest_come_first():
    bends = sample(series(1000), {"day": 30}).c[:, 1:]
    assert np.allclose(bends.T @ bends / 1000, np.eye(29))
    assert (np.diff(np.sum(np.diff(bends, 2, axis=0) ** 2, axis=0))[:15] > 0).all()


def test_tied_values_carry_one_degree_fewer_than_their_number():
    data = series(400)
    most = data["rain"].nunique() - 1
    assert sample(data, {"rain": most}).c.shape[1] == most
    with pytest.raises(cx.InputError, match=f"rain has .* at most {most} degrees of freedom"):
        sample(data, {"rain": most + 1})


def test_a_name_overrides_a_pattern_and_none_lets_the_data_choose():
    heat, day = sample(series(400), {"heat": None, "[dh]*": 12}).covariates
    assert (heat.fixed_df, day.fixed_df, len(day.bends)) == (False, True, 11)


@pytest.mark.parametrize("df", [0, -3, 2.5, "35", True, np.nan, 10**6, [35]])
def test_degrees_of_freedom_must_be_a_whole_number(df):
    with pytest.raises(cx.InputError, match="degrees of freedom of day must be a whole number"):
        sample(series(100), {"day": df})


def test_the_flag_mixes_names_with_degrees_of_freedom():
    assert FlagReader("--smooth").splines(["age,heat"]) == ["age", "heat"]
    assert FlagReader("--smooth").splines(["age,day=35", "heat"]) == {
        "age": "",
        "heat": "",
        "day": 35,
    }
    with pytest.raises(cx.InputError, match="as in day=35"):
        FlagReader("--smooth").splines(["day=7/year"])


def dated(days=400):
    return series(days).assign(date=pd.date_range("1969-06-01", periods=days))


def test_a_date_is_smoothed_as_its_number_of_days_is_in_new_rows_too():
    data = dated()
    by_date, by_day = (sample(data, {name: 9}) for name in ("date", "day"))
    assert np.allclose(by_date.c[:, 1:], by_day.c[:, 1:])
    new = data[40:43].assign(date=data["date"].dt.strftime("%d %b %Y"))
    assert np.allclose(encode_covariates(by_date, new), by_date.c[40:43])
    with pytest.raises(cx.InputError, match="must be a date"):
        encode_covariates(by_date, new.assign(date=5))


def test_a_date_is_described_by_its_span():
    people = cx.Study(dated(), outcome="y", exposures="x", smooth="date").describe()["participants"]
    row = people.set_index("variable").loc["date"]
    assert (row["category"], row["n"]) == ("1969-06 to 1970-07", 400)
    assert row[["mean", "median", "max"]].isna().all()


def test_dates_without_hyphens_stay_numbers_with_a_warning():
    data = dated().assign(date=lambda d: d["date"].dt.strftime("%Y%m%d").astype(int))
    with pytest.warns(cx.errors.DataWarning, match="dates without their hyphens"):
        assert np.array_equal(sample(data, "date").c[:, 0], data["date"])


def test_derive_gives_the_year_month_and_weekday_of_a_date_for_new_rows_too():
    data = dated()
    derive = {part: f"{part}(date)" for part in ("year", "month", "weekday")}
    derive |= {"weekend": "weekday(date) >= 6", "friday": "weekday(date) == 'Friday'"}
    for name, expected in {
        "year": data["date"].dt.year,
        "month": data["date"].dt.month,
        "weekday": pd.get_dummies(data["date"].dt.day_of_week, drop_first=True),
        "weekend": data["date"].dt.day_of_week >= 5,
        "friday": data["date"].dt.day_name() == "Friday",
    }.items():
        found = cx.Study(data, outcome="y", exposures="x", covariates=name, derive=derive)._sample
        assert np.array_equal(found.c.squeeze(), expected)
        assert np.array_equal(encode_covariates(found, data[5:7]), found.c[5:7])
