"""Find the columns that others determine, whatever the units and origin of each."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import solve_triangular

# A column is redundant if the earlier ones leave less than this share of its standard deviation.
_TOLERANCE = 1e-6
_BLOCK_ROWS = 8192
# Rows that least squares needs beyond one for each covariate column.
SPARE_ROWS = 10


def redundant_columns(c: NDArray[np.float64]) -> dict[int, list[int]]:
    """Each column that an intercept and earlier columns determine, with those that it depends on.

    The triangular factor R of the centred columns has their inner products, so the search runs on
    q rows instead of n. R comes from QR, since C'C would lose half the digits.
    """
    if c.shape[1] < 2:
        return {}
    factor = _triangular_factor(c)
    factor /= np.linalg.norm(factor, axis=0)
    basis = np.empty((len(factor), 0))
    kept: list[int] = []
    redundant = {}
    for position, column in enumerate(factor.T):
        residual = column - basis @ (basis.T @ column)
        residual -= basis @ (basis.T @ residual)  # Twice, to undo the first pass's rounding.
        size = np.linalg.norm(residual)
        if size > _TOLERANCE:
            basis = np.column_stack([basis, residual / size])
            kept.append(position)
        else:
            weights = np.abs(np.linalg.lstsq(factor[:, kept], column, rcond=None)[0])
            redundant[position] = [kept[k] for k in np.flatnonzero(weights > 1e-4 * weights.max())]
    return redundant


def determined_by(c: NDArray[np.float64], targets: Sequence[NDArray[np.float64]]) -> list[bool]:
    """Whether an intercept and c, of full rank, leave nothing of each column of the targets.

    As many columns as rows determine anything, which says nothing of a target.
    """
    if not 0 < c.shape[1] <= len(c) - SPARE_ROWS:
        return [False for target in targets for _ in range(target.shape[1])]
    factor = _triangular_factor(c)
    products = np.zeros((c.shape[1], sum(target.shape[1] for target in targets)))
    squares = np.zeros(products.shape[1])
    for own, *others in zip(*map(_centred_blocks, [c, *targets]), strict=True):
        block = np.hstack(others)
        products += own.T @ block
        squares += np.einsum("ij,ij->j", block, block)
    explained = np.sum(solve_triangular(factor, products, trans="T") ** 2, axis=0)
    return list(explained > (1 - 1e-10) * squares)


def _triangular_factor(c: NDArray[np.float64]) -> NDArray[np.float64]:
    factor = np.empty((0, c.shape[1]))
    for block in _centred_blocks(c):
        factor = np.asarray(np.linalg.qr(np.vstack([factor, block]), mode="r"))
    return factor


def _centred_blocks(matrix: NDArray[np.float64]) -> Iterator[NDArray[np.float64]]:
    """The columns, centred and scaled to unit range, a few rows at a time."""
    low = matrix.min(axis=0)
    spread = matrix.max(axis=0) - low
    spread[spread == 0] = 1  # As of the events, if nobody was censored.
    starts = range(0, len(matrix), _BLOCK_ROWS)

    def scaled(start: int) -> NDArray[np.float64]:
        return (matrix[start : start + _BLOCK_ROWS] - low) / spread

    mean = sum(scaled(start).sum(axis=0) for start in starts) / len(matrix)
    return (scaled(start) - mean for start in starts)
