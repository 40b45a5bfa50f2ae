import numpy as np
import pytest
from scipy.stats import norm

import coexposure as cx


def waic_by_hand(fit, means, data):
    sigma = fit.to_datatree()["posterior"]["sigma"].values.reshape(-1, 1)
    density = norm.logpdf(np.log(data["y"].to_numpy()), means, sigma)
    return -2 * (np.log(np.exp(density).mean(axis=0)) - density.var(axis=0, ddof=1)).sum()


@pytest.mark.slow
@pytest.mark.parametrize("model", [None, cx.FixedSplines(df=2), cx.FixedSplines(df=[1, 2])])
def test_the_selected_row_has_the_lowest_waic_and_that_of_the_kept_draws(
    model, study, data, short_fit, expected_by_hand
):
    fit = short_fit(study, model)
    table = fit.model_comparison()
    (row,) = table[table["selected"]].itertuples()
    assert row.waic == table["waic"].min()
    assert row.waic == pytest.approx(waic_by_hand(fit, expected_by_hand(fit, data), data))
    assert [row.pip_a, row.pip_b, row.pip_c, row.pip_d] == list(fit.inclusion()["pip"])


def test_each_candidate_has_the_larger_of_its_two_slab_variances(study, short_fit):
    table = short_fit(study, cx.FixedSplines(df=[1, 3])).model_comparison()
    assert list(table["df"]) == [1, 3]
    assert list(table["slab_variance"]) == list(table[["em_estimate", "lower_bound"]].max(axis=1))
