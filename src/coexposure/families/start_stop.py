"""Start-stop rows, which split one person's follow-up where their exposures change."""

import numpy as np

from coexposure.errors import InputError
from coexposure.families.parts.reader import Locate
from coexposure.families.risk_sets import COMPETING, ENTRY, EVENT, EXIT, PERSON
from coexposure.words import counted

# Times this close, as a share of the longest, differ by rounding alone.
_ROUNDING = 1e-10
# Rows look split if at least so many, and this share, start where another stops without an event.
_FEWEST_SPLIT, _SPLIT_SHARE = 5, 0.1
# Of the rows that start late, so many must be matched where the rows are in no order.
_MATCHED = 0.95


def _in_order(y: np.ndarray) -> np.ndarray:
    return np.lexsort((y[:, EVENT], y[:, EXIT], y[:, ENTRY], y[:, PERSON]))


def joined(y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each person's first row, and their outcome from its start to the end of their last."""
    order = _in_order(y)
    starts = np.flatnonzero(np.diff(y[order, PERSON], prepend=-1))
    first, last = order[starts], order[np.r_[starts[1:], len(y)] - 1]
    whole = y[last]
    whole[:, ENTRY] = y[first, ENTRY]
    return first, whole


def require_sequences(y: np.ndarray, person: str, locate: Locate) -> None:
    """Refuse a person's rows that overlap in time, or go on after the person's event."""
    order = _in_order(y)
    earlier, later = order[:-1], order[1:]
    same = y[earlier, PERSON] == y[later, PERSON]
    slack = _ROUNDING * y[:, EXIT].max()
    if (wrong := same & (y[later, ENTRY] < y[earlier, EXIT] - slack)).any():
        a, b = int(earlier[wrong][0]), int(later[wrong][0])
        raise InputError(
            f"The intervals of one {person} overlap in {counted(int(wrong.sum()), 'place')}: "
            f"{locate(a)} runs from {y[a, ENTRY]:g} to {y[a, EXIT]:g}, and {locate(b)} from "
            f"{y[b, ENTRY]:g} to {y[b, EXIT]:g}. That time would count twice. End each row where "
            "the person's next begins, and remove any repeated row."
        )
    if (wrong := same & y[earlier][:, [EVENT, COMPETING]].any(axis=1)).any():
        a, b = int(earlier[wrong][0]), int(later[wrong][0])
        raise InputError(
            f"A row comes after its {person}'s event in {counted(int(wrong.sum()), 'place')}: "
            f"{locate(a)} ends in an event at {y[a, EXIT]:g}, and {locate(b)} follows. If the "
            "outcome is the person's final status on every row, mark it on their last row only, "
            "with derive (--derive). Otherwise leave out the later rows, with where (--where)."
        )


def look_split(y: np.ndarray) -> bool:
    """Whether rows with late entry seem to be the start-stop rows of fewer people.

    Either many start where the row beside them stops, or nearly every late start has its own stop.
    """
    least = max(_FEWEST_SPLIT, _SPLIT_SHARE * len(y))
    stops = np.where(y[:, EVENT] == 0, y[:, EXIT], np.nan)
    adjacent = np.sum(y[1:, ENTRY] == stops[:-1])
    by_chance = np.sum(y[:, ENTRY] == np.roll(stops, len(y) // 2))
    if adjacent >= least + 2 * by_chance:
        return True
    starts, counts = np.unique(y[:, ENTRY], return_counts=True)
    stops = np.sort(stops)
    stopping = np.searchsorted(stops, starts, "right") - np.searchsorted(stops, starts)
    matched = np.minimum(counts, stopping)[1:].sum()
    return bool(matched >= max(least, _MATCHED * counts[1:].sum()))
