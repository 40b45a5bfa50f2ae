"""Count what the description of a study needs and the analysed rows cannot tell."""

from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import NDArray

from coexposure.study.sample import Tally
from coexposure.tables.columns import Categories, Column

# The mean of fewer values than this would come close to showing a participant's own.
FEWEST_TO_SHOW = 5


def tally(
    columns: Mapping[str, Column], used: NDArray[np.intp], left_out: NDArray[np.intp]
) -> Iterator[Tally]:
    """A tally for each numeric column and each category."""
    for name, column in columns.items():
        if isinstance(column, Categories):
            inside, outside = (
                np.bincount(column.codes[rows] + 1, minlength=len(column.levels) + 1)[1:]
                for rows in (used, left_out)
            )
            for code in np.flatnonzero(inside):
                count = int(outside[code])
                yield Tally(name, column.levels[code], int(inside[code]), int(outside.sum()), count)
            continue
        values = column.values[left_out]
        values = values[np.isfinite(values)]
        if len(values) < FEWEST_TO_SHOW:
            yield Tally(name, None, len(used), len(values))
        else:
            mean, sd = float(values.mean()), float(values.std(ddof=1))
            yield Tally(name, None, len(used), len(values), mean=mean, sd=sd)
