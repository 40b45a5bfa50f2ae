"""The `frequency` keyword: a column of how many people each row stands for."""

import numpy as np
from numpy.typing import NDArray

from coexposure.errors import InputError
from coexposure.tables.table import Table
from coexposure.words import counted

# Beyond this, the rounding of a log likelihood's sum would show in the sampler's decisions.
_MOST_PEOPLE = 10**10


def read_frequencies(table: Table, name: str | None, among: NDArray[np.bool_]) -> NDArray[np.int64]:
    """The number of people in each row `among`, and 0 in the others. Without a column it is 1."""
    if name is None:
        return among.astype(np.int64)
    values = np.where(among, table.numbers(name, "a column of frequencies").values, 0)
    if (gaps := np.isnan(values)).any():
        raise InputError(
            f"The frequency {name} has {counted(int(gaps.sum()), 'gap')} (first in "
            f"{table.locate(int(np.argmax(gaps)))}), so it is unknown how many people those rows "
            f"stand for. If a gap means nobody, give the frequency as a column from --derive "
            f"'people=ifelse(is_missing({name}), 0, {name})'."
        )
    if (
        wrong := (values < 0) | np.isinf(values) | ~np.isclose(values, values.round(), 1e-12)
    ).any():
        first = int(np.argmax(wrong))
        raise InputError(
            f"A frequency is a whole number of people, but {name} has "
            f"{counted(int(wrong.sum()), 'other value')} (first {values[first]:g}, in "
            f"{table.locate(first)}). Correct them, or if they are sampling weights, give the "
            "column as Survey(weights=...) (--weights) instead."
        )
    if not 0 < (total := values.sum()) <= _MOST_PEOPLE:
        raise InputError(
            f"The frequencies in {name} add up to {total:,.0f}, and a study has from 1 to "
            f"{_MOST_PEOPLE:,} people. Check that it is the column of counts."
        )
    return values.round().astype(np.int64)
