"""Warnings about the choice of NHANES's weights, and about how those of its cycles are pooled."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from coexposure.errors import InputError
from coexposure.study.preparation.recipe import Recipe
from coexposure.tables.columns import Column
from coexposure.tables.names import find_name
from coexposure.tables.notation import Array, Mask
from coexposure.tables.table import Table
from coexposure.words import listed

# The sample that a weight is for, and its period, which the dietary ones may leave out.
_WEIGHT = re.compile(
    r"(WT(?:INT|MEC|PH|FOL|TST|DRD1|DR2D|DR|S\w+?))(\d+YR?|PRP?|PP|(?<=DRD1)|(?<=DR2D))"
)
_WHOLE_SAMPLES, _FOUR_YEARS = ("WTMEC", "WTINT"), {"4YR", "4Y"}
_PERIODS = {"", "2YR", "2Y", "PRP", "PR", "PP", *_FOUR_YEARS}
# Codes of SDDSRVYR: 1999-2000, 2001-2002, 2017-2018 and 2017-March 2020.
_FIRST, _SECOND, _WITHIN_LONG, _LONG = 1, 2, 10, 66
# The population changes by far less than this between cycles.
_TOLERANCE = 1.25
# The share of a column's rows that a subsample must hold. Some who were measured have a weight of
# zero, as those do who had not fasted. But most of the examined gave blood, and recalled a diet.
_WITHIN_SMALL, _WITHIN_LARGE = 0.85, 0.98


class _Weight(NamedTuple):
    """One of NHANES's columns of weights."""

    name: str
    sample: str
    period: str
    values: Array


def nhanes_design_warnings(
    table: Table, weight: str | None, recipe: Recipe, columns: Mapping[str, Column], chosen: Mask
) -> list[str]:
    """The `recipe` may have derived the weight. The `chosen` rows meet the conditions."""
    cycles, warnings = np.full(table.rows, np.nan), []
    with suppress(InputError):
        if name := find_name("SDDSRVYR", table.names):
            cycles = table.numbers(name, "the cycle").values
    measured = chosen & ~np.any([column.gaps for column in columns.values()], axis=0)
    if {_WITHIN_LONG, _LONG} <= set(np.unique(cycles[measured])):
        warnings.append(
            "NHANES 2017-March 2020 holds the people of 2017-2018 again, under other numbers, so "
            "they count twice. Leave out the files of 2017-2018, or give --where 'SDDSRVYR!=10'."
        )
    origins = recipe.origins(weight) if weight else set()
    periods = {found[2] for name in origins if (found := _WEIGHT.fullmatch(name.upper()))}
    if weight and periods:  # Otherwise the user has made it elsewhere, or this is another survey.
        warnings += _of_another_sample(table, weight, origins, columns, cycles, chosen)
        warnings += _pooled(table, weight, periods, cycles, chosen)
    return warnings


def _of_another_sample(
    table: Table,
    weight: str,
    origins: set[str],
    columns: Mapping[str, Column],
    cycles: Array,
    chosen: Mask,
) -> Iterator[str]:
    """Each cycle is judged alone, since a laboratory's subsample and its weight change."""
    given, weights = table.numbers(weight, "a column of weights").values, list(_weights(table))
    measured = {name: ~column.gaps for name, column in columns.items()}
    groups = {
        cycle: rows
        for cycle, rows in _by_cycle(table, cycles).items()
        if all(own[rows & chosen].any() for own in measured.values())
    }
    needed: dict[float, _Weight] = {}
    members: dict[str, None] = {}
    is_wrong = False
    for cycle, rows in groups.items():
        sizes = {one.name: int(np.sum(one.values[rows] > 0)) for one in weights}
        present = [one for one in weights if sizes[one.name]]
        held = {one.name: _members(one, measured, rows) for one in present}
        if fitting := [one for one in present if held[one.name]]:
            least = min(sizes[one.name] for one in fitting)
            fitting = [one for one in fitting if sizes[one.name] <= _TOLERANCE * least]
            used = _used(given, [one for one in present if one.name in origins], rows)
            is_wrong |= used.isdisjoint(one.name for one in fitting)
        else:
            fitting = [one for whole in _WHOLE_SAMPLES for one in present if one.sample == whole]
            is_wrong |= bool(fitting) and not np.any(given[rows] > 0)
        if fitting:
            four = {_FIRST, _SECOND} <= groups.keys()
            needed[cycle] = min(fitting, key=lambda one: (one.period in _FOUR_YEARS) != four)
            members |= dict.fromkeys(held[needed[cycle].name])
    if not (is_wrong and members):
        return
    names = dict.fromkeys(one.name for one in needed.values())
    subsamples = dict.fromkeys(o.name for o in needed.values() if o.sample not in _WHOLE_SAMPLES)
    where, remedy = "", "give that one as weights (--weights)"
    if len(names) > 1:
        where = ", depending on the cycle"
        derived = f"--derive 'weight={_each_its_own(needed)}'"
        remedy = f"give each cycle its own, as in {derived} --weights weight"
    yield (
        f"{listed(members, most=6)} {'was' if len(members) == 1 else 'were'} measured in the "
        f"subsample whose weight is {listed(subsamples, 'or')}{where}, but the weights are "
        f"{weight}. NHANES asks for the weight of the smallest sample that an analysis uses: check "
        f"the codebook, and {remedy}."
    )


def _weights(table: Table) -> Iterator[_Weight]:
    for name in table.names:
        if parts := _WEIGHT.fullmatch(name.upper()):
            with suppress(InputError):
                yield _Weight(name, parts[1], parts[2], table.numbers(name, "a weight").values)


def _by_cycle(table: Table, cycles: Array) -> dict[float, Mask]:
    """The rows of each cycle. Without SDDSRVYR, stacked files stand for them, numbered below 0."""
    if np.isnan(cycles).all():
        sizes = [part.rows for part in table.parts] or [table.rows]
        cycles = np.repeat(-1.0 - np.arange(len(sizes)), sizes)
    return {cycle: cycles == cycle for cycle in np.unique(cycles[~np.isnan(cycles)]).tolist()}


def _members(weight: _Weight, measured: Mapping[str, Mask], rows: Mask) -> list[str]:
    """A column belongs to a subsample if it was measured in hardly any row outside it."""
    if weight.sample in _WHOLE_SAMPLES:
        return []
    least = _WITHIN_SMALL if weight.sample.startswith("WTS") else _WITHIN_LARGE
    return [
        name for name, own in measured.items() if np.mean(weight.values[own & rows] > 0) >= least
    ]


def _used(given: Array, origins: list[_Weight], rows: Mask) -> set[str]:
    """The columns that a derived weight follows in these rows, among those it comes from."""
    if not (rows := rows & (given > 0)).any():
        return set()
    ratios = {one.name: one.values[rows] / given[rows] for one in origins}
    followed = {name for name, own in ratios.items() if own[0] > 0 and np.allclose(own / own[0], 1)}
    return followed or set(ratios)


def _each_its_own(needed: Mapping[float, _Weight]) -> str:
    """An expression that gives each cycle its weight, in proportion to its years."""
    if min(needed) < 0:
        last, *others = sorted(needed.values(), key=lambda one: one.sample not in _WHOLE_SAMPLES)
        expression = last.name
        for name in dict.fromkeys(one.name for one in others if one.name != last.name):
            expression = f"ifelse(is_missing({name}), {expression}, {name})"
        return expression
    terms = {}
    for cycle, one in needed.items():
        factor = "1.6*" if cycle == _LONG else "2*" if one.period in _FOUR_YEARS else ""
        terms[cycle] = factor + one.name
    expression = commonest = max(terms.values(), key=list(terms.values()).count)
    for cycle, term in reversed(terms.items()):
        if term != commonest:
            expression = f"ifelse(SDDSRVYR=={cycle:g}, {term}, {expression})"
    return expression


def _pooled(
    table: Table, weight: str, periods: set[str], cycles: Array, chosen: Mask
) -> Iterator[str]:
    """Warnings about pooled weights of two periods. Those of one need only a common factor."""
    present = set(np.unique(cycles[chosen & ~np.isnan(cycles)]).tolist())
    if len(present) < 2 or not periods <= _PERIODS:
        return
    weights = table.numbers(weight, "a column of weights").values
    ordinary = present - {_FIRST, _SECOND, _LONG}

    def out_of_proportion(codes: list[int], years: float) -> bool:
        """Each cycle's weights add up to the population, so their sums should follow the years."""
        own, others = (np.nansum(weights[np.isin(cycles, k)]) for k in (codes, list(ordinary)))
        expected = others * years / 2 / max(len(ordinary), 1)
        return bool(ordinary) and not expected / _TOLERANCE < own < expected * _TOLERANCE

    four_year = bool(periods & _FOUR_YEARS)
    if _FIRST in present and (
        not four_year or (_SECOND in present and out_of_proportion([_FIRST, _SECOND], 4))
    ):
        yield (
            f"The rows pool NHANES 1999-2000 with other cycles, and {weight} does not allow for "
            "that. 1999-2002 needs its four-year weights, doubled beside two-year ones, as in "
            "--derive 'weight=ifelse(SDDSRVYR<=2, 2*WTMEC4YR, WTMEC2YR)'."
        )
    if _LONG in present and _WITHIN_LONG not in present and out_of_proportion([_LONG], 3.2):
        yield (
            f"The rows pool NHANES 2017-March 2020 with other cycles, and {weight} does not allow "
            "for its 3.2 years. Weight each cycle by its years, as in --derive "
            "'weight=ifelse(SDDSRVYR==66, 3.2*WTMECPRP, 2*WTMEC2YR)'."
        )
