"""What outcome does the model expect, for these exposures and covariates?"""

from typing import Any

import numpy as np
import pandas as pd

from coexposure.estimands import Estimator
from coexposure.estimands.prediction import predictions
from coexposure.study.new_rows import encode_covariates, encode_inputs, encode_offset


def predict(estimator: Estimator, data: Any, predictive: bool) -> pd.DataFrame:
    """An estimate for each row of the data, or else for each of the study's own.

    An outcome of ordered levels has one for each `level` of each row.
    """
    sample = estimator.sample
    x = sample.inputs.values if data is None else encode_inputs(sample, data)
    c = sample.c if data is None else encode_covariates(sample, data)
    offset = sample.family.parameters.prediction_offset(
        lambda name: sample.offset if data is None else encode_offset(sample, data, name)
    )
    c, strata = estimator.response.with_strata(c, data)
    found = predictions(estimator, x, c, offset, predictive)
    found = estimator.response.without_unknown(found, strata)
    if data is None or "level" in found:
        rows = sample.rows if data is None else np.arange(1, len(x) + 1)
        found["row"] = np.repeat(rows, len(found) // max(len(x), 1))
    return found
