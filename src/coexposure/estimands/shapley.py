"""The exposures' Shapley values in a contrast, term by term.

A product Π bₖ(xₖ) is multilinear in its factors, so the Shapley value of factor i, as all move from
L to H, is Owen's integral along the diagonal:

    (Hᵢ − Lᵢ) ∫₀¹ Π_{k≠i} [Lₖ + t (Hₖ − Lₖ)] dt

The integrand is a polynomial, which Gauss-Legendre quadrature takes exactly. A modifier's factor
does not move. Shapley values are linear in f, so those of a draw follow from its coefficients.
A window's value is its exposure's, and that of a sum is divided among its members.
"""

from collections.abc import Callable
from functools import partial
from itertools import permutations

import numpy as np
from scipy import sparse, special

from coexposure.estimands.levels import Level
from coexposure.estimands.predictor import Predictor
from coexposure.model.limits import MAX_ORDER
from coexposure.study.inputs import DoseSum

_FEW_MEMBERS, _ORDERS = 6, 200


def shapley_values(predictor: Predictor, ends: np.ndarray, at: Level | None = None) -> np.ndarray:
    """Draws (draws, exposures) of the Shapley values of a move between two points (2, exposures).

    They are on the link scale, and averaged over the rows' modifiers, but for one `at` a level.
    """
    inputs, given, count = predictor.sample.inputs, ends, ends.shape[1]
    mixture, ends = predictor.draws.mixture, inputs.at(ends)
    factors = _factors(predictor, ends, at)
    low, high = factors[:, mixture.products]
    nodes, masses = special.roots_sh_legendre(1 + MAX_ORDER // 2)
    path = low + nodes[:, None, None] * (high - low)
    others = [masses @ np.delete(path, i, axis=2).prod(axis=2) for i in range(low.shape[1])]
    parts, places = (high - low) * np.transpose(others), mixture.products // mixture.basis.width
    owners = np.array([own[0] if len(own) == 1 else -1 for own in (*inputs.members, ())])[places]
    moves = (owners >= 0) & (owners < count)
    shares = sparse.csr_array(
        (parts[moves], (np.nonzero(moves)[0], owners[moves])), shape=(len(parts), count)
    )
    values = (mixture.coefficients @ shares).toarray()
    for place, added in inputs.sums.items():
        own = np.flatnonzero(places[:, 0] == place)
        by_column = _of_members(added, given, partial(mixture.basis.columns, place))
        degrees = mixture.products[own, 0] % mixture.basis.width
        values[:, added.members] += mixture.coefficients[:, own] @ by_column[degrees]
    if correction := predictor.correction:
        # It is additive, so an exposure's part in it is the effect of moving that one alone.
        columns = correction.columns
        alone = columns.features(inputs.at(np.where(np.eye(count + 1, count), *given[::-1])))
        steps = np.tensordot(np.r_[1, factors[0, columns.modifying]], correction.by_modifier, 1)
        values += steps @ (alone[:, :-1] - alone[:, -1:])
    return values


def _of_members(
    added: DoseSum, ends: np.ndarray, columns: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """The members' Shapley values (columns, members) in each column of a sum.

    They are the mean gains over the orders in which the members may move: over all the orders of a
    few, or else over a fixed sample of them, each with its reverse.
    """
    count, rng = len(added.members), np.random.default_rng(0)
    if count <= _FEW_MEMBERS:
        ranks = np.array(list(permutations(range(count))))
    else:
        ranks = rng.permuted(np.tile(np.arange(count), (_ORDERS, 1)), axis=1)
        ranks = np.vstack([ranks, count - 1 - ranks])
    moved = np.zeros((len(ranks), count + 1, ends.shape[1]), dtype=bool)
    moved[..., added.members] = ranks[:, None] < np.arange(count + 1)[:, None]
    points = np.where(moved, ends[1], ends[0]).reshape(-1, ends.shape[1])
    gains = np.diff(columns(added.at(points)).reshape(-1, len(ranks), count + 1))
    return np.take_along_axis(gains, ranks[None], axis=2).mean(axis=1)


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
