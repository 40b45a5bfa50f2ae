"""Find the columns that others determine, in any units, and covariates too many for the rows."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import solve_triangular

from coexposure.study.covariates import Covariate, CovariateColumn
from coexposure.study.sample import Sample, given_covariates, informative_rows
from coexposure.tables.notation import Array

# A column is redundant if the earlier ones leave less than this share of its standard deviation.
_TOLERANCE = 1e-6
_BLOCK_ROWS = 8192
# Rows that least squares needs beyond one for each covariate column.
SPARE_ROWS = 10
# Covariates are many if a column has fewer than so many rows, or events, and so many columns may be
# shrunk. Those of a wider covariate, such as a school's indicators, may not.
_ROWS_A_COLUMN, _EVENTS_A_COLUMN, _MANY_COLUMNS, _WIDEST_SHRUNK = 3, 5, 20, 8
_FEWEST_ROWS_FOR_MANY = 50


def shrinkable_columns(sample: Sample) -> NDArray[np.intp]:
    """The columns that may share a ridge. There are none unless the covariates are many."""
    design, events = sample.covariate_columns, informative_rows(sample)
    return shrinkable(design, sample.modifiers, sample.size, events)


def shrinkable(
    design: Sequence[CovariateColumn], modifiers: Sequence[Covariate], rows: int, events: int
) -> NDArray[np.intp]:
    """The columns that may share a ridge. A modifier's and a smooth covariate's never do."""
    widths = Counter(column.covariate for column in design)
    whole = {one.variable.name for one in modifiers} | {c.covariate for c in design if c.bend}
    found = np.flatnonzero(
        [widths[c.covariate] <= _WIDEST_SHRUNK and c.covariate not in whole for c in design]
    )
    most = events / _EVENTS_A_COLUMN if events < rows else rows / _ROWS_A_COLUMN
    are_many = len(found) >= _MANY_COLUMNS and len(design) > most
    return found if are_many and rows >= _FEWEST_ROWS_FOR_MANY else found[:0]


def outnumber_rows(sample: Sample) -> bool:
    """Whether the covariates' columns are too many for least squares, and so not of full rank."""
    return given_covariates(sample).shape[1] + SPARE_ROWS > sample.size


def redundant_columns(c: Array) -> dict[int, list[int]]:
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


def determined_by(c: Array, targets: Sequence[Array]) -> list[bool]:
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


def _triangular_factor(c: Array) -> Array:
    factor = np.empty((0, c.shape[1]))
    for block in _centred_blocks(c):
        factor = np.asarray(np.linalg.qr(np.vstack([factor, block]), mode="r"))
    return factor


def _centred_blocks(matrix: Array) -> Iterator[Array]:
    """The columns, centred and scaled to unit range, a few rows at a time."""
    low = matrix.min(axis=0)
    spread = matrix.max(axis=0) - low
    spread[spread == 0] = 1  # As of the events, if nobody was censored.
    starts = range(0, len(matrix), _BLOCK_ROWS)

    def scaled(start: int) -> Array:
        return (matrix[start : start + _BLOCK_ROWS] - low) / spread

    mean = sum(scaled(start).sum(axis=0) for start in starts) / len(matrix)
    return (scaled(start) - mean for start in starts)
