"""What would change in the population, if each row's own exposures were changed by a policy?"""

import numpy as np
import pandas as pd

from coexposure.estimands import Estimator
from coexposure.estimands.population import PopulationContrast, representatives, scale_of_cases
from coexposure.runtime.blas import one_blas_thread
from coexposure.study.sample import Sample
from coexposure.summaries.effects.policies import Changes, Policy
from coexposure.summaries.effects.table import Modifier, by_view, views_of
from coexposure.summaries.exposure_distribution import distribution_of

PREVENTED = ("share_prevented", "share_prevented_lower", "share_prevented_upper")


def intervention(estimator: Estimator, changes: Changes, modifier: Modifier = None) -> pd.DataFrame:
    """The population's outcome under the changes, against its outcome as it is."""
    sample = estimator.sample
    policy, views = Policy(sample, changes), views_of(sample, modifier)
    contrast = PopulationContrast(policy.x)
    tables = estimator.estimates([contrast.draws], views)
    if cases := scale_of_cases(estimator.response):
        ratios = estimator.on_scale(cases).estimates([contrast.draws], views)
        for view, table, ratio in zip(views, tables, ratios, strict=True):
            prevented = 1 - ratio[["estimate", "upper", "lower"]].to_numpy()
            table[list(PREVENTED)] = np.nan if view.versus else prevented
    return by_view(sample, pd.DataFrame(index=[0]), views, tables).assign(
        share_changed=np.average(policy.changed, weights=sample.weights),
        share_extrapolated=_share_extrapolated(sample, policy),
        **policy.flags(),
    )


@one_blas_thread()
def _share_extrapolated(sample: Sample, policy: Policy) -> float:
    """The share of the population that the policy takes to exposures unlike those observed."""
    changed = np.flatnonzero(policy.changed)
    rows, shares = representatives(changed, sample.x[:, policy.exposures[0]], sample.shares)
    leaves = distribution_of(sample).support.excludes(policy.x[rows], sample.x[rows])
    return min(float(shares @ leaves), 1.0)
