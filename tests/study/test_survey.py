import numpy as np
import pytest

import coexposure as cx
from coexposure.designs.survey import SurveyDesign
from tests.expected import ROWS_LOST, expecting

ROWS = np.arange(60)
DESIGN = cx.Survey("w", "stratum", "unit")


@pytest.fixture
def frame(frame):
    return frame.assign(w=1.0 + ROWS, stratum=ROWS // 12, unit=ROWS // 4 % 3 + 1)


def test_units_are_numbered_within_strata_and_the_weights_scale_is_lost(frame, sample_of, said):
    sample = sample_of(frame.assign(w=frame.w * 1e306), survey=DESIGN, covariates="stratum")
    np.testing.assert_allclose(sample.weighting.weights, frame.w / frame.w.mean())
    np.testing.assert_array_equal(sample.weighting.units, ROWS // 4)
    np.testing.assert_array_equal(sample.weighting.strata, np.arange(15) // 3)
    assert said(sample.notes, "15 sampling units in 5 strata: 10 degrees of freedom")


@expecting(ROWS_LOST, "but no weight in", "have a weight of zero", "variances are poorly known")
def test_conditions_gaps_and_zero_weights_leave_the_design_whole(frame, sample_of, said):
    frame.loc[4:7, "w"], frame.loc[12:15, "lead"], frame.loc[59, "unit"] = 0, None, None
    frame.loc[58, "w"] = None
    sample = sample_of(frame, survey=DESIGN, where="age>=4")
    assert (len(sample.weighting.strata), sample.weighting.units[0], sample.weighting.df) == (
        15,
        2,
        7,
    )
    assert [step.dropped for step in sample.exclusions.steps] == [4, 1, 4, 5]
    assert said(sample.warnings, "4 rows have a weight of zero")
    assert not said(sample.warnings, "only one sampling unit")
    assert len(sample_of(frame, survey=DESIGN, missing="impute").y) == 54


@expecting(ROWS_LOST, "but no weight in")
def test_rows_outside_a_subsample_are_counted_apart_from_missing_data(frame, sample_of, said):
    frame.loc[ROWS % 2 == 1, ["w", "lead", "zinc"]] = None
    frame.loc[[0, 2], "y"] = None
    sample = sample_of(frame, survey=DESIGN, where="age>=0")
    assert [(step.kind, step.dropped) for step in sample.exclusions.steps[1:]] == [
        ("unsampled", 30),
        ("gaps", 2),
    ]
    assert sample.exclusions.gaps == (("y", 2),)
    assert said(sample.notes, "30 rows are outside the sample of w")
    assert not said(sample.warnings, "no weight")
    assert sample_of(frame, survey=DESIGN, where="lead>0").exclusions.steps[0].gaps == 0
    measured = sample_of(frame.fillna({"lead": 1, "zinc": 1}), survey=DESIGN)
    assert said(measured.warnings, "30 rows have every value of the study but no weight")


@expecting("variances are poorly known")
def test_each_column_of_the_design_may_be_left_out(frame, sample_of, said):
    weighted = sample_of(frame, survey=cx.Survey("w"), where="age>=10").weighting
    assert (list(weighted.units), list(weighted.strata)) == (list(range(10, 60)), [0] * 60)
    clustered = sample_of(frame, survey=cx.Survey(psu="unit"))
    assert (set(clustered.weighting.weights), clustered.weighting.df) == ({1}, 2)
    assert said(clustered.warnings, "2 degrees of freedom", "numbered within strata")


@expecting("has only one sampling unit")
def test_a_stratum_with_one_unit_is_reported(frame, sample_of, said):
    assert said(sample_of(frame[8:], survey=DESIGN).warnings, "1 stratum of stratum has only one")


@pytest.mark.parametrize(
    ("change", "keywords", "message"),
    [
        ({"w": ROWS - 1}, {}, r"1 negative or infinite value \(first in row 1"),
        ({"w": np.inf}, {}, "60 negative or infinite"),
        ({"w": 0}, {}, "w is zero or a gap in every row"),
        ({"w": "heavy"}, {}, "weights must be numeric"),
        ({"unit": 1}, {}, "no degrees of freedom"),
        ({}, {"cluster": "race"}, "survey cannot be combined with cluster"),
        ({}, {"survey": cx.Survey("lead")}, "both exposures and weights"),
        ({}, {"survey": cx.Survey("w", "w")}, "different columns"),
        ({}, {"survey": "w"}, "must be a Survey"),
        ({}, {"detection": "nhanes"}, "must be a Detection"),
    ],
)
def test_a_design_that_cannot_be_used_is_refused(frame, sample_of, change, keywords, message):
    with pytest.raises(cx.InputError, match=message):
        sample_of(frame.assign(**change), **{"survey": DESIGN} | keywords)


def test_a_survey_takes_the_names_of_columns(frame):
    with pytest.raises(cx.InputError, match="name of a column, not a Series"):
        cx.Survey(frame.w)
    with pytest.raises(cx.InputError, match="at least one"):
        cx.Survey()


@expecting("are so unequal")
def test_weights_that_leave_few_rows_are_reported(frame, sample_of, said):
    assert not said(sample_of(frame, survey=DESIGN).warnings, "so unequal")
    slipped = frame.assign(w=np.where(ROWS == 0, 531.0, 1.0))
    assert said(sample_of(slipped, survey=DESIGN).warnings, "worth about 1,", "90% of the total")


def test_the_design_covariance_is_the_spread_of_the_units_totals_within_strata():
    rng, rows = np.random.default_rng(0), 10_000  # Units go on from one block of rows to the next.
    strata = np.array([0, 0, 0, 1, 2, 2, 3, 3, 3])  # One unit is alone, and three have no rows.
    units, scores = rng.choice([1, 2, 3, 4, 6, 8], rows), rng.random((rows, 3))
    totals = np.array([scores[units == unit].sum(axis=0) for unit in range(9)])
    alone = totals[3] - totals.mean(axis=0)
    expected = np.outer(alone, alone)
    for stratum in (0, 2, 3):
        expected += np.sum(strata == stratum) * np.cov(totals[strata == stratum].T)
    survey = SurveyDesign("w", "s", "u", np.ones(rows), units, strata)
    np.testing.assert_allclose(survey.covariance(scores), expected)
    np.testing.assert_allclose(survey.covariance(lambda some: scores[some]), expected)
    np.testing.assert_allclose(survey.variances(scores), np.diag(expected))
