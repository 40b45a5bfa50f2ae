"""Start-stop rows: people are counted once, and rows that only split a follow-up change nothing."""

import numpy as np
import pandas as pd
import pytest

import coexposure as cx
from coexposure.errors import DataWarning
from tests.expected import SHORT_CHAINS, expecting

pytestmark = expecting(SHORT_CHAINS)

SHORT = cx.Sampling(chains=2, draws=1000, max_draws=1000, threads=1)
LINEAR = cx.AdaptiveSplines(1, max_df=1, always="*", linear_covariates=True)
ROLES = {"outcome": "died", "exposures": ["a", "b"], "covariates": ["age", "sex"]}
SPLIT = cx.Survival("stop", entry="start", person="id", unit="years")


@pytest.fixture(scope="module")
def people():
    rng, n = np.random.default_rng(0), 500
    a, b, age = rng.standard_normal((3, n))
    time, end = rng.exponential(6 * np.exp(-0.5 * a - 0.7 * age)), rng.uniform(3, 9, n)
    columns = {"id": range(n), "a": a, "b": b, "age": age, "sex": rng.choice(["F", "M"], n)}
    return pd.DataFrame(columns).assign(
        stop=np.minimum(time, end), died=1 * (time < end), weight=rng.uniform(1, 3, n)
    )


@pytest.fixture(scope="module")
def rows(people):
    """A row for each year, in no order. Those who live longest have the most."""
    rows = people.loc[people.index.repeat(np.ceil(people["stop"]).astype(int))]
    rows = rows.assign(start=1.0 * rows.groupby("id").cumcount())
    is_last = rows["stop"] <= rows["start"] + 1
    rows = rows.assign(
        stop=np.minimum(rows["stop"], rows["start"] + 1), died=rows["died"] * is_last
    )
    return rows.sample(frac=1, random_state=0, ignore_index=True)


def test_the_description_is_that_of_the_people(people, rows):
    split = cx.Study(rows, **ROLES, family=SPLIT)
    whole = cx.Study(people, **ROLES, family=cx.Survival("stop", unit="years"))
    for name in ("participants", "exposures", "follow_up"):
        pd.testing.assert_frame_equal(split.describe()[name], whole.describe()[name])
    pd.testing.assert_frame_equal(split.correlations(), whole.correlations())


@pytest.mark.slow
@pytest.mark.parametrize("survey", [None, cx.Survey("weight")], ids=["plain", "survey"])
def test_splitting_the_follow_up_changes_no_effect_or_risk(people, rows, survey):
    split, whole = (
        cx.fit(
            cx.Study(data, **ROLES, family=family, survey=survey),
            model=LINEAR,
            sampling=SHORT,
            seed=1,
        )
        for data, family in ((rows, SPLIT), (people, cx.Survival("stop")))
    )
    assert "cluster" not in list(split.variance_components()["component"])
    for table in (
        lambda fit: fit.single_effects(others_at=0.5, scale="link"),
        lambda fit: fit.single_effects(others_at=0.5, horizon=4),
        lambda fit: fit.intervention({"a": "<=0"}, horizon=4),
        lambda fit: fit.survival_curves(horizon=4).tail(1),
    ):
        found, expected = table(split), table(whole)
        same = found.columns.intersection(["low", "high", "df", "share_changed", "at_risk"])
        pd.testing.assert_frame_equal(found[same], expected[same])
        # The Monte Carlo error of the difference is about 0.05 standard errors.
        assert (abs(found["estimate"] - expected["estimate"]) < expected["sd"] / 5).all()
        assert found["sd"].to_numpy() == pytest.approx(expected["sd"], rel=0.12)
    assert "those of 500 people" in repr(split) and "first row" in repr(split)
    assert "late entry" not in repr(split)


def test_quartiles_are_of_the_first_rows(people, rows):
    drifting = rows.assign(a=rows["a"] + rows["start"])
    table = cx.Study(drifting, **ROLES, family=SPLIT).describe()["exposures"]
    assert table["q75"][0] == pytest.approx(people["a"].quantile(0.75))


@pytest.mark.parametrize("order", [["id", "start"], ["b", "weight"], None])
def test_such_rows_without_person_get_a_warning(rows, order):
    with pytest.warns(DataWarning, match=r"start-stop .* \(--person\)"):
        cx.Study(
            rows.sort_values(order) if order else rows,
            **ROLES,
            family=cx.Survival("stop", entry="start"),
        )


def test_ages_in_whole_years_get_no_such_warning(people):
    entry = (50 + 10 * people["age"]).round()
    ages = people.assign(entry=entry, exit=entry + np.ceil(people["stop"]))
    for data in (ages, ages.sort_values("entry")):
        cx.Study(data, outcome="died", exposures="a", family=cx.Survival("exit", entry="entry"))


def test_overlapping_rows_and_rows_after_the_event_are_refused(rows):
    second = rows.index[rows["start"] == 1][0]
    with pytest.raises(cx.InputError, match=rf"overlap in 1 place: .* row {second + 1} from 0.5"):
        cx.Study(
            rows.assign(start=rows["start"].mask(rows.index == second, 0.5)), **ROLES, family=SPLIT
        )
    with pytest.raises(cx.InputError, match=r"comes after its id's event .* last row only"):
        cx.Study(
            rows.assign(died=rows.groupby("id")["died"].transform("max")), **ROLES, family=SPLIT
        )


def test_what_cannot_go_with_person_is_refused(rows):
    with pytest.raises(cx.InputError, match=r"entry \(--entry\)"):
        cx.Study(rows, **ROLES, family=cx.Survival("stop", person="id"))
    with pytest.raises(cx.InputError, match="frequency cannot be combined with person"):
        cx.Study(rows.assign(n=2), **ROLES, family=SPLIT, frequency="n")
    with pytest.raises(cx.InputError, match="age is constant within each id"):
        cx.Study(
            rows.assign(age=rows["age"].mask(rows.index < 9)),
            **ROLES,
            family=SPLIT,
            missing="impute",
        )


@pytest.mark.slow
@expecting("The assumption of|far ")
def test_pbcseq_has_the_slopes_of_coxph(shared):
    visits = cx.read_table(shared / "studies" / "pbc.rda", sheet="pbcseq")
    stop = visits.groupby("id")["day"].shift(-1)
    visits = visits.assign(
        stop=stop.fillna(visits["futime"]), died=(visits["status"] == 2) & stop.isna()
    )
    exposures, family = ["bili", "protime"], cx.Survival("stop", entry="day", person="id")
    study = cx.Study(
        visits, outcome="died", exposures=exposures, log=exposures, covariates="age", family=family
    )
    assert study.describe()["follow_up"].loc[0, ["n", "events"]].tolist() == [312, 140]
    # Rare, high values of the rounded bilirubin have the noisiest outcomes, but are no groups.
    assert "random intercept" not in repr(cx.fit(study, sampling=SHORT, seed=1))
    table = cx.fit(study, model=LINEAR, seed=1).single_effects(others_at=0.5, scale="link")
    slopes = table["estimate"] / np.log(table["high"] / table["low"])
    assert (abs(slopes - [1.291, 4.085]) < 0.3 * np.array([0.097, 0.502])).all()


@pytest.mark.slow
def test_a_quartile_counts_everyone_who_was_ever_in_it(rows):
    rising = rows.assign(a=rows["a"] + rows["start"])
    study = cx.Study(rising, **ROLES, family=SPLIT)
    table = cx.fit(study, model=LINEAR, sampling=SHORT, seed=1).quantile_effects()
    cuts = rising.query("start == 0")["a"].quantile([0.25, 0.5, 0.75])
    groups = rising.groupby(np.searchsorted(cuts, rising["a"]))
    assert table["rows"][:5].tolist() == [*groups["id"].nunique(), 500]
    assert table["events"][:4].tolist() == groups["died"].sum().tolist()
