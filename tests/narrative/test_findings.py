import re

import numpy as np
import pandas as pd

import coexposure as cx
from coexposure.narrative.text import aligned, probability


def test_a_printed_fit_names_what_acts_and_what_acts_together(fit):
    text = str(fit)
    assert "Used 300 of 300 rows." in text
    named = re.search(r"\(probability above 0.5\): (.*)\.", text)[1]
    assert set(re.split(", | and ", named)) == {"a", "b", "c"}
    assert "small effects" not in text
    assert "Acting together: b × c." in text


def test_many_small_effects_are_named_as_such_and_count_in_the_overall_effect(short_fit):
    rng = np.random.default_rng(0)
    x = pd.DataFrame(rng.normal(size=(400, 10))).add_prefix("x")
    study = cx.Study(
        x.assign(y=0.1 * x.sum(axis=1) + rng.normal(size=400)), outcome="y", exposures="x*"
    )
    fit = short_fit(study, draws=500)
    assert "Many exposures have small effects" in str(fit)
    row = fit.overall_effects(quantiles=0.75, reference=0.25).iloc[0]
    assert abs(row["estimate"] - 0.1 * (x.quantile(0.75) - x.quantile(0.25)).sum()) < 3 * row["sd"]


def test_a_fit_without_findings_says_so(data, short_fit):
    study = cx.Study(data, outcome="age", exposures=list("bcd"))
    assert "No exposure has an inclusion probability above 0.5." in str(short_fit(study))


def test_a_forced_exposure_is_not_called_a_finding(study, short_fit):
    text = str(short_fit(study, cx.AdaptiveSplines(always=["d"])))
    assert "so not tested: d." in text
    assert "(probability above 0.5): a, b and c." in text


def test_a_run_that_has_not_converged_says_so_when_printed(study, short_fit):
    text = str(short_fit(study, draws=10))
    assert "NOT converged" in text
    assert "\nWarning: " in text


def test_a_probability_is_never_rounded_to_certainty():
    assert [probability(p) for p in (0, 0.004, 0.5, 0.996)] == ["<0.01", "<0.01", "0.50", ">0.99"]


def test_wide_characters_keep_a_table_aligned():
    assert aligned(["a", "b"], [["鉛", "1"]]) == ["  a   b", "  鉛  1"]


def test_a_printed_fit_states_the_overall_effect_in_percent(fit):
    row = fit.overall_effects(quantiles=0.75, reference=0.25, scale="percent").iloc[0]
    printed = re.search(r"y differs by (\S+)% \(95% interval (\S+)% to (\S+)%\)", str(fit)).groups()
    for text, column in zip(printed, ["estimate", "lower", "upper"], strict=True):
        assert abs(float(text) - row[column]) <= 0.5
