"""The pieces of least squares on grouped rows that the checks of a study share."""

import numpy as np
from scipy import sparse


def standardised(columns: np.ndarray, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
    """The columns with mean 0 and deviation 1 on these rows. A constant one becomes 0."""
    own = columns[rows]
    spreads = own.std(axis=0)
    return (columns - own.mean(axis=0)) / np.where(spreads > 0, spreads, np.inf)


def orthonormal(columns: np.ndarray) -> np.ndarray:
    """A basis of the space that the columns span. They are of about unit size, maybe collinear."""
    squares, directions = np.linalg.eigh(columns.T @ columns)
    kept = squares > 1e-9 * len(columns)
    return columns @ (directions[:, kept] / np.sqrt(squares[kept]))


def projected_out(columns: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """The residuals of the columns' regressions on an orthonormal basis."""
    return columns - basis @ (basis.T @ columns)


def renumbered(codes: np.ndarray) -> np.ndarray:
    """The codes from 0, with none left out."""
    return np.unique(codes, return_inverse=True)[1]


def group_means(values: np.ndarray, codes: np.ndarray, people: np.ndarray) -> np.ndarray:
    """Each group's mean along the first axis, where each row stands for so many people."""
    shares = people / np.bincount(codes, people)[codes]
    return sparse.csc_array((shares, codes, np.arange(len(codes) + 1))) @ values


def whole_groups(codes: np.ndarray, most: int) -> np.ndarray:
    """The places of so many rows, from groups that are taken whole, in a fixed random order."""
    ranks = np.random.default_rng(0).permutation(codes.max() + 1)[codes]
    near = np.flatnonzero(ranks <= np.partition(ranks, last := min(most, len(ranks)) - 1)[last])
    return np.sort(near[np.argsort(ranks[near], kind="stable")[:most]])
