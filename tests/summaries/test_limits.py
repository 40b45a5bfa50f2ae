"""Effects that reach below a detection limit."""

from dataclasses import replace

import numpy as np
import pytest

from coexposure.designs.incomplete import IncompleteData, Unobserved
from coexposure.results import Fit
from coexposure.summaries.exposure_distribution import detection_limit


@pytest.fixture(scope="module")
def censored(fit):
    """The logged a has three censored cells, whose median limit is 0.7, and a gap; b has a gap."""
    cells = (
        Unobserved("a", np.arange(4), np.log([0.1, 0.7, 0.8, np.inf])),
        Unobserved("b", np.arange(1), np.array([np.inf])),
    )
    sample = replace(fit._posterior.sample, incomplete=IncompleteData(cells, "sqrt2"))
    return Fit(replace(fit._posterior, sample=sample))


def test_the_limit_is_the_median_of_the_censored_cells_in_the_users_units(censored):
    assert detection_limit(censored._posterior.sample, 0) == pytest.approx(0.7)
    assert detection_limit(censored._posterior.sample, 1) is None


def test_only_an_exposure_that_moves_below_its_limit_is_flagged(censored, fit):
    curve, surface = censored.curve("a"), censored.surface("a", "b", points=9)
    assert list(curve["below_limit"]) == list(curve["value"] < 0.7)
    assert list(surface["below_limit"]) == list(surface["value_1"] < 0.7)
    single = censored.single_effects()
    assert list(single["below_limit"]) == list(single["exposure"] == "a")
    assert not censored.contrast({"a": 2}, {"a": 0.7})["below_limit"][0]
    assert not censored.contrast({"a": 0.2, "b": 1}, {"a": 0.2})["below_limit"][0]
    assert "below_limit" not in fit.curve("a")


def test_the_findings_count_the_cells_drawn_and_substituted(censored):
    text = str(censored)
    assert "limit: 3 values of 1 variable, replaced by the limit over √2." in text
    assert "Missing: 2 values of 2 variables, drawn in the sampler." in text
    assert "This reaches below a detection limit" in text
