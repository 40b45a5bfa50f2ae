"""The analysed rows as plain arrays, with all that is needed to return to the user's units."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coexposure.designs.base import StudyDesign
from coexposure.designs.incomplete import IncompleteData
from coexposure.designs.random_effects import IndependentRows, RandomEffects
from coexposure.designs.stack import StackedImputations
from coexposure.designs.weights import EqualWeights, RowWeights
from coexposure.families.base import Family
from coexposure.families.gaussian import GaussianFamily
from coexposure.families.parts import Parameters
from coexposure.model.noise import Noise
from coexposure.runtime.memo import memoised
from coexposure.study.adjustment import Adjustment
from coexposure.study.correction import Correction
from coexposure.study.covariates import Covariate, CovariateColumn
from coexposure.study.inputs import DoseSum, Inputs, Lagged, Window
from coexposure.study.preparation.recipe import Recipe
from coexposure.tables.variable import Variable


@dataclass(frozen=True)
class ExclusionStep:
    """One step from the rows read to the rows used.

    `kind` is "where", with the condition as `description`, "unsampled" for rows without a survey
    weight, "gaps", "uninformative" for rows that the likelihood has no use for, or "compared" for
    those that a variant or a subgroup leaves out. `gaps` counts those of the `dropped` rows that
    went because a value was missing.
    """

    kind: str
    description: str
    dropped: int
    remaining: int
    gaps: int = 0


@dataclass(frozen=True)
class Tally:
    """A numeric column, or one category of a column, in the rows used and those lost to gaps.

    `used` counts the rows used that are in the category, or all of them. `left_out` counts the
    lost rows that have a value in the column, and `in_category` those of them in the category.
    `mean` and `sd` are of the lost rows, in the user's units, and None if they are very few.
    """

    variable: str
    category: str | None
    used: int
    left_out: int
    in_category: int = 0
    mean: float | None = None
    sd: float | None = None


@dataclass(frozen=True)
class Exclusions:
    """The steps from the rows read to those used, each column's gaps among the selected rows (the
    most first), and the tallies of the rows lost to gaps. Under frequencies they count people."""

    rows_read: int
    steps: tuple[ExclusionStep, ...] = ()
    gaps: tuple[tuple[str, int], ...] = ()
    tallies: tuple[Tally, ...] = ()


@dataclass(frozen=True, eq=False)
class Mediator:
    """A mediator, which has two levels if it is binary, and how many people are `lacking` it.

    A study has its two `samples`, of the rows that have it: one with the mediator for its outcome,
    and one with it as the last covariate and modifier. A posterior has their fits instead.
    """

    variable: Variable
    lacking: int
    samples: tuple["Sample", ...] = ()


@dataclass(frozen=True, eq=False)
class Sample:
    """The n rows that are analysed. Values are logged where asked, and never standardised.

    `y` is (n,), or (n, k) where the family's outcome spans columns.
    `x` is (n, p), in Fortran order. `c` is (n, q), with a column for each of
    `covariate_columns`; it has no intercept, and is of full rank together with one unless it has
    about as many columns as rows. In a posterior it ends with the columns of any `adjustment`.
    `rows` are the rows' numbers in the source, where the first row of data is 1. `notes` are things
    to tell the user, and `warnings` have also been given as warnings.

    A lagged exposure's x is its mean over the times, which are in `lagged`. A categorical exposure
    is its position in its levels. The `modifiers` are among the covariates.
    `m` is (n, modifiers), with a categorical one as its position in its levels. A binary `y` is 1
    for the event and otherwise 0.

    `weighting`, `random_effects`, `incomplete` and `stack` are the study's designs, each of which
    has a neutral form.
    """

    outcome: Variable
    exposures: tuple[Variable, ...]
    covariates: tuple[Covariate, ...]
    covariate_columns: tuple[CovariateColumn, ...]
    y: NDArray[np.float64]
    x: NDArray[np.float64]
    c: NDArray[np.float64]
    rows: NDArray[np.int64]
    exclusions: Exclusions
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    family: Family = GaussianFamily()  # noqa: RUF009  (It is frozen.)
    offset: NDArray[np.float64] | None = None
    modifiers: tuple[Covariate, ...] = ()
    m: NDArray[np.float64] | None = None
    noise: Noise | None = None  # in a posterior, where the fit found the noise to be unequal
    recipe: Recipe = field(default_factory=Recipe)
    dilution: Correction | None = None  # which `x` and the limits have had already
    adjustment: Adjustment | None = None  # in a posterior, where the fit added to the covariates
    weighting: RowWeights = field(default_factory=EqualWeights)
    random_effects: RandomEffects = field(default_factory=IndependentRows)
    incomplete: IncompleteData = field(default_factory=IncompleteData)
    stack: "StackedImputations[Sample]" = field(default_factory=StackedImputations)
    lagged: tuple[Lagged, ...] = ()
    windows: tuple[Window, ...] = ()  # in a posterior: those that the fit could choose among ...
    sums: tuple[DoseSum, ...] = ()  # ... and likewise the sums of doses
    mediators: tuple[Mediator, ...] = ()
    offset_variable: Variable | None = None  # with any log; the first releases did not record it
    given_mediator: bool = False  # whether this is a mediator's sample that has it as a modifier

    @property
    def designs(self) -> tuple[StudyDesign, ...]:
        """All four designs, in the order in which they are told."""
        return self.random_effects, self.incomplete, self.stack, self.weighting

    @property
    def weights(self) -> np.ndarray | None:
        """A survey's weights, or the frequencies, which alone are of an integer type."""
        return self.weighting.weights

    @cached_property
    def people(self) -> NDArray[np.int64]:
        """How many people each row stands for."""
        return self.weighting.people(len(self.y))

    @property
    def shares(self) -> NDArray[np.float64]:
        """Each row's share of the population. A person's start-stop rows give it to the first."""
        weights = self.people if self.weights is None else self.weights
        if (persons := self.family.further.by_person(self.y)) is not None:
            weights = weights * np.bincount(persons[0], minlength=len(weights))
        return weights / weights.sum()

    @cached_property
    def size(self) -> int:
        """The study's size, which every sentence and every rule takes for its number of rows."""
        return int(self.people.sum())

    @cached_property
    def inputs(self) -> Inputs:
        """What the terms of f are built on."""
        further = self.lagged, self.windows, self.sums
        return Inputs(self.exposures, self.x, self.modifiers, self.m, *further)

    @cached_property
    def precisions(self) -> NDArray[np.float64] | None:
        """The precision of each row's noise, over that of σ, or None if all are equal."""
        return None if self.noise is None else self.noise.precisions(self.x, self.c)


def in_each_data_set(sample: Sample, change: Callable[[Sample], Sample]) -> Sample:
    """The sample with this change made to it, and to any other stacked imputations."""
    return replace(change(sample), stack=sample.stack.map(change))


def with_inputs(sample: Sample, **further: Any) -> Sample:
    """The sample with these `windows` or `sums` in place of any, in every imputation."""
    if all(getattr(sample, name) == own for name, own in further.items()):
        return sample
    return in_each_data_set(sample, lambda one: replace(one, **further))


def alone(sample: Sample) -> Sample:
    """The sample without any other stacked imputations."""
    return replace(sample, stack=StackedImputations())


def data_sets(sample: Sample) -> tuple[Sample, ...]:
    """The sample, and then any other stacked imputations."""
    return sample, *sample.stack.others


def informative_rows(sample: Sample) -> int:
    """The number that limits a regression's coefficients: the rows, or the events."""
    return sample.family.likelihood.informative_rows(sample.y, sample.people)


@memoised
def predictor_units(sample: Sample) -> tuple[float, float]:
    """The centre and the scale of η, in which the sampler works."""
    offset = None if sample.offset is None else sample.offset[sample.weighting.repeats]
    return sample.family.parameters.units(sample.y[sample.weighting.repeats], offset)


@memoised
def covariate_units(sample: Sample) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The means and the standard deviations by which the covariates' priors standardise c."""
    c = sample.c[sample.weighting.repeats]
    return c.mean(axis=0), c.std(axis=0)


def given_covariates(sample: Sample) -> NDArray[np.float64]:
    """The columns of `c` that the user gave."""
    return sample.c if sample.adjustment is None else sample.c[:, : sample.adjustment.given]


def ridge_precisions(sample: Sample) -> NDArray[np.float64]:
    """What a ridge adds to the prior precision of each column's effect, once standardised."""
    precisions = np.zeros(sample.c.shape[1])
    if sample.adjustment is not None and (ridge := sample.adjustment.ridge) is not None:
        precisions[ridge.columns] = ridge.precision
    return precisions


def with_added_columns(sample: Sample, given: NDArray[np.float64]) -> NDArray[np.float64]:
    """The counterpart of `c` for other values of the `given_covariates`."""
    if sample.adjustment is None:
        return given
    return np.asfortranarray(np.hstack([given, sample.adjustment.columns(given)]))


def parameters_by_row(
    sample: Sample, parameters: Parameters, rows: Any = slice(None)
) -> Parameters:
    """The family's parameters, with a σ for each of these rows where the noise is unequal."""
    if sample.precisions is None:
        return parameters
    return {**parameters, "sigma": parameters["sigma"] / np.sqrt(sample.precisions[rows])}
