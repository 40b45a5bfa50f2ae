import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy import stats

import coexposure as cx
from coexposure.errors import CoexposureWarning


def test_the_tree_holds_f_at_the_rows_that_it_names_chain_after_chain(fit, data):
    f = fit.to_datatree()["posterior"]["f"]
    assert f.sizes == {"chain": 4, "draw": 1000, "row": 32}
    by_hand = fit.mixture_draws(data.iloc[f["row"].values - 1])
    np.testing.assert_allclose(f.values[1], by_hand[1000:2000], atol=1e-10)


def test_the_indicators_average_to_the_inclusion_probabilities(fit):
    held = fit.to_datatree()["posterior"]["inclusion"].mean(["chain", "draw"])
    assert held.to_series().to_dict() == fit.inclusion().set_index("exposure")["pip"].to_dict()


def test_the_chains_in_the_tree_give_the_diagnostics_that_we_report(fit):
    theirs = array_stats.ess(fit.to_datatree()["posterior"]["sigma"].values)
    assert fit.diagnostics().set_index("quantity")["ess_bulk"]["sigma"] == pytest.approx(theirs)


def test_changing_the_tree_leaves_the_fit_alone(fit):
    fit.to_datatree()["posterior"]["sigma"].values[:] = 0
    assert fit.to_datatree()["posterior"]["sigma"].min() > 0


@pytest.mark.slow
def test_the_log_likelihood_comes_on_request_and_arviz_cross_validates_with_it(
    fit, data, expected_by_hand
):
    assert "log_likelihood" not in fit.to_datatree()
    tree = fit.to_datatree(log_likelihood=True)
    sigma = tree["posterior"]["sigma"].values.reshape(-1, 1)
    by_hand = stats.norm.logpdf(np.log(data["y"].values), expected_by_hand(fit, data), sigma)
    np.testing.assert_allclose(tree["log_likelihood"]["y"], by_hand.reshape(4, 1000, -1), atol=1e-5)
    # The two criteria are asymptotically the same, and 2 is the least difference that users heed.
    waic = fit.model_comparison()["waic"].iloc[0]
    pointwise = array_stats.loo(tree["log_likelihood"]["y"].values, chain_axis=0, draw_axis=1)[0]
    assert -2 * pointwise.sum() == pytest.approx(waic, abs=2)


def test_a_log_likelihood_that_ignores_the_design_says_so(data, short_fit):
    study = cx.Study(data, outcome="b", exposures="c", survey=cx.Survey("age"))
    fit = short_fit(study)
    with pytest.warns(CoexposureWarning, match="ignores the survey's design"):
        fit.to_datatree(log_likelihood=True)
