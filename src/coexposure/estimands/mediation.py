"""Natural direct and indirect effects, by the mediation formula (Imai, Keele and Tingley 2010).

Let Y(a, b) be the rows' mean outcome at the exposures a, with the mediator as it would be at b. The
direct effect is Y(high, low) − Y(low, low), and the indirect one Y(high, high) − Y(high, low).

At b, a row's mediator is a level that all rows share, plus its covariates' part and its own
residual. So the noise need not be normal. A binary one has the probability that those give. The
level differs by draw and by b, but Y is smooth in it. So Y is worked out at a few levels, each for
all draws at once, and interpolated. So is the noise's variance, where that follows the exposures.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from coexposure.designs.weights import RowWeights
from coexposure.errors import InputError
from coexposure.estimands.contrast import Contrast
from coexposure.estimands.effect_draws import EffectDraws
from coexposure.estimands.estimator import Estimator, Options
from coexposure.estimands.expansion import expansion_of
from coexposure.estimands.incidence import Incidence
from coexposure.estimands.predictor import Predictor
from coexposure.estimands.rates import mean_counts
from coexposure.estimands.risks import Risks, comparable, mean_risks
from coexposure.estimands.sandwich import Sandwich, joint_sandwich
from coexposure.estimands.scales import RISK_SCALES
from coexposure.posterior.posterior import Mediation
from coexposure.study.sample import Sample
from coexposure.study.values import with_cells
from coexposure.words import listed

# The levels are so many, and one more for each deviation of the mediator that they span.
_FEWEST_LEVELS, _MOST_LEVELS = 2, 12
# A cell of rows is split while f varies within the cells by more than this variance.
_ALIKE = 2e-4


def marginal_scales(sample: Sample, options: Options) -> list[str]:
    """The scales on which effects can be decomposed, the default first. Risks need any horizon."""
    family = options.response(sample).family
    scales, mean = family.scales(sample.outcome), family.link.mean_scale
    marginal = _MEANS[mean].scales if mean in (None, *scales.predictions) else ()
    return [scale for scale in scales.effects if scale in marginal]


def decomposing(sample: Sample, options: Options) -> Options:
    """The options with a scale on which effects can be decomposed. Any other is refused."""
    if not (scales := marginal_scales(sample, options)):
        raise InputError(
            "Hazard ratios do not split into direct and indirect effects, so mediation compares "
            "the risks by a time. Give that as horizon (--horizon)."
        )
    name = scales[0] if options.scale is None else options.response(sample).scale.name
    if name not in scales:
        raise InputError(
            f"scale={options.scale!r} holds the covariates fixed, so it does not split into direct "
            f"and indirect effects. Give {listed(map(repr, scales), 'or')}."
        )
    return replace(options, scale=name)


def _mean_predictors(predictor: Predictor, g: np.ndarray) -> np.ndarray:
    """Draws (draws, points) of η, averaged over the rows, at the points that have this g."""
    sample, draws = predictor.sample, predictor.draws
    fixed = draws.intercept + draws.covariate_effects @ (sample.shares @ sample.c)
    return g[0] + np.tensordot(predictor.split.means, g[1:], 1) + fixed[:, None]


def _mean_risks(predictor: Predictor, g: np.ndarray) -> np.ndarray:
    """The risks from few cells, since each level of the mediator needs its own tables."""
    if isinstance(predictor, Incidence):
        return mean_risks(predictor, g)
    return Risks(predictor, alike=_ALIKE)(g)


class _Mean(NamedTuple):
    """How an outcome is averaged over the rows, and the link on which that is interpolated.

    The `scales` compare such means, as a conditional ratio does not.
    """

    scales: tuple[str, ...]
    of: Callable[[Predictor, np.ndarray], np.ndarray]
    link: Callable[[np.ndarray], np.ndarray]
    inverse: Callable[[np.ndarray], np.ndarray]


# By the scale of the mean.
_MEANS = {
    None: _Mean(("outcome", "log", "percent"), _mean_predictors, np.asarray, np.asarray),
    "count": _Mean(("rate_ratio", "percent"), mean_counts, np.log, np.exp),
    "probability": _Mean(RISK_SCALES, _mean_risks, special.logit, special.expit),
}


@dataclass(frozen=True, eq=False)
class _Reweighted(RowWeights):
    """The weights of the rows that would have one value of a binary mediator."""

    weights: np.ndarray


class Decomposition(NamedTuple):
    """The effects of some moves. The `share` is formed from differences, whatever the scale."""

    total: EffectDraws
    direct: EffectDraws
    indirect: EffectDraws
    share: EffectDraws


class Pathway:
    """One mediator's two fits, under options whose scale can be decomposed."""

    def __init__(self, fits: Mediation, options: Options) -> None:
        self.outcome = Estimator(fits.outcome, options)
        self._mediator = Estimator(fits.mediator, Options(debiased=options.debiased))
        self._rows, self._covariate = fits.mediator.sample, fits.outcome.sample.modifiers[-1]
        self._mean = _MEANS[self.outcome.response.family.link.mean_scale]

    def natural(self, moves: Contrast) -> Decomposition:
        """The total effect, and its natural direct and indirect parts."""
        high, crossed, low = means = self._crossed(self.outcome.predictor, self._mean, moves)
        indirect, direct = (self._joint(-part) for part in np.diff(self._compared(means), axis=0))
        share = self._joint(high - crossed) / self._joint(high - low)
        return Decomposition(direct + indirect, direct, indirect, share)

    def controlled(self, moves: Contrast, value: float) -> EffectDraws:
        """The controlled direct effect, with every row's mediator at this value or code."""
        predictor = self.outcome.predictor
        rows = predictor.with_rows(partial(self._with, np.full(len(self._rows.y), value), None))
        high, low = np.hsplit(self._compared(self._mean.of(rows, predictor.at(_ends(moves)))), 2)
        return self.outcome.effect_draws(high - low).without_rounding()

    def confounding(self, moves: Contrast) -> EffectDraws:
        """The slope of η on the mediator's noise that an indirect effect needs, over its unit.

        A confounder that gives the outcome the slope λ on that noise adds λ times the mediator's
        change to the indirect effect on η. The unit is the outcome's noise over the mediator's, so
        a result s goes with the correlation s / √(1 + s²) of the two (Imai, Keele and Yamamoto
        2010). Where the outcome is not continuous, its noise is that of the working residuals.
        """
        fitted = self.outcome.fitted
        high, crossed, _ = self._crossed(fitted, _MEANS[None], moves)
        change = np.subtract(*np.hsplit(self._levels(_ends(moves)), 2))
        information = expansion_of(fitted)(fitted.mean()).diagonal.sum() / fitted.powers.sum()
        unit = 1 / math.sqrt(information) / self._mediator.posterior.draws.sigma.mean()
        return self._joint(high - crossed) / replace(self._joint(change), values=change * unit)

    @cached_property
    def _sandwich(self) -> Sandwich | None:
        """In a survey the fits share their sampling units, so their scores enter one sandwich."""
        own = self.outcome.sandwich, self._mediator.sandwich
        return joint_sandwich([source for one in own if one for source in one.sources])

    def _joint(self, differences: np.ndarray) -> EffectDraws:
        effects = self.outcome.effect_draws(differences).without_rounding()
        return replace(effects, sandwich=self._sandwich)

    def _compared(self, means: np.ndarray) -> np.ndarray:
        """The means in the form whose differences are the scale's effects."""
        if self._mean is _MEANS[None]:
            return means
        scale = self.outcome.response.scale.name
        return comparable(means, "rate_ratio" if scale == "percent" else scale)

    def _crossed(self, predictor: Predictor, mean: _Mean, moves: Contrast) -> np.ndarray:
        """Y(high, high), Y(high, low) and Y(low, low), as (3, draws, moves)."""
        points, count = _ends(moves), len(moves.high)
        g, levels, variances = predictor.at(points), self._levels(points), self._variances(points)
        deviation = math.hypot(self._explained.std(), self._residuals.std() or 1.0)
        needed = min(_FEWEST_LEVELS + math.ceil(np.ptp(levels) / deviation), _MOST_LEVELS)
        high, low = slice(count), slice(count, None)
        linked = np.zeros((3, len(levels), count))
        for (level, first), (variance, second) in product(
            _interpolation(levels, needed), _interpolation(variances, 2)
        ):
            parts = self._populations(level, variance)
            means = sum(share * mean.of(predictor.with_rows(rows), g) for share, rows in parts)
            table, weights = mean.link(np.asarray(means)), first * second
            for total, (a, b) in zip(linked, ((high, high), (high, low), (low, low)), strict=True):
                total += table[:, a] * weights[:, b]
        return mean.inverse(linked)

    def _levels(self, points: np.ndarray) -> np.ndarray:
        """Draws (draws, points) of the mediator's mean η, beyond any random intercepts."""
        predictor = self._mediator.fitted
        levels = _mean_predictors(predictor, predictor.at(points))
        return self._rows.family.link.marginal(levels, predictor.draws.cluster_sd[:, None])

    def _variances(self, points: np.ndarray) -> np.ndarray:
        """The relative variance of the mediator's noise at these exposures."""
        rows = self._rows
        if rows.noise is None:
            return np.ones(len(points))
        typical = np.broadcast_to(rows.shares @ rows.c, (len(points), rows.c.shape[1]))
        return 1 / rows.noise.precisions(points, typical)

    @cached_property
    def _explained(self) -> np.ndarray:
        """What its covariates add to the level in each row."""
        rows, draws = self._rows, self._mediator.fitted.draws
        part = rows.c @ draws.covariate_effects.mean(axis=0)
        return rows.family.link.marginal(part - rows.shares @ part, draws.cluster_sd.mean())

    @cached_property
    def _residuals(self) -> np.ndarray:
        """Each row's noise at a relative variance of 1. A binary mediator's is in its link."""
        rows = self._rows
        if self._covariate.levels:
            return np.zeros(len(rows.y))
        left = (rows.y - self._mediator.fitted.mean()) / np.sqrt(self._variances(rows.x))
        return left - rows.shares @ left

    def _populations(self, level: float, variance: float) -> Iterator[tuple[float, Any]]:
        """The parts of the population at this level, each as its share and a change to the rows."""
        values, rows = level + self._explained + math.sqrt(variance) * self._residuals, self._rows
        if not self._covariate.levels:
            yield 1.0, partial(self._with, values, None)
            return
        for code, sign in enumerate((-1, 1)):
            weights = rows.shares * rows.family.link.mean(sign * values)
            yield weights.sum(), partial(self._with, np.full(len(values), code), weights)

    def _with(self, values: np.ndarray, weights: np.ndarray | None, sample: Sample) -> Sample:
        """The rows with these values of the mediator, in its curve and in every product."""
        cells = {self._covariate.variable.name: (np.arange(len(values)), values)}
        rows = with_cells(sample, cells)
        return rows if weights is None else replace(rows, weighting=_Reweighted(weights))


def _ends(moves: Contrast) -> np.ndarray:
    """The highs, and then a low for each."""
    return np.vstack(np.broadcast_arrays(moves.high, moves.low))


def _interpolation(values: np.ndarray, count: int) -> list[tuple[float, Any]]:
    """Chebyshev nodes over the range of the values, each with Lagrange's weights at the values."""
    low, high = values.min(), values.max()
    if high - low <= 1e-12 * abs(high):
        return [(low, np.ones_like(values))]
    nodes = (high + low) / 2 + (high - low) / 2 * np.polynomial.chebyshev.chebpts1(count)
    return [
        (node, math.prod((values - other) / (node - other) for other in np.delete(nodes, k)))
        for k, node in enumerate(nodes)
    ]
