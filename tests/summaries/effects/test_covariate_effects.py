import numpy as np

import coexposure as cx


def test_covariate_effects_are_named_and_lie_near_the_truth(fit):
    table = fit.covariate_effects()
    assert table.iloc[:, :3].fillna("").to_numpy().tolist() == [
        ["age", "", ""],
        ["site", "north", "east"],
        ["site", "west", "east"],
    ]
    assert (abs(table["estimate"] - [0.02, 0, 0.5]) < 4 * table["sd"]).all()


def test_a_percent_effect_is_the_ratio_of_two_predictions(fit, data, expected_by_hand):
    draws = expected_by_hand(fit, data.iloc[[0, 0]].assign(site=["east", "west"]))
    percent = 100 * (np.exp(draws[:, 1]) / np.exp(draws[:, 0]) - 1)
    row = fit.covariate_effects(scale="percent", debiased=False).iloc[2]
    by_hand = [percent.mean(), *np.quantile(percent, [0.025, 0.975])]
    np.testing.assert_allclose([row["estimate"], row["lower"], row["upper"]], by_hand)


def test_a_study_without_covariates_has_an_empty_table(data, short_fit):
    fit = short_fit(cx.Study(data, outcome="y", exposures=["a"]))
    assert fit.covariate_effects().shape == (0, 8)
