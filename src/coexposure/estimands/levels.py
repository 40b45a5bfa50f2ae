"""The levels of the modifiers, at which effects are reported."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from coexposure.study.sample import Sample
from coexposure.study.weighted import quantiles

QUARTILES = (0.25, 0.5, 0.75)


class Level(NamedTuple):
    """One modifier held at one value."""

    modifier: int
    value: float  # as in `sample.m`
    shown: str | float  # the category, or the value in the user's units


class View(NamedTuple):
    """The effects `at` a modifier's level, or else on average, less those at the level `versus`."""

    at: Level | None = None
    versus: Level | None = None


def levels_of(sample: Sample, k: int, at: Sequence[float] | None = None) -> list[Level]:
    """A modifier's levels: each category, or its only two values, or else the quantiles `at`.

    By default those are the quartiles, or the extremes where the quartiles are all one value.
    """
    modifier, column = sample.modifiers[k], sample.inputs.modifier(k)
    shown: Sequence[str | float] = modifier.levels
    if modifier.levels:
        values = np.arange(len(modifier.levels), dtype=float)
    else:
        ends = np.array([column.min(), column.max()])
        values = np.unique(quantiles(column, at or QUARTILES, sample.weights))
        if np.isin(column, ends).all() or (len(values) == 1 and at is None):
            values = ends
        shown = [modifier.variable.as_given(value) for value in values]
    return [Level(k, *level) for level in zip(values.tolist(), shown, strict=True)]


def modifier_named(sample: Sample, covariate: str | None) -> int | None:
    """The covariate's place among the modifiers, or None if it is not one."""
    names = [modifier.variable.name for modifier in sample.modifiers]
    return names.index(covariate) if covariate in names else None
