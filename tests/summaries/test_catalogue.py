from collections import Counter
from dataclasses import asdict, dataclass
from pathlib import Path

import pandas as pd
import pytest

import coexposure as cx
from coexposure.cli import main
from coexposure.estimands import Options
from coexposure.report import gallery
from coexposure.report.gallery import FIGURES
from coexposure.summaries import catalogue
from coexposure.summaries.catalogue import CATALOGUE, SECTIONS, Entry
from coexposure.summaries.computed import Tables
from coexposure.summaries.effects import quantiles
from coexposure.summaries.effects.contrast import contrast

pytestmark = pytest.mark.slow


@pytest.fixture
def run(monkeypatch, tmp_path):
    """The fit command, with a page that has no figures."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(gallery, "pictures", lambda *_: [])
    cx.simulate("additive", n=120, seed=0).to_csv("study.csv", index=False)
    line = "fit study.csv --outcome y --exposures x[1-3] --chains 2 --draws 50 --max-draws 50"
    return lambda flags="": main(f"{line} --seed 1 --out out {flags}".split())


def test_one_new_entry_reaches_the_folder_the_report_and_the_cautions(run, monkeypatch, capsys):
    calls = []

    def leap(estimator):
        calls.append(estimator)
        return contrast(estimator, {"x1": 40}, {})

    entry = Entry("leap", "effects", lambda t: t.estimates(leap), "A leap", "Of x1, to 40.")
    absent = Entry("never", "effects", entry.compute, "Never shown", applies=lambda _: False)
    monkeypatch.setattr(catalogue, "CATALOGUE", [*CATALOGUE, entry, absent])
    assert run("--level 0.8") == 0
    expected = cx.load("out/fit.nc").contrast({"x1": 40}, {}, level=0.8)
    pd.testing.assert_frame_equal(pd.read_csv("out/leap.csv"), expected)
    text = Path("out/report.html").read_text(encoding="utf-8")
    assert "A leap.</strong> Of x1, to 40." in text
    assert "1 of the 1 rows of “A leap”" in capsys.readouterr().out
    assert len(calls) == 1
    assert "Never shown" not in text and not Path("out/never.csv").exists()


def test_a_new_entrys_file_is_checked_before_the_fit(run, monkeypatch, capsys):
    monkeypatch.setattr(catalogue, "CATALOGUE", [*CATALOGUE, Entry("leap", "effects")])
    Path("out").mkdir()
    Path("out/leap.csv").write_text("mine")
    assert run() == 2
    assert "leap.csv is in the way" in capsys.readouterr().err


def test_the_terminal_the_folder_and_the_page_share_each_table_of_effects(run, monkeypatch):
    made, contrast_table = Counter(), quantiles.contrast_table

    def counting(estimator, labels, *arguments, **keywords):
        made[labels.to_csv()] += 1
        return contrast_table(estimator, labels, *arguments, **keywords)

    monkeypatch.setattr(quantiles, "contrast_table", counting)
    assert run() == 0
    assert set(made.values()) == {1}


def test_a_new_option_reaches_a_table_of_effects(fit):
    @dataclass(frozen=True)
    class More(Options):
        debiased: bool = False

    tables = Tables(fit._posterior, More.among({"debiased": True, "level": 0.5, "seed": 1}))
    given = tables.summary(lambda estimator: pd.DataFrame([asdict(estimator.options)]))
    assert given.iloc[0].to_dict() == {
        "scale": "percent",
        "level": 0.5,
        "debiased": True,
        "horizon": None,
    }


def test_the_entries_name_every_section_and_figure_and_no_other():
    assert {entry.section for entry in CATALOGUE} == set(SECTIONS)
    assert {entry.name for entry in CATALOGUE} >= set(FIGURES)
    assert len({entry.name for entry in CATALOGUE}) == len(CATALOGUE)


def test_the_command_writes_contributions_and_each_policy_and_words_them(run, capsys):
    flags = "--intervention x1<=0,x2=1 --intervention x3=<=99 --groups g=x1,x2 --low 0.1"
    assert run(flags) == 0
    fit, said = cx.load("out/fit.nc"), capsys.readouterr().out
    policies = pd.read_csv("out/intervention.csv")
    assert list(policies.pop("intervention")) == [
        "x1 capped at 0 and x2 set to 1",
        "x3 capped at 99",
    ]
    pd.testing.assert_frame_equal(policies[:1], fit.intervention({"x1": "<=0", "x2": 1}))
    grouped = fit.contributions(0.1, groups={"g": "x[12]"})
    pd.testing.assert_frame_equal(pd.read_csv("out/contributions_groups.csv"), grouped)
    pd.testing.assert_frame_equal(pd.read_csv("out/contributions.csv"), fit.contributions(0.1))
    assert "If there is no unmeasured confounding, having x1 capped at 0 and x2 set to 1" in said
    assert "With x3 capped at 99, no one's exposures would change." in said
    text = Path("out/report.html").read_text(encoding="utf-8")
    assert "g-formula" in text and "Contributions of the groups" in text
    assert main(["fit", "out/analysis.toml", "--out", "again", "--no-report"]) == 0
    assert Path("again/intervention.csv").read_bytes() == Path("out/intervention.csv").read_bytes()
    assert run("--overwrite --intervention x1=20%") == 2
    assert "In --intervention: Cannot read '20%'" in capsys.readouterr().err
