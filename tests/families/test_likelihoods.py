"""Each form of a family's likelihood, against brute force and its finite differences."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import special

from coexposure.families import LogisticFamily, MatchedFamily, OrdinalFamily, SurvivalFamily
from coexposure.families.parts.likelihood import Evaluation, RowMoves
from coexposure.posterior.diagnostics import ess
from tests.families import likelihoods

ROWS, STEP = 24, 1e-4
KINDS = ["survival", "efron", "matched", "ordinal", "logistic"]


def case(kind):
    """With ties, late entry, strata and weights; or sets with one case or several."""
    rng = np.random.default_rng(5)
    eta, weights = rng.normal(size=ROWS), rng.uniform(0.3, 2, ROWS)
    free, prior = np.empty(0), 0.0
    if kind in ("survival", "efron"):
        exits = rng.integers(1, 7, ROWS)
        entries = np.where(rng.random(ROWS) < 0.4, exits - rng.integers(1, 3, ROWS), -1)
        y = np.column_stack([rng.random(ROWS) < 0.6, exits, entries, rng.integers(3, size=ROWS)])
        family, exact = SurvivalFamily(), lambda eta: likelihoods.cox(y, eta, weights)
        if kind == "efron":
            family, exact = SurvivalFamily(ties=kind), lambda e: likelihoods.efron(y, e, weights)
    elif kind == "matched":
        sets = [(1, 2), (1, 4), (2, 5), (3, 4), (4, 9)]
        y = np.array([(k < m, code) for code, (m, n) in enumerate(sets) for k in range(n)])
        weights = np.ones(ROWS)
        family, exact = MatchedFamily(), lambda eta: likelihoods.conditional(y, eta)
    else:
        family, y, cuts = LogisticFamily(), rng.integers(2, size=ROWS), np.zeros((1, 1))
        if kind == "ordinal":
            family, y = OrdinalFamily(tuple("abcd"), (0.2, 0.5, 0.3)), rng.integers(4, size=ROWS)
            free, cuts = np.log([0.5, 1.5]), np.array([[0, 0.5, 2]]) - 0.85
            prior = free.sum() - 2 / 2

        def exact(eta):
            return likelihoods.cumulative_by_row(y, eta, cuts) @ weights

    y = 1.0 * y
    at = Evaluation(y, eta, family.parameters.named(free), weights)
    return SimpleNamespace(**locals())


@pytest.mark.parametrize("kind", KINDS)
def test_the_compiled_and_the_plain_likelihood_are_the_one_written_out(kind):
    one = case(kind)
    exact, compiled = (
        one.exact(one.eta[None])[0],
        one.family.likelihood.compiled(one.y, one.weights),
    )
    places = None if compiled.places is None else compiled.places.astype(int)
    work = np.zeros((compiled.work, ROWS))
    found = compiled.function(one.eta, one.free, compiled.numbers, places, work)
    assert found == pytest.approx(exact + one.prior, abs=1e-9)
    assert one.family.likelihood.log_likelihood(one.at) == pytest.approx(exact, abs=1e-9)


@pytest.mark.parametrize("kind", KINDS)
def test_the_scores_and_the_information_are_its_derivatives(kind):
    one, nudges = case(kind), STEP * np.eye(ROWS)

    def slopes(eta):
        return (one.exact(eta + nudges) - one.exact(eta - nudges)) / (2 * STEP)

    hessian = np.array([slopes(one.eta + d) - slopes(one.eta - d) for d in nudges]) / (2 * STEP)
    quadratic, columns = one.family.likelihood.quadratic(one.at), one.rng.normal(size=(ROWS, 3))
    np.testing.assert_allclose(
        one.family.likelihood.derivatives(one.at).scores, slopes(one.eta), atol=1e-7
    )
    np.testing.assert_allclose(quadratic.scores, slopes(one.eta), atol=1e-7)
    np.testing.assert_allclose(quadratic.times(np.eye(ROWS)), -hessian, atol=1e-5)
    np.testing.assert_allclose(quadratic.gram(columns), -columns.T @ hessian @ columns, atol=1e-4)
    totals = quadratic.row_scores(columns).sum(axis=0)
    np.testing.assert_allclose(totals, slopes(one.eta) @ columns, atol=1e-6)


def test_a_rows_score_residual_is_the_effect_of_its_weight_on_the_score():
    one = case("survival")
    x = one.rng.normal(size=ROWS)

    def score(weights):
        ends = likelihoods.cox(one.y, one.eta + STEP * np.array([x, -x]), weights)
        return (ends[0] - ends[1]) / (2 * STEP)

    nudges = STEP * np.diag(one.weights)
    exact = [(score(one.weights + d) - score(one.weights - d)) / (2 * STEP) for d in nudges]
    found = one.family.likelihood.quadratic(one.at).row_scores(x[:, None])[:, 0]
    np.testing.assert_allclose(found, exact, atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["survival", "matched"])
def test_cells_that_are_drawn_together_have_the_posterior_that_enumeration_gives(kind):
    """Each of eight rows has two values, equally likely beforehand, and some share a risk set."""
    one, rows, rng = case(kind), np.arange(0, 16, 2), np.random.default_rng(6)
    weights, states = np.ones(ROWS), (np.arange(256)[:, None] >> np.arange(8)) % 2
    eta = one.eta + 1.5 * states @ np.eye(ROWS)[rows]
    exact = likelihoods.cox(one.y, eta, weights) if kind == "survival" else one.exact(eta)
    state, drawn = 0, []
    for other in rng.integers(256, size=2000):
        moves = RowMoves(rows, eta[other, rows], None)
        taken = one.family.likelihood.accepts(
            Evaluation(one.y, eta[state], {}, weights), moves, rng
        )
        drawn.append(state := np.where(taken, states[other], states[state]) @ 2 ** np.arange(8))
    judged = np.column_stack([states, states[:, 1:] * states[:, :-1]])
    values = 1.0 * judged[drawn].T
    errors = values.std(axis=1) / np.sqrt(ess(values[:, None]))
    assert np.abs((values.mean(axis=1) - special.softmax(exact) @ judged) / errors).max() < 4.5


@pytest.mark.parametrize("kind", ["survival", "efron"])
def test_the_sampler_and_debiasing_have_the_same_poisson_rows(kind):
    one = case(kind)
    plain = one.family.likelihood.as_poisson(one.at, np.random.default_rng(1))
    expected, events, shapes = one.family.likelihood.compiled_poisson(one.y, one.weights)
    gammas, work = np.random.default_rng(1).standard_gamma(shapes), np.zeros((expected.work, ROWS))
    expected.function(one.eta, gammas, expected.numbers, expected.places, work)
    np.testing.assert_allclose(events, one.weights * plain.events)
    np.testing.assert_allclose(work[0], one.weights * plain.rates * np.exp(one.eta), atol=1e-10)


def test_an_ordinal_outcome_with_a_level_for_each_row_stays_within_its_scratch_space():
    family, y, weights = OrdinalFamily(tuple("abc"), (0.5, 0.5)), np.arange(3.0), np.ones(3)
    compiled, eta = family.likelihood.compiled(y, weights), np.array([0.3, -0.2, 0.9])
    places, work = compiled.places.astype(int), np.zeros((compiled.work, 3))
    found = compiled.function(eta, np.zeros(1), compiled.numbers, places, work)
    exact = likelihoods.cumulative_by_row(y, eta[None], np.array([[-0.5, 0.5]])).sum()
    assert found == pytest.approx(exact - 1 / 2)
