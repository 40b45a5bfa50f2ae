"""`level_labels` names a column's codes wherever its levels are shown or asked for."""

import numpy as np
import pytest

import coexposure as cx
from coexposure.cli.values import FlagReader
from coexposure.study.new_rows import encode_covariates

RACES = {"race": {2: "White", 3: "Black, not Hispanic", 10: "Asian"}}


def test_table_1_shows_the_names_in_the_order_of_the_codes(frame):
    study = cx.Study(frame, outcome="y", exposures="lead", covariates="race", level_labels=RACES)
    table = study.describe()["participants"].query("variable == 'race'")
    assert list(table["category"]) == ["White", "Black, not Hispanic", "Asian"]
    assert list(table["n"]) == [20, 20, 20]


@pytest.mark.parametrize(("reference", "unwanted"), [(10, "2"), ("Asian", "White")])
def test_a_reference_and_a_condition_take_the_code_or_the_name(
    frame, sample_of, reference, unwanted
):
    sample = sample_of(
        frame,
        covariates="race",
        level_labels=RACES,
        categorical={"race": reference},
        where=f"race!={unwanted}",
    )
    assert sample.covariates[0].levels == ("Asian", "Black, not Hispanic")


def test_new_rows_may_hold_the_codes_or_the_names(frame, sample_of):
    sample = sample_of(frame, covariates="race", level_labels=RACES)
    for rows in (frame, frame.assign(race=frame["race"].map(RACES["race"]))):
        np.testing.assert_array_equal(encode_covariates(sample, rows), sample.c)


def test_codes_that_share_a_name_or_lack_one_get_a_note(frame, sample_of, said):
    sample = sample_of(frame, covariates="race", level_labels={"r*": {2: "Other", 3: "Other"}})
    assert sample.covariates[0].levels == ("Other", "10")
    assert said(sample.notes, "2 and 3 are one category") and said(sample.notes, "no name to 10")


@pytest.mark.parametrize(
    ("labels", "words"),
    [
        ({"race": {7: "Other"}}, "holds 2, 3 and 10"),
        ({"race": ["White"]}, "must map each column"),
        ({"race": {2: ""}}, "must be text"),
        ({"rase": {2: "White"}}, "Did you mean race"),
    ],
)
def test_labels_that_fit_nothing_are_refused(frame, sample_of, labels, words):
    with pytest.raises(cx.InputError, match=words):
        sample_of(frame, covariates="race", level_labels=labels)


def test_the_flag_keeps_a_comma_inside_a_name():
    found = FlagReader("--level-labels").level_labels(
        ["race=2:White, 3:Black, not Hispanic,10:Asian"]
    )
    assert found == {"race": {str(code): label for code, label in RACES["race"].items()}}
    with pytest.raises(cx.InputError, match="takes the form"):
        FlagReader("--level-labels").level_labels(["race=White,Black"])
