"""The engine's design for the present weights, covariates and response."""

import math

import numpy as np

from coexposure.engine.design import NO_LINKS, NO_ROOTS, OUTCOME, Design, new_mark
from coexposure.runtime.compiled import kernel


class Groups:
    """Runs of rows, from codes that rise from 0."""

    def __init__(self, codes: np.ndarray) -> None:
        self.codes, self.sizes = codes, np.bincount(codes).astype(float)
        self.edges = np.r_[np.flatnonzero(np.diff(codes, prepend=-1)), len(codes)]

    def __len__(self) -> int:
        return len(self.sizes)

    def sums(self, values: np.ndarray) -> np.ndarray:
        """Each group's total, along the last axis."""
        return np.add.reduceat(values, self.edges[:-1], axis=-1)

    def pulls(self, precision: np.ndarray, variance: float) -> np.ndarray:
        """Each residual's weight in the conditional mean of an intercept of this prior variance."""
        return precision * (variance / (1 + variance * self.sums(precision)))[self.codes]

    def plus(self, values: np.ndarray, by_group: np.ndarray, start: int) -> np.ndarray:
        """The values of the rows from `start` on, each plus that of its group."""
        return values + by_group[self.codes[start:]]


class NoGroups(Groups):
    """Rows that belong to no group."""

    def __init__(self) -> None:
        self.codes = self.edges = np.empty(0, dtype=np.int64)
        self.sizes = np.empty(0)

    def plus(self, values: np.ndarray, by_group: np.ndarray, start: int) -> np.ndarray:
        return values


def groups_of(codes: np.ndarray | None) -> Groups:
    return NoGroups() if codes is None else Groups(codes)


class Weighting:
    """The precision matrix W of the rows, with any groups' intercepts, of the variance `ratio`,
    integrated out. An intercept's conditional mean is then Σ `pulls` × residuals."""

    def __init__(
        self, precision: np.ndarray | None, groups: Groups | None = None, ratio: float = 0.0
    ) -> None:
        self.mark, self.groups, self.precision = new_mark(), groups, precision
        self.roots, self.links = NO_ROOTS if precision is None else np.sqrt(precision), NO_LINKS
        self.pulls = np.empty(0)
        if groups is not None:
            rows = len(groups.codes)
            self.precision = precision = np.ones(rows) if precision is None else precision
            self.roots, self.links = np.empty(rows), np.empty((rows, 2))
            _filter(groups.codes, precision, ratio, self.roots, self.links)
            self.pulls = groups.pulls(precision, ratio)

    def times(self, values: np.ndarray, start: int = 0) -> np.ndarray:
        """W times the values (..., rows from `start` on), which with groups must be all rows."""
        weighted = values * (1.0 if self.precision is None else self.precision[start:])
        if self.groups is not None:
            weighted -= self.pulls * self.groups.sums(weighted)[..., self.groups.codes]
        return weighted


class Projection:
    """Keeps a design up to date. What the settled rows add to any sum is computed only once."""

    def __init__(
        self,
        design: Design,
        covariates: np.ndarray,
        prior: np.ndarray,
        weighting: Weighting,
        rotation: np.ndarray | None = None,
    ) -> None:
        """`covariates` are (columns, rows), and `prior` the precision matrix of their effects.
        Any root will do for the design's L, and a `rotation` turns Cholesky's."""
        start = design.settled
        if weighting.groups is not None and start < covariates.shape[1]:
            start = 0
        self.covariates, self.weighting = covariates, weighting
        self._rotation = rotation
        weighted = weighting.times(covariates)
        self._settled = covariates[:, :start] @ weighted[:, :start].T + prior
        self._crossed = np.zeros(len(covariates))
        self._squares, self._response_mark, self._mark = 0.0, 0, 0
        self.design = design._replace(
            roots=weighting.roots, links=weighting.links, covariates=weighted, settled=start
        )
        self.follow()

    def follow(self) -> None:
        """Take any change to the rows that are not settled. `respond` or `refit` must follow."""
        design, start = self.design, self.design.settled
        moving, self._mark = self.covariates[:, start:], self.weighting.mark
        if moving.size:
            design.covariates[:, start:] = self.weighting.times(moving, start)
            self._mark = new_mark()
        gram = self._settled + moving @ design.covariates[:, start:].T
        invert_root(gram, inverse := np.zeros_like(gram))
        turned = inverse if self._rotation is None else self._rotation @ inverse
        self.design = design._replace(inverse=turned)

    def columns_changed(self) -> None:
        """Take a change to the basis alone. `respond` or `refit` must follow."""
        self._mark = new_mark()

    def respond(
        self,
        weighted: np.ndarray,
        squares: float = 0.0,
        mark: int = 0,
        less: np.ndarray | float = 0,
    ) -> None:
        """Take Wy and y'Wy. A response that will last has a `mark`. `less` is taken from C'Wy."""
        start = self.design.settled
        self._crossed = self.covariates[:, :start] @ weighted[:start] - less
        self._squares, self._response_mark = squares, mark
        self.design = self.design._replace(response=weighted)
        self.refit()

    def refit(self) -> None:
        """Bring what depends on the response up to date with the columns."""
        design, start = self.design, self.design.settled
        crossed = self._crossed + self.covariates[:, start:] @ design.response[start:]
        fitted, lasting = design.inverse @ crossed, self.weighting.mark
        mark = self._response_mark if self._mark == lasting else 0
        marks = self._mark, mark or new_mark(), lasting, self._response_mark
        outcome = np.array([(self._squares - fitted @ fitted, 0, 0, *marks)], dtype=OUTCOME)[0]
        self.design = design._replace(fitted=fitted, outcome=outcome)


@kernel
def invert_root(matrix: np.ndarray, out: np.ndarray) -> None:
    """Write the lower triangle of L⁻¹, where LL' is the matrix, which is overwritten with L.

    For the small matrices of each turn, numpy's own checks take longer than this.
    """
    for a in range(len(matrix)):
        for b in range(a + 1):
            total = matrix[a, b]
            for k in range(b):
                total -= matrix[a, k] * matrix[b, k]
            # What is left of a diagonal is so small only by rounding.
            matrix[a, b] = (
                total / matrix[b, b] if b < a else math.sqrt(max(total, 1e-14 * matrix[a, a]))
            )
            out[a, b] = 1.0 if a == b else 0.0
        for k in range(a):
            for b in range(k + 1):
                out[a, b] -= matrix[a, k] * out[k, b]
        for b in range(a + 1):
            out[a, b] /= matrix[a, a]


@kernel
def _filter(
    codes: np.ndarray, precision: np.ndarray, ratio: float, roots: np.ndarray, links: np.ndarray
) -> None:
    """Kalman's filter for a constant: `variance` is that of u, given the cluster's earlier rows."""
    variance = ratio
    for i in range(len(codes)):
        share = 1 / (1 + variance * precision[i])
        roots[i] = math.sqrt(precision[i] * share)
        if i + 1 < len(codes) and codes[i + 1] == codes[i]:
            links[i, 0], links[i, 1] = share, 1 - share
            variance *= share
        else:
            links[i, 0] = links[i, 1] = 0.0
            variance = ratio
