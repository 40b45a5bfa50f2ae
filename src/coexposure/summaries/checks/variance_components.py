"""How much does the outcome vary between clusters, and within them?"""

import numpy as np
import pandas as pd

from coexposure.posterior.posterior import Posterior
from coexposure.summaries.estimate import estimate


def variance_components(posterior: Posterior, level: float) -> pd.DataFrame:
    """The standard deviations of any clusters and of the residual, or a count's dispersion."""
    sample, draws = posterior.sample, posterior.draws
    family = sample.family.name
    found = {} if draws.cluster_sd is None else {"cluster": draws.cluster_sd}
    found["dispersion" if family == "count" else "residual"] = draws.spread
    table = estimate(
        np.column_stack(list(found.values())),
        sample.outcome,
        level=level,
        scale=None if family == "gaussian" else "link",
        family=family,
    )
    table.insert(0, "component", list(found))
    table.loc[table["component"] == "dispersion", "scale"] = "dispersion"
    return table
