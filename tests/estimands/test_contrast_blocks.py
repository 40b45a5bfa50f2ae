import numpy as np
import pandas as pd
import pytest

import coexposure as cx
from coexposure.estimands import contrast
from coexposure.estimands.split import SplitMixture
from tests.expected import SHORT_CHAINS, expecting

pytestmark = [pytest.mark.slow, expecting(SHORT_CHAINS)]


@pytest.mark.parametrize("name", ["single_effects", "interaction_effects"])
def test_a_table_is_made_in_blocks_of_moves_which_change_no_estimate(name, monkeypatch):
    rows = pd.DataFrame(np.random.default_rng(1).standard_normal((100, 4)), columns=list("abcy"))
    rows["y"] += rows["a"] * rows["b"]
    sampling = cx.Sampling(chains=2, draws=50, max_draws=50, warmup=50, threads=1)
    fit = cx.fit(cx.Study(rows, outcome="y", exposures=list("abc")), sampling=sampling, seed=1)
    whole, points, original = getattr(fit, name)(), [], SplitMixture.__call__

    def counted(split, x, *further):
        points.append(len(x))
        return original(split, x, *further)

    monkeypatch.setattr(SplitMixture, "__call__", counted)
    monkeypatch.setattr(contrast, "_BLOCK", 1)
    pd.testing.assert_frame_equal(getattr(fit, name)(), whole, rtol=1e-10)
    assert set(points) == {2}, "each block is one move, from its low to its high"
