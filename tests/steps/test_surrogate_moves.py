"""When a surrogate is kept, and when it is made anew."""

import numpy as np
import pytest

from coexposure.engine.transitions import STRUCTURE_MOVE
from coexposure.steps import surrogate_moves
from coexposure.steps.cycle import Cycle
from tests.engine.cases import ROWS
from tests.steps import prior_draws as small

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(("accepted", "is_kept"), [(95, True), (60, False)])
def test_a_large_study_keeps_its_surrogate_only_if_that_is_mostly_accepted(
    accepted, is_kept, monkeypatch
):
    chains = small.chains("binary", np.arange(ROWS) % 2, False, seed=0)
    moves = chains.cycles[0].main
    moves.walk.structure_step, moves.walk.steps, before = 1.0, 0, moves.surrogate
    chains.advance("", 20)
    monkeypatch.setattr(surrogate_moves, "_FEW_ROWS", 0)
    moves.walk.counts[STRUCTURE_MOVE] = accepted, 100
    Cycle.adapt(chains.cycles)
    assert (moves.surrogate is before) == is_kept
