"""The exposures' Shapley values in a contrast, term by term.

A product Π bₖ(xₖ) is multilinear in its factors, so the Shapley value of factor i, as all move from
L to H, is Owen's integral along the diagonal:

    (Hᵢ − Lᵢ) ∫₀¹ Π_{k≠i} [Lₖ + t (Hₖ − Lₖ)] dt

The integrand is a polynomial, which Gauss-Legendre quadrature takes exactly. A modifier's factor
does not move. Shapley values are linear in f, so those of a draw follow from its coefficients.
"""

import numpy as np
from scipy import sparse, special

from coexposure.estimands.levels import Level
from coexposure.estimands.predictor import Predictor
from coexposure.model.limits import MAX_ORDER


def shapley_values(predictor: Predictor, ends: np.ndarray, at: Level | None = None) -> np.ndarray:
    """Draws (draws, exposures) of the Shapley values of a move between two points (2, exposures).

    They are on the link scale, and averaged over the rows' modifiers, but for one `at` a level.
    """
    ends = predictor.sample.inputs.at(ends)
    mixture, count = predictor.draws.mixture, ends.shape[1]
    factors = _factors(predictor, ends, at)
    low, high = factors[:, mixture.products]
    nodes, masses = special.roots_sh_legendre(1 + MAX_ORDER // 2)
    path = low + nodes[:, None, None] * (high - low)
    others = [masses @ np.delete(path, i, axis=2).prod(axis=2) for i in range(low.shape[1])]
    parts, owners = (high - low) * np.transpose(others), mixture.products // mixture.basis.width
    moves = (owners >= 0) & (owners < count)
    shares = sparse.csr_array(
        (parts[moves], (np.nonzero(moves)[0], owners[moves])), shape=(len(parts), count)
    )
    values = (mixture.coefficients @ shares).toarray()
    if correction := predictor.correction:
        # It is additive, so an exposure's part in it is the effect of moving that one alone.
        columns = correction.columns
        alone = columns.features(np.where(np.eye(count + 1, count), ends[1], ends[0]))
        steps = np.tensordot(np.r_[1, factors[0, columns.modifying]], correction.by_modifier, 1)
        values += steps @ (alone[:, :-1] - alone[:, -1:])
    return values


def _factors(predictor: Predictor, ends: np.ndarray, at: Level | None) -> np.ndarray:
    """Every basis column at the two ends (2, columns + 1). The last, a 1, pads a product."""
    sample, basis = predictor.sample, predictor.draws.mixture.basis
    parts = [basis.columns(j, own) for j, own in enumerate(ends.T)]
    for k, j in enumerate(range(len(parts), len(basis.df))):
        if at and at.modifier == k:
            parts.append(basis.columns(j, np.full(2, at.value)))
        else:
            parts.append(
                np.outer(basis.columns(j, sample.inputs.values[:, j]) @ sample.shares, [1, 1])
            )
    return np.vstack([*parts, np.ones(2)]).T
