"""Merge a column that two files hold, if they agree to rounding."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from coexposure.errors import InputError
from coexposure.tables.columns import (
    Categories,
    Column,
    Numbers,
    as_categories,
    recode,
    spelling_key,
)
from coexposure.tables.identifiers import spelled_apart, spellings
from coexposure.tables.notation import Array, Mask
from coexposure.words import counted

# What single precision, as Stata stores numbers by default, leaves of a value.
_SINGLE = 2.0**-23
_MOST_DIGITS = 12


def merge_columns(
    name: str, first: Column, second: Column, sources: tuple[str, str], locate: Callable[[int], str]
) -> Column:
    """The first column, with its gaps filled from the second."""
    both, filled = ~first.gaps & ~second.gaps, first.gaps & ~second.gaps
    column: Column
    if isinstance(first, Numbers) and isinstance(second, Numbers):
        differ = np.zeros(len(both), dtype=bool)
        differ[both] = ~_agree(first.values[both], second.values[both])
        values = np.where(filled, second.values, first.values)
        column = Numbers(values, spelled=None if filled.any() else first.spelled)
        apart = spelled_apart(first) or spelled_apart(second)
        if filled.any() and apart and first.spelled and second.spelled:
            text = _merged_categories(spellings(first)[0], spellings(second)[0])[0]
            column = Numbers(values, spelled=lambda: text)
    else:
        column, differ = _merged_categories(as_categories(first), as_categories(second))
    if differ.any():
        at = int(np.argmax(differ))
        raise InputError(
            f"{name} is in both {sources[0]} and {sources[1]}, and they differ in "
            f"{counted(int(differ.sum()), 'row')} (first in {locate(at)}: {first.cell(at)} "
            f"against {second.cell(at)}). Rename or remove it in one of them."
        )
    notes = (*first.notes, *second.notes)
    if filled.any():
        gaps = counted(int(filled.sum()), "gap")
        notes += (f"{name} is taken from {sources[0]}, with {gaps} filled from {sources[1]}.",)
    stacked = (*first.disagreements, *second.disagreements)
    return replace(column, notes=tuple(dict.fromkeys(notes)), disagreements=stacked)


def _merged_categories(first: Categories, second: Categories) -> tuple[Categories, Mask]:
    if second.labels and not first.labels:  # One file has the codes, and the other their labels.
        first, second = second, first
    levels, same = list(first.levels), spelling_key((*first.levels, *second.levels))
    known = {code: levels.index(level) for code, level in first.labels if level in levels}
    known |= {same(level): code for code, level in enumerate(levels)}
    for level in second.levels:
        if known.setdefault(same(level), len(levels)) == len(levels):
            levels.append(level)
    codes = recode(second.codes, [known[same(level)] for level in second.levels])
    column = replace(
        first,
        codes=np.where(first.gaps, codes, first.codes),
        levels=tuple(levels),
        fault=first.fault or second.fault,
        context=first.context or second.context,
    )
    return column, (codes >= 0) & (column.codes != codes)


def _agree(a: Array, b: Array) -> Mask:
    if np.array_equal(a, b) or not np.all(np.isfinite(a) & np.isfinite(b)):
        return a == b
    # Rounding that would wipe out the differences between rows is a recoding.
    slack = np.minimum(np.maximum(_last_place(a), _last_place(b)) / 2, np.ptp(a) / 10)
    close = np.abs(a - b) <= slack + _SINGLE * np.abs(a)
    return np.where((a % 1 == 0) & (b % 1 == 0), a == b, close)


def _last_place(values: Array) -> Array:
    """The unit that each value was rounded to: by decimals, or by significant digits.

    It is judged from the whole column, since 1.5 among 1.23 and 4.56 stands for 1.50.
    """
    size = np.floor(np.log10(np.abs(values), where=values != 0, out=np.full(len(values), -99.0)))
    place = np.zeros(len(values))
    for start in (np.zeros(len(values)), size - 1):
        for digits in range(_MOST_DIGITS):
            unit = 10.0 ** (start - digits)
            if np.allclose(np.round(values / unit) * unit, values, rtol=1e-14, atol=0):
                place = np.maximum(place, np.minimum(unit, 1))
                break
    return place
