"""One chain's log likelihood, which both compiled code and Python call."""

import math
from functools import cached_property

import numpy as np

from coexposure.engine.intercepts import Rows
from coexposure.families import row_math
from coexposure.families.parts.likelihood import Compiled, LinkedLikelihood
from coexposure.runtime.compiled import allow_in_loops
from coexposure.runtime.pointers import compiled_entry, new_call, python_entry
from coexposure.steps.state import Plan

_NEWTON_STEPS, _DIFFERENCE = 30, 2e-3


class Evaluator:
    """The family's compiled likelihood, with the log prior of its `free` parameters.

    A family that has none is called in Python, which is slower. Its free parameters then have
    standard normal priors.
    """

    def __init__(self, plan: Plan) -> None:
        self._plan, start = plan, plan.family.parameters.free_start(plan.y, plan.powers)
        self.free = np.tile(start, (3, 1))  # the present ones come first
        self._failure: BaseException | None = None
        rows, compiled = len(plan.y), plan.family.likelihood.compiled(plan.y, plan.powers)
        if compiled is None:
            self._entry = python_entry(self._in_python, rows, len(start))
            compiled = Compiled(self._in_python, np.empty((0, rows)))
        else:
            for function in (*row_math.FUNCTIONS, compiled.function):
                allow_in_loops(function)
            self._entry = compiled_entry(compiled.function)
        self._matrices = _matrices(compiled)
        self.call = new_call(self._entry, len(start), self._matrices)

    @cached_property
    def rows(self) -> Rows:
        """The likelihood as that of independent rows, for as long as this evaluator lives."""
        plan, nothing = self._plan, np.empty(0)
        likelihood = plan.family.likelihood
        has_parts = likelihood.compiled_parts(plan.y) is not None
        if has_parts or not isinstance(likelihood, LinkedLikelihood):
            return Rows(self.call, self._matrices[2][0], nothing, nothing, nothing)
        expected, events, shapes = likelihood.compiled_poisson(plan.y, plan.powers)
        self._poisson = matrices = _matrices(expected)
        call = new_call(compiled_entry(expected.function), len(shapes), matrices)
        return Rows(call, matrices[2][0], shapes, shapes.copy(), events)

    def __call__(self, eta: np.ndarray, free: np.ndarray | None = None) -> float:
        """The log likelihood at η, which must be contiguous."""
        free = self.free if free is None else free
        total = self._entry(self.call.ctypes.data, eta.ctypes.data, free.ctypes.data)
        self.raise_any_failure()
        return float(total)

    @property
    def parameters(self) -> dict[str, float]:
        named = self._plan.family.parameters.named(self.free[0])
        return {name: float(value) for name, value in named.items()}

    def laplace(self, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The free parameters' mode given η, and a Cholesky root of their variance there."""
        mode, nudges = self.free[0].copy(), _DIFFERENCE * np.eye(self.free.shape[1])
        variance = np.eye(len(mode))
        for _ in range(_NEWTON_STEPS if len(mode) else 0):
            here = self(eta, mode)
            up, down = (np.array([self(eta, mode + s * one) for one in nudges]) for s in (1, -1))
            # Against a lower bound the law is nearly exponential, of variance 1 / slope².
            down = np.where(down == -np.inf, 2 * here - up - (here - up) ** 2, down)
            curvature = np.diag(2 * here - up - down)
            for i, j in zip(*np.tril_indices(len(mode), -1), strict=True):
                curvature[i, j] = up[i] + up[j] - here - self(eta, mode + nudges[i] + nudges[j])
            values, vectors = np.linalg.eigh(np.nan_to_num(curvature / _DIFFERENCE**2))
            variance = (vectors / np.maximum(np.abs(values), 0.5)) @ vectors.T
            slope = np.nan_to_num((up - down) / (2 * _DIFFERENCE))
            step = variance @ slope
            if slope @ step < 0.01:
                break
            step /= max(1.0, np.abs(step).max())
            shorter = (mode + step / 2**k for k in range(12))
            mode = next((one for one in shorter if self(eta, one) > here), mode)
        return mode, np.linalg.cholesky(variance)

    def raise_any_failure(self) -> None:
        """An exception cannot pass through compiled code, so it waits here."""
        if self._failure is not None:
            raise self._failure

    def _in_python(self, eta: np.ndarray, free: np.ndarray) -> float:
        plan, by_row = self._plan, self._matrices[2][0]
        try:
            with np.errstate(over="ignore", invalid="ignore"):
                by_row[:] = plan.powers * plan.family.likelihood.log_density(
                    plan.y, eta, plan.family.parameters.named(free)
                )
        except BaseException as error:
            self._failure = error
            return math.nan
        return float(by_row.sum() - free @ free / 2)


def _matrices(compiled: Compiled) -> tuple[np.ndarray, ...]:
    """The numbers, the places and the work of a likelihood's call."""
    rows = compiled.numbers.shape[1]
    places = np.empty((0, rows)) if compiled.places is None else compiled.places
    return (
        np.ascontiguousarray(compiled.numbers, dtype=np.float64),
        np.ascontiguousarray(places, dtype=np.int64),
        np.zeros((compiled.work, rows)),
    )
