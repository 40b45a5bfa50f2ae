"""What a study says of cells such as ND and <LOQ, in an exposure or in an expression."""

import numpy as np
from numpy.typing import NDArray

from coexposure.tables.cells import Bounds
from coexposure.tables.limit_marks import is_of_detection, is_of_quantitation
from coexposure.words import counted, listed

# A limit of quantitation is commonly two or three times that of detection.
_LEAST_LIMIT_RATIO = 1.5
_FEWEST_MARKS = 10


def marks_note(name: str, bounds: Bounds, rows: NDArray[np.bool_]) -> list[str]:
    """How many cells of each mark these rows have."""
    levels = bounds.marks.levels
    counts = np.bincount(bounds.marks.codes[rows] + 1, minlength=len(levels) + 1)[1:]
    if not counts.any():
        return []
    each = [f"{mark!r} ({count:,})" for mark, count in zip(levels, counts, strict=True) if count]
    cells = counted(int(counts.sum()), "cell is", "cells are")
    return [f"In {name}, {cells} read as below the limit: {listed(each, most=len(each))}."]


def unknown_limit(name: str, mark: str, rows: str, given: float | str | None) -> str:
    """The error for marks without a limit. `given` is the column's entry in `limits`."""
    remedy = f"Give the limit with Detection(limits=) (--limits {name}=LIMIT)."
    if given is not None:
        remedy = f"Fill in {given}, which has a gap there, or give one number in limits (--limits)."
    return (
        f"{name} is written as below a limit, as {mark!r}, but the limit is not known in {rows}. "
        f"{remedy} If that text means not measured, declare it a gap with na_values (--na-values)."
    )


def two_limits_warning(
    name: str, bounds: Bounds, limits: NDArray[np.float64], rows: NDArray[np.bool_], lowest: float
) -> list[str]:
    """A warning where <LOQ seems to have been given the lower limit, that of detection.

    Both kinds of mark do lie below the limit of quantitation. If that is the one given, the
    `lowest` measured value is close to it.
    """
    codes, levels = bounds.marks.codes, bounds.marks.levels
    detection, quantitation = (
        rows & np.array([*map(is_kind, levels), False])[codes]
        for is_kind in (is_of_detection, is_of_quantitation)
    )
    # With few values below it, the lowest of the others may be far from the right limit too.
    if quantitation.sum() < (1 if detection.any() else _FEWEST_MARKS):
        return []
    if not _LEAST_LIMIT_RATIO * limits[quantitation].max() <= lowest < np.inf:
        return []
    mark = bounds.first_mark(quantitation)
    return [
        f"{name} is marked {mark!r} in {counted(int(quantitation.sum()), 'row')}, and the limit "
        "given is well under every measured value. If it is the limit of detection, those rows "
        "are put too low. Give the limit of quantitation in limits (--limits), or each row its "
        f"own, as in --derive \"limit=ifelse({name}=='{mark}', LOQ, LOD)\" --limits {name}=limit."
    ]
