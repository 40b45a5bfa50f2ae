"""The sums over the rows that likely terms will need, in a few wide passes for many narrow ones."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import combinations, product

import numpy as np

from coexposure.engine.design import Design
from coexposure.engine.gram import BATCH
from coexposure.engine.prior import Prior
from coexposure.engine.tape import Trace
from coexposure.engine.workspace import Workspace
from coexposure.inference.problem.arrays import Problem
from coexposure.model.limits import MAX_ORDER
from coexposure.model.terms import BITS, FIELD, pack, unpack

# From this many rows on, passes over them are what a fit costs.
MANY_ROWS = 20_000
# Columns whose sums are fetched ahead: of exposures that are in no likely term, and in all.
_IDLE_FETCHED, _MOST_FETCHED = 240, 560
# An interaction with this share of the listed births will be tried in its first column. With more,
# up to so many columns are fetched.
_LEAST_SHARE, _MOST_TRIED = 0.0008, 18
# It meets the columns of so many draws, and again once those have grown by this factor.
_DRAWS, _GROWTH = 30, 1.15

Column = tuple[int, int]  # a term's key, and a cell of its degrees
Batch = tuple[list[Column], list[Column], bool]  # which meets the others, and maybe C and y


class Prefetcher:
    """Plans the passes that fill the store, and remembers what it has fetched."""

    def __init__(self, problem: Problem, prior: Prior) -> None:
        self._problem, self._prior, self._mark = problem, prior, 0
        self._likely: set[int] = set()
        self._fetched: dict[Column, None] = {}  # in their order, each against those before it
        self._met: dict[int, int] = {}  # how many held columns each candidate has met

    def passes(
        self,
        designs: Sequence[Design],
        trace: Trace,
        shares: dict[int, float],
        odds: dict[int, float],
    ) -> list[Callable[[Workspace], None]]:
        """The passes to make after draws with these shares of terms, and the screen's odds."""
        design, marks = designs[0], {int(one.outcome["settled_columns"]) for one in designs}
        if design.settled < MANY_ROWS or len(marks) > 1:
            return []
        if self._mark not in marks:
            self._mark, self._likely, self._fetched, self._met = marks.pop(), set(), {}, {}
        keys = _likely_terms(shares, odds)
        batches = self._of_likely(keys)
        # Candidates wait until the models have stopped growing. A plan's weights keep changing.
        if not (batches or self._problem.plan or self._prior.published):
            batches = self._of_candidates(keys, trace, odds)

        def fetch(batch: Batch, workspace: Workspace) -> None:
            workspace.prefetch(design, np.array(batch[0]), np.array(batch[1]), batch[2])

        return [partial(fetch, batch) for batch in batches]

    def _of_likely(self, keys: list[int]) -> list[Batch]:
        """All that these terms may have, and each exposure's first columns, against each other."""
        prior, mains, start = self._prior, self._problem.mains, len(self._fetched)
        if not start:
            is_formed = mains is not None and mains.entries.shape[1] == len(mains.entries)
            most = max(_IDLE_FETCHED // prior.exposures, 1)
            for key in range(1, prior.exposures + 1):
                self._fetched |= dict.fromkeys(_columns_of(key, prior, most))
            start = len(self._fetched) if is_formed else 0
        for key in sorted({*keys} - self._likely):
            self._fetched |= dict.fromkeys(_columns_of(key, prior, math.inf))
        self._likely.update(keys)
        end = _MOST_FETCHED + max(prior.exposures - _IDLE_FETCHED, 0)
        columns, batches = [*self._fetched][:end], list[Batch]()
        for k in reversed(range(start, len(columns), BATCH)):
            # Halves keep two threads busy even on a single batch.
            batch, others = columns[k : k + BATCH], columns[: k + BATCH]
            half = len(others) // 2
            batches += [(batch, others[half:], True), (batch, others[:half], False)]
        return [batch for batch in batches if batch[1]]

    def _of_candidates(self, keys: list[int], trace: Trace, odds: dict[int, float]) -> list[Batch]:
        """The columns that births will try, against those which the chains have held.

        A term is proposed by its share of the odds, and with high degrees seldom. Left to the
        chains, each such column would cost a pass of its own.
        """
        entries = trace.thinned(-(-len(trace.draws) // _DRAWS)).entries
        entries = entries[np.isin(entries["key"], keys)]
        held = sorted({*zip(entries["key"].tolist(), entries["cell"].tolist(), strict=True)})
        del held[_MOST_FETCHED:]
        weights = odds | {key: 1.0 for key in keys if key > FIELD}
        total, batches = max(sum(min(value, 1.0) for value in weights.values()), 1.0), []
        for key, value in odds.items():
            most = (min(value, 1.0) / total / _LEAST_SHARE) ** (2 / 3)
            if key not in keys and most > 2 and len(held) > _GROWTH * self._met.get(key, 0):
                self._met[key], own = len(held), _columns_of(key, self._prior, most)[:_MOST_TRIED]
                batches.append((own, held + own, True))
        return batches


def _likely_terms(shares: dict[int, float], odds: dict[int, float]) -> list[int]:
    """The terms that the next run will explore, with their subsets."""
    likely = [key for key, share in shares.items() if share > 0.3]
    likely += sorted((key for key in odds if odds[key] > 100), key=odds.__getitem__)[-4:]
    return sorted({subset for key in likely for subset in _subsets(key)})


def _subsets(key: int) -> list[int]:
    term = [j for j in unpack(np.array([key]), MAX_ORDER)[0].tolist() if j >= 0]
    return [pack(part) for size in range(len(term)) for part in combinations(term, size + 1)]


def _columns_of(key: int, prior: Prior, most: float) -> list[Column]:
    """A term's columns whose degrees have a product of at most so much, the smallest first."""
    term = [j + 1 for j in unpack(np.array([key]), MAX_ORDER)[0].tolist() if j >= 0]
    cells = product(*(range(1, cap + 1) for cap in prior.caps[len(term), term]))
    return [
        (key, sum(degree << BITS * k for k, degree in enumerate(degrees)))
        for degrees in sorted(cells, key=math.prod)
        if math.prod(degrees) <= most
    ]
