"""One small study with awkward names, fitted by both models."""

import numpy as np
import pandas as pd
import pytest

import coexposure as cx
from tests.expected import SHORT_CHAINS, allowing

NAMES = ["Pb [µg/dL]", "$x_1$", "<script>alert(1)</script>", "a/b", "=1+1", r"_\$\frac$"]


@pytest.fixture(scope="package")
def names():
    return NAMES


@pytest.fixture(scope="package")
def data():
    """log y = 0.4 log(first) + 0.4 second × third + noise of sd 0.5."""
    rng = np.random.default_rng(5)
    x = rng.standard_normal((300, len(NAMES)))
    y = np.exp(0.4 * x[:, 0] + 0.4 * x[:, 1] * x[:, 2] + 0.5 * rng.standard_normal(len(x)))
    x[:, 0] = 5000 * np.exp(x[:, 0])
    return pd.DataFrame(x, columns=NAMES).assign(**{"$y^$": y})


@pytest.fixture(scope="package")
def quick_fit():
    def run(data, model=None, **roles):
        sampling = cx.Sampling(chains=2, draws=150, max_draws=150, warmup=100, threads=1)
        with allowing(SHORT_CHAINS):
            return cx.fit(cx.Study(data, **roles), model=model, sampling=sampling, seed=1)

    return run


@pytest.fixture(scope="package")
def fit(data, quick_fit):
    return quick_fit(data, outcome="$y^$", exposures=NAMES, log=["$y^$", NAMES[0]])


@pytest.fixture(scope="package")
def fixed(data, quick_fit):
    return quick_fit(data, cx.FixedSplines(df=[1, 2]), outcome="$y^$", exposures=NAMES)
