"""Conditions on several columns and on dates, misleading expressions, and the codes in both."""

import re
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest

import coexposure as cx
from coexposure.errors import DataWarning
from coexposure.scans.outcomes import read_outcomes
from coexposure.study.keywords.spec import StudySpec
from coexposure.tables.sources import open_table
from tests.expected import expecting

N = 300
RNG = np.random.default_rng(0)
START = pd.Timestamp("2005-01-01") + pd.to_timedelta(RNG.integers(0, 200, N), "D")
DATA = pd.DataFrame(RNG.normal(size=(N, 4)), columns=["y", "x", "a", "b"]).assign(
    k=RNG.integers(1, 4, N),
    j=np.where(np.arange(N) % 10, RNG.integers(1, 4, N), np.nan),
    sex=RNG.choice(["F", "M"], N),
    F="M",
    other="M",
    edu=np.r_[[7, 9] * 4, RNG.integers(1, 6, N - 8)],
    bmi=np.r_[[999] * 3, RNG.uniform(18, 42, N - 3)],
    start=START,
    end=START + pd.to_timedelta(RNG.integers(-40, 60, N), "D"),
)
DAY = str(START[0].date())


def sample(data=DATA, **keywords):
    return cx.Study(data, **{"outcome": "y", "exposures": "x"} | keywords)._sample


def kept(where, data=DATA):
    return np.isin(np.arange(N), sample(data, where=where).rows - 1).tolist()


def derived(expression):
    return sample(derive={"new": expression}, exposures=["x", "new"]).x[:, 1].tolist()


@pytest.mark.parametrize(
    ("where", "right"),
    [
        ("a>`b`", DATA.a > DATA.b),
        ("k == `j`", DATA.k == DATA.j),
        ("k != `j`", DATA.k != DATA.j),
        ("sex == `other`", DATA.sex == "M"),
        ("a > b - 1", DATA.a > DATA.b - 1),
        ("0 < a", DATA.a > 0),
        ("a > -1 and sex == F", (DATA.a > -1) & (DATA.sex == "F")),
        ("j != 1 & j != 2", ~DATA.j.isin([1, 2])),
        ("j == 1 | k == 2", (DATA.j == 1) | (DATA.k == 2)),
        ("not is_missing(j)", DATA.j.notna()),
        ("month(start) <= 3", START.month <= 3),
    ],
)
def test_a_condition_may_be_an_expression(where, right):
    assert kept(where) == list(right)


@pytest.mark.slow
@pytest.mark.parametrize("value", ["New York", "a&b", "k", "1-2", "2005-03-23", "yes or no", "(x)"])
@pytest.mark.parametrize("name", ["town", "home town", "BMI>30"])
def test_a_column_against_a_value_needs_no_quotes_and_unequal_keeps_gaps(name, value):
    data = DATA.assign(**{name: [value, "other", None] * (N // 3)})
    assert kept(f"{name}=={value}", data) == [True, False, False] * (N // 3)
    assert kept(f"{name} != {value}", data) == [False, True, True] * (N // 3)


def test_a_value_in_backticks_is_still_a_value():
    assert kept("sex==`M`") == list(DATA.sex == "M")
    with pytest.warns(DataWarning, match="F is a value of sex, and not the column"):
        assert kept("sex==`F`") == list(DATA.sex == "F")


@pytest.mark.parametrize("where", ["a>b", "end>start", "k>0 and a>b", "a+0>b"])
def test_a_bare_name_fails_with_the_advice_of_backticks(where):
    with pytest.raises(cx.InputError, match="backticks") as caught:
        kept(where)
    right = DATA.end > DATA.start if "end" in where else DATA.a > DATA.b
    assert kept(str(caught.value).split(": ")[-1].rstrip(".")) == list(right)


@pytest.mark.slow
@pytest.mark.parametrize("layout", [None, "%Y-%m-%d", "%d/%m/%Y %H:%M", "number"])
@pytest.mark.parametrize(
    ("where", "right"),
    [
        ("end>`start`", DATA.end > DATA.start),
        (f"start<={DAY}", DATA.start <= DAY),
        (f"start != '{DAY}'", DATA.start != DAY),
        ("start>=2005-03-01 and start<2005-06-01", START.month.isin([3, 4, 5])),
    ],
)
def test_dates_are_compared_however_they_are_stored(layout, where, right):
    start = START + pd.Timedelta(hours=14)
    if layout == "number":
        start = start.strftime("%Y%m%d").astype(int)
    elif layout:
        start = start.strftime(layout)
    assert kept(where, DATA.assign(start=start)) == list(right)


def test_dates_differ_by_days():
    right = list((DATA.end - DATA.start).dt.days > 30)
    assert kept("end - start > 30") == kept("end > start + 30") == right


@pytest.mark.parametrize(
    ("where", "words"),
    [
        ("start>2005", "year-month-day"),
        ("start>03/04/2005", "year-month-day"),
        ("start>2005-02-30", "is no date"),
        ("start>`a`", "must be a date"),
        ("a>2005-03-01", "must be a date"),
        ("k!=1-2", "is not a number"),
        ("a>`c`", "no column c"),
        ("sex==F-M2", "no category"),
        ("log(a)>0", "log of zero or less"),
        ("k>1 &", "ends where"),
    ],
)
def test_a_condition_that_cannot_mean_what_it_says_is_refused(where, words):
    with pytest.raises(cx.InputError, match=words):
        kept(where)


def test_a_scan_records_the_columns_and_the_dates_of_its_conditions():
    spec = StudySpec(outcome=["y", "a"], exposures=["x"], where=["end>`start`", "k!=`j`"])
    outcomes, _ = read_outcomes(open_table(DATA), spec)
    assert {"start", "end", "k", "j"} <= outcomes.digests().keys()
    right = np.flatnonzero((DATA.end > DATA.start) & (DATA.k != DATA.j)) + 1
    assert outcomes.sample(1).rows.tolist() == right.tolist()


LISTS = [
    ("k==2|1", DATA.k < 3),
    ("k==1&2", DATA.k < 3),
    ("k!=1|2", DATA.k == 3),
    ("k==(1|3)", DATA.k != 2),
    ("k>=2&2", DATA.k == 2),
    ("edu==1|2|3", DATA.edu < 4),
    ("sex=='F'|'F'", DATA.sex == "F"),
]


@pytest.mark.parametrize(("written", "meant"), LISTS)
def test_a_value_without_its_comparison_is_refused_with_what_to_write(written, meant):
    with pytest.raises(cx.InputError, match="is not compared with") as caught:
        kept(written)
    assert kept(str(caught.value).split("as in ")[-1].rstrip(".")) == list(meant)
    if written not in ("k==2|1", "k==(1|3)"):
        with pytest.raises(cx.InputError, match="Write each comparison"):
            derived(written)


def test_a_list_of_bare_words_is_refused_with_what_to_write():
    with pytest.raises(cx.InputError, match="as in sex == M or sex == U"):
        kept("sex==M|U")


def test_a_derived_list_of_values_keeps_its_meaning_with_a_warning():
    with pytest.warns(DataWarning, match="as in k == 2 or k == 1"):
        assert derived("ifelse(k==2|1, a, 0)") == DATA.a.tolist()


def test_one_small_break_of_cut_keeps_its_meaning_and_says_how_to_get_equal_classes():
    with pytest.warns(DataWarning, match="makes two classes") as caught:
        assert derived("cut(a + 4, 4)") == list(DATA.a >= 0)
    equal, meant = re.findall(r"write (cut\(.*?\))\.", str(caught[0].message))
    assert derived(meant) == derived("cut(a + 30, 30)") == list(DATA.a >= 0)
    breaks = [float(text) for text in equal[:-1].split(", ")[1:]]
    np.testing.assert_allclose(breaks, pd.cut(DATA.a + 4, 4, retbins=True)[1][1:-1], atol=0.05)
    assert set(derived(equal)) == {0, 1, 2, 3}


@pytest.mark.slow
def test_a_thousand_derived_columns_may_each_build_on_the_last():
    derive = {"d0": "a", **{f"d{k}": f"d{k - 1} + 1" for k in range(1, 1001)}}
    found = sample(derive=derive, exposures="d1000")
    np.testing.assert_allclose(found.x[:, 0], DATA.a + 1000)
    again = found.recipe.for_new_rows(open_table(DATA)).column("d1000")
    np.testing.assert_allclose(again.values, DATA.a + 1000)
    with pytest.raises(cx.InputError, match="the limit is 2,000"):
        sample(derive={f"d{k}": "a" for k in range(2001)})


@pytest.mark.parametrize(
    ("keywords", "rows"),
    [
        ({"where": "edu>=4"}, DATA.edu.isin([4, 5]).sum()),
        ({"where": "bmi>30 and k>0"}, DATA.bmi.between(30, 99).sum()),
        ({"derive": {"z": "bmi>30"}, "covariates": "z"}, N - 3),
        ({"derive": {"z": "cut(bmi, 25, 30)"}, "covariates": "z"}, N - 3),
        ({"derive": {"e": "edu", "z": "e<=2"}, "covariates": "z"}, N - 8),
    ],
)
def test_codes_that_pass_for_amounts_are_named_and_can_be_declared(keywords, rows):
    with pytest.warns(DataWarning, match="takes that for an amount") as caught:
        sample(**keywords)
    name, codes = re.search('--na-values "(.*?)=(.*?)"', str(caught[0].message)).groups()
    with pytest.warns(DataWarning, match="Gaps by") if "derive" in keywords else nullcontext():
        assert len(sample(**keywords, na_values={name: codes.split(",")}).y) == rows


@pytest.mark.parametrize(
    "keywords",
    [
        {"where": "edu<4"},
        {"where": ["edu>=4", "edu<7"]},
        {"where": "edu!=1"},
        {"derive": {"z": "edu>=4"}, "where": "edu<=5"},
        {"derive": {"z": "ifelse(edu>5, NA, edu>=4)"}},
        {"derive": {"z": "edu>=4 and edu<7"}},
        {"derive": {"z": "edu==1"}},
    ],
)
def test_codes_that_are_dealt_with_or_do_no_harm_give_no_warning(keywords):
    assert not sample(**keywords).warnings


@expecting("groups' means")
def test_codes_are_found_in_a_table_of_frequencies():
    data = DATA[:40].assign(edu=[9, *[1, 2, 3, 4, 5] * 7, 4, 4, 5, 5], n=30)
    with pytest.warns(DataWarning, match="edu is 9 in 30 rows"):
        sample(data, where="edu>=3", frequency="n")


def test_a_label_that_means_no_answer_is_named_in_an_expression(tmp_path):
    labels = {"k": {1: "Low", 2: "High", 3: "Refused"}}
    DATA[["y", "x", "k"]].to_stata(path := tmp_path / "a.dta", value_labels=labels)
    with pytest.warns(DataWarning, match="k is 'Refused'"):
        sample(path, derive={"z": "k>=2"}, covariates="z")
