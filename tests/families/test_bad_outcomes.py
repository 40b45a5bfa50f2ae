"""Outcomes of times, sets and levels that are refused, noted or warned of."""

import re

import numpy as np
import pandas as pd
import pytest

import coexposure as cx
from coexposure.families.parts.reader import observed
from coexposure.study.subset import subset
from tests.cli.conftest import command  # noqa: F401
from tests.expected import expecting
from tests.families.studies import FLAGS, cohort, study

DATA = cohort(200)
SIXTH = DATA.index == 5
PAIN = ["none", "mild", "severe", "extreme"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "columns", "words"),
    [
        ("survival", {"exit": DATA.exit.mask(SIXTH, -9)}, "negative.* exit .*-9.*row 6"),
        ("survival", {"start": DATA.start.mask(SIXTH, 50)}, "start is after exit.*row 6"),
        ("survival", {"dead": 0}, "dead (is 0 in every row|has no event)"),
        ("survival", {"dead": DATA.grade}, "dead .* 4 values.*--event"),
        ("survival", {"site": DATA.index}, "Nobody else is at risk"),
        ("matched", {"set": DATA.index}, "No set of set has both"),
        ("matched", {"b": DATA.set}, "b never varies within a set"),
        ("ordinal", {"grade": 1, "pain": "mild"}, "single level.*row 1"),
    ],
)
def test_an_outcome_that_cannot_be_fitted_is_refused(kind, columns, words, command):  # noqa: F811
    with pytest.raises(cx.InputError, match=words):
        study(kind, DATA.assign(**columns))
    DATA.assign(**columns).to_csv("study.csv", index=False)
    run = command(f"fit study.csv --exposures a,b,c {FLAGS[kind]} --out results")
    assert run.status == 2
    assert re.search(words.replace("row 6", "(row 6|line 7)"), run.err)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "keywords", "flags", "words"),
    [
        ("matched", {"cluster": "site"}, "--cluster site", "cluster cannot be combined"),
        ("matched", {"survey": cx.Survey("weight")}, "--weights weight", "survey cannot be"),
        ("survival", {"covariates": "exit"}, "--covariates exit", "exit is part of the outcome"),
        ("logistic", {"family": "matched"}, "--family matched", "--matched"),
    ],
)
def test_what_a_family_cannot_take_is_refused(kind, keywords, flags, words, command):  # noqa: F811
    with pytest.raises(cx.InputError, match=words):
        study(kind, DATA, **keywords)
    DATA.to_csv("study.csv", index=False)
    run = command(f"fit study.csv --exposures a,b,c {FLAGS[kind]} {flags} --out results")
    assert run.status == 2 and words in run.err


@pytest.mark.slow
def test_a_familys_bare_name_works_or_says_what_it_lacks(command):  # noqa: F811
    assert study("logistic", DATA, family="logistic")._sample.family.link.name == "logit"
    with pytest.raises(cx.InputError, match=r"Survival\(time='COLUMN'\) \(--time"):
        study("survival", DATA, family="survival")
    DATA.to_csv("study.csv", index=False)
    for flags, words in [("logistic --event 1", "logistic"), ("matched --matched set", "set")]:
        run = command(f"describe study.csv --exposures a --outcome case --family {flags}")
        assert run.status == 0 and words in run.out + run.err


@expecting("never varies within", "several values beside the event")
def test_causes_a_time_of_zero_and_idle_sets_are_noted(said):
    family = cx.Survival("exit", event=2)
    data = DATA.assign(dead=DATA.grade, exit=DATA.exit.mask(SIXTH, 0))
    sample = study("survival", data, family=family)._sample
    assert observed(sample.y).sum() == (DATA.grade == 2).sum() and len(sample.y) == 200
    assert said(sample.notes, "cause-specific") and said(sample.notes, "1 row has no length")

    data = DATA.assign(case=DATA.case.mask(DATA.set < 2, DATA.set), age=DATA.set)
    matched = study("matched", data)
    assert said(matched._sample.notes, "10 rows", "2 sets of set without a case or a control")
    assert said(matched._sample.warnings, "age never varies within a set")
    assert matched.describe()["exclusions"]["step"].str.startswith("Not in 2 sets").any()


@expecting("look like matched sets")
def test_clusters_are_warned_of_only_if_they_look_matched(said):
    for outcome, warned in [("case", True), ("ill", False)]:
        sample = study("logistic", cohort(), outcome=outcome, cluster="set")._sample
        assert said(sample.warnings, "look like matched sets", "--matched set") == warned


@pytest.mark.slow
@pytest.mark.parametrize("width", [0.02, 0.2, 0.6])
@expecting("is coarse")
def test_the_warning_of_breslows_ties_states_about_the_shrinkage_that_they_cause(width):
    rng = np.random.default_rng(2)
    data = pd.DataFrame({"a": rng.normal(size=20_000)})
    times = rng.exponential(size=len(data)) * np.exp(-0.3 * data.a)
    data["dead"], data["exit"] = 1 * (times < 1.2), np.minimum(times, 1.2)
    keywords = {"outcome": "dead", "exposures": "a", "family": cx.Survival("exit", ties="breslow")}
    rounded = data.assign(exit=np.ceil(data.exit / width - 1e-9))
    studies = [cx.Study(one, **keywords) for one in (data, rounded)]
    fine, coarse = (one.regressions()["linear"]["estimate"][0] for one in studies)
    stated = pd.Series(studies[1]._sample.warnings, dtype=str).str.extract(r"roughly (\d+)%")[0]
    assert stated.count() == (width > 0.05)
    assert 100 * (1 - coarse / fine) == pytest.approx(stated.astype(float).sum(), abs=2, rel=0.2)


@pytest.mark.parametrize(
    ("column", "keywords"),
    [
        (DATA.pain, {}),
        (pd.Categorical(DATA.pain, DATA.pain.unique()), {}),
        (DATA.pain, {"level_labels": {"grade": {"none": "No pain"}}}),
        (DATA.a, {"derive": {"g": "ifelse(a < 0, 'mid', ifelse(a < 1, 'low', 'top'))"}}),
    ],
)
def test_text_has_no_order_by_its_first_appearance_or_the_alphabet(column, keywords):
    outcome = "g" if "derive" in keywords else "grade"
    with pytest.raises(cx.InputError, match=r"no order.*--outcome-levels.*compare two"):
        study("ordinal", DATA.assign(grade=column), outcome=outcome, **keywords)


def test_text_in_a_file_has_no_order_either(tmp_path):
    DATA.to_csv(tmp_path / "one.csv")
    DATA.astype({"pain": pd.CategoricalDtype(DATA.pain.unique())}).to_parquet(
        tmp_path / "two.parquet"
    )
    for name in ("one.csv", "two.parquet"):
        with pytest.raises(cx.InputError, match="no order"):
            study("ordinal", tmp_path / name, outcome="pain")


@pytest.mark.parametrize(
    ("column", "keywords"),
    [
        (DATA.pain, {"family": cx.Ordinal(PAIN)}),
        (pd.Categorical(DATA.pain, PAIN, ordered=True), {}),
        (pd.Categorical(5 * DATA.grade, [10, 0, 5, 15]), {}),
        (DATA.grade, {"level_labels": {"grade": dict(reversed([*enumerate(PAIN)]))}}),
    ],
)
def test_an_order_that_is_stated_is_kept(column, keywords):
    sample = study("ordinal", DATA.assign(grade=column), **keywords)._sample
    np.testing.assert_array_equal(sample.y, DATA.grade)


def test_describe_gives_person_time_sets_and_levels():
    row, time = study("survival", DATA).describe()["follow_up"].iloc[0], DATA.exit - DATA.start
    exact = [DATA.dead.sum(), time.sum(), 1000 * DATA.dead.sum() / time.sum()]
    assert list(row[["events", "person_time", "rate_per_1000"]]) == pytest.approx(exact)
    rate = study("survival", DATA, survey=cx.Survey("weight")).describe()["follow_up"].iloc[0, -1]
    assert rate == pytest.approx(1000 * (DATA.weight @ DATA.dead) / (DATA.weight @ time))
    sets = study("matched", DATA).describe()["matched_sets"]
    assert sets.to_numpy().tolist() == [[1, 4, 20], [2, 3, 20]]
    people = study("ordinal", DATA, outcome="pain", family=cx.Ordinal(PAIN)).describe()
    levels = people["participants"][["category", "n"]].head(4).to_numpy().tolist()
    assert levels == [[level, (DATA.pain == level).sum()] for level in PAIN]


def test_some_of_the_rows_are_the_study_that_those_rows_would_make():
    kept = ~((DATA.case == 1) & (DATA.set < 3) | (DATA.grade == 1)).to_numpy()
    for kind in ("matched", "ordinal"):
        found, exact = (
            subset(study(kind, DATA)._sample, kept, "them"),
            study(kind, DATA[kept])._sample,
        )
        assert found.family == exact.family
        np.testing.assert_array_equal(found.x, exact.x)
        np.testing.assert_array_equal(observed(found.y), observed(exact.y))
    with pytest.raises(cx.InputError, match="Without the deaths, dead is constant"):
        subset(study("survival", DATA)._sample, DATA.dead.to_numpy() == 0, "the deaths")


def test_sets_too_large_are_refused_but_stacked_imputations_do_not_make_them_so(monkeypatch):
    monkeypatch.setattr("coexposure.families.matched._MOST_WORK", 0)
    with pytest.raises(cx.InputError, match="too many for the exact conditional likelihood"):
        study("matched", DATA.assign(set=DATA.site))
    stacked = pd.concat([DATA.assign(m=k + 1) for k in range(6)])
    assert len(study("matched", stacked, imputation_column="m")._sample.stack.others) == 5
    stacked.loc[(stacked.m == 2) & (stacked.set == 0), "case"] = 0
    with pytest.raises(cx.InputError, match=r"In imputation 2.* case is constant"):
        study("matched", stacked, imputation_column="m")
