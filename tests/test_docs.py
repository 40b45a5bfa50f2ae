"""The manual's code runs, its reference is whole, and it builds as a site whose links resolve."""

import inspect
import re
import shlex
import subprocess
import sys
from pathlib import Path
from string import Template
from unittest.mock import create_autospec

import numpy as np
import pandas as pd
import pytest

import coexposure as cx
from coexposure.cli import main
from coexposure.report import files as report_files
from tests.expected import ROWS_LOST, SHORT_CHAINS, expecting

pytestmark = [pytest.mark.slow, expecting(SHORT_CHAINS)]

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^(<!-- not run -->\n+)?```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
COMMAND = re.compile(r"^coexposure ", re.MULTILINE)
REAL_FILE = re.compile(r"studypop|dataset1\.xls|DataHelp|organiko|_J\.xpt")
# These pages are for look-up, so their code takes `cx`, a `study` and a `fit` as given.
LOOK_UP = {"describe.md", "figures.md", "files.md", "policy.md", "results.md", "variants.md"}
METALS = ["Lead", "Cadmium", "Zinc"]


def blocks(page):
    """The language and the code of each block that is to be run."""
    found = BLOCK.findall(page.read_text(encoding="utf-8"))
    return [
        (language, code)
        for exempt, language, code in found
        if not exempt
        and (language in ("python", "toml") or (language == "sh" and COMMAND.search(code)))
    ]


@pytest.fixture
def cheaply(monkeypatch):
    """Shorten every run, and leave out the report's drawings, which tests/report checks."""
    check = cx.Sampling.__post_init__

    def shorten(sampling):
        check(sampling)
        short = {"chains": 2, "draws": 10, "max_draws": 10, "warmup": 4, "threads": 1}
        for name, value in short.items():
            object.__setattr__(sampling, name, value)

    monkeypatch.setattr(cx.Sampling, "__post_init__", shorten)
    render = create_autospec(report_files.render, return_value=())
    monkeypatch.setattr(report_files, "render", render)
    monkeypatch.setattr(report_files, "write_report", create_autospec(report_files.write_report))
    yield


@pytest.fixture
def folder(monkeypatch, tmp_path):
    """The working folder, with stand-ins for the files that a reader would have."""
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    simulated = cx.simulate("additive", n=120, seed=0)
    study = np.exp(simulated.filter(regex="^x[1-5]$"))
    study.columns = [*METALS, "PCB118", "PCB153"]
    study["iq"] = 100 + 5 * simulated["y"]
    study["age"] = rng.uniform(5, 12, len(study))
    study["sex"] = rng.choice(["F", "M"], len(study))
    study["school"] = rng.choice([1, 2, 3], len(study))
    study.loc[:4, "Lead"] = np.nan
    study.to_csv("study.csv", index=False)
    stack = [study, study.fillna(0.5), study.fillna(2.0)]
    pd.concat(part.assign(**{".imp": k}) for k, part in enumerate(stack)).to_csv(
        "stacked.csv", index=False
    )
    return tmp_path


def run_commands(code, variables):
    """Run a shell block in this process. It may hold assignments and `coexposure` commands."""
    for line in code.replace("\\\n", " ").splitlines():
        words = shlex.split(Template(line).substitute(variables), comments=True)
        if len(words) == 1 and "=" in words[0]:
            variables.update([words[0].split("=", 1)])
        elif words:
            assert words[0] == "coexposure", f"Cannot run {line}"
            assert main(words[1:]) == 0, line


@pytest.mark.usefixtures("cheaply")
@pytest.mark.parametrize("page", list(filter(blocks, PAGES)), ids=lambda page: page.name)
@expecting(ROWS_LOST, "have a weight of zero", "lack a whole panel")
def test_the_code_of_a_page_runs(page, folder, request):
    if any(REAL_FILE.search(code) for _, code in blocks(page)):
        for path in (request.getfixturevalue("shared") / "data").iterdir():
            (folder / path.name).symlink_to(path)
    if any("corrected.csv" in code for _, code in blocks(page)):
        joined = cx.read_table("DEMO_J.xpt", "PBCD_J.xpt", "BIOPRO_J.xpt", join="SEQN")
        joined.head(500).to_csv("corrected.csv", index=False)
    names, variables = {"__name__": "__main__"}, {}
    if page.name in LOOK_UP:
        exposures = [*METALS, "PCB*"]
        study = cx.Study("study.csv", outcome="iq", exposures=exposures, log=exposures)
        names |= {"cx": cx, "study": study, "fit": cx.fit(study, seed=1)}
    for language, code in blocks(page):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
        elif language == "toml":
            (folder / "analysis.toml").write_text(code, encoding="utf-8")
        else:
            run_commands(code, variables)


def test_the_reference_lists_every_public_name_and_no_other():
    public = {f"cx.{name}" for name in dir(cx)} | {f"plot.{name}" for name in dir(cx.plot)}
    for owner in (cx.Study, cx.Fit, cx.Comparison, cx.AdaptiveSplines, cx.FixedSplines):
        members = inspect.getmembers(owner, lambda m: callable(m) or isinstance(m, property))
        public |= {f"{owner.__name__}.{name}" for name, _ in members if not name.startswith("_")}
    text = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    assert set(re.findall(r"`(\w+\.\w+)`", text)) == public


def test_the_site_builds_with_no_broken_link_and_fetches_nothing(tmp_path):
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path]
    built = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert built.returncode == 0, built.stderr
    for page in PAGES[1:]:
        html = (tmp_path / f"{page.stem}.html").read_text(encoding="utf-8")
        assert not re.findall(r'<(?:script|link|img)\b[^>]*(?:src|href)="(?:https?:)?//', html)


def test_the_readme_links_to_every_page_and_to_nothing_missing():
    links = re.findall(r"\]\((?!https?:)([^)#]+)", PAGES[0].read_text(encoding="utf-8"))
    targets = {ROOT / link for link in links}
    assert [target for target in targets if not target.exists()] == []
    assert {page.name for page in PAGES[1:] if page not in targets} <= {"index.md"}


def test_the_files_that_contributors_are_sent_to_exist():
    text = (ROOT / "docs" / "contributing.md").read_text(encoding="utf-8")
    paths = re.findall(r"`([\w/]+\.py)`", text)
    homes = (ROOT, ROOT / "src" / "coexposure")
    assert paths
    assert [path for path in paths if not any((home / path).exists() for home in homes)] == []
