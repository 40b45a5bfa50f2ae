"""An analysis file's variants, the command's subgroups, and what the terminal says of a run."""

import re
from pathlib import Path

import pandas as pd
import pytest

from coexposure.inference import variants as fitting

pytestmark = pytest.mark.slow

SHORT = "--chains 2 --draws 50 --max-draws 50 --no-report"
FILE = """
data = "study.csv"
out = "out"
[study]
outcome = "y"
exposures = ["x1", "x2", "x3"]
covariates = ["c1", "site"]
categorical = ["site"]
derive = { half = "site <= 2", w = "site + 1" }
weights = "w"
[variants."Model 1"]
covariates = ["c1"]
[variants.Unweighted]
survey = false
where = ["c1>-1"]
max_df = 1
"""


@pytest.fixture
def file(data, tmp_path):
    (tmp_path / "paper.toml").write_text(FILE)
    return tmp_path / "paper.toml"


def test_a_file_gives_its_variants_and_its_record_repeats_them(command, file, data):
    run = command(f"fit paper.toml --subgroups half {SHORT}")
    assert run.status == 0, run.err
    table = pd.read_csv("out/variants.csv").groupby("variant", sort=False).first()
    assert table["rows"].to_dict() == {
        "Main analysis": 120,
        "Model 1": 120,
        "Unweighted": (data["c1"] > -1).sum(),
        "half: 0": 60,
        "half: 1": 60,
    }
    assert table["df"].isna().tolist() == [False, False, True, False, False]
    assert len(pd.read_csv("out/subgroup_differences.csv")) == 4
    assert re.search(r"Model 1 +120 ", run.out)
    assert command("fit out/analysis.toml --out again").status == 0
    assert command("report out/fit.nc --out later").status == 0
    for folder in ("again", "later"):
        assert Path(folder, "variants.csv").read_bytes() == Path("out/variants.csv").read_bytes()


def test_a_stopped_run_resumes_and_earlier_fits_go_when_replaced(command, file, monkeypatch):
    sizes, fit = [], fitting.with_mediations

    def stopping(sample, *settings):
        sizes.append(sample.size)
        if len(sizes) == 3:
            raise KeyboardInterrupt
        return fit(sample, *settings)

    monkeypatch.setattr(fitting, "with_mediations", stopping)
    assert command(f"fit paper.toml {SHORT}").status == 130
    assert command(f"fit paper.toml {SHORT}").status == 0
    assert len(sizes) == 4 and len(list(Path("out/fits").glob("*.nc"))) == 3
    file.write_text(FILE.split("[variants.Unweighted]")[0])
    assert command(f"fit paper.toml {SHORT} --overwrite").status == 0
    assert len(sizes) == 4 and len(list(Path("out/fits").glob("*.nc"))) == 2
    file.write_text(FILE.split("[variants")[0])
    assert command(f"fit paper.toml {SHORT} --overwrite").status == 0
    assert not Path("out/fits").exists() and not Path("out/variants.csv").exists()


def test_a_variant_that_fails_leaves_the_other_results(command, file, monkeypatch):
    fit = fitting.with_mediations
    monkeypatch.setattr(
        fitting,
        "with_mediations",
        lambda sample, *rest: fit(sample, *rest) if sample.size == 120 else 1 / 0,
    )
    run = command(f"fit paper.toml {SHORT}")
    assert run.status == 3 and "Could not fit Unweighted" in run.err
    assert pd.read_csv("out/variants.csv")["estimate"].count() == 8


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("covariate = []", "variant “Bad”: covariate is no setting.*covariates"),
        ("draws = 10", "variant “Bad”: draws is no setting"),
        ("covariates = 3", "variant “Bad”: covariates cannot be 3"),
        ('covariates = ["c99"]', "variant “Bad”.*c99"),
        ("exposures = false", "variant “Bad”: Name the exposures"),
    ],
)
def test_a_bad_variant_is_refused_by_name_before_any_fit(command, file, line, message):
    file.write_text(f"{FILE}[variants.Bad]\n{line}\n")
    run = command(f"fit paper.toml {SHORT}")
    assert run.status == 2 and re.search(message, run.err, re.DOTALL)
    assert not Path("out/fits").exists()


def test_a_flag_that_replaces_a_list_says_what_is_lost(command, file):
    assert (
        "replaces covariates of paper.toml, so this run is without c1"
        in command("describe paper.toml --covariates c2,site").err
    )
    assert "replaces" not in command("describe paper.toml --covariates c1,c2,site").err


def test_the_terminal_gives_the_result_of_the_sensitivity_analyses(command, data):
    run = command(f"fit study.csv --outcome y --exposures x1,x2 --sensitivity --out out {SHORT}")
    table = pd.read_csv("out/sensitivity.csv").query("quantity == 'overall_effect'")
    assert all(re.search(rf"\n  {name} +\S+ \(", run.out) for name in table["analysis"])


def test_subsets_have_names_and_groups_stand_beside_the_priors(command, data):
    flags = "--overall-effects first=x1,x2 --overall-effects x2,x3 "
    flags += "--prior-groups a=x1,x2 --groups b=x2,x3"
    assert (
        command(f"fit study.csv --outcome y --exposures x[1-4] --out out {flags} {SHORT}").status
        == 0
    )
    subsets = pd.read_csv("out/overall_effects_subsets.csv").drop_duplicates("subset")
    assert subsets[["subset", "exposures"]].to_numpy().tolist() == [
        ["first", "x1, x2"],
        ["x2, x3", "x2, x3"],
    ]
    assert pd.read_csv("out/group_inclusion.csv")["group"].unique().tolist() == ["b", "a"]
    assert [
        pd.read_csv(f"out/contributions_{end}.csv")["group"][0]
        for end in ("groups", "prior_groups")
    ] == ["b", "a"]
    assert command("fit out/analysis.toml --out again").status == 0
