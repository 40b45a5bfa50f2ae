"""Whole fits of families, clusters and modifiers, against other software and known truths."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import special

import coexposure as cx
from coexposure.posterior.diagnostics import ess
from tests.expected import ROWS_LOST, SHORT_CHAINS, expecting

pytestmark = [pytest.mark.slow, expecting(SHORT_CHAINS)]

LINEAR = cx.AdaptiveSplines(max_order=1, max_df=1, always="*")
AS_GIVEN = cx.AdaptiveSplines(linear_covariates=True, independent_rows=True)
SHORT = cx.Sampling(chains=2, draws=300, max_draws=300, warmup=60)


def frame(rows, exposures=3, seed=0):
    rng = np.random.default_rng(seed)
    x = np.sqrt(0.5) * (rng.normal(size=(rows, exposures)) + rng.normal(size=(rows, 1)))
    data = pd.DataFrame(x, columns=[f"x{j + 1}" for j in range(exposures)])
    return data.assign(c=rng.normal(size=rows)), rng


def fitted(data, model=None, sampling=SHORT, **keywords):
    study = cx.Study(data, outcome="y", exposures="x*", **{"covariates": "c*", **keywords})
    return cx.fit(study, model=model, sampling=sampling, seed=1)


def slopes(fit, names):
    f = fit.mixture_draws(pd.DataFrame(np.eye(len(names) + 1)[:, 1:], columns=names))
    return (f[:, 1:] - f[:, :1]).T


def assert_like(drawn, estimates, errors):
    """Within 4.5 Monte Carlo standard errors, for the mean and for the standard deviation."""
    size = ess(drawn[:, None])
    assert np.all(np.abs(drawn.mean(axis=1) - estimates) < 4.5 * errors / np.sqrt(size))
    assert np.all(np.abs(drawn.std(axis=1) / errors - 1) < 4.5 / np.sqrt(2 * size))


@pytest.mark.parametrize("kind", ["binary", "count", "cluster"])
def test_forced_linear_slopes_agree_with_statsmodels(kind):
    data, rng = frame(4000)
    eta = 0.3 * data.x1 - 0.15 * data.x2 + 0.4 * data.c - 0.7
    design = sm.add_constant(data, prepend=False)
    if kind == "binary":
        data["y"] = 1 * (rng.random(len(data)) < special.ndtr(eta))
        theirs, ours = sm.Probit(data.y, design).fit(disp=0), fitted(data, LINEAR, family=kind)
    elif kind == "count":
        data["time"] = rng.uniform(100, 3000, len(data))
        data["y"] = rng.poisson(np.exp(eta) * data.time / 200 * rng.gamma(2, 0.5, len(data)))
        theirs = sm.NegativeBinomial(data.y, design, exposure=data.time / 200).fit(disp=0)
        ours = fitted(data, LINEAR, family=cx.Count(offset="time"), log="time")
        alpha = ours._posterior.draws.parameters["dispersion"][None]
        assert_like(alpha, theirs.params["alpha"], theirs.bse["alpha"])
    else:
        # One cluster is longer than a chunk of rows.
        data["id"] = np.minimum(rng.integers(360, size=len(data)), 300)
        data["y"] = eta + 0.8 * rng.normal(size=301)[data.id] + rng.normal(size=len(data))
        theirs, ours = sm.MixedLM(data.y, design, data.id).fit(), fitted(data, LINEAR, cluster="id")
    drawn = np.vstack([slopes(ours, ["x1", "x2", "x3"]), ours._posterior.draws.covariate_effects.T])
    assert_like(drawn, theirs.params.to_numpy()[:4], theirs.bse.to_numpy()[:4])


@expecting(ROWS_LOST)
def test_the_repeated_urine_samples_give_the_figures_of_lmer(shared):
    metals = ["adj_Cd1000_TR", "adj_Pb1000_TR"]
    study = cx.Study(
        shared / "data" / "organiko_metals_part1.rds",
        outcome="adj_Ohdg_TR",
        exposures=metals,
        covariates=["age_baseline", "Sex"],
        cluster="ID",
    )
    fit = cx.fit(study, model=LINEAR, sampling=SHORT, seed=1)
    assert_like(slopes(fit, metals), np.array([0.0835, 0.3432]), np.array([0.0362, 0.0370]))
    # lmer gives modes, which lie a little off these posterior means.
    draws = fit._posterior.draws
    for drawn, theirs in ((draws.cluster_sd, 0.332), (draws.sigma, 0.880)):
        assert abs(drawn.mean() - theirs) < drawn.std() / 2


@expecting("groups that share their", "only as given")
def test_clusters_remove_the_false_findings_of_exposures_that_are_constant_within_them():
    found = []
    for seed in range(6):
        people, rng = frame(60, 6, seed)
        data = people.assign(id=range(60), u=rng.normal(size=60)).loc[np.repeat(range(60), 8)]
        data["y"] = data.u + 0.5 * rng.normal(size=len(data))
        fits = (fitted(data, AS_GIVEN, cluster=name) for name in (None, "id"))
        found.append([fit.inclusion().pip.mean() for fit in fits])
    ignored, modelled = np.mean(found, axis=0)
    assert ignored > 0.5 and modelled < 0.15


@expecting("only as given")
def test_a_smooth_covariate_takes_a_curved_confounder_from_the_exposures():
    data, rng = frame(600)
    data["x1"] += data.c**2
    data["y"] = data.c**2 + rng.normal(size=len(data))
    fits = (fitted(data, AS_GIVEN, smooth=names) for names in ((), "c"))
    straight, smooth = (fit.inclusion().pip[0] for fit in fits)
    assert straight > 0.99 and smooth < 0.3


@expecting("separates the outcome")
def test_a_rare_outcome_with_a_separating_covariate_converges():
    data, rng = frame(1500, 4)
    data["y"] = 1 * (rng.random(len(data)) < special.ndtr(0.5 * data.x1 - 2.1))
    data["c_never"] = (1 - data.y) * (rng.random(len(data)) < 0.1)
    fit = fitted(data, sampling=cx.Sampling(), family="binary")
    assert 0.02 < data.y.mean() < 0.04 and fit._posterior.thinning <= 2
    assert list(fit.inclusion().pip > 0.5) == [True, False, False, False]
    assert "c_never separates the outcome" in str(fit)


def test_the_exposure_whose_effect_differs_by_group_is_told_from_the_one_whose_does_not():
    data, rng = frame(900)
    data["site"] = rng.choice(["north", "east", "west"], len(data))
    effect = 0.5 * data.x1 + 0.6 * data.x2 * (data.site == "west")
    data["y"] = effect + 2 * (data.site == "east") + rng.normal(size=len(data))
    fit = fitted(data, modifiers="site")
    held = [fit._posterior.draws.holds([j, 3]).mean() for j in range(3)]
    assert held[1] > 0.99 and max(held[0], held[2]) < 0.2
    assert fit.interaction_inclusion().pip.max() < 0.2


def test_threads_do_not_change_the_draws_of_a_study_with_every_step():
    data, rng = frame(200)
    data = data.assign(y=rng.poisson(np.exp(0.5 * data.x1)), id=rng.integers(40, size=200))
    one, three = (
        fitted(data, None, cx.Sampling(3, 20, 12, 20, threads), family="count", cluster="id")
        for threads in (1, 3)
    )
    assert np.array_equal(one.mixture_draws(), three.mixture_draws())


def test_the_published_model_refuses_by_name_what_it_cannot_fit():
    data, rng = frame(200)
    data = data.assign(y=rng.poisson(3, 200), id=rng.integers(40, size=200))
    with pytest.raises(cx.InputError, match=r'FixedSplines.*family="count", cluster or modifiers'):
        fitted(data, cx.FixedSplines(), family="count", cluster="id", modifiers="c")


@expecting("The clusters say almost nothing")
def test_sigma_mixes_where_nearly_every_cluster_has_one_row():
    data, rng = frame(300)
    data = data.assign(y=rng.normal(size=300), id=np.maximum(np.arange(300), 1))
    sigma = fitted(data, cluster="id")._posterior.draws.sigma
    assert ess(sigma.reshape(1, 2, -1))[0] > len(sigma) / 10


def test_times_of_which_none_is_censored_give_the_slopes_of_statsmodels():
    data, rng = frame(1000)
    time = rng.exponential(size=1000) * np.exp(-0.3 * data.x1 - 0.4 * data.c)
    theirs = sm.PHReg(time, data).fit()
    ours = fitted(data.assign(y=1, time=time), LINEAR, family=cx.Survival("time"))
    assert_like(slopes(ours, ["x1", "x2", "x3"]), theirs.params[:3], theirs.bse[:3])


def test_the_dispersion_of_huge_poisson_counts_mixes_against_its_lower_bound():
    data, rng = frame(300)
    data["y"] = rng.poisson(1e6 * np.exp(0.3 * data.x1))
    drawn = fitted(data, LINEAR, family="count")._posterior.draws.parameters["dispersion"]
    assert drawn.max() < 2e-6 and drawn.std() > 1e-3 * drawn.mean()
    assert ess(drawn.reshape(1, 2, -1))[0] > len(drawn) / 10


def test_clusters_that_differ_a_thousand_times_more_than_their_rows_are_fitted():
    data, rng = frame(3000)
    data["id"] = rng.integers(10, size=3000)
    data["y"] = 0.1 * data.x1 + rng.normal(size=3000) + 1000 * rng.normal(size=10)[data.id]
    fit = fitted(data, LINEAR, cluster="id")
    slope = slopes(fit, ["x1", "x2", "x3"])[0]
    assert abs(slope.mean() - 0.1) < 4 * slope.std() < 0.2
    assert 400 < np.median(fit._posterior.draws.cluster_sd) < 2500
