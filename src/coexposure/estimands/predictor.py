"""The draws' linear predictor η at any rows, debiased or not."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from coexposure.estimands.correction import BiasCorrection
from coexposure.estimands.split import SplitMixture
from coexposure.posterior.draws import Draws
from coexposure.posterior.posterior import Posterior, population_draws
from coexposure.runtime.memo import memoised
from coexposure.study.inputs import Deviations
from coexposure.study.sample import Sample, data_sets


@dataclass(frozen=True, eq=False)
class Predictor:
    """Draws of η without random intercepts, and the rows that they were fitted to.

    With a `correction`, f is the draws' mixture plus that, and their intercept and covariate
    effects have moved with it.
    """

    sample: Sample
    draws: Draws
    seed: int
    design_effect: float | None
    correction: BiasCorrection | None = None

    @property
    def powers(self) -> np.ndarray:
        """The power of each row's likelihood: any frequency, or a weight over the design effect."""
        weights = self.sample.weights
        if weights is None:
            return np.ones(len(self.sample.y))
        return weights / (self.design_effect or 1.0)

    @property
    def row_weights(self) -> np.ndarray:
        """All that multiplied each row's log likelihood in the fit."""
        precisions = self.sample.precisions
        return self.powers * (1.0 if precisions is None else precisions)

    @cached_property
    def split(self) -> SplitMixture:
        """The draws of f, split by the modifiers' columns."""
        return SplitMixture(self.sample, self.draws.mixture, self.correction)

    def mixture(self, points: np.ndarray) -> np.ndarray:
        """Draws of f (draws, points), which average zero over the study's population."""
        f = population_draws(self.sample, self.draws).mixture(points)
        if self.correction:
            f += self.correction(points)
        return f

    def mixture_total(self, points: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """Draws of the sum of f over points with these shares, up to a constant of each draw."""
        total = self.draws.mixture.average(points, shares)
        if self.correction:
            total += self.correction.steps @ self.correction.columns.totals(points, shares)
        return total

    def mean(self, rows: Sample | None = None) -> np.ndarray:
        """The posterior mean of η at these rows, or else at the study's own."""
        rows = rows or self.sample
        eta = self.draws.mean_predictor(rows.inputs.values, rows.c, rows.offset)
        return eta + self.correction.averaged()(rows.inputs.values)[0] if self.correction else eta

    def by_rows(
        self, points: np.ndarray, c: np.ndarray, offset: np.ndarray | None, width: int = 1
    ) -> Iterator[tuple[slice, np.ndarray]]:
        """All draws of η (draws, rows), a block of rows at a time, as `Draws.predictor` gives."""
        for block, eta in self.draws.predictor(points, c, offset, width):
            if self.correction:
                eta += self.correction(points[block])
            yield block, eta

    def at(self, x: np.ndarray, deviations: Deviations | None = None) -> np.ndarray:
        """The g of `SplitMixture` at these exposures, from which their effects are formed."""
        return self.split(x, deviations)

    def with_rows(self, change: Callable[[Sample], Sample]) -> "Predictor":
        """The same draws, to be averaged over rows that have had this change."""
        return replace(self, sample=change(self.sample))

    def by_draws(self) -> Iterator[tuple[slice, np.ndarray]]:
        """Draws of η at all the study's rows, without an offset, a block of draws at a time."""
        for _, block in self.draws.blocks(len(self.sample.y)):
            eta = self.draws.whole_predictor(block, self.sample.inputs.values, self.sample.c)
            if self.correction:
                eta += self.correction.part(block)(self.sample.inputs.values)
            yield block, eta

    def by_imputation(self) -> Iterator["Predictor"]:
        """Each stacked imputation's rows with its own draws. Most studies are just one."""
        draws = self.draws
        count = len(draws) // draws.imputations
        for number, sample in enumerate(data_sets(self.sample)):
            part = slice(number * count, (number + 1) * count)
            own = replace(
                draws,
                mixture=draws.mixture.part(part),
                intercept=draws.intercept[part],
                covariate_effects=draws.covariate_effects[part],
                parameters={name: values[part] for name, values in draws.parameters.items()},
                imputations=1,
            )
            correction = self.correction and self.correction.part(part)
            yield replace(self, sample=sample, draws=own, correction=correction)


@memoised
def posterior_predictor(posterior: Posterior) -> Predictor:
    """The predictor of the posterior's own draws, which are not debiased."""
    return Predictor(posterior.sample, posterior.draws, posterior.seed, posterior.design_effect)
