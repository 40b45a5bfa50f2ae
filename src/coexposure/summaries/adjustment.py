"""Which curves and products of the covariates did the fit add?"""

import pandas as pd

from coexposure.posterior.posterior import Posterior

_COLUMNS = {"covariate": object, "other": object, "columns": "int64", "shift": "float64"}


def adjustment(posterior: Posterior) -> pd.DataFrame:
    """A row for each added term, the one that mattered most first."""
    added = posterior.sample.adjustment
    terms = sorted(added.terms if added else (), key=lambda term: -term.shift)
    rows = [(term.covariate, term.other, len(term.factors), term.shift) for term in terms]
    return pd.DataFrame(rows, columns=list(_COLUMNS), dtype=object).astype(_COLUMNS)
