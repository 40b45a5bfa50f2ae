"""How much each row counts: once, or for as many people as its frequency says."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from coexposure.designs.base import Remarks, StudyDesign
from coexposure.designs.incomplete import IncompleteData
from coexposure.errors import InputError
from coexposure.families.base import Family
from coexposure.model.checks import require, require_array
from coexposure.tables.table import Table
from coexposure.words import counted, listed

# Beyond this, the rounding of a log likelihood's sum would show in the sampler's decisions.
_MOST_PEOPLE = 10**10
_MOST_REPETITIONS = 100_000


class Vocabulary(NamedTuple):
    """The words that differ between a posterior and a survey's pseudo-posterior."""

    interval: str = "credible"
    intervals: str = "equal-tailed credible intervals"
    probability: str = "Posterior"
    spread: str = "Posterior standard deviation"
    population: str = "the rows"
    # Each of these goes before a noun.
    approximate: str = ""
    weighted: str = ""


class RowWeights(StudyDesign):
    """Equal weights, frequencies or a survey. `weights` are None if equal, and of an integer type
    only if they are frequencies."""

    weights: np.ndarray | None
    vocabulary = Vocabulary()

    @property
    def frequencies(self) -> NDArray[np.int64] | None:
        """How many people each row stands for, or None if that is one."""
        return None

    def frequencies_or(self, otherwise: np.ndarray) -> np.ndarray:
        """The frequencies as real numbers, or `otherwise` if each row is one person."""
        return otherwise if self.frequencies is None else 1.0 * self.frequencies

    def people(self, rows: int) -> NDArray[np.int64]:
        """How many people each of so many rows stands for."""
        return np.ones(rows, np.int64) if self.frequencies is None else self.frequencies

    @property
    def repeats(self) -> NDArray[np.intp] | slice:
        """The index that gives a row for each person, for a check that takes no weights."""
        return slice(None)

    @property
    def sampling_units(self) -> NDArray[np.int64] | None:
        """Each row's primary sampling unit, where a column names those."""
        return None

    @property
    def predictors(self) -> list[np.ndarray]:
        """The columns that tell a model of the unobserved values how the rows were sampled."""
        return []

    def outcome(self, family: Family, y: np.ndarray) -> tuple[Family, np.ndarray]:
        """The family and its outcome, once they know how many people each row stands for."""
        return family, y

    def refuse(self, drawn: IncompleteData) -> None:
        """Raise `InputError` if these cells cannot be drawn under such weights."""

    def findings(self, design_effect: float | None) -> Iterator[str]:
        """What a reader must know of the weights to read the findings."""
        yield from ()

    def methods(self, design_effect: float | None, tempered: str, matched: str) -> Iterator[str]:
        """How the likelihood was weighted. `tempered` and `matched` depend on the fit's release."""
        yield from ()

    def interval_methods(self, how: str) -> Iterator[str]:
        """How the intervals allow for the design. `how` leads to their distribution."""
        yield from ()


@dataclass(frozen=True)
class EqualWeights(RowWeights):
    """Each row is one person."""

    weights = None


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
            leading_lines=[f"Frequency: {self.column}"],
            fitted_with=f"with the frequencies {self.column}",
            fitted_without="without frequencies",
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
    wrong = (values < 0) | np.isinf(values) | ~np.isclose(values, values.round(), 1e-12)
    if wrong.any():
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
