"""What outcome does the model expect, for these exposures and covariates?"""

from typing import Any

import numpy as np
import pandas as pd

from coexposure.errors import warn
from coexposure.estimands import Estimator
from coexposure.estimands.effect_draws import NUMBERS
from coexposure.estimands.horizon import baselines_of, with_strata
from coexposure.estimands.prediction import predictions
from coexposure.study.new_rows import encode_covariates, encode_inputs, encode_offset, encode_strata
from coexposure.words import counted, listed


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
    if (horizon := estimator.response.horizon) is None:
        found = predictions(estimator, x, c, offset, predictive)
    else:
        fitted = baselines_of(sample)
        codes = fitted.codes if data is None else encode_strata(sample, data, fitted.strata)
        c = with_strata(c, codes, len(fitted.strata))
        found = predictions(estimator, x, c, offset, predictive)
        if (unknown := fitted.lacks_risk(horizon)[codes]).any():
            _warn_of_unknown_risks(estimator, fitted.strata[codes[unknown]])
            found.loc[unknown, NUMBERS] = np.nan
    if data is None or "level" in found:
        rows = sample.rows if data is None else np.arange(1, len(x) + 1)
        found["row"] = np.repeat(rows, len(found) // max(len(x), 1))
    return found


def _warn_of_unknown_risks(estimator: Estimator, strata: np.ndarray) -> None:
    """Warn of the rows that are left blank, given the stratum of each."""
    family, horizon = estimator.sample.family, estimator.response.horizon
    names = (repr(family.strata_names[k]) for k in np.unique(strata))
    warn(
        f"No risk is given for the {counted(len(strata), 'row')} where "
        f"{family.further.names['baseline_strata']} is {listed(names, 'or', 6)}: nobody there had "
        f"the event by {horizon:g}, or was followed so long. Group such a stratum with another, "
        "with derive (--derive), and fit again."
    )
