"""A study's mediators: their rows, their kinds, and what is refused."""

import numpy as np
import pandas as pd
import pytest

import coexposure as cx
from coexposure.errors import DataWarning
from tests.expected import expecting

ROWS = 200


@pytest.fixture(scope="module")
def frame():
    rng = np.random.default_rng(3)
    columns = pd.DataFrame(rng.standard_normal((ROWS, 5)), columns=["y", "x1", "x2", "age", "m"])
    rows = np.arange(ROWS)
    return columns.assign(
        crp=np.exp(columns["m"]),
        obese=np.where(columns["m"] > 0, "obese", "lean"),
        grade=np.array(["a", "b", "c"])[rows % 3],
        level=rows % 4,
        ill=rows % 2,
        died=rows % 4 == 1,
        id=rows // 2,
        visit=rows % 2,
        end=rows % 2 + 1.0,
        time=rng.uniform(2, 3, ROWS),
        entry=rng.uniform(0, 1, ROWS),
    )


def study(frame, **keywords):
    roles = {"outcome": "y", "exposures": ["x1", "x2"], "covariates": "age", "mediators": "m"}
    return cx.Study(frame, **roles | keywords)


@pytest.mark.parametrize("role", ["covariates", "exposures", "outcome", "modifiers", "cluster"])
def test_a_mediator_has_no_other_role(frame, role):
    with pytest.raises(cx.InputError, match=r"m is in both .*mediators"):
        study(frame, **{role: "m"})


@pytest.mark.parametrize("missing", ["drop", "impute"])
def test_rows_that_lack_a_mediator_are_counted_and_leave_only_its_own_fits(frame, missing):
    gapped = frame.assign(m=frame["m"].mask(frame.index < 30))
    with pytest.warns(DataWarning, match="30 rows lack the mediator m, so .* other 170"):
        made = study(gapped, missing=missing)
    step, dropped, remaining = made.describe()["exclusions"].iloc[-1]
    assert ("mediator m" in step, dropped, remaining) == (True, 30, 170)
    assert len(made._sample.y) == ROWS
    for sample in made._sample.mediators[0].samples:
        np.testing.assert_array_equal(sample.rows, np.arange(31, ROWS + 1))


def test_a_logged_mediator_is_an_outcome_and_then_a_smooth_modifier(frame):
    own, outcome = study(frame, mediators="crp", log="crp")._sample.mediators[0].samples
    np.testing.assert_allclose([own.y, outcome.m[:, 0]], [frame["m"]] * 2, atol=1e-12)
    assert [column.title for column in own.covariate_columns] == ["age"]
    assert outcome.modifiers[0].bends


def test_a_mediator_with_two_values_is_binary_against_its_reference(frame):
    made = study(frame, mediators="obese", categorical={"obese": "obese"})
    own, _ = made._sample.mediators[0].samples
    assert (own.family.name, own.family.event) == ("binary", "obese is lean")
    np.testing.assert_array_equal(own.y, frame["obese"] == "lean")


def test_what_a_baseline_hazard_adjusts_for_is_a_covariate_of_the_mediator(frame):
    family = cx.Survival("time", entry="entry", strata="grade")
    own, _ = study(frame, outcome="ill", family=family)._sample.mediators[0].samples
    expected = [frame["age"], frame["entry"], frame["grade"] == "b", frame["grade"] == "c"]
    np.testing.assert_allclose(own.c.T, np.array(expected, dtype=float))


@expecting("redundant", "perfectly correlated", "same values")
@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"mediators": "grade"}, "3 categories, and must be continuous or binary"),
        ({"outcome": "level", "family": "ordinal"}, "mediators cannot be combined with .*odds"),
        ({"outcome": "ill", "family": cx.Binary(matched="id")}, "with .*conditional logistic"),
        ({"outcome": "level", "family": cx.Count(strata="grade")}, "with .*conditional Poisson"),
        (
            {"outcome": "died", "family": cx.Survival("end", entry="visit", person="id")},
            "mediators cannot be combined with person",
        ),
        ({"mediators": "d", "derive": {"d": "y + m"}}, "d is derived from the outcome"),
        ({"mediators": "d", "derive": {"d": "x1 - x2"}}, "the exposures determine it exactly"),
        ({"mediators": "d", "derive": {"d": "2 * age"}}, "the covariates determine it exactly"),
        ({"mediators": "d", "derive": {"d": "sqrt(id)"}, "cluster": "id"}, "never varies within"),
        ({"covariates": "d", "derive": {"d": "m > 0"}}, "d is derived from the mediator m"),
        ({"mediators": "obese", "where": "m > 0"}, "obese has one value in every row"),
        ({"log": "m"}, "With the mediator m: Cannot take the log of m"),
    ],
)
def test_what_is_not_supported_is_refused_by_name(frame, keywords, message):
    with pytest.raises(cx.InputError, match=message):
        study(frame, **keywords)


def test_the_fixed_model_and_a_scan_refuse_mediators(frame):
    with pytest.raises(cx.InputError, match="cannot be combined with mediators"):
        cx.fit(study(frame), model=cx.FixedSplines())
    with pytest.raises(cx.InputError, match="cannot be combined with a scan"):
        cx.scan(frame, outcomes="y", exposures="x1", mediators="m")


@expecting("lack the mediator")
def test_the_rows_that_have_a_mediator_get_their_own_warnings_and_covariates(frame):
    rare = (frame.index < 3) | (frame.index > 150)
    data = frame.assign(ill=rare, m=frame["m"].where(frame.index < 100), late=frame.index >= 100)
    with pytest.warns(DataWarning, match="With the mediator m: With only 3 rows with the event"):
        made = study(data, outcome="ill", family="binary", covariates=["age", "visit"])
    assert len(made._sample.covariates) == 2
    own, _ = study(data, covariates=["age", "late"])._sample.mediators[0].samples
    assert [column.title for column in own.covariate_columns] == ["age"]
    with pytest.warns(DataWarning, match="With the mediator few: With only 2 rows"):
        study(frame.assign(few=frame.index < 2), mediators="few")
