"""The analysed rows as plain arrays, with all that is needed to return to the user's units."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coexposure.designs.base import StudyDesign
from coexposure.designs.incomplete import IncompleteData, Unobserved
from coexposure.designs.random_effects import Clusters, IndependentRows, RandomEffects
from coexposure.designs.stack import StackedImputations
from coexposure.designs.survey import SurveyDesign
from coexposure.designs.weights import EqualWeights, RowWeights
from coexposure.errors import InputError
from coexposure.families.base import Family
from coexposure.families.gaussian import GaussianFamily
from coexposure.families.parts.likelihood import Parameters
from coexposure.families.parts.reader import observed
from coexposure.model.noise import Noise
from coexposure.study.adjustment import Adjustment
from coexposure.study.correction import Correction
from coexposure.study.preparation.recipe import Recipe
from coexposure.tables.names import find_name, match_names, suggestion
from coexposure.tables.variable import Variable


@dataclass(frozen=True)
class Covariate:
    """A covariate. `levels` is empty for a numeric one; otherwise the reference comes first.

    A smooth one has `knots`, and for each column beyond its own values a natural cubic spline,
    which `bends` gives by its values at the knots. With `fixed_df`, the user chose their number.
    """

    variable: Variable
    levels: tuple[str, ...] = ()
    knots: tuple[float, ...] = ()
    bends: tuple[tuple[float, ...], ...] = ()
    fixed_df: bool = False


@dataclass(frozen=True)
class CovariateColumn:
    """A column of the covariate matrix: a numeric covariate, or the indicator of a category.

    With `bend` from 1, it is that spline of a smooth covariate. A column that a fit added is no one
    covariate's: `added` names its term, and `bend` numbers it there.
    """

    covariate: str
    category: str | None = None
    reference: str | None = None
    bend: int = 0
    added: str = ""

    @property
    def title(self) -> str:
        """A name that no other column has."""
        if self.added:
            return f"{self.added}, added column {self.bend}"
        if self.bend:
            return f"{self.covariate}, spline {self.bend}"
        return self.covariate if self.category is None else f"{self.covariate}={self.category}"


@dataclass(frozen=True)
class ExclusionStep:
    """One step from the rows read to the rows used.

    `kind` is "where", with the condition as `description`, "unsampled" for rows without a survey
    weight, "gaps", or "uninformative" for rows that the likelihood has no use for. `gaps` counts
    those of the `dropped` rows that went because a value was missing.
    """

    kind: str
    description: str
    dropped: int
    remaining: int
    gaps: int = 0


@dataclass(frozen=True)
class Exclusions:
    """The steps in order, and each column's gaps among the selected rows, the most first."""

    steps: tuple[ExclusionStep, ...] = ()
    gaps: tuple[tuple[str, int], ...] = ()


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


@dataclass(frozen=True, eq=False)
class Sample:
    """The n rows that are analysed. Values are logged where asked, and never standardised.

    `y` is (n,), or (n, k) where the family's outcome spans columns.
    `x` is (n, p), in Fortran order. `c` is (n, q), with a column for each of
    `covariate_columns`; it has no intercept, and is of full rank together with one unless it has
    about as many columns as rows. In a posterior it ends with the columns of any `adjustment`.
    `rows` are the rows' numbers in the source, where the first row of data is 1. `notes` are things
    to tell the user, and `warnings` have also been given as warnings.

    A categorical exposure is its position in its levels. The `modifiers` are among the covariates.
    `m` is (n, modifiers), with a categorical one as its position in its levels. A binary `y` is 1
    for the event and otherwise 0.

    `weighting`, `random_effects`, `incomplete` and `stack` are the study's designs, each of which
    has a neutral form. Under frequencies, `rows_read`, the `exclusions` and the `tallies` count
    people.
    """

    outcome: Variable
    exposures: tuple[Variable, ...]
    covariates: tuple[Covariate, ...]
    covariate_columns: tuple[CovariateColumn, ...]
    y: NDArray[np.float64]
    x: NDArray[np.float64]
    c: NDArray[np.float64]
    rows: NDArray[np.int64]
    rows_read: int
    exclusions: Exclusions = field(default_factory=Exclusions)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    tallies: tuple[Tally, ...] = ()
    family: Family = GaussianFamily()  # noqa: RUF009  (It is frozen.)
    offset: NDArray[np.float64] | None = None
    modifiers: tuple[Covariate, ...] = ()
    m: NDArray[np.float64] | None = None
    noise: Noise | None = None  # in a posterior, where the fit found the noise to be unequal
    recipe: Recipe = field(default_factory=Recipe)
    dilution: Correction | None = None  # which `x` and the limits have had already
    concentration: NDArray[np.float64] | None = None  # each row's d, as in `Correction`
    adjustment: Adjustment | None = None  # in a posterior, where the fit added to the covariates
    weighting: RowWeights = field(default_factory=EqualWeights)
    random_effects: RandomEffects = field(default_factory=IndependentRows)
    incomplete: IncompleteData = field(default_factory=IncompleteData)
    stack: "StackedImputations[Sample]" = field(default_factory=StackedImputations)

    @property
    def designs(self) -> tuple[StudyDesign, ...]:
        """All four designs, in the order in which they are told."""
        return self.random_effects, self.incomplete, self.stack, self.weighting

    @property
    def data_sets(self) -> tuple["Sample", ...]:
        """This sample, and then any other stacked imputations."""
        return self, *self.stack.others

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
        """Each row's share of the population."""
        weights = self.people if self.weights is None else self.weights
        return weights / weights.sum()

    @property
    def repeats(self) -> NDArray[np.intp] | slice:
        """The index that repeats the rows by any frequencies, thinned if those are very large."""
        return self.weighting.repeats

    # These are the former names, for callers that have not yet moved to the designs.

    @property
    def survey(self) -> SurveyDesign | None:
        return self.weighting if isinstance(self.weighting, SurveyDesign) else None

    @property
    def clusters(self) -> Clusters | None:
        return self.random_effects if isinstance(self.random_effects, Clusters) else None

    @property
    def unobserved(self) -> tuple[Unobserved, ...]:
        return self.incomplete.cells

    @property
    def drawn(self) -> tuple[Unobserved, ...]:
        return self.incomplete.drawn.cells

    @property
    def imputations(self) -> tuple["Sample", ...]:
        return self.stack.others

    @cached_property
    def size(self) -> int:
        """The study's size, which every sentence and every rule takes for its number of rows."""
        return int(self.people.sum())

    @property
    def informative_rows(self) -> int:
        """What limits the coefficients that a regression can bear, such as the events."""
        return self.family.likelihood.informative_rows(self.y, self.people)

    @cached_property
    def units(self) -> tuple[float, float]:
        """The centre and the scale of η, in which the sampler works."""
        offset = None if self.offset is None else self.offset[self.repeats]
        return self.family.parameters.units(self.y[self.repeats], offset)

    @cached_property
    def covariate_units(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The means and the standard deviations by which the covariates' priors standardise c."""
        c = self.c[self.repeats]
        return c.mean(axis=0), c.std(axis=0)

    @property
    def given_c(self) -> NDArray[np.float64]:
        """The columns of `c` that the user gave."""
        return self.c if self.adjustment is None else self.c[:, : self.adjustment.given]

    @property
    def ridge_precisions(self) -> NDArray[np.float64]:
        """What a ridge adds to the prior precision of each column's effect, once standardised."""
        precisions = np.zeros(self.c.shape[1])
        if self.adjustment is not None and (ridge := self.adjustment.ridge) is not None:
            precisions[ridge.columns] = ridge.precision
        return precisions

    def with_added(self, given: NDArray[np.float64]) -> NDArray[np.float64]:
        """The counterpart of `c` for other values of `given_c`."""
        if self.adjustment is None:
            return given
        return np.asfortranarray(np.hstack([given, self.adjustment.columns(given)]))

    @cached_property
    def points(self) -> NDArray[np.float64]:
        """What f takes: the exposures and then the modifiers, (n, p + modifiers)."""
        return self.x if self.m is None else np.asfortranarray(np.hstack([self.x, self.m]))

    @property
    def level_counts(self) -> list[int]:
        """The number of categories in each column of `points`, or 0 if it is numeric."""
        return [len(x.levels) for x in self.exposures] + [len(m.levels) for m in self.modifiers]

    @property
    def observed(self) -> NDArray[np.float64]:
        """The outcome's own column."""
        return observed(self.y)

    @cached_property
    def precisions(self) -> NDArray[np.float64] | None:
        """The precision of each row's noise, over that of σ, or None if all are equal."""
        return None if self.noise is None else self.noise.precisions(self.x, self.c)

    def by_row(self, parameters: Parameters, rows: Any = slice(None)) -> Parameters:
        """The family's parameters, with a σ for each of these rows where the noise is unequal."""
        if self.precisions is None:
            return parameters
        return {**parameters, "sigma": parameters["sigma"] / np.sqrt(self.precisions[rows])}

    def exposure_index(self, name: str) -> int:
        """The column of `x` that holds the exposure with this name, or failing that this label."""
        names = [exposure.name for exposure in self.exposures]
        labels = [exposure.label for exposure in self.exposures]
        if name not in names and labels.count(name) == 1:
            return labels.index(name)
        for own, label in self.dilution.labels.items() if self.dilution else ():
            if name == label and name not in names:  # The label as it was given, without units.
                return names.index(own)
        found = find_name(str(name), names)
        if found is None:
            raise InputError(
                f"{name} is not an exposure of this study. "
                f"{suggestion(str(name), names, 'exposures')}"
            )
        return names.index(found)

    def exposure_indices(self, entry: str, purpose: str) -> list[int]:
        """The columns of `x` that a name, a label or a shell pattern means."""
        if entry in [exposure.label for exposure in self.exposures] or not set(entry) & set("*?["):
            return [self.exposure_index(entry)]
        names = [exposure.name for exposure in self.exposures]
        return [names.index(name) for name in match_names(entry, names, purpose)]


def in_each_data_set(sample: Sample, change: Callable[[Sample], Sample]) -> Sample:
    """The sample with this change made to it, and to any other stacked imputations."""
    return replace(change(sample), stack=sample.stack.map(change))


def alone(sample: Sample) -> Sample:
    """The sample without any other stacked imputations."""
    return replace(sample, stack=StackedImputations())
