"""The sums over the rows that likely terms will need, in a few wide passes for many narrow ones."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import combinations, product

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
# An interaction with this share of the listed births will be tried in its first column.
_LEAST_SHARE = 0.002
# Its sums are fetched again once the chains have held this many times as many columns.
_GROWTH = 1.1

Column = tuple[int, int]  # a term's key, and a cell of its degrees
Batch = tuple[np.ndarray, int]  # columns, of which those from this place on must meet all


class Prefetcher:
    """Plans the passes that fill the store, and remembers what it has fetched."""

    def __init__(self, problem: Problem, prior: Prior) -> None:
        self._problem, self._prior, self._mark = problem, prior, 0
        self._likely, self._held, self._met = set[int](), set[Column](), dict[int, int]()

    def passes(
        self,
        designs: Sequence[Design],
        entries: np.ndarray,
        shares: dict[int, float],
        odds: dict[int, float],
    ) -> list[Callable[[Workspace], None]]:
        """The passes after draws with these entries and shares of terms, or these odds from the
        screen. The longest come first."""
        design, marks = designs[0], {int(one.outcome["settled_columns"]) for one in designs}
        if design.settled < MANY_ROWS or len(marks) > 1:
            return []
        if self._mark not in marks:
            self._mark, self._likely, self._met = marks.pop(), set(), {}
        keys = _likely_terms(shares, odds)
        own = entries[np.isin(entries["key"], keys)]
        self._held |= {*zip(own["key"].tolist(), own["cell"].tolist(), strict=True)}
        batches = self._of_likely(keys)
        # A plan's weights change during warm-up, before most of these would be tried.
        if self._problem.plan is None and not self._prior.published:
            batches += self._of_candidates(keys, odds)

        def fetch(batch: Batch, workspace: Workspace) -> None:
            workspace.prefetch(design, *batch)

        return [partial(fetch, batch) for batch in batches]

    def _of_likely(self, keys: list[int]) -> list[Batch]:
        """All that these terms may have, and each exposure's first columns, against each other."""
        if self._likely >= {0, *keys}:
            return []
        self._likely, prior, mains = {0, *keys}, self._prior, self._problem.mains
        first, columns = max(_IDLE_FETCHED // prior.exposures, 1), []
        for key in sorted({*range(1, prior.exposures + 1), *keys}):
            columns += _columns_of(key, prior, math.inf if key in keys else first)
        are_formed = mains is not None and mains.entries.shape[1] == len(mains.entries)
        start = sum(key <= FIELD for key, _ in columns) if are_formed else 0
        fetched = np.array(columns[:_MOST_FETCHED])
        return [(fetched[: k + BATCH], k) for k in reversed(range(start, len(fetched), BATCH))]

    def _of_candidates(self, keys: list[int], odds: dict[int, float]) -> list[Batch]:
        """The columns that births will try, against those which the chains have held.

        A term is proposed by its share of the odds, and with high degrees seldom. Left to the
        chains, each such column would cost a pass of its own.
        """
        held = sorted(column for column in self._held if column[0] in keys)
        weights = odds | {key: 1.0 for key in keys if key > FIELD}
        total, batches = max(sum(min(value, 1.0) for value in weights.values()), 1.0), []
        for key, value in odds.items():
            most = (min(value, 1.0) / total / _LEAST_SHARE) ** (2 / 3)
            if key not in keys and most > 2 and len(held) > _GROWTH * self._met.get(key, 0):
                self._met[key], own = len(held), _columns_of(key, self._prior, min(most, 9))
                batches.append((np.array(held + own[:BATCH]), len(held)))
        return batches


def _likely_terms(shares: dict[int, float], odds: dict[int, float]) -> list[int]:
    """The terms that the next run will explore, with their subsets."""
    likely = [key for key, share in shares.items() if share > 0.15]
    likely += sorted((key for key in odds if odds[key] > 100), key=odds.__getitem__)[-4:]
    return sorted({subset for key in likely for subset in _subsets(key)})


def _subsets(key: int) -> list[int]:
    term = [j for j in unpack(np.array([key]), MAX_ORDER)[0].tolist() if j >= 0]
    return [pack(part) for size in range(len(term)) for part in combinations(term, size + 1)]


def _columns_of(key: int, prior: Prior, most: float) -> list[Column]:
    """A term's columns whose degrees have a product of at most so much."""
    term = [j + 1 for j in unpack(np.array([key]), MAX_ORDER)[0].tolist() if j >= 0]
    return [
        (key, sum(degree << BITS * k for k, degree in enumerate(degrees)))
        for degrees in product(*(range(1, cap + 1) for cap in prior.caps[len(term), term]))
        if math.prod(degrees) <= most
    ]
