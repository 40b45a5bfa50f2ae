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


def effects(values, scale="outcome", **fields):
    outcome = PLAIN if scale == "outcome" else LOGGED
    return EffectDraws(
        np.array(values, float), scale_of(scale, outcome, GaussianFamily()), **fields
    )


def test_arithmetic_goes_draw_by_draw_and_the_rows_influence_follows():
    three = effects([[1, 2, 4], [3, 5, 6]], influence=np.array([[1.0, 0, 2]]))
    against_first = three[1:] - three[0]
    assert against_first.values.tolist() == [[1, 3], [2, 3]]
    assert against_first.influence.tolist() == [[-1, 1]]
    trend = three @ np.array([[-0.5], [0], [0.5]])
    assert (trend.values.tolist(), trend.influence.tolist()) == ([[1.5], [1.5]], [[0.5]])
    share = three[0] / three[2]
    assert share.values.tolist() == [[0.25], [0.5]]
    assert share.influence.item() == pytest.approx(1 / 5 - 2 * 2 / 5**2)
    assert (three + effects([[1], [1]])).influence.tolist() == [[1, 0, 2]]


def test_a_share_of_an_effect_that_can_be_zero_is_missing():
    table = (effects([[1], [1], [1]]) / effects([[2, 0], [4, 1], [5, 1]])).estimate()
    assert table["estimate"][0] == 0.25
    assert table.loc[1, ["estimate", "sd", "lower", "upper"]].isna().all()
    assert set(table["scale"]) == {"share"}


def test_a_difference_that_is_only_rounding_is_zero():
    first, second = effects([[0.1 + 0.2]] * 2, rounding=1e-10), effects([[0.3]] * 2)
    assert not (first - second).values.any()


def test_effects_on_different_scales_do_not_combine():
    with pytest.raises(ValueError, match="only on one scale"):
        effects([[1], [2]], "log") - effects([[1], [2]], "percent")
