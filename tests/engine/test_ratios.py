"""The ratio that a move returns, against the frequencies of its proposals there and back."""

import numpy as np
import pytest

from coexposure.engine.structure import copy_structure, fingerprint
from coexposure.engine.sweep import _propose
from coexposure.engine.workspace import Workspace
from coexposure.runtime.compiled import integer, kernel
from tests.engine.cases import case
from tests.engine.test_exactness import LIMIT, MOVES, to_structure

pytestmark = pytest.mark.slow

TRIES = 40_000


@kernel
def propose(start, move, sampler, prior, proposals, rng, marks, ratios):
    copy_structure(start, sampler.current)
    for k in range(len(marks)):
        ratios[k] = np.exp(_propose(sampler, move, integer(0), prior, proposals, rng))
        marks[k] = fingerprint(sampler.proposed) if ratios[k] > 0 else np.uint64(0)


@kernel
def mark_of(structure):
    return fingerprint(structure)


@pytest.mark.parametrize(
    ("name", "move"),
    [
        *(("adaptive, under the floor", move) for move in MOVES),
        *(("adaptive, 3 exposures", move) for move in ("birth or death", "exchange", "shift")),
    ],
)
def test_the_ratio_turns_the_chance_of_a_proposal_into_that_of_the_way_back(name, move):
    problem, rng = case(name), np.random.default_rng(5)
    chains = problem.chains(seed=5)
    chains.warm_up(40)
    model = Workspace(chains.problem.design).sampler, problem.prior, chains.proposals
    states = {int(mark_of(to_structure(state))): state for state in problem.posterior()}

    def proposals_from(mark):
        marks, ratios = np.empty(TRIES, dtype=np.uint64), np.empty(TRIES)
        propose(to_structure(states[mark]), MOVES[move], *model, rng, marks, ratios)
        return marks, ratios

    # The sizes of the terms that are kept shape a move too, so small and large states both count.
    sizes = np.array([len(terms) for _, terms in states.values()])
    chances, compared = 1 / np.bincount(sizes)[sizes], 0
    for start in rng.choice(np.array([*states], dtype=np.uint64), 40, p=chances / chances.sum()):
        marks, ratios = proposals_from(int(start))
        ends, counts = np.unique(marks, return_counts=True)
        ends = [end for end in ends[counts > 100] if int(end) in states and end != start]
        for end in rng.permutation(ends)[:3]:
            weighted = ratios * (marks == end)
            back = np.mean(proposals_from(int(end))[0] == start)
            if weighted.sum() > 30:
                error = np.sqrt((weighted.var() + weighted.mean()) / TRIES)
                assert abs(weighted.mean() - back) < LIMIT * error
                compared += 1
    assert compared >= 10
