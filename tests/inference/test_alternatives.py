import numpy as np
import pandas as pd
import pytest

import coexposure as cx
from coexposure.inference.sensitivity import alternatives, without_extremes
from tests.expected import SHORT_CHAINS, expecting

pytestmark = [pytest.mark.slow, expecting(SHORT_CHAINS)]


def variants_of(model):
    study = cx.Study(cx.simulate("additive", n=80, seed=0), outcome="y", exposures="x*")
    fit = cx.fit(study, model=model, sampling=cx.Sampling(draws=20, max_draws=20), seed=1)
    return fit, {
        alternative.name: alternative.model for alternative in alternatives(fit._posterior)
    }


@pytest.mark.parametrize("model", [cx.AdaptiveSplines(), cx.FixedSplines(df=1)])
def test_the_priors_are_sparser_and_looser_at_every_order(model):
    _, models = variants_of(model)
    sparser, own, looser = (
        one.prior_inclusion(10)["prior"]
        for one in (models["sparser prior"], model, models["looser prior"])
    )
    assert (1.5 * sparser < own).all() and (1.5 * own < looser).all()


def test_the_fixed_models_slab_moves_from_its_tuned_value():
    fit, models = variants_of(cx.FixedSplines(df=[1, 2]))
    chosen = fit.model_comparison().query("selected").iloc[0]
    assert models["narrower slab"].slab_variance == chosen["slab_variance"] / 4
    assert models["narrower slab"].df == chosen["df"]


@expecting("The reference level of")
def test_a_category_that_goes_with_the_extreme_rows_leaves_full_rank():
    a, y = np.random.default_rng(0).standard_normal((2, 100))
    a[:2] = 9, 10
    frame = pd.DataFrame({"a": a, "y": y, "site": ["east"] * 2 + ["north", "west"] * 49})
    sample = without_extremes(
        cx.Study(frame, outcome="y", exposures="a", covariates="site")._sample, 0.05
    )
    assert sample.rows.min() > 2
    assert sample.c.shape == (96, 1) == (len(sample.y), len(sample.covariate_columns))
