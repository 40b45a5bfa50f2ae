import html
import re
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import coexposure as cx
from coexposure.narrative.findings import findings
from coexposure.narrative.terminal import printed
from coexposure.narrative.text import aligned, probability
from coexposure.report.markup import page, short_form
from coexposure.report.outline import outline
from coexposure.summaries.computed import Tables


@pytest.mark.slow
def test_a_printed_fit_names_what_acts_and_what_acts_together(fit):
    text = str(fit)
    assert "Used 300 of 300 rows." in text
    named = re.search(r"strong evidence that (.*) were associated", text)[1]
    assert set(re.split(", | and ", named)) == {"a", "b", "c"}
    assert "small associations" not in text
    assert "strong evidence of interaction for b × c (" in text


@pytest.mark.slow
@pytest.mark.parametrize(("count", "slope"), [(10, 0.1), (25, 0.05)])
def test_many_small_effects_are_named_as_such_and_count_in_the_overall_effect(
    short_fit, count, slope
):
    """Each slope is one or two standard errors from zero, and their sum five or six."""
    rng = np.random.default_rng(0)
    x = pd.DataFrame(rng.normal(size=(400, count))).add_prefix("x")
    study = cx.Study(
        x.assign(y=slope * x.sum(axis=1) + rng.normal(size=400)), outcome="y", exposures="x*"
    )
    fit = short_fit(study, draws=500)
    verdict = " ".join(findings(Tables(fit._posterior)).verdict)
    assert verdict.startswith("There was evidence that the mixture was associated")
    assert "Several exposures may have small associations" in verdict
    row = fit.overall_effects(quantiles=0.75, reference=0.25).iloc[0]
    assert (
        abs(row["estimate"] - slope * (x.quantile(0.75) - x.quantile(0.25)).sum()) < 3 * row["sd"]
    )


def test_a_fit_without_findings_says_so(data, short_fit):
    study = cx.Study(data, outcome="age", exposures=list("bcd"))
    assert "No single exposure was found to be associated" in str(short_fit(study))


def test_a_forced_exposure_is_not_called_a_finding(study, short_fit):
    text = str(short_fit(study, cx.AdaptiveSplines(always=["d"])))
    assert "so not tested: d." in text
    assert "evidence that a, b and c were associated" in text


def test_a_run_that_has_not_converged_says_so_when_printed(study, short_fit):
    text = str(short_fit(study, draws=10))
    assert "NOT converged" in text
    assert "\nWarning: " in text


def test_a_probability_is_never_rounded_to_certainty():
    assert [probability(p) for p in (0, 0.004, 0.5, 0.996)] == ["<0.01", "<0.01", "0.50", ">0.99"]


def test_wide_characters_keep_a_table_aligned():
    assert aligned(["a", "b"], [["鉛", "1"]]) == ["  a   b", "  鉛  1"]


@pytest.mark.slow
def test_a_printed_fit_states_the_overall_effect_in_percent(fit):
    row = fit.overall_effects(quantiles=0.75, reference=0.25, scale="percent").iloc[0]
    pattern = r"25th, went with a difference in y of (\S+)% \(95% \w+ interval (\S+)% to (\S+)%\)"
    texts = re.search(pattern, str(fit).replace("−", "-")).groups()
    for text, column in zip(texts, ["estimate", "lower", "upper"], strict=True):
        assert abs(float(text) - row[column]) <= 0.5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("pip", "evidence", "words"),
    [
        (0.9, "strong", "strong evidence that a was"),
        (0.6, "moderate", "moderate evidence that a was"),
        (0.5, "", "for sure whose it is: the highest inclusion probability was 0.50, for a"),
        (0.95, "shared", "cannot say for sure whose it is. A low"),
    ],
)
def test_the_terminal_the_notebook_and_the_page_say_the_same(fit, pip, evidence, words):
    tables = Tables(fit._posterior, requests={"contrast": [{"high": {"b": 40}}]})
    ranked = tables.ranked.exposures.sort_index()
    is_a = ranked["exposure"] == "a"
    tables.ranked.exposures = ranked.assign(
        pip=np.where(is_a, pip, 0.1), evidence=np.where(is_a, evidence, "")
    )
    found = findings(tables).anonymous()
    assert words in found.verdict[1]
    assert any(text.startswith("Extrapolation") for text in found.cautions)
    pages = short_form(tables), page(outline(tables)).decode()
    for text in (printed(tables), *map(html.unescape, pages)):
        assert [s for s in (*found.verdict, *found.details, *found.cautions) if s not in text] == []


@pytest.mark.slow
def test_printing_a_fit_does_not_load_matplotlib(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    code = (
        "import sys, coexposure as cx; fit = cx.load('fit.nc'); repr(fit), fit._repr_html_();"
        "assert 'matplotlib' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True, cwd=tmp_path)


def test_a_printed_fit_leads_with_its_findings(fit):
    tables = Tables(replace(fit._posterior, converged=True))
    assert printed(tables).startswith("\n".join(findings(tables).verdict))


def test_harm_at_the_top_of_a_falling_curve_is_said_too():
    a, noise = np.random.default_rng(0).normal(size=(2, 4000))
    frame = pd.DataFrame({"a": a, "y": -0.3 * a + 2 * (a - 1.8).clip(0) + noise})
    said = str(cx.fit(cx.Study(frame, outcome="y", exposures="a"), seed=1))
    assert "runs the other way: a rise from its 95th to its 99.9th percentile" in said
