"""Censored and missing values, drawn again at the posterior mean of the outcome's model."""

from collections.abc import Iterator

import numpy as np

from coexposure.estimands.expansion import expansion_of
from coexposure.estimands.predictor import Predictor
from coexposure.families.parts.likelihood import Evaluation, RowMoves
from coexposure.inference.problem.unobserved import added_columns_of, unknowns_of
from coexposure.study.sample import Sample
from coexposure.study.values import with_cells

_COMPLETIONS, _WARMUP, _THINNING = 20, 10, 2
# Cells that added curves depend on have several modes, and take so many times the steps.
_TILTED_PACE = 3


class Completions:
    """A short chain, as in `steps/imputation.py`: the joint model proposes each row's cells, and
    the outcome's likelihood accepts them. `rows` are those that have such cells."""

    def __init__(self, predictor: Predictor, rng: np.random.Generator) -> None:
        sample, draws = predictor.sample, predictor.draws
        self._sample, self._unknowns = sample, unknowns_of(sample)
        rows = self.rows = self._unknowns.rows
        self._eta = predictor.mean()
        self._kept: list[tuple[np.ndarray, np.ndarray]] = []
        # A survey's weight says how many people a row stands for, and nothing of its own values.
        everyone = predictor.row_weights
        before = None if sample.precisions is None else sample.precisions[rows]
        offset = None if sample.offset is None else sample.offset[rows]
        old, eta, expansion = self._unknowns.start, self._eta.copy(), expansion_of(predictor)
        added = added_columns_of(sample)
        pace = 1 if added is None else _TILTED_PACE
        for step in range(1 - pace * _WARMUP, 1 + pace * _COMPLETIONS * _THINNING):
            intercepts = expansion.drawn_intercepts(eta, rng)
            new = self._unknowns.model.propose(old, rng)
            if added is not None:
                before_and_after = map(self._filled, (old.cells, new.cells))
                tilts = [added.tilt(one.x[rows], one.c[rows]) for one in before_and_after]
                passed = tilts[1] - tilts[0] > -rng.standard_exponential(len(rows))
                new = self._unknowns.settled(old, new, passed)
            filled = self._filled(new.cells)
            proposed = draws.mean_predictor(filled.inputs.values[rows], filled.c[rows], offset)
            precisions = None
            if before is not None and filled.precisions is not None:
                precisions = np.array([before, filled.precisions[rows]])
            moves = RowMoves(rows, proposed + intercepts[rows], precisions)
            accepted = sample.family.likelihood.accepts(
                Evaluation(sample.y, eta + intercepts, draws.mean_parameters, everyone), moves, rng
            )
            eta[rows[accepted]] = proposed[accepted]
            if precisions is not None:
                before = np.where(accepted, *precisions[::-1])
            old = self._unknowns.settled(old, new, accepted)
            if step > 0 and step % (pace * _THINNING) == 0:
                self._kept.append((old.cells, eta[rows]))

    def __len__(self) -> int:
        return len(self._kept)

    def __iter__(self) -> Iterator[tuple[Sample, np.ndarray]]:
        """Each completed sample, and its η."""
        for cells, own in self._kept:
            eta = self._eta.copy()
            eta[self.rows] = own
            yield self._filled(cells), eta

    def _filled(self, cells: np.ndarray) -> Sample:
        values, variables = self._unknowns.units(cells), self._unknowns.variables
        drawn = enumerate(self._sample.incomplete.drawn.cells)
        return with_cells(
            self._sample, {c.name: (c.rows, values[variables == k]) for k, c in drawn}
        )
