"""The one path to an estimate: contrast, predictor, response, `EffectDraws`, estimate.

A `Contrast` names two settings of the exposures. An `Estimator` holds the other stages for one fit:
the `Predictor` gives the draws' linear predictor there, and the `Response` takes that from the link
to a scale. The `EffectDraws` that result can be added, subtracted and divided, and their `estimate`
gives the columns of a table. A new estimand is therefore a function like this:

    def difference(estimator, at=None):
        return first.draws(estimator, at) - second.draws(estimator, at)
"""

from coexposure.estimands.contrast import Contrast
from coexposure.estimands.effect_draws import EffectDraws
from coexposure.estimands.estimator import Estimator, Options
from coexposure.estimands.levels import Level, View

__all__ = ["Contrast", "EffectDraws", "Estimator", "Level", "Options", "View"]
