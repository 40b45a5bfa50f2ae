"""The regression of the outcome on each pair of exposures and their product, all at once.

For standardised exposures a and b, the product w = ab needs only its cross-products with the
covariates, a, b, the outcome and itself. Each of those is an entry of a p × p matrix product, so
no pair's column is ever formed.
"""

import numpy as np

from coexposure.regressions.least_squares import FEWEST_DF, TOLERANCE, Array

_BLOCK_ROWS = 4096


def pair_products(x: Array, y: Array, basis: Array) -> tuple[Array, Array, int]:
    """Each product's coefficient and standard error, ordered as `np.triu_indices`, and the df.

    `basis` is orthonormal, and spans the intercept and the covariates.
    """
    (rows, count), width = x.shape, basis.shape[1]
    a, b = np.triu_indices(count, 1)
    mean, sd = x.mean(axis=0), np.array([column.std() for column in x.T])
    y = y - basis @ (basis.T @ y)
    with_others = np.zeros((width + 1, len(a)))
    second, third, fourth = np.zeros((3, count, count))
    first = np.zeros((width + 1, count))
    for start in range(0, rows, _BLOCK_ROWS):
        block = slice(start, start + _BLOCK_ROWS)
        z = (x[block] - mean) / sd
        others, squares = np.vstack([basis[block].T, y[block]]), z * z
        for sums, other in zip(with_others, others, strict=True):
            sums += ((z.T * other) @ z)[a, b]
        first += others @ z
        second += z.T @ z
        third += squares.T @ z
        fourth += squares.T @ squares

    # The cross-products of a, b, w and y, after the covariates.
    zq, wq = first[:-1], with_others[:-1]
    second -= zq.T @ zq
    gram = np.zeros((len(a), 4, 4))
    gram[:, 0] = np.c_[second[a, a], second[a, b], third[a, b], first[-1, a]]
    gram[:, 1, 1:] = np.c_[second[b, b], third[b, a], first[-1, b]]
    gram[:, 2, 2:] = np.c_[fourth[a, b], with_others[-1]]
    gram[:, 3, 3] = y @ y
    for exposures, products in zip(zq, wq, strict=True):
        gram[:, :3, 2] -= np.c_[exposures[a], exposures[b], products] * products[:, None]
    for k in range(2):
        pivot = np.where(gram[:, k, k] > TOLERANCE * rows, gram[:, k, k], np.nan)
        row = gram[:, k, k + 1 :]
        gram[:, k + 1 :, k + 1 :] -= row[:, :, None] * row[:, None, :] / pivot[:, None, None]
    df = rows - width - 3
    usable = (gram[:, 2, 2] > TOLERANCE * fourth[a, b]) & (df >= FEWEST_DF)
    pivot = np.where(usable, gram[:, 2, 2], np.nan)
    slope = gram[:, 2, 3] / pivot
    rss = np.maximum(gram[:, 3, 3] - slope * gram[:, 2, 3], TOLERANCE**2 * (y @ y))
    units = sd[a] * sd[b]
    return slope / units, np.sqrt(rss / df / pivot) / units, df
