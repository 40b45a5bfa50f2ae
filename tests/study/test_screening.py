"""Codes for a refusal or an unknown answer, in every role, and ordinary values that are none."""

import re

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import coexposure as cx
from coexposure.errors import DataWarning
from coexposure.tables import screening
from coexposure.tables.screening import codes_among

ROLES = {"outcome": "y", "exposures": ["lead", "zinc"]}


def answers(*codes, top=5, rows=600):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.lognormal(size=(rows, 3)), columns=["y", "lead", "zinc"])
    frame["q"] = rng.integers(1, top + 1, rows)
    for k, code in enumerate(codes):
        frame.loc[10 + k : 300 : 50, "q"] = code
    return frame


def said(data, **keywords):
    with pytest.warns(DataWarning) as caught:
        cx.Study(data, **ROLES | keywords)
    return " ".join(str(one.message) for one in caught)


@pytest.mark.slow
@pytest.mark.parametrize(
    "codes", [(7, 9), (9,), (77, 99), (8, 9), (777, 999), (98, 99), (-8, -7), (-3, -1)]
)
@pytest.mark.parametrize(
    "role",
    [
        {"outcome": "q", "family": "ordinal"},
        {"outcome": "q", "family": cx.Binary(event=">3")},
        {"exposures": ["lead", "q"]},
        {"exposures": ["lead", "q"], "ordered": "q"},
        {"covariates": "q"},
        {"covariates": "q", "categorical": {"q": 1}},
        {"modifiers": "q"},
    ],
)
def test_codes_are_named_in_every_role_and_declaring_them_ends_the_warning(role, codes):
    text = said(answers(*codes), **role)
    assert all(re.search(rf"q is ('\S+' or )?'?{code}\b", text) for code in codes)
    assert "first in row 11" in text
    with pytest.warns(DataWarning, match=f"Using {600 - 6 * len(codes)} of 600 rows"):
        cx.Study(answers(*codes), **ROLES | role, na_values={"q": list(codes)})


def test_the_codes_of_a_derived_column_are_declared_for_its_source():
    keywords = {"outcome": "health", "family": "ordinal", "derive": {"health": "q"}}
    assert "na_values (--na-values) for the q that" in said(answers(7, 9), **keywords)
    assert said(answers(7, 9), **keywords, na_values={"q": [7, 9]}).count("'9'") == 0


def test_codes_are_named_in_the_columns_of_a_design():
    frame = answers(999, top=40)
    assert "q is '999' in 6 rows" in said(frame, cluster="q")
    assert "q is 999 in 6 rows" in said(frame, dilution=cx.Dilution("q", method="divide"))
    assert "q is 999 in 6 rows" in said(frame, survey=cx.Survey(weights="q"))
    counts = frame.assign(y=np.arange(600) % 12)
    assert "q is 999 in 6 rows" in said(counts, family=cx.Count(offset="q"), log="q")


@pytest.mark.parametrize("all_labelled", [True, False])
def test_a_file_s_own_labels_are_named_whatever_their_codes(tmp_path, all_labelled):
    labels = {4: "Refused", 5: "Don’t know"}
    if all_labelled:
        labels |= {1: "Good", 2: "Fair", 3: "Poor"}
    path = tmp_path / "study.sav"
    pyreadstat.write_sav(answers(4, 5, top=3), path, variable_value_labels={"q": labels})
    for role in ({"covariates": "q"}, {"outcome": "q", "family": "ordinal"}):
        text = said(path, **role)
        assert re.search("'Refused'.* or .*'Don’t know'.* in 12 rows", text)
        declared = re.search('--na-values "q=(.*?)"', text)[1].split(",")
        with pytest.warns(DataWarning, match="Using 588 of 600 rows"):
            cx.Study(path, **ROLES | role, na_values={"q": declared})


def test_ordinary_counts_scores_and_ages_are_left_alone():
    rng = np.random.default_rng(0)
    columns = [rng.choice([1, 2, 3, 4, 6, 7], 500), rng.integers(18, 100, 300), np.arange(1, 10)]
    for rows in (60, 300, 3000) * 50:
        columns += [rng.poisson(rng.uniform(0.5, 4), rows), rng.binomial(9, rng.uniform(), rows)]
    assert not [column for column in columns if codes_among(1.0 * column)]


@pytest.mark.parametrize(
    "levels",
    [
        {1: 15, 2: 10, 3: 45, 4: 24, 7: 6},
        dict.fromkeys([0, 4, 8], 10),
        dict.fromkeys([0, 1, 3, 9], 10),
        dict.fromkeys([1, 2, 3, 5, 8], 10),
        {-2: 5, -1: 10, 1: 50, 2: 35},
        dict.fromkeys(["improved", "stable", "declined"], 10),
        dict.fromkeys(["DK", "NO", "SE"], 10),
        dict.fromkeys(["lung", "unknown primary", "missing teeth"], 10),
    ],
)
def test_real_categories_that_resemble_codes_are_left_alone(levels):
    frame = answers().assign(q=np.resize(np.repeat([*levels], [*levels.values()]), 600))
    assert not cx.Study(frame, **ROLES, covariates="q", categorical="q")._sample.warnings


def test_codes_are_named_in_a_status_in_strata_and_in_a_table_of_counts():
    frame = answers(9, top=2).eval("status = q - 1 * (q < 9)").assign(n=30)
    frame["dead"] = np.arange(600) % 2
    assert "status is '9' in 6 rows" in said(
        frame, outcome="status", family=cx.Survival("y", censor_code=0)
    )
    assert "q is '9' in 6 rows" in said(frame, outcome="dead", family=cx.Survival("y", strata="q"))
    assert "q is '9' in 180 rows" in said(frame, outcome="q", family="ordinal", frequency="n")


def test_exposures_are_screened_again_after_dilution():
    frame = answers().assign(creatinine=np.random.default_rng(1).uniform(30, 300, 600))
    keywords = {"log": ["lead", "zinc"], "dilution": cx.Dilution("creatinine", method="divide")}
    assert not cx.Study(frame, **ROLES, **keywords)._sample.warnings
    frame.loc[41, "creatinine"] = 0.001
    text = said(frame, **keywords)
    assert (
        "lead, once corrected by creatinine, has 1 value far from the rest (first in row 42)"
        in text
    )


def test_a_column_is_spared_its_sort_only_if_that_would_find_no_far_value():
    rng, spared, found = np.random.default_rng(0), 0, 0
    for _ in range(600):
        values = rng.standard_normal(rng.choice([8, 40, 3000])).round(rng.integers(3))
        values[: int(len(values) * rng.uniform(0, 0.4))] += rng.choice([0, 0, -300, 80])
        values[-1] = rng.choice([np.nan, 0, 60, -200])
        ordered = np.sort(values[~np.isnan(values)])
        has_far = any(screening._first_far(one, 30) for one in (ordered, -ordered[::-1]))
        is_compact = screening._is_compact(values, 30)
        assert not (is_compact and has_far)
        spared, found = spared + is_compact, found + has_far
    assert spared > 100 and found > 50
