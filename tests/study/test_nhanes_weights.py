"""NHANES's weights get a warning where they are of another sample, or are wrongly pooled."""

import numpy as np
import pandas as pd
import pytest

import coexposure as cx
from tests.expected import ROWS_LOST, expecting

FOUR = "ifelse(SDDSRVYR <= 2, {} * WTMEC4YR, WTMEC2YR)"
LONG = "ifelse(SDDSRVYR == 66, {} * WTMECPRP, WTMEC2YR)"


def survey(cycles):
    """Each period's weights add up to one population, and a third of the rows have a metal."""
    rng, cycle = np.random.default_rng(0), np.repeat(cycles, 90)
    weight, third = rng.uniform(9, 11, len(cycle)), np.arange(len(cycle)) % 3 == 0
    return pd.DataFrame(
        {
            "SDDSRVYR": cycle,
            "y": rng.normal(size=len(cycle)),
            "LBXBPB": rng.lognormal(size=len(cycle)),
            "URXUCD": np.where(third, rng.lognormal(size=len(cycle)), np.nan),
            "WTMEC2YR": np.where(cycle != 66, weight, np.nan),
            "WTMEC4YR": np.where(cycle <= 2, weight / 2, np.nan),
            "WTMECPRP": np.where(cycle == 66, weight, np.nan),
            "WTSA2YR": np.where(third, 3 * weight, np.nan),
        }
    )


def warned(cycles, weight, exposure="LBXBPB", **keywords):
    own = {} if weight.isalnum() else {"derive": {"w": weight}}
    design = cx.Survey("w" if own else weight)
    roles = {"outcome": "y", "exposures": exposure, "survey": design}
    study = cx.Study(survey(cycles), **roles, **own, **keywords)
    return " ".join(text for text in study._sample.warnings if "NHANES" in text)


@pytest.mark.parametrize(
    ("cycles", "weight", "words"),
    [
        ([1, 2], "WTMEC2YR", "four-year weights"),
        ([1, 2, 3], "WTMEC2YR / 3", "four-year weights"),
        ([1, 2, 3], "WTMEC4YR", "four-year weights"),
        ([1, 2, 3], FOUR.format(1), "four-year weights"),
        ([9, 66], "WTMEC2YR", "3.2 years"),
        ([8, 9, 66], LONG.format(1), "3.2 years"),
        ([10, 66], LONG.format(1.6), "count twice"),
    ],
)
@expecting("The rows pool NHANES", "but no weight in", "holds the people of 2017-2018 again")
def test_periods_that_are_not_two_years_need_their_own_weights(cycles, weight, words):
    assert words in warned(cycles, weight)


@pytest.mark.parametrize(
    ("cycles", "weight"),
    [
        ([2, 3, 4], "WTMEC2YR"),
        ([1, 2], "WTMEC4YR"),
        ([66], "WTMECPRP"),
        ([1, 2, 3], FOUR.format(2)),
        ([8, 9, 66], LONG.format(1.6)),
    ],
)
def test_weights_that_are_pooled_rightly_give_no_warning(cycles, weight):
    assert warned(cycles, weight) == ""


def test_a_cycle_that_a_condition_leaves_out_does_not_count():
    assert warned([1, 3, 4], "WTMEC2YR", where="SDDSRVYR>2") == ""


@expecting(ROWS_LOST, "was measured in the subsample")
def test_a_column_of_a_subsample_asks_for_its_weight():
    for weight in ("WTMEC2YR", "WTMEC2YR / 2"):
        words = "URXUCD was measured in the subsample whose weight is WTSA2YR"
        assert words in warned([4, 5], weight, "URXUCD")
    assert warned([4, 5], "WTSA2YR / 2", "URXUCD") == ""
