"""The one problem that the engine solves: blocks of [C Z y]'W[C Z y]."""

from itertools import count
from typing import NamedTuple

import numpy as np

from coexposure.runtime.compiled import inner

# Both parameters of the inverse gamma prior on σ², for an outcome of unit standard deviation.
VARIANCE_PRIOR = 0.001
NO_ROOTS, NO_LINKS = np.empty(0), np.empty((0, 2))
# Each state of the columns, or of the response, has a number that no other has.
new_mark = count(1).__next__

Outcome = np.record
OUTCOME = np.dtype(
    [
        ("total", "f8"),  # y'Py
        ("sigma_shape", "f8"),  # of the posterior of σ²; 0 where σ is known to be 1
        ("sigma_rate", "f8"),  # of the prior of σ²
        ("columns", "i8"),  # the mark of W, Z and C ...
        ("response", "i8"),  # ... and that of those and y
        ("settled_columns", "i8"),  # the same for the settled rows; 0 if they are soon to change
        ("settled_response", "i8"),
    ]
)


class Source(NamedTuple):
    """What gives the basis columns that are not written, to save memory. No product has one."""

    unwritten: np.ndarray  # (exposures × width,); empty if all are written
    points: np.ndarray  # (exposures, rows)
    knots: np.ndarray
    pieces: np.ndarray


ALL_WRITTEN = Source(
    np.zeros(0, dtype=bool), np.empty((0, 0)), np.empty((0, 0)), np.empty((0,) * 4)
)


class Design(NamedTuple):
    """The rows, as the engine sees them.

    With LL' = C'WC plus the prior precision of b, integrating b out turns W into
    P = W − WC(LL')⁻¹C'W. So z'Pz* = z'Wz* − (L⁻¹C'Wz)'(L⁻¹C'Wz*), and likewise for y.

    The basis is held in single precision, which halves the largest array. Those rounded values
    are the model's columns: every product and sum of them is in double precision.
    """

    basis: np.ndarray  # (exposures × width, rows)
    reference: np.ndarray  # the basis on which products are standardised
    width: int
    roots: np.ndarray  # (rows,): the diagonal of R, where R'R = W; empty for the identity
    links: np.ndarray  # (rows, 2): the rest of R, as `whiten` reads it; empty if W is diagonal
    covariates: np.ndarray  # (covariate columns, rows): WC
    inverse: np.ndarray  # L⁻¹
    response: np.ndarray  # (rows,): Wy
    fitted: np.ndarray  # (covariate columns,): L⁻¹C'Wy
    outcome: Outcome
    settled: int  # only the rows from this one on have cells that are drawn
    store: np.ndarray  # of sums over the settled rows, for all threads
    source: Source
    frequencies: np.ndarray = NO_ROOTS  # (rows,), by which products are standardised; or empty


@inner
def whiten(design: Design, start: int, length: int, values: np.ndarray, ahead: np.ndarray) -> None:
    """Multiply some columns by R. Each row of `values` has `length` of one, from `start` on.

    Where rows are linked, R gives a Kalman filter's innovations. A row's two links weigh its
    prediction and its own value into the prediction of the next row, which is left in `ahead` for
    the next chunk. Each step waits for the last, so four columns take little longer than one.
    """
    roots, links, last = design.roots[start:], design.links[start:], len(values) - 1
    if not len(design.links):
        for k in range(len(values) if len(design.roots) else 0):
            column = values[k]
            for i in range(length):
                column[i] *= roots[i]
        return
    for p in range(0, len(values), 4):
        q, r, s = min(p + 1, last), min(p + 2, last), min(p + 3, last)
        first, second, third, fourth = values[p], values[q], values[r], values[s]
        a, b, c, d = ahead[p], ahead[q], ahead[r], ahead[s]
        for i in range(length):
            root, kept, gain = roots[i], links[i, 0], links[i, 1]
            w, x, y, z = first[i], second[i], third[i], fourth[i]
            first[i], second[i] = root * (w - a), root * (x - b)
            third[i], fourth[i] = root * (y - c), root * (z - d)
            a, b = kept * a + gain * w, kept * b + gain * x
            c, d = kept * c + gain * y, kept * d + gain * z
        ahead[p], ahead[q], ahead[r], ahead[s] = a, b, c, d
