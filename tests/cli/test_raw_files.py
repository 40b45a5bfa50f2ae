"""From NHANES's 15 files, as they are, to a fit that its analysis file repeats."""

import tomllib
from pathlib import Path

import pandas as pd

import coexposure as cx

METALS = "URXUBA,URXUCD,URXUCO,URXUCS,URXUMO,URXUPB,URXUSB,URXUTL,URXUTU"
OUTCOME = "--outcome MORTSTAT --family binary"
STUDY = (
    f"--stack --join SEQN --where RIDAGEYR>=20 {OUTCOME} --exposures {METALS} --log {METALS} "
    "--dilution URXUCR --covariates RIDAGEYR,RIAGENDR,RIDRETH1 --categorical RIAGENDR,RIDRETH1 "
    "--weights WTSA2YR --strata SDMVSTRA --psu SDMVPSU"
)
SHORT = "--chains 1 --draws 10 --max-draws 10 --warmup 4 --seed 1 --no-report"


def patterns(shared):
    return [shared / "nhanes" / pattern for pattern in ("DEMO_*.rds", "U*.rds", "*.dat")]


def test_five_cycles_give_8898_adults_and_1163_deaths_and_the_analysis_file_repeats_them(
    command, shared
):
    first = command(f"fit {STUDY} --limit-flags nhanes {SHORT} --out first", *patterns(shared))
    assert first.status == 0, first.err
    sample = cx.load("first/fit.nc")._posterior.sample
    assert (sample.rows_read, len(sample.rows), sample.survey.df) == (50_965, 8_898, 79)
    assert "1,163" in first.out
    assert not any(words in first.err for words in ("stacked", "absent", "NHANES"))
    assert len(tomllib.loads(Path("first/analysis.toml").read_text())["data"]) == 15
    assert command("fit first/analysis.toml --out second").out == first.out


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
