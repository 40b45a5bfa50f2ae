"""Whole fits of both models on data with a known truth."""

import numpy as np
import pandas as pd
import pytest

import coexposure as cx
from coexposure.engine.structure import new_structure
from coexposure.errors import ConvergenceWarning
from coexposure.model.terms import pack
from tests.engine.oracle import closure
from tests.expected import SHORT_CHAINS, expecting

pytestmark = [pytest.mark.slow, expecting(SHORT_CHAINS)]

BOTH = pytest.mark.parametrize(
    "model", [cx.FixedSplines(df=3), cx.AdaptiveSplines()], ids=["fixed", "adaptive"]
)


def frame(n, p, f, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, p)), columns=[f"x{j + 1}" for j in range(p)])
    data["c"] = rng.normal(size=n)
    return data.assign(y=f(data) + data.c + rng.normal(size=n))


def fitted(data, model, covariates=("c",), **sampling):
    study = cx.Study(data, outcome="y", exposures=["x*"], covariates=list(covariates))
    return cx.fit(study, model=model, sampling=cx.Sampling(**sampling), seed=1)


def pips(fit):
    return fit.inclusion().set_index("exposure").pip


def together(fit, *exposures):
    return fit.joint_inclusion(*exposures).set_index("state").probability


@BOTH
@pytest.mark.parametrize("start", [[], [(0,), (1,)], [(0, 1)], [(0, 1, 2)], [(0, 2), (1, 3)]])
def test_sums_and_products_are_told_apart_from_any_start(model, start, monkeypatch):
    terms = [(pack(t), sum(1 << 10 * i for i in range(len(t))), 3) for t in closure(start)]
    monkeypatch.setattr(
        "coexposure.inference.chains.tuning.starting_structure", lambda *_: new_structure(terms)
    )
    added = fitted(frame(400, 4, lambda d: d.x1 + d.x2), model)
    assert together(added, "x1", "x2")["separately"] > 0.9
    multiplied = fitted(frame(400, 4, lambda d: d.x1 * d.x2), model)
    assert together(multiplied, "x1", "x2")["together"] > 0.99


@BOTH
def test_units_leave_the_probabilities_unchanged(model):
    data = frame(200, 4, lambda d: 0.25 * d.x1 + 0.15 * d.x2)
    moved = data.assign(
        y=data.y * 1e-4 + 3, x1=data.x1 * 1e6, x2=data.x2 + 500, c=data.c * 1e5 - 1e7
    )
    np.testing.assert_allclose(pips(fitted(data, model)), pips(fitted(moved, model)), atol=1e-12)


@pytest.mark.parametrize("model", [cx.FixedSplines(df=3, slab_variance=0.03), cx.AdaptiveSplines()])
def test_the_order_of_rows_and_columns_matters_only_by_monte_carlo_error(model):
    data = frame(200, 4, lambda d: 0.25 * d.x1 + 0.15 * d.x2)
    shuffled = data.sample(frac=1, random_state=1).iloc[:, ::-1]
    a, b = (
        fitted(d, model).inclusion().set_index("exposure").sort_index() for d in (data, shuffled)
    )
    assert np.all(np.abs(a.pip - b.pip) <= 4 * np.hypot(a.mcse, b.mcse))


@pytest.mark.parametrize(("df", "p"), [(3, 3), (2, 10)])
def test_pure_noise_gives_the_published_model_low_probabilities(df, p):
    noise = (frame(200, p, lambda d: 0, seed) for seed in range(12))
    assert np.mean([pips(fitted(data, cx.FixedSplines(df=df))).mean() for data in noise]) < 0.1


def test_pure_noise_lowers_the_default_models_probabilities_and_names_nothing():
    """Two hundred rows cannot rule out small effects, so the probabilities stay well above zero."""
    model = cx.AdaptiveSplines()
    tables = [fitted(frame(200, 10, lambda d: 0, seed), model).inclusion() for seed in range(12)]
    found = np.array([table.pip for table in tables])
    assert np.isin([table.evidence for table in tables], ["strong", "moderate"]).mean() < 0.05
    error = found.mean(axis=1).std(ddof=1) / np.sqrt(len(found))
    assert found.mean() + 4 * error < model.prior_inclusion(10)["prior"][0] and found.max() < 0.9


@BOTH
def test_binary_and_tied_exposures_get_the_df_that_they_can_carry(model):
    data = frame(400, 3, lambda d: 1.0 * (d.x1 > 0) + np.maximum(d.x2, 0.52))
    fit = fitted(data.assign(x1=1.0 * (data.x1 > 0), x2=np.maximum(data.x2, 0.52)), model)
    assert list(pips(fit) > 0.9) == [True, True, False]
    assert "x1 has too many tied values for 3 degrees of freedom, so it has 1" in str(fit)
    assert ("x2 has too many tied" in str(fit)) == isinstance(model, cx.FixedSplines)


@BOTH
def test_two_all_but_equal_exposures_share_the_probability(model):
    data = frame(300, 3, lambda d: 0.6 * d.x1)
    fit = fitted(data.assign(x2=data.x1 + 0.014 * data.x2), model)
    assert pips(fit)[["x1", "x2"]].between(0.3, 0.8).all()
    assert pips(fit)[["x1", "x2"]].sum() >= 1


@BOTH
def test_65_exposures_on_100_rows_fit(model):
    found = pips(fitted(frame(100, 65, lambda d: 1.5 * d.x7), model))
    assert found["x7"] > 0.99
    assert found.drop("x7").mean() < 0.1


@BOTH
def test_one_exposure_without_covariates_fits(model):
    assert pips(fitted(frame(200, 1, lambda d: d.x1), model, covariates=()))["x1"] > 0.99


@BOTH
@pytest.mark.parametrize("term", [("x17", "x63"), ("x5", "x41", "x88")])
def test_every_chain_finds_a_pure_product_among_100_exposures(model, term):
    data = frame(5000, 100, lambda d: 0.3 * d[list(term)].prod(axis=1))
    assert together(fitted(data, model), *term)["together"] > 0.99


def test_only_a_df_that_could_be_chosen_gets_a_longer_run():
    data = frame(300, 3, lambda d: d.x1**2)
    with pytest.warns(ConvergenceWarning):
        fit, alone = (
            fitted(data, cx.FixedSplines(df), draws=50, max_draws=200) for df in ([1, 3], 3)
        )
    assert list(fit.model_comparison().selected) == [False, True]
    assert fit._posterior.thinning == 4
    assert "did not converge at df" not in str(fit)
    assert np.array_equal(fit.mixture_draws(), alone.mixture_draws())


@expecting("The spread of the noise")
def test_df_may_differ_by_exposure():
    data = frame(300, 3, lambda d: d.x1**2 + d.x2**2)
    fit = fitted(data, cx.FixedSplines(df={"x2": 1, "x*": 4}))
    assert list(fit._posterior.draws.mixture.basis.df) == [4, 1, 4]
    with pytest.raises(cx.InputError, match="x9"):
        fitted(data, cx.FixedSplines(df={"x9": 2}))


def test_forced_linear_exposures_give_the_least_squares_slopes():
    data = frame(2000, 3, lambda d: 0.05 * d.x1 - 0.4 * d.x2)
    fit = fitted(data, cx.AdaptiveSplines(max_order=1, max_df=1, always=["x*"]))
    assert list(fit.inclusion().pip) == list(fit.inclusion().prior) == [1, 1, 1]
    design = np.column_stack([data[["x1", "x2", "x3", "c"]], np.ones(len(data))])
    slopes, (squares,), *_ = np.linalg.lstsq(design, data.y)
    errors = np.sqrt(np.diag(np.linalg.inv(design.T @ design)) * squares / (len(data) - 5))[:3]
    f = fit.mixture_draws(pd.DataFrame(np.eye(4)[:, 1:], columns=["x1", "x2", "x3"]))
    drawn = f[:, 1:] - f[:, :1]
    assert np.all(np.abs(drawn.mean(axis=0) - slopes[:3]) < 4 * errors / np.sqrt(len(f)))
    np.testing.assert_allclose(drawn.std(axis=0), errors, rtol=4 / np.sqrt(2 * len(f)))


def test_chains_that_cannot_move_are_said_to_disagree(monkeypatch):
    monkeypatch.setattr("coexposure.inference.chains.tuning._set_attempts", lambda *_, **__: None)
    data = frame(200, 5, lambda d: d.x1)
    with pytest.warns(ConvergenceWarning, match="The chains disagree.*in one chain.*max_draws"):
        fit = fitted(data, cx.FixedSplines(df=2, slab_variance=0.1), draws=100)
    assert "The chains disagree" in str(fit)


def test_a_run_that_is_too_short_goes_on_and_keeps_the_draws_asked_for():
    data = cx.simulate("polynomial", seed=2)
    fit = fitted(
        data, cx.AdaptiveSplines(), covariates=["c*"], draws=300, warmup=0, max_draws=30_000
    )
    assert fit._posterior.thinning > 1
    assert fit.mixture_draws(data[:2]).shape == (1200, 2)


def test_a_large_study_visits_its_faint_pairs_as_often_as_with_no_budget(monkeypatch):
    """A pair that is seldom proposed is missed by most chains, and kept too long by the rest."""
    data, chains = frame(300_000, 12, lambda d: 0.2 * d.x1), 12

    def shares_of_pairs_with_x1():
        draws = fitted(data, cx.AdaptiveSplines(), chains=chains, max_draws=1000)._posterior.draws
        return np.array([draws.by_chain(draws.holds([0, j])).mean(axis=1) for j in range(1, 12)])

    found = shares_of_pairs_with_x1()
    assert np.all(np.count_nonzero(found, axis=1) > 1)
    monkeypatch.setattr("coexposure.inference.chains.tuning._BIRTH_BUDGET", np.inf)
    monkeypatch.setattr("coexposure.inference.chains.tuning._LEAST_ODDS_A_ROW", 0.0)
    gaps = (found - shares_of_pairs_with_x1()).sum(axis=0)
    assert abs(gaps.mean()) < 4 * gaps.std(ddof=1) / np.sqrt(chains)
