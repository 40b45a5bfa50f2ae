"""Scan folders open in later releases, and never mix the jobs of two priors.

The first release wrote those in format_1, by the calls below. Their outcome m3 is constant, and
scan_unfinished was interrupted after m0 and m1.
"""

import json
import shutil
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import pytest

import coexposure as cx
from coexposure.cli import main
from coexposure.errors import CoexposureWarning
from coexposure.model import adaptive
from coexposure.scans.job import ScanJob
from coexposure.storage import scan_folder
from tests.expected import SHORT_CHAINS, expecting

pytestmark = expecting(
    SHORT_CHAINS, "These are the results that", "began the scan in", "outcomes failed"
)

RELEASED = Path(__file__).parent / "format_1"
SHORT = cx.Sampling(chains=2, draws=100, max_draws=100, warmup=40, threads=1)
PLAIN = {"outcomes": "m*", "exposures": "x*", "covariates": "c", "sampling": SHORT}
DESIGNED = {
    "outcomes": "m[01]",
    "family": cx.Binary(">0"),
    "modifiers": "sex",
    "survey": cx.Survey("w"),
    "where": "c>-2",
    "detection": cx.Detection({"x1": 0.001}, method="half"),
    "model": cx.AdaptiveSplines(2, always="x[78]", inclusion_prior=(1, 3)),
}


def scan(folder, **keywords):
    return cx.scan(folder / "data.csv", out=folder, **PLAIN | keywords)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def assert_as_released(table, name):
    expected = pd.read_csv(RELEASED / name / "scan.csv").dropna(subset="pip")
    columns = [*expected.select_dtypes("number"), "selected"]
    found = table.dropna(subset="pip")[columns].astype(float)
    pd.testing.assert_frame_equal(found, expected[columns].astype(float), rtol=1e-9)


@pytest.fixture
def released(tmp_path):
    return lambda name: shutil.copytree(RELEASED / name, tmp_path / name)


@pytest.fixture
def change_prior(monkeypatch):
    """As a later release would: another version, and other prior odds for the same settings."""

    def change():
        monkeypatch.setattr(adaptive, "PRIOR_VERSION", adaptive.PRIOR_VERSION + 1)
        monkeypatch.setattr(cx.AdaptiveSplines, "_prior_odds", lambda *_: 123.0)

    return change


@pytest.fixture
def first_prior(monkeypatch):
    monkeypatch.setattr(adaptive, "PRIOR_VERSION", 1)


@pytest.fixture
def other_defaults():
    """The default model of a release with another default background and a new setting."""

    @dataclass(frozen=True)
    class AdaptiveSplines(cx.AdaptiveSplines):
        background_prior: float = 0.3
        new_setting: int = 1

    return AdaptiveSplines


@pytest.mark.parametrize("changed", [False, True])
@pytest.mark.parametrize(("name", "keywords"), [("scan_finished", {}), ("scan_binary", DESIGNED)])
@expecting("More than half of the values")
def test_a_finished_scan_of_the_release_gives_the_results_that_it_had(
    released, change_prior, name, keywords, changed
):
    folder = released(name)
    before = contents(folder)
    if changed:
        change_prior()
    assert_as_released(scan(folder, **keywords), name)
    assert contents(folder) == before


def test_a_scan_of_the_release_gets_the_evidence_that_its_probabilities_gave(released):
    with pytest.warns(CoexposureWarning, match="keeps that release's choices"):
        table = scan(released("scan_finished")).dropna(subset="pip")
    assert list(table.evidence == "strong") == list(table.pip >= 0.9) and (table.pip >= 0.9).any()


@pytest.mark.slow
def test_a_scan_of_format_2_resumes_as_it_began_and_guesses_no_evidence(tmp_path, monkeypatch):
    shutil.copy(RELEASED / "scan_finished" / "data.csv", tmp_path)
    job, models = ScanJob.__call__, []

    def as_then(self, number, progress):
        if number:
            raise ConnectionError("lost")
        record = job(self, number, progress)
        del record["evidence"]
        others = [0.0] * (len(record["pip"]) - 2)
        ends = {"lower": [0.1, -0.1, *others], "upper": [0.2, 0.2, *others]}
        return record | ends | {"pip": [1.0, 0.8, *others], "acting": 1.0}

    def format_2(document, text=scan_folder._text):
        if "selection_version" in document:
            document = {k: v for k, v in document.items() if k != "selection_version"}
            new = ("linear_covariates", "independent_rows", "dose_sums")
            settings = {k: v for k, v in document["settings"].items() if k not in new}
            defaults = [k for k in document["defaults"] if k not in new]
            document |= {"version": 2, "settings": settings, "defaults": defaults}
        return text(document)

    with monkeypatch.context() as patch:
        patch.setattr(scan_folder, "_text", format_2)
        patch.setattr(ScanJob, "__call__", as_then)
        scan(tmp_path, outcomes="m[01]")
    monkeypatch.setattr(ScanJob, "__call__", lambda s, k, p: models.append(s.model) or job(s, k, p))
    table = scan(tmp_path, outcomes="m[01]")
    then = cx.AdaptiveSplines(linear_covariates=True, independent_rows=True, dose_sums=False)
    assert models == [then]
    assert table.error.isna().all() and list(table.evidence[:3]) == ["strong", None, ""]
    assert table.adjusted_pip[1] == pytest.approx(0.8 * table.outcome_pip[1])


def test_a_finished_scan_is_selected_again_under_a_later_prior(released, change_prior):
    folder = released("scan_finished")
    expected = pd.read_csv(folder / "scan.csv")
    change_prior()
    with pytest.warns(CoexposureWarning, match=r"the prior has changed since coexposure 0.1.0"):
        table = scan(folder, fdr=1e-9)
    assert expected.selected.any() and not table.selected.any()
    assert "m3 is constant" in table.error.iloc[-1]


@pytest.mark.slow
def test_the_command_selects_again_from_a_folder_of_the_release(released, change_prior):
    folder = released("scan_finished")
    (folder / "scan.csv").unlink()
    change_prior()
    flags = "--outcomes m* --exposures x* --covariates c --chains 2 --draws 100 --max-draws 100"
    line = ["scan", str(folder / "data.csv"), *flags.split(), "--warmup", "40"]
    assert main([*line, "--out", str(folder)]) == 0
    assert_as_released(pd.read_csv(folder / "scan.csv"), "scan_finished")


@pytest.mark.parametrize("given", [{}, {"background_prior": 0.01}])
def test_a_finished_scan_is_recognised_after_a_default_has_changed(
    released, change_prior, other_defaults, given
):
    change_prior()
    table = scan(released("scan_finished"), model=other_defaults(**given))
    assert_as_released(table, "scan_finished")


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"model": cx.AdaptiveSplines(background_prior=0.2)}, "background_prior was 0.01"),
        ({"family": cx.Binary(">0")}, "family was gaussian and is now binary"),
        ({"modifiers": "sex"}, "modifiers has gained sex"),
        ({"missing": "impute"}, "missing was"),
        ({"survey": cx.Survey("w")}, "weights was"),
    ],
)
def test_a_finished_scan_is_not_passed_off_as_another(released, change_prior, keywords, words):
    change_prior()
    with pytest.raises(cx.InputError, match=words):
        scan(released("scan_finished"), **keywords)


@pytest.mark.usefixtures("first_prior")
def test_an_unfinished_scan_of_the_release_resumes_under_its_prior(released, monkeypatch):
    folder, job, calls = released("scan_unfinished"), ScanJob.__call__, []
    before = contents(folder)
    monkeypatch.setattr(ScanJob, "__call__", lambda s, k, p: calls.append(k) or job(s, k, p))
    keywords = {"model": cx.AdaptiveSplines(background_prior=0.01), "debiased": False}
    table = scan(folder, **keywords)
    assert calls == [2, 3] and table.pip[table.outcome == "m2"].notna().all()
    assert before.items() <= contents(folder).items()
    assert scan(folder, **keywords).equals(table) and calls == [2, 3, 3]


def test_an_unfinished_scan_is_refused_under_another_prior_and_left_alone(released, change_prior):
    folder = released("scan_unfinished")
    before = contents(folder)
    change_prior()
    with pytest.raises(cx.InputError, match=r"prior has changed.*1 unfinished outcome \(m2\)"):
        scan(folder)
    assert contents(folder) == before


@pytest.mark.usefixtures("first_prior")
def test_an_unfinished_scan_is_refused_under_another_default(released, other_defaults):
    with pytest.raises(cx.InputError, match=r"default of background_prior was 0.01 and is now"):
        scan(released("scan_unfinished"), model=other_defaults())


@pytest.mark.slow
def test_a_folder_of_today_keeps_its_results_and_its_prior_apart(tmp_path, change_prior):
    shutil.copy(RELEASED / "scan_finished" / "data.csv", tmp_path)
    table = scan(tmp_path, outcomes="m[01]")
    change_prior()
    assert scan(tmp_path, outcomes="m[01]").equals(table)
    next(tmp_path.glob("jobs/*.json")).unlink()
    with pytest.raises(cx.InputError, match="prior has changed"):
        scan(tmp_path, outcomes="m[01]")


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"version": 99}, "A newer coexposure"),
        ({"version": 0}, "damaged"),
        ({"settings": 1}, "dam"),
    ],
)
def test_a_newer_or_damaged_folder_is_refused(released, change, words):
    file = released("scan_finished") / "scan.json"
    file.write_text(json.dumps(json.loads(file.read_text()) | change))
    with pytest.raises(cx.InputError, match=words):
        scan(file.parent)


def read_differently(folder):
    """As when a later release restores the last digits of single precision."""
    frame = pd.read_csv(folder / "data.csv", dtype=str)
    frame.loc[0, "x1"] = repr(float(frame.loc[0, "x1"]) + 1e-9)
    frame.to_csv(folder / "data.csv", index=False)
    return folder


def test_a_finished_scan_of_the_release_opens_though_its_data_now_read_differently(released):
    folder = read_differently(released("scan_finished"))
    before = contents(folder)
    with pytest.warns(CoexposureWarning, match="data in x1 have changed, or are read differently"):
        assert_as_released(scan(folder), "scan_finished")
    assert contents(folder) == before


@pytest.mark.usefixtures("first_prior")
def test_an_unfinished_scan_of_the_release_never_mixes_two_readings(released):
    folder = read_differently(released("scan_unfinished"))
    before = contents(folder)
    with pytest.raises(cx.InputError, match=r"data in x1.*1 unfinished outcome \(m2\)"):
        scan(folder, model=cx.AdaptiveSplines(background_prior=0.01), debiased=False)
    assert contents(folder) == before
