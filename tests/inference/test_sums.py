"""Doses that add: curves of weighted sums, against known truths."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest

import coexposure as cx
from coexposure.narrative.inputs import input_methods
from coexposure.summaries.inclusion.sums import dose_sums

pytestmark = pytest.mark.slow

NAMES = list("abcde")


def concentrations(rows, seed):
    rng = np.random.default_rng(seed)
    logs = 0.5 * rng.normal(size=(rows, 1)) + 0.8 * rng.normal(size=(rows, 5))
    return pd.DataFrame(np.exp(logs) * [1, 100, 1, 1, 1], columns=NAMES), rng.normal(size=rows)


def fitted(data, y, **model):
    study = cx.Study(data.assign(y=y), outcome="y", exposures=NAMES, log=NAMES)
    return cx.fit(study, model=cx.AdaptiveSplines(**model), seed=1, progress=False)


def test_doses_add_in_a_sum_of_concentrations_whose_weights_are_found():
    data, noise = concentrations(1500, 1)
    dose = 0.7 * data["a"] + 0.3 * data["b"] / 100
    fit = fitted(data, 6 * dose**2 / (1 + dose**2) + noise)
    table = dose_sums(fit._posterior).head(2)
    assert table["exposure"].tolist() == ["a", "b"] and (table["per"] == "median").all()
    np.testing.assert_allclose(table["weight"], [0.7, 0.3], atol=0.1)
    assert "weighted sum of their concentrations" in str(fit) and "their doses add" in str(fit)
    pair = fit.interaction_inclusion().iloc[0]
    assert (pair["exposure_1"], pair["exposure_2"]) == ("a", "b") and pair["pip"] > 0.99


def test_a_sum_of_logs_is_not_called_one_of_doses():
    data, noise = concentrations(1500, 2)
    fit = fitted(data, 3 * np.tanh(np.log(data["a"] * data["c"]) + 0.7) + noise)
    assert "weighted sum of their logs" in str(fit) and "not an added dose" in str(fit)
    assert "doses add" not in str(fit)


def test_a_prior_group_acts_through_its_sum_and_shapley_values_divide_that(tmp_path):
    data, noise = concentrations(1500, 3)
    dose = (data["a"] + data["c"] + data["d"] + data["e"]) / 4
    y = 5 * dose**3 / (1 + dose**3) + noise
    fit = fitted(data, y, prior_groups={"dioxins": ["a", "c", "d", "e"]})
    assert "a, c, d and e acted through one curve" in str(fit) and "their doses add" in str(fit)
    assert "evidence of interaction" not in str(fit)
    assert (fit.interaction_inclusion()["pip"] > 0.9).sum() == 6

    assert fit.joint_inclusion("a", "c", "d")["probability"][0] > 0.9

    low, high = np.exp(np.log(data).quantile([0.25, 0.75]).to_numpy())
    ranks = np.array(list(permutations(range(5))))
    rows = np.where(ranks[:, None] < np.arange(6)[:, None], high, low).reshape(-1, 5)
    f = fit.mixture_draws(pd.DataFrame(rows, columns=NAMES)).mean(axis=0).reshape(-1, 6)
    expected = np.take_along_axis(np.diff(f), ranks, axis=1).mean(axis=0)
    np.testing.assert_allclose(fit.contributions(debiased=False)["estimate"], expected, atol=1e-9)

    fit.save(tmp_path / "fit.nc")
    assert str(cx.load(tmp_path / "fit.nc")) == str(fit)


def test_curves_of_their_own_are_not_taken_for_a_sum():
    data, noise = concentrations(1500, 4)
    fit = fitted(data, np.tanh(2 * np.log(data["a"])) + np.tanh(2 * np.log(data["c"])) + noise)
    assert fit.interaction_inclusion()["pip"].max() < 0.5


@pytest.mark.parametrize("setting", [{"dose_sums": False}, {"max_order": 1}, {"max_df": 1}])
def test_a_model_can_do_without_sums(setting):
    data, noise = concentrations(300, 5)
    y = 3 * np.tanh(np.log(data["a"] * data["c"]) + 0.7) + noise
    assert not fitted(data, y, **setting)._posterior.sample.sums


@pytest.mark.parametrize(("rows", "has_sums"), [(19_999, True), (20_000, False)])
def test_a_large_study_leaves_a_pairs_ceiling_to_its_product(rows, has_sums):
    data, noise = concentrations(rows, 6)
    fit = fitted(data, np.tanh(np.log(data["a"] * data["c"])) + noise)
    assert bool(fit._posterior.sample.sums) == has_sums
    methods = " ".join(input_methods(fit._posterior, fit._posterior.model))
    assert ("sum of two exposures" in methods) == has_sums
    pair = fit.interaction_inclusion().iloc[0]
    assert (pair["exposure_1"], pair["exposure_2"]) == ("a", "c") and pair["pip"] > 0.99
