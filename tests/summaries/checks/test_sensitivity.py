import numpy as np
import pandas as pd
import pytest

import coexposure as cx
from coexposure.errors import ConvergenceWarning
from tests.expected import SHORT_CHAINS, expecting

pytestmark = [pytest.mark.slow, expecting(SHORT_CHAINS)]


@pytest.fixture(scope="module")
def table(fit):
    return fit.sensitivity()


def test_every_analysis_has_the_exposures_the_notable_pairs_and_the_overall_effect(fit, table):
    assert table["analysis"].nunique() == 6
    overall = fit.overall_effects(quantiles=0.75, reference=0.25)
    for _, rows in table.groupby("analysis"):
        np.testing.assert_array_equal(rows["baseline"][:4], fit.inclusion()["pip"])
        pair = rows.query("exposure_1 == 'b' and exposure_2 == 'c'")
        assert pair["baseline"].item() == pytest.approx(fit.interaction_inclusion()["pip"][0])
        assert rows["baseline_lower"].iloc[-1] == pytest.approx(overall["lower"].item())


def test_a_strong_finding_holds_everywhere(table):
    rows = table.query(
        "quantity == 'overall_effect' or quantity == 'inclusion' and exposure_1 == 'a'"
    )
    assert rows["holds"].tolist() == [True] * 12


def test_an_analysis_is_the_fit_that_a_user_would_make(study, table):
    by_hand = cx.fit(study, model=cx.AdaptiveSplines(slab_scale=2), seed=1).inclusion()["pip"]
    np.testing.assert_array_equal(table.query("analysis == 'wider slab'")["value"][:4], by_hand)


def test_a_finding_made_by_a_few_extreme_rows_does_not_hold():
    a, b, y = np.random.default_rng(3).standard_normal((3, 300))
    a[:4], y[:4] = [7, 8, 9, 10], 5
    study = cx.Study(pd.DataFrame({"a": a, "b": b, "y": y}), outcome="y", exposures=["a", "b"])
    table = (
        cx.fit(study, seed=1).sensitivity().query("quantity == 'inclusion' and exposure_1 == 'a'")
    )
    assert table["holds"].tolist() == [True] * 5 + [False]
    assert table["rows"].tolist() == [300] * 5 + [286]


def test_an_analysis_that_changes_nothing_is_not_a_check_passed():
    rng = np.random.default_rng(4)
    frame = pd.DataFrame({"a": rng.integers(0, 2, 100), "y": rng.standard_normal(100)})
    fit = cx.fit(
        cx.Study(frame, outcome="y", exposures="a"), model=cx.AdaptiveSplines(always="a"), seed=1
    )
    table = fit.sensitivity()
    assert set(table["quantity"]) == {"overall_effect"}
    idle = table[table["description"].str.startswith("Not run.")]
    assert list(idle["analysis"]) == ["sparser prior", "looser prior", "extremes trimmed"]
    assert idle[["value", "holds", "converged", "rows"]].isna().all(axis=None)


def test_chains_that_have_not_converged_check_nothing(study, short_fit):
    fit = short_fit(study, cx.FixedSplines(df=2), draws=10)
    with pytest.warns(ConvergenceWarning, match="sensitivity analyses have not converged"):
        table = fit.sensitivity()
    assert "adaptive model" in set(table["analysis"])
    assert table["holds"].isna().all()
