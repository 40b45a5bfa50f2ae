"""Fits of data whose numbers would otherwise be out of range."""

import numpy as np
import pandas as pd
import pytest

import coexposure as cx
from coexposure.errors import DataWarning
from tests.expected import ROWS_LOST, expecting


@pytest.fixture
def data():
    x, age, noise = np.random.default_rng(0).normal(size=(3, 90))
    return pd.DataFrame({"y": x + noise / 2, "x": x, "age": age, "site": [*"abc" * 30]})


@pytest.mark.slow
@pytest.mark.parametrize("size", [1e-170, 1e170])
@expecting("of an extreme size")
def test_the_fit_is_the_same_on_any_scale(data, short_fit, size):
    roles = {"outcome": "y", "exposures": "x", "covariates": "age"}
    usual = short_fit(cx.Study(data, **roles))
    scaled = data[["y", "x", "age"]] * size
    with pytest.warns(DataWarning, match="y are of an extreme size.*in units of 1e.170"):
        study = cx.Study(scaled, **roles)
    fit = short_fit(study)
    ours, theirs = fit.curve("x"), usual.curve("x")
    np.testing.assert_allclose(ours["value"] / size, theirs["value"], atol=1e-12)
    # Rounding may part the chains; an effective sample of 50 leaves this Monte Carlo error.
    assert np.all(abs(ours["estimate"] - theirs["estimate"]) <= 4 * theirs["sd"] / 5 + 1e-9)
    assert study.describe()["exposures"]["sd"][0] / size == pytest.approx(data.x.std())
    assert study.regressions()["linear"]["per"][0] == f"{size:g} units"


@expecting(ROWS_LOST, "separates the outcome")
def test_a_category_without_events_has_a_note_and_no_ratio(data, short_fit):
    data["y"] = (data.y > 0) & (data.site != "c")
    data.loc[[0, 4], "x"] = None
    fit = short_fit(cx.Study(data, outcome="y", exposures="x", covariates="site", family="binary"))
    table = fit.covariate_effects(scale="odds_ratio").set_index("category")
    assert table["estimate"].isna().to_dict() == {"b": False, "c": True}
    assert "separates the outcome" in table["note"]["c"]
    assert fit.predict()["row"].tolist() == [2, 3, 4, *range(6, 91)]
