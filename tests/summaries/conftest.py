"""One small study with every kind of column, fitted once."""

import numpy as np
import pandas as pd
import pytest

import coexposure as cx
from tests.expected import SHORT_CHAINS, allowing


@pytest.fixture(scope="session")
def data():
    """log y = 0.4 log a + 0.25 b c + 0.02 age + 0.5 (site is west) + noise of sd 0.5."""
    rng = np.random.default_rng(11)
    n = 300
    log_a, b, c, d = rng.standard_normal((4, n))
    age, site = rng.uniform(20, 70, n), rng.choice(["east", "north", "west"], n)
    mean = 0.4 * log_a + 0.25 * b * c + 0.02 * age + 0.5 * (site == "west")
    y = np.exp(mean + 0.5 * rng.standard_normal(n))
    columns = {"y": y, "a": np.exp(log_a), "b": b, "c": c, "d": d, "age": age, "site": site}
    return pd.DataFrame({**columns, "mean": mean})


@pytest.fixture(scope="session")
def study(data):
    return cx.Study(
        data, outcome="y", exposures=list("abcd"), covariates=["age", "site"], log=["y", "a"]
    )


@pytest.fixture(scope="session")
def fit(study):
    return cx.fit(study, seed=1)


@pytest.fixture(scope="session")
def short_fit():
    """Fits with one short run, for tests that do not need convergence."""

    def run(study, model=None, draws=100):
        sampling = cx.Sampling(chains=2, draws=draws, max_draws=draws)
        with allowing(SHORT_CHAINS):
            return cx.fit(study, model=model, sampling=sampling, seed=2)

    return run


@pytest.fixture(scope="session")
def expected_by_hand():
    """Draws of the expected log outcome, from the public draws and the raw columns."""

    def compute(fit, rows):
        posterior = fit.to_datatree()["posterior"]
        design = np.array([rows["age"], rows["site"] == "north", rows["site"] == "west"], float)
        slopes = posterior["covariate_effects"].values.reshape(-1, 3)
        intercept = posterior["intercept"].values.reshape(-1, 1)
        return intercept + slopes @ design + fit.mixture_draws(rows)

    return compute
