import inspect
from pathlib import Path

import pandas as pd
import pytest

import coexposure as cx
from tests.expected import ROWS_LOST, SHORT_CHAINS, expecting

pytestmark = [
    pytest.mark.slow,
    expecting(SHORT_CHAINS),
    pytest.mark.usefixtures("data"),
]
FIT = "fit study.csv --outcome y --exposures x[1-5] --seed 3 --out out"
SHORT = "--chains 2 --draws 50 --max-draws 50 --no-report"


def test_the_telomere_command_finds_the_furan_and_nothing_else(command, shared):
    run = command(
        "fit --outcome TELOMEAN --exposures LBX*LA --covariates age_cent,age_sq,male,ln_lbxcot,"
        "LBXWBCSI,LBXLYPCT,LBXMOPCT,LBXNEPCT,LBXEOPCT,LBXBAPCT,bmi_cat3,edu_cat,race_cat "
        "--categorical bmi_cat3,edu_cat,race_cat --log TELOMEAN,LBX*LA "
        "--model fixed --df 1-7 --seed 1 --no-report --out telomeres",
        shared / "data" / "studypop.csv",
    )
    assert run.status == 0, run.err
    gaps = pd.read_csv(shared / "data" / "studypop.csv").filter(regex="^LBX.*LA$").isna().sum()
    assert run.out.startswith("The prior already all but assumed that the mixture")
    assert "Used 1,003 of 1,330 rows." in run.out
    assert f"The most gaps were in {gaps.idxmax()} ({gaps.max()})." in run.out
    assert (run.out + run.err).count("Gaps by column") == 1 and "and 18 more." in run.err
    assert run.out.count("LBX*LA matches 18 columns") == 1
    written = pd.read_csv("telomeres/describe_gaps.csv", index_col="variable")["gaps"]
    assert written["LBXF03LA"] == gaps["LBXF03LA"]
    assert "Warning: Using 1,003 of 1,330 rows" in run.err
    pip = pd.read_csv("telomeres/inclusion.csv", index_col="exposure")["pip"]
    assert pip["LBXF03LA"] > 0.75
    assert pip.drop("LBXF03LA").max() < 0.2
    assert pd.read_csv("telomeres/interaction_inclusion.csv")["pip"].max() < 0.05
    candidates = pd.read_csv("telomeres/model_comparison.csv", index_col="df")
    assert list(candidates.index) == list(range(1, 8))
    # Four standard errors, at the least effective sample size that counts as converged.
    tolerance = 4 * (0.93 * 0.07 / 400) ** 0.5
    assert candidates["pip_LBXF03LA"][3] == pytest.approx(0.93, abs=tolerance)


@pytest.mark.parametrize(
    ("flags", "model"),
    [
        (
            "--max-df 3 --always x2,x4 --pair-prior 1,5 --background-prior 0 --slab-scale 2",
            cx.AdaptiveSplines(
                max_df=3, always=["x2", "x4"], pair_prior=(1, 5), background_prior=0, slab_scale=2
            ),
        ),
        (
            "--model fixed --df x1=4,x2=1 --cap-inclusion --inclusion-prior 2,9 --max-order 2",
            cx.FixedSplines(
                df={"x1": 4, "x2": 1}, cap_inclusion=True, inclusion_prior=(2, 9), max_order=2
            ),
        ),
    ],
)
@expecting(ROWS_LOST)
def test_the_command_writes_the_tables_of_the_same_fit_in_python(command, flags, model):
    run = command(
        f"{FIT} {SHORT} {flags} --covariates c1,site --covariates c2 --categorical site=2 "
        "--log x1 --log-shift x1=10 --where c3>-1 --labels x5=Zinc --na-values site=9 "
        "--na-values -999"
    )
    assert run.status == 0, run.err
    study = cx.Study(
        "study.csv",
        outcome="y",
        exposures="x[1-5]",
        covariates=["c1", "site", "c2"],
        categorical={"site": 2},
        log="x1",
        log_shift={"x1": 10},
        where="c3>-1",
        labels={"x5": "Zinc"},
        na_values={"site": [9]},
    )
    fit = cx.fit(study, model=model, sampling=cx.Sampling(2, 50, max_draws=50), seed=3)
    assert run.out == f"{fit}\n"
    assert "Zinc (x5)" in run.out
    for name in ("inclusion", "interaction_inclusion", "covariate_effects", "model_comparison"):
        expected = getattr(fit, name)().to_csv(index=False, lineterminator="\n")
        assert Path(f"out/{name}.csv").read_text() == expected


def test_every_keyword_has_a_flag_of_its_name(command, monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")
    words = command("fit --help").out.split()
    # These take small objects, whose own keywords are the flags.
    objects = {"data", "study", "sampling", "detection", "survey", "executor"}
    assert {"--limits", "--limit-flags", "--censored", "--flagged-holds", "--scheduler"} < set(
        words
    )
    for kind in (
        cx.Binary,
        cx.Count,
        cx.Survey,
        cx.Study,
        cx.FixedSplines,
        cx.AdaptiveSplines,
        cx.Sampling,
        cx.fit,
    ):
        for keyword in set(inspect.signature(kind).parameters) - objects:
            assert "--" + keyword.replace("_", "-") in words


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--df 3", "Add --model fixed"),
        ("--model fixed --max-df 3", "Use --model adaptive"),
        ("--model fixed --df 7-1", "Write 1-7"),
        ("--model fixed --df 1-99999999999", "whole numbers from 1 to 20"),
        ("--model spline", "adaptive"),
        ("--draws many", "--draws"),
        ("--chains 0", "chains must be"),
        ("--covariate c1", "--covariate"),
        ("--covariates c1 c2", "No flag takes c2. Separate a list by commas"),
        ("--covariates sight", "Did you mean site?"),
        ("--labels x1", "NAME=VALUE"),
        ("--labels x1=A,x2=B", "Repeat the flag"),
        ("--na-values x1=7,x2=9", "Repeat it"),
        ("--log-shift x1=one", "needs a number"),
        ("--pair-prior 1", "two numbers"),
        ("--level 95", "level must be"),
        ("--scale percent", "needs a logged outcome"),
        ("--curve-by x1", "Name two exposures"),
        ("--surface x1,x9", "In --surface: x9 is not an exposure"),
        ("--overall-effects z*", "No column matches"),
        ("--groups x1,x2", "NAME=VALUE"),
        ("--groups a=x1,c1", "c1 is not an exposure"),
        ("--joint-inclusion x1,x1", "different exposures"),
        ("--contrast x1=-20 --log x1 --log-shift x1=10", "must be above -10"),
        ("--quantiles 25,75", "from 0 to 1"),
        ("--low 0.9", "low must be below high"),
        ("--seed -1", "seed must be"),
    ],
)
def test_bad_input_gets_status_2_a_remedy_and_no_folder(command, flags, message):
    run = command(f"{FIT.replace('--seed 3 ', '')} {flags}")
    assert (run.status, run.out) == (2, "")
    assert message in run.err
    assert not Path("out").exists()


def test_awkward_names_stay_text_on_the_terminal_and_in_the_tables(command, data):
    names = ["=1+1", "Pb [ug/dl]", "2,4-D", "red\x1b[31m", "µg"]
    data.rename(columns={f"x{j + 1}": name for j, name in enumerate(names)}).to_csv("odd.csv")
    run = command(f"fit odd.csv --outcome y --out out {SHORT} --exposures", ",".join(names))
    assert run.status == 0, run.err
    assert "Pb [ug/dl]" in run.out
    assert "\x1b" not in run.out + run.err + "".join(
        p.read_text() for p in Path("out").glob("*.csv")
    )
    written = ["'=1+1", "Pb [ug/dl]", "2,4-D", r"red\x1b[31m", "µg"]
    assert list(pd.read_csv("out/inclusion.csv")["exposure"]) == written
