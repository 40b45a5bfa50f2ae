"""What share stay free of the event over time, with all exposures low, and with all high?"""

import pandas as pd

from coexposure.estimands import Estimator
from coexposure.estimands.effect_draws import ENDS, tail_of
from coexposure.estimands.horizon import risks_over_time
from coexposure.runtime.blas import one_blas_thread
from coexposure.summaries.arguments import rising_pair
from coexposure.summaries.effects.table import flags
from coexposure.summaries.exposure_distribution import distribution_of

INCIDENCE = "cumulative_incidence"
_COLUMNS = ["quantile", "time", "estimate", "sd", "lower", "upper", "scale", "extrapolated"]


@one_blas_thread()
def survival_curves(estimator: Estimator, low: float = 0.25, high: float = 0.75) -> pd.DataFrame:
    """The share without the event, averaged over the rows, at round times up to any horizon.

    With competing events it is instead the share who have had it: the cumulative incidence.
    """
    sample, quantiles, level = estimator.sample, rising_pair(low, high), estimator.options.level
    baselines = sample.family.baselines(sample.y)
    horizon = estimator.response.horizon
    tail_of(level)
    if not len(times := baselines.curve_times(horizon)):
        return pd.DataFrame(columns=_COLUMNS)
    points = distribution_of(sample).at(quantiles)
    flagged, tables = flags(sample, points), []
    competing = estimator.response.competing()
    over_time = risks_over_time(estimator.fitted, points, times, competing)
    for time, risks, at_risk in zip(times, over_time, baselines.at_risk(times), strict=True):
        table = risks.estimate(level).assign(scale=INCIDENCE)
        if competing is None:
            table[ENDS] = 1 - table[["estimate", "upper", "lower"]].to_numpy()
            table["scale"] = "survival"
        tables.append(table.assign(quantile=quantiles, time=time, **flagged, at_risk=at_risk))
    table = pd.concat(tables).sort_values("quantile", kind="stable", ignore_index=True)
    return table[[*_COLUMNS[:2], *table.columns.drop(_COLUMNS[:2])]]
