import numpy as np
import pyreadstat
import pytest

import coexposure as cx
from tests.expected import ROWS_LOST, expecting

pytestmark = expecting(ROWS_LOST)

ROWS = np.arange(60)
ILL = ROWS % 5 < 2
TWICE = np.where(ILL, 1, 2)


@pytest.mark.parametrize(
    ("no", "yes"),
    [
        *((0, 1), (-1, 1), (False, True), ("No", "Yes"), ("N", "Y"), ("F", "T")),
        *(("control", "Case"), ("No asthma", "Asthma"), ("non-smoker", "current smoker")),
    ],
)
def test_labels_that_speak_for_themselves_need_no_event(frame, sample_of, said, no, yes):
    sample = sample_of(frame.assign(y=np.where(ILL, yes, no)), family="binary")
    np.testing.assert_array_equal(sample.y, ILL)
    assert said(sample.notes, f"y is {yes}, in 24 of 60 rows")
    assert not said(sample.warnings, "taken to be")


@pytest.mark.parametrize(("first", "second"), [(1, 2), ("F", "M"), ("N", "S"), (1, 5), (0, 9)])
@expecting("is taken to be the event")
def test_other_labels_give_a_warning_until_the_event_is_named(
    frame, sample_of, said, first, second
):
    frame["y"] = np.where(ILL, first, second)
    assert said(sample_of(frame, family="binary").warnings, f"{second} is taken to be the event")
    named = sample_of(frame, family=cx.Binary(first))
    np.testing.assert_array_equal(named.y, ILL)
    assert not said(named.warnings, "taken to be")


@pytest.mark.parametrize("suffix", ["dta", "sav"])
@pytest.mark.parametrize("labels", [{1: "Yes", 2: "No"}, {1: "Diabetic", 0: "Healthy"}])
def test_a_labelled_outcome_goes_by_label_or_code(frame, sample_of, said, tmp_path, suffix, labels):
    path, data = tmp_path / f"data.{suffix}", frame.assign(y=np.where(ILL, *labels))
    getattr(pyreadstat, f"write_{suffix}")(data, path, variable_value_labels={"y": labels})
    for event in (None, 1, "1", labels[1].lower()):
        sample = sample_of(path, family=cx.Binary(event))
        np.testing.assert_array_equal(sample.y, ILL)
        assert not said(sample.warnings, "taken to be")


@pytest.mark.parametrize("keywords", [{"where": "y<3"}, {"na_values": {"y": [9]}}])
def test_a_third_value_may_be_selected_away_or_declared_a_gap(frame, sample_of, keywords):
    frame["y"] = [9, *TWICE[1:]]
    np.testing.assert_array_equal(sample_of(frame, family=cx.Binary(1), **keywords).y, ILL[1:])


@expecting("the priors decide much")
def test_several_labels_make_one_event(frame, sample_of, said):
    frame["y"] = [None, *np.tile(["none", "mild", "severe"], 20)[1:]]
    sample = sample_of(frame, family=cx.Binary(["Severe", "mild"]))
    np.testing.assert_array_equal(sample.y, ROWS[1:] % 3 > 0)
    assert sample.family.event == "y is mild or severe"
    assert not said(sample.warnings, "no event")


@expecting("apart from its other values")
def test_a_cut_off_keeps_gaps_and_warns_of_a_code_that_would_be_an_event(frame, sample_of, said):
    frame["y"] = [None, 999, 999, *(ROWS[3:] % 10)]
    sample = sample_of(frame, family=cx.Binary(">= 7"))
    np.testing.assert_array_equal(sample.y, frame.y[1:] >= 7)
    assert sample.family.event == "y >= 7"
    assert said(sample.warnings, "y is 999 in 2 rows (first in row 2)")


@pytest.mark.parametrize(
    ("change", "keywords", "words"),
    [
        ({"y": TWICE}, {}, "only two values"),
        ({"y": ROWS < 3}, {"family": "binary"}, "only 3 rows with the event"),
        ({"y": ROWS > 30}, {"family": "binary", "covariates": "age"}, "age separates"),
        (
            {"y": ILL & (ROWS % 3 != 1)},
            {"family": "binary", "covariates": "race", "categorical": "race"},
            "race separates",
        ),
        ({"y": [99, 99, *ROWS[2:] % 6]}, {"family": "count"}, "y is 99 in 2 rows"),
        ({"y": 2 + ROWS, "t": 1 + ROWS / 3}, {"family": cx.Count("t")}, "its own log fits better"),
        ({}, {"cluster": "race"}, "only 3 clusters"),
        ({"id": ROWS % 58}, {"cluster": "id"}, "60 rows in 58 clusters, and only 2 have more"),
        ({"y": ROWS % 3}, {}, "only 3 different values, all whole numbers"),
        (
            {"y": ROWS % 4},
            {"family": cx.Binary([1, 2])},
            "y is 0 or 3 all count as having no event",
        ),
        (
            {"y": ILL & (ROWS % 3 != 2)},
            {"family": "binary", "covariates": "race", "categorical": "race"},
            "where it is '3', all",
        ),
        ({"g": ["a", "a", *"bc" * 29]}, {"covariates": "g"}, "of g is 'a', which has only 2 rows"),
    ],
)
@expecting(
    "The clusters say almost nothing",
    "The reference level of",
    "all count as having no event",
    "apart from its other values",
    "fitted as a continuous outcome",
    "its own log fits better",
    "separates the outcome",
    "the priors decide much",
    "their spread is poorly known",
)
def test_a_doubtful_outcome_or_cluster_warns(frame, sample_of, said, change, keywords, words):
    assert said(sample_of(frame.assign(**change), **keywords).warnings, words)


def test_a_time_at_risk_is_logged_on_request_and_never_imputed(frame, sample_of):
    data = frame.assign(y=ROWS % 6, t=[None, *ROWS[1:]])
    sample = sample_of(data, family=cx.Count("t"), log="t", missing="impute")
    np.testing.assert_allclose(sample.offset, np.log(ROWS[1:]))


@pytest.mark.parametrize("identifier", [lambda k: f"P-{k:02}", lambda k: k + 0.5, float])
def test_clusters_take_text_or_numbers_and_keep_neither(frame, sample_of, identifier):
    frame["id"] = [None, *(identifier(row // 3) for row in ROWS[1:])]
    sample = sample_of(frame, cluster="id", missing="impute")
    np.testing.assert_array_equal(sample.random_effects.codes, ROWS[1:] // 3)
    assert "id" not in {tally.variable for tally in sample.exclusions.tallies}


def test_modifiers_and_smooth_columns_are_covariates_without_being_named_so(frame, sample_of):
    sample = sample_of(frame, modifiers=["sex", "age"], smooth="age", categorical={"sex": "M"})
    np.testing.assert_array_equal(sample.m, np.c_[frame.sex == "F", frame.age])
    assert [column.bend for column in sample.covariate_columns] == [0, 0, 1, 2, 3]
    assert sample_of(frame, smooth="race").c.shape[1] == 2
    assert sample_of(frame.assign(race=ILL * 1), smooth="race").c.shape[1] == 1


BINARY, COUNT = {"family": "binary"}, {"family": "count"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "keywords", "message"),
    [
        ({}, {"family": "cox"}, r"Survival\(time="),
        ({"y": "Yes"}, {}, 'without family="binary" must be numeric'),
        ({"y": [9, *TWICE[1:]]}, BINARY, r"has 3: 1, 2 and 9 \(9 is first in row 1"),
        ({"y": [*"abc" * 20]}, {}, "Do not number the labels.*--where.*--event"),
        ({"y": [*"abc" * 20]}, COUNT, "Do not number the labels"),
        ({"y": [*"abc" * 20]}, {"family": cx.Binary("a")}, "has 3.*Do not number the labels"),
        ({"y": [*"abc" * 20]}, {"family": cx.Binary(["a", "d"])}, "'d' is not a value of y"),
        ({"y": np.nan}, BINARY, "gap in every row"),
        ({"y": 0}, BINARY, "y is 0 in every row"),
        ({"y": TWICE}, {"family": cx.Binary("yes")}, "'yes' is not a value of y"),
        ({}, {"family": cx.Binary(">high")}, "Cannot read the event"),
        ({}, {"family": cx.Binary(">70")}, "holds in none of the 60"),
        ({}, {"family": cx.Binary("<70")}, "holds in all of the 60"),
        ({"y": [np.inf, *ROWS[1:]]}, {"family": cx.Binary(">7")}, "infinite"),
        ({"y": "high"}, {"family": cx.Binary(">7")}, "cut-off must be numeric"),
        ({}, BINARY | {"log": "y"}, "it is a binary outcome"),
        ({}, COUNT | {"log": "y"}, "it is a count"),
        ({"y": [-9, *ROWS[1:]]}, COUNT, "first -9, in row 1.*--na-values"),
        ({"y": ROWS / 2}, COUNT, "30 other values"),
        ({"y": ROWS}, {"family": cx.Count("age")}, "too wide"),
        ({"y": ROWS}, {"family": cx.Count("age"), "log": "age"}, "without time at risk"),
        ({}, {"family": cx.Count("age"), "covariates": "age"}, "both covariates and offset"),
        ({}, {"cluster": "age"}, "Every row has its own age"),
        ({}, {"cluster": "sex"}, "2 clusters"),
        ({}, {"cluster": ["sex", "race"]}, "cluster takes one column"),
        ({"id": 1e17 + ROWS // 2}, {"cluster": "id"}, "too long to be told apart"),
        ({}, {"modifiers": "lead"}, "both exposures and modifiers"),
        ({"g": ROWS % 30}, {"modifiers": "g", "categorical": "g"}, "modifier g has 30 categories"),
        ({}, {"smooth": "sex"}, "cannot be smooth"),
    ],
)
def test_a_role_that_a_column_cannot_take_is_refused(frame, sample_of, change, keywords, message):
    with pytest.raises(cx.InputError, match=message):
        sample_of(frame.assign(**change), **keywords)


def test_an_event_is_made_of_labels_and_an_offset_is_a_name():
    for event in ([], [[1, 2]], ROWS):
        with pytest.raises(cx.InputError, match="a list of labels or a cut-off"):
            cx.Binary(event)
    with pytest.raises(cx.InputError, match="name of a column"):
        cx.Count(ROWS)
