"""A small study with steps, and its prior and likelihood written out apart from the package."""

from dataclasses import replace
from functools import cache
from unittest import mock

import numpy as np
from scipy import special, stats

import coexposure as cx
from coexposure.designs.random_effects import Clusters, IndependentRows
from coexposure.families import checked_family
from coexposure.inference.chains.collect import collect
from coexposure.inference.chains.running import Chains, FitContext
from coexposure.inference.problem.arrays import build_problem
from coexposure.inference.problem.plan import in_sampling_order
from tests.engine import oracle
from tests.engine.cases import ROWS, InOrder, adaptive

# Of sizes 1 to 7, and not in order of the rows.
CLUSTERS = np.random.default_rng(0).permutation(np.repeat(range(9), [1, 2, 2, 3, 3, 3, 4, 5, 7]))
OFFSET = np.linspace(0, 1.5, ROWS)


@cache
def case():
    """The intercept's prior is that of the model with products as they stand, not centred."""
    centred = oracle.tensor

    def plain(bases, term, degrees):
        cells = centred(bases, term, degrees)[1]
        factors = [[bases[j][d - 1] for j, d in zip(term, cell, strict=True)] for cell in cells]
        columns = np.prod(factors, axis=1)
        return columns / columns.std(axis=1, ddof=1, keepdims=True), cells

    with mock.patch.object(oracle, "tensor", plain):
        return adaptive([2, 1, 1], [0.25, 0.6], max_order=2)


def covariate():
    c = case().data.c.to_numpy()
    return (c - c.mean()) / c.std()


def chains(family, y, clustered, seed, count=1):
    """Unless the family is Gaussian, the intercept and the effect have standard normal priors."""
    data = case().data
    sample = cx.Study(data, outcome="y", exposures=["x*"], covariates=["c"])._sample
    sample = replace(sample, family=checked_family(family), c=covariate()[:, None])
    sample = replace(
        sample, random_effects=Clusters("id", CLUSTERS) if clustered else IndependentRows()
    )
    # A stand-in outcome builds the problem, since one drawn from the prior may be constant.
    problem = build_problem(replace(sample, y=np.arange(ROWS) % 2.0), case().basis, InOrder())
    order = np.argsort(CLUSTERS, kind="stable") if clustered else np.arange(ROWS)
    plan = replace(problem.plan, y=1.0 * y[order], offset=OFFSET[order] * (family == "count"))
    if family != "gaussian":
        plan = replace(plan, prior_precision=np.ones(2))
    problem = replace(problem, plan=plan, outcome_mean=0.0, outcome_scale=1.0)
    context = FitContext(sample, cx.Sampling(chains=count), seed, InOrder(), lambda *_: None)
    return Chains(context, problem, case().prior)


def chains_of(family, y, weights, clustered, seed):
    """As `chains`, for a family whose outcome decides the order of rows or the surrogate."""
    sample = cx.Study(case().data, outcome="y", exposures=["x*"], covariates=["c"])._sample
    sample = replace(sample, family=family, y=y, c=covariate()[:, None], rows=np.arange(ROWS))
    sample = replace(
        sample, random_effects=Clusters("id", CLUSTERS) if clustered else IndependentRows()
    )
    problem = build_problem(sample, case().basis, InOrder())
    weights = None if weights is None else weights[in_sampling_order(sample).rows]
    plan = replace(problem.plan, offset=0 * OFFSET, weights=weights, prior_precision=np.ones(2))
    context = FitContext(sample, cx.Sampling(chains=1), seed, InOrder(), lambda *_: None)
    return Chains(context, replace(problem, plan=plan, outcome_mean=0.0), case().prior)


def draw_prior(count, rng):
    """Independent draws. The intercept takes in the mean of f, which is then centred."""
    states = case().states
    picked = rng.choice(len(states), count, p=list(oracle.normalised(states).values()))
    f, terms = np.zeros((count, ROWS)), np.zeros(count)
    for k in np.unique(picked):
        (_, held), _, (mean, covariance) = states[k]
        own = picked == k
        f[own] = rng.multivariate_normal(mean, covariance, own.sum(), method="eigh")
        terms[own] = len(held)
    return {
        "f": np.round(f - f.mean(axis=1, keepdims=True), 12),
        "terms": terms,
        "intercept": rng.normal(size=count) + f.mean(axis=1),
        "effect": rng.normal(size=count),
        "cluster_sd": 2.5 * np.abs(rng.standard_t(3, count)),
        "dispersion": np.maximum(rng.exponential(size=count), 1e-3) ** 2,
        "gaps": rng.spawn(1)[0].exponential(2, (count, 2)),
    }


def predictor(family, drawn):
    """(draws, rows), without the random intercepts."""
    eta = drawn["f"] + drawn["intercept"][:, None] + drawn["effect"][:, None] * covariate()
    return eta + OFFSET * (family == "count")


def outcome_distribution(family, eta, dispersion):
    if family == "gaussian":
        return stats.norm(eta)
    if family == "binary":
        return stats.bernoulli(special.ndtr(eta))
    size = 1 / dispersion
    return stats.nbinom(size, size / (size + np.exp(eta)))


def sampled(chains, draws, thinning=1):
    """The sampler's draws, under the names of `draw_prior`."""
    found = collect(chains.problem, chains.advance("", draws, thinning), chains.prior)
    return {
        "f": found.mixture(case().data.filter(like="x").to_numpy()),
        "terms": 1.0 * found.included.sum(axis=1),
        "intercept": found.intercept,
        "effect": found.covariate_effects[:, 0],
        "acceptance": found.acceptance,
        "cluster_sd": found.cluster_sd,
        "dispersion": found.parameters.get("dispersion"),
        "gaps": np.diff([v for name, v in found.parameters.items() if "cut" in name], axis=0).T,
    }


def compared(drawn, family, clustered):
    """The quantities (quantities, draws) on which the sampler is judged."""
    f = drawn["f"]
    found = [drawn["terms"], f[:, 0], f[:, 1] - f[:, 2], f.std(axis=1)]
    found += [drawn["effect"]] + [drawn["intercept"]] * (
        family not in ("survival", "matched", "stratified_count")
    )
    found += list(np.log(drawn["gaps"].T)) if family == "ordinal" else []
    found += [np.log(drawn["cluster_sd"])] if clustered else []
    found += [np.sqrt(drawn["dispersion"])] if family == "count" else []
    return np.array(found)
