import errno
import io
import os
from pathlib import Path

import pandas as pd
import pytest

import coexposure as cx
from coexposure.cli import keeping
from coexposure.report import files as report_files
from coexposure.storage import atomic

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("data")]
FIT = "fit study.csv --outcome y --exposures x[1-3] --chains 2 --draws 50 --max-draws 50"
QUICK = f"{FIT} --no-report --out out"


def same(text, expected):
    """Whether a CSV file holds this table's columns, to the last digit."""
    table = pd.read_csv(text, dtype=str, keep_default_na=False)[list(expected)]
    return table.to_csv(index=False) == expected.to_csv(index=False)


def test_each_table_is_that_of_the_saved_fit_with_the_keywords_asked_for(command):
    run = command(
        f"{QUICK} --log y --log-shift y=50 --covariates c1 --level 0.8 --scale percent "
        "--curve-by x1,x2 --by-quantiles 0.2,0.8 --surface x1,x3 --overall-effects x[12] "
        "--quantiles 0.1,0.9 --low 0.1 --groups a=x1,x2 --joint-inclusion x1,x3 --contrast",
        "x1=1,x2=-1 vs x1=0",
    )
    assert run.status == 0, run.err
    fit, shown = cx.load("out/fit.nc"), {"level": 0.8, "scale": "percent"}
    for name, table in {
        "curve": pd.concat(fit.curve(f"x{j}", **shown) for j in (1, 2, 3)),
        "curve_by": fit.curve("x1", "x2", by_quantiles=[0.2, 0.8], **shown),
        "surface": fit.surface("x1", "x3", **shown),
        "overall_effects": fit.overall_effects(quantiles=[0.1, 0.9], **shown),
        "overall_effects_subsets": fit.overall_effects("x[12]", quantiles=[0.1, 0.9], **shown),
        "single_effects": fit.single_effects(low=0.1, **shown),
        "interaction_effects": fit.interaction_effects(low=0.1, **shown),
        "covariate_effects": fit.covariate_effects(**shown),
        "credible_sets": fit.credible_sets(),
        "group_inclusion": fit.group_inclusion({"a": ["x1", "x2"]}),
        "joint_inclusion": fit.joint_inclusion("x1", "x3"),
        "contrast": fit.contrast({"x1": 1, "x2": -1}, {"x1": 0}, **shown),
    }.items():
        assert same(f"out/{name}.csv", table), name


def test_report_and_predict_need_only_the_saved_fit(command, contents, data):
    command(f"{QUICK} --groups mine=x1,x2 --level 0.9")
    before = contents("out")
    os.remove("study.csv")
    run = command("report out/fit.nc --surface x1,x2 --sensitivity")
    assert run.status == 0, run.err
    after = contents("out")
    assert all(after[name] == before[name] for name in before if not name.startswith("."))
    assert {"figures/surface_requested_1.pdf", "figures/sensitivity.png"} < set(after)
    assert "90% credible interval" in run.out and "sensitivity analys" in run.out
    assert b"mine" in after["report.html"]
    assert "--overwrite" in command("report out/fit.nc").err

    data.head(3).to_csv("new.csv")
    run = command("predict out/fit.nc new.csv --predictive --level 0.5")
    expected = cx.load("out/fit.nc").predict(data.head(3), predictive=True, level=0.5)
    assert same(io.StringIO(run.out), expected)
    assert "is an input" in command("predict out/fit.nc new.csv --out new.csv --overwrite").err


def test_describe_prints_and_writes_the_tables_of_the_study(command):
    run = command("describe study.csv --outcome y --exposures x1,x2 --out tables")
    assert "quantile_g_computation" in run.out
    study = cx.Study("study.csv", outcome="y", exposures=["x1", "x2"])
    assert same("tables/describe_exposures.csv", study.describe()["exposures"])
    written = pd.read_csv("tables/correlations.csv", index_col="exposure")
    assert written.loc["x1", "x2"] == pytest.approx(study.correlations().loc["x1", "x2"])


def test_an_unwritable_folder_is_found_before_the_fit(command):
    run = command(f"{FIT} --out study.csv/out")
    assert (run.status, run.out) == (2, "")
    assert "Cannot write to study.csv/out" in run.err


def test_earlier_results_are_replaced_only_on_request_and_then_all_of_them(command, contents):
    command(f"{QUICK} --groups a=x1")
    Path("out/interaction_inclusion_9.csv").write_text("mine")
    before = contents("out")
    assert "--overwrite" in command(QUICK).err
    assert contents("out") == before
    assert command(f"{QUICK} --overwrite --max-order 1").status == 0
    after = contents("out")
    gone = set(before) - set(after) - {"surface.csv", "curve_by.csv"}
    assert gone == {
        "group_inclusion.csv",
        "contributions_groups.csv",
        "interaction_inclusion_3.csv",
    }
    assert set(after) < set(before)
    assert cx.load("out/fit.nc").model.max_order == 1


def test_a_file_that_is_not_ours_is_not_replaced_even_on_request(command, contents):
    Path("out").mkdir()
    Path("out/report.html").write_text("mine")
    run = command(f"{FIT} --out out --overwrite")
    assert (run.status, run.out) == (2, "")
    assert contents("out") == {"report.html": b"mine"}


def test_the_fit_is_saved_before_the_report_is_begun(command, monkeypatch):
    saved = []

    def render(*arguments):
        saved.append({path.name: cx.load(path).seed for path in Path("out").glob("*.nc")})
        return ()

    monkeypatch.setattr(report_files, "render", render)
    for seed in (1, 2):
        command(f"{FIT} --out out --seed {seed} --overwrite")
    assert saved == [{"fit.nc": 1}, {"fit.nc": 1, "fit.pending.nc": 2}]


def test_a_disk_that_fills_at_the_figures_costs_neither_fit(command, contents, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    def figures(*arguments):
        patch.setattr(os, "fsync", full)
        yield "figures/inclusion.png", b"a picture"

    monkeypatch.setattr(report_files, "render", figures)
    with monkeypatch.context() as patch:
        assert "No space left" in command(f"{FIT} --out out --seed 1").err
    before = contents("out")
    assert cx.load("out/fit.nc").seed == 1
    assert "inclusion.csv" in before
    with monkeypatch.context() as patch:
        assert command(f"{FIT} --out out --seed 2 --overwrite").status == 2
    after = contents("out")
    assert set(after) - set(before) == {"fit.pending.nc"}
    assert all(after[name] == before[name] for name in before if not name.startswith("."))
    assert cx.load("out/fit.pending.nc").seed == 2
    assert "another fit" in command("report out/fit.pending.nc").err


@pytest.mark.parametrize(
    "second",
    [
        f"{QUICK} --overwrite",
        "describe study.csv --outcome y --exposures x1 --out out --overwrite",
        "scan study.csv --outcomes y --exposures x1 --out out",
        "report out/fit.nc --overwrite",
        "demo --out out/../out --overwrite",
    ],
)
def test_a_second_command_with_the_same_out_is_refused_and_disturbs_nothing(
    command, contents, monkeypatch, second
):
    def beside_another(*_):
        before, run = contents("out"), command(second)
        assert run.status == 2 and "Another run of coexposure is writing" in run.err
        assert contents("out") == before and "fit.pending.nc" in before
        met.append(run)

    met = []
    command(f"{QUICK} --seed 1")
    monkeypatch.setattr(keeping, "run_sensitivity", beside_another)
    assert command(f"{QUICK} --seed 2 --overwrite").status == 0
    assert len(met) == 1 and cx.load("out/fit.nc").seed == 2


@pytest.fixture
def open_in_excel(monkeypatch):
    """Names that, as on Windows, can be read but not replaced, renamed or removed."""
    names = set()

    def guarded(call):
        def refusing(*paths, **keywords):
            if any(Path(path).name in names and os.path.exists(path) for path in paths):
                raise PermissionError(errno.EACCES, "Access is denied")
            return call(*paths, **keywords)

        return refusing

    for name in ("replace", "rename", "unlink"):
        monkeypatch.setattr(os, name, guarded(getattr(os, name)))
    monkeypatch.setattr(atomic, "_PAUSES", ())
    return names


@pytest.mark.parametrize(
    ("name", "links"), [("curve.csv", True), ("curve.csv", False), ("group_inclusion.csv", True)]
)
def test_a_table_that_is_open_leaves_the_old_set_whole_and_keeps_the_new_fit(
    command, contents, monkeypatch, open_in_excel, name, links
):
    def unsupported(*_):
        raise OSError(errno.EINVAL, "Incorrect function")

    if not links:
        monkeypatch.setattr(os, "link", unsupported)
    command(f"{QUICK} --seed 1 --groups a=x1")
    before, again = contents("out"), f"{QUICK} --seed 2 --joint-inclusion x1,x2 --overwrite"
    open_in_excel.add(name)
    for pending in ("fit.pending.nc", "fit.pending.2.nc"):
        run = command(again)
        assert run.status == 2 and f"{name}: it is open" in run.err
        assert f"kept in {Path('out', pending)}" in run.err and cx.load(f"out/{pending}").seed == 2
        open_in_excel.add(pending)
    after = contents("out")
    assert set(after) - set(before) == {"fit.pending.nc", "fit.pending.2.nc"}
    assert all(after[name] == before[name] for name in before if not name.startswith("."))
    open_in_excel.clear()
    assert command(again).status == 0
    changed = {"group_inclusion.csv", "contributions_groups.csv", "joint_inclusion.csv"}
    assert set(contents("out")) ^ set(before) == changed


def test_an_input_is_not_replaced_under_another_spelling(command, contents, monkeypatch, tmp_path):
    """A hard link is one file under two names, as on a disk that ignores case."""
    command(QUICK)
    for name, other in {"study.csv": "Study.CSV", "out/curve.csv": "out/Curve.CSV"}.items():
        if not os.path.exists(other):
            os.link(name, other)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("USERPROFILE", str(tmp_path))
    Path("out/curve.csv").write_bytes(Path("study.csv").read_bytes())
    before = contents(".")
    for line in (
        "predict out/fit.nc study.csv --out Study.CSV",
        "predict out/fit.nc study.csv --out ~/study.csv",
        QUICK.replace("study.csv", "out/Curve.CSV"),
    ):
        assert "is an input" in command(f"{line} --overwrite").err
    assert contents(".") == before
