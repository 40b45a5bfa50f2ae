"""The `frequency` keyword: a column of how many people each row stands for."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from coexposure.designs.base import Remarks
from coexposure.designs.incomplete import IncompleteData
from coexposure.designs.weights import RowWeights
from coexposure.errors import InputError
from coexposure.families.base import Family
from coexposure.model.array_checks import require, require_array
from coexposure.tables.table import Table
from coexposure.words import counted, listed

# Beyond this, the rounding of a log likelihood's sum would show in the sampler's decisions.
_MOST_PEOPLE = 10**10
_MOST_REPETITIONS = 100_000


@dataclass(frozen=True, eq=False)
class Frequencies(RowWeights):
    """Each row stands for so many people, at least one, as `column` says."""

    column: str
    weights: NDArray[np.int64]

    @property
    def frequencies(self) -> NDArray[np.int64]:
        return self.weights

    @cached_property
    def repeats(self) -> NDArray[np.intp]:
        return repetitions(self.weights)

    @property
    def columns(self) -> Mapping[str, np.ndarray]:
        return {"frequency": self.weights}

    @property
    def remarks(self) -> Remarks:
        rows = counted(len(self.weights), "row")
        return Remarks(
            keywords=["frequency"],
            summary_lines=[f"Frequency: {self.column}"],
            rows=f" They were given as {rows} with frequencies.",
        )

    def take(self, rows: NDArray[np.intp]) -> Self:
        return replace(self, weights=self.weights[rows])

    def check(self, rows: int) -> None:
        require_array("the frequencies", self.weights, "i", rows)
        require((self.weights > 0).all(), "the frequencies")

    def outcome(self, family: Family, y: np.ndarray) -> tuple[Family, np.ndarray]:
        return family.reader.with_frequencies(y, self.weights)

    def refuse(self, drawn: IncompleteData) -> None:
        """Refuse to draw cells: a row's people would share a draw, where each has their own."""
        if not drawn.cells:
            return
        remedy = 'Leave out the rows with gaps, with missing="drop" (--missing drop)'
        if drawn.censored:
            remedy = 'Substitute for the limits, with Detection(method="sqrt2") (--censored sqrt2)'
        raise InputError(
            f"frequency cannot be combined with drawing the unknown values of "
            f"{listed(cells.name for cells in drawn.cells)}, since each person's would differ. "
            f"{remedy}, or give one row for each person."
        )


def repetitions(frequencies: NDArray[np.int64]) -> NDArray[np.intp]:
    """Each row's position as often as its frequency, for a check that takes no weights.

    Very many are thinned in proportion, but no row is lost.
    """
    if (share := max(_MOST_REPETITIONS, 2 * len(frequencies)) / frequencies.sum()) < 1:
        totals = np.rint(share * np.cumsum(frequencies)).astype(np.int64)
        frequencies = np.diff(totals, prepend=0).clip(1)
    return np.repeat(np.arange(len(frequencies)), frequencies)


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
