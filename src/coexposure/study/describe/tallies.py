"""The rows lost to gaps: their tallies, taken while they are there, beside the rows used."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coexposure.study.sample import Tally
from coexposure.study.weighted import mean_and_sd
from coexposure.tables.columns import Categories, Column
from coexposure.tables.dates import Dates

# The mean of fewer values than this would come close to showing a participant's own.
_FEWEST_TO_SHOW = 5


def tally(
    columns: Mapping[str, Column],
    people: NDArray[np.int64],
    used: NDArray[np.intp],
    left_out: NDArray[np.intp],
) -> Iterator[Tally]:
    """A tally for each numeric column and each category, with so many `people` in each row."""
    size = int(people[used].sum())
    for name, column in columns.items():
        if isinstance(column, Categories):
            inside, outside = (
                np.bincount(column.codes[rows] + 1, people[rows], len(column.levels) + 1)[1:]
                for rows in (used, left_out)
            )
            for code in np.flatnonzero(inside):
                count = int(outside[code])
                yield Tally(name, column.levels[code], int(inside[code]), int(outside.sum()), count)
            continue
        known = left_out[np.isfinite(column.values[left_out])]
        if (count := int(people[known].sum())) < _FEWEST_TO_SHOW or isinstance(column, Dates):
            yield Tally(name, None, size, count)
        else:
            mean, sd = mean_and_sd(column.values[known], people[known])
            yield Tally(name, None, size, count, mean=mean, sd=sd)


def beside(included: dict[str, Any], tally: Tally) -> dict[str, Any]:
    """A row that compares the two, with the standardised mean difference, left out less in."""
    row: dict[str, Any] = {"variable": tally.variable, "category": tally.category}
    row |= {f"{figure}_included": value for figure, value in included.items()}
    row["n_left_out"] = tally.left_out if tally.category is None else tally.in_category
    if tally.mean is not None and tally.sd is not None:
        row |= {"mean_left_out": tally.mean, "sd_left_out": tally.sd}
        difference, spread = tally.mean - included["mean"], math.hypot(tally.sd, included["sd"])
    elif tally.category is not None and tally.left_out >= _FEWEST_TO_SHOW:
        inside, outside = included["percent"] / 100, tally.in_category / tally.left_out
        row["percent_left_out"] = 100 * outside
        difference = outside - inside
        spread = math.sqrt(inside * (1 - inside) + outside * (1 - outside))
    else:
        return row | ({} if tally.category is None else {"n_left_out": math.nan})
    # Where neither side varies, as when only the dead have a time, there is no unit to divide by.
    ratio = difference / spread * math.sqrt(2) if spread else math.nan
    return row | {"standardised_difference": ratio}
