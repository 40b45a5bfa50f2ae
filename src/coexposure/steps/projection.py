"""The engine's design for the present weights, covariates and response."""

import math
from typing import NamedTuple

import numpy as np

from coexposure.engine.design import NO_LINKS, NO_ROOTS, OUTCOME, Design, new_mark
from coexposure.engine.gram import dot
from coexposure.runtime.compiled import inner, kernel, unit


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

    def plus(self, values: np.ndarray, by_group: np.ndarray) -> np.ndarray:
        """The rows' values, each plus that of its group."""
        return values + by_group[self.codes]


class NoGroups(Groups):
    """Rows that belong to no group."""

    def __init__(self) -> None:
        self.codes = self.edges = np.empty(0, dtype=np.int64)
        self.sizes = np.empty(0)

    def plus(self, values: np.ndarray, by_group: np.ndarray) -> np.ndarray:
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
            self.roots, self.links, self.pulls = np.empty(rows), np.empty((rows, 2)), np.empty(rows)
            _filter(groups.edges, precision, ratio, (self.roots, self.links, self.pulls))

    def times(self, values: np.ndarray) -> np.ndarray:
        """W times the values (..., rows)."""
        weighted = values * (1.0 if self.precision is None else self.precision)
        if self.groups is not None:
            weighted -= self.pulls * self.groups.sums(weighted)[..., self.groups.codes]
        return weighted


class Projector(NamedTuple):
    """What compiled steps need to update a design in place, when rows from `first` on change."""

    first: int
    covariates: np.ndarray  # C
    precision: np.ndarray  # with the next two, W
    edges: np.ndarray
    pulls: np.ndarray
    settled: np.ndarray  # the prior precision of b, plus C'WC over the earlier rows ...
    crossed: np.ndarray  # ... and C'Wy over those
    rotation: np.ndarray
    work: np.ndarray  # (2, columns, columns)


class Projection:
    """A design for these covariates and weights, to which `respond` gives a response."""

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
        self.covariates, self.weighting, self._prior = covariates, weighting, prior
        self._rotation = np.eye(len(prior)) if rotation is None else rotation
        self._less = np.zeros(len(prior))
        weighted = weighting.times(covariates)
        invert_root(covariates @ weighted.T + prior, inverse := np.zeros_like(prior))
        is_linked = weighting.groups is not None and design.settled < covariates.shape[1]
        self.design = design._replace(
            roots=weighting.roots,
            links=weighting.links,
            covariates=weighted,
            inverse=self._rotation @ inverse,
            settled=0 if is_linked else design.settled,
        )

    def respond(
        self,
        weighted: np.ndarray,
        squares: float = 0.0,
        mark: int = 0,
        less: np.ndarray | None = None,
    ) -> None:
        """Take Wy and y'Wy. A response that will last has a `mark`. `less` is taken from C'Wy."""
        self._less = np.zeros(len(self._prior)) if less is None else less
        fitted = self.design.inverse @ (self.covariates @ weighted - self._less)
        marks = self.weighting.mark, mark or new_mark(), self.weighting.mark, mark
        outcome = np.array([(squares - fitted @ fitted, 0, 0, *marks)], dtype=OUTCOME)[0]
        self.design = self.design._replace(response=weighted, fitted=fitted, outcome=outcome)

    def projector(self) -> Projector:
        """The way to update the design in place, for one run. No other chain may share it.

        The design gets marks from which the run can count on, and never meet another's.
        """
        design, weighting, columns = self.design, self.weighting, self.covariates
        design.outcome["columns"] = design.outcome["response"] = new_mark() << 32
        groups = weighting.groups or NoGroups()
        first = 0 if groups else design.settled
        return Projector(
            first,
            columns,
            np.ones(columns.shape[1]) if weighting.precision is None else weighting.precision,
            groups.edges,
            weighting.pulls,
            self._prior + columns[:, :first] @ design.covariates[:, :first].T,
            columns[:, :first] @ design.response[:first] - self._less,
            np.ascontiguousarray(self._rotation),
            np.zeros((2, *self._prior.shape)),
        )


@inner
def weigh(projector: Projector, values: np.ndarray, out: np.ndarray) -> None:
    """Write W times the values, in the rows that may change."""
    first, edges = projector.first, projector.edges
    precision, own, weighted = projector.precision[first:], values[first:], out[first:]
    for i in range(len(own)):
        weighted[i] = precision[i] * own[i]
    for group in range(len(edges) - 1):
        pulls, weighted = projector.pulls[edges[group] : edges[group + 1]], out[edges[group] :]
        total = 0.0
        for i in range(len(pulls)):
            total += weighted[i]
        for i in range(len(pulls)):
            weighted[i] -= pulls[i] * total


@inner
def project_weights(projector: Projector, design: Design, ratio: float) -> None:
    """Make W that of the precisions, with any groups' intercepts of this variance integrated out.
    `project_covariates` must follow."""
    precision, first = projector.precision, projector.first
    _filter(projector.edges, precision, ratio, (design.roots, design.links, projector.pulls))
    for i in range(first, 0 if len(projector.edges) else len(precision)):
        design.roots[i] = math.sqrt(precision[i])
    design.outcome.columns += 1


@unit
def project_covariates(projector: Projector, design: Design) -> None:
    """Bring WC and L⁻¹ up to date with W and C. `project_response` must follow."""
    first, gram, inverse = projector.first, projector.work[0], projector.work[1]
    for a in range(len(gram)):
        weigh(projector, projector.covariates[a], design.covariates[a])
        for b in range(a + 1):
            moving = dot(design.covariates[a, first:], projector.covariates[b, first:])
            gram[a, b] = projector.settled[a, b] + moving
    invert_root(gram, inverse)
    for a in range(len(gram)):
        for b in range(len(gram)):
            design.inverse[a, b] = 0.0
            for k in range(b, len(gram)):
                design.inverse[a, b] += projector.rotation[a, k] * inverse[k, b]


@inner
def write_root(projector: Projector, out: np.ndarray) -> None:
    """Write the L' of the design, just after `project_covariates`."""
    for a in range(len(out)):
        for b in range(len(out)):
            out[a, b] = dot(projector.work[0, b, : b + 1], projector.rotation[a])


@inner
def project_response(projector: Projector, design: Design, squares: float) -> None:
    """Bring L⁻¹C'Wy and y'Py up to date with the design's Wy, whose y'Wy is given."""
    first, crossed = projector.first, projector.work[0, 0]
    for a in range(len(crossed)):
        moving = dot(projector.covariates[a, first:], design.response[first:])
        crossed[a] = projector.crossed[a] + moving
    for a in range(len(crossed)):
        design.fitted[a] = dot(crossed, design.inverse[a])
    design.outcome.total = squares - dot(design.fitted, design.fitted)
    design.outcome.response += 1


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
    edges: np.ndarray,
    precision: np.ndarray,
    ratio: float,
    out: tuple[np.ndarray, np.ndarray, np.ndarray],
) -> None:
    """Kalman's filter for a constant: `variance` is that of u, given the group's earlier rows.

    It writes W's roots, links and pulls.
    """
    roots, links, pulls = out
    for group in range(len(edges) - 1):
        variance, first, end = ratio, edges[group], edges[group + 1]
        for i in range(first, end):
            share = 1 / (1 + variance * precision[i])
            roots[i] = math.sqrt(precision[i] * share)
            links[i, 0], links[i, 1] = share, 1 - share
            variance *= share
        links[end - 1, 0] = links[end - 1, 1] = 0.0
        for i in range(first, end):
            pulls[i] = precision[i] * variance
