"""Smooth covariates with degrees of freedom that the user fixes."""

import numpy as np
import pandas as pd
import pytest

import coexposure as cx
from coexposure.cli.values import splines
from coexposure.model.natural_splines import natural_spline
from coexposure.study.new_rows import encode_covariates


def series(days):
    rng = np.random.default_rng(0)
    columns = {name: rng.normal(size=days) for name in ("y", "x", "heat")}
    return pd.DataFrame(columns | {"day": np.arange(days), "rain": rng.poisson(0.7, days)})


def sample(data, smooth):
    return cx.Study(data, outcome="y", exposures="x", smooth=smooth)._sample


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
    assert splines("--smooth", ["age,heat"], ()) == ["age", "heat"]
    assert splines("--smooth", ["age,day=35", "heat"], ()) == {"age": "", "heat": "", "day": 35}
    with pytest.raises(cx.InputError, match="as in day=35"):
        splines("--smooth", ["day=7/year"], ())
