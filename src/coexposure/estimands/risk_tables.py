"""The compiled loops of risks: filling each draw's table, reading it, and competing events."""

import math
from typing import NamedTuple

import numpy as np

from coexposure.families.row_math import FUNCTIONS, exp
from coexposure.runtime.compiled import allow_in_loops, inner, kernel, vectorised

# The grids of a and of t: their steps, and their points on each side of zero.
A_STEP, A_SIDE = 0.125, 128
T_STEP, T_SIDE = 0.25, 32
# Under this hazard, rounding would show in the chance of an event.
_LEAST_HAZARD = 1e-7

for _function in FUNCTIONS:
    allow_in_loops(_function)


class RiskTables(NamedTuple):
    """All that an average risk needs, in the notation of `risks`."""

    probits: np.ndarray  # (draws, cells, grid of t)
    shares: np.ndarray  # (cells,)
    means: np.ndarray  # (cells, columns): of h
    covariances: np.ndarray  # (cells, columns, columns): of h
    with_a: np.ndarray  # (draws, cells, columns): the covariance of h with a
    merged: np.ndarray  # (draws, cells): the variance of a that merging rows hid from the table
    bends: float  # 1 if the table's own curvature counts, as under any link but the probit


@kernel
def spread(a: np.ndarray, weights: np.ndarray, masses: np.ndarray) -> None:
    """Share each row's weight among three grid points, keeping its mean and adding a variance
    that is the same wherever it lies."""
    for draw in range(a.shape[0]):
        for row in range(a.shape[1]):
            place = min(max(a[draw, row] / A_STEP, -A_SIDE), A_SIDE) + A_SIDE + 1
            k = int(place + 0.5)
            off = place - k
            masses[draw, k - 1] += weights[row] * 0.5 * (0.5 - off) ** 2
            masses[draw, k] += weights[row] * (0.75 - off**2)
            masses[draw, k + 1] += weights[row] * 0.5 * (0.5 + off) ** 2


@kernel
def average(tables: RiskTables, g: np.ndarray, out: np.ndarray) -> None:
    """Write the risks (draws, points) for g (draws, points, 1 + columns)."""
    probits, shares, means, covariances, with_a, merged, bends = tables
    for draw in range(g.shape[0]):
        for point in range(g.shape[1]):
            if point and _repeats(g, draw, point):
                out[draw, point] = out[draw, point - 1]
                continue
            total = 0.0
            for cell in range(len(shares)):
                t, v = g[draw, point, 0], merged[draw, cell]
                for u in range(means.shape[1]):
                    slope = g[draw, point, 1 + u]
                    if slope != 0:
                        t += slope * means[cell, u]
                        v += 2 * slope * with_a[draw, cell, u]
                        for w in range(means.shape[1]):
                            v += slope * covariances[cell, u, w] * g[draw, point, 1 + w]
                z, rise, bend = _look_up(probits, draw, cell, t)
                z += bends * bend * v / 2
                total += shares[cell] * math.erfc(-z / math.sqrt(2 * max(1 + v * rise**2, 0.1)))
            out[draw, point] = total / 2


@inner
def _repeats(g: np.ndarray, draw: int, point: int) -> bool:
    """Whether g is as at the point before, as it is where a draw lacks the exposure that moves."""
    same = True
    for u in range(g.shape[2]):
        same &= g[draw, point, u] == g[draw, point - 1, u]
    return same


@inner
def _look_up(probits: np.ndarray, draw: int, cell: int, t: float) -> tuple[float, float, float]:
    """The cubic through four grid points, or beyond the grid a line, with two derivatives."""
    place = t / T_STEP + T_SIDE
    within = min(max(place, 1.0), 2 * T_SIDE - 1.0)
    k = min(int(within), 2 * T_SIDE - 2)
    s = within - k
    before, z = probits[draw, cell, k - 1], probits[draw, cell, k]
    after, last = probits[draw, cell, k + 1], probits[draw, cell, k + 2]
    square = (before + after) / 2 - z
    cube = (last - before) / 6 + (z - after) / 2
    line = after - z - square - cube
    slope = line + s * (2 * square + 3 * s * cube)
    value = z + s * (line + s * (square + s * cube)) + (place - within) * slope
    return value, slope / T_STEP, (2 * square + 6 * s * cube) / T_STEP**2


@kernel
def add_incidences(
    own: np.ndarray,
    other: np.ndarray,
    increments: np.ndarray,
    weight: float,
    work: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add so much of the cumulative incidences (draws, rows), for the η of the event and of the
    other causes, and their baselines' `increments` (draws, 2, periods). `work` is (3, rows)."""
    hazards, rivals, free = work[0], work[1], work[2]
    for draw in range(own.shape[0]):
        _exponentials(own[draw], hazards)
        _exponentials(other[draw], rivals)
        for row in range(len(free)):
            free[row] = weight
        for k in range(increments.shape[2]):
            first, second = increments[draw, 0, k], increments[draw, 1, k]
            _add_period(hazards, first, rivals, second, free, out[draw])


@vectorised
def _exponentials(eta: np.ndarray, out: np.ndarray) -> None:
    for row in range(len(eta)):
        out[row] = exp(min(eta[row], 300.0))


@vectorised
def _add_period(
    hazards: np.ndarray,
    first: float,
    rivals: np.ndarray,
    second: float,
    free: np.ndarray,
    out: np.ndarray,
) -> None:
    """Of those still `free`, the event takes its share of all who leave in the period."""
    for row in range(len(out)):
        own = hazards[row] * first
        both = max(own + rivals[row] * second, _LEAST_HAZARD)
        leaving = free[row] * (1 - exp(-both))
        out[row] += leaving * own / both
        free[row] -= leaving
