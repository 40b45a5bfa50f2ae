"""The published model's slab variance: by Monte Carlo EM, with a lower bound by permutation.

With Z'PZ = UΛU' and t = U'Z'Py, a model of slab variance v has the log evidence

    −½ Σ log(1 + vλ) − shape × log(rate + (y'Py − Σ t² / (λ + 1/v)) / 2)

so one eigendecomposition serves every v and every permutation.
"""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from coexposure.engine.tape import Trace
from coexposure.errors import InputError
from coexposure.inference.chains.running import Chains
from coexposure.inference.problem.arrays import Problem

_STEPS = 24
_DRAWS = 120
# The estimate is the geometric mean of this many steps, once they have stopped drifting.
_WINDOW = 4
GRID = 10 ** (np.arange(-64, 41) / 8)
_MOST_PAIRS = 200
# Rows × permutations held at once, and in all.
_BLOCK, _BUDGET = 4_000_000, 40_000_000


def em_step(slab_variance: float, traces: Sequence[Trace]) -> float:
    """The next slab variance, or NaN if no draw holds a column.

    It is E[Σ β² / (m σ²)] / E[columns], where m components hold a column.
    """
    draws = np.concatenate([trace.draws for trace in traces])
    columns = draws["columns"].sum()
    return slab_variance * draws["squares"].sum() / columns if columns else math.nan


def estimate_slab_variance(chains: Chains) -> float:
    """The EM estimate, from the chains' present slab variance. NaN if no draw holds a term.

    When nothing acts the estimate heads for zero. It is not followed below 1/n, where the data can
    no longer tell the slab from the spike.
    """
    prior, path = chains.prior, []
    length = math.ceil(_DRAWS / len(chains.chains))
    for step in range(_STEPS):
        traces = chains.advance("Tuning the slab variance", length, part=range(step, _STEPS))
        update = em_step(prior.slab_variance, traces)
        if math.isnan(update):
            prior.slab_variance /= 4
        else:
            prior.slab_variance = update
            path.append(math.log(update))
        if prior.slab_variance * chains.problem.rows < 1:
            return prior.slab_variance if path else math.nan
        if len(path) >= 2 * _WINDOW:
            before, last = np.mean(np.reshape(path[-2 * _WINDOW :], (2, _WINDOW)), axis=1)
            if abs(last - before) < 0.1:
                break
    return math.exp(np.mean(path[-_WINDOW:])) if path else math.nan


class Bound(NamedTuple):
    """The bound, and the criterion at each slab variance of GRID."""

    value: float
    curve: np.ndarray


def lower_bound(
    problem: Problem, criterion: str, threshold: float, rng: np.random.Generator
) -> Bound:
    """The smallest slab variance on the grid at which the criterion is under the threshold."""
    exposures = len(problem.basis.df)
    if criterion == "pair" and exposures < 2:
        raise InputError("bound_criterion 'pair' needs two exposures or more. Use 'main'.")
    # About 4,000 probabilities in all, which puts the bound within a step of the grid.
    count = int(np.clip(min(4000 / exposures, _BUDGET / problem.rows), 20, 2000))
    outcomes = _Permutations(problem, count, rng)
    curve = outcomes.pair_curve(rng) if criterion == "pair" else outcomes.main_curve(criterion)
    under = np.flatnonzero(curve < threshold)
    if not len(under):
        raise InputError(
            f"No slab variance up to {GRID[-1]:g} holds the criterion {criterion!r} under "
            f"{threshold:g}. Raise bound_threshold, or give slab_variance."
        )
    return Bound(float(GRID[under[0]]), curve)


class _Permutations:
    """The observed outcome and then so many permutations of it, each as Py and y'Py."""

    def __init__(self, problem: Problem, count: int, rng: np.random.Generator) -> None:
        self._design, self._df, y = problem.design, problem.basis.df, problem.design.response
        self._projected = np.empty((count + 1, len(y)), dtype=np.float32)
        self._totals = np.empty(count + 1)
        step = max(1, _BLOCK // len(y))
        for start in range(0, count + 1, step):
            block = rng.permuted(np.tile(y, (min(step, count + 1 - start), 1)), axis=1)
            if start == 0:
                block[0] = y
            block -= block @ self._design.covariates.T @ self._design.covariates
            self._projected[start : start + step] = block
            self._totals[start : start + step] = np.einsum("ij,ij->i", block, block)

    def main_curve(self, criterion: str) -> np.ndarray:
        empty = self._log_evidence(np.empty((0, len(self._design.response))))
        permuted, observed = np.zeros(len(GRID)), np.zeros(len(GRID))
        for j in range(len(self._df)):
            chance = expit(self._log_evidence(self._columns(j)) - empty)
            permuted += (chance[:, 1:] if criterion == "main" else chance[:, 1:] > 0.5).mean(axis=1)
            observed += chance[:, 0] > 0.5
        return permuted / (len(self._df) if criterion == "main" else np.maximum(observed, 1))

    def pair_curve(self, rng: np.random.Generator) -> np.ndarray:
        pairs = list(combinations(range(len(self._df)), 2))
        chosen = rng.permutation(len(pairs))[:_MOST_PAIRS]
        curve = np.zeros(len(GRID))
        for i in chosen:
            a, b = map(self._columns, pairs[i])
            products = (a[:, None] * b).reshape(-1, a.shape[1])
            spread = products.std(axis=1, ddof=1, keepdims=True)
            products = np.divide(products, spread, out=np.zeros_like(products), where=spread > 1e-5)
            together = self._log_evidence(np.vstack([a, b, products]))
            apart = self._log_evidence(np.vstack([a, b]))
            curve += expit(together - apart)[:, 1:].mean(axis=1)
        return curve / len(chosen)

    def _columns(self, exposure: int) -> np.ndarray:
        start = exposure * self._design.width
        return self._design.basis[start : start + self._df[exposure]].astype(np.float64)

    def _log_evidence(self, columns: np.ndarray) -> np.ndarray:
        """The log evidence (GRID, outcomes) of the model with these columns."""
        cross, outcome = columns @ self._design.covariates.T, self._design.outcome
        values, vectors = np.linalg.eigh(columns @ columns.T - cross @ cross.T)
        values = np.maximum(values, 0)
        rotated = vectors.T @ (columns.astype(np.float32) @ self._projected.T)
        explained = 1 / (values + 1 / GRID[:, None]) @ rotated**2
        occam = -0.5 * np.log1p(GRID[:, None] * values).sum(axis=1, keepdims=True)
        left = np.maximum(self._totals - explained, 0)
        return occam - outcome.sigma_shape * np.log(outcome.sigma_rate + left / 2)
