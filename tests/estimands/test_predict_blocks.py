import numpy as np
import pandas as pd
import pytest

import coexposure as cx
from coexposure.families.ordinal import OrdinalNoise
from coexposure.model import mixture

pytestmark = pytest.mark.slow


def test_the_levels_count_towards_a_blocks_size_and_blocks_change_no_prediction(monkeypatch):
    rng = np.random.default_rng(1)
    frame = pd.DataFrame(rng.standard_normal((400, 2)), columns=["lead", "zinc"])
    frame["y"] = pd.qcut(frame["lead"] + rng.logistic(size=400), 5, labels=False)
    study = cx.Study(frame, outcome="y", exposures=["lead", "zinc"], family="ordinal")
    fit = cx.fit(study, seed=1, progress=False)
    whole, sizes, original = fit.predict(frame[:40]), [], OrdinalNoise.linked_means

    def counted(*arguments):
        sizes.append((chances := original(*arguments)).size)
        return chances

    monkeypatch.setattr(OrdinalNoise, "linked_means", counted)
    monkeypatch.setattr(mixture, "_BLOCK", 100_000)
    pd.testing.assert_frame_equal(fit.predict(frame[:40]), whole, rtol=1e-10)
    assert max(sizes) <= 100_000 < sum(sizes)
