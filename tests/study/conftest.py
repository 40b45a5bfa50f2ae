import numpy as np
import pandas as pd
import pytest

from coexposure.studies import Study


@pytest.fixture
def frame():
    rng = np.random.default_rng(1)
    return pd.DataFrame(
        {
            "y": rng.normal(size=60),
            "lead": rng.lognormal(size=60),
            "zinc": rng.lognormal(size=60),
            "age": np.arange(60.0),
            "race": np.tile([10, 2, 3], 20),
            "sex": np.tile(["M", "F"], 30),
        }
    )


@pytest.fixture
def sample_of():
    def build(data, **keywords):
        return Study(data, **{"outcome": "y", "exposures": ["lead", "zinc"], **keywords})._sample

    return build


@pytest.fixture
def said():
    """Whether one of a sample's notes or warnings holds all these words."""
    return lambda texts, *words: any(all(word in text for word in words) for text in texts)
