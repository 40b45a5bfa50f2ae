from dataclasses import replace

import numpy as np
import pytest

from coexposure import Binary, Study
from coexposure.designs.incomplete import IncompleteData, Unobserved
from coexposure.designs.survey import SurveyDesign
from coexposure.errors import DataWarning, InputError
from coexposure.study.describe.participants import correlations, describe

ROLES = {"outcome": "y", "exposures": ["lead", "zinc"], "covariates": ["age", "sex"]}


def test_the_description_is_in_the_users_units(frame):
    tables = Study(frame, **ROLES, log="lead").describe()
    row = tables["exposures"].iloc[0][["mean", "sd", "min", "q25", "median", "q75", "max"]]
    np.testing.assert_allclose(row.astype(float), frame.lead.describe().iloc[1:])
    assert tables["participants"].n.tolist() == [60, 60, 30, 30]
    assert tables["left_out"].empty


def test_those_lost_to_gaps_stand_beside_those_included(frame):
    frame.loc[[1, 20, 21, 22, 24, 26, 28], "zinc"] = np.nan
    with pytest.warns(DataWarning):
        tables = Study(frame, **ROLES, where="age>=10").describe()
    assert tables["exclusions"].remaining.tolist() == [60, 50, 44]
    assert tables["gaps"].to_numpy().tolist() == [["zinc", 6]]
    eligible = frame[frame.age >= 10]
    lost, kept = eligible[eligible.zinc.isna()], eligible.dropna()
    table = tables["left_out"].set_index("variable")
    difference = (lost.age.mean() - kept.age.mean()) / np.sqrt(
        (lost.age.var() + kept.age.var()) / 2
    )
    assert table.standardised_difference["age"] == pytest.approx(difference)
    assert table.percent_left_out["sex"].tolist() == pytest.approx([100 / 6, 500 / 6])
    assert table.n_left_out["zinc"] == 0


def test_one_lost_participant_is_not_shown(frame):
    frame.loc[7, "zinc"] = np.nan
    with pytest.warns(DataWarning):
        table = Study(frame, **ROLES).describe()["left_out"]
    assert table[["mean_left_out", "percent_left_out"]].isna().all(axis=None)
    assert table.n_left_out[table.variable == "sex"].isna().all()


@pytest.mark.parametrize("method", ["pearson", "spearman"])
def test_correlations_are_of_the_exposures_as_analysed(frame, method):
    frame["zinc"] = frame.zinc.round(1)
    expected = frame.assign(lead=np.log(frame.lead))[["lead", "zinc"]].corr(method)
    np.testing.assert_allclose(Study(frame, **ROLES, log="lead").correlations(method), expected)


def test_an_unknown_kind_of_correlation_is_refused(frame):
    with pytest.raises(InputError, match="'pearson' or 'spearman'"):
        Study(frame, **ROLES).correlations("kendall")


def test_a_name_stays_text_when_the_tables_are_shown(frame):
    name = "<b>\x1b[2J"
    tables = Study(frame.rename(columns={"lead": name}), outcome="y", exposures=name).describe()
    assert "<b>\\x1b[2J" in repr(tables)
    assert "&lt;b&gt;" in tables._repr_html_()


def test_a_binary_outcome_is_counted_and_so_are_clusters(frame):
    frame = frame.assign(y=np.arange(60) * 7 % 60, id=np.arange(60) // 4)
    study = Study(frame, **ROLES, family=Binary(event=">=36"), cluster="id")
    table = study.describe()["participants"].set_index("category")
    assert table.loc[">= 36", ["n", "percent"]].tolist() == [24, 40]
    assert table.loc["rows per cluster", ["n", "median"]].tolist() == [15, 4]


def test_no_figure_depends_on_what_an_unobserved_cell_holds(frame):
    sample = Study(frame, **ROLES, log="lead")._sample
    limit = frame.lead.quantile(0.3)
    below, gaps = np.flatnonzero(frame.lead < limit), np.arange(9)
    cells = (
        Unobserved("lead", below, np.full(len(below), np.log(limit))),
        *(Unobserved(name, gaps, np.full(9, np.inf)) for name in ("zinc", "age", "sex")),
    )
    x, c = sample.x.copy(), sample.c.copy()
    x[below, 0], x[gaps, 1], c[gaps] = -50, 1000, 1
    sample = replace(sample, x=x, c=c, incomplete=IncompleteData(cells, "model"))
    tables = describe(sample)
    lead, zinc = (row for _, row in tables["exposures"].iterrows())
    substituted = frame.lead.where(frame.lead >= limit, limit / np.sqrt(2))
    assert (lead.below_limit, lead.percent_below_limit) == (18, pytest.approx(30))
    assert np.isnan(lead["min"]) and np.isnan(lead.q25) and "√2" in lead.note
    assert [lead["median"], lead["mean"]] == pytest.approx(
        [frame.lead.median(), substituted.mean()]
    )
    assert (zinc.n, zinc.gaps, zinc["mean"]) == (51, 9, pytest.approx(frame.zinc[9:].mean()))
    assert tables["participants"].n.tolist() == [60, 51, 26, 25]
    expected = np.log(substituted).corr(frame.zinc[9:])
    assert correlations(sample).iloc[0, 1] == pytest.approx(expected)


def test_a_survey_weighs_as_repeated_rows_would_but_counts_each_row_once(frame):
    times = np.where(frame.sex == "M", 3, 1)
    survey = SurveyDesign("w", None, None, times / 2, np.arange(60), np.zeros(60, dtype=int))
    sample = replace(Study(frame, **ROLES)._sample, weighting=survey)
    repeated, tables = frame.loc[frame.index.repeat(times)], describe(sample)
    sexes, lead = tables["participants"].iloc[2:], tables["exposures"].iloc[0]
    assert sexes.n.tolist() == [30, 30] and sexes.percent.tolist() == [25, 75]
    assert lead["mean"] == pytest.approx(repeated.lead.mean())
    assert abs((repeated.lead < lead["median"]).mean() - 0.5) <= 3 / 120
    for method in ("pearson", "spearman"):
        expected = repeated[["lead", "zinc"]].corr(method)
        np.testing.assert_allclose(correlations(sample, method), expected)
