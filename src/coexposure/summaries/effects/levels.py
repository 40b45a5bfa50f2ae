"""The levels of the modifiers, at which effects are reported."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from coexposure.errors import InputError
from coexposure.study.sample import Sample
from coexposure.study.values import encoded
from coexposure.study.weighted import quantiles
from coexposure.summaries.arguments import modifier_index
from coexposure.tables.names import suggestion

QUARTILES = (0.25, 0.5, 0.75)
NO_MODIFIERS = "This study has no modifiers. Name them in modifiers (--modifiers), and fit again."


class Level(NamedTuple):
    """One modifier held at one value."""

    modifier: int
    value: float  # as in `sample.m`
    shown: str | float  # the category, or the value in the user's units
    columns: np.ndarray  # the modifier's own columns of `sample.c`


class View(NamedTuple):
    """The effects `at` a modifier's level, or else on average, less those at the level `versus`."""

    at: Level | None = None
    versus: Level | None = None


def views_of(sample: Sample, modifier: Any, at: Sequence[float] | None = None) -> list[View]:
    """The average, each modifier's levels, and each level's difference from the first."""
    average, modifiers = chosen_modifiers(sample, modifier)
    views = [View()] * average
    for k in modifiers:
        levels = levels_of(sample, k, at)
        views += [*map(View, levels), *(View(other, levels[0]) for other in levels[1:])]
    return views


def by_view(
    sample: Sample, labels: pd.DataFrame, views: Sequence[View], tables: Sequence[pd.DataFrame]
) -> pd.DataFrame:
    """Each view's table beside the `labels` of its rows, and with modifiers the view's own."""
    found = pd.concat(tables, ignore_index=True)
    if not sample.modifiers:
        return labels.join(found)
    names = [
        (at and sample.modifiers[at.modifier].variable.name, at and at.shown, vs and vs.shown)
        for at, vs in views
    ]
    which = pd.DataFrame(names, columns=["modifier", "modifier_level", "versus"], dtype=object)
    return which.merge(labels, how="cross")[[*labels, *which]].join(found)


def chosen_modifiers(sample: Sample, modifier: Any) -> tuple[bool, list[int]]:
    """Whether the keyword `modifier` asks for the average, and for which modifiers' levels."""
    if modifier is None or isinstance(modifier, bool | np.bool_):
        return True, list(range(len(sample.modifiers))) if modifier is None or modifier else []
    if not isinstance(modifier, str):
        raise InputError(
            f"modifier takes one modifier's name, or False for the average alone, not {modifier!r}."
        )
    if not sample.modifiers:
        raise InputError(NO_MODIFIERS)
    if (k := modifier_index(sample, modifier)) is None:
        names = [other.variable.name for other in sample.modifiers]
        raise InputError(
            f"{modifier} is not a modifier of this study. "
            f"{suggestion(modifier, names, 'modifiers')}"
        )
    return False, [k]


def levels_of(sample: Sample, k: int, at: Sequence[float] | None = None) -> list[Level]:
    """Each category, or both values if there are two, or else the quantiles `at`.

    By default those are the quartiles, or the extremes where the quartiles are all one value.
    """
    modifier, column = sample.modifiers[k], sample.points[:, len(sample.exposures) + k]
    shown: Sequence[str | float] = modifier.levels
    if modifier.levels:
        values = np.arange(len(modifier.levels), dtype=float)
    else:
        ends = np.array([column.min(), column.max()])
        values = np.unique(quantiles(column, at or QUARTILES, sample.weights))
        if np.isin(column, ends).all() or (len(values) == 1 and at is None):
            values = ends
        # Undoing a log must give back the user's 3, not 3.0000000000000004.
        shown = [float(f"{value:.13g}") for value in modifier.variable.to_user(values)]
    columns = encoded(sample, modifier.variable.name, values)
    return [Level(k, *level) for level in zip(values.tolist(), shown, columns, strict=True)]
