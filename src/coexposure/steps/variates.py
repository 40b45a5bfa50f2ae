"""Draws from the distributions that numpy lacks."""

import math
from collections.abc import Callable

import numpy as np

from coexposure.runtime.compiled import inner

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
