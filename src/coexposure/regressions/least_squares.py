"""Many least-squares fits from one pass over the rows.

Once the cross-products G of all candidate columns and the outcome are known, adjusting for the
columns S leaves G − G[:, S] G[S, S]⁺ G[S, :], whose last entry is the residual sum of squares.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

# A direction with less than this share of a column's sum of squares counts as determined.
TOLERANCE = 1e-11
# A model that leaves fewer degrees of freedom than this is not reported.
FEWEST_DF = 5
TOO_FEW = "too few rows for this model"
COLLINEAR = "collinear with other columns"

Array = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Products:
    """The cross-products of what a model with `rank` coefficients leaves of each column.

    The outcome is last. Each column was divided by its entry in `norms`, to have length 1.
    """

    gram: Array
    norms: Array
    rows: int
    rank: int

    @classmethod
    def of(cls, blocks: Iterable[Array], rows: int) -> "Products":
        """From the columns, given some rows at a time."""
        gram = np.asarray(sum(block.T @ block for block in blocks))
        norms = np.sqrt(np.diag(gram))
        norms = np.where(norms > 0, norms, 1.0)
        return cls(gram / np.outer(norms, norms), norms, rows, 0)

    @property
    def df(self) -> int:
        return self.rows - self.rank

    @property
    def rss(self) -> float:
        return max(self.gram[-1, -1], TOLERANCE**2) * self.norms[-1] ** 2

    @property
    def aic(self) -> float:
        """As R counts it, with the residual variance among the parameters."""
        return self.rows * (math.log(2 * math.pi * self.rss / self.rows) + 1) + 2 * (self.rank + 1)

    def adjusted(self, columns: Sequence[int], keep: Sequence[int] = ()) -> "Products":
        """What is left of the columns in `keep` and the outcome, once `columns` join the model."""
        kept = [*keep, -1]
        root = self._inverse_root(columns)[0]
        explained = self.gram[np.ix_(kept, columns)] @ root
        gram = self.gram[np.ix_(kept, kept)] - explained @ explained.T
        return Products(gram, self.norms[kept], self.rows, self.rank + root.shape[1])

    def coefficients(self, columns: Sequence[int]) -> tuple[Array, Array, int]:
        """The coefficients of `columns` added together, their covariance, and the residual df.

        A coefficient is NaN if its column is collinear with others, or the rows are too few.
        """
        root, collinear = self._inverse_root(columns)
        after = self.adjusted(columns)
        root = root / self.norms[list(columns), None]
        targets = self.gram[list(columns), -1] * self.norms[list(columns)] * self.norms[-1]
        estimates = root @ (root.T @ targets)
        estimates[collinear | (after.df < FEWEST_DF)] = np.nan
        return estimates, root @ root.T * after.rss / max(after.df, 1), after.df

    def _inverse_root(self, columns: Sequence[int]) -> tuple[Array, NDArray[np.bool_]]:
        """R with RR' the pseudo-inverse of these columns' block, and which are collinear."""
        values, vectors = np.linalg.eigh(self.gram[np.ix_(columns, columns)])
        real = values > TOLERANCE
        return vectors[:, real] / np.sqrt(values[real]), np.sum(vectors[:, ~real] ** 2, 1) > 1e-8
