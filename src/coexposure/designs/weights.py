"""How much each row counts. Without frequencies or a survey, each counts once."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from coexposure.designs.base import StudyDesign
from coexposure.designs.incomplete import IncompleteData
from coexposure.families.base import Family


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
