"""Strata of counts and splines of dates, by flags and in an analysis file."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import coexposure as cx
from coexposure.cli.analysis import Analysis, open_analysis

pytestmark = pytest.mark.slow

FLAGS = {"outcome": "y", "exposures": ["x"]}


def family(**flags):
    return Analysis().overridden(FLAGS | flags, ["a,b"]).study_keywords()["family"]


def test_baseline_strata_serve_counts_and_times_and_imply_neither():
    assert family(baseline_strata=["u,v"], family="count") == cx.Count(strata=["u", "v"])
    assert family(baseline_strata=["a,b"], time="t") == cx.Survival(time="t", strata="a,b")
    with pytest.raises(cx.InputError, match="needs --time too, or else --family count"):
        family(baseline_strata=["u"])


def test_the_record_of_a_run_repeats_its_strata_and_degrees_of_freedom(command):
    rng, dates = np.random.default_rng(0), pd.date_range("2001-01-01", periods=200)
    data = pd.DataFrame({"date": dates, "y": rng.poisson(9, 200)})
    data.assign(x=rng.normal(size=200), heat=rng.normal(size=200)).to_csv("days.csv", index=False)
    command(
        "fit days.csv --outcome y --exposures x --smooth heat,date=5 --derive month=month(date) "
        "--derive day=weekday(date) --family count --baseline-strata month,day --no-report "
        "--chains 1 --draws 50 --warmup 50 --max-draws 50 --out run"
    )
    analysis, table = open_analysis([Path("run/analysis.toml")], {})
    sample = analysis.study(table)._sample
    assert sample.family.strata_columns == ("month", "day")
    assert [one.fixed_df for one in sample.covariates] == [False, True]
    assert len(sample.covariates[1].bends) == 4
