"""Which interactions the residual points to, from batched products on a fixed subsample.

The scores only steer proposals. Every move is still accepted or rejected on all rows.
"""

import numpy as np

from coexposure.engine.design import Design

# The work of one screen, in multiplications, sets the size of its subsample.
_BUDGET = 5e9
_LEAST_ROWS, _MOST_ROWS_FOR_TRIPLES = 5000, 50_000
# With more exposures than this, a triple is screened only if one of them is in the model.
_ALL_TRIPLES = 250
_CHUNK = 4096
_KEPT = 200

Screened = tuple[np.ndarray, np.ndarray]  # terms as rows of exposures, and their evidence


class Screen:
    """Scores all pairs by their linear and quadratic products, and triples by the linear one."""

    def __init__(self, design: Design) -> None:
        self._basis = design.reference.reshape(-1, design.width, design.reference.shape[1])
        exposures, _, rows = self._basis.shape
        self._pair_step = _step(rows, _BUDGET / (2 * exposures) ** 2)
        self._triple_step = _step(rows, min(3 * _BUDGET / exposures**3, _MOST_ROWS_FOR_TRIPLES))
        self._pair_squares: np.ndarray | None = None
        self._triple_squares: dict[int, np.ndarray] = {}

    def pairs(self, residual: np.ndarray) -> Screened:
        """The best pairs (pairs, 2) and a rough log Bayes factor of each, from a unit residual."""
        columns = self._basis[:, :2, :: self._pair_step]
        exposures, degrees, _ = columns.shape
        if self._pair_squares is None:
            self._pair_squares = _weighted_gram(columns, None)
        scores = _weighted_gram(columns, residual[:: self._pair_step]) ** 2 / self._pair_squares
        scores = scores.reshape(exposures, degrees, exposures, degrees)
        evidence = np.maximum(scores[:, 0, :, 0] / 2 - 1.5, scores.sum(axis=(1, 3)) / 2 - 6)
        terms = np.column_stack(np.triu_indices(exposures, 1))
        return _best(terms, evidence[terms[:, 0], terms[:, 1]])

    def triples(
        self, residual: np.ndarray, active: np.ndarray, only_active: bool = False
    ) -> Screened:
        """The best triples and their evidence. Each exposure weighs the later ones' Gram matrix."""
        columns = np.ascontiguousarray(self._basis[:, :1, :: self._triple_step])
        residual = residual[:: self._triple_step]
        every = len(columns) <= _ALL_TRIPLES and not only_active
        found = [(np.empty((0, 3), dtype=int), np.empty(0))]
        for first in range(len(columns) - 2) if every else active:
            start = first + 1 if every else 0
            if first not in self._triple_squares:
                squares = _weighted_gram(columns[start:], None, columns[first, 0] ** 2)
                self._triple_squares[first] = squares
            sums = _weighted_gram(columns[start:], residual * columns[first, 0])
            second, third = np.triu_indices(len(sums), 1)
            scores = (sums**2 / self._triple_squares[first])[second, third]
            terms = np.column_stack([np.full_like(second, first), second + start, third + start])
            distinct = (terms[:, 1:] != first).all(axis=1)
            found.append(_best(terms[distinct], scores[distinct] / 2 - 1.5))
        terms, evidence = (np.concatenate(part) for part in zip(*found, strict=True))
        return _best(terms, evidence)


def _step(rows: int, affordable: float) -> int:
    return max(1, int(rows // max(affordable, _LEAST_ROWS)))


def _weighted_gram(
    columns: np.ndarray, weights: np.ndarray | None, square_weights: np.ndarray | None = None
) -> np.ndarray:
    """The sums of weight × a × b for all columns, or without weights of square_weight × a²b²."""
    size = columns.shape[0] * columns.shape[1]
    total = np.full((size, size), 1e-30)
    by_row = square_weights if weights is None else weights
    for start in range(0, columns.shape[2], _CHUNK):
        rows = slice(start, start + _CHUNK)
        part = columns[:, :, rows].reshape(size, -1)
        if weights is None:
            part = part * part
        total += part @ (part if by_row is None else part * by_row[rows].astype(np.float32)).T
    return total


def _best(terms: np.ndarray, evidence: np.ndarray) -> Screened:
    if len(terms) <= _KEPT:
        return terms, evidence
    best = np.argpartition(-evidence, _KEPT)[:_KEPT]
    return terms[best], evidence[best]
