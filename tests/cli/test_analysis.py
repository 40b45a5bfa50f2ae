import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import coexposure as cx
from coexposure.cli.analysis import open_analysis
from tests.expected import ROWS_LOST, SHORT_CHAINS, expecting

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("data"), expecting(SHORT_CHAINS)]
SHORT = "--chains 2 --draws 50 --max-draws 50 --no-report"
BY_HAND = """\
data = "study.csv"
out = "."
seed = 3
[study]
outcome = "y"
exposures = "x[1-3]"
[sampling]
draws = 20
max_draws = 20
[results]
report = false
"""


@pytest.mark.parametrize(
    "model", ["--always x2 --no-debiased", "--model fixed --df x1=2 --cap-inclusion --debiased"]
)
def test_the_analysis_file_repeats_a_run_after_a_move(command, contents, data, model):
    Path("old").mkdir()
    data.assign(id=data.index).iloc[:, [-1, 0]].to_csv("old/a.csv", index=False)
    data.assign(id=data.index).iloc[::-1, 1:].to_csv("old/b.csv", index=False)
    first = command(
        f"fit old/a.csv old/b.csv --join id --outcome y --exposures x[1-3] {SHORT} {model} "
        "--covariates site,c1 --categorical site=2 --na-values site=9 --na-values -999 "
        "--where c3>-1 --log x1 --log-shift x1=10 --labels x3=Zinc --groups g=x1,x2 "
        "--contrast x2=1 --level 0.9 --out old/out"
    )
    assert first.status == 0, first.err
    os.rename("old", "new")
    again = command("fit new/out/analysis.toml --out new/again")
    assert (again.out, "changed" in again.err) == (first.out, False)
    assert contents("new/again") == contents("new/out")


def test_flags_override_the_file_and_changed_data_get_a_warning(command, data):
    command(f"fit study.csv --outcome y --exposures x1,x2 {SHORT} --out out")
    data.head(100).to_csv("study.csv", index=False)
    assert "--overwrite" in command("fit out/analysis.toml").err
    run = command("fit out/analysis.toml --model fixed --df 2 --overwrite")
    assert "The data have changed" in run.err
    assert cx.load("out/fit.nc").model == cx.FixedSplines(df=2)
    assert 'model = "fixed"' in Path("out/analysis.toml").read_text()


def test_an_analysis_file_written_by_hand_is_never_replaced(command):
    Path("analysis.toml").write_text(BY_HAND)
    assert command("fit analysis.toml").status == 0
    assert command("fit analysis.toml --overwrite --seed 4").status == 0
    assert Path("analysis.toml").read_text() == BY_HAND
    assert "seed = 4" in Path("analysis_as_run.toml").read_text()
    assert len(pd.read_csv("inclusion.csv")) == 3


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("exposures", "exposure", "Did you mean exposures or"),
        ("[sampling]", "[samplng]", "Did you mean sampling?"),
        ("seed = 3", "chains = 3", "chains belongs under [sampling]"),
        ("seed = 3", "format_version = 2", "newer release"),
        ("seed = 3", "results = 1\n[x]", "not valid TOML"),
        ("false", '"no"', "report = true"),
        ('"y"', "y", "not valid TOML"),
        ('outcome = "y"', "", "Name the outcome"),
        ('"study.csv"', "3", "data takes a path"),
        ("report = false", "contrast = [{ hi = { x1 = 1 } }]", "high = { Lead = 5 }"),
    ],
)
def test_a_slip_in_the_analysis_file_is_an_error_with_a_remedy(command, old, new, message):
    Path("analysis.toml").write_text(BY_HAND.replace(old, new))
    run = command("fit analysis.toml")
    assert run.status == 2
    assert message in run.err


@pytest.mark.parametrize(
    ("flags", "keywords"),
    [
        (
            "--outcome y --event >0 --cluster id --modifiers site --smooth c1 --modifier-prior 1,9",
            {"family": cx.Binary(">0"), "cluster": "id", "modifiers": "site", "smooth": "c1"},
        ),
        (
            "--outcome site --offset c2 --limits x1=0.5,x2=lod --missing impute",
            {
                "outcome": "site",
                "family": cx.Count("c2"),
                "detection": cx.Detection({"x1": 0.5, "x2": "lod"}),
                "missing": "impute",
            },
        ),
        (
            "--outcome y --limit-flags x1=flag --flagged-holds half --censored sqrt2 "
            "--weights lod --strata site --psu id --imputation-column copy",
            {
                "detection": cx.Detection(flags={"x1": "flag"}, method="sqrt2", holds="half"),
                "survey": cx.Survey("lod", "site", "id"),
                "imputation_column": "copy",
            },
        ),
    ],
)
@expecting(ROWS_LOST, "apart from its other values")
def test_design_flags_mean_their_keywords_and_are_kept(command, data, flags, keywords):
    data = data.assign(x1=np.exp(data.x1), x2=np.exp(data.x2), lod=0.4, id=data.index // 4)
    data = data.assign(flag=data.x1 < 0.5, copy=data.index // 60 + 1)
    data.loc[[0, 60], "x2"] = None
    data.to_csv("study.csv", index=False)
    short = "--chains 2 --draws 20 --max-draws 20 --warmup 10 --no-report"
    run = command(f"fit study.csv --exposures x1,x2 {flags} {short} --out out")
    assert run.status == 0, run.err
    analysis, table = open_analysis([Path("out/analysis.toml")], {})
    expected = cx.Study("study.csv", **{"outcome": "y", "exposures": ["x1", "x2"]} | keywords)
    assert repr(analysis.study(table)) == repr(expected)
    np.testing.assert_array_equal(analysis.study(table)._sample.x, expected._sample.x)
    assert analysis.model().modifier_prior == ((1, 9) if "prior" in flags else (1, 4))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--event 1 --offset c1", "binary or survival; --offset belongs to --family count"),
        ("--event 1 --family count", "--event belongs to --family binary"),
        ("--offset c1 --family gaussian", "--offset belongs to --family count"),
        ("--limits 0.1", "--limits takes NAME=VALUE"),
        ("--limit-flags NHANES", "No NHANES flag column"),
        ("--weights c1 --cluster site", "cannot be combined with cluster"),
    ],
)
def test_design_flags_that_conflict_are_refused(command, flags, message):
    run = command(f"describe study.csv --outcome y --exposures x1 {flags}")
    assert run.status == 2
    assert message in " ".join(run.err.split())
