"""The one problem that the engine solves: blocks of [C Z y]'W[C Z y]."""

from typing import NamedTuple

import numpy as np

from coexposure.runtime.compiled import inner

# Both parameters of the inverse gamma prior on σ², for an outcome of unit standard deviation.
VARIANCE_PRIOR = 0.001

Outcome = np.record
OUTCOME = np.dtype(
    [
        ("total", "f8"),  # y'Py
        ("sigma_shape", "f8"),  # of the posterior of σ²; 0 where σ is known to be 1
        ("sigma_rate", "f8"),  # of the prior of σ²
    ]
)


class Design(NamedTuple):
    """The rows, as the engine sees them. A tilde marks a column multiplied by R, where R'R = W.

    With LL' = C'WC plus the prior precision of b, and Q = L⁻¹C̃', integrating b out turns W into
    P = R'(I − Q'Q)R. So z'Pz* = z̃'z̃* − (Qz̃)'(Qz̃*), and z'Py = z̃'`response`.

    The basis is held in single precision, which halves the largest array. Those rounded values
    are the model's columns: every product and sum of them is in double precision.
    """

    basis: np.ndarray  # (exposures × width, rows)
    reference: np.ndarray  # the basis on which products are standardised
    width: int
    roots: np.ndarray  # (rows,): the diagonal of R; empty for the identity
    links: np.ndarray  # (rows, 2): the rest of R, as `whiten` reads it; empty if W is diagonal
    covariates: np.ndarray  # (covariate columns, rows): Q
    response: np.ndarray  # (rows,): (I − Q'Q)ỹ
    fitted: np.ndarray  # (covariate columns,): Qỹ
    outcome: Outcome


@inner
def whiten(
    roots: np.ndarray, links: np.ndarray, start: int, values: np.ndarray, expected: float
) -> float:
    """Multiply the rows of a column from `start` on by R.

    Where rows are linked, R takes from each what the rows before it lead one to expect. A row's
    two links weigh that and its own value into what is expected of the next row, which is returned
    so that the next chunk can go on from it.
    """
    if len(links):
        for i in range(len(values)):
            value = values[i]
            values[i] = roots[start + i] * (value - expected)
            expected = links[start + i, 0] * expected + links[start + i, 1] * value
    elif len(roots):
        roots = roots[start : start + len(values)]
        for i in range(len(values)):
            values[i] *= roots[i]
    return expected
