"""One study with awkward names, a gap and a slip, and its report."""

import numpy as np
import pandas as pd
import pytest

import coexposure as cx
from coexposure.report.files import render
from coexposure.summaries.computed import Tables
from tests.expected import ROWS_LOST, SHORT_CHAINS, allowing

NAMES = ["Pb [µg/dL]", "../a/b", "<script>alert(1)</script>", "$x_1$", "=1+1", "long" * 25]
OUTCOME = '"><b id="injected">{{ y }}'


@pytest.fixture(scope="package")
def names():
    return NAMES


@pytest.fixture(scope="package")
def data():
    """log y = 0.4 log(first) + 0.4 second × third + noise. One age is a slip, and five are gaps."""
    rng = np.random.default_rng(7)
    x = rng.standard_normal((300, len(NAMES)))
    y = np.exp(0.4 * x[:, 0] + 0.4 * x[:, 1] * x[:, 2] + 0.5 * rng.standard_normal(len(x)))
    x[:, 0] = np.exp(x[:, 0])
    age = rng.uniform(20, 70, len(x))
    age[:5], age[216] = np.nan, 48213.57
    site = rng.choice(["<i>east</i>", "west"], len(x))
    return pd.DataFrame(x, columns=NAMES).assign(**{OUTCOME: y}, age=age, site=site)


@pytest.fixture(scope="package")
def quick_fit():
    def run(data, model=None, draws=60, **roles):
        sampling = cx.Sampling(chains=2, draws=draws, max_draws=draws, warmup=40, threads=1)
        return cx.fit(cx.Study(data, **roles), model=model, sampling=sampling, seed=3)

    return run


@pytest.fixture(scope="package")
def fit(data):
    roles = {"exposures": NAMES, "covariates": ["age", "site"], "log": [OUTCOME, NAMES[0]]}
    sampling = cx.Sampling(chains=2, draws=150, max_draws=150, threads=1)
    with allowing(ROWS_LOST, SHORT_CHAINS, "far from the rest"):
        return cx.fit(cx.Study(data, outcome=OUTCOME, **roles), sampling=sampling, seed=41)


@pytest.fixture(scope="package")
def sensitivity(fit):
    with allowing(SHORT_CHAINS):
        return fit.sensitivity(progress=False)


@pytest.fixture(scope="package")
def files(fit, sensitivity):
    requests = {
        "groups": {"<u>g</u>": NAMES[:2]},
        "contrast": [{"high": {NAMES[3]: 40}, "low": {NAMES[3]: 0}}],
    }
    return dict(render(Tables(fit._posterior, requests=requests, sensitivity=sensitivity)))
