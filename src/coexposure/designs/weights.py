"""How much each row counts: once, or for as many people as its frequency says."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from coexposure.designs.base import Remarks, StudyDesign
from coexposure.model.array_checks import require, require_array
from coexposure.words import counted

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

    @property
    def patterns(self) -> float:
        """The number of rows, if those are patterns that people share, and otherwise infinity."""
        return np.inf if self.frequencies is None else len(self.frequencies)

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

    keywords = ("frequency",)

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
        return Remarks(rows=f" They were given as {rows} with frequencies.")

    def take(self, rows: NDArray[np.intp]) -> Self:
        return replace(self, weights=self.weights[rows])

    def check(self, rows: int) -> None:
        require_array("the frequencies", self.weights, "i", rows)
        require((self.weights > 0).all(), "the frequencies")

    def summary_lines(self) -> Iterator[str]:
        yield f"Frequency: {self.column}"


def repetitions(frequencies: NDArray[np.int64]) -> NDArray[np.intp]:
    """Each row's position as often as its frequency, for a check that takes no weights.

    Very many are thinned in proportion, but no row is lost.
    """
    if (share := max(_MOST_REPETITIONS, 2 * len(frequencies)) / frequencies.sum()) < 1:
        totals = np.rint(share * np.cumsum(frequencies)).astype(np.int64)
        frequencies = np.diff(totals, prepend=0).clip(1)
    return np.repeat(np.arange(len(frequencies)), frequencies)
