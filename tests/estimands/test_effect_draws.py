import numpy as np
import pytest

from coexposure import InputError
from coexposure.estimands import EffectDraws
from coexposure.estimands.scales import scale_of
from coexposure.families import GaussianFamily
from coexposure.tables.variable import Variable

PLAIN = Variable("y", "y")
LOGGED = Variable("y", "y", log=True, shift=1.0)


def estimate(draws, outcome, level, scale, change=True):
    return EffectDraws(draws, scale_of(scale, outcome, GaussianFamily(), change)).estimate(level)


def test_an_estimate_is_the_mean_and_sd_with_an_equal_tailed_interval():
    row = estimate(np.arange(101.0)[:, None], PLAIN, level=0.9, scale=None).iloc[0]
    assert list(row.index) == ["estimate", "sd", "lower", "upper", "scale"]
    assert list(row[:4]) == pytest.approx([50, (101 * 102 / 12) ** 0.5, 5, 95])
    assert row["scale"] == "outcome"


def test_a_percent_change_is_taken_draw_by_draw():
    row = estimate(np.log([[0.5], [2.0]]), LOGGED, level=0.5, scale="percent").iloc[0]
    assert row["estimate"] == pytest.approx((-50 + 100) / 2)


def test_the_outcome_scale_undoes_the_log_and_the_shift():
    table = estimate(np.log([[3.0], [5.0]]), LOGGED, level=0.5, scale="outcome", change=False)
    assert table["estimate"][0] == pytest.approx(3)


@pytest.mark.parametrize(
    ("outcome", "options", "message"),
    [
        (PLAIN, {"level": 95, "scale": None}, "level must be a number above 0 and below 1"),
        (PLAIN, {"level": 0.9, "scale": "percent"}, "y is not logged"),
        (LOGGED, {"level": 0.9, "scale": "outcome"}, "'log' or 'percent'"),
        (LOGGED, {"level": 0.9, "scale": "percent", "change": False}, "'log' or 'outcome'"),
    ],
)
def test_a_level_or_scale_without_meaning_is_refused(outcome, options, message):
    with pytest.raises(InputError, match=message):
        estimate(np.zeros((5, 1)), outcome, **options)
