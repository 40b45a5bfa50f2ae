"""Draws from the distributions that numpy lacks."""

import math
from collections.abc import Callable
from typing import Any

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


def slice_sampler(log_density: Callable[[float, Any], float]) -> Any:
    """Compile a step of slice sampling, by stepping out and shrinking (Neal 2003), for a compiled
    density of a value and of what is `given`."""

    @inner
    def step(given: Any, start: float, width: float, rng: np.random.Generator) -> float:
        level = log_density(start, given) - rng.standard_exponential()
        low = start - width * rng.random()
        high = low + width
        down = int(_MOST_STEPS_OUT * rng.random())
        up = _MOST_STEPS_OUT - 1 - down
        while down and log_density(low, given) > level:
            low, down = low - width, down - 1
        while up and log_density(high, given) > level:
            high, up = high + width, up - 1
        while high - low > 1e-12 * width:
            value = low + (high - low) * rng.random()
            if log_density(value, given) > level:
                return value
            low, high = (value, high) if value < start else (low, value)
        return start

    return step
