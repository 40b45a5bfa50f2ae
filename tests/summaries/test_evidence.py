"""Which exposures become findings, on studies whose truth is known."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_rgba

import coexposure as cx
from coexposure.estimands import Options
from coexposure.figures import canvas
from coexposure.narrative.findings import findings
from coexposure.report.outline import outline
from coexposure.summaries.checks.sensitivity import _quantities, _quartiles, _verdict
from coexposure.summaries.computed import Tables
from coexposure.summaries.inclusion.terms import inclusion
from tests.expected import ROWS_LOST, SHORT_CHAINS, expecting

pytestmark = [pytest.mark.slow, expecting(SHORT_CHAINS)]

SHORT = cx.Sampling(chains=2, draws=400, warmup=200, max_draws=400, threads=1)
INTERVAL = re.compile(r"interval ([+−][\d.]+)%? to ([+−][\d.]+)")


def fitted(f, model=None, correlation=0.0, rows=500, **roles):
    """x1 and x2 have this correlation. The noise has a deviation of 1."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(rows, 4)), columns=["x1", "x2", "x3", "x4"])
    data["x2"] = correlation * data.x1 + np.sqrt(1 - correlation**2) * data.x2
    data = data.assign(sex=rng.choice(["f", "m"], rows), job=rng.choice(list("abcdef"), rows))
    data["y"] = f(data) + rng.normal(size=rows)
    study = cx.Study(data, **{"outcome": "y", "exposures": "x*"} | roles)
    return cx.fit(study, model=model, sampling=SHORT, seed=1)


def evidence(fit):
    return fit.inclusion().set_index("exposure")["evidence"]


def named(fit):
    return set(evidence(fit).loc[lambda words: words.isin(["strong", "moderate"])].index)


def paragraph(fit, name, **options):
    details = findings(Tables(fit._posterior, Options(**options))).details
    (found,) = (text for text in details if text.startswith(f"{name} ("))
    return found


def excludes_zero(text):
    return [lower[0] == upper[0] for lower, upper in INTERVAL.findall(text)]


@pytest.fixture(scope="module")
def second_challenge(shared):
    roles = {"exposures": "x*", "covariates": "z*", "categorical": "z3", "modifiers": "z3"}
    return cx.fit(cx.Study(shared / "data" / "DataHelp.dta", outcome="y", **roles), seed=1)


@pytest.fixture(scope="module")
def pair():
    return fitted(lambda d: 0.4 * d.x1 * d.x2 + 0.3 * d.x3)


def test_the_first_challenge_names_just_the_exposures_that_act(shared):
    frame = cx.read_table(shared / "data" / "dataset1.xls")
    study = cx.Study(frame, outcome="Y", exposures="X*", covariates="Z", log="X*")
    assert named(cx.fit(study, sampling=SHORT, seed=1)) == {"X1", "X2", "X4", "X5", "X7"}


def test_the_second_challenge_does_not_name_its_most_probable_idle_exposure(second_challenge):
    table = second_challenge.inclusion().set_index("exposure")
    assert table.pip["x10"] > 0.8 and table.evidence["x10"] == "shared"
    assert (table.pip > 0.5).sum() >= 12 and len(named(second_challenge)) <= 4
    assert "x12" in named(second_challenge)


def test_shared_evidence_gets_one_sentence_and_no_finding_in_any_output(second_challenge):
    tables = Tables(second_challenge._posterior)
    found = findings(tables)
    about = [text for text in (*found.verdict, *found.details) if re.search(r"\bx9\b", text)]
    assert len(about) == 1 and "neither show nor rule out" in about[0]
    assert re.search(r"^  x10 .* shared$", str(second_challenge), re.MULTILINE)
    grids = {table.grid.title: table.grid for table in outline(tables).tables}
    for title in (
        "Inclusion probabilities",
        "Effects of a rise from the 25th percentile to the 75th",
    ):
        assert "shared" in next(row for row in grids[title].rows if row[0] == "x10")
    assert {row[0] for row in grids["Shapes of the curves"].rows} == named(second_challenge)
    bars = cx.plot.inclusion(second_challenge).axes[0].patches
    dark = [bar.get_facecolor() == to_rgba(canvas.BLUE) for bar in bars]
    assert set(tables.ranked.exposures["exposure"][dark]) == named(second_challenge)


def test_a_sensitivity_analysis_compares_findings_and_not_probabilities(second_challenge):
    posterior = second_challenge._posterior
    table = _quantities(posterior, _quartiles(posterior), True)
    found = table[(table["quantity"] == "inclusion") & (_verdict(table) == 1)]
    assert set(found["exposure_1"]) == named(second_challenge)


@expecting(ROWS_LOST)
def test_the_telomere_furan_is_the_one_pollutant_named(shared):
    categories = ["bmi_cat3", "edu_cat", "race_cat"]
    cells = ["LBXWBCSI", "LBXLYPCT", "LBXMOPCT", "LBXNEPCT", "LBXEOPCT", "LBXBAPCT"]
    study = cx.Study(
        shared / "data" / "studypop.csv",
        outcome="TELOMEAN",
        exposures="LBX*LA",
        covariates=["age_cent", "age_sq", "male", "ln_lbxcot", *cells, *categories],
        categorical=categories,
        log=["TELOMEAN", "LBX*LA"],
    )
    fit = cx.fit(study, seed=1)
    assert named(fit) == {"LBXF03LA"} and any(excludes_zero(paragraph(fit, "LBXF03LA")))


@expecting(ROWS_LOST)
def test_the_childrens_cadmium_gets_a_shape_and_a_contrast_that_shows_it(shared):
    metals = ["Cadmium", "Mercury", "Arsenic", "Lead", "Manganese"]
    study = cx.Study(
        shared / "data" / "metalExposChildren.csv",
        outcome="QI",
        exposures=metals,
        covariates=["age", "Gender"],
        log=metals,
        log_shift=dict.fromkeys(metals, 1),
    )
    text = paragraph(cx.fit(study, seed=1), "Cadmium")
    assert any(excludes_zero(text)) and "Its curve was falling" in text


def test_a_u_is_named_and_its_idle_twin_is_not():
    fit = fitted(lambda d: 0.3 * d.x1**2, correlation=0.9)
    assert named(fit) == {"x1"}
    assert excludes_zero(paragraph(fit, "x1")) == [False, True, True]


def test_an_effect_of_the_highest_values_alone_is_named_without_quoting_them():
    a, b, y = np.random.default_rng(3).standard_normal((3, 300))
    a[:4], y[:4] = [7, 8, 9, 10], 5
    study = cx.Study(pd.DataFrame({"a": a, "b": b, "y": y}), outcome="y", exposures=["a", "b"])
    text = paragraph(cx.fit(study, sampling=SHORT, seed=1), "a")
    assert "a rise from its 50th to its 99th percentile" in text and excludes_zero(text)[1]


def test_a_pure_interaction_is_named_by_an_effect_at_its_partners_end(pair):
    assert named(pair) == {"x1", "x2", "x3"}
    text = paragraph(pair, "x1")
    assert " at x2 = " in text and excludes_zero(text) == [False, True]
    assert "strong evidence of interaction for x1 × x2" in str(pair)


def test_a_finding_is_shown_by_a_clear_interval_whatever_level_was_asked_for(second_challenge):
    text = paragraph(second_challenge, "x12", level=0.9999, debiased=False)
    assert excludes_zero(text) == [False, True] and "once debiased" in text


def test_an_effect_that_a_modifier_reverses_is_named():
    fit = fitted(lambda d: np.where(d.sex == "f", 0.35, -0.35) * d.x1, modifiers="sex")
    text = paragraph(fit, "x1")
    assert named(fit) == {"x1"} and " at sex = " in text and excludes_zero(text) == [False, True]


def test_a_category_is_named_by_any_two_of_its_levels():
    effects = {"b": 0.5, "c": -0.5}
    fit = fitted(lambda d: d.job.map(effects).fillna(0), exposures=["x1", "job"], categorical="job")
    text = paragraph(fit, "job")
    assert named(fit) == {"job"} and "a change from" in text and excludes_zero(text) == [True]


@pytest.mark.parametrize("f", [lambda d: 0.4 * d.x1, lambda d: 0.3 * d.x1**2], ids=["line", "U"])
def test_twins_are_a_finding_together_and_neither_is_alone(f):
    fit = fitted(f, correlation=0.9999)
    assert not named(fit)
    assert re.search("At least one of the correlated exposures x[12] and x[12] was", str(fit))


def test_the_published_model_is_graded_by_its_probabilities_alone(second_challenge):
    table = inclusion(replace(second_challenge._posterior, model=cx.FixedSplines()))
    grades = np.select([table.pip >= 0.9, table.pip > 0.5], ["strong", "moderate"], "")
    assert list(table.evidence) == list(grades) and {*grades} >= {"strong", "moderate"}


def test_an_exposure_that_was_forced_in_has_no_evidence():
    fit = fitted(lambda d: 0.4 * (d.x1 + d.x3), cx.AdaptiveSplines(always="x1"))
    assert list(evidence(fit)) == ["", "", "strong", ""]


def test_what_is_confounded_with_groups_is_never_named_nor_is_its_interaction(pair):
    fit = cx.Fit(replace(pair._posterior, group_confounded=(0,)))
    found = findings(Tables(fit._posterior))
    assert evidence(fit)["x1"] == "" and evidence(fit)["x3"] == "strong"
    assert not re.search(r"x1 (\(|×|and|was)", " ".join(found.verdict + found.details))
    assert fit.shapes()["shape"][0] == "unclear"


@pytest.mark.parametrize("model", [None, cx.FixedSplines(df=1)], ids=["adaptive", "fixed"])
def test_the_mixture_claims_no_evidence_that_may_be_that_of_groups(model):
    posterior = fitted(lambda d: 0.4 * d.x1, model, correlation=0.9999)._posterior
    assert findings(Tables(posterior)).verdict[0].startswith("There was evidence")
    found = findings(Tables(replace(posterior, group_confounded=(0, 1))))
    assert found.verdict[0].startswith("The data cannot tell whether the mixture")
    text = " ".join(found.verdict + found.details)
    assert not re.search(r"evidence|At least one|x[12] (was|\(probability >)", text)
