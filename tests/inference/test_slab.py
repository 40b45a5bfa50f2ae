"""The EM step and the permutation bound, against dense computations."""

import numpy as np
import pytest
from scipy import linalg, special

import coexposure as cx
from coexposure.inference.published.slab_variance import GRID, em_step, lower_bound
from tests.engine import oracle
from tests.engine.cases import case
from tests.expected import SHORT_CHAINS, expecting

pytestmark = [pytest.mark.slow, expecting(SHORT_CHAINS)]


def bases_of(problem):
    x = problem.data.filter(like="x").to_numpy()
    return [problem.basis.columns(j, x[:, j])[:df] for j, df in enumerate(problem.basis.df)]


def test_the_em_step_matches_the_expectations_over_all_structures():
    problem, slab = case("published, 3 exposures"), 0.04
    data, bases = problem.data, bases_of(problem)
    contrasts = linalg.null_space(np.column_stack([np.ones(len(data)), data.c]).T)
    r = contrasts.T @ (data.y / data.y.std()).to_numpy()
    squares = columns = 0.0
    for (_, terms), chance in problem.posterior().items():
        if not terms:
            continue
        sets = [set(term) for term, _, _ in terms]
        components = [s for s in sets if not any(s < other for other in sets)]
        blocks = [oracle.tensor(bases, term, degrees)[0] for term, degrees, _ in terms]
        held = np.repeat([sum(s <= c for c in components) for s in sets], list(map(len, blocks)))
        z = np.vstack(blocks) @ contrasts
        covariance = np.linalg.inv(z @ z.T + np.diag(1 / (slab * held)))
        mean = covariance @ z @ r
        precision = (0.001 + len(r) / 2) / (0.001 + (r @ r - r @ z.T @ mean) / 2)
        squares += chance * np.sum((mean**2 * precision + np.diag(covariance)) / held)
        columns += chance * len(held)
    chains = problem.chains(seed=1)
    chains.warm_up(100)
    steps = [em_step(slab, chains.advance("", 2000)) for _ in range(20)]
    assert abs(np.mean(steps) - squares / columns) < 4 * np.std(steps, ddof=1) / np.sqrt(20)


@pytest.mark.parametrize("criterion", ["main", "pair", "fdr"])
def test_the_bound_follows_its_criterion_under_permutation(criterion):
    problem, rng = case("published, 3 exposures"), np.random.default_rng(1)
    bound = lower_bound(problem.chains(seed=1).problem, criterion, 0.1, rng)
    place = list(GRID).index(bound.value)
    assert bound.curve[place] < 0.1 <= bound.curve[:place].min()

    bases, y, c = bases_of(problem), problem.data.y.to_numpy(), problem.data.c.to_numpy()

    def covariance(terms):
        z = np.vstack([oracle.tensor(bases, term, [2] * len(term))[0] for term in terms])
        return bound.value * z.T @ z

    contests = [(covariance([(j,)]), np.zeros((len(y), len(y)))) for j in range(3)]
    if criterion == "pair":
        pairs = [(0, 1), (0, 2), (1, 2)]
        contests = [(covariance(oracle.subsets(t)), covariance([t[:1], t[1:]])) for t in pairs]

    def chances(outcome):
        evidence = oracle.log_evidence(outcome, c)
        return special.expit([evidence((0, one)) - evidence((0, other)) for one, other in contests])

    permuted = np.array([chances(rng.permutation(y)) for _ in range(600)])
    values = permuted.mean(axis=1)
    if criterion == "fdr":
        values = (permuted > 0.5).sum(axis=1) / max(np.sum(chances(y) > 0.5), 1)
    error = values.std() * np.sqrt(1 / 600 + 1 / 1333)
    assert abs(bound.curve[place] - values.mean()) < 4 * error


def test_the_slab_variance_is_the_larger_of_the_two_or_the_one_given():
    data = cx.simulate("additive", n=300, seed=1)
    study = cx.Study(data, outcome="y", exposures=["x*"], covariates=["c*"])
    table = cx.fit(study, model=cx.FixedSplines(df=[1, 5]), seed=1).model_comparison()
    assert list(table.em_estimate > table.lower_bound) == [False, True]
    assert list(table.slab_variance) == list(np.maximum(table.em_estimate, table.lower_bound))
    assert list(table.selected) == [False, True]
    given = cx.fit(study, model=cx.FixedSplines(df=2, slab_variance=0.3), seed=1)
    assert list(given.model_comparison().slab_variance) == [0.3]
