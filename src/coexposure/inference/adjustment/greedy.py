"""Double selection (Belloni, Chernozhukov and Hansen 2014), greedily, on a Gram matrix.

With the present covariates projected out, let t be the z-scores of a candidate's k orthonormal
columns for the outcome, and ρ their correlations with an exposure's line or first bend. Leaving
the candidate out shifts that exposure's z-score by t'ρ, give or take ‖ρ‖. The sum of the two is
its score. A candidate counts only if t or ρ is beyond what chance gives the best of so many.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from coexposure.inference.adjustment.working import WorkingModel

# A term enters if its score is above this, or if it explains this share of the noise.
_LEAST_SCORE, _LEAST_SHARE = 0.3, 0.01
# A block of more columns than this has the ‖ρ‖ that chance gives taken off its score. So it has
# t'ρ, unless ‖t‖ hints at more than noise. A daily exposure varies at every frequency, so a curve
# in time would otherwise grow until nothing of the exposure was left.
_NARROW, _HINT = 8, 1.0
# What is left of a column is rounding if it is under this share of its sum of squares.
_ROUNDING = 1e-7
# The outcome is also regressed on the exposures, if they have at most so many columns.
_MOST_FITTED, _ROWS_A_COLUMN = 200, 4


class Targets(NamedTuple):
    """What a candidate may be associated with, with the covariates projected out.

    Attributes:
        exposures: Their lines and first bends X (rows, J).
        weighted: HX.
        projection: The coefficients (covariates, J) of X's regression on the covariates.
        inverse: That of X'HX, or zeros if X is too wide to fit.
        outcome: The scores (rows, 2) before and after X is fitted, each over its own deviation.
            Either may hide a term: real effects can cancel it, and X can stand in for it.
        dispersion: That of the scores after X is fitted.
    """

    exposures: np.ndarray
    weighted: np.ndarray
    projection: np.ndarray
    inverse: np.ndarray
    outcome: np.ndarray
    dispersion: float

    @classmethod
    def of(cls, model: WorkingModel, exposures: np.ndarray) -> "Targets":
        projection = model.projection(exposures)
        left = exposures - model.covariates @ projection
        weighted = model.times(left)
        varies = np.einsum("ij,ij->j", left, weighted) > _ROUNDING * model.weights @ exposures**2
        left, weighted, count = left[:, varies], weighted[:, varies], int(varies.sum())
        inverse, fitted = np.zeros((count, count)), 0
        if 0 < count <= min(_MOST_FITTED, model.df / _ROWS_A_COLUMN):
            inverse, fitted = linalg.pinvh(left.T @ weighted, rtol=1e-10, return_rank=True)
        scores = model.scores - weighted @ (inverse @ (model.scores @ left))
        dispersions = model.dispersion(model.scores), model.dispersion(scores, fitted)
        outcome = np.column_stack([model.scores, scores]) / np.sqrt(dispersions)
        return cls(left, weighted, projection[:, varies], inverse, outcome, dispersions[1])


class Greedy:
    """Adds one candidate after another, sweeping each out of the Gram matrix of the rest.

    Args:
        columns: Of all the candidates (rows, K), as they are.
        left: The same with the covariates projected out.
        count: How many candidates there were before any screening.
        reach: The root of the study's rows over those at hand, by which a shift is larger there.
    """

    def __init__(
        self,
        model: WorkingModel,
        targets: Targets,
        columns: np.ndarray,
        left: np.ndarray,
        count: int,
        reach: float,
    ) -> None:
        self._gram, self._tiny = left.T @ model.times(left), _ROUNDING * model.weights @ columns**2
        self._outcome, self._exposures = left.T @ targets.outcome, left.T @ targets.weighted
        self._squares = np.einsum("ij,ij->j", targets.exposures, targets.weighted)
        self._chance = model.chance_variances(left, targets.exposures)
        self._count, self._reach, self._df = max(count, 2), reach, model.df

    def select(self, blocks: Sequence[np.ndarray], room: int) -> list[tuple[int, np.ndarray]]:
        """The blocks of columns that enter, in order, each with those of its columns that add
        anything. They have at most `room` columns in all."""
        sizes = np.array([len(block) for block in blocks])
        alike = [np.flatnonzero(sizes == size) for size in np.unique(sizes)]
        stacks = [np.array([blocks[k] for k in places.tolist()]) for places in alike]
        merits, chosen = np.zeros(len(blocks)), []
        while len(blocks):
            for places, stack in zip(alike, stacks, strict=True):
                merits[places] = self._merits(stack, room)
            if merits[best := int(merits.argmax())] <= 0:
                break
            added = self.add(blocks[best])
            room -= len(added)
            chosen.append((best, added))
        return chosen

    def add(self, block: np.ndarray) -> np.ndarray:
        """Project these columns out of everything. Returns those of which anything was left."""
        added = []
        for k in block:
            if (own := self._gram[k, k]) > self._tiny[k]:
                slopes = self._gram[:, k, None] / own
                self._squares = np.maximum(self._squares - self._exposures[k] ** 2 / own, 1e-300)
                for matrix in (self._outcome, self._exposures, self._gram):
                    matrix -= slopes * matrix[k]
                added.append(k)
            self._tiny[k] = np.inf
        return np.array(added, dtype=np.int64)

    def _merits(self, blocks: np.ndarray, room: int) -> np.ndarray:
        """The score over √k of each of the blocks (blocks, size) that may enter, or else 0."""
        whitening, k = self._whitening(blocks)
        t = whitening @ self._outcome[blocks]
        rho = whitening @ self._exposures[blocks] / np.sqrt(self._squares)
        chance = self._chance[blocks].mean(axis=1)
        t_length = np.linalg.norm(t, axis=1).max(axis=1)
        rho_length = (np.linalg.norm(rho, axis=1) / np.sqrt(chance)).max(axis=1, initial=0)
        in_outcome = t_length > _critical_length(k, self._count)
        in_exposure = rho_length > _critical_length(k, self._count * max(rho.shape[2], 1))

        scores = self._reach * _scores(t, rho, k, chance)
        confounds = (in_outcome | in_exposure) & (scores > _LEAST_SCORE)
        explains = in_outcome & (t_length**2 - k > _LEAST_SHARE * self._df)
        merits = np.maximum(scores, _LEAST_SCORE) / np.sqrt(np.maximum(k, 1))
        return np.where((confounds | explains) & (k > 0) & (k <= room), merits, 0.0)

    def _whitening(self, blocks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The matrix that makes what is left of each block orthonormal, and its rank k."""
        own = np.diag(self._gram)[blocks]
        units = np.where(own > self._tiny[blocks], 1 / np.sqrt(np.maximum(own, 1e-300)), 0.0)
        grams = self._gram[blocks[:, :, None], blocks[:, None]] * units[:, :, None] * units[:, None]
        values, vectors = np.linalg.eigh(grams)
        real = values > 1e-6
        roots = np.sqrt(np.where(real, values, np.inf))
        return (vectors * units[:, :, None]).mT / roots[:, :, None], real.sum(axis=1)


def _critical_length(k: np.ndarray, tests: int) -> np.ndarray:
    """The length of k standard normal numbers that the longest of so many seldom exceeds."""
    return np.where(k > 1, np.sqrt(k), 0.0) + np.sqrt(2 * np.log(tests))


def _scores(t: np.ndarray, rho: np.ndarray, k: np.ndarray, chance: np.ndarray) -> np.ndarray:
    """Each block's largest |t'ρ| + ‖ρ‖, with the allowances for a wide one."""
    is_wide = k > _NARROW
    is_noise = is_wide & (np.linalg.norm(t[:, :, 1], axis=1) < np.sqrt(k) + _HINT)
    shifts = np.where(is_noise[:, None], 0.0, np.abs(t.mT @ rho).max(axis=1))
    by_chance = 2 * np.sqrt(np.where(is_wide, k, 0)[:, None] * chance)
    return (shifts + np.linalg.norm(rho, axis=1) - by_chance).max(axis=1, initial=0)
