"""The empirical Bayes slab variance, by Monte Carlo EM."""

import math
from collections.abc import Sequence

import numpy as np

from coexposure.engine.tape import Trace
from coexposure.inference.chains.running import Chains

_STEPS = 24
_DRAWS = 120
# The estimate is the geometric mean of this many steps, once they have stopped drifting.
_WINDOW = 4


def em_step(slab_variance: float, traces: Sequence[Trace]) -> float:
    """The next slab variance, or NaN if no draw holds a column.

    It is E[Σ β² / (m σ²)] / E[columns], where m components hold a column.
    """
    draws = np.concatenate([trace.draws for trace in traces])
    columns = draws["columns"].sum()
    return slab_variance * draws["squares"].sum() / columns if columns else math.nan


def estimate_slab_variance(chains: Chains) -> float:
    """The EM estimate, from the chains' present slab variance. NaN if no draw holds a term.

    When nothing acts the estimate heads for zero. It is not followed below 1/n, where the data can
    no longer tell the slab from the spike.
    """
    prior, path = chains.prior, []
    length = math.ceil(_DRAWS / len(chains.chains))
    for step in range(_STEPS):
        traces = chains.advance("Tuning the slab variance", length, part=range(step, _STEPS))
        update = em_step(prior.slab_variance, traces)
        if math.isnan(update):
            prior.slab_variance /= 4
        else:
            prior.slab_variance = update
            path.append(math.log(update))
        if prior.slab_variance * chains.problem.rows < 1:
            return prior.slab_variance if path else math.nan
        if len(path) >= 2 * _WINDOW:
            before, last = np.mean(np.reshape(path[-2 * _WINDOW :], (2, _WINDOW)), axis=1)
            if abs(last - before) < 0.1:
                break
    return math.exp(np.mean(path[-_WINDOW:])) if path else math.nan
