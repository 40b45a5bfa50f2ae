"""Which rows end in a competing event, however the data say so."""

import numpy as np
import pandas as pd
import pytest

import coexposure as cx
from coexposure.errors import DataWarning


@pytest.fixture
def rows():
    rng, n = np.random.default_rng(0), 200
    code = np.arange(n) % 4
    return pd.DataFrame(
        {
            "x": rng.normal(size=n),
            "years": rng.uniform(1, 9, n),
            "code": code.clip(max=2),
            "cause": np.array(["alive", "cancer", "heart", "stroke"])[code],
            "blank": np.array([np.nan, 1, 2, 3])[code],
            "cancer": 1 * (code == 1),
            "dead": 1 * (code > 0),
        }
    )


def study_of(rows, outcome, **keywords):
    return cx.Study(rows, outcome=outcome, exposures="x", family=cx.Survival("years", **keywords))


@pytest.mark.parametrize(
    ("outcome", "keywords"),
    [
        ("code", {"competing": 2}),
        ("code", {"event": 1, "censor_code": 0}),
        ("cause", {"event": "cancer", "competing": ["heart", "stroke"]}),
        ("cause", {"censor_code": "alive", "competing": ["heart", "stroke"]}),
        ("cause", {"event": "cancer", "competing": "dead"}),
        ("blank", {"event": 1, "censor_code": "NA"}),
        ("blank", {"event": 1, "competing": "dead"}),
        ("cancer", {"competing": "DEAD"}),
    ],
)
def test_every_way_of_saying_it_gives_the_same_events(rows, outcome, keywords):
    follow_up = study_of(rows, outcome, **keywords).describe()["follow_up"].iloc[0]
    assert follow_up[["n", "events", "competing_events"]].tolist() == [200, 50, 100]
    assert follow_up["person_years"] == pytest.approx(rows["years"].sum())
    assert follow_up["rate_per_1000_years"] == pytest.approx(50_000 / rows["years"].sum())


def test_several_causes_without_competing_get_a_warning_whose_remedies_work(rows):
    with pytest.warns(DataWarning, match="overstates .* competing .* censor_code"):
        study = study_of(rows, "cause", event="cancer")
    assert "competing_events" not in study.describe()["follow_up"]
    remedies = {100: {"competing": ["heart", "stroke"]}, 50: {"censor_code": ["alive", "stroke"]}}
    for count, remedy in remedies.items():
        follow_up = study_of(rows, "cause", event="cancer", **remedy).describe()["follow_up"]
        assert follow_up["competing_events"][0] == count
    no_other = study_of(rows, "cause", event="cancer", censor_code=["alive", "heart", "stroke"])
    assert "competing_events" not in no_other.describe()["follow_up"]


def test_an_exit_of_unknown_cause_competes_and_an_unknown_exit_is_a_gap(rows):
    rows.loc[[1, 5], "blank"], rows.loc[0, "dead"] = np.nan, np.nan
    with pytest.warns(DataWarning, match="Using 199 of 200"):
        study = study_of(rows, "blank", event=1, competing="dead")
    assert study.describe()["follow_up"]["competing_events"][0] == 102
    assert "blank is a gap in 2 rows where dead is 1" in repr(study)


@pytest.mark.parametrize(
    ("outcome", "keywords", "message"),
    [
        (
            "cause",
            {"event": "cancer", "competing": "hart"},
            "'hart' is not a value of cause.*heart",
        ),
        ("cause", {"event": "cancer", "competing": "cancer"}, "row 2.* is also the event"),
        ("cause", {"event": "cancer", "competing": "alive", "censor_code": "alive"}, "row 1"),
        ("cause", {"competing": "heart"}, "Name the event"),
        ("cancer", {"competing": "cause"}, "must be 1 for an exit"),
        ("cancer", {"competing": "cancer"}, "names the outcome"),
        ("cancer", {"competing": {"a": 1}}, "competing must be a value"),
    ],
)
def test_what_cannot_be_a_competing_event_is_refused(rows, outcome, keywords, message):
    with pytest.raises(cx.InputError, match=message):
        study_of(rows, outcome, **keywords)


@pytest.mark.parametrize(("code", "rest"), [(None, "alive or stroke"), ("alive", "stroke")])
def test_a_cause_that_is_named_nowhere_gets_a_warning(rows, code, rest):
    with pytest.warns(DataWarning, match=f"Rows where cause is {rest} count as censored"):
        study_of(rows, "cause", event="cancer", competing="heart", censor_code=code)
    study_of(rows, "cause", event="cancer", competing="heart", censor_code=["alive", "stroke"])


def test_an_event_without_an_exit_is_noted(rows):
    study = study_of(rows.assign(dead=rows["code"] == 2), "cancer", competing="dead")
    assert "cancer is the event in 50 rows where dead marks no exit" in str(study)
