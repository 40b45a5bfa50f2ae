"""The exposure-response function f, from draws of its coefficients."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from coexposure.model.basis import Basis

# Numbers in one block of draws × rows, or of products × rows.
_BLOCK = 2_000_000
# A product held by more than this share of the draws is multiplied as a dense matrix.
_COMMON = 0.1


@dataclass(frozen=True)
class Mixture:
    """Draws of f, each a sparse sum of products of basis columns, in the outcome's units."""

    basis: Basis
    products: np.ndarray  # (products, order): the basis columns of each, padded with -1
    coefficients: sparse.csr_array  # (draws, products)
    centre: np.ndarray  # (draws,): the sum's average over the study's rows

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """The draws of f (draws, rows) at the exposures x (rows, exposures), after any log."""
        f = np.empty((len(self.centre), len(x)))
        for rows, block in self.blocks(x):
            f[:, rows] = block
        return f

    def blocks(self, x: np.ndarray, width: int = 1) -> Iterator[tuple[slice, np.ndarray]]:
        """The draws of f in blocks of rows, so that draws × rows is never held at once.

        They leave room for `width` numbers for each draw of a row.
        """
        held = np.bincount(self.coefficients.indices, minlength=len(self.products))
        common = held > _COMMON * len(self.centre)
        dense = self.coefficients[:, common].toarray()
        rare = self.coefficients[:, ~common]
        for rows, values in self._products(x, width * len(self.centre)):
            block = dense @ values[common]
            block += rare @ values[~common]
            block -= self.centre[:, None]
            yield rows, block

    def holds(self, *factors: Sequence[int]) -> np.ndarray:
        """Whether each draw holds a product with one of each of these lists of basis columns."""
        marked = np.all([np.isin(self.products, own).any(axis=1) for own in factors], axis=0)
        return np.diff(self.coefficients[:, marked].indptr) > 0

    def part(self, draws: slice) -> "Mixture":
        """The mixture of some draws, with only the products that they hold."""
        coefficients = self.coefficients[draws]
        held = np.unique(coefficients.indices)
        return Mixture(self.basis, self.products[held], coefficients[:, held], self.centre[draws])

    def averaged(self) -> "Mixture":
        """The posterior mean of f, as a single draw."""
        mean = sparse.csr_array(self.coefficients.mean(axis=0)[None])
        return Mixture(self.basis, self.products, mean, self.centre.mean(keepdims=True))

    def average(self, x: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """Each draw's mean over rows with these shares, at the cost of a single draw."""
        return self.coefficients @ self.totals(x, shares) - self.centre

    def totals(self, x: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Each product's weighted sum over the rows, for weights (rows,) or (rows, k)."""
        totals = np.zeros((len(self.products), *weights.shape[1:]))
        for rows, values in self._products(x, 1):
            totals += values @ weights[rows]
        return totals

    def _products(self, x: np.ndarray, draws: int) -> Iterator[tuple[slice, np.ndarray]]:
        width = self.basis.width
        used = np.unique(self.products[self.products >= 0] // width)
        place = np.searchsorted(used, self.products // width) * width + self.products % width
        place[self.products < 0] = -1
        step = max(1, _BLOCK // max(draws, len(self.products), len(used) * width))
        for start in range(0, len(x), step):
            part = x[start : start + step]
            columns = np.ones((len(used) * width + 1, len(part)))
            for i, j in enumerate(used):
                self.basis.columns(j, part[:, j], out=columns[i * width : (i + 1) * width])
            values = columns[place[:, 0]]
            for factor in place.T[1:]:
                values[factor >= 0] *= columns[factor[factor >= 0]]
            yield slice(start, start + len(part)), values
