"""The parts of one report agree on the rows left out, on the quartiles and on extrapolation."""

import numpy as np
import pandas as pd
import pytest

import coexposure as cx
from coexposure.errors import ConvergenceWarning, DataWarning
from coexposure.figures.flow import flow_chart
from coexposure.narrative.methods import methods
from coexposure.report.outline import outline
from coexposure.summaries.computed import Tables
from coexposure.summaries.exposure_distribution import distribution_of

pytestmark = pytest.mark.slow


def fit_of(study):
    sampling = cx.Sampling(chains=2, draws=30, max_draws=30, warmup=20, threads=1)
    with pytest.warns(ConvergenceWarning, match="chains"):
        return cx.fit(study, sampling=sampling, seed=1)


def grids_of(fit):
    return {table.grid.title: table.grid for table in outline(Tables(fit._posterior)).tables}


def people():
    values = np.random.default_rng(2).standard_normal((400, 4))
    return pd.DataFrame(values, columns=["y", "a", "b", "age"])


def test_rows_that_a_condition_loses_to_gaps_are_counted_alike_everywhere():
    data = people().assign(adult=np.repeat([np.nan, 0, 1], [9, 31, 360]))
    data.loc[380:, "b"] = np.nan
    with pytest.warns(DataWarning, match="20 rows with a gap"):
        fit = fit_of(cx.Study(data, outcome="y", exposures=["a", "b"], where="adult>=1"))
    assert (
        "29 rows of the 400 read were left out for missing values (9 in the condition adult>=1 "
        "and 20 in the study's columns)" in str(fit)
    )
    part = "adult>=1 (9 of them counted as missing data)"
    assert f"40 left out by {part}" in str(fit)
    assert f"40 not meeting {part} and 20 with missing" in methods(Tables(fit._posterior))
    assert part in " ".join(
        " ".join(t.get_text() for t in flow_chart(Tables(fit._posterior)).texts).split()
    )
    grids = grids_of(fit)
    assert [row[1:] for row in grids["Rows analysed"].rows[1:]] == [
        ("40", "9", "360"),
        ("20", "20", "340"),
    ]
    assert "(n = 20)" in grids["Those analysed, and those left out for missing values"].caption


@pytest.mark.parametrize("method", ["model", "sqrt2"])
@pytest.mark.parametrize(("limits", "is_below"), [((0.7, 0.7), True), ((0.3, 3), False)])
def test_the_exposures_table_has_the_quartiles_that_the_effects_compare(method, limits, is_below):
    """With two limits, over a quarter of the values are censored, but most at the lower one."""
    data = people().assign(a=lambda d: np.exp(1.5 * d["a"]), limit=np.repeat(limits, [360, 40]))
    detection = cx.Detection(limits={"a": "limit"}, method=method)
    fit = fit_of(cx.Study(data, outcome="y", exposures=["a", "b"], log="a", detection=detection))
    assert (data["a"] < data["limit"]).mean() > 0.25
    effect = fit.single_effects(others_at=0.5).iloc[0]
    assert effect["below_limit"] == is_below
    low = "< limit" if is_below else f"{effect['low']:#.3g}"
    assert grids_of(fit)["Exposures"].rows[0][1].endswith(f"({low}, {effect['high']:#.3g})")


@pytest.mark.parametrize("shares", [(0.33, 0.34, 0.33), (0.05, 0.9, 0.05), (0.7, 0.2, 0.07, 0.03)])
@pytest.mark.parametrize("ordered", [(), "a"])
def test_no_common_level_of_a_single_exposure_is_an_extrapolation(shares, ordered):
    levels = np.arange(len(shares))
    data = people().assign(a=np.repeat(levels, np.rint(400 * np.array(shares)).astype(int)))
    sample = cx.Study(data, outcome="y", exposures="a", ordered=ordered)._sample
    support = distribution_of(sample).support
    assert not support.excludes(1.0 * levels[:, None]).any()
    assert support.excludes(np.array([[len(shares)]], dtype=float)).all()
