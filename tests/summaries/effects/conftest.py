"""A study with a curve, a pair, a triple and two modifiers, fitted once for each family."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import coexposure as cx
from tests.expected import SHORT_CHAINS, allowing


@pytest.fixture(scope="session")
def people():
    rng = np.random.default_rng(8)
    n = 500
    a, b, c, d, z = rng.standard_normal((5, n))
    sex, person, time = rng.choice(["f", "m"], n), np.arange(n) // 4, rng.uniform(-1, 1, n)
    eta = a * (0.2 + 0.5 * (sex == "m")) + 0.4 * a * b + 0.5 * a * b * c + 0.3 * c**2 + 0.4 * z
    eta += 0.5 * rng.standard_normal(n // 4)[person]
    columns = {"a": np.exp(a), "b": np.exp(b), "c": c, "d": d, "age": 50 + 10 * z, "sex": sex}
    return pd.DataFrame(columns).assign(
        person=person,
        time=time,
        y=eta + 0.5 * rng.standard_normal(n),
        ill=eta + rng.standard_normal(n) > 1,
        visits=rng.poisson(np.exp(eta / 2 + time)),
    )


@pytest.fixture(scope="session")
def fit_of(people):
    """The fit of an outcome: y, ill or visits."""
    families = {"y": "gaussian", "ill": "binary", "visits": cx.Count(offset="time")}
    roles = {"exposures": list("abcd"), "log": ["a", "b"], "modifiers": ["sex", "age"]}
    sampling = cx.Sampling(chains=2, draws=60, max_draws=60, warmup=60, threads=1)

    @cache
    def fitted(outcome):
        family = families[outcome]
        study = cx.Study(people, outcome=outcome, family=family, cluster="person", **roles)
        with allowing(SHORT_CHAINS):
            return cx.fit(study, sampling=sampling, seed=1)

    return fitted
