"""A continuous outcome's random intercept u for each cluster, of variance λσ².

Integrating u out of the model score gives a W that depends on λ, and a new W empties the Gram
cache. So u is split in two independent parts. One has the variance λ₀, the nearest point below λ
on a grid, and is integrated out. The small rest is drawn, and taken from the response. That is
exact, mixes nearly as well, and changes W only when λ passes a point of the grid.
"""

import math
from typing import NamedTuple

import numpy as np

from coexposure.designs.random_effects import PRIOR_SCALE
from coexposure.engine.design import VARIANCE_PRIOR, Design
from coexposure.engine.gram import dot
from coexposure.engine.structure import new_record
from coexposure.engine.tape import add_fixed
from coexposure.runtime.compiled import inner, integer, unit
from coexposure.steps.projection import Projector
from coexposure.steps.state import State
from coexposure.steps.variates import slice_sampler

# From one point of the grid to the next, the variance of a cluster's mean grows by this factor.
_GRID_RATIO = 1.3
# Beyond this λ × a cluster's rows, W is singular but for rounding. A first step could go so far.
_LARGEST = 1e12
_VARIANCE = np.dtype(
    [
        ("ratio", "f8"),  # λ
        ("integrated", "f8"),  # λ₀ ...
        ("point", "i8"),  # ... and its number on the grid
        ("mark", "i8"),  # of W at the first point, for all chains
        ("typical", "f8"),  # the mean s, which spaces the grid
        ("sigma", "f8"),
        ("df", "f8"),
        ("squares", "f8"),  # of the residuals, with u left in them
    ]
)


@inner
def _log_prior(ratio: float) -> float:
    """The log prior density of √λ, at this λ."""
    return -2 * math.log1p(ratio / (3 * PRIOR_SCALE**2))


class SplitIntercepts(NamedTuple):
    """One chain's random intercepts, and all that `draw_intercepts` reads and writes."""

    variance: np.record
    y: np.ndarray  # less any offset
    prior_precision: np.ndarray  # of b
    information: np.ndarray  # (clusters,): s
    totals: np.ndarray  # (clusters,): t
    drawn: np.ndarray  # (clusters,): the part of u that is not integrated out
    whole: np.ndarray  # (clusters,): u
    fixed: np.ndarray  # (rows,): f + Cb


def intercepts_of(state: State, df: float, mark: int) -> SplitIntercepts:
    """A chain's start. σ has so many degrees of freedom, and the grid's marks count from this."""
    plan, variance = state.plan, new_record(_VARIANCE)
    information = plan.clusters.sums(state.powers)
    variance.ratio, variance.typical = 0.25, information.mean()
    variance.df, variance.mark = df, mark
    totals, drawn = np.zeros((2, len(information)))
    given = variance, plan.y - plan.offset, plan.prior_precision
    return SplitIntercepts(
        *given, information, totals, drawn, state.intercepts, np.zeros(len(plan.y))
    )


@unit
def draw_intercepts(
    clusters: SplitIntercepts,
    projector: Projector,
    design: Design,
    draw: tuple[np.record, np.ndarray, np.ndarray],
    response: np.ndarray,
    rng: np.random.Generator,
) -> bool:
    """Draw λ, σ and both parts of u, given a draw's record, entries and b.

    The small part is taken from the response, and informs the sweep's σ. Returns whether λ has
    passed a point of the grid.
    """
    variance, edges, (record, entries, effects) = clusters.variance, projector.edges, draw
    _sum_residuals(clusters, projector, design, entries, effects)
    _draw_variances(clusters, record, effects, rng)
    before, step = variance.point, math.log(_GRID_RATIO)
    variance.point = int(math.log1p(variance.ratio * variance.typical) / step)
    integrated = variance.integrated = math.expm1(variance.point * step) / variance.typical
    rest, sigma = max(variance.ratio - integrated, 1e-12 * variance.ratio), variance.sigma
    for k, information in enumerate(clusters.information):
        total, shrunk = clusters.totals[k], 1 + integrated * information
        drawn = clusters.drawn[k] = _normal(total / shrunk, information / shrunk, rest, sigma, rng)
        other = _normal(total - information * drawn, information, integrated, sigma, rng)
        clusters.whole[k] = drawn + other
        for i in range(edges[k], edges[k + 1]):
            response[i] = clusters.y[i] - drawn
    outcome = design.outcome
    outcome.sigma_shape = VARIANCE_PRIOR + (variance.df + len(clusters.drawn)) / 2
    outcome.sigma_rate = VARIANCE_PRIOR + dot(clusters.drawn, clusters.drawn) / (2 * rest)
    outcome.settled_columns = variance.mark + variance.point if design.settled else 0
    return variance.point != before


@inner
def _sum_residuals(
    clusters: SplitIntercepts,
    projector: Projector,
    design: Design,
    entries: np.ndarray,
    effects: np.ndarray,
) -> None:
    """Find each cluster's s and t, and the residuals' weighted sum of squares."""
    fixed, edges, squares = clusters.fixed, projector.edges, 0.0
    for i in range(len(fixed)):
        fixed[i] = 0.0
    add_fixed(entries, effects, design, projector.covariates, integer(0), fixed)
    for k in range(len(clusters.totals)):
        total = information = 0.0
        for i in range(np.uint64(edges[k]), np.uint64(edges[k + 1])):
            residual, precision = clusters.y[i] - fixed[i], projector.precision[i]
            total += precision * residual
            squares += precision * residual * residual
            information += precision
        clusters.totals[k], clusters.information[k] = total, information
    clusters.variance.squares = squares


@inner
def _draw_variances(
    clusters: SplitIntercepts, draw: np.record, effects: np.ndarray, rng: np.random.Generator
) -> None:
    """Draw λ given neither σ nor u, and then σ.

    With s the sum of a cluster's precisions, and t that of its weighted residuals, the cluster adds
    −½ log(1 + λs) to the log density of λ, and takes λt² / (1 + λs) from the sum of squares. Given
    σ, λ could hardly move where most clusters have one row, since the data then fix σ²(1 + λ).
    """
    variance, count = clusters.variance, len(clusters.drawn)
    squares = draw.squares * draw.sigma * draw.sigma
    for k in range(len(effects)):
        squares += clusters.prior_precision[k] * effects[k] * effects[k]
    shape = VARIANCE_PRIOR + (variance.df + draw.columns + len(effects)) / 2
    width = 6 / math.sqrt(max(min(count, len(clusters.y) - count), 4))
    log_root = _slice_step((clusters, shape, squares), math.log(variance.ratio) / 2, width, rng)
    variance.ratio = math.exp(2 * log_root)
    rate = _rate(clusters, variance.ratio, squares)[0]
    variance.sigma = math.sqrt(rate / rng.standard_gamma(shape))


@inner
def _log_density(log_root: float, given: tuple[SplitIntercepts, float, float]) -> float:
    """The log density of log √λ, given the shape of σ² and the coefficients' squares."""
    (clusters, shape, squares), ratio = given, math.exp(2 * log_root)
    rate, log_determinant = _rate(clusters, ratio, squares)
    return log_root + _log_prior(ratio) - shape * math.log(rate) - log_determinant / 2


_slice_step = slice_sampler(_log_density)


@inner
def _rate(clusters: SplitIntercepts, ratio: float, squares: float) -> tuple[float, float]:
    """The rate of σ² at this λ, and Σ log(1 + λs), which takes a log only now and then."""
    explained, logs, product = 0.0, 0.0, 1.0
    for k, information in enumerate(clusters.information):
        factor = 1 + ratio * information
        if factor > _LARGEST:
            return 1.0, math.inf
        explained += clusters.totals[k] * clusters.totals[k] / factor
        product *= factor
        if product > 1e200:
            logs, product = logs + math.log(product), 1.0
    left = max(clusters.variance.squares - ratio * explained, 0.0)
    return VARIANCE_PRIOR + (left + squares) / 2, logs + math.log(product)


@inner
def _normal(
    total: float, information: float, prior: float, sigma: float, rng: np.random.Generator
) -> float:
    """Draw an intercept of prior variance `prior` × σ², given its weighted sum of residuals."""
    variance = prior / (1 + prior * information)
    return variance * total + sigma * math.sqrt(variance) * rng.standard_normal()
