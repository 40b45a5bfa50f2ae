"""A log likelihood to second order in η: the rows' scores s, and the information H."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


@dataclass(frozen=True)
class Quadratic(ABC):
    """The weighted scores and information. H is (rows, rows), so it is only ever multiplied."""

    scores: np.ndarray
    # H's diagonal, or positive numbers near it. Here it only makes a solver converge sooner.
    diagonal: np.ndarray

    @abstractmethod
    def times(self, columns: np.ndarray) -> np.ndarray:
        """The product of H and the columns (rows, k)."""

    def gram(self, columns: np.ndarray) -> np.ndarray:
        """The information of the columns' coefficients."""
        return columns.T @ self.times(columns)

    def row_scores(self, columns: np.ndarray) -> np.ndarray:
        """Each row's contribution (rows, k) to the score of the columns' coefficients."""
        return columns * self.scores[:, None]

    def blocks(self, size: int) -> list[np.ndarray]:
        """The rows, in blocks that H does not link: of about this size, where it allows that."""
        return [np.arange(len(self.scores))]

    def part(self, rows: np.ndarray) -> "Quadratic":
        """The quadratic of one of the `blocks`."""
        return self


@dataclass(frozen=True)
class Diagonal(Quadratic):
    """The quadratic of independent rows, any of which make a `part`."""

    def times(self, columns: np.ndarray) -> np.ndarray:
        return columns * self.diagonal[:, None]

    def gram(self, columns: np.ndarray) -> np.ndarray:
        scaled = columns * np.sqrt(self.diagonal)[:, None]
        return scaled.T @ scaled

    def blocks(self, size: int) -> list[np.ndarray]:
        count = len(self.scores)
        return np.split(np.arange(count), range(size, count, size))

    def part(self, rows: np.ndarray) -> "Diagonal":
        return Diagonal(self.scores[rows], self.diagonal[rows])


class Drift(NamedTuple):
    """What a score test needs, of each coefficient being β + γ g where g runs from 0 to 1.

    The rows' scores for γ are (rows, columns), as is `cross`: Z' `cross` is the information between
    the coefficients of any Z and each γ. `information` is each γ's own.
    """

    row_scores: np.ndarray
    cross: np.ndarray
    information: np.ndarray
