"""The sums over the rows that likely terms will need, in a few wide passes for many narrow ones."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import combinations

import numpy as np

from coexposure.engine.design import Design
from coexposure.engine.gram import BATCH
from coexposure.engine.prior import Prior
from coexposure.engine.workspace import Workspace
from coexposure.inference.problem.arrays import Problem
from coexposure.model.limits import MAX_ORDER
from coexposure.model.terms import BITS, FIELD, pack, unpack

# From this many rows on, passes over them are what a fit costs.
MANY_ROWS = 20_000
# Columns whose sums are fetched ahead: of exposures that are in no likely term, and in all.
_IDLE_FETCHED, _MOST_FETCHED = 240, 560


class Prefetcher:
    """Plans the passes that fill the store, and remembers what the last of them fetched."""

    def __init__(self, problem: Problem, prior: Prior) -> None:
        self._problem, self._prior, self._fetched = problem, prior, set[tuple[int, int]]()

    def passes(
        self, designs: Sequence[Design], shares: dict[int, float], odds: dict[int, float]
    ) -> list[Callable[[Workspace], None]]:
        """The passes for terms with these shares of the draws, or these odds from the screen."""
        design, marks = designs[0], {int(one.outcome["settled_columns"]) for one in designs}
        keys = _likely_terms(shares, odds)
        wanted = {(mark, key) for mark in marks for key in (0, *keys)}
        if design.settled < MANY_ROWS or len(marks) > 1 or self._fetched >= wanted:
            return []
        self._fetched = wanted
        columns, mains = _columns_of(keys, self._prior)

        def fetch(start: int, workspace: Workspace) -> None:
            workspace.prefetch(design, columns[: start + BATCH], start)

        starts = range(mains if self._problem.mains else 0, len(columns), BATCH)
        return [partial(fetch, start) for start in reversed(starts)]


def _likely_terms(shares: dict[int, float], odds: dict[int, float]) -> list[int]:
    """The terms that the next run will explore, with their subsets."""
    likely = [key for key, share in shares.items() if share > 0.15]
    likely += sorted((key for key in odds if odds[key] > 100), key=odds.__getitem__)[-4:]
    return sorted({subset for key in likely for subset in _subsets(key)})


def _subsets(key: int) -> list[int]:
    term = [j for j in unpack(np.array([key]), MAX_ORDER)[0].tolist() if j >= 0]
    return [pack(part) for size in range(len(term)) for part in combinations(term, size + 1)]


def _columns_of(keys: list[int], prior: Prior) -> tuple[np.ndarray, int]:
    """The (key, cell) of all that these terms may have, after each exposure's first columns; and
    how many are of main effects."""
    columns, first = [], max(_IDLE_FETCHED // prior.exposures, 1)
    for key in sorted({*range(1, prior.exposures + 1), *keys}):
        term = [j + 1 for j in unpack(np.array([key]), MAX_ORDER)[0].tolist() if j >= 0]
        caps = prior.caps[len(term), term].clip(max=None if key in keys else first)
        for degrees in np.ndindex(*caps):
            columns.append((key, sum(d + 1 << BITS * k for k, d in enumerate(degrees))))
    return np.array(columns[:_MOST_FETCHED]), sum(key <= FIELD for key, _ in columns)
