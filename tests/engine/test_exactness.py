"""The sampler against enumeration, and against data drawn from its own prior."""

from collections import Counter
from unittest import mock

import numpy as np
import pytest
from scipy import stats

from coexposure.engine import proposals as kinds
from coexposure.engine.structure import new_structure
from coexposure.engine.workspace import Chain, Workspace
from coexposure.families.gaussian import NormalParameters
from coexposure.inference.chains.collect import collect
from coexposure.model.terms import BITS, pack
from tests.engine import oracle
from tests.engine.cases import CASES, ROWS, case, read_state

pytestmark = pytest.mark.slow

# Each test compares up to some hundreds of probabilities. 4.5 standard errors is 1 in 150,000.
LIMIT = 4.5


def features(state):
    """The state of the signs, the set of terms, and each term with its degrees and its size."""
    signs, terms = state
    yield "signs", signs
    yield "structure", tuple(term for term, _, _ in terms)
    for term, degrees, size in terms:
        yield from [("term", term), ("degrees", term, degrees), ("size", term, size)]


def feature_totals(weights):
    totals = Counter()
    for state, weight in weights.items():
        for feature in features(state):
            totals[feature] += weight
    return totals


def to_structure(state):
    signs, terms = state
    return new_structure(
        [(pack(t), sum(d << (BITS * i) for i, d in enumerate(ds)), size) for t, ds, size in terms],
        signs,
    )


def assert_drawn_from(posterior, states):
    """Independent states have binomial counts, so the standard errors are known."""
    assert set(states) <= set(posterior)
    counts, n = feature_totals(Counter(states)), len(states)
    for feature, chance in feature_totals(posterior).items():
        if 20 < n * chance < n - 20:
            error = np.sqrt(n * chance * (1 - chance))
            assert abs(counts[feature] - n * chance) < LIMIT * error, feature


@pytest.mark.parametrize("name", CASES)
def test_sampled_probabilities_match_enumeration(name):
    problem = case(name)
    posterior = problem.posterior()
    assert sum(chance > 0.01 for chance in posterior.values()) >= 8, "the data must be weak"
    chains = problem.chains(seed=1)
    chains.warm_up(200)
    states = []
    for _ in range(2500):
        # Twenty sweeps apart, the states of so small a problem are independent.
        chains.advance("", 1, thinning=20)
        states.append(read_state(chains.chains[0].structure, problem.prior.published))
    assert_drawn_from(posterior, states)


MOVES = {
    "toggle": kinds.TOGGLE,
    "birth or death": kinds.BIRTH_OR_DEATH,
    "swap": kinds.SWAP,
    "exchange": kinds.EXCHANGE,
    "reshape": kinds.RESHAPE,
    "signs": kinds.SIGNS,
    "shift": kinds.SHIFT,
    "scatter": kinds.SCATTER,
    "redraw": kinds.REDRAW,
}
REDRAWN = ("3 exposures", "one forced", "categories under the floor", "groups of tiny effects")


@pytest.mark.parametrize(
    ("name", "move"),
    [
        *(("published, 4 exposures", move) for move in list(MOVES)[:4]),
        *(("adaptive, under the floor", move) for move in MOVES),
        *(("adaptive, a given background", move) for move in ("toggle", "shift", "scatter")),
        *((f"adaptive, {name}", "redraw") for name in REDRAWN),
        ("adaptive, two sizes under the floor", "scatter"),
        *(("adaptive, pairs of two degrees", move) for move in ("swap", "exchange", "reshape")),
        *(("adaptive, pairs of two sizes", move) for move in ("birth or death", "shift")),
        *(("adaptive, 3 exposures", move) for move in ("birth or death", "exchange", "shift")),
        *(("adaptive, one forced", move) for move in list(MOVES)[:4]),
        *(("adaptive, categories", move) for move in ("swap", "exchange")),
        ("adaptive, categories under the floor", "shift"),
        *((name, "toggle") for name in CASES if "groups" in name),
        *(("adaptive, two modifiers", move) for move in ("birth or death", "exchange", "reshape")),
        *(("adaptive, windows", move) for move in (*list(MOVES)[:3], "reshape", "redraw")),
        *(("adaptive, windows under the floor", move) for move in ("swap", "scatter", "redraw")),
        *(("adaptive, sums", move) for move in ("toggle", "birth or death", "swap")),
        *(("adaptive, a sum beside small slopes", move) for move in ("shift", "scatter", "redraw")),
    ],
)
def test_each_move_alone_leaves_the_posterior_invariant(name, move):
    problem, rng = case(name), np.random.default_rng(2)
    posterior = problem.posterior()
    chains = problem.chains(seed=2)
    chains.warm_up(40)
    proposals = chains.proposals
    proposals.attempts[:] = 0
    proposals.attempts[MOVES[move]] = 1
    # Lopsided weights, so that any of them missing from a ratio would show.
    proposals.visits[1:5] = 0.2, 0.9, 0.5, 0.35
    proposals.effort[2:5] = 0.5, 0.9, 0.7
    proposals.cheap_columns, proposals.all_effort = 1.5, 0.8
    proposals.cheap_swap, proposals.doubts[:] = 0.5, 1.0
    proposals.keeps[1:5] = 0.2, 0.9, 0.5, 0.35
    model = (chains.problem.design, problem.prior, proposals)
    workspace, every = Workspace(chains.problem.design), list(posterior)
    starts = [every[i] for i in rng.choice(len(every), 2500, p=list(posterior.values()))]
    ends = []
    for start in starts:
        chain = Chain(to_structure(start), rng)
        workspace.run(chain, model, 1, thinning=25)
        ends.append(read_state(chain.structure, problem.prior.published))
    assert np.mean([a != b for a, b in zip(starts, ends, strict=True)]) > 0.05
    assert_drawn_from(posterior, ends)


@pytest.mark.parametrize("name", ["published, 4 exposures", "adaptive, under the floor"])
def test_simulation_based_calibration_gives_uniform_ranks(name):
    """b is fixed: its prior is invariant. σ² has a proper prior, in units that y does not set."""
    problem, rng = case(name), np.random.default_rng(3)
    chances = list(oracle.normalised(problem.states).values())
    x, slope = problem.data.filter(like="x").to_numpy(), -1.5
    ranks = []
    for repeat in range(200):
        (_, terms), _, (mean, covariance) = problem.states[rng.choice(len(chances), p=chances)]
        sigma = np.sqrt(4 / rng.gamma(4))
        f = mean + sigma * rng.multivariate_normal(np.zeros(ROWS), covariance, method="eigh")
        f = np.round(f - f.mean(), 12)
        y = 7 + slope * problem.data.c + f + sigma * rng.normal(size=ROWS)
        with mock.patch.object(NormalParameters, "units", lambda *_: (0.0, 1.0)):
            chains = problem.chains(seed=repeat, data=problem.data.assign(y=y))
        outcome = chains.problem.design.outcome
        outcome.sigma_shape, outcome.sigma_rate = 4 + (ROWS - 2) / 2, 4
        chains.warm_up(40)
        draws = collect(chains.problem, chains.advance("", 39, 5), problem.prior)
        truth = [len(terms), f[0], f[1] - f[2], f.std(), sigma, slope, 7]
        fs = draws.mixture(x)
        drawn = [draws.included.sum(axis=1), fs[:, 0], fs[:, 1] - fs[:, 2], fs.std(axis=1)]
        drawn += [draws.sigma, draws.covariate_effects[:, 0], draws.intercept]
        ranks.append(
            [
                np.sum(values < true) + rng.integers(np.sum(values == true) + 1)
                for true, values in zip(truth, drawn, strict=True)
            ]
        )
    for column in np.transpose(ranks):
        assert stats.chisquare(np.bincount(column // 5, minlength=8)).pvalue > 1e-4
        assert abs(column.mean() - 19.5) < LIMIT * np.sqrt((40**2 - 1) / 12 / len(column))


def test_the_background_is_the_chance_that_the_centre_is_under_the_floor():
    problem, exact = case("adaptive, a given background"), 0.0
    for (signs, held), chance in problem.posterior().items():
        centres = oracle.by_centre(held, problem.shapes, signs != 0, 0.7, (3,))
        exact += chance * centres[0] / sum(centres)
    chains = problem.chains(seed=4)
    chains.warm_up(40)
    found = collect(chains.problem, chains.advance("", 4000, 10), problem.prior).background
    assert 0.05 < exact < 0.95
    assert abs(found.mean() - exact) < LIMIT * np.sqrt(exact * (1 - exact) / len(found))
