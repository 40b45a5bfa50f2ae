"""Debiasing: the one-step correction of each draw, with a ridge.

The likelihood is expanded about the posterior mean η̄, with scores s and information H. R is the
columns D with the intercept and covariates projected out, and Λ the ridge. A draw's score is then
u = R's − R'H(f − f̄), and its step is

    δ ~ Normal(Vu, V + VΛV),   V = (R'HR + Λ)⁻¹

That variance is the one that leaves a flat-prior posterior as it is. The intercept and covariate
effects move by minus the projection of Dδ. H acts on f through its products Z alone, so nothing
is draws × rows.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from coexposure.estimands.correction import BLOCK, BiasCorrection, CorrectionColumns
from coexposure.estimands.expansion import expansion_of
from coexposure.estimands.predictor import Predictor, posterior_predictor
from coexposure.families.parts.likelihood import Evaluation, RowMoves
from coexposure.families.quadratic import Quadratic
from coexposure.inference.problem.unobserved import added_columns_of, unknowns_of
from coexposure.model.adaptive import AdaptiveSplines
from coexposure.model.checks import require_kind
from coexposure.model.fixed import FixedSplines
from coexposure.posterior.posterior import Posterior
from coexposure.runtime.blas import one_blas_thread
from coexposure.runtime.memo import memoised
from coexposure.study.sample import Sample, covariate_units, ridge_precisions
from coexposure.study.values import with_cells

# Sets this random stream apart from the others of the fit's seed.
_STREAM = 0xDEB1A5
# Information under this share of the largest is rounding.
_ROUNDING = 1e-11
# A window counts as having at least this share of its information beyond the covariates.
_LEAST_LEFT = 0.02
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


def is_debiased(model: AdaptiveSplines | FixedSplines, debiased: bool | None) -> bool:
    """What the keyword `debiased` means for a model. The published one stays as published."""
    require_kind("debiased", debiased, (bool, np.bool_, type(None)), "True or False")
    return isinstance(model, AdaptiveSplines) if debiased is None else bool(debiased)


@memoised
@one_blas_thread()
def debiased_predictor(posterior: Posterior, products: bool = False) -> Predictor:
    """The predictor of the corrected draws. A contrast of interaction needs `products`."""
    sample, draws, plain = posterior.sample, posterior.draws, posterior_predictor(posterior)
    rng = np.random.default_rng([posterior.seed, _STREAM])
    columns = CorrectionColumns(posterior, products)
    parts = [_steps(one, columns, rng) for one in plain.by_imputation()]
    steps, intercept, effects = map(np.concatenate, zip(*parts, strict=True))
    centre = steps @ columns.totals(sample.inputs.values, sample.shares)
    moved = replace(
        draws,
        intercept=draws.intercept + intercept + centre,
        covariate_effects=draws.covariate_effects + effects,
    )
    return replace(plain, draws=moved, correction=BiasCorrection(columns, steps, centre))


class _Moments:
    """The `score` A's, `gram` A'HA and `cross` Z'HA of A = [1, standardised covariates, D].

    With drawn cells these follow Louis's formula, row by row. The score is the mean over
    completions, and the information is the mean less the covariance of each row's scores.
    """

    def __init__(
        self, predictor: Predictor, columns: CorrectionColumns, rng: np.random.Generator
    ) -> None:
        sample, draws = predictor.sample, predictor.draws
        self._columns, self._mixture = columns, draws.mixture
        self.mean, spreads = covariate_units(sample)
        self.sd = np.where(spreads == 0, 1.0, spreads)
        width = 1 + len(self.mean) + len(columns.shares)
        self._size = max(1, BLOCK // width)
        self.score, self.gram = np.zeros(width), np.zeros((width, width))
        self.cross = np.zeros((len(draws.mixture.products), width))
        # A ridge on the covariates is part of their information, and of their score.
        shrunk = np.arange(1, 1 + len(self.mean))
        precisions = ridge_precisions(sample) / draws.sigma.mean() ** 2
        self.gram[shrunk, shrunk] = precisions
        self.score[shrunk] = -precisions * draws.covariate_effects.mean(axis=0) * self.sd
        self.is_estimated = bool(sample.incomplete.drawn.cells)
        if self.is_estimated:
            self._add_completions(predictor, Completions(predictor, rng))
            return
        whole = expansion_of(predictor)(predictor.mean())
        for rows in whole.blocks(self._size):
            a, part = self._at(sample, rows), whole.part(rows)
            self._add(sample.inputs.values[rows], a, part.scores, part.times(a))

    def _at(self, sample: Sample, rows: np.ndarray) -> np.ndarray:
        covariates = (sample.c[rows] - self.mean) / self.sd
        return np.column_stack(
            [np.ones(len(rows)), covariates, self._columns(sample.inputs.values[rows])]
        )

    def _add(self, points: np.ndarray, a: np.ndarray, scores: np.ndarray, ha: np.ndarray) -> None:
        self.score += scores @ a
        self.gram += a.T @ ha
        self.cross += self._mixture.totals(points, ha)

    def _add_completions(self, predictor: Predictor, completions: Completions) -> None:
        def expansion(sample: Sample, eta: np.ndarray) -> Quadratic:
            """The expansion at a completion, whose unequal noise may follow the cells."""
            return expansion_of(replace(predictor, sample=sample))(eta)

        count, drawn = len(completions), completions.rows
        mean = np.zeros((len(drawn), len(self.score)))
        for sample, eta in completions:
            mean += self._at(sample, drawn) * expansion(sample, eta).scores[drawn, None] / count
        places = np.full(len(predictor.sample.y), -1)
        places[drawn] = np.arange(len(drawn))
        # A row that stands for w people hides w times the information of one, not w² times.
        divisors = predictor.powers * (count - 1)
        for sample, eta in completions:
            whole = expansion(sample, eta)
            for rows in whole.blocks(self._size):
                a, part, own = self._at(sample, rows), whole.part(rows), places[rows] >= 0
                ha, scores = part.times(a) / count, part.scores[own, None]
                deviations = a[own] * scores - mean[places[rows[own]]]
                ha[own] -= scores * deviations / divisors[rows[own], None]
                self._add(sample.inputs.values[rows], a, part.scores / count, ha)


def _steps(
    predictor: Predictor, columns: CorrectionColumns, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Draws of δ, and of the moves of the intercept and of the covariate effects."""
    draws, moments = predictor.draws, _Moments(predictor, columns, rng)
    gram, first = (moments.gram + moments.gram.T) / 2, 1 + len(moments.mean)
    tiny = _ROUNDING * np.abs(gram).max()
    # A likelihood without an intercept has no information on the column of ones.
    projection = np.linalg.solve(gram[:first, :first] + tiny * np.eye(first), gram[:first, first:])
    to_residual = np.vstack([-projection, np.eye(len(columns.shares))])
    information = gram[first:] @ to_residual
    if moments.is_estimated:  # Louis's difference is estimated, so it can fall below zero.
        values, vectors = np.linalg.eigh(information)
        information = (vectors * values.clip(0)) @ vectors.T
    own = np.diag(gram)[first:] - gram[0, first:] ** 2 / (gram[0, 0] + tiny)
    own = np.maximum(own, np.diag(information))
    # A product can be constant over the rows. It then takes no step.
    varies = own > 100 * tiny
    # Season often explains most of a window, and a ridge by its whole variance would then rule.
    own = np.where(columns.of_windows, np.maximum(np.diag(information), _LEAST_LEFT * own), own)
    ridge = columns.ridge(own * varies)[np.ix_(varies, varies)]
    inverse = np.linalg.inv(information[np.ix_(varies, varies)] + ridge)
    gain = to_residual[:, varies] @ inverse

    explained = draws.mixture.coefficients @ (moments.cross @ gain)
    if others := [values for name, values in draws.parameters.items() if name != "sigma"]:
        # The score is zero along the ridge on which f moves with such parameters, as it grows with
        # the clusters' deviation. That part of a draw is no residual.
        centred = np.column_stack(others) - np.mean(others, axis=1)
        explained -= centred @ np.linalg.lstsq(centred, explained, rcond=1e-8)[0]
    root = np.linalg.cholesky(inverse + inverse @ ridge @ inverse)
    noise = rng.standard_normal(explained.shape) @ root.T
    noise *= (draws.sigma / draws.sigma.mean())[:, None]
    noise -= explained
    steps = np.zeros((len(draws), len(varies)))
    steps[:, varies] = moments.score @ gain + noise - noise.mean(axis=0)
    moves = -steps @ projection.T
    effects = moves[:, 1:] / moments.sd
    return steps, moves[:, 0] - effects @ moments.mean, effects
