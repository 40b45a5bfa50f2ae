"""Natural direct and indirect effects, by the mediation formula (Imai, Keele and Tingley 2010).

Let Y(a, b) be the rows' mean outcome at the exposures a, with the mediator as it would be at b. The
direct effect is Y(high, low) − Y(low, low), and the indirect one Y(high, high) − Y(high, low).

At b, a row's mediator is a level that all rows share, plus its covariates' part and its own
residual. So the noise need not be normal. A binary one has the probability that those give. The
level differs by draw and by b, but Y is smooth in it. So Y is worked out at a few levels, each for
all draws at once, and interpolated. So is the noise's variance, where that follows the exposures.
With modifiers, each group of like rows has a level of its own.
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
from coexposure.estimands.risks import Risks, comparable, like_rows, mean_risks
from coexposure.estimands.sandwich import Sandwich, joint_sandwich
from coexposure.estimands.scales import RISK_SCALES
from coexposure.posterior.posterior import Mediation
from coexposure.study.sample import Sample
from coexposure.study.values import with_cells
from coexposure.words import listed

# The levels are so many, and one more for each deviation of the mediator that they span.
_FEWEST_LEVELS, _MOST_LEVELS = 2, 12
# Rows are split while f varies within the parts by more than these variances: the outcome's f, for
# which risks allow to second order, and the mediator's.
_ALIKE_IN_RISK, _ALIKE, _MOST_GROUPS = 2e-3, 2e-4, 8

Change = Callable[[Sample], Sample]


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
    return Risks(predictor, alike=_ALIKE_IN_RISK)(g)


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
    """The weights of the rows in a part of the population."""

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
        self._rows = fits.mediator.sample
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
        values = np.full(len(self._rows.y), value)
        rows = predictor.with_rows(partial(_with_mediator, values, self._rows.shares))
        high, low = np.hsplit(self._compared(self._mean.of(rows, predictor.at(_ends(moves)))), 2)
        return self.outcome.effect_draws(high - low).without_rounding()

    def confounding(self, moves: Contrast) -> EffectDraws:
        """The slope of η on the mediator's noise that an indirect effect needs, over its unit.

        A confounder that gives the outcome the slope λ on that noise adds λ times the mediator's
        change to the indirect effect on η. The unit is the outcome's noise over the mediator's, so
        a result s goes with the correlation s / √(1 + s²) (Imai, Keele and Yamamoto 2010).
        """
        fitted = self.outcome.fitted
        high, crossed, _ = self._crossed(fitted, _MEANS[None], moves)
        levels = sum(group.share * group.levels(_ends(moves)) for group in self._groups)
        change = np.subtract(*np.hsplit(np.asarray(levels), 2))
        unit = _noise(fitted) / _noise(self._mediator.fitted)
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
        g, high, low = predictor.at(points), slice(count), slice(count, None)
        found = np.zeros((3, g.shape[1], count))
        for group in self._groups:
            linked = np.zeros_like(found)
            for weights, parts in group.nodes(points):
                means = sum(share * mean.of(predictor.with_rows(rows), g) for share, rows in parts)
                table, pairs = mean.link(np.asarray(means)), ((high, high), (high, low), (low, low))
                for total, (a, b) in zip(linked, pairs, strict=True):
                    total += table[:, a] * weights[:, b]
            found += group.share * mean.inverse(linked)
        return found

    @cached_property
    def _groups(self) -> list["_Group"]:
        """The rows in groups, within which the exposures move the mediator alike."""
        fitted, shares = self._mediator.fitted, self._rows.shares
        h, sizes = fitted.split.h, fitted.split.sizes / fitted.draws.sigma.mean()
        most = max(_MOST_GROUPS, len(h) + 1)
        groups = like_rows(h, sizes, shares, most, np.flatnonzero(shares), _ALIKE)
        return [_Group(fitted, shares * np.bincount(own, minlength=len(shares))) for own in groups]


class _Group:
    """The mediator at any exposures, in the rows that have this part of the population's weight."""

    def __init__(self, fitted: Predictor, weights: np.ndarray) -> None:
        rows, draws = fitted.sample, fitted.draws
        self.share, self._shares = weights.sum(), weights / weights.sum()
        self._fitted = fitted.with_rows(partial(replace, weighting=_Reweighted(weights)))
        self._rows, self._is_binary = rows, rows.family.link.mean_scale is not None
        part = rows.c @ draws.covariate_effects.mean(axis=0)
        # What its covariates add to each row's level, and its noise at a relative variance of 1.
        self._explained = rows.family.link.marginal(
            part - self._shares @ part, draws.cluster_sd.mean()
        )
        # Under a probit, a draw whose covariates spread the rows more has a flatter mean risk.
        centred = rows.c - self._shares @ rows.c
        covariance = (centred.T * self._shares) @ centred
        spreads = np.vecdot(draws.covariate_effects @ covariance, draws.covariate_effects)
        marginal = partial(rows.family.link.marginal, np.ones(len(draws)))
        self._flattening = marginal(np.sqrt(draws.cluster_sd**2 + spreads.clip(0)))
        self._flattening /= marginal(np.sqrt(self._shares @ self._explained**2))
        left = (rows.y - fitted.mean()) / np.sqrt(self._variances(rows.x))
        self._residuals = left - self._shares @ left

    def levels(self, points: np.ndarray) -> np.ndarray:
        """Draws (draws, points) of the mediator's mean η, beyond any random intercepts."""
        levels = _mean_predictors(self._fitted, self._fitted.at(points))
        return levels * self._flattening[:, None]

    def nodes(self, points: np.ndarray) -> Iterator[tuple[np.ndarray, list[tuple[float, Change]]]]:
        """For each node, its weights (draws, points), and the shares and the rows of its people."""
        levels, variances = self.levels(points), self._variances(points)
        noise = 1.0 if self._is_binary else self._residuals.std()
        spanned = np.ptp(levels) / math.hypot(self._explained.std(), noise)
        needed = min(_FEWEST_LEVELS + math.ceil(spanned), _MOST_LEVELS)
        for (level, first), (variance, second) in product(
            _interpolation(levels, needed), _interpolation(variances, 3)
        ):
            yield first * second, list(self._people(level + self._explained, variance))

    def _variances(self, points: np.ndarray) -> np.ndarray:
        """The relative variance of the mediator's noise at these exposures."""
        rows = self._rows
        if rows.noise is None:
            return np.ones(len(points))
        typical = np.broadcast_to(self._shares @ rows.c, (len(points), rows.c.shape[1]))
        return 1 / rows.noise.precisions(points, typical)

    def _people(self, eta: np.ndarray, variance: float) -> Iterator[tuple[float, Change]]:
        """All the rows with their own residuals, or with each value of a binary mediator."""
        if not self._is_binary:
            values = eta + math.sqrt(variance) * self._residuals
            yield 1.0, partial(_with_mediator, values, self._shares)
            return
        for code, sign in enumerate((-1, 1)):
            weights = self._shares * self._rows.family.link.mean(sign * eta)
            yield weights.sum(), partial(_with_mediator, np.full(len(eta), code), weights)


def _with_mediator(values: np.ndarray, weights: np.ndarray, sample: Sample) -> Sample:
    """The rows with these values of the mediator, in its curve and in every product."""
    cells = {sample.modifiers[-1].variable.name: (np.arange(len(values)), values)}
    return replace(with_cells(sample, cells), weighting=_Reweighted(weights))


def _noise(fitted: Predictor) -> float:
    """The root mean square of the noise. Without a σ, it is that of the working residuals."""
    rows = fitted.sample
    information = expansion_of(fitted)(fitted.mean()).diagonal.sum() / fitted.powers.sum()
    unequal = 1.0 if rows.precisions is None else rows.shares @ (1 / rows.precisions)
    return math.sqrt(unequal / information)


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
