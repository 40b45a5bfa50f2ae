import numpy as np
import pandas as pd
import pytest

import coexposure as cx
from coexposure.study.sample import data_sets
from tests.expected import ROWS_LOST, expecting

ROWS = np.arange(60)


@expecting(ROWS_LOST)
def test_gaps_become_unobserved_cells_that_hold_values_of_their_column(frame, sample_of, said):
    for name, rows in {"y": [0], "lead": [0, 3, 4], "age": [5], "sex": [6, 7]}.items():
        frame.loc[rows, name] = None
    keywords = {"covariates": "age", "modifiers": "sex", "log": "lead"}
    sample = sample_of(frame, missing="impute", **keywords)
    cells = {one.name: list(one.rows) for one in sample.incomplete.cells}
    assert cells == {"lead": [2, 3], "age": [4], "sex": [5, 6]}
    assert all(np.isposinf(one.limits).all() for one in sample.incomplete.cells)
    assert np.isin(sample.x[:, 0], np.log(frame.lead)).all()
    assert np.isin(sample.c[:, 0], frame.age).all()
    np.testing.assert_array_equal(sample.m[:, 0], sample.c[:, 1])
    np.testing.assert_array_equal(sample.x, sample_of(frame, missing="impute", **keywords).x)
    assert sample.exclusions.gaps == (("y", 1),)
    assert said(sample.notes, "5 gaps in 5 rows", "lead (2)", "missing at random")
    assert not said(sample.warnings, "impute")
    assert said(sample_of(frame, **keywords).warnings, "left out", 'missing="impute"')


def test_a_column_can_have_both_censored_cells_and_gaps(frame, sample_of):
    frame["lead"] = [None, 0, *(1 + frame.lead[2:])]
    detection = cx.Detection({"lead": 1}, method="half")
    sample = sample_of(frame, missing="impute", detection=detection)
    assert list(sample.incomplete.cells[0].limits) == [np.inf, 1]
    assert list(sample.incomplete.drawn.cells[0].rows) == [0]


@expecting("lack a whole panel")
def test_only_exposures_that_lack_the_same_rows_are_a_panel(frame, sample_of, said):
    for shift, warned in ((0, True), (1, False)):
        data = frame.assign(
            lead=frame.lead.mask(ROWS % 4 == 0), zinc=frame.zinc.mask(shift == ROWS % 4)
        )
        warnings = sample_of(data, missing="impute").warnings
        assert said(warnings, "15 of 60 rows lack a whole panel", "lead and zinc") == warned


@expecting(ROWS_LOST, "is redundant")
def test_knots_come_from_observed_values_and_a_copy_is_still_redundant(frame, sample_of):
    data = frame.assign(age=frame.age.mask(ROWS % 3 == 0)).eval("months = 12 * age")
    imputed = sample_of(data, covariates=["age", "months"], smooth="age", missing="impute")
    assert imputed.covariates == sample_of(data, smooth="age").covariates
    assert [cells.name for cells in imputed.incomplete.cells] == ["age"]


def test_what_cannot_be_imputed_is_refused_by_name(frame, sample_of):
    with pytest.raises(cx.InputError, match='"drop" or "impute"'):
        sample_of(frame, missing="mean")
    with pytest.raises(cx.InputError, match="lead has a value in only 5"):
        sample_of(frame.assign(lead=frame.lead.mask(ROWS >= 5)), missing="impute")
    twice = pd.concat([frame] * 2).assign(site=[None, *(f"s{k % 31}" for k in range(119))])
    with pytest.raises(cx.InputError, match="site has gaps and 31 categories"):
        sample_of(twice, covariates="site", missing="impute")
    people = frame.assign(id=ROWS // 3, age=np.where(ROWS, ROWS // 3, np.nan), lead=ROWS // 3)
    with pytest.raises(cx.InputError, match=r"age is constant within each id.*imputation_column"):
        sample_of(people, covariates="age", cluster="id", missing="impute")
    with pytest.raises(cx.InputError, match=r"lead is constant within each id.*--censored"):
        sample_of(people, cluster="id", detection=cx.Detection({"lead": 2}))
    people["zinc"] = people.zinc.mask(ROWS == 0)
    detection = cx.Detection({"lead": 2}, method="half")
    assert sample_of(
        people, cluster="id", missing="impute", detection=detection
    ).incomplete.drawn.cells


@pytest.fixture
def stacked(frame):
    """As mice writes three imputations of lead and race, after the original."""
    frame.loc[59, "y"] = None
    copies = [frame.copy() for _ in range(4)]
    for number, copy in enumerate(copies):
        copy.loc[0, ["lead", "race"]] = (number, [2, 3, 10][number - 1]) if number else (None, None)
    return pd.concat(copies, keys=range(4), names=[".imp", ".id"]).reset_index()


@pytest.mark.parametrize("names", [(".imp", ".id"), ("_mi_m", "_mi_id")])
@expecting(ROWS_LOST, "as stacked imputations do")
def test_stacked_imputations_share_an_encoding_and_count_as_one(stacked, sample_of, said, names):
    data = stacked.sort_values([".id", ".imp"]).rename(columns={".imp": names[0], ".id": names[1]})
    keywords = {"covariates": "race", "categorical": "race", "smooth": "age"}
    sample = sample_of(data, imputation_column=names[0], survey=cx.Survey(strata="sex"), **keywords)
    parts = data_sets(sample)
    assert [part.x[0, 0] for part in parts] == [1, 2, 3]
    assert [list(part.c[0, :2]) for part in parts] == [[0, 0], [1, 0], [0, 1]]
    assert (
        sample.exclusions.rows_read,
        sample.exclusions.gaps,
        sample.exclusions.tallies[0].used,
    ) == (
        60,
        (("y", 1),),
        59,
    )
    for part in parts:
        assert (len(part.y), len(part.weighting.strata), part.weighting.df) == (59, 60, 57)
        np.testing.assert_array_equal(part.c[1:], sample.c[1:])
    assert said(sample.notes, "60 rows where", "set aside")
    assert said(sample.warnings, "Using 59 of 60 rows")
    assert said(sample_of(data).warnings, f"imputation_column={names[0]!r}")
    assert not said(sample_of(data, where=f"{names[0]}==1").warnings, "imputation_column")


@pytest.mark.parametrize(
    ("change", "keywords", "message"),
    [
        (lambda d: d[(d[".imp"] == 0) | (d[".id"] < 20)], {}, "mlong"),
        (lambda d: d[:-1], {}, "60 in number 1 and 59 in number 3"),
        (lambda d: d[:120], {}, "only one imputation"),
        (lambda d: d.assign(**{".imp": d[".imp"].mask(d.index == 4)}), {}, "gap in row 5"),
        (lambda d: d.assign(**{".id": d.index}), {}, "different values of .id"),
        (lambda d: d, {"missing": "impute"}, "cannot be combined"),
        (lambda d: d, {"where": "race!=2"}, "keep different numbers of rows"),
        (lambda d: d.assign(sex=d.sex.mask(d.index == 120, "X")), {"covariates": "sex"}, "sex=X"),
    ],
)
def test_a_stack_that_cannot_be_pooled_is_refused(stacked, sample_of, change, keywords, message):
    with pytest.raises(cx.InputError, match=message):
        sample_of(change(stacked), imputation_column=".imp", **keywords)
