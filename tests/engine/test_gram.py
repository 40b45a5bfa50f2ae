"""The cache and the factor: right scores, and draws that do not depend on what is cached."""

import numpy as np
import pytest

import coexposure as cx
from coexposure.engine import store
from coexposure.engine.columns import FULL
from coexposure.engine.workspace import Chain, Workspace
from coexposure.inference.chains import prefetching, running
from coexposure.inference.chains.tuning import starting_structure
from coexposure.inference.problem import arrays, main_block
from tests.engine import oracle
from tests.engine.cases import case, read_state


@pytest.mark.slow
@pytest.mark.parametrize("name", ["published, 4 exposures", "adaptive, one forced"])
def test_scores_after_many_updates_equal_dense_linear_algebra(name):
    problem = case(name)
    evidence = oracle.log_evidence(problem.data.y.to_numpy(), problem.data.c.to_numpy())
    exact = {state: prior + evidence(covariance) for state, prior, covariance in problem.states}
    chains, gaps = problem.chains(seed=4), []
    for _ in range(200):
        (tape,) = chains.advance("", 1, thinning=3)
        state = read_state(chains.chains[0].structure, problem.prior.published)
        gaps.append(tape.draws["score"][0] - exact[state])
    # The constant is free. The basis is rounded to single precision.
    assert np.ptp(gaps) < 1e-5


def test_a_cache_that_is_warm_or_overflows_gives_the_same_draws_as_a_fresh_one():
    chains = case("published, 4 exposures").chains(seed=5)
    model = (chains.problem.design, chains.prior, chains.proposals)

    def draws(workspace, seed):
        rng = np.random.default_rng(seed)
        return workspace.run(Chain(starting_structure(chains.prior, seed, rng), rng), model, 200)

    fresh, used = (Workspace(model[0], chains.problem.mains) for _ in range(2))
    expected = draws(fresh, 1)
    draws(used, 2)
    warm = draws(used, 1)
    nearly_full = Workspace(model[0], chains.problem.mains)
    nearly_full.gram.columns.used = FULL - 5
    overflowed = draws(nearly_full, 1)
    assert nearly_full.gram.columns.used < FULL - 5
    for tape in (warm, overflowed):
        assert all(np.array_equal(a, b) for a, b in zip(tape, expected, strict=True))


@pytest.mark.slow
@pytest.mark.parametrize("model", [cx.FixedSplines(df=[2, 3]), cx.AdaptiveSplines()])
def test_the_number_of_threads_does_not_change_a_draw(model):
    data = cx.simulate("polynomial", n=700, seed=1)
    study = cx.Study(data, outcome="y", exposures=["x*"], covariates=["c*"])
    one, three = (
        cx.fit(study, model=model, sampling=cx.Sampling(threads=threads), seed=1)
        for threads in (1, 3)
    )
    assert np.array_equal(one.mixture_draws(data[:20]), three.mixture_draws(data[:20]))


@pytest.mark.slow
def test_sums_from_the_store_and_fetched_ahead_give_the_same_draws_as_those_computed(monkeypatch):
    data = cx.simulate("polynomial", n=700, seed=2)
    study = cx.Study(data, outcome="y", exposures=["x*"], covariates=["c*"])
    sampling = cx.Sampling(draws=50, warmup=40, max_draws=50)

    def draws():
        with pytest.warns(cx.errors.ConvergenceWarning):
            return cx.fit(study, sampling=sampling, seed=1).mixture_draws(data[:20])

    monkeypatch.setattr(running, "_PAUSE", 100)
    stored, fetched, prefetch = draws(), [], Workspace.prefetch
    monkeypatch.setattr(Workspace, "prefetch", lambda *given: fetched.append(prefetch(*given)))
    monkeypatch.setattr(prefetching, "MANY_ROWS", 0)
    assert np.array_equal(draws(), stored) and fetched
    monkeypatch.setattr(store, "_FEWEST_ROWS", 10**9)
    assert np.array_equal(draws(), stored)
    # The finest columns are then evaluated as they are needed.
    monkeypatch.setattr(arrays, "_LARGEST_WHOLE", 0)
    assert np.array_equal(draws(), stored)
    # Without a block formed ahead, their means and scales must be found in that way too.
    monkeypatch.setattr(main_block, "_MOST_ENTRIES", 0)
    np.testing.assert_allclose(draws(), stored, atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("keywords", [{}, {"frequency": "people"}])
@pytest.mark.parametrize("limit", ["_ENTRIES", "_MOST_ENTRIES"])
def test_a_main_block_of_the_slopes_or_none_gives_the_draws_of_a_whole_one(
    monkeypatch, limit, keywords
):
    data = cx.simulate("polynomial", n=700, seed=2).assign(people=1 + np.arange(700) % 3)
    study = cx.Study(data, outcome="y", exposures=["x*"], covariates=["c*"], **keywords)
    sampling = cx.Sampling(draws=50, warmup=40, max_draws=50)

    def draws():
        with pytest.warns(cx.errors.ConvergenceWarning):
            return cx.fit(study, sampling=sampling, seed=1).mixture_draws(data[:20])

    whole = draws()
    for name, value in {limit: 0, "_PART": 300, "_CHUNK": 0}.items():
        monkeypatch.setattr(main_block, name, value)
    np.testing.assert_allclose(draws(), whole, atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("keywords", [{}, {"cluster": "id"}, {"missing": "impute"}])
def test_nor_does_it_for_a_binary_outcome(keywords):
    data = cx.simulate("polynomial", n=600, seed=1, family="binary").assign(id=np.arange(600) // 3)
    data.loc[:20, "x1"] = np.nan if "missing" in keywords else 0.0
    roles = {"outcome": "y", "exposures": ["x*"], "covariates": ["c*"], "family": "binary"}
    with pytest.warns(cx.errors.ConvergenceWarning):
        one, three = (
            cx.fit(
                cx.Study(data, **roles, **keywords),
                sampling=cx.Sampling(draws=20, warmup=20, max_draws=20, threads=threads),
                seed=1,
            )
            for threads in (1, 3)
        )
    assert np.array_equal(one.mixture_draws(data[30:50]), three.mixture_draws(data[30:50]))
