"""Warnings about the choice of NHANES's weights, and about how those of its cycles are pooled."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from coexposure.errors import InputError
from coexposure.study.preparation.recipe import Recipe
from coexposure.tables.columns import Column
from coexposure.tables.names import find_name
from coexposure.tables.table import Table
from coexposure.words import listed

Mask = NDArray[np.bool_]

# The sample that a weight is for, and its period.
_WEIGHT = re.compile(r"(WT(?:INT|MEC|PH|DR\w+?|S\w+?))(\d+YR?|PRP|PP)")
# Codes of SDDSRVYR: 1999-2000, 2001-2002, 2017-2018 and 2017-March 2020.
_FIRST, _SECOND, _WITHIN_LONG, _LONG = 1, 2, 10, 66
# The population changes by far less than this between cycles.
_TOLERANCE = 1.25


def nhanes_design_warnings(
    table: Table, weight: str | None, recipe: Recipe, columns: Mapping[str, Column], chosen: Mask
) -> list[str]:
    """The `recipe` may have derived the weight. The `chosen` rows meet the conditions."""
    if weight is None:
        return []
    origins = recipe.origins(weight)
    parts = [found for name in origins if (found := _WEIGHT.fullmatch(name.upper()))]
    if not parts:  # The user has made it elsewhere, or this is another survey.
        return []
    warnings = list(_of_another_sample(table, weight, {one[1] for one in parts}, columns, chosen))
    if name := find_name("SDDSRVYR", table.names):
        with suppress(InputError):
            cycles = table.numbers(name, "the cycle").values
            warnings += _pooled(table, weight, {one[2] for one in parts}, cycles, chosen)
    return warnings


def _of_another_sample(
    table: Table, weight: str, used: set[str], columns: Mapping[str, Column], chosen: Mask
) -> Iterator[str]:
    """A column belongs to a subsample if it was measured in hardly any row outside it."""
    names: dict[str, list[str]] = {}
    inside: dict[str, Mask] = {}
    for name in table.names:
        if (parts := _WEIGHT.fullmatch(name.upper())) and parts[1].startswith("WTS"):
            with suppress(InputError):
                positive = table.numbers(name, "a column of weights").values > 0
                inside[parts[1]] = inside.get(parts[1], False) | positive
                names.setdefault(parts[1], []).append(name)
    measured = {name: chosen & ~column.gaps for name, column in columns.items()}
    # Some who were measured have a weight of zero, as those do who had not fasted.
    members = {
        stem: [n for n, own in measured.items() if own.any() and rows[own].mean() >= 0.85]
        for stem, rows in inside.items()
    }
    members = {stem: own for stem, own in members.items() if own}
    if members and not used & members.keys():
        stem = min(members, key=lambda one: int(inside[one].sum()))
        yield (
            f"{listed(members[stem], most=6)} {'was' if len(members[stem]) == 1 else 'were'} "
            f"measured in the subsample whose weight is {listed(names[stem], 'or')}, but the "
            f"weights are {weight}. NHANES asks for the weight of the smallest sample that an "
            "analysis uses: check the codebook, and give that one as weights (--weights)."
        )


def _pooled(
    table: Table, weight: str, periods: set[str], cycles: NDArray[np.float64], chosen: Mask
) -> Iterator[str]:
    """Two-year weights need only a common factor, which changes nothing. Two periods need more."""
    present = set(np.unique(cycles[chosen & ~np.isnan(cycles)]).tolist())
    if len(present) < 2 or not periods <= {"2YR", "4YR", "2Y", "4Y", "PRP", "PP"}:
        return
    weights = table.numbers(weight, "a column of weights").values
    ordinary = present - {_FIRST, _SECOND, _LONG}

    def out_of_proportion(codes: list[int], years: float) -> bool:
        """Each cycle's weights add up to the population, so their sums should follow the years."""
        own, others = (np.nansum(weights[np.isin(cycles, k)]) for k in (codes, list(ordinary)))
        expected = others * years / 2 / max(len(ordinary), 1)
        return bool(ordinary) and not expected / _TOLERANCE < own < expected * _TOLERANCE

    four_year = bool(periods & {"4YR", "4Y"})
    if _FIRST in present and (
        not four_year or (_SECOND in present and out_of_proportion([_FIRST, _SECOND], 4))
    ):
        yield (
            f"The rows pool NHANES 1999-2000 with other cycles, and {weight} does not allow for "
            "that. 1999-2002 needs its four-year weights, doubled beside two-year ones, as in "
            "--derive 'weight=ifelse(SDDSRVYR<=2, 2*WTMEC4YR, WTMEC2YR)'."
        )
    if {_WITHIN_LONG, _LONG} <= present:
        yield (
            "NHANES 2017-March 2020 holds the people of 2017-2018 again, under other numbers, so "
            "they count twice. Leave out the files of 2017-2018."
        )
    elif _LONG in present and out_of_proportion([_LONG], 3.2):
        yield (
            f"The rows pool NHANES 2017-March 2020 with other cycles, and {weight} does not allow "
            "for its 3.2 years. Weight each cycle by its years, as in --derive "
            "'weight=ifelse(SDDSRVYR==66, 3.2*WTMECPRP, 2*WTMEC2YR)'."
        )
