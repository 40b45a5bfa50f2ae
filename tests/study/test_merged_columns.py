"""Columns that are merged, by stacking, joining or `derive`, are compared."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest

import coexposure as cx

N = 400
RNG = np.random.default_rng(0)
AMOUNT, OTHER = RNG.lognormal(size=(2, N))
OLD_INCOME = RNG.choice([*range(1, 14), 77, 99], N)
NEW_INCOME = RNG.choice([*range(1, 11), *range(12, 16), 77, 99], N)
RARE = 1 + (RNG.random(N) < 0.15)


def cycles(*own):
    rng = np.random.default_rng(1)
    return [
        pd.DataFrame(rng.normal(size=(N, 4)), columns=["y", "x", "u", "v"]).assign(
            SEQN=np.arange(N) + k * N, **columns
        )
        for k, columns in enumerate(own)
    ]


def study(data, exposure, **keywords):
    """The sample, and all the warnings but that which counts the gaps."""
    keywords = {"stack": True, "outcome": "y", "exposures": ["x", exposure]} | keywords
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        sample = cx.Study(data, **keywords)._sample
    return sample, " ".join(str(w.message) for w in caught if "Gaps by" not in str(w.message))


def advised(text):
    return dict([re.search(r"--derive '(\w+)=(.*?)'", text).groups()])


def filled(first, second):
    return {"both": f"ifelse(is_missing({first}), {second}, {first})"}


KNOWN = [
    ({"LBXCRP": AMOUNT / 10}, {"LBXHSCRP": OTHER}, "mg/dL", [AMOUNT, OTHER]),
    (
        {"LBXPFOS": 4 * AMOUNT},
        {"LBXNFOS": 0.7 * OTHER, "LBXMFOS": 0.3 * OTHER},
        "two isomers",
        [4 * AMOUNT, OTHER],
    ),
    (
        {"LBXPFOA": AMOUNT},
        {"LBXNFOA": 0.9 * OTHER, "LBXBFOA": 0.1 * OTHER},
        "two isomers",
        [AMOUNT, OTHER],
    ),
    (
        {"INDHHINC": OLD_INCOME},
        {"INDHHIN2": NEW_INCOME},
        "75,000",
        [OLD_INCOME[OLD_INCOME < 77], [11 if k > 13 else k for k in NEW_INCOME if k < 77]],
    ),
    (
        {"DMDBORN": np.resize([1, 1, 2, 3], N)},
        {"DMDBORN4": np.resize([1, 2], N)},
        "born in the US",
        [np.resize([1, 1, 0, 0], N), np.resize([1, 0], N)],
    ),
]


@pytest.mark.parametrize(("old", "new", "reason", "right"), KNOWN)
def test_the_advice_for_a_renamed_column_of_nhanes_gives_one_quantity(old, new, reason, right):
    data, (first, second, *_) = cycles(old, new), [*old, *new]
    lacking = study(data, first)[1]
    merged = study(data, "both", derive=filled(first, second))[1]
    assert reason in lacking and reason in merged
    derive = advised(lacking)
    assert derive == advised(merged)
    sample, said = study(data, *derive, derive=derive)
    np.testing.assert_allclose(sample.x[:, 1], np.concatenate(right))
    assert not said


def test_one_threshold_for_two_units_is_warned_of():
    derive = {"high": "ifelse(is_missing(LBXCRP), LBXHSCRP > 3, LBXCRP > 3)"}
    assert "mg/dL" in study(cycles(*KNOWN[0][:2]), "high", derive=derive)[1]


def test_an_isomer_that_was_renamed_as_the_whole_is_noticed():
    data = cycles({"LBXPFOS": AMOUNT}, {"LBXPFOS": 0.7 * OTHER, "LBXMFOS": 0.3 * OTHER})
    assert "may be one isomer" in study(data, "LBXPFOS")[1]


@pytest.mark.slow
@pytest.mark.parametrize("way", ["stack", "join", "derive", "derive in one file"])
@pytest.mark.parametrize(
    ("first", "second", "words"),
    [
        (AMOUNT, 10 * OTHER, "The scale of both jumps"),
        (OLD_INCOME[OLD_INCOME < 77], NEW_INCOME[NEW_INCOME < 77], "has '11'"),
        (RARE, RARE - 1, "The levels of both differ"),
        (RARE, 3 - RARE, "may be reversed"),
        (AMOUNT, 1.2 * OTHER, ""),
        (RARE, RARE[::-1], ""),
        (np.arange(N) % 14 + 6, np.arange(N) % 14 + 10, ""),
    ],
)
def test_any_merged_columns_are_compared(way, first, second, words):
    first, second = np.resize(first, N), np.resize(second, N)
    data, keywords = cycles({"both": first}, {"both": second}), {}
    if way == "join":
        data = [pd.concat(data).drop(columns="both"), *(one[["SEQN", "both"]] for one in data)]
        keywords = {"stack": False, "join": "SEQN"}
    elif way != "stack":
        data, keywords = cycles({"a": first}, {"b": second}), {"derive": filled("a", "b")}
        if way == "derive in one file":
            data, keywords["stack"] = pd.concat(data), False
    said = study(data, "both", **keywords)[1]
    assert words in said if words else not said


@pytest.mark.parametrize(("fallback", "differs"), [(10 * AMOUNT, True), (10 * OTHER, False)])
def test_columns_that_share_rows_are_compared_only_if_they_rise_together(fallback, differs):
    (data,) = cycles({"a": np.where(RARE == 2, np.nan, AMOUNT), "b": fallback})
    said = study(data, "both", derive=filled("a", "b"), stack=False)[1]
    assert ("The scale of both jumps" in said) == differs


@pytest.mark.parametrize(("converted", "differs"), [("a / 10", False), ("a * 10", True)])
def test_a_conversion_of_units_is_checked(converted, differs):
    data = cycles({"a": AMOUNT, "wave": 1}, {"a": 10 * OTHER, "wave": 2})
    said = study(data, "b", derive={"b": f"ifelse(wave == 2, {converted}, a)"})[1]
    assert ("The scale of b jumps" in said) == differs


def test_the_times_of_the_dead_and_of_the_living_may_differ():
    data = pd.concat(cycles({"dead": 1, "a": AMOUNT}, {"dead": 0, "b": 5 * OTHER}))
    keywords = {"outcome": "dead", "family": cx.Survival("both"), "stack": False}
    assert "merges" not in study(data, "u", derive=filled("a", "b"), **keywords)[1]


@pytest.mark.slow
def test_the_birthplaces_of_five_real_cycles_are_joined_as_advised(shared):
    data = cx.read_table(shared / "nhanes" / "DEMO_*.rds", stack=True)
    keywords = {"outcome": "RIDAGEYR", "exposures": "DMDBORN2", "stack": False}
    derive = advised(study(data, "", **keywords)[1])
    sample, said = study(data, "", **keywords | {"exposures": "us_born", "derive": derive})
    assert sample.x.sum() == 8_794 + 16_938 + 15_930 and not said
