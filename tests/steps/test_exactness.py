"""Families and clusters against importance sampling from the prior, and against their own prior."""

from itertools import combinations

import numpy as np
import pytest
from scipy import linalg, special, stats

from coexposure.families import FAMILIES, ConditionalPoissonFamily, OrdinalFamily, cox
from coexposure.posterior.diagnostics import ess
from tests.engine.cases import ROWS
from tests.families import likelihoods
from tests.steps import prior_draws as small
from tests.steps.prior_draws import CLUSTERS

pytestmark = pytest.mark.slow

LIMIT = 4.5


def assert_means_agree(values, exact, exact_error=0.0):
    error = values.std(axis=1) / np.sqrt(ess(values[:, None]))
    gaps = (values.mean(axis=1) - exact) / np.hypot(error, exact_error)
    assert np.abs(gaps).max() < LIMIT, gaps


def marginal_log_likelihood(family, y, drawn, clustered):
    """Each cluster's intercept is integrated out by the trapezoid rule.

    Beyond the grid a cluster's likelihood is flat, so each tail's mass goes to the last node.
    """
    eta, dispersion = small.predictor(family, drawn), drawn["dispersion"][:, None]
    if not clustered:
        return small.outcome_distribution(family, eta, dispersion).logpmf(y).sum(axis=1)
    members, sd = np.eye(CLUSTERS.max() + 1)[CLUSTERS], drawn["cluster_sd"][:, None]
    step, nodes, size = np.minimum(sd / 2, 0.45), np.arange(-16, 17), 1 / dispersion
    weights = stats.norm.pdf(nodes * step, scale=sd) * step
    weights[:, [0, -1]] += (1 - weights.sum(axis=1, keepdims=True)).clip(0) / 2
    ways = special.gammaln(y + size) - special.gammaln(size) + size * np.log(size)
    total = 0.0
    for node, weight in zip(nodes, weights.T, strict=True):
        shifted = eta + node * step
        if family == "binary":
            by_row = np.log(np.maximum(special.ndtr((2 * y - 1) * shifted), 1e-300))
        else:
            by_row = ways + y * shifted - (y + size) * np.log(size + np.exp(shifted))
        total = total + weight[:, None] * np.exp(by_row @ members)
    return np.log(total + 1e-300).sum(axis=1)


@pytest.mark.parametrize(
    ("family", "clustered", "route"),
    [
        ("binary", False, "as tuned"),
        ("binary", False, "new coefficients"),
        ("binary", False, "wide directions"),
        ("binary", False, "several sweeps"),
        ("count", False, "as tuned"),
        ("count", False, "new coefficients"),
        ("binary", True, "as tuned"),
        ("count", True, "as tuned"),
        ("count", True, "a steep ridge"),
        ("count", True, "new coefficients"),
    ],
)
def test_posterior_means_match_importance_sampling(family, clustered, route):
    """Each route alone must give the posterior, so that none can hide behind another."""
    rng, data = np.random.default_rng(1), small.case().data
    eta = 0.4 * data.x0.to_numpy() - 0.5 + 0.7 * clustered * rng.normal(size=ROWS)[CLUSTERS]
    # Small counts say little, so that draws from the prior are a fair proposal.
    y = small.outcome_distribution(family, eta - (family == "count"), 0.5).rvs(random_state=rng)
    prior = small.draw_prior(
        (40_000 if clustered else 150_000) * (1 + 2 * (family == "count")), rng
    )
    weights = special.softmax(marginal_log_likelihood(family, y, prior, clustered))
    assert 1 / (weights @ weights) > 300
    values = small.compared(prior, family, clustered)
    exact = values @ weights
    error = np.sqrt((values - exact[:, None]) ** 2 @ weights**2)

    chains = small.chains(family, y, clustered, seed=1)
    chains.warm_up(200)
    walk = chains.cycles[0].main.walk
    if route in {"new coefficients", "several sweeps"}:
        walk.structure_step, walk.steps, walk.wide = 1.0, 0, 0
    elif route == "wide directions":
        walk.wide = 2
    elif route == "a steep ridge":
        clusters = chains.cycles[0].main._target.clusters
        clusters.spread.stretch, clusters.spread.lift, clusters.drifts[:] = 0.5, -0.6, -0.5
    drawn = small.sampled(chains, 20_000, 4 if route == "several sweeps" else 1)
    assert 0.2 < drawn["acceptance"]["surrogate moves"] < 1
    assert route != "wide directions" or 0.2 < drawn["acceptance"][route] < 0.8
    assert_means_agree(small.compared(drawn, family, clustered), exact, error)


def test_clusters_with_a_gaussian_outcome_match_enumeration_on_a_grid_of_their_variance():
    rng, case = np.random.default_rng(2), small.case()
    y = 0.3 * case.data.x0.to_numpy() + rng.normal(size=ROWS)[CLUSTERS] + rng.normal(size=ROWS)
    y /= y.std(ddof=1)
    contrasts = linalg.null_space(np.array([np.ones(ROWS), small.covariate()]))
    same = contrasts.T @ (CLUSTERS[:, None] == CLUSTERS) @ contrasts
    logs = np.linspace(-7, 3, 60)
    ratios = np.exp(2 * logs)[:, None]
    scores = []
    for _, log_prior, (mean, covariance) in case.states:
        residual = contrasts.T @ (y - mean)
        rest = np.eye(len(same)) + contrasts.T @ covariance @ contrasts
        values, vectors = linalg.eigh(same, rest)
        squares = ((residual @ vectors) ** 2 / (1 + ratios * values)).sum(axis=1)
        occam = np.linalg.slogdet(rest)[1] + np.log1p(ratios * values).sum(axis=1)
        scores.append(log_prior - occam / 2 - (0.001 + len(same) / 2) * np.log(0.001 + squares / 2))
    posterior = special.softmax(scores + stats.t(3, scale=2.5).logpdf(np.exp(logs)) + logs)
    terms = [(0,), (1,), (2,), (0, 1), (1, 2)]
    held = [[term in [t for t, _, _ in state[1]] for state, _, _ in case.states] for term in terms]
    exact = [*(held @ posterior.sum(axis=1)), posterior.sum(axis=0) @ logs]

    chains = small.chains("gaussian", y, True, seed=2)
    chains.warm_up(200)
    draws = small.collect(chains.problem, chains.advance("", 6000), chains.prior)
    values = np.array([*map(draws.holds, terms), np.log(draws.cluster_sd / draws.sigma)])
    assert_means_agree(values, exact)


@pytest.mark.parametrize(
    ("family", "clustered"),
    [("binary", False), ("count", False), ("gaussian", True), ("binary", True), ("count", True)],
)
def test_simulation_based_calibration_gives_uniform_ranks(family, clustered):
    """A Gaussian outcome has σ = 1: its prior is invariant, as is that of b."""
    rng, repeats, kept = np.random.default_rng(3), 60, 11
    prior = small.draw_prior(repeats, rng)
    effects = prior["cluster_sd"][:, None] * rng.normal(size=(repeats, ROWS))[:, CLUSTERS]
    eta = small.predictor(family, prior) + clustered * effects
    ranks = []
    for repeat, truth in enumerate(small.compared(prior, family, clustered).T):
        mean = np.minimum(eta[repeat], 25)  # Beyond it numpy draws no counts.
        y = small.outcome_distribution(family, mean, prior["dispersion"][repeat]).rvs(
            random_state=rng
        )
        if y.max() > 1000:  # Choosing studies by their outcome leaves the ranks uniform.
            continue
        chains = small.chains(family, y, clustered, seed=repeat)
        chains.warm_up(28)
        drawn = small.compared(small.sampled(chains, kept, 4), family, clustered)
        ties = rng.integers((drawn == truth[:, None]).sum(axis=1) + 1)
        ranks.append((drawn < truth[:, None]).sum(axis=1) + ties)
    assert_uniform(ranks, kept)


def assert_uniform(ranks, kept):
    for column in np.transpose(ranks):
        assert stats.chisquare(np.bincount(column // 3, minlength=4)).pvalue > 1e-4
        assert abs(column.mean() - kept / 2) < LIMIT * np.sqrt(
            ((kept + 1) ** 2 - 1) / 12 / len(column)
        )


ANCHORS = (0.3, 0.5, 0.2)
# Of sizes 2 to 8, and not in order of the rows, with their numbers of cases.
SETS = np.random.default_rng(1).permutation(np.repeat(range(7), [2, 3, 4, 4, 4, 5, 8]))
CASES = (1, 1, 1, 3, 2, 2, 3)
DISPERSION = 2.0


def family_of(name):
    if name == "stratified_count":
        return ConditionalPoissonFamily(dispersion=DISPERSION)
    return OrdinalFamily(tuple("abcd"), ANCHORS) if name == "ordinal" else FAMILIES[name]()


def cuts_of(name, gaps):
    cuts = np.cumsum(np.pad(gaps, ((0, 0), (1, 0))), axis=1)
    return cuts - (cuts @ ANCHORS)[:, None] if name == "ordinal" else cuts[:, :1]


def outcome(name, eta, gaps, strata, rng):
    """Cox's likelihood is that of the ranks, if censoring comes at a fixed rank of each stratum."""
    if name == "survival":
        codes, times = SETS % strata, rng.exponential(size=ROWS) * np.exp(-eta)
        ranks = ((times[:, None] >= times) & (codes[:, None] == codes)).sum(axis=1)
        last = np.ceil(0.6 * np.bincount(codes))[codes]
        return np.column_stack([ranks <= last, np.minimum(ranks, last), -np.ones(ROWS), codes])
    if name == "matched":
        y = np.column_stack([np.zeros(ROWS), SETS])
        for code, cases in enumerate(CASES):
            ways = np.array([*combinations(np.flatnonzero(code == SETS), cases)])
            y[rng.choice(ways, p=special.softmax(eta[ways].sum(axis=1))), 0] = 1
        return y
    if name == "stratified_count":  # Events that come in pairs have exactly this likelihood.
        y = np.column_stack([np.zeros(ROWS), SETS])
        for code, cases in enumerate(CASES):
            own = code == SETS
            y[own, 0] = DISPERSION * rng.multinomial(cases, special.softmax(eta[own]))
        return y
    latent = eta + rng.logistic(size=ROWS)
    return 1.0 * (latent[:, None] > cuts_of(name, gaps[None])).sum(axis=1)


@pytest.mark.parametrize(
    ("name", "strata", "design"),
    [
        ("survival", 1, "plain"),
        ("survival", 2, "weights"),
        ("survival", 7, "too many strata to hold"),
        ("survival", 2, "frailty"),
        ("survival", 2, "Efron's ties"),
        ("survival", 2, "Efron's ties, frailty"),
        ("matched", 0, "plain"),
        ("stratified_count", 0, "plain"),
        ("logistic", 0, "weights"),
        ("binary", 0, "weights"),
        ("ordinal", 0, "weights"),
    ],
)
def test_times_sets_and_levels_match_importance_sampling(name, strata, design, monkeypatch):
    """The times have ties and late entry. Frailties are drawn from their prior with the rest."""
    rng, clustered = np.random.default_rng(4), design.endswith("frailty")
    if design == "too many strata to hold":
        monkeypatch.setattr(cox, "MOST_HELD", 8)
    y = outcome(name, 0.4 * small.case().data.x0.to_numpy(), np.ones(2), strata, rng)
    if name == "survival":
        y[:, 1] = np.ceil(y[:, 1] / 2)
        y[::3, 2] = y[::3, 1] // 2
    powers = rng.uniform(0.2, 1.2, ROWS) if design == "weights" else None
    prior = small.draw_prior(100_000, rng)
    eta, weights = small.predictor(name, prior), np.ones(ROWS) if powers is None else powers
    if clustered:
        spread = np.minimum(prior["cluster_sd"], 50)[:, None]
        eta += spread * rng.normal(size=(len(eta), 9))[:, CLUSTERS]
    family = family_of(name)
    if design.startswith("Efron"):
        family, logs = cox.SurvivalFamily(ties="efron"), likelihoods.efron(y, eta, weights)
    elif name == "survival":
        logs = likelihoods.cox(y, eta, weights)
    elif name == "matched":
        logs = likelihoods.conditional(y, eta)
    elif name == "stratified_count":
        logs = likelihoods.multinomial(y, eta) / DISPERSION
    elif name == "binary":
        logs = special.log_ndtr((2 * y - 1) * eta) @ weights
    else:
        logs = likelihoods.cumulative_by_row(y, eta, cuts_of(name, prior["gaps"])) @ weights
    weights, values = special.softmax(logs), small.compared(prior, name, clustered)
    assert 1 / (weights @ weights) > 300
    exact = values @ weights
    error = np.sqrt((values - exact[:, None]) ** 2 @ weights**2)

    chains = small.chains_of(family, y, powers, clustered, seed=1)
    chains.warm_up(200)
    drawn = small.sampled(chains, 20_000)
    assert 0.2 < drawn["acceptance"]["surrogate moves"] < 1
    assert_means_agree(small.compared(drawn, name, clustered), exact, error)


@pytest.mark.parametrize(
    ("name", "clustered"),
    [
        ("survival", False),
        ("survival", True),
        ("matched", False),
        ("stratified_count", False),
        ("logistic", False),
        ("ordinal", True),
    ],
)
def test_times_sets_and_levels_give_uniform_ranks_too(name, clustered):
    rng, repeats, kept = np.random.default_rng(5), 40, 11
    prior = small.draw_prior(repeats, rng)
    effects = prior["cluster_sd"][:, None] * rng.normal(size=(repeats, ROWS))[:, CLUSTERS]
    eta, ranks = small.predictor(name, prior) + clustered * effects, []
    for repeat, truth in enumerate(small.compared(prior, name, clustered).T):
        y = outcome(name, eta[repeat], prior["gaps"][repeat], 2, rng)
        if not np.ptp(y):  # A study refuses it.
            continue
        chains = small.chains_of(family_of(name), y, None, clustered, seed=repeat)
        chains.warm_up(28)
        drawn = small.compared(small.sampled(chains, kept, 4), name, clustered)
        ties = rng.integers((drawn == truth[:, None]).sum(axis=1) + 1)
        ranks.append((drawn < truth[:, None]).sum(axis=1) + ties)
    assert_uniform(ranks, kept)
