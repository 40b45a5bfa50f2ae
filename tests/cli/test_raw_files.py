"""From NHANES's 15 files, as they are, to a fit that its analysis file repeats."""

import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import coexposure as cx

pytestmark = pytest.mark.slow

METALS = "URXUBA,URXUCD,URXUCO,URXUCS,URXUMO,URXUPB,URXUSB,URXUTL,URXUTU"
OUTCOME = "--outcome MORTSTAT --time PERMTH_EXM"
STUDY = (
    f"--stack --join SEQN --where RIDAGEYR>=20 {OUTCOME} --exposures {METALS} --log {METALS} "
    "--dilution URXUCR --covariates RIDAGEYR,RIAGENDR,RIDRETH1 --categorical RIAGENDR,RIDRETH1 "
    "--weights WTSA2YR --strata SDMVSTRA --psu SDMVPSU"
)
# R's svycoxph of the logs of the metals over creatinine: each slope and its standard error.
SVYCOXPH = [
    *[(-0.0876, 0.0393), (0.4177, 0.0536), (0.2216, 0.0560), (-0.1700, 0.0999), (-0.0424, 0.0746)],
    *[(-0.0500, 0.0603), (0.2021, 0.0607), (-0.2860, 0.0831), (0.1481, 0.0415)],
]
SHORT = "--chains 1 --draws 10 --max-draws 10 --warmup 4 --seed 1 --no-report"


def patterns(shared):
    return [shared / "nhanes" / pattern for pattern in ("DEMO_*.rds", "U*.rds", "*.dat")]


def test_five_cycles_give_8898_adults_and_1163_deaths_and_the_analysis_file_repeats_them(
    command, shared
):
    first = command(f"fit {STUDY} --limit-flags nhanes {SHORT} --out first", *patterns(shared))
    assert first.status == 0, first.err
    sample = cx.load("first/fit.nc")._posterior.sample
    assert (sample.exclusions.rows_read, len(sample.rows), sample.weighting.df) == (
        50_965,
        8_898,
        79,
    )
    assert "1,163" in first.out
    assert not any(words in first.err for words in ("stacked", "absent", "NHANES"))
    assert len(tomllib.loads(Path("first/analysis.toml").read_text())["data"]) == 15
    assert command("fit first/analysis.toml --out second").out == first.out


def test_the_slopes_of_metals_over_creatinine_are_those_of_svycoxph(command, shared):
    linear = "--dilution-method divide --always * --max-order 1 --max-df 1 --linear-covariates"
    run = "--chains 1 --draws 400 --max-draws 400 --warmup 60 --seed 1 --no-report"
    result = command(f"fit {STUDY} {linear} {run} --out out", *patterns(shared))
    assert result.status == 0, result.err
    fit = cx.load("out/fit.nc")
    for name, (slope, error) in zip(METALS.split(","), SVYCOXPH, strict=True):
        found = fit.contrast({name: np.e}, {name: 1}, scale="link").iloc[0]
        assert abs(found["estimate"] - slope) < 0.5 * error, name
        assert 0.75 < found["sd"] / error < 1.25, name


def test_derived_columns_labels_and_dilution_reach_the_analysis_file_and_new_rows(command, data):
    flags = (
        "--outcome y --exposures sum,x3 --covariates class --derive class=cut(c1,0) "
        "--derive cr=exp(c2) --derive sum=exp(x1)+exp(x2) --level-labels class=1:low,2:high "
        "--dilution cr --dilution-exposures sum"
    )
    first = command(f"fit study.csv {flags} {SHORT} --out first")
    assert first.status == 0, first.err
    assert command("fit first/analysis.toml --out second").out == first.out
    assert "high" in set(pd.read_csv("second/covariate_effects.csv")["category"])
    assert command("predict second/fit.nc stud*.csv").out == command("predict first/fit.nc").out
