"""Draws from the distributions that numpy lacks."""

import math
from collections.abc import Callable

import numpy as np

from coexposure.runtime.compiled import inner, kernel

_MOST_STEPS_OUT = 16


@inner
def normal_above(bound: float, rng: np.random.Generator) -> float:
    """A standard normal above a bound: by rejection, in the tail from an exponential."""
    if not bound >= 0:
        value = rng.standard_normal()
        while value <= bound:
            value = rng.standard_normal()
        return value
    rate = (bound + math.sqrt(bound * bound + 4)) / 2
    while True:
        value = bound + rng.standard_exponential() / rate
        if not 2 * rng.standard_exponential() < (value - rate) ** 2:
            return value


@inner
def polya_gamma(shape: float, tilt: float, rng: np.random.Generator) -> float:
    """PG(h, z), which is Σ gₖ / dₖ with gₖ ~ Gamma(h) and dₖ = 2π²(k − ½)² + z²/2.

    The first terms are drawn, and the rest as one gamma variable with their mean and variance. So
    the sum's mean and variance are exact, and its third cumulant is within 0.1% at any tilt that
    a count can have. The cost does not grow with h, as that of rejection samplers does.
    """
    z = min(max(abs(tilt), 1e-3), 500.0)
    ratio = math.tanh(z / 2)
    mean, variance = ratio / (2 * z), (2 * ratio - z * (1 - ratio * ratio)) / (4 * z**3)
    total = 0.0
    for k in range(3 + int(z / 4)):
        weight = 1 / (2 * (math.pi * (k + 0.5)) ** 2 + z * z / 2)
        total += weight * rng.standard_gamma(shape)
        mean -= weight
        variance -= weight * weight
    return total + variance / mean * rng.standard_gamma(shape * mean * mean / variance)


@kernel
def draw_signed_normals(
    y: np.ndarray, eta: np.ndarray, out: np.ndarray, rng: np.random.Generator
) -> None:
    """Unit normals about η, above zero where y is 1 and below where it is 0."""
    for i in range(len(y)):
        sign = 2 * y[i] - 1
        out[i] = eta[i] + sign * normal_above(-sign * eta[i], rng)


@kernel
def draw_polya_gammas(
    trials: np.ndarray, log_odds: np.ndarray, out: np.ndarray, rng: np.random.Generator
) -> None:
    for i in range(len(out)):
        # A row of tiny weight can draw a precision that underflows.
        out[i] = max(polya_gamma(trials[i], log_odds[i], rng), 1e-100)


def slice_step(
    log_density: Callable[[float], float], start: float, width: float, rng: np.random.Generator
) -> float:
    """One step of slice sampling, by stepping out and shrinking (Neal 2003)."""
    level = log_density(start) - rng.standard_exponential()
    low = start - width * rng.random()
    high = low + width
    down = int(_MOST_STEPS_OUT * rng.random())
    up = _MOST_STEPS_OUT - 1 - down
    while down and log_density(low) > level:
        low, down = low - width, down - 1
    while up and log_density(high) > level:
        high, up = high + width, up - 1
    while high - low > 1e-12 * width:
        value = low + (high - low) * rng.random()
        if log_density(value) > level:
            return value
        low, high = (value, high) if value < start else (low, value)
    return start
