"""A survey's weights, strata and sampling units, and the variance that they give a total."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Array = NDArray[np.float64]
# Weighted scores (rows, columns), or what gives those of some rows, where all would be too large.
Scores = Array | Callable[[NDArray[np.intp]], Array]

_BLOCK_ROWS = 4096


@dataclass(frozen=True, eq=False)
class SurveyDesign:
    """The whole design, and the place in it of each analysed row.

    Units keep their place when none of their rows is analysed, as the variance of a subpopulation
    needs. Without a column of units each row is one, and without strata there is one stratum.
    """

    weights_column: str | None
    strata_column: str | None
    psu_column: str | None
    weights: NDArray[np.float64]  # (rows,): positive, with mean 1
    units: NDArray[np.int64]  # (rows,): each row's unit, from 0
    strata: NDArray[np.int64]  # (units of the whole design,): each unit's stratum, from 0

    @property
    def df(self) -> int:
        """The units that hold analysed rows, less the strata that do; at least 1."""
        present = np.unique(self.units)
        return max(len(present) - len(np.unique(self.strata[present])), 1)

    def covariance(self, scores: Scores) -> Array:
        """The design's covariance of the columns' totals. A function gets each row once."""
        return self._between_units(scores, lambda a, b: a.T @ b)

    def variances(self, scores: Scores) -> Array:
        """The diagonal of `covariance`."""
        return self._between_units(scores, lambda a, b: np.einsum("ij,ij->j", a, b)).clip(0)

    def _between_units(self, scores: Scores, product: Callable[[Array, Array], Array]) -> Array:
        """The ultimate cluster estimator Σ n / (n − 1) (total − mean)(total − mean)', in one pass.

        The sum is over units, which count as drawn with replacement, and n and the mean are their
        stratum's. A stratum's only unit is compared with the mean of all units, which errs on the
        side of caution.
        """
        sizes = np.bincount(self.strata)[:, None]
        factors = sizes / np.maximum(sizes - 1, 1)
        squares = sums = np.zeros(1)
        for strata, totals in self._totals(scores):
            squares = squares + product(totals * factors[strata], totals)
            sums = sums + _sums(strata, len(sizes), totals)
        means = np.where(sizes > 1, sums / sizes.clip(1), sums.sum(axis=0) / len(self.strata))
        cross = product(means * factors, sums - means * sizes / 2)
        return squares - cross - cross.T

    def _totals(self, scores: Scores) -> Iterator[tuple[NDArray[np.int64], Array]]:
        """Some units at a time: their strata, and their totals."""
        last, carried = 0, np.zeros(1)  # The last unit's rows may go on in the next block.
        for start in range(0, len(self.units), _BLOCK_ROWS):
            rows = self._by_unit[start : start + _BLOCK_ROWS]
            units, places = np.unique(np.r_[last, self.units[rows]], return_inverse=True)
            totals = _sums(
                places[1:], len(units), scores(rows) if callable(scores) else scores[rows]
            )
            totals[0] += carried
            yield self.strata[units[:-1]], totals[:-1]
            last, carried = units[-1], totals[-1]
        yield self.strata[[last]], carried[None]

    @cached_property
    def _by_unit(self) -> NDArray[np.intp]:
        return np.argsort(self.units, kind="stable")


def _sums(groups: NDArray[np.int64], count: int, values: Array) -> Array:
    members = np.ones(len(groups)), groups, np.arange(len(groups) + 1)
    return sparse.csc_array(members, (count, len(groups))) @ values
