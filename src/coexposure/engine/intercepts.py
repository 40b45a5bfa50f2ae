"""Random intercepts u, and their standard deviation τ, where the likelihood is not normal.

With F = f + Cb, the surrogate gives each intercept a normal conditional law, of mean m(F, τ) and
deviation s(τ). That proposes new intercepts. It also carries them along when τ moves, as
(u − m) / s stays fixed, so that τ moves about as freely as if they were integrated out (a partly
non-centred move). While the surrogate moves the coefficients, the intercepts are tied to F.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from coexposure.engine.design import Design
from coexposure.engine.gram import dot
from coexposure.families.row_math import FUNCTIONS, log, softplus
from coexposure.model.terms import Random
from coexposure.runtime.compiled import allow_in_loops, inner, unit, vectorised
from coexposure.runtime.pointers import call_likelihood

# A logistic density of this scale is close to the standard normal, with heavier tails.
_LOGISTIC = 0.6
_NUDGE = 1e-5

SPREAD = np.dtype(
    [
        ("sd", "f8"),  # τ
        ("prior_scale", "f8"),  # of its half-Student prior, on 3 degrees of freedom
        ("integrated", "f8"),  # the variance that the surrogate integrates out
        ("step", "f8"),  # of the walk of τ ...
        ("direction", "f8"),  # ... and whether that leads up, 1, or down, −1
        # As τ rises along the posterior's ridge, dF / dτ = stretch × F + lift.
        ("stretch", "f8"),
        ("lift", "f8"),
        ("counts", "i8", 2),  # of new intercepts: accepted, tried
    ]
)

for _function in FUNCTIONS:
    allow_in_loops(_function)


class Rows(NamedTuple):
    """The likelihood as that of independent rows.

    One that links its rows is the margin of a Poisson likelihood, over gamma variates of these
    `shapes`. Its call then takes those for parameters, and its parts are the expected events.
    """

    call: np.ndarray  # as `call_likelihood` takes it
    parts: np.ndarray  # (rows,): where the call leaves them
    shapes: np.ndarray
    gammas: np.ndarray
    events: np.ndarray  # (rows,), weighted; empty if the rows are independent


class Intercepts(NamedTuple):
    """One chain's random intercepts, and what the surrogate knows of them."""

    spread: np.record
    present: np.ndarray  # (clusters,): u
    proposed: np.ndarray
    drifts: np.ndarray  # of the family's free parameters with τ, along the ridge
    rows: Rows
    codes: np.ndarray  # (rows,), unsigned
    offset: np.ndarray
    centre: np.ndarray  # the F of the parabolas ...
    weighted_centre: np.ndarray  # ... W times that ...
    curvature: np.ndarray  # ... and their curvatures
    information: np.ndarray  # (clusters,): Σ curvature
    slopes: np.ndarray  # Σ of the parabolas' slopes, where F + u = 0
    centres: np.ndarray  # Σ curvature × centre
    sums: np.ndarray  # Σ curvature × F
    anchors: np.ndarray  # The tie is u = anchor − share × Σ curvature × F.
    shares: np.ndarray
    work: np.ndarray  # (2, clusters)


def if_any(function: Callable[..., Any]) -> Callable[..., Any]:
    """Let a function of the intercepts take None instead, and return 0. It is then not compiled."""

    def optional(given: Intercepts | None, *arguments: Any) -> Any:
        return 0.0 if given is None else function(given, *arguments)

    return inner(optional)


@if_any
@inner
def write_sd(clusters: Intercepts, parameters: np.ndarray) -> None:
    """Write τ down, as the last of a draw's parameters."""
    parameters[-1] = clusters.spread.sd


@if_any
@inner
def untie(clusters: Intercepts) -> None:
    """Hold the intercepts where they are, whatever F is."""
    for k in range(len(clusters.present)):
        clusters.anchors[k], clusters.shares[k] = clusters.present[k], 0.0


@if_any
@vectorised
def follow(clusters: Intercepts, eta: np.ndarray) -> float:
    """Propose the intercepts that are tied to the F in η, and add them to it.

    Returns the log ratio of their prior density to that of the present ones.
    """
    new, old, squares = clusters.proposed, clusters.present, 0.0
    _sum_by_cluster(clusters, eta, new)
    for k in range(len(new)):
        new[k] = clusters.anchors[k] - clusters.shares[k] * new[k]
        squares += old[k] * old[k] - new[k] * new[k]
    _add_by_cluster(clusters, eta, new)
    return squares / (2 * clusters.spread.sd**2)


@if_any
@inner
def keep(clusters: Intercepts) -> None:
    """Accept the proposed intercepts."""
    for k in range(len(clusters.present)):
        clusters.present[k] = clusters.proposed[k]


@unit
def renew(
    clusters: Intercepts, eta: np.ndarray, moved: np.ndarray, free: np.ndarray, rng: Random
) -> float:
    """Propose each intercept afresh, from a logistic density about m, and update η and `sums`.

    `moved` is scratch space. Returns the change in the log likelihood of independent rows.
    """
    u, changes, ratios, gains = (
        clusters.present,
        clusters.proposed,
        clusters.work[0],
        clusters.work[1],
    )
    precision, total = clusters.spread.sd**-2, 0.0
    _sum_by_cluster(clusters, eta, clusters.sums)
    for k in range(len(u)):
        clusters.sums[k] -= clusters.information[k] * u[k]
        changes[k], gains[k] = max(rng.random(), 2.0**-53), 0.0
    _propose(clusters, precision, changes, ratios)
    _sum_gains(clusters, eta, moved, free, rng)
    for k in range(len(u)):
        if ratios[k] + gains[k] > -rng.standard_exponential():
            u[k] += changes[k]
            total += gains[k]
            clusters.spread.counts[0] += 1
        else:
            changes[k] = 0.0
    clusters.spread.counts[1] += len(u)
    _add_by_cluster(clusters, eta, changes)
    return total


@vectorised
def _propose(
    clusters: Intercepts, precision: float, changes: np.ndarray, ratios: np.ndarray
) -> None:
    """Turn uniform numbers into changes of u, with the log ratios of the priors and proposals."""
    for k in range(len(changes)):
        variance, old, p = (
            1 / (precision + clusters.information[k]),
            clusters.present[k],
            changes[k],
        )
        mean, scale = (
            variance * (clusters.slopes[k] - clusters.sums[k]),
            _LOGISTIC * math.sqrt(variance),
        )
        before, low, high = (old - mean) / scale, log(p), log(1 - p)
        new = mean + scale * (low - high)
        densities = before - 2 * softplus(before) - low - high
        changes[k], ratios[k] = new - old, (old * old - new * new) * precision / 2 + densities


@inner
def _sum_gains(
    clusters: Intercepts, eta: np.ndarray, moved: np.ndarray, free: np.ndarray, rng: Random
) -> None:
    """Find what each cluster's change would add to the log likelihood of its rows."""
    rows, changes, gains = clusters.rows, clusters.proposed, clusters.work[1]
    if len(rows.events):
        for k in range(len(rows.shapes)):
            rows.gammas[k] = rng.standard_gamma(rows.shapes[k])
        call_likelihood(rows.call, eta, rows.gammas)
        for i, k in enumerate(clusters.codes):
            gains[k] -= rows.parts[i]
        for k in range(len(gains)):
            gains[k] *= math.expm1(changes[k])
        for i, k in enumerate(clusters.codes):
            gains[k] += rows.events[i] * changes[k]
        return
    call_likelihood(rows.call, eta, free)
    for i, k in enumerate(clusters.codes):
        gains[k] -= rows.parts[i]
        moved[i] = eta[i] + changes[k]
    call_likelihood(rows.call, moved, free)
    for i, k in enumerate(clusters.codes):
        gains[k] += rows.parts[i]


@vectorised
def carry(
    clusters: Intercepts, sd: float, scale: float, shift: float, eta: np.ndarray, moved: np.ndarray
) -> float:
    """Propose the intercepts, and write the η, of this τ and of scale × F + shift.

    Returns the log ratio of the priors of τ and u, with the Jacobian Π s(new) / s(old).
    """
    before, after, shifts = clusters.spread.sd**2, sd * sd, clusters.work[0]
    ratio = 2 * _prior_ratio(clusters.spread, after)
    for k in range(len(shifts)):
        information, old = clusters.information[k], clusters.present[k]
        was, now = 1 / (1 + before * information), 1 / (1 + after * information)
        total = clusters.slopes[k] - scale * clusters.sums[k] - shift * information
        deviation = old - before * was * (clusters.slopes[k] - clusters.sums[k])
        new = after * now * total + deviation * math.sqrt(after * now / (before * was))
        ratio += old * old / before - new * new / after + log(now / was)
        clusters.proposed[k], shifts[k] = new, shift + new - scale * old
    for i, k in enumerate(clusters.codes):
        moved[i] = scale * eta[i] + (1 - scale) * clusters.offset[i] + shifts[k]
    return ratio / 2


@inner
def keep_carried(clusters: Intercepts, sd: float, scale: float, shift: float) -> None:
    """Accept what `carry` proposed."""
    keep(clusters)
    clusters.spread.sd = sd
    for k in range(len(clusters.sums)):
        clusters.sums[k] = scale * clusters.sums[k] + shift * clusters.information[k]


@inner
def draw_sd(clusters: Intercepts, rng: Random) -> None:
    """Propose τ given u as if its prior were 1 / τ, so that the ratio is that of τ × its prior."""
    before, squares = clusters.spread.sd**2, dot(clusters.present, clusters.present)
    after = squares / (2 * rng.standard_gamma(len(clusters.present) / 2))
    ratio = _prior_ratio(clusters.spread, after) + math.log(after / before) / 2
    if ratio > -rng.standard_exponential():
        clusters.spread.sd = math.sqrt(after)


@inner
def tie(clusters: Intercepts) -> None:
    """Let the intercepts follow F as their conditional mean under the surrogate does.

    The tie is never that of a larger variance than the present one. It would move them further
    than their prior allows, and its slope would send a search for the start out of bounds.
    """
    variance = min(clusters.spread.sd**2, clusters.spread.integrated)
    for k in range(len(clusters.present)):
        clusters.shares[k] = share = variance / (1 + variance * clusters.information[k])
        clusters.anchors[k] = clusters.present[k] + share * clusters.sums[k]


@unit
def respond(
    clusters: Intercepts,
    design: Design,
    covariates: np.ndarray,
    held: int,
    eta: np.ndarray,
    free: np.ndarray,
) -> None:
    """Give the surrogate the slope that the tied posterior has at its centre.

    That depends on the anchors and not on the present F. The `held` columns, of the baseline, are
    at their maximum already. `eta` is scratch space.
    """
    u, pulls, slope = clusters.work[0], clusters.work[1], design.response
    for k in range(len(u)):
        u[k] = clusters.anchors[k] - clusters.shares[k] * clusters.centres[k]
        pulls[k] = -u[k] / clusters.spread.sd**2
    for i, k in enumerate(clusters.codes):
        eta[i] = clusters.offset[i] + clusters.centre[i] + u[k]
    _write_scores(clusters.rows, eta, free, slope)
    for i, k in enumerate(clusters.codes):
        pulls[k] += slope[i]
    for i, k in enumerate(clusters.codes):
        slope[i] += (
            clusters.weighted_centre[i] - clusters.curvature[i] * clusters.shares[k] * pulls[k]
        )
    for j in range(len(covariates)):
        design.fitted[j] = 0.0
    for k in range(len(covariates)):
        crossed = dot(covariates[k], clusters.weighted_centre if k < held else slope)
        for j in range(len(covariates)):
            design.fitted[j] += design.inverse[j, k] * crossed
    design.outcome.response += 1


@inner
def _write_scores(rows: Rows, eta: np.ndarray, free: np.ndarray, out: np.ndarray) -> None:
    """Each row's weighted score, closely enough for a surrogate. This spoils η."""
    if len(rows.events):
        call_likelihood(rows.call, eta, rows.shapes)
        for i in range(len(out)):
            out[i] = rows.events[i] - rows.parts[i]
        return
    call_likelihood(rows.call, eta, free)
    for i in range(len(out)):
        out[i] = rows.parts[i]
        eta[i] += _NUDGE
    call_likelihood(rows.call, eta, free)
    for i in range(len(out)):
        out[i] = (rows.parts[i] - out[i]) * (1 / _NUDGE)


@inner
def _sum_by_cluster(clusters: Intercepts, eta: np.ndarray, out: np.ndarray) -> None:
    """Write each cluster's Σ curvature × (η − offset)."""
    for k in range(len(out)):
        out[k] = 0.0
    for i, k in enumerate(clusters.codes):
        out[k] += clusters.curvature[i] * (eta[i] - clusters.offset[i])


@inner
def _add_by_cluster(clusters: Intercepts, eta: np.ndarray, values: np.ndarray) -> None:
    for i, k in enumerate(clusters.codes):
        eta[i] += values[k]


@inner
def _prior_ratio(spread: np.record, variance: float) -> float:
    """The log ratio of the prior density of τ at this τ² to that at the present one."""
    base = 3 * spread.prior_scale**2
    return 2 * math.log((base + spread.sd**2) / (base + variance))
