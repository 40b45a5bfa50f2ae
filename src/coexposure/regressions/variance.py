"""Where a regression's variances come from: its own likelihood, or the study's design."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from coexposure.designs.survey import SurveyDesign
from coexposure.study.sample import Sample
from coexposure.study.weighted import Array

# Gives the rows' scores (rows, k), which only a design needs.
RowScores = Callable[[], Array]


class ModelVariance:
    """The variances that the likelihood gives. Each method is offered them, `by_model`."""

    weights: Array | float = 1.0

    def covariance(self, by_model: Array, row_scores: RowScores) -> Array:
        """The covariance of the totals of the rows' scores."""
        return by_model

    def variances(self, by_model: Array, row_scores: RowScores) -> Array:
        """The diagonal of `covariance`."""
        return by_model

    def df(self, by_model: float) -> float:
        """The degrees of freedom of a t test."""
        return by_model

    def denominator_df(self, df: float, tested: int) -> float:
        """The denominator's degrees of freedom in Wald's F test of so many coefficients."""
        return df

    def reweighted(self, factors: Array) -> "DesignVariance":
        """The sandwich variance of a regression whose rows' weights are multiplied by these."""
        units = np.arange(len(factors))
        return DesignVariance(SurveyDesign(None, None, None, factors, units, 0 * units))


class DesignVariance(ModelVariance):
    """The sandwich I⁻¹ V I⁻¹, where V is the design's covariance of the total score."""

    def __init__(self, design: SurveyDesign) -> None:
        self._design, self.weights, self._df = design, design.weights, design.df

    def covariance(self, by_model: Array, row_scores: RowScores) -> Array:
        return self._design.covariance(row_scores())

    def variances(self, by_model: Array, row_scores: RowScores) -> Array:
        return self._design.variances(row_scores())

    def df(self, by_model: float) -> float:
        return self._df

    def denominator_df(self, df: float, tested: int) -> float:
        """By Hotelling's distribution, W (df − k + 1) / (df k) is F(k, df − k + 1)."""
        return df - tested + 1

    def reweighted(self, factors: Array) -> "DesignVariance":
        return DesignVariance(replace(self._design, weights=self._design.weights * factors))


def variance_of(sample: Sample) -> ModelVariance:
    """The variance of a survey's design or a cluster-robust one, and otherwise the model's."""
    design = sample.random_effects.as_survey() or sample.weighting
    return DesignVariance(design) if isinstance(design, SurveyDesign) else ModelVariance()
